"""Jobs that visit several machines in turn.

Each row of such a problem is a *step*, and a job's steps in their order are its *route*. A *lag*
is the time from the end of one step to the start of the next.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowbatch._support.arrays import int_range
from flowbatch._support.cached import cached
from flowbatch._support.kernel import Ints, Mask
from flowbatch._time.grid import affine, saturate


@dataclass(frozen=True, eq=False)
class Routes:
    """The links between rows. Lags are in ticks, and mean nothing for a first step."""

    labels: tuple[Hashable, ...]  # of the jobs
    job: Ints  # its place among the labels
    position: Ints  # in its route, from 0
    min_lag: Ints
    max_lag: Ints  # NEVER if there is no limit

    @cached
    def order(self) -> Ints:
        """The rows, route after route."""
        return np.lexsort((self.position, self.job)).astype(np.int64)

    @cached
    def previous(self) -> Ints:
        """The row of the step before, or -1."""
        return self.row_before(self.order)

    @cached
    def following(self) -> Ints:
        """The row of the step after, or -1."""
        return self.row_before(self.order[::-1])

    def row_before(self, order: Ints) -> Ints:
        rows = np.full_like(order, -1)
        rows[order[1:]] = np.where(np.diff(self.job[order]) == 0, order[:-1], -1)
        return rows

    @property
    def is_first(self) -> Mask:
        return self.previous < 0

    @property
    def is_last(self) -> Mask:
        return self.following < 0

    @property
    def first(self) -> Ints:
        """The row of the job's first step."""
        by_job = np.zeros(len(self.labels), np.int64)
        by_job[self.job[self.is_first]] = int_range(len(self.job))[self.is_first]
        return by_job[self.job]

    @property
    def most_steps(self) -> int:
        return int(self.position.max(initial=0)) + 1

    @property
    def job_labels(self) -> NDArray[Any]:
        return np.fromiter(self.labels, object, len(self.labels))[self.job]

    def whole_jobs(self, rows: Ints) -> Ints:
        """These rows and the other steps of their jobs, ascending."""
        return int_range(len(self.job))[np.isin(self.job, self.job[rows])]

    def step_words(self, row: int) -> str:
        return f"step {self.position[row] + 1} of job {self.labels[self.job[row]]!r}"

    def take(self, rows: Ints) -> "Routes":
        """The routes of these rows, which must leave no hole in any."""
        own = (self.job, self.position, self.min_lag, self.max_lag)
        return Routes(self.labels, *(column[rows] for column in own))

    def finer(self, factor: int) -> "Routes":
        least, most = (saturate(affine(lag, factor)) for lag in (self.min_lag, self.max_lag))
        return replace(self, min_lag=least, max_lag=most)
