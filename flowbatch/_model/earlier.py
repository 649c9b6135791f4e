"""An earlier plan, from which a search begins and may be asked not to stray."""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowbatch._support.kernel import NEVER, Ints, Mask
from flowbatch._time.column import Column
from flowbatch._time.grid import count, saturate, snap
from flowbatch._time.timebase import Timebase


class EarlierPlan(NamedTuple):
    """A start and a machine for each job of the problem in hand. It may be invalid, or partial."""

    start: Column
    machine: Ints | None  # -1 where that is not known
    move_cost: Fraction = Fraction(0)  # in the objective's own measure
    end: Column | None = None  # where a batch's is known, and may not be the usual

    def take(self, jobs: Ints) -> "EarlierPlan":
        machine = None if self.machine is None else self.machine[jobs]
        return EarlierPlan(
            self.start.take(jobs), machine, self.move_cost, self.end and self.end.take(jobs)
        )

    def without(self, jobs: Ints | Mask) -> "EarlierPlan":
        """The same plan, with no start for these jobs."""
        missing = self.start.missing.copy()
        missing[jobs] = True
        return self._replace(start=replace(self.start, missing=missing))

    def ticks(self, base: Timebase) -> Ints:
        """The starts in ticks, rounded down. A job with none has NEVER."""
        return ticks_of(self.start, base)


def ticks_of(times: Column, base: Timebase) -> Ints:
    if times.missing.all():
        return np.full(len(times.missing), NEVER)
    ticks = count(snap(times, base.unit, up=False), base.unit, base.origin)
    return np.where(times.missing, NEVER, saturate(ticks)).astype(np.int64)
