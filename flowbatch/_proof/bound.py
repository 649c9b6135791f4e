"""A lower bound from a certificate, in exact integers and with no solver code.

Take any valid schedule. Each row of the certificate counts its starts in an interval, and the
problem limits that count: above, for the rules of the machines, and below, for deadlines. So adding
price x (count - limit) for the first kind, and price x (limit - count) for the second, adds nothing
positive to its cost. The budget is one more such row.

What results is a constant, plus each batch's waits and a price that depends only on its start. The
c-th job to leave does so no sooner than the c-th release, and no later than the c-th latest start.
So no schedule costs less than the best split of the sorted jobs into groups, each leaving at its
own cheapest time. That holds for any prices of 0 or more. The limits are worked out here, from the
problem, so a false certificate can only give a lower bound that is too low.

Moving every start back to a whole tick keeps a schedule valid, and so does giving a spare seat to a
job that is waiting. So only whole ticks need be tried, and groups that are full or leave nobody.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from flowbatch._model.ticks import TickProblem
from flowbatch._proof.certificate import Certificate, Row
from flowbatch._proof.family_bound import FamilyBound
from flowbatch._proof.shop.bound import shop_bound
from flowbatch._proof.split import OrderedJobs, best_split
from flowbatch._support.kernel import NEVER
from flowbatch._time.meter import Meter
from flowbatch._time.steps import StepFunction
from flowbatch._time.units import common_unit
from flowbatch.errors import InvalidScheduleError


def lower_bound(problem: TickProblem, certificate: Certificate) -> Fraction:
    """Return a cost that no schedule within the certificate's budget is below."""
    if not len(problem):
        return Fraction(0)
    if certificate.job_prices is not None:
        return shop_bound(problem, certificate)
    if problem.shop or problem.has_durations_by_size or not problem.objective.is_plain:
        raise InvalidScheduleError(
            "This problem needs a certificate with a price on each job, and this one has none. "
            "Give the options that it was made with.",
            rule="optimal",
        )
    if needs_rates(problem):
        bound = FamilyBound(problem, certificate).total()
    else:
        bound = bound_by_rows(problem, certificate)
    return max(bound, Fraction(0)) + problem.fixed_service  # no schedule costs less than 0


def bound_by_rows(problem: TickProblem, certificate: Certificate) -> Fraction:
    base, tariff = problem.base, problem.tariff
    proof = on_grid(certificate, base.unit)
    flat, budget = proof.batch_cost or Fraction(0), proof.max_batches
    unit = common_unit(base.unit, proof.unit, flat or base.unit, (tariff or base).unit)
    tick, worth = int(base.unit / unit), int(proof.unit / unit)

    # Past the horizon, all time counts as open and at its cheapest, which only lowers the bound.
    beyond = proof.horizon + 1
    usable = problem.usable(proof.horizon)
    costs = tariff.steps(base, proof.horizon) if tariff else StepFunction.constant(0)
    first, last = np.array([(row.first, row.last) for row in proof.rows], np.int64).reshape(-1, 2).T
    # A start costs more with every tick, except where its price or the calendar changes.
    times = np.concatenate(
        [problem.release, first, last + 1, usable.changes, costs.changes, [beyond]]
    )
    times = np.unique(times[(times >= 0) & (times < NEVER)])
    times = times[usable.at(times) | (times >= beyond)]

    signed = [worth * row.price * (-1 if row.rule == "deadline" else 1) for row in proof.rows]
    price = np.zeros(len(times) + 1, object)
    np.add.at(price, times.searchsorted(first), np.array(signed, object))
    np.subtract.at(price, times.searchsorted(last, "right"), np.array(signed, object))
    charge = 0 if budget is None else worth * proof.budget_price
    price = price.cumsum()[:-1] + charge + int(flat / unit)
    if tariff:
        paid = np.where(times < beyond, costs.at(times), tariff.costs.clip(0).min())
        price += paid.astype(object) * int(tariff.unit / unit)

    allowed = sum(map(int.__mul__, signed, row_counts(problem, proof.rows))) + charge * (
        budget or 0
    )
    full = problem.grouping.first_left_out(problem.grouping.all[0], problem.release)
    queue = OrderedJobs(
        np.sort(problem.release), np.sort(problem.latest), [tick] * len(problem), full
    )
    return (best_split(queue, times, price.tolist()) - allowed) * unit


def needs_rates(problem: TickProblem) -> bool:
    """Whether its certificates have rates in place of rows."""
    has_parts = problem.has_families or problem.has_sizes or problem.weight is not None
    return has_parts or isinstance(problem.tariff, Meter)


def row_counts(problem: TickProblem, rows: tuple[Row, ...]) -> list[int]:
    """The most starts that the problem allows in each row or, for deadlines, the fewest."""
    limits = problem.limits(max((row.last for row in rows if row.rule != "deadline"), default=0))
    order = np.argsort(problem.release)
    release, latest, counts = problem.release[order], problem.latest[order], []
    for rule, first, last, _ in rows:
        if rule == "deadline":  # the jobs that can start nowhere else need seats
            inside = latest[release.searchsorted(first) : release.searchsorted(last, "right")]
            counts.append(-(-int((inside <= last).sum()) // (problem.capacity or len(problem))))
            continue
        # A limit counts every start in the span that ends at `last`.
        covering = [limit for limit in limits if limit.rule == rule and last - first < limit.span]
        if not covering:
            raise InvalidScheduleError(
                f"The certificate prices {rule} from {problem.base.time_words(first)}, in a way "
                "that this problem does not imply. Give the options that it was made with.",
                rule="optimal",
            )
        counts.append(min(int(limit.counts.at(last)) for limit in covering))
    return counts


def on_grid(certificate: Certificate, tick: Fraction) -> Certificate:
    """The same certificate, with its times counted in this tick."""

    def moved(time: int) -> int:
        return NEVER if time >= NEVER else min(math.ceil(time * certificate.tick / tick), NEVER)

    if certificate.tick != tick:
        ends = (
            (row, moved(row.first), moved(row.last + 1) - (row.last < NEVER))
            for row in certificate.rows
        )
        rows = tuple(
            Row(row.rule, first, last, row.price) for row, first, last in ends if first <= last
        )
        certificate = replace(certificate, tick=tick, horizon=moved(certificate.horizon), rows=rows)
    # The time past the horizon must be among those tried.
    return replace(certificate, horizon=min(certificate.horizon, NEVER - 2))
