"""Play a timeout or a timetable through a log."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowbatch._engine.backend import load_kernels
from flowbatch._kernel import NEVER, Exhausted, Ints
from flowbatch._model.schedule import Schedule, make_schedule
from flowbatch._model.start_limits import StartLimits, limits_and_closures, time_to_send
from flowbatch._model.ticks import TickProblem
from flowbatch._time.wall_clock import WallClock
from flowbatch.errors import InfeasibleError, InputError

CLOSED_PERIODS = 1000  # in a row, in which the rules may forbid every run of a timetable


class Timeout(NamedTuple):
    delay: int  # NEVER is endless
    send_at: int
    pickup: bool


class RunTimes(NamedTuple):
    """When a timetable lets a batch go. With a `cycle`, its one time repeats that often."""

    times: Ints
    cycle: int = 0
    per_period: int = 1


ANY_TIME = RunTimes(np.arange(0))
AT_ONCE = Timeout(delay=0, send_at=1, pickup=False)


class Departures(NamedTuple):
    starts: Ints
    sizes: Ints
    runs: Ints  # under a timetable, the position of each start among its times
    jobs: Ints  # in the order served


class Replay:
    """A problem's jobs, served the heavier first, and then in order of arrival."""

    def __init__(self, problem: TickProblem, backend: str) -> None:
        self.problem, self.backend = problem, backend
        self.order = np.argsort(problem.release, kind="stable")
        self.release = problem.release[self.order]
        self.rank = self.order[:0] if problem.weight is None else -problem.weight.values[self.order]
        self.capacity = min(problem.capacity or NEVER, len(problem) + 1)
        self.durations = problem.durations(np.arange(min(self.capacity, len(problem)) + 1))
        self.lay_out(int(problem.release.max(initial=0)))

    def lay_out(self, since: int) -> None:
        """Lay out the rules until a batch can start after `since`, or until none ever can."""
        self.since, self.until, self.stays_open, limits = since, NEVER - 1, True, []
        if self.problem.rules:
            self.until, self.stays_open = time_to_send(self.problem, 1, since)
            limits = limits_and_closures(self.problem, max(self.until, 0))
        self.limits = StartLimits.of(limits)

    def play(
        self, timeout: Timeout, run_times: Callable[[int], RunTimes] = lambda _: ANY_TIME
    ) -> Departures:
        """`run_times` gives a timetable's times, up to some tick at least."""
        problem = self.problem
        machines = min(problem.machines, len(problem) + 1)
        while True:
            times, cycle, per_period = run_times(self.until if problem.rules else self.since)
            try:
                starts, sizes, runs, order, stuck_at = load_kernels(self.backend).replay(
                    self.release, self.rank, self.durations, machines, *self.limits, self.until,
                    timeout.send_at, timeout.delay, timeout.pickup,
                    times, cycle, CLOSED_PERIODS * per_period,
                )  # fmt: skip
            except Exhausted:
                raise InputError(
                    "The timetable never falls at a time when a batch may start; move its times."
                ) from None
            if stuck_at < 0:
                return Departures(
                    starts, sizes, runs, self.order[order] if len(order) else self.order
                )
            if not self.stays_open:
                raise InfeasibleError(
                    f"This rule still has jobs waiting at {problem.base.day_words(stuck_at)}, and "
                    "no batch may start after that. Send them sooner, or stay open longer."
                )
            problem.base.check_range(stuck_at)
            self.lay_out(2 * max(self.since, stuck_at) + 1)

    def schedule(self, departures: Departures, method: str) -> Schedule:
        batch = np.empty_like(self.order)
        batch[departures.jobs] = np.arange(len(departures.sizes)).repeat(departures.sizes)
        return make_schedule(self.problem, departures.starts, batch, method, self.backend)


def at_intervals(problem: TickProblem, first: int, every: int, backend: str) -> Schedule:
    """The schedule with a run at tick `first`, and then at equal intervals."""
    first = first % every if first < 0 else first
    problem.base.check_range(first)
    run_times, replay = RunTimes(np.array([first]), min(every, NEVER)), Replay(problem, backend)
    return replay.schedule(replay.play(AT_ONCE, lambda _: run_times), "timetable")


def by_wall_clock(
    problem: TickProblem, clock: WallClock, offsets: Ints, backend: str
) -> tuple[Schedule, Ints]:
    """The schedule with a run at these offsets in every period, and the run of each batch."""

    def run_times(until: int) -> RunTimes:
        periods = until // clock.period + 3
        problem.base.check_range(periods * clock.period)
        wall = (np.arange(periods)[:, None] * clock.period + offsets).ravel()
        return RunTimes(clock.first_showing(wall), per_period=len(offsets))

    replay = Replay(problem, backend)
    departures = replay.play(AT_ONCE, run_times)
    return replay.schedule(departures, "timetable"), departures.runs % len(offsets)
