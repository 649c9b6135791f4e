"""Values by time: what a batch costs as it starts, or the price of energy."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np

from flowbatch._support import maxima
from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._time.column import Column, as_written, read_column
from flowbatch._time.grid import affine, count, saturate
from flowbatch._time.periods import Period, is_pair, lay_out, read_period
from flowbatch._time.steps import PiecewiseLinear, StepFunction
from flowbatch._time.timebase import Timebase, check_kind
from flowbatch._time.units import common_unit, parse_span
from flowbatch.errors import InputError, Message, warn

NO_COST, UNKNOWN = -1, -2  # time that a tariff leaves out, and a value of its own that is unusable
PRICE_DECIMALS = 6
PRICE = "price"
"""The name of a tariff of plain numbers, which may be negative."""


@dataclass(frozen=True, eq=False)
class Tariff:
    """A value of lowest + costs[i] x unit for each period, or from each of a series of times.

    As a cost, it is paid as a batch starts.
    """

    when: tuple[Period, ...] | Column
    costs: Ints
    unit: Fraction
    expires: Fraction | None = None  # from then on, the last value of a series is only assumed
    way_out: Message = "Give it one, or close that time with hours."  # for a time with no cost
    name: str = "batch_cost"  # or PRICE
    lowest: Fraction = Fraction(0)
    unknown: int = 0  # what stands for UNKNOWN in `steps`

    def amounts(self, base: Timebase) -> list[Fraction]:
        if isinstance(self.when, Column):
            return [self.when.unit]
        return [amount for period in self.when for amount in period.amounts(base)]

    @property
    def periods(self) -> tuple[Period, ...]:
        return () if isinstance(self.when, Column) else self.when

    def is_same(self, other: object) -> bool:
        """Whether another was surely read from the same argument."""
        if not isinstance(other, Tariff) or (self.name, self.lowest) != (other.name, other.lowest):
            return False
        same_times = self.when is other.when or bool(self.periods and self.periods == other.periods)
        return same_times and self.unit == other.unit and np.array_equal(self.costs, other.costs)

    def given(self, base: Timebase, until: int) -> StepFunction:
        """The cost at each tick up to `until`, and NO_COST or UNKNOWN where there is none."""
        if not isinstance(self.when, Column):
            return lay_out(self.when, self.costs, self.name, base, until)
        changes = saturate(count(self.when, base.unit, base.origin))
        return StepFunction(np.append(-NEVER, changes), np.append(NO_COST, self.costs)).merged()

    def steps(self, base: Timebase, until: int) -> StepFunction:
        """The costs over time. Unlike in `given`, a time with no cost keeps the one before.

        An unknown cost counts as 0. So a plan that avoids it is the best whatever it may be.
        """
        changes, costs = self.given(base, until)
        held = np.maximum.accumulate(int_range(len(costs)) * (costs != NO_COST))
        return StepFunction(changes, np.where(costs[held] < 0, self.unknown, costs[held])).merged()

    @property
    def cheapest(self) -> Fraction:
        """A cost that no batch is below."""
        return max(self.lowest + int(self.costs.clip(0).min()) * self.unit, Fraction(0))

    @property
    def dearest(self) -> Fraction:
        return max(self.lowest + int(self.costs.max()) * self.unit, Fraction(0))

    def exact_unit(self, durations: Iterable[int]) -> Fraction:
        """Batches of these durations, in steps, cost whole numbers of it."""
        return self.unit

    def by_start(
        self, base: Timebase, until: int, duration: int, step: int, unit: Fraction
    ) -> PiecewiseLinear:
        """What a batch of this duration costs if it starts at each step, in whole units."""
        changes, costs = self.steps(base, until).coarser(step)
        return PiecewiseLinear.of(StepFunction(changes, affine(costs, self.unit // unit)))

    def last_paid(self, starts: Ints, durations: Ints) -> Ints:
        """The last tick whose value each batch pays."""
        return starts

    def check_covers(self, first: Ints, last: Ints, base: Timebase) -> None:
        """Refuse if any tick of these ascending intervals has no cost."""
        given = self.given(base, int(last.max(initial=0)))
        for opens, closes in zip(*given._replace(values=given.values >= 0).gaps(), strict=True):
            missing_from = opens + (given.at(opens) == NO_COST)
            at = last.searchsorted(missing_from)
            if at < len(last) and max(first[at], missing_from) <= closes:
                raise InputError(
                    f"{self.name} has no value at {base.day_words(max(first[at], opens))}, when a "
                    f"batch could {'run' if self.name == PRICE else 'start'}. ",
                    self.way_out,
                )

    def check_plan(self, starts: Ints, durations: Ints, base: Timebase) -> None:
        """Refuse batches that have no cost, and warn of any that are past the end of a series."""
        last = self.last_paid(starts, durations)
        self.check_covers(starts, np.maximum.accumulate(last), base)
        if self.expires is not None:
            end = math.ceil(self.expires / base.unit) - base.origin
            if beyond := int(np.sum(last >= min(end, NEVER))):
                warn(
                    f"{self.name} seems to end at {base.time_words(end)}, but {beyond:,} batch(es) "
                    f"{'run' if self.name == PRICE else 'start'} then or later, and pay its last "
                    "value. Extend it to cover the plan."
                )

    def total(self, starts: Ints, durations: Ints, base: Timebase) -> Fraction:
        total, until = Fraction(0), int(starts.max(initial=0))
        for duration in np.unique(durations).tolist():
            unit = self.exact_unit([duration])
            costs = self.by_start(base, until, duration, 1, unit).at(starts[durations == duration])
            total += sum(costs.tolist()) * unit
        return total


def is_by_time(source: Any) -> bool:
    """A mapping, or a pandas Series."""
    return isinstance(source, Mapping) or (hasattr(source, "index") and hasattr(source, "to_numpy"))


def read_cost(source: Any, base: Timebase) -> Fraction | Tariff:
    """Read `batch_cost`: one span for every batch, or a tariff."""
    if isinstance(source, Tariff) and source.name == PRICE:
        raise InputError("batch_cost holds prices, not spans; give them as the price of a Costs.")
    if source is None or isinstance(source, Tariff):
        return source or Fraction(0)
    if is_by_time(source):
        return read_tariff(source, "batch_cost", base)
    return base.read_span(source, "batch_cost")


def read_tariff(source: Any, name: str, base: Timebase) -> Tariff:
    if isinstance(source, Mapping):
        keys, parts = list(source), [read_column(value, name) for value in source.values()]
    else:
        keys, parts = source.index, [read_column(source, name)]
    if not len(keys) or sum(len(part.values) for part in parts) != len(keys):
        raise InputError(f"{name} is empty, or holds lists; give one cost for each period or time.")
    if name == PRICE and not all(part.exact for part in parts):
        warn(f"price has values with over {PRICE_DECIMALS} decimals, which are rounded to that.")
        parts = [part if part.exact else rounded(part) for part in parts]
    for part in parts:
        check_kind(part, "number" if base.kind == "number" or name == PRICE else "span")
        part.require_exact()
    unit = common_unit(*(part.unit for part in parts))
    values = np.concatenate([count(part, unit) for part in parts])
    spans = Column(name, None, values, unit, np.concatenate([part.missing for part in parts]))
    if is_pair(keys[0]) or (isinstance(keys[0], str) and parse_span(keys[0]) is None):
        return make_tariff(tuple(read_period(key, name, base) for key in keys), spans, base)
    tariff = make_series(read_column(keys, f"the times of {name}"), spans, base)
    return with_expiry(tariff, is_series=not isinstance(source, Mapping))


def rounded(prices: Column) -> Column:
    floats = np.where(prices.missing, np.nan, prices.values.round(PRICE_DECIMALS))
    return read_column(floats, prices.name)


def usual_step(times: Column) -> int | None:
    """The gap between most of some ascending times, or None if they are a list of changes."""
    steps = np.diff(times.values)
    lengths, counts = np.unique(steps[steps > 0], return_counts=True)
    if len(steps) < 3 or 3 * counts.max(initial=0) < 2 * len(steps):
        return None
    return int(lengths[np.argmax(counts)])


def with_expiry(tariff: Tariff, *, is_series: bool) -> Tariff:
    """Evenly spaced values run out a step after the last. So does any Series, at its longest."""
    times = tariff.when
    assert isinstance(times, Column)
    step = usual_step(times)
    if step is None and is_series:
        step = int(np.diff(times.values).max(initial=0))
    return replace(tariff, expires=(int(times.values[-1]) + step) * times.unit) if step else tariff


def make_series(times: Column, spans: Column, base: Timebase) -> Tariff:
    check_kind(times, base.kind)
    times.require_exact()
    if times.missing.any() or (times.zone is None) != (base.zone is None):
        raise InputError(
            f"Each cost in {spans.name} needs a time, with a time zone just if the releases "
            "have one."
        )
    order = np.argsort(times.values, kind="stable")
    tariff = make_tariff(times := times.take(order), spans.take(order), base)
    if (twice := (np.diff(times.values) == 0) & (np.diff(tariff.costs) != 0)).any():
        place = place_of(times, int(np.argmax(twice)), base)
        raise InputError(f"{spans.name} has two values {place}; keep one.")
    return tariff


def make_tariff(when: tuple[Period, ...] | Column, spans: Column, base: Timebase) -> Tariff:
    """The column has the tariff's name."""

    def refuse(at: np.integer[Any], fault: str, way_out: str) -> NoReturn:
        raise InputError(f"{spans.name} {fault} {place_of(when, int(at), base)}; {way_out}.")

    if spans.missing.any():
        refuse(np.argmax(spans.missing), "has a gap", "fill it, or close that time with hours")
    if spans.name != PRICE and (negative := spans.values < 0).any():
        cost = base.words(as_written(spans.values[at := np.argmax(negative)]) * spans.unit)
        way_out = "it would pay to run empty batches. Raise it to 0, or add one amount to all"
        refuse(at, f"is {cost}", way_out)
    step, lowest = int(np.gcd.reduce(spans.values)) or 1, min(int(spans.values.min()), 0)
    if (most := (int(spans.values.max()) - lowest) // step) > maxima.TOTAL:
        refuse(np.argmax(spans.values), f"is {most:,} of its least steps", "round it")
    costs = (spans.values // step - lowest // step).astype(np.int64)
    unit = common_unit(spans.unit * step)
    return Tariff(
        when, costs, unit, name=spans.name, lowest=lowest * spans.unit, unknown=-lowest // step
    )


def place_of(when: tuple[Period, ...] | Column, at: int, base: Timebase) -> str:
    if isinstance(when, Column):
        return f"at {base.time_words(int(when.values[at]) * when.unit / base.unit - base.origin)}"
    return f"for {when[at].name}"
