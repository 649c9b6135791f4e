"""Prices that bound every schedule from below, and their form as JSON."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from flowbatch._kernel import NEVER
from flowbatch._time.timebase import Timebase
from flowbatch.errors import InputError

FORMAT_VERSION = 1
RULES = ("deadline", "machines", "headway", "rate_limit")


class Row(NamedTuple):
    """A price on each start from `first` to `last`: a charge, or for deadlines a reward."""

    rule: str
    first: int
    last: int
    price: int


@dataclass(frozen=True)
class Certificate:
    """A goal, and prices from which `verify` works out a lower bound for it.

    Times count in `tick` from the first release, and prices in `unit`: both are in seconds, or in
    the problem's plain numbers. Only one fresh from `certify` has a `gap` and an explanation.
    """

    max_batches: int | None
    batch_cost: Fraction | None  # None for a tariff, which must be given again
    tick: Fraction
    unit: Fraction
    budget_price: int
    horizon: int  # how far to lay out hours and tariffs
    rows: tuple[Row, ...] = field(repr=False)
    gap: Any = field(default=None, compare=False)
    _explain: Callable[[], str] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        numbers = [self.max_batches or 0, self.budget_price, self.horizon]
        numbers += (number for row in self.rows for number in row[1:])
        if any(type(number) is not int or number < 0 for number in numbers):
            raise InputError("A certificate's counts, times and prices are whole, and 0 or more.")
        if min(self.tick, self.unit) <= 0 or (self.batch_cost or 0) < 0:
            raise InputError("A certificate's tick and unit are above 0, and its cost not below.")
        if any(row.rule not in RULES or not row.first <= row.last <= NEVER for row in self.rows):
            raise InputError(f"A certificate's rows run forwards, for one of {', '.join(RULES)}.")

    def explain(self) -> str:
        """The rules and periods that hold the optimum back most, and what a batch is worth."""
        if self._explain is None:
            raise InputError("A stored certificate has no explanation; make one with certify.")
        return self._explain()

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the explanation's text, and nothing of the solver."""
        return vars(self) | {"_explain": self._explain and partial(str, self._explain())}

    def to_json(self) -> str:
        stored = {name: getattr(self, name) for name in STORED}
        return json.dumps({"format_version": FORMAT_VERSION, **stored}, default=str)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Certificate":
        try:
            stored = json.loads(text)
            if (version := stored["format_version"]) != FORMAT_VERSION:
                raise ValueError(f"its format is version {version}; upgrade flowbatch")
            budget, cost, tick, unit, price, horizon, rows = (stored[name] for name in STORED)
            spans = None if cost is None else Fraction(cost), Fraction(tick), Fraction(unit)
            return cls(budget, *spans, price, horizon, tuple(Row(*row) for row in rows))
        except (ArithmeticError, KeyError, TypeError, ValueError) as error:
            why = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
            raise InputError(f"This is not a certificate that flowbatch can read: {why}.") from None


STORED = ("max_batches", "batch_cost", "tick", "unit", "budget_price", "horizon", "rows")


def goal_in_words(certificate: Certificate, base: Timebase) -> str:
    budget, cost = certificate.max_batches, certificate.batch_cost
    batches = "any number of batches" if budget is None else f"a budget of {budget:,}"
    if cost is None:
        return f"{batches}, under this tariff"
    return batches + f", at a cost of {base.words(cost)} a batch" * (cost > 0)
