"""What every rule can say of itself."""

from __future__ import annotations

from fractions import Fraction
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from flowbatch._support.kernel import NEVER, Ints
from flowbatch._time.periods import Period, beginnings_of
from flowbatch._time.steps import StepFunction
from flowbatch._time.timebase import Timebase

CLOSED = "closed time"
"""The name of the limit that allows no start in a tick that is not usable, and else any number."""


class Fleet(Protocol):
    """What a rule may know of its problem."""

    @property
    def base(self) -> Timebase: ...

    @property
    def duration(self) -> int: ...

    @property
    def machines(self) -> int: ...

    def staffed(self, until: int, since: int) -> StepFunction:
        """How many machines there are at each tick."""


class Limit(NamedTuple):
    """The rows of a rule: for each tick t, at most counts.at(t) starts in (t - span, t].

    A count of NEVER is no row.
    """

    rule: str
    span: int
    counts: StepFunction

    def less(self, taken: StepFunction) -> Limit:
        changes = np.union1d(self.counts.changes, taken.changes)
        counts, used = self.counts.at(changes), taken.at(changes)
        left = np.where((counts < NEVER) | (used >= NEVER), np.maximum(counts - used, 0), NEVER)
        return self._replace(counts=StepFunction(changes, left).merged())

    def counts_by(self, step: int) -> StepFunction:
        """For starts on whole steps: the least count within each. It rises only between steps."""
        if self.rule == CLOSED:
            return self.counts.coarser(step)
        changes, counts = self.counts
        steps = np.where(counts[1:] > counts[:-1], -(-changes[1:] // step), changes[1:] // step)
        return StepFunction(np.append(-NEVER, steps), counts).merged()


class Rate(NamedTuple):
    """A number of starts in a span of ticks."""

    starts: int
    span: int


class Fault(NamedTuple):
    batch: int  # the first to break a rule
    reason: str


class Rule:
    """What a rule can say of itself. It overrides only the methods that concern it.

    A rule holds real times. Its methods work in the problem's ticks, and what they return need
    be right only from `since` to `until`.
    """

    name: ClassVar[str]  # of the argument of Problem, and in certificates and errors
    noun: ClassVar[str]  # for people
    lifted: ClassVar[str] = ""  # in words, doing without it; if an explanation should try that

    @classmethod
    def read(cls, value: Any, base: Timebase) -> Rule | None:
        """The rule that the caller's argument gives, if it gives one."""
        raise NotImplementedError

    @property
    def periods(self) -> tuple[Period, ...]:
        """The periods that it goes by. Outside them all, it must be the same at every time."""
        return ()

    def openings(self) -> list[Fraction]:
        """The dates at which it may come to allow more than before."""
        return beginnings_of(self.periods)

    def amounts(self, base: Timebase) -> list[Fraction]:
        """The times and spans that a grid must count exactly to hold it."""
        return [amount for period in self.periods for amount in period.amounts(base)]

    def allowed(self, problem: Fleet, until: int, since: int) -> StepFunction | None:
        """Whether a batch may start at each tick if no other is near. None is always."""
        return None

    def limits(self, problem: Fleet, until: int, since: int) -> list[Limit]:
        return []

    def taken(self, problem: Fleet, limit: Limit, until: int, since: int) -> StepFunction | None:
        """How much of another rule's count it uses up at each tick, if any."""
        return None

    def taken_until(self, problem: Fleet) -> int:
        """The tick from which `taken` is 0, at times when a batch may start."""
        return 0

    def safe_rate(self, problem: Fleet) -> Rate | None:
        """A rate that its limits never forbid, at times when a batch may start."""
        return None

    def first_fault(self, problem: Fleet, starts: Ints, ends: Ints) -> Fault | None:
        """Find the first batch that breaks the rule, for `verify`. It must not use `limits`."""
        return None

    def obstacle(self, problem: Fleet, first: int, last: int, until: int) -> str:
        """Say how the rule hinders starts from `first` to `last`."""
        raise NotImplementedError

    @property
    def way_out(self) -> str:
        """Say what to do if the rule is an obstacle."""
        return f"ease {self.name}"

    def loosened(self, period: str) -> str:
        """Put into words one more start in each of the rule's rows during a period."""
        raise NotImplementedError

    def reopened(self, problem: Fleet, first: int, last: int) -> Rule:
        """A looser rule, under which `allowed` is true from `first` to `last`."""
        return self


def lowest_stretch(function: StepFunction, first: int, last: int) -> tuple[int, int, int]:
    """The stretch with the least value from `first` to `last`: its first tick, or -NEVER if that
    is not after `first`; the tick after its last; and its value.
    """
    changes = np.append(function.changes, NEVER)
    low, high = function.changes.searchsorted([first, max(last, first)], "right")
    at = low - 1 + int(np.argmin(function.values[low - 1 : high]))
    since = int(changes[at]) if changes[at] > first else -NEVER
    return since, int(changes[at + 1]), int(function.values[at])


def stretch_words(base: Timebase, since: int, end: int) -> str:
    ending = f" until {base.day_words(end)}" if end < NEVER else " for good"
    return f" from {base.day_words(since)}{ending}" if since > -NEVER else ending
