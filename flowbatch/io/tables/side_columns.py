"""Give each column of a side file its role, and refuse a file with one that has none."""

from collections.abc import Iterable, Mapping

from flowbatch.errors import InputError
from flowbatch.io.roles import NOTES
from flowbatch.io.settings import option
from flowbatch.io.tables.side_file import SideFile


def find_columns(file: SideFile, *roles: str, taken: Iterable[int | None] = ()) -> dict[str, int]:
    """Find the column of each of these roles, or of all, that the file has. Roles choose in order,
    after any that an option names.
    """
    wanted = roles or [*file.roles]
    found = {role: file.columns(role, ())[0] for role in wanted if role in file.by_role}
    free = {*range(len(file.table.header))} - {*taken} - {*found.values()}
    for role in (role for role in wanted if role not in found):
        choices, noun = file.columns(role, free), file.roles[role].noun
        if len(choices) > 1:
            several = f"{file.table.listed(choices)} could each hold the {noun}; choose with "
            raise InputError(several, file.argument(role), ".")
        if choices:
            free.remove(found.setdefault(role, choices[0]))
            say_if_doubtful(file, role, choices[0])
        elif file.roles[role].is_needed and not free:
            raise InputError(f"It has no column for the {noun}; add one.")
        elif file.roles[role].is_needed:
            raise InputError(
                (f"No column looks like {noun}. Name one with ", file.argument(role)),
                f": {file.table.choices(sorted(free))}.",
            )
    return found


def say_if_doubtful(file: SideFile, role: str, column: int) -> None:
    name = file.table.header[column]
    if unknown := file.roles[role].unknown_words(name):
        file.settings.notify(
            (
                f"{name!r} is taken for the {file.roles[role].noun}, though {unknown[0]!r} is not ",
                ("understood. If that is right, say so with ", file.argument(role, name), "."),
            )
        )


def check_columns(file: SideFile, found: Mapping[str, int], values: str | None = None) -> None:
    """A column that is passed over might have ruled the plan out. Notes cannot.

    If the role of the file's `values` has no column, any that is left may be that one.
    """
    refuse_errors(file, found)
    if not (others := file.unused([*found.values(), *file.named(NOTES)])):
        return
    name, unread = file.table.header[others[0]], f"{file.table.listed(others)} is not understood. "
    if values is not None and values not in found:
        way_out = file.argument(values, name)
        raise InputError(unread, f"If it holds the {file.roles[values].noun}, pass ", way_out, ".")
    raise InputError(
        f"{unread}The columns may be {', '.join(file.roles)}, and notes. If it is one of those, ",
        ("pass ", option("role", f"ROLE={name}"), ". If it does not matter, pass "),
        (option("ignore", name), "."),
    )


def refuse_errors(file: SideFile, found: Mapping[str, int]) -> None:
    for at in found.values():
        file.table.refuse_errors(at)
