"""Play a rule through a log, one batch at a time."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import cached_property
from heapq import heappop, heappush, heapreplace
from typing import NamedTuple

import numpy as np

from flowbatch._engine.backend import choose_backend, load_kernels
from flowbatch._kernel import NEVER, Ints
from flowbatch._model.jobs import increments
from flowbatch._model.model import Model
from flowbatch._model.schedule import Schedule, make_schedule
from flowbatch._model.start_limits import Gate
from flowbatch._model.ticks import Ticks, check_range
from flowbatch._model.wall_clock import Dial
from flowbatch.errors import InfeasibleError, InputError

Departures = tuple[Ints, Ints]
"""Each batch's start, and the number of jobs served once it has left."""

SLOT_TRIES = 1000  # periods in a row in which the rules may forbid every run of a timetable


class Timeout(NamedTuple):
    delay: int  # NEVER is endless
    send_at: int
    pickup: bool


class Line:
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


class Replay:
    """A problem's jobs: the heavier first, and then first come, first served."""

    def __init__(self, model: Model, ticks: Ticks, backend: str | None = None) -> None:
        self.ticks, self.backend = ticks, backend
        self.order = np.argsort(ticks.release, kind="stable")
        self.sorted = ticks.release[self.order]
        self.capacity = min(model.capacity or NEVER, len(model) + 1)
        self.takes = ticks.durations(np.arange(min(self.capacity, len(model)) + 1))
        self.machines = min(model.machines, len(model) + 1)
        self.gate = Gate(ticks, model.machines) if ticks.calendar else None
        self.seats = self.order  # the jobs in the order in which the last run served them
        self.free_at: list[int] = []  # a heap

    @cached_property
    def release(self) -> list[int]:
        return list(self.sorted.tolist())

    def allowed(self, time: int, starts: list[int]) -> int:
        """The first tick from `time` on at which the next batch may start."""
        time = max(time, self.free_at[0], starts[-1] if starts else 0)
        if self.gate is None:
            return time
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
        line = None if weight is None else Line((-weight.values[self.order]).tolist())
        self.free_at, takes = [0] * self.machines, self.takes.tolist()
        while served < len(release):
            starts.append(choose(served, release[line.oldest if line else served], starts))
            arrived = bisect_right(release, starts[-1], served)
            size = min(arrived - served, self.capacity)
            heapreplace(self.free_at, starts[-1] + takes[size])
            served += size
            ends.append(served)
            if line:
                line.board(arrived, served)
        if line:
            self.seats = self.order[line.seats]
        check_range(max(starts, default=0), self.ticks.base)
        return np.array(starts, np.int64), np.array(ends, np.int64)

    def with_timeout(self, rule: Timeout) -> Departures:
        if self.gate is None and self.ticks.weight is None:
            run = load_kernels(choose_backend(self.backend))
            return run.timeout_replay(
                self.sorted, self.takes, self.machines, rule.send_at, rule.delay, rule.pickup
            )
        release = self.release

        def choose(served: int, oldest: int, starts: list[int]) -> int:
            since = self.allowed(release[served], starts) if rule.pickup else oldest
            due = release[-1] if rule.delay == NEVER else since + rule.delay
            if served + rule.send_at <= len(release):
                due = min(due, release[served + rule.send_at - 1])
            return self.allowed(max(due, release[served]), starts)

        return self.run(choose)

    def schedule(self, departures: Departures, method: str) -> Schedule:
        starts, ends = departures
        check_range(int(starts.max(initial=0)), self.ticks.base)
        batch = np.empty_like(self.order)
        batch[self.seats] = np.arange(len(ends)).repeat(increments(ends))
        return make_schedule(self.ticks, starts, batch, method, "python")

    def on_timetable(
        self, slot: Callable[[int], int], first_from: Callable[[int], int], per_period: int
    ) -> tuple[Schedule, list[int]]:
        """Send at each slot(number) at which a job waits and the rules allow. Return those too."""
        used: list[int] = []

        def choose(served: int, oldest: int, starts: list[int]) -> int:
            ready = self.release[served]
            number = max([first_from(ready), *(last + 1 for last in used[-1:])])
            for _ in range(SLOT_TRIES * per_period):
                if (ready := self.allowed(start := slot(number), starts)) == start:
                    used.append(number)
                    return start
                number = first_from(ready)
            raise InputError(
                "The timetable never falls at a time when a batch may start; move its times."
            )

        return self.schedule(self.run(choose), "timetable"), used


def by_timetable(model: Model, dial: Dial, offsets: Ints) -> tuple[Schedule, Ints]:
    """The schedule with a run at these offsets in every period, and the run of each batch."""
    slots: list[int] = []

    def slot(number: int) -> int:
        while number >= len(slots):
            periods = 2 * (len(slots) // len(offsets) + 1)
            check_range(periods * dial.length, dial.ticks.base)
            wall = (np.arange(periods)[:, None] * dial.length + offsets).ravel()
            slots[:] = dial.first_showing(wall).tolist()
        return slots[number]

    def first_from(tick: int) -> int:
        while not slots or slots[-1] < tick:
            slot(len(slots))
        return bisect_left(slots, tick)

    schedule, used = Replay(model, dial.ticks).on_timetable(slot, first_from, len(offsets))
    return schedule, np.array(used, np.int64) % len(offsets)
