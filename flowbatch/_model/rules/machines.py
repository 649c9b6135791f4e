"""Rules on how many machines there are."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from flowbatch._model.rules.base import (
    Fault,
    Fleet,
    Limit,
    Rate,
    Rule,
    lowest_stretch,
    stretch_words,
)
from flowbatch._support.arrays import int_array
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.options import whole_number
from flowbatch._time.containers import as_python
from flowbatch._time.periods import Period, ends_of, lay_out, read_earliest, read_period
from flowbatch._time.steps import StepFunction, covering, overlapping
from flowbatch._time.timebase import Timebase
from flowbatch.errors import InputError


class Machines(Rule):
    """No more batches are under way than the problem has machines. `verify` calls it "overlap"."""

    name = noun = "machines"

    def staffed(self, problem: Fleet, until: int, since: int) -> StepFunction:
        """How many machines there are at each tick."""
        return StepFunction.constant(min(problem.machines, NEVER))

    def limits(self, problem: Fleet, until: int, since: int) -> list[Limit]:
        if not problem.duration:
            return []
        staffed = self.staffed(problem, until + problem.duration, since)
        return [Limit(self.name, problem.duration, staffed)]

    def safe_rate(self, problem: Fleet) -> Rate:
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

    def staffed(self, problem: Fleet, until: int, since: int) -> StepFunction:
        counts = int_array([min(count, NEVER) for _, count in self.shifts])
        staffed = lay_out(self.periods, counts, "machines", problem.base, until, since)
        changes, least = staffed.changes, 0
        if self.standby:
            standby = covering(period.ticks(problem.base, until, since) for period in self.standby)
            changes = np.union1d(changes, standby.changes)
            least = standby.at(changes)
        return StepFunction(changes, np.maximum(staffed.at(changes), least)).merged()

    def allowed(self, problem: Fleet, until: int, since: int) -> StepFunction:
        return room_for(problem.duration, self.staffed(problem, until + problem.duration, since))

    def safe_rate(self, problem: Fleet) -> Rate:
        return Rate(min(count for _, count in self.shifts if count), problem.duration)

    def first_fault(self, problem: Fleet, starts: Ints, ends: Ints) -> Fault | None:
        staffed = self.staffed(problem, int(ends.max(initial=0)), 0)
        if (found := first_shortage(staffed, starts, ends)) is None:
            return None
        return Fault(
            found.batch,
            f"at {problem.base.day_words(found.tick)} the shifts have {found.machines} machine(s) "
            f"for {found.running} batch(es)",
        )

    def obstacle(self, problem: Fleet, first: int, last: int, until: int) -> str:
        last = min(last + problem.duration - 1, until)
        since, end, count = lowest_stretch(self.staffed(problem, until, 0), first, last)
        return f"the shifts have {count} machine(s)" + stretch_words(problem.base, since, end)

    def loosened(self, period: str) -> str:
        return f"one more machine {period}, while any is on,"

    def reopened(self, problem: Fleet, first: int, last: int) -> Rule:
        period = Period.between(first, last + max(problem.duration, 1), problem.base)
        return replace(self, standby=(*self.standby, period))


@dataclass(frozen=True)
class BusyUntil(Rule):
    """Machine i is at work until times[i]. With shifts, it counts as one of theirs."""

    name = noun = "busy_until"
    lifted = "having the busy machines free"
    times: tuple[Fraction | None, ...]

    @classmethod
    def read(cls, value: Any, base: Timebase) -> Rule | None:
        value = as_python(value)
        is_several = isinstance(value, list | tuple) or np.ndim(value) == 1
        times = tuple(
            read_earliest(one, cls.name, base) for one in (value if is_several else [value])
        )
        return None if all(time is None for time in times) else cls(times)

    @property
    def periods(self) -> tuple[Period, ...]:
        return tuple(Period("", once=(None, time)) for time in self.times if time is not None)

    def openings(self) -> list[Fraction]:
        return ends_of(self.periods)

    def free_from(self, base: Timebase) -> list[int]:
        return [-NEVER if time is None else base.tick_of(time) for time in self.times]

    def busy(self, base: Timebase) -> StepFunction:
        ends = int_array(self.free_from(base))
        return overlapping(np.full_like(ends, -NEVER), ends)

    def free(self, problem: Fleet, until: int, since: int) -> StepFunction:
        staffed = problem.staffed(until, since)
        return Limit(Machines.name, 1, staffed).less(self.busy(problem.base)).counts

    def allowed(self, problem: Fleet, until: int, since: int) -> StepFunction:
        return room_for(problem.duration, self.free(problem, until + problem.duration, since))

    def taken(self, problem: Fleet, limit: Limit, until: int, since: int) -> StepFunction | None:
        return self.busy(problem.base) if limit.rule == Machines.name else None

    def taken_until(self, problem: Fleet) -> int:
        return max(self.free_from(problem.base))

    def first_fault(self, problem: Fleet, starts: Ints, ends: Ints) -> Fault | None:
        free = self.free(problem, int(ends.max(initial=0)), 0)
        if (found := first_shortage(free, starts, ends)) is None:
            return None
        return Fault(found.batch, self.obstacle(problem, found.tick, found.tick, 0))

    def obstacle(self, problem: Fleet, first: int, last: int, until: int) -> str:
        ends = sorted(end for end in self.free_from(problem.base) if end > first)
        ends = ends or [self.taken_until(problem)]
        who = "a machine is" if len(ends) == 1 else f"{len(ends)} machines are"
        return f"{who} busy until {problem.base.day_words(ends[0])}"

    @property
    def way_out(self) -> str:
        return "free a machine sooner"


class Shortage(NamedTuple):
    batch: int  # the last to have started
    tick: int
    machines: int
    running: int


def first_shortage(machines: StepFunction, starts: Ints, ends: Ints) -> Shortage | None:
    """The first moment with more batches than machines: at a start, or as the machines change."""
    moments = np.union1d(starts, machines.changes[1:])
    begun, there = starts.searchsorted(moments, "right"), machines.at(moments)
    running = begun - np.sort(np.maximum(ends, starts + 1)).searchsorted(moments, "right")
    # A batch that takes no time needs a machine, but does not hold it.
    wrong = (running > there) & (np.any(ends > starts) | (there == 0))
    if not wrong.any():
        return None
    at = int(np.argmax(wrong))
    return Shortage(int(begun[at]) - 1, int(moments[at]), int(there[at]), int(running[at]))


def room_for(duration: int, machines: StepFunction) -> StepFunction:
    """Whether some machine is there for the whole of a batch that starts at each tick."""
    first, last = machines.intervals()
    end = np.where(last < NEVER, last + 2 - max(duration, 1), NEVER)
    return covering([(first[first < end], end[first < end])])
