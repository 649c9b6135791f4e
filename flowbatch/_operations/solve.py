"""The least total flow time for a budget of batches, or for a price on each."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from flowbatch._engine.backend import choose_backend
from flowbatch._engine.conflict import no_schedule, over_budget
from flowbatch._engine.pricing.corners import PricedProblem
from flowbatch._engine.pricing.search import for_budget
from flowbatch._engine.recurrences.tables import by_table
from flowbatch._engine.routing import check_one_duration, choose_engine
from flowbatch._engine.seating import seat
from flowbatch._engine.workers import Progress, WorkerPool, worker_pool
from flowbatch._model.model import Model
from flowbatch._model.problem import Problem, model_of
from flowbatch._model.schedule import Schedule, exact, with_cost
from flowbatch._operations.labelled import Labelled
from flowbatch._options import optional_number
from flowbatch._time.tariff import Tariff, read_cost
from flowbatch.errors import InputError, TooLargeError


def solve(
    problem: Problem,
    *,
    max_batches: int | None = None,
    batch_cost: Any = None,
    serve: int | None = None,
    drop_cost: Any = None,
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
        A span: minimise total wait + batch_cost x batches. Or a tariff, of which a batch pays
        the cost in force as it starts: a mapping from periods to spans, or from times to spans
        that hold until the next, such as a pandas Series.
    serve
        Serve exactly this many jobs, chosen to minimise flow time. Needs agreeable deadlines
        and one machine.
    drop_cost
        A span: a job may be dropped, and then counts as this much flow time. Needs the same.
    method
        "unit", "uniform" or "general" for the paper's recurrences, "priced" for the price
        search, "labels" for sizes and dropping, or "auto" for the fastest. All are exact.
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
    budget, cost = (
        optional_number(max_batches, "max_batches", 0),
        read_cost(batch_cost, model.ticks.base),
    )
    model = model.under(cost)
    serve = optional_number(serve, "serve", 0)
    if serve is not None and serve > len(problem):
        raise InputError(
            f"serve is {serve}, but there are only {len(problem)} jobs; ask for fewer."
        )

    dropping = None if drop_cost is None else model.ticks.base.read_span(drop_cost, "drop_cost")

    engine = choose_engine(model, method, serve=serve is not None, drop_cost=dropping is not None)
    if engine == "priced":
        backend = choose_backend(backend, len(problem))
        with worker_pool(None, threads, progress, len(problem), backend) as workers:
            return at_cost(
                [model], budget, [cost], partial(PricedProblem, backend=backend, workers=workers)
            )[0]
    assert isinstance(cost, Fraction)
    if engine == "labels":
        backend = choose_backend(backend, 100 * len(problem))
        try:
            labelled = Labelled(model, backend, WorkerPool(None, progress))
            return with_cost(labelled.solve(budget, cost, serve, dropping), cost)
        except (TooLargeError, InputError):
            if method != "auto" or dropping is not None or model.ticks.takes is not None:
                raise  # or else the paper's table may still fit, if few jobs are dropped
    serve = len(problem) if serve is None else serve
    cells = len(problem) * min(budget or 1, serve) * (len(problem) - serve + 1)
    return with_cost(
        tabled(model, method, budget, cost, serve, choose_backend(backend, cells)), cost
    )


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
    for model in models:
        check_one_duration(model, "Sharing among queues")
    busy = [model for model in models if len(model)] or models
    if len({model.ticks.base.kind == "number" for model in busy}) > 1:
        raise InputError(
            "Some queues have plain numbers for times and others have clock times or spans, so "
            "their waits cannot be added. Use one kind for all."
        )
    budget = optional_number(max_batches, "max_batches", 0)
    costs = [
        read_cost(batch_cost, (model if len(model) else busy[0]).ticks.base) for model in models
    ]
    models = [model.under(cost) for model, cost in zip(models, costs, strict=True)]
    num_jobs = sum(map(len, models))
    backend = choose_backend(backend, num_jobs)
    with worker_pool(executor, threads, progress, num_jobs, backend) as workers:
        return at_cost(
            models,
            budget,
            costs,
            partial(PricedProblem, backend=backend, workers=workers, name_queues=True),
        )


def at_cost(
    models: list[Model],
    budget: int | None,
    costs: list[Fraction | Tariff],
    make: Callable[[list[Model]], PricedProblem],
) -> list[Schedule]:
    """Solve, looking further ahead for as long as a tariff draws batches to the edge."""
    flat = next((cost for cost in costs if isinstance(cost, Fraction)), Fraction(0))
    while True:
        found = priced(make(models), budget, flat)
        further = [m.reaching(exact(one).starts) for m, one in zip(models, found, strict=True)]
        if further == models:
            return [*map(with_cost, found, costs)]
        models = further


def priced(priced_problem: PricedProblem, budget: int | None, cost: Fraction) -> list[Schedule]:
    # A batch saves a whole number of ticks, so it is worth its cost exactly when it is worth
    # the cost rounded down.
    price = min(cost // priced_problem.unit, priced_problem.top_price)
    few = many = priced_problem.corner(price) if price or budget is None else None
    if budget is not None and (few is None or few.batches > budget):
        few, many = for_budget(priced_problem, budget, many)
        if few is None:
            assert many is not None
            raise over_budget(budget, many.batches)
    assert few is not None
    many = many or few
    starts = priced_problem.starts(
        few, many, many.batches if budget is None else min(budget, many.batches)
    )
    return [
        seat(model, own, "priced", priced_problem.backend)
        for model, own in zip(priced_problem.models, starts, strict=True)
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
        priced_problem = PricedProblem([model], backend, WorkerPool())
        least = priced_problem.corner(
            priced_problem.top_price
        ).batches  # raises if no budget would do
    elif found := by_table(jobs, "uniform", None, jobs.top_price, serve, backend):
        least = len(found[0])
    else:
        lead = f"No budget serves {serve} of the {len(jobs)} jobs on time. One conflict"
        raise no_schedule(model, backend, np.arange(len(jobs)), lead=lead)
    assert budget is not None
    raise over_budget(budget, least)
