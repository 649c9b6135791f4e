"""What a certificate's prices say about the rules that hold a plan back.

The prices bound a looser problem too, so loosening a rule saves no more than the bound falls.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from fractions import Fraction
from heapq import nlargest
from itertools import compress

import numpy as np

from flowbatch._kernel import NEVER, Ints
from flowbatch._model.calendar import Calendar
from flowbatch._model.model import Model
from flowbatch._model.ticks import Ticks
from flowbatch._proof.bound import limits_of, lower_bound
from flowbatch._proof.certificate import Certificate, Row
from flowbatch._time.periods import StepFunction, covering
from flowbatch._time.timebase import Timebase

SHOWN = 5
LOOSER = {
    "machines": "one more machine",
    "headway": "two starts in a headway",
    "rate_limit": "one more start in the rate limit",
}
CAUTION = "Each figure after 'at most' is a bound: other prices may prove the same optimum."

Finding = tuple[Fraction, str]
"""The most that a change could save, and the change in words."""


def explanation(model: Model, certificate: Certificate, optimum: Fraction, starts: Ints) -> str:
    """`starts` has the start of each job, ascending, in a schedule that costs the `optimum`."""
    base = model.ticks.base
    found = [
        *tight_periods(model, certificate),
        *deadlines(model, certificate, optimum),
        *closures(model, certificate, optimum, starts),
    ]
    lines = [
        f"- {change} would save at most {base.words(min(most, optimum))}"
        for most, change in nlargest(SHOWN, found)
        if most > 0
    ]
    saving = certificate.budget_price * certificate.unit
    net = "" if certificate.batch_cost == 0 else ", net of its cost"
    worth = f"One more batch would save {base.words(saving) if saving else 'nothing'}{net}."
    if not lines:
        return f"No deadline, and no limit on machines, hours or pace, has a price here.\n{worth}"
    return "\n".join(["What holds the optimum back most:", *lines, worth, CAUTION])


def tight_periods(model: Model, certificate: Certificate) -> Iterator[Finding]:
    """Loosening some rows by one lowers the bound by their prices, and by no more."""
    periods: list[Row] = []
    for row in sorted(row for row in rows_in_force(model, certificate) if row.rule in LOOSER):
        if periods and (last := periods[-1]).rule == row.rule and row.first <= last.last + 1:
            periods[-1] = last._replace(last=max(last.last, row.last), price=last.price + row.price)
        else:
            periods.append(row)
    for rule, first, end, price in nlargest(SHOWN, periods, lambda row: row.price):
        shifts = ", while any is on," * bool(rule == "machines" and model.ticks.calendar.machines)
        when = " to ".join(map(model.ticks.base.time_words, (first, end + 1)))
        yield price * certificate.unit, f"{LOOSER[rule]} from {when}{shifts}"


def deadlines(model: Model, certificate: Certificate, optimum: Fraction) -> Iterator[Finding]:
    ticks = model.ticks
    if np.any(ticks.latest < NEVER):
        lifted = replace(ticks, latest=np.full_like(ticks.latest, NEVER))
        yield optimum - bound_for(lifted, model, certificate), "lifting all deadlines"


def closures(
    model: Model, certificate: Certificate, optimum: Fraction, starts: Ints
) -> Iterator[Finding]:
    """Each takes a check of its own, so only those that keep jobs waiting most are tried."""
    ticks, base, release = model.ticks, model.ticks.base, np.sort(model.ticks.release)
    usable = ticks.calendar.usable(ticks.duration, base, certificate.horizon)
    ends = (part.tolist() for part in usable._replace(values=~usable.values).intervals())
    closed = [(a, b) for a, b in zip(*ends, strict=True) if b >= 0 and a <= certificate.horizon]

    def held(period: tuple[int, int]) -> int:
        first, last = period
        waiting = release[starts.searchsorted(first) : release.searchsorted(last, "right")]
        return sum((last + 1 - waiting.clip(first)).tolist())

    for first, last in nlargest(SHOWN, closed, held):
        calendar = Reopened(**vars(ticks.calendar), first=first, last=last)
        saving = optimum - bound_for(replace(ticks, calendar=calendar), model, certificate)
        sides = [f"after {base.time_words(first - 1)}"] if first > 0 else []
        sides += [f"before {base.time_words(last + 1)}"] if last < NEVER else []
        yield saving, f"being open {' and '.join(sides)}"


@dataclass(frozen=True)
class Reopened(Calendar):
    """A calendar under which a batch may also start from tick `first` to `last`."""

    first: int = 0
    last: int = 0

    def usable(self, duration: int, base: Timebase, until: int, since: int = 0) -> StepFunction:
        first, last = super().usable(duration, base, until, since).intervals()
        ends = np.minimum(np.append(last, self.last) + 1, NEVER)
        return covering([(np.append(first, self.first), ends)])


def bound_for(ticks: Ticks, model: Model, certificate: Certificate) -> Fraction:
    """The bound with these looser ticks in place of the model's."""
    looser = copy(model)
    looser.ticks = ticks
    return lower_bound(looser, replace(certificate, rows=rows_in_force(looser, certificate)))


def rows_in_force(model: Model, certificate: Certificate) -> tuple[Row, ...]:
    """A row with a limit of 0 is for a lifted deadline, or for time that counts as closed."""
    return tuple(compress(certificate.rows, limits_of(model, certificate.rows)))
