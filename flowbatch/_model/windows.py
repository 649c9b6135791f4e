"""When each machine can work. A batch and its set-up must lie within one *window*."""

from typing import NamedTuple

import numpy as np

from flowbatch._model.rules import BusyUntil, Closed, Limit, Machines, Shifts
from flowbatch._model.ticks import TickProblem
from flowbatch._support.arrays import int_array, int_range, repeated
from flowbatch._support.kernel import NEVER, Ints, Mask
from flowbatch._time.periods import intervals_of
from flowbatch._time.steps import StepFunction, overlapping


class Windows(NamedTuple):
    """Half-open intervals in ticks, none within another. They ascend, and may touch or overlap."""

    opens: Ints
    closes: Ints

    @classmethod
    def of(cls, opens: Ints, closes: Ints) -> "Windows":
        order = np.lexsort((-closes, opens))
        order = order[(opens < closes)[order]]
        opens, closes = opens[order], closes[order]
        goes_further = closes > np.append(-NEVER, np.maximum.accumulate(closes))[:-1]
        return cls(opens[goes_further], closes[goes_further])

    @classmethod
    def between(cls, opens: int, closes: int) -> "Windows":
        return cls.of(int_array([opens]), int_array([closes]))

    @classmethod
    def where(cls, is_open: StepFunction) -> "Windows":
        first, last = is_open.intervals()
        return cls(first, np.minimum(last + 1, NEVER))

    def within(self, others: "Windows") -> "Windows":
        first = others.closes.searchsorted(self.opens, "right")
        counts = np.maximum(others.opens.searchsorted(self.closes) - first, 0)
        own = repeated(int_range(len(counts)), counts)
        other = int_range(len(own)) + (first - counts.cumsum() + counts)[own]
        opens = np.maximum(self.opens[own], others.opens[other])
        return Windows.of(opens, np.minimum(self.closes[own], others.closes[other]))

    def hold(self, begins: Ints, ends: Ints) -> Mask:
        """Whether each of these intervals lies within one window."""
        return np.append(self.opens, NEVER)[self.closes.searchsorted(ends)] <= begins


class Restriction(NamedTuple):
    rule: str  # as InvalidScheduleError names it
    reason: str  # of the machine, and of some time that no window holds
    windows: Windows


def restrictions(problem: TickProblem, machine: int, until: int, since: int) -> list[Restriction]:
    """What limits a machine's time. With shifts, those that are on have the lowest numbers."""
    base, found = problem.base, []
    for rule in problem.rules:
        if isinstance(rule, Closed):
            windows = Windows.where(rule.is_open(base, until, since))
            found.append(Restriction(rule.name, "is closed for some of", windows))
        elif isinstance(rule, BusyUntil) and machine < len(rule.times):
            windows = Windows.between(rule.free_from(base)[machine], NEVER)
            found.append(Restriction(rule.name, "is busy for some of", windows))
        elif isinstance(rule, Shifts):
            windows = on_shift(problem, machine, until, since)
            found.append(Restriction(rule.name, "is off shift for some of", windows))
    if not problem.named_machines:
        return found
    own = problem.named_machines[machine]
    if own.closed:
        windows = Windows.where(Closed(own.closed).is_open(base, until, since))
        found.append(Restriction(Closed.name, "is closed for some of", windows))
    if own.available is not None:
        windows = Windows.of(*intervals_of(own.available, base, until, since))
        found.append(Restriction("available", "has no available period that holds all", windows))
    return found


def on_shift(problem: TickProblem, machine: int, until: int, since: int) -> Windows:
    """When a machine is on shift. One with a higher number that is still busy takes a place."""
    busy = (rule.free_from(problem.base) for rule in problem.rules if isinstance(rule, BusyUntil))
    ends = int_array(next(busy, [])[machine + 1 :])
    staffed = Limit(Machines.name, 1, problem.staffed(until, since))
    changes, places = staffed.less(overlapping(np.full_like(ends, -NEVER), ends)).counts
    return Windows.where(StepFunction(changes, places > machine))


def windows_of(
    problem: TickProblem, machine: int, until: int, since: int, *, on_any_shift: bool = False
) -> Windows:
    """When a machine can work. With `on_any_shift`, it counts as on whenever any machine is."""
    windows = Windows.between(since, until)
    for rule, _, own in restrictions(problem, machine, until, since):
        if on_any_shift and rule == Shifts.name:
            changes, staffed = problem.staffed(until, since)
            own = Windows.where(StepFunction(changes, staffed > 0))
        windows = windows.within(own)
    return windows
