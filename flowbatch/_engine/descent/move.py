"""The best move from a schedule, as a minimum cut. docs/algorithms.md derives the network.

In a move each batch may go back as far as the one before it, the first may leave, and a spare may
come in at the end. A time is in the cut if one more batch has started by then, and a job is in it
if the job slips to the next batch.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from flowbatch import _limits
from flowbatch._arrays import int_range, repeated, tally
from flowbatch._engine.backend import Kernels
from flowbatch._engine.descent.candidates import Candidates, too_large
from flowbatch._engine.descent.deadline_rows import DeadlineRows
from flowbatch._kernel import Ints, Mask
from flowbatch._model.jobs import Jobs, increments
from flowbatch._model.start_limits import StartLimits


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


class Ties(NamedTuple):
    """Arcs of endless capacity: if a tail is in the cut, so is its head."""

    tails: Ints
    heads: Ints


class Layer(NamedTuple):
    """A layer of weight, as the window's batches seat its jobs in release order."""

    jobs: Jobs
    weight: Ints  # doubled, like every supply, so that half a unit can break ties
    batch: Ints
    is_new: Mask  # whether a job came after the batch before its own had left
    has_node: Mask | None  # None if all have


class LayerArcs(NamedTuple):
    """What a layer adds to the network. Its jobs are numbered from 0."""

    gains: Ints  # for each time
    losses: Ints  # for each job
    ramps: Ints
    linked: Mask
    slips: Ties  # time -> job: a job slips if its batch goes before it comes,
    bumps: Ties  # job -> job: or if one from the batch before takes its seat,
    dues: Ties  # job -> time: and it must still leave on time


class LimitTies(NamedTuple):
    """The limits that are reached. Each ties a candidate to the time one span before it."""

    limits: Ints
    candidates: Ints
    heads: Ints


class Network(NamedTuple):
    """The first nodes are `times`. The first ties are `limit_ties`, and then `tight_rows`."""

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
    """A move changes the number of batches by one at most, so an odd price only breaks ties."""
    bounds = np.concatenate([[window.opens - 1], window.starts, [window.closes]])
    layers = seated_layers(window.jobs, bounds)
    tight = window.deadline_rows.barely_met_by(window.starts)
    candidates, heads = candidate_times(window, bounds, tight, layers, depth, kernels)
    count = int(candidates.searchsorted(window.closes, "right"))
    times = candidates[:count]
    at = times.searchsorted(bounds)
    arcs = [layer_arcs(layer, times, at, with_deadlines=layer is layers[0]) for layer in layers]
    nodes, losses, ramps, linked_jobs = job_nodes(arcs, first=count)

    supply = np.concatenate([sum(layer.gains for layer in arcs), [0], -losses])
    add_batch_costs(supply, times, doubled_price, window.jobs)
    linked = np.concatenate([np.ones(count, np.bool_), linked_jobs])
    linked[at[1:-1] - 1] = linked[count - 1] = False

    # A rule that is just met forbids one more start in its interval, or one fewer.
    candidate, limit = np.nonzero(((heads >= 0) & (heads < count - 1)).T)
    limit_ties = LimitTies(limit, candidate, heads[limit, candidate])
    ties = [
        Ties(np.minimum(candidate, count - 1), limit_ties.heads),
        Ties(times.searchsorted(tight.opens) - 1, last_by(times, tight.closes)),
    ]
    for node, layer in zip(nodes, arcs, strict=True):
        ties += (
            Ties(layer.slips.tails, node[layer.slips.heads]),
            Ties(node[layer.bumps.tails], node[layer.bumps.heads]),
            Ties(node[layer.dues.tails], layer.dues.heads),
        )
    ends = np.concatenate([*(t.tails for t in ties), *(t.heads for t in ties)]).reshape(2, -1)
    return Network(candidates, times, at[1:-1], supply, linked, ends, ramps, limit_ties, tight)


def job_nodes(arcs: list[LayerArcs], first: int) -> tuple[list[Ints], Ints, Ints, Mask]:
    """Number all layers' jobs in order of their batches, as the kernel needs.

    Return the nodes of each layer, and the losses, ramps and links in that order.
    """
    if len(arcs) == 1:
        (only,) = arcs
        return [int_range(first, first + len(only.losses))], only.losses, only.ramps, only.linked
    ramps = np.concatenate([layer.ramps for layer in arcs], axis=1)
    order = ramps[0].argsort(kind="stable")
    nodes = np.split(first + order.argsort(), np.cumsum([len(layer.losses) for layer in arcs])[:-1])
    losses = np.concatenate([layer.losses for layer in arcs])[order]
    linked = np.concatenate([layer.linked for layer in arcs])[order]
    return nodes, losses, ramps.take(order, axis=1), linked


def add_batch_costs(supply: Ints, times: Ints, doubled_price: int, jobs: Jobs) -> None:
    """One more start at a time puts that time in the cut, and not the one before."""
    last = len(times) - 1
    if jobs.tariff is not None:
        costs = 2 * jobs.tariff.at(times[1:])
        supply[:last] += costs
        supply[1 : last + 1] -= costs
    supply[0] += doubled_price
    supply[last] -= doubled_price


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


def seated_layers(jobs: Jobs, bounds: Ints) -> list[Layer]:
    """`bounds` are the starts, between a time before the window and its end.

    Once a layer's batch would fit in with either neighbour, no job of it can lose its seat, and nor
    can any in the layers above. So its nodes stand for theirs too.
    """
    layers, size, is_open = [], 0, np.ones(len(bounds) - 2, np.bool_)
    for layer, below, own in jobs.layers():
        sizes = layer.sizes(bounds[1:-1])
        batch = repeated(int_range(len(sizes)), sizes)
        weight, has_node = np.ones_like(batch), None
        if layer.weight is None:
            is_open[:] = False
        else:
            too_many = np.convolve(sizes, [1, 1]) > jobs.capacity
            is_crowded, has_node = too_many[:-1] | too_many[1:], is_open[batch]
            weight = np.where(is_crowded[batch], own, layer.weight) - below
            is_open = is_open & is_crowded
        layers.append(Layer(layer, 2 * weight, batch, layer.release > bounds[batch], has_node))
        if (size := size + len(layer)) > _limits.MEMORY // _limits.NODE_BYTES:
            raise too_large(jobs)
        if not is_open.any():
            break
    return layers


def layer_arcs(layer: Layer, times: Ints, bounds: Ints, *, with_deadlines: bool) -> LayerArcs:
    """The supply and arcs of a layer's jobs. `bounds` are positions in `times`.

    A job gains each gap from `enter` to `leave` that is in the cut. If it slips it gives all of
    those back, and pays for each gap from `leave` to `end` that is not in the cut.
    """
    jobs, weight, batch, is_new, has_node = layer
    released, seats = times.searchsorted(jobs.release), jobs.capacity
    enter, leave, end = np.maximum(released, bounds[batch]), bounds[1:][batch], bounds[2:][batch]
    must_leave = batch == len(bounds) - 3  # only a spare batch comes after the last
    if with_deadlines:
        must_leave |= jobs.due < times[end]
        end[must_leave] = last_by(times, jobs.due[must_leave])
    due_by = end.copy()
    np.clip(released[seats:], leave[:-seats], end[:-seats], out=end[:-seats])
    is_bumping = np.append(batch[:-seats] + 1 == batch[seats:], np.zeros(seats, np.bool_))

    columns: tuple[Any, ...] = (
        weight,
        batch,
        is_new,
        enter,
        leave,
        end,
        must_leave,
        due_by,
        is_bumping,
    )
    if has_node is not None:
        weight, batch, is_new, enter, leave, end, must_leave, due_by, is_bumping = (
            column[has_node] for column in columns
        )
    waiting, bumping = np.zeros_like(times), is_bumping.nonzero()[0]
    np.add.at(waiting, enter, weight)
    np.subtract.at(waiting, leave, weight)
    return LayerArcs(
        gains=waiting[:-1].cumsum() * np.diff(times),
        losses=weight * (times[leave] - times[enter]),
        ramps=np.array([leave, end, weight]),
        linked=np.diff(batch, append=-1) == 0,
        slips=Ties(enter[is_new] - 1, is_new.nonzero()[0]),
        bumps=Ties(bumping, bumping + seats),
        dues=Ties(must_leave.nonzero()[0], due_by[must_leave]),
    )


def candidate_times(
    window: Window,
    bounds: Ints,
    tight: DeadlineRows,
    layers: list[Layer],
    depth: int,
    kernels: Kernels,
) -> tuple[Ints, Ints]:
    jobs, opens, closes = window.jobs, window.opens, window.closes
    freed = (window.earlier[:, None] + window.limits.spans).ravel()
    given = [bounds, tight.opens, *(layer.jobs.release[layer.is_new] for layer in layers)]
    given += [freed[(freed > opens) & (freed < closes)], window.later]
    if jobs.is_metered:  # the deadlines that could stop a batch on its way to the next
        given += [
            tight.closes[tight.closes < closes],
            jobs.due[jobs.due < bounds[2:][layers[0].batch]],
        ]
    starts = np.concatenate([window.earlier, window.starts, window.later])
    most = _limits.MEMORY // _limits.NODE_BYTES - sum(len(one.jobs) for one in layers)
    candidates = Candidates(jobs, starts, window.limits, opens, closes, depth, most, kernels)
    return candidates.starting_from(given)
