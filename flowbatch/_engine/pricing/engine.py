"""The price search as an engine, for one queue or for several that share a budget."""

from collections.abc import Callable, Sequence
from fractions import Fraction

from flowbatch._engine.interface import Engine, Runtime
from flowbatch._engine.passes import Passes
from flowbatch._engine.pricing.corners import PricedProblem
from flowbatch._engine.pricing.curve import least_waits
from flowbatch._engine.pricing.early import EarlyStop
from flowbatch._engine.pricing.goals import fewest_within, least_wait
from flowbatch._engine.seating import seat, with_rounding
from flowbatch._engine.trade_off import Point, spread
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import jobs_of, looking_past
from flowbatch._support.cached import cached


class PricedEngine(Engine):
    work_per_job = 1

    def __init__(self, problem: TickProblem, runtime: Runtime, passes: Passes) -> None:
        super().__init__(problem, runtime)
        self.passes = passes

    @cached
    def priced(self) -> PricedProblem:
        return PricedProblem([self.problem], self.runtime, self.passes)

    def best(self, budget: int | None) -> Solution:
        jobs, cost = jobs_of(self.problem), self.problem.objective.flat_cost
        price = cost and min(cost // jobs.cost_unit, jobs.top_price)
        starts = self.passes.at_once(jobs, budget, int(price), self.runtime)
        if starts is not None and looking_past(self.problem, starts * jobs.step) is self.problem:
            self.runtime.workers.advance()
            return with_exact_tariff(seat(self.problem, starts, "priced", self.runtime.backend))

        def solve(priced: PricedProblem) -> list[Solution]:
            if self.runtime.effort.may_stop_early and len(self.problem):
                return [EarlyStop(priced, budget).solve()]
            return least_wait(priced, budget)

        return looking_far_enough(self.priced, solve)[0]

    def fewest(self, target: Fraction | None) -> Solution:
        return looking_far_enough(self.priced, lambda priced: [fewest_within(priced, target)])[0]

    def curve(self, max_points: int | None) -> list[Point]:
        """Take the curve from corners. Under a tariff those mix waits with costs, so solve for
        each.
        """
        problem, unit = self.problem, self.priced.unit
        if problem.tariff is not None:
            return super().curve(max_points)
        service = problem.total_weight * problem.duration * problem.base.unit
        points = [
            Point(count, wait * unit, wait * unit + service)
            for count, wait in sorted(least_waits(self.priced, max_points).items())
        ]
        points = spread(points, max_points or len(points))
        if problem.weight is not None and problem.has_deadlines:  # seating them may leave a gap
            return [Point.of(self.best(one.num_batches)) for one in points]
        return points


def best_for_queues(
    queues: Sequence[TickProblem], budget: int | None, runtime: Runtime, passes: Passes
) -> list[Solution]:
    return looking_far_enough(
        PricedProblem(queues, runtime, passes, name_queues=True),
        lambda priced: least_wait(priced, budget),
    )


def looking_far_enough(
    priced: PricedProblem, solve: Callable[[PricedProblem], list[Solution]]
) -> list[Solution]:
    """Solve, looking further ahead for as long as a tariff draws batches to the edge."""
    while True:
        solutions = solve(priced)
        further = [looking_past(one.problem, one.starts) for one in solutions]
        if further == [*priced.problems]:
            return [*map(with_exact_tariff, solutions)]
        priced = PricedProblem(
            further, priced.runtime, priced.passes, name_queues=priced.name_queues
        )


def with_exact_tariff(solution: Solution) -> Solution:
    """Widen the gap by any rounding of the tariff in the search."""
    jobs = jobs_of(solution.problem)
    if jobs.tariff is None:
        return solution
    counted = int(jobs.tariff.at(solution.starts // jobs.step).sum()) * jobs.cost_unit
    return with_rounding(solution, counted)
