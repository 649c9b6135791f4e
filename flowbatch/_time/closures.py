"""Closures: periods, or whole dates."""

import datetime as dt
import re
from typing import Any

import numpy as np

from flowbatch._time.clock_text import DAY, parse_time_of_day
from flowbatch._time.containers import as_python
from flowbatch._time.periods import ISO_DATE, RANGE, Period, is_pair, parse_iso, read_period
from flowbatch._time.timebase import Timebase
from flowbatch.errors import InputError

NAME = "closed"
PART_OF_A_DAY = re.compile(rf"({ISO_DATE.pattern})[ T]+{RANGE.pattern}")


def read_closures(value: Any, base: Timebase) -> tuple[Period, ...]:
    """Read one closure or several. Two dates in a list are two days, and in a tuple a range."""
    value = as_python(value)
    if isinstance(value, list) and is_pair(value) and all(map(midnight_date, value)):
        if not all(map(whole_date, value)):
            raise InputError(
                f"closed is {value!r}, which could be two days or one period. Give dates, or a "
                "tuple (from, to)."
            )
    elif is_pair(value) or isinstance(value, str) or not hasattr(value, "__iter__"):
        value = [value]
    return tuple(read_closure(one, base) for one in value)


def read_closure(source: Any, base: Timebase) -> Period:
    if isinstance(source, np.ndarray):
        source = tuple(source)
    if isinstance(source, str) and (found := PART_OF_A_DAY.fullmatch(source.strip())):
        source = part_of_a_day(*found.groups()) or source
    if isinstance(source, str) and ".." in source:
        source = tuple(end.strip() or None for end in source.split("..", 1))
    if date := midnight_date(source):
        source = date, date
    if not is_pair(source) or not any(map(whole_date, source)):
        return read_period(source, NAME, base)
    if base.kind != "clock":
        raise InputError(f"closed has {source[0]}, but the releases have no dates; give times.")
    first, last = (whole_date(end) or end for end in source)
    name = f"{first or '...'}" if first == last else f"{first or '...'} to {last or '...'}"
    if whole_date(first) and whole_date(last) and last < first:
        raise InputError(f"closed has the period {name}, which ends before it begins.")
    if whole_date(last):  # it is closed for all of that day
        last = last + dt.timedelta(days=1) if last < dt.date.max else None
    ends = tuple(end.isoformat() if whole_date(end) else end for end in (first, last))
    return Period(name, once=read_period(ends, NAME, base).once)


def part_of_a_day(date: str, opens: str, closes: str) -> tuple[str, str] | None:
    """The ends of a closure such as "2026-12-24 12:00-18:00", which may run on past midnight."""
    try:
        midnight = dt.datetime.fromisoformat(date)
        first, last = parse_time_of_day(opens), parse_time_of_day(closes)
        begins, ends = (
            midnight + dt.timedelta(seconds=time) for time in (first, last + DAY * (last < first))
        )
    except (ValueError, OverflowError):
        return None
    return begins.isoformat(), ends.isoformat()


def whole_date(source: Any) -> dt.date | None:
    """The date, if it was given with no time of day."""
    if isinstance(source, str):
        written = parse_iso(source) if ISO_DATE.fullmatch(source.strip()) else None
        return written and written.date()
    if isinstance(source, np.datetime64) and np.datetime_data(source.dtype)[0] == "D":
        source = source.item()
    return source if type(source) is dt.date else None


def midnight_date(source: Any) -> dt.date | None:
    """A lone midnight stands for its day too, as in pandas."""
    if isinstance(source, np.datetime64) and source == source.astype("M8[D]"):
        source = source.astype("M8[D]")
    if isinstance(source, dt.datetime) and source == source and source.time() == dt.time():
        return source.date()
    return whole_date(source)
