"""Units of time, as exact fractions of a second, and spans written in them."""

import datetime as dt
import math
import re
from fractions import Fraction

NUMPY_UNITS = {
    "D": Fraction(86_400),
    "h": Fraction(3_600),
    "m": Fraction(60),
    "s": Fraction(1),
    "ms": Fraction(1, 10**3),
    "us": Fraction(1, 10**6),
    "ns": Fraction(1, 10**9),
}
"""Coarsest first."""

SPELLINGS = {
    "D": "d day days",
    "h": "h hr hrs hour hours",
    "m": "m min mins minute minutes",
    "s": "s sec secs second seconds",
    "ms": "ms msec millisecond milliseconds",
    "us": "us \N{MICRO SIGN}s \N{GREEK SMALL LETTER MU}s usec microsecond microseconds",
    "ns": "ns nsec nanosecond nanoseconds",
}
UNIT_NAMES = {
    name: NUMPY_UNITS[unit] for unit, names in SPELLINGS.items() for name in names.split()
} | dict.fromkeys(("w", "week", "weeks"), 7 * NUMPY_UNITS["D"])

TERM = r"(\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})\s*+([^\W\d]+)"
AMOUNT = r"(\d{1,30}(?:\.\d{1,30})?)"
# A bare "5:00" could be hours or minutes, so it is no span.
CLOCK_SPAN = re.compile(
    r"\s*(?:(\d{1,30}) days?,? \+?)?(\d{1,30}):([0-5]\d):([0-5]\d(?:[.,]\d{1,30})?)\s*"
)
ISO_SPAN = re.compile(rf"P(?=.)(?:{AMOUNT}D)?(?:T(?=.)(?:{AMOUNT}H)?(?:{AMOUNT}M)?(?:{AMOUNT}S)?)?")


def unit_named(name: str) -> Fraction | None:
    """Case does not matter, except that "M" is a month to many, and so is no unit here."""
    return None if name == "M" else UNIT_NAMES.get(name.lower())


def parse_span(text: str) -> Fraction | None:
    """Read "500ms", "1h 30min", "PT5M", "00:05:00" or "0 days 00:05:00" as seconds."""
    if match := CLOCK_SPAN.fullmatch(text) or ISO_SPAN.fullmatch(text):
        text = " ".join(map(str.__add__, match.groups("0"), "dhms")).replace(",", ".")
    total = Fraction(0)
    for amount, name in (terms := re.findall(TERM, text)):
        if (unit := unit_named(name)) is None:
            return None
        total += Fraction(amount) * unit
    return total if terms and not re.sub(TERM, "", text).strip() else None


def common_unit(*amounts: Fraction) -> Fraction:
    """The largest unit in which every amount is whole."""
    numerator = math.gcd(*(amount.numerator for amount in amounts))
    return Fraction(numerator or 1, math.lcm(*(amount.denominator for amount in amounts)))


def numpy_unit(seconds: Fraction) -> str:
    """The coarsest NumPy unit in which a whole number of nanoseconds is whole."""
    return next(name for name, unit in NUMPY_UNITS.items() if seconds % unit == 0)


def in_nanoseconds(span: dt.timedelta) -> int:
    # A pandas Timedelta is a timedelta with three more digits.
    return span // dt.timedelta(microseconds=1) * 1000 + getattr(span, "nanoseconds", 0)


def span_text(nanoseconds: int) -> str:
    """A span as unrounded text, such as "26:05:00.25"."""
    seconds, rest = divmod(abs(nanoseconds), 10**9)
    decimals = f".{rest:09}".rstrip("0") if rest else ""
    sign = "-" if nanoseconds < 0 else ""
    return f"{sign}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{decimals}"


def span_in_words(seconds: Fraction) -> str:
    """A span for people, to about three figures: "350 ms", "2.5 s", "1 h 05 min"."""
    if seconds < 0:
        return f"-{span_in_words(-seconds)}"
    if seconds == 0:
        return "0 s"
    for name in ("ns", "us", "ms", "s"):
        amount = float(f"{float(seconds / NUMPY_UNITS[name]):.3g}")
        if amount < (60 if name == "s" else 1000):
            return f"{amount:g} {name}"
    large, small, names = *divmod(round(seconds), 60), ("min", "s")
    if large >= 60:
        large, small, names = *divmod(round(seconds / 60), 60), ("h", "min")
    return f"{large} {names[0]}" + (f" {small:02} {names[1]}" if small else "")
