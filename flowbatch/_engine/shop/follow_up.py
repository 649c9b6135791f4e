"""Another engine's answer, followed by the shop search where it leaves a gap or there is none."""

from dataclasses import replace
from fractions import Fraction

from flowbatch._engine.interface import Engine, Runtime
from flowbatch._engine.shop.engine import ShopEngine
from flowbatch._engine.trade_off import Point
from flowbatch._model.solution import Solution
from flowbatch.errors import InputError, NotFoundError


class WithShopSearch(Engine):
    """Runs `first`, and then the shop search if the relative gap is above `widest_gap`."""

    def __init__(self, first: Engine, runtime: Runtime, widest_gap: Fraction) -> None:
        super().__init__(first.problem, runtime)
        self.first, self.widest_gap = first, widest_gap
        self.shop = ShopEngine(first.problem, runtime)

    def best(self, budget: int | None) -> Solution:
        try:
            first = self.first.best(budget)
        except NotFoundError:
            return self.shop.best(budget)
        return self.improved(first, budget)

    def improved(self, first: Solution, budget: int | None) -> Solution:
        """The better plan of the two, with the better bound."""
        effort = self.runtime.effort
        if first.relative_gap <= max(self.widest_gap, effort.tolerance or 0) or effort.is_overdue:
            return first
        try:
            second = self.shop.best(budget, [first], first.bound)
        except (NotFoundError, InputError):  # its horizon is too near, or its totals too large
            return first
        best = min(first, second, key=lambda one: one.cost)
        best = best.with_bound(max(first.bound, second.bound))
        return replace(best, least_batches=first.least_batches)

    def fewest(self, target: Fraction | None) -> Solution:
        try:
            first = self.first.fewest(target)
        except NotFoundError:
            return self.shop.fewest(target)
        best = self.improved(first, first.num_batches)
        return best if target is None or best.avoidable_cost <= target else self.shop.fewest(target)

    def curve(self, max_points: int | None) -> list[Point]:
        """Use the first engine alone if it can, as a second search for each point is too slow."""
        try:
            return self.first.curve(max_points)
        except NotFoundError:
            return self.shop.curve(max_points)
