"""The fewest batches that meet the deadlines, and perhaps a target for the mean wait."""

import math
from dataclasses import replace
from fractions import Fraction

from flowbatch._engine.refusals import check_one_duration
from flowbatch._engine.routing import RunOptions, open_engine
from flowbatch._model.objective import ZERO, Objective
from flowbatch._model.problem import Problem, tick_problem
from flowbatch._model.schedule import Goal, Schedule
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import with_objective
from flowbatch._operations.results import schedule_of
from flowbatch._time.column import MAX_DECIMALS
from flowbatch.typing import Backend, Progress, Span, SpanT


def fewest_batches(
    problem: Problem[SpanT],
    *,
    max_mean_wait: Span | None = None,
    backend: Backend | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Schedule[SpanT]:
    """Return the schedule with the fewest batches and, among those, the least flow time.

    With `max_mean_wait`, a span, only schedules whose mean wait is within it count; with
    weights, it is the weighted mean. Where a search does not prove that no fewer
    would do, the summary gives a lower bound. Other options are as in `solve`.
    """
    ticks = tick_problem(problem)
    wait = None
    if max_mean_wait is not None:
        check_one_duration(ticks, "A target for the mean wait")
        wait = allowed_wait(ticks, max_mean_wait)
    options = RunOptions(backend, threads, progress)
    if wait is not None and ticks.due is not None:
        solution = fewest_with_due_dates(ticks, wait, options)
    else:
        with open_engine(ticks, options) as engine:
            solution = engine.fewest(wait)
    return schedule_of(solution, Goal(ticks, solution.num_batches))


def fewest_with_due_dates(problem: TickProblem, wait: Fraction, options: RunOptions) -> Solution:
    """Find the number of batches by the wait alone, and then the least tardiness that it allows."""
    with open_engine(with_objective(problem, Objective(late=ZERO)), options) as engine:
        by_wait = engine.fewest(wait).for_problem(problem)
    with open_engine(problem, options) as engine:
        best = engine.best(by_wait.num_batches)
    if best.weighted_wait <= wait:
        return replace(best, least_batches=by_wait.least_batches)
    return by_wait.with_bound(best.bound)


def allowed_wait(problem: TickProblem, max_mean_wait: Span) -> Fraction:
    mean = problem.base.read_span(max_mean_wait, "max_mean_wait")
    if isinstance(max_mean_wait, float) and 10**MAX_DECIMALS % mean.denominator:
        # A float such as 1 / 3 stands for every mean that rounds to it.
        mean = Fraction(max_mean_wait) + Fraction(math.ulp(max_mean_wait)) / 2
    return mean * problem.total_weight
