"""A side file's column of spans, in the unit that its heading or an option gives."""

from dataclasses import replace

import numpy as np

from flowbatch._time.column import Column, pack
from flowbatch._time.timebase import Timebase
from flowbatch._time.units import NUMPY_UNITS
from flowbatch.errors import ArgumentRef, InputError
from flowbatch.io.cells import Texts
from flowbatch.io.settings import option
from flowbatch.io.tables.side_file import SideFile
from flowbatch.io.values.notation import Notation, read_unit, unit_in
from flowbatch.io.values.numerals import is_number

DIGITS = 9
UNIT_OF_LOG = ("Say what those count with the log's ", ArgumentRef("unit"), ".")


def spans_in(file: SideFile, at: int, header: str | None = None) -> Column:
    """Missing where a cell is blank. Numbers count the unit in the header, or else the log's."""
    table, log, header = file.table, file.log.notation, header or file.table.header[at]
    texts, own = Texts(table.columns[at]), file.settings.unit
    unit = read_unit(own) or unit_in(header, table.header)
    has_units = file.finder.forms[at] != "number"
    if not log.is_plain and {*filter(is_number, cells := file.cells(at))} == {"0"}:  # of any unit
        texts, has_units = Texts(["0s" if cell == "0" else cell for cell in cells]), True
    if has_units:
        spans = Notation(
            [Texts(["00:00"])], replace(file.settings, zone=None), table.delimiter
        ).read_spans(texts)
    else:
        spans = file.numbers(at, DIGITS)
        if unit is None and not log.is_plain:
            if (unit := log.unit) is None:
                raise InputError(f"{header!r} names no unit; give it with ", option("unit"), ".")
            assumed = file.log.settings.unit
            file.settings.notify(
                (f"{header!r} is taken to be in {assumed}; if not, pass ", option("unit"), ".")
            )
        if unit is not None:
            spans = in_nanoseconds(
                file, replace(spans, unit=spans.unit * unit, kind="span", floats=False)
            )
    if log.is_plain and spans.kind == "span" and len(file.log.table):
        raise InputError(
            f"{header!r} has a unit, but the log's times are plain numbers. ", UNIT_OF_LOG
        )
    if (wrong := (spans.missing & texts.filled) | (spans.values < 0)).any():
        table.refuse([at], int(np.argmax(wrong)), f"{log.span_advice}, of 0 or more")
    return spans


def in_nanoseconds(file: SideFile, spans: Column) -> Column:
    if not spans.unit % (nanosecond := NUMPY_UNITS["ns"]):
        return spans
    exact = [value * spans.unit / nanosecond for value in spans.values.tolist()]
    if any(value.denominator > 1 for value in exact):
        file.settings.notify("The durations are rounded to nanoseconds.")
    return replace(spans, values=pack([*map(round, exact)]), unit=nanosecond)


def one_of(spans: Column, at: int) -> Column:
    value = int(spans.values[at])
    unit = spans.unit * value if value and spans.kind == "span" else spans.unit
    value = 1 if unit != spans.unit else value
    return replace(spans.take([at]), values=pack([value]), unit=unit, scalar=True)


def span_range(spans: Column) -> str:
    """Words such as "taking 5 ms to 2 s", which show the spans' unit."""
    values, base = spans.values[~spans.missing], Timebase.of(spans, spans.kind or "number")
    ends = (base.words(int(pick(values)) * spans.unit) for pick in (np.min, np.max) if len(values))
    return f"taking {' to '.join(dict.fromkeys(ends)) or 'no time of their own'}"
