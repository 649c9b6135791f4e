"""Which engine takes a problem, and why none does."""

from typing import Literal, get_args

import numpy as np

from flowbatch._model.jobs import ascends
from flowbatch._model.ticks import TickProblem
from flowbatch.errors import ArgumentRef, InputError, Message, job_ref
from flowbatch.typing import Method

Engine = Literal["priced", "labels", "table"]
Dropping = Literal["serve", "drop_cost"]
"""The argument by which jobs may be dropped."""

USE_AUTO = ("Use ", ArgumentRef("method", "auto"), ".")


def choose_engine(
    problem: TickProblem, method: str = "auto", dropping: Dropping | None = None
) -> Engine:
    """The price search takes any rules, if it serves every job in batches of one duration.

    Labels take durations by size and dropping, on one plain machine. The paper's tables take less
    than either.
    """
    check_method(problem, method, dropping)
    by_size = problem.duration_by_size is not None
    if method in ("auto", "priced") and not (dropping or by_size):
        return "priced"
    if obstacle := beyond_one_plain_machine(problem, agreeable=method != "general"):
        if dropping:
            raise InputError(
                ArgumentRef(dropping), obstacle, ". Leave ", ArgumentRef(dropping), " out."
            )
        if by_size:
            raise InputError("A duration by size", obstacle, ". Give one duration.")
        raise InputError(ArgumentRef("method", method), obstacle, ". ", USE_AUTO)
    check_table_duration(problem, method)
    return "labels" if method in ("auto", "labels") else "table"


def check_method(problem: TickProblem, method: str, dropping: Dropping | None) -> None:
    """Refuse a method that cannot take durations by size, or this way of dropping jobs."""
    if method not in (methods := get_args(Method)):
        raise InputError(f"method is {method!r}; use one of {', '.join(map(repr, methods))}.")
    if method in ("auto", "labels"):
        return
    asked, auto = ArgumentRef("method", method), ArgumentRef("method", "auto")
    if problem.duration_by_size is not None:
        raise InputError(asked, " needs one duration for all batches. ", USE_AUTO)
    if dropping and method in ("priced", "general"):
        raise InputError(
            asked, " serves every job. With ", ArgumentRef(dropping), ", use ", auto, "."
        )
    if dropping == "drop_cost":
        way_out = ("With ", ArgumentRef(dropping), ", use ", auto, ".")
        raise InputError(asked, " serves every job, or a set number. ", way_out)


def check_table_duration(problem: TickProblem, method: str) -> None:
    jobs, asked = problem.jobs, ArgumentRef("method", method)
    if method == "unit" and jobs.duration != 1:
        raise InputError(
            asked,
            " needs a duration of one time slot, with releases whole slots apart, but the duration "
            f"is {problem.base.tick_words(problem.duration)} and a slot is "
            f"{problem.base.words(jobs.unit)}. Use ",
            (ArgumentRef("method", "uniform"), " or ", ArgumentRef("method", "auto"), "."),
        )
    if method == "general" and jobs.duration == 0:
        raise InputError(asked, " needs a duration above 0. ", USE_AUTO)


def beyond_one_plain_machine(problem: TickProblem, *, agreeable: bool = True) -> Message:
    """What keeps labels and tables from a problem, as the end of a sentence; or nothing."""
    if problem.rules:
        return f" cannot be solved exactly together with {problem.rules[0].noun}"
    if problem.weight is not None:
        return " cannot be solved exactly together with weight"
    if problem.tariff is not None:
        return " cannot be solved exactly together with a tariff"
    if problem.machines > 1:
        return f" is solved for one machine, but machines is {problem.machines}"
    return mixed_deadlines(problem) if agreeable else ""


def mixed_deadlines(problem: TickProblem) -> Message:
    jobs = problem.jobs
    for due in (jobs.latest, jobs.deadline):
        if due is not None and not ascends(due):
            # Of the pairs that are out of order, name one whose releases differ, if there is one.
            at = int(np.argmax((due[1:] < due[:-1]) * (1 + (np.diff(jobs.release) > 0))))
            earlier, later = map(job_ref, jobs.numbers(np.array([at, at + 1])).tolist())
            order = (earlier, " is released before ", later, " and is due after it")
            return " needs agreeable deadlines, but ", order
    return ""


def check_one_duration(problem: TickProblem, what: str) -> None:
    if problem.duration_by_size is not None:
        raise InputError(
            f"{what} is not known to be exact with durations by size. Give one duration."
        )
