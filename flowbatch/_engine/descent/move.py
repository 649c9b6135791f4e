"""The best move from a schedule, as a minimum cut. docs/engines/descent.md derives the network.

In a move each batch may go back as far as the one before it, the first may leave, and a spare may
come in at the end. A time is in the cut if one more batch has started by then, and a job is in it
if the job slips to the next batch.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowbatch._engine.backend import Kernels
from flowbatch._engine.descent.candidates import Candidates, too_large
from flowbatch._engine.descent.deadline_rows import DeadlineRows
from flowbatch._model.jobs import Jobs, increments
from flowbatch._model.start_limits import StartLimits
from flowbatch._support import maxima
from flowbatch._support.arrays import repeated, tally
from flowbatch._support.kernel import Exhausted, Ints, Mask


class LimitFlows(NamedTuple):
    """The flow that a cut sent through the ties of limits. It is a first flow for the next cut."""

    times: Ints  # ascending
    limits: Ints
    flows: Ints

    def within(self, first: int, last: int) -> "LimitFlows":
        low, high = self.times.searchsorted([first, last + 1])
        return LimitFlows(self.times[low:high], self.limits[low:high], self.flows[low:high])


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


class LimitTies(NamedTuple):
    """The limits that are reached. Each ties a candidate to the time one span before it."""

    limits: Ints
    candidates: Ints
    heads: Ints


class Network(NamedTuple):
    """One cut's graph. Nodes begin with `times`, and ties with `limit_ties` and `tight_rows`."""

    candidates: Ints  # `times`, and then some past the window, for which the last time stands
    times: Ints
    starts: Ints  # as positions in `times`
    supply: Ints
    linked: Mask
    ties: Ints
    ramps: Ints
    limit_ties: LimitTies
    tight_rows: DeadlineRows


class Cut(NamedTuple):
    network: Network
    nodes: Mask | None  # None if no move gains
    flows: Ints  # on the ties of limits, and then of deadline rows


def best_move(window: Window, price: int, depth: int, kernels: Kernels) -> Ints | None:
    """The starts after the best move, or None if none lowers the cost or keeps it in fewer batches.

    That is exact for the deadline rows listed, unless `depth` stops candidates from being added.
    """
    return starts_after(
        min_cut(window, build_network(window, 2 * price + 1, depth, kernels), kernels)
    )


def build_network(window: Window, doubled_price: int, depth: int, kernels: Kernels) -> Network:
    """Build the graph for a move. An odd `doubled_price` breaks ties for fewer batches, and changes
    nothing else, since a move adds or removes one batch at most.
    """
    jobs, room = window.jobs, maxima.MEMORY // maxima.NODE_BYTES
    bounds = np.concatenate([[window.opens - 1], window.starts, [window.closes]])
    weight = jobs.release[:0] if jobs.weight is None else jobs.weight
    try:
        rows, arrivals = kernels.seat_layers(
            jobs.release, weight, window.starts, jobs.capacity, room
        )
    except Exhausted:
        raise too_large(jobs) from None

    tight = window.deadline_rows.barely_met_by(window.starts)
    given = [bounds, arrivals, tight.opens, *times_from_outside(window)]
    if jobs.is_metered:  # the deadlines that could stop a batch on its way to the next
        next_start = bounds[2:][rows[: len(jobs), 2]]
        given += [tight.closes[tight.closes < window.closes], jobs.due[jobs.due < next_start]]
    near = np.concatenate([window.earlier, window.starts, window.later])
    candidates, heads = Candidates(
        jobs, near, window.limits, window.opens, window.closes, depth, room - len(rows), kernels
    ).starting_from(given)

    times = candidates[: candidates.searchsorted(window.closes, "right")]
    costs = times[:0] if jobs.tariff is None else 2 * jobs.tariff.at(times)
    supply, linked, ties, ramps, limit_ties = kernels.move_network(
        jobs.release, jobs.due, rows, jobs.capacity, bounds, times, heads,
        np.array([tight.opens, tight.closes]), costs, doubled_price,
    )  # fmt: skip
    starts, of_limits = times.searchsorted(window.starts), LimitTies(*limit_ties)
    return Network(candidates, times, starts, supply, linked, ties, ramps, of_limits, tight)


def times_from_outside(window: Window) -> list[Ints]:
    """When the batches before a window stop holding a limit, and when those after it start."""
    freed = (window.earlier[:, None] + window.limits.spans).ravel()
    return [freed[(freed > window.opens) & (freed < window.closes)], window.later]


def min_cut(window: Window, network: Network, kernels: Kernels) -> Cut:
    """Cut, beginning from the window's flow through the limits, and keep the new flow there."""
    times, (limit, candidate, _), before = network.times, network.limit_ties, window.limit_flows
    guess = np.zeros((len(window.limits.spans), len(network.candidates)), np.int64)
    if before.flows.sum(dtype=np.float64) < 2**58:
        np.add.at(guess, (before.limits, last_by(times, before.times)), before.flows)
    flows = np.concatenate([guess[limit, candidate], np.zeros_like(network.tight_rows.opens)])
    nodes = kernels.min_cut(
        network.supply, times, network.linked, network.ties, network.ramps, flows, True
    )
    used = np.flatnonzero((flows[: len(limit)] > 0) & (candidate < len(times)))
    window.limit_flows = LimitFlows(times[candidate[used]], limit[used], flows[used])
    return Cut(network, nodes, flows)


def starts_after(cut: Cut) -> Ints | None:
    if cut.nodes is None:
        return None
    times = cut.network.times
    change = increments(cut.nodes[: len(times)].astype(np.int64))
    starts_at = tally(cut.network.starts, len(times)) + change
    return repeated(times[1:], starts_at[1:])


def last_by(times: Ints, moments: Ints) -> Ints:
    return times.searchsorted(moments, "right") - 1
