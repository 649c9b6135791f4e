"""A draft for the descent, by one narrow pass of the guided search over a simpler problem.

That has fewer, larger jobs, all of the mean weight, and they may swap deadlines.
"""

import math
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from flowbatch._engine.backend import Kernels
from flowbatch._engine.descent.tuning import TUNING
from flowbatch._engine.interface import Runtime
from flowbatch._engine.lagrangian.fluid import Fluid
from flowbatch._engine.lagrangian.layout import TOP_COST, Layout, cost_scale
from flowbatch._engine.lagrangian.prices import PricedPlans, Rates
from flowbatch._engine.lagrangian.queues import FamilyJobs
from flowbatch._engine.lagrangian.tariffs import Tariffs
from flowbatch._engine.workers import WorkerPool
from flowbatch._model.jobs import Jobs
from flowbatch._model.start_limits import holds_of
from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.records import SHARES
from flowbatch._time.steps import PiecewiseLinear


class Draft(NamedTuple):
    starts: Ints
    rates: tuple[Rates, ...]  # for each part, from which to begin for another price


def draft(jobs: Jobs, price: int, rates: tuple[Rates, ...], runtime: Runtime) -> Draft | None:
    """Return rough starts, which may make jobs late or break a limit where two parts meet."""
    parts = [jobs.take(slice(*ends)) for ends in pairwise(part_bounds(jobs))]
    calls = [
        (part, price, rates[at] if rates else None, runtime.kernels)
        for at, part in enumerate(parts)
    ]
    drafts = [*filter(None, runtime.workers.each(draft_part, calls))]
    if len(drafts) < len(parts):
        return None
    starts = np.sort(np.concatenate([one.starts for one in drafts]))
    return Draft(starts, tuple(one.rates[0] for one in drafts))


def part_bounds(jobs: Jobs) -> list[int]:
    """Cut a long log into parts of about one size, at long gaps at which no queue is left."""
    n = len(jobs)
    count = min(n // max(TUNING.part_jobs, TUNING.part_batches * jobs.capacity), TUNING.most_parts)
    gaps, bounds = jobs.release[1:] - jobs.shifted[:-1], [0]
    for part in range(1, count):
        first = (4 * part - 1) * n // (4 * count)
        at = first + int(gaps[first : first + n // (2 * count)].argmax())
        if gaps[at] > 0:
            bounds.append(at + 1)
    return [*bounds, n]


def draft_part(jobs: Jobs, price: int, rates: Rates | None, kernels: Kernels) -> Draft | None:
    if (layout := layout_of(jobs, group_size(jobs, price))) is None:
        return None
    per_batch = min(price * layout.granularity, TOP_COST // (2 * len(jobs))) // SHARES
    fluid, steps = Fluid(layout), TUNING.draft_steps
    # With larger groups, the last draft may have had too few jobs to reach some limit.
    if rates and len(rates.rates) == len(layout.limit_names):
        steps = steps._replace(number=steps.number // 2)
    else:
        most_kinks = TUNING.draft_kinks_per_job * layout.num_jobs
        rates = fluid.rates(fluid.edges(TUNING.draft_cells, most_kinks), NEVER)
    plans = PricedPlans(layout, rates.edges, NEVER, kernels, WorkerPool())
    rates = plans.bound(rates._replace(per_batch=per_batch)).rates
    if layout.limit_names:
        rates = plans.improved(rates, steps, fluid.likely_rates(NEVER, plans.num_batches))
        plans.bound(rates)
    goal = layout.goal._replace(surcharge=SHARES * per_batch)
    found = kernels.guided_pass(
        layout.queues, layout.holds, plans.prices, goal, TUNING.draft_width, NEVER, NEVER
    )
    return Draft(found.starts, (rates,)) if found.cost < NEVER else None


def group_size(jobs: Jobs, price: int) -> int:
    """How many jobs in a row may count as one, with next to no seats lost."""
    span = int(jobs.release[-1] - jobs.release[0]) + 1
    price += 0 if jobs.tariff is None else int(np.median(jobs.tariff.at(jobs.release[::16])))
    interval = max(math.isqrt(2 * price * span // jobs.total_weight), jobs.limits.even_gap)
    usual_batch = min(interval * len(jobs) // span, jobs.capacity)
    sizes = range(usual_batch // TUNING.least_groups, 0, -1)
    return next((size for size in sizes if 64 * (jobs.capacity % size) < jobs.capacity), 1)


def layout_of(jobs: Jobs, size: int) -> Layout | None:
    """Lay out the jobs in groups of `size`. Return None if the totals could overflow."""
    most_cost = 2 * size * (jobs.top_price + jobs.total_weight * jobs.limits.reach) + 1
    if not (scale := cost_scale(most_cost)):
        return None
    release = jobs.release[np.append(int_range(size, len(jobs), size), len(jobs)) - 1]
    n, tariff = len(release), jobs.tariff or PiecewiseLinear.constant(0)
    family = FamilyJobs(
        numbers=int_range(n),
        release=release,
        latest=np.maximum(jobs.due[::size], release),
        deadline=np.full(n, NEVER),
        weight=np.full(n, scale * size * jobs.total_weight // len(jobs), np.int64),
        full=np.minimum(int_range(n) + jobs.capacity // size, n),
        duration=jobs.duration,
        duration_by_size=None,
        drop_cost=None,
        has_sizes=False,
    )
    return Layout.of(
        [family],
        *holds_of(jobs.limits, jobs.limit_names, n, jobs.horizon, own_durations=False),
        Tariffs.alike(tariff.times(scale)),
        granularity=scale,
        unit=Fraction(1, scale),
    )
