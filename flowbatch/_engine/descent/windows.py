"""Make best moves until none gains, which proves a schedule optimal.

One move changes the number of batches by one at most, and costs time in proportion to all the
jobs. So most of the work is done in windows, which are small and run on threads. The sizes of
windows affect only the speed, since the last cut is always over everything.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from flowbatch._engine.descent.candidates import EVERY_DEPTH
from flowbatch._engine.descent.deadline_rows import (
    NO_DEADLINE_ROWS,
    DeadlineRows,
    broken_deadline_rows,
    first_deadline_rows,
)
from flowbatch._engine.descent.move import LimitFlows, Window, best_move
from flowbatch._engine.descent.tuning import TUNING
from flowbatch._engine.interface import Runtime
from flowbatch._engine.lagrangian.prices import Rates
from flowbatch._engine.passes import PassResult
from flowbatch._model.jobs import Jobs, once_each
from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import NEVER, Ints, OutOfTime, checkpoint, until_deadline


class Hints(NamedTuple):
    """What a descent learned, which saves the next one work."""

    deadline_rows: DeadlineRows = NO_DEADLINE_ROWS
    limit_flows: LimitFlows | None = None  # None until cuts have been made
    rates: tuple[Rates, ...] = ()  # of the draft that it came from
    unsettled: Ints = int_range(0)  # the times around which it is likely not to be optimal


def hints_of(plan: PassResult) -> Hints:
    return plan.hints or Hints()


def with_hints(plan: PassResult, **changes: Any) -> PassResult:
    return plan._replace(hints=hints_of(plan)._replace(**changes))


class Descent:
    """A feasible schedule that only gets better, until it is proven or the time runs out."""

    def __init__(self, jobs: Jobs, price: int, first: PassResult, runtime: Runtime) -> None:
        self.jobs, self.price, self.hints = jobs, price, hints_of(first)
        self.kernels, self.workers = runtime.kernels, runtime.workers
        self.deadline = runtime.effort.deadline
        self.starts, self.proven, self.is_out_of_time = first.starts, False, False
        self.added_rows = self.hints.deadline_rows
        self.deadline_rows = first_deadline_rows(jobs).joined(self.added_rows)
        self.limit_flows = self.hints.limit_flows or LimitFlows(*np.empty((3, 0), np.int64))
        self.margin = margin_of(jobs)

    def plan(self) -> PassResult:
        hints = Hints(self.added_rows, self.limit_flows, self.hints.rates)
        return PassResult(self.starts, self.jobs.wait(self.starts), self.price, self.proven, hints)

    def improve_first(self, unsettled: Ints) -> None:
        """Improve the schedule around these times: thoroughly, if they are few."""
        self.improve_around(unsettled, self.margin, TUNING.first_depth)
        if are_few(unsettled, self.starts, 4 * self.margin):
            self.improve_around(unsettled, 4 * self.margin, EVERY_DEPTH)

    def prove(self) -> None:
        """Reach the optimum. A cut over everything is slow, so windows follow up what it finds."""
        while not (self.proven or self.is_out_of_time):
            before = self.starts
            self.improve([(0, len(before))], EVERY_DEPTH, moves=1)
            self.proven = not self.is_out_of_time and np.array_equal(before, self.starts)
            self.improve_around(changed_times(before, self.starts), 2 * self.margin, EVERY_DEPTH)

    def improve_around(self, unsettled: Ints, margin: int, depth: int) -> None:
        while len(unsettled) and not self.is_out_of_time:
            bounds, unsettled = self.windows(unsettled, margin)
            self.improve(bounds, depth)

    def windows(self, unsettled: Ints, margin: int) -> tuple[list[tuple[int, int]], Ints]:
        """Ranges of batches that cannot affect each other, and the times that they leave out.

        A window begins and ends where nobody waits, so it has jobs of its own.
        """
        jobs, starts, last = self.jobs, self.starts, len(self.starts)
        clear = jobs.served_by(starts) == jobs.release.searchsorted(starts, "right")
        breaks = np.concatenate([[0], np.flatnonzero(clear) + 1])
        core = max(4 * margin, TUNING.window_jobs * last // len(jobs))
        at = np.minimum(starts.searchsorted(unsettled), last - 1)
        bounds: list[tuple[int, int]] = []
        left, first, free = np.ones(len(at), np.bool_), 0, -NEVER
        while first < len(at):
            low = int(breaks[breaks.searchsorted(max(at[first] - margin, 0), "right") - 1])
            if bounds and (not low or starts[low - 1] < free):
                first += 1
                continue
            end = int(at.searchsorted(at[first] + core))
            high = int(breaks[breaks.searchsorted(min(at[end - 1] + 1 + margin, last))])
            end = max(end, int(at.searchsorted(high - margin))) if high < last else len(at)
            bounds.append((low, high))
            left[first:end], first = False, end
            free = int(starts[min(high, last - 1)]) + jobs.limits.reach
        return bounds, unsettled[left]

    def improve(self, bounds: list[tuple[int, int]], depth: int, moves: int = NEVER) -> None:
        served = np.concatenate([[0], self.jobs.served_by(self.starts)])
        calls = [(low, high, served[low], served[high], depth, moves) for low, high in bounds]
        calls.sort(key=lambda call: call[2] - call[3])  # so that threads finish together
        improved = sorted(self.workers.each(self.improve_window, calls), key=lambda one: one.opens)

        kept = pairwise([0, *(end for pair in bounds for end in pair), len(self.starts)])
        starts = [self.starts[low:high] for low, high in kept]
        starts[1::2] = [one.starts for one in improved]
        edges = [-NEVER, *(end for one in improved for end in (one.opens, one.closes + 1)), NEVER]
        flows_by_part = [self.limit_flows.within(low, high - 1) for low, high in pairwise(edges)]
        flows_by_part[1::2] = [one.limit_flows for one in improved]
        self.starts = np.concatenate(starts)
        self.limit_flows = LimitFlows(*np.concatenate(flows_by_part, axis=1))
        added_rows = [deadline_rows for one in improved for deadline_rows in one.added_rows]
        self.deadline_rows, self.added_rows = (
            self.deadline_rows.joined(*added_rows),
            self.added_rows.joined(*added_rows),
        )

    def improve_window(
        self, low: int, high: int, first: int, end: int, depth: int, moves: int
    ) -> "ImprovedWindow":
        """Move batches low..high, which serve jobs first..end."""
        window, added_rows = self.window(low, high, first, end), []
        try:
            while moves and (moved := self.timed_move(window, depth)) is not None:
                if (unmet := broken_deadline_rows(window.jobs, moved, self.kernels)) is None:
                    window.starts, moves = window.jobs.without_empty(moved), moves - 1
                else:
                    window.deadline_rows = window.deadline_rows.joined(unmet)
                    added_rows.append(unmet)
                self.workers.advance()
        except OutOfTime:
            self.is_out_of_time = True
        self.workers.advance()
        return ImprovedWindow(
            window.opens, window.closes, window.starts, window.limit_flows, added_rows
        )

    def timed_move(self, window: Window, depth: int) -> Ints | None:
        with until_deadline(self.deadline):
            checkpoint()
            return best_move(window, self.price, depth, self.kernels)

    def window(self, low: int, high: int, first: int, end: int) -> Window:
        jobs, starts, reach = self.jobs, self.starts, self.jobs.limits.reach
        opens, closes = int(jobs.release[first]), max(jobs.horizon, int(starts[-1]))
        if end < len(jobs):
            closes = int(jobs.release[end]) - 1
        deadline_rows = self.deadline_rows.opening(opens, closes)
        return Window(
            jobs if end - first == len(jobs) else jobs.take(slice(first, end)),
            jobs.limits.between(opens - 1, closes + reach),
            opens,
            closes,
            earlier=starts[starts.searchsorted(opens - reach) : low],
            later=starts[high : starts.searchsorted(closes + reach, "right")],
            starts=starts[low:high],
            deadline_rows=deadline_rows
            if end == len(jobs)
            else deadline_rows.where(deadline_rows.closes <= closes),
            limit_flows=self.limit_flows.within(opens, closes),
        )


def margin_of(jobs: Jobs) -> int:
    """How many batches on either side a change usually affects."""
    most = jobs.limits.most
    return int(most[most < len(jobs)].max(initial=1)) + TUNING.margin


def are_few(unsettled: Ints, starts: Ints, margin: int) -> bool:
    """Whether margins around these times would leave most batches out."""
    return 4 * margin * len(once_each(starts.searchsorted(unsettled) // margin)) < len(starts)


def changed_times(starts: Ints, others: Ints) -> Ints:
    """The times at which only one of two schedules has a start."""
    return np.setxor1d(once_each(starts), once_each(others), assume_unique=True)


class ImprovedWindow(NamedTuple):
    opens: int
    closes: int
    starts: Ints
    limit_flows: LimitFlows
    added_rows: list[DeadlineRows]
