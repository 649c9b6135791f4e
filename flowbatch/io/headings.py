"""How a heading is read, whatever its case and spacing; and the headings that -o adds."""

import re
import unicodedata
from ast import literal_eval
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

from flowbatch._time.units import unit_named

ADDED = ("batch", "machine", "start", "wait")
"""The columns that -o adds."""

LATENESS = "lateness"
"""And after those, with due dates."""

END = "end"


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def unit_ending(name: str) -> Fraction | None:
    """The unit at the end of a heading such as "due_hours" or "Ready (min)"."""
    return unit_named("".join(words(name)[-1:]))


def zone_in(name: str) -> str | None:
    """The zone in a heading such as "ready_utc" or "Time (GMT+2)"."""
    if found := re.search(r"(?i)(?:utc|gmt)\s*([-+])\s*(\d\d?):?(\d\d)?", name):
        return f"{found[1]}{int(found[2]):02}:{found[3] or '00'}"
    is_utc = {"utc", "gmt", "zulu"} & {*words(name)} or plain(name).endswith(("utc", "gmt"))
    return "UTC" if is_utc else None


def fits(name: str, pattern: str) -> bool:
    """Whether the pattern is in the heading: in lower case, as bare letters, or as words."""
    forms = (name.lower(), plain(name), " ".join(words(name)))
    return any(re.search(pattern, form) for form in forms)


def same(one: str, other: str) -> bool:
    return one == other or plain(one) == plain(other) != ""


def names_in(cell: str) -> tuple[str, ...]:
    """Split a cell that holds several labels."""
    parts = items_in(cell, "[,;|]")
    return tuple(filter(None, (part.lstrip("'") for part in parts)))


def items_in(cell: str, separator: str) -> list[str]:
    """Split a cell at its separators, or read it as a list such as JSON and pandas write."""
    if cell.startswith("["):
        with suppress(ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            if isinstance(items := literal_eval(cell), list):
                return [str(item).strip() for item in items]
    return [part.strip() for part in re.split(separator, cell)]


def added_columns(header: list[str], wanted: Sequence[str] = ADDED) -> list[str]:
    """Names for the added columns that the input does not use already."""
    taken, names = set(map(plain, header)), list(wanted)
    while taken.intersection(map(plain, names)):
        names = [f"flowbatch_{name}" for name in names]
    return names


def end_column(header: list[str], batch: str) -> str:
    """Name the column of ends that -o adds, with at least the prefix of the column `batch`."""
    return added_columns(header, [batch.removesuffix(ADDED[0]) + END])[0]


def written_end(header: list[str]) -> str | None:
    """Find the column of ends that -o wrote. It stands beside the others, unlike a log's own."""
    if not (written := written_columns(header)):
        return None
    last = header.index(written[-1])
    beside = header[max(last - 1, 0) : last + 2][::-1]
    return next((name for name in beside if re.fullmatch(f"(flowbatch)*{END}", plain(name))), None)


def all_written(header: list[str]) -> list[str]:
    return [*written_columns(header), *filter(None, [written_end(header)])]


def written_columns(header: list[str]) -> list[str]:
    """Find the columns that -o wrote, in order. Any of the user's own have a shorter prefix."""
    by_name, found = {plain(name): name for name in header}, list[str]()
    depths = {len(name) - len(name.replace("flowbatch", "")) for name in by_name} | {0}
    for prefix in ("flowbatch" * (depth // len("flowbatch")) for depth in sorted(depths)):
        if all(prefix + name in by_name for name in ADDED):
            found = [by_name[prefix + name] for name in ADDED]
            following = header[header.index(found[-1]) + 1 :][:1]
            found += [name for name in following if plain(name) == prefix + LATENESS]
    return found
