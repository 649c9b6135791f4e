"""The files that go beside a log: a tariff, a table of durations, and a timetable."""

import os
import re
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowbatch._time.column import Column
from flowbatch._time.grid import affine, count
from flowbatch._time.tariff import Tariff, make_series, usual_step
from flowbatch._time.timebase import Timebase
from flowbatch._time.units import common_unit, unit_named
from flowbatch.errors import InputError, reword
from flowbatch.io._cells import as_texts
from flowbatch.io._log import File, Log, parsed_log
from flowbatch.io._numerals import read_number
from flowbatch.io._parsing import ParsedLog
from flowbatch.io._reading import read_table
from flowbatch.io._settings import Settings, naming_arguments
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
    unit = re.split(r"[\W_]+", table.header[1].strip(" )]"))[-1]
    marks = [parsed.settings.decimal] if parsed.settings.decimal else ["point", "comma"]
    durations = {}
    for at in range(len(table)):
        size, span = table.cell(0, at), table.cell(1, at)
        if not size.isdecimal():
            table.refuse([0], at, "the first column of --duration holds sizes, as whole numbers")
        if int(size) in durations:
            table.refuse([0], at, "give each size once")
        if readings := [one for mark in marks if (one := read_number(span, mark)) is not None]:
            if "," in span and len(set(readings)) > 1:
                table.refuse([1], at, "say what its comma means with --decimal point or comma")
            span = f"{Decimal(readings[0]):f}{unit if unit_named(unit) else ''}"
        durations[int(size)] = parsed.notation.span_option(span, "--duration")
    return durations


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
