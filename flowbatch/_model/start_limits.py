"""All of a problem's rules as the kernels take them: limits on the starts in a sliding span."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from flowbatch._kernel import NEVER, Ints
from flowbatch._model.rules import CLOSED, Limit, Machines
from flowbatch._records import Holds
from flowbatch._time.clock_text import WEEK
from flowbatch._time.steps import StepFunction

if TYPE_CHECKING:
    from flowbatch._model.ticks import TickProblem


class StartLimits(NamedTuple):
    """Limit k allows counts[i, k] starts in (t - spans[k], t], for t in changes[i : i + 2]."""

    spans: Ints
    changes: Ints  # from -NEVER to NEVER
    counts: Ints

    @classmethod
    def of(cls, limits: list[Limit], step: int = 1) -> StartLimits:
        """The limits in one table, with times in steps of so many ticks."""
        counts = [limit.counts_by(step) for limit in limits]
        changes = np.unique(np.concatenate([[-NEVER, NEVER], *(one.changes for one in counts)]))
        table = np.array([one.at(changes[:-1]) for one in counts], np.int64)
        spans = np.array([-(-limit.span // step) for limit in limits], np.int64)
        return cls(spans, changes, table.reshape(-1, len(changes) - 1).T.copy())

    @property
    def reach(self) -> int:
        """Starts further apart than this have no limit in common."""
        return int(self.spans.max(initial=0))

    @property
    def most(self) -> Ints:
        """The most that each limit ever allows, and at least 1."""
        return np.asarray(self.counts.max(axis=0, initial=1))

    @property
    def held(self) -> Ints:
        """The highest count of each limit where it has one, and at least 1."""
        return np.asarray(self.counts.max(axis=0, initial=1, where=self.counts < NEVER))

    def between(self, first: int, last: int) -> StartLimits:
        """The same from `first` to `last`, with no changes outside."""
        if len(self.counts) == 1:
            return self
        low, high = self.changes.searchsorted([first, min(last, NEVER - 1)], "right")
        changes = np.concatenate([[-NEVER], self.changes[low:high], [NEVER]])
        return StartLimits(self.spans, changes, self.counts[low - 1 : high])

    def mirrored(self) -> StartLimits:
        """The same for the negatives of the starts."""
        if len(self.counts) == 1:
            return self
        flipped = -self.changes[-2:0:-1]
        limits = (
            Limit("", span, StepFunction(np.append(-NEVER, flipped + span), counts[::-1]))
            for span, counts in zip(self.spans.tolist(), self.counts.T, strict=True)
        )
        return StartLimits.of([*limits])

    def broken_by(self, starts: Ints) -> bool:
        if len(self.counts) == 1:
            pairs = zip(self.spans, self.most, strict=True)
            return any((starts[most:] - starts[:-most] < span).any() for span, most in pairs)
        times = np.concatenate([starts, self.changes[1:-1]])
        inside = starts.searchsorted(times, "right")[:, None] - starts.searchsorted(
            times[:, None] - self.spans, "right"
        )
        return bool(np.any(inside > self.counts[self.changes.searchsorted(times, "right") - 1]))


def fleet_limits(machines: int, duration: int) -> StartLimits:
    spans = np.array([duration] if duration else [], np.int64)
    return StartLimits(spans, np.array([-NEVER, NEVER]), np.full((1, len(spans)), machines))


def limits_and_closures(problem: TickProblem, until: int) -> list[Limit]:
    limits = problem.limits(until)
    if problem.periods:
        usable = problem.usable(until)
        limits.append(Limit(CLOSED, 1, usable._replace(values=usable.values * NEVER)))
    return limits


def holds_of(limits: list[Limit], step: int, num_jobs: int, until: int) -> Holds:
    """The same for batches of several durations, each of which holds a machine for its own."""
    table, most = StartLimits.of(limits, step), max(num_jobs, 1)
    is_closed, is_machines = (
        np.array([limit.rule == name for limit in limits], np.bool_)
        for name in (CLOSED, Machines.name)
    )
    first = np.append(0, (np.minimum(table.held, most) * ~is_closed).cumsum())
    counts = np.minimum(table.counts, most)
    return Holds(table.spans * ~is_machines, table.changes, counts, first, until)


class SendingTime(NamedTuple):
    tick: int
    stays_open: bool  # if not, `tick` is the last at which any batch may start, or -1


def time_to_send(problem: TickProblem, batches: int, since: int) -> SendingTime:
    """A tick by which so many batches can start after `since`, whatever went before it."""
    base, periods = problem.base, problem.periods
    rates = [rate for rule in problem.all_rules if (rate := rule.safe_rate(problem))]
    gap = max(1, *(-(-rate.span // rate.starts) for rate in rates))  # which obeys every limit
    since = max([since, *(rule.taken_until(problem) for rule in problem.rules)])
    since += max(rate.span for rate in rates)
    # A calendar that is closed for three weeks after its last dated period stays closed.
    dated = [base.tick_of(time) for p in periods for time in p.once or () if time is not None]
    silence = int(3 * WEEK / base.unit) if any(period.weekly for period in periods) else 1
    until = since + batches * gap + silence
    while True:
        base.check_range(until)
        opens, closes = problem.usable(until).intervals()
        left, free, last_open = batches, since, -1
        for first, last in zip(opens[opens <= until].tolist(), closes.tolist(), strict=False):
            last_open, free = min(last, until), max(free, first)
            sent = min(max((last_open - free) // gap + 1, 0), left)
            left, free = left - sent, free + sent * gap
            if not left:
                return SendingTime(free, stays_open=True)
        if until - silence >= max([last_open, *dated]):
            return SendingTime(max(last_open, -1), stays_open=False)
        until = max(2 * until - since, until + silence)
