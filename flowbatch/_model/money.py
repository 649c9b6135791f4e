"""Amounts of money: how they are read, and the rate at which they stand for waiting."""

import math
import numbers
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from flowbatch._time.column import as_written
from flowbatch.errors import ArgumentRef, InputError
from flowbatch.text import money_in_words

NOT_NEGATIVE = (
    "It would then pay to run empty batches. Add a ",
    ArgumentRef("fee"),
    ", or raise the lowest prices.",
)


def amount(value: Any, name: str, flag: str | None = None, *, signed: bool = False) -> Fraction:
    """Read a number exactly. Errors call it `name`, or in the command `flag` if there is one."""
    is_number = isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)
    if not is_number or not math.isfinite(value) or (value < 0 and not signed):
        wanted = "a number" if signed else "a number, 0 or more"
        shown = value if is_number else repr(value)
        raise InputError(ArgumentRef(name, flag=flag or name), f" is {shown}; give {wanted}.")
    return as_written(value)


class Money(NamedTuple):
    """What it takes to turn a cost in waiting back into money."""

    rate: Fraction  # for a second of waiting, or one of the plain numbers
    fee: Fraction
    energy: Fraction  # of the batch that uses most
    currency: str
    usual_energy: Fraction = Fraction(0)  # of a batch, unless its family or machine says otherwise

    def words(self, money: Fraction) -> str:
        return money_in_words(money, self.currency)
