"""What a tick means, and so how to give results back in the caller's kind of time."""

import datetime as dt
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from flowbatch._support.cached import cached
from flowbatch._support.kernel import NEVER, Ints, Mask
from flowbatch._time.column import (
    DECIMAL_LIMIT,
    EPOCH,
    MICROSECOND,
    Column,
    Kind,
    as_written,
    pack,
    read_column,
)
from flowbatch._time.grid import affine, min_and_max
from flowbatch._time.units import (
    NUMPY_UNITS,
    common_unit,
    numpy_unit,
    parse_span,
    span_in_words,
    span_text,
)
from flowbatch.errors import ArgumentRef, InputError, warn

KIND_NAMES = {"number": "a plain number", "clock": "a clock time", "span": "a span of time"}
KIND_EXAMPLES = {"number": "a number", "clock": "a datetime", "span": "a timedelta or, say, '5min'"}


def local_time(zone: dt.tzinfo, second: int) -> dt.datetime:
    """A second since 1970 on a zone's clock. `fromtimestamp` may take no earlier time."""
    since = dt.timedelta(seconds=min(max(second, -(2**35)), 2**37))
    return (dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + since).astimezone(zone)


def is_datetime64(value: Any) -> bool:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return all(one is None or is_datetime64(one) for one in value.flat)
    return isinstance(value, np.datetime64 | np.ndarray)


def check_kind(column: Column, kind: Kind) -> None:
    # Zero is the same span in every unit.
    zero = kind == "span" and column.kind == "number" and column.scalar and column.values[0] == 0
    if column.kind not in (kind, None) and not zero:
        raise InputError(
            f"{column.name} is {KIND_NAMES[str(column.kind)]}, but with these releases it must be "
            f"{KIND_NAMES[kind]}: give {KIND_EXAMPLES[kind]}."
        )


@dataclass(frozen=True)
class Timebase:
    """Tick t is the time (origin + t) x unit: in seconds, or in plain numbers."""

    kind: Kind
    unit: Fraction
    origin: int
    given_unit: Fraction  # of the releases; results are never coarser
    floats: bool = False
    objects: bool = False
    zone: dt.tzinfo | str | None = None
    mixed_offsets: bool = False  # whether `zone` is only that of the first release
    resolution: Fraction | None = None  # if the caller asked for times to be rounded

    @classmethod
    def of(cls, release: Column, kind: Kind) -> "Timebase":
        """The releases' own unit, counted from zero."""
        unit, zone = release.unit, release.zone
        return cls(
            kind, unit, 0, unit, release.floats, release.objects, zone, release.mixed_offsets
        )

    def tick_of(self, time: Fraction) -> int:
        """The tick of a time on this grid. One too far away to count is NEVER or -NEVER."""
        unit = self.unit  # dividing Fractions takes five times as long, and calendars have many
        ticks = time.numerator * unit.denominator // (time.denominator * unit.numerator)
        return min(max(ticks - self.origin, -NEVER), NEVER)

    def time_of(self, tick: int) -> Fraction:
        return (self.origin + int(tick)) * self.unit

    def ticks_in(self, span: Fraction) -> int:
        return int(span / self.unit)

    def check_range(self, ticks: int) -> None:
        if ticks >= NEVER:
            raise InputError(
                f"The times span {self.words(ticks * self.unit)}, which is 2**62 or more steps of "
                f"{self.words(self.unit)}. Use fewer digits, or a coarser ",
                ArgumentRef("resolution"),
                ".",
            )

    def check_wall_clock(self, what: str) -> None:
        if self.mixed_offsets:
            raise InputError(
                f"{what} goes by the wall clock, but the releases' offsets change. Name their "
                "time zone, as in ",
                ArgumentRef("zone", "Europe/London"),
                ".",
            )

    def warn_if_read_as_utc(self, source: Any, column: Column) -> None:
        """Warn if only one of these times and the releases has a zone.

        NumPy's datetime64 has none, and is how zoned results are returned, so it is UTC by right.
        """
        if self.kind != "clock" or (column.zone is None) == (self.zone is None):
            return
        values = source if isinstance(source, list | tuple) else [source]
        if not all(is_datetime64(value) for value in values if value is not None):
            without = column.name if column.zone is None else "release"
            warn(
                f"Only one of release and {column.name} has a time zone, so {without} is read as "
                "UTC. If those are local times, give them their zone."
            )

    def finer(self, factor: int) -> "Timebase":
        return replace(self, unit=self.unit / factor, origin=self.origin * factor)

    def read_spans(self, source: Any, name: str) -> Column:
        column = read_column(source, name)
        check_kind(column, "number" if self.kind == "number" else "span")
        if (negative := column.values < 0).any():
            index = int(np.argmax(negative))
            shown = self.words(as_written(column.values[index]) * column.unit)
            raise InputError(column.place(index), f" is {shown}; it must be zero or more.")
        if column.kind == "number" != self.kind:  # a bare 0, which should refine no grid
            return replace(column, unit=NUMPY_UNITS["D"])
        return column

    def read_span(self, source: Any, name: str, *, countable: bool = False) -> Fraction:
        """Read one finite span exactly. If `countable`, times will be made from it."""
        column = self.read_spans(source, name)
        if countable:
            column.require_exact()
        if not column.scalar or column.missing[0]:
            raise InputError(f"{name} is {source!r}; give one finite value.")
        return as_written(column.values[0]) * column.unit

    def read_one_span(self, source: Any, name: str) -> Column:
        """Read a span that all batches share, to go on the grid with the problem's other times."""
        span = self.read_spans(source, name)
        if not span.scalar or span.missing[0]:
            raise InputError(f"{name} is {source!r}; give one finite value for all batches.")
        return span

    def read_positive_span(self, source: Any, name: str) -> Fraction:
        if not (span := self.read_span(source, name, countable=True)):
            raise InputError(f"{name} is {source!r}; it must be more than zero.")
        return span

    def times(self, ticks: Ints) -> NDArray[Any]:
        unit = self.result_unit
        counts = affine(ticks, self.scale, self.origin * self.scale)
        if self.kind == "clock" and self.gives_objects:
            return self.datetimes(counts)
        if self.gives_floats and max(map(abs, min_and_max(counts))) >= self.float_limit:
            self.refuse(counts)
        return self.in_given_type(counts, unit, "M" if self.kind == "clock" else "m")

    def times_with_gaps(self, ticks: Ints, known: Mask) -> NDArray[Any]:
        """Like `times`, with NaN, NaT or None where a tick is not known."""
        times = self.times(np.where(known, ticks, 0))
        if known.all():
            return times
        gap = {"f": np.nan, "M": "NaT", "m": "NaT"}.get(times.dtype.kind)
        times = times.astype(object) if gap is None else times
        times[~known] = gap
        return times

    def spans(self, ticks: Ints) -> NDArray[Any]:
        return self.in_given_type(affine(ticks, self.scale), self.result_unit, "m")

    def totals(self, ticks: list[int]) -> NDArray[Any]:
        """Like `spans`, but past int64 use Python integers, or a coarser unit that is exact."""
        unit = self.result_unit
        counts = affine(pack(ticks), self.scale)
        if counts.dtype == object and self.kind == "number":
            return counts if not self.gives_floats else (counts * unit).astype(np.float64)
        if counts.dtype == object:
            unit = NUMPY_UNITS[numpy_unit(common_unit(*(tick * self.unit for tick in ticks)))]
            counts = pack([int(tick * self.unit / unit) for tick in ticks])
        return self.in_given_type(counts, unit, "m")

    def total(self, ticks: int) -> Any:
        if self.kind == "number" and not self.gives_floats:
            return ticks * self.unit.numerator
        totals = self.totals([ticks])
        return totals.tolist()[0] if self.kind == "number" else totals[0]

    def amounts(self, spans: list[Fraction], unit: Fraction) -> NDArray[Any]:
        """Totals in a unit of their own. Past nine decimals of a second, they are rounded up."""
        fine = common_unit(self.unit, unit)
        if self.kind != "number" and fine % NUMPY_UNITS["ns"]:
            fine = NUMPY_UNITS["ns"]
        return replace(self, unit=fine).totals([math.ceil(span / fine) for span in spans])

    def amount(self, amount: Fraction) -> Any:
        totals = self.amounts([amount], amount or self.unit)
        return totals.tolist()[0] if self.kind == "number" else totals[0]

    def means(self, totals: list[Fraction], count: int | Fraction) -> NDArray[Any]:
        """Totals shared among `count` jobs: the nearest float, or rounded up to a fine unit."""
        means = [total / (count or 1) for total in totals]
        if self.kind == "number":
            return np.array(means, np.float64)
        unit = NUMPY_UNITS["us" if self.gives_objects or max(means) * 10**9 >= 2**63 else "ns"]
        return self.in_given_type(pack([math.ceil(mean / unit) for mean in means]), unit, "m")

    def mean(self, total: Fraction, count: int | Fraction) -> Any:
        if self.kind == "number":
            return float(total / (count or 1))
        return self.means([total], count)[0]

    def words(self, span: Fraction) -> str:
        """A span for people to read."""
        if self.kind != "number":
            return span_in_words(span)
        if abs(span) >= 10**24:
            return f"{Decimal(int(span)):.3e}"
        if span.denominator == 1:
            return f"{span.numerator:,}"
        return f"{float(span):,.2f}" if abs(span) >= 1000 else f"{float(span):.6g}"

    def exact_words(self, span: Fraction) -> str:
        """A span in words and unrounded, for one that is to be set somewhere."""
        if self.kind == "number":
            return f"{float(span):,.15g}"
        if parse_span(words := span_in_words(span)) == span:
            return words
        minutes, seconds = divmod(span, 60)
        parts = {"h": float(minutes // 60), "min": float(minutes % 60), "s": float(seconds)}
        return " ".join(f"{amount:.15g} {name}" for name, amount in parts.items() if amount)

    def tick_words(self, ticks: int) -> str:
        """A span in ticks, for people to read."""
        return self.words(ticks * self.unit)

    def time_words(self, tick: int | Fraction) -> str:
        """A time for people to read, unrounded."""
        time = (self.origin + (tick if isinstance(tick, Fraction) else int(tick))) * self.unit
        if self.kind == "number":
            return str(time.numerator if time.denominator == 1 else float(time))
        whole, nanoseconds = divmod(int(time * 10**9), 10**9)
        if self.kind == "span" or abs(whole) >= 2**63:  # no calendar goes that far
            return span_text(int(time * 10**9))
        decimals = f".{nanoseconds:09}".rstrip("0").rstrip(".")
        if self.zone is None or not -(2**35) <= whole < 2**37:
            in_utc = "" if self.zone is None else " UTC"
            return str(np.datetime64(whole, "s")).replace("T", " ") + decimals + in_utc
        text = local_time(self.tzinfo or dt.UTC, whole).isoformat(" ")
        return text[:19] + decimals + text[19:]

    def day_words(self, tick: int) -> str:
        """A time with its weekday, where opening hours make that matter."""
        words = self.time_words(tick)
        with suppress(ValueError):
            return (
                f"{dt.date.fromisoformat(words[:10]):%A} {words}" if self.kind == "clock" else words
            )
        return words

    @property
    def tzinfo(self) -> dt.tzinfo | None:
        if not isinstance(self.zone, str):
            return self.zone
        if self.zone.startswith(("+", "-")):
            return dt.datetime.strptime(self.zone, "%z").tzinfo
        from zoneinfo import ZoneInfo

        try:
            return dt.UTC if self.zone == "UTC" else ZoneInfo(self.zone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"The time zone {self.zone!r} is not known here. Check its name, or install the "
                "zone database with: pip install tzdata."
            ) from None

    @cached
    def result_unit(self) -> Fraction:
        if self.kind == "number":
            return Fraction(1, self.unit.denominator)
        return NUMPY_UNITS[numpy_unit(common_unit(self.unit, self.given_unit))]

    @cached
    def scale(self) -> int:
        """A tick, in the unit of results."""
        return self.unit.numerator if self.kind == "number" else self.unit // self.result_unit

    @property
    def gives_floats(self) -> bool:
        return self.kind == "number" and (self.floats or self.unit.denominator > 1)

    @property
    def float_limit(self) -> int:
        return 2**53 if self.unit.denominator == 1 else DECIMAL_LIMIT

    @property
    def gives_objects(self) -> bool:
        return self.objects and self.result_unit >= NUMPY_UNITS["us"]

    def in_given_type(self, counts: NDArray[Any], unit: Fraction, numpy_kind: str) -> NDArray[Any]:
        """Give whole numbers of `unit` the type that the caller used."""
        if self.gives_floats:
            return np.asarray(counts / unit.denominator, np.float64)
        if counts.dtype == object:
            self.refuse(counts)
        if self.kind == "number":
            return counts
        if not self.gives_objects:
            return counts.view(f"{numpy_kind}8[{numpy_unit(unit)}]")
        try:
            step = MICROSECOND * int(unit * 10**6)
            return np.array([count * step for count in counts.tolist()], object)
        except OverflowError:
            self.refuse(counts)

    def datetimes(self, counts: NDArray[Any]) -> NDArray[Any]:
        spans, zone = self.in_given_type(counts, self.result_unit, "m"), self.tzinfo
        try:
            if zone is None:
                return np.array([EPOCH + span for span in spans], object)
            epoch = EPOCH.replace(tzinfo=dt.UTC)
            return np.array([(epoch + span).astimezone(zone) for span in spans], object)
        except OverflowError:
            self.refuse(counts)

    def refuse(self, counts: NDArray[Any]) -> NoReturn:
        largest = max(min_and_max(counts), key=abs) * self.result_unit
        raise InputError(
            f"A result of {self.words(largest)} does not fit exactly in the type of these times. "
            "Count them from a nearer origin or in a coarser unit, or pass ",
            ArgumentRef("resolution"),
            ".",
        )
