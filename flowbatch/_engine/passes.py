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


class Watch(NamedTuple):
    """The periods in which the machine limit is enforced."""

    opens: Ints
    closes: Ints


ALWAYS = Watch(np.array([-1], np.int64), np.array([NEVER], np.int64))
UNWATCHED = Watch(np.array([-1], np.int64), np.array([-1], np.int64))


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
        if urgent_jobs_conflict(jobs, run):
            return None
    except Exhausted:
        pass
    return by_runs(jobs, ALWAYS, price, run)


def urgent_jobs_conflict(jobs: Jobs, run: Kernels) -> bool:
    """A quick proof of infeasibility, if there is one: lax jobs hide it from the easier problem."""
    while True:
        leeway = jobs.latest - jobs.release
        jobs = jobs.take(leeway < np.partition(leeway, len(jobs) // 2)[len(jobs) // 2])
        if not len(jobs):
            return False
        if in_release_order(jobs, jobs.duration, 0, run) is None:
            return True


def fleet(jobs: Jobs, price: int, run: Kernels) -> tuple[Ints, int] | None:
    """Enforce the machine limit only at the times where ignoring it has gone wrong.

    Labels then differ only in which of those times their batches cover, so far fewer are kept.
    """
    watch, margin = UNWATCHED, jobs.duration // (16 * jobs.machines)
    try:
        found = in_release_order(jobs, 0, price, run)
    except Exhausted:
        found = by_runs(jobs, watch, price, run)
    while found is not None:
        starts, ends = found[0][jobs.machines :], found[0][: -jobs.machines] + jobs.duration
        crowded = starts < ends
        if not crowded.any() and on_time(jobs, found[0], run):
            break
        watch = widened(watch, starts[crowded] - margin, ends[crowded] + margin)
        found = by_runs(jobs, watch, price, run)
        margin = min(2 * margin + 1, jobs.horizon)  # so that the rounds stay few
    return found


def widened(watch: Watch, opens: Ints, closes: Ints) -> Watch:
    opens, closes = np.sort(np.r_[watch.opens, opens]), np.sort(np.r_[watch.closes, closes])
    apart = opens[1:] > closes[:-1]
    return Watch(opens[np.r_[True, apart]], closes[np.r_[apart, True]])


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


def by_runs(jobs: Jobs, watch: Watch, price: int, run: Kernels) -> tuple[Ints, int] | None:
    def attempt(window: slice, max_steps: int) -> tuple[Ints, int] | None:
        part = jobs if window == everything else jobs.take(window)
        columns = (part.release, part.latest, part.nearest, part.farthest, *watch)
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
