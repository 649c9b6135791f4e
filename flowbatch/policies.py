"""Rules that people use today, to set beside the optimum with `flowbatch.compare`.

`timeout`, `balanced` and `timetable` serve jobs first come, first served, or the heavier first.
They obey the problem's rules, such as hours and a quota. Only `balanced` looks at deadlines, and
a schedule's `late` lists the jobs that miss theirs. Each family has a queue of its own, and of the
batches that are due, the one with the oldest job goes first.

With machines that differ, set-ups or durations by job, `timeout` gives that batch to the machine
that can start its oldest job first. The machine is set up from then on, and takes the jobs that
fit, in order of release.
"""

from fractions import Fraction
from heapq import heappop, heappush

import numpy as np

from flowbatch._engine.backend import choose_backend
from flowbatch._engine.conflict import no_schedule
from flowbatch._engine.refusals import check_one_duration, check_one_family, check_plain_batches
from flowbatch._engine.replay.play import Replay, Timeout, at_intervals
from flowbatch._engine.replay.search import DelaySearch, PolicyTarget
from flowbatch._engine.seating import seat
from flowbatch._engine.shop.policy import replay_of
from flowbatch._engine.workers import WorkerPool
from flowbatch._model.problem import Problem, tick_problem
from flowbatch._model.schedule import Schedule
from flowbatch._model.view import jobs_of
from flowbatch._operations.results import schedule_of
from flowbatch._operations.timeout import (
    BalancedSchedule,
    TimeoutSchedule,
    balanced_rule,
    balanced_schedule,
    checked_timer,
    timeout_meeting,
    timeout_schedule,
)
from flowbatch._operations.timetable import keep_to
from flowbatch._support.kernel import NEVER
from flowbatch._support.options import optional_number, whole_number
from flowbatch._time.column import read_column
from flowbatch._time.timebase import Timebase, check_kind
from flowbatch._time.wall_clock import read_offsets
from flowbatch.errors import ArgumentRef, InputError
from flowbatch.typing import Offsets, Progress, Span, Time, Timer

__all__ = [
    "BalancedSchedule",
    "TimeoutSchedule",
    "balanced",
    "best_timeout",
    "lazy_activation",
    "timeout",
    "timetable",
]


def timeout(
    problem: Problem, delay: Span, *, send_at: int | None = None, timer: Timer = "arrival"
) -> TimeoutSchedule:
    """When a machine is free, send once `send_at` jobs wait, or else once `delay` has passed.

    By default `send_at` is the capacity. The delay counts from the oldest job's arrival, or with
    timer="pickup" from when a free machine takes it up. With "worker", each free machine does so
    at once, and jobs go to them in turn. If it is inf, a last remainder leaves at the last release.
    """
    ticks, send_at = tick_problem(problem), optional_number(send_at, "send_at", 1)
    if send_at is not None and send_at > (ticks.capacity or send_at):
        raise InputError(
            f"send_at is {send_at}, but a batch holds {ticks.capacity}; give that or less."
        )
    length = NEVER
    if not (isinstance(delay, float | str) and str(delay) == "inf"):
        span = ticks.base.read_span(delay, "delay", countable=True)
        ticks = ticks.including(span)
        ticks.base.check_range(length := ticks.base.ticks_in(span))
    replay = replay_of(ticks, choose_backend(None))
    threshold = min(send_at or NEVER, replay.capacity)
    return timeout_schedule(replay, Timeout(length, threshold, checked_timer(timer)))


def best_timeout(
    problem: Problem, *, max_batches: int, progress: Progress | None = None
) -> TimeoutSchedule:
    """The best delay found within a budget: the fewest late jobs, then the least wait.

    The search is not exact. A longer delay can make more batches or less wait, so a better
    delay may lie between those tried: a bisection for the shortest delay within the budget,
    then two ever finer scans around the best so far.
    """
    ticks, target = tick_problem(problem), PolicyTarget(whole_number(max_batches, "max_batches", 0))
    replay, workers = replay_of(ticks, choose_backend(None)), WorkerPool(None, progress)
    # Delays finer than the engine's step gain nothing.
    search = DelaySearch(replay, target, jobs_of(ticks).step, [], workers)
    found = timeout_meeting(search, [Timeout(0, replay.capacity, "arrival")])
    return timeout_schedule(replay, found)


def balanced(problem: Problem, batch_cost: Span) -> BalancedSchedule:
    """Send a batch when the weighted waits of the jobs in the queue add up to `batch_cost`.

    It goes sooner if it is full, or if a job would pass its deadline or `max_wait`; and later if
    no machine is free. A start is rounded down to the unit in which the problem's times count.
    `flowbatch.live` runs this rule on live traffic.

    With no capacity and no duration, the wait plus `batch_cost` for each batch is at most twice
    the least possible (Dooly, Goldman and Scott, 2001). Otherwise nothing is promised.
    """
    ticks = tick_problem(problem)
    check_plain_batches(ticks, "The balanced rule")
    cost = ticks.base.read_span(batch_cost, "batch_cost", countable=True)
    replay = Replay(ticks.including(cost), choose_backend(None))
    return balanced_schedule(replay, balanced_rule(replay, replay.problem.base.ticks_in(cost)))


def timetable(
    problem: Problem, every: Span, *, first: Time | None = None, at: Offsets | None = None
) -> Schedule:
    """Send one batch at each multiple of `every`, if a job is waiting and the rules allow.

    Multiples count from zero, or for clock times from midnight UTC on 1 January 1970, so "15min"
    means on the hour and each quarter after. With `first`, they count from that first departure.

    With `at`, send at each of those offsets into every period of that length instead: spans, or
    times such as "09:00" and "Mon 09:00". Periods then begin at midnight, on Monday for a week,
    by the wall clock.
    """
    ticks, backend = tick_problem(problem), choose_backend(None)
    check_plain_batches(ticks, "A timetable")
    period = ticks.base.read_positive_span(every, "every")
    if at is not None:
        offsets = read_offsets(at, "at", period, ticks.base)
        if first is not None or not offsets:
            raise InputError(
                ArgumentRef("at"), " needs one time or more, and no ", ArgumentRef("first"), "."
            )
        return keep_to(ticks, period, offsets, backend)
    anchor = Fraction(0) if first is None else _read_first(first, ticks.base)
    ticks = ticks.including(period, anchor)
    interval, first_run = (
        ticks.base.ticks_in(period),
        ticks.base.ticks_in(anchor) - ticks.base.origin,
    )
    first_run = first_run % interval if first is None else first_run
    return schedule_of(at_intervals(ticks, first_run, interval, backend))


def _read_first(first: Time, base: Timebase) -> Fraction:
    column = read_column(first, "first")
    check_kind(column, base.kind)
    if not column.scalar or column.missing[0]:
        raise InputError(f"first is {first!r}; give one time.")
    column.require_exact()
    base.warn_if_read_as_utc(first, column)
    return int(column.values[0]) * column.unit


def lazy_activation(problem: Problem) -> Schedule:
    """The fewest batches for unit jobs, each sent as late as it can be, whatever the wait.

    This is the algorithm of Chang, Gabow and Khuller, and the paper's baseline. A job with no
    deadline counts as due once all the others could have been served.
    """
    ticks = tick_problem(problem)
    check_one_duration(ticks, "lazy_activation")
    check_one_family(ticks, "lazy_activation")
    if ticks.rules or ticks.weight is not None:
        raise InputError(
            "lazy_activation knows nothing of weights, or of rules such as hours and shifts. "
            "Use fewest_batches instead."
        )
    if problem.machines > 1 or jobs_of(ticks).duration != 1:
        raise InputError(
            "lazy_activation needs one machine and unit jobs, whose releases are whole durations "
            f"apart, but this problem has {problem.machines} machine(s), duration "
            f"{ticks.base.tick_words(ticks.duration)} and releases in steps of "
            f"{ticks.base.words(jobs_of(ticks).unit)}. Use fewest_batches instead."
        )
    jobs, backend = jobs_of(ticks), choose_backend(None)
    last = max(jobs.horizon - 3, jobs.latest.max(initial=0, where=jobs.latest < NEVER))
    release = jobs.release.tolist()
    due = _spread_deadlines(release, np.minimum(jobs.latest, last).tolist(), jobs.capacity)
    if any(start < time for start, time in zip(due, release, strict=True)):
        raise no_schedule(ticks, backend)

    # Open a slot only when some job would otherwise be late, and fill it by earliest deadline.
    starts, arrived, done = [], 0, [False] * len(jobs)
    waiting: list[tuple[int, int]] = []
    for job in sorted(range(len(jobs)), key=due.__getitem__):
        if not done[job]:
            starts.append(due[job])
            while arrived < len(jobs) and release[arrived] <= due[job]:
                heappush(waiting, (due[arrived], arrived))
                arrived += 1
            for _ in range(min(jobs.capacity, len(waiting))):
                done[heappop(waiting)[1]] = True
    ticks.base.check_range(max(starts, default=0) * jobs.step)
    return schedule_of(seat(ticks, np.array(starts, np.int64), "lazy_activation", backend))


def _spread_deadlines(release: list[int], latest: list[int], capacity: int) -> list[int]:
    """Leave at most `capacity` jobs due in a slot, moving those released first to earlier ones."""
    pending = sorted(range(len(latest)), key=latest.__getitem__)
    due, slot = latest.copy(), 0
    moving: list[tuple[int, int]] = []
    while pending or moving:
        slot = slot - 1 if moving else latest[pending[-1]]
        while pending and latest[pending[-1]] == slot:
            job = pending.pop()
            heappush(moving, (-release[job], job))
        for _ in range(min(capacity, len(moving))):
            due[heappop(moving)[1]] = slot
    return due
