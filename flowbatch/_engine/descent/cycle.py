"""The best runs for a period that repeats, by the descent of `move.py` with its times in a ring.

The log is laid over *slots*, which are the places on the grid, period after period. x[g] counts
the runs up to place g, and goes up by the number of runs in each period.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowbatch._engine.backend import Kernels
from flowbatch._engine.descent.ring_network import RingNetwork, distinct_pairs
from flowbatch._engine.descent.tuning import TUNING
from flowbatch._engine.workers import WorkerPool
from flowbatch._model.jobs import Jobs, increments
from flowbatch._support.arrays import int_range, repeated, tally
from flowbatch._support.kernel import Ints, Mask


class CycleRows(NamedTuple):
    """x[last] - x[first] + laps x runs <= most. A row that asks for runs has its ends swapped."""

    first: Ints
    last: Ints
    laps: Ints
    most: Ints

    @classmethod
    def between(cls, first: Ints, last: Ints, most: Ints, places: int) -> "CycleRows":
        """Rows that allow `most` runs after slot `first` up to `last`. Equal rows are merged."""
        ends, which = on_the_ring(first, last, places)
        tightest = np.full(len(ends[0]), most.max(initial=0))
        np.minimum.at(tightest, which, most)
        return cls(*ends, tightest)

    @classmethod
    def joined(cls, groups: Iterable["CycleRows"]) -> "CycleRows":
        return cls(*np.concatenate([np.empty((4, 0), np.int64), *groups], axis=1))

    def only(self, kept: Ints) -> "CycleRows":
        """Restate the rows for a grid that has only the `kept` places."""
        first, last = (kept.searchsorted(ends, "right") - 1 for ends in (self.first, self.last))
        laps = self.laps + last // len(kept) - first // len(kept)
        return CycleRows(first % len(kept), last % len(kept), laps, self.most)

    def room(self, runs: int) -> Ints:
        return self.most - self.laps * runs

    def runs_within(self, x: Ints, runs: int) -> Ints:
        return np.asarray(x[self.last] - x[self.first] + self.laps * runs)


def on_the_ring(first: Ints, last: Ints, places: int) -> tuple[tuple[Ints, Ints, Ints], Ints]:
    """Turn intervals of slots into distinct (first place, last place, laps), with the index of
    each.
    """
    shapes, which = distinct_pairs(first % places, last - first)
    first, last = first[shapes], last[shapes]
    return (first % places, last % places, last // places - first // places), which


def feasible_counts(target: Ints, runs: int, rows: CycleRows) -> Ints | None:
    """The greatest counts under `target` that obey the rows, or None if no counts do.

    This is Bellman-Ford. Shortest paths leave some count as it was, unless a cycle is negative.
    """
    x, room = target, rows.room(runs)
    while np.any(x == target):
        lower = x.copy()
        np.minimum.at(lower, rows.last, x[rows.first] + room)
        lower = np.minimum(np.minimum.accumulate(lower[::-1])[::-1], lower.min() + runs)
        if np.array_equal(lower, x):
            return x
        x = lower
    return None


def places_of(x: Ints, runs: int) -> Ints:
    return repeated(int_range(len(x)), np.diff(x, prepend=x[-1] - runs))


class Cycle:
    """The descent for a timetable. `jobs` are released at slots, whose times are `times`. The first
    period has no releases.

    Each of the `windows` costs its `most` if it holds no run. That is convex in a difference of two
    counts, so the descent stays exact.
    """

    def __init__(
        self, jobs: Jobs, times: Ints, places: int, windows: CycleRows | None = None
    ) -> None:
        self.windows = CycleRows.joined([]) if windows is None else windows
        self.jobs, self.places, self.gaps = jobs, places, np.diff(times, append=times[-1])
        # The network has one gap for each place. A slot's own is a multiple of it, as at a weekend.
        self.times, unit = times, np.maximum(np.gcd.reduce(self.gaps.reshape(-1, places)), 1)
        self.ring = np.cumsum([0, 1, *unit])
        self.multiple = (self.gaps.reshape(-1, places) // unit).ravel()
        # So a ramp is cut into pieces, each within one period and with one such multiple.
        begins_piece = np.append(True, self.multiple[1:] != self.multiple[:-1])
        begins_piece[::places] = True
        self.piece, self.pieces = (
            begins_piece.cumsum() - 1,
            np.append(np.flatnonzero(begins_piece), len(times)),
        )

    def starts(self, places: Ints) -> Ints:
        return (int_range(0, len(self.times), self.places)[:, None] + places).ravel()

    def cost(self, places: Ints) -> int:
        """The weighted wait, but for a constant."""
        starts = self.starts(places)
        return sum(
            (weight - below) * int(layer.sizes(starts) @ self.times[starts])
            for layer, below, weight in self.jobs.layers()
        )

    def equal_loads(self, runs: int) -> Ints:
        arrived = tally(self.jobs.release % self.places, self.places).cumsum()
        return np.asarray(arrived * runs // arrived[-1])

    def best_places(
        self, x: Ints, runs: int, rows: CycleRows, kernels: Kernels, workers: WorkerPool
    ) -> Ints:
        """Descend from feasible counts. Cuts over a few places are cheap, so they do most of it."""
        stride = max(self.places // (TUNING.coarse_places * runs), 1)
        places, grid = places_of(x, runs), int_range(self.places)
        for near in (0, stride) if stride > 1 else ():
            around = (places[:, None] + int_range(-near, near + 1)) % self.places
            kept = np.union1d(around, places if near else grid[::stride])
            x = places.searchsorted(kept, "right")
            places = kept[self.only(kept).descend(x, runs, rows.only(kept), kernels, workers)]
        return self.descend(places.searchsorted(grid, "right"), runs, rows, kernels, workers)

    def only(self, kept: Ints) -> "Cycle":
        slots = self.starts(kept)
        jobs = replace(self.jobs, release=slots.searchsorted(self.jobs.release))
        return Cycle(jobs, self.times[slots], len(kept), self.windows.only(kept))

    def descend(
        self, x: Ints, runs: int, rows: CycleRows, kernels: Kernels, workers: WorkerPool
    ) -> Ints:
        while (move := self.best_move(x, runs, rows, kernels)) is not None:
            x = x + move
            workers.advance()
        return places_of(x, runs)

    def best_move(self, x: Ints, runs: int, rows: CycleRows, kernels: Kernels) -> Ints | None:
        """Return what the best move adds to each count, or None if no move gains."""
        places = places_of(x, runs)
        network = RingNetwork(self.places)
        tight = rows.runs_within(x, runs) == rows.most
        network.tie(rows.last[tight], rows.first[tight])
        if places[0] > 0:  # no run at the first place, so the link goes on round the ring
            network.tie(np.array([self.places - 1]), np.array([0]))
        for layer, below, weight in self.jobs.layers():
            self.add_layer(network, layer, weight - below, self.starts(places))
        self.add_windows(network, self.windows.runs_within(x, runs))
        return network.min_cut(self.ring, linked=increments(x)[1:] == 0, kernels=kernels)

    def add_windows(self, network: RingNetwork, held: Ints) -> None:
        """A window gains a run if just its last place is in the cut, and loses one if just its
        first is.
        """
        first, last, _, cost = self.windows
        network.supply(first[held <= 1], -cost[held <= 1])
        network.supply(last[held == 0], cost[held == 0])
        both = network.add_nodes(int(np.sum(held == 1)))
        network.supply(both, cost[held == 1])
        network.tie(both, first[held == 1])
        network.tie(both, last[held == 1])

    def add_layer(self, network: RingNetwork, jobs: Jobs, weight: int, starts: Ints) -> None:
        """Add one layer's supply and ramps, as `move_network` does, but summed by place."""
        seats, slots = jobs.capacity, len(self.times)
        batch = repeated(int_range(len(starts)), jobs.sizes(starts))
        before, leave, end = starts[batch - 1], starts[batch], starts[batch + 1]
        enter = np.maximum(jobs.release, before)
        np.clip(jobs.release[seats:], leave[:-seats], end[:-seats], out=end[:-seats])
        slip = self.slip_nodes(network, jobs, batch, is_new=jobs.release > before)

        waiting = (tally(enter, slots) - tally(leave, slots)).cumsum()
        gains = (waiting * self.gaps).reshape(-1, self.places).sum(axis=0)
        network.supply(int_range(self.places), weight * gains)
        network.supply(slip, weight * (self.times[enter] - self.times[leave]))
        network.ramps.append(self.in_pieces(slip, leave, end, weight))

    def slip_nodes(self, network: RingNetwork, jobs: Jobs, batch: Ints, is_new: Mask) -> Ints:
        """For each job, the node that is in the cut if it slips to the next batch.

        A job slips if its batch goes before it comes, which the node of the place before its
        release says. It also slips if the job a full load ahead slips and takes its seat. A job
        with one of these causes uses that cause's node. Jobs with both get a new node, tied to
        each, and share it if their causes are the same.
        """
        seats, node = jobs.capacity, (jobs.release - 1) % self.places
        can_be_bumped = np.append(np.zeros(seats, np.bool_), batch[:-seats] + 1 == batch[seats:])
        # A job that was left behind slips just if the last new job in its seat does.
        new_jobs = np.pad(int_range(len(jobs)) * is_new, (0, -len(jobs) % seats))
        follows = np.maximum.accumulate(new_jobs.reshape(-1, seats)).ravel()[: len(jobs)]

        needs_node = is_new & can_be_bumped
        remaining = np.flatnonzero(needs_node)
        while len(remaining):
            ahead = follows[remaining - seats]
            ready = ~needs_node[ahead]
            now, remaining = remaining[ready], remaining[~ready]
            early, bumped = node[now], node[ahead[ready]]
            pairs, pair_of = distinct_pairs(early, bumped)
            added = network.add_nodes(len(pairs))
            network.tie(early[pairs], added)
            network.tie(bumped[pairs], added)
            node[now], needs_node[now] = added[pair_of], False
        return node[follows]

    def in_pieces(self, tail: Ints, first: Ints, end: Ints, weight: int) -> Ints:
        """Turn ramps between slots into ramps between places: tail, first, end and weight."""
        count = (self.piece[end - 1] + 1 - self.piece[first]) * (first < end)
        ramp = repeated(int_range(len(first)), count)
        piece = (self.piece[first] - count.cumsum() + count)[ramp] + int_range(len(ramp))
        low = np.maximum(first[ramp], self.pieces[piece])
        high = np.minimum(end[ramp], self.pieces[piece + 1])
        place, multiple = low % self.places, self.multiple[low]
        pieces = np.array([tail[ramp], place, place + high - low, weight * multiple])
        return pieces if multiple.all() else pieces.compress(multiple > 0, axis=1)
