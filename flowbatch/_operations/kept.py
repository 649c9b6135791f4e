"""The batches of an earlier plan that stay: those that have started, and those that are frozen.

What has happened is a fact. It is charged for, but a rule that it broke gives only a notice.
"""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from flowbatch._model.earlier import EarlierPlan, ticks_of
from flowbatch._model.families import as_labels
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._operations.earlier import Matched, as_checked, as_given
from flowbatch._support.kernel import NEVER, Mask
from flowbatch._time.grid import is_before
from flowbatch._time.periods import Period, read_time
from flowbatch.errors import (
    ArgumentRef,
    InputError,
    InvalidScheduleError,
    JobRef,
    job_ref,
    listed,
    warn,
)


def read_down(
    problem: TickProblem, down: Any, now: Fraction, requeue: bool
) -> dict[int, Fraction | None]:
    """When each machine that is down is back, by its number."""
    given = down if isinstance(down, Mapping) else dict.fromkeys(as_labels(down))
    if requeue and not given:
        raise InputError(ArgumentRef("requeue"), " needs ", ArgumentRef("down"), ", to say where.")
    if given and not problem.named_machines:
        raise InputError(
            (ArgumentRef("down"), " names machines, so ", ArgumentRef("machines"), " must list "),
            ("them. For machines that are alike, use ", ArgumentRef("busy_until"), "."),
        )
    back_at = {name: read_time(time, "down", problem.base) for name, time in given.items()}
    for name, time in back_at.items():
        if time is not None and time <= now:
            raise InputError(ArgumentRef("down"), f" has {name!r} back by now; give a later time.")
    numbers = problem.machine_numbers(back_at, ArgumentRef("down")).tolist()
    return dict(zip(numbers, back_at.values(), strict=True))


def check_past(problem: TickProblem, found: Matched, now: Fraction) -> None:
    """Refuse what no plan can go on from."""
    if (is_lost := is_before(found.gone.start, now)).any():
        labels = [found.gone_labels[at] for at in np.flatnonzero(is_lost)]
        raise InputError(
            f"{len(labels):,} job(s) of the earlier plan have started, but are not in the problem: "
            f"{listed(map(repr, labels))}. Put them back, since their batches hold machines."
        )
    has_started, machine = is_before(found.earlier.start, now), found.earlier.machine
    if machine is not None:
        is_unknown = (machine < 0) | (machine >= problem.machines)
        for job in np.flatnonzero(has_started & is_unknown).tolist():
            raise InputError(
                ("The earlier plan started ", job_ref(job), " on a machine that the problem "),
                "lacks. Give the machines as they are.",
            )
    if (routes := problem.routes) is not None:
        is_early = has_started & ~routes.is_first & ~has_started[routes.previous]
        for row in np.flatnonzero(is_early).tolist():
            raise InputError(
                (job_ref(row, "Row "), f" ({routes.step_words(row)}) has started, but the step "),
                "before has not. Give that its start, or take this one's away.",
            )


def kept_batches(
    problem: TickProblem,
    earlier: EarlierPlan,
    now: Fraction,
    frozen_until: Fraction,
    back_at: Mapping[int, Fraction | None],
    requeue: bool,
) -> Solution:
    """The batches that stay, in the problem with its machines down and a grid for these times."""
    problem = problem.including(now, frozen_until, *filter(None, back_at.values()))
    earlier = earlier.without(~is_before(earlier.start, frozen_until))
    kept = as_happened(problem, earlier)
    tick, is_down = kept.problem.base.tick_of(now), np.isin(kept.machines(), [*back_at])
    is_stopped = is_down & ((kept.starts + kept.durations if requeue else kept.starts + 1) > tick)
    is_stopped |= behind_long_batches(kept, tick)
    if (leaves := cannot_stay(kept, tick, is_stopped)).any():
        earlier = earlier.without(kept.served[leaves[kept.batch]])
        kept = as_happened(problem, earlier)
    if (count := int(np.sum(leaves & ~is_stopped))) and frozen_until > now:
        warn(f"{count:,} frozen batch(es) can no longer start as planned, and are planned again.")
    say_what_differs(kept, earlier)
    frozen = int(np.sum(kept.starts >= tick))
    return replace(kept, problem=with_closures(kept, back_at, now), num_frozen=frozen)


def as_happened(problem: TickProblem, earlier: EarlierPlan) -> Solution:
    """The plan as a solution, with any true ends, whether or not it kept the rules."""
    if earlier.end is not None:
        problem = problem.including(earlier.end.unit)
    try:
        kept = as_checked(problem, earlier, int(np.sum(~earlier.start.missing)))
    except (InvalidScheduleError, InputError):
        if earlier.machine is None and problem.tells_machines_apart and problem.machines > 1:
            raise
        kept = as_given(problem, earlier)
    if earlier.end is None:
        return kept
    ends, given = np.full_like(kept.starts, -NEVER), ticks_of(earlier.end, kept.problem.base)
    spans = given[kept.served] - kept.starts[kept.batch]
    for job in kept.served[spans < min(problem.duration, 1)][:1].tolist():
        raise InputError(
            (job_ref(job, "Job "), " does not end after it starts. Give its true end, or none "),
            "if it takes the usual time.",
        )
    # A planner may have changed the end of just one job in a batch.
    is_unusual = (given[kept.served] < NEVER) & (spans != kept.durations[kept.batch])
    np.maximum.at(ends, kept.batch[is_unusual], spans[is_unusual])
    return replace(kept, actual_durations=ends.clip(-1) if is_unusual.any() else None)


def behind_long_batches(kept: Solution, now: int) -> Mask:
    """The batches planned before `now` that cannot have started, since one that has run long still
    holds their machine or one of their jobs. If it has ended they may have, and get a notice.
    """
    is_behind, routes = np.zeros(len(kept.starts), bool), kept.problem.routes
    if kept.actual_durations is None:
        return is_behind
    ends, machines, overlaps = kept.starts + kept.durations, kept.machines(), 0
    pending = np.flatnonzero(kept.actual_durations >= 0).tolist()
    for batch in pending:  # which grows, since a step that has not started holds up the next
        follows = (machines == machines[batch]) & (kept.starts > kept.starts[batch])
        follows &= not is_behind[batch]
        if routes is not None:
            jobs = kept.served[kept.batch == batch]
            steps = routes.following[jobs][~routes.is_last[jobs]]
            follows[kept.batch[np.isin(kept.served, steps)]] = True
        follows &= (kept.starts < now) & ~is_behind
        if is_behind[batch] or ends[batch] >= now:
            is_behind |= follows
            pending += np.flatnonzero(follows).tolist()
        else:
            overlaps += int(np.sum(follows & (kept.starts < ends[batch])))
    if count := int(is_behind.sum()):
        warn(f"{count:,} batch(es) wait for one that has run long, and go back to the queue.")
    if overlaps:
        warn(
            f"{overlaps:,} batch(es) start before one that ran long had freed their machine or "
            "jobs. They are taken as they are: give their true starts, or none if they are waiting."
        )
    return is_behind


def cannot_stay(kept: Solution, now: int, is_stopped: Mask) -> Mask:
    """The stopped batches, and each from `now` on whose machine or jobs are no longer ready."""
    problem, leaves, routes = kept.problem, is_stopped.copy(), kept.problem.routes
    if not np.any(kept.starts >= now):
        return leaves
    ready, free = problem.release.copy(), dict[int, int]()
    if routes is not None:  # until the step before is known to stay
        ready[~routes.is_first & ~np.isin(routes.previous, kept.served)] = NEVER
    members = kept.members
    begins, ends = kept.starts - kept.setup_durations, kept.starts + kept.durations
    for batch, machine in enumerate(kept.machines().tolist()):
        start, jobs = kept.starts[batch], members[batch]
        if start >= now:
            leaves[batch] |= begins[batch] < free.get(machine, -NEVER) or start < ready[jobs].max()
        if not leaves[batch]:
            free[machine] = max(ends[batch], free.get(machine, -NEVER))
        if routes is not None:
            steps = routes.following[jobs][~routes.is_last[jobs]]
            soonest = NEVER if leaves[batch] else ends[batch] + routes.min_lag[steps]
            ready[steps] = np.maximum(ready[steps], soonest)
    return leaves


def say_what_differs(kept: Solution, earlier: EarlierPlan) -> None:
    problem = kept.problem
    try:
        as_checked(problem, earlier, len(kept.served))
    except (InvalidScheduleError, InputError) as error:
        warn(("A batch that is kept breaks a rule, and is taken as it is. ", error.parts))
    if kept.actual_durations is not None:
        is_unusual, words = kept.actual_durations >= 0, problem.base.tick_words
        first = int(np.argmax(is_unusual))
        usual = replace(kept, actual_durations=None).durations[first]
        jobs = JobRef(tuple(kept.served[kept.batch == first].tolist()), "jobs ")
        warn(
            (
                (f"{is_unusual.sum():,} batch(es) do not take their usual time. That of ", jobs),
                f" takes {words(int(kept.durations[first]))}, and not {words(int(usual))}.",
            )
        )


def with_closures(
    kept: Solution, back_at: Mapping[int, Fraction | None], now: Fraction
) -> TickProblem:
    """Close each machine that is down, from when the batches that it keeps have ended."""
    problem, machines = kept.problem, [*kept.problem.named_machines]
    for number, time in back_at.items():
        ends = (kept.starts + kept.durations)[kept.machines() == number]
        since = max([now, *map(problem.base.time_of, ends.tolist())])
        closure = Period("down", once=(since, None if time is None else max(time, since)))
        machines[number] = machines[number]._replace(closed=(*machines[number].closed, closure))
    return replace(problem, shop=problem.shop and replace(problem.shop, machines=tuple(machines)))
