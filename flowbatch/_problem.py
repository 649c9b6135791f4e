"""The jobs, and the machines that serve them."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowbatch import _limits
from flowbatch._jobs import Jobs, release_order
from flowbatch._kernel import NEVER, Ints
from flowbatch._options import optional_number, whole_number
from flowbatch._time.ticks import Ticks, read_ticks
from flowbatch.errors import InputError


class Problem:
    """Jobs that arrive over time, to be served in batches. Immutable and picklable.

    Parameters
    ----------
    release
        When each job arrives, in any order: integers, decimals, datetimes or timedeltas, in a
        list or in a NumPy, pandas, polars or Arrow column.
    deadline
        When each job must be finished. None, NaN, NaT or +inf is no deadline.
    capacity
        The most jobs in one batch. None is unlimited.
    duration
        How long a batch holds its machine: a number, or beside clock times a timedelta or a
        string such as "5min". It is 1 by default for integer times. 0 lets batches leave together.
    max_wait
        The longest that a job may wait for its batch to start: one span, or one for each job.
        Where there is a deadline too, the tighter limit holds.
    machines
        How many identical machines serve the queue.
    resolution
        Round releases and the duration up, and deadlines down, to multiples of this span. The
        schedule then holds in real time too. Floats that are not short decimals need it.
    """

    __slots__ = ("_capacity", "_jobs", "_machines", "_order", "_step", "_ticks")

    def __init__(
        self,
        release: Any,
        deadline: Any = None,
        *,
        capacity: int | None = None,
        duration: Any = None,
        max_wait: Any = None,
        machines: int = 1,
        resolution: Any = None,
    ) -> None:
        self._capacity = optional_number(capacity, "capacity", 1)
        self._machines = whole_number(machines, "machines", 1)
        self._index(read_ticks(release, deadline, duration, max_wait, resolution))

    def _index(self, ticks: Ticks) -> None:
        # Optimal starts are releases plus multiples of the duration, so the solver can count in
        # their common step, and round latest starts down to it, with no loss.
        step = math.gcd(ticks.duration, *ticks.release[:64].tolist())
        if step != 1:
            step = math.gcd(step, int(np.gcd.reduce(ticks.release))) or 1
        release, latest = ticks.release, ticks.latest
        if step > 1:
            release, latest = release // step, np.where(latest < NEVER, latest // step, latest)
        order = release_order(release, latest)
        machines = self._machines if ticks.duration else 1
        jobs = Jobs(release, latest, self._capacity or 2**62, ticks.duration // step, machines)
        self._ticks, self._step, self._order = ticks, step, order
        self._jobs = jobs.take(slice(None) if order is None else order)
        self._check_totals()

    def _check_totals(self) -> None:
        if self._jobs.top_price > _limits.TOTAL or self._jobs.horizon * self._step >= NEVER:
            words, horizon = self._ticks.base.words, self._jobs.horizon * self._unit
            enough = Fraction(10) ** math.ceil(math.log10(2 * len(self) * horizon / _limits.TOTAL))
            raise InputError(
                f"Totals could overflow: {len(self):,} jobs over {words(horizon)}, in steps of "
                f"{words(self._unit)}. Pass resolution= of {words(enough)} or more, or split "
                "the problem."
            )

    def _subset(self, jobs: Ints) -> "Problem":
        """The same machines and grid, with only these jobs."""
        ticks, part = self._ticks, object.__new__(Problem)
        part._capacity, part._machines = self._capacity, self._machines
        part._index(Ticks(ticks.release[jobs], ticks.latest[jobs], ticks.duration, ticks.base))
        return part

    def _given(self, positions: Ints) -> Ints:
        """The caller's numbers for the jobs at these positions in release order."""
        return positions if self._order is None else self._order[positions]

    @property
    def _unit(self) -> Fraction:
        """The solver's tick, in seconds or plain numbers."""
        return self._ticks.base.unit * self._step

    @property
    def num_jobs(self) -> int:
        return len(self._jobs)

    @property
    def capacity(self) -> int | None:
        return self._capacity

    @property
    def machines(self) -> int:
        return self._machines

    @property
    def duration(self) -> Any:
        return self._ticks.base.total(self._ticks.duration)

    @property
    def release(self) -> NDArray[Any]:
        """A copy of the releases, as rounded by `resolution` if there is one."""
        return self._ticks.base.times(self._ticks.release).copy()

    def __len__(self) -> int:
        return self.num_jobs

    def __repr__(self) -> str:
        duration = self._ticks.base.words(self._ticks.duration * self._ticks.base.unit)
        return (
            f"<Problem: {self.num_jobs:,} jobs, capacity {self.capacity or 'unlimited'}, "
            f"duration {duration}, machines {self.machines}>"
        )


def check_problem(problem: object, name: str = "problem") -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"{name} is a {type(problem).__name__}; build a flowbatch.Problem first.")
