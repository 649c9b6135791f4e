"""Prices by date and by the number of an hour or a period, as times.

Numbers count from the day's true start, so a day on which the clocks change has more or fewer. Only
hours that are numbered as on the clock, with one skipped or repeated, go by the wall clock.
"""

import datetime as dt
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from flowbatch._time.clock_text import DAY
from flowbatch._time.column import EPOCH
from flowbatch._time.grid import as_floats
from flowbatch.errors import ArgumentRef, InputError
from flowbatch.io._cells import Texts
from flowbatch.io._notation import Notation, read_unit
from flowbatch.io._settings import option
from flowbatch.io._side_file import ENDS, SideFile
from flowbatch.io._zones import zone_named

HOUR = 3600
HOURS = r"^(hr|he|stunde|hora|heure|uur)$|\bhours?\b|^hourending$"
PERIODS = r"\b(period|periodo|interval|isp|ptu|mtu|slot)\b|period$|^sp$"
USUAL_STEPS = (HOUR, 1800, 900, 300)
AS_ENDS = ArgumentRef("ends", True, flag="--tariff-ends")


class Numbering(NamedTuple):
    dates: int  # the column
    numbers: int  # likewise
    step: int  # in seconds
    first: int  # the number of a day's first period


def numbered_columns(
    file: SideFile, values: str | None, step: Fraction | None
) -> tuple[int, int] | None:
    """Those of the dates and of the numbers, if the file has no other times."""
    table, forms, joined = file.table, file.finder.forms, file.settings.release
    dates = [at for at, form in enumerate(forms) if form == "date"]
    whole = [
        at for at in range(len(forms)) if all(c.isdecimal() and len(c) < 5 for c in file.cells(at))
    ]
    if joined is not None and joined not in table.header:
        parts = [
            table.find(name, option("release")) for name in joined.removeprefix("+").split("+")
        ]
        unit = read_unit(file.settings.unit)
        is_counted = not file.settings.time_format and (step or unit in (None, HOUR))
        is_numbered = len(parts) == 2 and parts[0] in dates and parts[1] in whole and is_counted
        return (parts[0], parts[1]) if is_numbered else None
    if joined is not None:
        dates = [at for at in dates if table.header[at] == joined]
    elif {"time", "stamp", "zoned"} & {*forms}:
        return None
    whole = [
        at
        for at in whole
        if values is None or at != table.find(values, option("column", prefix="tariff"))
    ]
    found = [at for at in whole if at in file.named(f"{HOURS}|{PERIODS}")]
    if len(dates) == 1 and not found and len({*file.cells(dates[0])}) < len(table):
        found = [at for at in whole if file.counts_up(at) and int(file.cells(at)[0]) <= 1]
    if len(dates) == 1 and len(found) > 1:
        raise InputError(
            f"{table.listed(found)} could each number a day's periods. Write times such as 08:15, ",
            ("or if one alone does, join it to the dates with ", option("release"), "."),
        )
    return (dates[0], found[0]) if len(dates) == 1 and found else None


def numbering_of(
    file: SideFile, dates: int, at: int, step: Fraction | None, ends: bool
) -> Numbering:
    name, numbers = file.table.header[at], [*map(int, file.cells(at))]
    count, is_hours = max(numbers) + (min(numbers) == 0), at in file.named(HOURS)
    if step is None and ((is_hours and count <= 25) or file.settings.unit):
        step = Fraction(HOUR)
    step = step or next(
        (Fraction(one) for one in USUAL_STEPS if count * one - DAY in (0, HOUR)), None
    )
    if step is None or step % 1:
        raise InputError(
            f"{name!r} goes up to {max(numbers)}, which does not tell how long each is. Say that ",
            ("in whole seconds or more, as in ", option("step", "30min", prefix="tariff"), "."),
        )
    ends = ends or at in file.named(ENDS)
    if min(numbers) == 0 or ends or max(numbers) * step >= DAY or not is_hours:
        return Numbering(dates, at, int(step), int(ends or min(numbers) > 0))
    if file.settings.unit is None:
        raise InputError(
            (f"It is not clear whether {name!r} counts from 0 or from 1. For 1, pass ", AS_ENDS),
            ("; for 0, ", option("unit", "h"), "."),
        )
    return Numbering(dates, at, int(step), 0)


def day_begins(midnight: dt.datetime, zone: dt.tzinfo) -> dt.datetime:
    return midnight.replace(tzinfo=zone).astimezone(dt.UTC)


def times_of(file: SideFile, numbering: Numbering, zone: str | None) -> list[str]:
    """When each row's period begins."""
    texts, plain = (
        Texts(file.table.columns[numbering.dates]),
        replace(file.settings, zone=None, unit=None),
    )
    dates = Notation([texts], plain, file.table.delimiter).read_times(texts, up=True).column
    if dates.missing.any():
        file.table.refuse([numbering.dates], int(dates.missing.argmax()), "write a date")
    midnights = [EPOCH + dt.timedelta(seconds=second) for second in as_floats(dates).tolist()]
    offsets = [
        (int(cell) - numbering.first) * numbering.step for cell in file.cells(numbering.numbers)
    ]
    lengths = defaultdict[dt.datetime, int](int)
    for midnight, offset in zip(midnights, offsets, strict=True):
        lengths[midnight] = max(lengths[midnight], offset + numbering.step)
    is_hours = numbering.numbers in file.named(HOURS)
    true_starts = {}
    for midnight, length in lengths.items():
        true_length, is_last = DAY, midnight == max(lengths)
        if zone is not None:
            start, end = (day_begins(midnight + dt.timedelta(n), zone_named(zone)) for n in (0, 1))
            true_length = int((end - start).total_seconds())
            if length == true_length or not is_hours:
                true_starts[midnight] = start
        is_short = zone is None and length == DAY - HOUR and not is_last
        if length > max(true_length, DAY * is_hours) or is_short:
            raise InputError(
                f"{midnight.date()} has {length / HOUR:g} hours, as if the clocks changed. Say in ",
                ("which zone they do, as in ", ArgumentRef("zone", "Europe/London"), "."),
            )
    return [
        (true_starts[midnight] + since).isoformat(" ")
        if midnight in true_starts
        else str(midnight + since)
        for midnight, since in zip(
            midnights, (dt.timedelta(seconds=one) for one in offsets), strict=True
        )
    ]
