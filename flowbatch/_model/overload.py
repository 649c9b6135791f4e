"""Where the work cannot fit the hours, whatever the plan.

A job's *work* is its share, by size, of a full batch's time. Over a period, the jobs that come and
are due within it, and that only some machines can take, need all their work done on those.
"""

from typing import Any, NamedTuple

import numpy as np

from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._model.windows import Windows, windows_of
from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import NEVER, Ints, Mask
from flowbatch.errors import listed

MOST_TIMES, MOST_FLEETS, MOST_MACHINES = 128, 16, 64
"""Beginnings and ends of periods, sets of machines, and machines, that are tried."""

LEAST_BATCHES = 20
"""With no due dates, the period of the releases must have time for this many. A pile of work that
all comes at once is no overload."""


class Overload(NamedTuple):
    """Some machines' `work` in a period, and by how much their time falls `short`. All in ticks."""

    short: int
    work: int
    machines: list[int]
    since: int
    until: int


def overload_rows(solution: Solution) -> dict[str, str]:
    """A summary's row for a solver's plan, if the shop is short of time by more than a batch."""
    problem = solution.problem
    if problem.shop is None or solution.gap is None or not 0 < len(problem) == len(solution.served):
        return {}
    found = worst_overload(problem)
    if found is None or found.short <= problem.longest_duration:
        return {}
    words, when = problem.base.tick_words, problem.base.day_words
    who = f"the {problem.machines} machines are" if problem.machines > 1 else "the machine is"
    if problem.named_machines:
        names = [str(problem.named_machines[at].name) for at in found.machines]
        who = f"{listed(names)} {'are' if len(names) > 1 else 'is'}"
    return {
        "overload": f"{who} {words(found.short)} short from {when(found.since)} to "
        f"{when(found.until)}: even in full batches, that period's work takes {words(found.work)}"
    }


def worst_overload(problem: TickProblem) -> Overload | None:
    if (due := due_times(problem)) is None or problem.machines > MOST_MACHINES:
        return None
    fleet = range(problem.machines)
    takes: Any = np.array([problem.can_take(machine) for machine in fleet]).T
    sets, counts = np.unique(takes, axis=0, return_counts=True)
    fleets = (*sets[(-counts).argsort(kind="stable")[:MOST_FLEETS]], takes.any(axis=0))
    each = (overload_of(problem, due, own, ~takes[:, ~own].any(axis=1)) for own in fleets)
    return max(filter(None, each), key=lambda one: one.short, default=None)


def due_times(problem: TickProblem) -> Ints | None:
    """For each step, its job's due date. With none, all are due just after the last release."""
    if problem.due is None or problem.due.min() == NEVER:
        last, longest = int(problem.release.max()), problem.longest_duration
        is_long = last > LEAST_BATCHES * longest
        return np.full_like(problem.release, last + longest) if is_long else None
    if (routes := problem.routes) is None:
        return problem.due
    by_job = np.full(len(routes.labels), NEVER)
    np.minimum.at(by_job, routes.job, problem.due)
    return by_job[routes.job]


def overload_of(problem: TickProblem, due: Ints, fleet: Mask, is_own: Mask) -> Overload | None:
    machines, latest = np.flatnonzero(fleet).tolist(), int(problem.release.max())
    room = np.max([*map(problem.rooms, machines)], axis=0)[problem.grouping.number]
    work = problem.sizes / room.clip(1) * problem.least_durations
    # All the work, one job after another, fits well before any later due date.
    is_own = is_own & (due > problem.release) & (due <= latest + 8 * problem.least_durations.sum())
    if not is_own.any():
        return None
    firsts, lasts = some_of(problem.release[is_own]), some_of(due[is_own])
    row = firsts.searchsorted(problem.release[is_own], "right") - 1
    table = np.zeros((len(firsts), len(lasts)))
    np.add.at(table, (row, lasts.searchsorted(due[is_own])), work[is_own])
    table = table[::-1].cumsum(axis=0)[::-1].cumsum(axis=1)
    windows = [open_windows(problem, machine, int(lasts[-1])) for machine in machines]
    before, by_end = (sum(time_before(own, times) for own in windows) for times in (firsts, lasts))
    short = table - np.subtract.outer(by_end, before).T.clip(0)
    first, last = np.unravel_index(short.argmax(), short.shape)
    lacking, needed = (round(float(own[first, last])) for own in (short, table))
    return Overload(lacking, needed, machines, int(firsts[first]), int(lasts[last]))


def some_of(times: Ints) -> Ints:
    """Up to MOST_TIMES of these times, spread evenly from the first to the last."""
    times = np.unique(times)
    return np.unique(times[int_range(MOST_TIMES) * (len(times) - 1) // (MOST_TIMES - 1)])


def open_windows(problem: TickProblem, machine: int, until: int) -> Windows:
    """When a machine can work, since a batch which starts within the hours may outlast them."""
    opens, closes = Windows.where(problem.usable(until))
    running = Windows.of(opens, np.minimum(closes, until) + problem.longest_duration)
    return windows_of(problem, machine, until, 0).within(running)


def time_before(windows: Windows, times: Ints) -> Ints:
    opens, closes = windows
    whole = np.append(0, (closes - opens).cumsum())
    at = closes.searchsorted(times)
    return np.asarray(whole[at] + (times - np.append(opens, NEVER)[at]).clip(0))
