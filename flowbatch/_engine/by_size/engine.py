"""The label search as an engine."""

import math
from bisect import bisect_left
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np

from flowbatch._engine.by_size.search import LabelPath, LabelSearch, PassCosts
from flowbatch._engine.by_size.tuning import TUNING
from flowbatch._engine.conflict import no_schedule, over_budget
from flowbatch._engine.interface import Engine, Runtime
from flowbatch._engine.seating import as_solution, no_batches
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import jobs_of
from flowbatch._support import maxima
from flowbatch._support.arrays import int_range, repeated
from flowbatch._support.cached import cached
from flowbatch.errors import ArgumentRef, InfeasibleError, InputError, TooLargeError


class LabelEngine(Engine):
    """If the labels would not fit in memory, it hands a fixed number served to `if_too_large`."""

    work_per_job = 100

    def __init__(
        self, problem: TickProblem, runtime: Runtime, if_too_large: Engine | None = None
    ) -> None:
        super().__init__(problem, runtime)
        self.if_too_large = if_too_large

    @cached
    def search(self) -> LabelSearch:
        return LabelSearch(jobs_of(self.problem), self.runtime.kernels, self.runtime.workers)

    @property
    def work_per_point(self) -> int:
        return len(self.problem) * (jobs_of(self.problem).capacity + 1)

    def best(self, budget: int | None) -> Solution:
        return self.best_serving(budget, None)

    def best_serving(self, budget: int | None, serve: int | None) -> Solution:
        try:
            return self.by_labels(budget, serve)
        except (TooLargeError, InputError):
            if self.if_too_large is None or self.problem.objective.may_drop:
                raise
        return self.if_too_large.best_serving(budget, len(self.problem) if serve is None else serve)

    def by_labels(self, budget: int | None, serve: int | None) -> Solution:
        batch_cost, drop_cost = self.problem.objective.flat_cost, self.problem.objective.drop_cost
        num_jobs = len(self.problem)
        if not num_jobs or serve == 0:
            return no_batches(self.problem, "labels", self.runtime.backend)
        search = self.search
        drops: int | None = 0
        if serve is not None:
            drops, drop_cost = num_jobs - serve, None  # the same for every schedule
        elif drop_cost is not None:
            drops = None
        objective = self.in_whole_numbers(search, batch_cost, drop_cost or Fraction(0))
        binding = None if budget is None or budget >= num_jobs else budget
        if found := search.best(
            objective._replace(budget=binding, drops=drops), self.runtime.effort
        ):
            gap = found.gap * jobs_of(self.problem).unit / objective.scale
            return replace(self.solution(found.path), gap=gap)
        if (least := search.fewest_batches(drops)) is not None and budget is not None:
            raise over_budget(self.problem, budget, least)
        raise no_schedule(self.problem, self.runtime.backend, serve=serve)

    def in_whole_numbers(
        self, search: LabelSearch, batch_cost: Fraction, drop_cost: Fraction
    ) -> PassCosts:
        """Scale the costs so that the kernel can count them, and prices on top, as integers."""
        top, num_jobs, unit = search.top_flow, len(self.problem), jobs_of(self.problem).unit
        # A cost above all flow time, and all of the other cost, decides alone however large it is.
        per_batch = min(batch_cost / unit, Fraction(math.ceil(top + num_jobs * drop_cost / unit)))
        per_drop = min(drop_cost / unit, Fraction(math.ceil(top + num_jobs * per_batch)))
        scale = math.lcm(per_batch.denominator, per_drop.denominator)
        if (total := scale * math.ceil(top + num_jobs * (per_batch + per_drop))) > maxima.TOTAL:
            raise InputError(
                "Totals could overflow with these times and costs. Give smaller costs with fewer "
                "digits, or a coarser ",
                ArgumentRef("resolution"),
                ".",
            )
        scale *= min(TUNING.fine_prices, maxima.TOTAL // total)
        return PassCosts(scale, int(per_batch * scale), int(per_drop * scale))

    def fewest(self, target: Fraction | None) -> Solution:
        if not len(self.problem):
            return self.best(None)
        if target is None:
            return self.best(self.search.fewest_batches(0))
        least = self.search.batches_needed(target // jobs_of(self.problem).unit)
        if least is None:
            words = self.problem.base.words(target)
            raise InfeasibleError(f"No schedule has a total flow time within {words}. Allow more.")
        best = cache(self.best)

        def meets_target(budget: int) -> bool:
            try:
                return best(budget).flow_time <= target
            except InfeasibleError:  # the budget is too small for the deadlines
                return False

        # The bound is nearly always the answer, or next to it.
        stride = 1
        while not meets_target(least + stride - 1):
            least, stride = least + stride, 2 * stride
        return best(bisect_left(range(least + stride), True, least, key=meets_target))

    def solution(self, path: LabelPath) -> Solution:
        sent = path.sizes > 0
        served = np.flatnonzero(repeated(sent, np.maximum(path.sizes, 1)))
        batch = repeated(int_range(path.batches), path.sizes[sent])
        return as_solution(self.problem, path.starts, batch, "labels", self.runtime.backend, served)
