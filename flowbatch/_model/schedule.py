"""When each batch goes, and who is on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from heapq import heappop, heappush
from operator import mul
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowbatch._kernel import Ints
from flowbatch._model.ticks import Ticks
from flowbatch._options import require
from flowbatch._time.column import Column
from flowbatch._time.grid import exact_sum
from flowbatch._time.tariff import Tariff

if TYPE_CHECKING:
    import pandas as pd

SUMMARY_CLASSES = 8  # the heaviest
SOLVERS = ("priced", "labels", "unit", "uniform", "general")


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """A plan for every batch, with times of the kind that the problem was given.

    `served`, `dropped` and `late` are job numbers, ascending. `start`, `wait` and `batch` are
    aligned with `served`. The `batch_` arrays have one entry for each batch, in time order.
    """

    served: Ints
    dropped: Ints
    late: Ints
    start: NDArray[Any]
    wait: NDArray[Any]
    batch: Ints
    batch_start: NDArray[Any]
    batch_size: Ints
    batch_machine: Ints
    num_batches: int
    total_wait: Any
    total_flow_time: Any
    mean_wait: Any
    max_wait: Any
    active_time: Any
    method: str
    backend: str
    _ticks: Ticks = field(kw_only=True)
    _starts: Ints = field(kw_only=True)  # of batches, in ticks
    _total: int = field(kw_only=True)  # wait, in ticks
    _cost: Fraction | Tariff = field(kw_only=True, default=Fraction(0))  # of a batch

    @property
    def weighted_wait(self) -> Any:
        """The sum of each job's wait times its weight. With no weights, the total wait."""
        return (
            self.total_wait
            if self._ticks.weight is None
            else self._ticks.base.amount(exact(self).weighted_wait)
        )

    @property
    def total_batch_cost(self) -> Any:
        """What the batches cost, as a span, under the `batch_cost` that this was made with."""
        return self._ticks.base.amount(exact(self).cost)

    def _summary(self) -> dict[str, str]:
        own, words, served = exact(self), self._ticks.base.words, len(self.served)
        jobs = f"{served:,}" + "".join(
            f", {len(group):,} {name}"
            for name, group in (("dropped", self.dropped), ("late", self.late))
            if len(group)
        )
        spread = ", ".join(
            f"{name} {words(own.percentile(percent))}"
            for name, percent in (("p50", 50), ("p95", 95), ("max", 100))
        )
        classes, flow = {}, f"total {words(own.flow)}, mean {words(own.flow / max(served, 1))}"
        for weight, count, mean, most in own.classes()[:SUMMARY_CLASSES]:
            classes[f"weight {float(weight):g}"] = (
                f"{count:,} jobs, mean wait {words(mean)}, max {words(most)}"
            )
        return {
            "jobs served": jobs,
            "batches": f"{self.num_batches:,} (mean size {served / max(self.num_batches, 1):.1f})",
            "total wait": words(own.wait),
            "wait": f"mean {words(own.wait / max(served, 1))}, {spread}",
            **({} if self._ticks.weight is None else {"weighted wait": words(own.weighted_wait)}),
            **classes,
            **({} if self._ticks.takes is None else {"flow time": flow}),
            **({"batch cost": words(own.cost)} if own.tariff else {}),
            "method": self.method + (f" ({self.backend})" if self.method in SOLVERS else ""),
        }

    def __str__(self) -> str:
        return aligned(self._summary())

    def __repr__(self) -> str:
        wait = self._ticks.base.words(exact(self).wait)
        return (
            f"<{type(self).__name__}: {len(self.served):,} jobs, {self.num_batches:,} batches, "
            f"total wait {wait}>"
        )

    def to_pandas(self) -> pd.DataFrame:
        """One row for each job served, indexed by job: batch, machine, start and wait."""
        machine = self.batch_machine[self.batch]
        columns = {"batch": self.batch, "machine": machine, "start": self.start, "wait": self.wait}
        return self._frame(columns, "job", self.served)

    def batches_to_pandas(self) -> pd.DataFrame:
        """One row for each batch, indexed by batch: machine, start and size."""
        columns = {
            "machine": self.batch_machine,
            "start": self.batch_start,
            "size": self.batch_size,
        }
        return self._frame(columns, "batch", np.arange(self.num_batches))

    def _frame(self, columns: dict[str, NDArray[Any]], name: str, index: Ints) -> pd.DataFrame:
        pandas = require("pandas", "pandas")
        frame: pd.DataFrame = pandas.DataFrame(columns, index=pandas.Index(index, name=name))
        if (zone := self._ticks.base.tzinfo) is not None:
            frame["start"] = pandas.to_datetime(frame["start"], utc=True).dt.tz_convert(zone)
        return frame


class Exact(NamedTuple):
    """A schedule's times in ticks, for the rest of the library."""

    schedule: Schedule
    ticks: Ticks
    starts: Ints  # of batches
    total: int  # wait

    @property
    def wait(self) -> Fraction:
        return self.total * self.ticks.base.unit

    @property
    def waits(self) -> Ints:
        return self.starts[self.schedule.batch] - self.ticks.release[self.schedule.served]

    @property
    def weighted_wait(self) -> Fraction:
        return self.wait if self.ticks.weight is None else self.weighted(self.waits)

    def weighted(self, spans: Ints) -> Fraction:
        """The total of one span in ticks for each job served, times its weight."""
        if (weight := self.ticks.weight) is None:
            return exact_sum(spans) * self.ticks.base.unit
        products = map(mul, spans.tolist(), weight.values[self.schedule.served].tolist())
        return Fraction(sum(products)) * weight.unit * self.ticks.base.unit

    @property
    def durations(self) -> Ints:
        return self.ticks.durations(self.schedule.batch_size)

    @property
    def flow(self) -> Fraction:
        return self.wait + exact_sum(self.durations[self.schedule.batch]) * self.ticks.base.unit

    @property
    def tariff(self) -> Tariff | None:
        return cost if isinstance(cost := self.schedule._cost, Tariff) else None

    @property
    def cost(self) -> Fraction:
        if isinstance(cost := self.schedule._cost, Tariff):
            return cost.total(self.starts, self.ticks.base)
        return cost * len(self.starts)

    @property
    def wait_and_cost(self) -> Fraction:
        return self.wait + self.cost

    def classes(self) -> list[tuple[Fraction, int, Fraction, Fraction]]:
        """For each weight, the heaviest first: its jobs, and their mean and longest wait."""
        if (weight := self.ticks.weight) is None:
            return []
        own, unit = weight.values[self.schedule.served], self.ticks.base.unit
        values, counts = np.unique(own, return_counts=True)
        groups = np.split(self.waits[own.argsort(kind="stable")], counts.cumsum())
        return [
            (
                value * weight.unit,
                len(waits),
                exact_sum(waits) * unit / len(waits),
                int(waits.max()) * unit,
            )
            for value, waits in zip(values.tolist(), groups, strict=False)
        ][::-1]

    def percentile(self, percent: int) -> Fraction:
        return percentile(self.waits, percent) * self.ticks.base.unit


def percentile(values: Ints, percent: int) -> int:
    """The least value that this share of them does not exceed."""
    rank = -(-percent * len(values) // 100) - 1
    return int(np.partition(values, rank)[rank]) if len(values) else 0


def exact(schedule: Schedule) -> Exact:
    return Exact(schedule, schedule._ticks, schedule._starts, schedule._total)


def with_cost(schedule: Schedule, cost: Fraction | Tariff) -> Schedule:
    """The same schedule, with a cost for its batches. A tariff must cover them all."""
    if isinstance(cost, Tariff):
        cost.check_covers(schedule._starts, schedule._starts, schedule._ticks.base)
    return replace(schedule, _cost=cost)


def made_by(schedule: Schedule, backend: str) -> Schedule:
    return replace(schedule, backend=backend)


def reweighted(schedule: Schedule, weight: Column | None) -> Schedule:
    return replace(schedule, _ticks=replace(schedule._ticks, weight=weight))


def summary(schedule: Schedule) -> dict[str, str]:
    return schedule._summary()


def aligned(rows: dict[str, str]) -> str:
    width = max(map(len, rows))
    return "\n".join(f"{name:{width}}  {text}" for name, text in rows.items())


def columns(rows: Sequence[Sequence[str]], left: int = 0) -> str:
    """Align a table to the right, but for so many columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([*map(str.ljust, row[:left], widths), *map(str.rjust, row[left:], widths[left:])])
        for row in rows
    )


def make_schedule(
    ticks: Ticks, starts: Ints, batch: Ints, method: str, backend: str, served: Ints | None = None
) -> Schedule:
    """Build a schedule from each batch's start, in ticks, and each served job's batch."""
    base, num_jobs = ticks.base, len(ticks.release)
    if served is None:
        release, latest = ticks.release, ticks.latest
        served, dropped = np.arange(num_jobs), np.arange(0)
    else:
        release, latest = ticks.release[served], ticks.latest[served]
        dropped = np.delete(np.arange(num_jobs), served)
    start, sizes = starts[batch], np.bincount(batch, minlength=len(starts))
    spans = ticks.durations(sizes)
    late = (
        start > latest
        if ticks.finish is None
        else ticks.is_late(served, start, start + spans[batch])
    )
    service = len(served) * ticks.duration if ticks.takes is None else exact_sum(spans[batch])
    wait = start - release
    total = exact_sum(wait)
    batch_start = base.times(starts)
    return Schedule(
        served=served,
        dropped=dropped,
        late=served[late],
        start=batch_start[batch],
        wait=base.spans(wait),
        batch=batch,
        batch_start=batch_start,
        batch_size=sizes,
        batch_machine=machines_of(starts, spans, ticks),
        num_batches=len(starts),
        total_wait=base.total(total),
        total_flow_time=base.total(total + service),
        mean_wait=base.mean(total, len(served)),
        max_wait=base.total(int(wait.max(initial=0))),
        active_time=base.total(exact_sum(spans)),
        method=method,
        backend=backend,
        _ticks=ticks,
        _starts=starts.copy(),  # batch_start may be the same array, and is the caller's
        _total=total,
    )


def machines_of(starts: Ints, spans: Ints, ticks: Ticks) -> Ints:
    """Batches take turns. With shifts or durations by size, each takes the lowest machine free."""
    if ticks.takes is None and (ticks.calendar.machines is None or not ticks.duration):
        return np.arange(len(starts)) % machines_needed(starts, ticks.duration)
    return lowest_free(starts, starts + spans)


def lowest_free(starts: Ints, ends: Ints) -> Ints:
    free, chosen = list(range(len(starts))), []
    busy: list[tuple[int, int]] = []
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        while busy and busy[0][0] <= start:
            heappush(free, heappop(busy)[1])
        chosen.append(heappop(free))
        heappush(busy, (end, chosen[-1]))
    return np.array(chosen, np.int64)


def machines_needed(starts: Ints, duration: int) -> int:
    """The most batches under way at once. That many machines can take them in turn."""
    if not np.any(np.diff(starts) < duration):
        return 1
    finished = np.searchsorted(starts, starts - duration, side="right")
    return int((np.arange(1, len(starts) + 1) - finished).max())
