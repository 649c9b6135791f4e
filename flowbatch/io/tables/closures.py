"""A file of dates, or of periods, in which no batch may be under way."""

import datetime as dt
import re
from dataclasses import replace
from typing import Unpack

import numpy as np

from flowbatch._time.clock_text import DAY
from flowbatch._time.column import EPOCH, Column
from flowbatch._time.grid import as_floats
from flowbatch._time.timebase import Timebase
from flowbatch._time.units import parse_span
from flowbatch.errors import InputError, listed
from flowbatch.io.headings import names_in
from flowbatch.io.log import File, Log, parsed_log
from flowbatch.io.roles import ENDS, HARMLESS, LAST, LENGTHS, closure_roles
from flowbatch.io.settings import Settings, option
from flowbatch.io.tables.calendars import is_calendar, read_calendar
from flowbatch.io.tables.columns import Source
from flowbatch.io.tables.jobs import ParsedLog
from flowbatch.io.tables.side_columns import find_columns
from flowbatch.io.tables.side_file import SideFile, SideOptions, side_file
from flowbatch.io.values.notation import form_of
from flowbatch.typing import Closure, Time

YES = {"true", "t", "yes", "y", "1", "x", "closed", "holiday", "ja", "wahr", "oui", "si", "sí"}
NO = {"false", "f", "no", "n", "0", "open", "workday", "working day", "nein", "falsch", "non", ""}
END = option("end", prefix="closed")
PART_OF_DAY = r"(?i)\d(:\d\d|\s?[ap]\.?m\b)|\bhalf\b"


def read_closures(
    path: File, log: Log, *, end: str | None = None, **options: Unpack[SideOptions]
) -> list[Closure]:
    """Read a column of dates, or columns such as "from" and "to", for `closed`.

    `time` and `end` name those columns, if their names do not say. A date with no time of day is
    closed from beginning to end. An iCalendar file gives its events.

    A row that names machines closes just those, in `log.problem`, and is not returned. Read their
    file first.
    """
    if is_calendar(path):
        return read_calendar(path, parsed_log(log), {"end": end, **options})
    with side_file(path, log, "closed", options, end=end) as file:
        file = with_whole_days_filled(file.with_intervals_split())
        parsed = ParsedLog(file.table, settings_for(file))
        (queue,), (begins, ends, *_) = parsed.queues, parsed.sources
        used = [*begins.columns, *(ends.columns if ends else ())]
        machines = machines_column(file, used)
        used += [] if machines is None else [machines]
        check_unused(file, used)
        last_times = queue.deadline
        if ends and last_times and len(ends.columns) > 1 and ends.columns[0] == begins.columns[0]:
            last_times = past_midnight(queue.release, last_times)
        closures: list[tuple[Time | None, Time | None]] = []
        for row in range(len(queue.rows)):
            first = time_at(file, begins, queue.release, row, is_alone=ends is None)
            last = ends and last_times and time_at(file, ends, last_times, row)
            if last is None and not isinstance(first, dt.date):
                way_out = "write a date alone, or give its end in a column called 'to'"
                file.table.refuse(begins.columns, row, way_out)
            closures.append((first, first if last is None else last))
        kind = "whole days" if ends is None else "periods"
        when = range_words(closures, queue.release, last_times or queue.release)
        file.say_what_was_read(f"{len(closures):,} {kind}, {when}", used)
        return [*closures] if machines is None else of_all_machines(file, machines, [*closures])


def machines_column(file: SideFile, used: list[int]) -> int | None:
    """Find the column of machines, by its heading or its cells, if the machines have names."""
    known, free = file.log.run_times.machine_names, file.unused(used)
    called = file.columns("machine", free)
    if called and not known:
        name = file.table.header[called[0]]
        file.settings.notify(
            f"The machines have no names, so whatever {name!r} says, all are closed."
        )
    naming = [at for at in free if file.finder.forms[at] is None and known & {*file.cells(at)}]
    return next(iter(called + naming), None) if known else None


def of_all_machines(file: SideFile, column: int, closures: list[Closure]) -> list[Closure]:
    """Return the closures that name no machine, and note the others for `log.problem`."""
    run_times, known, shared = file.log.run_times, file.log.run_times.machine_names, []
    for row, (cell, closure) in enumerate(zip(file.cells(column), closures, strict=True)):
        if cell not in known and cell.lower() in ("", "all", "*"):
            shared.append(closure)
            continue
        for name in names_in(cell):
            if name not in known:
                way_out = f"name one of {listed(map(repr, sorted(known)))}, or none for all"
                file.table.refuse([column], row, way_out)
            run_times.closed.setdefault(name, []).append(closure)
    return shared


def range_words(
    closures: list[tuple[Time | None, Time | None]], begins: Column, ends: Column
) -> str:
    """Sum the closures up, so as to show that a date which ends one is closed too."""
    words = Timebase.of(begins, begins.kind or "number").time_words
    first = words(begins.values.min()).removesuffix(" 00:00:00")
    row = int(np.argmax(np.where(ends.missing, as_floats(begins), as_floats(ends))))
    if isinstance(last := closures[row][1], dt.date):
        return f"from {first} to the end of {last}"
    return (
        f"from {first} to {Timebase.of(ends, ends.kind or 'number').time_words(ends.values[row])}"
    )


def with_whole_days_filled(file: SideFile) -> SideFile:
    """Give a whole day to each row that has a date but no times of day."""
    forms = file.finder.forms
    times = [at for at, form in enumerate(forms) if form == "time"]
    if forms.count("date") != 1 or len(times) != 2:
        return file
    is_whole = [not any(row) for row in zip(*map(file.cells, times), strict=True)]
    for at in times:
        edge = "24:00" if at in file.named(LAST) else "00:00"
        cells = zip(file.cells(at), is_whole, strict=True)
        file = file.with_column(at, [edge if whole else cell for cell, whole in cells])
    return file


def past_midnight(begins: Column, ends: Column) -> Column:
    """A time of day that comes before its beginning is on the next day."""
    is_next = as_floats(ends) < as_floats(begins)
    return replace(ends, values=ends.values + is_next * int(DAY / ends.unit))


def check_unused(file: SideFile, used: list[int]) -> None:
    """Stop at a column that may say how long a row is closed, or that it is not closed at all.

    Any other that tells rows apart gets a notice, unless it only describes them.
    """
    for at in file.unused(used):
        name, cells = file.table.header[at], file.cells(at)
        ignore = ("If it does not matter, pass ", option("ignore", name), ".")
        spellings = {cell.lower(): cell for cell in cells}
        if is_flag({*spellings}):
            *tests, last = (option("where", f"{name}={cell}") for cell in spellings.values())
            raise InputError(
                f"{name!r} may say which rows are closed. Keep those with ",
                (*((test, " or ") for test in tests), last, ". ", ignore),
            )
        if is_extent(file, at):
            raise InputError(
                f"{name!r} may say how long each row is closed, and is not understood. Give times ",
                ("in columns called 'from' and 'to', or name the ends with ", END, ". ", ignore),
            )
        is_described = at in file.named(HARMLESS) and not re.search(PART_OF_DAY, " ".join(cells))
        if not is_described and (len(spellings) > 1 or file.finder.forms[at]):
            is_time = file.finder.forms[at] not in (None, "number")
            use = (END, " reads ends") if is_time else (option("where"), " keeps some rows")
            file.settings.notify((f"{name!r} is not used; ", use, " by it. ", ignore))


def is_flag(spellings: set[str]) -> bool:
    """Whether these cells say yes and no, with at least one no."""
    if len(spellings) == 2 and "0" in spellings:
        return True
    return any(spellings) and spellings <= YES | NO and bool(spellings & NO)


def is_extent(file: SideFile, column: int) -> bool:
    """Whether it holds times, spans, counts of days, or ends that could not be read."""
    form, cells = file.finder.forms[column], [*filter(None, file.cells(column))]
    if form is not None:
        return form == "time" or (form == "number" and column in file.named(LENGTHS))
    text = " ".join(cells)
    has_times = column in file.named("time|hours") and re.search(r"\d:\d\d", text)
    has_ends = column in file.named(ENDS) and re.search(r"\d", text)
    return bool(has_times or has_ends or (cells and all(map(parse_span, cells))))


def settings_for(file: SideFile) -> Settings:
    """Beginnings are read as a log's releases are, and ends as its deadlines."""
    settings, like = file.settings, file.log.settings
    if file.log.notation.form == "number" and {*file.finder.forms} <= {None, "number"}:
        settings = replace(
            settings, unit=settings.unit or like.unit, zone=settings.zone or like.zone
        )
        file = file._replace(roles=closure_roles(["number"]))
    found = find_columns(file, "end", "time")
    names = {role: file.table.header[at] for role, at in found.items()} | {**file.by_role}
    zone = settings.zone or file.zone_of(names["time"])
    return replace(settings, release=names["time"], deadline=names.get("end"), zone=zone)


def time_at(
    file: SideFile, source: Source, times: Column, row: int, *, is_alone: bool = False
) -> Time | None:
    """A time with no zone becomes text, which goes by the releases' own clock."""
    if times.missing[row]:
        return None
    if times.kind != "clock" or times.zone is not None:
        return replace(times.take(np.array([row])), scalar=True)
    time = EPOCH + dt.timedelta(microseconds=int(times.values[row]) * times.unit * 10**6 // 1)
    column = source.columns[-1]
    # A spreadsheet holds a date as its midnight.
    has_midnights = file.finder.forms[column] == "date" and (
        is_alone or file.table.from_spreadsheet
    )
    is_date = has_midnights or form_of(file.table.cell(column, row)) == "date"
    if layout := file.settings.time_format:
        is_date = is_date or not re.search("%[HIcXTRs]", layout)
    return time.date() if is_date else time.isoformat()
