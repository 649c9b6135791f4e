"""Read the arguments of `Problem`, and put all their times on one grid of ticks."""

import datetime as dt
from collections.abc import Hashable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from flowbatch._model.decisions import check_decisions
from flowbatch._model.families import (
    Families,
    Family,
    TickFamily,
    check_sizes,
    of_family,
    read_families,
    read_room,
    settings_of,
)
from flowbatch._model.money import amount
from flowbatch._model.route_arguments import of_whole_job, read_routes
from flowbatch._model.rules import BusyUntil, Rule, Shifts, read_rules
from flowbatch._model.shop_arguments import (
    SHOP_ARGUMENTS,
    ShopTimes,
    busy_times,
    listed_machines,
    own_durations,
    read_shop,
)
from flowbatch._model.tick_grid import TickGrid, check_length
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import jobs_of
from flowbatch._support import maxima
from flowbatch._support.arrays import int_array, int_range
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.options import optional_number, whole_number
from flowbatch._time.column import Column, read_column
from flowbatch._time.containers import check_same_order, index_of
from flowbatch._time.grid import add, affine, count, min_and_max
from flowbatch._time.periods import Period
from flowbatch._time.timebase import Timebase, check_kind
from flowbatch.errors import ArgumentRef, InputError

ONE = Fraction(1)
PLAIN_SETTINGS = ("capacity", "duration", "machines")
PLAIN_LIMIT = 2**52  # far below where any time would be out of range


def read_amounts(source: Any, name: str, num_jobs: int, *, least: int) -> Column | None:
    """Read a plain number for each job, as whole multiples of one unit. `least` is 0 or 1."""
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

    if duration is None and (base.kind != "number" or base.floats):
        example = ArgumentRef("duration", 2.5 if base.floats else "5min")
        raise InputError("duration is needed unless times are integers: say ", example, ".")
    if isinstance(duration, Mapping):
        if not duration:
            raise InputError(f"{own} is empty; give a span for each of some batch sizes.")
        table = {whole_number(size, f"a size in {own}", 1): duration[size] for size in duration}
        sizes = sorted(table)
        spans = [base.read_one_span(table[size], f"{own} for size {size}") for size in sizes]
    else:
        sizes, spans = [], [base.read_one_span(1 if duration is None else duration, own)]
    return Durations(
        sizes, spans, None if per_job is None else base.read_one_span(per_job, "per_job")
    )


def read_capacity(source: Any, durations: Durations, label: Hashable) -> int | None:
    """Read a family's capacity in jobs. By default it is the largest size in its table, if any."""
    capacity = optional_number(source, f"capacity{of_family(label)}", 1)
    if not durations.sizes:
        return capacity
    if capacity is not None and capacity > durations.sizes[-1]:
        raise InputError(
            f"capacity{of_family(label)} is {capacity}, but duration stops at size "
            f"{durations.sizes[-1]}; give a span for {capacity}."
        )
    return capacity or durations.sizes[-1]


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
    setting: Family,
    num_jobs: int,
    has_sizes: bool,
    grid: TickGrid,
    base: Timebase,
) -> TickFamily:
    room = read_room(setting.capacity, f"capacity{of_family(label)}") if has_sizes else None
    most = read_capacity(None if has_sizes else setting.capacity, durations, label)
    duration, duration_by_size = grid.length(durations.spans[0]), None
    if durations.sizes or grid.length(durations.per_job):
        spans = by_size(durations, min(most or NEVER, max(num_jobs, 1)), grid, base)
        duration = int(spans[1:].min())
        duration_by_size = spans if spans[1:].max() > duration else None
    energy = None if setting.energy is None else amount(setting.energy, f"energy{of_family(label)}")
    return TickFamily(label, duration, duration_by_size, most, room, energy)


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
    """Any one of the durations that were given, or None."""
    listed = given["families"].values() if isinstance(given["families"], Mapping) else ()
    durations = (given["duration"], *(getattr(family, "duration", None) for family in listed))
    return next((duration for duration in durations if duration is not None), None)


def read_settings(
    given: Mapping[str, Any], base: Timebase, num_jobs: int
) -> tuple[dict[Hashable, Family], Ints]:
    """Return each label's settings, and the number of each job's family."""
    labels, number = read_families(given["family"], num_jobs)
    duration, any_duration = given["duration"], some_duration(given)
    by_machine = any(one.durations is not None for one in listed_machines(given["machines"]))
    if duration is None and (given["min_duration"] is not None or by_machine):
        duration = any_duration = 0
    settings = settings_of(labels, given["families"], Family(duration, given["capacity"]))
    if not labels:
        return {"": Family(any_duration, given["capacity"])}, number
    return dict(zip(labels, settings, strict=True)), number


def read_jobs(given: Mapping[str, Any]) -> TickProblem:
    """Read the jobs and their batches, as a problem on one machine with no rules."""
    release, base = read_release(given["release"], some_duration(given), given["zone"])
    num_jobs = len(release.values)
    settings, number = read_settings(given, base, num_jobs)
    durations = {
        label: read_durations(own.duration, given["per_job"], base, label)
        for label, own in settings.items()
    }
    size = read_amounts(given["size"], "size", num_jobs, least=0)
    deadline = read_deadline(given["deadline"], base)
    max_wait = base.read_spans(given["max_wait"], "max_wait")
    check_length(deadline, num_jobs)
    check_length(max_wait, num_jobs)
    times = ShopTimes.read(given, [*settings], base, num_jobs)
    if routes := read_routes(given, num_jobs):
        deadline = of_whole_job(deadline, routes, base, routes.is_last)
        max_wait = of_whole_job(max_wait, routes, base, routes.is_first)

    spans = [span for own in durations.values() for span in (*own.spans, own.per_job) if span]
    columns = [release, *spans, deadline, max_wait, *times.columns]
    grid = TickGrid.of(columns, given["resolution"], base)
    rounded = grid.snapped(release, up=True)
    first, last = (value * (rounded.unit // grid.unit) for value in min_and_max(rounded.values))
    base = replace(
        base, unit=grid.unit, origin=first, resolution=grid.unit if grid.rounds else None
    )

    each = [
        tick_family(label, durations[label], setting, num_jobs, size is not None, grid, base)
        for label, setting in settings.items()
    ]
    is_by_size = [bool(own.sizes or grid.length(own.per_job)) for own in durations.values()]
    shop_durations = own_durations(times, each, is_by_size, number, grid)
    each, least, by_machine = shop_durations
    base.check_range(last - first + max(family.duration for family in each))
    shared, families = loosest(each), Families(tuple(each), number, size)
    shop = read_shop(given, times, families, shop_durations, routes, grid, base)
    check_sizes(families, any(machine.capacity for machine in (shop.machines if shop else ())))

    has_groups = given["family"] is not None or size is not None
    latest = grid.upper_limits(deadline, first + shared.duration, num_jobs)
    if has_groups or least is not None:
        own = int_array(family.duration for family in each)[number] if least is None else least
        longer = own - shared.duration
        latest = np.where(latest < NEVER, np.maximum(latest - longer, -NEVER), NEVER)
    if not max_wait.missing.all():
        np.minimum(latest, grid.upper_limits(add(release, max_wait), first, num_jobs), out=latest)
    causes = (least, by_machine, routes, *(family.duration_by_size for family in each))
    varies = any(cause is not None for cause in causes)
    return TickProblem(
        base=base,
        release=count(rounded, grid.unit, first),
        latest=latest,
        duration=shared.duration,
        capacity=shared.capacity,
        machines=1,
        duration_by_size=shared.duration_by_size,
        deadline=grid.upper_limits(deadline, first, num_jobs) if varies else None,
        families=families if has_groups else None,
        sized_durations=any(is_by_size) or times.max_duration is not None,
        shop=shop,
        in_order=bool(given["in_order"]),
    )


def count_machines(given: Mapping[str, Any], rules: tuple[Rule, ...]) -> int:
    """How many machines there are: with shifts, the most at any time."""
    machines = next((rule.most for rule in rules if isinstance(rule, Shifts)), 0)
    machines = machines or len(listed_machines(given["machines"]))
    machines = machines or whole_number(given["machines"], "machines", 1)
    for rule in rules:
        if isinstance(rule, BusyUntil) and len(rule.times) > machines:
            raise InputError(
                (ArgumentRef("busy_until"), f" has {len(rule.times)} times, but there are only "),
                f"{machines} machine(s); give one for each machine that is at work.",
            )
    return machines


def read_problem(given: dict[str, Any]) -> TickProblem:
    """Read the arguments of `Problem`, which are all given by name."""
    problem = already_in_ticks(given) or read_in_full(given)
    jobs_of(problem)  # so that any fault is raised at once
    return problem


def already_in_ticks(given: Mapping[str, Any]) -> TickProblem | None:
    """Take a short cut for an array of integers with plain settings, since reading it in full takes
    longer than a small solve. Return None for anything else, and so for every fault.
    """
    release = given["release"]
    if type(release) is not np.ndarray or release.dtype != np.int64 or release.ndim != 1:
        return None
    settings = {name: value for name, value in given.items() if value is not None}
    del settings["release"]
    if not all(
        name in PLAIN_SETTINGS and type(own) is int and 0 < own < PLAIN_LIMIT
        for name, own in settings.items()
    ):
        return None
    if not 0 < len(release) <= maxima.JOBS or "machines" not in settings:
        return None
    first, last = min_and_max(release)
    if max(-first, last) >= PLAIN_LIMIT:
        return None
    return TickProblem(
        base=Timebase("number", unit=ONE, origin=first, given_unit=ONE),
        release=release - first,
        latest=np.full(len(release), NEVER),
        duration=settings.get("duration", 1),
        capacity=settings.get("capacity"),
        machines=settings["machines"],
    )


def read_in_full(given: dict[str, Any]) -> TickProblem:
    problem = read_jobs(given)
    rules = read_rules(given | {"busy_until": busy_times(given)}, problem.base)
    index = index_of(given["release"])
    for name in ("deadline", "max_wait", "weight", "family", "size", *SHOP_ARGUMENTS):
        check_same_order(given[name], name, index)
    weight = given["weight"]
    if weight is not None and problem.routes is not None:
        weight = of_whole_job(read_column(weight, "weight"), problem.routes, problem.base, True)
    timed: tuple[Rule | Period, ...] = (*rules, *problem.machine_periods)
    problem = replace(
        problem.including(*(time for one in timed for time in one.amounts(problem.base))),
        rules=rules,
        weight=read_amounts(weight, "weight", len(problem), least=1),
        machines=count_machines(given, rules),
        index=index,
    )
    check_decisions(problem)
    return problem
