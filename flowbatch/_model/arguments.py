"""Read the arguments of `Problem`, and put all their times on one grid of ticks."""

import datetime as dt
from collections.abc import Hashable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from flowbatch._arrays import int_array, int_range
from flowbatch._kernel import NEVER, Ints
from flowbatch._model.families import (
    Families,
    Family,
    TickFamily,
    check_sizes,
    of_family,
    read_labels,
    read_room,
    settings_of,
)
from flowbatch._model.rules import BusyUntil, Shifts, read_rules
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import jobs_of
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


def read_amounts(source: Any, name: str, num_jobs: int, *, least: int) -> Column | None:
    """A plain number for each job, as whole multiples of one unit, of which `least` is 0 or 1."""
    if source is None:
        return None
    column = read_column(source, name)
    check_length(column, num_jobs)
    column.require_exact()
    wrong = column.missing | (column.values < least) | (column.kind not in ("number", None))
    if wrong.any():
        at = int(np.argmax(wrong))
        value = (
            "missing" if column.missing[at] else f"{float(int(column.values[at]) * column.unit):g}"
        )
        allowed = "above 0" if least else "of 0 or more"
        raise InputError(column.place(at), f" is {value}; give a plain number {allowed}.")
    step = int(np.gcd.reduce(column.values)) or 1
    values = affine(np.broadcast_to(column.values // step, num_jobs).copy(), 1)
    return Column(name, "number", values, column.unit * step, np.zeros(num_jobs, np.bool_))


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


def read_durations(duration: Any, per_job: Any, base: Timebase, label: Hashable) -> Durations:
    own = f"duration{of_family(label)}"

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
            raise InputError(f"{own} is empty; give a span for each of some batch sizes.")
        table = {whole_number(size, f"a size in {own}", 1): duration[size] for size in duration}
        sizes = sorted(table)
        spans = [one_span(table[size], f"{own} for size {size}") for size in sizes]
    else:
        sizes, spans = [], [one_span(1 if duration is None else duration, own)]
    return Durations(sizes, spans, None if per_job is None else one_span(per_job, "per_job"))


def read_capacity(source: Any, durations: Durations, label: Hashable) -> int | None:
    """A table of durations gives a capacity, if there is none."""
    capacity = optional_number(source, f"capacity{of_family(label)}", 1)
    if not durations.sizes:
        return capacity
    if capacity is not None and capacity > durations.sizes[-1]:
        raise InputError(
            f"capacity{of_family(label)} is {capacity}, but duration stops at size "
            f"{durations.sizes[-1]}; give a span for {capacity}."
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
    sizes = int_range(most + 1)
    rows = np.searchsorted([min(size, most) for size in durations.sizes], sizes)
    spans = int_array(table)[rows] + sizes * per_job
    if spans.any() and not spans[1:].all():
        raise InputError(
            f"A batch of {np.argmin(spans[1:]) + 1} takes no time; give every size a duration "
            "above 0."
        )
    return np.asarray(spans)


def tick_family(
    label: Hashable,
    durations: Durations,
    capacity: Any,
    num_jobs: int,
    has_sizes: bool,
    grid: TickGrid,
    base: Timebase,
) -> TickFamily:
    if has_sizes and durations.sizes:
        raise InputError(
            "A table of durations goes by the number of jobs, so it cannot be used with ",
            (ArgumentRef("size"), ". Give one duration, and perhaps ", ArgumentRef("per_job"), "."),
        )
    room = read_room(capacity, f"capacity{of_family(label)}") if has_sizes else None
    most = None if has_sizes else read_capacity(capacity, durations, label)
    duration, duration_by_size = grid.length(durations.spans[0]), None
    if durations.sizes or grid.length(durations.per_job):
        spans = by_size(durations, min(most or NEVER, max(num_jobs, 1)), grid, base)
        duration = int(spans[1:].min())
        duration_by_size = spans if spans[1:].max() > duration else None
    return TickFamily(label, duration, duration_by_size, most, room)


def loosest(families: list[TickFamily]) -> TickFamily:
    """One family whose batches are as quick and as large as any."""
    if len(families) == 1:
        return families[0]
    quickest = min(families, key=lambda family: family.duration)
    if not quickest.duration and any(family.duration for family in families):
        raise InputError(
            f"A batch{quickest.of_family} takes no time, but others do; give every family a "
            "duration above 0."
        )
    capacity = max(family.capacity or NEVER for family in families)
    return TickFamily(None, quickest.duration, None, None if capacity == NEVER else capacity)


def some_duration(given: Mapping[str, Any]) -> Any:
    listed = given["families"].values() if isinstance(given["families"], Mapping) else ()
    durations = (given["duration"], *(getattr(family, "duration", None) for family in listed))
    return next((duration for duration in durations if duration is not None), None)


def read_jobs(given: Mapping[str, Any]) -> TickProblem:
    """The jobs and their batches, on one machine with no rules."""
    release, base = read_release(given["release"], some_duration(given), given["zone"])
    num_jobs = len(release.values)
    labels, number = read_labels(given["family"], num_jobs)
    settings = settings_of(labels, given["families"], Family(given["duration"], given["capacity"]))
    if not labels:
        labels, settings = [""], [Family(some_duration(given), given["capacity"])]
    durations = [
        read_durations(own.duration, given["per_job"], base, label)
        for label, own in zip(labels, settings, strict=True)
    ]
    size = read_amounts(given["size"], "size", num_jobs, least=0)
    deadline = read_deadline(given["deadline"], base)
    max_wait = base.read_spans(given["max_wait"], "max_wait")
    check_length(deadline, num_jobs)
    check_length(max_wait, num_jobs)

    spans = [span for own in durations for span in (*own.spans, own.per_job) if span]
    grid = TickGrid.of([release, *spans, deadline, max_wait], given["resolution"], base)
    rounded = grid.snapped(release, up=True)
    first, last = (value * (rounded.unit // grid.unit) for value in min_and_max(rounded.values))
    base = replace(base, unit=grid.unit, origin=first)

    each = [
        tick_family(label, own, setting.capacity, num_jobs, size is not None, grid, base)
        for label, own, setting in zip(labels, durations, settings, strict=True)
    ]
    base.check_range(last - first + max(family.duration for family in each))
    shared, families = loosest(each), None
    latest = grid.upper_limits(deadline, first + shared.duration, num_jobs)
    if given["family"] is not None or size is not None:
        check_sizes(families := Families(tuple(each), number, size))
        longer = int_array([family.duration - shared.duration for family in each])[number]
        latest = np.where(latest < NEVER, np.maximum(latest - longer, -NEVER), NEVER)
    if not max_wait.missing.all():
        np.minimum(latest, grid.upper_limits(add(release, max_wait), first, num_jobs), out=latest)
    any_by_size = any(family.duration_by_size is not None for family in each)
    return TickProblem(
        base=base,
        release=count(rounded, grid.unit, first),
        latest=latest,
        duration=shared.duration,
        capacity=shared.capacity,
        machines=1,
        duration_by_size=shared.duration_by_size,
        deadline=grid.upper_limits(deadline, first, num_jobs) if any_by_size else None,
        families=families,
        sized_durations=any(own.sizes or grid.length(own.per_job) for own in durations),
    )


def read_problem(**given: Any) -> TickProblem:
    """Take every argument of `Problem`, by its name."""
    problem = read_jobs(given)
    rules = read_rules(given, problem.base)
    shifts = next((rule for rule in rules if isinstance(rule, Shifts)), None)
    index = index_of(given["release"])
    for name in ("deadline", "max_wait", "weight", "family", "size"):
        check_same_order(given[name], name, index)
    machines = shifts.most if shifts else whole_number(given["machines"], "machines", 1)
    for rule in rules:
        if isinstance(rule, BusyUntil) and len(rule.times) > machines:
            raise InputError(
                (ArgumentRef("busy_until"), f" has {len(rule.times)} times, but there are only "),
                f"{machines} machine(s); give one for each machine that is at work.",
            )
    problem = replace(
        problem.including(*(amount for rule in rules for amount in rule.amounts(problem.base))),
        rules=rules,
        weight=read_amounts(given["weight"], "weight", len(problem), least=1),
        machines=machines,
        index=index,
    )
    jobs_of(problem)  # so that any fault is raised at once
    return problem
