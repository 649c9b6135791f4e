"""The least total flow time for a budget of batches, or for a price on each."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from fractions import Fraction
from typing import Any

import numpy as np

from flowbatch._backend import choose_backend
from flowbatch._conflict import no_schedule, over_budget
from flowbatch._market import Market, Progress
from flowbatch._options import optional_number
from flowbatch._problem import Problem, check_problem
from flowbatch._recurrences import by_table, check_class
from flowbatch._schedule import SOLVERS, Schedule
from flowbatch._search import for_budget
from flowbatch._seating import seat
from flowbatch._workers import pool
from flowbatch.errors import InputError

METHODS = ("auto", *SOLVERS)


def solve(
    problem: Problem,
    *,
    max_batches: int | None = None,
    batch_cost: Any = None,
    serve: int | None = None,
    method: str = "auto",
    backend: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Schedule:
    """Return the schedule with the least total flow time and, among equals, the fewest batches.

    Parameters
    ----------
    max_batches
        Use at most this many batches.
    batch_cost
        A span: minimise total wait + batch_cost x batches.
    serve
        Serve exactly this many jobs, chosen to minimise flow time. Needs agreeable deadlines
        and one machine.
    method
        "unit", "uniform" or "general" for the paper's recurrences, "priced" for the price
        search, or "auto" for the fastest. All are exact.
    backend
        "compiled" or "python". Both give the same schedule.
    threads
        How many threads may share the work. The schedule does not depend on it.
    progress
        Called after each pass with the passes done, and the number expected or None.

    Raises
    ------
    InfeasibleError
        With `min_batches` if the budget is too small, or `jobs` if no budget would do.
    """
    check_problem(problem)
    budget, cost = optional_number(max_batches, "max_batches", 0), read_cost(problem, batch_cost)
    serve = optional_number(serve, "serve", 0)
    if method not in METHODS:
        raise InputError(f"method is {method!r}; use one of {', '.join(map(repr, METHODS))}.")
    if serve is not None and serve > len(problem):
        raise InputError(
            f"serve is {serve}, but there are only {len(problem)} jobs; ask for fewer."
        )

    if serve is None and method in ("auto", "priced"):
        backend = choose_backend(backend, len(problem))
        with pool(None, threads, len(problem), backend) as executor:
            return priced(Market([problem], backend, executor, progress), budget, cost)[0]
    check_class(problem, method, subset=serve is not None)
    serve = len(problem) if serve is None else serve
    cells = len(problem) * min(budget or 1, serve) * (len(problem) - serve + 1)
    return tabled(problem, method, budget, cost, serve, choose_backend(backend, cells))


def solve_many(
    problems: Iterable[Problem],
    *,
    max_batches: int | None = None,
    batch_cost: Any = None,
    executor: Executor | None = None,
    backend: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> list[Schedule]:
    """Share one budget, or one batch cost, among independent queues, for the least total wait.

    Each problem has its own machines. `executor` is any `concurrent.futures.Executor`; the
    default is threads, and the schedules do not depend on it. Other options are as in `solve`.
    """
    if isinstance(problems, Mapping | Problem) or not isinstance(problems, Iterable):
        raise InputError(f"problems is a {type(problems).__name__}; give a list of Problems.")
    problems = list(problems)
    for queue, problem in enumerate(problems):
        check_problem(problem, f"queue {queue}")
    busy = [problem for problem in problems if len(problem)] or problems
    if len({problem._ticks.base.kind == "number" for problem in busy}) > 1:
        raise InputError(
            "Some queues have plain numbers for times and others have clock times or spans, so "
            "their waits cannot be added. Use one kind for all."
        )
    budget = optional_number(max_batches, "max_batches", 0)
    cost = read_cost(busy[0], batch_cost) if busy else Fraction(0)
    num_jobs = sum(map(len, problems))
    backend = choose_backend(backend, num_jobs)
    with pool(executor, threads, num_jobs, backend) as executor:
        return priced(Market(problems, backend, executor, progress, name_queues=True), budget, cost)


def read_cost(problem: Problem, batch_cost: Any) -> Fraction:
    if batch_cost is None:
        return Fraction(0)
    return problem._ticks.base.read_span(batch_cost, "batch_cost")


def priced(market: Market, budget: int | None, cost: Fraction) -> list[Schedule]:
    # A batch saves a whole number of ticks, so it is worth its cost exactly when it is worth
    # the cost rounded down.
    price = min(cost // market.unit, market.top_price)
    few = many = market.corner(price) if price or budget is None else None
    if budget is not None and (few is None or few.batches > budget):
        few, many = for_budget(market, budget, many)
        if few is None:
            assert many is not None
            raise over_budget(budget, many.batches)
    assert few is not None
    many = many or few
    starts = market.starts(few, many, many.batches if budget is None else min(budget, many.batches))
    return [
        seat(problem, own, "priced", market.backend)
        for problem, own in zip(market.problems, starts, strict=True)
    ]


def tabled(
    problem: Problem, method: str, budget: int | None, cost: Fraction, serve: int, backend: str
) -> Schedule:
    jobs = problem._jobs
    if serve == 0:
        name = "uniform" if method == "auto" else method
        return seat(problem, np.arange(0), name, backend, np.zeros(len(jobs), np.bool_))
    if found := by_table(jobs, method, budget, cost // problem._unit, serve, backend):
        return seat(problem, found[0], found[2], backend, found[1])

    if serve == len(jobs):
        market = Market([problem], backend)
        least = market.corner(market.top_price).batches  # raises if no budget would do
    elif found := by_table(jobs, "uniform", None, jobs.top_price, serve, backend):
        least = len(found[0])
    else:
        lead = f"No budget serves {serve} of the {len(jobs)} jobs on time. One conflict"
        raise no_schedule(problem, backend, np.arange(len(jobs)), lead=lead)
    assert budget is not None
    raise over_budget(budget, least)
