"""Numbers as people write them, read exactly."""

import re
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

from flowbatch.errors import InputError

GAPS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"


def pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"\d{{1,40}}|[1-9]\d{{0,2}}(?:[{group}{GAPS}]\d{{3}}){{1,12}}"
    part = rf"[{mark}]\d{{1,40}}"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:{part}|[{mark}])?|{part})(?:[eE][-+]?\d{{1,2}})?")


PATTERNS = {"point": pattern(".", ","), "comma": pattern(",", ".")}
CLEANERS = {
    "point": str.maketrans("", "", f",{GAPS}"),
    "comma": str.maketrans(",", ".", f".{GAPS}"),
}


def read_number(text: str, mark: str) -> int | Decimal | None:
    if text.isdecimal() and len(text) <= 40:
        return int(text)
    text = text.replace("\N{MINUS SIGN}", "-")
    if not PATTERNS[mark].fullmatch(text):
        return None
    number = Decimal(text.translate(CLEANERS[mark]))
    return int(number) if number == int(number) else number


def is_number(text: str) -> bool:
    return any(read_number(text, mark) is not None for mark in PATTERNS)


def settle_mark(texts: Iterable[str], asked: str | None, delimiter: str) -> str:
    """Whether a point or a comma marks the decimals."""
    if asked:
        return asked
    unclear = None
    for text in texts:
        if "." in text or "," in text:
            point, comma = read_number(text, "point"), read_number(text, "comma")
            if (point is None) != (comma is None):
                return "point" if comma is None else "comma"
            if point != comma:
                unclear = unclear or text
    # Semicolons are used where commas mark decimals, so each mark is at home in one kind of file.
    usual = "comma" if delimiter == ";" else "point"
    if unclear and ("," in unclear) != (usual == "comma"):
        raise InputError(
            f"In {unclear} the mark could set off decimals or thousands; "
            "say which with --decimal point or --decimal comma."
        )
    return usual if unclear else "point"


def exact(amount: Fraction) -> int | Decimal:
    """A number for output: exact to nine decimals, which covers every time and wait."""
    if amount.denominator == 1:
        return amount.numerator
    return Decimal(f"{Decimal(f'{round(amount * 10**9)}e-9'):f}".rstrip("0"))
