"""What a shop's jobs and batches cost. Amounts are exact, or rounded down to a unit."""

from dataclasses import dataclass, fields, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowbatch._model.batch_costs import check_no_gain
from flowbatch._proof.shop.calendar import Calendar, least_change
from flowbatch._proof.shop.routes import Relaxed
from flowbatch._support.kernel import NEVER, Ints, Mask
from flowbatch._time.meter import Meter
from flowbatch._time.units import common_unit

Amounts = NDArray[Any]
"""Of Python integers, or of int64 where they are known to fit."""

MOST_LATER_PRICES = 256
"""Falls of the price past the horizon that are told apart. Each takes a pass over the jobs."""


def rounded_down(counts: Ints, amount: Fraction) -> Amounts:
    """Each count times the amount."""
    return np.asarray(counts.astype(object) * amount.numerator // amount.denominator)


@dataclass(frozen=True, eq=False)
class JobTable:
    """The jobs' times and costs. Times are in ticks, and NEVER where there is none."""

    release: Ints
    arrival: Ints  # from when its waiting counts
    latest: Ints  # start
    deadline: Ints
    due: Ints
    least: Ints  # duration of its batch
    most: Ints
    size: Ints
    family: Ints
    wait: Amounts  # for a step of waiting
    late: Amounts  # for a step of tardiness
    late_fee: Amounts
    step: int
    counts_flow_time: bool

    def take(self, which: Ints | Mask) -> "JobTable":
        columns = ((field.name, getattr(self, field.name)) for field in fields(self))
        taken: dict[str, Any] = {name: own[which] for name, own in columns if np.ndim(own)}
        return replace(self, **taken)

    def cost(self, start: Ints | int, duration: int = 0) -> Amounts:
        """Each job's least cost in a batch that starts no sooner, and takes no less."""
        start = np.maximum(start, self.release)
        end = start + np.maximum(duration, self.least)
        waited = (end if self.counts_flow_time else start) - self.arrival
        late = np.maximum(end - self.due, 0) // self.step
        waiting = self.wait * (waited // self.step)
        return np.asarray(waiting + self.late * late + self.late_fee * (late > 0))

    def misses_deadline(self, start: Ints | int, duration: int = 0) -> Mask:
        start = np.maximum(start, self.release)
        return (start > self.latest) | (start + np.maximum(duration, self.least) > self.deadline)


class LowPrice(NamedTuple):
    """A price, as the tariff counts it, and the first start of a batch that could pay it."""

    start: int
    price: int


class Charges:
    """A shop's costs, in the objective's own measure. Starts are multiples of `step`."""

    def __init__(self, shop: Relaxed, flat_cost: Fraction, calendar: Calendar, step: int) -> None:
        problem, self.weight, self.arrival = shop
        check_no_gain(problem, calendar.horizon)
        self.problem, self.flat_cost, self.calendar, self.step = problem, flat_cost, calendar, step
        objective, step_length = problem.objective, step * problem.base.unit
        weight = Fraction(1) if problem.weight is None else problem.weight.unit
        late_weight = 0 if problem.due is None else weight
        self.wait = objective.wait * weight * step_length
        self.late = objective.late * late_weight * step_length
        self.late_fee = objective.late_fee * late_weight
        self.running = objective.running * step_length
        self.setup_unit = objective.per_money * (problem.setups.cost_unit if problem.setups else 0)
        self.energies = problem.energies(objective.usual_energy)
        self.most_energy = max(map(max, self.energies)) if objective.money else 0
        self.low_prices = self.falling_prices()

    def jobs(self, unit: Fraction) -> JobTable:
        problem, never = self.problem, np.full(len(self.problem), NEVER)
        most = None if problem.shop is None else problem.shop.max_duration
        return JobTable(
            release=problem.release,
            arrival=self.arrival,
            latest=problem.latest,
            deadline=never if problem.deadline is None else problem.deadline,
            due=never if problem.due is None else problem.due,
            least=problem.least_durations,
            most=never if most is None else most,
            size=problem.sizes,
            family=problem.grouping.number,
            wait=rounded_down(self.weight, self.wait / unit),
            late=rounded_down(self.weight, self.late / unit),
            late_fee=rounded_down(self.weight, self.late_fee / unit),
            step=self.step,
            counts_flow_time=problem.counts_flow_time,
        )

    def batch_cost(self, machine: int, family: int, price: int) -> Fraction:
        """A batch's fee and energy, at a steady price."""
        tariff, fee = self.problem.tariff, self.problem.objective.fee
        with_most_energy = self.flat_cost if tariff is None else tariff.lowest + price * tariff.unit
        if not self.most_energy:
            return with_most_energy
        energy = self.energies[machine if self.problem.named_machines else 0][family]
        return fee + (with_most_energy - fee) * energy / self.most_energy

    def least_batch_costs(self, price: int, unit: Fraction) -> Amounts:
        """Each family's `batch_cost` on the machine where it is least."""
        least = np.full(len(self.problem.grouping.all), np.inf, object)
        for machine in self.calendar.one_of_each_kind:
            for family in np.flatnonzero(self.problem.rooms(machine) >= 0).tolist():
                least[family] = min(least[family], self.batch_cost(machine, family, price) // unit)
        return least

    def least_setup_costs(self, machines: list[int]) -> Ints:
        """Each family's cheapest set-up on these machines, in `setup_unit`."""
        if self.problem.setups is None:
            return np.zeros(len(self.problem.grouping.all), np.int64)
        return least_change(self.problem, self.problem.setups.cost, machines)

    def falling_prices(self) -> list[LowPrice]:
        """The lowest price before the horizon, and then each that is lower than all before it."""
        problem, horizon = self.problem, self.calendar.horizon
        if (tariff := problem.tariff) is None:
            return [LowPrice(0, 0)]
        changes, prices = tariff.steps(problem.base, horizon)
        first, end = changes.searchsorted([0, horizon], "right") - [1, 0]
        weekly = (
            cost for one, cost in zip(tariff.periods, tariff.costs, strict=False) if one.weekly
        )
        later = [(horizon, int(cost)) for cost in weekly]
        later += zip(changes[end:].tolist(), prices[end:].tolist(), strict=True)
        # A metered batch pays some of a price if it runs for a step of it.
        lead = max(problem.longest_duration - self.step, 0) if isinstance(tariff, Meter) else 0
        low_prices = [LowPrice(0, int(prices[first:end].min()))]
        for time, price in later:
            if price < low_prices[-1].price:
                start = time - lead
                low_prices.append(LowPrice(start - start % self.step, price))
        # Several in a row can stand as one, with the first's start and the last's price.
        size = len(low_prices) // MOST_LATER_PRICES + 1
        runs = (low_prices[at : at + size] for at in range(1, len(low_prices), size))
        return [low_prices[0], *(LowPrice(run[0].start, run[-1].price) for run in runs)]

    def granularity(self, *, at_steady_prices: bool = False) -> Fraction:
        """The largest unit of which every plan on the steps costs a whole number."""
        problem, durations = self.problem, {1}
        if isinstance(problem.tariff, Meter) and not at_steady_prices:
            durations = {own // self.step or 1 for own in problem.possible_durations}
        fixed, by_price = set[Fraction](), set[Fraction]()
        for machine in self.calendar.one_of_each_kind:
            for family in range(len(problem.grouping.all)):
                fixed.add(cost := self.batch_cost(machine, family, 0))
                by_price.add(self.batch_cost(machine, family, 1) - cost)
        by_price = {own / steps for own in by_price for steps in durations}
        rates = (self.wait, self.late, self.late_fee, self.running, self.setup_unit)
        return common_unit(*rates, *fixed, *by_price)
