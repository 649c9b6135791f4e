"""From a problem in ticks to the view that engines take: sorted, and in coarser steps."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from flowbatch._model.batch_costs import batch_costs, cost_unit
from flowbatch._model.horizon import ever_further, horizon_of
from flowbatch._model.jobs import Jobs, release_order
from flowbatch._model.objective import Objective
from flowbatch._model.rules import CLOSED, Limit, Quota
from flowbatch._model.start_limits import StartLimits, limits_and_closures
from flowbatch._model.ticks import TickProblem
from flowbatch._support import maxima
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._time.grid import affine, whole_steps
from flowbatch._time.meter import Meter
from flowbatch._time.steps import StepFunction
from flowbatch._time.tariff import Tariff
from flowbatch.errors import ArgumentRef, InputError


def jobs_of(problem: TickProblem) -> Jobs:
    """The engines' view, made once for each problem. It raises if totals could overflow, or if the
    tariff has a gap.
    """
    jobs: Jobs | None = vars(problem).get("jobs")
    if jobs is None:
        jobs = vars(problem)["jobs"] = engine_view(problem)
    return jobs


def with_objective(problem: TickProblem, objective: Objective) -> TickProblem:
    """Give a problem an objective. Only a tariff needs a finer grid and a new view."""
    if objective is problem.objective:
        return problem
    if (tariff := objective.tariff) is not None:
        priced = replace(problem.including(*tariff.amounts(problem.base)), objective=objective)
        jobs_of(priced)  # so that any fault is raised at once
        return priced
    priced = replace(problem, objective=objective)
    if problem.tariff is None:
        vars(priced)["jobs"] = vars(problem).get("jobs")
    return priced


def looking_past(problem: TickProblem, starts: Ints) -> TickProblem:
    """The problem with a horizon far enough for an optimum with these starts to be trusted."""
    if problem.tariff is None:
        return problem
    last = starts.max(initial=0)
    return next(one for one in ever_further(problem) if last <= jobs_of(one).trusted_until)


def boarding_order(problem: TickProblem) -> list[Ints]:
    """Each family's jobs by release. Ties go by deadline or, with sizes, stand as given."""
    if problem.has_sizes or not problem.has_deadlines:
        return problem.grouping.members(np.argsort(problem.release, kind="stable"))
    finish = problem.latest if problem.deadline is None else problem.deadline
    latest = problem.latest // jobs_of(problem).step
    return problem.grouping.members(np.lexsort((finish, latest, problem.release)))


def engine_view(problem: TickProblem) -> Jobs:
    if len(problem) and (problem.rules or problem.tariff):
        jobs = with_calendar(problem)
    else:
        jobs = with_costs(problem, in_steps(problem, common_step(problem, [], None)), 0)
    order = release_order(problem.release, jobs.latest)
    if problem.deadline is not None:
        order = np.lexsort((problem.deadline, jobs.latest, problem.release))
    if order is not None:
        jobs = replace(jobs.take(order), order=order, forced_wait=jobs.forced_wait)
    check_totals(problem, jobs)
    return jobs


def in_steps(problem: TickProblem, step: int) -> Jobs:
    """The jobs as they stand in the problem, with their times in steps."""
    by_size, unit = problem.duration_by_size, problem.base.unit * step
    most = max(len(problem), 1)
    return Jobs(
        release=problem.release if step == 1 else problem.release // step,
        latest=whole_steps(problem.latest, step),
        capacity=min(problem.capacity or NEVER, most),
        duration=problem.duration // step,
        machines=min(problem.machines, most) if problem.duration else 1,
        duration_by_size=None if by_size is None else by_size // step,
        deadline=None if problem.deadline is None else whole_steps(problem.deadline, step),
        step=step,
        unit=unit,
        cost_unit=unit,
    )


def with_calendar(problem: TickProblem) -> Jobs:
    """Lay out the rules and the tariff, and move each release on to when a batch may start."""
    horizon, tariff = horizon_of(problem), None
    limits = limits_and_closures(problem, horizon.until)
    usable = limits[-1].counts if problem.periods else StepFunction.constant(1)
    opens, closes = usable.intervals()
    if problem.tariff is not None:
        check_tariff(problem, problem.tariff, opens, closes)
        tariff = problem.tariff.steps(problem.base, horizon.until + problem.longest_duration)

    step = common_step(problem, limits, tariff)
    ready = np.maximum(problem.release, np.append(opens, 0)[closes.searchsorted(problem.release)])
    latest = np.minimum(problem.latest, horizon.last_allowed)
    jobs = in_steps(replace(problem, release=ready, latest=latest), step)
    jobs = with_costs(problem, jobs, horizon.until)
    forced = jobs.release - problem.release // step
    return replace(
        jobs,
        rules=StartLimits.of(limits, step),
        limit_names=tuple(limit.rule for limit in limits),
        until=horizon.until // step,
        trusted_until=horizon.trusted_until,
        forced_wait=int(forced.sum() if jobs.weight is None else forced @ jobs.weight),
    )


def check_tariff(problem: TickProblem, tariff: Tariff, opens: Ints, closes: Ints) -> None:
    """Refuse a tariff that does not cover the usable time from the first release to the last."""
    last_release = problem.release.max()
    relevant = (closes >= 0) & (opens <= last_release)
    tariff.check_covers(
        opens[relevant].clip(0), closes[relevant].clip(0, last_release), problem.base
    )


def common_step(problem: TickProblem, limits: list[Limit], tariff: StepFunction | None) -> int:
    """The largest number of ticks of which every optimal start is a multiple.

    Optimal starts are releases, or times at which a rule or a price changes, plus spans. So an
    engine can count in their common step, and round latest starts down to it, with no loss.
    """
    step = math.gcd(problem.duration, *problem.release[:64].tolist())
    if step == 1:  # the first few releases usually settle it
        return 1
    times = [problem.release, np.array(problem.all_durations)]
    if tariff is not None:
        times.append(tariff.changes[tariff.changes > 0])
    for rule, span, (changes, counts) in limits:
        if rule == CLOSED:  # only the ends of closed times matter
            times.append(changes[(changes > 0) & (counts > 0)])
        else:
            rises = changes[1:][counts[1:] > counts[:-1]]
            times.append(np.append(rises[rises > 0], span))
    if isinstance(problem.tariff, Meter):
        times += last_chances(problem, limits)
    return math.gcd(step, *(int(np.gcd.reduce(some)) for some in times)) or 1


def last_chances(problem: TickProblem, limits: list[Limit]) -> list[Ints]:
    """The latest starts that deadlines and limits allow, for which a falling cost may wait.

    A period of a quota has no last moment. The last start in it is taken to be a tick before the
    next period or, for clock times and spans, a second if that is longer.
    """
    due = (problem.latest, problem.latest[:0] if problem.deadline is None else problem.deadline)
    times = [own[own < NEVER] for own in due]
    for rule, _, (changes, counts) in limits:
        falls = changes[1:][(counts[1:] < counts[:-1]) & (changes[1:] > 0)]
        if rule == Quota.name:
            is_number, second = problem.base.kind == "number", 1 / problem.base.unit
            times.append(np.array([1 if is_number or second % 1 else int(second)]))
        else:
            times.append(falls - (rule == CLOSED))
    return times


def with_costs(problem: TickProblem, jobs: Jobs, until: int) -> Jobs:
    """Add the weights, and the tariff up to this tick, as whole numbers of one unit."""
    weight = problem.weight
    if weight is None and problem.tariff is None:
        return jobs
    step_cost = jobs.unit * (1 if weight is None else weight.unit)  # of a job whose value is 1
    unit = cost_unit(problem, jobs.step, until // jobs.step, maxima.TOTAL)
    values = np.ones_like(jobs.release) if weight is None else weight.values
    values = affine(values, int(step_cost / unit))
    total, costs = sum(values.tolist()), None
    if problem.tariff is not None and len(problem):
        costs = batch_costs(problem, problem.duration, until, jobs.step, unit)
        total += int(costs.values.max()) * (len(values) + len(costs.values))
    if total > maxima.TOTAL:
        raise InputError(
            "Totals could overflow: the weights or costs have too many digits. Round them."
        )
    return replace(jobs, weight=values, tariff=costs, cost_unit=unit)


def check_totals(problem: TickProblem, jobs: Jobs) -> None:
    if jobs.top_price <= maxima.TOTAL and jobs.horizon * jobs.step < NEVER:
        return
    words = problem.base.words
    enough = Fraction(10) ** math.ceil(math.log10(2 * jobs.top_price * jobs.unit / maxima.TOTAL))
    others = "or split the problem."
    if jobs.weight is not None:
        others = "round the weights and costs, or split the problem."
    raise InputError(
        f"Totals could overflow: {len(jobs):,} jobs over {words(jobs.horizon * jobs.unit)}, in "
        f"steps of {words(jobs.unit)}. Pass ",
        ArgumentRef("resolution"),
        f" of {words(enough)} or more, {others}",
    )
