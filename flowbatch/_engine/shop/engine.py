"""The shop search as an engine."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from flowbatch._engine.conflict import (
    budget_missed,
    check_each_family,
    families_clash,
    over_budget,
    wait_missed,
)
from flowbatch._engine.interface import Engine, Runtime, SearchOptions
from flowbatch._engine.seating import no_batches
from flowbatch._engine.shop.failures import no_time_for, not_found, opens_too_late
from flowbatch._engine.shop.horizon import far_enough
from flowbatch._engine.shop.minimax import MinimaxSearch, as_tardiness, is_one_queue_at_once
from flowbatch._engine.shop.plans import as_solution, plan_of
from flowbatch._engine.shop.search import ShopSearch
from flowbatch._engine.shop.tuning import TUNING
from flowbatch._engine.shop.view.view import ShopView, shop_view
from flowbatch._engine.trade_off import Point, budget_by_budget
from flowbatch._model.objective import BATCHES, RUNNING, Objective
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import NEVER
from flowbatch.errors import FlowbatchError, InfeasibleError


class ShopEngine(Engine):
    work_per_job, thread_worth = 20_000, 200

    def __init__(
        self, problem: TickProblem, runtime: Runtime, share: Fraction = Fraction(1)
    ) -> None:
        """Each search makes this `share` of the usual effort."""
        super().__init__(problem.as_shop(), runtime)
        self.share = share

    def under(self, objective: Objective, share: Fraction) -> "ShopEngine":
        """An engine for another objective, whose plans the caller is not shown."""
        runtime = self.runtime._replace(
            search_options=SearchOptions(self.runtime.search_options.seed)
        )
        return ShopEngine(replace(self.problem, objective=objective), runtime, share)

    def view(self, problem: TickProblem, budget: int | None) -> ShopView:
        def needs_later_dates(view: ShopView) -> bool:
            return ShopSearch(
                view, self.runtime.for_side_search(), self.share
            ).could_gain_past_horizon()

        view_of = partial(shop_view, budget=budget, earlier=self.runtime.search_options.earlier)
        return far_enough(problem, view_of, self.runtime.kernels, needs_later_dates)

    def search(self, budget: int | None) -> ShopSearch:
        """A search for this budget that has yet to run."""
        return ShopSearch(self.view(self.problem, budget), self.runtime, self.share)

    def best(
        self, budget: int | None, given: Sequence[Solution] = (), bound: Fraction = Fraction(0)
    ) -> Solution:
        """Search from any `given` plans, with `bound` as a lower bound that is already known."""
        if not len(self.problem):
            return no_batches(self.problem, "shop", self.runtime.backend)
        minimize = self.problem.objective.minimize
        search: ShopSearch | MinimaxSearch
        if minimize and not is_one_queue_at_once(self.problem):
            view = self.view(as_tardiness(self.problem), budget)
            search = MinimaxSearch(view, self.runtime, self.share)
            first = search.first
        else:  # where any makespan is the running time
            posed = replace(self.problem, objective=RUNNING) if minimize else self.problem
            first = search = ShopSearch(self.view(posed, budget), self.runtime, self.share)
            search.given = [plan_of(search.view, one) for one in given]
            search.lower_bound = max(search.lower_bound, bound // search.unit)
        self.run(search)
        if search.cost == NEVER:
            raise self.why_none(first, budget)
        return self.solution(search)

    def run(self, search: ShopSearch | MinimaxSearch) -> None:
        if (watch := self.runtime.search_options.watch) is None:
            return search.run()
        search.should_stop = partial(watch.look, partial(self.solution, search))
        try:
            search.run()
        except KeyboardInterrupt:
            if search.cost < NEVER:
                watch.offer(self.solution(search))
            raise

    def solution(self, search: ShopSearch | MinimaxSearch) -> Solution:
        found = as_solution(search.view, search.plan, self.runtime.backend)
        if not self.problem.objective.minimize:
            return found.with_bound(search.exactly(search.lower_bound))
        gap = search.exactly(search.cost) - search.exactly(search.lower_bound)
        return replace(found, problem=self.problem, gap=gap)

    def why_none(self, search: ShopSearch, budget: int | None) -> FlowbatchError:
        problem, is_ruled_out = self.problem, search.lower_bound == NEVER
        if np.any(hopeless := search.simple.job_costs == NEVER):
            return no_time_for(problem, search, int(np.argmax(hopeless)))
        if not search.view.horizon.is_settled and search.simple.cost_past_horizon < NEVER:
            return opens_too_late(search.view)
        if budget is not None and budget < len(problem):
            fewest, least = self.fewest_found()
            if is_ruled_out:
                return over_budget(problem, budget, max(least, budget + 1), fewest.num_batches)
            return budget_missed(budget, fewest.num_batches, self.runtime.effort)
        if is_ruled_out and (rule := problem.planners_rule):
            return InfeasibleError(f"No schedule keeps {rule} and the other rules. Relax some.")
        if problem.min_duration is None:
            check_each_family(replace(problem, shop=None), self.runtime.backend)
        if is_ruled_out:
            return families_clash(problem, int_range(len(problem)))
        return not_found(search)

    def fewest(self, target: Fraction | None) -> Solution:
        if not len(self.problem):
            return self.best(None)
        fewest, least = self.fewest_found()
        best = self.best(fewest.num_batches, [fewest])
        if target is not None and best.avoidable_cost > target:
            best, least = self.fewest_within(target, best, least)
        return replace(best, least_batches=None if best.num_batches <= least else least)

    def fewest_found(self) -> tuple[Solution, int]:
        """Search with a cost on batches alone. Return the plan, and a bound on their number."""
        solution = self.under(BATCHES, TUNING.count_share).best(None)
        return solution, math.ceil(solution.bound)

    def fewest_within(self, target: Fraction, few: Solution, least: int) -> tuple[Solution, int]:
        """Try budgets between one that misses the target and one that meets it."""
        met = self.best(None)
        if met.avoidable_cost > target:
            raise wait_missed(self.problem, target, met.avoidable_bound, met.avoidable_cost)
        quick, failed = self.under(self.problem.objective, TUNING.count_share), few.num_batches
        if few.avoidable_bound > target:
            least = max(least, failed + 1)
        for _ in range(TUNING.count_tries):
            if met.num_batches - failed <= 1:
                break
            budget = (failed + met.num_batches) // 2
            found = quick.best(budget, [met, few])
            if found.avoidable_cost <= target:
                met = found
            else:
                failed = budget
            if found.avoidable_bound > target:
                least = budget + 1
        return met, least

    def curve(self, max_points: int | None) -> list[Point]:
        fewest, _ = self.fewest_found()
        found = [self.best(fewest.num_batches, [fewest])]

        def best(budget: int | None) -> Solution:
            found.append(self.best(budget, found[-2:] if budget else ()))
            return found[-1]

        return budget_by_budget(best, found[0], max_points, self.work_per_job * len(self.problem))
