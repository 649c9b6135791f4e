"""How hard a search should try: by default a fixed amount of work, or as the caller says."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from itertools import count
from typing import Any, NamedTuple

from flowbatch._kernel import worker
from flowbatch._options import read_share
from flowbatch._time.column import read_column
from flowbatch.errors import InputError

MOST_ROUNDS = 4  # for a tolerance with no time limit; each doubles the work


class Effort(NamedTuple):
    deadline: float | None = None  # by time.monotonic
    tolerance: Fraction | None = None
    target: Fraction | None = None  # all that is asked is whether the objective can be this low

    @classmethod
    def of(cls, time_limit: Any, tolerance: Any) -> "Effort":
        """The time counts from this call."""
        deadline = None if time_limit is None else time.monotonic() + read_seconds(time_limit)
        return cls(deadline, None if tolerance is None else read_share(tolerance))

    def is_enough(self, objective: Fraction, lower_bound: Fraction) -> bool:
        if self.target is not None and not lower_bound <= self.target < objective:
            return True
        return objective - lower_bound <= (self.tolerance or 0) * objective

    def further_rounds(self) -> Iterator[int]:
        """The multiples of the default work to go on to, once that is done."""
        if self.deadline is not None:
            return (2**number for number in count(1))
        return (2**number for number in range(1, 1 + MOST_ROUNDS * (self.tolerance is not None)))

    @contextmanager
    def timed(self) -> Iterator[None]:
        """Within this, kernels on this thread raise OutOfTime once the deadline has passed."""
        outer, worker.deadline = getattr(worker, "deadline", None), self.deadline
        try:
            yield
        finally:
            worker.deadline = outer


def read_seconds(source: Any) -> float:
    column = read_column(source, "time_limit")
    if not column.scalar or column.kind == "clock" or column.missing[0] or column.values[0] < 0:
        raise InputError(f"time_limit is {source!r}; give seconds, or a span such as '2min'.")
    return float(min(column.values[0] * float(column.unit), 1e12))
