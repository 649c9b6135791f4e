"""What a certificate's prices say about the rules that hold a plan back.

The prices bound a looser problem too, so loosening a rule saves no more than the bound falls.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from heapq import nlargest
from itertools import compress
from typing import NamedTuple

import numpy as np

from flowbatch._kernel import NEVER, Ints
from flowbatch._model.ticks import TickProblem
from flowbatch._proof.bound import lower_bound, row_counts
from flowbatch._proof.certificate import Certificate, Row

SHOWN = 5
CAUTION = "Each figure after 'at most' is a bound: other prices may prove the same optimum."


class Finding(NamedTuple):
    most_saved: Fraction
    change: str


def explanation(
    problem: TickProblem, certificate: Certificate, optimum: Fraction, starts: Ints
) -> str:
    """`starts` has the start of each job, ascending, in a schedule that costs the `optimum`."""
    words, certificate = problem.base.words, in_force(problem, certificate)
    found = [*tight_periods(problem, certificate)]
    for change, looser in looser_problems(problem, certificate.horizon, starts):
        found.append(Finding(optimum - lower_bound(looser, in_force(looser, certificate)), change))
    lines = [
        f"- {change} would save at most {words(min(most, optimum))}"
        for most, change in nlargest(SHOWN, found)
        if most > 0
    ]
    saving = certificate.budget_price * certificate.unit
    net = "" if certificate.batch_cost == 0 else ", net of its cost"
    worth = f"One more batch would save {words(saving) if saving else 'nothing'}{net}."
    if not lines:
        return f"No deadline, and no limit on machines, hours or pace, has a price here.\n{worth}"
    return "\n".join(["What holds the optimum back most:", *lines, worth, CAUTION])


def in_force(problem: TickProblem, certificate: Certificate) -> Certificate:
    """Without the rows whose count is 0: those of a lifted deadline, or of closed time."""
    rows = compress(certificate.rows, row_counts(problem, certificate.rows))
    return replace(certificate, rows=tuple(rows))


def tight_periods(problem: TickProblem, certificate: Certificate) -> Iterator[Finding]:
    """Loosening some rows by one lowers the bound by their prices, and by no more."""
    rules = {rule.name: rule for rule in problem.all_rules}
    periods: list[Row] = []
    for row in sorted(row for row in certificate.rows if row.rule in rules):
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
