"""Schedules by the labels of `one_machine.py`: for durations by size, and for dropping."""

import math
from fractions import Fraction

import numpy as np

from flowbatch import _limits
from flowbatch._engine.backend import load_kernels
from flowbatch._engine.conflict import no_schedule, over_budget
from flowbatch._engine.effort import Effort
from flowbatch._engine.labels.one_machine import FINE_PRICES, LabelPath, LabelSearch, Objective
from flowbatch._engine.seating import as_schedule
from flowbatch._engine.workers import WorkerPool
from flowbatch._model.schedule import Schedule, with_ticks
from flowbatch._model.ticks import TickProblem
from flowbatch.errors import ArgumentRef, InputError


class LabelSolver:
    """Answers any number of goals for one problem."""

    def __init__(
        self, problem: TickProblem, backend: str, workers: WorkerPool, effort: Effort | None = None
    ) -> None:
        self.problem, self.backend, self.effort = problem, backend, effort or Effort()
        self.search = None
        if len(problem):
            self.search = LabelSearch(problem.jobs, load_kernels(backend), workers)

    def solve(
        self,
        budget: int | None,
        batch_cost: Fraction = Fraction(0),
        serve: int | None = None,
        drop_cost: Fraction | None = None,
    ) -> Schedule:
        num_jobs, search = len(self.problem), self.search
        if search is None or serve == 0:
            return self.schedule(
                LabelPath(np.zeros(num_jobs, np.int64), np.arange(0), 0, 0, num_jobs)
            )
        drops: int | None = 0
        if serve is not None:
            drops, drop_cost = num_jobs - serve, None  # the same for every schedule
        elif drop_cost is not None:
            drops = None
        objective = self.in_whole_numbers(search, batch_cost, drop_cost or Fraction(0))
        binding = None if budget is None or budget >= num_jobs else budget
        if found := search.best(objective._replace(budget=binding, drops=drops), self.effort):
            gap = found.gap * self.problem.jobs.unit / objective.scale
            return with_ticks(self.schedule(found.path), gap=gap)
        if (least := search.fewest_batches(drops)) is not None and budget is not None:
            raise over_budget(budget, least)
        raise no_schedule(self.problem, self.backend, serve=serve)

    def in_whole_numbers(
        self, search: LabelSearch, batch_cost: Fraction, drop_cost: Fraction
    ) -> Objective:
        top, num_jobs, unit = search.top_flow, len(self.problem), self.problem.jobs.unit
        # A cost above all flow time, and all of the other cost, decides alone however large it is.
        per_batch = min(batch_cost / unit, Fraction(math.ceil(top + num_jobs * drop_cost / unit)))
        per_drop = min(drop_cost / unit, Fraction(math.ceil(top + num_jobs * per_batch)))
        scale = math.lcm(per_batch.denominator, per_drop.denominator)
        if (total := scale * math.ceil(top + num_jobs * (per_batch + per_drop))) > _limits.TOTAL:
            raise InputError(
                "Totals could overflow with these times and costs. Give smaller costs with fewer "
                "digits, or a coarser ",
                ArgumentRef("resolution"),
                ".",
            )
        scale *= min(FINE_PRICES, _limits.TOTAL // total)
        return Objective(scale, int(per_batch * scale), int(per_drop * scale))

    def fewest(self) -> Schedule:
        return self.solve(self.search.fewest_batches(0) if self.search else None)

    def schedule(self, path: LabelPath) -> Schedule:
        sent = path.sizes > 0
        served = np.flatnonzero(sent.repeat(np.maximum(path.sizes, 1)))
        batch = np.arange(path.batches).repeat(path.sizes[sent])
        return as_schedule(self.problem, path.starts, batch, "labels", self.backend, served)
