"""A problem's times as integer ticks from its first release."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from flowbatch._kernel import NEVER, Ints, Mask
from flowbatch._model.calendar import ALWAYS, Calendar
from flowbatch._options import whole_number
from flowbatch._time.column import Column, read_column
from flowbatch._time.grid import add, affine, count, min_and_max, saturate, snap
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
    takes: Ints | None = None  # by size, if that matters; `duration` is then the least
    finish: Ints | None = None  # with `takes`: the deadlines, which `latest` holds only loosely

    def including(self, *amounts: Fraction) -> "Ticks":
        """The same times, on a grid fine enough to count these amounts too."""
        factor = int(self.base.unit / common_unit(self.base.unit, *amounts))
        if factor == 1:
            return self
        base = self.base.finer(factor)
        check_range(int(self.release.max(initial=0)) * factor + self.duration * factor, base)
        latest, takes, finish = (
            None if t is None else saturate(affine(t, factor))
            for t in (self.latest, self.takes, self.finish)
        )
        assert latest is not None
        return replace(
            self,
            release=affine(self.release, factor),
            latest=latest,
            duration=self.duration * factor,
            base=base,
            takes=takes,
            finish=finish,
        )

    def take(self, jobs: Ints) -> "Ticks":
        weight, finish = (
            self.weight and self.weight.take(jobs),
            None if self.finish is None else self.finish[jobs],
        )
        return replace(
            self, release=self.release[jobs], latest=self.latest[jobs], weight=weight, finish=finish
        )

    def durations(self, sizes: Ints) -> Ints:
        return np.full_like(sizes, self.duration) if self.takes is None else self.takes[sizes]

    def is_late(self, jobs: Ints, start: Ints, finish: Ints) -> Mask:
        late = start > self.latest[jobs]
        return late if self.finish is None else late | (finish > self.finish[jobs])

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


def read_durations(duration: Any, per_job: Any, base: Timebase) -> tuple[list[int], list[Column]]:
    """The sizes of a table, if it is one; and each one's span, or the only span, and `per_job`."""
    if duration is None and (base.kind != "number" or base.floats):
        example = ArgumentRef("duration", 2.5 if base.floats else "5min")
        raise InputError("duration is needed unless times are integers: say ", example, ".")
    sizes, given = [], {"duration": 1 if duration is None else duration}
    if isinstance(duration, Mapping):
        table = {
            whole_number(size, "a size in duration", 1): span for size, span in duration.items()
        }
        sizes, given = (
            sorted(table),
            {f"duration for size {size}": table[size] for size in sorted(table)},
        )
        if not sizes:
            raise InputError("duration is empty; give a span for each of some batch sizes.")
    spans = []
    for name, span in (given | {"per_job": 0 if per_job is None else per_job}).items():
        spans.append(base.read_spans(span, name))
        if not spans[-1].scalar or spans[-1].missing[0]:
            raise InputError(f"{name} is {span!r}; give one finite value for all batches.")
    return sizes, spans


def by_size(sizes: list[int], spans: list[int], most: int, base: Timebase) -> Ints:
    """A batch's span, for each size up to `most`. A size between two takes the larger's."""
    *table, per_job = spans
    check_range(max(table) + most * per_job, base)
    batch = np.arange(most + 1)
    takes = (
        np.array(table)[np.searchsorted([min(size, most) for size in sizes], batch)]
        + batch * per_job
    )
    if not takes[1:].all() and takes.any():
        raise InputError(
            f"A batch of {np.argmin(takes[1:]) + 1} takes no time; give every size a duration "
            "above 0."
        )
    return np.asarray(takes)


def read_ticks(
    release: Any,
    deadline: Any,
    duration: Any,
    max_wait: Any,
    resolution: Any,
    per_job: Any,
    capacity: int | None,
) -> Ticks:
    sample = next(iter(duration.values()), None) if isinstance(duration, Mapping) else duration
    releases, base = read_release(release, sample)
    num_jobs, (sizes, durations) = len(releases.values), read_durations(duration, per_job, base)
    deadlines, waits = read_deadline(deadline, base), base.read_spans(max_wait, "max_wait")
    check_length(deadlines, num_jobs)
    check_length(waits, num_jobs)

    if resolution is None:
        for column in (releases, *durations, deadlines, waits):
            column.require_exact(USE_RESOLUTION)
        units = [
            c.unit
            for c in (releases, *durations[: -1 if per_job is None else None], deadlines, waits)
            if not c.missing.all()
        ]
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
    first, last = (int(value * rounded.unit / unit) for value in min_and_max(rounded.values))
    base = replace(base, unit=unit, origin=first)
    spans = [
        int(count(on_grid(span, up=True), unit)[0]) if span.values[0] else 0 for span in durations
    ]
    length, takes = spans[0], None
    if sizes or spans[-1]:
        takes = by_size(sizes, spans, min(capacity or NEVER, max(num_jobs, 1)), base)
        length = int(takes[1:].min())
        takes = takes if takes[1:].max() > length else None
    check_range(last - first + length, base)

    limits = [] if deadlines.missing.all() else [(deadlines, length)]
    limits += [] if waits.missing.all() else [(add(releases, waits), 0)]
    latest = np.full(num_jobs, NEVER)
    for column, lead in limits:
        limit = saturate(count(on_grid(column, up=False), unit, first + lead))
        np.minimum(latest, limit, out=latest, where=~column.missing)
    ticks = Ticks(count(rounded, unit, first), latest, length, base)
    if takes is None:
        return ticks
    finish = np.full(num_jobs, NEVER)
    if not deadlines.missing.all():
        np.copyto(
            finish,
            saturate(count(on_grid(deadlines, up=False), unit, first)),
            where=~deadlines.missing,
        )
    return replace(ticks, takes=takes, finish=finish)
