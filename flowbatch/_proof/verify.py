"""Check anybody's start times against a problem. No solver code is used."""

from typing import Any

import numpy as np

from flowbatch._model.solution import Solution
from flowbatch._model.tick_grid import check_length
from flowbatch._model.ticks import TickProblem
from flowbatch._model.unfit import check_all_fit
from flowbatch._model.view import boarding_order
from flowbatch._proof.batches import (
    Batches,
    as_labelled,
    fault,
    filled_in_order,
    labels_of,
    step_fault,
)
from flowbatch._proof.shop_checks import (
    check_decisions,
    check_durations,
    check_each_machine,
    check_routes,
)
from flowbatch._support.arrays import repeated
from flowbatch._support.kernel import Ints
from flowbatch._time.column import read_column
from flowbatch._time.containers import check_same_order
from flowbatch._time.grid import count, min_and_max
from flowbatch._time.timebase import check_kind
from flowbatch.errors import ArgumentRef, InputError, InvalidScheduleError, job_ref


def checked(
    problem: TickProblem, start: Any, serve: int | None, labels: Any = None, machine: Any = None
) -> Solution:
    problem, served, times = read_starts(problem, start, serve)
    check_all_fit(problem, served)
    check_windows(problem, served, times)
    on = machines_given(problem, served, machine)
    keys = None if labels is None else labels_of(problem, served, labels, "batch")[1]
    if on is not None:
        keys = on[served] if keys is None else on[served] * len(served) + keys
    if keys is None:
        batches = filled_in_order(problem, served, times)
    else:
        batches = as_labelled(problem, served, times, keys, on)
    machines = None if on is None else on[batches.jobs[batches.sizes.cumsum() - 1]]
    check_durations(problem, batches)
    check_finishes(problem, batches)
    if machines is not None:
        check_each_machine(problem, batches, machines)
    check_routes(problem, batches)
    check_decisions(problem, batches)
    if problem.duration:
        check_machines(problem, batches)
    for rule in problem.rules:
        if broken := rule.first_fault(problem, batches.starts, batches.ends):
            when = problem.base.day_words(batches.starts[broken.batch])
            job = batches.first_job(broken.batch)
            raise fault(rule.name, job, f" starts at {when}, but {broken.reason}.")
    batch = np.empty(len(problem), np.int64)
    batch[batches.jobs] = batches.of_each_job
    return Solution(problem, batches.starts, served, batch[served], "verified", "python", machines)


def machines_given(problem: TickProblem, served: Ints, source: Any) -> Ints | None:
    """The number of each job's machine, or None if none was given and it does not matter."""
    on = np.zeros(len(problem), np.int64)
    if source is not None:
        names, codes = labels_of(problem, served, source, "machine")
        on[served] = problem.machine_numbers(names, ArgumentRef("machine"))[codes]
    elif not problem.tells_machines_apart:
        return None
    elif problem.machines > 1 and len(served):
        raise InputError(
            "Here it matters which machine a batch takes. Give each job's with ",
            (ArgumentRef("machine", flag="--machine COLUMN"), "."),
        )
    return on


def check_windows(problem: TickProblem, served: Ints, times: Ints) -> None:
    when = problem.base.time_words
    for rule, limits, broken, text in (
        ("release", problem.release, np.less, "before its release at"),
        ("deadline", problem.latest, np.greater, "but to be on time it must start by"),
    ):
        if np.any(wrong := broken(times, limits[served])):
            at = int(np.argmax(wrong))
            job = int(served[at])
            raise fault(rule, job, f" starts at {when(times[at])}, {text} {when(limits[job])}.")


def check_finishes(problem: TickProblem, batches: Batches) -> None:
    if problem.deadline is None:
        return
    finish, deadline = repeated(batches.ends, batches.sizes), problem.deadline[batches.jobs]
    if np.any(late := finish > deadline):
        at, when = int(np.argmax(late)), problem.base.time_words
        text = f" finishes at {when(finish[at])}, after its deadline at {when(deadline[at])}."
        raise fault("deadline", int(batches.jobs[at]), text)


def check_machines(problem: TickProblem, batches: Batches) -> None:
    starts, when = batches.starts, problem.base.time_words
    machines = min(problem.machines, len(problem)) or 1
    if np.any(together := starts[machines:] == starts[:-machines]):
        at = int(np.argmax(together)) + machines
        needs = f" with capacity {problem.capacity}"
        if problem.families is not None:
            needs = f", and they make {np.sum(starts == starts[at])} batches"
        raise fault(
            "capacity",
            batches.first_job(at),
            f" has no seat: {batches.sizes[starts == starts[at]].sum()} jobs start at "
            f"{when(starts[at])}, on {machines} machine(s){needs}.",
        )
    ends = np.sort(batches.ends)  # a batch needs all but machines - 1 of those before to have ended
    if np.any(early := starts[machines:] < ends[:-machines]):
        at = int(np.argmax(early))
        raise fault(
            "overlap",
            batches.first_job(at + machines),
            f" starts at {when(starts[at + machines])}, but batches would overlap: "
            f"no machine is free until {when(ends[at])}.",
        )


def check_budget(solution: Solution, budget: int | None) -> None:
    if budget is not None and solution.num_batches > budget:
        message = (
            f"The schedule has {solution.num_batches:,} batches, but the budget is {budget:,}."
        )
        raise InvalidScheduleError(message, rule="budget")


def check_whole_jobs(solution: Solution) -> None:
    """Refuse a job of which only some steps are served."""
    if (routes := solution.problem.routes) is not None:
        for row in np.setdiff1d(routes.whole_jobs(solution.served), solution.served)[:1].tolist():
            raise step_fault("served", routes, row, " has no start, but the step before has one.")


def check_order(solution: Solution) -> None:
    """With sizes, refuse a plan in which a job passes another of its family: no bound covers it."""
    for jobs in boarding_order(solution.problem) if solution.problem.has_sizes else ():
        if np.any(passes := np.diff(solution.batch[jobs]) < 0):
            at = int(np.argmax(passes))
            text = (
                " boards before ",
                job_ref(jobs[at]),
                ", but a proof is for jobs that board in order.",
            )
            raise fault("order", int(jobs[at + 1]), text)


def read_starts(
    problem: TickProblem, start: Any, serve: int | None
) -> tuple[TickProblem, Ints, Ints]:
    """Return a grid that holds the starts exactly, the jobs that have one, and their ticks."""
    column = read_column(start, "start")
    if column.scalar:
        raise InputError(f"start is {start!r}; give a sequence, with one time for each job.")
    check_length(column, len(problem))
    served = np.flatnonzero(~column.missing)
    if len(served):
        check_kind(column, problem.base.kind)
        if column.zone is not None and problem.base.zone is None:
            raise InputError("start has a time zone, but release has none; give both one.")
        problem.base.warn_if_read_as_utc(start, column)
    check_same_order(start, "start", problem.index)
    column.require_exact()
    if serve is None and len(served) < len(problem):
        job = int(np.argmax(column.missing))
        way_out = (" has no start. If jobs may be dropped, say with ", ArgumentRef("serve"))
        raise fault("served", job, (way_out, " how many are not."))
    if serve not in (None, len(served)):
        message = f"{len(served)} jobs have a start, but serve is {serve}."
        raise InvalidScheduleError(message, rule="served")

    problem = problem.including(column.unit)
    times = count(column, problem.base.unit, problem.base.origin)[served]
    problem.base.check_range(max(map(abs, min_and_max(times))))
    return problem, served, times.astype(np.int64)
