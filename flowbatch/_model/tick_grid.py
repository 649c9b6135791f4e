"""The grid of ticks on which all of a problem's times are put."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from flowbatch._support.kernel import NEVER, Ints
from flowbatch._time.column import Column
from flowbatch._time.grid import count, saturate, snap
from flowbatch._time.timebase import Timebase
from flowbatch._time.units import common_unit
from flowbatch.errors import ArgumentRef, InputError

USE_RESOLUTION = (
    "Round it, or pass ",
    ArgumentRef("resolution"),
    " (say 0.001) to round times safely.",
)


def check_length(column: Column, num_jobs: int) -> None:
    if not column.scalar and len(column.values) != num_jobs:
        raise InputError(
            f"{column.name} has {len(column.values)} values, but there are {num_jobs} jobs; "
            "give one for each job."
        )


class TickGrid(NamedTuple):
    """The unit of a tick, and whether times are rounded to it or must be whole in it."""

    unit: Fraction
    rounds: bool

    @classmethod
    def of(cls, columns: list[Column], resolution: Any, base: Timebase) -> "TickGrid":
        if resolution is None:
            for column in columns:
                column.require_exact(USE_RESOLUTION)
            return cls(common_unit(*(c.unit for c in columns if not c.missing.all())), False)
        unit = base.read_span(resolution, "resolution")
        if unit == 0 or 10**9 % unit.denominator:
            raise InputError(
                f"resolution is {resolution!r}; give more than zero, with at most nine decimals."
            )
        return cls(unit, True)

    def snapped(self, column: Column, *, up: bool) -> Column:
        return snap(column, self.unit, up=up) if self.rounds else column

    def length(self, span: Column | None) -> int:
        if span is None or not span.values[0]:
            return 0
        return int(count(self.snapped(span, up=True), self.unit)[0])

    def lengths(self, spans: Column) -> Ints:
        """Each span in ticks, rounded up; or 0 where it is missing."""
        if spans.missing.all():
            return np.zeros(len(spans.values), np.int64)
        return saturate(count(self.snapped(spans, up=True), self.unit))

    def upper_limits(self, times: Column, origin: int, num_jobs: int) -> Ints:
        """Each time in ticks from the origin, or NEVER where it is missing."""
        limits = np.full(num_jobs, NEVER)
        if not times.missing.all():
            ticks = saturate(count(self.snapped(times, up=False), self.unit, origin))
            np.copyto(limits, ticks, where=~times.missing)
        return limits
