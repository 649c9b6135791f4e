"""From batch starts to a schedule: who goes on which batch."""

import numpy as np

from flowbatch._arrays import int_range
from flowbatch._engine.backend import load_kernels
from flowbatch._kernel import Ints, Mask
from flowbatch._model.schedule import Schedule, make_schedule
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import jobs_of
from flowbatch.errors import ArgumentRef, InputError, job_ref


def seat(
    problem: TickProblem, starts: Ints, method: str, backend: str, chosen: Mask | None = None
) -> Schedule:
    """Seat all jobs, or those `chosen` in release order. `starts` are in the engine's steps."""
    jobs = jobs_of(problem) if chosen is None else jobs_of(problem).take(chosen)
    batch = int_range(0)
    if len(jobs) and jobs.weight is None:
        batch, late = load_kernels(backend).seating(
            jobs.release, jobs.latest, starts, jobs.capacity
        )
        assert not late, "the engine's starts must meet the deadlines"
    elif len(jobs) and jobs.weight is not None:
        rank = np.lexsort((jobs.latest, -jobs.weight)).argsort()
        batch, _ = load_kernels(backend).seating(jobs.release, rank, starts, jobs.capacity)
        if np.any(starts[batch] > jobs.latest):
            raise weights_against_deadlines(problem, starts[batch])
    served = None if chosen is None else np.flatnonzero(chosen)
    return as_schedule(problem, starts, batch, method, backend, served)


def as_schedule(
    problem: TickProblem,
    starts: Ints,
    batch: Ints,
    method: str,
    backend: str,
    served: Ints | None = None,
) -> Schedule:
    """From the engine's steps, and its order of jobs, to the problem's own."""
    jobs = jobs_of(problem)
    if served is not None:
        numbers = jobs.numbers(served)
        order = np.argsort(numbers)
        served, batch = numbers[order], batch[order]
    elif jobs.order is not None:
        batch, in_release_order = np.empty_like(batch), batch
        batch[jobs.order] = in_release_order
    return make_schedule(problem, starts * jobs.step, batch, method, backend, served)


def weights_against_deadlines(problem: TickProblem, start: Ints) -> InputError:
    """Name a job that is late, and a heavier one that is due later but went first."""
    jobs, weight = jobs_of(problem), problem.weight
    assert weight is not None
    late = int(np.argmax(start > jobs.latest))
    numbers = jobs.numbers(int_range(len(jobs)))
    weights = weight.values[numbers]
    # The starts meet the deadlines if jobs board by deadline, so some job went out of that order.
    rivals = np.flatnonzero((jobs.latest > jobs.latest[late]) & (start <= jobs.latest[late]))
    rival = rivals[np.argmax(start[rivals])]
    own, other = (f"{float(int(weights[job]) * weight.unit):g}" for job in (late, rival))
    return InputError(
        ("Heavier jobs board first, so ", job_ref(numbers[late]), f" (weight {own}) misses its "),
        ("deadline, while ", job_ref(numbers[rival]), f" (weight {other}) is due later and goes "),
        "before it. No optimum is proven for any other order. Make no job lighter than one that "
        "is due after it, or let the late job start as late as "
        f"{problem.base.time_words(int(start[late]) * jobs.step)}, or leave out ",
        ArgumentRef("weight"),
        ".",
    )
