"""What is left to plan beside the batches that are kept, and the whole plan that they make."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowbatch._model.earlier import EarlierPlan
from flowbatch._model.rules import BusyUntil, EarlierStarts, NotBefore, Rule
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import NEVER, Ints
from flowbatch.errors import FlowbatchError, InfeasibleError, JobRef, listed, reword, warn


class Remainder(NamedTuple):
    kept: Solution  # in the whole problem
    problem: TickProblem  # of the other jobs
    jobs: Ints  # their numbers in the whole
    now: Fraction

    @classmethod
    def of(cls, kept: Solution, now: Fraction) -> "Remainder":
        jobs = np.setdiff1d(int_range(len(kept.problem)), kept.served).astype(np.int64)
        rules = rules_after(kept, NotBefore(now))
        problem = replace(after_steps_kept(kept, now).subset(jobs), rules=rules)
        return cls(kept, with_last_families(problem, kept), jobs, now)

    def joined(self, later: Solution, earlier: EarlierPlan) -> Solution:
        """Merge the kept batches with the later plan's. A frozen batch may start after some of
        those.
        """
        problem = self.kept.problem.including(later.problem.base.unit)
        problem = replace(problem, objective=later.objective)
        kept, later = self.kept.for_problem(problem), replace(later, machine=later.machines())
        starts = np.append(kept.starts, later.starts)
        order, batch = starts.argsort(kind="stable"), np.empty(len(problem), np.int64)
        batch[kept.served], batch[self.jobs] = kept.batch, later.batch + kept.num_batches
        actual = kept.actual_durations
        return replace(
            later.for_problem(problem),
            starts=starts[order],
            served=int_range(len(problem)),
            batch=order.argsort().astype(np.int64)[batch],
            machine=np.append(kept.machines(), later.machines())[order],
            actual_durations=None
            if actual is None
            else np.append(actual, later.starts * 0 - 1)[order],
            replanned_at=self.now,
            num_frozen=kept.num_frozen,
            earlier=earlier,
        )


def after_steps_kept(kept: Solution, now: Fraction) -> TickProblem:
    """The whole problem, with the lags after those steps as times for the next."""
    problem = kept.problem
    if (routes := problem.routes) is None:
        return problem
    rows, ends = routes.following[kept.served][~kept.ends_job], kept.ends[~kept.ends_job]
    release, latest = problem.release.copy(), problem.latest.copy()
    release[rows] = np.maximum(release[rows], ends + routes.min_lag[rows])
    by = np.where(routes.max_lag[rows] < NEVER, ends + routes.max_lag[rows], NEVER)
    is_waiting, has_passed = ~np.isin(rows, kept.served), by < problem.base.tick_of(now)
    if len(missed := rows[is_waiting & has_passed].tolist()):
        steps = listed(map(routes.step_words, missed))
        warn(
            f"The max_lag has run out for {steps}. They are planned without it, and count as late."
        )
    latest[rows] = np.minimum(latest[rows], np.where(has_passed, NEVER, by))
    return replace(problem, release=release, latest=latest)


def with_last_families(rest: TickProblem, kept: Solution) -> TickProblem:
    if rest.shop is None or (setups := rest.shop.setups) is None:
        return rest
    last = dict(enumerate(setups.first_rows))
    last |= zip(kept.machines().tolist(), kept.family.tolist(), strict=True)
    rows = (
        last.get(number, setups.first_row(number)) for number in range(max(last, default=-1) + 1)
    )
    return replace(rest, shop=replace(rest.shop, setups=setups._replace(first_rows=tuple(rows))))


def rules_after(kept: Solution, now: NotBefore) -> tuple[Rule, ...]:
    """The problem's rules, with the machines that are still at work among those that are busy."""
    problem, busy = kept.problem, dict[int, Fraction | None]()
    for rule in problem.rules:
        if isinstance(rule, BusyUntil):
            busy |= enumerate(rule.times)
    for number, end in zip(kept.machines().tolist(), kept.starts + kept.durations, strict=True):
        if (time := problem.base.time_of(int(end))) > now.time:
            busy[number] = max(time, busy.get(number) or time)
    if problem.setups is not None:  # which cannot begin in the past
        for number in range(min(problem.machines, len(problem) + len(busy))):
            busy[number] = max(busy.get(number) or now.time, now.time)
    rules = [rule for rule in problem.rules if not isinstance(rule, BusyUntil)]
    if busy:
        rules.append(BusyUntil(tuple(map(busy.get, range(max(busy) + 1)))))
    return (*rules, now, EarlierStarts(tuple(map(problem.base.time_of, kept.starts.tolist()))))


@contextmanager
def in_whole_plan(remainder: Remainder, budget: int | None) -> Iterator[None]:
    """Have errors about the jobs that are left use the numbers and the budget of the whole."""
    whole, jobs, num_kept = remainder.kept.problem, remainder.jobs, remainder.kept.num_batches
    try:
        yield
    except FlowbatchError as error:
        if isinstance(error, InfeasibleError) and error.min_batches and budget is not None:
            raise InfeasibleError(
                f"A budget of {budget:,} is too small: {num_kept:,} batches have started, and "
                f"{error.min_batches:,} more serve the other jobs{whole.if_in_order}.",
                min_batches=num_kept + error.min_batches,
            ) from None
        parts = (
            replace(part, jobs=tuple(jobs[[*part.jobs]].tolist()))
            if isinstance(part, JobRef)
            else part
            for part in error.parts
        )
        reword(error, tuple(parts))
        error.jobs = jobs[error.jobs].tolist()
        raise
