"""From batch starts to a schedule: who goes on which batch."""

import numpy as np

from flowbatch._engine.backend import load_kernels
from flowbatch._kernel import Ints, Mask
from flowbatch._model.model import Model
from flowbatch._model.schedule import Schedule, make_schedule
from flowbatch.errors import ArgumentRef, InputError, job_ref


def seat(
    model: Model, starts: Ints, method: str, backend: str, chosen: Mask | None = None
) -> Schedule:
    """Seat all jobs, or those `chosen` in release order. `starts` are in the solver's ticks."""
    jobs = model.jobs if chosen is None else model.jobs.take(chosen)
    batch = np.arange(0)
    if len(jobs):
        rank = (
            jobs.latest
            if jobs.weight is None
            else np.lexsort((jobs.latest, -jobs.weight)).argsort()
        )
        batch, late = load_kernels(backend).seating(jobs.release, rank, starts, jobs.capacity)
        assert jobs.weight is not None or not late, "the solver's starts must meet the deadlines"
        if jobs.weight is not None and len(wronged := np.flatnonzero(starts[batch] > jobs.latest)):
            raise InputError(
                "With these weights and deadlines no optimum can be proven: seating heavier jobs "
                "first makes ",
                job_ref(model.given(wronged)[0]),
                " late, and other seatings are not known to be convex. Give it more weight or "
                "time, allow more batches, or leave out ",
                ArgumentRef("weight"),
                ".",
            )

    served = None
    if chosen is not None:
        numbers = model.given(np.flatnonzero(chosen))
        order = np.argsort(numbers)
        served, batch = numbers[order], batch[order]
    elif model.order is not None:
        batch, in_release_order = np.empty_like(batch), batch
        batch[model.order] = in_release_order
    return make_schedule(model.ticks, starts * model.step, batch, method, backend, served)
