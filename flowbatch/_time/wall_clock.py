"""A period that repeats by the wall clock, and offsets into it."""

import datetime as dt
from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from flowbatch._support.arrays import int_array
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._time.clock_text import (
    DAY,
    DAY_NAMES,
    MONDAY,
    TIME_OF_WEEK,
    WEEK,
    parse_time_of_day,
    parse_weekday,
)
from flowbatch._time.periods import steady_offsets
from flowbatch._time.steps import StepFunction
from flowbatch._time.timebase import Timebase
from flowbatch._time.units import span_text
from flowbatch.errors import InputError


class WallClock(NamedTuple):
    """Periods begin at midnight, on Monday if they are whole weeks, or at 0. Period 0 holds tick 0.

    A *wall time* counts the ticks that the wall clock has shown since period 0 began.
    """

    base: Timebase
    period: int  # in ticks
    wall_at_zero: int  # the wall time of tick 0
    utc_offset: int  # at tick 0, in ticks

    @staticmethod
    def amounts(base: Timebase, period: Fraction) -> list[Fraction]:
        """What a grid must count exactly to hold such a clock. Offsets are whole seconds."""
        return [period, Fraction(first_period(base, period) if base.zone is None else 1)]

    @classmethod
    def of(cls, base: Timebase, period: Fraction) -> "WallClock":
        base.check_wall_clock("A timetable")
        base.check_range(length := base.ticks_in(period))
        now = base.time_of(0) // 1
        _, _, offset = next(steady_offsets(base.tzinfo, now, now + 1))
        wall = base.origin + base.ticks_in(Fraction(offset - first_period(base, period)))
        return cls(base, length, wall % length, base.ticks_in(Fraction(offset)))

    @property
    def length(self) -> Fraction:
        """The period, in seconds or plain numbers."""
        return self.period * self.base.unit

    def ahead(self, until: int) -> StepFunction:
        """The wall time less the tick. It changes when the clocks do."""
        base = self.base
        if base.zone is None:
            return StepFunction.constant(self.wall_at_zero)
        low, high = base.time_of(-2 * self.period) // 1, base.time_of(until) // 1
        changes, _, offsets = zip(*steady_offsets(base.tzinfo, low - DAY, high + DAY), strict=True)
        ahead = StepFunction(
            int_array([-NEVER, *(base.tick_of(Fraction(change)) for change in changes[1:])]),
            int_array([base.ticks_in(Fraction(offset)) for offset in offsets]),
        )
        return ahead._replace(values=ahead.values - ahead.at(0) + self.wall_at_zero)

    def wall(self, ticks: Ints) -> Ints:
        return np.asarray(ticks + self.ahead(int(ticks.max(initial=0))).at(ticks))

    def first_showing(self, wall: Ints) -> Ints:
        """The first tick at which the clock shows each wall time, or has skipped it."""
        changes, ahead = self.ahead(int(wall.max(initial=0)))
        if len(changes) == 1:
            return np.asarray(wall - self.wall_at_zero)
        at = np.maximum.accumulate(changes[1:] + ahead[:-1]).searchsorted(wall, "right")
        return np.asarray(np.maximum(wall - ahead[at], changes[at]))

    def words(self, offset: int) -> str:
        """An offset as it would stand on a wall."""
        amount, day = int(offset) * self.base.unit, ""
        if self.base.kind == "number":
            return str(amount if amount.denominator == 1 else float(amount))
        if self.base.kind == "clock" and self.length == WEEK:
            day, amount = DAY_NAMES[amount // DAY][:3].title() + " ", amount % DAY
        return day + span_text(int(amount * 10**9)).removesuffix(":00")


def first_period(base: Timebase, period: Fraction) -> int:
    """A wall time, in seconds from 1970, at which a period begins."""
    return MONDAY if base.kind == "clock" and period % WEEK == 0 else 0


def read_offsets(source: Any, name: str, period: Fraction, base: Timebase) -> list[Fraction]:
    """Spans from the period's beginning, or times such as "09:00" and "Mon 09:00". They ascend."""
    offsets = []
    for one in source if isinstance(source, Iterable) and not isinstance(source, str) else [source]:
        offsets += read_offset(one, name, period, base)
        if offsets[-1] >= period:
            raise InputError(
                f"{name} has {one!r}, which is past the end of a period of {base.words(period)}; "
                "count from its beginning."
            )
    return sorted(offsets)


def read_offset(source: Any, name: str, period: Fraction, base: Timebase) -> list[Fraction]:
    """Read a time within a period. In a week, a time of day with no day stands for seven."""
    text = source.isoformat() if isinstance(source, dt.time) else source
    found = TIME_OF_WEEK.fullmatch(text.strip()) if isinstance(text, str) else None
    if found is None or base.kind == "number":
        return [base.read_span(source, name, countable=True)]
    time = Fraction(parse_time_of_day(found["time"]))
    if not found["day"]:
        return [day * DAY + time for day in range(7 if period == WEEK else 1)]
    if period == WEEK:
        with suppress(ValueError):
            return [parse_weekday(found["day"]) * DAY + time]
    raise InputError(
        f"{name} has {source!r}; name a day only with a period of 1w, as in 'Mon 09:00'."
    )
