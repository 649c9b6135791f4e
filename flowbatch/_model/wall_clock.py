"""A period that repeats by the wall clock, and offsets into it."""

import datetime as dt
import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from flowbatch._kernel import NEVER, Ints
from flowbatch._model.ticks import Ticks, check_range
from flowbatch._time.periods import CLOCK, DAY, DAY_NAMES, MONDAY, WEEK, steady_offsets
from flowbatch._time.timebase import Timebase
from flowbatch._time.units import span_text
from flowbatch.errors import InputError

TIME = re.compile(rf"(?:([a-z]{{2,}})\s+)?{CLOCK}")


class Dial(NamedTuple):
    """Periods begin at midnight, on Monday if they are whole weeks, or at 0. Period 0 holds tick 0.

    A *wall* time counts the ticks that the wall clock has shown since period 0 began.
    """

    ticks: Ticks
    length: int
    lead: int  # the wall time of tick 0
    east: int  # and its offset from UTC

    @classmethod
    def of(cls, ticks: Ticks, period: Fraction, *amounts: Fraction) -> "Dial":
        base = ticks.base
        anchor = MONDAY if base.kind == "clock" and period % WEEK == 0 else 0
        ticks = ticks.including(period, Fraction(anchor + (base.zone is not None)), *amounts)
        base, length = ticks.base, int(period / ticks.base.unit)
        check_range(length, base)
        east = next(steady_offsets(base.tzinfo, (now := base.origin * base.unit // 1), now + 1))[2]
        return cls(
            ticks,
            length,
            (base.origin + int((east - anchor) / base.unit)) % length,
            int(east / base.unit),
        )

    def shifts(self, until: int) -> tuple[Ints, Ints]:
        """The ticks at which the clocks change, and the wall time less the tick from each."""
        base = self.ticks.base
        if base.zone is None:
            return np.array([-NEVER]), np.array([self.lead])
        low, high = ((base.origin + tick) * base.unit // 1 for tick in (-2 * self.length, until))
        parts = np.array([*steady_offsets(base.tzinfo, low - DAY, high + DAY)], object)
        since, east = (
            (parts[:, 0] / base.unit - base.origin).astype(np.int64),
            (parts[:, 2] / base.unit).astype(np.int64),
        )
        return np.append(-NEVER, since[1:]), east - east[
            since.searchsorted(0, "right") - 1
        ] + self.lead

    def wall(self, ticks: Ints) -> Ints:
        since, ahead = self.shifts(int(ticks.max(initial=0)))
        return np.asarray(ticks + ahead[since.searchsorted(ticks, "right") - 1])

    def first_showing(self, wall: Ints) -> Ints:
        """The first tick at which the clock shows each wall time, or has skipped it."""
        since, ahead = self.shifts(int(wall.max(initial=0)))
        if len(since) == 1:
            return np.asarray(wall - self.lead)
        at = np.maximum.accumulate(since[1:] + ahead[:-1]).searchsorted(wall, "right")
        return np.asarray(np.maximum(wall - ahead[at], since[at]))

    def words(self, offset: int) -> str:
        """An offset as it would stand on a wall."""
        base = self.ticks.base
        amount, day = int(offset) * base.unit, ""
        if base.kind == "number":
            return str(amount if amount.denominator == 1 else float(amount))
        if base.kind == "clock" and self.length * base.unit == WEEK:
            day, amount = DAY_NAMES[amount // DAY][:3].title() + " ", amount % DAY
        return day + span_text(int(amount * 10**9)).removesuffix(":00")


def read_positive(source: Any, name: str, base: Timebase) -> Fraction:
    if not (span := base.read_span(source, name, countable=True)):
        raise InputError(f"{name} is {source!r}; it must be more than zero.")
    return span


def read_offsets(source: Any, name: str, period: Fraction, base: Timebase) -> list[Fraction]:
    """Spans from the period's beginning, or times such as "09:00" and "Mon 09:00". They ascend."""
    offsets = []
    for one in source if isinstance(source, Iterable) and not isinstance(source, str) else [source]:
        text = one.isoformat() if isinstance(one, dt.time) else one
        if (
            isinstance(text, str)
            and base.kind != "number"
            and (found := TIME.fullmatch(text.strip().lower()))
        ):
            word, hours, minutes, seconds = found.groups()
            days = [at for at, day in enumerate(DAY_NAMES) if day.startswith(word)] if word else [0]
            if not days or (word and period != WEEK):
                raise InputError(
                    f"{name} has {one!r}; name a day only with a period of 1w, as in 'Mon 09:00'."
                )
            days = days if word or period != WEEK else list(range(7))
            offsets += [
                Fraction(day * DAY + 3600 * int(hours) + 60 * int(minutes) + int(seconds or 0))
                for day in days
            ]
        else:
            offsets.append(base.read_span(one, name, countable=True))
        if offsets[-1] >= period:
            raise InputError(
                f"{name} has {one!r}, which is past the end of a period of {base.words(period)}; "
                "count from its beginning."
            )
    return sorted(offsets)
