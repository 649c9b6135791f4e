"""A loading list: what goes into each batch, machine by machine."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._support.kernel import NEVER
from flowbatch.errors import InputError


class Load(NamedTuple):
    batch: int
    load: Fraction  # the jobs' total size, or else their number
    capacity: Fraction | None
    jobs: list[str]  # in the order given, with the late ones marked
    num_late: int
    state: str  # after planning again: "done", "running" or nothing


def job_names(problem: TickProblem, ids: Iterable[Any] | None) -> list[str]:
    """Name each row by `ids`; or else by its job's label, its pandas index, or its number."""
    if ids is None and problem.routes is not None:
        ids = problem.routes.job_labels
    if ids is None:
        ids = range(len(problem)) if problem.index is None else problem.index
    if len(names := [*map(str, ids)]) != len(problem):
        raise InputError(f"ids has {len(names):,} values, but there are {len(problem):,} jobs.")
    return names


def counted(names: Iterable[str]) -> list[str]:
    """List each name once, with its count if it stands for several jobs."""
    return [name if count == 1 else f"{name} x{count}" for name, count in Counter(names).items()]


def dropped_names(solution: Solution, names: Sequence[str]) -> list[str]:
    """Name the jobs that are dropped, once each however many steps they have."""
    rows, routes = solution.dropped, solution.problem.routes
    return counted(names[row] for row in (rows[routes.is_first[rows]] if routes else rows).tolist())


def capacity_of(problem: TickProblem, machine: int, family: int) -> Fraction | None:
    own = problem.grouping.all[family]
    limits = [own.room if problem.has_sizes else own.capacity]
    limits += [one.capacity for one in problem.named_machines[machine : machine + 1]]
    least = min((limit for limit in limits if limit is not None), default=None)
    return None if least is None else Fraction(least if problem.has_sizes else math.floor(least))


def state_of(solution: Solution, batch: int) -> str:
    if solution.replanned_at is None:
        return ""
    start, now = solution.starts[batch], solution.problem.base.tick_of(solution.replanned_at)
    return "" if start >= now else "done" if start + solution.durations[batch] <= now else "running"


def loads_of(solution: Solution, names: Sequence[str]) -> list[Load]:
    """One for each batch: by machine, and then by time."""
    problem, late = solution.problem, {*solution.late_jobs().tolist()}
    sizes, members, machines = problem.sizes, solution.members, solution.machines()
    unit = Fraction(1) if problem.grouping.size is None else problem.grouping.size.unit
    loads = []
    for batch in machines.argsort(kind="stable").tolist():
        jobs = members[batch].tolist()
        loads.append(
            Load(
                batch=batch,
                load=sum(sizes[jobs].tolist()) * unit,
                capacity=capacity_of(problem, int(machines[batch]), int(solution.family[batch])),
                jobs=counted(names[job] + " (late)" * (job in late) for job in jobs),
                num_late=len(late.intersection(jobs)),
                state=state_of(solution, batch),
            )
        )
    return loads


def next_steps(solution: Solution, names: Sequence[str]) -> list[str]:
    """For each batch, where its jobs go next and when; and by when, if a max_lag says."""
    problem = solution.problem
    routes, when = problem.routes, problem.base.day_words
    if routes is None:
        return [""] * solution.num_batches
    machines = solution.machine_labels()
    batch_of = dict(zip(solution.served.tolist(), solution.batch.tolist(), strict=True))
    going = [defaultdict[tuple[int, int], list[str]](list) for _ in solution.starts]
    for row, end in zip(batch_of, solution.ends.tolist(), strict=True):
        if (step := int(routes.following[row])) >= 0:
            by = min(end + int(routes.max_lag[step]), NEVER)
            going[batch_of[row]][batch_of[step], by].append(names[row])

    def words(batch: int, by: int, jobs: list[str]) -> str:
        machine = machines[batch] if problem.named_machines else f"machine {machines[batch]}"
        limit = f" (by {when(by)})" if by < NEVER else ""
        return f"{', '.join(jobs)} to {machine} at {when(solution.starts[batch])}{limit}"

    return ["; ".join(words(*to, own[to]) for to in sorted(own)) for own in going]
