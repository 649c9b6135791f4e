"""Play a timeout, the balanced rule or a timetable through a log."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from flowbatch._engine.backend import load_kernels
from flowbatch._engine.replay.collectors import collected_batches
from flowbatch._model.horizon import times_to_send
from flowbatch._model.solution import Solution
from flowbatch._model.start_limits import StartLimits, holds_of, limits_and_closures
from flowbatch._model.ticks import TickProblem
from flowbatch._support.arrays import int_array, int_range, repeated
from flowbatch._support.cached import cached
from flowbatch._support.kernel import NEVER, Exhausted, Ints
from flowbatch._support.records import PolicyJobs
from flowbatch._time.wall_clock import WallClock
from flowbatch.errors import ArgumentRef, InfeasibleError, InputError
from flowbatch.typing import Timer

CLOSED_PERIODS = 1000  # in a row, in which the rules may forbid every run of a timetable


class Timeout(NamedTuple):
    delay: int  # NEVER is endless
    send_at: int
    timer: Timer
    adds_up: bool = False  # whether `delay` is for the weighted waits in all: the balanced rule


class RunStarts(NamedTuple):
    """When a timetable lets a batch go. With a `cycle`, its one time repeats that often."""

    times: Ints
    cycle: int = 0
    per_period: int = 1


ANY_TIME = RunStarts(int_range(0))
AT_ONCE = Timeout(delay=0, send_at=1, timer="arrival")


class Departures(NamedTuple):
    starts: Ints
    sizes: Ints
    families: Ints
    runs: Ints  # under a timetable, the position of each start among its times
    jobs: Ints  # in the order served
    machines: Ints | None = None  # if it matters which


def log_of(problem: TickProblem) -> tuple[PolicyJobs, Ints]:
    """The jobs as the kernel takes them, and the problem's number for each."""
    families = problem.grouping
    members = families.members(np.argsort(problem.release, kind="stable"))
    first = np.cumsum([0, *map(len, members)])
    full, filled, durations = [], [], []
    for family, jobs, offset in zip(families.all, members, first, strict=False):
        full.append(families.first_left_out(family, jobs) + offset)
        filled.append(np.append(problem.release[jobs], NEVER)[families.filled_by(family, jobs)])
        durations.append(family.durations(int_range(min(family.capacity or NEVER, len(jobs)) + 1)))
    order = np.concatenate(members)
    log = PolicyJobs(
        release=problem.release[order],
        first=first,
        full=np.concatenate(full),
        filled=np.concatenate(filled),
        rank=order[:0]
        if problem.weight is None or problem.has_sizes
        else -problem.weight.values[order],
        durations=durations,
        least_duration=problem.duration,
        last_release=int(problem.release.max(initial=0)),
        weight=order[:0],
        latest=order[:0],
    )
    return log, order


class Replay:
    """Plays policies through a log. Jobs board by arrival or, if they have no sizes, by weight."""

    def __init__(self, problem: TickProblem, backend: str) -> None:
        self.problem, self.backend = problem, backend
        self.log, self.order = log_of(problem)
        self.capacity = min(problem.capacity or NEVER, len(problem) + 1)
        self.lay_out(self.log.last_release)

    @cached
    def weighted_log(self) -> PolicyJobs:
        problem, order = self.problem, self.order
        return self.log._replace(
            weight=np.ones_like(order) if problem.weight is None else problem.weight.values[order],
            latest=np.maximum(problem.latest[order], self.log.release),
        )

    def log_and_delay(self, timeout: Timeout) -> tuple[PolicyJobs, int]:
        """The kernel's jobs and delay. For the balanced rule, those count in the unit of the
        weights.
        """
        if not timeout.adds_up:
            return self.log, timeout.delay
        weight = self.problem.weight
        allowed = timeout.delay if weight is None else timeout.delay // weight.unit
        self.problem.base.check_range(self.log.last_release + allowed)
        return self.weighted_log, allowed

    def lay_out(self, since: int) -> None:
        """Lay out the rules until any batch can start after `since`, or until it never can."""
        problem, self.since, until = self.problem, since, NEVER - 1
        self.is_open_to_some = self.is_open_to_all = True
        if problem.rules:
            durations = {problem.duration, problem.longest_duration}
            ends = times_to_send(problem, durations, 1, since).values()
            until = max(end.tick for end in ends)
            self.is_open_to_some = any(end.stays_open for end in ends)
            self.is_open_to_all = all(end.stays_open for end in ends)
        limits = limits_and_closures(
            problem, max(until, 0) + problem.longest_duration if problem.rules else 0
        )
        table, names = StartLimits.of(limits), [limit.rule for limit in limits]
        self.holds, _ = holds_of(table, names, len(problem), until, own_durations=True)

    def play(
        self, timeout: Timeout, run_times: Callable[[int], RunStarts] = lambda _: ANY_TIME
    ) -> Departures:
        """Return the policy's batches. `run_times` gives a timetable's times up to some tick."""
        problem, sent_before = self.problem, -1
        if timeout.timer == "worker" and problem.machines > 1:
            return self.play_by_worker(timeout)
        log, delay = self.log_and_delay(timeout)
        while True:
            times, cycle, per_period = run_times(self.holds.until if problem.rules else self.since)
            try:
                starts, sizes, families, runs, order, stuck_at = load_kernels(self.backend).replay(
                    log, self.holds, timeout.send_at, delay,
                    timeout.timer != "arrival", times, cycle, CLOSED_PERIODS * per_period,
                )  # fmt: skip
            except Exhausted:
                raise InputError(
                    "The timetable never falls at a time when a batch may start; move its times."
                ) from None
            if stuck_at < 0:
                jobs = self.order[order] if len(order) else self.order
                return Departures(starts, sizes, families, runs, jobs)
            if not self.is_open_to_some or (not self.is_open_to_all and len(starts) == sent_before):
                raise still_waiting(problem, stuck_at)
            problem.base.check_range(stuck_at)
            self.lay_out(2 * max(self.since, stuck_at) + 1)
            sent_before = len(starts)

    def play_by_worker(self, timeout: Timeout) -> Departures:
        problem = self.problem
        is_plain = not (problem.rules or problem.has_families or problem.has_sizes)
        if not is_plain or problem.weight is not None or timeout.send_at < self.capacity:
            raise InputError(
                ArgumentRef("timer", "worker"),
                " models a server with no rules, weights, families or sizes, which sends early "
                "only when full. Leave those out, or use another timer.",
            )
        workers = min(problem.machines, len(problem))
        starts, sizes, jobs = collected_batches(
            self.log.release, self.log.durations[0], self.capacity, workers, timeout.delay
        )
        return Departures(starts, sizes, np.zeros_like(sizes), sizes[:0], self.order[jobs])

    def solution(self, departures: Departures, method: str) -> Solution:
        batch = np.empty_like(self.order)
        batch[departures.jobs] = repeated(int_range(len(departures.sizes)), departures.sizes)
        starts, served = departures.starts, int_range(len(batch))
        return Solution(
            self.problem, starts, served, batch, method, self.backend, departures.machines
        )


def still_waiting(problem: TickProblem, tick: int) -> InfeasibleError:
    return InfeasibleError(
        f"This rule still has jobs waiting at {problem.base.day_words(tick)}, and "
        "their batch may not start after that. Send them sooner, or stay open longer."
    )


def at_intervals(problem: TickProblem, first: int, every: int, backend: str) -> Solution:
    """The schedule with a run at tick `first`, and then at equal intervals."""
    first = first % every if first < 0 else first
    problem.base.check_range(first)
    run_times, replay = RunStarts(int_array([first]), min(every, NEVER)), Replay(problem, backend)
    return replay.solution(replay.play(AT_ONCE, lambda _: run_times), "timetable")


def wall_clock_runs(clock: WallClock, offsets: Ints, until: int) -> RunStarts:
    periods = until // clock.period + 3
    clock.base.check_range(periods * clock.period)
    wall = (int_range(periods)[:, None] * clock.period + offsets).ravel()
    return RunStarts(clock.first_showing(wall), per_period=len(offsets))


def by_wall_clock(
    problem: TickProblem, clock: WallClock, offsets: Ints, backend: str
) -> tuple[Solution, Ints]:
    """The schedule with a run at these offsets in every period, and the run of each batch."""
    replay = Replay(problem, backend)
    departures = replay.play(AT_ONCE, partial(wall_clock_runs, clock, offsets))
    return replay.solution(departures, "timetable"), departures.runs % len(offsets)
