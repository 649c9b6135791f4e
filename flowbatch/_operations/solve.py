"""The least total flow time for a budget of batches, or for a price on each."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from fractions import Fraction
from typing import NamedTuple

from flowbatch._engine.backend import choose_backend
from flowbatch._engine.effort import Effort
from flowbatch._engine.labels.guided_schedules import GuidedSolver
from flowbatch._engine.labels.schedules import LabelSolver
from flowbatch._engine.pricing.corners import PricedProblem
from flowbatch._engine.pricing.early import EarlyStop
from flowbatch._engine.pricing.schedules import least_wait
from flowbatch._engine.recurrences.schedules import by_recurrence
from flowbatch._engine.routing import (
    Dropping,
    beyond_one_plain_machine,
    choose_engine,
    families_or_sizes,
)
from flowbatch._engine.workers import WorkerPool, worker_pool
from flowbatch._model.costs import Costs, read_charges
from flowbatch._model.problem import Problem, tick_problem
from flowbatch._model.schedule import Schedule, tick_schedule, with_cost, with_rounding, with_ticks
from flowbatch._model.tick_schedule import Goal
from flowbatch._model.ticks import TickProblem
from flowbatch._options import optional_number
from flowbatch._time.tariff import Tariff
from flowbatch.errors import ArgumentRef, InputError, TooLargeError, warn
from flowbatch.typing import Backend, BatchCost, Method, Progress, Span


class Request(NamedTuple):
    budget: int | None
    batch_cost: Fraction
    serve: int | None
    drop_cost: Fraction | None


def solve(
    problem: Problem,
    *,
    max_batches: int | None = None,
    batch_cost: BatchCost | None = None,
    costs: Costs | None = None,
    serve: int | None = None,
    drop_cost: Span | None = None,
    method: Method = "auto",
    backend: Backend | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    time_limit: Span | None = None,
    tolerance: float | str | None = None,
    on_gap: Callable[[float], object] | None = None,
) -> Schedule:
    """Return the schedule with the least total flow time and, among equals, the fewest batches.

    Families and sizes take a search that may leave a `gap`. So do durations by size and
    `drop_cost`, unless they are on one machine with no rules.

    Parameters
    ----------
    max_batches
        Use at most this many batches.
    batch_cost
        A span: minimise total wait + batch_cost x batches. Or a tariff, of which a batch pays
        the cost in force as it starts: a mapping from periods to spans, or from times to spans
        that hold until the next, such as a pandas Series.
    costs
        Minimise money, in place of `batch_cost`. Energy is metered over the whole of each batch.
    serve
        Serve exactly this many jobs, chosen to minimise flow time. Needs agreeable deadlines
        and one machine.
    drop_cost
        A span: a job may be dropped, and then counts as this much flow time.
    method
        "unit", "uniform" or "general" for the paper's recurrences, "priced" for the price
        search, "labels" for durations by size and dropping, "guided" for the search that may leave
        a gap, or "auto" for the fastest that takes the problem.
    backend
        "compiled" or "python". Both give the same schedule.
    threads
        How many threads may share the work; by default, one for each core that the process may
        use. The schedule does not depend on it.
    progress
        Called on the calling thread after each pass or cut, with the number done and the number
        expected or None.
    time_limit
        Seconds, or a span: search until then, and return the best schedule found. It runs over to
        find a first schedule and a bound. The paper's recurrences refuse it.
    tolerance
        A share, such as 0.01 or "1%": search until `relative_gap` is no more than this. With no
        time limit the guided search makes up to 30 times its usual effort, and then warns.
    on_gap
        Called now and then, in a long solve, with the present `relative_gap`.

    Raises
    ------
    InfeasibleError
        With `min_batches` if the budget is too small, or `jobs` if no budget would do.
    NotFoundError
        If the guided search neither finds a schedule nor rules one out.
    """
    given, effort = tick_problem(problem), Effort.of(time_limit, tolerance, on_gap)
    budget = optional_number(max_batches, "max_batches", 0)
    cost, _ = charges = read_charges(batch_cost, costs, given.base)
    ticks, serve = given.with_tariff(cost), optional_number(serve, "serve", 0)
    if serve is not None and serve > len(ticks):
        raise InputError(f"serve is {serve}, but there are only {len(ticks)} jobs; ask for fewer.")
    per_drop = None if drop_cost is None else ticks.base.read_span(drop_cost, "drop_cost")
    dropping: Dropping | None = None if per_drop is None else "drop_cost"
    if serve is not None and (per_drop is None or beyond_one_plain_machine(ticks)):
        dropping = "serve"

    engine = choose_engine(ticks, method, dropping)
    flat_cost = cost if isinstance(cost, Fraction) else Fraction(0)
    if engine in ("labels", "table"):
        request = Request(budget, flat_cost, serve, per_drop)
        schedule = on_one_machine(
            ticks, method, request, backend, WorkerPool(None, progress), effort
        )
    else:
        chosen = choose_backend(backend, len(ticks) * (1 if engine == "priced" else 1000))
        with worker_pool(None, threads, progress, len(ticks), chosen) as workers:
            if engine == "priced":
                (schedule,) = by_prices([ticks], budget, cost, chosen, workers, effort)
            else:
                solver = GuidedSolver(ticks, chosen, workers, effort)
                schedule = solver.solve(budget, flat_cost, per_drop)
    if dropping:
        schedule = with_ticks(schedule, drop_cost=per_drop or Fraction(0))
    schedule = with_cost(schedule, charges, None if dropping else Goal(given, budget, cost))
    warn_if_short(schedule, effort)
    return schedule


def warn_if_short(schedule: Schedule, effort: Effort) -> None:
    has_tolerance_alone = effort.tolerance is not None and effort.deadline is None
    if has_tolerance_alone and tick_schedule(schedule).relative_gap > (effort.tolerance or 0):
        warn(
            f"The gap is still {schedule.relative_gap:.2%}, which is above the tolerance. To "
            "search for longer, give a time limit too."
        )


def solve_many(
    problems: Iterable[Problem],
    *,
    max_batches: int | None = None,
    batch_cost: BatchCost | None = None,
    costs: Costs | None = None,
    executor: Executor | None = None,
    backend: Backend | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> list[Schedule]:
    """Share one budget, or one batch cost, among independent queues, for the least total wait.

    Each problem has its own machines. `executor` is any `concurrent.futures.Executor`, such as a
    process pool or a Dask client; the default is threads, and the schedules do not depend on it.
    Other options are as in `solve`.
    """
    if isinstance(problems, Mapping | Problem) or not isinstance(problems, Iterable):
        raise InputError(f"problems is a {type(problems).__name__}; give a list of Problems.")
    problems = list(problems)
    queues = [tick_problem(problem, f"queue {queue}") for queue, problem in enumerate(problems)]
    busy = [queue for queue in queues if len(queue)] or queues
    if len({queue.base.kind == "number" for queue in busy}) > 1:
        raise InputError(
            "Some queues have plain numbers for times and others have clock times or spans, so "
            "their waits cannot be added. Use one kind for all."
        )
    budget = optional_number(max_batches, "max_batches", 0)
    if unpriced := next((queue for queue in queues if choose_engine(queue) != "priced"), None):
        if budget is not None:
            raise InputError(
                f"With {families_or_sizes(unpriced) or 'durations by size'}, queues cannot ",
                ("share a budget. Give ", ArgumentRef("batch_cost"), " in its place."),
            )
        return [
            solve(
                one,
                batch_cost=batch_cost,
                costs=costs,
                backend=backend,
                threads=threads,
                progress=progress,
            )
            for one in problems
        ]
    charges = [
        read_charges(batch_cost, costs, (queue if len(queue) else busy[0]).base) for queue in queues
    ]
    queues = [queue.with_tariff(own.batch_cost) for queue, own in zip(queues, charges, strict=True)]
    num_jobs = sum(map(len, queues))
    chosen, cost = (
        choose_backend(backend, num_jobs),
        charges[0].batch_cost if charges else Fraction(0),
    )
    with worker_pool(executor, threads, progress, num_jobs, chosen) as workers:
        schedules = by_prices(queues, budget, cost, chosen, workers, Effort(), name_queues=True)
    return [*map(with_cost, schedules, charges)]


def by_prices(
    queues: list[TickProblem],
    budget: int | None,
    cost: Fraction | Tariff,
    backend: str,
    workers: WorkerPool,
    effort: Effort,
    *,
    name_queues: bool = False,
) -> list[Schedule]:
    """Solve, looking further ahead for as long as a tariff draws batches to the edge."""
    flat_cost = cost if isinstance(cost, Fraction) else Fraction(0)
    while True:
        priced = PricedProblem(queues, backend, workers, name_queues=name_queues)
        if effort.may_stop_early and len(queues[0]):
            schedules = [EarlyStop(priced, budget, flat_cost, effort).solve()]
        else:
            schedules = least_wait(priced, budget, flat_cost)
        starts = (tick_schedule(schedule).starts for schedule in schedules)
        further = [*map(TickProblem.looking_past, queues, starts)]
        if further == queues:
            return [*map(with_exact_tariff, schedules)]
        queues = further


def with_exact_tariff(schedule: Schedule) -> Schedule:
    ticks = tick_schedule(schedule)
    if (jobs := ticks.problem.jobs).tariff is None:
        return schedule
    return with_rounding(
        schedule, int(jobs.tariff.at(ticks.starts // jobs.step).sum()) * jobs.cost_unit
    )


def on_one_machine(
    problem: TickProblem,
    method: str,
    request: Request,
    backend: str | None,
    workers: WorkerPool,
    effort: Effort,
) -> Schedule:
    """By labels, or by one of the paper's tables."""
    num_jobs, (budget, cost, serve, drop_cost) = len(problem), request
    if method in ("auto", "labels"):
        backend = choose_backend(backend, 100 * num_jobs)
        try:
            return LabelSolver(problem, backend, workers, effort).solve(*request)
        except (TooLargeError, InputError):
            if method != "auto" or drop_cost is not None or problem.duration_by_size is not None:
                raise  # or else the paper's table may still fit, if few jobs are dropped
    elif effort.deadline is not None or effort.tolerance is not None:
        raise InputError(
            (ArgumentRef("method", method), " has no schedule until it is done. Leave out "),
            (ArgumentRef("time_limit"), " and ", ArgumentRef("tolerance"), ", or the method."),
        )
    serve = num_jobs if serve is None else serve
    cells = num_jobs * min(budget or 1, serve) * (num_jobs - serve + 1)
    return by_recurrence(problem, method, budget, cost, serve, choose_backend(backend, cells))
