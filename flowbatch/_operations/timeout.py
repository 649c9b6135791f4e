"""The timeout rule and the balanced rule: their schedules, and the search for a setting."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import get_args

from flowbatch._engine.replay.play import Replay, Timeout
from flowbatch._engine.replay.search import DelaySearch
from flowbatch._model.schedule import Schedule
from flowbatch._operations.results import schedule_of
from flowbatch._support.kernel import NEVER
from flowbatch.errors import InfeasibleError, InputError
from flowbatch.typing import Figures, ResultSpan, Timer


@dataclass(frozen=True, eq=False, repr=False)
class TimeoutSchedule(Schedule):
    """The schedule of a timeout policy. `delay` is inf if endless, and `send_at` None if full."""

    delay: ResultSpan
    send_at: int | None = None
    timer: Timer = "arrival"

    @property
    def _exact_delay(self) -> Fraction | None:
        if isinstance(self.delay, float) and math.isinf(self.delay):
            return None
        return self._base.read_span(self.delay, "delay")

    @property
    def rule(self) -> str:
        """The setting in a sentence."""
        problem, delay = self._solution.problem, self._exact_delay
        count = self.send_at or problem.capacity
        if self.send_at is None and (problem.has_families or problem.has_sizes):
            count = None
        own = " of one family" * problem.has_families
        enough = f"{count:,}{own} are waiting" if count else "a batch is full"
        if delay == 0 or count == 1:
            return "Start as soon as a job is waiting and a machine is free."
        if delay is None:
            return f"Start when {enough}, or when the last job has come."
        exactly = self._base.exact_words(delay)
        timer = f"when the oldest has waited {exactly}"
        if self.timer != "arrival":
            timer = f"{exactly} after a free worker takes the first"
        can_fill = count or problem.has_sizes or problem.capacity or problem.named_machines
        return f"Start when {enough}, or {timer}." if can_fill else f"Start {timer}."

    def figures(self) -> Figures:
        setting = {"delay": self._exact_delay, "send_at": self.send_at, "timer": self.timer}
        return super().figures() | setting

    def summary(self) -> dict[str, str]:
        delay, unit = self._exact_delay, "" if self._base.kind == "number" else " s"
        # Unrounded, since it goes into a config.
        text = "endless" if delay is None else f"{float(delay):.15g}{unit}"
        rows = super().summary()
        since = {"arrival": "", "pickup": " from pickup", "worker": " from pickup, for each worker"}
        rows["delay"] = text + since[self.timer]
        if self.send_at is not None:
            rows["send at"] = f"{self.send_at} waiting"
        return rows


@dataclass(frozen=True, eq=False, repr=False)
class BalancedSchedule(Schedule):
    """The schedule of the balanced rule, with this `batch_cost`."""

    batch_cost: ResultSpan

    @property
    def _exact_cost(self) -> Fraction:
        return self._base.read_span(self.batch_cost, "batch_cost")

    @property
    def rule(self) -> str:
        """The setting in a sentence."""
        problem = self._solution.problem
        waits = "waits" if problem.weight is None else "weighted waits"
        queue = "one family's queue" if problem.has_families else "the queue"
        causes = [f"the {waits} in {queue} add up to {self._base.exact_words(self._exact_cost)}"]
        causes += ["a batch is full"] * bool(problem.capacity or problem.has_sizes)
        causes += ["a job can wait no longer"] * problem.has_deadlines
        return f"Start when {', or when '.join(causes)}."

    def figures(self) -> Figures:
        return super().figures() | {"batch_cost": self._exact_cost}

    def summary(self) -> dict[str, str]:
        return super().summary() | {"batch cost": self._base.exact_words(self._exact_cost)}


def balanced_rule(replay: Replay, batch_cost: int) -> Timeout:
    return Timeout(batch_cost, replay.capacity, "arrival", adds_up=True)


def balanced_schedule(replay: Replay, rule: Timeout) -> BalancedSchedule:
    return BalancedSchedule(
        **vars(schedule_of(replay.solution(replay.play(rule), "balanced"))),
        batch_cost=replay.problem.base.total(rule.delay),
    )


def checked_timer(timer: Timer) -> Timer:
    if timer not in get_args(Timer):
        raise InputError(f"timer is {timer!r}; use 'arrival', 'pickup' or 'worker'.")
    return timer


def timeout_schedule(replay: Replay, timeout: Timeout) -> TimeoutSchedule:
    return TimeoutSchedule(
        **vars(schedule_of(replay.solution(replay.play(timeout), "timeout"))),
        delay=math.inf if timeout.delay == NEVER else replay.problem.base.total(timeout.delay),
        send_at=timeout.send_at if timeout.send_at < replay.capacity else None,
        timer=timeout.timer,
    )


def timeout_meeting(search: DelaySearch, rules: Iterable[Timeout]) -> Timeout:
    """The best of these rules with the best delay found, or an error if none meets the target."""
    for rule in rules:
        search.try_delays(rule)
    replay, target, (timeout, score) = search.replay, search.target, search.best()
    if score.miss and target.budget is not None:
        least = target.budget + score.miss
        raise InfeasibleError(
            f"No timeout keeps within {target.budget} batches: at least {least} are needed"
            f"{replay.problem.if_in_order}.",
            min_batches=least,
        )
    if score.miss and target.longest is not None:
        words = replay.problem.base.tick_words
        raise InfeasibleError(
            f"No timeout was found with a {target.measure} within {words(target.longest)}: with no "
            f"delay it is {words(target.longest + score.miss)}. Allow more, or add a machine."
        )
    return timeout
