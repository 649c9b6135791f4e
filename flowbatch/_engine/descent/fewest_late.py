"""A timetable with the fewest late jobs, and then the least wait.

A job is late if no run falls in its window, or if those that do are full. The descent finds the
fewest of the first kind exactly, and among such timetables the least wait. So its count is a lower
bound, and if it leaves none of the second kind, it is optimal. Otherwise a local search goes on,
which is not exact.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from flowbatch._engine.backend import load_kernels
from flowbatch._engine.descent.cycle import CycleRows
from flowbatch._engine.descent.slots import Slots
from flowbatch._engine.descent.tuning import TUNING
from flowbatch._engine.replay.play import AT_ONCE, Replay, wall_clock_runs
from flowbatch._engine.workers import WorkerPool
from flowbatch._support.arrays import int_range, repeated
from flowbatch._support.kernel import Ints


class BestPlaces(NamedTuple):
    places: Ints
    least_late: int | None = None  # a lower bound, if the fewest were sought
    is_optimal: bool = True


class LateAndWait(NamedTuple):
    late: int
    wait: int  # weighted, but for a constant


class LocalSearch:
    """Shifts runs to leave fewer jobs late. `scores` has every timetable tried so far."""

    def __init__(self, slots: Slots, rows: CycleRows, backend: str, workers: WorkerPool) -> None:
        self.slots, self.rows, self.workers = slots, rows, workers
        self.replay, self.grid = Replay(slots.problem, backend), int_range(len(slots.offsets))
        self.last_on_time = slots.problem.last_on_time
        self.scores: dict[tuple[int, ...], LateAndWait] = {}

    def score(self, places: Ints) -> LateAndWait:
        if (key := tuple(places.tolist())) not in self.scores:
            runs = partial(wall_clock_runs, self.slots.clock, self.slots.offsets[places])
            starts, sizes, _, _, jobs, _ = self.replay.play(AT_ONCE, runs)
            late = np.count_nonzero(repeated(starts, sizes) > self.last_on_time[jobs])
            if (weight := self.slots.problem.weight) is not None:
                sizes = np.add.reduceat(weight.values[jobs], sizes.cumsum() - sizes)
            wait = sum(map(int.__mul__, starts.tolist(), sizes.tolist()))
            self.scores[key] = LateAndWait(int(late), wait)
        return self.scores[key]

    def is_feasible(self, places: Ints) -> bool:
        held = self.rows.runs_within(places.searchsorted(self.grid, "right"), len(places))
        return bool(np.all(held <= self.rows.most))

    def improved(self, places: Ints, tries: int) -> Ints:
        """Shift runs by ever shorter distances, and repeat until no shift gains."""
        until, before = len(self.scores) + tries, None
        while before is not places:
            before, stride = places, max(len(self.grid) // (2 * len(places)), 1)
            while stride:
                for move in moves(len(places), stride):
                    if len(self.scores) >= until:
                        return places
                    while self.gains(other := np.sort((places + move) % len(self.grid)), places):
                        places = other
                self.workers.advance()
                stride //= 2
        return places

    def gains(self, places: Ints, before: Ints) -> bool:
        return self.is_feasible(places) and self.score(places) < self.score(before)


def moves(runs: int, stride: int) -> Iterator[Ints]:
    """Yield the shifts of a few runs in a row, or of all, by `stride` places either way."""
    for length in sorted({*range(1, min(TUNING.longest_shift, runs) + 1), runs}):
        for first in range(runs if length < runs else 1):
            move = np.roll(stride * (int_range(runs) < length), first)
            yield from (move, -move)


def with_fewest_late(
    slots: Slots, counts: Ints, runs: int, rows: CycleRows, backend: str, workers: WorkerPool
) -> BestPlaces:
    """Descend from feasible `counts`, and search on if full runs still leave jobs late."""
    kernels, search = load_kernels(backend), LocalSearch(slots, rows, backend, workers)
    places = slots.cycle(windows_first=True).best_places(counts, runs, rows, kernels, workers)
    windows, x = slots.windows(), places.searchsorted(search.grid, "right")
    least = int(windows.most[windows.runs_within(x, runs) == 0].sum())
    if search.score(places).late == least:
        return BestPlaces(places, least, is_optimal=True)
    least_wait = slots.cycle().best_places(x, runs, rows, kernels, workers)
    tries = min(TUNING.late_work // len(slots.problem), TUNING.most_late_tries)
    found = [search.improved(first, tries) for first in (places, least_wait)]
    best = min(found, key=search.score)
    # No timetable with so few late jobs waits less than the descent's.
    is_optimal = search.score(best) <= LateAndWait(least, search.score(places).wait)
    return BestPlaces(best, least, is_optimal)
