"""Columns of cells as columns of times, and results written back in the same manner."""

import datetime as dt
from collections import Counter
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from flowbatch._support.kernel import Ints, Mask
from flowbatch._time.clock_text import DAY
from flowbatch._time.column import Column, Kind
from flowbatch._time.grid import affine, as_floats, min_and_max, snap
from flowbatch._time.units import NUMPY_UNITS, parse_span, span_text, unit_named
from flowbatch.errors import InputError, Message
from flowbatch.io.cells import ONES, Array, Shape, Texts, strings, to_ints, to_mask
from flowbatch.io.headings import words
from flowbatch.io.settings import Settings, option
from flowbatch.io.values import clock
from flowbatch.io.values.numerals import (
    Piece,
    assemble,
    is_number,
    numbers_text,
    one_by_one,
    read_numbers,
    settle_mark,
)
from flowbatch.io.values.zones import offset_named, offsets_at, offsets_of_wall_times, zone_named

Form = Literal["number", "date", "time", "stamp", "zoned"]
TIMED: tuple[Form, ...] = ("time", "stamp", "zoned")
FORM_NAMES: dict[Form, str] = {
    "number": "a number",
    "date": "a date",
    "time": "a time of day",
    "stamp": "a date and time",
    "zoned": "a date and time with an offset",
}
SAMPLE_ROWS = 500
SHORT_UNITS = {"nanos": "ns", "micros": "us", "usecs": "us", "millis": "ms", "msecs": "ms"}


def form_of(text: str) -> Form | None:
    """What a text or a shape looks like, whether or not such a time exists."""
    pattern = text.encode(errors="replace").translate(ONES).decode()
    if is_number(pattern):
        return "number"
    if (match := clock.fields(pattern)) is None:
        return "date" if "1" in pattern and len(pattern) < 40 and clock.is_date(pattern) else None
    if not match["date"]:
        return "time"
    return "zoned" if match["utc"] or match["east"] else "stamp"


def is_temporal(texts: Texts) -> bool:
    kind = texts.cells.type if texts.typed else pa.null()
    return bool(pa.types.is_timestamp(kind) or pa.types.is_duration(kind))


def usual_form(texts: Texts) -> Form | None:
    """The form of most of a column's filled cells, if that is a fair share of them."""
    if is_temporal(texts):
        if pa.types.is_duration(texts.cells.type):
            return "time"
        return "zoned" if texts.cells.type.tz else "stamp"
    forms: Counter[Form | None] = Counter()
    for shape in sorted(texts.shapes, key=lambda shape: -len(shape.rows))[:SAMPLE_ROWS]:
        forms[form_of(shape.pattern)] += len(shape.rows)
    return next(
        (form for form, count in forms.most_common() if form and 4 * count >= forms.total()), None
    )


class Times(NamedTuple):
    column: Column  # missing where a cell is blank or unreadable
    offsets: Ints | None = None  # seconds east of UTC
    is_doubtful: Mask | None = None  # whether a cell is missing since the zone does not settle it


def read_unit(name: str | None) -> Fraction | None:
    """The seconds in one of a file's numbers."""
    unit = unit_named(name or "")
    if name is not None and not 0 < (unit or 0) <= DAY:
        raise InputError(option("unit"), f" is {name!r}; use ns, us, ms, s, min, h or d.")
    return unit


def unit_in(header: str, others: list[str]) -> Fraction | None:
    """A word is the unit only if no other could be.

    "min" is a minimum of a latency, or beside a maximum that has no "min" of its own. A unit longer
    than a second counts only as the last word, since "day" and "hour" have other uses.
    """
    own = [SHORT_UNITS.get(word, word) for word in words(header)]
    figures = ({*words(one)} for one in others if one != header)
    has_figures = any({"max", "mean", "avg"} & one and "min" not in one for one in figures)
    if "(min)" not in header and (has_figures or own[:2] == ["latency", "min"]):
        own = [word for word in own if word != "min"]
    units = {word: unit for word in own if (unit := unit_named(word))}
    if len({*units.values()}) > 1:
        choices = " or ".join(units)
        raise InputError(f"{header!r} could be in {choices}; say which with ", option("unit"), ".")
    sure = (unit for word, unit in units.items() if word == own[-1] or unit <= 1)
    return next(sure, None)


def unclear_dates(shapes: list[Shape]) -> Iterator[str]:
    """The dates that do not begin with their year."""
    for shape in shapes:
        if form_of(shape.pattern) != "time" and not shape.pattern.startswith("1111"):
            yield from clock.dates_in(shape)[0]


def check_one_zone_name(shapes: list[Shape]) -> None:
    found = (clock.fields(shape.pattern) for shape in shapes)
    zones = {match["zone"] for match in found if match and match["zone"] and not match["east"]}
    if len(zones) > 1:
        raise InputError(
            f"The times name several zones ({', '.join(sorted(zones))}), and such a name "
            "can mean several offsets. Say where they were recorded with ",
            option("zone"),
            ", or write offsets.",
        )


class Notation:
    """How one file writes its times. The first column sets the form, and all settle the rest."""

    def __init__(self, columns: list[Texts], settings: Settings, delimiter: str) -> None:
        form = usual_form(columns[0])
        self.form: Form = "stamp" if form == "date" else form or "number"
        self.is_recognised, self.is_empty = form is not None, not len(columns[0])
        self.rounds = settings.resolution is not None
        self.unit, self.zone = read_unit(settings.unit), settings.zone
        if self.zone is not None and (self.is_plain or self.form == "time"):
            raise InputError(
                option("zone"),
                " needs dates, or numbers with ",
                option("unit"),
                " that count from 1970; leave it out.",
            )
        shapes = [shape for texts in columns if not texts.typed for shape in texts.shapes]
        self.mark = settle_mark(shapes, settings.decimal, delimiter)
        times = []
        if self.form != "number":
            times = [shape for shape in shapes if form_of(shape.pattern) not in (None, "number")]
        unclear = [] if settings.date_order else [*unclear_dates(times)]
        self.order = settings.date_order or clock.settle_order(unclear, settings.notify)
        self.has_order, self.notify = bool(settings.date_order or unclear), settings.notify
        if self.zone is None:
            check_one_zone_name(times)

    def suited_to(self, text: str) -> "Notation":
        """A file with no rows shows no form, so an option's own text decides."""
        if not (self.is_empty and self.is_plain) or is_number(text):
            return self
        with_units = copy(self)
        with_units.form = "time"
        return with_units

    @property
    def is_plain(self) -> bool:
        return self.form == "number" and self.unit is None

    @property
    def kind(self) -> Kind:
        if self.is_plain:
            return "number"
        return "span" if self.form in ("number", "time") and self.zone is None else "clock"

    def read_times(self, texts: Texts, *, up: bool) -> Times:
        """Read a column of times. `up` is the way to round a number finer than a nanosecond."""
        if self.zone is None or self.form == "number":
            column, offsets, _ = self.times_as_given(texts, up=up)
            return Times(replace(column, zone=self.zone or column.zone), offsets)
        return self.times_in_zone(texts, self.zone)

    def times_in_zone(self, texts: Texts, name: str) -> Times:
        """Read a column of times, of which those with no offset were recorded in this zone."""
        local, zoned, zone = copy(self), copy(self), zone_named(name)
        local.form, zoned.form = "stamp", "zoned"
        wall = local.times_as_given(texts, up=True).column
        given = zoned.times_as_given(texts, up=True)
        rows = np.flatnonzero(~wall.missing)
        seconds = wall.values[rows] // int(1 / wall.unit)
        offsets, is_known = np.zeros(len(texts), np.int64), ~wall.missing
        offsets[rows], is_known[rows] = offsets_of_wall_times(zone, seconds)
        for shape in () if texts.typed else texts.shapes:
            if (found := clock.fields(shape.pattern)) and found["zone"] and not found["east"]:
                near = int(wall.values[shape.rows].max() * wall.unit)
                east = offset_named(zone, found["zone"], near)
                offsets[shape.rows], is_known[shape.rows] = east or 0, east is not None
        rows, others = (
            np.flatnonzero(is_known & ~wall.missing),
            np.flatnonzero(~given.column.missing),
        )
        instants = wall.values[rows] - affine(offsets[rows], int(1 / wall.unit))
        pieces = [
            (rows, instants, wall.unit),
            (others, given.column.values[others], given.column.unit),
        ]
        offsets[others] = 0 if given.offsets is None else given.offsets[others]
        column = replace(assemble(len(texts), pieces, "clock"), zone=name)
        return Times(column, offsets, ~wall.missing & ~is_known)

    def times_as_given(self, texts: Texts, *, up: bool) -> Times:
        if is_temporal(texts) and usual_form(texts) == self.form:
            return typed_times(texts.cells)
        if self.form == "number":
            return Times(self.finished(len(texts), [*self.numbers(texts)], self.kind, up=up))
        pieces, offsets = [], np.zeros(len(texts), np.int64)
        for shape in texts.shapes:
            form = form_of(shape.pattern)
            if form == self.form or (form == "date" and self.form == "stamp"):
                piece, east = clock.read_stamps(shape, self.order)
                pieces.append(piece)
                offsets[piece[0]] = east
        column = assemble(len(texts), pieces, self.kind)
        if self.form != "zoned":
            return Times(column)
        first = int(offsets[np.argmin(column.missing)]) if len(texts) else 0
        return Times(replace(column, zone=dt.timezone(dt.timedelta(seconds=first))), offsets)

    def numbers(self, texts: Texts) -> Iterator[Piece]:
        for rows, values, unit in read_numbers(texts.shapes, "point" if texts.typed else self.mark):
            if self.is_plain or self.unit is not None:
                yield rows, values, unit * (self.unit or 1)
            else:  # zero is the same span in every unit
                yield rows[values == 0], values[values == 0], unit

    def finished(self, size: int, pieces: list[Piece], kind: Kind, *, up: bool) -> Column:
        column = assemble(size, pieces, kind)
        if column.unit % NUMPY_UNITS["ns"]:
            if self.is_plain:  # the library asks for a resolution, and names the job
                return replace(column, values=as_floats(column), unit=Fraction(1))
            rounded = snap(column, NUMPY_UNITS["ns"], up=up)
            finer = rounded.values != snap(column, NUMPY_UNITS["ns"], up=not up).values
            column = replace(
                rounded,
                values=affine(rounded.values, 1),
                missing=column.missing | (finer & (not self.rounds)),
            )
        return column

    def read_spans(self, texts: Texts) -> Column:
        if self.is_plain:
            return self.read_times(texts, up=False).column
        if is_temporal(texts) and usual_form(texts) == "time":
            return typed_times(texts.cells).column
        pieces = [*self.numbers(texts)]
        for shape in texts.shapes:
            if parse_span(shape.pattern) is not None:
                pieces += one_by_one(shape, parse_span)
        return self.finished(len(texts), pieces, "span", up=False)

    @property
    def span_advice(self) -> Message:
        if self.is_plain:
            return (
                "the times are plain numbers, so give a number, or say what they count with ",
                option("unit"),
            )
        return "give a span with its unit, such as 500ms or 5min"

    def option_text(self, text: str) -> Texts:
        # Whatever the file does, a point on the command line is a decimal point.
        return Texts([text.replace(".", ",") if self.mark == "comma" and is_number(text) else text])

    def span_option(self, text: str, name: Message) -> Column:
        """An option's span, as the library takes it."""
        if "," in text and self.mark == "point":
            raise InputError(name, f" is {text!r}; write it with no comma, as in 1500 or 1.5.")
        span = self.suited_to(text).read_spans(self.option_text(text))
        if span.missing[0] or span.values[0] < 0:
            advice = self.span_advice if span.missing[0] else "it must be zero or more"
            raise InputError(name, f" is {text!r}; ", advice, ".")
        return replace(span, scalar=True)

    def time_option(self, text: str, name: Message) -> Column:
        time = self.suited_to(text).read_times(self.option_text(text), up=True).column
        if time.missing[0]:
            raise InputError(
                name, f" is {text!r}; give {FORM_NAMES[self.form]}, like the releases."
            )
        return replace(time, scalar=True)

    def date_option(self, text: str) -> dt.date | None:
        """The date, if the text is one alone."""
        if self.kind != "clock" or form_of(text) != "date":
            return None
        order = self.order if self.has_order else clock.settle_order([text], self.notify)
        days = clock.read_date(text, order)
        return None if days is None else clock.EPOCH + dt.timedelta(days)

    def check_range(self, column: Column) -> None:
        if (
            not self.is_plain
            and (far := max(map(abs, min_and_max(column.values))) * column.unit) * 10**6 >= 2**63
        ):
            raise InputError(
                f"A time lies {far // DAY // 365:,} years from zero; check it, and any ",
                option("unit"),
                ".",
            )

    def write_times(self, values: NDArray[Any], unit: Fraction, offsets: Ints | None) -> Array:
        if self.form == "number":
            return self.write_spans(values, unit)
        if self.form == "time":
            return strings([span_text(time) for time in affine(values, int(unit * 10**9)).tolist()])
        return clock.stamps_text(values, unit, offsets)

    def write_spans(self, values: NDArray[Any], unit: Fraction) -> Array:
        """Write spans in the file's own unit if it has one, or else in seconds."""
        return numbers_text(
            values, unit / self.unit if self.unit and self.form == "number" else unit
        )


def typed_times(cells: Array) -> Times:
    missing, unit = to_mask(cells.is_null()), NUMPY_UNITS[cells.type.unit]
    values, zone = np.where(missing, 0, to_ints(cells)), getattr(cells.type, "tz", None)
    kind: Kind = "span" if pa.types.is_duration(cells.type) else "clock"
    column = Column("", kind, values, unit, missing, zone=zone)
    if zone in (None, "UTC"):
        return Times(column, zone and np.zeros_like(values))
    seconds = values // unit.denominator
    seconds[missing] = seconds[np.argmin(missing)] if len(seconds) else 0
    return Times(column, offsets_at(zone_named(str(zone)), seconds))
