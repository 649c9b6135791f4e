"""Columns of text as columns of times, and results written back in the same manner."""

import datetime as dt
from argparse import Namespace
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import chain, compress, filterfalse
from operator import not_
from typing import Any, Literal

import numpy as np
import pandas as pd

from flowbatch._kernel import Ints
from flowbatch._time.units import UNIT_NAMES, parse_span, span_text
from flowbatch.cli import clock
from flowbatch.cli.numerals import exact, is_number, read_number, settle_mark
from flowbatch.errors import InputError

Form = Literal["number", "date", "time", "stamp", "zoned"]
FORM_NAMES = {
    "number": "a number",
    "date": "a date",
    "time": "a time of day",
    "stamp": "a date and time",
    "zoned": "a date and time with an offset",
}


def form_of(text: str) -> Form | None:
    if is_number(text):
        return "number"
    stamp = clock.split_stamp(text)
    return None if stamp is None else stamp_form(stamp)


def stamp_form(stamp: clock.Stamp) -> Form | None:
    if not stamp.date:
        return "time" if stamp.offset is None else None
    return "date" if stamp.time is None else "stamp" if stamp.offset is None else "zoned"


def usual_form(texts: list[str]) -> Form | None:
    """The form of most of a column's first filled cells."""
    sample = [text for text in texts if text][:50]
    forms = Counter(map(form_of, sample))
    known = [form for form, count in forms.most_common() if form and 4 * count >= len(sample)]
    return known[0] if known else None


@dataclass
class Times:
    """Numbers as they were written, or else nanoseconds. None is a blank or an unreadable cell."""

    values: list[Any]
    offsets: list[int | None]


class Notation:
    """How one file writes its times. The release column sets the form, and all settle the rest."""

    def __init__(self, columns: list[list[str]], options: Namespace, delimiter: str) -> None:
        self.form: Form = usual_form(columns[0]) or "number"
        if self.form == "date":
            self.form = "stamp"
        self.rounds = options.resolution is not None
        self.unit: Fraction | None = None  # seconds in one of the file's numbers
        if options.unit is not None:
            self.unit = UNIT_NAMES.get(options.unit.lower())
            if self.unit is None:
                raise InputError(f"--unit is {options.unit!r}; use ns, us, ms, s, min, h or d.")
        if not any(columns[0]) and self.unit is None and parse_span(options.duration or ""):
            self.form = "time"  # with no jobs, any form that suits the duration will do

        numeric = [self.form == "number" or usual_form(column) == "number" for column in columns]
        self.mark = settle_mark(chain(*compress(columns, numeric)), options.decimal, delimiter)
        others = filterfalse(
            clock.PLAIN_ISO.fullmatch, chain(*compress(columns, map(not_, numeric)))
        )
        self.stamps = {text: clock.split_stamp(text) for text in set(others)}
        dates = (stamp.date for stamp in self.stamps.values() if stamp)
        self.order = clock.settle_order(dates, options.date_order)

    @property
    def is_plain(self) -> bool:
        return self.form == "number" and self.unit is None

    def read_times(self, texts: list[str], *, up: bool) -> Times:
        if self.form == "stamp" and (values := clock.read_plain_iso(texts)) is not None:
            return Times(values, offsets=[None] * len(texts))
        times = Times([None] * len(texts), offsets=[None] * len(texts))
        for at, text in enumerate(texts):
            if not text:
                continue
            if self.form == "number":
                times.values[at] = self.read_number(text, up=up)
            elif stamp := self.stamps.get(text) or clock.split_stamp(text):
                times.values[at], times.offsets[at] = self.read_stamp(stamp), stamp.offset
        return times

    def read_stamp(self, stamp: clock.Stamp) -> int | None:
        form = stamp_form(stamp)
        day = clock.read_date(stamp.date, self.order) if stamp.date else 0
        if day is None or self.form != ("stamp" if form == "date" else form):
            return None
        return day + (stamp.time or 0) - (stamp.offset or 0)

    def read_number(self, text: str, *, up: bool) -> int | Decimal | None:
        number = read_number(text, self.mark)
        if number is None or self.unit is None:
            return number
        top, bottom = number.as_integer_ratio()
        top, bottom = top * self.unit.numerator * 10**9, bottom * self.unit.denominator
        if top % bottom and not self.rounds:
            raise InputError(f"{text} is finer than a nanosecond; round it with --resolution.")
        return -(-top // bottom) if up else top // bottom

    def read_span(self, text: str) -> int | Decimal | None:
        """In the same terms as `Times.values`."""
        if is_number(text):
            if self.is_plain or self.unit is not None:
                return self.read_number(text, up=False)
            return 0 if read_number(text, self.mark) == 0 else None
        if self.is_plain:
            return None
        if (seconds := parse_span(text)) is not None:
            return int(seconds * 10**9) if (seconds * 10**9).denominator == 1 else None
        stamp = clock.split_stamp(text)  # h:mm:ss; a bare 5:00 could be hours or minutes
        return (
            stamp.time if stamp and stamp_form(stamp) == "time" and text.count(":") == 2 else None
        )

    @property
    def span_advice(self) -> str:
        if self.is_plain:
            return (
                "the times are plain numbers, so give a number, or say what they count with --unit"
            )
        return "give a span with its unit, such as 500ms or 5min"

    def span_option(self, text: str | None, option: str) -> Any:
        """An option's span, as the library takes it."""
        if text is None:
            return None
        if "," in text and self.mark == "point":
            raise InputError(f"{option} is {text!r}; write it with no comma, as in 1500 or 1.5.")
        # Whatever the file does, a point on the command line is a decimal point.
        span = self.read_span(
            text.replace(".", ",") if self.mark == "comma" and is_number(text) else text
        )
        if span is None or span < 0:
            advice = self.span_advice if span is None else "it must be zero or more"
            raise InputError(f"{option} is {text!r}; {advice}.")
        return span if self.is_plain else f"{span}ns"

    def time_option(self, text: str | None, option: str) -> Any:
        if text is None:
            return None
        values = self.read_times([text], up=True).values
        if values[0] is None:
            raise InputError(
                f"{option} is {text!r}; give {FORM_NAMES[self.form]}, like the releases."
            )
        return self.column(values)[0]

    def column(self, values: list[Any], offset: int | None = None, *, spans: bool = False) -> Any:
        """Values as the library takes them."""
        if self.is_plain:
            # A float holds fifteen digits exactly, and is far quicker to read than a Decimal.
            short = all(len(str(v)) <= 15 for v in values if isinstance(v, Decimal))
            return [float(v) if short and isinstance(v, Decimal) else v for v in values]
        given = [value for value in values if value is not None]
        unit, step = "ns", 1
        if max(map(abs, given), default=0) >= 2**63:  # beyond the year 2262
            unit, step = "us", 1000
            if any(value % step or abs(value) >= 2**63 * step for value in given):
                far = max(given, key=abs) // clock.DAY // 365
                raise InputError(f"A time lies {far:,} years from zero; check it, and any --unit.")
        kind = "m" if spans or self.form in ("number", "time") else "M"
        counts = np.array(
            [-(2**63) if value is None else value // step for value in values], np.int64
        )
        array = counts.view(f"{kind}8[{unit}]")
        if spans or self.form != "zoned":
            return array
        zone = dt.timezone(dt.timedelta(seconds=(offset or 0) // clock.SECOND))
        return pd.DatetimeIndex(array, tz="UTC").tz_convert(zone)

    def write_times(self, times: list[Fraction], offsets: list[int | None]) -> list[Any]:
        if self.form == "number":
            return [self.write_span(time) for time in times]
        if self.form == "time":
            return [span_text(int(time * 10**9)) for time in times]
        pairs = zip(times, offsets, strict=True)
        return [Moment(clock.stamp_text(int(time * 10**9), offset)) for time, offset in pairs]

    def write_span(self, span: Fraction) -> int | Decimal:
        """In the file's own unit if it has one, or else in seconds."""
        return exact(span / self.unit if self.unit and self.form == "number" else span)


class Moment(str):
    """ISO text that a spreadsheet may hold as a date and time."""


def pick(values: list[Any], rows: Ints) -> list[Any]:
    return [values[row] for row in rows.tolist()]
