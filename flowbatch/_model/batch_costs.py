"""A problem's tariff in whole numbers, as the engines and the proofs count it."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from flowbatch._kernel import NEVER
from flowbatch._model.costs import NOT_NEGATIVE
from flowbatch._model.ticks import TickProblem
from flowbatch._time.meter import Meter
from flowbatch._time.steps import PiecewiseLinear, covering
from flowbatch._time.units import common_unit
from flowbatch.errors import InputError

SPARE_ROOM, FINE_ENOUGH = 1024, 4096  # in rounding: for drafts; and parts of a step's wait


def exact_unit(problem: TickProblem, step: int) -> Fraction:
    """Every schedule on these steps costs a whole number of it."""
    unit = step_cost(problem, step)
    if problem.tariff is None:
        return unit
    durations = (duration // step for duration in problem.all_durations)
    return common_unit(unit, problem.tariff.exact_unit(durations))


def step_cost(problem: TickProblem, step: int) -> Fraction:
    """The weighted wait of one step, for a job whose weight has the value 1."""
    return step * problem.base.unit * (1 if problem.weight is None else problem.weight.unit)


def cost_unit(problem: TickProblem, step: int, steps: int, room: int) -> Fraction:
    """The exact unit, unless a metered total over so many steps would then be above `room`."""
    unit, tariff = exact_unit(problem, step), problem.tariff
    if not isinstance(tariff, Meter):
        return unit
    most = problem.total_weight * (steps + 1) * step * problem.base.unit
    kinks = 2 * len(tariff.steps(problem.base, steps * step + problem.longest_duration).changes)
    most += (len(problem) + kinks) * tariff.dearest
    if most <= room * unit:
        return unit
    parts = room * step_cost(problem, step) // most
    return step_cost(problem, step) / max(parts // SPARE_ROOM, min(parts, FINE_ENOUGH), 1)


def batch_costs(
    problem: TickProblem, duration: int, until: int, step: int, unit: Fraction
) -> PiecewiseLinear:
    """By the step at which a batch starts. None that may start by `until` costs less than 0."""
    tariff = problem.tariff
    assert tariff is not None
    costs = tariff.by_start(problem.base, until, duration, step, unit)
    if tariff.lowest < 0 and costs.values.min() < 0:
        costs = dear_where_no_job_waits(costs, problem, step)
        usable = replace(problem, duration=duration).usable(until).coarser(step)
        steps = np.concatenate(
            [[0, until // step], costs.changes, usable.changes, usable.changes - 1]
        )
        steps = np.unique(steps[(steps >= 0) & (steps <= until // step)])
        if len(negative := steps[usable.at(steps) & (costs.at(steps) < 0)]):
            when = problem.base.day_words(int(negative[0]) * step)
            raise InputError(
                f"With these prices a batch that starts at {when} would cost less than nothing. ",
                NOT_NEGATIVE,
            )
    return costs


def dear_where_no_job_waits(
    costs: PiecewiseLinear, problem: TickProblem, step: int
) -> PiecewiseLinear:
    """Between one job's latest start and the next release, only an empty batch could start."""
    is_waiting = covering([(problem.release, problem.latest + 1)]).coarser(step)
    changes = np.union1d(costs.changes, is_waiting.changes[is_waiting.changes < NEVER // step])
    is_real, slopes = is_waiting.at(changes.clip(0)), costs.slopes[costs.piece_at(changes)]
    values = np.where(is_real, costs.at(changes), max(costs.values.max(), 0))
    return PiecewiseLinear(changes, values, np.where(is_real, slopes, 0))
