"""Say why there is no schedule."""

from contextlib import suppress

import numpy as np

from flowbatch._engine.backend import load_kernels
from flowbatch._engine.labels.one_machine import LabelSearch, Line
from flowbatch._engine.pricing.passes import any_schedule
from flowbatch._engine.workers import WorkerPool
from flowbatch._kernel import NEVER, Exhausted, Ints
from flowbatch._model.jobs import Jobs, ascends
from flowbatch._model.model import Model
from flowbatch.errors import (
    ArgumentRef,
    InfeasibleError,
    JobRef,
    Message,
    QueueRef,
    TooLargeError,
    job_ref,
)

IRREDUCIBLE_JOBS = 128  # a set this small is always shrunk until no job can be spared
SHRINK_PASSES, SHRINK_JOBS = 4, 400_000  # effort for larger sets: whole passes, plus single jobs
COUNT_STEPS = 5_000_000  # spent at most on saying how many jobs could be on time
SHRINK_RESENDS = 16  # and within one pass, for each job


def over_budget(budget: int, least: int) -> InfeasibleError:
    return InfeasibleError(
        f"A budget of {budget} batch{'' if budget == 1 else 'es'} is too small: "
        f"at least {least} {'is' if least == 1 else 'are'} needed.",
        min_batches=least,
    )


def no_schedule(
    model: Model, backend: str, suspects: Ints, queue: int | None = None, lead: str = ""
) -> InfeasibleError:
    """The error for deadlines that no budget meets. `suspects` are infeasible by themselves."""
    most = most_on_time(model, backend)
    advice = (
        ()
        if most is None
        else (
            f" At most {most:,} of the {len(model):,} jobs can be on time; ask for that with ",
            ArgumentRef("serve", most),
            ".",
        )
    )
    if model.ticks.takes is not None and not is_infeasible(model.jobs, suspects, backend):
        opening: Message = "No budget meets the deadlines, since larger batches take longer."
        return InfeasibleError((opening, advice), queue=queue, max_served=most)
    jobs = np.sort(model.given(shrink(model.jobs, suspects, backend)))
    ticks, base = model.ticks, model.ticks.base
    rules = clashing_rules(model, jobs, backend)
    when = base.day_words if rules else base.time_words
    first, last = int(ticks.release[jobs].min()), int(ticks.latest[jobs].max())
    # The far past is further back than ticks can count.
    closes = "a time long before that" if last == -NEVER else when(last + ticks.duration)
    duration = base.words(ticks.duration * base.unit)
    causes = " and ".join(rule_in_words(model, rule, first, last) for rule in rules)
    ease = "".join(f", ease {rule}" for rule in rules)
    if len(jobs) == 1:
        reason: Message = (
            job_ref(jobs[0]),
            f" is released at {when(first)}" + f" and must finish by {closes}" * (last < NEVER),
            f", but {causes or f'a batch takes {duration}'}. ",
            f"Move its {'deadline' if last < NEVER else 'release'}{ease}, or leave it out.",
        )
    else:
        reason = (
            f"{len(jobs):,} jobs (",
            JobRef(tuple(jobs.tolist()), ""),
            ") cannot all be served ",
            f"between {when(first)} and {closes}" if last < NEVER else f"from {when(first)} on",
            f", even by themselves, on {model.machines} machine(s) with capacity "
            f"{model.capacity or 'unlimited'} and duration {duration}",
            f", since {causes}" * bool(rules),
            f". Relax a deadline{ease}, or add capacity or a machine.",
        )
    opening = lead or ("No budget meets the deadlines", QueueRef(queue))
    return InfeasibleError(
        (opening, ": ", reason, advice), jobs=jobs.tolist(), queue=queue, max_served=most
    )


def most_on_time(model: Model, backend: str) -> int | None:
    line = Line(*model.line)
    plain = model.jobs.machines == 1 and not model.ticks.calendar and model.ticks.weight is None
    if plain and ascends(line.latest) and ascends(line.finish) and line.work <= COUNT_STEPS:
        with suppress(TooLargeError):
            return (
                len(model) - LabelSearch(line, load_kernels(backend), WorkerPool()).fewest_drops()
            )
    return None


def clashing_rules(model: Model, jobs: Ints, backend: str) -> list[str]:
    """Rules of the calendar that these jobs cannot meet, of which none can be spared."""
    spared: list[str] = []
    for rule in model.ticks.calendar.names:
        eased = model.subset(jobs, *spared, rule).jobs
        if is_infeasible(eased, np.arange(len(eased)), backend):
            spared.append(rule)
    return [rule for rule in model.ticks.calendar.names if rule not in spared]


def rule_in_words(model: Model, rule: str, first: int, last: int) -> str:
    """What a rule does to starts between two ticks."""
    calendar, base = model.ticks.calendar, model.ticks.base
    if rule in calendar.paces:
        most, span = calendar.paces[rule]
        return f"{rule} allows {most} start(s) in {base.words(span)}"
    until = max(model.jobs.until * model.step, first)
    if rule == "hours":
        changes, values = calendar.open(base, until)
    else:
        changes, values = calendar.staffed(model.machines, base, until)
        last += model.ticks.duration - 1
    low, high = changes.searchsorted([first, min(max(last, first), until)], "right")
    at = low - 1 + int(np.argmin(values[low - 1 : high]))  # the tightest stretch
    since = (
        f" from {base.day_words(changes[at] - (rule == 'hours'))}" if changes[at] > first else ""
    )
    end = f" until {base.day_words(changes[at + 1])}" if at + 1 < len(changes) else " for good"
    return (
        ("it is closed" if rule == "hours" else f"the shifts have {values[at]} machine(s)")
        + since
        + end
    )


def shrink(jobs: Jobs, suspects: Ints, backend: str) -> Ints:
    """Drop blocks of jobs, then smaller blocks, for as long as the rest stays infeasible."""
    if len(jobs.due_too_soon):
        due_too_soon = np.intersect1d(jobs.due_too_soon, suspects)
        if len(due_too_soon):
            return due_too_soon[:1]
    suspects = suspects[jobs.latest[suspects] < NEVER]  # the others can always go last
    effort = SHRINK_PASSES * len(suspects) + SHRINK_JOBS
    block = len(suspects)
    while block > 1:
        block = -(-min(block, len(suspects)) // 2)
        # Blocks by release isolate a window; blocks by deadline shed the lax jobs inside it.
        for key in (jobs.release,) if jobs.agreeable else (jobs.release, jobs.latest):
            ranked = suspects[np.argsort(key[suspects], kind="stable")]
            for end in range(len(ranked), 0, -block):
                if effort < 0 and len(suspects) > IRREDUCIBLE_JOBS:
                    return suspects
                rest = np.concatenate([ranked[: max(end - block, 0)], ranked[end:]])
                effort -= len(rest)
                if is_infeasible(jobs, candidate := np.sort(rest, kind="stable"), backend):
                    ranked, suspects = rest, candidate
    return suspects


def is_infeasible(jobs: Jobs, chosen: Ints, backend: str) -> bool:
    effort = (
        NEVER if len(chosen) <= IRREDUCIBLE_JOBS else SHRINK_RESENDS * len(chosen) + SHRINK_JOBS
    )
    try:
        return (
            len(chosen) > 0
            and any_schedule(jobs.take(chosen), load_kernels(backend), effort) is None
        )
    except Exhausted:
        return False  # unproven, so the block stays
