"""Rules that people use today, to set beside the optimum with `flowbatch.compare`.

`timeout` and `timetable` serve jobs first come, first served, or the heavier first. They obey the
problem's hours, shifts, headway and rate limit, but pay no heed to deadlines: the schedule's
`late` lists the jobs that suffer for it.
"""

from dataclasses import dataclass
from fractions import Fraction
from heapq import heappop, heappush
from typing import Any

import numpy as np

from flowbatch._backend import choose_backend
from flowbatch._engine.conflict import no_schedule
from flowbatch._engine.replay import Replay
from flowbatch._engine.seating import seat
from flowbatch._engine.workers import Progress
from flowbatch._kernel import NEVER
from flowbatch._operations.timetable import keep_to
from flowbatch._options import whole_number
from flowbatch._problem import Problem, model_of
from flowbatch._schedule import Schedule, exact
from flowbatch._time.column import read_column
from flowbatch._time.dial import read_offsets, read_positive
from flowbatch._time.ticks import check_range
from flowbatch._time.timebase import check_kind
from flowbatch.errors import ArgumentRef, InfeasibleError, InputError

__all__ = ["TimeoutSchedule", "best_timeout", "lazy_activation", "timeout", "timetable"]


@dataclass(frozen=True, eq=False, repr=False)
class TimeoutSchedule(Schedule):
    """The schedule of a timeout policy, with its `delay`."""

    delay: Any

    def _summary(self) -> dict[str, str]:
        base = self._ticks.base
        delay = f"{float(base.read_span(self.delay, 'delay')):.15g}"  # unrounded, for a config
        return {**super()._summary(), "delay": delay + ("" if base.kind == "number" else " s")}


def _timeout_schedule(replay: Replay, delay: int) -> TimeoutSchedule:
    schedule = replay.schedule(replay.with_timeout(delay), "timeout")
    return TimeoutSchedule(**vars(schedule), delay=replay.ticks.base.total(delay))


def timeout(problem: Problem, delay: Any) -> TimeoutSchedule:
    """When a machine is free, send once the batch is full or its oldest job has waited `delay`.

    This is the rule of Triton's dynamic batcher.
    """
    model = model_of(problem)
    span = model.ticks.base.read_span(delay, "delay", countable=True)
    ticks = model.ticks.including(span)
    return _timeout_schedule(Replay(model, ticks), int(span / ticks.base.unit))


def best_timeout(
    problem: Problem, *, max_batches: int, progress: Progress | None = None
) -> TimeoutSchedule:
    """The best delay found within a budget: the fewest late jobs, then the least wait.

    The search is not exact. A longer delay can make more batches or less wait, so a better
    delay may lie between those tried: a bisection for the shortest delay within the budget,
    then two ever finer scans around the best so far.
    """
    model = model_of(problem)
    budget = whole_number(max_batches, "max_batches", 0)
    queue, tick = Replay(model, model.ticks), model.step  # finer delays gain nothing
    tried: dict[int, tuple[int, int, Fraction, int]] = {}

    def score(delay: int) -> tuple[int, int, Fraction, int]:
        if delay not in tried:
            result = queue.schedule(queue.with_timeout(delay * tick), "timeout")
            tried[delay] = (
                max(result.num_batches - budget, 0),
                len(result.late),
                exact(result).weighted_wait,
                delay,
            )
            if progress is not None:
                progress(len(tried), None)
        return tried[delay]

    # With a delay as long as the whole log, every batch but the last is full: the fewest possible.
    short, long = -1, max(queue.release, default=0) // tick
    if over := score(long)[0]:
        raise InfeasibleError(
            f"No timeout keeps within {budget} batches: at least {budget + over} are needed.",
            min_batches=budget + over,
        )
    while long - short > 1:
        middle = (short + long) // 2
        short, long = (middle, long) if score(middle)[0] else (short, middle)
    best, step = long, max(long // 64, 1)
    for _ in range(2):
        best = min((max(best + step * i, 0) for i in range(-16, 17)), key=score)
        step = max(step // 16, 1)
    return _timeout_schedule(queue, min(tried, key=score) * tick)


def timetable(problem: Problem, every: Any, *, first: Any = None, at: Any = None) -> Schedule:
    """Send one batch at each multiple of `every`, if a job is waiting and the rules allow.

    Multiples count from zero, or for clock times from midnight UTC on 1 January 1970, so "15min"
    means on the hour and each quarter after. With `first`, they count from that first departure.

    With `at`, send at each of those offsets into every period of that length instead: spans, or
    times such as "09:00" and "Mon 09:00". Periods then begin at midnight, on Monday for a week,
    by the wall clock.
    """
    model = model_of(problem)
    base = model.ticks.base
    period, anchor = read_positive(every, "every", base), Fraction(0)
    if at is not None:
        offsets = read_offsets(at, "at", period, base)
        if first is not None or not offsets:
            raise InputError(
                ArgumentRef("at"), " needs one time or more, and no ", ArgumentRef("first"), "."
            )
        return keep_to(model, period, offsets)
    if first is not None:
        column = read_column(first, "first")
        check_kind(column, base.kind)
        if not column.scalar or column.missing[0]:
            raise InputError(f"first is {first!r}; give one time.")
        column.require_exact()
        anchor = int(column.values[0]) * column.unit
    ticks = model.ticks.including(period, anchor)
    step, slot = int(period / ticks.base.unit), int(anchor / ticks.base.unit) - ticks.base.origin
    if first is None:
        slot %= step

    def first_from(tick: int) -> int:
        return max(-((slot - tick) // step), 0)

    return Replay(model, ticks).on_timetable(lambda number: slot + number * step, first_from, 1)[0]


def lazy_activation(problem: Problem) -> Schedule:
    """The fewest batches for unit jobs, each sent as late as it can be, whatever the wait.

    This is the algorithm of Chang, Gabow and Khuller, and the paper's baseline. A job with no
    deadline counts as due once all the others could have been served.
    """
    model = model_of(problem)
    ticks = model.ticks
    if ticks.calendar or ticks.weight is not None:
        raise InputError(
            "lazy_activation knows nothing of hours, shifts, headway, rate limits or weights. "
            "Use fewest_batches instead."
        )
    if problem.machines > 1 or model.jobs.duration != 1:
        raise InputError(
            "lazy_activation needs one machine and unit jobs, whose releases are whole durations "
            f"apart, but this problem has {problem.machines} machine(s), duration "
            f"{ticks.base.words(ticks.duration * ticks.base.unit)} and releases in steps of "
            f"{ticks.base.words(model.unit)}. Use fewest_batches instead."
        )
    jobs, backend = model.jobs, choose_backend(None)
    last = max(jobs.horizon - 3, jobs.latest.max(initial=0, where=jobs.latest < NEVER))
    release = jobs.release.tolist()
    due = _spread_deadlines(release, np.minimum(jobs.latest, last).tolist(), jobs.capacity)
    if any(start < time for start, time in zip(due, release, strict=True)):
        raise no_schedule(model, backend, np.arange(len(jobs)))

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
    check_range(max(starts, default=0) * model.step, ticks.base)
    return seat(model, np.array(starts, np.int64), "lazy_activation", backend)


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
