"""The least total flow time for a budget of batches, or for a price on each."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from flowbatch._engine.effort import Effort
from flowbatch._engine.interface import SearchOptions
from flowbatch._engine.refusals import (
    Dropping,
    families_or_sizes,
    only_for_shop,
)
from flowbatch._engine.routing import RunOptions, can_share_budget, open_engine, solve_queues
from flowbatch._engine.watch import PlanWatch
from flowbatch._model.cost_arguments import read_minimize, read_objective, warn_of_idle_costs
from flowbatch._model.objective import ZERO, Costs, Objective
from flowbatch._model.problem import Problem, tick_problem
from flowbatch._model.schedule import Goal, Schedule
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._model.unfit import unfit_jobs
from flowbatch._model.view import with_objective
from flowbatch._operations.earlier import matched, no_dearer
from flowbatch._operations.results import schedule_of
from flowbatch._support.arrays import int_range
from flowbatch._support.options import optional_number, whole_number
from flowbatch.errors import ArgumentRef, InputError, warn
from flowbatch.typing import (
    Backend,
    BatchCost,
    LabelColumn,
    Method,
    Minimize,
    Progress,
    Span,
    SpanT,
    TimeColumn,
)

PACKING_SHARE = 50
"""A notice is given once one job in this many could have gone sooner, out of order."""


def solve(
    problem: Problem[SpanT],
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
    minimize: Minimize | None = None,
    initial: Schedule | TimeColumn | None = None,
    initial_machine: LabelColumn | None = None,
    seed: int = 0,
    on_plan: Callable[[Schedule[SpanT]], object] | None = None,
) -> Schedule[SpanT]:
    """Return the schedule with the least total flow time and, among equals, the fewest batches.

    Families and sizes take a search that may leave a `gap`. So do durations by size and
    `drop_cost`, unless they are on one machine with no rules. Due dates, machines that differ,
    set-ups and any other mix take the shop search, which may too.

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
        A span: a job may be dropped, and then counts as this much flow time, times its weight.
        One that no machine can take is dropped too.
    method
        "unit", "uniform" or "general" for the paper's recurrences, "priced" for the price
        search, "labels" for durations by size and dropping, "guided" for families that board in
        order, "shop" for any mix, or "auto" for the fastest that takes the problem.
    backend
        "compiled" or "python". Both give the same schedule.
    threads
        How many threads may share the work; by default, one for each core that the process may
        use. The schedule does not depend on it, unless there is a `time_limit` or a `tolerance`.
    progress
        Called on the calling thread after each pass or cut, with the number done and the number
        expected or None.
    time_limit
        Seconds, or a span: search until then, and return the best schedule found. If the time is
        too short for a first schedule and a bound, the solve goes on until it has them; but a
        search that has no valid plan yet gives up a moment later. The paper's recurrences
        refuse it.
    tolerance
        A share, such as 0.01 or "1%": search until `relative_gap` is no more than this. With no
        time limit a search makes up to 30 times its usual effort, and then warns.
    on_gap
        Called now and then, in a long solve, with the present `relative_gap`.
    minimize
        In place of any costs: "makespan", the last end; or "max_lateness", the largest end less due
        date, which may be below 0. The bound and the gap are then in that measure. For clock times
        a makespan counts from the first release.
    initial, initial_machine
        A plan from which to begin: a Schedule, or a start and perhaps a machine for each job. If it
        is valid the result is never dearer. If not, the shop search repairs it.
    seed
        Another number gives another shop search, of the same effort.
    on_plan
        Called with each better schedule of the shop search, at most four times a second; and with
        the last of any method, or the best so far at Ctrl-C. A true result stops the search.

    Raises
    ------
    InfeasibleError
        With `min_batches` if the budget is too small, or `jobs` if no budget would do.
    NotFoundError
        If a search neither finds a schedule nor rules one out.
    """
    given = tick_problem(problem, may_drop=drop_cost is not None and serve is None)
    effort = Effort.of(time_limit, tolerance, on_gap)
    budget = optional_number(max_batches, "max_batches", 0)
    objective, serve = read_objective(given, batch_cost, costs), optional_number(serve, "serve", 0)
    if serve is not None and serve > len(given):
        raise InputError(f"serve is {serve}, but there are only {len(given)} jobs; ask for fewer.")
    goal: Goal | None = Goal(given, budget)
    if drop_cost is not None or serve is not None:
        per_drop = ZERO if drop_cost is None else given.base.read_span(drop_cost, "drop_cost")
        objective, goal = replace(objective, drop_cost=per_drop), None
    if minimize is not None:
        others = {"batch_cost": batch_cost, "costs": costs, "serve": serve, "drop_cost": drop_cost}
        objective, goal = read_minimize(given, minimize, others), None
    if initial is None and initial_machine is not None:
        raise InputError(ArgumentRef("initial_machine"), " needs ", ArgumentRef("initial"), ".")
    earlier = (
        None
        if initial is None
        else matched(given, initial, initial_machine, name="initial").earlier
    )
    search_options = SearchOptions(read_seed(seed), earlier)
    options = RunOptions(backend, threads, progress, effort, search_options=search_options)
    show = None if on_plan is None else lambda solution: on_plan(schedule_of(solution, goal))
    solution = solved(with_objective(given, objective), budget, options, method, serve, show)
    return schedule_of(solution, goal)


def read_seed(seed: int) -> int:
    return whole_number(seed, "seed", 0)


def solved(
    problem: TickProblem,
    budget: int | None,
    options: RunOptions,
    method: str = "auto",
    serve: int | None = None,
    show: Callable[[Solution], object] | None = None,
) -> Solution:
    """`solve` in ticks, under the problem's own objective."""
    warn_of_idle_costs(problem)
    objective = running_as_fee(problem)
    dropping: Dropping | None = "drop_cost" if objective.may_drop else None
    if serve is not None:  # the jobs dropped then cost the same in every plan
        objective, dropping = replace(objective, drop_cost=None), "serve"
    if dropping and problem.shop is not None:
        for name in ("together", "part_of"):
            if getattr(problem.shop, name) is not None:
                raise InputError(
                    (ArgumentRef(dropping), " drops single jobs, so it does not go with "),
                    (ArgumentRef(name), "; leave one out."),
                )
    posed, fit = with_objective(problem, objective).with_parts_as_jobs(), None
    if dropping and len(unfit := unfit_jobs(problem)):
        unfit = unfit if problem.routes is None else problem.routes.whole_jobs(unfit)
        fit = np.delete(int_range(len(problem)), unfit)
        posed = replace(problem.subset(fit), objective=objective)

    def as_asked(found: Solution) -> Solution:
        if problem.part_of is not None:
            return found.for_problem(problem).with_bound(found.bound)
        found = found if posed is problem else found.for_problem(problem)
        return found if fit is None else replace(found, served=fit[found.served])

    seed, earlier, _ = options.search_options
    watch = show and PlanWatch(lambda found: show(as_asked(found)))
    search_options = SearchOptions(
        seed, earlier if fit is None else earlier and earlier.take(fit), watch
    )
    with open_engine(
        posed, options._replace(search_options=search_options), method, dropping
    ) as engine:
        found = engine.best(budget) if serve is None else engine.best_serving(budget, serve)
    if watch:
        watch.offer(found)
    found = as_asked(found)
    if earlier is not None and serve is None:
        found = no_dearer(found, earlier, budget)
    warn_if_short(found, options.effort)
    warn_if_packing_helps(found)
    return found


def running_as_fee(problem: TickProblem) -> Objective:
    """If all batches take as long, charge for running as a fee, which any engine can take."""
    objective = problem.objective
    if not (objective.running and objective.wait) or problem.shop or problem.tariff:
        return objective
    if problem.duration < problem.longest_duration:
        return objective
    running = objective.running * problem.duration * problem.base.unit
    return Objective(objective.flat_cost + running, objective.drop_cost)


def warn_if_short(solution: Solution, effort: Effort) -> None:
    has_tolerance_alone = effort.tolerance is not None and effort.deadline is None
    if has_tolerance_alone and solution.relative_gap > (effort.tolerance or 0):
        warn(
            f"The gap is still {float(solution.relative_gap):.2%}, which is above the tolerance. "
            "To search for longer, give a time limit too."
        )


def warn_if_packing_helps(solution: Solution) -> None:
    problem = solution.problem
    if not problem.boards_in_order or problem.in_order:
        return
    if PACKING_SHARE * (count := jobs_that_would_fit(solution)) > len(problem):
        warn(
            f"Jobs board in order, and {count:,} of them wait although they would fit in an "
            "earlier batch. Pass in_order=False (--any-order) to let them."
        )


def jobs_that_would_fit(solution: Solution) -> int:
    """Count the jobs that would fit in the room left by the last batch of their family."""
    problem, count = solution.problem, len(solution.starts)
    sizes, order = problem.sizes[solution.served], solution.family.argsort(kind="stable")
    room = problem.rooms(0)[solution.family]
    np.subtract.at(room, solution.batch, sizes)
    before = np.empty(count, np.int64)
    before[order] = np.roll(order, 1)
    own = before[solution.batch]
    is_passed = (own < solution.batch) & (solution.family[own] == solution.family[solution.batch])
    is_passed &= solution.starts[own] < solution.starts[solution.batch]
    has_come = problem.release[solution.served] <= solution.starts[own]
    return int(np.sum(is_passed & has_come & (sizes <= room[own])))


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
    queues = [
        with_objective(queue, read_objective(queue if len(queue) else busy[0], batch_cost, costs))
        for queue in queues
    ]
    options = RunOptions(backend, threads, progress, executor=executor)
    if (unpriced := next((one for one in queues if not can_share_budget(one)), None)) is not None:
        if budget is not None:
            feature = only_for_shop(unpriced) or families_or_sizes(unpriced) or "durations by size"
            raise InputError(
                f"With {feature}, queues cannot ",
                ("share a budget. Give ", ArgumentRef("batch_cost"), " in its place."),
            )
        return [schedule_of(solved(one, None, options._replace(executor=None))) for one in queues]
    return [*map(schedule_of, solve_queues(queues, budget, options))]
