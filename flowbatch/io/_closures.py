"""A file of dates, or of periods, in which no batch may be under way."""

import datetime as dt
from dataclasses import replace
from typing import Unpack

import numpy as np

from flowbatch._time.column import EPOCH, Column
from flowbatch.errors import InputError
from flowbatch.io._columns import Source
from flowbatch.io._log import File, Log
from flowbatch.io._notation import form_of
from flowbatch.io._parsing import ParsedLog
from flowbatch.io._settings import Settings
from flowbatch.io._side_file import BEGINS, ENDS, SideFile, SideOptions, side_file
from flowbatch.typing import Closure, Time


def read_closures(path: File, log: Log, **options: Unpack[SideOptions]) -> list[Closure]:
    """Read a column of dates, or columns such as "from" and "to", for `closed`.

    A date with no time of day is closed from beginning to end.
    """
    with side_file(path, log, "closed", options) as file:
        parsed = ParsedLog(file.table, settings_for(file))
        (queue,), (begins, ends, *_) = parsed.queues, parsed.sources
        closures: list[Closure] = []
        for row in range(len(queue.rows)):
            first = time_at(file, begins, queue.release, row, is_alone=ends is None)
            last = ends and queue.deadline and time_at(file, ends, queue.deadline, row)
            if last is None and not isinstance(first, dt.date):
                way_out = "write a date alone, or give its end in a column called 'to'"
                file.table.refuse(begins.columns, row, way_out)
            closures.append((first, first if last is None else last))
    return closures


def settings_for(file: SideFile) -> Settings:
    """Beginnings are read as a log's releases are, and ends as its deadlines."""
    table, settings, forms = file.table, file.settings, file.finder.forms
    wanted = [at for at, form in enumerate(forms) if form not in (None, "number")]
    if file.log.notation.form == "number" and not wanted:
        wanted = [at for at, form in enumerate(forms) if form]
        like = file.log.settings
        settings = replace(
            settings, unit=settings.unit or like.unit, zone=settings.zone or like.zone
        )
    ends = [at for at in wanted if at in file.named(f"{ENDS}|^last")]
    begins = [at for at in wanted if at not in ends]
    begins = [at for at in begins if at in file.named(f"{BEGINS}|^first")] or begins
    begins, ends = (
        [at for at in found if forms[at] == "time"] or found for found in (begins, ends)
    )
    if len(ends) > 1 or (settings.release is None and len(begins) != 1):
        raise InputError(
            f"The columns are {table.listed()}. Give one of dates, or two called 'from' and 'to'."
        )
    release = settings.release or table.header[begins[0]]
    deadline = table.header[ends[0]] if ends else None
    return replace(settings, release=release, deadline=deadline)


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
    return time.date() if is_date else time.isoformat()
