"""One pass: the schedule that minimises wait + price x batches, with the fewest batches.

A relaxation goes first. Its optimum is a lower bound, so if its schedule obeys every rule it
is the answer. Otherwise the descent takes over, from that schedule made feasible or from a draft.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from flowbatch._engine.backend import Kernels
from flowbatch._engine.choices import Choices
from flowbatch._engine.descent.deadline_rows import NO_DEADLINE_ROWS
from flowbatch._engine.descent.drafts import draft
from flowbatch._engine.descent.tuning import TUNING
from flowbatch._engine.descent.windows import (
    Descent,
    are_few,
    changed_times,
    hints_of,
    with_hints,
)
from flowbatch._engine.feasible import any_schedule, earliest, is_late, on_time
from flowbatch._engine.interface import Runtime
from flowbatch._engine.passes import Accuracy, PassResult, are_close
from flowbatch._engine.sweep.passes import swept_plan
from flowbatch._model.jobs import Jobs
from flowbatch._support import maxima
from flowbatch._support.kernel import NEVER, Exhausted, Ints


def best_plan(
    jobs: Jobs, price: int, near: Sequence[PassResult], accuracy: Accuracy, runtime: Runtime
) -> PassResult | None:
    """Solve at one price, helped by plans for prices `near` it. None if no schedule exists."""
    price = min(price, jobs.top_price)
    if (plan := first_plan(jobs, price, runtime, near)) is None:
        return None
    if plan.price != price:
        plan = plan._replace(price=price, proven=False)
    if plan.proven or accuracy == Accuracy.DRAFT:
        return plan
    known = NO_DEADLINE_ROWS.joined(*(hints_of(one).deadline_rows for one in near))
    descent = Descent(jobs, price, with_hints(plan, deadline_rows=known.distinct()), runtime)
    descent.improve_first(hints_of(plan).unsettled)
    if accuracy == Accuracy.PROOF:
        descent.prove()
    return descent.plan()


def first_plan(
    jobs: Jobs, price: int, runtime: Runtime, near: Sequence[PassResult]
) -> PassResult | None:
    """Return a feasible plan from the first source that gives one, or None if none exists."""
    if len(jobs.due_too_soon):
        return None
    return (
        from_near_plans(jobs, price, runtime.kernels, near)
        or from_relaxed_problems(jobs, price, runtime, near)
        or from_a_draft(jobs, price, runtime, near)
    )


def from_near_plans(
    jobs: Jobs, price: int, kernels: Kernels, near: Sequence[PassResult]
) -> PassResult | None:
    """Reuse a plan for this very price, or combine two that were cut at prices either side.

    Where those differ by one batch, one of them is best at every price between. So only the other
    places need more cuts.
    """
    for plan in near:
        if plan.price == price:
            return plan
    if sum(bool(hints_of(plan).limit_flows) for plan in near) < 2:
        return None
    nearest = min(near, key=lambda plan: plan.cost(price))
    choices = Choices.between(jobs, near[0].starts, near[1].starts)
    mixed = made_feasible(jobs, choices.best_at(price), price, kernels)
    if mixed is None or mixed.cost(price) > nearest.cost(price):  # the choices interact
        return with_hints(nearest, unsettled=changed_times(choices.few, choices.many))
    is_open = abs(choices.extra) > 1
    unsettled = changed_times(choices.of_few(is_open), choices.of_many(is_open))
    return with_hints(mixed._replace(hints=nearest.hints), unsettled=unsettled)


def from_relaxed_problems(
    jobs: Jobs, price: int, runtime: Runtime, near: Sequence[PassResult]
) -> PassResult | None:
    """Solve under fewer rules. Return that plan if it obeys them all or is easily repaired."""
    kernels, starts = runtime.kernels, None
    if jobs.weight is None:
        with suppress(Exhausted):
            if (found := easier_optimum(jobs, price, kernels)) is None:
                return None
            starts, total = found
            obeys = is_one_machine(jobs) or not jobs.limits.broken_by(starts)
            if obeys and on_time(jobs, starts, kernels):
                return PassResult(starts, total - jobs.total_release, price, proven=True)
    # Hints mean that the sweep has given up at a price close by.
    may_sweep = not is_one_machine(jobs) and not any(plan.hints for plan in near)
    if may_sweep and (swept := swept_plan(jobs, price, NEVER, runtime)):
        starts = swept.starts
        if on_time(jobs, starts, kernels):
            return swept
    if starts is None or (worth_a_draft(jobs) and not nearly_obeys(jobs, starts, kernels)):
        return None
    if not (repaired := repair(jobs, starts, price, kernels)):
        return None
    unsettled = changed_times(starts, repaired.starts)
    if are_few(unsettled, starts, 2):
        return with_hints(repaired, unsettled=unsettled)
    return None if worth_a_draft(jobs) else with_hints(repaired, unsettled=repaired.starts)


def nearly_obeys(jobs: Jobs, starts: Ints, kernels: Kernels) -> bool:
    """Whether the limits delay few of these starts. Otherwise repairing them is slow."""
    delayed = earliest(jobs.without_deadlines(), starts, 0, NEVER, kernels)
    return delayed is not None and are_few(changed_times(starts, delayed), starts, 2)


def from_a_draft(
    jobs: Jobs, price: int, runtime: Runtime, near: Sequence[PassResult]
) -> PassResult | None:
    """Choose a plan to descend from: a new draft, a plan for a near price, or full batches."""
    kernels = runtime.kernels
    options = [plan for plan in near if are_close(price, plan.price)]
    rates = next((hints.rates for hints in map(hints_of, near) if hints.rates), ())
    if not any(hints.limit_flows or hints.rates for hints in map(hints_of, options)):
        options += near
        if new := worth_a_draft(jobs) and draft(jobs, price, rates, runtime):
            rates = new.rates
            if drafted := made_feasible(jobs, new.starts, price, kernels):
                options.insert(0, drafted)
                options += filter(None, [evenly_spaced(jobs, price, drafted.cost(price), kernels)])
    if not options or price == jobs.top_price:
        last_of_full = np.append(
            jobs.release[jobs.capacity - 1 : -1 : jobs.capacity], jobs.release[-1]
        )
        options += filter(None, [repair(jobs, last_of_full, price, kernels)])
    if not options:
        if (dense := any_schedule(jobs, kernels)) is None:
            return None
        options = [PassResult(dense, jobs.wait(dense), price)]
    best = nearest_to_optimum(jobs, options, price)
    return with_hints(best, rates=rates, unsettled=best.starts)


def nearest_to_optimum(jobs: Jobs, options: list[PassResult], price: int) -> PassResult:
    """Choose the option that needs fewest cuts. A cut adds or removes one batch at most, so that is
    the draft, which comes first, unless a plan that was cut has about as many batches.
    """
    least = min(plan.cost(price) for plan in options)
    cheap = [plan for plan in options if plan.cost(price) <= least + least // TUNING.draft_leeway]
    most_change = TUNING.draft_cuts * (len(jobs) // TUNING.window_jobs + 1)
    for plan in cheap:
        if (
            hints_of(plan).limit_flows
            and abs(len(plan.starts) - len(cheap[0].starts)) <= most_change
        ):
            return plan
    return cheap[0]


def evenly_spaced(jobs: Jobs, price: int, best_cost: int, kernels: Kernels) -> PassResult | None:
    """Plan as for one machine with a gap between starts, which suits a fleet that is never idle.

    The descent is slowest at adding batches, so the gap is the shortest that costs no more.
    """

    def with_gap(gap: int) -> PassResult | None:
        with suppress(Exhausted):
            if found := in_release_order(jobs, gap, price, kernels):
                return repair(jobs, found[0], price, kernels)
        return None

    long = jobs.limits.even_gap
    even = with_gap(long) if jobs.agreeable else None  # mixed deadlines can make it very slow
    if even is None or even.cost(price) >= best_cost:
        return None
    best, short = even, long // 2
    for _ in range(TUNING.gap_halvings):
        plan = with_gap(gap := (short + long) // 2)
        if plan and plan.cost(price) <= even.cost(price):
            best, long = plan, gap
        else:
            short = gap
    return best


def is_one_machine(jobs: Jobs) -> bool:
    """Whether it has no rules or weights either, so that only the deadlines are relaxed."""
    return jobs.machines == 1 and jobs.rules is None and jobs.weight is None


def worth_a_draft(jobs: Jobs) -> bool:
    """A few jobs need no draft, and on one plain machine the relaxation is as good as any."""
    return len(jobs) >= TUNING.draft_jobs and not is_one_machine(jobs)


def made_feasible(jobs: Jobs, starts: Ints, price: int, kernels: Kernels) -> PassResult | None:
    is_short = jobs.served_by(starts)[-1] < len(jobs)
    if is_short or jobs.limits.broken_by(starts) or is_late(jobs, starts, kernels):
        return repair(jobs, starts, price, kernels)
    starts = jobs.without_empty(starts)
    return PassResult(starts, jobs.wait(starts), price)


def easier_optimum(jobs: Jobs, price: int, kernels: Kernels) -> tuple[Ints, int] | None:
    """Solve with the limits relaxed to a gap. That is exact on one machine, if agreeable."""
    if (
        jobs.rules is None
        and jobs.weight is None
        and jobs.machines == jobs.duration == 1
        and jobs.agreeable
    ):
        return kernels.unit_pass(jobs.shifted, jobs.latest, jobs.capacity, price)
    return in_release_order(jobs, least_gap(jobs), price, kernels)


def least_gap(jobs: Jobs) -> int:
    """The time that the limits force between any two starts."""
    if is_one_machine(jobs):
        return jobs.duration
    return int(jobs.limits.spans[jobs.limits.most == 1].max(initial=0))


def in_release_order(jobs: Jobs, gap: int, price: int, kernels: Kernels) -> tuple[Ints, int] | None:
    """The relaxation: starts at least `gap` apart, and the deadlines of `stream_pass`."""
    labels = maxima.MEMORY // maxima.LABEL_BYTES
    if not jobs.agreeable:
        labels = min(labels, max(TUNING.labels_per_job, jobs.capacity) * len(jobs))
    return kernels.stream_pass(
        jobs.release, jobs.due, jobs.nearest, jobs.capacity, gap, price, labels
    )


def repair(jobs: Jobs, targets: Ints, price: int, kernels: Kernels) -> PassResult | None:
    """Return a feasible plan close to these starts. It may find none although one exists."""
    plans = []
    for spare in (4 * len(jobs), 0):
        with suppress(Exhausted):
            if (starts := earliest(jobs, targets, spare, 16 * len(jobs), kernels)) is not None:
                plans.append(PassResult(starts, jobs.wait(starts), price))
                if len(starts) <= len(targets):
                    break
    return min(plans, key=lambda plan: plan.cost(price), default=None)
