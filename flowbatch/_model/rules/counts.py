"""Rules on how many batches may start in some time."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from flowbatch._model.rules.base import Fault, Fleet, Limit, Rate, Rule
from flowbatch._model.rules.machines import Machines
from flowbatch._support import maxima
from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.options import whole_number
from flowbatch._time.periods import Period
from flowbatch._time.steps import StepFunction, covering, overlapping
from flowbatch._time.timebase import Timebase
from flowbatch._time.units import unit_named
from flowbatch._time.wall_clock import WallClock
from flowbatch.errors import InputError, TooLargeError

LONGEST_CLOCK_CHANGE = Fraction(3 * 3600)


def read_count_and_span(value: Any, name: str, base: Timebase) -> tuple[int, Fraction]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise InputError(f"{name} is {value!r}; give a pair (count, span).")
    count, span = value
    if isinstance(span, str) and unit_named(span):
        span = f"1{span}"
    span = base.read_span(span, f"the span of {name}", countable=True)
    if not span:
        raise InputError(f"The span of {name} is 0; it must be more than zero.")
    return whole_number(count, f"the count of {name}", 1), span


@dataclass(frozen=True)
class RateLimit(Rule):
    """At most `starts` batches start within any `span`."""

    name = noun = "rate_limit"
    starts: int
    span: Fraction

    @classmethod
    def read(cls, value: Any, base: Timebase) -> Rule | None:
        return None if value is None else cls(*read_count_and_span(value, cls.name, base))

    def amounts(self, base: Timebase) -> list[Fraction]:
        return [self.span]

    def limits(self, problem: Fleet, until: int, since: int) -> list[Limit]:
        problem.base.check_range(span := problem.base.ticks_in(self.span))
        return [Limit(self.name, span, StepFunction.constant(min(self.starts, NEVER)))]

    def safe_rate(self, problem: Fleet) -> Rate:
        return Rate(self.starts, problem.base.ticks_in(self.span))

    def first_fault(self, problem: Fleet, starts: Ints, ends: Ints) -> Fault | None:
        most = min(self.starts, len(starts) + 1)
        crowded = starts[most:] - starts[:-most] < problem.base.ticks_in(self.span)
        if not crowded.any():
            return None
        at = int(np.argmax(crowded))
        since = problem.base.day_words(starts[at])
        return Fault(at + most, f"{self.obstacle(problem, 0, 0, 0)}, counting from {since}")

    def obstacle(self, problem: Fleet, first: int, last: int, until: int) -> str:
        return f"{self.name} allows {self.starts} start(s) in {problem.base.words(self.span)}"

    def loosened(self, period: str) -> str:
        return f"one more start in the rate limit {period}"


class Headway(RateLimit):
    """The least time between two starts."""

    name = noun = "headway"

    @classmethod
    def read(cls, value: Any, base: Timebase) -> Rule | None:
        span = None if value is None else base.read_span(value, "headway", countable=True)
        return cls(1, span) if span else None

    def loosened(self, period: str) -> str:
        return f"two starts in a headway {period}"


@dataclass(frozen=True)
class Quota(Rule):
    """At most `starts` batches start in each period of a `WallClock`."""

    name = noun = "quota"
    lifted = "having no quota"
    starts: int
    span: Fraction

    @classmethod
    def read(cls, value: Any, base: Timebase) -> Rule | None:
        if value is None:
            return None
        base.check_wall_clock(cls.name)
        return cls(*read_count_and_span(value, cls.name, base))

    @property
    def periods(self) -> tuple[Period, ...]:
        return (Period("", once=(None, None)),)

    def amounts(self, base: Timebase) -> list[Fraction]:
        return WallClock.amounts(base, self.span)

    def bounds(self, problem: Fleet, until: int) -> Ints:
        """The first tick of each period, from the one that holds tick 0 to one after `until`."""
        clock = WallClock.of(problem.base, self.span)
        count = (max(until, 0) + self.safe_rate(problem).span) // clock.period + 3
        if count > maxima.QUOTA_PERIODS:
            raise TooLargeError(
                f"The quota would have to be laid out over {count:,} periods, and the limit is "
                f"{maxima.QUOTA_PERIODS:,}. Give it a longer period, or use a rate limit."
            )
        problem.base.check_range(count * clock.period)
        return np.unique(clock.first_showing(int_range(count) * clock.period))

    def limits(self, problem: Fleet, until: int, since: int) -> list[Limit]:
        """A row at the last tick of each period. A change of the clocks gives periods of other
        lengths.
        """
        bounds, limits = self.bounds(problem, until), []
        for length in np.unique(lengths := np.diff(bounds)).tolist():
            ends = bounds[1:][lengths == length]
            changes, has_row = covering([(ends - 1, ends)])
            counts = np.where(has_row, min(self.starts, NEVER), np.int64(NEVER))
            limits.append(Limit(self.name, length, StepFunction(changes, counts)))
        return limits

    def safe_rate(self, problem: Fleet) -> Rate:
        zone = problem.base.tzinfo
        has_changes = zone is not None and zone.utcoffset(None) is None
        return Rate(
            self.starts, problem.base.ticks_in(self.span + has_changes * LONGEST_CLOCK_CHANGE)
        )

    def first_fault(self, problem: Fleet, starts: Ints, ends: Ints) -> Fault | None:
        bounds, most = (
            self.bounds(problem, int(starts.max(initial=0))),
            min(self.starts, len(starts) + 1),
        )
        begins = bounds[bounds.searchsorted(starts, "right") - 1]
        if not (crowded := begins[most:] == begins[:-most]).any():
            return None
        at = int(np.argmax(crowded))
        since = problem.base.day_words(begins[at])
        return Fault(at + most, f"{self.obstacle(problem, 0, 0, 0)}, counting from {since}")

    def obstacle(self, problem: Fleet, first: int, last: int, until: int) -> str:
        each = {86_400: "day", 604_800: "week"} if problem.base.kind != "number" else {}
        period = each.get(int(self.span)) if self.span.denominator == 1 else None
        period = period or problem.base.words(self.span)
        return f"the quota allows {self.starts} start(s) each {period}"

    @property
    def way_out(self) -> str:
        return "raise the quota"

    def loosened(self, period: str) -> str:
        return f"one more start in each quota {period}"


@dataclass(frozen=True)
class EarlierStarts(Rule):
    """Batches outside the problem, which count against its headway, rate limit and quota."""

    name = noun = "batches that have started"
    times: tuple[Fraction, ...]

    def starts(self, base: Timebase) -> Ints:
        return np.array([*map(base.tick_of, self.times)], np.int64)

    def taken(self, problem: Fleet, limit: Limit, until: int, since: int) -> StepFunction | None:
        if limit.rule == Machines.name:
            return None
        starts = self.starts(problem.base)
        return overlapping(starts, starts + limit.span)

    def taken_until(self, problem: Fleet) -> int:
        return int(self.starts(problem.base).max(initial=0))

    def obstacle(self, problem: Fleet, first: int, last: int, until: int) -> str:
        return f"{len(self.times):,} batch(es) have started already"

    @property
    def way_out(self) -> str:
        return "plan from an earlier time"
