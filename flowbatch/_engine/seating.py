"""From batch starts to a schedule: who goes on which batch."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from flowbatch._engine.backend import load_kernels
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import jobs_of
from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import Ints, Mask
from flowbatch.errors import warn


def seat(
    problem: TickProblem, starts: Ints, method: str, backend: str, chosen: Mask | None = None
) -> Solution:
    """Seat all jobs, or those `chosen` in release order. `starts` are in the engine's steps.

    No seating costs less than the heaviest first. If that makes a job late, they go by deadline,
    and what that costs more is a gap.
    """
    jobs = jobs_of(problem) if chosen is None else jobs_of(problem).take(chosen)
    served = None if chosen is None else np.flatnonzero(chosen)
    if not len(jobs):
        return no_batches(problem, method, backend)
    seating = load_kernels(backend).seating
    if jobs.weight is not None:
        rank = np.lexsort((jobs.latest, -jobs.weight)).argsort()
        by_weight, _ = seating(jobs.release, rank, starts, jobs.capacity)
        if np.all(starts[by_weight] <= jobs.latest):
            return as_solution(problem, starts, by_weight, method, backend, served)
    batch, late = seating(jobs.release, jobs.latest, starts, jobs.capacity)
    assert not late, "the engine's starts must meet the deadlines"
    solution = as_solution(problem, starts, batch, method, backend, served)
    if jobs.weight is None:
        return solution
    more = int(jobs.weight @ (starts[batch] - starts[by_weight]))
    return replace(solution, gap=more * jobs.cost_unit)


def as_solution(
    problem: TickProblem,
    starts: Ints,
    batch: Ints,
    method: str,
    backend: str,
    served: Ints | None = None,
) -> Solution:
    """Turn an optimum in the engine's steps and order of jobs into the problem's own."""
    jobs = jobs_of(problem)
    if served is not None:
        numbers = jobs.numbers(served)
        order = np.argsort(numbers)
        served, batch = numbers[order], batch[order]
    else:
        served = int_range(len(jobs))
        if jobs.order is not None:
            batch, in_release_order = np.empty_like(batch), batch
            batch[jobs.order] = in_release_order
    return Solution(problem, starts * jobs.step, served, batch, method, backend, gap=Fraction(0))


def no_batches(problem: TickProblem, method: str, backend: str) -> Solution:
    return Solution(
        problem, int_range(0), int_range(0), int_range(0), method, backend, gap=Fraction(0)
    )


def with_rounding(solution: Solution, counted: Fraction) -> Solution:
    """Widen the gap by what a tariff charges above the total that an engine `counted`."""
    if not (rounding := solution.parts.batches - counted):
        return solution
    warn(
        "The prices were rounded down for the search, since exact totals would overflow. The "
        "costs reported are exact, and the gap covers the rounding. For a proven optimum, give "
        "prices, energy and times with fewer digits."
    )
    return solution.with_bound(solution.bound - rounding)
