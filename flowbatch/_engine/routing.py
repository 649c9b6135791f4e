"""Which engine takes a problem, and why none does."""

from typing import Literal

import numpy as np

from flowbatch._model.jobs import ascends
from flowbatch._model.model import Model
from flowbatch._model.schedule import SOLVERS
from flowbatch.errors import ArgumentRef, InputError, Message, job_ref

METHODS = ("auto", *SOLVERS)
SIZED = "A duration by size"

Engine = Literal["priced", "labels", "table"]


def choose_engine(
    model: Model, method: str = "auto", *, serve: bool = False, drop_cost: bool = False
) -> Engine:
    """The price search takes any rules, if it serves every job in batches of one duration. Labels
    take sizes and dropping, on one plain machine. The paper's tables take less than either.
    """
    if method not in METHODS:
        raise InputError(f"method is {method!r}; use one of {', '.join(map(repr, METHODS))}.")
    jobs, base, sized = model.jobs, model.ticks.base, model.ticks.takes is not None
    asked, auto = ArgumentRef("method", method), ArgumentRef("method", "auto")
    dropping = ArgumentRef("drop_cost" if drop_cost else "serve")
    if method in ("auto", "priced") and not (serve or drop_cost or sized):
        return "priced"
    if sized and method not in ("auto", "labels"):
        raise InputError(asked, " needs one duration for all batches. Use ", auto, ".")
    if (serve and method in ("priced", "general")) or (
        drop_cost and method not in ("auto", "labels")
    ):
        raise InputError(
            asked,
            " serves every job" + ", or a set number" * (not serve),
            ". With ",
            dropping,
            ", use ",
            auto,
            ".",
        )

    who: Message = dropping if serve or drop_cost else SIZED if sized else asked
    way_out: Message = (
        ("Leave ", dropping, " out.")
        if who is dropping
        else "Give one duration."
        if sized
        else ("Use ", auto, ".")
    )
    if obstacle := beyond_one_plain_machine(model, agreeable=method != "general"):
        raise InputError(who, obstacle, ". ", way_out)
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
    return "labels" if method in ("auto", "labels") else "table"


def beyond_one_plain_machine(model: Model, *, agreeable: bool = True) -> Message:
    """What keeps labels and tables from a problem, if anything does."""
    ticks = model.ticks
    extras = [
        *ticks.calendar.names,
        *["weight"] * (ticks.weight is not None),
        *["a tariff"] * bool(model.tariff),
    ]
    if extras:
        shown = "shifts" if extras[0] == "machines" else extras[0]
        return f" cannot be solved exactly together with {shown}"
    if model.machines > 1:
        return f" is solved for one machine, but machines is {model.machines}"
    for due in model.line[1:3] if agreeable and len(model) else ():
        if not ascends(due):
            at = int(np.argmax((due[1:] < due[:-1]) * (1 + (np.diff(model.jobs.release) > 0))))
            earlier, later = map(job_ref, model.given(np.array([at, at + 1])).tolist())
            return (
                " needs agreeable deadlines, but ",
                earlier,
                " is released before ",
                later,
                " and is due after it",
            )
    return ""


def check_one_duration(model: Model, what: str) -> None:
    if model.ticks.takes is not None:
        raise InputError(
            f"{what} is not known to be exact with durations by size. Give one duration."
        )
