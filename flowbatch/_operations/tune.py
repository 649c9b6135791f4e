"""A good timeout for a model server, and the lines that set it."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from flowbatch._display import Block, TableBlock, as_text
from flowbatch._engine.backend import choose_backend
from flowbatch._engine.replay.play import Replay, Timeout
from flowbatch._engine.replay.tuning import Target, thresholds_for
from flowbatch._engine.workers import WorkerPool
from flowbatch._kernel import NEVER
from flowbatch._model.problem import Problem, tick_problem
from flowbatch._model.schedule import tick_schedule
from flowbatch._model.ticks import TickProblem
from flowbatch._operations.compare import Comparison, compare
from flowbatch._operations.timeout import (
    TimeoutSchedule,
    is_pickup,
    timeout_meeting,
    timeout_schedule,
)
from flowbatch._options import optional_number
from flowbatch.errors import ArgumentRef, InfeasibleError, InputError
from flowbatch.typing import Backend, Figures, Progress, Span, Timer

NOT_EXACT = "The search is not exact: a better setting may lie between those that it tried."
LEAST_HELD_OUT = 10  # jobs


@dataclass(frozen=True, eq=False, repr=False)
class TunedSchedule(TimeoutSchedule):
    """The best setting found, on the whole log.

    `held_out` is the last quarter of the jobs, under the setting found for the others, and
    `comparison` sets the whole beside the optimum. Either is None if it cannot be had.
    """

    held_out: TimeoutSchedule | None = field(kw_only=True)
    comparison: Comparison | None = field(kw_only=True)

    @property
    def configuration(self) -> str:
        """Lines for the servers whose timer this is; none for plain numbers, or for families."""
        problem = self._ticks.problem
        delay, most = self._exact_delay or 0, problem.capacity
        if self._base.kind == "number" or most is None or problem.has_families:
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

    def figures(self) -> Figures:
        held_out = None if self.held_out is None else self.held_out.figures()
        more = {"held_out": held_out, "configuration": self.configuration, "note": NOT_EXACT}
        return super().figures() | more

    def _findings(self) -> list[Block]:
        blocks: list[Block] = []
        if self.held_out is not None:
            later, words = tick_schedule(self.held_out), self._base.words
            blocks.append(
                f"Held out: the last {len(later.served):,} jobs, with the setting found for those "
                f"before.\n{len(later.starts):,} batches, mean wait {words(later.mean_wait)}, p95 "
                f"{words(later.wait_percentile(95))}"
            )
        if self.comparison is not None:
            blocks += self.comparison._blocks()
        return [*blocks, self.configuration, NOT_EXACT]

    def findings(self) -> str:
        """What `print` shows after the summary."""
        return as_text(*self._findings())

    def _blocks(self) -> list[Block]:
        return [TableBlock.of(self.summary()), *self._findings()]


def tune(
    problem: Problem,
    *,
    max_batches: int | None = None,
    max_p95_wait: Span | None = None,
    timer: Timer = "arrival",
    backend: Backend | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> TunedSchedule:
    """Return the best `send_at` and delay found for a budget, or the fewest batches for a p95 wait.

    The search is not exact. It prefers fewer late jobs, and then less flow time. Servers that
    time from pickup send early only when full, so for them it searches the delay alone.
    """
    ticks, pickup, workers = tick_problem(problem), is_pickup(timer), WorkerPool(None, progress)
    budget = optional_number(max_batches, "max_batches", 0)
    if (budget is None) == (max_p95_wait is None):
        raise InputError(
            "Give one of ", ArgumentRef("max_batches"), " and ", ArgumentRef("max_p95_wait"), "."
        )
    if not len(ticks):
        raise InputError("There are no jobs to tune for; give a log with some.")
    delay_step = servers_step(ticks, pickup)
    ticks, p95 = ticks.including(delay_step), None
    if max_p95_wait is not None:
        p95 = min(ticks.base.read_span(max_p95_wait, "max_p95_wait") // ticks.base.unit, NEVER)
    chosen = choose_backend(backend, 1000 * len(ticks))

    def best(part: TickProblem, budget: int | None) -> Timeout:
        replay, step = Replay(part, chosen), part.base.ticks_in(delay_step)
        thresholds = [replay.capacity] if pickup else thresholds_for(replay.capacity)
        return timeout_meeting(replay, Target(budget, p95), thresholds, step, pickup, workers)

    whole = timeout_schedule(Replay(ticks, chosen), best(ticks, budget))
    held_out = comparison = None
    order, seen = np.argsort(ticks.release, kind="stable"), 3 * len(ticks) // 4
    with suppress(InfeasibleError):
        if len(ticks) - seen >= LEAST_HELD_OUT:
            past, future = (ticks.subset(np.sort(part)) for part in np.split(order, [seen]))
            timeout = best(past, budget and -(-budget * seen // len(ticks)))
            held_out = timeout_schedule(Replay(future, chosen), timeout)
    with suppress(InfeasibleError, InputError):  # the rule stands even where no optimum does
        comparison = compare(problem, whole, backend=chosen, threads=threads)
    return TunedSchedule(**vars(whole), held_out=held_out, comparison=comparison)


def servers_step(problem: TickProblem, pickup: bool) -> Fraction:
    """The step of the delays to try: a millisecond, or a microsecond for quick batches."""
    if problem.base.kind == "number":
        return problem.jobs.unit
    is_slow = problem.duration * problem.base.unit >= Fraction(1, 50)
    return Fraction(1, 1000 if pickup or is_slow else 10**6)
