"""A problem's tariff in whole numbers, as the engines and the proofs count it."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from flowbatch._model.horizon import last_opening, repeat_span
from flowbatch._model.money import NOT_NEGATIVE
from flowbatch._model.ticks import TickProblem
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._time.meter import Meter
from flowbatch._time.steps import PiecewiseLinear, covering
from flowbatch._time.units import common_unit
from flowbatch.errors import InputError

SPARE_ROOM, FINE_ENOUGH = 1024, 4096  # in rounding: for drafts; and parts of a step's wait


def exact_unit(problem: TickProblem, step: int) -> Fraction:
    """The largest unit of which every schedule on these steps costs a whole number."""
    unit = step_cost(problem, step)
    if problem.tariff is None:
        return unit
    durations = (duration // step for duration in problem.all_durations)
    return common_unit(unit, problem.tariff.exact_unit(durations))


def step_cost(problem: TickProblem, step: int) -> Fraction:
    """The weighted wait of one step, for a job whose weight has the value 1."""
    return step * problem.base.unit * (1 if problem.weight is None else problem.weight.unit)


def cost_unit(problem: TickProblem, step: int, steps: int, room: int) -> Fraction:
    """The exact unit, unless a metered total over `steps` steps would then be above `room`."""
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
    """A batch's cost, by the step at which it starts. None that may start by `until` is below 0.

    Nor is a later one, if it is charged for one job's delay from then, or from the last release.
    """
    tariff = problem.tariff
    assert tariff is not None
    costs = tariff.by_start(problem.base, until, duration, step, unit)
    if tariff.lowest >= 0:
        return costs
    if costs.values.min() < 0:
        costs = highest_where_no_job_waits(costs, problem, step)
        if len(negative := negative_starts(problem, duration, costs, [0, until // step], step)):
            raise less_than_nothing(problem, int(negative[0]) * step)
    check_later_starts(problem, duration, until)
    return costs


def check_no_gain(problem: TickProblem, until: int) -> None:
    """Refuse prices under which a batch of any duration could cost less than 0."""
    if problem.tariff is not None and problem.tariff.lowest < 0:
        for duration in problem.possible_durations:
            batch_costs(problem, duration, until, 1, problem.tariff.exact_unit([duration]))


def check_later_starts(problem: TickProblem, duration: int, until: int) -> None:
    """Refuse a cost below 0 after `until` that some job might wait for.

    With routes, one delay could bring a job several such batches, so it is not set against any.
    """
    tariff, objective = problem.tariff, problem.objective
    assert tariff is not None
    since = max(until, int(problem.release.max()))
    all_due = NEVER if problem.due is None else max(int(problem.due.max()), since)
    per_tick = 0 if problem.routes else problem.least_weight * problem.base.unit
    last = min(max(last_opening(problem), since) + repeat_span(problem), NEVER // 2)
    if objective.wait and per_tick:
        last = min(last, since + math.ceil(-tariff.lowest / (objective.wait * per_tick)))
    unit = tariff.exact_unit([duration])
    costs = highest_where_no_job_waits(
        tariff.by_start(problem.base, last, duration, 1, unit), problem, 1
    )
    kinks = [until, since, min(all_due, last), last]
    starts = negative_starts(problem, duration, costs, kinks, 1)
    for start, cost in zip(starts.tolist(), costs.at(starts).tolist(), strict=True):
        delay = objective.wait * max(start - since, 0) + objective.late * max(start - all_due, 0)
        if cost * unit + delay * per_tick < 0:
            raise less_than_nothing(problem, start)


def negative_starts(
    problem: TickProblem, duration: int, costs: PiecewiseLinear, kinks: list[int], step: int
) -> Ints:
    """The usable steps that cost less than 0, among the given kinks and those between them."""
    first, last = kinks[0], kinks[-1]
    usable = replace(problem, duration=duration).usable((last + 1) * step).coarser(step)
    changes = np.concatenate([costs.changes, usable.changes])
    steps = np.unique(np.concatenate([kinks, changes, changes - 1]))
    steps = steps[(steps >= first) & (steps <= last)]
    return np.asarray(steps[usable.at(steps) & (costs.at(steps) < 0)])


def less_than_nothing(problem: TickProblem, start: int) -> InputError:
    when = problem.base.day_words(start)
    return InputError(
        f"With these prices a batch that starts at {when} would cost less than nothing. ",
        NOT_NEGATIVE,
    )


def highest_where_no_job_waits(
    costs: PiecewiseLinear, problem: TickProblem, step: int
) -> PiecewiseLinear:
    """Put the highest cost on the times at which only an empty batch could start."""
    is_waiting = covering([(problem.release, problem.latest + 1)]).coarser(step)
    changes = np.union1d(costs.changes, is_waiting.changes[is_waiting.changes < NEVER // step])
    is_real, slopes = is_waiting.at(changes.clip(0)), costs.slopes[costs.piece_at(changes)]
    values = np.where(is_real, costs.at(changes), max(costs.values.max(), 0))
    return PiecewiseLinear(changes, values, np.where(is_real, slopes, 0))
