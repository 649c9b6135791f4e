"""Periods, such as "Mon-Fri 08:00-17:00" or a pair of times, and the ticks that they cover."""

import datetime as dt
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, pairwise
from typing import Any

import numpy as np

from flowbatch._support.arrays import int_array, int_range
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._time.clock_text import (
    DAY,
    MONDAY,
    TIME_OF_DAY,
    WEEK,
    parse_time_of_day,
    parse_weekday,
)
from flowbatch._time.column import EPOCH, MICROSECOND, read_column
from flowbatch._time.grid import affine, saturate, snap
from flowbatch._time.steps import StepFunction, count_holding, covering
from flowbatch._time.timebase import Timebase, check_kind, local_time
from flowbatch._time.units import parse_span
from flowbatch.errors import InputError

MOST_WEEKS = 60_000
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
RANGE = re.compile(rf"({TIME_OF_DAY})\s*-\s*({TIME_OF_DAY})")


@dataclass(frozen=True)
class Period:
    """Intervals in seconds from each Monday's midnight, by the wall clock; or one between times."""

    name: str
    weekly: tuple[tuple[int, int], ...] = ()
    once: tuple[Fraction | None, Fraction | None] | None = None  # None is no end

    @classmethod
    def between(cls, first: int, last: int, base: Timebase) -> "Period":
        """The period from one tick to another. NEVER is no end."""
        begins, ends = (None if abs(t) >= NEVER else base.time_of(t) for t in (first, last))
        return cls("", once=(begins, ends))

    def longer(self, span: Fraction) -> "Period":
        """The period with each end that much later. A weekly one counts whole seconds."""
        if self.once is None:
            return Period(
                self.name, tuple((since, until + int(span)) for since, until in self.weekly)
            )
        begins, ends = self.once
        return Period(self.name, once=(begins, None if ends is None else ends + span))

    def amounts(self, base: Timebase) -> list[Fraction]:
        """What a grid must count exactly to hold this period."""
        if self.once is not None:
            return [time for time in self.once if time is not None]
        ends = [DAY if base.zone is None else 1, *(end for pair in self.weekly for end in pair)]
        return [*map(Fraction, ends)]

    def bounds(self, base: Timebase) -> tuple[int, int]:
        """The ticks at which it first begins and last ends. A weekly one has neither."""
        begins, ends = self.once or (None, None)
        first = -NEVER if begins is None else base.tick_of(begins)
        return first, NEVER if ends is None else base.tick_of(ends)

    def ticks(
        self, base: Timebase, until: int, since: int = 0, *, closed: bool = False
    ) -> tuple[Ints, Ints]:
        """Each interval that touches since..until: its first tick, and the one after its last."""
        if self.once is not None:
            first, last = self.bounds(base)
            return int_array([first]), int_array([min(last + closed, NEVER)])

        def as_ticks(seconds: Any) -> Ints:
            counts = affine(np.atleast_1d(seconds), base.unit.denominator) // base.unit.numerator
            return saturate(affine(counts, 1, -base.origin))

        low, high = (int((base.origin + tick) * base.unit) // DAY * DAY for tick in (since, until))
        if high - low > MOST_WEEKS * WEEK:
            raise InputError(
                f"The period {self.name} would have to be laid out over {(high - low) // WEEK:,} "
                f"weeks, and the limit is {MOST_WEEKS:,}. Split the problem, or add capacity."
            )
        pattern, opens, closes = int_array(self.weekly), [], []
        for change, before, east in steady_offsets(base.tzinfo, low - DAY, high + 2 * DAY):
            mondays = int_range((change - MONDAY) // WEEK - 1, (before - MONDAY) // WEEK + 2)
            times = (mondays[:, None, None] * WEEK + MONDAY - east + pattern).reshape(-1, 2)
            opens.append(np.maximum(as_ticks(times[:, 0]), as_ticks(change)))
            closes.append(np.minimum(as_ticks(times[:, 1]) + closed, as_ticks(before)))
        kept = np.concatenate(opens) < np.concatenate(closes)
        return np.concatenate(opens)[kept], np.concatenate(closes)[kept]


def intervals_of(
    periods: Iterable[Period], base: Timebase, until: int, since: int
) -> tuple[Ints, Ints]:
    """The intervals of several periods, in ticks. A weekly period's are joined where they touch."""
    periods = [*periods]
    parts = [int_array(one.bounds(base) for one in periods if one.once).reshape(-1, 2).T]
    for period in (one for one in periods if not one.once):
        first, last = covering([period.ticks(base, until, since)]).intervals()
        parts.append(np.array([first, np.minimum(last + 1, NEVER)]))
    opens, closes = np.concatenate(parts, axis=1)
    return opens, closes


def steady_offsets(zone: dt.tzinfo | None, low: int, high: int) -> Iterator[tuple[int, int, int]]:
    """Cut a range of seconds where the clocks change, and give each part's offset from UTC."""

    def east(second: int) -> int:
        return int(
            (local_time(zone or dt.UTC, second).utcoffset() or dt.timedelta()).total_seconds()
        )

    changes = [low]
    for before in range(low, high, DAY) if zone and zone.utcoffset(None) is None else ():
        if east(before) != east(after := before + DAY):
            while before + 1 < after:
                middle = (before + after) // 2
                before, after = (
                    (middle, after) if east(middle) == east(before) else (before, middle)
                )
            changes.append(after)
    for since, before in pairwise([*changes, high]):
        yield since, before, east(since) if zone else 0


def parse_iso(text: str) -> dt.datetime | None:
    with suppress(ValueError):
        return dt.datetime.fromisoformat(text.strip()) if ISO_DATE.match(text.strip()) else None
    return None


def by_wall_clock(time: dt.datetime, name: str, base: Timebase) -> Fraction:
    """When the releases' clock first shows this time, or skips it."""
    base.check_wall_clock(name)
    wall = Fraction((time - EPOCH) // MICROSECOND, 10**6)
    parts = steady_offsets(base.tzinfo, int(wall) - 2 * DAY, int(wall) + 2 * DAY)
    return next(
        max(wall - east, Fraction(since)) for since, end, east in parts if wall - east < end
    )


def read_time(source: Any, name: str, base: Timebase) -> Fraction | None:
    """Read one time of the releases' kind. None or an infinity gives None.

    ISO text with no offset goes by the releases' wall clock.
    """
    if base.kind == "clock" and isinstance(source, str) and (written := parse_iso(source)):
        if written.tzinfo is None:
            return by_wall_clock(written, name, base)
        source = written
    if isinstance(source, float) and np.isinf(source):
        return None
    column = read_column(source, name)
    check_kind(column, base.kind)
    column.require_exact()
    if not column.scalar:
        raise InputError(f"{name} is {source!r}; give one time.")
    if not column.missing[0] and (column.zone is None) != (base.zone is None):
        raise InputError(
            f"Only one of release and {name} has a time zone; give both one, or neither."
        )
    return None if column.missing[0] else int(column.values[0]) * column.unit


def read_earliest(source: Any, name: str, base: Timebase) -> Fraction | None:
    """A time before which nothing may start. Like a release, it is rounded up to any resolution."""
    if (step := base.resolution) is None:
        return read_time(source, name, base)
    if isinstance(source, float | np.floating) and np.isfinite(source):
        source = snap(read_column(source, name), step, up=True)
    time = read_time(source, name, base)
    return None if time is None else math.ceil(time / step) * step


def is_pair(source: Any) -> bool:
    def is_time(one: Any) -> bool:
        return (
            parse_span(one) is not None or parse_iso(one) is not None
            if isinstance(one, str)
            else not isinstance(one, list | tuple)
        )

    return isinstance(source, list | tuple) and len(source) == 2 and all(map(is_time, source))


def read_period(source: Any, name: str, base: Timebase) -> Period:
    if is_pair(source):
        first, last = (read_time(end, name, base) for end in source)
        ends = (
            base.time_words(time / base.unit - base.origin) if time is not None else "..."
            for time in (first, last)
        )
        period = Period(" to ".join(ends), once=(first, last))
        if first is not None and last is not None and last < first:
            raise InputError(f"{name} has the period {period.name}, which ends before it begins.")
        return period
    if not isinstance(source, str) or base.kind == "number":
        forms = "a pair of times (from, to)"
        if base.kind != "number":
            forms = f"text such as 'Mon-Fri 08:00-17:00', or {forms}"
        raise InputError(f"{name} has the period {source!r}; give {forms}.")
    parts = source.replace("\N{EN DASH}", "-").lower().split(";")
    try:
        weekly = tuple(
            pair for part in parts if part.strip() or len(parts) == 1 for pair in read_weekly(part)
        )
    except ValueError:
        weekly = ()
    if not weekly:
        raise InputError(
            f"{name} has the period {source!r}; write it as '06:00-14:00', '00:00-24:00' or "
            "'Mon-Fri 08:00-17:00; Sat 09:00-12:00'."
        )
    if base.kind != "clock" and re.search("[a-z]", source.lower()):
        raise InputError(
            f"{name} has the period {source!r}, but the releases have no dates; leave the days out."
        )
    base.check_wall_clock(name)
    return Period(repr(source), weekly)


def read_periods(source: Any, name: str, base: Timebase) -> tuple[Period, ...]:
    """Read one period, or several."""
    if isinstance(source, np.ndarray):
        source = source.tolist()
    is_one = is_pair(source) or not isinstance(source, list | tuple)
    return tuple(read_period(one, name, base) for one in ([source] if is_one else source))


def read_weekly(text: str) -> Iterator[tuple[int, int]]:
    """Days, then ranges of times, of which either may be left out. Raises ValueError."""
    days: list[int] = []
    day_ranges = "-".join(part.strip() for part in RANGE.sub("", text).split("-"))
    for group in filter(None, re.split(r"[,\s]+", day_ranges)):
        first, last = map(parse_weekday, group.split("-") if "-" in group else (group, group))
        days += (day % 7 for day in range(first, first + (last - first) % 7 + 1))
    ranges = [tuple(map(parse_time_of_day, ends)) for ends in RANGE.findall(text)]
    if days and not ranges:
        ranges = [(0, DAY)]
    for opens, closes in ranges:
        if opens == closes or max(opens, closes) > DAY:
            raise ValueError
        if closes < opens:  # past midnight
            closes += DAY
        yield from ((day * DAY + opens, day * DAY + closes) for day in days or range(7))


def lay_out(
    periods: Sequence[Period], values: Ints, name: str, base: Timebase, until: int, since: int = 0
) -> StepFunction:
    """Each period's value where it holds, and -1 elsewhere."""
    intervals = [period.ticks(base, until, since) for period in periods]
    changes = np.sort(np.concatenate([[-NEVER], *chain.from_iterable(intervals)]))
    owner = np.full(len(changes), -1)
    for at, (opens, closes) in enumerate(intervals):
        held = count_holding(opens, closes, changes) > 0
        if (clash := held & (owner >= 0) & (values[owner] != values[at])).any():
            other = periods[owner[np.argmax(clash)]]
            raise InputError(
                f"In {name}, the periods {other.name} and {periods[at].name} overlap; give each "
                "time one value."
            )
        owner[held] = at
    return StepFunction(changes, np.append(values, -1)[owner]).merged()


def beginnings_of(periods: Iterable[Period]) -> list[Fraction]:
    """When these periods begin, for those that begin on a date."""
    return [one.once[0] for one in periods if one.once and one.once[0] is not None]


def ends_of(periods: Iterable[Period]) -> list[Fraction]:
    return [one.once[1] for one in periods if one.once and one.once[1] is not None]
