"""A warm start: from a suggested start and machine for each job to batches for the kernels.

The kernels keep times and rules by penalties, but need every batch to fit its machine, and no batch
to wait for itself along the routes.
"""

from collections import defaultdict
from graphlib import TopologicalSorter
from itertools import count

import numpy as np

from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.shop import Batch, Shop
from flowbatch._support.shop_records import MACHINE, START, ShopData


def from_earlier(data: ShopData, otherwise: Ints) -> Ints:
    """The earlier plan, with any job that it lacks placed as in `otherwise`."""
    jobs = data.jobs
    is_known = jobs["was_start"] < NEVER
    return as_batches(
        data,
        np.where(is_known, jobs["was_start"], otherwise[START]),
        np.where(is_known, jobs["was_machine"], otherwise[MACHINE]),
    )


def as_batches(data: ShopData, starts: Ints, machines: Ints) -> Ints:
    """Jobs of one family, start and machine share a batch while they fit, and a group always does.
    One with no machine, or one that cannot take it, goes to the one that is free first.
    """
    shop, suggested = Shop(data), machines.tolist()
    times = in_order_of_routes(shop, starts.clip(0, data.horizon).tolist())
    plan, free = np.empty((3, shop.n), np.int64), [clock.free for clock in shop.first_clocks]
    now, at_once, places = -1, dict[Batch, int](), count()  # the batches of one start
    for jobs in sorted(units_of(shop), key=lambda jobs: times[jobs[0]]):
        if times[jobs[0]] > now:
            now, at_once = times[jobs[0]], {}
        able = [m for m in range(shop.M) if joined(shop, jobs, m).fits(shop, m)]
        able = [suggested[jobs[0]]] if suggested[jobs[0]] in able else able
        family = shop.jobs[jobs[0]].family
        near = (b for b in at_once if b.family == family and b.machine in able)
        fitting = (b for b in near if joined(shop, b.jobs + jobs, b.machine).fits(shop, b.machine))
        if (batch := next(fitting, None)) is None:
            m = min(able, key=free.__getitem__)
            free[m] = max(free[m], now) + shop.length_on(m, family, joined(shop, jobs, m).length)
            at_once[batch := Batch(family, m)] = next(places)
        batch.jobs += jobs
        plan[:, jobs] = [[now], [batch.machine], [at_once[batch]]]
    return plan


def joined(shop: Shop, jobs: list[int], machine: int) -> Batch:
    batch = Batch(shop.jobs[jobs[0]].family, machine)
    batch.jobs = jobs
    batch.sum_up(shop)
    return batch


def units_of(shop: Shop) -> list[list[int]]:
    """The sets of jobs that move as one: each group, and each other job by itself."""
    units = defaultdict[int, list[int]](list)
    for j, job in enumerate(shop.jobs):
        units[j if job.group < 0 else -1 - job.group].append(j)
    return [*units.values()]


def in_order_of_routes(shop: Shop, times: list[int]) -> list[int]:
    """Delay times so that a group has one, and each step's is after that of the step before."""
    units = units_of(shop)
    unit_of = {j: at for at, jobs in enumerate(units) for j in jobs}
    before = [[k for j in jobs if (k := shop.jobs[j].previous) >= 0] for jobs in units]
    graph = {at: [unit_of[k] for k in steps] for at, steps in enumerate(before)}
    for at in TopologicalSorter(graph).static_order():
        time = max([*(times[j] for j in units[at]), *(times[k] + 1 for k in before[at])])
        for j in units[at]:
            times[j] = time
    return times
