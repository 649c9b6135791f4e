"""Due dates, which may have no hour."""

import datetime as dt
import re
from dataclasses import replace
from typing import Any

import numpy as np

from flowbatch._time.clock_text import DAY, TIME_OF_DAY, parse_time_of_day
from flowbatch._time.closures import whole_date
from flowbatch._time.column import Column, pack, read_column
from flowbatch._time.containers import to_array
from flowbatch._time.grid import count
from flowbatch._time.periods import by_wall_clock
from flowbatch._time.timebase import Timebase, check_kind
from flowbatch._time.units import common_unit
from flowbatch.errors import ArgumentRef, InputError, Message, flatten, warn


def read_due(source: Any, due_time: Any, base: Timebase) -> Column | None:
    if source is None:
        if due_time is not None:
            raise InputError(ArgumentRef("due_time"), " needs ", ArgumentRef("due"), ".")
        return None
    dates, others = dates_apart(source) if base.kind == "clock" else ([], source)
    due = read_column(others, "due")
    check_kind(due, base.kind)
    if not due.missing.all() and (due.zone is None) != (base.zone is None):
        raise InputError("Only one of release and due has a time zone; give both one, or neither.")
    if not any(dates):
        if due_time is not None:
            warn("Every due date has its own time of day, so due_time is not used.")
        return due
    if due_time is None:
        warn("".join(map(str, flatten(end_of_day_notice(dates)))))
    return with_dates(due, dates, due_time, base)


def dates_apart(source: Any) -> tuple[list[dt.date | None], Any]:
    """For each value its date, if it has no time of day; and the values without those."""
    if isinstance(source, Column):
        return [], source
    values, _ = to_array(source, "due")
    is_days = values.dtype.kind == "M" and np.datetime_data(values.dtype)[0] == "D"
    if not is_days and values.dtype != object:
        return [], source
    cells = values.astype(object).ravel().tolist()
    dates = [*map(whole_date, cells)]
    others = [None if date else cell for date, cell in zip(dates, cells, strict=True)]
    return dates, np.array(others, object).reshape(values.shape)


def end_of_day_notice(dates: list[dt.date | None]) -> Message:
    return (
        f"{sum(map(bool, dates)):,} due date(s) have no hour, so they mean the end of that day. ",
        ("For another hour, pass ", ArgumentRef("due_time", "17:00"), "."),
    )


def with_dates(due: Column, dates: list[dt.date | None], due_time: Any, base: Timebase) -> Column:
    """The column, with that time of day on each of these dates, by the releases' wall clock."""
    since_midnight = dt.timedelta(seconds=seconds_into_day(due_time))
    moments = {
        date: by_wall_clock(dt.datetime.combine(date, dt.time()) + since_midnight, "due", base)
        for date in {*dates}
        if date and date < dt.date.max  # which stands for no date in many systems
    }
    unit = common_unit(*moments.values(), *([] if due.missing.all() else [due.unit]))
    values = [0] * len(dates) if due.missing.all() else count(due, unit).tolist()
    missing = due.missing.copy()
    for job, date in enumerate(dates):
        if date:
            values[job], missing[job] = moments.get(date, 0) // unit, date not in moments
    return replace(
        due, kind="clock", values=pack(values), unit=unit, missing=missing, zone=base.zone
    )


def seconds_into_day(due_time: Any) -> int:
    text = due_time.isoformat() if isinstance(due_time, dt.time) else due_time
    if text is None:
        return DAY
    if isinstance(text, str) and re.fullmatch(TIME_OF_DAY, text) and parse_time_of_day(text) <= DAY:
        return parse_time_of_day(text)
    raise InputError(ArgumentRef("due_time"), f" is {due_time!r}; give a time of day, as in 17:00.")
