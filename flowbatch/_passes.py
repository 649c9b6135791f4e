"""One pass: the schedule that minimises wait + price x batches, with the fewest batches.

Each route first solves an easier problem. Its optimum is a lower bound, so whenever its
schedule is feasible for the real problem, it is the answer.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from flowbatch import _limits
from flowbatch._backend import Kernels, kernels
from flowbatch._jobs import Jobs
from flowbatch._kernel import NEVER, Exhausted, Ints
from flowbatch.errors import TooLargeError

RELAXED_LABELS_PER_JOB = 24  # beyond this, runs are usually quicker than the easier problem
STALL = 100  # a run pass that needs this share of its step limit in one place may be stuck


class Plan(NamedTuple):
    starts: Ints
    wait: int


def best_plan(jobs: Jobs, price: int, backend: str) -> Plan | None:
    """Return None if no number of batches meets the deadlines."""
    if len(jobs.hopeless):
        return None
    route = one_machine if jobs.machines == 1 else fleet
    try:
        found = route(jobs, min(price, jobs.top_price), kernels(backend))
    except Exhausted:
        raise TooLargeError(
            f"An exact schedule for {len(jobs):,} jobs on {jobs.machines} machine(s) needs more "
            "partial schedules than the limits allow. Try a smaller budget or a higher batch "
            "cost, a coarser resolution=, or fewer jobs; duration=0 gives a quick lower bound."
        ) from None
    return None if found is None else Plan(found[0], found[1] - jobs.total_release)


def one_machine(jobs: Jobs, price: int, run: Kernels) -> tuple[Ints, int] | None:
    if jobs.agreeable and jobs.duration == 1:
        return run.unit_pass(jobs.shifted, jobs.latest, jobs.capacity, price)
    try:
        found = in_release_order(jobs, jobs.duration, price, run)
        if found is None or on_time(jobs, found[0], run):
            return found
    except Exhausted:
        pass
    return by_runs(jobs, np.full(len(jobs), NEVER), price, run)


def fleet(jobs: Jobs, price: int, run: Kernels) -> tuple[Ints, int] | None:
    """Enforce the machine limit only around the times where ignoring it has gone wrong."""
    release, duration, machines = jobs.release, jobs.duration, jobs.machines
    watched = np.zeros(len(jobs), np.bool_)
    try:
        found = in_release_order(jobs, 0, price, run)
    except Exhausted:
        found = by_runs(jobs, release, price, run)
    margin = duration
    while found is not None:
        starts = found[0]
        crowded = starts[:-machines][starts[machines:] - starts[:-machines] < duration]
        if not len(crowded) and on_time(jobs, starts, run):
            break
        first = np.maximum(np.searchsorted(release, crowded - margin, side="right") - 1, 0)
        end = np.searchsorted(release, crowded + duration + margin)
        edges = np.bincount(first, minlength=len(jobs) + 1) - np.bincount(
            end, minlength=len(jobs) + 1
        )
        watched |= np.cumsum(edges[:-1]) > 0
        if watched.mean() > 0.5:  # further rounds would cost more than watching everything
            watched[:] = True
        # Machines come free at the first release that is not watched.
        hold = np.minimum.accumulate(np.where(watched, NEVER, release)[::-1])[::-1].copy()
        found = by_runs(jobs, hold, price, run)
        margin = min(2 * margin, jobs.horizon)
    return found


def in_release_order(
    jobs: Jobs, duration: int, price: int, run: Kernels
) -> tuple[Ints, int] | None:
    labels = _limits.MEMORY // _limits.LABEL_BYTES
    if not jobs.agreeable:
        labels = min(labels, RELAXED_LABELS_PER_JOB * len(jobs))
    return run.stream_pass(
        jobs.release, jobs.due, jobs.nearest, jobs.capacity, duration, price, labels
    )


def on_time(jobs: Jobs, starts: Ints, run: Kernels) -> bool:
    return (
        jobs.agreeable or run.seating(jobs.release, jobs.latest, starts, jobs.capacity) is not None
    )


def by_runs(jobs: Jobs, hold: Ints, price: int, run: Kernels) -> tuple[Ints, int] | None:
    def attempt(window: slice, max_steps: int) -> tuple[Ints, int] | None:
        part = jobs if window == everything else jobs.take(window)
        columns = (part.release, part.latest, part.nearest, part.farthest, hold[window])
        allowed = (max_steps, _limits.RUN_STEPS_PER_JOB, _limits.MEMORY // 8)
        return run.run_pass(*columns, part.capacity, part.duration, part.machines, price, *allowed)

    everything = slice(None)
    if jobs.agreeable:
        return attempt(everything, _limits.RUN_STEPS)
    try:
        return attempt(everything, _limits.RUN_STEPS // STALL)
    except Exhausted as stall:
        at, reach = stall.position, 2 * jobs.capacity
    # Jobs that conflict make every earlier run resume in vain, so look for them close by.
    with suppress(Exhausted):
        while reach < len(jobs):
            if attempt(slice(max(at - reach, 0), at + reach), _limits.RUN_STEPS // STALL) is None:
                return None
            reach *= 2
    return attempt(everything, _limits.RUN_STEPS)
