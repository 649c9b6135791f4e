"""What each method cannot take, and how to say so."""

from typing import Literal, get_args

import numpy as np

from flowbatch._model.jobs import ascends
from flowbatch._model.rules import RateLimit
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import boarding_order, jobs_of
from flowbatch.errors import ArgumentRef, InputError, Message, job_ref
from flowbatch.typing import Method

Dropping = Literal["serve", "drop_cost"]
"""The argument by which jobs may be dropped."""

USE_DROP_COST = ("Leave it out, or give ", ArgumentRef("drop_cost"), " in its place.")
USE_AUTO = ("Use ", ArgumentRef("method", "auto"), ".")


def families_or_sizes(problem: TickProblem) -> str:
    """Name the one that the problem has, or return ""."""
    return "families" if problem.has_families else "sizes" if problem.has_sizes else ""


def check_method(problem: TickProblem, method: str, dropping: Dropping | None) -> None:
    """Refuse a method that cannot take durations by size, or this way of dropping jobs."""
    if method in ("auto", "shop"):
        return
    if method not in (methods := get_args(Method)):
        raise InputError(f"method is {method!r}; use one of {', '.join(map(repr, methods))}.")
    if feature := only_for_shop(problem):
        raise InputError(ArgumentRef("method", method), f" cannot take {feature}. ", USE_AUTO)
    if method == "labels" or (method == "guided" and dropping != "serve"):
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


def beyond_guided(problem: TickProblem, dropping: Dropping | None) -> Message:
    """Why the guided search cannot take a problem, or nothing. It needs a best order for each
    family's jobs.
    """
    what: Message = "A duration by size" if problem.has_durations_by_size else ""
    what = ArgumentRef(dropping) if dropping else what
    if what and problem.weight is not None:
        return what, " together with weight"
    if dropping and problem.has_sizes:
        return what, " together with size"
    if mixed := mixed_deadlines(problem):
        return (
            what or f"A bound for {families_or_sizes(problem) or 'this problem'}",
            mixed,
            ", so it",
        )
    return ""


def beyond_plain_batches(problem: TickProblem) -> str:
    """Name what makes a batch depend on more than its family and its count, or return ""."""
    if (shop := problem.shop) is None:
        return ""
    if shop.routes is not None:
        return "routes"
    if rule := problem.planners_rule or "orders in parts" * (shop.part_of is not None):
        return rule
    if problem.tells_machines_apart:
        return "machines that differ" if shop.machines else "set-ups"
    if shop.min_duration is not None or shop.max_duration is not None:
        return "jobs with durations of their own"
    has_table = problem.has_sizes and any(family.capacity for family in problem.grouping.all)
    return "a table of durations beside sizes" * has_table


def only_for_shop(problem: TickProblem) -> str:
    """Name a feature that only the shop search takes, or return ""."""
    if problem.objective.minimize:
        return f"the {problem.objective.minimize}"
    if problem.shop is None:
        return "" if problem.objective.is_plain else "these costs"
    if problem.due is not None:
        return "due dates"
    others = "boarding in any order" if problem.has_sizes else "a family's energy"
    return beyond_plain_batches(problem) or others


def spacing_rule(problem: TickProblem) -> str:
    """Name any headway or rate limit. Annealing times each machine alone, so cannot keep those."""
    return next((rule.name for rule in problem.rules if isinstance(rule, RateLimit)), "")


def check_shop_rules(problem: TickProblem, feature: str) -> None:
    if rule := spacing_rule(problem):
        raise InputError(
            (ArgumentRef(rule), f" cannot be kept together with {feature}: each machine is then "),
            ("timed by itself. Leave one out, or give ", ArgumentRef("quota"), " in its place."),
        )


def check_shop(problem: TickProblem, dropping: Dropping | None) -> None:
    feature = only_for_shop(problem) or "this mix of weights, sizes, deadlines and durations"
    if dropping == "serve":
        raise InputError(
            ArgumentRef("serve"), f" cannot be solved together with {feature}. ", USE_DROP_COST
        )
    check_shop_rules(problem, feature)
    if problem.boards_in_order and problem.in_order:
        raise InputError(
            ArgumentRef("in_order", True),
            f" cannot be solved together with {feature}: the search for that packs jobs in any "
            "order. Leave it out.",
        )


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
    features = [
        families_or_sizes(problem),
        only_for_shop(problem),
        *(rule.noun for rule in problem.rules),
        "weight" * (problem.weight is not None),
        "a tariff" * (problem.tariff is not None),
    ]
    if feature := next(filter(None, features), ""):
        return f" cannot be solved exactly together with {feature}"
    if problem.machines > 1:
        return f" is solved for one machine, but machines is {problem.machines}"
    return mixed_deadlines(problem) if agreeable else ""


def mixed_deadlines(problem: TickProblem) -> Message:
    """Name two jobs of one family whose deadlines are not agreeable, or return ""."""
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
    if problem.routes is not None:
        raise InputError(f"{what} cannot take routes, where a job waits at several machines.")
    if problem.has_durations_by_size:
        raise InputError(
            f"{what} is not known to be exact with durations by size. Give one duration."
        )


def check_plain_batches(problem: TickProblem, what: str) -> None:
    if feature := beyond_plain_batches(problem):
        raise InputError(f"{what} cannot take {feature}. Leave those out, or use a timeout.")


def check_one_family(problem: TickProblem, what: str) -> None:
    check_plain_batches(problem, what)
    if given := families_or_sizes(problem):
        argument = ArgumentRef("family" if problem.has_families else "size")
        raise InputError(
            f"{what} gives any waiting job any seat, so it cannot take {given}. Leave out ",
            argument,
            ".",
        )
