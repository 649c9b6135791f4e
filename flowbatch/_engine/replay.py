"""Play a rule through a log, one batch at a time."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from heapq import heappop, heappush

import numpy as np

from flowbatch._kernel import Ints
from flowbatch._model import Model
from flowbatch._rules import Gate
from flowbatch._schedule import Schedule, make_schedule
from flowbatch._time.dial import Dial
from flowbatch._time.ticks import Ticks, check_range
from flowbatch.errors import InfeasibleError, InputError

Departures = tuple[list[int], list[int]]
"""Each batch's start, and the number of jobs served once it has left."""

SLOT_TRIES = 1000  # periods in a row in which the rules may forbid every run of a timetable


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
        line = None if weight is None else Line((-weight.values[self.order]).tolist())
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
