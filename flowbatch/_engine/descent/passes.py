"""One pass: the schedule that minimises wait + price x batches, with the fewest batches.

An easier problem goes first. Its optimum is a lower bound, so if its schedule obeys every rule it
is the answer. Otherwise the descent takes over, from that schedule made feasible or from a draft.
"""

from collections.abc import Sequence
from contextlib import suppress

from flowbatch import _limits
from flowbatch._engine.backend import Kernels
from flowbatch._engine.descent.deadline_rows import NO_DEADLINE_ROWS
from flowbatch._engine.descent.drafts import draft
from flowbatch._engine.descent.tuning import TUNING
from flowbatch._engine.descent.windows import (
    Descent,
    are_few,
    changed_times,
    hints_of,
    margin_of,
    with_hints,
)
from flowbatch._engine.feasible import any_schedule, earliest
from flowbatch._engine.interface import Runtime
from flowbatch._engine.pricing.passes import Care, Plan
from flowbatch._engine.pricing.tuning import TUNING as PRICING
from flowbatch._kernel import Exhausted, Ints
from flowbatch._model.jobs import Jobs


def best_plan(
    jobs: Jobs, price: int, near: Sequence[Plan], care: Care, runtime: Runtime
) -> Plan | None:
    """None if no number of batches meets the deadlines. `near` are plans for prices close by."""
    price = min(price, jobs.top_price)
    if (first := first_plan(jobs, price, runtime, near)) is None:
        return None
    plan, unsettled = first
    if plan.price != price:
        plan = plan._replace(price=price, proven=False)
    if plan.proven or care == Care.DRAFT:
        return plan
    known = NO_DEADLINE_ROWS.joined(*(hints_of(one).deadline_rows for one in near))
    descent = Descent(jobs, price, with_hints(plan, deadline_rows=known.distinct()), runtime)
    descent.improve_first(unsettled)
    if care == Care.PROOF:
        descent.prove()
    return descent.plan()


def first_plan(
    jobs: Jobs, price: int, runtime: Runtime, near: Sequence[Plan]
) -> tuple[Plan, Ints] | None:
    """A feasible plan, and the times around which it is likely to fall short of the optimum."""
    if len(jobs.due_too_soon):
        return None
    kernels, nowhere = runtime.kernels, jobs.release[:0]
    improved = [plan for plan in near if hints_of(plan).limit_flows]
    for plan in near:
        if plan.price == price and (plan.proven or hints_of(plan).limit_flows):
            return plan, nowhere
    if len(improved) == 2:
        unsettled = changed_times(near[0].starts, near[1].starts)
        if are_few(unsettled, near[0].starts, margin_of(jobs)):
            return min(near, key=lambda plan: plan.cost(price)), unsettled

    options = [plan for plan in near if PRICING.close * abs(plan.price - price) <= price]
    is_plain = jobs.weight is None
    with suppress(Exhausted):
        if (found := easier_optimum(jobs, price, kernels)) is None:
            return None
        starts, total = found
        # With weights the easier problem has other costs, and is only a guess.
        obeys = is_one_machine(jobs) or not jobs.limits.broken_by(starts)
        if is_plain and obeys and on_time(jobs, starts, kernels):
            return Plan(starts, total - jobs.total_release, price, proven=True), nowhere
        if repaired := repair(jobs, starts, price, kernels):
            if is_plain and are_few(unsettled := changed_times(starts, repaired.starts), starts, 2):
                return repaired, unsettled
            options.insert(0, repaired)
    rates = next((hints.rates for hints in map(hints_of, near) if hints.rates), None)
    drafted = None
    if not any(hints.limit_flows or hints.rates for hints in map(hints_of, options)):
        if new := worth_a_draft(jobs) and draft(jobs, price, rates, runtime):
            drafted, rates = made_feasible(jobs, new.starts, price, kernels), new.rates
        options += near or evenly_spaced(jobs, price, kernels)
    best = min(options, key=lambda plan: plan.cost(price), default=drafted)
    if best is None:
        return None
    # A cut adds or removes one batch at most, and a draft has about the right number everywhere.
    if (
        drafted
        and drafted.cost(price) <= best.cost(price) + best.cost(price) // TUNING.draft_leeway
    ):
        best = drafted
    return with_hints(best, rates=rates), best.starts


def is_one_machine(jobs: Jobs) -> bool:
    return jobs.machines == 1 and jobs.rules is None


def worth_a_draft(jobs: Jobs) -> bool:
    """On one machine with no rules, the easier problem is as good as any."""
    return len(jobs) >= TUNING.draft_jobs and not is_one_machine(jobs)


def made_feasible(jobs: Jobs, starts: Ints, price: int, kernels: Kernels) -> Plan | None:
    """From starts that obey the limits."""
    if jobs.served_by(starts)[-1] < len(jobs) or is_late(jobs, starts, kernels):
        return repair(jobs, starts, price, kernels)
    starts = jobs.without_empty(starts)
    return Plan(starts, jobs.wait(starts), price)


def easier_optimum(jobs: Jobs, price: int, kernels: Kernels) -> tuple[Ints, int] | None:
    """Of the limits, keep only a gap. On one machine with agreeable deadlines nothing is eased."""
    if (
        jobs.rules is None
        and jobs.weight is None
        and jobs.machines == jobs.duration == 1
        and jobs.agreeable
    ):
        return kernels.unit_pass(jobs.shifted, jobs.latest, jobs.capacity, price)
    return in_release_order(jobs, least_gap(jobs), price, kernels)


def least_gap(jobs: Jobs) -> int:
    """What the limits put between any two starts."""
    if is_one_machine(jobs):
        return jobs.duration
    return int(jobs.limits.spans[jobs.limits.most == 1].max(initial=0))


def in_release_order(jobs: Jobs, gap: int, price: int, kernels: Kernels) -> tuple[Ints, int] | None:
    """The easier problem: starts at least `gap` apart, and the deadlines of `stream_pass`."""
    labels = _limits.MEMORY // _limits.LABEL_BYTES
    if jobs.weight is not None:
        tariff = 0 if jobs.tariff is None else int(jobs.tariff.at(jobs.release).mean())
        price = (price + tariff) * len(jobs) // jobs.total_weight
    if not jobs.agreeable:
        labels = min(labels, max(TUNING.labels_per_job, jobs.capacity) * len(jobs))
    return kernels.stream_pass(
        jobs.release, jobs.due, jobs.nearest, jobs.capacity, gap, price, labels
    )


def is_late(jobs: Jobs, starts: Ints, kernels: Kernels) -> bool:
    return kernels.seating(jobs.release, jobs.latest, starts, jobs.capacity)[1]


def on_time(jobs: Jobs, starts: Ints, kernels: Kernels) -> bool:
    return jobs.agreeable or not is_late(jobs, starts, kernels)


def repair(jobs: Jobs, targets: Ints, price: int, kernels: Kernels) -> Plan | None:
    """A feasible plan close to these starts. There may be none though the jobs are feasible."""
    plans = []
    for spare in (4 * len(jobs), 0):
        with suppress(Exhausted):
            if (starts := earliest(jobs, targets, spare, 16 * len(jobs), kernels)) is not None:
                plans.append(Plan(starts, jobs.wait(starts), price))
                if len(starts) <= len(targets):
                    break
    return min(plans, key=lambda plan: plan.cost(price), default=None)


def evenly_spaced(jobs: Jobs, price: int, kernels: Kernels) -> list[Plan]:
    """Feasible schedules to descend from, or none if there are none.

    One machine stands in for the fleet, and staggers its starts. The descent is slowest at adding
    batches, so the gap is made as short as it can be without costing more than an even one.
    """

    def with_gap(gap: int) -> Plan | None:
        # Where the machines close for good, only the deadlines keep its times in range.
        for stand_in in (jobs, jobs.without_deadlines())[: 1 if jobs.rules else 2]:
            with suppress(Exhausted):
                if found := in_release_order(stand_in, gap, price, kernels):
                    return repair(jobs, found[0], price, kernels)
        return None

    if (dense := any_schedule(jobs, kernels)) is None:
        return []
    plans = [Plan(dense, jobs.wait(dense), price)]
    long = int((jobs.limits.spans // jobs.limits.most).max(initial=0))
    if even := with_gap(long):
        best, short = even, long // 2
        while long > least_gap(jobs) and 64 * (long - short - 1) > long:
            plan = with_gap(gap := (short + long) // 2)
            if plan and plan.cost(price) <= even.cost(price):
                best, long = plan, gap
            else:
                short = gap
        plans.append(best)
    return plans
