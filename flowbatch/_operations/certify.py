"""A certificate for a schedule: the prices that prove most, and what they prove."""

from dataclasses import replace
from fractions import Fraction
from functools import cache, partial

from flowbatch._engine.refusals import beyond_guided, families_or_sizes
from flowbatch._engine.routing import RunOptions, open_runtime
from flowbatch._model.cost_arguments import read_objective
from flowbatch._model.objective import Costs, Objective
from flowbatch._model.problem import Problem, tick_problem
from flowbatch._model.schedule import (
    Schedule,
    cost_amount,
    goal_of,
    quality,
    solution_of,
)
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import with_objective
from flowbatch._operations.dual_prices import (
    ProofForms,
    prices_by_cut,
    prices_by_search,
    prices_on_jobs,
)
from flowbatch._operations.solve import solved
from flowbatch._proof.bound import lower_bound
from flowbatch._proof.certificate import Certificate
from flowbatch._proof.explain import explanation
from flowbatch._proof.verify import check_budget, check_order, checked
from flowbatch._support.options import optional_number
from flowbatch.errors import ArgumentRef, InputError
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
    may come from anywhere, but must be valid and within the budget. With families, sizes,
    weights or a shop's features the proof is only of a lower bound, so even an optimal schedule may
    have a gap.
    """
    ticks = tick_problem(problem)
    if not isinstance(schedule, Schedule):
        raise InputError(f"schedule is a {type(schedule).__name__}; make a Schedule with verify.")
    if len(schedule.dropped):
        raise InputError("A certificate covers every job; make a Problem of just those served.")
    if ticks.part_of is not None:
        raise InputError(
            "No certificate covers an order in parts; leave out ", ArgumentRef("part_of"), "."
        )
    budget = optional_number(max_batches, "max_batches", 0)
    posed = with_objective(ticks, read_objective(ticks, batch_cost, costs))
    options = RunOptions(backend, threads, progress)
    by_jobs = needs_job_prices(posed) or (schedule.method == "shop" and ticks.has_sizes)
    own = solution_of(schedule)
    labels = own.batch if ticks.has_sizes or by_jobs else None
    machine = own.machine_labels()[own.batch] if ticks.tells_machines_apart else None
    given = checked(posed, schedule.start, None, labels, machine)
    given.check_prices()
    check_budget(given, budget)
    if by_jobs or families_or_sizes(ticks) or ticks.weight is not None:
        if not by_jobs:
            check_order(given)
        with open_runtime(options, len(ticks), 1000 * len(ticks)) as runtime:
            prices = (prices_on_jobs if by_jobs else prices_by_search)(posed, budget, runtime)
        is_searched = was_solved_for(schedule, ticks, posed.objective, budget)
        return certificate_of(prices, given, own if is_searched else replace(own, gap=None))

    def best_within(budget: int | None) -> Solution:
        fits = budget is None or own.num_batches <= budget
        if fits and not own.gap and was_solved_for(schedule, ticks, posed.objective, budget):
            return own
        return solved(posed, budget, options)

    best = with_one_more = best_within(budget)
    if best.num_batches == budget:
        with_one_more = best_within(budget + 1)
    with open_runtime(RunOptions(backend, 1, progress), len(ticks), 100 * len(ticks)) as runtime:
        prices = prices_by_cut(posed, budget, best, with_one_more, runtime)
    return certificate_of(prices, given, best, is_optimum=True)


def was_solved_for(
    schedule: Schedule, problem: TickProblem, objective: Objective, budget: int | None
) -> bool:
    """Whether the schedule's bound holds here: same problem and costs, and no smaller a budget."""
    goal = goal_of(schedule)
    if goal is None or goal.problem is not problem:
        return False
    within = goal.max_batches is None or (budget is not None and budget <= goal.max_batches)
    return within and solution_of(schedule).objective.is_same(objective)


def needs_job_prices(problem: TickProblem) -> bool:
    if problem.shop or problem.has_durations_by_size or not problem.objective.is_plain:
        return True
    has_rates = families_or_sizes(problem) or problem.weight is not None
    return bool(has_rates and beyond_guided(problem, None))


def certificate_of(
    prices: ProofForms, given: Solution, found: Solution, *, is_optimum: bool = False
) -> Certificate:
    """Keep the first form of the prices that reaches the optimum, or else the one that proves most.

    `given` is the schedule as `verify` sees it. A solver may have proven more of `found`.
    """
    problem, forms = prices
    bounds: dict[Certificate, Fraction] = {}
    for proof in forms:
        bounds[proof] = lower_bound(problem, proof)
        if is_optimum and bounds[proof] >= found.bound:
            break
    proof = max(bounds, key=bounds.__getitem__)
    gap = given.cost - bounds[proof]
    if is_optimum and proof.rates is None:  # rows always prove the optimum, so explain that
        explain, verdict = partial(explanation, problem, proof, found, Fraction(0)), ""
    else:
        explain = partial(explanation, problem, proof, given, gap)
        verdict = verdict_on(given, found, gap)
    return replace(proof, gap=cost_amount(given, gap), verdict=verdict, _explain=cache(explain))


def verdict_on(given: Solution, found: Solution, gap: Fraction) -> str:
    problem = found.problem
    verdict = f"The certificate proves the schedule {quality(problem, gap and gap / given.cost)}."
    if found.gap is not None and found.cost == given.cost and found.gap < gap:
        verdict += (
            f"\nThe search showed more: that it is {quality(problem, found.relative_gap)}. A "
            "certificate holds only prices, so it cannot show that."
        )
    return verdict
