"""Rules that people use today, to set beside the optimum with `flowbatch.compare`.

`timeout` and `timetable` serve jobs first come, first served, or the heavier first. They obey the
problem's hours, shifts, headway and rate limit, but pay no heed to deadlines: the schedule's
`late` lists the jobs that suffer for it.
"""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from heapq import heappop, heappush
from typing import Any

import numpy as np

from flowbatch._backend import choose_backend
from flowbatch._engine.conflict import no_schedule
from flowbatch._engine.seating import seat
from flowbatch._engine.workers import Progress
from flowbatch._kernel import NEVER
from flowbatch._model import Model
from flowbatch._options import whole_number
from flowbatch._problem import Problem, model_of
from flowbatch._rules import Gate
from flowbatch._schedule import Schedule, exact, make_schedule
from flowbatch._time.column import read_column
from flowbatch._time.ticks import Ticks, check_range
from flowbatch._time.timebase import check_kind
from flowbatch.errors import ArgumentRef, InfeasibleError, InputError

__all__ = ["TimeoutSchedule", "best_timeout", "lazy_activation", "timeout", "timetable"]

Departures = tuple[list[int], list[int]]
"""Each batch's start, and the number of jobs served once it has left."""

SLOT_TRIES = 100_000  # slots in a row that the rules may forbid, before a timetable is refused


@dataclass(frozen=True, eq=False, repr=False)
class TimeoutSchedule(Schedule):
    """The schedule of a timeout policy, with its `delay`."""

    delay: Any

    def _summary(self) -> dict[str, str]:
        base = self._ticks.base
        delay = f"{float(base.read_span(self.delay, 'delay')):.15g}"  # unrounded, for a config
        return {**super()._summary(), "delay": delay + ("" if base.kind == "number" else " s")}


class _Line:
    """Jobs, numbered in release order, that board by rank."""

    def __init__(self, ranks: list[int]) -> None:
        self.ranks, self.gone, self.oldest = ranks, [False] * (len(ranks) + 1), 0
        self.waiting: list[tuple[int, int]] = []
        self.seats: list[int] = []

    def board(self, arrived: int, served: int) -> None:
        for job in range(len(self.seats) + len(self.waiting), arrived):
            heappush(self.waiting, (self.ranks[job], job))
        while len(self.seats) < served:
            self.seats.append(heappop(self.waiting)[1])
            self.gone[self.seats[-1]] = True
        while self.gone[self.oldest]:
            self.oldest += 1


class _Queue:
    """A problem's jobs: the heavier first, and then first come, first served."""

    def __init__(self, model: Model, ticks: Ticks) -> None:
        self.ticks = ticks
        self.order = np.argsort(ticks.release, kind="stable")
        self.release: list[int] = ticks.release[self.order].tolist()
        self.capacity = model.capacity or len(model) + 1
        self.machines, self.gate = model.machines, Gate(ticks, model.machines)
        self.seats = self.order  # the jobs in the order in which the last run served them

    def allowed(self, time: int, starts: list[int]) -> int:
        """The first tick from `time` on at which the next batch may start."""
        time = max(time, starts[-1]) if starts else time
        if not self.ticks.calendar:
            if len(starts) < self.machines:
                return time
            return max(time, starts[-self.machines] + self.ticks.duration)
        if (allowed := self.gate.first_allowed(time, starts)) is None:
            raise InfeasibleError(
                f"This rule still has jobs waiting at {self.ticks.base.day_words(time)}, and no "
                "batch may start after that. Send them sooner, or stay open longer."
            )
        return allowed

    def run(self, choose: Callable[[int, int, list[int]], int]) -> Departures:
        """Send each batch at choose(jobs served, oldest waiting job's release, starts so far)."""
        release, served, weight = self.release, 0, self.ticks.weight
        starts: list[int] = []
        ends: list[int] = []
        line = None if weight is None else _Line((-weight.values[self.order]).tolist())
        while served < len(release):
            starts.append(choose(served, release[line.oldest if line else served], starts))
            arrived = bisect_right(release, starts[-1], served)
            served = min(arrived, served + self.capacity)
            ends.append(served)
            if line:
                line.board(arrived, served)
        if line:
            self.seats = self.order[line.seats]
        return starts, ends

    def with_timeout(self, delay: int) -> Departures:
        release, last_seat = self.release, self.capacity - 1

        def choose(served: int, oldest: int, starts: list[int]) -> int:
            due = oldest + delay
            if served + last_seat < len(release):
                due = min(due, release[served + last_seat])
            return self.allowed(max(due, release[served]), starts)

        return self.run(choose)

    def schedule(self, departures: Departures, method: str) -> Schedule:
        starts, ends = departures
        check_range(max(starts, default=0), self.ticks.base)
        batch = np.empty_like(self.order)
        batch[self.seats] = np.repeat(np.arange(len(ends)), np.diff([0, *ends]))
        return make_schedule(self.ticks, np.array(starts, np.int64), batch, method, "python")

    def timeout_schedule(self, delay: int) -> TimeoutSchedule:
        schedule = self.schedule(self.with_timeout(delay), "timeout")
        return TimeoutSchedule(**vars(schedule), delay=self.ticks.base.total(delay))


def timeout(problem: Problem, delay: Any) -> TimeoutSchedule:
    """When a machine is free, send once the batch is full or its oldest job has waited `delay`.

    This is the rule of Triton's dynamic batcher.
    """
    model = model_of(problem)
    span = model.ticks.base.read_span(delay, "delay", countable=True)
    ticks = model.ticks.including(span)
    return _Queue(model, ticks).timeout_schedule(int(span / ticks.base.unit))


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
    queue, tick = _Queue(model, model.ticks), model.step  # finer delays gain nothing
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
    return queue.timeout_schedule(min(tried, key=score) * tick)


def timetable(problem: Problem, every: Any, *, first: Any = None) -> Schedule:
    """Send one batch at each multiple of `every`, if a job is waiting and a machine is free.

    Multiples count from zero, or for clock times from midnight UTC on 1 January 1970, so "15min"
    means on the hour and each quarter after. With `first`, they count from that first departure.
    """
    model = model_of(problem)
    base = model.ticks.base
    period, anchor = base.read_span(every, "every", countable=True), Fraction(0)
    if period == 0:
        raise InputError(f"every is {every!r}; it must be more than zero.")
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

    def choose(served: int, oldest: int, starts: list[int]) -> int:
        nonlocal slot
        ready = queue.release[served]
        for _ in range(SLOT_TRIES):
            start = max(slot, ready + (slot - ready) % step)
            if (ready := queue.allowed(start, starts)) == start:
                slot = start + step
                return start
        raise InputError(
            f"No multiple of {base.words(period)} falls when a batch may start, in {SLOT_TRIES:,} "
            "tries. Move the timetable with ",
            ArgumentRef("first"),
            ", or change its interval.",
        )

    queue = _Queue(model, ticks)
    return queue.schedule(queue.run(choose), "timetable")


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
