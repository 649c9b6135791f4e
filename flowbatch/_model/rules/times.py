"""Rules on the times at which batches may start or run."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from flowbatch._model.rules.base import Fault, Fleet, Limit, Rule, lowest_stretch, stretch_words
from flowbatch._model.rules.machines import Machines, room_for
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._time.closures import read_closures
from flowbatch._time.periods import Period, ends_of, intervals_of, read_earliest, read_periods
from flowbatch._time.steps import StepFunction, covering
from flowbatch._time.timebase import Timebase
from flowbatch.errors import InputError


@dataclass(frozen=True)
class Hours(Rule):
    """A batch may start only within these periods, both ends included."""

    name = noun = "hours"
    open_periods: tuple[Period, ...]

    @classmethod
    def read(cls, value: Any, base: Timebase) -> Rule | None:
        if value is None:
            return None
        if not (periods := read_periods(value, "hours", base)):
            raise InputError("hours is empty, so no batch could start; give a period, or None.")
        return cls(periods)

    @property
    def periods(self) -> tuple[Period, ...]:
        return self.open_periods

    def allowed(self, problem: Fleet, until: int, since: int) -> StepFunction:
        return covering(p.ticks(problem.base, until, since, closed=True) for p in self.periods)

    def first_fault(self, problem: Fleet, starts: Ints, ends: Ints) -> Fault | None:
        closed = ~self.allowed(problem, int(starts.max(initial=0)), 0).at(starts)
        return Fault(int(np.argmax(closed)), "that is outside the hours") if closed.any() else None

    def obstacle(self, problem: Fleet, first: int, last: int, until: int) -> str:
        since, end, _ = lowest_stretch(self.allowed(problem, until, 0), first, min(last, until))
        return "it is closed" + stretch_words(problem.base, since - 1, end)

    def reopened(self, problem: Fleet, first: int, last: int) -> Rule:
        return Hours((*self.periods, Period.between(first, last, problem.base)))


@dataclass(frozen=True)
class Closed(Rule):
    """No batch is under way in these periods. It may end as one begins, or start as one ends."""

    name = noun = "closed"
    lifted = "having no closures"
    closures: tuple[Period, ...]
    exceptions: tuple[Period, ...] = ()

    @classmethod
    def read(cls, value: Any, base: Timebase) -> Rule | None:
        closures = () if value is None else read_closures(value, base)
        return cls(closures) if closures else None

    @property
    def periods(self) -> tuple[Period, ...]:
        return self.closures

    def openings(self) -> list[Fraction]:
        return ends_of(self.closures)

    def is_open(self, base: Timebase, until: int, since: int) -> StepFunction:
        closed = covering([intervals_of(self.closures, base, until, since)])
        is_open = closed._replace(values=~closed.values)
        if not self.exceptions:
            return is_open
        first, last = is_open.intervals()
        excepted = (period.ticks(base, until, since) for period in self.exceptions)
        return covering([(first, np.minimum(last + 1, NEVER)), *excepted])

    def allowed(self, problem: Fleet, until: int, since: int) -> StepFunction:
        is_open = self.is_open(problem.base, until + problem.duration, since)
        return room_for(problem.duration, is_open)

    def taken(self, problem: Fleet, limit: Limit, until: int, since: int) -> StepFunction | None:
        """A closure takes all the machines, so that a batch of any duration ends before it."""
        if limit.rule != Machines.name:
            return None
        changes, is_open = self.is_open(problem.base, until + problem.duration, since)
        return StepFunction(changes, np.where(is_open, 0, np.int64(NEVER)))

    def first_fault(self, problem: Fleet, starts: Ints, ends: Ints) -> Fault | None:
        until = int(ends.max(initial=0))
        first, last = self.is_open(problem.base, until, 0).gaps()
        closes = np.append(first, NEVER)[last.searchsorted(starts)]
        if not (wrong := closes < np.maximum(ends, starts + 1)).any():
            return None
        at = int(np.argmax(wrong))
        closed_at = max(int(closes[at]), int(starts[at]))
        return Fault(at, self.obstacle(problem, closed_at, closed_at, until))

    def obstacle(self, problem: Fleet, first: int, last: int, until: int) -> str:
        base, last = problem.base, min(last + max(problem.duration - 1, 0), until)
        since, end, _ = lowest_stretch(self.is_open(base, until, 0), first, last)
        at = max(since, first)
        names = (p.name for p in self.closures if covering([p.ticks(base, at, at)]).at(at))
        return f"it is closed{stretch_words(base, since, end)} (the closure {next(names, '')})"

    @property
    def way_out(self) -> str:
        return "shorten the closure"

    def reopened(self, problem: Fleet, first: int, last: int) -> Rule:
        period = Period.between(first, last + max(problem.duration, 1), problem.base)
        return replace(self, exceptions=(*self.exceptions, period))


@dataclass(frozen=True)
class NotBefore(Rule):
    """No batch starts before this time."""

    name = noun = "not_before"
    lifted = "having no earliest start"
    time: Fraction

    @classmethod
    def read(cls, value: Any, base: Timebase) -> Rule | None:
        time = read_earliest(value, cls.name, base)
        return None if time is None else cls(time)

    @property
    def periods(self) -> tuple[Period, ...]:
        return (Period("", once=(self.time, None)),)

    def allowed(self, problem: Fleet, until: int, since: int) -> StepFunction:
        return covering(period.ticks(problem.base, until, since) for period in self.periods)

    def first_fault(self, problem: Fleet, starts: Ints, ends: Ints) -> Fault | None:
        is_early = len(starts) and starts[0] < problem.base.tick_of(self.time)
        return Fault(0, self.obstacle(problem, 0, 0, 0)) if is_early else None

    def obstacle(self, problem: Fleet, first: int, last: int, until: int) -> str:
        return (
            f"no batch may start before {problem.base.day_words(problem.base.tick_of(self.time))}"
        )

    @property
    def way_out(self) -> str:
        return "allow an earlier start"
