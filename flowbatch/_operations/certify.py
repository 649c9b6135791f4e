"""Find the prices that prove an optimum."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial

import numpy as np

from flowbatch import _limits
from flowbatch._engine.backend import Kernels, choose_backend, load_kernels
from flowbatch._engine.descent.row_prices import DEADLINE_ROW, row_prices_at
from flowbatch._engine.routing import check_guided, families_or_sizes
from flowbatch._engine.workers import WorkerPool, worker_pool
from flowbatch._kernel import NEVER, Ints
from flowbatch._model.costs import Costs, read_charges
from flowbatch._model.problem import Problem, tick_problem
from flowbatch._model.rules import CLOSED
from flowbatch._model.schedule import Schedule, objective_amount, tick_schedule
from flowbatch._model.tick_schedule import Goal, TickSchedule
from flowbatch._model.ticks import TickProblem
from flowbatch._operations.certify_rates import rates_for, rates_from_cut, with_gap
from flowbatch._operations.solve import solve
from flowbatch._options import optional_number
from flowbatch._proof.bound import lower_bound
from flowbatch._proof.certificate import Certificate, Row
from flowbatch._proof.explain import explanation
from flowbatch._proof.verify import check_budget, check_order, verify
from flowbatch._time.meter import Meter
from flowbatch.errors import InputError
from flowbatch.typing import Backend, BatchCost, Progress


def certify(
    problem: Problem,
    schedule: Schedule,
    *,
    max_batches: int | None = None,
    batch_cost: BatchCost | None = None,
    costs: Costs | None = None,
    backend: Backend | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Certificate:
    """Return a proof of the least cost for this goal, whose `gap` is how far the schedule is above.

    The cost is total wait + the cost of batches, and the options are as in `solve`. The schedule
    may come from anywhere, but must be valid and within the budget. With families, sizes or
    weights the proof is only of a lower bound, so even an optimal schedule may have a gap.
    """
    ticks = tick_problem(problem)
    if not isinstance(schedule, Schedule):
        raise InputError(f"schedule is a {type(schedule).__name__}; make a Schedule with verify.")
    if len(schedule.dropped):
        raise InputError("A certificate covers every job; make a Problem of just those served.")
    Certificate.check_covers(problem)
    budget = optional_number(max_batches, "max_batches", 0)
    goal = Goal(ticks, budget, read_charges(batch_cost, costs, ticks.base).batch_cost)
    labels = schedule.batch if ticks.has_sizes else None
    given = verify(problem, schedule.start, batch_cost=batch_cost, costs=costs, batch=labels)
    check_budget(given, budget)
    if families_or_sizes(ticks) or ticks.weight is not None:
        check_guided(ticks, None)
        check_order(given)
        chosen = choose_backend(backend, 1000 * len(ticks))
        with worker_pool(None, threads, progress, len(ticks), chosen) as workers:
            proof = rates_for(goal, load_kernels(chosen), workers)
        return with_gap(proof, goal, tick_schedule(given), tick_schedule(schedule))

    def best_within(budget: int | None) -> TickSchedule:
        solved = tick_schedule(schedule)
        fits = budget is None or len(solved.starts) <= budget
        own_goal = goal._replace(max_batches=budget)
        if fits and not solved.gap and solved.goal and solved.goal.includes(own_goal):
            return solved
        return tick_schedule(
            solve(
                problem,
                max_batches=budget,
                batch_cost=batch_cost,
                costs=costs,
                backend=backend,
                threads=threads,
                progress=progress,
            )
        )

    best = with_one_more = best_within(budget)
    if len(best.starts) == budget:
        with_one_more = best_within(budget + 1)
    kernels = load_kernels(choose_backend(backend, 100 * len(ticks)))
    workers, checked = WorkerPool(None, progress), tick_schedule(given)
    if isinstance(goal.batch_cost, Meter):
        proof = rates_from_cut(goal, best, with_one_more, kernels, workers)
        return with_gap(proof, goal, checked, best)
    proof = proof_of(goal, replace(best, money=checked.money), with_one_more, kernels, workers)
    return replace(proof, gap=objective_amount(checked, checked.objective - best.objective))


def proof_of(
    goal: Goal,
    best: TickSchedule,
    with_one_more: TickSchedule,
    kernels: Kernels,
    workers: WorkerPool,
) -> Certificate:
    """The certificate of the best schedule for a goal, given the best for one batch more.

    The least cost is convex in the budget. So the optimum is also the best with no budget at all,
    if each batch pays what one more would save.
    """
    problem = goal.problem.with_tariff(goal.batch_cost)
    problem = problem.looking_past(best.starts).looking_past(with_one_more.starts)
    jobs, saving = problem.jobs, best.objective - with_one_more.objective
    flat = goal.batch_cost if isinstance(goal.batch_cost, Fraction) else None
    price = (saving + (flat or 0)) / jobs.cost_unit
    parts = math.lcm(price.denominator, (saving / jobs.cost_unit).denominator)
    unit = jobs.cost_unit / (2 * parts)
    proof = Certificate(
        max_batches=goal.max_batches,
        batch_cost=flat,
        tick=problem.base.unit,
        unit=unit,
        budget_price=int(saving / unit),
        horizon=max(jobs.until * jobs.step, int(best.starts.max(initial=0))),
        rows=blended_rows(problem, best.starts // jobs.step, price, parts, kernels, workers),
    )
    # Times past the horizon count as open and cheap, so it may have to move further out.
    while lower_bound(problem, proof) != best.objective:
        assert jobs.rules is not None
        assert proof.horizon < NEVER // 4
        proof = replace(proof, horizon=4 * proof.horizon + 1)
    return replace(proof, _explain=cache(partial(explanation, problem, proof, best, Fraction(0))))


def blended_rows(
    problem: TickProblem,
    starts: Ints,
    price: Fraction,
    parts: int,
    kernels: Kernels,
    workers: WorkerPool,
) -> tuple[Row, ...]:
    """The network takes whole prices. Between two, blend their rows, in so many parts."""
    if price > _limits.TOTAL:
        raise InputError("batch_cost is too large for a proof; give max_batches in its place.")
    above = int(price % 1 * parts)
    total: Counter[tuple[str, int, int]] = Counter()
    for whole, share in ((math.floor(price), parts - above), (math.ceil(price), above)):
        if share and len(problem):
            for row in priced_rows(problem, starts, whole, kernels, workers):
                total[row.rule, row.first, row.last] += share * row.price
    return tuple(Row(*where, amount) for where, amount in total.items())


def priced_rows(
    problem: TickProblem, starts: Ints, price: int, kernels: Kernels, workers: WorkerPool
) -> Iterator[Row]:
    """The engine's prices, on rows in the problem's own ticks."""
    jobs, step, names = problem.jobs, problem.jobs.step, problem.jobs.limit_names
    release, last_due = np.sort(problem.release), int(jobs.latest.max())
    prices = row_prices_at(jobs, starts, price, kernels, workers, as_rates=False)
    for limit, first, last, amount in zip(*(column.tolist() for column in prices), strict=True):
        last_tick = (last + 1) * step - 1
        if limit == DEADLINE_ROW:
            # The engine's jobs come as the doors open, and are due before they shut for good.
            opens = int(release[jobs.release.searchsorted(first)])
            yield Row("deadline", opens, NEVER if last >= last_due else last_tick, amount)
        elif names[limit] != CLOSED:  # the bound keeps to usable times, so it needs no price
            yield Row(names[limit], max(first, 0) * step, last_tick, amount)
