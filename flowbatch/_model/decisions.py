"""A planner's own decisions: starts, groups, least loads and parts. None may contradict another."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np

from flowbatch._model.families import is_missing, one_for_each_job
from flowbatch._model.ticks import TickProblem
from flowbatch._support.arrays import int_array
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._time.column import Column, read_column
from flowbatch._time.timebase import Timebase, check_kind
from flowbatch.errors import ArgumentRef, InputError, JobRef, Message, job_ref

DECISIONS = ("start_at", "together", "part_of")


def read_start_at(source: Any, base: Timebase) -> Column | None:
    if source is None:
        return None
    if not (column := read_column(source, "start_at")).missing.all():
        check_kind(column, base.kind)
        if (column.zone is None) != (base.zone is None):
            raise InputError("Only one of start_at and release has a time zone; give both one.")
    return column


def read_groups(source: Any, num_jobs: int, name: str) -> Ints | None:
    """Number the labels of a column. A job with none gets -1."""
    if source is None:
        return None
    labels = one_for_each_job(source, num_jobs, name, "a label")
    numbers: dict[Any, int] = {}
    return int_array(
        -1 if is_missing(label) else numbers.setdefault(label, len(numbers)) for label in labels
    )


def groups_of(numbers: Ints | None) -> Iterator[Ints]:
    """Yield the jobs of each group."""
    if numbers is not None and len(jobs := np.flatnonzero(numbers >= 0)):
        jobs = jobs[numbers[jobs].argsort(kind="stable")].astype(np.int64)
        yield from np.split(jobs, np.flatnonzero(np.diff(numbers[jobs])) + 1)


def jobs_ref(jobs: Ints) -> Message:
    return JobRef(tuple(jobs.tolist()), "jobs ")


def check_decisions(problem: TickProblem) -> None:
    if problem.shop is None or not len(problem):
        return
    if problem.shop.start_at is None and problem.shop.together is None:
        takes = np.empty((0, 0), np.bool_)
    else:
        takes = np.array([*map(problem.can_take, range(len(problem.named_machines) or 1))])
    check_starts(problem, takes)
    for jobs in groups_of(problem.shop.together):
        if why := why_apart(problem, jobs, takes[:, jobs].all(axis=1)):
            wish = (ArgumentRef("together"), " puts ", jobs_ref(jobs), " in one batch, but ")
            raise InputError(wish, why, ". Part them, or change that.")
    check_no_cycle(problem)
    for jobs in groups_of(problem.shop.part_of):
        check_parts(problem, jobs)
    for machine in problem.named_machines:
        if machine.capacity is not None and machine.min_load > machine.capacity:
            raise InputError(
                f"Machine {machine.name!r} has a min_load of {float(machine.min_load):.15g}, but "
                f"holds {float(machine.capacity):.15g}. Lower the one or raise the other."
            )


def check_starts(problem: TickProblem, takes: Any) -> None:
    """Refuse fixed starts that cannot be kept. `takes` says which machine can take which job."""
    if problem.shop is None or (starts := problem.shop.start_at) is None:
        return
    when, pinned = problem.base.day_words, np.flatnonzero(starts < NEVER)
    for limits, broken, words in (
        (problem.release, np.less, "it is released at"),
        (problem.latest, np.greater, "to meet its deadline it must start by"),
    ):
        for job in pinned[broken(starts[pinned], limits[pinned])][:1].tolist():
            raise InputError(
                (ArgumentRef("start_at"), f" is {when(starts[job])} for ", job_ref(job)),
                f", but {words} {when(limits[job])}. Change one of the two.",
            )
    ends, family = starts + problem.least_durations * (starts < NEVER), problem.grouping.number
    pinned = pinned[starts[pinned].argsort(kind="stable")]
    for machine in range(len(takes)) if problem.named_machines or problem.machines == 1 else ():
        only_there = pinned[takes[machine, pinned] & (takes[:, pinned].sum(axis=0) == 1)]
        for one, other in pairwise(only_there.tolist()):
            may_share = starts[one] == starts[other] and family[one] == family[other]
            if starts[other] < ends[one] and not may_share:
                raise InputError(
                    (ArgumentRef("start_at"), " puts ", jobs_ref(int_array([one, other]))),
                    f" on {problem.machine_words(machine)} at once, from {when(starts[other])}. "
                    "Move one of them.",
                )


def why_apart(problem: TickProblem, jobs: Ints, machines: Any) -> str:
    """Say why these jobs cannot share a batch, or return "". `machines` can take each alone."""
    shop, family = problem.shop, problem.grouping.number[jobs]
    assert shop is not None
    starts = np.full_like(jobs, NEVER) if shop.start_at is None else shop.start_at[jobs]
    first = max(problem.release[jobs].max(), starts.max(initial=-NEVER, where=starts < NEVER))
    rooms = [problem.rooms(int(machine))[family[0]] for machine in np.flatnonzero(machines)]
    longest = NEVER if shop.max_duration is None else shop.max_duration[jobs].min()
    faults = {
        "they are of different families": np.ptp(family) > 0,
        "two are steps of one job": shop.routes and len({*shop.routes.job[jobs]}) < len(jobs),
        "no one machine can take them all": problem.sizes[jobs].sum() > max(rooms, default=-1),
        "no duration suits them all": problem.least_durations[jobs].max() > longest,
        "no start suits them all": first > min(starts.min(), problem.latest[jobs].min()),
    }
    return next((words for words, is_so in faults.items() if is_so), "")


def check_no_cycle(problem: TickProblem) -> None:
    """Refuse groups of which each would have to come before another, along their routes."""
    if problem.shop is None or (group := problem.shop.together) is None or problem.routes is None:
        return
    rows = problem.routes.order[group[problem.routes.order] >= 0].tolist()
    sorter, job = TopologicalSorter[int](), problem.routes.job
    for one, other in (pair for pair in pairwise(rows) if job[pair[0]] == job[pair[1]]):
        sorter.add(int(group[other]), int(group[one]))
    try:
        sorter.prepare()
    except CycleError as error:
        jobs = np.flatnonzero(np.isin(group, error.args[1])).astype(np.int64)
        raise InputError(
            (
                ArgumentRef("together"),
                " puts ",
                jobs_ref(jobs),
                " in batches that would each wait ",
            ),
            "for another's end. Part some of them.",
        ) from None


def check_parts(problem: TickProblem, rows: Ints) -> None:
    """Refuse an order whose parts differ in release, due date, weight or family."""
    routes = problem.routes
    firsts, lasts = (
        (rows, rows) if routes is None else (routes.first[rows], rows[routes.is_last[rows]])
    )
    whole = rows if routes is None else routes.whole_jobs(rows)
    columns = {
        "release": problem.release[firsts],
        "due date": rows[:1] if problem.due is None else problem.due[lasts],
        "weight": rows[:1] if problem.weight is None else problem.weight.values[rows],
        "family": problem.grouping.number[rows if routes is None else rows[:1]],
        "label at each step": np.isin(whole, rows).astype(np.int64),
    }
    for name in (name for name, values in columns.items() if len({*values.tolist()}) > 1):
        raise InputError(
            (ArgumentRef("part_of"), " makes one order of ", jobs_ref(whole)),
            f", so give them one {name}.",
        )
