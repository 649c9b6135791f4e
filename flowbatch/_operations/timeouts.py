"""The timeout rule of model servers, and the search for its best setting."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from flowbatch._engine.backend import choose_backend
from flowbatch._engine.replay.play import Replay, Timeout
from flowbatch._engine.replay.tuning import Target, best_rule, thresholds_for
from flowbatch._engine.workers import Progress, WorkerPool
from flowbatch._kernel import NEVER
from flowbatch._model.model import Model
from flowbatch._model.problem import Problem, model_of
from flowbatch._model.schedule import Schedule, aligned, exact
from flowbatch._model.ticks import Ticks
from flowbatch._operations.compare import Comparison, compare
from flowbatch._options import optional_number
from flowbatch.errors import ArgumentRef, InfeasibleError, InputError

TIMERS = ("arrival", "pickup")
NOT_EXACT = "The search is not exact: a better setting may lie between those that it tried."
LEAST_HELD_OUT = 10  # jobs


@dataclass(frozen=True, eq=False, repr=False)
class TimeoutSchedule(Schedule):
    """The schedule of a timeout policy. `delay` is inf if endless, and `send_at` None if full."""

    delay: Any
    send_at: int | None = None
    timer: str = "arrival"

    def _summary(self) -> dict[str, str]:
        delay, unit = exact_delay(self), "" if self._ticks.base.kind == "number" else " s"
        # Unrounded, since it goes into a config.
        rows = {"delay": "endless" if delay is None else f"{float(delay):.15g}{unit}"}
        rows["delay"] += " from pickup" * (self.timer == "pickup")
        return (
            super()._summary()
            | rows
            | ({} if self.send_at is None else {"send at": f"{self.send_at} waiting"})
        )


def exact_delay(schedule: TimeoutSchedule) -> Fraction | None:
    if isinstance(schedule.delay, float) and math.isinf(schedule.delay):
        return None
    return exact(schedule).ticks.base.read_span(schedule.delay, "delay")


@dataclass(frozen=True, eq=False, repr=False)
class TunedSchedule(TimeoutSchedule):
    """The best setting found, on the whole log.

    `held_out` is the last quarter of the jobs, under the setting found for the others, and
    `comparison` sets the whole beside the optimum. Either is None if it cannot be had.
    """

    held_out: TimeoutSchedule | None = field(kw_only=True)
    comparison: Comparison | None = field(kw_only=True)
    _capacity: int | None = field(kw_only=True)

    @property
    def configuration(self) -> str:
        """Lines for the servers whose timer this is; none if the times are plain numbers."""
        delay, most = exact_delay(self) or 0, self._capacity
        if self._ticks.base.kind == "number" or most is None:
            return ""
        if self.timer == "pickup":
            return (
                f"# TorchServe, in the model's YAML\nbatchSize: {most}\nmaxBatchDelay: "
                f"{math.ceil(delay * 1000)}\n# mosec, in append_worker\nmax_batch_size={most}, "
                f"max_wait_time={max(math.ceil(delay * 1000), 1)}"
            )
        sizes = ", ".join(map(str, range(self.send_at or most, most + 1)))
        return (
            f"# Triton, in config.pbtxt\nmax_batch_size: {most}\ndynamic_batching {{\n"
            f"  preferred_batch_size: [ {sizes} ]\n"
            f"  max_queue_delay_microseconds: {math.ceil(delay * 10**6)}\n}}"
        )

    def __str__(self) -> str:
        return f"{aligned(self._summary())}\n\n{tuning_report(self)}"


def tuning_report(tuned: TunedSchedule) -> str:
    blocks = [str(tuned.comparison or ""), tuned.configuration, NOT_EXACT]
    if (later := tuned.held_out) is not None:
        own, jobs = exact(later), len(later.served)
        mean, p95 = map(own.ticks.base.words, (own.wait / jobs, own.percentile(95)))
        held = f"{later.num_batches:,} batches, mean wait {mean}, p95 {p95}"
        blocks.insert(
            0, f"Held out: the last {jobs:,} jobs, with the setting found for those before.\n{held}"
        )
    return "\n\n".join(filter(None, blocks))


def is_pickup(timer: object) -> bool:
    if timer not in TIMERS:
        raise InputError(f"timer is {timer!r}; use 'arrival' or 'pickup'.")
    return timer == "pickup"


def played(replay: Replay, rule: Timeout) -> TimeoutSchedule:
    schedule = replay.schedule(replay.with_timeout(rule), "timeout")
    return TimeoutSchedule(
        **vars(schedule),
        delay=math.inf if rule.delay == NEVER else replay.ticks.base.total(rule.delay),
        send_at=rule.send_at if rule.send_at < replay.capacity else None,
        timer=TIMERS[rule.pickup],
    )


def searched(
    replay: Replay,
    target: Target,
    thresholds: list[int],
    grain: int,
    pickup: bool,
    workers: WorkerPool,
) -> Timeout:
    rule, (miss, *_) = best_rule(replay, target, thresholds, grain, pickup, workers)
    if miss and target.budget is not None:
        least = target.budget + miss
        raise InfeasibleError(
            f"No timeout keeps within {target.budget} batches: at least {least} are needed.",
            min_batches=least,
        )
    if miss and target.p95 is not None:
        words, unit = replay.ticks.base.words, replay.ticks.base.unit
        raise InfeasibleError(
            f"No timeout was found with a p95 wait within {words(target.p95 * unit)}: with no "
            f"delay it is {words((target.p95 + miss) * unit)}. Allow more, or add a machine."
        )
    return rule


def tune(
    problem: Problem,
    *,
    max_batches: int | None = None,
    max_p95_wait: Any = None,
    timer: str = "arrival",
    backend: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> TunedSchedule:
    """Return the best `send_at` and delay found for a budget, or the fewest batches for a p95 wait.

    The search is not exact. It prefers fewer late jobs, and then less flow time. Servers that
    time from pickup send early only when full, so for them it searches the delay alone.
    """
    model, pickup, workers = model_of(problem), is_pickup(timer), WorkerPool(None, progress)
    budget = optional_number(max_batches, "max_batches", 0)
    if (budget is None) == (max_p95_wait is None):
        raise InputError(
            "Give one of ", ArgumentRef("max_batches"), " and ", ArgumentRef("max_p95_wait"), "."
        )
    if not len(model):
        raise InputError("There are no jobs to tune for; give a log with some.")
    p95 = None if budget is not None else model.ticks.base.read_span(max_p95_wait, "max_p95_wait")
    backend = choose_backend(backend, 1000 * len(model))

    def best(part: Model, budget: int | None) -> Timeout:
        ticks, grain = on_a_servers_grid(part, pickup)
        replay = Replay(part, ticks, backend)
        target = Target(budget, None if p95 is None else min(p95 // ticks.base.unit, NEVER))
        thresholds = [replay.capacity] if pickup else thresholds_for(replay.capacity)
        return searched(replay, target, thresholds, grain, pickup, workers)

    def play(part: Model, rule: Timeout) -> TimeoutSchedule:
        return played(Replay(part, on_a_servers_grid(part, pickup)[0], backend), rule)

    whole, held_out, comparison = play(model, best(model, budget)), None, None
    order, seen = np.argsort(model.ticks.release, kind="stable"), 3 * len(model) // 4
    with suppress(InfeasibleError):
        if len(model) - seen >= LEAST_HELD_OUT:
            rule = best(
                model.subset(np.sort(order[:seen])), budget and -(-budget * seen // len(model))
            )
            held_out = play(model.subset(np.sort(order[seen:])), rule)
    with suppress(InfeasibleError, InputError):  # the rule stands even where no optimum does
        comparison = compare(problem, whole, backend=backend, threads=threads)
    return TunedSchedule(
        **vars(whole), held_out=held_out, comparison=comparison, _capacity=model.capacity
    )


def on_a_servers_grid(model: Model, pickup: bool) -> tuple[Ticks, int]:
    """Ticks, and the step of delays in them: milliseconds, or microseconds for quick batches."""
    base = model.ticks.base
    if base.kind == "number":
        return model.ticks, model.step
    grain = Fraction(
        1, 1000 if pickup or model.ticks.duration * base.unit >= Fraction(1, 50) else 10**6
    )
    ticks = model.ticks.including(grain)
    return ticks, int(grain / ticks.base.unit)
