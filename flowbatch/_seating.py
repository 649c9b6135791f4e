"""From batch starts to a schedule: who goes on which batch."""

import numpy as np

from flowbatch._backend import kernels
from flowbatch._kernel import Ints, Mask
from flowbatch._problem import Problem
from flowbatch._schedule import Schedule, make_schedule


def seat(
    problem: Problem, starts: Ints, method: str, backend: str, chosen: Mask | None = None
) -> Schedule:
    """Seat all jobs, or those `chosen` in release order. `starts` are in the solver's ticks."""
    jobs = problem._jobs if chosen is None else problem._jobs.take(chosen)
    batch = np.arange(0)
    if len(jobs):
        seated = kernels(backend).seating(jobs.release, jobs.latest, starts, jobs.capacity)
        assert seated is not None, "the solver's starts must meet the deadlines"
        batch = seated

    served = None
    if chosen is not None:
        numbers = problem._given(np.flatnonzero(chosen))
        order = np.argsort(numbers)
        served, batch = numbers[order], batch[order]
    elif problem._order is not None:
        batch, in_release_order = np.empty_like(batch), batch
        batch[problem._order] = in_release_order
    return make_schedule(problem._ticks, starts * problem._step, batch, method, backend, served)
