"""From batch starts to a schedule: who goes on which batch."""

import numpy as np

from flowbatch._backend import kernels
from flowbatch._kernel import Ints, Mask
from flowbatch._model import Model
from flowbatch._schedule import Schedule, make_schedule


def seat(
    model: Model, starts: Ints, method: str, backend: str, chosen: Mask | None = None
) -> Schedule:
    """Seat all jobs, or those `chosen` in release order. `starts` are in the solver's ticks."""
    jobs = model.jobs if chosen is None else model.jobs.take(chosen)
    batch = np.arange(0)
    if len(jobs):
        batch, late = kernels(backend).seating(jobs.release, jobs.latest, starts, jobs.capacity)
        assert not late, "the solver's starts must meet the deadlines"

    served = None
    if chosen is not None:
        numbers = model.given(np.flatnonzero(chosen))
        order = np.argsort(numbers)
        served, batch = numbers[order], batch[order]
    elif model.order is not None:
        batch, in_release_order = np.empty_like(batch), batch
        batch[model.order] = in_release_order
    return make_schedule(model.ticks, starts * model.step, batch, method, backend, served)
