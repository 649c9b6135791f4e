"""A certificate for families and sizes, from the prices of the guided search."""

from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from flowbatch._engine.backend import Kernels
from flowbatch._engine.effort import Effort
from flowbatch._engine.labels.guided import GuidedSearch
from flowbatch._engine.labels.layout import Costs, lay_out
from flowbatch._engine.workers import WorkerPool
from flowbatch._kernel import NEVER
from flowbatch._model.schedule import quality
from flowbatch._model.tick_schedule import Goal, TickSchedule
from flowbatch._proof.bound import lower_bound
from flowbatch._proof.certificate import Certificate, Row
from flowbatch._time.steps import StepFunction


def rates_for(goal: Goal, kernels: Kernels, workers: WorkerPool) -> Certificate:
    problem, budget = goal.problem.with_tariff(goal.batch_cost), goal.max_batches
    flat = goal.batch_cost if isinstance(goal.batch_cost, Fraction) else None
    proof = Certificate(budget, flat, problem.jobs.unit, Fraction(1), 0, 0, (), rates=())
    if not len(problem):
        return proof
    layout = lay_out(problem, Costs(flat or Fraction(0)))
    limit = NEVER if budget is None or budget >= len(problem) else budget
    search = GuidedSearch(layout, limit, Effort(), kernels, workers)
    _, (edges, rates, per_batch), share = search.best_prices(thorough=True)
    rows = []
    for name, own in zip(layout.limit_names, rates, strict=True):
        changes, values = StepFunction(edges[:-1], own).merged()
        priced = np.flatnonzero(values)
        columns = changes[priced], changes[priced + 1] - 1, values[priced]
        rows += [Row(name, *row) for row in np.transpose(columns).tolist()]
    return replace(
        proof,
        unit=8 * layout.unit,
        budget_price=per_batch,
        horizon=0 if layout.horizon == NEVER else layout.horizon,
        rates=tuple(rows),
        share=share,
    )


def with_gap(
    proof: Certificate, goal: Goal, checked: TickSchedule, given: TickSchedule
) -> Certificate:
    """`checked` is the `given` schedule as `verify` sees it."""
    problem, objective = goal.problem, checked.objective
    gap = objective - lower_bound(problem.with_tariff(goal.batch_cost), proof)
    text = f"The certificate proves the schedule {quality(problem, gap and gap / objective)}."
    if given.goal and given.goal.includes(goal) and given.gap < gap:
        text += (
            f"\nThe search showed more: that it is {quality(problem, given.relative_gap)}. A "
            "certificate holds only prices, so it cannot show that."
        )
    return replace(proof, gap=problem.base.amount(gap), _explain=partial(str, text))
