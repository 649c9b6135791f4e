"""The twin of `_compiled/shop_arrays.pxd`."""

from itertools import groupby

import numpy as np

from flowbatch._fallback.shop_edits import join
from flowbatch._fallback.shop_plan import TimedBatch, TimedPlan, key_of
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.shop import run
from flowbatch._support.shop_records import MACHINE, PLACE


def write_plan(p: TimedPlan, plan: Ints) -> None:
    plan[MACHINE] = -1
    for m, line in enumerate(p.lines):
        for at, b in enumerate(line):
            plan[:, b.jobs] = [[b.start], [m], [at]]


def append(p: TimedPlan, jobs: list[int], m: int, start: int) -> None:
    s, line = p.shop, p.lines[m]
    b = TimedBatch(s.jobs[jobs[0]].family, m, start)
    b.jobs = jobs
    b.sum_up(s)
    join(p, line[-1] if line else None, b)
    line.append(b)
    b.key, b.end, b.has_released_holds = (
        key_of(start),
        start + s.length_on(m, b.family, b.length),
        True,
    )
    p.count_batches(1)
    p.batch_of |= dict.fromkeys(jobs, b)


def keep_waiting(p: TimedPlan, b: TimedBatch) -> None:
    s, until = p.shop, min(b.start, p.shop.horizon)
    if s.has_move_costs and any(s.jobs[j].is_as_before(b.machine, b.start) for j in b.jobs):
        b.held_until, b.ready = until, max(b.ready, until)
    if run(s, p.clock_after(b.machine, b.before), b.machine, b, p.steps_ready(b)).start >= b.start:
        return
    following = (s.jobs[j].following for j in b.jobs)
    if any(j >= 0 and s.jobs[j].max_lag < NEVER for j in following):
        b.hold = until
    if s.prices or s.quota_edges:
        b.held_until, b.ready = until, max(b.ready, until)


def read_plan(p: TimedPlan, plan: Ints) -> None:
    starts, machines, places = plan.tolist()
    order = np.lexsort((plan[PLACE], plan[MACHINE])).tolist()
    for (m, _), group in groupby(order, lambda j: (machines[j], places[j])):
        jobs = [*group]
        if m < 0:
            p.cost += sum(p.shop.jobs[j].drop_cost for j in jobs)
        else:
            append(p, jobs, m, starts[jobs[0]])
    for b in p.saved:
        keep_waiting(p, b)
        p.enqueue(b, False)
    p.add_faults(sum(max(-left, 0) for left in p.left))
    p.costs_at_most(NEVER)
    p.keep_move()
