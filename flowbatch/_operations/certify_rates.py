"""Certificates with rates: from the prices of the guided search, or from a cut."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial

import numpy as np

from flowbatch._engine.backend import Kernels
from flowbatch._engine.descent.row_prices import DEADLINE_ROW, row_prices_at
from flowbatch._engine.effort import Effort
from flowbatch._engine.labels.guided import GuidedSearch
from flowbatch._engine.labels.layout import FlatCosts, lay_out
from flowbatch._engine.workers import WorkerPool
from flowbatch._kernel import NEVER
from flowbatch._model.rules import CLOSED
from flowbatch._model.schedule import objective_amount, quality
from flowbatch._model.tick_schedule import Goal, TickSchedule
from flowbatch._proof.bound import lower_bound
from flowbatch._proof.certificate import Certificate, Row
from flowbatch._proof.explain import explanation
from flowbatch._time.steps import StepFunction


def rates_for(goal: Goal, kernels: Kernels, workers: WorkerPool) -> Certificate:
    problem, budget = goal.problem.with_tariff(goal.batch_cost), goal.max_batches
    flat = goal.batch_cost if isinstance(goal.batch_cost, Fraction) else None
    proof = Certificate(budget, flat, problem.jobs.unit, Fraction(1), 0, 0, (), rates=())
    if not len(problem):
        return proof
    layout = lay_out(problem, FlatCosts(flat or Fraction(0)))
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


def rates_from_cut(
    goal: Goal,
    best: TickSchedule,
    with_one_more: TickSchedule,
    kernels: Kernels,
    workers: WorkerPool,
) -> Certificate:
    """For metered energy. Each batch pays what one more would save, as in `proof_of`.

    The bound keeps jobs to their deadlines itself, so the rows of those need no price. Any rates
    give a bound, so a few forms are tried, and the first that leaves no gap is kept; or the best.
    """
    problem = goal.problem.with_tariff(goal.batch_cost)
    problem = problem.looking_past(best.starts).looking_past(with_one_more.starts)
    jobs, rows = problem.jobs, []
    saving = (best.objective - best.gap) - (with_one_more.objective - with_one_more.gap)
    price = max(saving // jobs.cost_unit, 0)
    # Rates are rounded down, in parts so fine that all batches together lose less than one unit.
    parts = 2 * len(problem) * sum(jobs.limits.spans.tolist()) + 1
    if len(problem):
        prices = row_prices_at(
            jobs, best.starts // jobs.step, price, kernels, workers, as_rates=True
        )
        for limit, first, last, doubled in zip(*(own.tolist() for own in prices), strict=True):
            if limit != DEADLINE_ROW and (name := jobs.limit_names[limit]) != CLOSED:
                rows.append(Row(name, max(first, 0), last, doubled * parts // (last + 1 - first)))
    spread = Certificate(
        max_batches=goal.max_batches,
        batch_cost=None,
        tick=jobs.unit,
        unit=jobs.cost_unit / (2 * parts),
        budget_price=2 * parts * price,
        horizon=jobs.until,
        rows=(),
        rates=tuple(rows),
    )
    bounds: dict[Certificate, Fraction] = {}
    for proof in forms_of(spread):
        bounds[proof] = lower_bound(problem, proof)
        if bounds[proof] >= best.objective - best.gap:
            break
    return max(bounds, key=bounds.__getitem__)


def forms_of(spread: Certificate) -> Iterator[Certificate]:
    """Even rates suit a cost that slopes between candidates, and one tick's suit one that jumps.

    Times past the horizon count as open and cheap, so it may have to move further out.
    """
    at_ends = tuple(
        Row(rule, last, last, price * (last + 1 - first))
        for rule, first, last, price in spread.rates or ()
    )
    for times_as_far in (1, 4, 16):
        horizon = min(times_as_far * (spread.horizon + 1), NEVER // 4)
        yield replace(spread, horizon=horizon)
        yield replace(spread, horizon=horizon, rates=at_ends)


def with_gap(
    proof: Certificate, goal: Goal, checked: TickSchedule, solved: TickSchedule
) -> Certificate:
    """`checked` is the schedule as `verify` sees it. A solver may have proven more of `solved`."""
    problem, objective = goal.problem.with_tariff(goal.batch_cost), checked.objective
    gap = objective - lower_bound(problem, proof)
    verdict = f"The certificate proves the schedule {quality(problem, gap and gap / objective)}."
    is_same = solved.goal and solved.goal.includes(goal) and solved.objective == objective
    if is_same and solved.gap < gap:
        verdict += (
            f"\nThe search showed more: that it is {quality(problem, solved.relative_gap)}. A "
            "certificate holds only prices, so it cannot show that."
        )
    explain = cache(partial(explanation, problem, proof, checked, gap))
    return replace(proof, gap=objective_amount(checked, gap), verdict=verdict, _explain=explain)
