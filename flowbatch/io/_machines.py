"""The files of a shop: its machines, and its set-ups."""

import re
from typing import Any, Unpack

from flowbatch._model.shop import Machine, Setup
from flowbatch.errors import InputError
from flowbatch.io._durations import DURATIONS, numbers_in, one_of, span_range, spans_in
from flowbatch.io._log import File, Log
from flowbatch.io._names import names_in
from flowbatch.io._settings import option
from flowbatch.io._side_file import SideFile, SideOptions, side_file

MACHINE_COLUMNS = {
    "capacity": r"^capacity",
    "families": r"^(families|family|recipes|runs)$",
    "available": r"^available$",
    "closed": r"^closed$",
    "busy_until": r"^busyuntil$",
    "last_family": r"^last(family|recipe)$",
    "energy_factor": r"^energyfactor$",
}
NEXT_PERIOD = (
    r"\||[,;]\s*(?=\d+[-/.]\d+[-/.]\d|-?[\d.]*\.\.)"  # weekly ones have commas of their own
)


def column_for(file: SideFile, role: str, pattern: str, taken: list[int]) -> int | None:
    found = [at for at in file.named(pattern) if at not in taken]
    if len(found) > 1:
        raise InputError(f"{file.table.listed(found)} could each be the {role}; keep one.")
    return next(iter(found), None)


def refuse_others(file: SideFile, used: list[int | None], known: str) -> None:
    """A column that is passed over might have ruled the plan out. Notes cannot."""
    notes = file.named(r"^(notes?|comments?|remarks?|description)$")
    if others := file.unused([*used, *notes]):
        raise InputError(
            f"{file.table.listed(others)} is not understood. The columns may be {known}, and ",
            (
                "notes. If it does not matter, pass ",
                option("ignore", file.table.header[others[0]]),
                ".",
            ),
        )


def read_machines(path: File, log: Log, **options: Unpack[SideOptions]) -> list[Machine]:
    """Read a row for each machine: its name, and columns named as the arguments of `Machine`.

    An empty cell is the default. Labels in one cell are set apart by commas, semicolons or bars.
    """
    with side_file(path, log, "machines", options) as file:
        names = column_for(file, "names", r"^(name|machine)$", []) or 0
        columns = {
            role: column
            for role, pattern in MACHINE_COLUMNS.items()
            if (column := column_for(file, role, pattern, [names])) is not None
        }
        refuse_others(file, [names, *columns.values()], ", ".join(["name", *MACHINE_COLUMNS]))
        values = {role: machine_values(file, log, role, at) for role, at in columns.items()}
        machines: dict[str, Machine] = {}
        for row, name in enumerate(file.cells(names)):
            if not name or name in machines:
                file.table.refuse([names], row, "give each machine a name of its own")
            own = {role: cells[row] for role, cells in values.items() if cells[row] is not None}
            machines[name] = Machine(name, **own)
        what = f"{len(machines):,} machines" + f", with {', '.join(columns)}" * bool(columns)
        file.say_what_was_read(what, [names, *columns.values()])
        return [*machines.values()]


def machine_values(file: SideFile, log: Log, role: str, column: int) -> list[Any]:
    if role in ("capacity", "energy_factor"):
        return numbers_in(file, column)

    def read(text: str, place: str) -> Any:
        periods = [part.strip() for part in re.split(NEXT_PERIOD, text)]
        if role == "available":
            return [log.period(period, place) for period in periods]
        if role == "closed":
            return [log.closure(period, place) for period in periods]
        if role == "busy_until":
            return log.moment(text, place)
        return names_in(text) if role == "families" else text

    header = file.table.header[column]
    return [
        read(text, f"Row {file.table.row(row)}: {header!r}") if text else None
        for row, text in enumerate(file.cells(column))
    ]


def read_setups(
    path: File, log: Log, **options: Unpack[SideOptions]
) -> dict[tuple[str, str], Setup]:
    """Read rows of from, to, time and cost; or a matrix of times, from each row to each column.

    The spans' unit may end the header of their column, or that of a matrix's corner.
    """
    with side_file(path, log, "setups", options, has_header=True) as file:
        last = column_for(file, "last family", r"^(from|last|previous)(family|recipe)?$", [])
        following = column_for(file, "next family", r"^(to|next)(family|recipe)?$", [])
        if last is None or following is None:
            return setup_matrix(file)
        return setup_rows(file, last, following)


def setup_rows(file: SideFile, last: int, following: int) -> dict[tuple[str, str], Setup]:
    at_cost = column_for(file, "cost", "cost", [last, following])
    at_span = column_for(file, "time", f"{DURATIONS}|^setup(?!cost)", [last, following])
    refuse_others(file, [last, following, at_cost, at_span], "from, to, time, cost")
    spans = None if at_span is None else spans_in(file, at_span)
    costs = numbers_in(file, at_cost)
    setups: dict[tuple[str, str], Setup] = {}
    for row, pair in enumerate(zip(file.cells(last), file.cells(following), strict=True)):
        if not all(pair) or pair in setups:
            file.table.refuse([last, following], row, "name two families, and each pair once")
        duration = 0 if spans is None or spans.missing[row] else one_of(spans, row)
        setups[pair] = Setup(duration, costs[row] or 0)
    what = f"{len(setups):,} pairs" + ("" if spans is None else f", {span_range(spans)}")
    file.say_what_was_read(what, [last, following, at_cost, at_span])
    return setups


def setup_matrix(file: SideFile) -> dict[tuple[str, str], Setup]:
    header, lasts, setups = file.table.header, file.cells(0), {}
    if not {*lasts} & {*header[1:]}:
        raise InputError(
            f"It has the columns {file.table.listed()}. Give rows of from, to, time and cost; or a "
            "matrix, with the families down its first column and along its header."
        )
    for labels in (header[1:], lasts):
        if len({*labels}) < len(labels):
            twice = next(label for label in labels if labels.count(label) > 1)
            raise InputError(f"{twice!r} stands twice in the matrix; name each family once.")
    for column, following in enumerate(header[1:], 1):
        spans = spans_in(file, column, header[0])
        for row, last in enumerate(lasts):
            if not spans.missing[row]:
                setups[last, following] = Setup(one_of(spans, row))
    what = f"{len(setups):,} pairs, from each row's family to each column's"
    file.say_what_was_read(what, range(len(header)))
    return setups
