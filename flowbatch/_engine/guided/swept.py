"""The sweep over a layout, which is tried before any prices are worked out.

With no budget, or few jobs, one pass is exact. Otherwise a price on batches stands for the budget.
The least cost need not be convex in it, so each price gives a bound, and is exact only if it meets
the budget.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flowbatch._engine.backend import Kernels
from flowbatch._engine.lagrangian.layout import Layout
from flowbatch._engine.sweep.log import SweepJobs, SweepResult, log_of, sweep
from flowbatch._engine.sweep.tuning import TUNING
from flowbatch._model.jobs import increments
from flowbatch._support.arrays import repeated
from flowbatch._support.kernel import NEVER, Exhausted
from flowbatch._support.records import BeamResult


class Outcome(NamedTuple):
    lower_bound: int  # NEVER if there is no schedule
    found: BeamResult | None  # within the budget


def sweeps(layout: Layout, budget: int, kernels: Kernels) -> Iterator[Outcome]:
    """Yield each pass's bound and schedule. Raise Exhausted once their work is spent."""
    if any(family.pays_for_service for family in layout.families):
        raise Exhausted
    queues = [
        SweepJobs(
            release=family.release,
            due=family.latest,
            weight=family.weight,
            capacity=family.most,
            duration=family.duration,
            tariff=layout.tariff.of(family.duration),
            full=family.full if family.has_sizes else None,
        )
        for family in layout.families
    ]
    log, work_left = log_of(queues), TUNING.family_work_per_job
    counted = budget if layout.num_jobs <= TUNING.small_jobs else NEVER
    price, few, many = 0, None, None
    while True:
        swept = sweep(log, layout.holds, price, counted, work_left, kernels)
        if swept is None:
            yield Outcome(NEVER, None)
            return
        over = len(swept.starts) - budget
        yield Outcome(
            swept.total + price * over, None if over > 0 else seated(layout, swept, kernels)
        )
        if over == 0 or (over < 0 and price == 0) or price > layout.most_cost:
            return
        if few and many and not len(few.starts) < len(swept.starts) < len(many.starts):
            return
        few, many = (few, swept) if over > 0 else (swept, many)
        work_left -= swept.work // (layout.num_jobs + TUNING.head_start) + 1
        if few and many:
            price = (few.total - many.total) // (len(many.starts) - len(few.starts))
        else:
            wait_of_a_batch = (swept.total - layout.offset) // max(budget, 1)
            price = max(TUNING.price_growth * price, wait_of_a_batch, layout.granularity)


def seated(layout: Layout, swept: SweepResult, kernels: Kernels) -> BeamResult | None:
    """Put the jobs on the sweep's batches, the heavier first. Return None if one is then late."""
    batch = np.empty(layout.num_jobs, np.int64)
    for number, family in enumerate(layout.families):
        own = np.flatnonzero(swept.family == number)
        if family.boards_in_order:
            seats = repeated(own, increments(swept.served[own]))
        else:
            seats = own[family.heaviest_first(swept.starts[own], kernels)]
        if np.any(swept.starts[seats] > family.latest):
            return None
        batch[family.numbers] = seats
    return BeamResult(swept.total, 0, 0, 0, swept.starts, layout.batch_by_class(batch))
