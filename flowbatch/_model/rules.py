"""The rules that say when machines may start a batch. CONTRIBUTING.md says how to add one.

Each rule is defined here once: how it is read, the starts that it allows, its check and its words.
The engines, the policies and the proofs know only the methods of `Rule`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from flowbatch._kernel import NEVER, Ints
from flowbatch._options import whole_number
from flowbatch._time.periods import Period, is_pair, lay_out, read_period
from flowbatch._time.steps import StepFunction, covering
from flowbatch._time.timebase import Timebase
from flowbatch.errors import InputError

if TYPE_CHECKING:
    from flowbatch._model.ticks import TickProblem


class Limit(NamedTuple):
    """The rows of a rule: for each tick t, at most counts.at(t) starts in (t - span, t]."""

    rule: str
    span: int
    counts: StepFunction


class Rate(NamedTuple):
    """So many starts in a span of ticks."""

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

    @classmethod
    def read(cls, value: Any, base: Timebase) -> Rule | None:
        """The rule that the caller's argument gives, if it gives one."""
        raise NotImplementedError

    @property
    def periods(self) -> tuple[Period, ...]:
        """The periods that it goes by. Outside them all, it must be the same at every time."""
        return ()

    def amounts(self, base: Timebase) -> list[Fraction]:
        """The times and spans that a grid must count exactly to hold it."""
        return [amount for period in self.periods for amount in period.amounts(base)]

    def allowed(self, problem: TickProblem, until: int, since: int) -> StepFunction | None:
        """Whether a batch may start at each tick if no other is near. None is always."""
        return None

    def limits(self, problem: TickProblem, until: int, since: int) -> list[Limit]:
        return []

    def safe_rate(self, problem: TickProblem) -> Rate | None:
        """A rate that its limits never forbid, at times when a batch may start."""
        return None

    def first_fault(self, problem: TickProblem, starts: Ints, ends: Ints) -> Fault | None:
        """Check batches in the order of their starts, for `verify`: apart from `limits`."""
        return None

    def obstacle(self, problem: TickProblem, first: int, last: int, until: int) -> str:
        """In words, how it hinders starts from `first` to `last`."""
        raise NotImplementedError

    def loosened(self, period: str) -> str:
        """In words, one more start in each of its rows during a period."""
        raise NotImplementedError

    def reopened(self, problem: TickProblem, first: int, last: int) -> Rule:
        """A looser rule, under which `allowed` is true from `first` to `last`."""
        return self


@dataclass(frozen=True)
class Hours(Rule):
    """A batch may start only within these periods, both ends included."""

    name = noun = "hours"
    open_periods: tuple[Period, ...]

    @classmethod
    def read(cls, value: Any, base: Timebase) -> Rule | None:
        if value is None:
            return None
        if isinstance(value, np.ndarray):
            value = value.tolist()
        elif is_pair(value) or not isinstance(value, list | tuple):
            value = [value]
        if not value:
            raise InputError("hours is empty, so no batch could start; give a period, or None.")
        return cls(tuple(read_period(period, "hours", base) for period in value))

    @property
    def periods(self) -> tuple[Period, ...]:
        return self.open_periods

    def allowed(self, problem: TickProblem, until: int, since: int) -> StepFunction:
        return covering(p.ticks(problem.base, until, since, closed=True) for p in self.periods)

    def first_fault(self, problem: TickProblem, starts: Ints, ends: Ints) -> Fault | None:
        closed = ~self.allowed(problem, int(starts.max(initial=0)), 0).at(starts)
        return Fault(int(np.argmax(closed)), "that is outside the hours") if closed.any() else None

    def obstacle(self, problem: TickProblem, first: int, last: int, until: int) -> str:
        since, end, _ = lowest_stretch(self.allowed(problem, until, 0), first, min(last, until))
        return "it is closed" + stretch_words(problem.base, since - 1, end)

    def reopened(self, problem: TickProblem, first: int, last: int) -> Rule:
        return Hours((*self.periods, Period.between(first, last, problem.base)))


class Machines(Rule):
    """No more batches are under way than the problem has machines. `verify` calls it "overlap"."""

    name = noun = "machines"

    def staffed(self, problem: TickProblem, until: int, since: int) -> StepFunction:
        """How many machines there are at each tick."""
        return StepFunction.constant(min(problem.machines, NEVER))

    def limits(self, problem: TickProblem, until: int, since: int) -> list[Limit]:
        if not problem.duration:
            return []
        staffed = self.staffed(problem, until + problem.duration, since)
        return [Limit(self.name, problem.duration, staffed)]

    def safe_rate(self, problem: TickProblem) -> Rate:
        return Rate(problem.machines, problem.duration)

    def loosened(self, period: str) -> str:
        return f"one more machine {period}"


@dataclass(frozen=True)
class Shifts(Machines):
    """The number of machines goes by period, and is 0 outside them all."""

    noun = "shifts"
    shifts: tuple[tuple[Period, int], ...]
    standby: tuple[Period, ...] = ()  # one machine is there in these, if no shift has any

    @classmethod
    def read(cls, value: Any, base: Timebase) -> Rule | None:
        if not isinstance(value, Mapping):
            return None
        shifts = tuple(
            (read_period(when, "machines", base), whole_number(count, f"machines for {when!r}", 0))
            for when, count in value.items()
        )
        if not any(count for _, count in shifts):
            raise InputError(f"machines is {value!r}; give some period a machine.")
        return cls(shifts)

    @property
    def periods(self) -> tuple[Period, ...]:
        return tuple(period for period, _ in self.shifts)

    @property
    def most(self) -> int:
        return max(count for _, count in self.shifts)

    def staffed(self, problem: TickProblem, until: int, since: int) -> StepFunction:
        counts = np.array([min(count, NEVER) for _, count in self.shifts])
        staffed = lay_out(self.periods, counts, "machines", problem.base, until, since)
        changes, least = staffed.changes, 0
        if self.standby:
            standby = covering(period.ticks(problem.base, until, since) for period in self.standby)
            changes = np.union1d(changes, standby.changes)
            least = standby.at(changes)
        return StepFunction(changes, np.maximum(staffed.at(changes), least)).merged()

    def allowed(self, problem: TickProblem, until: int, since: int) -> StepFunction:
        """Some machine must be there for the whole of a batch."""
        first, last = self.staffed(problem, until + problem.duration, since).intervals()
        end = np.where(last < NEVER, last + 2 - max(problem.duration, 1), NEVER)
        return covering([(first[first < end], end[first < end])])

    def safe_rate(self, problem: TickProblem) -> Rate:
        return Rate(min(count for _, count in self.shifts if count), problem.duration)

    def first_fault(self, problem: TickProblem, starts: Ints, ends: Ints) -> Fault | None:
        # The batches under way can outnumber the machines only at a start or a change of shift.
        staffed = self.staffed(problem, int(ends.max(initial=0)), 0)
        moments = np.union1d(starts, staffed.changes[1:])
        begun, there = starts.searchsorted(moments, "right"), staffed.at(moments)
        running = begun - np.sort(np.maximum(ends, starts + 1)).searchsorted(moments, "right")
        # A batch that takes no time needs a machine, but does not hold it.
        wrong = (running > there) & ((problem.duration > 0) | (there == 0))
        if not wrong.any():
            return None
        at = int(np.argmax(wrong))
        return Fault(
            int(begun[at]) - 1,
            f"at {problem.base.day_words(moments[at])} the shifts have {there[at]} machine(s) for "
            f"{running[at]} batch(es)",
        )

    def obstacle(self, problem: TickProblem, first: int, last: int, until: int) -> str:
        last = min(last + problem.duration - 1, until)
        since, end, count = lowest_stretch(self.staffed(problem, until, 0), first, last)
        return f"the shifts have {count} machine(s)" + stretch_words(problem.base, since, end)

    def loosened(self, period: str) -> str:
        return f"one more machine {period}, while any is on,"

    def reopened(self, problem: TickProblem, first: int, last: int) -> Rule:
        period = Period.between(first, last + max(problem.duration, 1), problem.base)
        return replace(self, standby=(*self.standby, period))


@dataclass(frozen=True)
class RateLimit(Rule):
    """At most `starts` batches start within any `span`."""

    name = noun = "rate_limit"
    starts: int
    span: Fraction

    @classmethod
    def read(cls, value: Any, base: Timebase) -> Rule | None:
        if value is None:
            return None
        if not isinstance(value, tuple | list) or len(value) != 2:
            raise InputError(f"rate_limit is {value!r}; give a pair (count, span).")
        count, span = value
        span = base.read_span(span, "the span of rate_limit", countable=True)
        if not span:
            raise InputError("The span of rate_limit is 0; it must be more than zero.")
        return cls(whole_number(count, "the count of rate_limit", 1), span)

    def amounts(self, base: Timebase) -> list[Fraction]:
        return [self.span]

    def limits(self, problem: TickProblem, until: int, since: int) -> list[Limit]:
        problem.base.check_range(span := problem.base.ticks_in(self.span))
        return [Limit(self.name, span, StepFunction.constant(min(self.starts, NEVER)))]

    def safe_rate(self, problem: TickProblem) -> Rate:
        return Rate(self.starts, problem.base.ticks_in(self.span))

    def first_fault(self, problem: TickProblem, starts: Ints, ends: Ints) -> Fault | None:
        most = min(self.starts, len(starts) + 1)
        crowded = starts[most:] - starts[:-most] < problem.base.ticks_in(self.span)
        if not crowded.any():
            return None
        at = int(np.argmax(crowded))
        since = problem.base.day_words(starts[at])
        return Fault(at + most, f"{self.obstacle(problem, 0, 0, 0)}, counting from {since}")

    def obstacle(self, problem: TickProblem, first: int, last: int, until: int) -> str:
        return f"{self.name} allows {self.starts} start(s) in {problem.base.words(self.span)}"

    def loosened(self, period: str) -> str:
        return f"one more start in the rate limit {period}"


class Headway(RateLimit):
    """The least time between two starts."""

    name = noun = "headway"

    @classmethod
    def read(cls, value: Any, base: Timebase) -> Rule | None:
        span = None if value is None else base.read_span(value, "headway", countable=True)
        return cls(1, span) if span else None

    def loosened(self, period: str) -> str:
        return f"two starts in a headway {period}"


RULES: tuple[type[Rule], ...] = (Hours, Shifts, Headway, RateLimit)
"""In the order in which `verify` checks them."""


def read_rules(arguments: Mapping[str, Any], base: Timebase) -> tuple[Rule, ...]:
    return tuple(filter(None, (rule.read(arguments[rule.name], base) for rule in RULES)))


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
