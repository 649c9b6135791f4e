"""When each kind of machine could run a batch, if no other batch were there. Times are in ticks."""

import math
from typing import NamedTuple

import numpy as np

from flowbatch._model.rules import BusyUntil, Shifts
from flowbatch._model.ticks import TickProblem
from flowbatch._model.windows import Windows, restrictions
from flowbatch._support.arrays import int_array
from flowbatch._support.kernel import NEVER, Ints, Mask
from flowbatch._time.meter import Meter


class Kind(NamedTuple):
    """Machines that do not differ."""

    machines: list[int]
    windows: Windows  # a batch and its set-up lie within one
    can_take: Mask  # by job
    least_setup: Ints  # by family, in time

    @classmethod
    def of(cls, problem: TickProblem, machines: list[int], windows: Windows) -> "Kind":
        least_setup = np.zeros(len(problem.grouping.all), np.int64)
        if problem.setups is not None:
            least_setup = least_change(problem, problem.setups.duration, machines[:1])
        return cls(machines, windows, problem.can_take(machines[0]), least_setup)


class Calendar(NamedTuple):
    horizon: int
    kinds: list[Kind]
    hours: Windows  # in which a batch may start
    earliest: Ints  # start of each job

    @classmethod
    def of(cls, problem: TickProblem, last_start: int) -> "Calendar":
        """Lay out time enough for a batch that starts at `last_start`, and for each job's earliest.

        The problem must have a schedule.
        """
        reach = max(last_start, int(problem.release.max()))
        while True:
            problem.base.check_range(until := reach + problem.longest_duration + 1)
            kinds, hours = kinds_of(problem, until), Windows.where(problem.usable(until))
            earliest = np.min([first_starts(problem, kind, hours) for kind in kinds], axis=0)
            if (last := int(earliest.max())) <= reach:
                return cls(
                    max(last_start, last) + problem.longest_duration + 1, kinds, hours, earliest
                )
            reach = 2 * reach + problem.longest_duration + 1

    @property
    def one_of_each_kind(self) -> list[int]:
        return [kind.machines[0] for kind in self.kinds]

    def starts_for(self, kind: Kind, family: int, duration: int) -> Windows:
        opens, closes = kind.windows
        return Windows.of(opens + kind.least_setup[family], closes - duration + 1).within(
            self.hours
        )

    def common_step(self, problem: TickProblem) -> int:
        """A number of ticks of which some optimum's starts are all multiples.

        Between the times that are listed here, the rules are the same and a plan's cost is linear
        in its starts. So batches that touch can be shifted together, at no cost, until one starts
        or ends at such a time. Past the horizon no rule binds, and a start is rounded down.
        """
        times = [problem.release, problem.latest, problem.deadline, problem.due]
        times += [self.hours.opens.clip(0), (self.hours.closes - 1).clip(0)]
        until = self.horizon
        for kind in self.kinds:
            times += kind.windows
        if problem.tariff is not None:
            times.append(problem.tariff.steps(problem.base, until).changes.clip(0))
        if problem.quota is not None:
            times.append(problem.quota.bounds(problem, until).clip(0))
        spans = [int_array(problem.all_durations), problem.least_durations]
        if problem.setups is not None:
            spans.append(problem.setups.duration.ravel())
        if problem.quota is not None and isinstance(problem.tariff, Meter):
            spans.append(int_array([last_moment(problem)]))
        spans += [own[own < until] for own in times if own is not None]
        return math.gcd(*(int(np.gcd.reduce(own)) for own in spans)) or 1


def last_moment(problem: TickProblem) -> int:
    """How long before the next period of a quota the last start may be, as docs/rules.md says."""
    second = 1 / problem.base.unit
    return int(second) if problem.base.kind != "number" and second.denominator == 1 else 1


def least_change(problem: TickProblem, table: Ints, machines: list[int]) -> Ints:
    """For each family, the least entry of a table of set-ups that these machines can meet."""
    assert problem.setups is not None
    rows = {*range(table.shape[1]), *map(problem.setups.first_row, machines)}
    return np.asarray(table[[*rows]].min(axis=0))


def kinds_of(problem: TickProblem, until: int) -> list[Kind]:
    alike: dict[tuple[object, ...], tuple[list[int], Windows]] = {}
    for machine in range(machines_that_matter(problem)):
        windows = open_windows(problem, machine, until)
        traits: tuple[object, ...] = (*(ends.tobytes() for ends in windows),)
        if problem.setups is not None:
            traits += (problem.setups.first_row(machine),)
        if problem.named_machines:
            traits += (problem.named_machines[machine].energy_factor,)
            traits += (problem.rooms(machine).tobytes(), problem.can_take(machine).tobytes())
        if problem.machine_durations is not None:
            traits += (problem.machine_durations[machine].tobytes(),)
        alike.setdefault(traits, ([], windows))[0].append(machine)
    return [Kind.of(problem, machines, windows) for machines, windows in alike.values()]


def machines_that_matter(problem: TickProblem) -> int:
    """How many machines to count: those with a name or a past, and one more for each job."""
    special = [len(rule.times) for rule in problem.rules if isinstance(rule, BusyUntil)]
    special.append(len(problem.setups.first_rows) if problem.setups else 0)
    return min(problem.machines, max(*special, len(problem.named_machines)) + len(problem))


def open_windows(problem: TickProblem, machine: int, until: int) -> Windows:
    since = -problem.longest_setup
    windows = Windows.between(since, until)
    for rule, _, own in restrictions(problem, machine, until, since):
        if rule == Shifts.name and not problem.tells_machines_apart:  # any may be the one on shift
            own = Windows.where(problem.staffed(until, since))
        windows = windows.within(own)
    return windows


def first_starts(problem: TickProblem, kind: Kind, hours: Windows) -> Ints:
    """When each job could start alone on such a machine, or NEVER."""
    opens, closes = (np.append(ends, NEVER) for ends in kind.windows)
    first_hours = np.append(hours.opens, NEVER)
    setup, length = kind.least_setup[problem.grouping.number], problem.least_durations.clip(1)
    start = np.where(kind.can_take, problem.release, NEVER)
    moving = np.flatnonzero(kind.can_take)
    while len(moving):
        was = start[moving]
        window = closes[:-1].searchsorted(was + length[moving])
        in_window = np.maximum(was, opens[window] + setup[moving]).clip(None, NEVER)
        hour = hours.closes.searchsorted(in_window, "right")
        start[moving] = np.maximum(in_window, first_hours[hour])
        moving = moving[(start[moving] > was) & (start[moving] < NEVER)]
    return start
