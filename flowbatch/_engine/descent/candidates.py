"""The times at which some best move starts its batches, and what each limit ties them to.

Moving a start earlier costs nothing until it meets another start, the release of a job that it or
a deadline row holds, a change of limit or price, or the end of a limit's span from another start
or candidate. So each candidate hands one on, a span later, where a limit is reached.

A metered cost may fall faster than waiting adds, so a start may also go later: until it meets a
kink of that cost, a deadline, a lower limit, or a span before another candidate. So each candidate
then hands one back too. Starts of a move that are on no candidate are tied only to each other, and
their cost is linear. They can therefore shift together, at no loss, until they are on candidates.
"""

from typing import NamedTuple

import numpy as np

from flowbatch._engine.backend import Kernels
from flowbatch._model.jobs import Jobs, once_each
from flowbatch._model.start_limits import StartLimits
from flowbatch._support import maxima
from flowbatch._support.kernel import NEVER, Exhausted, Ints
from flowbatch.errors import ArgumentRef, TooLargeError

EVERY_DEPTH = NEVER - 1


class Candidates(NamedTuple):
    """What the kernel needs to hand candidates on, up to the time at which a window closes."""

    jobs: Jobs
    starts: Ints  # in the window and near it
    limits: StartLimits
    opens: int
    closes: int
    depth: int  # how many spans a candidate may be from a given time
    most: int  # candidates
    kernels: Kernels

    def starting_from(self, given: list[Ints]) -> tuple[Ints, Ints]:
        times = np.concatenate([*given, self.limits.changes[1:-1], *self.tariff_times()])
        times.sort(kind="stable")
        times = once_each(times)
        if not self.jobs.is_metered:
            return self.handed_on(times)
        # With one span, a candidate that was handed on hands back only the one that it came from.
        counts = self.limits.counts
        has_one_span = ((counts > 0) & (counts < NEVER)).any(axis=0).sum() <= 1
        times, heads = self.handed_on(self.handed_back(times))
        while self.depth == EVERY_DEPTH and not has_one_span:
            if len(more := self.handed_back(times)) == len(times):
                break
            times, heads = self.handed_on(more)
        return times, heads

    def tariff_times(self) -> list[Ints]:
        if (tariff := self.jobs.tariff) is None:
            return []
        low, high = tariff.changes.searchsorted([self.opens, self.closes])
        if not self.jobs.is_metered:
            return [tariff.changes[low:high]]
        spans, changes, counts = self.limits
        piece, limit = np.nonzero(counts[1:] < counts[:-1])
        last_chances = changes[piece + 1] - spans[limit]
        return [tariff.changes[low:high], last_chances[last_chances >= self.opens]]

    def handed_on(self, times: Ints) -> tuple[Ints, Ints]:
        """Add the times that these hand on, with more memory each time the kernel runs out."""
        room = 4 * len(times)
        while True:
            try:
                room = max(min(4 * room, self.most), 1)
                return self.kernels.candidates(
                    times, self.closes, self.starts, *self.limits, self.depth, room
                )
            except Exhausted:
                if room >= self.most:
                    raise too_large(self.jobs) from None

    def handed_back(self, times: Ints) -> Ints:
        """Add the times that these hand back, by handing on with time reversed."""
        mirror = self._replace(
            starts=-self.starts[::-1], limits=self.limits.mirrored(), closes=1 - self.opens
        )
        return -mirror.handed_on(np.append(-times[-1] - 1, -times[::-1]))[0][:0:-1]


def too_large(jobs: Jobs) -> TooLargeError:
    way_out = "Pass a coarser "
    if jobs.weight is not None:
        way_out = "Use fewer different weights, pass a coarser "
    return TooLargeError(
        f"An exact schedule for these {len(jobs):,} jobs needs a network of over "
        f"{maxima.MEMORY / 2**30:g} GiB. {way_out}",
        ArgumentRef("resolution"),
        ", or split the jobs.",
    )
