"""Read an earlier plan for the jobs of a problem, and keep it if nothing is cheaper."""

from collections import Counter
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from flowbatch._model.earlier import EarlierPlan
from flowbatch._model.schedule import Schedule, solution_of
from flowbatch._model.solution import Solution
from flowbatch._model.tick_grid import check_length
from flowbatch._model.ticks import TickProblem
from flowbatch._proof.verify import check_budget, check_whole_jobs, checked
from flowbatch._support.arrays import int_array, int_range
from flowbatch._support.kernel import Ints
from flowbatch._time.column import Column, read_column
from flowbatch._time.containers import index_of, to_array
from flowbatch._time.grid import affine
from flowbatch._time.timebase import check_kind
from flowbatch.errors import InputError, InvalidScheduleError


class Matched(NamedTuple):
    earlier: EarlierPlan  # for each job of the problem
    gone: EarlierPlan  # for each that had a start, and is no longer there
    gone_labels: list[Any]


def matched(
    problem: TickProblem, earlier: Any, machine: Any = None, end: Any = None, name: str = "earlier"
) -> Matched:
    """Match a plan to a problem's jobs: by the index of a pandas Series, or else by position."""
    if isinstance(earlier, Schedule):
        given, index = from_schedule(problem, earlier), solution_of(earlier).problem.index
    else:
        start, index = read_column(earlier, name), index_of(earlier)
        if start.scalar:
            raise InputError(f"{name} is {earlier!r}; give a Schedule, or a start for each job.")
        given = EarlierPlan(
            start, None if machine is None else read_machines(problem, machine, start)
        )
    count = len(given.start.values)
    if end is not None:
        given = given._replace(end=read_column(end, "end"))
    for times in filter(None, (given.start, given.end)):
        if len(times.values) != count:
            raise InputError(f"end has {len(times.values):,} values; give one for each start.")
        if not times.missing.all():
            check_kind(times, problem.base.kind)
    position = int_range(len(problem))
    if index is not None and problem.index is not None:
        position = positions_by_label(index, problem.index)
    elif not isinstance(earlier, Schedule):
        check_length(given.start, len(problem))
    position[position >= count] = -1
    gone = np.setdiff1d(np.flatnonzero(~given.start.missing), position).astype(np.int64)
    labels = gone.tolist() if index is None else [index[at] for at in gone]
    return Matched(padded(given).take(position), given.take(gone), labels)


def padded(earlier: EarlierPlan) -> EarlierPlan:
    """The plan with one more job, which has no start, for new jobs to take theirs from."""
    start, end = (
        own and replace(own, values=np.append(own.values, 0), missing=np.append(own.missing, True))
        for own in (earlier.start, earlier.end)
    )
    assert start is not None
    machine = None if earlier.machine is None else np.append(earlier.machine, 0)
    return earlier._replace(start=start, machine=machine, end=end)


def from_schedule(problem: TickProblem, earlier: Schedule) -> EarlierPlan:
    """A schedule as an earlier plan. Machines go by any names, and one that is gone is -1."""
    before, numbers = solution_of(earlier), earlier.batch_machine
    if problem.named_machines and (names := earlier.batch_machine_name) is not None:
        known = {own.name: number for number, own in enumerate(problem.named_machines)}
        numbers = int_array(known.get(name, -1) for name in names)
    return from_solution(before, numbers)


def from_solution(solution: Solution, machines: Ints) -> EarlierPlan:
    by_job, end = np.zeros(len(solution.problem), np.int64), None
    by_job[solution.served] = machines[solution.batch]
    if solution.actual_durations is not None:
        end = times_by_job(solution, solution.starts + solution.durations)
    return EarlierPlan(times_by_job(solution, solution.starts), by_job, end=end)


def times_by_job(solution: Solution, ticks: Ints) -> Column:
    """Spread a time for each batch over its jobs."""
    base, n = solution.problem.base, len(solution.problem)
    values, missing = np.zeros(n, np.int64), np.ones(n, np.bool_)
    values[solution.served], missing[solution.served] = ticks[solution.batch], False
    return Column(
        "earlier", base.kind, affine(values, 1, base.origin), base.unit, missing, zone=base.zone
    )


def read_machines(problem: TickProblem, source: Any, start: Column) -> Ints:
    if problem.named_machines:
        names, machines = to_array(source, "machine")[0], np.zeros(len(start.values), np.int64)
        if names.shape != machines.shape:
            raise InputError(f"machine has shape {names.shape}; give one for each start.")
        machines[~start.missing] = problem.machine_numbers(
            names[~start.missing].tolist(), "machine"
        )
        return machines
    column = read_column(source, "machine")
    check_length(column, len(start.values))
    is_number = column.kind in ("number", None) and column.exact and column.unit == 1
    if not is_number or np.any((column.missing | (column.values < 0)) & ~start.missing):
        raise InputError("machine must be a whole number, 0 or more, for each job with a start.")
    return np.asarray(np.broadcast_to(column.values, start.values.shape), np.int64)


def positions_by_label(old: Any, new: Any) -> Ints:
    """For each new label, where it stands among the old ones, or -1."""
    for labels in (old, new):
        if len({*labels}) < len(labels):
            twice = next(label for label, times in Counter(labels).items() if times > 1)
            raise InputError(
                f"Jobs are matched by their index, but {twice!r} stands twice in it; give each job "
                "a label of its own."
            )
    place = {label: at for at, label in enumerate(old)}
    return np.array([place.get(label, -1) for label in new], np.int64)


def as_checked(problem: TickProblem, earlier: EarlierPlan, serve: int | None) -> Solution:
    """The earlier plan as a solution. Raise InvalidScheduleError if it breaks a rule."""
    machine = earlier.machine
    labels = machine if problem.duration else None  # or one machine may start several
    names = None
    if machine is not None and problem.tells_machines_apart:
        names = problem.machine_labels(machine)
    plan = checked(problem, earlier.start, serve, labels, names)
    by_batch = plan.machines()
    if machine is not None:
        by_batch[plan.batch] = machine[plan.served]
    return replace(plan, machine=by_batch)


def as_given(problem: TickProblem, earlier: EarlierPlan) -> Solution:
    """The earlier plan as a solution, unchecked. Jobs of one start, machine and family share."""
    problem = problem.including(earlier.start.unit)
    served = np.flatnonzero(~earlier.start.missing).astype(np.int64)
    machine = problem.release * 0 if earlier.machine is None else earlier.machine
    keys = np.column_stack([earlier.ticks(problem.base), machine, problem.grouping.number])
    batches, batch = np.unique(keys[served], axis=0, return_inverse=True)
    plan = Solution(problem, batches[:, 0].copy(), served, batch.ravel(), "verified", "python")
    machines = plan.machines() if earlier.machine is None else batches[:, 1]
    return replace(plan, machine=machines.clip(0, problem.machines - 1))


def if_valid(problem: TickProblem, earlier: EarlierPlan, budget: int | None) -> Solution | None:
    """The earlier plan as a solution for the whole problem, or None if it breaks a rule."""
    has_start, machine = ~earlier.start.missing, earlier.machine
    if machine is None and problem.tells_machines_apart and problem.machines > 1:
        return None
    if machine is not None and ((machine < 0) | (machine >= problem.machines))[has_start].any():
        return None
    serve = int(has_start.sum()) if problem.objective.may_drop else None
    try:
        plan = as_checked(problem, earlier, serve)
        check_whole_jobs(plan)
        check_budget(plan, budget)
    except InvalidScheduleError:
        return None
    return plan


def no_dearer(found: Solution, earlier: EarlierPlan, budget: int | None) -> Solution:
    """Return the earlier plan, with the bound of the one found, if it is valid and as cheap."""
    plan = if_valid(found.problem, earlier, budget)
    if plan is None or plan.cost > found.cost:
        return found
    gap = max(plan.cost - found.bound, Fraction(0))  # a bound may be for jobs that board in order
    return replace(plan, method=found.method, backend=found.backend, gap=gap)
