"""What `solve`, `fewest_batches` and `frontier` do for durations by size, and for dropping."""

import math
from fractions import Fraction

import numpy as np

from flowbatch import _limits
from flowbatch._engine.backend import load_kernels
from flowbatch._engine.conflict import no_schedule, over_budget
from flowbatch._engine.labels.one_machine import Goal, LabelPath, LabelSearch, Line
from flowbatch._engine.workers import WorkerPool
from flowbatch._model.model import Model
from flowbatch._model.schedule import Schedule, make_schedule
from flowbatch.errors import ArgumentRef, InputError

FINE_PRICES = 16  # parts of a tick: whole ticks would blunt the bound where times are coarse


class Labelled:
    def __init__(self, model: Model, backend: str, workers: WorkerPool) -> None:
        self.model, self.backend = model, backend
        self.search = (
            LabelSearch(Line(*model.line), load_kernels(backend), workers) if len(model) else None
        )

    def solve(
        self,
        budget: int | None,
        batch_cost: Fraction = Fraction(0),
        serve: int | None = None,
        drop_cost: Fraction | None = None,
    ) -> Schedule:
        model, search = self.model, self.search
        drops = len(model) - serve if serve is not None else 0 if drop_cost is None else None
        if search is None or serve == 0:
            return self.schedule(
                LabelPath(np.zeros(len(model), np.int64), np.arange(0), 0, 0, len(model))
            )
        goal = self.goal(search, budget, batch_cost, drops, drop_cost)
        if (path := search.best(goal)) is not None:
            return self.schedule(path)
        if (least := search.fewest_batches(drops)) is not None and budget is not None:
            raise over_budget(budget, least)
        lead = (
            f"No budget serves {serve} of the {len(model)} jobs on time. One conflict"
            if drops
            else ""
        )
        raise no_schedule(model, self.backend, np.arange(len(model)), lead=lead)

    def goal(
        self,
        search: LabelSearch,
        budget: int | None,
        batch_cost: Fraction,
        drops: int | None,
        drop_cost: Fraction | None,
    ) -> Goal:
        top, n = search.line.top_flow, len(self.model)
        costs = [batch_cost / self.model.unit, (drop_cost or 0) * (drops is None) / self.model.unit]
        # A cost above all flow time, and all of the other cost, decides alone however large it is.
        for at in (0, 1):
            costs[at] = min(costs[at], Fraction(math.ceil(top + n * costs[1 - at])))
        scale = math.lcm(*(cost.denominator for cost in costs))
        if (total := scale * math.ceil(top + n * sum(costs))) > _limits.TOTAL:
            raise InputError(
                "Totals could overflow with these times and costs. Give smaller costs with fewer "
                "digits, or a coarser ",
                ArgumentRef("resolution"),
                ".",
            )
        scale *= min(FINE_PRICES, _limits.TOTAL // total)
        budget = None if budget is None or budget >= n else budget
        return Goal(scale, int(costs[0] * scale), int(costs[1] * scale), budget, drops)

    def fewest(self) -> Schedule:
        return self.solve(self.search.fewest_batches(0) if self.search else None)

    def schedule(self, path: LabelPath) -> Schedule:
        steps, sent = np.maximum(path.sizes, 1), path.sizes > 0
        numbers = self.model.given(np.flatnonzero(sent.repeat(steps)))
        order = np.argsort(numbers)
        batch = np.arange(path.batches).repeat(path.sizes[sent])[order]
        starts = path.starts * self.model.step
        return make_schedule(
            self.model.ticks, starts, batch, "labels", self.backend, numbers[order]
        )
