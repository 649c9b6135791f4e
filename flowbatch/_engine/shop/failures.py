"""Say why the shop search has no plan."""

import numpy as np

from flowbatch._engine.conflict import more_time
from flowbatch._engine.shop.plans import lags_of
from flowbatch._engine.shop.repair import in_faults
from flowbatch._engine.shop.search import ShopSearch
from flowbatch._engine.shop.view.view import ShopView
from flowbatch._model.ticks import TickProblem
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.shop_records import MACHINE, START
from flowbatch.errors import (
    ArgumentRef,
    InfeasibleError,
    InputError,
    JobRef,
    Message,
    NotFoundError,
    job_ref,
    listed,
)


def not_found(search: ShopSearch) -> NotFoundError:
    advice, routes = more_time(search.effort), search.view.problem.routes
    if routes is None or not len(rows := steps_past_lags(search.view, search.latest)):
        if rule := search.view.problem.planners_rule:
            rows = np.sort(search.view.order[in_faults(search.data, search.latest)])
            nearest = (" The nearest fails for ", JobRef(tuple(rows.tolist()), "jobs "), ".")
            return NotFoundError(
                f"No schedule that keeps {rule} and the other rules was found, and none is ruled ",
                ("out.", nearest * bool(len(rows)), " Relax some, add a machine, or ", advice),
            )
        return NotFoundError(
            "No schedule that keeps to the deadlines and the rules was found, and none is ruled ",
            ("out. Relax some, add a machine, or ", advice),
        )
    words = search.view.problem.base.tick_words
    steps = (f"{routes.step_words(row)} ({words(int(routes.max_lag[row]))})" for row in rows)
    return NotFoundError(
        ("No schedule that keeps every ", ArgumentRef("max_lag"), " was found, and none is ruled "),
        (f"out. The nearest breaks it for {listed(steps)}: ", JobRef(tuple(rows.tolist()), "row ")),
        (". Allow a longer lag, add a machine, or ", advice),
    )


def steps_past_lags(view: ShopView, plan: Ints) -> Ints:
    """The rows that break a max_lag. After a step that has started, it is a latest start."""
    jobs, routes = view.data.jobs, view.problem.routes
    assert routes is not None
    if (plan[MACHINE] < 0).any():
        return view.order[:0]
    lags = lags_of(view.data, plan)
    is_past = np.where(jobs["previous"] < 0, plan[START] > jobs["latest"], lags > jobs["max_lag"])
    return np.sort(view.order[is_past & (routes.max_lag[view.order] < NEVER)])


def opens_too_late(view: ShopView) -> InputError:
    base = view.problem.base
    return InputError(
        f"No schedule was found that ends by {base.day_words(view.horizon.until)}, and the "
        f"last opening is too far off to count in steps of {base.tick_words(view.step)}. "
        "Bring it nearer, or give a coarser ",
        (ArgumentRef("resolution"), "."),
    )


def no_time_for(problem: TickProblem, search: ShopSearch, position: int) -> InfeasibleError:
    """The error for a job that could not be served even if it were alone."""
    job, base = int(search.view.order[position]), problem.base
    start, takes = int(search.simple.earliest[position]), int(problem.least_durations[job])
    released = (job_ref(job), f" is released at {base.day_words(problem.release[job])}")
    if start == NEVER:
        why = (
            f", and no machine that can take it is then open for the {base.tick_words(takes)} that "
            "it needs, with any set-up. Open one for longer, or leave it out."
        )
        return InfeasibleError(("There is no schedule: ", released, why), jobs=[job])
    if problem.start_at is not None and problem.start_at[job] < NEVER:
        wanted, first = (
            base.day_words(t) for t in (problem.start_at[job], start * search.view.step)
        )
        why = f" and is to start at {wanted}, but no machine can start it before {first}. Move it."
        return InfeasibleError(("There is no schedule: ", released, why), jobs=[job])
    if (routes := problem.routes) and routes.is_first[job] and routes.max_lag[job] < NEVER:
        return lag_has_passed(problem, job, start * search.view.step)
    why = (
        f" and must start by {base.day_words(max(problem.latest[job], -NEVER // 2))}, but no "
        f"machine can start it before {base.day_words(start * search.view.step)}. Move its "
        "deadline, or leave it out."
    )
    return InfeasibleError(("No budget meets the deadlines: ", released, why), jobs=[job])


def lag_has_passed(problem: TickProblem, row: int, earliest: int) -> InfeasibleError:
    """The error for a job that is part of the way along its route, and cannot keep its max_lag."""
    routes, base = problem.routes, problem.base
    assert routes is not None
    message: Message = (
        (
            "There is no schedule: ",
            job_ref(row, "row "),
            f" ({routes.step_words(row)}) must start ",
        ),
        (f"by {base.day_words(problem.latest[row])} to keep its ", ArgumentRef("max_lag")),
        f" of {base.tick_words(int(routes.max_lag[row]))}, but no machine can start it before "
        f"{base.day_words(earliest)}. Allow it a longer lag, or leave out its remaining steps.",
    )
    return InfeasibleError(message, jobs=[row])
