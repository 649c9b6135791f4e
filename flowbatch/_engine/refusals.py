"""What each method cannot take, and how to say so."""

from typing import Literal, get_args

import numpy as np

from flowbatch._model.jobs import ascends
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import boarding_order, jobs_of
from flowbatch.errors import ArgumentRef, InputError, Message, job_ref
from flowbatch.typing import Method

Dropping = Literal["serve", "drop_cost"]
"""The argument by which jobs may be dropped."""

USE_AUTO = ("Use ", ArgumentRef("method", "auto"), ".")


def families_or_sizes(problem: TickProblem) -> str:
    """Which of them it has, or nothing."""
    return "families" if problem.has_families else "sizes" if problem.has_sizes else ""


def check_method(problem: TickProblem, method: str, dropping: Dropping | None) -> None:
    """Refuse a method that cannot take durations by size, or this way of dropping jobs."""
    if method not in (methods := get_args(Method)):
        raise InputError(f"method is {method!r}; use one of {', '.join(map(repr, methods))}.")
    if method in ("auto", "labels") or (method == "guided" and dropping != "serve"):
        return
    asked, auto = ArgumentRef("method", method), ArgumentRef("method", "auto")
    if method == "guided":
        raise InputError(asked, " cannot serve a set number of jobs. ", USE_AUTO)
    if problem.has_durations_by_size:
        raise InputError(asked, " needs one duration for all batches. ", USE_AUTO)
    if dropping and method in ("priced", "general"):
        raise InputError(
            asked, " serves every job. With ", ArgumentRef(dropping), ", use ", auto, "."
        )
    if dropping == "drop_cost":
        way_out = ("With ", ArgumentRef(dropping), ", use ", auto, ".")
        raise InputError(asked, " serves every job, or a set number. ", way_out)


def check_guided(problem: TickProblem, dropping: Dropping | None) -> None:
    """Its bound needs a best order for each family's jobs."""
    what: Message = "A duration by size" if problem.has_durations_by_size else ""
    what = ArgumentRef(dropping) if dropping else what
    if what and problem.weight is not None:
        raise InputError(what, " cannot be solved together with weight. Leave one of them out.")
    if dropping and problem.has_sizes:
        raise InputError(what, " cannot be solved together with size. Leave one of them out.")
    if mixed := mixed_deadlines(problem):
        what = what or f"A bound for {families_or_sizes(problem) or 'this problem'}"
        raise InputError(what, mixed, ". Let no job be due after a later one of its family.")


def check_table_duration(problem: TickProblem, method: str) -> None:
    jobs, asked = jobs_of(problem), ArgumentRef("method", method)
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
    if given := families_or_sizes(problem):
        return f" cannot be solved exactly together with {given}"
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
    """Within any one family."""
    if not problem.has_deadlines:
        return ""
    for jobs in boarding_order(problem):
        for due in (problem.latest, problem.deadline):
            if due is not None and not ascends(own := due[jobs] // jobs_of(problem).step):
                # Of the pairs that are out of order, name one whose releases differ, if any do.
                is_later = np.diff(problem.release[jobs]) > 0
                at = int(np.argmax((own[1:] < own[:-1]) * (1 + is_later)))
                comes = " is released before " if is_later[at] else " boards before "
                order = (job_ref(jobs[at]), comes, job_ref(jobs[at + 1]), " and is due after it")
                return " needs agreeable deadlines, but ", order
    return ""


def check_one_duration(problem: TickProblem, what: str) -> None:
    if problem.has_durations_by_size:
        raise InputError(
            f"{what} is not known to be exact with durations by size. Give one duration."
        )


def check_one_family(problem: TickProblem, what: str) -> None:
    if given := families_or_sizes(problem):
        argument = ArgumentRef("family" if problem.has_families else "size")
        raise InputError(
            f"{what} gives any waiting job any seat, so it cannot take {given}. Leave out ",
            argument,
            ".",
        )
