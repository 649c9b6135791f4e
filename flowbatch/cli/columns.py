"""Decide which columns hold the releases, the deadlines and the starts."""

import re
from argparse import Namespace
from typing import NamedTuple

from flowbatch.cli import names
from flowbatch.cli.numerals import is_number
from flowbatch.cli.table import Table
from flowbatch.cli.times import Form, usual_form
from flowbatch.errors import InputError

SAMPLE_ROWS = 500
MIDNIGHT = re.compile(r"[ T]00:00(:00(\.0+)?)?$")


class Source(NamedTuple):
    """A column of times, and perhaps another that holds their dates."""

    time: int
    date: int | None = None

    def name(self, table: Table) -> str:
        return "+".join(table.header[at] for at in (self.date, self.time) if at is not None)

    def texts(self, table: Table) -> list[str]:
        times = table.texts(self.time)
        if self.date is None:
            return times
        pairs = zip(table.texts(self.date), times, strict=True)
        return [time and f"{MIDNIGHT.sub('', date)} {time}".strip() for date, time in pairs]


class Sources(NamedTuple):
    release: Source
    deadline: Source | None
    max_wait: Source | None
    start: Source | None


def choose_sources(table: Table, options: Namespace) -> Sources:
    forms = [form_of_column(table, at) for at in range(len(table.header))]

    def named(name: str, option: str) -> Source:
        if "+" in name and name not in table.header:
            date, time = name.split("+", 1)
            return Source(table.find(time, option), table.find(date, option))
        return dated(table, forms, table.find(name, option))

    def only(found: list[int], what: str, option: str) -> Source | None:
        sources = [dated(table, forms, at) for at in found]
        sources = [s for s in sources if s.time not in {other.date for other in sources}]
        if len(sources) > 1:
            raise InputError(
                f"Several columns could hold the {what}: "
                f"{table.listed([s.time for s in sources])}. Choose one with {option}."
            )
        return sources[0] if sources else None

    deadline = max_wait = start = None
    if options.deadline:
        deadline = named(options.deadline, "--deadline")
    elif not options.no_deadline:
        deadline = only(table.matching(names.DEADLINE), "deadlines", "--deadline")
    if options.max_wait and table.has(options.max_wait) and not is_number(options.max_wait):
        max_wait = Source(table.find(options.max_wait, "--max-wait"))
    elif not options.max_wait and not options.no_deadline:
        max_wait = only(table.matching(names.MAX_WAIT), "longest waits", "--max-wait")
    starts = table.matching(names.START)
    if options.start:
        start = named(options.start, "--start")
    elif options.command == "verify":
        if not starts:
            raise InputError(f"Name the column of start times with --start: {table.listed()}.")
        start = dated(table, forms, starts[-1])
    if options.release:
        return Sources(named(options.release, "--release"), deadline, max_wait, start)

    used = {source.time for source in (deadline, max_wait, start) if source}
    used.update(table.matching(names.DEADLINE))
    if table.header[-1].endswith("wait"):  # a file that -o wrote
        used.update(starts[-1:])
    release = only(candidates(table, forms, used), "releases", "--release")
    if release is None:
        raise InputError(
            f"No column looks like release times. Name one with --release: {table.listed()}."
        )
    dates = [at for at, form in enumerate(forms) if form == "date" and at not in used]
    if dates and forms[release.time] == "time" and release.date is None:
        name = release.name(table)
        raise InputError(
            f"{name!r} holds times of day, and {table.listed(dates)} dates. Join them with "
            f"--release '{table.header[dates[0]]}+{name}', "
            f"or use the times alone with --release '{name}'."
        )
    return Sources(release, deadline, max_wait, start)


def form_of_column(table: Table, column: int) -> Form | None:
    texts = table.texts(column, SAMPLE_ROWS)
    form = usual_form(texts)
    # Spreadsheets hold a date as its midnight.
    return "date" if form == "stamp" and all(MIDNIGHT.search(t) for t in texts if t) else form


def candidates(table: Table, forms: list[Form | None], used: set[int]) -> list[int]:
    """Columns that could be the releases, from the surest kind that has any."""
    free = [at for at in range(len(forms)) if at not in used]
    known = [at for at in table.matching(names.RELEASE) if at in free]
    return (
        [at for at in known if names.plain(table.header[at]).startswith("release")]
        or [at for at in free if forms[at] in ("time", "stamp", "zoned") or at in known]
        or [at for at in free if forms[at] == "date" or len(forms) == 1]
    )


def dated(table: Table, forms: list[Form | None], column: int) -> Source:
    """Pair times of day with their dates: "due time" with "due date", or any with "date"."""
    if forms[column] != "time":
        return Source(column)
    dates = {
        names.plain(name): at
        for at, name in enumerate(table.header)
        if forms[at] == "date" or (forms[at] == "number" and names.plain(name).endswith("date"))
    }  # 20240131 is a date too
    stem = names.plain(table.header[column]).removesuffix("time")
    wanted = (f"{stem}date", f"{stem}day", "date", "day")
    return Source(column, next((dates[name] for name in wanted if name in dates), None))
