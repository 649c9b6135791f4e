"""The cheapest priced plan of some streams, from each of their jobs on. See `plans.pxd`."""

import numpy as np

from libc.stdint cimport int64_t

from .common cimport NEVER, poll
from .plans cimport (
    UNSERVED, Job, StreamPlan, Plans, Stream, Table, arrived, drop_cost, first_group, plans_of,
)


cdef int plan_stream(
    Plans* p, const Stream* stream, StreamPlan* plans, int64_t* steps
) except -1 nogil:
    """With one duration, a plan's first group need hold no job that comes after the plan from the
    next job starts. Or else the two could swap their first groups, and this job leave sooner.
    """
    cdef const Job* jobs = p.jobs
    cdef int64_t j, last, before
    plans[stream.end] = StreamPlan(0, NEVER - 1, stream.end)
    for j in range(stream.end - 1, stream.first - 1, -1):
        last, before = jobs[j].full, p.work
        if not (stream.by_size or p.may_drop) and plans[j + 1].end < last:
            last = arrived(jobs, plans[j + 1].end, last, plans[j + 1].start)
        plans[j] = first_group(
            p, stream, j, jobs[j].weight_before, jobs[j].release, j + 1, last, NULL
        )
        if p.may_drop and drop_cost(jobs, j) + plans[j + 1].cost < plans[j].cost:
            plans[j] = StreamPlan(drop_cost(jobs, j) + plans[j + 1].cost, jobs[j].release, j)
        poll(steps, 1 + p.work - before)
    return 0


def cheapest_plans(queues, prices, const Stream[::1] streams):
    """Fill in these streams' part of `prices.plans`. Return each batch of the whole plans, as its
    start, duration and share of the price; and the work done.
    """
    near = prices.tables["first"].copy()
    cdef Plans p = plans_of(queues, prices, near)
    cdef StreamPlan[::1] plans = prices.plans
    cdef int64_t at, j, size, sent = 0, steps = 0
    cdef const Stream* stream
    cdef const Table* table
    result = np.empty((streams[streams.shape[0] - 1].end - streams[0].first, 3), np.int64)
    cdef int64_t[:, ::1] batches = result
    with nogil:
        for at in range(streams.shape[0]):
            stream = &streams[at]
            plan_stream(&p, stream, &plans[0], &steps)
            j = stream.first
            while j < stream.end and plans[j].cost < UNSERVED:
                size = plans[j].end - j
                if size:
                    table = &p.tables[p.table_of[stream.tables + size * stream.by_size]]
                    batches[sent, 0], batches[sent, 1] = plans[j].start, table.duration
                    batches[sent, 2], sent = table.share, sent + 1
                j += size or 1
    return result[:sent], p.work
