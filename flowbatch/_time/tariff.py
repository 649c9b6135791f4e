"""What a batch costs, by the time at which it starts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np

from flowbatch import _limits
from flowbatch._kernel import NEVER, Ints
from flowbatch._time.column import Column, as_written, read_column
from flowbatch._time.grid import count, saturate
from flowbatch._time.periods import Period, is_pair, lay_out, read_period
from flowbatch._time.steps import StepFunction
from flowbatch._time.timebase import Timebase, check_kind
from flowbatch._time.units import common_unit, parse_span
from flowbatch.errors import InputError, Message, warn

NO_COST, UNKNOWN = -1, -2  # time that a tariff leaves out, and a value of its own that is unusable


@dataclass(frozen=True, eq=False)
class Tariff:
    """A cost of costs[i] x unit for each period, or from each of a series of times."""

    when: tuple[Period, ...] | Column
    costs: Ints
    unit: Fraction
    expires: Fraction | None = None  # from then on, the last value of a series is only assumed
    way_out: Message = "Give it one, or close that time with hours."  # for a time with no cost

    def amounts(self, base: Timebase) -> list[Fraction]:
        if isinstance(self.when, Column):
            return [self.when.unit]
        return [amount for period in self.when for amount in period.amounts(base)]

    @property
    def periods(self) -> tuple[Period, ...]:
        return () if isinstance(self.when, Column) else self.when

    def is_same(self, other: object) -> bool:
        """Whether another was surely read from the same argument."""
        if not isinstance(other, Tariff):
            return False
        same_times = self.when is other.when or bool(self.periods and self.periods == other.periods)
        return same_times and self.unit == other.unit and np.array_equal(self.costs, other.costs)

    def given(self, base: Timebase, until: int) -> StepFunction:
        """The cost at each tick up to `until`, and NO_COST or UNKNOWN where there is none."""
        if not isinstance(self.when, Column):
            return lay_out(self.when, self.costs, "batch_cost", base, until)
        changes = saturate(count(self.when, base.unit, base.origin))
        return StepFunction(np.append(-NEVER, changes), np.append(NO_COST, self.costs)).merged()

    def steps(self, base: Timebase, until: int) -> StepFunction:
        """As `given`, but where there is no cost the one before holds, as at a period's end.

        An unknown cost counts as 0. So a plan that avoids it is the best whatever it may be.
        """
        changes, costs = self.given(base, until)
        held = np.maximum.accumulate(np.arange(len(costs)) * (costs != NO_COST))
        return StepFunction(changes, costs[held].clip(0)).merged()

    def check_covers(self, first: Ints, last: Ints, base: Timebase) -> None:
        """Refuse if any tick of these ascending intervals has no cost."""
        given = self.given(base, int(last.max(initial=0)))
        for opens, closes in zip(*given._replace(values=given.values >= 0).gaps(), strict=True):
            missing_from = opens + (given.at(opens) == NO_COST)
            at = last.searchsorted(missing_from)
            if at < len(last) and max(first[at], missing_from) <= closes:
                raise InputError(
                    f"batch_cost has no value at {base.day_words(max(first[at], opens))}, when a "
                    "batch could start. ",
                    self.way_out,
                )

    def check_plan(self, starts: Ints, base: Timebase) -> None:
        """Refuse starts that have no cost, and warn of any that are past the end of a series."""
        self.check_covers(starts, starts, base)
        if self.expires is not None:
            end = math.ceil(self.expires / base.unit) - base.origin
            if beyond := int(np.sum(starts >= min(end, NEVER))):
                warn(
                    f"batch_cost seems to end at {base.time_words(end)}, but {beyond:,} batch(es) "
                    "start then or later, and pay its last value. Extend it to cover the plan."
                )

    def total(self, starts: Ints, base: Timebase) -> Fraction:
        costs = self.steps(base, int(starts.max(initial=0))).at(starts)
        return Fraction(sum(costs.tolist())) * self.unit


def read_cost(source: Any, base: Timebase) -> Fraction | Tariff:
    """One span for every batch, or a tariff."""
    if source is None or isinstance(source, Tariff):
        return source or Fraction(0)
    if isinstance(source, Mapping):
        keys, parts = list(source), [read_column(value, "batch_cost") for value in source.values()]
    elif hasattr(source, "index") and hasattr(source, "to_numpy"):  # a pandas Series
        keys, parts = source.index, [read_column(source, "batch_cost")]
    else:
        return base.read_span(source, "batch_cost")
    if not len(keys) or sum(len(part.values) for part in parts) != len(keys):
        raise InputError(
            "batch_cost is empty, or holds lists; give one cost for each period or time."
        )
    for part in parts:
        check_kind(part, "number" if base.kind == "number" else "span")
        part.require_exact()
    unit = common_unit(*(part.unit for part in parts))
    values = np.concatenate([count(part, unit) for part in parts])
    spans = Column(
        "batch_cost", None, values, unit, np.concatenate([part.missing for part in parts])
    )
    if is_pair(keys[0]) or (isinstance(keys[0], str) and parse_span(keys[0]) is None):
        return make_tariff(tuple(read_period(key, "batch_cost", base) for key in keys), spans, base)
    tariff = make_series(read_column(keys, "the times of batch_cost"), spans, base)
    return with_expiry(tariff, is_series=not isinstance(source, Mapping))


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
            "Each cost in batch_cost needs a time, with a time zone just if the releases have one."
        )
    order = np.argsort(times.values, kind="stable")
    tariff = make_tariff(times := times.take(order), spans.take(order), base)
    if (twice := (np.diff(times.values) == 0) & (np.diff(tariff.costs) != 0)).any():
        refuse(times, int(np.argmax(twice)), "has two values", "keep one", base)
    return tariff


def make_tariff(when: tuple[Period, ...] | Column, spans: Column, base: Timebase) -> Tariff:
    if spans.missing.any():
        refuse(
            when,
            int(np.argmax(spans.missing)),
            "has a gap",
            "fill it, or close that time with hours",
            base,
        )
    if (negative := spans.values < 0).any():
        cost = base.words(as_written(spans.values[at := int(np.argmax(negative))]) * spans.unit)
        way_out = "it would pay to run empty batches. Raise it to 0, or add one amount to all"
        refuse(when, at, f"is {cost}", way_out, base)
    step = int(np.gcd.reduce(spans.values)) or 1
    if (most := int(spans.values.max()) // step) > _limits.TOTAL:
        refuse(
            when, int(np.argmax(spans.values)), f"is {most:,} of its least steps", "round it", base
        )
    return Tariff(when, (spans.values // step).astype(np.int64), common_unit(spans.unit * step))


def refuse(
    when: tuple[Period, ...] | Column, at: int, fault: str, way_out: str, base: Timebase
) -> NoReturn:
    if isinstance(when, Column):
        place = f"at {base.time_words(int(when.values[at]) * when.unit / base.unit - base.origin)}"
    else:
        place = f"for {when[at].name}"
    raise InputError(f"batch_cost {fault} {place}; {way_out}.")
