"""A schedule that meets the deadlines and the rules, whatever its cost."""

from flowbatch._engine.backend import Kernels
from flowbatch._model.jobs import Jobs
from flowbatch._support.kernel import NEVER, Ints


def earliest(jobs: Jobs, targets: Ints, spare: int, effort: int, kernels: Kernels) -> Ints | None:
    """The first feasible starts from the targets on, with up to `spare` batches more."""
    starts = kernels.earliest(
        jobs.release,
        jobs.latest,
        targets.clip(0, jobs.release[-1]),
        jobs.capacity,
        *jobs.limits,
        spare,
        effort,
    )
    return None if starts is None else jobs.without_empty(starts)


def any_schedule(jobs: Jobs, kernels: Kernels, effort: int = NEVER) -> Ints | None:
    """Return any schedule. None proves that there is none: batch i never precedes release i."""
    return None if jobs.overloaded else earliest(jobs, jobs.release, 0, effort, kernels)


def is_late(jobs: Jobs, starts: Ints, kernels: Kernels) -> bool:
    return kernels.seating(jobs.release, jobs.latest, starts, jobs.capacity)[1]


def on_time(jobs: Jobs, starts: Ints, kernels: Kernels) -> bool:
    return jobs.agreeable or not is_late(jobs, starts, kernels)
