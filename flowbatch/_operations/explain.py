"""What a certificate's prices say about the rules that hold a plan back."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from flowbatch._certificate import Certificate, Row
from flowbatch._model import Model

SHOWN = 5
LOOSER = {
    "machines": "one more machine, while any is on,",
    "headway": "two starts in a headway",
    "rate_limit": "one more start in the rate limit",
}
CAUTION = "Each figure after 'at most' is a bound: other prices may prove the same optimum."


def explanation(model: Model, certificate: Certificate) -> str:
    words = model.ticks.base.words
    found = sorted(
        [*tight_periods(model, certificate), *closures(model, certificate)], reverse=True
    )
    lines = [f"- {text}" for _, text in found[:SHOWN]]
    lines = ["What holds the optimum back:", *lines] if lines else []
    if len(found) > SHOWN:
        lines.append(f"- and {len(found) - SHOWN:,} smaller periods")
    if not found:
        lines.append("No limit on machines, hours or pace has a price here.")
    saving = certificate.budget_price * certificate.unit
    lines.append(f"One more batch would save {words(saving) if saving else 'nothing'}.")
    if any(row.rule in LOOSER for row in certificate.rows):
        lines.append(CAUTION)
    return "\n".join(lines)


def tight_periods(model: Model, certificate: Certificate) -> Iterator[tuple[Fraction, str]]:
    """Loosening some rows by one lowers the bound by their prices, and by no more."""
    base = model.ticks.base
    periods: list[Row] = []
    for row in sorted(row for row in certificate.rows if row.rule in LOOSER):
        if periods and (last := periods[-1]).rule == row.rule and row.first <= last.last + 1:
            periods[-1] = Row(
                row.rule, last.first, max(last.last, row.last), last.price + row.price
            )
        else:
            periods.append(row)
    for rule, first, end, price in periods:
        looser = (
            "one more machine"
            if rule == "machines" and not model.ticks.calendar.machines
            else LOOSER[rule]
        )
        when, most = (
            f"from {base.time_words(first)} to {base.time_words(end + 1)}",
            price * certificate.unit,
        )
        yield most, f"{when}, {looser} would save at most {base.words(most)}"


def closures(model: Model, certificate: Certificate) -> Iterator[tuple[Fraction, str]]:
    """What jobs wait for the doors to open, whatever the schedule."""
    ticks, base = model.ticks, model.ticks.base
    usable, release = (
        ticks.calendar.usable(ticks.duration, base, certificate.horizon),
        np.sort(ticks.release),
    )
    for first, last in zip(*usable._replace(values=~usable.values).intervals(), strict=True):
        if len(held := release[slice(*release.searchsorted([first, last + 1]))]):
            wait = sum((last + 1 - held).tolist()) * base.unit
            yield (
                wait,
                (
                    f"until {base.time_words(last + 1)} no batch may start, and {len(held):,} "
                    f"job(s) wait {base.words(wait)} for that"
                ),
            )
