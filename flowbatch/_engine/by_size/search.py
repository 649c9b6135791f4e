"""Durations by size, and dropping, on one machine: prices first, and then exact counts.

The least cost is not convex in the counts of batches and drops, so prices may miss the counts
asked for. They still give a lower bound. A pass that tells counts apart, and keeps every label
within a slack of the best, finds all schedules within that slack of the bound.
"""

from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

import numpy as np

from flowbatch._engine.backend import Kernels
from flowbatch._engine.by_size.tuning import TUNING
from flowbatch._engine.effort import Effort
from flowbatch._engine.workers import WorkerPool
from flowbatch._model.jobs import Jobs
from flowbatch._support import maxima
from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import NEVER, Exhausted, Ints, OutOfTime, until_deadline
from flowbatch.errors import ArgumentRef, TooLargeError


class LabelPath(NamedTuple):
    """A schedule as a sequence of decisions: the size of the next batch, or 0 to drop a job."""

    sizes: Ints
    starts: Ints
    flow: int
    batches: int
    drops: int

    def counts(self, n: int) -> Ints:
        """Return the batches sent and the jobs dropped, after each number of jobs."""
        done = np.maximum(self.sizes, 1).cumsum().searchsorted(int_range(n + 1), "right")
        totals = np.cumsum([self.sizes > 0, self.sizes == 0], axis=1)
        return np.pad(totals, ((0, 0), (1, 0)))[:, done]


class PassCosts(NamedTuple):
    """What a pass minimises: scale x flow time + the prices. `drops` is None if any will do."""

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


class PathWithGap(NamedTuple):
    path: LabelPath
    gap: int


class Counts(NamedTuple):
    """Which counts a pass tells apart. The others are left to their prices."""

    batches: bool = False
    drops: bool = False


NO_COUNTS = Counts()


class Relaxation(NamedTuple):
    """An objective with prices in place of its counts, and the lower bound that this gives."""

    priced: PassCosts
    bound: int
    likely_counts: Ints  # the batches and the drops after each number of jobs


class LabelSearch:
    """Passes for one problem. The schedules that they find help to price the next objective."""

    def __init__(self, jobs: Jobs, kernels: Kernels, workers: WorkerPool) -> None:
        self.jobs, self.kernels, self.workers, self.n = jobs, kernels, workers, len(jobs)
        self.deadline, self.durations = jobs.finish_by, jobs.durations
        self.known: list[LabelPath] = []
        self.prices = np.zeros(2)  # on a batch and on a drop
        if jobs.sizes_in_time > maxima.LABEL_STEPS // 10:
            raise self.too_large()

    @property
    def top_flow(self) -> int:
        """No schedule without needless idling has more flow time."""
        per_job = int((-(-self.durations[1:] // int_range(1, len(self.durations)))).max())
        return self.n * (int(self.jobs.release[-1]) + self.n * per_job + 1)

    def too_large(self) -> TooLargeError:
        return TooLargeError(
            f"An exact schedule for {self.n:,} jobs, with durations by size or with dropping, "
            "needs more work than the limits allow. Give a smaller ",
            ArgumentRef("capacity"),
            ", use costs rather than counts, or split the problem.",
        )

    def one_pass(
        self,
        objective: PassCosts,
        slack: int = 0,
        counted: Counts = NO_COUNTS,
        reward: int = 0,
        band: Ints | None = None,
    ) -> LabelPath | None:
        """Keep the labels within `slack` of the best, with counts near `band` if there is one.
        `reward` comes off each batch at the end.
        """
        limits = np.zeros((4, self.n + 1), np.int64)
        least, most = limits[::2], limits[1::2]  # batches, and then drops
        most[0], most[1] = self.n, self.n * (objective.drops != 0)
        if counted.batches and objective.budget is not None:
            most[0] = min(objective.budget, self.n)
        if counted.drops and objective.drops is not None:
            least[1], most[1] = objective.drops - int_range(self.n, -1, -1), objective.drops
        if band is not None:
            for at in np.flatnonzero(counted):
                least[at] = np.maximum(least[at], band[at] - TUNING.band)
                most[at] = np.minimum(most[at], band[at] + TUNING.band)
        try:
            sizes = self.kernels.label_pass(
                self.jobs.release, self.jobs.latest, self.deadline, self.durations,
                objective.scale, objective.per_batch, objective.per_drop,
                slack, limits, counted.batches, counted.drops, reward,
                maxima.MEMORY // maxima.WIDE_LABEL_BYTES, maxima.LABEL_STEPS,
            )  # fmt: skip
        except Exhausted:
            raise self.too_large() from None
        self.workers.advance()
        return None if sizes is None else self.path(sizes)

    def path(self, sizes: Ints) -> LabelPath:
        release, sent = self.jobs.release, sizes > 0
        passed, spans = np.maximum(sizes, 1).cumsum(), self.durations[sizes[sent]]
        before = spans.cumsum() - spans
        starts = np.maximum.accumulate(release[passed[sent] - 1] - before) + before
        flow = int(sizes[sent] @ (starts + spans)) - int(
            release.sum() - release[passed[~sent] - 1].sum()
        )
        return LabelPath(sizes, starts, flow, len(starts), len(sizes) - len(starts))

    def fewest_batches(self, drops: int | None) -> int | None:
        """The fewest that serve all but `drops` jobs, or None if the deadlines cannot be met."""
        if drops is None or self.jobs.latest[0] == self.deadline[0] == NEVER:
            return 0 if drops is None else -(-(self.n - drops) // self.jobs.capacity)
        path = self.one_pass(
            PassCosts(0, 1, 0, None, drops), self.n if drops else 0, Counts(drops=drops > 0)
        )
        return path and path.batches

    def batches_needed(self, flow: int) -> int | None:
        """A lower bound on the batches that serve all jobs within this flow time; None if none do.

        It is where the hull of flow time against batches, which prices find, comes down to that.
        """
        many = self.one_pass(PassCosts())
        if many is None or many.flow > flow:
            return None
        price = max(many.flow // many.batches // 2, 1)
        while (few := self.priced_path(price)).flow <= flow:
            if price > self.top_flow or 4 * price * self.n > maxima.TOTAL:
                return few.batches if price > self.top_flow else 1
            many, price = few, 4 * price
        while True:
            price = (few.flow - many.flow) // (many.batches - few.batches)
            middle = self.priced_path(price)
            if not few.batches < middle.batches < many.batches:
                self.prices = np.array([TUNING.fine_prices * price, 0.0])
                return middle.batches - (flow - middle.flow) // price if price else few.batches + 1
            few, many = (few, middle) if middle.flow <= flow else (middle, many)

    def priced_path(self, per_batch: int) -> LabelPath:
        path = self.one_pass(PassCosts(per_batch=per_batch))
        assert path is not None
        self.known.append(path)
        return path

    def best(self, objective: PassCosts, effort: Effort) -> PathWithGap | None:
        """The least cost and, among equals, the fewest batches; None if nothing meets the goal."""
        counted = Counts(objective.budget is not None, bool(objective.drops))
        if not any(counted):
            return (path := self.one_pass(objective)) and PathWithGap(path, 0)
        least = self.fewest_batches(objective.drops)
        if least is None or (objective.budget is not None and least > objective.budget):
            return None

        priced, bound, likely = self.best_prices(objective, np.array(counted))
        reward, found = (
            priced.per_batch - objective.per_batch,
            [c for c in self.known if objective.allows(c)],
        )
        # Costs are whole multiples of this, and a price on batches rules out fewer at the bound.
        cost_step = int(
            np.gcd.reduce(
                [
                    objective.scale,
                    objective.per_batch,
                    objective.per_drop * (objective.drops is None),
                ]
            )
        )
        slack = (objective.per_drop * (objective.drops or 0) - bound) % cost_step

        def is_proven(path: LabelPath | None) -> bool:
            return (
                path is not None
                and objective.cost(path) <= bound + slack < bound + reward
                and path.batches == objective.budget
            )

        near = next(filter(is_proven, found), None) or self.one_pass(
            priced, slack, counted, reward, likely
        )
        if near and is_proven(near):
            return PathWithGap(near, 0)
        least_cost = max(bound + slack, 0)
        while True:
            found += filter(None, [near])
            if in_hand := min(found, key=objective.cost, default=None):
                cost = objective.cost(in_hand)
                if effort.tolerance and effort.is_enough(Fraction(cost), Fraction(least_cost)):
                    return PathWithGap(in_hand, cost - least_cost)
                slack = min(slack, cost - bound)  # which is sure to be enough
            try:
                with until_deadline(effort.deadline if in_hand else None):
                    near = self.one_pass(priced, slack, counted, reward)
            except OutOfTime:
                assert in_hand is not None
                return PathWithGap(in_hand, objective.cost(in_hand) - least_cost)
            if near and objective.cost(near) <= bound + slack:
                return PathWithGap(near, 0)
            least_cost = max(least_cost, bound + slack)
            slack = min(
                max(
                    TUNING.slack_growth * slack,
                    cost_step,
                    (abs(reward) + abs(priced.per_drop)) // 4096,
                ),
                NEVER,
            )

    def best_prices(self, objective: PassCosts, counted: np.ndarray) -> Relaxation:
        """Raise the bound by cutting planes, within a box around the best prices that may grow."""
        target = np.array([objective.budget or 0, objective.drops or 0]).clip(0, self.n)
        release, batches = self.jobs.release, max(objective.budget or self.n, 1)
        cycle = int(release[-1] - release[0]) / batches + int(self.durations[1]) + 1
        guess, most = objective.scale * cycle, maxima.TOTAL // self.n
        if not self.prices.any():
            self.prices = counted * guess * np.array([self.n / batches / 2, 1.0])
        box = (self.prices + guess / 64) * counted / 2
        best, best_bound, prices, tried = objective, -2 * NEVER, self.prices, set()
        for _ in range(TUNING.price_passes):
            per_batch, per_drop = np.rint(prices).clip([0, -most], most).astype(np.int64).tolist()
            if (per_batch, per_drop) in tried:
                break
            tried.add((per_batch, per_drop))
            priced = objective._replace(
                per_batch=objective.per_batch + per_batch, per_drop=objective.per_drop + per_drop
            )
            path = self.one_pass(priced)
            assert path is not None
            self.known.append(path)
            bound = priced.cost(path) - per_batch * int(target[0]) - per_drop * int(target[1])
            if bound > best_bound:
                best, best_bound = priced, bound
                self.prices = np.array([per_batch, per_drop], np.float64)

            # Each known schedule is a plane above the bound. Go to the highest point under all.
            slopes = (np.array([(one.batches, one.drops) for one in self.known]) - target) * counted
            heights = np.array([float(best.cost(one) - best_bound) for one in self.known])
            low = np.maximum(-box, [-self.prices[0], -np.inf])
            step, gain = peak(heights - self.prices @ target, slopes, low, box)
            if gain < 1:
                break
            box = np.where(np.abs(step) >= box, np.minimum(3 * box, most), box)
            prices = self.prices + step
        return Relaxation(best, best_bound, self.likely_counts(best, target, counted))

    def likely_counts(self, priced: PassCosts, target: Ints, counted: np.ndarray) -> Ints:
        """The counts along the best schedule known, bent so that they end at the target."""

        def rank(path: LabelPath) -> tuple[int, int]:
            return priced.cost(path), np.abs(((path.batches, path.drops) - target) * counted).sum()

        counts = min(self.known, key=rank).counts(self.n)
        missing = (target - counts[:, -1])[:, None] * np.linspace(0, 1, self.n + 1)
        return np.asarray(counts + missing.astype(np.int64))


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
