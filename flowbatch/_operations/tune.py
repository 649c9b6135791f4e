"""A good timeout for a model server, and the lines that set it."""

from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from flowbatch._engine.backend import choose_backend
from flowbatch._engine.refusals import beyond_plain_batches
from flowbatch._engine.replay.play import Replay, Timeout
from flowbatch._engine.replay.search import DelaySearch, PolicyTarget, thresholds_for
from flowbatch._engine.shop.policy import replay_of
from flowbatch._engine.workers import WorkerPool
from flowbatch._model.problem import Problem, tick_problem
from flowbatch._model.schedule import Schedule, solution_of
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import jobs_of
from flowbatch._operations import server_settings
from flowbatch._operations.compare import Comparison, compare
from flowbatch._operations.timeout import (
    BalancedSchedule,
    TimeoutSchedule,
    balanced_rule,
    balanced_schedule,
    checked_timer,
    timeout_meeting,
    timeout_schedule,
)
from flowbatch._support.arrays import int_range
from flowbatch._support.display import Block, TableBlock, as_text
from flowbatch._support.kernel import NEVER
from flowbatch._support.options import optional_number, percentile_name, read_percent
from flowbatch.errors import ArgumentRef, InfeasibleError, InputError
from flowbatch.typing import Backend, Figures, Progress, Server, Span, Timer

NOT_EXACT = "The search is not exact: a better setting may lie between those that it tried."
NOT_FOR_MOSEC = (
    "# In mosec each idle worker collects its own batch: tune it with the timer 'worker'."
)
MOSEC_CAUTION = "# Which worker gets a request is a race, so expect these figures only on average."
LEAST_HELD_OUT = 10  # jobs
SERVERS_LONGEST_BATCH = 60
"""In seconds. Slower batches are hardly a model server's, so its lines are shown only if asked."""

ROUND_NUMBERS = [digit * Fraction(10) ** power for power in range(18, -10, -1) for digit in (5, 1)]
ROUND_SPANS = [
    *map(Fraction, (86400, 43200, 21600, 3600, 1800, 900, 300, 60, 30, 10, 5)),
    *(span for span in ROUND_NUMBERS if span <= 1),
]


@dataclass(frozen=True, eq=False, repr=False)
class TunedSchedule(TimeoutSchedule):
    """The roundest setting that is within 1% of the `best_found`, on the whole log.

    `held_out` is the last quarter of the jobs, under the setting found for the others, and
    `comparison` sets the whole beside the optimum. `full_only` is the best delay with no
    `send_at`, if this has one. `balanced` and `balanced_held_out` are the balanced rule, with the
    batch cost found for the same goal. Each is None if it cannot be had, or would be this one.
    """

    held_out: TimeoutSchedule | None = field(kw_only=True)
    comparison: Comparison | None = field(kw_only=True)
    full_only: TimeoutSchedule | None = field(default=None, kw_only=True)
    server: Server | None = field(default=None, kw_only=True)
    best_found: TimeoutSchedule | None = field(default=None, kw_only=True)
    balanced: BalancedSchedule | None = field(default=None, kw_only=True)
    balanced_held_out: BalancedSchedule | None = field(default=None, kw_only=True)

    @property
    def configuration(self) -> str:
        """Lines for the `server`, or all with this timer; none for plain numbers or families."""
        problem = self._solution.problem
        if self._base.kind == "number" or problem.capacity is None or problem.has_families:
            return ""
        setting = setting_of(self, problem.capacity)
        if self.server is not None:
            is_a_race = self.server == "mosec" and problem.machines > 1
            return server_settings.LINES[self.server](setting) + f"\n{MOSEC_CAUTION}" * is_a_race
        if self.timer == "arrival":
            blocks = [server_settings.triton(setting)]
            if full_only := (self if self.send_at is None else self.full_only):
                blocks.append(server_settings.ray_serve(setting_of(full_only, problem.capacity)))
            return "\n\n".join(blocks)
        # With one worker, the two timers from pickup are the same.
        torchserve, mosec = server_settings.torchserve(setting), server_settings.mosec(setting)
        if problem.machines == 1:
            return f"{torchserve}\n\n{mosec}"
        if self.timer == "worker":
            return f"{mosec}\n{MOSEC_CAUTION}"
        return f"{torchserve}\n\n{NOT_FOR_MOSEC}"

    def figures(self) -> Figures:
        others = {
            "held_out": self.held_out,
            "best_found": self.best_found,
            "balanced": self.balanced,
            "balanced_held_out": self.balanced_held_out,
        }
        more = {"configuration": self.configuration, "note": NOT_EXACT, "rule": self.rule}
        return (
            super().figures() | {key: own and own.figures() for key, own in others.items()} | more
        )

    def _findings(self) -> list[Block]:
        blocks: list[Block] = []
        if self.best_found is not None:
            best = self.best_found
            blocks.append(f"The best found is under 1% better. {best.rule}\n{outcome(best)}")
        if self.held_out is not None:
            blocks.append(
                f"Held out: the last {len(self.held_out.served):,} jobs, with the setting found "
                f"for those before.\n{outcome(self.held_out)}"
            )
        if self.balanced is not None:
            later = self.balanced_held_out
            blocks.append(
                f"The balanced rule: {self.balanced.rule}\n{outcome(self.balanced)}"
                + (f"\nHeld out: {outcome(later)}" if later else "")
            )
        if self.comparison is not None:
            blocks += self.comparison._blocks()
        has_lines = self.server or not is_for_people(self._solution.problem)
        return [*blocks, self.configuration if has_lines else "", NOT_EXACT]

    def findings(self) -> str:
        """What `print` shows after the summary."""
        return as_text(*self._findings())

    def _blocks(self) -> list[Block]:
        return [self.rule, TableBlock.of(self.summary()), *self._findings()]


def outcome(schedule: Schedule) -> str:
    solution, words = solution_of(schedule), schedule._base.words
    percent = 95 if schedule._percent is None else schedule._percent
    flow = f" (flow time {words(solution.flow_time_percentile(percent))})"
    return (
        f"{len(solution.starts):,} batches, mean wait {words(solution.mean_wait)}, "
        f"{percentile_name(percent)} {words(solution.wait_percentile(percent))}"
        + flow
        * (schedule._percent is not None)
    )


def setting_of(schedule: TimeoutSchedule, capacity: int) -> server_settings.Setting:
    solution = solution_of(schedule)
    longest = int((solution.waits + solution.durations[solution.batch]).max(initial=0))
    return server_settings.Setting(
        capacity=capacity,
        workers=solution.problem.machines,
        delay=schedule._exact_delay or Fraction(0),
        send_at=schedule.send_at or capacity,
        longest_flow_time=longest * solution.problem.base.unit,
        timer=schedule.timer,
    )


def tune(
    problem: Problem,
    *,
    max_batches: int | None = None,
    max_p95_wait: Span | None = None,
    timer: Timer = "arrival",
    backend: Backend | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    percentile: float | None = None,
    max_percentile_wait: Span | None = None,
    max_percentile_flow_time: Span | None = None,
    server: Server | None = None,
) -> TunedSchedule:
    """Return the best `send_at` and delay found for a budget, or the fewest batches for a target.

    A target limits the wait or the flow time at some `percentile`, by default the 95th. The search
    is not exact. It prefers fewer late jobs, and then less flow time; and of the settings within
    1% of the best, the roundest. With batches of a minute or more, it tries only whole seconds, or
    the log's whole minutes.

    `server` chooses whose lines are given, and the timer if that server has only one. Only Triton
    sends early before it is full, so for the others, and for a timer from pickup, it searches the
    delay alone.
    """
    ticks, workers = tick_problem(problem), WorkerPool(None, progress)
    timer = timer_of(server, checked_timer(timer), ticks)
    pickup, budget = timer != "arrival", optional_number(max_batches, "max_batches", 0)
    limits = {
        "max_p95_wait": max_p95_wait,
        "max_percentile_wait": max_percentile_wait,
        "max_percentile_flow_time": max_percentile_flow_time,
    }
    if not len(ticks):
        raise InputError("There are no jobs to tune for; give a log with some.")
    delay_step = servers_step(ticks, pickup)
    if is_for_people(ticks):
        delay_step = Fraction(1 if ticks.base.unit % 60 else 60)
    ticks, only_when_full = ticks.including(delay_step), pickup or server == "ray"
    target = read_target(ticks, budget, limits, percentile)
    shown = 95 if percentile is None and target.of_flow_time else percentile
    chosen = choose_backend(backend, 1000 * len(ticks))
    fitter = PolicyFitter(target, timer, only_when_full, delay_step, chosen, shown, workers)

    whole, best_found = fitter.timeouts(ticks, ticks)
    held_out = comparison = full_only = balanced = balanced_held_out = None
    with suppress(InfeasibleError):
        if whole.send_at is not None and server is None:
            full_only, _ = fitter._replace(only_when_full=True).timeouts(ticks, ticks)
    with suppress(InfeasibleError):
        balanced = fitter.balanced(ticks, ticks)
    seen = np.sort(np.argsort(ticks.release, kind="stable")[: 3 * len(ticks) // 4])
    seen = seen if ticks.routes is None else ticks.routes.whole_jobs(seen)
    if len(ticks) - len(seen) >= LEAST_HELD_OUT:
        past, future = map(ticks.subset, (seen, np.delete(int_range(len(ticks)), seen)))
        share = budget and -(-budget * len(seen) // len(ticks))
        fitter = fitter._replace(target=target._replace(budget=share))
        with suppress(InfeasibleError):
            held_out, _ = fitter.timeouts(past, future)
        with suppress(InfeasibleError):
            balanced_held_out = fitter.balanced(past, future)
    with suppress(InfeasibleError, InputError):  # the rule stands even where no optimum does
        comparison = compare(problem, whole, backend=chosen, threads=threads)
    return TunedSchedule(
        **vars(whole),
        held_out=held_out,
        comparison=comparison,
        full_only=full_only,
        server=server,
        best_found=best_found,
        balanced=balanced,
        balanced_held_out=balanced_held_out,
    )


class PolicyFitter(NamedTuple):
    """Fits a policy to one log, and plays it through that log or another."""

    target: PolicyTarget
    timer: Timer
    only_when_full: bool
    delay_step: Fraction
    backend: str
    percentile: float | None  # to show
    workers: WorkerPool

    def search(self, problem: TickProblem) -> DelaySearch:
        base, replay = problem.base, replay_of(problem, self.backend)
        spans = ROUND_NUMBERS if base.kind == "number" else ROUND_SPANS
        round_steps = [base.ticks_in(span) for span in spans if span % self.delay_step == 0]
        step = base.ticks_in(self.delay_step)
        return DelaySearch(replay, self.target, step, round_steps, self.workers)

    def timeouts(
        self, fitted: TickProblem, played: TickProblem
    ) -> tuple[TimeoutSchedule, TimeoutSchedule | None]:
        """Return the roundest of the nearly best timeouts, and the best if that is another."""
        search = self.search(fitted)
        capacity = search.replay.capacity
        sizes = [capacity] if self.only_when_full else thresholds_for(capacity)
        best = timeout_meeting(search, [Timeout(0, size, self.timer) for size in sizes])
        roundest = search.roundest()
        replay = search.replay if played is fitted else replay_of(played, self.backend)
        is_better = search.tried[best].merit < search.tried[roundest].merit
        return (
            timeout_schedule(replay, roundest).with_percentile(self.percentile),
            timeout_schedule(replay, best).with_percentile(self.percentile) if is_better else None,
        )

    def balanced(self, fitted: TickProblem, played: TickProblem) -> BalancedSchedule | None:
        if beyond_plain_batches(fitted):
            return None
        search = self.search(fitted)
        timeout_meeting(search, [balanced_rule(search.replay, 0)])
        schedule = balanced_schedule(Replay(played, self.backend), search.roundest())
        return schedule.with_percentile(self.percentile)


def read_target(
    problem: TickProblem, budget: int | None, limits: dict[str, Span | None], percentile: Any
) -> PolicyTarget:
    given = {name: span for name, span in limits.items() if span is not None}
    if len(given) + (budget is not None) != 1:
        others = ((", ", ArgumentRef(name)) for name in limits)
        raise InputError("Give one of ", ArgumentRef("max_batches"), *others, ".")
    if not given:
        return PolicyTarget(budget)
    ((name, span),) = given.items()
    is_chosen = percentile is not None and name != "max_p95_wait"
    return PolicyTarget(
        budget=None,
        longest=min(problem.base.read_span(span, name) // problem.base.unit, NEVER),
        percent=read_percent(percentile if is_chosen else 95, "percentile"),
        of_flow_time=name == "max_percentile_flow_time",
    )


def timer_of(server: Server | None, timer: Timer, problem: TickProblem) -> Timer:
    """The default timer gives way to the server's own."""
    if server is None:
        return timer
    if server not in (timers := server_settings.TIMERS):
        raise InputError(f"server is {server!r}; use one of {', '.join(map(repr, timers))}.")
    if problem.base.kind == "number" or problem.capacity is None or problem.has_families:
        raise InputError(
            (ArgumentRef("server"), " needs times with a unit, a ", ArgumentRef("capacity")),
            " in jobs, and one family. Give those, or leave it out.",
        )
    if timer != "arrival" and timer not in timers[server]:
        raise InputError(
            (ArgumentRef("server", server), " does not have ", ArgumentRef("timer", timer)),
            "; leave the timer out.",
        )
    return timer if timer in timers[server] else timers[server][0]


def is_for_people(problem: TickProblem) -> bool:
    duration = problem.duration * problem.base.unit
    return problem.base.kind != "number" and duration >= SERVERS_LONGEST_BATCH


def servers_step(problem: TickProblem, pickup: bool) -> Fraction:
    """The step of the delays to try: a millisecond, or a microsecond for quick batches."""
    if problem.base.kind == "number":
        return jobs_of(problem).unit
    is_slow = problem.duration * problem.base.unit >= Fraction(1, 50)
    return Fraction(1, 1000 if pickup or is_slow else 10**6)
