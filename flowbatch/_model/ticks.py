"""A problem in integer ticks: the one form that the layers above work from."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from numbers import Real
from operator import mul
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowbatch._model.families import Families, TickFamily
from flowbatch._model.objective import WAITING, Objective
from flowbatch._model.routes import Routes
from flowbatch._model.rules import Limit, Machines, Quota, Rule
from flowbatch._model.shop import Setups, TickMachine, TickShop
from flowbatch._support import maxima
from flowbatch._support.arrays import int_array, int_range
from flowbatch._support.cached import cached
from flowbatch._support.kernel import NEVER, Ints, Mask
from flowbatch._time.column import Column
from flowbatch._time.grid import affine, exact_sum, saturate
from flowbatch._time.periods import Period
from flowbatch._time.steps import StepFunction
from flowbatch._time.tariff import Tariff
from flowbatch._time.timebase import Timebase
from flowbatch._time.units import common_unit
from flowbatch.errors import InputError, Message, listed


@dataclass(frozen=True, eq=False)
class TickProblem:
    """A problem in ticks, with its jobs in the caller's order. Only `resolution` has rounded it.

    With several families, `duration` and `capacity` are the loosest of theirs. So the engines'
    view, which knows no families or sizes, is then an easier problem.

    With routes each row is a step, and stands where a job otherwise does. Only a job's last step
    has its due date and its deadline.
    """

    base: Timebase
    release: Ints
    latest: Ints  # start; NEVER if there is no deadline
    duration: int  # the least, if batches differ
    capacity: int | None
    machines: int  # with shifts, the most
    rules: tuple[Rule, ...] = ()  # beyond a fixed number of machines
    weight: Column | None = None
    duration_by_size: Ints | None = None
    deadline: Ints | None = None  # if durations vary, so that `latest` holds it only loosely
    lookahead: int = 1  # how many times further than usual an engine lays out the calendar
    index: Any = None  # the jobs' labels, if the releases were a pandas Series
    families: Families | None = None  # if jobs were given families or sizes
    sized_durations: bool = False  # whether they were given so, even if all sizes take as long
    shop: TickShop | None = None
    in_order: bool = False  # whether the caller insists that jobs with sizes board in order
    objective: Objective = WAITING  # of the call in hand

    def __len__(self) -> int:
        return len(self.release)

    @property
    def tariff(self) -> Tariff | None:
        return self.objective.tariff

    @property
    def least_weight(self) -> Fraction:
        weight = self.weight
        return Fraction(1) if weight is None else int(weight.values.min()) * weight.unit

    @property
    def total_weight(self) -> Fraction:
        if self.weight is None:
            return Fraction(len(self))
        return Fraction(sum(self.weight.values.tolist())) * self.weight.unit

    @property
    def has_deadlines(self) -> bool:
        return bool(np.any(self.latest < NEVER))

    @cached
    def grouping(self) -> Families:
        """Its families, or the one that it has if it was given none."""
        only = TickFamily(None, self.duration, self.duration_by_size, self.capacity)
        return self.families or Families((only,), np.zeros(len(self), np.int64))

    @property
    def has_sizes(self) -> bool:
        return self.families is not None and self.families.size is not None

    @property
    def boards_in_order(self) -> bool:
        return self.has_sizes and self.shop is None

    @property
    def if_in_order(self) -> str:
        """The words that any claim of the best, or of the impossible, needs with sizes."""
        return " for jobs that board in order" if self.boards_in_order else ""

    @property
    def has_families(self) -> bool:
        """Whether it has more than one family."""
        return self.families is not None and len(self.families.all) > 1

    @property
    def has_durations_by_size(self) -> bool:
        """Whether a plan can change a job's time in service: by size, job, machine or route."""
        return self.deadline is not None

    @property
    def counts_flow_time(self) -> bool:
        """Whether the objective charges for flow time in place of wait."""
        return self.sized_durations or self.has_durations_by_size or self.objective.may_drop

    @property
    def fixed_service(self) -> Fraction:
        """The part of the objective that is time in batches, if no schedule can change it."""
        if self.has_durations_by_size or self.objective.may_drop or not self.sized_durations:
            return Fraction(0)
        return self.weighted(self.least_durations, slice(None))

    def weighted(self, spans: Ints, jobs: Ints | slice) -> Fraction:
        """The total of one span in ticks for each of these jobs, times its weight."""
        if self.weight is None:
            return exact_sum(spans) * self.base.unit
        products = map(mul, spans.tolist(), self.weight.values[jobs].tolist())
        return Fraction(sum(products)) * self.weight.unit * self.base.unit

    @cached
    def longest_duration(self) -> int:
        if self.shop is None and self.families is None and self.duration_by_size is None:
            return self.duration
        tables = (own for own in (self.min_duration, self.machine_durations) if own is not None)
        longest = [int(own.max(initial=0)) for own in tables]
        return max(longest + [family.longest for family in self.grouping.all])

    @property
    def all_durations(self) -> list[int]:
        """The distinct durations that the families and the machines give their batches."""
        tables = [
            [family.duration]
            if family.duration_by_size is None
            else family.duration_by_size[1:].tolist()
            for family in self.grouping.all
        ]
        if (by_machine := self.machine_durations) is not None:
            tables.append(by_machine[by_machine > 0].tolist())
        return sorted({duration for table in tables for duration in table})

    @property
    def possible_durations(self) -> set[int]:
        """Every duration that a batch can have, with those of the jobs themselves."""
        return {*self.all_durations, *np.unique(self.least_durations).tolist()}

    @property
    def least_durations(self) -> Ints:
        """Each job's own duration, or else that of its family."""
        if self.min_duration is not None:
            return self.min_duration
        return int_array([family.duration for family in self.grouping.all])[self.grouping.number]

    def durations(self, sizes: Ints, family: Ints) -> Ints:
        """How long batches take, given their numbers of jobs and the numbers of their families."""
        families = self.grouping.all
        if len(families) == 1:
            return families[0].durations(sizes)
        durations = int_array([one.duration for one in families])[family]
        for number, one in enumerate(families):
            if one.duration_by_size is not None:
                durations[family == number] = one.durations(sizes[family == number])
        return durations

    def batch_durations(self, jobs: Ints, batch: Ints, sizes: Ints, machine: Ints | None) -> Ints:
        """How long batches take, given the `batch` of each of some jobs, and their machines."""
        family = np.zeros_like(sizes)
        if self.has_families:
            family[batch] = self.grouping.number[jobs]
        durations = self.durations(sizes, family)
        if self.machine_durations is not None and len(sizes):
            durations = np.maximum(durations, self.machine_durations[machine, family])
        if self.min_duration is not None:
            np.maximum.at(durations, batch, self.min_duration[jobs])
        return durations

    def is_late(self, jobs: Ints, start: Ints, finish: Ints) -> Mask:
        """Whether each of these jobs misses its deadline or its due date."""
        late = start > self.latest[jobs]
        for limit in (self.deadline, self.due):
            if limit is not None:
                late |= finish > limit[jobs]
        return late

    @property
    def can_be_late(self) -> bool:
        return self.has_deadlines or (self.due is not None and bool(np.any(self.due < NEVER)))

    @property
    def last_on_time(self) -> Ints:
        """The latest start with which each job is not late, if batches have one duration."""
        return self.latest if self.due is None else self.latest.clip(None, self.due - self.duration)

    # The shop.

    @property
    def due(self) -> Ints | None:
        return None if self.shop is None else self.shop.due

    @property
    def min_duration(self) -> Ints | None:
        return None if self.shop is None else self.shop.min_duration

    @property
    def machine_durations(self) -> Ints | None:
        return None if self.shop is None else self.shop.machine_durations

    @property
    def routes(self) -> Routes | None:
        return None if self.shop is None else self.shop.routes

    @property
    def part_of(self) -> Ints | None:
        return None if self.shop is None else self.shop.part_of

    @property
    def start_at(self) -> Ints | None:
        return None if self.shop is None else self.shop.start_at

    @property
    def planners_rule(self) -> str:
        """Name one of the planner's decisions that only a search can keep, or return ""."""
        shop = self.shop or TickShop()
        given = {
            "start_at": shop.start_at is not None and (shop.start_at < NEVER).any(),
            "together": shop.together is not None and (shop.together >= 0).any(),
            "min_load": any(machine.min_load for machine in shop.machines),
            "a forbidden set-up": shop.setups is not None and shop.setups.forbidden is not None,
        }
        return next((name for name, is_given in given.items() if is_given), "")

    @property
    def num_jobs(self) -> int:
        is_plain = self.routes is None and self.part_of is None
        return len(self) if is_plain else self.jobs_among(int_range(len(self)))

    def jobs_among(self, rows: Ints) -> int:
        """How many jobs these rows are of. The parts of an order count as one."""
        if self.routes is None and self.part_of is None:
            return len(rows)
        jobs = rows if self.routes is None else self.routes.job[rows]
        if self.part_of is not None:
            jobs = np.where(self.part_of[rows] < 0, jobs, -1 - self.part_of[rows])
        return len(np.unique(jobs))

    @property
    def ends_job(self) -> Mask:
        """For each row, whether it is its job's last step, or its only one."""
        return np.ones(len(self), np.bool_) if self.routes is None else self.routes.is_last

    @property
    def rows_noun(self) -> str:
        return "jobs" if self.routes is None else "steps"

    @property
    def setups(self) -> Setups | None:
        return None if self.shop is None else self.shop.setups

    @property
    def longest_setup(self) -> int:
        return 0 if self.setups is None else int(self.setups.duration.max())

    @property
    def named_machines(self) -> tuple[TickMachine, ...]:
        return () if self.shop is None else self.shop.machines

    @property
    def tells_machines_apart(self) -> bool:
        """Whether it matters which machine a batch takes."""
        return bool(self.named_machines) or self.setups is not None

    @property
    def machine_periods(self) -> list[Period]:
        return [period for machine in self.named_machines for period in machine.periods]

    def machine_labels(self, machines: Ints) -> NDArray[Any]:
        """The names of these machines; or their numbers, if they have no names."""
        names = np.fromiter((machine.name for machine in self.named_machines), object)
        return names[machines] if len(names) else machines

    def machine_words(self, machine: int) -> str:
        named = self.named_machines
        return f"machine {named[machine].name!r}" if named else f"machine {machine}"

    def machine_numbers(self, names: Iterable[Any], argument: Message) -> Ints:
        """Number machines that are given by name, or else by their place in the list."""
        numbers: dict[Any, int] = {}
        for number, machine in enumerate(self.named_machines):
            numbers[machine.name] = numbers[str(machine.name)] = number

        def number_of(name: Any) -> int:
            if name in numbers:
                return numbers[name]
            is_number = isinstance(name, Real) and not isinstance(name, bool)
            if is_number and 0 <= name < self.machines and name % 1 == 0:
                return int(name)
            known = listed(repr(machine.name) for machine in self.named_machines)
            known = known or f"numbered from 0 to {self.machines - 1}"
            raise InputError(argument, f" has {name!r}, but the machines are {known}; use those.")

        return int_array(map(number_of, names))

    def rooms(self, machine: int) -> Ints:
        """What a batch of each family holds on a machine: in the sizes' unit, or else in jobs.

        It is -1 where the machine does not run the family.
        """
        families, most = self.grouping, maxima.TOTAL
        if families.size is None:
            unit, own = Fraction(1), [family.capacity for family in families.all]
        else:
            unit, own = families.size.unit, [*map(families.room, families.all)]
        rooms = int_array(most if room is None else min(room, most) for room in own)
        if not self.named_machines:
            return rooms
        capacity, runs = self.named_machines[machine].capacity, self.named_machines[machine].runs
        return np.where(
            runs, rooms.clip(None, min(capacity // unit, most) if capacity else most), -1
        )

    def min_load(self, machine: int) -> int:
        """The least that a batch on this machine holds, in the unit of `rooms`."""
        least = self.named_machines[machine].min_load if self.named_machines else 0
        unit = 1 if self.grouping.size is None else self.grouping.size.unit
        return int(min(-(-least // unit), self.sizes.sum() + 1))

    @property
    def sizes(self) -> Ints:
        """Each job's size, in the unit of `rooms`."""
        size = self.grouping.size
        return np.ones_like(self.release) if size is None else size.values

    def can_take(self, machine: int) -> Mask:
        """Whether the machine could run each job alone."""
        fits: Mask = self.sizes <= self.rooms(machine)[self.grouping.number]
        shop = self.shop or TickShop()
        if shop.machine_durations is not None and shop.max_duration is not None:
            fits &= shop.machine_durations[machine, self.grouping.number] <= shop.max_duration
        return fits & shop.is_allowed(int_range(len(self)), machine)

    def energies(self, usual: Fraction) -> list[list[Fraction]]:
        """What a batch uses, by named machine and family; in one row if machines have no names."""
        own = [usual if one.energy is None else one.energy for one in self.grouping.all]
        factors = [machine.energy_factor for machine in self.named_machines] or [Fraction(1)]
        return [[factor * energy for energy in own] for factor in factors]

    # The rules, taken together.

    @property
    def all_rules(self) -> tuple[Rule, ...]:
        """The rules, with the one for a fixed number of machines unless there are shifts."""
        if any(isinstance(rule, Machines) for rule in self.rules):
            return self.rules
        return (Machines(), *self.rules)

    @property
    def machine_rule(self) -> Machines:
        return next(rule for rule in self.all_rules if isinstance(rule, Machines))

    @property
    def quota(self) -> Quota | None:
        return next((rule for rule in self.rules if isinstance(rule, Quota)), None)

    def staffed(self, until: int, since: int) -> StepFunction:
        return self.machine_rule.staffed(self, until, since)

    @property
    def periods(self) -> list[Period]:
        return [period for rule in self.rules for period in rule.periods]

    def usable(self, until: int, since: int = 0) -> StepFunction:
        """Whether a batch may start at each tick, if no other is near."""
        each = [one for rule in self.rules if (one := rule.allowed(self, until, since)) is not None]
        changes = np.sort(np.concatenate([[-NEVER], *(one.changes for one in each)]))
        usable = np.ones(len(changes), np.bool_)
        for one in each:
            usable &= one.at(changes)
        return StepFunction(changes, usable).merged()

    def limits(self, until: int, since: int = 0) -> list[Limit]:
        limits = [limit for rule in self.all_rules for limit in rule.limits(self, until, since)]
        for rule in self.rules:
            for at, limit in enumerate(limits):
                if (taken := rule.taken(self, limit, until, since)) is not None:
                    limits[at] = limit.less(taken)
        return limits

    # Related problems.

    def including(self, *amounts: Fraction) -> "TickProblem":
        """The same problem, on a grid fine enough to count these amounts too."""
        factor = int(self.base.unit / common_unit(self.base.unit, *amounts))
        if factor == 1:
            return self
        base = self.base.finer(factor)
        base.check_range((int(self.release.max(initial=0)) + self.longest_duration) * factor)
        finer: dict[str, Any] = {
            name: saturate(affine(ticks, factor))
            for name in ("release", "latest", "duration_by_size", "deadline")
            if (ticks := getattr(self, name)) is not None
        }
        if self.families is not None:
            each = tuple(family.finer(factor) for family in self.families.all)
            finer["families"] = replace(self.families, all=each)
        finer["shop"] = self.shop and self.shop.finer(factor)
        return replace(self, base=base, duration=self.duration * factor, **finer)

    def subset(self, jobs: Ints) -> "TickProblem":
        """The problem with only these jobs, on the same machines and grid, and with no costs."""
        index = np.asarray(self.index) if isinstance(self.index, range) else self.index
        return replace(
            self,
            release=self.release[jobs],
            latest=self.latest[jobs],
            weight=None if self.weight is None else self.weight.take(jobs),
            deadline=None if self.deadline is None else self.deadline[jobs],
            index=None if index is None else index[jobs],
            families=self.families and self.families.take(jobs),
            shop=self.shop and self.shop.take(jobs),
            objective=WAITING,
        )

    def as_shop(self) -> "TickProblem":
        """The same problem, with jobs free to board in any order."""
        return self if self.shop is not None else replace(self, shop=TickShop())

    def with_parts_as_jobs(self) -> "TickProblem":
        """Relax orders to their parts, each with an equal share of the weight. An order pays for
        its last part, which costs the most, so no plan costs more in the relaxation.
        """
        if self.shop is None or (part_of := self.shop.part_of) is None:
            return self
        counts = np.bincount(part_of[self.ends_job] + 1, minlength=part_of.max(initial=0) + 2)
        parts = np.where(part_of < 0, 1, counts[part_of + 1].clip(1))
        common = math.lcm(*np.unique(parts).tolist())
        weight = self.weight or Column("weight", "number", parts * 0 + 1, Fraction(1), parts < 0)
        shares = replace(
            weight, values=weight.values * (common // parts), unit=weight.unit / common
        )
        return replace(self, weight=shares, shop=replace(self.shop, part_of=None))

    def without_deadlines(self) -> "TickProblem":
        never = np.full_like(self.latest, NEVER)
        return replace(self, latest=never, deadline=None if self.deadline is None else never)
