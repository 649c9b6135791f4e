"""A draft for the descent, by one narrow pass of the guided search over a simpler problem.

That has fewer, larger jobs, all of the mean weight, and they may swap deadlines.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowbatch._engine.backend import Kernels
from flowbatch._engine.labels.fluid import Fluid
from flowbatch._engine.labels.layout import FINE_PRICES, TOP_COST, Layout
from flowbatch._engine.labels.prices import PricedPlans, Rates, Steps
from flowbatch._engine.labels.queues import FamilyJobs, queues_of
from flowbatch._engine.labels.tariffs import Tariffs
from flowbatch._engine.workers import WorkerPool
from flowbatch._kernel import NEVER, Ints
from flowbatch._model.jobs import Jobs
from flowbatch._records import Holds
from flowbatch._time.steps import PiecewiseLinear

STEPS = Steps(number=16, first=Fraction(1, 4), shrink=8)
CELLS, KINKS_PER_JOB, WIDTH = 12, 6, 6
LEAST_GROUPS = 6  # in a usual batch


class Draft(NamedTuple):
    starts: Ints
    rates: Rates  # from which to begin for another price


def draft(jobs: Jobs, price: int, rates: Rates | None, kernels: Kernels) -> Draft | None:
    """Starts that obey the limits, but need not seat every job on time."""
    if (layout := layout_of(jobs, group_size(jobs, price))) is None:
        return None
    per_batch = min(price * layout.grain, TOP_COST // (2 * len(jobs))) // 8
    fluid, steps = Fluid(layout), STEPS._replace(number=STEPS.number // (2 if rates else 1))
    rates = rates or fluid.rates(fluid.edges(CELLS, KINKS_PER_JOB * layout.num_jobs), NEVER)
    plans = PricedPlans(layout, rates.edges, NEVER, kernels, WorkerPool())
    rates = plans.bound(rates._replace(per_batch=per_batch)).rates
    if layout.limit_names:
        rates = plans.improved(rates, steps, fluid.likely_rates(NEVER, plans.num_batches))
        plans.bound(rates)
    aim = layout.aim._replace(surcharge=8 * per_batch)
    found = kernels.guided_pass(layout.queues, layout.holds, plans.prices, aim, WIDTH, NEVER, NEVER)
    return Draft(found.starts, rates) if found.cost < NEVER else None


def group_size(jobs: Jobs, price: int) -> int:
    """How many jobs in a row may count as one, with next to no seats lost."""
    span, limits = int(jobs.release[-1] - jobs.release[0]) + 1, jobs.limits
    price += 0 if jobs.tariff is None else int(np.median(jobs.tariff.at(jobs.release[::16])))
    by_limits = int((limits.spans // limits.most).max(initial=0))
    interval = max(math.isqrt(2 * price * span // jobs.total_weight), by_limits)
    usual_batch = min(interval * len(jobs) // span, jobs.capacity)
    sizes = range(usual_batch // LEAST_GROUPS, 0, -1)
    return next((size for size in sizes if 64 * (jobs.capacity % size) < jobs.capacity), 1)


def layout_of(jobs: Jobs, size: int) -> Layout | None:
    """With jobs in groups of this size. None if its totals could overflow."""
    most_cost = 2 * size * (jobs.top_price + jobs.total_weight * jobs.limits.reach) + 1
    if not (scale := 8 * min(FINE_PRICES, TOP_COST // (8 * most_cost))):
        return None
    release = jobs.release[np.append(np.arange(size, len(jobs), size), len(jobs)) - 1]
    n, tariff = len(release), jobs.tariff or PiecewiseLinear.constant(0)
    family = FamilyJobs(
        numbers=np.arange(n),
        release=release,
        latest=np.maximum(jobs.due[::size], release),
        deadline=np.full(n, NEVER),
        weight=np.full(n, scale * size * jobs.total_weight // len(jobs)),
        full=np.minimum(np.arange(n) + jobs.capacity // size, n),
        duration=jobs.duration,
        duration_by_size=None,
        drop_cost=None,
        has_sizes=False,
    )
    holds = draft_holds(jobs, n)
    queues, batches, numbers = queues_of([family], holds.until, 0)
    return Layout(
        families=[family],
        holds=holds,
        limit_names=[""] * np.count_nonzero(np.diff(holds.first)),
        tariff=Tariffs.alike(tariff.times(scale)),
        horizon=NEVER,
        step=1,
        grain=scale,
        unit=Fraction(1, scale),
        counts_flow_time=False,
        keeps_order=True,
        most_cost=NEVER,
        share=0,
        queues=queues,
        batches=batches,
        numbers=numbers,
    )


def draft_holds(jobs: Jobs, most_batches: int) -> Holds:
    """A limit that can only close some time holds nothing, and goes last."""
    limits = jobs.limits
    only_closes = (limits.counts == 0) | (limits.counts >= most_batches)
    order = np.argsort(only_closes.all(axis=0), kind="stable")
    counts = np.minimum(limits.counts, most_batches).take(order, axis=1)
    held = (np.minimum(limits.held, most_batches) * ~only_closes.all(axis=0))[order]
    first = np.append(0, held.cumsum())
    return Holds(limits.spans[order], limits.changes, counts, first, jobs.horizon)
