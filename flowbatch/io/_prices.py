"""A tariff from a file of times and values, such as half-hourly prices."""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowbatch._time.column import Column
from flowbatch._time.grid import affine, count
from flowbatch._time.tariff import Tariff, make_series
from flowbatch._time.timebase import Timebase
from flowbatch._time.units import common_unit
from flowbatch.errors import InputError
from flowbatch.io._log import Log
from flowbatch.io._reading import read_table
from flowbatch.io._settings import Settings


class Prices(NamedTuple):
    """Each field is the option --tariff-NAME."""

    file: str
    worth: Fraction
    column: str | None
    floor: Fraction | None


def read_tariff(prices: Prices, like: Settings, base: Timebase) -> Tariff:
    """Read the file as the log was read. Each value holds until the next, or for the usual step."""
    notify = like.notify
    settings = Settings(
        lambda text: notify(f"{prices.file}: {text}"),
        no_deadline=True, unit=like.unit, zone=like.zone, date_order=like.date_order,
        decimal=like.decimal, overnight=like.overnight,
    )  # fmt: skip
    try:
        log = Log(read_table([prices.file], settings), settings)
        times, values = log.queues[0].release, read_values(log, prices)
    except InputError as error:
        raise InputError(f"{prices.file}: {error}") from None
    tariff = make_series(times, replace(values, unit=values.unit * prices.worth), base)
    assert isinstance(tariff.when, Column)
    times, steps = tariff.when, np.diff(tariff.when.values)
    lengths, counts = np.unique(steps[steps > 0], return_counts=True)
    if len(steps) < 3 or 3 * counts.max(initial=0) < 2 * len(steps):
        return tariff  # a list of changes, in which no gap can be seen
    usual = lengths[np.argmax(counts)]
    after = np.flatnonzero(np.append(steps > usual, True)) + 1
    moments = np.insert(times.values, after, times.values[after - 1] + usual)
    when = replace(times, values=moments, missing=np.zeros(len(moments), np.bool_))
    return Tariff(when, np.insert(tariff.costs, after, -1), tariff.unit)


def read_values(log: Log, prices: Prices) -> Column:
    table = log.table
    if prices.column is not None:
        found = [table.find(prices.column, "--tariff-column")]
    else:
        numeric = (at for at, form in enumerate(log.finder.forms) if form == "number")
        found = [at for at in numeric if at not in log.sources.release.columns]
    if len(found) != 1 or not len(table):
        raise InputError(f"Name the column of values with --tariff-column: {table.listed()}.")
    values = log.finder.numbers(found[0])
    if values.missing.any():
        table.refuse(found, int(np.argmax(values.missing)), "fill the gap with a number")
    if prices.floor is not None:
        unit = common_unit(values.unit, prices.floor)
        given, floor = count(values, unit), int(prices.floor / unit)
        log.settings.notify(f"{np.sum(given < floor):,} value(s) are raised to --tariff-floor.")
        values = replace(values, values=affine(np.maximum(given, floor), 1), unit=unit)
    if (negative := values.values < 0).any():
        at = int(np.argmax(negative))
        time = " ".join(table.cell(column, at) for column in log.sources.release.columns)
        table.refuse(
            found, at, f"a batch at {time} cannot cost less than nothing, so pass --tariff-floor 0"
        )
    return replace(values, kind="number" if log.notation.is_plain else "span")
