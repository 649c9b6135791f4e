"""Timetables: as `timetable -o` writes them, as lists of times, and as GTFS stop times."""

import re
from dataclasses import replace
from typing import NamedTuple, Unpack

import numpy as np

from flowbatch._time.clock_text import DAY, DAY_NAMES, MONDAY, WEEK, parse_weekday
from flowbatch._time.grid import affine
from flowbatch._time.timebase import Timebase
from flowbatch._time.units import span_text
from flowbatch.errors import ArgumentRef, InputError
from flowbatch.io.headings import same
from flowbatch.io.log import File, Log
from flowbatch.io.roles import SERVICES
from flowbatch.io.settings import option
from flowbatch.io.tables.jobs import ParsedLog
from flowbatch.io.tables.side_columns import find_columns
from flowbatch.io.tables.side_file import SideFile, SideOptions, side_file
from flowbatch.io.values.notation import TIMED
from flowbatch.io.values.zones import offsets_at

SECOND = 10**9
WRITTEN = "^(queue|machine|mean_load|full|mean_wait)$"  # beside the times, by `timetable -o`


class StoredTimetable(NamedTuple):
    """Text for `Log.offset` and `Log.span`."""

    times: list[str]
    period: str | None = None


def read_timetable(
    path: File, log: Log, queue: str | None = None, **options: Unpack[SideOptions]
) -> StoredTimetable:
    """Read a column of times. If the file has one timetable for each queue, name the `queue`."""
    with side_file(path, log, "timetable", options) as file:
        file = for_queue(file, queue)
        dates = [at for at, form in enumerate(file.finder.forms) if form == "date"]
        found = find_columns(file, "time", "period") | find_columns(file, "day", taken=dates)
        at, period = found["time"], file.cells(found["period"])[0] if "period" in found else None
        cells = file.cells(at)
        is_clock = file.finder.forms[at] in TIMED or file.settings.time_format
        if (
            period
            or not is_clock
            or any(re.match(r"[a-zA-Z]{2,}\s+\d+:\d\d(:\d\d)?$", c) for c in cells)
        ):
            stored = StoredTimetable(written_offsets(file, at, log), period)
        else:
            stored = StoredTimetable(clock_times(file, at, found.get("day")))
        written = file.named(WRITTEN if file.table.has("mean_load") else "^queue$")
        file.say_what_was_read(
            f"{len(stored.times):,} runs, from {stored.times[0]} to {stored.times[-1]}",
            [*found.values(), *dates, *written],
        )
        return stored


def for_queue(file: SideFile, queue: str | None) -> SideFile:
    """Keep one queue's rows, and refuse a file with times for several stops or the like."""
    by = file.log.settings.by or "queue"
    for at, name in enumerate(file.table.header):
        cells = file.cells(at)
        if name == "queue" or (queue is not None and same(name, by)):
            if queue not in cells:
                raise InputError(
                    f"It has a timetable for each {name}, but none for {queue!r}; pass the ",
                    (ArgumentRef("by"), " that made it."),
                )
            file = file._replace(table=file.table.take(np.flatnonzero(np.array(cells) == queue)))
    for at in file.named(SERVICES):
        if len(labels := sorted({*file.cells(at)})) > 1:
            name = file.table.header[at]
            raise InputError(
                f"It has times for each {name!r}. Keep one with ",
                option("where", f"{name}={labels[0]}"),
                ", or give each its own queue with ",
                (ArgumentRef("by"), "."),
            )
    return file


def written_offsets(file: SideFile, at: int, log: Log) -> list[str]:
    """Times that are written as on the command line."""
    texts = [f"{cell.replace(',', '.')}{file.settings.unit or ''}" for cell in file.cells(at)]
    for row, text in enumerate(texts):
        try:
            log.offset(text)
        except InputError:
            way_out = (
                "write a time such as 08:30, or say how it is written with ",
                option("time_format"),
            )
            file.table.refuse([at], row, (way_out, " or ", option("unit")))
    return texts


def clock_times(file: SideFile, at: int, days: int | None) -> list[str]:
    """Write runs as "09:00:00", or as "Mon 09:00:00" if days differ. Past 24:00 is the next day."""
    settings = replace(file.settings, release=file.settings.release or file.table.header[at])
    if file.finder.forms[at] == "zoned":
        settings = replace(settings, zone=settings.zone or file.log.settings.zone)
    if days is not None:
        settings = replace(settings, release=f"+{file.table.header[at]}")
    parsed = ParsedLog(file.table, replace(settings, notify=lambda _: None))
    release = parsed.queues[0].release
    times = affine(release.values, int(release.unit * SECOND)).astype(object)
    if parsed.offsets is not None:
        zone = Timebase.of(release, "clock").tzinfo if settings.zone else None
        offsets = offsets_at(zone, times // SECOND) if zone else parsed.offsets
        times += offsets.astype(object) * SECOND
    if release.kind == "clock":
        return dated_times(times.tolist())
    if days is None:
        return [span_text(time % (DAY * SECOND)) for time in times]
    return [
        in_week(day * DAY * SECOND + time)
        for row, time in enumerate(times)
        for day in days_in(file, days, row)
    ]


def days_in(file: SideFile, column: int, row: int) -> list[int]:
    """Read days of the week from text such as "Thu", "Mon-Fri" or "Sat, Sun"."""
    days: list[int] = []
    try:
        for part in file.table.cell(column, row).split(","):
            first, last = (parse_weekday(end.strip()) for end in (part.split("-") * 2)[:2])
            days += [day % 7 for day in range(first, first + (last - first) % 7 + 1)]
    except ValueError:
        file.table.refuse([column], row, "write days of the week, as in Thu or Mon-Fri")
    return days


def in_week(time: int) -> str:
    day, rest = divmod(time % (WEEK * SECOND), DAY * SECOND)
    return f"{DAY_NAMES[day][:3].title()} {span_text(rest)}"


def dated_times(times: list[int]) -> list[str]:
    """Dated runs make a timetable if they repeat each day, or else each week."""
    by_date: dict[int, list[int]] = {}
    for date, time in sorted(divmod(time - MONDAY * SECOND, DAY * SECOND) for time in times):
        by_date.setdefault(date, []).append(time)
    days = [by_date.get(date, []) for date in range(min(by_date), max(by_date) + 1)]
    if all(day == days[0] for day in days):
        return [*map(span_text, days[0])]
    if days[7:] != days[: max(len(days) - 7, 0)]:
        raise InputError(
            "Its runs differ from week to week, so they make no timetable that repeats. "
            "Keep one week with ",
            option("where"),
            ".",
        )
    week = enumerate(days[:7], min(by_date))
    return [in_week(date * DAY * SECOND + time) for date, own in week for time in own]
