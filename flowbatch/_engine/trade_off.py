"""The points of the trade-off between batches and waiting."""

from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowbatch._model.objective import Parts
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._support import maxima
from flowbatch._support.arrays import int_range
from flowbatch.errors import ArgumentRef, NotFoundError, TooLargeError


class Point(NamedTuple):
    """One point of the trade-off. Totals are weighted, and in seconds or plain numbers."""

    num_batches: int
    total_wait: Fraction
    total_flow_time: Fraction
    gap: Fraction = Fraction(0)
    batch_costs: Fraction = Fraction(0)  # as waiting
    parts: Parts | None = None  # in a shop, where more counts than those
    energy: Fraction | None = None
    total_lateness: Fraction | None = None  # with due dates

    @classmethod
    def of(cls, solution: Solution) -> "Point":
        waits = solution.weighted_wait, solution.weighted_flow_time
        point = cls(
            solution.num_batches, *waits, solution.gap or Fraction(0), solution.parts.batches
        )
        if solution.problem.shop is None:
            return point
        tardiness = None if solution.problem.due is None else solution.weighted(solution.tardiness)
        return point._replace(
            parts=solution.parts, energy=solution.energy, total_lateness=tardiness
        )

    def with_batch_costs(self, costs: Fraction) -> "Point":
        return self._replace(
            batch_costs=costs, parts=self.parts and self.parts._replace(batches=costs)
        )

    def parts_for(self, problem: TickProblem) -> Parts:
        waiting = self.total_flow_time if problem.counts_flow_time else self.total_wait
        return self.parts or Parts(waiting, self.batch_costs)

    def cost(self, problem: TickProblem) -> Fraction:
        return self.parts_for(problem).total


def budget_by_budget(
    best: Callable[[int | None], Solution],
    fewest: Solution,
    max_points: int | None,
    work_per_point: int,
) -> list[Point]:
    """Solve for each budget. One that does no better than a smaller one is left out."""
    last = max(best(None).num_batches, fewest.num_batches)
    budgets = int_range(fewest.num_batches, last + 1)
    if max_points is not None and len(budgets) > max_points:  # closer together where it is steep
        ranks = int_range(max_points)
        skipped = (len(budgets) - max_points) * (ranks / ranks[-1]) ** 2
        budgets = budgets[ranks + skipped.astype(np.int64)]
    most = max(maxima.FRONTIER_WORK // (work_per_point or 1), maxima.FRONTIER_POINTS)
    if len(budgets) > most:
        raise TooLargeError(
            f"For this problem each point is a solve, and {len(budgets):,} are too many. ",
            ("Give ", ArgumentRef("max_points", most), " or fewer."),
        )
    fewest.check_prices()
    kept = [fewest]
    for budget in budgets[1:].tolist():
        with suppress(NotFoundError):
            (found := best(budget)).check_prices()
            if found.cost < kept[-1].cost:
                kept = [one for one in kept if one.num_batches < found.num_batches] + [found]
    return [*map(Point.of, kept)]


def spread(points: list[Point], most: int) -> list[Point]:
    """Pick points evenly along the curve, counting change in batches and in flow time alike."""
    if len(points) <= most:
        return points
    last = points[-1].total_flow_time
    axes = np.array([(p.num_batches, last - p.total_flow_time) for p in points], np.float64).T
    axes = np.maximum.accumulate(axes, axis=1)  # a cheaper plan may wait longer
    along = sum((axis - axis[0]) / (axis[-1] - axis[0] or 1) for axis in axes)
    nearest = np.rint(np.interp(np.linspace(0, 2, most), along, int_range(len(points))))
    # Where the curve is steep, several targets share a point: move them along to the next ones.
    offsets = np.minimum(np.maximum.accumulate(nearest - int_range(most)), len(points) - most)
    return [points[int(offset) + rank] for rank, offset in enumerate(offsets)]
