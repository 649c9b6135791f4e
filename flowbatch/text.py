"""Tables and amounts for people to read."""

import math
import unicodedata
from collections.abc import Iterable, Sequence
from fractions import Fraction

__all__ = ["amount_in_words", "money_in_words", "printable", "table"]


def printable(text: str) -> str:
    """Spell out control characters, so that a user's text cannot steer a terminal."""
    return "".join(
        c
        if c.isprintable() or unicodedata.category(c) == "Zs"
        else c.encode("unicode_escape").decode()
        for c in text
    )


def amount_in_words(amount: Fraction | float) -> str:
    """A quantity, such as of energy, to ten figures at most."""
    return f"{float(amount):,.10g}"


def money_in_words(money: Fraction | float, currency: str = "") -> str:
    """Write money to two decimals, or three figures if that is finer. A symbol goes in front."""
    sign, size = "-" * (money < 0), abs(Fraction(money))
    decimals = max(2 - math.floor(math.log10(size)), 2) if 0 < size < Fraction(1, 10) else 2
    whole, part = divmod(math.floor(size * 10**decimals + Fraction(1, 2)), 10**decimals)
    number = f"{whole:,}.{part:0{decimals}}"
    if len(currency) == 1 and not currency.isalpha():
        return f"{sign}{currency}{number}"
    return f"{sign}{number} {currency}".rstrip()


def table(rows: Iterable[Sequence[str]], left: int = 0) -> str:
    """Align rows of cells. The first `left` columns go to the left, and the rest to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        padded = []
        for column, cell in enumerate(row):
            padding = " " * (widths[column] - _width(cell))
            padded.append(cell + padding if column < left else padding + cell)
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines)


def _width(text: str) -> int:
    """The places that text takes on a terminal: two for a wide character, none for an accent."""
    visible = (c for c in text if not unicodedata.combining(c))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in visible)


def share_in_words(share: Fraction) -> str:
    """A percentage, rounded down so that it promises no more than is kept."""
    return f"{share * 1000 // 1 / 10:.1f}%"
