"""Dates and times of day, from text and back. All are counted in nanoseconds."""

import datetime as dt
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from flowbatch._time.units import span_text
from flowbatch.errors import InputError

SECOND = 10**9
DAY = 86_400 * SECOND
EPOCH = dt.date(1970, 1, 1)

# Only the split is made here; the standard library reads the date. No one library takes all of
# nine decimals, hours past 24 and changing offsets without guessing at or dropping something.
STAMP = re.compile(
    r"(?:(?P<date>.*?\d)(?:,?\s+(?:at\s+)?|T|_|(?<=\d{4}):))??"
    r"(?P<sign>-)?(?P<hour>\d{1,7})"
    r"(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,](?P<decimals>\d{1,9})0*)?)?|(?=\s*[ap]))"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?)?"
    r"\s*(?P<utc>Z|UTC|GMT)?(?:(?P<east>[-+])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?)?",
    re.IGNORECASE,
)
PLAIN_ISO = re.compile(r"(1[7-9]|2[01])\d\d-\d\d-\d\d[ T]\d\d:\d\d(:\d\d(\.\d{1,9})?)?|", re.ASCII)
COMPACT = re.compile(r"^(\d{8}T\d\d)(\d\d)(\d\d)")
NAMED = [f"{d} {y}" for d in ("%d %b", "%d %B", "%b %d", "%B %d") for y in ("%Y", "%y")]
CLEAR = ["%Y %m %d", "%Y%m%d", *NAMED, *(f"{day} {f}" for day in ("%a", "%A") for f in NAMED)]
ORDERS = {"dmy": ["%d %m %Y", "%d %m %y"], "mdy": ["%m %d %Y", "%m %d %y"]}


class Stamp(NamedTuple):
    date: str  # empty for a bare time
    time: int | None  # since midnight; None for a bare date
    offset: int | None  # east of UTC


def read_plain_iso(texts: list[str]) -> list[int | None] | None:
    """Read the commonest kind of column in one go, or return None if this is another kind."""
    if not all(map(PLAIN_ISO.fullmatch, texts)):
        return None
    try:
        values: list[int | None] = np.array(texts, "datetime64[ns]").tolist()
    except ValueError:  # 30 February, say: the slow way will name the row
        return None
    return values


def split_stamp(text: str) -> Stamp | None:
    """None unless the text is a date, a time, or both."""
    match = STAMP.fullmatch(text) or STAMP.fullmatch(COMPACT.sub(r"\1:\2:\3", text))
    if match is None:
        return Stamp(text, None, None) if is_date(text) else None
    date, sign, hour, minute, second, decimals, half, utc, east, hours, minutes = match.groups("")
    h = int(hour)
    if (date and (sign or h > 24 or not is_date(date))) or (half and not 1 <= h <= 12):
        return None
    if half:
        h = h % 12 + 12 * (half in "pP")
    time = (h * 3600 + int(minute or 0) * 60 + int(second or 0)) * SECOND
    time += int(decimals.ljust(9, "0"))
    offset = int(f"{east}1") * (int(hours or 0) * 60 + int(minutes or 0)) * 60 * SECOND
    return Stamp(date, -time if sign else time, offset if utc or east else None)


def is_date(text: str) -> bool:
    return any(read_date(text, order) is not None for order in ORDERS)


@lru_cache(maxsize=2**16)
def read_date(text: str, order: str) -> int | None:
    if text.isdecimal() and len(text) != 8:
        return None
    words = " ".join(re.split(r"[-/.,\s]+", text.strip(". ")))
    for layout in (*CLEAR[:2], *ORDERS[order], *CLEAR[2:]):
        try:
            return (dt.datetime.strptime(words, layout).date() - EPOCH).days * DAY
        except ValueError:
            continue
    return None


def settle_order(dates: Iterable[str], asked: str | None) -> str:
    """Day first or month first, for all the dates in a file."""
    if asked:
        return asked
    dates = sorted(set(dates) - {""})
    misfits = {order: [d for d in dates if read_date(d, order) is None] for order in ORDERS}
    possible = [order for order in ORDERS if not misfits[order]]
    if not possible:
        raise InputError(
            f"The dates mix day first ({misfits['mdy'][0]}) and month first ({misfits['dmy'][0]}); "
            "write them all one way."
        )
    for date in dates if len(possible) == 2 else ():
        # No country writes the month first with dots.
        if read_date(date, "dmy") != read_date(date, "mdy") and "." not in date:
            raise InputError(
                f"The date {date} could have its day or its month first; "
                "say which with --date-order dmy or --date-order mdy."
            )
    return possible[0]


def stamp_text(nanoseconds: int, offset: int | None) -> str:
    days, time = divmod(nanoseconds + (offset or 0), DAY)
    zone = "" if offset is None else f"{'-' if offset < 0 else '+'}{span_text(abs(offset))[:5]}"
    return f"{np.datetime64(days, 'D')} {span_text(time)}{zone}"
