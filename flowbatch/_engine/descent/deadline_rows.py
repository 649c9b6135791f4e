"""Deadlines as rows: an interval needs enough starts to seat the jobs confined to it.

The jobs can be seated on time exactly when every interval has enough. There are too many
intervals to list, so most are found only when a schedule falls short in them.
"""

from typing import NamedTuple

import numpy as np

from flowbatch._engine.backend import Kernels
from flowbatch._model.jobs import Jobs
from flowbatch._support.arrays import tally
from flowbatch._support.kernel import NEVER, Ints, Mask


class DeadlineRows(NamedTuple):
    """At least starts[i] batches must start from opens[i] to closes[i]. `opens` ascends."""

    opens: Ints
    closes: Ints
    starts: Ints

    def where(self, chosen: slice | Mask | Ints) -> "DeadlineRows":
        return DeadlineRows(self.opens[chosen], self.closes[chosen], self.starts[chosen])

    def opening(self, first: int, last: int) -> "DeadlineRows":
        return self.where(slice(*self.opens.searchsorted([first, last + 1])))

    def barely_met_by(self, starts: Ints) -> "DeadlineRows":
        inside = starts.searchsorted(self.closes, "right") - starts.searchsorted(self.opens)
        return self.where(inside == self.starts)

    def joined(self, *others: "DeadlineRows") -> "DeadlineRows":
        if not others:
            return self
        both = DeadlineRows(*np.concatenate([self, *others], axis=1))
        return both.where(both.opens.argsort(kind="stable"))

    def distinct(self) -> "DeadlineRows":
        return DeadlineRows(*np.unique(self, axis=1)) if len(self.opens) else self


NO_DEADLINE_ROWS = DeadlineRows(*np.empty((3, 0), np.int64))


def first_deadline_rows(jobs: Jobs) -> DeadlineRows:
    """A row for each job due before all released after it. Agreeable deadlines need none."""
    if jobs.agreeable:
        return NO_DEADLINE_ROWS
    urgent = np.flatnonzero((jobs.latest == jobs.nearest) & (jobs.latest < NEVER))
    return DeadlineRows(jobs.release[urgent], jobs.latest[urgent], np.ones_like(urgent))


def broken_deadline_rows(jobs: Jobs, starts: Ints, kernels: Kernels) -> DeadlineRows | None:
    """Return a broken row for each job that these starts make late, or None if none is. The starts
    must be feasible if jobs could swap deadlines.
    """
    if jobs.agreeable:
        return None
    batch, any_late = kernels.seating(jobs.release, jobs.latest, starts, jobs.capacity)
    if not any_late:
        return None
    # The last entries stand for the time before the first batch.
    first, laxest = np.full(len(starts) + 1, NEVER), np.zeros(len(starts) + 1, np.int64)
    np.minimum.at(first, batch, jobs.release)
    np.maximum.at(laxest, batch, jobs.latest)
    laxest[tally(batch, len(laxest)) < jobs.capacity] = NEVER

    # Go back over the batches that are full of jobs due no later. All of those, and the late
    # one, came after the batch before them left, or they would have taken its spare seat.
    late = np.flatnonzero(starts[batch] > jobs.latest)
    opens, closes, count = jobs.release[late], jobs.latest[late], np.ones_like(late)
    before = starts.searchsorted(closes, "right") - 1
    while (confined := laxest[before] <= closes).any():
        np.minimum(opens, first[before], out=opens, where=confined)
        before -= confined
        count += confined
    return DeadlineRows(opens, closes, count)
