"""The prices for a certificate: from the descent's last cut, or from a search."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from flowbatch._engine.interface import Runtime
from flowbatch._engine.routing import prices_on_rows, search_for_job_prices, search_for_time_prices
from flowbatch._model.horizon import FURTHER
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import jobs_of, looking_past
from flowbatch._proof.certificate import Certificate, JobPriceList, Row
from flowbatch._support import maxima
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.records import SHARES
from flowbatch._time.meter import Meter
from flowbatch._time.steps import StepFunction
from flowbatch.errors import InputError

METERED_HORIZONS = 3  # to try: each is dearer to check, and rates may never close the gap


class ProofForms(NamedTuple):
    problem: TickProblem  # with its tariff
    forms: Iterable[Certificate]  # the same prices, in the order in which to try them


def certificate_for(
    problem: TickProblem, budget: int | None, tick: Fraction, unit: Fraction, **prices: Any
) -> Certificate:
    flat = None if problem.tariff else problem.objective.flat_cost
    return replace(Certificate(budget, flat, tick, unit, 0, 0, ()), **prices)


def horizons_from(horizon: int) -> Iterator[int]:
    """Ever later horizons. Time past one counts as open and cheap, which weakens the bound."""
    while True:
        yield horizon
        if horizon >= NEVER // FURTHER:
            return
        horizon = FURTHER * horizon + 1


def prices_by_search(problem: TickProblem, budget: int | None, runtime: Runtime) -> ProofForms:
    """Prices on time from the guided search, for families, sizes and weights."""
    proof = certificate_for(problem, budget, jobs_of(problem).unit, Fraction(1), rates=())
    if not len(problem):
        return ProofForms(problem, [proof])
    search = search_for_time_prices(problem, budget, runtime)
    layout = search.layout
    _, (edges, rates, per_batch), share = search.best_prices(thorough=True)
    rows = []
    for name, own in zip(layout.limit_names, rates, strict=True):
        changes, values = StepFunction(edges[:-1], own).merged()
        priced = np.flatnonzero(values)
        columns = changes[priced], changes[priced + 1] - 1, values[priced]
        rows += [Row(name, *row) for row in np.transpose(columns).tolist()]
    proof = replace(
        proof,
        unit=SHARES * layout.unit,
        budget_price=per_batch,
        horizon=0 if layout.horizon == NEVER else layout.horizon,
        rates=tuple(rows),
        share=share,
    )
    return ProofForms(problem, [proof])


def prices_on_jobs(problem: TickProblem, budget: int | None, runtime: Runtime) -> ProofForms:
    """Prices on jobs from the shop search. They leave out any headway, and are still a bound."""
    proof = certificate_for(
        problem, budget, problem.base.unit, Fraction(1), job_prices=JobPriceList((), (), 1)
    )
    if not len(problem):
        return ProofForms(problem, [proof])
    search = search_for_job_prices(problem, budget, runtime)
    if (priced := search.best_prices()) is None:
        return ProofForms(problem, [proof])
    view, (budget_price, *periods) = search.view, priced.state.prices[len(problem) :].tolist()
    by_job = priced.state.prices[view.order.argsort()].tolist()
    proof = replace(
        proof,
        tick=priced.cells.width * view.step * problem.base.unit,
        unit=view.unit,
        budget_price=budget_price,
        horizon=len(priced.cells.cell_limits),
        job_prices=JobPriceList(tuple(by_job), tuple(periods), priced.cells.ranges),
        block=priced.cells.block,
        charged_steps=tuple(view.order[search.charged].tolist()),
    )
    return ProofForms(problem, [proof])


def prices_by_cut(
    problem: TickProblem,
    budget: int | None,
    best: Solution,
    with_one_more: Solution,
    runtime: Runtime,
) -> ProofForms:
    """Prices from the descent's cut, given the optima for the budget and for one batch more.

    The least cost is convex in the budget. So the optimum is also the best with no budget at all,
    if each batch pays what one more would save.
    """
    problem = looking_past(looking_past(problem, best.starts), with_one_more.starts)
    saving = best.bound - with_one_more.bound
    forms = as_rates if isinstance(problem.tariff, Meter) else as_rows
    return ProofForms(problem, forms(problem, budget, best.starts, saving, runtime))


def as_rows(
    problem: TickProblem, budget: int | None, starts: Ints, saving: Fraction, runtime: Runtime
) -> Iterable[Certificate]:
    """Prices on rows, at ever later horizons."""
    jobs = jobs_of(problem)
    price = (saving + problem.objective.flat_cost) / jobs.cost_unit
    parts = math.lcm(price.denominator, (saving / jobs.cost_unit).denominator)
    unit = jobs.cost_unit / (2 * parts)
    rows = blended_rows(problem, starts, price, parts, runtime)
    proof = certificate_for(
        problem, budget, problem.base.unit, unit, budget_price=int(saving / unit), rows=rows
    )
    horizons = horizons_from(max(jobs.until * jobs.step, int(starts.max(initial=0))))
    return (replace(proof, horizon=horizon) for horizon in horizons)


def as_rates(
    problem: TickProblem, budget: int | None, starts: Ints, saving: Fraction, runtime: Runtime
) -> Iterable[Certificate]:
    """Prices as rates, for metered energy. Even rates suit a cost that slopes between candidates,
    and one tick's suit one that jumps. The bound keeps to deadlines itself, so those need no price.
    """
    jobs, even = jobs_of(problem), []
    price = max(saving // jobs.cost_unit, 0)
    # Rates are rounded down, in parts so fine that all batches together lose less than one unit.
    parts = 2 * len(problem) * sum(jobs.limits.spans.tolist()) + 1
    if len(problem):
        prices = prices_on_rows(problem, starts, price, runtime, as_rates=True)
        for rule, first, last, doubled in prices:
            if rule != "deadline":
                even.append(Row(rule, max(first, 0), last, doubled * parts // (last + 1 - first)))
    at_ends = [Row(rule, last, last, rate * (last + 1 - first)) for rule, first, last, rate in even]
    proof = certificate_for(
        problem, budget, jobs.unit, jobs.cost_unit / (2 * parts), budget_price=2 * parts * price
    )
    return (
        replace(proof, horizon=horizon, rates=tuple(rates))
        for horizon in islice(horizons_from(jobs.until + 1), METERED_HORIZONS)
        for rates in (even, at_ends)
    )


def blended_rows(
    problem: TickProblem, starts: Ints, price: Fraction, parts: int, runtime: Runtime
) -> tuple[Row, ...]:
    """Blend the rows at the whole prices either side of `price`, as the network takes no other."""
    if price > maxima.TOTAL:
        raise InputError("batch_cost is too large for a proof; give max_batches in its place.")
    above = int(price % 1 * parts)
    total: Counter[tuple[str, int, int]] = Counter()
    for whole, share in ((math.floor(price), parts - above), (math.ceil(price), above)):
        if share and len(problem):
            for row in priced_rows(problem, starts, whole, runtime):
                total[row.rule, row.first, row.last] += share * row.price
    return tuple(Row(*where, amount) for where, amount in total.items())


def priced_rows(problem: TickProblem, starts: Ints, price: int, runtime: Runtime) -> Iterator[Row]:
    """The engine's prices, on rows in the problem's own ticks."""
    jobs = jobs_of(problem)
    release, last_due = np.sort(problem.release), int(jobs.latest.max())
    for rule, first, last, doubled in prices_on_rows(problem, starts, price, runtime):
        last_tick = (last + 1) * jobs.step - 1
        if rule == "deadline":
            # The engine's jobs come as the doors open, and are due before they shut for good.
            opens = int(release[jobs.release.searchsorted(first)])
            yield Row(rule, opens, NEVER if last >= last_due else last_tick, doubled)
        else:
            yield Row(rule, max(first, 0) * jobs.step, last_tick, doubled)
