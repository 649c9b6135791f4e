"""Durations by size, and dropping, on one machine: prices first, and then exact counts.

The least cost is not convex in the counts of batches and drops, so prices may miss the counts
asked for. They still give a lower bound. A pass that tells counts apart, and keeps every label
within a slack of the best, finds all schedules within that slack of the bound.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from flowbatch import _limits
from flowbatch._engine.backend import Kernels
from flowbatch._engine.workers import WorkerPool
from flowbatch._kernel import NEVER, Exhausted, Ints
from flowbatch.errors import ArgumentRef, TooLargeError

PRICE_PASSES = 60  # this affects only how good the bound is
BAND = 4  # how far the counts may stray from their likely course, in the first tries


class Line(NamedTuple):
    """Jobs in release order, whose latest starts and finishes ascend too."""

    release: Ints
    latest: Ints
    finish: Ints
    takes: Ints  # by size

    @property
    def work(self) -> int:
        """About how many batches a pass tries from each label."""
        in_time = self.release.searchsorted(self.latest, "right") - np.arange(len(self.release))
        return int(in_time.clip(0, len(self.takes)).sum())

    @property
    def top_flow(self) -> int:
        """No schedule without needless idling has more flow time."""
        longest = int((-(-self.takes[1:] // np.arange(1, len(self.takes)))).max())
        return len(self.release) * (int(self.release[-1]) + len(self.release) * longest + 1)


class LabelPath(NamedTuple):
    """A schedule, as the size of each step, in which 0 drops a job."""

    sizes: Ints
    starts: Ints
    flow: int
    batches: int
    drops: int

    def counts(self, n: int) -> Ints:
        """The batches and the drops so far, after each number of jobs."""
        done = np.maximum(self.sizes, 1).cumsum().searchsorted(np.arange(n + 1), "right")
        totals = np.cumsum([self.sizes > 0, self.sizes == 0], axis=1)
        return np.pad(totals, ((0, 0), (1, 0)))[:, done]


class Goal(NamedTuple):
    """Minimise scale x flow time + the prices. `drops` is exact, or None for any number."""

    scale: int = 1
    per_batch: int = 0
    per_drop: int = 0
    budget: int | None = None
    drops: int | None = 0

    def cost(self, path: LabelPath) -> int:
        return self.scale * path.flow + self.per_batch * path.batches + self.per_drop * path.drops

    def allows(self, path: LabelPath) -> bool:
        return self.drops in (None, path.drops) and (
            self.budget is None or path.batches <= self.budget
        )


class LabelSearch:
    """It keeps the schedules that prices have given, since they help with the next goal."""

    def __init__(self, line: Line, kernels: Kernels, workers: WorkerPool) -> None:
        self.line, self.kernels, self.workers, self.n = line, kernels, workers, len(line.release)
        self.known: list[LabelPath] = []
        self.prices = np.zeros(2)
        if line.work > _limits.LABEL_STEPS // 10:
            raise self.too_large()

    def too_large(self) -> TooLargeError:
        return TooLargeError(
            f"An exact schedule for {self.n:,} jobs, with durations by size or with dropping, "
            "needs more work than the limits allow. Give a smaller ",
            ArgumentRef("capacity"),
            ", use costs rather than counts, or split the problem.",
        )

    def sweep(
        self,
        goal: Goal,
        slack: int = 0,
        counted: tuple[bool, bool] = (False, False),
        reward: int = 0,
        band: Ints | None = None,
    ) -> LabelPath | None:
        """One pass. Counts that it does not tell apart are left to their prices."""
        limits = np.zeros((4, self.n + 1), np.int64)
        limits[1], limits[3] = self.n, self.n * (goal.drops != 0)
        if counted[0] and goal.budget is not None:
            limits[1] = min(goal.budget, self.n)
        if counted[1] and goal.drops is not None:
            limits[2], limits[3] = goal.drops - np.arange(self.n, -1, -1), goal.drops
        for at in np.flatnonzero(counted) if band is not None else ():
            assert band is not None
            limits[2 * at] = np.maximum(limits[2 * at], band[at] - BAND)
            limits[2 * at + 1] = np.minimum(limits[2 * at + 1], band[at] + BAND)
        room = (_limits.MEMORY // _limits.WIDE_LABEL_BYTES, _limits.LABEL_STEPS)
        try:
            sizes = self.kernels.label_pass(
                *self.line, *goal[:3], slack, limits, *counted, reward, *room
            )
        except Exhausted:
            raise self.too_large() from None
        self.workers.step()
        return None if sizes is None else self.path(sizes)

    def path(self, sizes: Ints) -> LabelPath:
        release, sent = self.line.release, sizes > 0
        passed, spans = np.maximum(sizes, 1).cumsum(), self.line.takes[sizes[sent]]
        before = spans.cumsum() - spans
        starts = np.maximum.accumulate(release[passed[sent] - 1] - before) + before
        flow = int(sizes[sent] @ (starts + spans)) - int(
            release.sum() - release[passed[~sent] - 1].sum()
        )
        return LabelPath(sizes, starts, flow, len(starts), len(sizes) - len(starts))

    def fewest_drops(self) -> int:
        path = self.sweep(Goal(scale=0, per_drop=1, drops=None))
        assert path is not None
        return path.drops

    def fewest_batches(self, drops: int | None) -> int | None:
        """With exactly so many drops; None if the deadlines cannot be met."""
        if drops is None or self.line.latest[0] == self.line.finish[0] == NEVER:
            return 0 if drops is None else -(-(self.n - drops) // (len(self.line.takes) - 1))
        path = self.sweep(Goal(0, 1, 0, None, drops), self.n if drops else 0, (False, drops > 0))
        return path and path.batches

    def best(self, goal: Goal) -> LabelPath | None:
        """The least cost and, among equals, the fewest batches; None if nothing meets the goal."""
        counted = (goal.budget is not None, bool(goal.drops))
        if not any(counted):
            return self.sweep(goal)
        least = self.fewest_batches(goal.drops)
        if least is None or (goal.budget is not None and least > goal.budget):
            return None

        priced, bound, likely = self.best_prices(goal, np.array(counted))
        reward, found = priced.per_batch - goal.per_batch, [c for c in self.known if goal.allows(c)]
        # Costs are whole multiples of this, and a price on batches rules out fewer at the bound.
        grain = int(
            np.gcd.reduce([goal.scale, goal.per_batch, goal.per_drop * (goal.drops is None)])
        )
        slack = (goal.per_drop * (goal.drops or 0) - bound) % grain

        def is_proven(path: LabelPath | None) -> bool:
            return (
                path is not None
                and goal.cost(path) <= bound + slack < bound + reward
                and path.batches == goal.budget
            )

        near = next(filter(is_proven, found), None) or self.sweep(
            priced, slack, counted, reward, likely
        )
        if is_proven(near):
            return near
        while True:
            found += filter(None, [near])
            # A schedule in hand says how much slack is sure to be enough.
            slack = min([slack, *(goal.cost(path) - bound for path in found)])
            near = self.sweep(priced, slack, counted, reward)
            if near and goal.cost(near) <= bound + slack:
                return near
            slack = min(max(4 * slack, grain, (abs(reward) + abs(priced.per_drop)) // 4096), NEVER)

    def best_prices(self, goal: Goal, counted: np.ndarray) -> tuple[Goal, int, Ints]:
        """Raise the bound by cutting planes, in a box that grows. Return the best priced goal, its
        bound, and the course that the counts are likely to take.
        """
        target = np.array([goal.budget or 0, goal.drops or 0]).clip(0, self.n)
        release, seats = self.line.release, max(goal.budget or self.n, 1)
        guess = goal.scale * (int(release[-1] - release[0]) / seats + int(self.line.takes[1]) + 1)
        if not self.prices.any():
            self.prices = counted * guess * np.array([self.n / seats / 2, 1.0])
        reach, most = (self.prices + guess / 64) * counted / 2, _limits.TOTAL // self.n
        best, prices, tried = None, self.prices, set()
        for _ in range(PRICE_PASSES):
            extra = np.rint(prices).clip([0, -most], most).astype(np.int64)
            if (key := tuple(extra.tolist())) in tried:
                break
            tried.add(key)
            priced = goal._replace(
                per_batch=goal.per_batch + key[0], per_drop=goal.per_drop + key[1]
            )
            path = self.sweep(priced)
            assert path is not None
            self.known.append(path)
            bound = priced.cost(path) - key[0] * int(target[0]) - key[1] * int(target[1])
            if best is None or bound > best[1]:
                best, self.prices = (priced, bound), extra.astype(np.float64)
            slopes = (np.array([(c.batches, c.drops) for c in self.known]) - target) * counted
            # Each plane's height above the best bound, at the best prices.
            heights = np.array([float(best[0].cost(c) - best[1]) for c in self.known])
            heights -= self.prices @ target
            low = np.maximum(-reach, [-self.prices[0], -np.inf])
            step, gain = peak(heights, slopes, low, reach)
            if gain < 1:
                break
            reach = np.where(np.abs(step) >= reach, np.minimum(3 * reach, most), reach)
            prices = self.prices + step
        assert best is not None
        closest = min(
            (c for c in self.known),
            key=lambda c: (best[0].cost(c), np.abs((c[3:] - target) * counted).sum()),
        )
        counts = closest.counts(self.n)
        likely = counts + (
            (target - counts[:, -1])[:, None] * np.linspace(0, 1, self.n + 1)
        ).astype(np.int64)
        return *best, likely


def peak(
    heights: np.ndarray, slopes: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, float]:
    """The highest point under some planes within a box. Rounding only makes for worse prices.

    It tries every corner of a few planes, and adds the plane that most undercuts the best.
    """
    walls = np.array([[1.0, 0, 0], [0, 1, 0]] * 2)
    active = np.argsort(heights, kind="stable")[:4].tolist()
    while True:
        rows = np.vstack([np.column_stack([-slopes[active], np.ones(len(active))]), walls])
        values = np.concatenate([heights[active], low, high])
        triples = np.array([*combinations(range(len(rows)), 3)])
        triples = triples[np.abs(np.linalg.det(rows[triples])) > 0.5]
        points = np.linalg.solve(rows[triples], values[triples][..., None])[:, :2, 0].clip(
            low, high
        )
        under = (heights[active] + points @ slopes[active].T).min(axis=1)
        point = points[np.argmax(under - 1e-9 * np.abs(points).sum(axis=1))]
        above = heights + slopes @ point
        if (lowest := int(np.argmin(above))) in active:
            return point, float(above[lowest])
        active.append(lowest)
