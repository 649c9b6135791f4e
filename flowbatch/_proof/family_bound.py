"""A lower bound from a certificate's rates, with no solver code.

Take any valid schedule. Charge each batch the rates for the time that it holds each limit, and pay
back the rates for all that the limits allow. That adds nothing positive to its cost, and nor does
a price on each batch less that price for the whole budget. What results is a constant plus, for
each family, its waits and a price for each of its starts. So no schedule costs less than if each
family were alone and had the best split of its jobs into groups that leave in release order.

Where heavier jobs may board first, a family's cost is split in two, and so is each price. One part
counts every job at the family's least weight, so that it does not matter who boards. The other
counts the rest of the weights, and lets every job leave with the first batch after its release.
"""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowbatch._model.batch_costs import batch_costs, exact_unit, step_cost
from flowbatch._model.families import TickFamily
from flowbatch._model.rules import Limit, Machines
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import boarding_order, jobs_of
from flowbatch._proof.certificate import Certificate
from flowbatch._proof.split import OrderedJobs, best_split
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.records import SHARES
from flowbatch._time.steps import PiecewiseLinear
from flowbatch._time.units import common_unit
from flowbatch.errors import InvalidScheduleError

Exact = NDArray[Any]  # of Python integers


class PricedLimit(NamedTuple):
    """A limit's rates. Times are in the steps, on which some optimum starts every batch."""

    limit: Limit
    times: Ints  # at which its rate or its count changes
    rates: Exact

    def total_by(self, times: Ints) -> Exact:
        """The price of one hold from the beginning of time."""
        before = np.append(0, (self.rates[:-1] * np.diff(self.times)).cumsum())
        at = self.times.searchsorted(times, "right") - 1
        return np.asarray(before[at] + self.rates[at] * (times - self.times[at]))


class FamilyBound:
    def __init__(self, problem: TickProblem, certificate: Certificate) -> None:
        self.problem, self.certificate, self.step = problem, certificate, jobs_of(problem).step
        self.in_steps = certificate.tick / jobs_of(problem).unit
        self.horizon = min(math.ceil(certificate.horizon * self.in_steps), NEVER // self.step - 2)
        # Every schedule on the steps costs a multiple of the granularity.
        self.wait = step_cost(problem, self.step)
        self.flat = certificate.batch_cost or Fraction(0)
        self.granularity = common_unit(exact_unit(problem, self.step), self.flat)
        self.unit = (
            common_unit(self.granularity, certificate.unit, certificate.unit / self.in_steps)
            / SHARES
        )
        self.per_batch = 0
        if certificate.max_batches is not None:
            self.per_batch = certificate.budget_price * int(certificate.unit / self.unit)
        self.limits = self.priced_limits()

    def priced_limits(self) -> list[PricedLimit]:
        rows, found = self.certificate.rates or (), []
        ends = [
            [
                min(math.ceil(time * self.in_steps), NEVER // self.step)
                for time in (row.first, row.last + 1)
            ]
            for row in rows
        ]
        first, end = np.array(ends, np.int64).reshape(-1, 2).T
        worth = int(self.certificate.unit / self.in_steps / self.unit)
        prices, rules = (
            np.array([worth * row.price for row in rows], object),
            [row.rule for row in rows],
        )
        limits = self.problem.limits(int(end.max(initial=0)) * self.step)
        if unknown := {*rules} - {limit.rule for limit in limits}:
            raise InvalidScheduleError(
                f"The certificate prices {min(unknown)}, which this problem does not have. Give "
                "the options that it was made with.",
                rule="optimal",
            )
        for limit in limits:
            own = np.array([rule == limit.rule for rule in rules], np.bool_)
            changes = limit.counts_by(self.step).changes
            times = np.unique(np.concatenate([[0], first[own], end[own], changes[changes > 0]]))
            rises = np.zeros(len(times), object)
            np.add.at(rises, times.searchsorted(first[own]), prices[own])
            np.subtract.at(rises, times.searchsorted(end[own]), prices[own])
            has_rows = limit.counts_by(self.step).at(times) < NEVER
            found.append(PricedLimit(limit, times, rises.cumsum() * has_rows))
        return found

    def total(self) -> Fraction:
        problem, total = self.problem, -self.per_batch * (self.certificate.max_batches or 0)
        for limit, times, rates in self.limits:
            counts = np.minimum(limit.counts_by(self.step).at(times[:-1]), len(problem))
            total -= sum((rates[:-1] * counts * np.diff(times)).tolist())
        for family, jobs in zip(problem.grouping.all, boarding_order(problem), strict=True):
            total += self.cheapest(family, jobs) if len(jobs) else 0
        return math.ceil(total * self.unit / self.granularity) * self.granularity

    def start_prices(self, family: TickFamily, own_times: Ints) -> tuple[Ints, Exact]:
        """The times at which a batch may start, between which its price is linear; and the prices.

        Past the horizon, all time counts as open and at its cheapest, which only lowers the bound.
        """
        problem, step, tariff = self.problem, self.step, self.problem.tariff
        until = self.horizon * step
        usable = replace(problem, duration=family.duration).usable(until).ending(until + 1, True)
        costs = PiecewiseLinear.constant(0)
        if tariff is not None:
            costs = batch_costs(problem, family.duration, until, step, self.granularity)
            costs = costs.ending(self.horizon + 1, tariff.cheapest // self.granularity)
        changes = np.concatenate([usable.coarser(step).changes, costs.changes])
        spans = [
            (family.duration if limit.rule == Machines.name else limit.span) // step
            for limit, _, _ in self.limits
        ]
        kinks = [own_times, changes, changes - 1]
        for priced, span in zip(self.limits, spans, strict=True):
            kinks += [priced.times, priced.times - span]
        times = np.unique(np.concatenate(kinks))
        times = times[(times >= own_times[0]) & (times < NEVER // step)]
        times = times[usable.at(times * step)]
        price = costs.at(times).astype(object) * int(self.granularity / self.unit)
        price += self.per_batch + int(self.flat / self.unit)
        for priced, span in zip(self.limits, spans, strict=True):
            price += priced.total_by(times + span) - priced.total_by(times)
        return times, price

    def cheapest(self, family: TickFamily, jobs: Ints) -> int:
        problem, share = self.problem, self.certificate.share
        release, latest = problem.release[jobs] // self.step, problem.latest[jobs]
        # The c-th job to leave does so by the c-th latest start.
        latest = np.sort(np.where(latest < NEVER, latest // self.step, NEVER))
        times, price = self.start_prices(family, np.append(release, latest))
        weight = (
            np.ones(len(jobs), object)
            if problem.weight is None
            else problem.weight.values[jobs].astype(object)
        )
        weight, full = (
            weight * int(self.wait / self.unit),
            problem.grouping.first_left_out(family, jobs),
        )
        if problem.has_sizes or weight.min() == weight.max():
            return best_split(
                OrderedJobs(release, latest, weight.tolist(), full), times, price.tolist()
            )
        least = weight.min() if share else 0
        seated = OrderedJobs(release, latest, [least] * len(jobs), full)
        rest = OrderedJobs(
            release, latest, (weight - least).tolist(), np.full_like(full, len(jobs))
        )
        return sum(
            best_split(queue, times, (price * own // SHARES).tolist())
            for queue, own in ((seated, share), (rest, SHARES - share))
        )
