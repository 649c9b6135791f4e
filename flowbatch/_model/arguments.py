"""Read the arguments of `Problem`, and put all their times on one grid of ticks."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from flowbatch._kernel import NEVER, Ints
from flowbatch._model.rules import Shifts, read_rules
from flowbatch._model.ticks import TickProblem
from flowbatch._options import optional_number, whole_number
from flowbatch._time.column import Column, read_column
from flowbatch._time.containers import check_same_order, index_of
from flowbatch._time.grid import add, affine, count, min_and_max, saturate, snap
from flowbatch._time.timebase import Timebase, check_kind
from flowbatch._time.units import common_unit
from flowbatch.errors import ArgumentRef, InputError

USE_RESOLUTION = (
    "Round it, or pass ",
    ArgumentRef("resolution"),
    " (say 0.001) to round times safely.",
)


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


def check_length(column: Column, num_jobs: int) -> None:
    if not column.scalar and len(column.values) != num_jobs:
        raise InputError(
            f"{column.name} has {len(column.values)} values, but there are {num_jobs} jobs; "
            "give one for each job."
        )


def read_release(source: Any, duration: Any, zone: Any) -> tuple[Column, Timebase]:
    release = read_column(source, "release")
    if release.scalar:
        raise InputError(f"release is {source!r}; give a sequence, with one time for each job.")
    if release.missing.any():
        raise InputError(
            release.place(int(np.argmax(release.missing))),
            " is missing or infinite; give it a time, or leave the job out.",
        )
    # With no jobs, only the duration can tell what kind of time is meant.
    sample = next(iter(duration.values()), None) if isinstance(duration, Mapping) else duration
    base = Timebase.of(release, release.kind or read_column(sample, "duration").kind or "number")
    return release, base if zone is None else in_zone(base, zone, len(release.values))


def in_zone(base: Timebase, zone: Any, num_jobs: int) -> Timebase:
    if not isinstance(zone, str | dt.tzinfo):
        raise InputError(f"zone is {zone!r}; give a name such as 'Europe/London', or a tzinfo.")
    if base.zone is None and num_jobs:
        raise InputError(
            f"zone is {zone!r}, but the releases have no zone or offset to convert from. Give "
            "them one, or leave zone out: periods then go by the times as they stand."
        )
    zoned = replace(base, zone=zone, mixed_offsets=False)
    return replace(zoned, zone=zoned.tzinfo)


def read_deadline(source: Any, base: Timebase) -> Column:
    deadline = read_column(source, "deadline")
    check_kind(deadline, base.kind)
    if not deadline.missing.all() and (deadline.zone is None) != (base.zone is None):
        raise InputError(
            "Only one of release and deadline has a time zone; give both one, or neither."
        )
    return deadline


class Durations(NamedTuple):
    """How long batches take, as the caller gave it."""

    sizes: list[int]  # of a table, ascending; empty for one span
    spans: list[Column]
    per_job: Column | None


def read_durations(duration: Any, per_job: Any, base: Timebase) -> Durations:
    def one_span(source: Any, name: str) -> Column:
        span = base.read_spans(source, name)
        if not span.scalar or span.missing[0]:
            raise InputError(f"{name} is {source!r}; give one finite value for all batches.")
        return span

    if duration is None and (base.kind != "number" or base.floats):
        example = ArgumentRef("duration", 2.5 if base.floats else "5min")
        raise InputError("duration is needed unless times are integers: say ", example, ".")
    if isinstance(duration, Mapping):
        if not duration:
            raise InputError("duration is empty; give a span for each of some batch sizes.")
        table = {whole_number(size, "a size in duration", 1): duration[size] for size in duration}
        sizes = sorted(table)
        spans = [one_span(table[size], f"duration for size {size}") for size in sizes]
    else:
        sizes, spans = [], [one_span(1 if duration is None else duration, "duration")]
    return Durations(sizes, spans, None if per_job is None else one_span(per_job, "per_job"))


def read_capacity(source: Any, durations: Durations) -> int | None:
    """A table of durations gives a capacity, if there is none."""
    capacity = optional_number(source, "capacity", 1)
    if not durations.sizes:
        return capacity
    if capacity is not None and capacity > durations.sizes[-1]:
        raise InputError(
            f"capacity is {capacity}, but duration stops at size {durations.sizes[-1]}; give a "
            f"span for {capacity}."
        )
    return capacity or durations.sizes[-1]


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

    def upper_limits(self, times: Column, origin: int, num_jobs: int) -> Ints:
        """Each time in ticks from the origin, or NEVER where it is missing."""
        limits = np.full(num_jobs, NEVER)
        if not times.missing.all():
            ticks = saturate(count(self.snapped(times, up=False), self.unit, origin))
            np.copyto(limits, ticks, where=~times.missing)
        return limits


def by_size(durations: Durations, most: int, grid: TickGrid, base: Timebase) -> Ints:
    """A batch's duration, for each size up to `most`. A size between two takes the larger's."""
    table, per_job = [*map(grid.length, durations.spans)], grid.length(durations.per_job)
    base.check_range(max(table) + most * per_job)
    sizes = np.arange(most + 1)
    rows = np.searchsorted([min(size, most) for size in durations.sizes], sizes)
    spans = np.array(table)[rows] + sizes * per_job
    if spans.any() and not spans[1:].all():
        raise InputError(
            f"A batch of {np.argmin(spans[1:]) + 1} takes no time; give every size a duration "
            "above 0."
        )
    return np.asarray(spans)


def read_jobs(given: Mapping[str, Any]) -> TickProblem:
    """The jobs and their batches, on one machine with no rules."""
    release, base = read_release(given["release"], given["duration"], given["zone"])
    durations = read_durations(given["duration"], given["per_job"], base)
    capacity, num_jobs = read_capacity(given["capacity"], durations), len(release.values)
    deadline = read_deadline(given["deadline"], base)
    max_wait = base.read_spans(given["max_wait"], "max_wait")
    check_length(deadline, num_jobs)
    check_length(max_wait, num_jobs)

    columns = [release, *durations.spans, durations.per_job, deadline, max_wait]
    grid = TickGrid.of([*filter(None, columns)], given["resolution"], base)
    rounded = grid.snapped(release, up=True)
    first, last = (int(value * rounded.unit / grid.unit) for value in min_and_max(rounded.values))
    base = replace(base, unit=grid.unit, origin=first)

    duration, duration_by_size = grid.length(durations.spans[0]), None
    if durations.sizes or grid.length(durations.per_job):
        spans = by_size(durations, min(capacity or NEVER, max(num_jobs, 1)), grid, base)
        duration = int(spans[1:].min())
        duration_by_size = spans if spans[1:].max() > duration else None
    base.check_range(last - first + duration)

    latest = grid.upper_limits(deadline, first + duration, num_jobs)
    if not max_wait.missing.all():
        np.minimum(latest, grid.upper_limits(add(release, max_wait), first, num_jobs), out=latest)
    return TickProblem(
        base=base,
        release=count(rounded, grid.unit, first),
        latest=latest,
        duration=duration,
        capacity=capacity,
        machines=1,
        duration_by_size=duration_by_size,
        deadline=None if duration_by_size is None else grid.upper_limits(deadline, first, num_jobs),
    )


def read_problem(**given: Any) -> TickProblem:
    """Take every argument of `Problem`, by its name."""
    problem = read_jobs(given)
    rules = read_rules(given, problem.base)
    shifts = next((rule for rule in rules if isinstance(rule, Shifts)), None)
    if shifts and problem.duration_by_size is not None:
        raise InputError(
            "No engine takes shifts with durations by size; give one number of machines."
        )
    index = index_of(given["release"])
    for name in ("deadline", "max_wait", "weight"):
        check_same_order(given[name], name, index)
    return replace(
        problem.including(*(amount for rule in rules for amount in rule.amounts(problem.base))),
        rules=rules,
        weight=read_weight(given["weight"], len(problem)),
        machines=shifts.most if shifts else whole_number(given["machines"], "machines", 1),
        index=index,
    ).checked()
