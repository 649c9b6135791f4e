"""Prices, in the forms in which markets publish them."""

import re
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, Unpack

import numpy as np

from flowbatch._support.kernel import Ints, Mask
from flowbatch._time.clock_text import DAY
from flowbatch._time.column import Column
from flowbatch._time.grid import affine, as_floats, count
from flowbatch._time.periods import read_period
from flowbatch._time.tariff import (
    NO_COST,
    PRICE,
    UNKNOWN,
    Tariff,
    make_series,
    make_tariff,
    usual_step,
)
from flowbatch._time.timebase import Timebase
from flowbatch._time.units import common_unit, parse_span, span_in_words, span_text
from flowbatch.errors import ArgumentRef, InputError, Message
from flowbatch.io.headings import zone_in
from flowbatch.io.log import File, Log
from flowbatch.io.roles import BEGINS, PRICE_TIMES
from flowbatch.io.settings import option
from flowbatch.io.tables.jobs import ParsedLog
from flowbatch.io.tables.numbered import (
    AS_ENDS,
    Numbering,
    numbered_columns,
    numbering_of,
    times_of,
    with_parts_of_hours_joined,
)
from flowbatch.io.tables.side_columns import find_columns
from flowbatch.io.tables.side_file import SideFile, SideOptions, are_consecutive, side_file
from flowbatch.io.values.numerals import read_number
from flowbatch.typing import Number, Span

DIGITS = 7


class PriceRows(NamedTuple):
    """A tariff's rows, in time order. Times are in the unit of `begins`."""

    rows: Ints
    begins: Column
    ends: Ints | None
    values: Column  # with the tariff's name
    column: int  # of the values, in the file

    @property
    def is_too_low(self) -> Mask:
        """A price may be negative, but a cost in waiting may not."""
        return (self.values.values < 0) & (self.values.name != PRICE)


def read_tariff(
    path: File,
    log: Log,
    *,
    worth: Span | None = None,
    column: str | None = None,
    floor: Number | str | None = None,
    fill: bool = False,
    ends: bool = False,
    step: str | None = None,
    **options: Unpack[SideOptions],
) -> Tariff:
    """Read times and values: for the `price` of `Costs` or, with `worth`, for `batch_cost`.

    One unit of the values is `worth` so much waiting. Those below `floor` are raised to it.
    Each holds until its end, or else the next or, if they are evenly spaced, for one step. With
    `fill` it holds over any gap too. Times of day with no dates hold every day. With `ends`, each
    time ends its interval. `step` is the length of a day's numbered periods, as in "30min".
    """
    with side_file(path, log, "tariff", options, value=column) as file:
        file, numbering = with_numbers_read(file.with_intervals_split(), step, ends)
        file, end = with_times_found(file, is_numbered=numbering is not None, are_ends=ends)
        parsed = ParsedLog(file.table, file.settings, doubtful_times_are_left_out=True)
        release = next((q.release for q in log.queues if len(q.rows)), parsed.queues[0].release)
        base = Timebase.of(release, release.kind or "number")
        prices = prices_in(file, parsed, end, floor)
        times = parsed.sources.release.columns
        file.say_what_was_read(
            prices_in_words(file, prices, end in times, numbering),
            [*times, end, prices.column, numbering and numbering.numbers],
        )
        if end is None and numbering is None:
            say_if_like_ends(file, prices.begins, parsed.offsets, times[-1])
        if worth is not None:
            prices = prices._replace(values=as_waiting(prices.values, worth, base))
        if base.kind == "clock" and prices.begins.kind == "span":
            return every_day(file, prices, base)
        check_zones(prices.begins, base)
        tariff = series(file, prices, base, fill=fill)
    fill_in = ArgumentRef("fill", True, flag="--tariff-fill")
    way_out: Message = f"Give it one in {file.name}, or close that time with hours."
    if prices.is_too_low.any():
        to_zero = option("floor", 0, prefix="tariff")
        way_out = (way_out, " A value below 0 counts as none, unless you pass ", to_zero, ".")
    elif not fill:
        way_out = (way_out, " If a value holds until the next, pass ", fill_in, ".")
    return replace(tariff, way_out=way_out)


def as_waiting(values: Column, worth: Span, base: Timebase) -> Column:
    unit = values.unit * base.read_span(worth, "worth")
    return replace(
        values, name="batch_cost", unit=unit, kind="number" if base.kind == "number" else "span"
    )


def with_numbers_read(
    file: SideFile, step: str | None, ends: bool
) -> tuple[SideFile, Numbering | None]:
    """If the periods of each day are numbered, turn the dates into the times when they begin."""
    length = None if step is None else parse_span(step)
    if step is not None and not length:
        raise InputError(
            option("step", prefix="tariff"), f" is {step!r}; give a span such as 30min."
        )
    if length is None and "date" in file.finder.forms:
        file, length = with_parts_of_hours_joined(file, ends)
    if (columns := numbered_columns(file, length)) is None:
        if step is not None:
            raise InputError(option("step", prefix="tariff"), " needs dates with numbered periods.")
        return file, None
    numbering = numbering_of(file, *columns, length, ends)
    times = times_of(file, numbering, file.settings.zone or file.log.settings.zone)
    file = file.with_column(numbering.numbers, [""] * len(times))  # so as not to pass for values
    file = file.with_column(
        at := numbering.numbers if numbering.dates is None else numbering.dates, times
    )
    settings = replace(file.settings, release=file.table.header[at], unit=None)
    return file._replace(settings=settings), numbering


def prices_in_words(
    file: SideFile, prices: PriceRows, are_ends: bool, numbering: Numbering | None
) -> str:
    begins, values = prices.begins, as_floats(prices.values)[~prices.values.missing]
    words = Timebase.of(begins, begins.kind or "number").time_words
    last = begins.values[-1] if prices.ends is None else prices.ends[-1]
    how = f"each time {'ends' if are_ends else 'begins'} its interval"
    if numbering is not None:
        how = (
            f"periods of {span_in_words(Fraction(numbering.step))}, numbered from {numbering.first}"
        )
    amounts = f"{values.min():g} to {values.max():g}" if len(values) else "nothing"
    return (
        f"{len(values):,} values of {file.table.header[prices.column]!r} ({amounts}), "
        f"from {words(begins.values[0])} to {words(last)}; {how}"
    )


def with_times_found(
    file: SideFile, *, is_numbered: bool, are_ends: bool
) -> tuple[SideFile, int | None]:
    """Settle the column of times and its unit and zone. Return the column of ends too."""
    table, settings, forms, like = file.table, file.settings, file.finder.forms, file.log.settings
    timed = PRICE_TIMES.columns(table.header, forms, range(len(forms)))
    ends = file.columns("end", timed)
    begins = [] if settings.release else file.columns("time", {*timed} - {*ends}) or ends
    if len(begins) == 1:
        dates = [at for at, form in enumerate(forms) if form == "date"]
        lacks_date = forms[begins[0]] == "time" and len(dates) == 1
        source = [*dates, *begins] if lacks_date else begins
        settings = replace(settings, release="+".join(table.header[at] for at in source))
    at = file._replace(settings=settings).finder.sources().release.columns[-1]
    log_is_local = file.log.notation.form == "stamp" and like.zone is None
    own_zone = zone_in(table.header[at])
    is_as_log = log_is_local and own_zone == zone_in(file.log.sources.release.name(file.log.table))
    zone = settings.zone or (own_zone if own_zone and not is_as_log else like.zone)
    if forms[at] == "number" and settings.time_format is None:
        unit = settings.unit or (like.unit if file.log.notation.form == "number" else None)
        if unit is None and not file.log.notation.is_plain:
            raise InputError(
                f"{table.header[at]!r} holds numbers; say what they count with ",
                option("unit"),
                ".",
            )
        is_epoch = file.log.notation.kind == "clock" and "date" not in forms
        settings, zone = replace(settings, unit=unit), "UTC" if is_epoch else zone
    elif forms[at] == "time" and "date" not in forms:
        settings, zone = replace(settings, overnight=like.overnight), None
    are_ends = are_ends or at in ends or (not ends and runs_to_24(file.cells(at)))
    end = None if is_numbered else at if are_ends else ends[0] if len(ends) == 1 else None
    end_zone = None if end is None or forms[at] != "stamp" else zone_in(table.header[end])
    if end is not None and end_zone not in (None, own_zone, zone):
        raise InputError(
            f"{table.header[end]!r} is in {end_zone} and {table.header[at]!r} may not be, so they ",
            "make no interval. Go by the ends alone, with ",
            (option("release", table.header[end]), "."),
        )
    return file._replace(settings=replace(settings, zone=zone)), end


def runs_to_24(cells: list[str]) -> bool:
    """Times of day from 01:00 to 24:00, say, can only be ends."""
    hours = {found[1] for cell in cells if (found := re.search(r"(?:^|[ T])(0?0|24):00", cell))}
    return hours == {"24"} and len(cells) >= 24


def say_if_like_ends(file: SideFile, begins: Column, offsets: Ints | None, column: int) -> None:
    """Whole days of prices begin at midnight, or end there."""
    step = usual_step(begins)
    first, last = as_floats(begins)[[0, -1]] + (0 if offsets is None else offsets[[0, -1]])
    if step is None or begins.kind != "clock" or column in file.named(BEGINS):
        return
    if first % DAY == step * begins.unit < DAY and last % DAY == 0:
        file.settings.notify(
            (
                "Its times run from just after midnight to midnight, and are taken to begin their ",
                ("intervals. If they end them, pass ", AS_ENDS, "."),
            )
        )


def check_zones(times: Column, base: Timebase) -> None:
    if base.kind == times.kind == "clock" and (times.zone is None) != (base.zone is None):
        one, other = ("Its", "the log's") if base.zone is None else ("The log's", "its")
        zone = ArgumentRef("zone", "Europe/London")
        raise InputError(
            f"{one} times have a zone, but {other} have none. Say where those were recorded, "
            "as in ",
            zone,
            ".",
        )


def prices_in(
    file: SideFile, parsed: ParsedLog, end: int | None, floor: Number | str | None
) -> PriceRows:
    (queue,), used = parsed.queues, [*parsed.sources.release.columns, end]
    if "value" not in file.by_role and are_consecutive(file.table.header):
        raise InputError(
            "It seems to have a column for each period of the day. Give a row for each instead, "
            "with its date, its number and its value."
        )
    column = find_columns(file, "value", taken=used)["value"]
    values = values_in(file, column, floor).take(queue.rows)
    begins, ends = queue.release, None
    if end in parsed.sources.release.columns:
        if not len(steps := np.diff(np.unique(begins.values))):
            raise InputError("Its one time is an end, which does not say when the value began.")
        file.settings.notify(f"Each value is taken to hold until its {file.table.header[end]!r}.")
        ends = begins.values
        begins = replace(
            begins, values=ends - (usual_step(begins.take(ends.argsort())) or steps.min())
        )
    elif end is not None and parsed.finder.forms[end] == parsed.finder.forms[used[-2] or 0]:
        source = parsed.finder.dated(end)
        given = parsed.notation.read_times(parsed.finder.texts(source), up=True).column.take(
            queue.rows
        )
        unit = common_unit(begins.unit, given.unit)
        begins, ends = replace(begins, values=count(begins, unit), unit=unit), count(given, unit)
        # An end that is not after its beginning is at midnight, or where the clocks change.
        ends = np.where(given.missing | (ends <= begins.values), begins.values, ends)
    order = np.argsort(begins.values, kind="stable")
    return PriceRows(
        queue.rows[order],
        begins.take(order),
        None if ends is None else ends[order],
        values.take(order),
        column,
    )


def values_in(file: SideFile, column: int, floor: Number | str | None) -> Column:
    values = replace(file.numbers(column, DIGITS), name=PRICE)
    for row in np.flatnonzero(values.missing).tolist():
        if re.match(r"[^#]*\d", file.table.cell(column, row)):  # "n/a" and "#DIV/0!" are gaps
            file.table.refuse([column], row, "write a number, with no currency sign or unit")
    if values.missing.all():
        name = file.table.header[column]
        raise InputError(
            f"{name!r} holds no numbers. Fill it, or name another column with ",
            (file.argument("value"), "."),
        )
    if floor is None:
        return values
    if (least := read_number(str(floor), "point")) is None:
        raise InputError(option("floor", prefix="tariff"), f" is {floor!r}; give a number.")
    unit = common_unit(values.unit, Fraction(least))
    given, lowest = count(values, unit), Fraction(least) // unit
    file.settings.notify(
        (
            f"{np.sum((given < lowest) & ~values.missing):,} value(s) are raised to ",
            option("floor", prefix="tariff"),
            ".",
        )
    )
    raised = affine(np.maximum(given, lowest), 1)
    return replace(values, values=raised, unit=unit)


def unusable(file: SideFile, prices: PriceRows, matters: Mask) -> Mask:
    """The rows that give no one cost. Those that are sure to matter are refused at once."""
    rows, begins, _, values, at = prices
    known = ~values.missing
    clashes = (np.diff(begins.values) == 0) & (np.diff(values.values) != 0) & known[1:] & known[:-1]
    if (wrong := clashes & matters[1:]).any():
        one, other = rows[np.argmax(wrong) :][:2].tolist()
        advice = file.advice_on_twins(one, other, [at]) or (
            "keep one, or name the zone with ",
            option("zone"),
        )
        file.table.refuse(
            [at], other, (f"row {file.table.row(one)} has another value for that time, so ", advice)
        )
    if (wrong := prices.is_too_low & matters).any():
        way_out = (
            "a batch cannot cost less than nothing, so pass ",
            option("floor", 0, prefix="tariff"),
        )
        file.table.refuse([at], int(rows[np.argmax(wrong)]), way_out)
    return np.isin(begins.values, begins.values[1:][clashes]) | prices.is_too_low


def series(file: SideFile, prices: PriceRows, base: Timebase, *, fill: bool) -> Tariff:
    """A time with no value is refused only if a plan could use it."""
    _, begins, ends, values, _ = prices
    times, log = as_floats(begins), [as_floats(queue.release) for queue in file.log.queues]
    first, last = (
        pick(np.concatenate([*log, times[:1] if not sum(map(len, log)) else []]))
        for pick in (np.min, np.max)
    )
    next_time = np.append(times, np.inf)[times.searchsorted(times, "right")]
    is_gap = unusable(file, prices, (times <= last) & (next_time > first))
    kept = ~values.missing if fill else ~values.missing | ~np.isin(times, times[~values.missing])
    is_gap, moments = (is_gap | values.missing)[kept], begins.values[kept]
    usable = replace(
        values, values=np.where(is_gap, 0, values.values[kept]), missing=np.zeros_like(is_gap)
    )
    tariff = make_series(begins.take(kept), usable, base)

    step = usual_step(replace(begins, values=np.unique(begins.values)))
    following = np.append(moments[1:], moments[-1:] + 2**62 // 4)
    until = following if step is None else moments + step
    if ends is not None:
        until = np.where(ends[kept] > moments, ends[kept], until)
    ending = (until < following) & ((not fill) | (moments == moments[-1]))
    after = np.flatnonzero(ending) + 1
    moments = np.insert(moments, after, until[ending])
    when = replace(begins, values=moments, missing=np.zeros(len(moments), np.bool_))
    costs = np.insert(np.where(is_gap, UNKNOWN, tariff.costs), after, NO_COST)
    return replace(tariff, when=when, costs=costs)


def every_day(file: SideFile, prices: PriceRows, base: Timebase) -> Tariff:
    unusable(file, prices, np.ones(len(prices.rows), np.bool_))
    _, firsts = np.unique(prices.begins.values, return_index=True)
    seconds = as_floats(prices.begins)[firsts]
    if seconds[0] < 0 or seconds[-1] >= DAY or (seconds % 1).any():
        raise InputError(
            "Times with no dates hold every day, so they must be whole seconds before 24:00."
        )
    texts = [span_text(int(time) * 10**9) for time in seconds]
    ends = [*texts[1:], texts[0]]
    if prices.ends is not None:
        own = as_floats(replace(prices.begins, values=prices.ends))[firsts]
        ends = [
            span_text(int(end) * 10**9) if end > time else usual
            for end, time, usual in zip(own, seconds, ends, strict=True)
        ]
    spans = [
        "00:00-24:00" if one == other else f"{one}-{other}"
        for one, other in zip(texts, ends, strict=True)
    ]
    periods = tuple(read_period(span, "the tariff", base) for span in spans)
    return make_tariff(periods, prices.values.take(firsts), base)
