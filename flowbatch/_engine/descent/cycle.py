"""The best runs for a period that repeats, by the descent of `move.py` with its times in a ring.

The log is laid over *slots*, which are the places on the grid, period after period. x[g] counts
the runs up to place g, and goes up by the number of runs in each period.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowbatch._engine.backend import Kernels
from flowbatch._engine.workers import WorkerPool
from flowbatch._kernel import Ints, Mask
from flowbatch._model.jobs import Jobs, increments

COARSE_PLACES = 12  # for each run, on the first grid


class CycleRows(NamedTuple):
    """x[last] - x[first] + laps x runs <= most. A row for a need has its ends swapped."""

    first: Ints
    last: Ints
    laps: Ints
    most: Ints

    @classmethod
    def between(cls, first: Ints, last: Ints, most: Ints, places: int) -> "CycleRows":
        """At most so many runs after each first slot, up to the last. Rows alike are merged."""
        shapes, which = distinct_pairs(first % places, last - first)
        tightest = np.full(len(shapes), most.max(initial=0))
        np.minimum.at(tightest, which, most)
        first, last = first[shapes], last[shapes]
        return cls(first % places, last % places, last // places - first // places, tightest)

    def only(self, kept: Ints) -> "CycleRows":
        """The same rows, if runs may go only at these places."""
        first, last = (kept.searchsorted(ends, "right") - 1 for ends in (self.first, self.last))
        laps = self.laps + last // len(kept) - first // len(kept)
        return CycleRows(first % len(kept), last % len(kept), laps, self.most)

    def room(self, runs: int) -> Ints:
        return self.most - self.laps * runs


def distinct_pairs(one: Ints, other: Ints) -> tuple[Ints, Ints]:
    """The position of each different pair, and which of those every pair is."""
    other = other - other.min(initial=0)
    keys = one * (other.max(initial=0) + 1) + other
    if (size := int(keys.max(initial=0)) + 1) > 4 * len(keys):
        return np.unique(keys, return_index=True, return_inverse=True)[1:]
    table = np.full(size, -1)
    table[keys] = np.arange(len(keys))
    return table[table >= 0], (np.cumsum(table >= 0) - 1)[keys]


def obeying(target: Ints, runs: int, rows: CycleRows) -> Ints | None:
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
    return np.arange(len(x)).repeat(np.diff(x, prepend=x[-1] - runs))


class Cycle:
    """`jobs` are released at slots, none in the first period. `times` are the slots' own."""

    def __init__(self, jobs: Jobs, times: Ints, places: int) -> None:
        self.jobs, self.places, self.gaps = jobs, places, np.diff(times, append=times[-1])
        # The network has one gap for each place. A slot's own is a multiple of it, as at a weekend.
        self.times, unit = times, np.maximum(np.gcd.reduce(self.gaps.reshape(-1, places)), 1)
        self.ring, self.stretch = (
            np.cumsum([0, 1, *unit]),
            (self.gaps.reshape(-1, places) // unit).ravel(),
        )
        # So a ramp is cut into pieces, each within one period and with one such multiple.
        fresh = np.append(True, self.stretch[1:] != self.stretch[:-1])
        fresh[::places] = True
        self.piece, self.pieces = fresh.cumsum() - 1, np.append(np.flatnonzero(fresh), len(times))

    def starts(self, places: Ints) -> Ints:
        return (np.arange(0, len(self.times), self.places)[:, None] + places).ravel()

    def cost(self, places: Ints) -> int:
        """The weighted wait, but for a constant."""
        starts = self.starts(places)
        return sum(
            extra * int(part.sizes(starts) @ self.times[starts])
            for part, extra in self.jobs.classes
        )

    def equal_loads(self, runs: int) -> Ints:
        arrived = np.bincount(self.jobs.release % self.places, minlength=self.places).cumsum()
        return np.asarray(arrived * runs // arrived[-1])

    def best_places(
        self, x: Ints, runs: int, rows: CycleRows, kernels: Kernels, workers: WorkerPool
    ) -> Ints:
        """Descend from feasible counts. Cuts over a few places are cheap, so they do most of it."""
        stride, places, grid = (
            max(self.places // (COARSE_PLACES * runs), 1),
            places_of(x, runs),
            np.arange(self.places),
        )
        for near in (0, stride) if stride > 1 else ():
            around = (places[:, None] + np.arange(-near, near + 1)) % self.places
            kept = np.union1d(around, places if near else grid[::stride])
            x = places.searchsorted(kept, "right")
            places = kept[self.only(kept).descend(x, runs, rows.only(kept), kernels, workers)]
        return self.descend(places.searchsorted(grid, "right"), runs, rows, kernels, workers)

    def only(self, kept: Ints) -> "Cycle":
        slots = self.starts(kept)
        jobs = replace(self.jobs, release=slots.searchsorted(self.jobs.release))
        return Cycle(jobs, self.times[slots], len(kept))

    def descend(
        self, x: Ints, runs: int, rows: CycleRows, kernels: Kernels, workers: WorkerPool
    ) -> Ints:
        while (move := self.best_move(x, runs, rows, kernels)) is not None:
            x = x + move
            workers.step()
        return places_of(x, runs)

    def best_move(self, x: Ints, runs: int, rows: CycleRows, kernels: Kernels) -> Ints | None:
        G, places = self.places, places_of(x, runs)
        starts, size = self.starts(places), G + 1  # the last time only closes the last gap
        tight = x[rows.last] - x[rows.first] == rows.room(runs)
        ties = [
            np.array([rows.last[tight], rows.first[tight]]),
            np.array([[G - 1], [0]])[:, : int(places[0] > 0)],
        ]
        nodes, amounts, ramps = [], [], []
        for part, weight in self.jobs.classes:
            r, seats = part.release, part.capacity
            batch = np.arange(len(starts)).repeat(part.sizes(starts))
            enter, leave, end = np.maximum(r, starts[batch - 1]), starts[batch], starts[batch + 1]
            np.clip(r[seats:], leave[:-seats], end[:-seats], out=end[:-seats])
            slip, causes = self.slips(part, batch, r > starts[batch - 1], size)
            ties += [np.array([cause, size + np.arange(len(cause))]) for cause in causes]
            size += causes.shape[1]

            waiting = np.bincount(enter, minlength=len(self.times)) - np.bincount(
                leave, minlength=len(self.times)
            )
            nodes += [np.arange(G), slip]
            amounts += [
                weight * (waiting.cumsum() * self.gaps).reshape(-1, G).sum(axis=0),
                weight * (self.times[enter] - self.times[leave]),
            ]
            ramps.append(self.in_pieces(slip, leave, end, weight))

        # Ramps alike add up. A node has room for one, so the others get new nodes, tied to it.
        tail, first, end, weights = np.concatenate(ramps, axis=1)
        kept, which = distinct_pairs(distinct_pairs(first, end)[1], tail)
        node = tail[kept]
        others = np.delete(
            np.arange(len(kept)), distinct_pairs(node, 0 * node)[0][np.unique(node) > G]
        )
        node[others] = size + np.arange(len(others))
        ties.append(np.array([tail[kept[others]], node[others]]))
        size += len(others)
        merged = np.ones((3, size - G - 1), np.int64)
        merged[:, node - G - 1] = first[kept], end[kept], 0 * node
        np.add.at(merged[2], node[which] - G - 1, weights)

        supply, linked = np.zeros(size, np.int64), np.zeros(size, np.bool_)
        np.add.at(supply, np.concatenate(nodes), np.concatenate(amounts))
        linked[: G - 1] = increments(x)[1:] == 0
        # The kernel's ramps cannot begin at its first time, so every node moves up by one.
        merged[:2] += 1
        cut = kernels.min_cut(
            np.append(0, supply), self.ring, np.append(False, linked),
            np.ascontiguousarray(np.concatenate(ties, axis=1) + 1), merged, x[:0], False,
        )  # fmt: skip
        return None if cut is None else cut[1 : G + 1].astype(np.int64)

    def slips(self, jobs: Jobs, batch: Ints, fresh: Mask, size: int) -> tuple[Ints, Ints]:
        """The node that says if each job slips, and the two causes of each new node from `size`.

        A job slips if its batch goes before it comes, or if one from the batch before takes its
        seat. With one cause it is that node, and jobs with the same two share a node.
        """
        seats, slip = jobs.capacity, (jobs.release - 1) % self.places
        bumped = np.append(np.zeros(seats, np.bool_), batch[:-seats] + 1 == batch[seats:])
        own = np.pad(np.arange(len(jobs)) * fresh, (0, -len(jobs) % seats)).reshape(-1, seats)
        source = np.maximum.accumulate(own).ravel()[: len(jobs)]  # the last fresh job in its seat
        pending, causes = fresh & bumped, [np.empty((2, 0), np.int64)]
        waiting = np.flatnonzero(pending)
        while len(waiting):
            ready = ~pending[source[waiting - seats]]
            now, waiting = waiting[ready], waiting[~ready]
            pairs = np.array([slip[now], slip[source[now - seats]]])
            kept, which = distinct_pairs(*pairs)
            slip[now], pending[now] = size + which, False
            causes.append(pairs[:, kept])
            size += len(kept)
        return slip[source], np.concatenate(causes, axis=1)

    def in_pieces(self, tail: Ints, first: Ints, end: Ints, weight: int) -> Ints:
        """Ramps between slots as ramps between places: tail, first, end and weight."""
        count = (self.piece[end - 1] + 1 - self.piece[first]) * (first < end)
        ramp = np.arange(len(first)).repeat(count)
        piece = (self.piece[first] - count.cumsum() + count)[ramp] + np.arange(len(ramp))
        low, high = (
            np.maximum(first[ramp], self.pieces[piece]),
            np.minimum(end[ramp], self.pieces[piece + 1]),
        )
        place, stretch = low % self.places, self.stretch[low]
        pieces = np.array([tail[ramp], place, place + high - low, weight * stretch])
        return pieces if stretch.all() else pieces.compress(stretch > 0, axis=1)
