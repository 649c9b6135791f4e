"""The sweep as a pass of the price search."""

from functools import lru_cache

import numpy as np

from flowbatch._engine.feasible import on_time
from flowbatch._engine.interface import Runtime
from flowbatch._engine.passes import PassResult
from flowbatch._engine.sweep.log import NOTHING, SweepJobs, log_of, sweep
from flowbatch._engine.sweep.tuning import TUNING
from flowbatch._model.jobs import Jobs
from flowbatch._model.rules import Machines
from flowbatch._model.start_limits import fleet_limits, holds_of
from flowbatch._support.kernel import NEVER, Exhausted, Ints, OutOfTime, until_deadline
from flowbatch._support.records import Holds


def swept_plan(jobs: Jobs, price: int, budget: int, runtime: Runtime) -> PassResult | None:
    """The least cost within the budget; or None if it gives up, or there is no schedule.

    Mixed deadlines are relaxed as in `stream_pass`. The plan is then optimal only if `on_time`.
    """
    queue = SweepJobs(
        jobs.release, jobs.due, jobs.weight, jobs.capacity, jobs.duration, jobs.tariff
    )
    nearest = NOTHING if jobs.agreeable else np.append(jobs.nearest, NEVER)
    try:
        log = log_of([queue], nearest)
        layers = len(log.layer_weight)
        work = TUNING.layer_work_per_job * layers if layers > 1 else TUNING.work_per_job
        with until_deadline(runtime.effort.deadline):
            found = sweep(log, holds_for(jobs), price, budget, work, runtime.kernels)
    except (Exhausted, OutOfTime):
        return None
    if found is None:
        return None
    return PassResult(found.starts, found.total - jobs.total_release, price, proven=True)


def small_optimum(jobs: Jobs, budget: int | None, price: int, runtime: Runtime) -> Ints | None:
    """The optimal starts in one pass, or None unless there are few jobs.

    Counting batches multiplies the labels. A fleet has many already, so if its budget binds,
    passes at several prices are quicker.
    """
    if not 0 < len(jobs) <= TUNING.small_jobs:
        return None
    budget = NEVER if budget is None else min(budget, NEVER)
    plan = swept_plan(jobs, price, budget if jobs.machines == 1 else NEVER, runtime)
    if plan is None or len(plan.starts) > budget:
        return None
    return plan.starts if on_time(jobs, plan.starts, runtime.kernels) else None


def holds_for(jobs: Jobs) -> Holds:
    if jobs.rules is None:
        return fleet_holds(jobs.machines, jobs.duration)
    return holds_of(jobs.rules, jobs.limit_names, len(jobs), jobs.horizon, own_durations=False)[0]


@lru_cache
def fleet_holds(machines: int, duration: int) -> Holds:
    """The holds of a plain fleet. They are cached, being slower to make than a small solve."""
    limits = fleet_limits(machines, duration)
    return holds_of(limits, [Machines.name], NEVER, NEVER - 1, own_durations=False)[0]
