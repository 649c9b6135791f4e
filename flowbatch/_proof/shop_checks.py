"""What `verify` checks in a shop: who may share a batch, each machine's own work, and routes."""

import numpy as np

from flowbatch._model.ticks import TickProblem
from flowbatch._model.windows import restrictions
from flowbatch._proof.batches import Batches, fault, step_fault
from flowbatch._support.kernel import NEVER, Ints
from flowbatch.errors import job_ref


def check_durations(problem: TickProblem, batches: Batches) -> None:
    if problem.shop is None or (most := problem.shop.max_duration) is None:
        return
    lasts, words = (batches.ends - batches.starts)[batches.of_each_job], problem.base.tick_words
    if np.any(too_long := lasts > most[batches.jobs]):
        at = int(np.argmax(too_long))
        text = f" is in a batch that takes {words(int(lasts[at]))}, but may stay for "
        job = int(batches.jobs[at])
        raise fault("duration", job, f"{text}{words(int(most[job]))} at most.")


def check_routes(problem: TickProblem, batches: Batches) -> None:
    """A job may have got only part of the way."""
    if (routes := problem.routes) is None:
        return
    batch = np.full(len(problem), -1)
    batch[batches.jobs] = batches.of_each_job
    rows = np.flatnonzero((batch >= 0) & ~routes.is_first)
    before = batch[routes.previous[rows]]
    when, words = problem.base.day_words, problem.base.tick_words
    for row in rows[before < 0][:1].tolist():
        raise step_fault("route", routes, row, " has a start, but the step before has none.")
    starts, ends = batches.starts[batch[rows]], batches.ends[before]
    for rule, limits, broken, text in (
        ("route", np.zeros_like(batch), np.less, ""),
        ("min_lag", routes.min_lag, np.less, ", and the lag must be at least {}"),
        ("max_lag", routes.max_lag, np.greater, ", and the lag may be at most {}"),
    ):
        for at in np.flatnonzero(broken(starts - ends, limits[rows]))[:1].tolist():
            times = f" starts at {when(starts[at])}, but the step before ends at {when(ends[at])}"
            limit = text.format(words(int(limits[rows[at]])))
            raise step_fault(rule, routes, int(rows[at]), f"{times}{limit}.")


def check_decisions(problem: TickProblem, batches: Batches) -> None:
    if (shop := problem.shop) is None:
        return
    jobs, batch, when = batches.jobs, batches.of_each_job, problem.base.day_words
    if shop.start_at is not None:
        starts, wanted = batches.starts[batch], shop.start_at[jobs]
        for at in np.flatnonzero((wanted < NEVER) & (starts != wanted))[:1].tolist():
            text = f" starts at {when(starts[at])}, but is to start at {when(wanted[at])}."
            raise fault("start_at", int(jobs[at]), text)
    if shop.together is not None:
        _, firsts, group = np.unique(shop.together[jobs], return_index=True, return_inverse=True)
        is_apart = (shop.together[jobs] >= 0) & (batch != batch[firsts[group]])
        for at in np.flatnonzero(is_apart)[:1].tolist():
            other = job_ref(jobs[firsts[group[at]]])
            raise fault("together", int(jobs[at]), (" is not in the batch of ", other, "."))


def check_each_machine(problem: TickProblem, batches: Batches, machines: Ints) -> None:
    """Check the batches of each machine, given the machine of each batch."""
    family = problem.grouping.number[batches.jobs[batches.sizes.cumsum() - 1]]
    setups = np.zeros_like(family)
    if problem.setups is not None:
        pairs = problem.setups.rows_before(machines, family), family
        setups, forbidden = problem.setups.duration[pairs], problem.setups.forbidden
        for at in () if forbidden is None else np.flatnonzero(forbidden[pairs])[:1].tolist():
            text = f" follows a family on {problem.machine_words(machines[at])} that it may not."
            raise fault("setup", batches.first_job(at), text)
    loads = np.diff(problem.sizes[batches.jobs].cumsum()[batches.sizes.cumsum() - 1], prepend=0)
    for machine in np.unique(machines).tolist():
        own = np.flatnonzero(machines == machine)
        check_allowed(problem, machine, batches.jobs[machines[batches.of_each_job] == machine])
        rooms, name = problem.rooms(machine)[family[own]], problem.machine_words(machine)
        if np.any(over := loads[own] > rooms):
            at, job = int(np.argmax(over)), batches.first_job(own[np.argmax(over)])
            if rooms[at] < 0:
                label = problem.grouping.all[family[own[at]]].label
                raise fault("allowed", job, f" is on {name}, which does not run {label!r}.")
            raise fault("capacity", job, f" is in a batch that is too large for {name}.")
        for at in own[loads[own] < problem.min_load(machine)][:1].tolist():
            text = f" is in a batch that is too small for {name}."
            raise fault("min_load", batches.first_job(at), text)
        check_times(problem, batches, machine, own, setups[own])


def check_allowed(problem: TickProblem, machine: int, jobs: Ints) -> None:
    if problem.shop is not None and not np.all(allowed := problem.shop.is_allowed(jobs, machine)):
        text = f" is on {problem.machine_words(machine)}, where it is not allowed."
        raise fault("allowed", int(jobs[np.argmin(allowed)]), text)


def check_times(
    problem: TickProblem, batches: Batches, machine: int, own: Ints, setups: Ints
) -> None:
    """Check that one machine's batches and their set-ups keep apart, and within its windows."""
    starts, ends, when = batches.starts[own], batches.ends[own], problem.base.day_words
    begins, name = starts - setups, problem.machine_words(machine)

    def starts_at(at: int) -> str:
        setup = f", after a set-up from {when(begins[at])}" if setups[at] else ""
        return f" starts at {when(starts[at])}{setup}, but {name}"

    if np.any(early := begins[1:] < ends[:-1]):
        at = int(np.argmax(early)) + 1
        rule = "overlap" if starts[at] < ends[at - 1] else "setup"
        text = f"{starts_at(at)} is not free until {when(ends[at - 1])}."
        raise fault(rule, batches.first_job(own[at]), text)
    if not problem.tells_machines_apart:
        return
    for rule, reason, windows in restrictions(problem, machine, int(ends[-1]), int(begins[0])):
        if not np.all(held := windows.hold(begins, np.maximum(ends, starts + 1))):
            at = int(np.argmin(held))
            text = f"{starts_at(at)} {reason} the time until {when(ends[at])}."
            raise fault(rule, batches.first_job(own[at]), text)
