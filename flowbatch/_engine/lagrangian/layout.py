"""A problem and its costs, as the kernels of the guided search take them."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from flowbatch._engine.lagrangian.queues import BatchKind, FamilyJobs, queues_of
from flowbatch._engine.lagrangian.tariffs import Tariffs
from flowbatch._engine.lagrangian.tuning import TUNING
from flowbatch._model.batch_costs import batch_costs, cost_unit, step_cost
from flowbatch._model.families import TickFamily
from flowbatch._model.horizon import times_to_send
from flowbatch._model.jobs import ascends
from flowbatch._model.rules import CLOSED, Limit, Machines
from flowbatch._model.start_limits import StartLimits, holds_of, limits_and_closures
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import boarding_order, jobs_of
from flowbatch._support import maxima
from flowbatch._support.arrays import int_array
from flowbatch._support.cached import cached
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.records import SHARES, BeamResult, Holds, PassGoal, Queues
from flowbatch._time.grid import affine
from flowbatch._time.meter import Meter
from flowbatch._time.steps import PiecewiseLinear
from flowbatch._time.units import common_unit
from flowbatch.errors import ArgumentRef, InputError

TOP_COST = maxima.TOTAL // 4


@dataclass(frozen=True, eq=False)
class Layout:
    """The kernels' input. Past the `horizon` all time counts as open and at its cheapest, which can
    only lower the bound. A schedule that uses such time is not valid.
    """

    families: list[FamilyJobs]
    holds: Holds
    limit_names: list[str]  # of those that have prices: all but closed time
    tariff: Tariffs
    granularity: int  # every cost is a multiple of this
    unit: Fraction  # of cost

    # The families, with a given number of each price's SHARES on the streams that have a capacity.
    share: int
    queues: Queues
    batches: list[BatchKind]  # one for each table
    numbers: Ints  # the problem's, for the jobs of the classes; -1 for the others

    horizon: int = NEVER  # if nothing changes with time
    step: int = 1  # in ticks
    counts_flow_time: bool = False
    keeps_order: bool = True  # whether some optimum boards jobs of one weight in order
    most_cost: int = NEVER  # no schedule that a pass tries costs more

    @classmethod
    def of(
        cls,
        families: list[FamilyJobs],
        holds: Holds,
        limit_names: list[str],
        tariff: Tariffs,
        granularity: int,
        unit: Fraction,
        **others: Any,
    ) -> "Layout":
        queues = queues_of(families, holds.until, 0)
        return cls(families, holds, limit_names, tariff, granularity, unit, 0, *queues, **others)

    def with_share(self, share: int) -> "Layout":
        queues, batches, numbers = queues_of(self.families, self.holds.until, share)
        return replace(self, share=share, queues=queues, batches=batches, numbers=numbers)

    @property
    def num_jobs(self) -> int:
        return sum(len(family.release) for family in self.families)

    @property
    def total_weight(self) -> int:
        return sum(int(family.weight.sum()) for family in self.families)

    @property
    def fewest_batches(self) -> int:
        """A lower bound, for machines that are always free."""
        firsts = self.queues.streams["first"][self.queues.families["first_stream"]]
        return int(self.queues.fewest[firsts].sum())

    @property
    def offset(self) -> int:
        """What to take from a kernel's cost to get the objective."""
        total = 0
        for family in self.families:
            total += int(family.weight @ family.release)
            if self.counts_flow_time and not family.pays_for_service:
                total -= int(family.weight.sum()) * family.duration
        return total

    @property
    def is_exhaustive(self) -> bool:
        """Whether a pass tries some optimum: it boards each class in order, at certain times."""
        has_classes = all(family.has_exact_classes for family in self.families)
        return self.keeps_order and has_classes and self.fall_stride == 1

    @property
    def fall_stride(self) -> int:
        """The steps between the starts that a pass tries while a metered cost falls. Any step may
        be the best, so with a stride above 1 no pass is a proof.
        """
        if not self.tariff.is_metered:
            return 1
        has_few_jobs = self.num_jobs <= TUNING.every_step_jobs
        if has_few_jobs and self.longest_duration <= TUNING.every_step_duration:
            return 1
        return -(-min(batch.duration for batch in self.batches) // TUNING.falls_tried)

    def shares_to_try(self) -> list[int]:
        """The shares of a price to put on the seated stream: none, all, or as its weight."""
        split = [family for family in self.families if not family.boards_in_order]
        if all(family.most == len(family.weight) for family in split):
            return [0]
        least = sum(int(family.weight.min()) * len(family.weight) for family in split)
        total = sum(int(family.weight.sum()) for family in split)
        return sorted({0, SHARES * least // total, SHARES})

    @property
    def smaller_is_no_worse(self) -> bool:
        """Whether a batch with fewer jobs takes no longer, and costs no more."""
        tables = [own.duration_by_size for own in self.families if own.duration_by_size is not None]
        return not (tables and self.tariff.is_metered) and all(ascends(own[1:]) for own in tables)

    @property
    def longest_duration(self) -> int:
        return max(batch.duration for batch in self.batches)

    @cached
    def goal(self) -> PassGoal:
        """What a pass minimises when it has no budget."""
        pieces, runs = self.tariff.pieces([batch.duration for batch in self.batches])
        lightest = min(int(family.weight.min()) for family in self.families)
        # A bucket is one batch's worth of the first limit, at the pace of the tightest.
        held = np.diff(self.holds.first).tolist()
        spans = self.hold_spans(int_array([min(batch.duration for batch in self.batches)]))
        paces = [held[0] * int(span[0]) // count for span, count in zip(spans, held, strict=False)]
        if not paces:
            paces = [max(int(np.ptp(family.release)) for family in self.families) // self.num_jobs]
        return PassGoal(
            tariff=pieces,
            tariff_runs=runs,
            falls=self.tariff.falls(lightest, self.fall_stride),
            least_cost=self.tariff.least,
            surcharge=0,
            granularity=self.granularity,
            bucket_span=max(*paces, 1),
            window=4 * max(*paces, self.longest_duration) // (max(held[:1], default=0) + 1) + 1,
            budget=NEVER,
            budget_price=0,
            expected=runs[:0],
        )

    def batch_by_job(self, found: BeamResult) -> Ints:
        """Each job's batch, in the problem's order. It is -1 for a job that is dropped."""
        batch, in_class = np.empty(self.num_jobs, np.int64), self.numbers >= 0
        batch[self.numbers[in_class]] = found.batch[in_class]
        return batch

    def batch_by_class(self, batch_by_job: Ints) -> Ints:
        """The inverse of `batch_by_job`."""
        return np.where(self.numbers >= 0, batch_by_job[self.numbers], -1)

    def hold_spans(self, durations: Ints) -> list[Ints]:
        """For each limit with a price, how long batches of these durations hold it."""
        spans = self.holds.spans[: len(self.limit_names)].tolist()
        return [np.full_like(durations, span) if span else durations for span in spans]


def cost_scale(most_cost: int) -> int:
    """Into how many parts to split the unit of cost; 0 if totals leave no room for any."""
    return SHARES * min(TUNING.fine_prices, TOP_COST // (SHARES * most_cost))


def lay_out(problem: TickProblem) -> Layout:
    step = jobs_of(problem).step
    in_order = zip(problem.grouping.all, boarding_order(problem), strict=True)
    members = [(family, jobs) for family, jobs in in_order if len(jobs)]
    batches = sum(most_batches(problem, family, jobs) for family, jobs in members)
    horizon, last_starts = calendar_end(problem, [family for family, _ in members], batches)
    limits = open_ended_limits(problem, horizon)
    reach = max(problem.longest_duration, step, *(limit.span for limit in limits)) // step
    last_change = int(problem.release.max()) if horizon == NEVER else horizon + step
    until = last_change // step + (batches + 1) * reach
    problem.base.check_range((until + reach) * step)

    unit, weight, tariff = whole_costs(problem, horizon, until + reach)
    drop_cost = problem.objective.drop_cost
    drop = None if drop_cost is None else int(drop_cost / unit)
    most_cost = sum(weight.tolist()) * (until + reach)
    most_cost += len(problem) * (tariff.most + (drop or 0))
    if not (scale := cost_scale(most_cost)):
        raise InputError(
            "Totals could overflow with these times and costs. Give weights and costs with fewer "
            "digits, or a coarser ",
            (ArgumentRef("resolution"), "."),
        )
    families = [
        FamilyJobs.of(problem, family, jobs, weight * scale, drop and drop * scale, last_start)
        for (family, jobs), last_start in zip(members, last_starts, strict=True)
    ]
    table, names = StartLimits.of(limits, step), [limit.rule for limit in limits]
    # On a fleet, a later batch that is smaller may finish first, and so save a deadline.
    has_finishes = problem.deadline is not None and problem.deadline.min() < NEVER
    return Layout.of(
        families,
        *holds_of(table, names, len(problem), until, own_durations=True),
        tariff.each(lambda own: own.times(scale)),
        granularity=scale,
        unit=unit / scale,
        horizon=NEVER if horizon == NEVER else horizon // step,
        step=step,
        counts_flow_time=problem.has_durations_by_size,
        keeps_order=problem.machines == 1 or not has_finishes,
        most_cost=most_cost * scale,
    )


def most_batches(problem: TickProblem, family: TickFamily, jobs: Ints) -> int:
    """The most that an optimum sends after the last release. With one duration, all but one are
    full.
    """
    if family.duration_by_size is not None:
        return len(jobs)
    families = problem.grouping
    if families.size is None or (room := families.room(family)) is None:
        return len(jobs) // (family.capacity or NEVER) + 1
    return min(len(jobs), 2 * int(families.size.values[jobs].sum()) // max(room, 1) + 1)


def calendar_end(
    problem: TickProblem, families: list[TickFamily], batches: int
) -> tuple[int, list[int]]:
    """How far to lay out the calendar and the tariff, and each family's last start, in ticks."""
    if not problem.periods and problem.tariff is None:
        return NEVER, [NEVER] * len(families)
    last_release = int(problem.release.max())
    durations = {family.duration for family in families}
    sending = times_to_send(problem, durations, problem.lookahead * batches, last_release)
    horizon = max(
        jobs_of(problem).until * jobs_of(problem).step, *(one.tick for one in sending.values())
    )
    ends = (sending[family.duration] for family in families)
    return horizon + problem.longest_duration, [NEVER if e.stays_open else e.tick for e in ends]


def open_ended_limits(problem: TickProblem, horizon: int) -> list[Limit]:
    """The problem's limits, each at its loosest past the horizon."""
    step = jobs_of(problem).step
    limits = limits_and_closures(problem, 0 if horizon == NEVER else horizon + step)
    for at, limit in enumerate(limits if horizon < NEVER else ()):
        loosest = NEVER if limit.rule == CLOSED else max(int(limit.counts.values.max()), 1)
        if limit.rule == Machines.name:
            loosest = min(problem.machines, NEVER)
        limits[at] = limit._replace(counts=limit.counts.ending(horizon + 1, loosest))
    return limits


def whole_costs(problem: TickProblem, horizon: int, steps: int) -> tuple[Fraction, Ints, Tariffs]:
    """A unit of cost; and in that unit, a step of each job's wait and the cost of a batch."""
    weight, tariff, step = problem.weight, problem.tariff, jobs_of(problem).step
    flat_costs = problem.objective.flat_cost, problem.objective.drop_cost or Fraction(0)
    unit = common_unit(cost_unit(problem, step, steps, TOP_COST // 16), *flat_costs)
    values = np.ones_like(problem.release) if weight is None else weight.values
    values = affine(values, int(step_cost(problem, step) / unit))
    if tariff is None:
        flat = PiecewiseLinear.constant(min(math.ceil(problem.objective.flat_cost / unit), NEVER))
        return unit, values, Tariffs.alike(flat)

    def by_start(duration: int) -> PiecewiseLinear:
        own = batch_costs(problem, duration, horizon, step, unit)
        return own.ending(horizon // step + 1, tariff.cheapest // unit)

    if not isinstance(tariff, Meter):
        return unit, values, Tariffs.alike(by_start(problem.duration))
    return unit, values, Tariffs({own // step: by_start(own) for own in problem.all_durations})
