"""What the machines allow, as limits on the number of starts in a sliding span. In ticks."""

from bisect import bisect_left, bisect_right
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from flowbatch._kernel import NEVER, Ints
from flowbatch._model.ticks import Ticks, check_range
from flowbatch._time.periods import StepFunction


class StartLimits(NamedTuple):
    """Limit k allows counts[i, k] starts in (t - spans[k], t], for t in changes[i : i + 2]."""

    spans: Ints
    changes: Ints  # from -NEVER to NEVER
    counts: Ints

    @property
    def reach(self) -> int:
        """Starts further apart than this have no limit in common."""
        return int(self.spans.max(initial=0))

    @property
    def most(self) -> Ints:
        """The most that each limit ever allows, and at least 1."""
        return np.asarray(self.counts.max(axis=0, initial=1))

    def between(self, first: int, last: int) -> "StartLimits":
        """The same from `first` to `last`, with no changes outside."""
        if len(self.counts) == 1:
            return self
        low, high = self.changes.searchsorted([first, min(last, NEVER - 1)], "right")
        changes = np.concatenate([[-NEVER], self.changes[low:high], [NEVER]])
        return StartLimits(self.spans, changes, self.counts[low - 1 : high])

    def broken_by(self, starts: Ints) -> bool:
        if len(self.counts) == 1:
            pairs = zip(self.spans, self.most, strict=True)
            return any(np.any(starts[most:] - starts[:-most] < span) for span, most in pairs)
        times = np.concatenate([starts, self.changes[1:-1]])
        inside = starts.searchsorted(times, "right")[:, None] - starts.searchsorted(
            times[:, None] - self.spans, "right"
        )
        return bool(np.any(inside > self.counts[self.changes.searchsorted(times, "right") - 1]))


def fleet_limits(machines: int, duration: int) -> StartLimits:
    spans = np.array([duration] if duration else [], np.int64)
    return StartLimits(spans, np.array([-NEVER, NEVER]), np.full((1, len(spans)), machines))


def rules_of(ticks: Ticks, machines: int, until: int) -> dict[str, tuple[int, StepFunction]]:
    """The span of each limit, and its counts as far as starts up to `until` can feel them."""
    calendar, base, always = ticks.calendar, ticks.base, np.array([-NEVER])
    staffed = calendar.staffed(machines, base, until + ticks.duration)
    rules = {"machines": (ticks.duration, staffed)} if ticks.duration else {}
    if calendar.periods:  # within one tick, none if it is closed or unstaffed, and else any number
        usable = calendar.usable(ticks.duration, base, until)
        rules["hours"] = 1, StepFunction(usable.changes, usable.values * NEVER)
    for name, (count, span) in calendar.paces.items():
        check_range(int(span / base.unit), base)
        rules[name] = int(span / base.unit), StepFunction(always, np.array([min(count, NEVER)]))
    return rules


def as_limits(rules: Collection[tuple[int, StepFunction]], step: int) -> StartLimits:
    counts = [steps.coarser(step) for _, steps in rules]
    changes = np.unique(np.concatenate([[-NEVER, NEVER], *(steps.changes for steps in counts)]))
    table = np.array([steps.at(changes[:-1]) for steps in counts], np.int64).reshape(
        -1, len(changes) - 1
    )
    return StartLimits(
        np.array([-(-span // step) for span, _ in rules], np.int64), changes, table.T.copy()
    )


def time_to_send(batches: int, since: int, ticks: Ticks, machines: int) -> tuple[int, bool]:
    """A tick by which so many batches can start after `since`, whatever went before it.

    If they cannot, it is the last tick at which any can, or -1, and the second value is False.
    """
    fewest = min((count for _, count in ticks.calendar.machines or () if count), default=machines)
    paces = [(count, int(span / ticks.base.unit)) for count, span in ticks.calendar.paces.values()]
    paces.append((fewest, ticks.duration))
    gap = max(1, *(-(-span // count) for count, span in paces))  # starts so far apart obey them all
    since += max(span for _, span in paces)
    periods, base = ticks.calendar.periods, ticks.base
    once = [
        int(time / base.unit) - base.origin
        for p in periods
        for time in p.once or ()
        if time is not None
    ]
    weeks = int(3 * 7 * 86_400 / base.unit) if any(period.weekly for period in periods) else 1
    until = since + batches * gap + weeks
    while True:
        check_range(until, base)
        left, free, final = batches, since, -1
        for first, last in zip(
            *(
                ends.tolist()
                for ends in ticks.calendar.usable(ticks.duration, base, until).intervals()
            ),
            strict=True,
        ):
            if first <= until:
                final, free = min(last, until), max(free, first)
                sent = min(max((final - free) // gap + 1, 0), left)
                left, free = left - sent, free + sent * gap
                if not left:
                    return free, True
        if until - weeks >= max([final, *once]):
            return max(final, -1), False
        until = max(2 * until - since, until + weeks)


class Gate:
    """Says when the next batch may start, for a policy that decides one batch at a time."""

    def __init__(self, ticks: Ticks, machines: int) -> None:
        self.ticks, self.machines, self.until = ticks, machines, -1
        self.more = True

    def first_allowed(self, time: int, starts: list[int]) -> int | None:
        before = -1
        while before < time:
            if time > self.until:
                if not self.more:
                    return None
                self.lay_out(time)
                continue
            before, changes = time, self.changes
            for limit, span in enumerate(self.spans):
                for piece in range(
                    bisect_right(changes, before) - 1,
                    bisect_left(changes, min(before + span, NEVER)),
                ):
                    count = self.counts[piece][limit]
                    if count <= len(starts):
                        free = starts[-count] + span if count else NEVER
                        time = (
                            max(time, min(free, changes[piece + 1]))
                            if free > changes[piece]
                            else time
                        )
            if time > self.until:  # the calendar may open again just past what is laid out
                time, before = self.until + 1, -1
        return time

    def lay_out(self, time: int) -> None:
        since = max(2 * time, int(self.ticks.release.max(initial=0)))
        self.until, self.more = time_to_send(1, since, self.ticks, self.machines)
        limits = as_limits(rules_of(self.ticks, self.machines, max(self.until, 0)).values(), 1)
        self.spans, self.changes, self.counts = (array.tolist() for array in limits)
