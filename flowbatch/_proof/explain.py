"""What a certificate's prices say about the rules that hold a plan back.

The prices bound a looser problem too, so loosening a rule saves no more than the bound falls.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from heapq import nlargest
from itertools import compress
from typing import NamedTuple

import numpy as np

from flowbatch._model.rules import Quota
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._proof.bound import lower_bound, row_counts
from flowbatch._proof.certificate import Certificate, Row
from flowbatch._support.arrays import repeated
from flowbatch._support.kernel import NEVER, Ints
from flowbatch.errors import InputError

SHOWN = 5
CAUTION = "Each figure after 'at most' is a bound: other prices may prove the same optimum."


class Finding(NamedTuple):
    most_saved: Fraction
    change: str


def explanation(
    problem: TickProblem, certificate: Certificate, solution: Solution, gap: Fraction
) -> str:
    """Say which rules cost most. Every figure includes the `gap` from the schedule to the bound."""
    words, cost = solution.cost_words, solution.cost
    if certificate.job_prices is not None:
        return "Its prices are on jobs, so they do not say which rules cost the most."
    certificate, finer = (
        in_force(problem, certificate),
        problem.base.unit / solution.problem.base.unit,
    )
    starts = repeated(solution.starts, solution.sizes) * finer.denominator // finer.numerator
    found = [Finding(most + gap, change) for most, change in tight_periods(problem, certificate)]
    horizon = math.ceil(certificate.horizon * certificate.tick / problem.base.unit)
    for change, looser in looser_problems(problem, horizon, starts):
        with suppress(InputError):  # a tariff may leave out the time that it opens
            found.append(Finding(cost - lower_bound(looser, in_force(looser, certificate)), change))
    lines = [
        f"- {change} would save at most {words(min(most, cost))}"
        for most, change in nlargest(SHOWN, found)
        if most > gap
    ]
    saving = certificate.budget_price * certificate.unit + gap
    net = "" if certificate.batch_cost == 0 else ", net of its cost"
    amount = f"{'at most ' * bool(gap)}{words(saving)}" if saving else "nothing"
    worth = f"One more batch would save {amount}{net}."
    if not lines:
        return f"No deadline, and no limit on machines, hours or pace, has a price here.\n{worth}"
    return "\n".join(["What holds the optimum back most:", *lines, worth, CAUTION])


def in_force(problem: TickProblem, certificate: Certificate) -> Certificate:
    """Drop the rows for a lifted rule, and those whose count is 0, as in closed time."""
    names = {"deadline", *(rule.name for rule in problem.all_rules)}
    if certificate.rates is not None:
        step, rates = int(certificate.tick / problem.base.unit), certificate.rates
        limits = problem.limits(max((row.last + 1 for row in rates), default=0) * step)
        counts = {limit.rule: limit.counts for limit in limits}
        kept = (row for row in rates if row.rule in names and counts[row.rule].at(row.first * step))
        return replace(certificate, rates=tuple(kept))
    rows = tuple(row for row in certificate.rows if row.rule in names)
    return replace(certificate, rows=tuple(compress(rows, row_counts(problem, rows))))


def priced_rows(problem: TickProblem, certificate: Certificate) -> Iterator[Row]:
    """Yield the certificate's rows. A rate counts as a price on the row ending at each of its
    ticks.
    """
    yield from certificate.rows
    step = int(certificate.tick / problem.base.unit)
    quota = next((rule for rule in problem.rules if isinstance(rule, Quota)), None)
    for rule, first, last, rate in certificate.rates or ():
        since, end = first * step, (last + 1) * step
        if quota and rule == quota.name:
            bounds = quota.bounds(problem, since)
            since = int(bounds[bounds.searchsorted(since, "right") - 1])
        yield Row(rule, since, end - 1, rate * (last + 1 - first))


def tight_periods(problem: TickProblem, certificate: Certificate) -> Iterator[Finding]:
    """The periods with the highest prices. One more start in each saves at most that price."""
    rules = {rule.name: rule for rule in problem.all_rules}
    periods: list[Row] = []
    for row in sorted(row for row in priced_rows(problem, certificate) if row.rule in rules):
        if periods and (last := periods[-1]).rule == row.rule and row.first <= last.last + 1:
            periods[-1] = last._replace(last=max(last.last, row.last), price=last.price + row.price)
        else:
            periods.append(row)
    when = problem.base.time_words
    for row in nlargest(SHOWN, periods, lambda row: row.price):
        change = rules[row.rule].loosened(f"from {when(row.first)} to {when(row.last + 1)}")
        yield Finding(row.price * certificate.unit, change)


def looser_problems(
    problem: TickProblem, horizon: int, starts: Ints
) -> Iterator[tuple[str, TickProblem]]:
    """Changes worth trying, in words, and the problem after each."""
    if problem.has_deadlines:
        yield "lifting all deadlines", problem.without_deadlines()
    for rule in problem.rules:
        if rule.lifted:
            others = tuple(other for other in problem.rules if other is not rule)
            yield rule.lifted, replace(problem, rules=others)
    when = problem.base.time_words
    for first, last in costly_closures(problem, horizon, starts):
        sides = [f"after {when(first - 1)}"] if first > 0 else []
        sides += [f"before {when(last + 1)}"] if last < NEVER else []
        rules = tuple(rule.reopened(problem, first, last) for rule in problem.rules)
        yield f"being open {' and '.join(sides)}", replace(problem, rules=rules)


def costly_closures(problem: TickProblem, horizon: int, starts: Ints) -> list[tuple[int, int]]:
    """The closed periods that keep jobs waiting most. Each takes a bound of its own to judge."""
    release, (firsts, lasts) = np.sort(problem.release), problem.usable(horizon).gaps()
    relevant = (lasts >= 0) & (firsts <= horizon)

    def wait_during(period: tuple[int, int]) -> int:
        first, last = period
        waiting = release[starts.searchsorted(first) : release.searchsorted(last, "right")]
        return sum((last + 1 - waiting.clip(first)).tolist())

    closed = zip(firsts[relevant].tolist(), lasts[relevant].tolist(), strict=True)
    return nlargest(SHOWN, closed, wait_during)
