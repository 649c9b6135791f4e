"""When the machines may start a batch, in real times."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from fractions import Fraction
from typing import Any

import numpy as np

from flowbatch._kernel import NEVER
from flowbatch._options import whole_number
from flowbatch._time.periods import Period, StepFunction, covering, is_pair, lay_out, read_period
from flowbatch._time.timebase import Timebase
from flowbatch.errors import InputError


@dataclass(frozen=True)
class Calendar:
    """Each field is the argument of `Problem`, or None. It is true if any is given."""

    hours: tuple[Period, ...] | None = None
    machines: tuple[tuple[Period, int], ...] | None = None  # by shift
    headway: Fraction | None = None
    rate_limit: tuple[int, Fraction] | None = None

    def __bool__(self) -> bool:
        return bool(self.names)

    @property
    def names(self) -> list[str]:
        return [field.name for field in fields(self) if getattr(self, field.name)]

    @property
    def periods(self) -> list[Period]:
        return [*(self.hours or ()), *(period for period, _ in self.machines or ())]

    @property
    def paces(self) -> dict[str, tuple[int, Fraction]]:
        """The rules that allow so many starts in a span."""
        rules = {
            "headway": (1, self.headway) if self.headway else None,
            "rate_limit": self.rate_limit,
        }
        return {name: rule for name, rule in rules.items() if rule}

    def amounts(self, base: Timebase) -> list[Fraction]:
        spans = [span for _, span in self.paces.values()]
        return [*spans, *(a for period in self.periods for a in period.amounts(base))]

    def open(self, base: Timebase, until: int, since: int = 0) -> StepFunction:
        """Whether `hours` lets a batch start at each tick up to `until`."""
        if self.hours is None:
            return StepFunction(np.array([-NEVER]), np.array([True]))
        return covering(period.ticks(base, until, since, closed=True) for period in self.hours)

    def staffed(self, machines: int, base: Timebase, until: int, since: int = 0) -> StepFunction:
        """How many machines there are at each tick up to `until`."""
        if self.machines is None:
            return StepFunction(np.array([-NEVER]), np.array([min(machines, NEVER)]))
        periods, counts = zip(
            *((period, min(count, NEVER)) for period, count in self.machines), strict=True
        )
        steps = lay_out(periods, np.array(counts), "machines", base, until, since)
        return StepFunction(steps.changes, steps.values.clip(0)).merged()

    def usable(self, duration: int, base: Timebase, until: int, since: int = 0) -> StepFunction:
        """Whether a batch may start at each tick, if no other is near."""
        first, last = self.staffed(1, base, until + duration, since).intervals()
        end = np.where(last < NEVER, last + 2 - max(duration, 1), NEVER)
        manned, hours = (
            covering([(first[first < end], end[first < end])]),
            self.open(base, until, since),
        )
        changes = np.union1d(manned.changes, hours.changes)
        return StepFunction(changes, manned.at(changes) & hours.at(changes)).merged()


ALWAYS = Calendar()


def read_calendar(
    hours: Any, machines: Any, headway: Any, rate_limit: Any, base: Timebase
) -> Calendar:
    shifts = gap = rate = None
    if hours is not None:
        several = isinstance(hours, list | tuple | np.ndarray) and not is_pair(hours)
        given = (hours.tolist() if isinstance(hours, np.ndarray) else hours) if several else [hours]
        hours = tuple(read_period(period, "hours", base) for period in given)
        if not hours:
            raise InputError("hours is empty, so no batch could start; give a period, or None.")
    if isinstance(machines, Mapping):
        shifts = tuple(
            (
                read_period(period, "machines", base),
                whole_number(count, f"machines for {period!r}", 0),
            )
            for period, count in machines.items()
        )
        if not any(count for _, count in shifts):
            raise InputError(f"machines is {machines!r}; give some period a machine.")
    if headway is not None:
        gap = base.read_span(headway, "headway", countable=True) or None
    if rate_limit is not None:
        if not isinstance(rate_limit, tuple | list) or len(rate_limit) != 2:
            raise InputError(f"rate_limit is {rate_limit!r}; give a pair (count, span).")
        span = base.read_span(rate_limit[1], "the span of rate_limit", countable=True)
        if not span:
            raise InputError("The span of rate_limit is 0; it must be more than zero.")
        rate = whole_number(rate_limit[0], "the count of rate_limit", 1), span
    return Calendar(hours, shifts, gap, rate)
