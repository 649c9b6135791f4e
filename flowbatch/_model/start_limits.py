"""All of a problem's rules as the kernels take them: limits on the starts in a sliding span."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowbatch._model.rules import CLOSED, Limit, Machines
from flowbatch._model.ticks import TickProblem
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.records import Holds
from flowbatch._time.steps import StepFunction


class StartLimits(NamedTuple):
    """Limit k allows counts[i, k] starts in (t - spans[k], t], for t in changes[i : i + 2]."""

    spans: Ints
    changes: Ints  # from -NEVER to NEVER
    counts: Ints

    @classmethod
    def of(cls, limits: list[Limit], step: int = 1) -> StartLimits:
        """The limits in one table, with times in steps of `step` ticks."""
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
    def even_gap(self) -> int:
        """The time between starts, if the tightest limit is used up evenly."""
        return int((self.spans // self.most).max(initial=0))

    @property
    def held(self) -> Ints:
        """The highest count of each limit where it has one, and at least 1."""
        return np.asarray(self.counts.max(axis=0, initial=1, where=self.counts < NEVER))

    def between(self, first: int, last: int) -> StartLimits:
        """The limits from `first` to `last`, with no changes outside that time."""
        if len(self.counts) == 1:
            return self
        low, high = self.changes.searchsorted([first, min(last, NEVER - 1)], "right")
        changes = np.concatenate([[-NEVER], self.changes[low:high], [NEVER]])
        return StartLimits(self.spans, changes, self.counts[low - 1 : high])

    def mirrored(self) -> StartLimits:
        """The limits with time reversed, for the negatives of the starts."""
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
    return StartLimits(
        spans, np.array([-NEVER, NEVER]), np.full((1, len(spans)), machines, np.int64)
    )


def limits_and_closures(problem: TickProblem, until: int) -> list[Limit]:
    """If any rule goes by periods, the last limit allows starts only at the usable ticks."""
    limits = problem.limits(until)
    if problem.periods:
        usable = problem.usable(until)
        limits.append(Limit(CLOSED, 1, usable._replace(values=usable.values * np.int64(NEVER))))
    return limits


def holds_of(
    table: StartLimits, names: Sequence[str], most_batches: int, until: int, *, own_durations: bool
) -> tuple[Holds, list[str]]:
    """The limits of these names, for kernels that add one batch after another.

    With `own_durations`, a batch holds its machine for its own duration and not the table's. A
    limit that can only close some time holds nothing, and goes last. Return the others' names too.
    """
    most = max(most_batches, 1)
    only_closes = ((table.counts == 0) | (table.counts >= most)).all(axis=0)
    order = np.argsort(only_closes, kind="stable")
    is_machines = np.array([names[at] == Machines.name for at in order], np.bool_)
    holds = Holds(
        spans=np.where(is_machines & own_durations, 0, table.spans[order]),
        changes=table.changes,
        counts=np.minimum(table.counts, most).take(order, axis=1),
        first=np.append(0, (np.minimum(table.held, most) * ~only_closes)[order].cumsum()),
        until=until,
    )
    return holds, [names[at] for at in order if not only_closes[at]]
