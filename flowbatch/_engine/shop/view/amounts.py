"""A shop's costs as whole numbers of one unit.

Where the exact unit would make totals overflow, fees and prices are rounded down. A bound for the
rounded costs is then still a bound.
"""

import math
from fractions import Fraction
from itertools import chain
from typing import NamedTuple

import numpy as np

from flowbatch._model.objective import DUE_COSTS
from flowbatch._model.ticks import TickProblem
from flowbatch._support.arrays import int_array
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._time.grid import affine
from flowbatch._time.meter import Meter
from flowbatch._time.units import common_unit
from flowbatch.errors import ArgumentRef, InputError

JOB_COSTS = ("wait", *(cost.name for cost in DUE_COSTS))
"""The fields of a job's record that say what it pays, if it is served."""


class CostLimit(NamedTuple):
    """The most that one job or batch may cost, and the most for a whole plan."""

    one: int
    total: int


MOST_COST = CostLimit(2**48, 2**58)
USUAL_COST = CostLimit(2**36, 2**52)
"""A unit is split until costs fill this, so that prices are fine and penalties can be far
higher."""


class Amounts(NamedTuple):
    """The objective's costs for one step of time. The first three are for each unit of weight."""

    per_step: dict[str, Fraction]  # those of the JOB_COSTS that go by time
    once: dict[str, Fraction]  # and the others
    drop_cost: Fraction
    running: Fraction  # for a step
    setup: Fraction  # for each unit in the table
    fees: list[list[Fraction]]  # as `TickProblem.energies`: a batch's cost at a price of 0
    energies: list[list[Fraction]]  # and what each unit of the tariff adds

    @classmethod
    def of(cls, problem: TickProblem, step: int) -> "Amounts":
        objective, tariff, length = problem.objective, problem.tariff, step * problem.base.unit
        weight = 1 if problem.weight is None else problem.weight.unit
        energies = problem.energies(objective.usual_energy)
        shares = [[*map(objective.energy_share, row)] for row in energies]
        full_energy = (tariff.lowest if tariff else objective.flat_cost) - objective.fee
        per_step, once = {"wait": objective.wait * weight * length}, {}
        for cost in () if problem.due is None else DUE_COSTS:
            if cost.is_per_time:
                per_step[cost.name] = objective.rate_of(cost) * weight * length
            else:
                once[cost.name] = objective.rate_of(cost) * weight
        return cls(
            per_step=per_step,
            once=once,
            drop_cost=objective.wait * weight * (objective.drop_cost or 0),
            running=objective.running * length,
            setup=objective.per_money * (problem.setups.cost_unit if problem.setups else 0),
            fees=[[objective.fee + share * full_energy for share in row] for row in shares],
            energies=[[share * (tariff.unit if tariff else 0) for share in row] for row in shares],
        )

    def exact_unit(self, problem: TickProblem, step: int) -> Fraction:
        """The largest unit of which every plan costs a whole number."""
        lengths = 1
        if isinstance(problem.tariff, Meter):
            for ticks in problem.possible_durations:
                lengths = min(math.lcm(lengths, ticks // step or 1), NEVER)
        return common_unit(
            *(self.per_step | self.once).values(),
            *(self.drop_cost, self.running, self.setup),
            *{*chain(*self.fees)},
            *(energy / lengths for energy in {*chain(*self.energies)}),
        )

    def least_unit(self, problem: TickProblem, step: int, steps: int, limit: CostLimit) -> Fraction:
        """The smallest unit in which no plan of up to `steps` steps costs more than the limit."""
        weights = [1] * len(problem) if problem.weight is None else problem.weight.values.tolist()
        longest = problem.longest_duration // step + 1
        job = sum(self.per_step.values()) * steps + sum(self.once.values()) + self.drop_cost
        energy = max(map(max, self.energies)) * highest_price(problem)
        batch = max(map(abs, chain(*self.fees))) + energy + self.running * longest
        batch += self.setup * (int(problem.setups.cost.max()) if problem.setups else 0)
        one, total = job * max(weights) + batch, job * sum(weights) + batch * len(weights)
        return max(one / limit.one, total / limit.total, energy * longest / limit.total)


def highest_price(problem: TickProblem) -> int:
    tariff = problem.tariff
    return max(int(tariff.costs.max()), tariff.unknown, 1) if tariff else 0


class CostUnit(NamedTuple):
    unit: Fraction
    granularity: int  # every plan's cost is a multiple of this

    @classmethod
    def of(cls, amounts: Amounts, problem: TickProblem, step: int, steps: int) -> "CostUnit":
        least = amounts.least_unit(problem, step, steps, MOST_COST)
        usual = amounts.least_unit(problem, step, steps, USUAL_COST) or 1
        if (exact := amounts.exact_unit(problem, step)) >= least:
            granularity = max(exact // usual, 1)
            return cls(exact / granularity, granularity)
        # Rounding what each step costs would lose too much.
        of_steps = common_unit(*amounts.per_step.values(), amounts.running)
        if of_steps < least:
            raise too_many_digits()
        return cls(of_steps / max(of_steps // usual, min(of_steps // least, 1024)), 1)

    def counted(self, amount: Fraction, values: Ints) -> Ints:
        """Each value times the amount, rounded down."""
        ratio = amount / self.unit
        if not ratio:
            return np.zeros_like(values)
        return np.asarray(
            affine(values, ratio.numerator).astype(object) // ratio.denominator, np.int64
        )

    def table(self, amounts: list[list[Fraction]], machines: int, parts: int = 1) -> Ints:
        """Count amounts by machine and family in this unit, rounded down."""
        rows = int_array([own * parts // self.unit for own in row] for row in amounts)
        return np.broadcast_to(rows, (machines, rows.shape[1])).copy()

    def energy_parts(self, amounts: Amounts, problem: TickProblem, step: int) -> int:
        """The parts of a unit in which energy is counted: enough to be exact, if totals allow."""
        energies = [energy / self.unit for energy in {*chain(*amounts.energies)}]
        longest = problem.longest_duration // step + 1
        most = (int(max(energies) * highest_price(problem)) + 1) * longest
        return min(math.lcm(*(energy.denominator for energy in energies)), max(2**61 // most, 1))


def too_many_digits() -> InputError:
    return InputError(
        "Totals could overflow with these times and costs. Give sizes, weights and costs with ",
        ("fewer digits, or a coarser ", ArgumentRef("resolution"), "."),
    )
