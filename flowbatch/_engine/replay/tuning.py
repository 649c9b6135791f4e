"""Search for a good timeout. Nothing here is exact: a longer delay can make more batches."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from flowbatch._engine.replay.play import Replay, Timeout
from flowbatch._engine.workers import WorkerPool
from flowbatch._kernel import NEVER
from flowbatch._model.jobs import increments
from flowbatch._model.schedule import percentile

MOST_THRESHOLDS = 40


class Target(NamedTuple):
    """One of a budget of batches and a longest 95th percentile of wait, in ticks."""

    budget: int | None
    p95: int | None = None


Score = tuple[int, ...]
"""Less is better. It begins with how far the target is missed."""


def scorer(replay: Replay, target: Target) -> Callable[[Timeout], Score]:
    """After the target: the fewest late jobs; for a percentile, batches; the least flow time."""
    ticks = replay.ticks
    has_deadlines = bool(np.any(ticks.latest < NEVER))
    plain = target.p95 is None and not has_deadlines and ticks.weight is None

    def score(rule: Timeout) -> Score:
        starts, ends = replay.with_timeout(rule)
        sizes = increments(ends)
        spans = ticks.durations(sizes)
        if plain:
            return max(len(starts) - (target.budget or 0), 0), int(
                sizes @ (starts + spans).astype(np.float64)
            )
        start, seats = starts.repeat(sizes), replay.seats
        waits, finish = start - ticks.release[seats], (starts + spans).repeat(sizes)
        late = int(ticks.is_late(seats, start, finish).sum()) if has_deadlines else 0
        flows = (finish - ticks.release[seats]).astype(np.float64)
        flow = int(flows.sum() if ticks.weight is None else flows @ ticks.weight.values[seats])
        if target.p95 is None:
            return max(len(starts) - (target.budget or 0), 0), late, flow
        return max(percentile(waits, 95) - target.p95, 0), late, len(starts), flow

    return score


def best_rule(
    replay: Replay,
    target: Target,
    thresholds: Iterable[int],
    grain: int,
    pickup: bool,
    workers: WorkerPool,
) -> tuple[Timeout, Score]:
    """For each threshold, bisect for the delay at the edge of the target, and scan around it."""
    score, tried = scorer(replay, target), {}
    longest = int(replay.ticks.release.max(initial=0)) // grain + (grain > 1)

    def rank(delay: int, send_at: int) -> Score:
        if (rule := Timeout(delay * grain, send_at, pickup)) not in tried:
            tried[rule] = (*score(rule), delay, -send_at)
            workers.step()
        return tried[rule]

    for send_at in thresholds:
        meets, misses = (
            (longest, -1) if target.p95 is None else (0, min(longest, target.p95 // grain * 64) + 1)
        )
        if rank(meets, send_at)[0]:
            continue
        while abs(meets - misses) > 1:
            middle = (meets + misses) // 2
            meets, misses = (meets, middle) if rank(middle, send_at)[0] else (middle, misses)
        step = max(meets // 64, 1)
        for _ in range(2):
            meets = min(
                (rank(delay := max(meets + step * i, 0), send_at), delay) for i in range(-16, 17)
            )[1]
            step = max(step // 16, 1)
    return min(tried.items(), key=lambda pair: pair[1])


def thresholds_for(capacity: int) -> list[int]:
    if capacity <= MOST_THRESHOLDS:
        return list(range(capacity, 0, -1))
    return sorted(
        {*np.geomspace(1, capacity, MOST_THRESHOLDS).round().astype(int).tolist()}, reverse=True
    )
