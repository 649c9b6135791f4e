"""Periods, such as "Mon-Fri 08:00-17:00" or a pair of times, and the ticks that they cover."""

import datetime as dt
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowbatch._kernel import NEVER, Ints
from flowbatch._time.column import read_column
from flowbatch._time.grid import affine, saturate
from flowbatch._time.timebase import Timebase, check_kind
from flowbatch._time.units import parse_span
from flowbatch.errors import InputError

DAY, WEEK = 86_400, 7 * 86_400
MONDAY = 4 * DAY  # the first after 1 January 1970
MOST_WEEKS = 60_000
DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
CLOCK = r"([01]?\d|2[0-4]):([0-5]\d)(?::([0-5]\d))?"
RANGE = re.compile(rf"{CLOCK}\s*-\s*{CLOCK}")


@dataclass(frozen=True)
class Period:
    """Intervals in seconds from each Monday's midnight, by the wall clock; or one between times."""

    name: str
    weekly: tuple[tuple[int, int], ...] = ()
    once: tuple[Fraction | None, Fraction | None] | None = None  # None is no end

    def amounts(self, base: Timebase) -> list[Fraction]:
        """What a grid must count exactly to hold this period."""
        if self.once is not None:
            return [time for time in self.once if time is not None]
        ends = [DAY if base.zone is None else 1, *(end for pair in self.weekly for end in pair)]
        return [*map(Fraction, ends)]

    def ticks(
        self, base: Timebase, until: int, since: int = 0, *, closed: bool = False
    ) -> tuple[Ints, Ints]:
        """Each interval that touches since..until: its first tick, and the one after its last."""
        if self.once is not None:
            first, last = (
                sign * NEVER
                if time is None
                else min(max(int(time / base.unit) - base.origin, -NEVER), NEVER)
                for sign, time in zip((-1, 1), self.once, strict=True)
            )
            return np.array([first]), np.array([min(last + closed, NEVER)])

        def as_ticks(seconds: Any) -> Ints:
            counts = affine(np.atleast_1d(seconds), base.unit.denominator) // base.unit.numerator
            return saturate(affine(counts, 1, -base.origin))

        low, high = (int((base.origin + tick) * base.unit) // DAY * DAY for tick in (since, until))
        if high - low > MOST_WEEKS * WEEK:
            raise InputError(
                f"The period {self.name} would have to be laid out over {(high - low) // WEEK:,} "
                f"weeks, and the limit is {MOST_WEEKS:,}. Split the problem, or add capacity."
            )
        pattern, opens, closes = np.array(self.weekly), [], []
        for change, before, east in steady_offsets(base.tzinfo, low - DAY, high + 2 * DAY):
            mondays = np.arange((change - MONDAY) // WEEK - 1, (before - MONDAY) // WEEK + 2)
            times = (mondays[:, None, None] * WEEK + MONDAY - east + pattern).reshape(-1, 2)
            opens.append(np.maximum(as_ticks(times[:, 0]), as_ticks(change)))
            closes.append(np.minimum(as_ticks(times[:, 1]) + closed, as_ticks(before)))
        kept = np.concatenate(opens) < np.concatenate(closes)
        return np.concatenate(opens)[kept], np.concatenate(closes)[kept]


def steady_offsets(zone: dt.tzinfo | None, low: int, high: int) -> Iterator[tuple[int, int, int]]:
    """Cut a range of seconds where the clocks change, and give each part's offset from UTC."""

    def east(second: int) -> int:
        moment = dt.datetime.fromtimestamp(min(max(second, 0), 2**37), zone)
        return int((moment.utcoffset() or dt.timedelta()).total_seconds())

    changes = [low]
    for before in range(low, high, DAY) if zone and zone.utcoffset(None) is None else ():
        if east(before) != east(after := before + DAY):
            while before + 1 < after:
                middle = (before + after) // 2
                before, after = (
                    (middle, after) if east(middle) == east(before) else (before, middle)
                )
            changes.append(after)
    for since, before in pairwise([*changes, high]):
        yield since, before, east(since) if zone else 0


def read_time(source: Any, name: str, base: Timebase) -> Fraction | None:
    """One time of the releases' kind, or None for None or an infinity."""
    if isinstance(source, float) and np.isinf(source):
        return None
    column = read_column(source, name)
    check_kind(column, base.kind)
    column.require_exact()
    if not column.scalar:
        raise InputError(f"{name} is {source!r}; give one time.")
    if not column.missing[0] and (column.zone is None) != (base.zone is None):
        raise InputError(
            f"Only one of release and {name} has a time zone; give both one, or neither."
        )
    return None if column.missing[0] else int(column.values[0]) * column.unit


def is_pair(source: Any) -> bool:
    def is_time(one: Any) -> bool:
        return (
            parse_span(one) is not None
            if isinstance(one, str)
            else not isinstance(one, list | tuple)
        )

    return isinstance(source, list | tuple) and len(source) == 2 and all(map(is_time, source))


def read_period(source: Any, name: str, base: Timebase) -> Period:
    if is_pair(source):
        first, last = (read_time(end, name, base) for end in source)
        ends = (
            base.time_words(time / base.unit - base.origin) if time is not None else "..."
            for time in (first, last)
        )
        period = Period(" to ".join(ends), once=(first, last))
        if first is not None and last is not None and last < first:
            raise InputError(f"{name} has the period {period.name}, which ends before it begins.")
        return period
    if not isinstance(source, str) or base.kind == "number":
        text = "" if base.kind == "number" else "text such as 'Mon-Fri 08:00-17:00', or "
        raise InputError(
            f"{name} has the period {source!r}; give {text}a pair of times (from, to)."
        )
    parts = source.replace("\N{EN DASH}", "-").lower().split(";")
    try:
        weekly = tuple(
            pair for part in parts if part.strip() or len(parts) == 1 for pair in read_weekly(part)
        )
    except ValueError:
        weekly = ()
    if not weekly:
        raise InputError(
            f"{name} has the period {source!r}; write it as '06:00-14:00', '00:00-24:00' or "
            "'Mon-Fri 08:00-17:00; Sat 09:00-12:00'."
        )
    if base.kind != "clock" and re.search("[a-z]", source.lower()):
        raise InputError(
            f"{name} has the period {source!r}, but the releases have no dates; leave the days out."
        )
    return Period(repr(source), weekly)


def read_weekly(text: str) -> Iterator[tuple[int, int]]:
    """Days, then ranges of times, of which either may be left out. Raises ValueError."""

    def day(word: str) -> int:
        return [len(word) >= 2 and name.startswith(word) for name in DAY_NAMES].index(True)

    days: list[int] = []
    for group in filter(None, re.split(r"[,\s]+", re.sub(r"\s*-\s*", "-", RANGE.sub("", text)))):
        first, last = map(day, group.split("-") if "-" in group else (group, group))
        days += (one % 7 for one in range(first, first + (last - first) % 7 + 1))
    ranges = [
        [3600 * int(h) + 60 * int(m) + int(s or 0) for h, m, s in (found[:3], found[3:])]
        for found in RANGE.findall(text)
    ]
    for opens, closes in ranges or [[0, DAY]] * bool(days):
        if opens == closes or max(opens, closes) > DAY:
            raise ValueError
        yield from (
            (d * DAY + opens, d * DAY + closes + DAY * (closes < opens)) for d in days or range(7)
        )


class StepFunction(NamedTuple):
    """A value for each tick: values[i] holds from changes[i], and the first from -NEVER."""

    changes: Ints
    values: NDArray[Any]

    def at(self, ticks: Any) -> Any:
        return self.values[self.changes.searchsorted(ticks, "right") - 1]

    def merged(self) -> "StepFunction":
        """With no change that changes nothing, or that another at the same tick overrules."""
        last = np.append(self.changes[1:] > self.changes[:-1], True) & (self.changes < NEVER)
        changes, values = self.changes[last], self.values[last]
        new = np.append(True, values[1:] != values[:-1])
        return StepFunction(changes[new], values[new])

    def intervals(self) -> tuple[Ints, Ints]:
        """The first and last ticks of each stretch with a true value."""
        changes, values = StepFunction(self.changes, self.values.astype(np.bool_)).merged()
        return changes[values], np.append(changes[1:] - 1, NEVER)[values]

    def coarser(self, step: int) -> "StepFunction":
        """The value at each multiple of `step`."""
        return StepFunction(
            np.where(self.changes > -NEVER, -(-self.changes // step), -NEVER), self.values
        ).merged()


def covering(intervals: Iterable[tuple[Ints, Ints]]) -> StepFunction:
    """Whether any of these half-open intervals holds each tick."""
    opens, closes = (np.sort(np.concatenate(ends)) for ends in zip(*intervals, strict=True))
    changes = np.unique(np.concatenate([[-NEVER], opens, closes]))
    return StepFunction(
        changes, opens.searchsorted(changes, "right") > closes.searchsorted(changes, "right")
    ).merged()


def lay_out(
    periods: Sequence[Period], values: Ints, name: str, base: Timebase, until: int, since: int = 0
) -> StepFunction:
    """Each period's value where it holds, and -1 elsewhere."""
    covers = [covering([period.ticks(base, until, since)]) for period in periods]
    changes = np.unique(np.concatenate([cover.changes for cover in covers]))
    owner = np.full(len(changes), -1)
    for at, cover in enumerate(covers):
        held = cover.at(changes)
        if (clash := held & (owner >= 0) & (values[owner] != values[at])).any():
            other = periods[owner[np.argmax(clash)]]
            raise InputError(
                f"In {name}, the periods {other.name} and {periods[at].name} overlap; give each "
                "time one value."
            )
        owner[held] = at
    return StepFunction(changes, np.append(values, -1)[owner]).merged()
