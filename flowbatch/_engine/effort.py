"""How hard a search should try: by default a fixed amount of work, or as the caller says."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from fractions import Fraction
from itertools import count
from typing import Any, NamedTuple

from flowbatch._support.kernel import NEVER, until_deadline
from flowbatch._support.options import read_share
from flowbatch._time.column import read_column
from flowbatch.errors import InputError

MOST_ROUNDS = 4  # for a tolerance with no time limit; each doubles the work


class Enough(Exception):
    """The gap is as small as was asked, or no more can be done."""


class Effort(NamedTuple):
    """When a search may stop. With no field set, it does a fixed amount of work."""

    deadline: float | None = None  # by time.monotonic
    tolerance: Fraction | None = None
    target: Fraction | None = None  # all that is asked is whether the objective can be this low
    on_gap: Callable[[float], object] | None = None

    @classmethod
    def of(
        cls, time_limit: Any, tolerance: Any, on_gap: Callable[[float], object] | None
    ) -> "Effort":
        """Read the caller's arguments. The time limit counts from this call."""
        deadline = None if time_limit is None else time.monotonic() + read_seconds(time_limit)
        return cls(deadline, None if tolerance is None else read_share(tolerance), None, on_gap)

    def is_enough(self, objective: Fraction, lower_bound: Fraction) -> bool:
        if self.on_gap is not None:
            self.on_gap(float(1 - lower_bound / objective) if objective else 0.0)
        if self.target is not None and not lower_bound <= self.target < objective:
            return True
        return objective - lower_bound <= (self.tolerance or 0) * objective

    def further_rounds(self) -> Iterator[int]:
        """The multiples of the default work to go on to, once that is done."""
        if self.deadline is not None:
            return (2**number for number in count(1))
        return (2**number for number in range(1, 1 + MOST_ROUNDS * (self.tolerance is not None)))

    @property
    def is_overdue(self) -> bool:
        return self.deadline is not None and time.monotonic() > self.deadline

    def part(self, share: Fraction) -> "Effort":
        """The same effort, with only this share of the time that is left."""
        if self.deadline is None:
            return self
        now = time.monotonic()
        return self._replace(deadline=now + share * max(self.deadline - now, 0))

    def times_affordable(self, began: float) -> int:
        """How often the work done since `began` could be done again in the time that is left."""
        if self.deadline is None:
            return NEVER
        now = time.monotonic()
        return int(max(self.deadline - now, 0) / max(now - began, 1e-6))

    @property
    def may_stop_early(self) -> bool:
        return self != Effort()

    def timed(self) -> AbstractContextManager[None]:
        return until_deadline(self.deadline)


def read_seconds(source: Any) -> float:
    column = read_column(source, "time_limit")
    if not column.scalar or column.kind == "clock" or column.missing[0] or column.values[0] < 0:
        raise InputError(f"time_limit is {source!r}; give seconds, or a span such as '2min'.")
    return float(min(column.values[0] * float(column.unit), 1e12))
