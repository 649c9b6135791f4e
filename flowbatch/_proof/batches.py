"""The batches that some start times make, for `verify`."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from flowbatch._model.families import distinct
from flowbatch._model.routes import Routes
from flowbatch._model.ticks import TickProblem
from flowbatch._support.arrays import int_array, int_range, repeated
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._time.containers import check_same_order, to_array
from flowbatch.errors import InputError, InvalidScheduleError, Message, job_ref


def fault(rule: str, job: int, text: Message) -> InvalidScheduleError:
    return InvalidScheduleError((job_ref(job, "Job "), text), rule=rule, job=job)


def step_fault(rule: str, routes: Routes, row: int, text: str) -> InvalidScheduleError:
    message = (job_ref(row, "Row "), f" ({routes.step_words(row)})", text)
    return InvalidScheduleError(message, rule=rule, job=row)


class Batches(NamedTuple):
    """A plan's batches, in time order."""

    starts: Ints
    sizes: Ints
    ends: Ints
    jobs: Ints  # batch after batch

    @property
    def of_each_job(self) -> Ints:
        """For each of `jobs`, its batch."""
        return repeated(int_range(len(self.sizes)), self.sizes)

    def first_job(self, batch: int | np.integer[Any]) -> int:
        return int(self.jobs[self.sizes[:batch].sum()])


def batches_from(
    problem: TickProblem, jobs: Ints, times: Ints, firsts: Ints, on: Ints | None = None
) -> Batches:
    """Make batches from jobs in the order served, and the position of each batch's first. `on` has
    the machine of each of the problem's jobs.
    """
    starts, sizes = times[firsts], np.diff(firsts, append=len(times))
    check_counts(problem, Batches(starts, sizes, starts, jobs))
    batch = repeated(int_range(len(sizes)), sizes)
    machines = None if on is None else on[jobs[firsts]]
    durations = problem.batch_durations(jobs, batch, sizes, machines)
    return Batches(starts, sizes, starts + durations, jobs)


def check_counts(problem: TickProblem, batches: Batches) -> None:
    """Refuse a batch with more jobs than its table of durations has, which sizes would allow."""
    if not problem.has_sizes:
        return
    most = int_array(min(family.capacity or NEVER, NEVER) for family in problem.grouping.all)
    family = problem.grouping.number[batches.jobs[batches.sizes.cumsum() - 1]]
    if np.any(over := batches.sizes > most[family]):
        at = int(np.argmax(over))
        text = f" is in a batch of {batches.sizes[at]}, but durations stop at {most[family[at]]}."
        raise fault("capacity", batches.first_job(at), text)


def group_firsts(times: Ints, keys: Ints) -> Ints:
    return np.flatnonzero(np.diff(times, prepend=-1) | np.diff(keys, prepend=-1))


def filled_in_order(problem: TickProblem, served: Ints, times: Ints) -> Batches:
    """Make batches by opening one at each new time or family, or when the next job does not fit."""
    families = problem.grouping
    if problem.families is None:
        order = np.argsort(times, kind="stable")
    else:
        order = np.lexsort((problem.release[served], families.number[served], times))
    jobs, times = served[order], times[order]
    load, room = loads_and_rooms(problem, jobs)
    firsts = group_firsts(times, families.number[jobs])
    ends, opened = np.append(firsts[1:], len(jobs))[: len(firsts)], [firsts]
    while len(firsts):
        firsts = load.searchsorted(load[firsts] + room[firsts], "right") - 1
        firsts, ends = firsts[firsts < ends], ends[firsts < ends]
        opened.append(firsts)
    return batches_from(problem, jobs, times, np.sort(np.concatenate(opened)))


def loads_and_rooms(problem: TickProblem, jobs: Ints) -> tuple[Ints, Ints]:
    """The total size before each of these jobs and after the last, and what their batches hold."""
    families = problem.grouping
    if families.size is None:
        sizes, rooms = np.ones_like(jobs), [family.capacity for family in families.all]
    else:
        sizes, rooms = families.size.values[jobs], [*map(families.room, families.all)]
    load = np.append(0, sizes.cumsum())
    total = int(load[-1])
    rooms = [total if room is None else min(room, total) for room in rooms]
    return load, int_array(rooms)[families.number[jobs]]


def labels_of(
    problem: TickProblem, served: Ints, source: Any, name: str
) -> tuple[list[Hashable], Ints]:
    """The distinct labels of the jobs served, and the number of each one's."""
    labels, _ = to_array(source, name)
    if labels.shape != (len(problem),):
        raise InputError(f"{name} has shape {labels.shape}; give a label for each job.")
    check_same_order(source, name, problem.index)
    return distinct(labels[served], name)


def as_labelled(
    problem: TickProblem, served: Ints, times: Ints, keys: Ints, on: Ints | None
) -> Batches:
    """Make a batch of the jobs with each start and key, and refuse any mixed or too full."""
    order = np.lexsort((keys, times))
    jobs, times = served[order], times[order]
    firsts = group_firsts(times, keys[order])
    families, leaders = problem.grouping, repeated(firsts, np.diff(firsts, append=len(jobs)))
    own = families.number[jobs]
    if np.any(mixed := own != own[leaders]):
        at = int(np.argmax(mixed))
        one, other = (families.all[own[position]].of_family for position in (at, leaders[at]))
        leader = job_ref(jobs[leaders[at]])
        raise fault(
            "family", int(jobs[at]), (f" is{one}, but is in a batch with ", leader, f"{other}.")
        )
    load, room = loads_and_rooms(problem, jobs)
    if np.any(over := load[1:] - load[leaders] > room):
        at = int(np.argmax(over))
        when = problem.base.time_words(times[at])
        raise fault(
            "capacity", int(jobs[at]), f" does not fit in its batch, which starts at {when}."
        )
    return batches_from(problem, jobs, times, firsts, on)
