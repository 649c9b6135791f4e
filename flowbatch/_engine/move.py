"""The best move from a schedule, as a minimum cut. docs/algorithms.md derives the network.

In a move each batch may go back as far as the one before it, the first may leave, and a spare may
come in at the end. A time is in the cut if one more batch has started by then, and a job is in it
if the job slips to the next batch.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowbatch import _limits
from flowbatch._backend import Kernels
from flowbatch._engine.needs import Needs
from flowbatch._jobs import Jobs, increments
from flowbatch._kernel import Exhausted, Ints
from flowbatch._rules import Limits
from flowbatch.errors import ArgumentRef, TooLargeError


class Strain(NamedTuple):
    """The flow that a cut sent back through the limits. It gives the next cut a head start."""

    times: Ints  # ascending
    limits: Ints
    flows: Ints

    def within(self, first: int, last: int) -> "Strain":
        low, high = self.times.searchsorted([first, last + 1])
        return Strain(self.times[low:high], self.limits[low:high], self.flows[low:high])


@dataclass
class Window:
    """Jobs to be served from `opens` to `closes`, between starts that stay where they are."""

    jobs: Jobs
    limits: Limits
    opens: int
    closes: int
    earlier: Ints
    later: Ints
    starts: Ints
    needs: Needs
    strain: Strain


def best_move(window: Window, price: int, depth: int, run: Kernels) -> Ints | None:
    """The starts after the best move, or None if none lowers the cost or keeps it in fewer batches.

    That is exact for the needs listed, unless `depth` stops candidates from being handed on.
    """
    jobs, starts = window.jobs, window.starts
    sizes = jobs.sizes(starts)
    batch = np.arange(len(starts)).repeat(sizes)
    edges = np.concatenate([[window.opens - 1], starts, [window.closes]])
    fresh = jobs.release > edges[batch]  # the others were left behind by the batch before
    tight = window.needs.barely_met_by(starts)
    points, held = candidate_times(window, [edges, jobs.release[fresh], tight.opens], depth, run)
    count = int(points.searchsorted(window.closes, "right"))  # the last stands for all later times
    times, job = points[:count], np.arange(count, count + len(jobs))

    def last_by(moments: Ints) -> Ints:
        return times.searchsorted(moments, "right") - 1

    # A job gains each gap from `enter` to `leave` that is in the cut. If it slips it gives all
    # of those back, and pays for each gap from `leave` to `end` that is not in the cut.
    at, released = times.searchsorted(edges), times.searchsorted(jobs.release)
    enter, leave, end = np.maximum(released, at[batch]), at[1:][batch], at[2:][batch]
    waiting = np.bincount(enter, minlength=count) - np.bincount(leave, minlength=count)
    supply = np.concatenate(
        [waiting[:-1].cumsum() * np.diff(times), [0], times[enter] - times[leave]]
    )
    # The count changes by one at most, so half a unit on the price only breaks ties.
    supply *= 2
    supply[0] += 2 * price + 1
    supply[count - 1] -= 2 * price + 1

    linked = np.ones(len(supply), np.bool_)
    linked[at[1:-1] - 1] = linked[count - 1] = linked[count - 1 + sizes.cumsum()] = False
    seats = jobs.capacity
    bumps = job[:-seats][batch[:-seats] + 1 == batch[seats:]]
    pressed = np.flatnonzero((jobs.due < times[end]) | (batch == len(starts) - 1))
    end[pressed] = due = last_by(jobs.due[pressed])
    np.clip(released[seats:], leave[:-seats], end[:-seats], out=end[:-seats])
    point, limit = np.nonzero(((held >= 0) & (held < count - 1)).T)
    tails, heads = zip(
        (np.minimum(point, count - 1), held[limit, point]),  # no more starts than a limit allows
        (times.searchsorted(tight.opens) - 1, last_by(tight.closes)),  # no fewer than are needed
        (enter[fresh] - 1, job[fresh]),  # a job slips if its batch goes before it comes,
        (bumps, bumps + seats),  # or if one from the batch before takes its seat,
        (job[pressed], due),  # and must still leave on time
        strict=True,
    )
    ties = np.concatenate([*tails, *heads]).reshape(2, -1)

    guess, strain = np.zeros_like(held), window.strain
    if strain.flows.sum(dtype=np.float64) < 2**58:
        np.add.at(guess, (strain.limits, last_by(strain.times)), strain.flows)
    flows, ramps = guess[limit, point], np.array([leave, end, np.full_like(end, 2)])
    cut = run.min_cut(supply, times, linked, ties, ramps, flows)
    used = np.flatnonzero((flows > 0) & (point < count))
    window.strain = Strain(times[point[used]], limit[used], flows[used])
    if cut is None:
        return None
    moved = np.bincount(at[1:-1], minlength=count) + increments(cut[:count].astype(np.int64))
    return times[1:].repeat(moved[1:])


def candidate_times(
    window: Window, given: list[Ints], depth: int, run: Kernels
) -> tuple[Ints, Ints]:
    """Some best move starts batches only at these times. Also, what each limit ties them to.

    Moving a start earlier costs nothing until it meets another start, the release of a job that
    it or a need holds, or the end of a limit's span from another start or candidate.
    """
    freed = (window.earlier[:, None] + window.limits.spans).ravel()
    freed = freed[(freed > window.opens) & (freed < window.closes)]
    times = np.concatenate([*given, freed, window.later])
    times.sort(kind="stable")
    times = times[np.concatenate([[True], times[1:] > times[:-1]])]
    starts = np.concatenate([window.earlier, window.starts, window.later])
    room, most = 4 * len(times), _limits.MEMORY // _limits.NODE_BYTES - len(window.jobs)
    while True:
        try:
            room = max(min(4 * room, most), 1)
            return run.candidates(times, window.closes, starts, *window.limits, depth, room)
        except Exhausted:
            if room >= most:
                raise TooLargeError(
                    f"An exact schedule for these {len(window.jobs):,} jobs needs a network of "
                    f"over {_limits.MEMORY / 2**30:g} GiB. Pass a coarser ",
                    ArgumentRef("resolution"),
                    ", or split the jobs; ",
                    ArgumentRef("duration", 0),
                    " gives a quick lower bound.",
                ) from None
