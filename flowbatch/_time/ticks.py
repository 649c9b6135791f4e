"""A problem's times as integer ticks from its first release."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from flowbatch._kernel import NEVER, Ints
from flowbatch._time.calendar import ALWAYS, Calendar
from flowbatch._time.column import Column, read_column
from flowbatch._time.grid import add, affine, count, extent, saturate, snap
from flowbatch._time.timebase import Timebase, check_kind
from flowbatch._time.units import common_unit
from flowbatch.errors import ArgumentRef, InputError

USE_RESOLUTION = (
    "Round it, or pass ",
    ArgumentRef("resolution"),
    " (say 0.001) to round times safely.",
)


@dataclass(frozen=True)
class Ticks:
    """In the caller's order of jobs, and with nothing lost but what `resolution` rounded."""

    release: Ints
    latest: Ints  # start; NEVER if there is no deadline
    duration: int
    base: Timebase
    calendar: Calendar = ALWAYS
    weight: Column | None = None

    def including(self, *amounts: Fraction) -> "Ticks":
        """The same times, on a grid fine enough to count these amounts too."""
        factor = int(self.base.unit / common_unit(self.base.unit, *amounts))
        if factor == 1:
            return self
        base = self.base.finer(factor)
        check_range(int(self.release.max(initial=0)) * factor + self.duration * factor, base)
        latest = saturate(affine(self.latest, factor))
        return replace(
            self,
            release=affine(self.release, factor),
            latest=latest,
            duration=self.duration * factor,
            base=base,
        )

    @property
    def total_weight(self) -> Fraction:
        if self.weight is None:
            return Fraction(len(self.release))
        return Fraction(sum(self.weight.values.tolist())) * self.weight.unit


def read_weight(source: Any, num_jobs: int) -> Column | None:
    """Whole multiples of one unit, or None if every job counts once."""
    if source is None:
        return None
    column = read_column(source, "weight")
    check_length(column, num_jobs)
    column.require_exact()
    wrong = column.missing | (column.values <= 0) | (column.kind not in ("number", None))
    if wrong.any():
        at = int(np.argmax(wrong))
        value = (
            "missing" if column.missing[at] else f"{float(int(column.values[at]) * column.unit):g}"
        )
        raise InputError(column.place(at), f" is {value}; give a plain number above 0.")
    step = int(np.gcd.reduce(column.values)) or 1
    values = affine(np.broadcast_to(column.values // step, num_jobs).copy(), 1)
    return Column("weight", "number", values, column.unit * step, np.zeros(num_jobs, np.bool_))


def check_range(ticks: int, base: Timebase) -> None:
    if ticks >= NEVER:
        raise InputError(
            f"The times span {base.words(ticks * base.unit)}, which is 2**62 or more steps of "
            f"{base.words(base.unit)}. Use fewer digits, or a coarser ",
            ArgumentRef("resolution"),
            ".",
        )


def check_length(column: Column, num_jobs: int) -> None:
    if not column.scalar and len(column.values) != num_jobs:
        raise InputError(
            f"{column.name} has {len(column.values)} values, but there are {num_jobs} jobs; "
            "give one for each job."
        )


def read_release(source: Any, duration: Any) -> tuple[Column, Timebase]:
    release = read_column(source, "release")
    if release.scalar:
        raise InputError(f"release is {source!r}; give a sequence, with one time for each job.")
    if release.missing.any():
        raise InputError(
            release.place(int(np.argmax(release.missing))),
            " is missing or infinite; give it a time, or leave the job out.",
        )
    # With no jobs, only the duration can tell what kind of time is meant.
    kind = release.kind or read_column(duration, "duration").kind or "number"
    base = Timebase(kind, release.unit, 0, release.unit, release.floats, release.objects)
    return release, replace(base, zone=release.zone)


def read_deadline(source: Any, base: Timebase) -> Column:
    deadline = read_column(source, "deadline")
    check_kind(deadline, base.kind)
    if not deadline.missing.all() and (deadline.zone is None) != (base.zone is None):
        raise InputError(
            "Only one of release and deadline has a time zone; give both one, or neither."
        )
    return deadline


def read_ticks(release: Any, deadline: Any, duration: Any, max_wait: Any, resolution: Any) -> Ticks:
    releases, base = read_release(release, duration)
    num_jobs = len(releases.values)
    if duration is None and (base.kind != "number" or base.floats):
        example = 2.5 if base.floats else "5min"
        raise InputError(
            "duration is needed unless times are integers: say ",
            ArgumentRef("duration", example),
            ".",
        )
    durations = base.read_spans(1 if duration is None else duration, "duration")
    if not durations.scalar or durations.missing[0]:
        raise InputError(f"duration is {duration!r}; give one finite value for all batches.")
    deadlines, waits = read_deadline(deadline, base), base.read_spans(max_wait, "max_wait")
    check_length(deadlines, num_jobs)
    check_length(waits, num_jobs)

    if resolution is None:
        for column in (releases, durations, deadlines, waits):
            column.require_exact(USE_RESOLUTION)
        units = [c.unit for c in (releases, durations, deadlines, waits) if not c.missing.all()]
        unit = common_unit(*units)
    else:
        unit = base.read_span(resolution, "resolution")
        if unit == 0 or 10**9 % unit.denominator:
            raise InputError(
                f"resolution is {resolution!r}; give more than zero, with at most nine decimals."
            )

    def on_grid(column: Column, *, up: bool) -> Column:
        return column if resolution is None else snap(column, unit, up=up)

    rounded = on_grid(releases, up=True)
    first, last = (int(value * rounded.unit / unit) for value in extent(rounded.values))
    base = replace(base, unit=unit, origin=first)
    length = int(count(on_grid(durations, up=True), unit)[0])
    check_range(last - first + length, base)

    limits = [] if deadlines.missing.all() else [(deadlines, length)]
    limits += [] if waits.missing.all() else [(add(releases, waits), 0)]
    latest = np.full(num_jobs, NEVER)
    for column, lead in limits:
        limit = saturate(count(on_grid(column, up=False), unit, first + lead))
        np.minimum(latest, limit, out=latest, where=~column.missing)
    return Ticks(count(rounded, unit, first), latest, length, base)
