"""Between the kernels' plans and solutions."""

from typing import NamedTuple

import numpy as np

from flowbatch._engine.shop.view.view import ShopView
from flowbatch._model.solution import Solution
from flowbatch._support.arrays import int_range, repeated
from flowbatch._support.kernel import Ints
from flowbatch._support.shop_records import MACHINE, PLACE, START, ShopData


class Batches(NamedTuple):
    """A plan's batches, in time order."""

    starts: Ints  # in ticks
    machines: Ints | None  # if it matters which
    sizes: Ints
    jobs: Ints  # by the problem's numbers, batch after batch


def batches_of(view: ShopView, plan: Ints) -> Batches:
    order = np.lexsort((plan[PLACE], plan[MACHINE], plan[START]))
    order = order[plan[MACHINE, order] >= 0]
    firsts = np.flatnonzero(np.diff(plan[:, order], prepend=-1).any(axis=0)).astype(np.int64)
    starts, machines, _ = plan[:, order[firsts]]
    return Batches(
        starts * view.step,
        machines if view.problem.tells_machines_apart or view.data.has_move_costs else None,
        np.diff(firsts, append=len(order)),
        view.order[order],
    )


def batch_numbers(plan: Ints) -> Ints:
    """Number each job's batch, machine by machine. The jobs that are dropped count as one batch."""
    keys = plan[MACHINE] * (plan[PLACE].max() + 1) + plan[PLACE] * (plan[MACHINE] >= 0)
    return np.asarray(np.unique(keys, return_inverse=True)[1], np.int64)


def job_ends(data: ShopData, plan: Ints) -> Ints:
    """When each job ends, in steps. The value for a dropped job means nothing."""
    sizes = np.bincount(batch := batch_numbers(plan))
    lengths = np.zeros(len(sizes), np.int64)
    by_size = data.durations[
        data.jobs["family"], sizes[batch].clip(None, data.durations.shape[1] - 1)
    ]
    by_machine = data.machine_durations[plan[MACHINE], data.jobs["family"]]
    np.maximum.at(lengths, batch, np.max([by_size, by_machine, data.jobs["min_duration"]], axis=0))
    return np.asarray(plan[START] + lengths[batch] * (plan[MACHINE] >= 0))


def lags_of(data: ShopData, plan: Ints) -> Ints:
    """Each step's time since the step before ended. The value for a first step means nothing."""
    return np.asarray(plan[START] - job_ends(data, plan)[data.jobs["previous"]])


def as_solution(view: ShopView, plan: Ints, backend: str) -> Solution:
    starts, machines, sizes, jobs = batches_of(view, plan)
    order = jobs.argsort()
    batch = repeated(int_range(len(sizes)), sizes)[order]
    return Solution(view.problem, starts, jobs[order], batch, "shop", backend, machines)


def plan_of(view: ShopView, solution: Solution) -> Ints:
    """Turn a solution for the same jobs into a plan, which the kernels will time afresh."""
    plan = np.full((3, len(view.order)), -1, np.int64)
    machine = solution.machines() % len(view.data.machines)
    by_batch = np.array([solution.starts // view.step, machine, int_range(len(machine))])
    plan[:, solution.served] = by_batch[:, solution.batch]
    return plan.take(view.order, axis=1)
