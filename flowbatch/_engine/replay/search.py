"""Search for a good timeout. Nothing here is exact: a longer delay can make more batches."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from flowbatch._engine.replay.play import Replay, Timeout
from flowbatch._engine.workers import WorkerPool
from flowbatch._model.solution import percentile
from flowbatch._support.options import percentile_name

MOST_THRESHOLDS = 40  # more find a slightly better setting, and each takes a search of its own
NEARLY_BEST = Fraction(101, 100)  # a rounder setting may be this much worse


class PolicyTarget(NamedTuple):
    """What a policy must keep to: a `budget` of batches, or the `longest` percentile in ticks."""

    budget: int | None
    longest: int | None = None
    percent: Fraction = Fraction(95)
    of_flow_time: bool = False  # or else of wait

    @property
    def measure(self) -> str:
        return f"{percentile_name(self.percent)} {'flow time' if self.of_flow_time else 'wait'}"


class Score(NamedTuple):
    """How good a setting is. Less is better, and earlier fields count first."""

    miss: int  # how far the target is missed
    late: int
    batches: int  # under a budget these do not count
    waiting: int  # flow time, less the least duration of each job
    delay: int
    minus_send_at: int

    @property
    def merit(self) -> tuple[int, int, int, int]:
        """The score without the fields that only break ties."""
        return self.miss, self.late, self.batches, self.waiting


def scorer(replay: Replay, target: PolicyTarget) -> Callable[[Timeout], Score]:
    problem = replay.problem
    by_job = target.longest is not None or problem.has_deadlines or problem.weight is not None
    by_job = by_job or problem.shop is not None
    soonest_ends = float(problem.release.sum(dtype=np.float64)) + len(problem) * problem.duration

    def score(timeout: Timeout) -> Score:
        departures, ties = replay.play(timeout), (timeout.delay, -timeout.send_at)
        starts, sizes = departures.starts, departures.sizes
        over_budget = max(len(starts) - (target.budget or 0), 0)
        if not by_job:
            ends = starts + problem.durations(sizes, departures.families)
            waiting = int(sizes @ ends.astype(np.float64) - soonest_ends)
            return Score(over_budget, 0, 0, waiting, *ties)
        solution = replay.solution(departures, "timeout")
        late, flow_times = len(solution.late_jobs()), solution.flow_times
        flows = (flow_times - problem.duration).astype(np.float64)
        if problem.weight is not None:
            flows *= problem.weight.values[solution.ends_job]
        flow = int(flows.sum())
        if target.longest is None:
            return Score(over_budget, late, 0, flow, *ties)
        spans = flow_times if target.of_flow_time else solution.waits
        miss = max(percentile(spans, target.percent) - target.longest, 0)
        return Score(miss, late, len(starts), flow, *ties)

    return score


class DelaySearch:
    """Tries delays that are multiples of `step`. `round_steps`, which descend, give the delays that
    a person would set.
    """

    def __init__(
        self,
        replay: Replay,
        target: PolicyTarget,
        step: int,
        round_steps: list[int],
        workers: WorkerPool,
    ) -> None:
        self.replay, self.target, self.workers = replay, target, workers
        self.step, self.round_steps = step, round_steps
        self.score, self.tried = scorer(replay, target), dict[Timeout, Score]()

    def rank(self, rule: Timeout, steps: int) -> Score:
        if (timeout := rule._replace(delay=steps * self.step)) not in self.tried:
            self.tried[timeout] = self.score(timeout)
            self.workers.advance()
        return self.tried[timeout]

    def try_delays(self, rule: Timeout) -> None:
        """Bisect for the delay at the edge of the target, and scan around it."""
        rank = partial(self.rank, rule)
        meets, misses = self.bracket(rule)
        if rank(meets).miss:
            return
        while abs(meets - misses) > 1:
            middle = (meets + misses) // 2
            meets, misses = (meets, middle) if rank(middle).miss else (middle, misses)
        stride = max(meets // 64, 1)
        for _ in range(2):
            nearby = (max(meets + stride * i, 0) for i in range(-16, 17))
            meets = min(map(rank, nearby)).delay // self.step
            stride = max(stride // 16, 1)
        for stride in (step // self.step for step in self.round_steps):
            if meets / 256 <= stride <= 2 * meets:
                for multiple in range(max(meets // stride - 1, 0), meets // stride + 3):
                    rank(multiple * stride)

    def bracket(self, rule: Timeout) -> tuple[int, int]:
        """Return, in steps, a delay that meets the target if any does, and one that misses it."""
        problem, target = self.replay.problem, self.target
        longest = int(problem.release.max(initial=0)) // self.step + (self.step > 1)
        if rule.adds_up:  # the most that could matter would hold the last jobs for an age
            most, longest = longest * problem.total_weight, 1
            while longest < most and bool(self.rank(rule, longest).miss) == (
                target.longest is None
            ):
                longest *= 4
        elif target.longest is not None:
            longest = min(longest, target.longest // self.step * 64)
        return (longest, -1) if target.longest is None else (0, longest + 1)

    def best(self) -> tuple[Timeout, Score]:
        return min(self.tried.items(), key=lambda pair: pair[1])

    def roundest(self) -> Timeout:
        """The roundest of the settings tried that are nearly as good as the best."""
        _, best = self.best()
        near = [
            timeout
            for timeout, own in self.tried.items()
            if (own.miss, own.late) == (best.miss, best.late)
            and own.batches <= best.batches * NEARLY_BEST
            and (best.batches or own.waiting <= best.waiting * NEARLY_BEST)
        ]
        return min(near, key=lambda timeout: (self.oddness(timeout), self.tried[timeout]))

    def oddness(self, timeout: Timeout) -> int:
        """How far a setting is from round: one for each round step missed, and more for an odd
        size.
        """
        steps = [*self.round_steps, 1]
        of_delay = next(at for at, step in enumerate(steps) if timeout.delay % step == 0)
        if timeout.send_at >= self.replay.capacity:
            return of_delay
        return of_delay + (1 if timeout.send_at % 5 == 0 or timeout.send_at.bit_count() == 1 else 2)


def thresholds_for(capacity: int) -> list[int]:
    if capacity <= MOST_THRESHOLDS:
        return list(range(capacity, 0, -1))
    return sorted(
        {*np.geomspace(1, capacity, MOST_THRESHOLDS).round().astype(int).tolist()}, reverse=True
    )
