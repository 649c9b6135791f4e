"""Anybody's start times as a schedule, if they are valid and meet any certificate."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from flowbatch._model.cost_arguments import read_objective
from flowbatch._model.objective import Costs
from flowbatch._model.problem import Problem, tick_problem
from flowbatch._model.schedule import Schedule, percent_up, solution_of
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import with_objective
from flowbatch._operations.earlier import times_by_job
from flowbatch._operations.results import schedule_of
from flowbatch._proof.bound import lower_bound
from flowbatch._proof.certificate import Certificate
from flowbatch._proof.verify import check_budget, check_order, check_whole_jobs, checked
from flowbatch._support.options import optional_number, read_share
from flowbatch._time.tariff import Tariff
from flowbatch.errors import ArgumentRef, InputError, InvalidScheduleError, Message
from flowbatch.typing import BatchCost, LabelColumn, SpanT, TimeColumn


def verify(
    problem: Problem[SpanT],
    start: TimeColumn | Schedule,
    *,
    serve: int | None = None,
    batch_cost: BatchCost | None = None,
    costs: Costs | None = None,
    certificate: Certificate | None = None,
    batch: LabelColumn | None = None,
    tolerance: float | str | None = None,
    machine: LabelColumn | None = None,
) -> Schedule[SpanT]:
    """Return the schedule in which each job starts at the given time, if that is valid.

    Jobs of a family that start together fill one batch after another, in order. Or `batch` gives
    each job a label, and those with the same start and label make a batch. With `serve`, exactly
    that many jobs have a start, and the others have None, NaN or NaT. `batch_cost` or `costs`, as
    in `solve`, put a price on the schedule. With a `certificate`, it must also be proven optimal
    for that goal, or within `tolerance` of it; a tariff must be given again. Beside releases with a
    zone, starts with none are UTC, with a warning unless they are `datetime64`.

    `start` may be a Schedule, with its own batches and machines. Or `machine` gives each job's,
    by name or number. It is needed if machines differ or have set-ups, and jobs with the same start
    and machine then make a batch.

    Raises
    ------
    InvalidScheduleError
        Naming the first rule broken, in the order in which that error lists them, and the first
        job that breaks it.
    """
    ticks = tick_problem(problem, may_drop=serve is not None)
    if isinstance(start, Schedule):
        start, batch, machine = columns_of(start, ticks, batch, machine)
    objective = read_objective(ticks, batch_cost, costs)
    if certificate is not None:
        given = None if batch_cost is None and costs is None else objective.batch_cost
        objective = replace(objective, batch_cost=cost_in(certificate, given, serve))
    ticks = with_objective(ticks, objective)
    solution = checked(ticks, start, optional_number(serve, "serve", 0), batch, machine)
    check_whole_jobs(solution)
    schedule = schedule_of(solution)
    if certificate is not None:
        check_optimal(problem, ticks, solution, certificate, read_share(tolerance or 0))
    elif tolerance is not None:
        raise InputError(ArgumentRef("tolerance"), " needs ", ArgumentRef("certificate"), ".")
    return schedule


def columns_of(
    schedule: Schedule, problem: TickProblem, batch: Any, machine: Any
) -> tuple[Any, Any, Any]:
    """Each job's start, batch and machine."""
    if batch is not None or machine is not None:
        raise InputError("A Schedule has its own batches and machines; leave those arguments out.")
    own = solution_of(schedule)
    batches = np.zeros(len(own.problem), np.int64)
    batches[own.served] = own.batch
    has_machines = problem.tells_machines_apart and schedule.num_batches
    return (
        times_by_job(own, own.starts),
        batches,
        own.machine_labels()[batches] if has_machines else None,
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
        ", the tariff or the costs, as when it was made.",
    )


def check_optimal(
    problem: Problem,
    ticks: TickProblem,
    solution: Solution,
    certificate: Certificate,
    tolerance: Fraction,
) -> None:
    check_budget(solution, certificate.max_batches)
    if certificate.job_prices is None:
        check_order(solution)
    goal = certificate.goal(problem, in_money=ticks.objective.money is not None)
    bound = lower_bound(ticks, certificate)
    if (gap := solution.cost - bound) > tolerance * solution.cost:
        claim = f"to have a gap within {float(100 * tolerance):g}%" if tolerance else "optimal"
        message: Message = (
            f"The schedule is valid, but not proven {claim} for {goal}: it is "
            f"{solution.cost_words(gap)} above the certificate's lower bound."
        )
        if certificate.rates is not None or certificate.job_prices is not None:
            enough = ArgumentRef("tolerance", percent_up(gap / solution.cost))
            message = (message, " To accept that gap, pass ", enough, ".")
        raise InvalidScheduleError(message, rule="optimal", gap=ticks.objective.reported(gap))
