"""Check anybody's start times against a problem. No solver code is used."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from flowbatch._kernel import Ints
from flowbatch._model.arguments import check_length
from flowbatch._model.problem import Problem, tick_problem
from flowbatch._model.schedule import Schedule, make_schedule, tick_schedule, with_cost
from flowbatch._model.ticks import TickProblem
from flowbatch._options import optional_number
from flowbatch._proof.bound import lower_bound
from flowbatch._proof.certificate import Certificate
from flowbatch._time.column import read_column
from flowbatch._time.containers import check_same_order
from flowbatch._time.grid import count, min_and_max
from flowbatch._time.tariff import Tariff, read_cost
from flowbatch._time.timebase import check_kind
from flowbatch.errors import ArgumentRef, InputError, InvalidScheduleError, Message, job_ref
from flowbatch.typing import BatchCost, TimeColumn


def verify(
    problem: Problem,
    start: TimeColumn,
    *,
    serve: int | None = None,
    batch_cost: BatchCost | None = None,
    certificate: Certificate | None = None,
) -> Schedule:
    """Return the schedule in which each job starts at the given time, if that is valid.

    Jobs that start together share as few batches as capacity allows. With `serve`, exactly that
    many jobs have a start, and the others have None, NaN or NaT. `batch_cost`, as in `solve`, gives
    the schedule its `total_batch_cost`. With a `certificate`, the schedule must also be proven
    optimal for its goal; a tariff must be given again.

    Raises
    ------
    InvalidScheduleError
        Naming the first rule broken, of "served", "release", "deadline", "capacity", "overlap",
        "hours", "machines", "headway" and "rate_limit" in that order, and
        the first job that breaks it.
    """
    ticks = tick_problem(problem)
    cost = read_cost(batch_cost, ticks.base)
    if certificate is not None:
        cost = cost_in(certificate, None if batch_cost is None else cost, serve)
    ticks = ticks.with_tariff(cost)
    schedule = with_cost(checked(ticks, start, optional_number(serve, "serve", 0)), cost)
    if certificate is not None:
        check_optimal(problem, ticks, schedule, certificate)
    return schedule


class Batches(NamedTuple):
    """The batches that some start times make, in time order."""

    starts: Ints
    sizes: Ints
    ends: Ints
    jobs: Ints  # batch after batch

    def first_job(self, batch: int) -> int:
        return int(self.jobs[self.sizes[:batch].sum()])


def checked(problem: TickProblem, start: Any, serve: int | None) -> Schedule:
    problem, served, times = read_starts(problem, start, serve)
    check_windows(problem, served, times)
    batches = batches_of(problem, served, times)
    check_finishes(problem, batches)
    if problem.duration:
        check_machines(problem, batches)
    for rule in problem.rules:
        if broken := rule.first_fault(problem, batches.starts):
            when = problem.base.day_words(batches.starts[broken.batch])
            job = batches.first_job(broken.batch)
            raise fault(rule.name, job, f" starts at {when}, but {broken.reason}.")
    batch = np.empty(len(problem), np.int64)
    batch[batches.jobs] = np.arange(len(batches.sizes)).repeat(batches.sizes)
    return make_schedule(problem, batches.starts, batch[served], "verified", "python", served)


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


def batches_of(problem: TickProblem, served: Ints, times: Ints) -> Batches:
    """A new batch opens at each new time, and whenever the last is full."""
    order = np.argsort(times, kind="stable")
    times = times[order]
    capacity = min(problem.capacity or len(problem), len(problem)) or 1
    firsts = np.flatnonzero((np.arange(len(times)) - times.searchsorted(times)) % capacity == 0)
    starts, sizes = times[firsts], np.diff(firsts, append=len(times))
    return Batches(starts, sizes, starts + problem.durations(sizes), served[order])


def check_finishes(problem: TickProblem, batches: Batches) -> None:
    if problem.deadline is None:
        return
    finish, deadline = batches.ends.repeat(batches.sizes), problem.deadline[batches.jobs]
    if np.any(late := finish > deadline):
        at, when = int(np.argmax(late)), problem.base.time_words
        text = f" finishes at {when(finish[at])}, after its deadline at {when(deadline[at])}."
        raise fault("deadline", int(batches.jobs[at]), text)


def check_machines(problem: TickProblem, batches: Batches) -> None:
    starts, when = batches.starts, problem.base.time_words
    machines = min(problem.machines, len(problem)) or 1
    if np.any(together := starts[machines:] == starts[:-machines]):
        at = int(np.argmax(together)) + machines
        raise fault(
            "capacity",
            batches.first_job(at),
            f" has no seat: {batches.sizes[starts == starts[at]].sum()} jobs start at "
            f"{when(starts[at])}, on {machines} machine(s) with capacity {problem.capacity}.",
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


def cost_in(
    certificate: Certificate, given: Fraction | Tariff | None, serve: int | None
) -> Fraction | Tariff:
    if not isinstance(certificate, Certificate):
        raise InputError(
            f"certificate is a {type(certificate).__name__}; read it with Certificate.from_json."
        )
    if serve is not None:
        raise InputError("A certificate covers every job; leave ", ArgumentRef("serve"), " out.")
    if certificate.batch_cost is None and isinstance(given, Tariff):
        return given
    if certificate.batch_cost is not None and given in (None, certificate.batch_cost):
        return certificate.batch_cost
    raise InputError(
        "The certificate is for another cost of a batch; give ",
        ArgumentRef("batch_cost"),
        ", or the tariff, as when it was made.",
    )


def check_budget(schedule: Schedule, budget: int | None) -> None:
    if budget is not None and schedule.num_batches > budget:
        message = (
            f"The schedule has {schedule.num_batches:,} batches, but the budget is {budget:,}."
        )
        raise InvalidScheduleError(message, rule="budget")


def check_optimal(
    problem: Problem, ticks: TickProblem, schedule: Schedule, certificate: Certificate
) -> None:
    check_budget(schedule, certificate.max_batches)
    Certificate.check_covers(problem)
    if gap := tick_schedule(schedule).wait_and_cost - lower_bound(ticks, certificate):
        raise InvalidScheduleError(
            f"The schedule is valid, but not proven optimal for {certificate.goal(problem)}: it is "
            f"{problem.format_span(gap)} above the certificate's lower bound.",
            rule="optimal",
            gap=gap,
        )


def fault(rule: str, job: int, text: Message) -> InvalidScheduleError:
    return InvalidScheduleError((job_ref(job, "Job "), text), rule=rule, job=job)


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
