"""Another engine's answer, followed by the shop search where it leaves a gap or there is none."""

from fractions import Fraction

from flowbatch._engine.interface import Engine, Request
from flowbatch._engine.shop.engine import ShopEngine
from flowbatch._engine.trade_off import Point
from flowbatch._model.schedule import Schedule, tick_schedule, with_ticks
from flowbatch.errors import InputError, NotFoundError


class MendedEngine(Engine):
    """The shop search is used on a relative gap above `widest_gap`."""

    def __init__(self, first: Engine, widest_gap: Fraction) -> None:
        super().__init__(first.problem, first.runtime)
        self.first, self.widest_gap = first, widest_gap
        self.shop = ShopEngine(first.problem, first.runtime)

    def best(self, request: Request) -> Schedule:
        try:
            schedule = self.first.best(request)
        except NotFoundError:
            return self.shop.best(request)
        return self.mended(schedule, request)

    def mended(self, schedule: Schedule, request: Request) -> Schedule:
        """The better plan of the two, with the better bound."""
        cost, effort = self.problem.tariff or request.batch_cost, self.runtime.effort
        first = with_ticks(schedule, batch_cost=cost, drop_cost=request.drop_cost)
        ticks = tick_schedule(first)
        if ticks.relative_gap <= max(self.widest_gap, effort.tolerance or 0) or effort.is_overdue:
            return schedule
        try:
            second = self.shop.best(request, [first], ticks.lower_bound)
        except (NotFoundError, InputError):  # its horizon is too near, or its totals too large
            return schedule
        best = min(first, second, key=lambda one: tick_schedule(one).objective)
        bound = max(ticks.lower_bound, tick_schedule(second).lower_bound)
        gap = tick_schedule(best).objective - bound
        return with_ticks(best, gap=gap, least_batches=ticks.least_batches)

    def fewest(self, target: Fraction | None) -> Schedule:
        try:
            schedule = self.first.fewest(target)
        except NotFoundError:
            return self.shop.fewest(target)
        schedule = self.mended(schedule, Request(schedule.num_batches))
        is_met = (
            target is None
            or tick_schedule(schedule).objective <= target + self.problem.fixed_service
        )
        return schedule if is_met else self.shop.fewest(target)

    def curve(self, max_points: int | None) -> list[Point]:
        """Mending each point would take too long."""
        try:
            return self.first.curve(max_points)
        except NotFoundError:
            return self.shop.curve(max_points)
