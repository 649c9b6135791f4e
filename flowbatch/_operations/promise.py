"""When a new order can be finished, at no other's expense."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Generic

import numpy as np
from numpy.typing import NDArray

from flowbatch._engine.effort import Effort
from flowbatch._engine.interface import SearchOptions
from flowbatch._engine.routing import RunOptions
from flowbatch._model.changes import Changes, changes_of
from flowbatch._model.cost_arguments import read_objective
from flowbatch._model.earlier import EarlierPlan
from flowbatch._model.families import as_labels
from flowbatch._model.loads import job_names
from flowbatch._model.objective import WAITING, Costs
from flowbatch._model.problem import Problem
from flowbatch._model.schedule import Schedule, solution_of
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import with_objective
from flowbatch._operations.earlier import as_given
from flowbatch._operations.remainder import Remainder, in_whole_plan
from flowbatch._operations.replan import read_state, solved_near, stay_near
from flowbatch._operations.results import schedule_of
from flowbatch._operations.solve import read_seed
from flowbatch._support.display import Block, Displayed
from flowbatch._support.kernel import NEVER, Ints, Mask
from flowbatch.errors import InputError
from flowbatch.typing import (
    Backend,
    BatchCost,
    LabelColumn,
    Progress,
    Span,
    SpanT,
    Time,
    TimeColumn,
)


@dataclass(frozen=True, eq=False, repr=False)
class Promise(Displayed, Generic[SpanT]):
    """What `promise` found. A search found it, so a sooner finish is not ruled out.

    Attributes
    ----------
    jobs, finish
        The names of the jobs asked about, and when each is finished.
    schedule, changes
        The plan that does it, and how that differs from the earlier one.
    """

    jobs: list[str]
    finish: NDArray[Any]
    schedule: Schedule[SpanT]
    changes: Changes
    _lines: list[str]

    def _blocks(self) -> list[Block]:
        moved = len(self.changes.moved)
        others = f"No other job is made late, or later; {moved or 'none'} would move."
        return ["\n".join([*self._lines, others]), *self.changes._blocks()]

    def __repr__(self) -> str:
        return f"<Promise: {len(self.jobs):,} job(s), {len(self.changes.moved):,} moved>"


def promise(
    problem: Problem[SpanT],
    earlier: Schedule | TimeColumn,
    *,
    now: Time,
    jobs: Iterable[Hashable] | None = None,
    machine: LabelColumn | None = None,
    end: TimeColumn | None = None,
    freeze: Span | None = None,
    down: Collection[Hashable] | Mapping[Any, Time | None] = (),
    requeue: bool = False,
    batch_cost: BatchCost | None = None,
    costs: Costs | None = None,
    ids: Iterable[Any] | None = None,
    backend: Backend | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    time_limit: Span | None = None,
    seed: int = 0,
) -> Promise[SpanT]:
    """Return the earliest finish found for some jobs that makes no other job late, or later than it
    is if it is late already.

    `jobs` names them: by their `ids`, or else by their label, index or number. By default they are
    those that the earlier plan lacks. The other arguments are as in `replan`.
    """
    before, remainder = read_state(problem, earlier, now, machine, end, freeze, down, requeue)
    whole, ids = remainder.kept.problem, None if ids is None else [*ids]
    is_asked = asked_about(job_names(whole, ids), jobs, before)
    objective = read_objective(remainder.problem, batch_cost, costs)
    rest = with_objective(remainder.problem, objective)
    urgent = replace(objective, late=max(objective.late, WAITING.late), late_fee=Fraction(0))
    effort, search_options = Effort.of(time_limit, None, None), SearchOptions(read_seed(seed))
    with in_whole_plan(remainder, None):
        stability = stay_near(before, remainder, objective, None)
        posed = with_objective(with_jobs_due_at_once(remainder, before, is_asked), urgent)
        options = RunOptions(backend, threads, progress, effort, search_options=search_options)
        later = solved_near(posed, stability, None, options)
    later = replace(later.for_problem(rest), gap=None)
    return promise_of(schedule_of(remainder.joined(later, before)), before, is_asked, ids)


def asked_about(names: list[str], jobs: Iterable[Hashable] | None, before: EarlierPlan) -> Mask:
    wanted = {names[job] for job in np.flatnonzero(before.start.missing)}
    if jobs is not None:
        wanted = {*map(str, as_labels(jobs))}
    if unknown := wanted - {*names}:
        raise InputError(f"jobs has {min(unknown)!r}, but no job is called so; use their names.")
    if not wanted:
        raise InputError("The earlier plan has every job. Add the one that is to be promised.")
    return np.array([name in wanted for name in names], np.bool_)


def with_jobs_due_at_once(remainder: Remainder, before: EarlierPlan, is_asked: Mask) -> TickProblem:
    """Make the jobs asked about due at once, and turn the others' due dates into deadlines."""
    problem, plan = remainder.problem.as_shop(), as_given(remainder.kept.problem, before)
    assert problem.shop is not None
    is_asked, ends = is_asked[remainder.jobs], np.full(len(is_asked), NEVER)
    ends[plan.served] = plan.ends
    due = np.full(len(problem), NEVER) if problem.due is None else problem.due
    limit = np.where(is_asked, NEVER, np.maximum(due, ends[remainder.jobs]))
    latest = np.where(limit < NEVER, limit - problem.least_durations, NEVER)
    return replace(
        problem,
        latest=np.minimum(problem.latest, latest),
        deadline=None if problem.deadline is None else np.minimum(problem.deadline, limit),
        shop=replace(
            problem.shop, due=np.where(is_asked & problem.ends_job, problem.release, NEVER)
        ),
    )


def promise_of(
    schedule: Schedule[SpanT], before: EarlierPlan, is_asked: Mask, ids: list[Any] | None
) -> Promise[SpanT]:
    own = solution_of(schedule)
    names, base = job_names(own.problem, ids), own.problem.base
    rows: Ints = own.served[is_asked & own.ends_job]
    lines = []
    for row, end, late in zip(
        rows, own.ends[rows].tolist(), own.tardiness[rows].tolist(), strict=True
    ):
        after = f", which is {base.tick_words(late)} after it is due" * bool(late)
        lines.append(f"{names[row]} can be finished by {base.day_words(end)}{after}.")
    changes = Changes(changes_of(own, before, names), base)
    return Promise(
        [names[row] for row in rows], base.times(own.ends[rows]), schedule, changes, lines
    )
