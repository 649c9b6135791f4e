"""Check anybody's start times against a problem. No solver code is used."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from flowbatch._kernel import Ints
from flowbatch._model.model import Model
from flowbatch._model.problem import Problem, model_of
from flowbatch._model.schedule import Schedule, exact, make_schedule, with_cost
from flowbatch._model.ticks import Ticks, check_length, check_range
from flowbatch._options import optional_number
from flowbatch._proof.bound import lower_bound
from flowbatch._proof.certificate import Certificate, goal_in_words
from flowbatch._time.column import read_column
from flowbatch._time.grid import count, min_and_max
from flowbatch._time.tariff import Tariff, read_cost
from flowbatch._time.timebase import check_kind
from flowbatch.errors import (
    ArgumentRef,
    InputError,
    InvalidScheduleError,
    Message,
    job_ref,
)


def verify(
    problem: Problem,
    start: Any,
    *,
    serve: int | None = None,
    batch_cost: Any = None,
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
    model = model_of(problem)
    cost = read_cost(batch_cost, model.ticks.base)
    if certificate is not None:
        cost = cost_in(certificate, None if batch_cost is None else cost, serve)
    model = model.under(cost)
    ticks, served, times = read_starts(model, start, optional_number(serve, "serve", 0))
    when = ticks.base.time_words
    for rule, limits, broken, text in (
        ("release", ticks.release, np.less, "before its release at"),
        ("deadline", ticks.latest, np.greater, "but to be on time it must start by"),
    ):
        if np.any(wrong := broken(times, limits[served])):
            at = int(np.argmax(wrong))
            job = int(served[at])
            raise fault(rule, job, f" starts at {when(times[at])}, {text} {when(limits[job])}.")

    # In time order, a new batch opens at each new time, and whenever the last is full.
    order = np.argsort(times, kind="stable")
    times, jobs = times[order], served[order]
    capacity = min(model.capacity or len(model), len(model)) or 1
    ahead = np.arange(len(times)) - np.searchsorted(times, times)
    opens = ahead % capacity == 0
    starts = times[opens]
    ends = starts + ticks.durations(sizes := np.diff(np.flatnonzero(opens), append=len(opens)))
    if ticks.finish is not None and np.any(wrong := ends.repeat(sizes) > ticks.finish[jobs]):
        at = int(np.argmax(wrong))
        end, due = when(ends.repeat(sizes)[at]), when(ticks.finish[jobs[at]])
        raise fault("deadline", int(jobs[at]), f" finishes at {end}, after its deadline at {due}.")
    if ticks.duration:
        machines = min(model.machines, len(model)) or 1
        if np.any(wrong := ahead >= capacity * machines):
            at = int(np.argmax(wrong))
            raise fault(
                "capacity",
                int(jobs[at]),
                f" has no seat: {np.sum(times == times[at])} jobs start at "
                f"{when(times[at])}, on {machines} machine(s) with capacity {capacity}.",
            )
        ends.sort()  # a batch needs all but machines - 1 of those before it to have ended
        if np.any(wrong := starts[machines:] < ends[:-machines]):
            at = int(np.argmax(wrong))
            job = int(jobs[opens][at + machines])
            raise fault(
                "overlap",
                job,
                f" starts at {when(starts[at + machines])}, but batches would overlap: "
                f"no machine is free until {when(ends[at])}.",
            )
    batch = np.empty_like(order)
    batch[order] = np.cumsum(opens) - 1
    for rule, at, text in calendar_faults(ticks, starts):
        raise fault(
            rule,
            int(jobs[opens][at]),
            f" starts at {ticks.base.day_words(starts[at])}, but {text}.",
        )
    schedule = with_cost(make_schedule(ticks, starts, batch, "verified", "python", served), cost)
    if certificate is not None:
        check_optimal(model, schedule, certificate)
    return schedule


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


def check_optimal(model: Model, schedule: Schedule, certificate: Certificate) -> None:
    check_budget(schedule, certificate.max_batches)
    own = exact(schedule)
    if gap := own.wait_and_cost - lower_bound(model, certificate):
        base = own.ticks.base
        raise InvalidScheduleError(
            "The schedule is valid, but not proven optimal for "
            f"{goal_in_words(certificate, base)}: it is {base.words(gap)} above the certificate's "
            "lower bound.",
            rule="optimal",
            gap=gap,
        )


def calendar_faults(ticks: Ticks, starts: Ints) -> Iterator[tuple[str, int, str]]:
    """Each rule of the calendar that is broken, the first batch to break it, and how."""
    calendar, base, last = ticks.calendar, ticks.base, int(starts.max(initial=0))
    for at in np.flatnonzero(~calendar.open(base, last).at(starts))[:1]:
        yield "hours", at, "that is outside the hours"
    if calendar.machines is not None:
        # The batches under way can outnumber the machines only at a start or a change of shift.
        staffed = calendar.staffed(0, base, last + ticks.duration)
        moments = np.union1d(starts, staffed.changes[1:])
        begun, there = starts.searchsorted(moments, "right"), staffed.at(moments)
        running = begun - starts.searchsorted(moments - max(ticks.duration, 1), "right")
        for at in np.flatnonzero((running > there) & ((ticks.duration > 0) | (there == 0)))[:1]:
            when = base.day_words(moments[at])
            yield (
                "machines",
                begun[at] - 1,
                f"at {when} the shifts have {there[at]} machine(s) for {running[at]} batch(es)",
            )
    for rule, (most, span) in calendar.paces.items():
        most = min(most, len(starts) + 1)
        for at in np.flatnonzero(starts[most:] - starts[:-most] < int(span / base.unit))[:1]:
            since = f"counting from {base.day_words(starts[at])}"
            yield rule, at + most, f"{rule} allows {most} start(s) in {base.words(span)}, {since}"


def fault(rule: str, job: int, text: Message) -> InvalidScheduleError:
    return InvalidScheduleError((job_ref(job, "Job "), text), rule=rule, job=job)


def read_starts(model: Model, start: Any, serve: int | None) -> tuple[Ticks, Ints, Ints]:
    """Return a grid that holds the starts exactly, the jobs that have one, and their ticks."""
    column = read_column(start, "start")
    if column.scalar:
        raise InputError(f"start is {start!r}; give a sequence, with one time for each job.")
    check_length(column, len(model))
    served = np.flatnonzero(~column.missing)
    if len(served):
        check_kind(column, model.ticks.base.kind)
        if column.zone is not None and model.ticks.base.zone is None:
            raise InputError("start has a time zone, but release has none; give both one.")
    column.require_exact()
    if serve is None and len(served) < len(model):
        job = int(np.argmax(column.missing))
        way_out = (" has no start. If jobs may be dropped, say with ", ArgumentRef("serve"))
        raise fault("served", job, (way_out, " how many are not."))
    if serve not in (None, len(served)):
        message = f"{len(served)} jobs have a start, but serve is {serve}."
        raise InvalidScheduleError(message, rule="served")

    ticks = model.ticks.including(column.unit)
    times = count(column, ticks.base.unit, ticks.base.origin)[served]
    check_range(max(map(abs, min_and_max(times))), ticks.base)
    return ticks, served, times.astype(np.int64)
