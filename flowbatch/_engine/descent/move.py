"""The best move from a schedule, as a minimum cut. docs/algorithms.md derives the network.

In a move each batch may go back as far as the one before it, the first may leave, and a spare may
come in at the end. A time is in the cut if one more batch has started by then, and a job is in it
if the job slips to the next batch.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowbatch import _limits
from flowbatch._engine.backend import Kernels
from flowbatch._engine.descent.deadline_rows import DeadlineRows
from flowbatch._kernel import NEVER, Exhausted, Ints, Mask
from flowbatch._model.jobs import Jobs, increments, once_each
from flowbatch._model.start_limits import StartLimits
from flowbatch.errors import ArgumentRef, TooLargeError


class LimitFlows(NamedTuple):
    """The flow that a cut sent back through the limits. It gives the next cut a head start."""

    times: Ints  # ascending
    limits: Ints
    flows: Ints

    def within(self, first: int, last: int) -> "LimitFlows":
        low, high = self.times.searchsorted([first, last + 1])
        return LimitFlows(self.times[low:high], self.limits[low:high], self.flows[low:high])


class RowPrices(NamedTuple):
    """Twice the price of a start from `first` to `last`, for a limit or, if that is -1, a need."""

    limits: Ints
    first: Ints
    last: Ints
    flows: Ints


@dataclass
class Window:
    """Jobs to be served from `opens` to `closes`, between starts that stay where they are."""

    jobs: Jobs
    limits: StartLimits
    opens: int
    closes: int
    earlier: Ints
    later: Ints
    starts: Ints
    deadline_rows: DeadlineRows
    limit_flows: LimitFlows


class Queue(NamedTuple):
    """One class of jobs, as the window's batches seat them in release order."""

    jobs: Jobs
    weight: int
    batch: Ints
    fresh: Mask  # the others were left behind by the batch before


class Part(NamedTuple):
    """What a queue adds to the network. Its jobs are numbered from 0."""

    gains: Ints  # for each time
    losses: Ints  # for each job
    ramps: Ints
    linked: Mask
    slips: tuple[Ints, Ints]  # time -> job: a job slips if its batch goes before it comes,
    bumps: tuple[Ints, Ints]  # job -> job: or if one from the batch before takes its seat,
    dues: tuple[Ints, Ints]  # job -> time: and it must still leave on time


def best_move(
    window: Window,
    price: int,
    depth: int,
    kernels: Kernels,
    row_prices: list[RowPrices] | None = None,
) -> Ints | None:
    """The starts after the best move, or None if none lowers the cost or keeps it in fewer batches.

    That is exact for the needs listed, unless `depth` stops candidates from being handed on. Given
    `row_prices`, it only lowers the cost, and if it cannot, it adds to them the flow that shows so.
    """
    starts, tariff = window.starts, window.jobs.tariff
    edges = np.concatenate([[window.opens - 1], starts, [window.closes]])
    tight, queues = window.deadline_rows.barely_met_by(starts), seated(window.jobs, edges)
    given = [edges, tight.opens, *(queue.jobs.release[queue.fresh] for queue in queues)]
    if tariff is not None:
        given.append(
            tariff.changes[slice(*tariff.changes.searchsorted([window.opens, window.closes]))]
        )
    points, held = candidate_times(
        window, given, sum(len(queue.jobs) for queue in queues), depth, kernels
    )
    count = int(points.searchsorted(window.closes, "right"))  # the last stands for all later times
    times = points[:count]
    at = times.searchsorted(edges)
    parts = [part_of(queue, times, at, queue is queues[0]) for queue in queues]

    # The kernel wants the jobs in order of their batches.
    ramps, losses, chains = parts[0].ramps, parts[0].losses, parts[0].linked
    nodes = [np.arange(count, count + len(losses))]
    if len(parts) > 1:
        ramps = np.concatenate([part.ramps for part in parts], axis=1)
        order = ramps[0].argsort(kind="stable")
        ramps, losses = (
            ramps.take(order, axis=1),
            np.concatenate([part.losses for part in parts])[order],
        )
        chains = np.concatenate([part.linked for part in parts])[order]
        nodes = np.split(
            count + order.argsort(), np.cumsum([len(part.losses) for part in parts])[:-1]
        )

    # One more start at a time puts that time in the cut, and not the one before. The count changes
    # by one at most, so half a unit on the price only breaks ties.
    supply = np.concatenate([sum(part.gains for part in parts), [0], -losses])
    if tariff is not None:
        costs = 2 * tariff.at(times[1:])
        supply[: count - 1] += costs
        supply[1:count] -= costs
    supply[0] += 2 * price + (row_prices is None)
    supply[count - 1] -= 2 * price + (row_prices is None)
    linked = np.concatenate([np.ones(count, np.bool_), chains])
    linked[at[1:-1] - 1] = linked[count - 1] = False

    # A rule that is just met forbids one more start in its interval, or one fewer.
    point, limit = np.nonzero(((held >= 0) & (held < count - 1)).T)
    ties = [
        (np.minimum(point, count - 1), held[limit, point]),
        (times.searchsorted(tight.opens) - 1, last_by(times, tight.closes)),
    ]
    for node, (*_, slips, bumps, dues) in zip(nodes, parts, strict=True):
        ties += (
            (slips[0], node[slips[1]]),
            (node[bumps[0]], node[bumps[1]]),
            (node[dues[0]], dues[1]),
        )
    ends = np.concatenate([tie[side] for side in (0, 1) for tie in ties]).reshape(2, -1)

    guess, limit_flows = np.zeros_like(held), window.limit_flows
    if limit_flows.flows.sum(dtype=np.float64) < 2**58:
        np.add.at(guess, (limit_flows.limits, last_by(times, limit_flows.times)), limit_flows.flows)
    flows = np.concatenate([guess[limit, point], np.zeros_like(tight.opens)])
    cut = kernels.min_cut(supply, times, linked, ends, ramps, flows, True)
    if cut is None and row_prices is not None:
        # A gap's row is the one at its end, so that prices fall only at candidates.
        spans, next_point = window.limits.spans[limit], np.append(points[1:], NEVER)
        last = np.minimum(next_point[point], times[held[limit, point] + 1] + spans) - 1
        deadline_rows = np.full_like(tight.opens, -1), tight.opens, tight.closes
        rows = np.concatenate([(limit, last + 1 - spans, last), deadline_rows], axis=1)
        row_prices.append(RowPrices(*np.vstack([rows, flows])[:, flows > 0]))
    flows = flows[: len(point)]
    used = np.flatnonzero((flows > 0) & (point < count))
    window.limit_flows = LimitFlows(times[point[used]], limit[used], flows[used])
    if cut is None:
        return None
    moved = np.bincount(at[1:-1], minlength=count) + increments(cut[:count].astype(np.int64))
    return times[1:].repeat(moved[1:])


def last_by(times: Ints, moments: Ints) -> Ints:
    return times.searchsorted(moments, "right") - 1


def seated(jobs: Jobs, edges: Ints) -> list[Queue]:
    queues, size = [], 0
    for part, weight in jobs.classes:
        if (size := size + len(part)) > _limits.MEMORY // _limits.NODE_BYTES:
            raise too_large(jobs)
        batch = np.arange(len(edges) - 2).repeat(part.sizes(edges[1:-1]))
        queues.append(Queue(part, 2 * weight, batch, part.release > edges[batch]))
    return queues


def part_of(queue: Queue, times: Ints, edges: Ints, with_deadlines: bool) -> Part:
    """A job gains each gap from `enter` to `leave` that is in the cut. If it slips it gives all of
    those back, and pays for each gap from `leave` to `end` that is not in the cut.
    """
    jobs, weight, batch, fresh = queue
    released, seats = times.searchsorted(jobs.release), jobs.capacity
    enter, leave, end = np.maximum(released, edges[batch]), edges[1:][batch], edges[2:][batch]
    waiting = np.bincount(enter, minlength=len(times)) - np.bincount(leave, minlength=len(times))

    pressed = batch == len(edges) - 3  # only a spare batch comes after the last
    if with_deadlines:
        pressed |= jobs.due < times[end]
        end[pressed] = last_by(times, jobs.due[pressed])
    dues = pressed.nonzero()[0], end[pressed]
    np.clip(released[seats:], leave[:-seats], end[:-seats], out=end[:-seats])
    bumping = (batch[:-seats] + 1 == batch[seats:]).nonzero()[0]
    return Part(
        gains=weight * waiting[:-1].cumsum() * np.diff(times),
        losses=weight * (times[leave] - times[enter]),
        ramps=np.array([leave, end, np.full_like(end, weight)]),
        linked=np.append(batch[1:] == batch[:-1], False),
        slips=(enter[fresh] - 1, fresh.nonzero()[0]),
        bumps=(bumping, bumping + seats),
        dues=dues,
    )


def candidate_times(
    window: Window, given: list[Ints], jobs: int, depth: int, kernels: Kernels
) -> tuple[Ints, Ints]:
    """Some best move starts batches only at these times. Also, what each limit ties them to.

    Moving a start earlier costs nothing until it meets another start, the release of a job that
    it or a need holds, a change of limit or price, or the end of a limit's span from another
    start or candidate.
    """
    freed = (window.earlier[:, None] + window.limits.spans).ravel()
    freed = freed[(freed > window.opens) & (freed < window.closes)]
    times = np.concatenate([*given, freed, window.later, window.limits.changes[1:-1]])
    times.sort(kind="stable")
    times = once_each(times)
    starts = np.concatenate([window.earlier, window.starts, window.later])
    room, most = 4 * len(times), _limits.MEMORY // _limits.NODE_BYTES - jobs
    while True:
        try:
            room = max(min(4 * room, most), 1)
            return kernels.candidates(times, window.closes, starts, *window.limits, depth, room)
        except Exhausted:
            if room >= most:
                raise too_large(window.jobs) from None


def too_large(jobs: Jobs) -> TooLargeError:
    return TooLargeError(
        f"An exact schedule for these {len(jobs):,} jobs needs a network of over "
        f"{_limits.MEMORY / 2**30:g} GiB. ",
        "Use fewer different weights, pass" if jobs.weight is not None else "Pass",
        " a coarser ",
        ArgumentRef("resolution"),
        ", or split the jobs.",
    )
