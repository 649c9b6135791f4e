"""Find the prices that prove an optimum, and say what they mean."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from typing import Any

import numpy as np

from flowbatch import _limits
from flowbatch._engine.backend import choose_backend, load_kernels
from flowbatch._engine.descent.row_prices import row_prices_at
from flowbatch._engine.workers import Progress, WorkerPool
from flowbatch._kernel import NEVER, Ints
from flowbatch._model.model import Model
from flowbatch._model.problem import Problem, model_of
from flowbatch._model.schedule import Schedule, exact
from flowbatch._model.start_limits import rules_of
from flowbatch._operations.solve import solve
from flowbatch._options import optional_number
from flowbatch._proof.bound import check_provable, lower_bound
from flowbatch._proof.certificate import Certificate, Row
from flowbatch._proof.explain import explanation
from flowbatch._proof.verify import check_budget, verify
from flowbatch._time.tariff import read_cost
from flowbatch.errors import InputError


def certify(
    problem: Problem,
    schedule: Schedule,
    *,
    max_batches: int | None = None,
    batch_cost: Any = None,
    backend: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Certificate:
    """Return a proof of the least cost for this goal, whose `gap` is how far the schedule is above.

    The cost is total wait + the cost of batches, and the options are as in `solve`. The schedule
    may come from anywhere, but must be valid and within the budget.
    """
    model = model_of(problem)
    if not isinstance(schedule, Schedule):
        raise InputError(f"schedule is a {type(schedule).__name__}; make a Schedule with verify.")
    if len(schedule.dropped):
        raise InputError("A certificate covers every job; make a Problem of just those served.")
    check_provable(model)
    budget = optional_number(max_batches, "max_batches", 0)
    given = verify(problem, schedule.start, batch_cost=batch_cost)
    check_budget(given, budget)
    running: dict[str, Any] = {"backend": backend, "threads": threads, "progress": progress}
    optimum = solve(problem, max_batches=budget, batch_cost=batch_cost, **running)
    proof = proof_of(problem, optimum, budget, batch_cost, running)
    gap = exact(given).wait_and_cost - exact(optimum).wait_and_cost
    return replace(proof, gap=exact(optimum).ticks.base.amount(gap))


def proof_of(
    problem: Problem,
    optimum: Schedule,
    budget: int | None,
    batch_cost: Any,
    running: dict[str, Any],
) -> Certificate:
    """The certificate of a schedule that is known to be the best for this goal."""
    model = model_of(problem)
    cost = read_cost(batch_cost, model.ticks.base)
    backend = choose_backend(running["backend"], 100 * len(model))

    # The least cost is convex in the budget, so the optimum is also best of all if each batch
    # pays what one more would save.
    best = more = exact(optimum)
    if optimum.num_batches == budget:
        more = exact(solve(problem, max_batches=budget + 1, batch_cost=batch_cost, **running))
    saving = best.wait_and_cost - more.wait_and_cost
    model = model.under(cost).reaching(best.starts).reaching(more.starts)

    flat = cost if isinstance(cost, Fraction) else None
    price = (saving + (flat or 0)) / model.cost_unit
    parts = math.lcm(price.denominator, (saving / model.cost_unit).denominator)
    unit = model.cost_unit / (2 * parts)
    rows = rows_at(
        model,
        best.starts // model.step,
        price,
        parts,
        backend,
        WorkerPool(None, running["progress"]),
    )
    horizon = max(model.jobs.until * model.step, int(best.starts.max(initial=0)))
    proof = Certificate(
        budget, flat, model.ticks.base.unit, unit, int(saving / unit), horizon, rows
    )
    # Times past the horizon count as open and cheap, so it may have to move further out.
    while (bound := lower_bound(model, proof)) != best.wait_and_cost:
        assert model.jobs.rules is not None
        assert proof.horizon < NEVER // 4
        proof = replace(proof, horizon=4 * proof.horizon + 1)
    starts = best.starts.repeat(optimum.batch_size)
    return replace(proof, _explain=cache(partial(explanation, model, proof, bound, starts)))


def rows_at(
    model: Model, starts: Ints, price: Fraction, parts: int, backend: str, workers: WorkerPool
) -> tuple[Row, ...]:
    """The network takes whole prices. Between two, blend their tolls, in so many parts."""
    if price > _limits.TOTAL:
        raise InputError("batch_cost is too large for a proof; give max_batches in its place.")
    above = int(price % 1 * parts)
    total: Counter[tuple[str, int, int]] = Counter()
    for whole, share in ((math.floor(price), parts - above), (math.ceil(price), above)):
        for row in (
            priced_rows(model, starts, whole, backend, workers) if share and len(model) else ()
        ):
            total[row[:3]] += share * row.price
    return tuple(Row(*where, amount) for where, amount in total.items())


def priced_rows(
    model: Model, starts: Ints, price: int, backend: str, workers: WorkerPool
) -> Iterator[Row]:
    """The solver's tolls, in the problem's own ticks."""
    jobs, step = model.jobs, model.step
    rules = [*rules_of(model.ticks, model.machines, 0), "deadline"]
    release, last_due = np.sort(model.ticks.release), int(jobs.latest.max())
    row_prices = row_prices_at(jobs, starts, price, load_kernels(backend), workers)
    for limit, first, last, flow in zip(*(part.tolist() for part in row_prices), strict=True):
        if rules[limit] == "deadline":
            # The solver's jobs come as the doors open, and are due before they shut for good.
            opens = int(release[jobs.release.searchsorted(first)])
            yield Row("deadline", opens, NEVER if last >= last_due else (last + 1) * step - 1, flow)
        elif rules[limit] != "hours":  # the bound keeps the hours, so they need no price
            yield Row(rules[limit], max(first, 0) * step, (last + 1) * step - 1, flow)
