"""What every engine returns: a plan in ticks, its exact totals, and what is proven of it."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace
from fractions import Fraction
from heapq import heappop, heappush
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowbatch._model.earlier import EarlierPlan
from flowbatch._model.objective import DUE_COSTS, BatchGroup, Bill, Objective, Parts, Usage
from flowbatch._model.rules import BusyUntil, Shifts
from flowbatch._model.ticks import TickProblem
from flowbatch._support.arrays import int_range, tally
from flowbatch._support.cached import cached
from flowbatch._support.kernel import NEVER, Ints, Mask
from flowbatch._time.grid import exact_sum


class WeightClass(NamedTuple):
    weight: Fraction
    num_jobs: int
    mean_wait: Fraction
    max_wait: Fraction


class FamilyTotals(NamedTuple):
    family: Hashable
    num_jobs: int
    num_batches: int
    total_wait: Fraction
    mean_wait: Fraction
    max_wait: Fraction


@dataclass(frozen=True, eq=False)
class Solution:
    """A plan for a problem. Arrays are in ticks, and totals in seconds or plain numbers."""

    problem: TickProblem  # with the objective that it is costed by
    starts: Ints  # of the batches, ascending
    served: Ints  # job numbers, ascending
    batch: Ints  # of each job served
    method: str
    backend: str
    machine: Ints | None = None  # of each batch, if it matters which
    gap: Fraction | None = None  # from `cost` down to a lower bound. None if there is no bound
    least_batches: int | None = None  # a lower bound, if the fewest were sought and not proven
    replanned_at: Fraction | None = None  # the batches before it were given, and not chosen
    num_frozen: int = 0  # and so were this many after it
    actual_durations: Ints | None = None  # by batch, where one was given; or else -1
    earlier: EarlierPlan | None = None  # the plan that this one replaces

    def for_problem(self, problem: TickProblem) -> "Solution":
        """The same batches in a problem that may have other costs, and a finer grid."""
        factor = self.problem.base.unit // problem.base.unit
        problem = problem if self.problem.shop is None else problem.as_shop()
        actual = self.actual_durations
        actual = None if actual is None else np.maximum(actual * factor, -1)
        return replace(self, problem=problem, starts=self.starts * factor, actual_durations=actual)

    def with_bound(self, bound: Fraction) -> "Solution":
        assert bound <= self.cost, "a bound must not be above a plan's cost"
        return replace(self, gap=self.cost - bound)

    @property
    def num_batches(self) -> int:
        return len(self.starts)

    @cached
    def sizes(self) -> Ints:
        """How many jobs each batch has."""
        return tally(self.batch, len(self.starts))

    @property
    def members(self) -> list[Ints]:
        """The jobs of each batch."""
        return np.split(self.served[self.batch.argsort(kind="stable")], self.sizes.cumsum())

    @property
    def dropped(self) -> Ints:
        if len(self.served) == len(self.problem):
            return int_range(0)
        return np.delete(int_range(len(self.problem)), self.served)

    @property
    def num_kept(self) -> int | None:
        if self.replanned_at is None:
            return None
        return int(self.starts.searchsorted(self.problem.base.tick_of(self.replanned_at)))

    @property
    def waits(self) -> Ints:
        """Each job's wait. A later step waits from when it is released and its least lag has
        passed.
        """
        waits = self.starts[self.batch] - self.problem.release[self.served]
        if (routes := self.problem.routes) is None:
            return waits
        return np.asarray(np.minimum(waits, self.lags - routes.min_lag[self.served]))

    @cached
    def lags(self) -> Ints:
        """For each step served, the time since the step before ended. A first step has NEVER."""
        assert self.problem.routes is not None
        previous = self.problem.routes.previous[self.served]
        ends = np.zeros_like(self.problem.release)
        ends[self.served] = self.ends
        return np.where(previous < 0, NEVER, self.starts[self.batch] - ends[previous])

    @property
    def breaks_lag(self) -> Mask:
        """For each step served, whether it starts past its max_lag, as it may under a policy."""
        assert self.problem.routes is not None
        return (self.lags > self.problem.routes.max_lag[self.served]) & (self.lags < NEVER)

    @property
    def ends(self) -> Ints:
        """When each job served ends."""
        return np.asarray((self.starts + self.durations)[self.batch])

    @property
    def ends_job(self) -> Mask:
        """For each row served, whether it is its job's last step, or its only one."""
        return self.problem.ends_job[self.served]

    @property
    def flow_times(self) -> Ints:
        """For each job that is finished, the time from its first release to its last end."""
        routes = self.problem.routes
        first = self.served if routes is None else routes.first[self.served]
        return np.asarray((self.ends - self.problem.release[first])[self.ends_job])

    @cached
    def total_wait(self) -> Fraction:
        return exact_sum(self.waits) * self.problem.base.unit

    def late_jobs(self) -> Ints:
        starts = self.starts[self.batch]
        if self.problem.deadline is None and self.problem.due is None:
            return self.served[starts > self.problem.latest[self.served]]
        is_late = self.problem.is_late(self.served, starts, self.ends)
        if self.problem.routes is not None:
            is_late |= self.breaks_lag
        return self.served[is_late]

    @cached
    def family(self) -> Ints:
        """The number of each batch's family."""
        family = np.zeros_like(self.starts)
        if self.problem.has_families:
            family[self.batch] = self.problem.grouping.number[self.served]
        return family

    @property
    def has_one_duration(self) -> bool:
        is_usual = self.actual_durations is None
        return is_usual and self.problem.duration == self.problem.longest_duration

    @property
    def running(self) -> int:
        """The batches' durations, added up."""
        if self.has_one_duration:
            return self.num_batches * self.problem.duration
        return exact_sum(self.durations)

    @cached
    def durations(self) -> Ints:
        usual = self.problem.batch_durations(self.served, self.batch, self.sizes, self.machine)
        actual = self.actual_durations
        return usual if actual is None else np.where(actual < 0, usual, actual)

    @cached
    def lateness(self) -> Ints:
        """Each job's end less its due date. It is 0 with no due date, or if it is not charged."""
        if self.problem.due is None:
            return np.zeros_like(self.served)
        due = self.problem.due[self.served]
        return np.where((due < NEVER) & self.is_charged, self.ends - due, 0)

    @property
    def tardiness(self) -> Ints:
        return self.lateness.clip(0)

    @cached
    def last_rows(self) -> Ints:
        """For each batch, its row in the tables of set-ups."""
        assert self.problem.setups is not None
        return self.problem.setups.rows_before(self.machines(), self.family)

    @property
    def setup_durations(self) -> Ints:
        if (setups := self.problem.setups) is None:
            return np.zeros_like(self.starts)
        return setups.duration[self.last_rows, self.family]

    @property
    def mean_wait(self) -> Fraction:
        return self.total_wait / max(len(self.served), 1)

    @property
    def service(self) -> int:
        """The ticks of flow time that are not wait: in batches, and in least lags."""
        if self.problem.routes is not None:
            return exact_sum(self.flow_times) - exact_sum(self.waits)
        if self.has_one_duration:
            return len(self.served) * self.problem.duration
        return exact_sum(self.durations[self.batch])

    @property
    def flow_time(self) -> Fraction:
        return self.total_wait + self.service * self.problem.base.unit

    @property
    def weighted_wait(self) -> Fraction:
        is_plain = self.problem.weight is None and self.problem.part_of is None
        return self.total_wait if is_plain else self.weighted(self.waits)

    @property
    def weighted_flow_time(self) -> Fraction:
        return self.problem.weighted(
            self.flow_times * self.is_charged[self.ends_job], self.served[self.ends_job]
        )

    @property
    def dropped_weight(self) -> Fraction:
        problem, rows = self.problem, self.dropped
        dropped = rows[problem.ends_job[rows]]
        return problem.weighted(np.ones_like(dropped), dropped) / problem.base.unit

    @property
    def served_weight(self) -> Fraction:
        return self.weighted(np.ones_like(self.served)) / self.problem.base.unit

    @property
    def weighted_mean_wait(self) -> Fraction:
        return self.weighted_wait / (self.served_weight or 1)

    def weighted(self, spans: Ints) -> Fraction:
        """The total of one span in ticks for each job served, times its weight."""
        spans = spans if self.problem.part_of is None else spans * self.is_charged
        return self.problem.weighted(spans, self.served)

    @cached
    def is_charged(self) -> Mask:
        """For each row served, whether it pays. Of an order's parts, only the last to end does."""
        is_charged, routes = np.ones(len(self.served), np.bool_), self.problem.routes
        if self.problem.part_of is not None:
            order = self.problem.part_of[self.served]
            by_end = np.lexsort((self.ends, order))
            last = by_end[order[by_end].searchsorted(order, "right") - 1]
            job = self.served if routes is None else routes.job[self.served]
            is_charged = (order < 0) | (job == job[last])
        return is_charged

    # Costs.

    @property
    def objective(self) -> Objective:
        return self.problem.objective

    def batches_by_energy(self) -> list[BatchGroup]:
        energies = self.problem.energies(self.objective.usual_energy)
        kinds = self.family + len(energies[0]) * (self.machines() if len(energies) > 1 else 0)
        kinds_of = defaultdict[Fraction, list[int]](list)
        for kind, energy in enumerate(chain.from_iterable(energies)):
            kinds_of[energy].append(kind)
        chosen = ((energy, np.isin(kinds, own)) for energy, own in kinds_of.items())
        return [BatchGroup(energy, self.starts[own], self.durations[own]) for energy, own in chosen]

    @cached
    def usage(self) -> Usage:
        problem, setups, unit = self.problem, self.problem.setups, self.problem.base.unit
        drops_jobs = len(self.served) < len(problem)
        by_flow_time = problem.counts_flow_time or drops_jobs
        setup_money = None
        if setups is not None:
            setup_money = exact_sum(setups.cost[self.last_rows, self.family]) * setups.cost_unit
        return Usage(
            waiting=self.weighted_flow_time if by_flow_time else self.weighted_wait,
            dropped=self.dropped_weight if drops_jobs else Fraction(0),
            batches=self.batches_by_energy(),
            running=self.running * unit,
            by_due_date={
                cost: self.weighted(cost.units(self.lateness)) / (1 if cost.is_per_time else unit)
                for cost in (() if problem.due is None else DUE_COSTS)
            },
            setup_money=setup_money,
        )

    @cached
    def parts(self) -> Parts:
        return self.objective.parts(self.usage, self.problem.base)

    @property
    def cost(self) -> Fraction:
        """What `solve` minimises."""
        if self.objective.minimize is None:
            return self.parts.total
        limits = minimax_origins(self.problem)[self.served]
        return (
            max((self.ends - limits)[limits < NEVER].tolist(), default=0) * self.problem.base.unit
        )

    @property
    def bound(self) -> Fraction:
        assert self.gap is not None
        return self.cost - self.gap

    @property
    def relative_gap(self) -> Fraction:
        """The gap as a share of the cost. For `minimize` it is a share of the plan's length, since
        a makespan or a lateness depends on where time counts from.
        """
        if self.gap and self.objective.minimize:
            return self.gap / (int(self.ends.max()) * self.problem.base.unit)
        return self.gap / self.cost if self.gap else Fraction(0)

    @property
    def avoidable_cost(self) -> Fraction:
        """The cost less any time in batches that no plan can change. Targets are set on this."""
        return self.cost - self.problem.fixed_service

    @property
    def avoidable_bound(self) -> Fraction:
        return self.avoidable_cost - (self.gap or 0)

    @property
    def energy(self) -> Fraction:
        return sum((own.energy * len(own.starts) for own in self.usage.batches), Fraction(0))

    @property
    def bill(self) -> Bill:
        return self.objective.bill(self.parts, self.num_batches, self.energy)

    def cost_words(self, cost: Fraction) -> str:
        return self.objective.words(cost, self.problem.base)

    def check_prices(self) -> None:
        """Refuse a plan with a batch that the tariff does not cover."""
        if (tariff := self.problem.tariff) is not None:
            tariff.check_plan(self.starts, self.durations, self.problem.base)

    # Other figures.

    def wait_percentile(self, percent: Fraction | int) -> Fraction:
        return percentile(self.waits, percent) * self.problem.base.unit

    def flow_time_percentile(self, percent: Fraction | int) -> Fraction:
        return percentile(self.flow_times, percent) * self.problem.base.unit

    def weight_classes(self) -> list[WeightClass]:
        """The jobs of each weight, the heaviest first."""
        if (weight := self.problem.weight) is None:
            return []
        own, unit = weight.values[self.served], self.problem.base.unit
        values, counts = np.unique(own, return_counts=True)
        groups = np.split(self.waits[own.argsort(kind="stable")], counts.cumsum())
        return [
            WeightClass(
                weight=value * weight.unit,
                num_jobs=len(waits),
                mean_wait=exact_sum(waits) * unit / len(waits),
                max_wait=int(waits.max()) * unit,
            )
            for value, waits in zip(values.tolist(), groups, strict=False)
        ][::-1]

    def by_family(self) -> list[FamilyTotals]:
        """The families that have jobs served, if they have labels."""
        families, unit = self.problem.families, self.problem.base.unit
        if families is None or not families.are_named:
            return []
        waits, batches = self.waits, tally(self.family, len(families.all))
        members = families.take(self.served).members(int_range(len(waits)))
        return [
            FamilyTotals(
                family=family.label,
                num_jobs=len(own),
                num_batches=num_batches,
                total_wait=exact_sum(waits[own]) * unit,
                mean_wait=exact_sum(waits[own]) * unit / len(own),
                max_wait=int(waits[own].max()) * unit,
            )
            for family, own, num_batches in zip(
                families.all, members, batches.tolist(), strict=True
            )
            if len(own)
        ]

    def machine_labels(self) -> NDArray[Any]:
        return self.problem.machine_labels(self.machines())

    def machines(self) -> Ints:
        """Each batch's machine. Batches take turns if all machines and batches are alike, and
        otherwise each takes the lowest that is free.
        """
        if self.machine is not None:
            return self.machine.copy()
        problem = self.problem
        if problem.machines == 1:
            return np.zeros(len(self.starts), np.int64)
        busy = next((rule for rule in problem.rules if isinstance(rule, BusyUntil)), None)
        has_shifts = problem.duration and isinstance(problem.machine_rule, Shifts)
        if busy or has_shifts or problem.duration < problem.longest_duration:
            free_from = busy.free_from(problem.base) if busy else []
            return lowest_free(self.starts, self.starts + self.durations, free_from)
        return int_range(len(self.starts)) % machines_needed(self.starts, problem.duration)


def minimax_origins(problem: TickProblem) -> Ints:
    """For `minimize`: the tick from which each job's end counts, or NEVER. A makespan counts from
    0, or for clock times from the first release.
    """
    if problem.objective.minimize == "max_lateness":
        assert problem.due is not None
        return problem.due
    return np.full_like(problem.release, -problem.base.origin * (problem.base.kind != "clock"))


def percentile(values: Ints, percent: Fraction | int) -> int:
    """The least value that this share of them does not exceed."""
    rank = max(-(-percent * len(values) // 100) - 1, 0)
    return int(np.partition(values, rank)[rank]) if len(values) else 0


def lowest_free(starts: Ints, ends: Ints, busy_until: list[int]) -> Ints:
    free, chosen = list(range(len(busy_until), len(busy_until) + len(starts))), []
    busy = sorted((end, machine) for machine, end in enumerate(busy_until))
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        while busy and busy[0][0] <= start:
            heappush(free, heappop(busy)[1])
        chosen.append(heappop(free))
        heappush(busy, (end, chosen[-1]))
    return np.array(chosen, np.int64)


def machines_needed(starts: Ints, duration: int) -> int:
    """The most batches under way at once. That many machines can take them in turn."""
    finished = starts.searchsorted(starts - duration, "right")
    return int((int_range(1, len(starts) + 1) - finished).max(initial=1))
