"""The files that go beside a log: a tariff, durations, families and a timetable."""

import os
import re
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowbatch._model.families import Family
from flowbatch._time.column import Column
from flowbatch._time.grid import affine, count
from flowbatch._time.tariff import Tariff, make_series, usual_step
from flowbatch._time.timebase import Timebase
from flowbatch._time.units import common_unit, unit_named
from flowbatch.errors import InputError, reword
from flowbatch.io._cells import as_texts
from flowbatch.io._log import File, Log, parsed_log
from flowbatch.io._names import plain
from flowbatch.io._numerals import read_number
from flowbatch.io._parsing import ParsedLog
from flowbatch.io._reading import read_table
from flowbatch.io._settings import Settings, naming_arguments
from flowbatch.io._table import Table
from flowbatch.typing import Number, Span


@naming_arguments()
def read_tariff(
    path: File,
    log: Log,
    *,
    worth: Span,
    column: str | None = None,
    floor: Number | str | None = None,
) -> Tariff:
    """Read times and values, written as the log's are, for `batch_cost`.

    One unit of the values is `worth` so much waiting, and those below `floor` are raised to it.
    Each holds until the next or, if they are evenly spaced, for one step.
    """
    name, like = os.fspath(path), parsed_log(log).settings
    least = None if floor is None else read_number(str(floor), "point")
    if floor is not None and least is None:
        raise InputError(f"--tariff-floor is {floor!r}; give a number.")
    settings = Settings(
        lambda text: like.notify(f"{name}: {text}"),
        no_deadline=True, unit=like.unit, zone=like.zone, date_order=like.date_order,
        decimal=like.decimal, overnight=like.overnight,
    )  # fmt: skip
    try:
        prices = ParsedLog(read_table([name], settings), settings)
        values = read_values(prices, column, None if least is None else Fraction(least))
    except InputError as error:
        reword(error, (f"{name}: ", error.parts))
        raise
    times = prices.queues[0].release
    release = next((queue.release for queue in log.queues if len(queue.rows)), times)
    base = Timebase.of(release, release.kind or "number")
    unit = values.unit * base.read_span(worth, "--tariff-worth")
    return ending_after_one_step(make_series(times, replace(values, unit=unit), base))


def ending_after_one_step(tariff: Tariff) -> Tariff:
    """In an evenly spaced series, a missing row and the end of the file have no cost."""
    times = tariff.when
    assert isinstance(times, Column)
    if (step := usual_step(times)) is None:
        return tariff
    after = np.flatnonzero(np.append(np.diff(times.values) > step, True)) + 1
    moments = np.insert(times.values, after, times.values[after - 1] + step)
    when = replace(times, values=moments, missing=np.zeros(len(moments), np.bool_))
    return Tariff(when, np.insert(tariff.costs, after, -1), tariff.unit)


def read_values(log: ParsedLog, column: str | None, floor: Fraction | None) -> Column:
    table = log.table
    if column is not None:
        found = [table.find(column, "--tariff-column")]
    else:
        numeric = (at for at, form in enumerate(log.finder.forms) if form == "number")
        found = [at for at in numeric if at not in log.sources.release.columns]
    if len(found) != 1 or not len(table):
        raise InputError(f"Name the column of values with --tariff-column: {table.listed()}.")
    values = log.finder.numbers(found[0])
    if values.missing.any():
        table.refuse(found, int(np.argmax(values.missing)), "fill the gap with a number")
    if floor is not None:
        unit = common_unit(values.unit, floor)
        given, least = count(values, unit), int(floor / unit)
        log.settings.notify(f"{np.sum(given < least):,} value(s) are raised to --tariff-floor.")
        values = replace(values, values=affine(np.maximum(given, least), 1), unit=unit)
    if (negative := values.values < 0).any():
        at = int(np.argmax(negative))
        time = " ".join(table.cell(part, at) for part in log.sources.release.columns)
        table.refuse(
            found, at, f"a batch at {time} cannot cost less than nothing, so pass --tariff-floor 0"
        )
    return replace(values, kind="number" if log.notation.is_plain else "span")


@naming_arguments()
def read_durations(path: File, log: Log) -> dict[int, Column]:
    """Read a column of batch sizes and a column of spans, for `duration`.

    The spans' unit may end their header, as in latency_ms.
    """
    name, parsed = os.fspath(path), parsed_log(log)
    table = read_table([name], Settings(parsed.settings.notify))
    if len(table.columns) != 2:
        raise InputError(
            f"{name} has the columns {table.listed()}; give two, a size and its duration."
        )
    durations = {}
    for at in range(len(table)):
        size = table.cell(0, at)
        if not size.isdecimal():
            table.refuse([0], at, "the first column of --duration holds sizes, as whole numbers")
        if int(size) in durations:
            table.refuse([0], at, "give each size once")
        durations[int(size)] = span_in(table, 1, at, parsed)
    return durations


def number_in(table: Table, column: int, at: int, settings: Settings) -> Decimal | None:
    text = table.cell(column, at)
    marks = [settings.decimal] if settings.decimal else ["point", "comma"]
    readings = [one for mark in marks if (one := read_number(text, mark)) is not None]
    if "," in text and len(set(readings)) > 1:
        table.refuse([column], at, "say what its comma means with --decimal point or comma")
    return Decimal(readings[0]) if readings else None


def span_in(table: Table, column: int, at: int, log: ParsedLog) -> Column:
    unit, text = re.split(r"[\W_]+", table.header[column].strip(" )]"))[-1], table.cell(column, at)
    if (number := number_in(table, column, at, log.settings)) is not None:
        text = f"{number:f}{unit if unit_named(unit) else ''}"
    return log.notation.span_option(text, "--duration")


@naming_arguments()
def read_families(path: File, log: Log) -> dict[str, Family]:
    """Read a column of labels, and one of durations or capacities or both, for `families`.

    An empty cell leaves the family with the problem's own duration or capacity.
    """
    name, parsed = os.fspath(path), parsed_log(log)
    try:
        table = read_table([name], Settings(parsed.settings.notify))
        labels, durations, capacities = family_columns(table, parsed.settings)
        families: dict[str, Family] = {}
        for at in range(len(table)):
            if (label := table.cell(labels, at)) in families or not label:
                table.refuse([labels], at, "name each family once")
            duration = capacity = None
            if durations is not None and table.cell(durations, at):
                duration = span_in(table, durations, at, parsed)
            if capacities is not None and table.cell(capacities, at):
                capacity = number_in(table, capacities, at, parsed.settings)
                if capacity is None:
                    table.refuse([capacities], at, "write a number, or leave it empty")
            families[label] = Family(duration, capacity)
    except InputError as error:
        reword(error, (f"{name}: ", error.parts))
        raise
    return families


def family_columns(table: Table, settings: Settings) -> tuple[int, int | None, int | None]:
    header = [*map(plain, table.header)]
    labels = next((at for at, name in enumerate(header) if name == plain(settings.family or "")), 0)
    durations, capacities = (
        [at for at, name in enumerate(header) if at != labels and role in name]
        for role in ("duration", "capacity")
    )
    if not (durations or capacities) or len(durations) > 1 or len(capacities) > 1:
        raise InputError(
            f"It has the columns {table.listed()}. Give the labels, and one column named duration, "
            "or one named capacity, or both."
        )
    if unused := sorted({*range(len(header))} - {labels, *durations, *capacities}):
        settings.notify(f"--families does not use {table.listed(unused)}.")
    return labels, next(iter(durations), None), next(iter(capacities), None)


class StoredTimetable(NamedTuple):
    """Text for `Log.offset` and `Log.span`."""

    times: list[str]
    period: str | None = None


@naming_arguments()
def read_timetable(path: File, log: Log, queue: str | None = None) -> StoredTimetable:
    """Read a column of times. If the file has one timetable for each queue, name the `queue`."""
    name = os.fspath(path)
    table = read_table([name], Settings(parsed_log(log).settings.notify, release="time"))
    cells = dict(zip(table.header, (as_texts(c).to_pylist() for c in table.columns), strict=True))
    times = cells[table.header[0 if len(cells) == 1 else table.find("time", "--timetable")]]
    if "queue" in cells:
        if queue not in cells["queue"]:
            raise InputError(
                f"{name} has a timetable for each queue, but none for {queue!r}; pass the --by "
                "that made it."
            )
        times = [time for time, own in zip(times, cells["queue"], strict=True) if own == queue]
    period = next(iter(cells.get("period", ())), None)
    return StoredTimetable([time.strip().replace(",", ".") for time in times], period)
