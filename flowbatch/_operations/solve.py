"""The least total flow time for a budget of batches, or for a price on each."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from fractions import Fraction
from typing import Any

import numpy as np

from flowbatch._backend import choose_backend
from flowbatch._engine.conflict import no_schedule, over_budget
from flowbatch._engine.market import Market
from flowbatch._engine.recurrences import by_table
from flowbatch._engine.search import for_budget
from flowbatch._engine.seating import seat
from flowbatch._engine.workers import Crew, Progress, hire
from flowbatch._model import Model
from flowbatch._operations.routing import choose_engine
from flowbatch._options import optional_number
from flowbatch._problem import Problem, model_of
from flowbatch._schedule import Schedule
from flowbatch.errors import InputError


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
        Called after each pass or cut with the number done, and the number expected or None.

    Raises
    ------
    InfeasibleError
        With `min_batches` if the budget is too small, or `jobs` if no budget would do.
    """
    model = model_of(problem)
    budget, cost = optional_number(max_batches, "max_batches", 0), read_cost(model, batch_cost)
    serve = optional_number(serve, "serve", 0)
    if serve is not None and serve > len(problem):
        raise InputError(
            f"serve is {serve}, but there are only {len(problem)} jobs; ask for fewer."
        )

    if choose_engine(model, method, subset=serve is not None) == "priced":
        backend = choose_backend(backend, len(problem))
        with hire(None, threads, progress, len(problem), backend) as crew:
            return priced(Market([model], backend, crew), budget, cost)[0]
    serve = len(problem) if serve is None else serve
    cells = len(problem) * min(budget or 1, serve) * (len(problem) - serve + 1)
    return tabled(model, method, budget, cost, serve, choose_backend(backend, cells))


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
    models = [model_of(problem, f"queue {queue}") for queue, problem in enumerate(problems)]
    busy = [model for model in models if len(model)] or models
    if len({model.ticks.base.kind == "number" for model in busy}) > 1:
        raise InputError(
            "Some queues have plain numbers for times and others have clock times or spans, so "
            "their waits cannot be added. Use one kind for all."
        )
    budget = optional_number(max_batches, "max_batches", 0)
    cost = read_cost(busy[0], batch_cost) if busy else Fraction(0)
    num_jobs = sum(map(len, models))
    backend = choose_backend(backend, num_jobs)
    with hire(executor, threads, progress, num_jobs, backend) as crew:
        return priced(Market(models, backend, crew, name_queues=True), budget, cost)


def read_cost(model: Model, batch_cost: Any) -> Fraction:
    if batch_cost is None:
        return Fraction(0)
    return model.ticks.base.read_span(batch_cost, "batch_cost")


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
        seat(model, own, "priced", market.backend)
        for model, own in zip(market.models, starts, strict=True)
    ]


def tabled(
    model: Model, method: str, budget: int | None, cost: Fraction, serve: int, backend: str
) -> Schedule:
    jobs = model.jobs
    if serve == 0:
        name = "uniform" if method == "auto" else method
        return seat(model, np.arange(0), name, backend, np.zeros(len(jobs), np.bool_))
    if found := by_table(jobs, method, budget, cost // model.unit, serve, backend):
        return seat(model, found[0], found[2], backend, found[1])

    if serve == len(jobs):
        market = Market([model], backend, Crew())
        least = market.corner(market.top_price).batches  # raises if no budget would do
    elif found := by_table(jobs, "uniform", None, jobs.top_price, serve, backend):
        least = len(found[0])
    else:
        lead = f"No budget serves {serve} of the {len(jobs)} jobs on time. One conflict"
        raise no_schedule(model, backend, np.arange(len(jobs)), lead=lead)
    assert budget is not None
    raise over_budget(budget, least)
