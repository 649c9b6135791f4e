"""Tables of durations: by the size of a batch, as benchmarks write them, and by family."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from flowbatch._model.families import Family
from flowbatch._time.column import Column, pack
from flowbatch._time.grid import divide
from flowbatch._time.timebase import Timebase
from flowbatch._time.units import NUMPY_UNITS
from flowbatch.errors import ArgumentRef, InputError
from flowbatch.io._cells import Texts
from flowbatch.io._log import File, Log
from flowbatch.io._names import same
from flowbatch.io._notation import Notation, read_unit, unit_in
from flowbatch.io._numerals import is_number
from flowbatch.io._settings import option
from flowbatch.io._side_file import SideFile, SideOptions, side_file
from flowbatch.typing import Number

DIGITS = 9
SIZES = r"^(max)?(batch|size|batchsize|bs|b|n|jobs)$"
DURATIONS = r"latenc|duration|time|^(ns|us|ms|s|sec|seconds|min|minutes|hours)$"
RATES = r"throughput|persec|[qrft]ps$|(infer|inference|request|sample|item|token)s?s(ec(ond)?)?$"
PER_JOB = r"(per|ms|us)(item|sample|image|request|token|job|example|query)"
UNIT_OF_LOG = ("Say what those count with the log's ", ArgumentRef("unit"), ".")
FAMILY_COLUMNS = {"duration": DURATIONS, "capacity": "capacity", "energy": "^energy(kwh|mwh)?$"}
REPEATS = r"^(run|trial|rep|repeat|repetition|iter|iteration|seed)$"


def read_durations(
    path: File,
    log: Log,
    *,
    column: str | None = None,
    size: str | None = None,
    **options: Unpack[SideOptions],
) -> dict[int, Column]:
    """Read a column of batch sizes and a column of spans, for `duration`.

    The spans' unit may end their header, as in latency_ms. Repeats of a size give their mean.
    """
    with side_file(path, log, "duration", options, columns=[column, size]) as file:
        table = file.table
        at_size, at = size_and_span_columns(file, size, column)
        sizes, spans = file.numbers(at_size, 18), spans_in(file, at)
        _, rest = divide(sizes.values, sizes.unit.denominator)
        if (wrong := sizes.missing | (rest != 0)).any():
            way_out = (
                "write a whole number, or name the column of sizes with ",
                option("size", prefix="duration"),
            )
            table.refuse([at_size], int(np.argmax(wrong)), way_out)
        if spans.missing.any():
            table.refuse([at], int(np.argmax(spans.missing)), "give it a duration")
        least, most = (int(pick(sizes.values) * sizes.unit) for pick in (np.min, np.max))
        what = f"{len(table):,} rows for sizes {least:,} to {most:,}, {span_range(spans)}"
        file.say_what_was_read(what, [at_size, at])
        return {
            int(value * sizes.unit): mean_span(file, spans, rows, [at_size, at])
            for value in np.unique(sizes.values).tolist()
            for rows in [np.flatnonzero(sizes.values == value).tolist()]
        }


def span_range(spans: Column) -> str:
    """As in "taking 5 ms to 2 s", which shows their unit."""
    values, base = spans.values[~spans.missing], Timebase.of(spans, spans.kind or "number")
    ends = (base.words(int(pick(values)) * spans.unit) for pick in (np.min, np.max) if len(values))
    return f"taking {' to '.join(dict.fromkeys(ends)) or 'no time of their own'}"


def size_and_span_columns(file: SideFile, size: str | None, span: str | None) -> tuple[int, int]:
    table, rates = file.table, file.named(RATES)
    spans = [at for at in file.named(DURATIONS) if at not in rates]
    if span is not None:
        spans = [table.find(span, option("column", prefix="duration"))]
    sizes = (
        file.named(SIZES) if size is None else [table.find(size, option("size", prefix="duration"))]
    )
    if len(table.header) == 2:
        sizes = sizes or [1 if spans == [0] else 0]
        spans = [1 - sizes[0]]
    if len(sizes) != 1:
        raise InputError(
            "Name the column of batch sizes with ",
            option("size", prefix="duration"),
            f": {table.listed()}.",
        )
    if len(spans) != 1:
        raise InputError(
            "Name the column of durations with ",
            option("column", prefix="duration"),
            f": {table.listed()}.",
        )
    if span is None and spans[0] in rates:
        raise InputError(
            f"{table.header[spans[0]]!r} looks like a throughput, not the time that a "
            "batch takes. Give that time, which is the size over the throughput; or if "
            "this is it, say so with ",
            option("column", prefix="duration"),
            ".",
        )
    if span is None and spans[0] in file.named(PER_JOB):
        raise InputError(
            f"{table.header[spans[0]]!r} looks like the time for one job, not for its "
            "batch. Give the whole batch's time; or if this is it, say so with ",
            option("column", prefix="duration"),
            ".",
        )
    return sizes[0], spans[0]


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


def mean_span(file: SideFile, spans: Column, rows: list[int], used: list[int]) -> Column:
    """Rounded up, to the column's own precision."""
    values = spans.values[rows].tolist()
    if other := next((row for row in rows if spans.values[row] != values[0]), None):
        if advice := file.advice_on_twins(rows[0], other, used + file.named(REPEATS)):
            way_out = (f"row {file.table.row(rows[0])} has the same size, so ", advice)
            file.table.refuse(used[:1], other, way_out)
        file.settings.notify("Where a size has several rows, their mean is used.")
    return one_of(replace(spans.take(rows[:1]), values=pack([-(-sum(values) // len(values))])), 0)


def one_of(spans: Column, at: int) -> Column:
    value = int(spans.values[at])
    unit = spans.unit * value if value and spans.kind == "span" else spans.unit
    value = 1 if unit != spans.unit else value
    return replace(spans.take([at]), values=pack([value]), unit=unit, scalar=True)


def read_families(
    path: File,
    log: Log,
    *,
    label: str | None = None,
    duration: str | None = None,
    capacity: str | None = None,
    energy: str | None = None,
    **options: Unpack[SideOptions],
) -> dict[str, Family]:
    """Read a column of labels, and any of durations, capacities or energies, for `families`.

    The arguments name those columns, if their names do not say. An empty cell leaves the family
    with the usual one.
    """
    named = {"label": label, "duration": duration, "capacity": capacity, "energy": energy}
    with side_file(path, log, "families", options, columns=named.values()) as file:
        table, at = file.table, family_columns(file, named)
        spans = spans_in(file, at["duration"]) if "duration" in at else None
        rooms, energies = numbers_in(file, at.get("capacity")), numbers_in(file, at.get("energy"))
        families: dict[str, Family] = {}
        for row in range(len(table)):
            if (own := table.cell(at["label"], row)) in families or not own:
                table.refuse([at["label"]], row, "name each family once")
            span = None if spans is None or spans.missing[row] else one_of(spans, row)
            families[own] = Family(span, rooms[row], energies[row])
        what = f"{len(families):,} families" + ("" if spans is None else f", {span_range(spans)}")
        file.say_what_was_read(what, at.values())
        return families


def numbers_in(file: SideFile, column: int | None) -> list[Number | None]:
    """For each row; None where it is empty, or there is no such column."""
    if column is None:
        return [None] * len(file.table)
    numbers, found = file.numbers(column, 18), list[Number | None]()
    for row, text in enumerate(file.cells(column)):
        if text and numbers.missing[row]:
            file.table.refuse([column], row, "write a number, or leave it empty")
        amount = int(numbers.values[row]) * numbers.unit
        found.append(None if not text else int(amount) if amount.denominator == 1 else amount)
    return found


def family_columns(file: SideFile, named: dict[str, str | None]) -> dict[str, int]:
    """By role, for those that it has."""
    table, family = file.table, file.log.settings.family or ""
    options = {role: option(role, prefix="families") for role in named}
    found = {role: table.find(name, options[role]) for role, name in named.items() if name}
    found.setdefault(
        "label", next((at for at, own in enumerate(table.header) if same(own, family)), 0)
    )
    for role, pattern in FAMILY_COLUMNS.items():
        choices = (
            [] if role in found else [at for at in file.named(pattern) if at not in found.values()]
        )
        if len(choices) > 1:
            raise InputError(
                f"{table.listed(choices)} could each be the {role}; choose with ",
                options[role],
                ".",
            )
        if choices:
            found[role] = choices[0]
    if len(found) == 1:
        raise InputError(
            f"It has the columns {table.listed()}. Give the labels, and one column named ",
            ("duration, capacity or energy; or name one, as with ", options["duration"], "."),
        )
    if unused := file.unused(found.values()):
        file.settings.notify(f"{table.listed(unused)} is not used.")
    return found
