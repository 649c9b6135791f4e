"""Numbers as people write them, read exactly."""

import re
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from flowbatch._support.kernel import Ints
from flowbatch._time.column import Column, Kind, pack
from flowbatch._time.grid import affine, divide
from flowbatch._time.units import common_unit
from flowbatch.errors import InputError, Message
from flowbatch.io.cells import Array, Shape, concatenated, distinct_texts, strings, take, to_arrow
from flowbatch.io.settings import option

Piece: TypeAlias = tuple[Ints, NDArray[Any], Fraction]
"""Some rows of a column, their values, and what one counts."""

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


def likeness(label: str) -> int | Decimal | str:
    """A key that is equal for labels that differ only in case or spaces, or as 1.1 and 1.10 do."""
    number = read_number(label, "point")
    return "".join(label.casefold().split()) if number is None else number


def settle_mark(shapes: Iterable[Shape], asked: str | None, delimiter: str) -> str:
    """Whether a point or a comma marks the decimals."""
    if asked:
        return asked
    unclear = None
    for shape in shapes:
        if ("." in shape.pattern or "," in shape.pattern) and is_number(shape.pattern):
            text = least_text(shape)
            point, comma = read_number(text, "point"), read_number(text, "comma")
            if (point is None) != (comma is None):
                return "point" if comma is None else "comma"
            if point != comma:
                unclear = unclear or text
    # Semicolons are used where commas mark decimals, so each mark is at home in one kind of file.
    usual = "comma" if delimiter == ";" else "point"
    if unclear and ("," in unclear) != (usual == "comma"):
        raise InputError(unclear_mark(unclear))
    return usual if unclear else "point"


def unclear_mark(text: str) -> Message:
    return (
        f"In {text} the mark could set off decimals or thousands; say which marks decimals with ",
        (option("decimal", "point"), " or ", option("decimal", "comma"), "."),
    )


def read_numbers(shapes: list[Shape], mark: str) -> Iterator[Piece]:
    for shape in shapes:
        pattern = shape.pattern
        if pattern.count("1") <= 18 and "e" not in pattern.lower() and pattern.isascii():
            # The least text is the one with a leading zero, which rules out a group of thousands.
            if read_number(pattern, mark) is None:
                continue
            if read_number(least_text(shape), mark) is not None:
                decimals = len(pattern.partition("," if mark == "comma" else ".")[2])
                digits = shape.digits(0, len(pattern))
                yield shape.rows, -digits if "-" in pattern else digits, Fraction(1, 10**decimals)
                continue
        yield from one_by_one(shape, lambda text: read_number(text, mark))


def least_text(shape: Shape) -> str:
    return str(pc.min(shape.cells).as_py())


def one_by_one(
    shape: Shape, read: Callable[[str], int | Decimal | Fraction | None]
) -> Iterator[Piece]:
    labels, codes = distinct_texts(shape.cells)
    amounts = [None if (amount := read(label)) is None else Fraction(amount) for label in labels]
    unit = common_unit(Fraction(1), *filter(None, amounts))
    known = np.array([amount is not None for amount in amounts])[codes]
    yield shape.rows[known], pack([int((a or 0) / unit) for a in amounts])[codes[known]], unit


def assemble(size: int, pieces: Iterable[Piece], kind: Kind) -> Column:
    """Join pieces into a column, in the coarsest unit that holds all. Rows in none are missing."""
    pieces = list(pieces)
    unit = common_unit(Fraction(1), *(own for _, _, own in pieces))
    scaled = [affine(values, int(own / unit)) for _, values, own in pieces]
    values = np.zeros(size, np.result_type(np.int64, *{part.dtype for part in scaled}))
    missing = np.ones(size, np.bool_)
    for (rows, _, _), part in zip(pieces, scaled, strict=True):
        values[rows], missing[rows] = part, False
    while unit < 1 and unit.denominator % 10 == 0 and not (values % 10).any():
        values, unit = values // 10, unit * 10
    return Column("", kind, affine(values, 1), unit, missing, floats=kind == "number" and unit < 1)


def in_billionths(values: NDArray[Any], unit: Fraction) -> tuple[NDArray[Any], Ints]:
    """Whole parts and billionths of values x unit, to the nearest, which is exact for a time."""
    whole, rest = divide(affine(values, unit.numerator), unit.denominator)
    nearest, _ = divide(affine(rest, 2 * 10**9, unit.denominator), 2 * unit.denominator)
    billionths = nearest.astype(np.int64)
    return whole + billionths // 10**9, billionths % 10**9


def decimals_text(billionths: Ints) -> Array | str:
    if not billionths.any():
        return ""
    digits = pc.utf8_lpad(to_arrow(billionths).cast("string"), 9, "0")
    return pc.utf8_rtrim(pc.utf8_rtrim(concatenated(".", digits), "0"), ".")


def numbers_text(values: NDArray[Any], unit: Fraction) -> Array:
    whole, billionths = in_billionths(np.abs(values), unit)
    digits = (
        strings([*map(str, whole)]) if whole.dtype == object else to_arrow(whole).cast("string")
    )
    signs = take(strings(["", "-"]), values < 0) if np.any(values < 0) else ""
    return concatenated(signs, digits, decimals_text(billionths))
