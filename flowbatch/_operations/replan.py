"""Plan again, around the batches of an earlier plan that have started."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from flowbatch._engine.effort import Effort
from flowbatch._engine.interface import SearchOptions
from flowbatch._engine.refusals import spacing_rule
from flowbatch._engine.routing import RunOptions, choose_method
from flowbatch._model.changes import has_changed
from flowbatch._model.cost_arguments import read_objective
from flowbatch._model.earlier import EarlierPlan
from flowbatch._model.money import amount
from flowbatch._model.objective import ZERO, Costs, Objective
from flowbatch._model.problem import Problem, tick_problem
from flowbatch._model.schedule import Schedule
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._model.unfit import check_all_fit
from flowbatch._model.view import with_objective
from flowbatch._operations.earlier import as_given, if_valid, matched
from flowbatch._operations.kept import check_past, kept_batches, read_down
from flowbatch._operations.remainder import Remainder, in_whole_plan
from flowbatch._operations.results import schedule_of
from flowbatch._operations.solve import read_seed, solved
from flowbatch._support.options import optional_number
from flowbatch._time.grid import is_before
from flowbatch._time.periods import read_time
from flowbatch.errors import InfeasibleError, InputError
from flowbatch.typing import (
    Backend,
    BatchCost,
    LabelColumn,
    Number,
    Progress,
    Span,
    SpanT,
    Time,
    TimeColumn,
)

MOVE_SHARE = Fraction(1, 20)
"""The default cost of a move, as a share of a job's mean cost in the earlier plan. More moves fewer
jobs, and passes over larger savings. It is also the most jobs to move, in a plan that still works,
for a saving of less than this share."""

LEAST_MOVE_COST = Fraction(1, 10**12)
"""So that a plan that costs nothing is still worth keeping to."""


def replan(
    problem: Problem[SpanT],
    earlier: Schedule | TimeColumn,
    *,
    now: Time,
    machine: LabelColumn | None = None,
    max_batches: int | None = None,
    batch_cost: BatchCost | None = None,
    costs: Costs | None = None,
    backend: Backend | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    time_limit: Span | None = None,
    tolerance: float | str | None = None,
    on_gap: Callable[[float], object] | None = None,
    down: Collection[Hashable] | Mapping[Any, Time | None] = (),
    requeue: bool = False,
    end: TimeColumn | None = None,
    move_cost: Span | Number | None = None,
    freeze: Span | None = None,
    seed: int = 0,
    on_plan: Callable[[Schedule[SpanT]], object] | None = None,
) -> Schedule[SpanT]:
    """Keep the batches that started before `now`, plan the other jobs, and return the whole plan.

    `problem` has all the jobs, old and new. `earlier` is their former Schedule, or a start for each
    job, with None for a new one; `machine` may then give each job's machine. Jobs are matched by
    the index of a pandas Series of releases, or else by position, with new jobs at the end.

    What has started is a fact: a rule that it broke gives only a warning, and `end` may give its
    true end. A job that should have started and did not is given no start. The batches kept count
    against `max_batches` and every rule. No set-up begins before `now`. Other options are as in
    `solve`.

    If the earlier plan still works, the result is never dearer. Each job whose start or machine
    differs from it is charged `move_cost`: a span, or money beside `costs`. That is no part of the
    schedule's cost, and 0 plans freely. By default an exact method plans freely, and a search
    charges a twentieth of a job's mean cost. Batches that were to start within `freeze` of `now`
    stay as they are, and nothing else goes before them on their machines.

    With routes, a job goes on from its last step that has started, and keeps its lags from that.

    `down` names machines that are closed from now on, or maps them to when they are back. A batch
    under way on one is finished first; or with `requeue`, its jobs go back to the queue.
    """
    before, remainder = read_state(problem, earlier, now, machine, end, freeze, down, requeue)
    budget, num_kept = optional_number(max_batches, "max_batches", 0), remainder.kept.num_batches
    if budget is not None and budget < num_kept:
        raise InfeasibleError(
            f"{num_kept:,} batches have started already, but the budget for the whole plan is "
            f"{budget:,}. Raise it.",
        )
    effort, search_options = (
        Effort.of(time_limit, tolerance, on_gap),
        SearchOptions(read_seed(seed)),
    )
    options = RunOptions(backend, threads, progress, effort, search_options=search_options)

    def whole(later: Solution) -> Schedule[SpanT]:
        return schedule_of(remainder.joined(later, before))

    with in_whole_plan(remainder, budget):
        rest = remainder.problem
        rest = with_objective(rest, read_objective(rest, batch_cost, costs))
        stability = stay_near(before, remainder, rest.objective, move_cost)
        show = None if on_plan is None else lambda later: on_plan(whole(later))
        later = solved_near(rest, stability, budget and budget - num_kept, options, show)
    return whole(unless_little_is_saved(later, stability, budget and budget - num_kept))


def read_state(
    problem: Problem,
    earlier: Any,
    now: Any,
    machine: Any,
    end: Any,
    freeze: Any,
    down: Any,
    requeue: bool,
) -> tuple[EarlierPlan, Remainder]:
    """Read the earlier plan and what has happened since, from the arguments of `replan`."""
    ticks = tick_problem(problem, may_drop=True)  # a job that has started need not have fitted
    if (moment := read_time(now, "now", ticks.base)) is None:
        raise InputError(f"now is {now!r}; give a time.")
    back_at, found = read_down(ticks, down, moment, requeue), matched(ticks, earlier, machine, end)
    check_past(ticks, found, moment)
    until = moment + (0 if freeze is None else ticks.base.read_span(freeze, "freeze"))
    remainder = Remainder.of(
        kept_batches(ticks, found.earlier, moment, until, back_at, requeue), moment
    )
    with in_whole_plan(remainder, None):
        check_all_fit(remainder.problem)
    return found.earlier, remainder


class Stability(NamedTuple):
    """The earlier plan of the jobs that are left, with the cost of moving one."""

    earlier: EarlierPlan
    is_by_default: bool


def stay_near(
    before: EarlierPlan, remainder: Remainder, objective: Objective, move_cost: Any
) -> Stability:
    """Set the cost of a move. A job whose start has passed must move anyway, so counts as new."""
    whole = remainder.kept.problem
    if move_cost is None:
        plan = as_given(whole, before)
        plan = plan.for_problem(with_objective(plan.problem, objective))
        usage = plan.usage._replace(dropped=ZERO)
        total = objective.parts(usage, plan.problem.base).total
        charge = max(total / max(len(plan.served), 1) * MOVE_SHARE, LEAST_MOVE_COST)
    elif objective.money:
        charge = amount(move_cost, "move_cost") / objective.money.rate
    else:
        charge = whole.base.read_span(move_cost, "move_cost")
    earlier = before.without(is_before(before.start, remainder.now)).take(remainder.jobs)
    return Stability(earlier._replace(move_cost=charge, end=None), move_cost is None)


def unless_little_is_saved(later: Solution, stability: Stability, budget: int | None) -> Solution:
    """By default, keep an earlier plan that still works rather than move many jobs for little."""
    if not (stability.is_by_default and later.gap):
        return later
    plan, moved = (
        if_valid(later.problem, stability.earlier, budget),
        has_changed(later, stability.earlier),
    )
    if plan is None or moved.mean() <= MOVE_SHARE or plan.cost > later.cost * (1 + MOVE_SHARE):
        return later
    plan = replace(plan, method=later.method, backend=later.backend)
    return plan.with_bound(min(later.bound, plan.cost))


def solved_near(
    problem: TickProblem,
    stability: Stability,
    budget: int | None,
    options: RunOptions,
    show: Callable[[Solution], object] | None = None,
) -> Solution:
    """Solve with the cost of moves, which only the shop search knows. By default an exact method
    plans freely, and any other is followed by the shop search.
    """

    def by(method: str, earlier: EarlierPlan, share: Fraction = Fraction(1)) -> Solution:
        search_options = options.search_options._replace(earlier=earlier)
        own = options._replace(effort=options.effort.part(share), search_options=search_options)
        return solved(problem, budget, own, method, None, show if share == 1 else None)

    earlier, method = stability.earlier, choose_method(problem)
    if method == "shop" or not earlier.move_cost or earlier.start.missing.all():
        return by("auto", earlier)
    free = earlier._replace(move_cost=ZERO)
    may_follow = method == "guided" and not (problem.boards_in_order or spacing_rule(problem))
    if stability.is_by_default and not may_follow:
        return by("auto", free)
    first = by("auto", free, Fraction(1, 2))
    if stability.is_by_default and not first.gap:
        return first
    second = by("shop", earlier)
    return second if problem.boards_in_order else second.with_bound(max(first.bound, second.bound))
