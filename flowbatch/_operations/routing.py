"""Which engine takes a problem, and why none does."""

from typing import Literal

import numpy as np

from flowbatch._jobs import inversions
from flowbatch._model import Model
from flowbatch._schedule import SOLVERS
from flowbatch.errors import ArgumentRef, InputError, job_ref

METHODS = ("auto", *SOLVERS)


def choose_engine(model: Model, method: str, *, subset: bool) -> Literal["priced", "table"]:
    """The price search takes anything that serves every job; the paper's tables take less."""
    if method not in METHODS:
        raise InputError(f"method is {method!r}; use one of {', '.join(map(repr, METHODS))}.")
    if method in ("auto", "priced") and not subset:
        return "priced"

    jobs, base = model.jobs, model.ticks.base
    serve, asked, auto = (
        ArgumentRef("serve"),
        ArgumentRef("method", method),
        ArgumentRef("method", "auto"),
    )
    who, way_out = (serve, ("Leave ", serve, " out.")) if subset else (asked, ("Use ", auto, "."))
    if subset and method in ("priced", "general"):
        raise InputError(asked, " serves every job. With ", serve, ", use ", auto, ".")
    extras = [
        *model.ticks.calendar.names,
        *["weight"] * (model.ticks.weight is not None),
        *["a tariff"] * bool(model.tariff),
    ]
    if extras:
        shown = "shifts" if extras[0] == "machines" else extras[0]
        raise InputError(
            who, f" uses the paper's recurrences, which know nothing of {shown}. ", way_out
        )
    if model.machines > 1:
        raise InputError(
            who,
            " uses the paper's recurrences, which are for one machine, but machines is "
            f"{model.machines}. ",
            way_out,
        )
    if method != "general" and not jobs.agreeable:
        at = int(np.argmax(inversions(jobs.release, jobs.latest)))
        earlier, later = model.given(np.array([at, at + 1]))
        raise InputError(
            who,
            " needs agreeable deadlines, but ",
            job_ref(earlier),
            " is released before ",
            job_ref(later),
            " and is due after it. ",
            way_out,
        )
    if method == "unit" and jobs.duration != 1:
        raise InputError(
            asked,
            " needs a duration of one time slot, with releases whole slots apart, "
            f"but the duration is {base.words(jobs.duration * model.unit)} and a slot is "
            f"{base.words(model.unit)}. Use ",
            ArgumentRef("method", "uniform"),
            " or ",
            auto,
            ".",
        )
    if method == "general" and jobs.duration == 0:
        raise InputError(asked, " needs a duration above 0. Use ", auto, ".")
    return "table"
