"""Costs in money, and the same in waiting, which is what the engines count."""

import math
import numbers
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from flowbatch._time.column import as_written
from flowbatch._time.meter import Meter
from flowbatch._time.tariff import PRICE, Tariff, is_by_time, read_cost, read_tariff
from flowbatch._time.timebase import Timebase
from flowbatch.errors import ArgumentRef, InputError
from flowbatch.text import amount_in_words, money_in_words
from flowbatch.typing import Number, Price, Span


@dataclass(frozen=True, eq=False)
class Costs:
    """What waiting and batches cost, in money. A float counts as the decimal that it shows.

    Parameters
    ----------
    wait
        What one job of weight 1 costs for each `per` that it waits. With durations by size or
        with dropping, it is paid on flow time.
    per
        A span, or a number beside numeric times.
    fee
        What each batch costs, beside its energy.
    energy
        How much each batch uses, evenly over the time that it runs.
    price
        Of one unit of energy: a number, or a mapping from periods to numbers, or from times to
        numbers that hold until the next, such as a pandas Series. It may be negative, as long as
        no batch's whole cost is. A carbon intensity serves as a price.
    currency
        What to print with amounts, such as "EUR", "$" or "kg CO2".
    """

    wait: Number
    per: Span = "1h"
    _: KW_ONLY
    fee: Number = 0
    energy: Number = 0
    price: Price = 0
    currency: str = ""

    def __post_init__(self) -> None:
        if not amount(self.wait, "wait", "--wait-cost"):
            raise InputError(
                (
                    ArgumentRef("wait", flag="--wait-cost"),
                    " is 0, so a batch could wait for ever. ",
                ),
                "If only deadlines matter, give a small amount.",
            )
        amount(self.fee, "fee", "--fee")
        has_price = self.is_metered or amount(self.price, "price", "--price", signed=True)
        if not amount(self.energy, "energy", "--energy") and has_price:
            raise InputError(
                "There is a price, but nothing to pay it on; give ", ArgumentRef("energy"), "."
            )
        if not isinstance(self.currency, str):
            raise InputError(f"currency is {self.currency!r}; give text, such as 'EUR'.")

    @property
    def is_metered(self) -> bool:
        """Whether the price goes by time."""
        return isinstance(self.price, Tariff) or is_by_time(self.price)


def amount(value: Any, name: str, flag: str, *, signed: bool = False) -> Fraction:
    is_number = isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)
    if not is_number or not math.isfinite(value) or (value < 0 and not signed):
        wanted = "a number" if signed else "a number, 0 or more"
        shown = value if is_number else repr(value)
        raise InputError(ArgumentRef(name, flag=flag), f" is {shown}; give {wanted}.")
    return as_written(value)


class Bill(NamedTuple):
    total_cost: Fraction
    wait_cost: Fraction
    fee_cost: Fraction
    energy_cost: Fraction
    energy: Fraction


class Money(NamedTuple):
    """How to turn waiting back into money."""

    rate: Fraction  # for a second of waiting, or one of the plain numbers
    fee: Fraction
    energy: Fraction
    currency: str

    def bill(self, objective: Fraction, batch_costs: Fraction, batches: int) -> Bill:
        fees = self.fee * batches
        return Bill(
            total_cost=objective * self.rate,
            wait_cost=(objective - batch_costs) * self.rate,
            fee_cost=fees,
            energy_cost=batch_costs * self.rate - fees,
            energy=self.energy * batches,
        )

    def rows(self, bill: Bill) -> dict[str, str]:
        """For a summary."""
        parts = [f"waiting {self.words(bill.wait_cost)}"]
        parts += [f"fees {self.words(bill.fee_cost)}"] if self.fee else []
        parts += [f"energy {self.words(bill.energy_cost)}"] if self.energy else []
        rows = {"cost": f"{self.words(bill.total_cost)} ({', '.join(parts)})"}
        return rows | {"energy used": amount_in_words(bill.energy)} if self.energy else rows

    def words(self, money: Fraction) -> str:
        return money_in_words(money, self.currency)

    def span_words(self, span: Fraction) -> str:
        return self.words(span * self.rate)


class Charges(NamedTuple):
    """What a batch costs in waiting; and the money, if that is how it was given."""

    batch_cost: Fraction | Tariff
    money: Money | None = None

    @property
    def flat_cost(self) -> Fraction:
        """What a batch costs beside any tariff."""
        return self.batch_cost if isinstance(self.batch_cost, Fraction) else Fraction(0)


def read_charges(batch_cost: Any, costs: Costs | None, base: Timebase) -> Charges:
    if costs is None:
        return Charges(read_cost(batch_cost, base))
    if not isinstance(costs, Costs):
        raise InputError(f"costs is a {type(costs).__name__}; build a flowbatch.Costs.")
    if batch_cost is not None:
        raise InputError(
            (ArgumentRef("batch_cost"), " does not go with ", ArgumentRef("costs")),
            "; give what a batch costs as its fee.",
        )
    if base.kind == "number" and isinstance(costs.per, str):
        raise InputError(
            f"per is {costs.per!r}, but the times are plain numbers; give a number, as in per=1."
        )
    rate = amount(costs.wait, "wait", "") / base.read_positive_span(costs.per, "per")
    fee, energy = amount(costs.fee, "fee", ""), amount(costs.energy, "energy", "")
    money = Money(rate, fee, energy, costs.currency)
    if costs.is_metered:
        return Charges(Meter.of(read_price(costs.price, base), energy / rate, fee / rate), money)
    whole = fee + energy * amount(costs.price, "price", "", signed=True)
    if whole < 0:
        raise InputError(f"Each batch would cost {money.words(whole)}. ", NOT_NEGATIVE)
    return Charges(whole / rate, money)


NOT_NEGATIVE = (
    "It would then pay to run empty batches. Add a ",
    ArgumentRef("fee"),
    ", or raise the lowest prices.",
)


def read_price(source: Any, base: Timebase) -> Tariff:
    if not isinstance(source, Tariff):
        return read_tariff(source, PRICE, base)
    if source.name != PRICE:
        raise InputError("price holds spans of waiting; read the tariff with no worth.")
    return source
