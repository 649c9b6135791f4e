"""Prices by date and by the number of an hour or a period, as times.

Numbers count from the day's true start, so a day on which the clocks change has more or fewer. Only
hours that are numbered as on the clock, with one skipped or repeated, go by the wall clock.
"""

import datetime as dt
import re
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from flowbatch._time.clock_text import DAY, HOUR
from flowbatch._time.column import EPOCH
from flowbatch._time.grid import as_floats
from flowbatch._time.units import span_text
from flowbatch.errors import ArgumentRef, InputError
from flowbatch.io.cells import Texts
from flowbatch.io.headings import same
from flowbatch.io.roles import ENDS, HOURS, PERIODS
from flowbatch.io.settings import option
from flowbatch.io.tables.side_file import SideFile, are_consecutive
from flowbatch.io.values.notation import Notation, read_unit
from flowbatch.io.values.zones import zone_named

USUAL_STEPS = (HOUR, 1800, 900, 300)
AS_ENDS = ArgumentRef("ends", True, flag="--tariff-ends")
NUMBER = re.compile(r"(?:(?:HE?|S?P|Q) ?)?(\d{1,4})(?:[.,]0+)?", re.IGNORECASE)  # 7, 7.0 or HE07


class Numbering(NamedTuple):
    dates: int | None  # the column, unless the values hold every day
    numbers: int  # the column
    step: int  # in seconds
    first: int  # the number of a day's first period


def whole_number_columns(file: SideFile) -> list[int]:
    columns = range(len(file.table.header))
    return [at for at in columns if all(map(NUMBER.fullmatch, file.cells(at)))]


def whole_numbers(file: SideFile, column: int) -> list[int]:
    return [int(NUMBER.sub(r"\1", cell)) for cell in file.cells(column)]


def with_parts_of_hours_joined(file: SideFile, ends: bool) -> tuple[SideFile, Fraction | None]:
    """An hour, and the number of a quarter or the like within it, become one number from 1.

    Return the length of such a part too.
    """
    whole = whole_number_columns(file)
    hours, parts = ([at for at in file.named(name) if at in whole] for name in (HOURS, PERIODS))
    if len(hours) != 1 or len(parts) != 1 or hours == parts:
        return file, None
    within = whole_numbers(file, parts[0])
    if (count := max(within)) not in (2, 4, 6, 12) or {*within} != {*range(1, count + 1)}:
        return file, None
    first = first_number(file, hours[0], Fraction(HOUR), ends)
    pairs = zip(whole_numbers(file, hours[0]), within, strict=True)
    file = file.with_column(hours[0], [str((hour - first) * count + at) for hour, at in pairs])
    return file._replace(table=file.table.without(parts)), Fraction(HOUR, count)


def joined_columns(file: SideFile, step: Fraction | None) -> tuple[int, int] | None:
    """The columns of dates and of periods' numbers, if the option for times names such a pair."""
    table, settings = file.table, file.settings
    names = (settings.release or "").removeprefix("+").split("+")
    is_count = settings.time_format or (
        step is None and read_unit(settings.unit) not in (None, HOUR)
    )
    if len(names) != 2 or is_count:
        return None
    dates, numbers = (table.find(name, option("release")) for name in names)
    is_numbered = file.finder.forms[dates] == "date" and numbers in whole_number_columns(file)
    return (dates, numbers) if is_numbered else None


def numbered_columns(file: SideFile, step: Fraction | None) -> tuple[int | None, int] | None:
    """Find the columns of any dates and of the periods' numbers, if the file has no other times."""
    table, forms, named = file.table, file.finder.forms, file.settings.release
    if named is not None and not table.has(named):
        return joined_columns(file, step)
    timed = [at for at, form in enumerate(forms) if form not in (None, "number")]
    values = file.by_role.get("value", "")
    whole = [at for at in whole_number_columns(file) if not same(table.header[at], values)]
    if not timed and file.log.notation.kind == "clock":
        found = [at for at in file.named(f"{HOURS}|{PERIODS}") if at in whole]
        found = [at for at in found if named is None or same(table.header[at], named)]
        return (None, found[0]) if len(found) == 1 else None
    timed = timed if named is None else [table.find(named, option("release"))]
    if [forms[at] for at in timed] != ["date"]:
        return None
    if len({*file.cells(timed[0])}) == len(table):  # a row for each date
        found = [at for at in file.named("^hour(ending)?$") if at in whole]
    else:
        found = [at for at in file.named(f"{HOURS}|{PERIODS}") if at in whole]
        counting = (at for at in whole if are_consecutive(file.cells(at)))
        found = found or [at for at in counting if whole_numbers(file, at)[0] <= 1]
    if len(found) > 1:
        raise InputError(
            f"{table.listed(found)} could each number a day's periods. Write times such as 08:15, ",
            ("or if one alone does, join it to the dates with ", option("release"), "."),
        )
    return (timed[0], found[0]) if found else None


def numbering_of(
    file: SideFile, dates: int | None, at: int, step: Fraction | None, ends: bool
) -> Numbering:
    name, numbers = file.table.header[at], whole_numbers(file, at)
    count, is_hours = max(numbers) + (min(numbers) == 0), at in file.named(HOURS)
    if is_hours and max(numbers) >= 100 and not any(number % 100 for number in numbers):
        raise InputError(f"{name!r} has hours such as {max(numbers)}; write them without the 00.")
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
    return Numbering(dates, at, int(step), first_number(file, at, step, ends))


def first_number(file: SideFile, at: int, step: Fraction, ends: bool) -> int:
    """Periods count from 1 unless there is a 0. Some hours of a day could count from either."""
    numbers, ends = whole_numbers(file, at), ends or at in file.named(ENDS)
    is_part_of_hours = step == HOUR and at in file.named(HOURS) and max(numbers) < 24
    if ends or min(numbers) == 0 or not is_part_of_hours:
        return int(ends or min(numbers) > 0)
    if file.settings.unit is None:
        raise InputError(
            f"It is not clear whether {file.table.header[at]!r} counts from 0 or from 1. For 1, ",
            ("pass ", AS_ENDS, "; for 0, ", option("unit", "h"), "."),
        )
    return 0


def day_begins(midnight: dt.datetime, zone: dt.tzinfo) -> dt.datetime:
    return midnight.replace(tzinfo=zone).astimezone(dt.UTC)


def times_of(file: SideFile, numbering: Numbering, zone: str | None) -> list[str]:
    """When each row's period begins."""
    numbers = whole_numbers(file, numbering.numbers)
    offsets = [(number - numbering.first) * numbering.step for number in numbers]
    if numbering.dates is None:
        return [span_text(offset * 10**9) for offset in offsets]
    texts = Texts(file.table.columns[numbering.dates])
    plain = replace(file.settings, zone=None, unit=None)
    dates = Notation([texts], plain, file.table.delimiter).read_times(texts, up=True).column
    if dates.missing.any():
        file.table.refuse([numbering.dates], int(dates.missing.argmax()), "write a date")
    midnights = [EPOCH + dt.timedelta(seconds=second) for second in as_floats(dates).tolist()]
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
    pairs = zip(midnights, offsets, strict=True)
    return [str(true_starts.get(day, day) + dt.timedelta(seconds=at)) for day, at in pairs]
