# Between a plan's lines and the array of three rows that `shop_records.py` describes.

from libc.stdint cimport int64_t

from .common cimport NEVER, grown
from .shop cimport MACHINE, PLACE, START, Clock, Shop, is_as_before, length_on
from .shop_batch cimport Batch, add_job, clear, run, sum_up
from .shop_edits cimport join
from .shop_plan cimport (
    Line, TimedPlan, add_faults, begin_move, clock_after, costs_at_most, count_batches, enqueue,
    keep_move, key_of, steps_ready,
)


cdef inline void write_plan(const TimedPlan* p, int64_t[:, ::1] plan) noexcept nogil:
    cdef int64_t m, at, i, j
    cdef Batch* b
    plan[MACHINE, :] = -1
    for m in range(p.shop.M):
        for at in range(p.lines[m].size):
            b = p.lines[m].at[at]
            for i in range(b.count):
                j = b.jobs[i]
                plan[START, j], plan[MACHINE, j], plan[PLACE, j] = b.now.start, m, at


cdef inline int append(TimedPlan* p, Batch* b) except -1 nogil:
    cdef Line* line = &p.lines[b.now.machine]
    join(p, line.at[line.size - 1] if line.size else NULL, b)
    line.at = <Batch**> grown(line.at, &line.room, line.size + 1, sizeof(Batch*))
    line.at[line.size], line.size = b, line.size + 1
    b.now.key, b.now.has_released_holds = key_of(b.now.start), True
    count_batches(p, 1)
    return 0


cdef inline void keep_waiting(const TimedPlan* p, Batch* b) noexcept nogil:
    # A batch that could have gone sooner waits on, if that can pay or keep a lag. One that is where
    # an earlier plan had it stays, whatever goes before it.
    cdef const Shop* s = &p.shop
    cdef Clock clock = clock_after(p, b.now.machine, b.now.before)
    cdef int64_t until = min(b.now.start, s.horizon), i, j
    for i in range(b.count if s.has_move_costs else 0):
        if is_as_before(&s.jobs[b.jobs[i]], b.now.machine, b.now.start):
            b.held_until, b.ready = until, max(b.ready, until)
    if run(s, clock, b.now.machine, b, steps_ready(p, b)).start >= b.now.start:
        return
    for i in range(b.count):
        if (j := s.jobs[b.jobs[i]].following) >= 0 and s.jobs[j].max_lag < NEVER:
            b.now.hold = until
    if s.num_prices or s.num_periods:
        b.held_until, b.ready = until, max(b.ready, until)


cdef inline int read_plan(
    TimedPlan* p, Batch* batches, const int64_t[:, ::1] plan, const int64_t[::1] order
) except -1 nogil:
    # Read a plan into these batches, and time it. `order` has the jobs by machine and place.
    cdef const Shop* s = &p.shop
    cdef Batch* b = NULL
    cdef int64_t i, j, m, place = 0
    begin_move(p)
    for i in range(s.n):
        j, m = order[i], plan[MACHINE, order[i]]
        if m < 0:
            p.totals.cost += s.jobs[j].drop_cost
            continue
        if b == NULL or m != b.now.machine or plan[PLACE, j] != place:
            b, place = &batches[p.totals.num_batches], plan[PLACE, j]
            clear(b, s.jobs[j].family, m, plan[START, j])
            append(p, b)
        add_job(s, b, j)
        p.batch_of[j] = b
    for i in range(p.totals.num_batches):
        b = &batches[i]
        sum_up(s, b)
        b.now.end = b.now.start + length_on(s, b.now.machine, b.family, b.length)
    for i in range(p.totals.num_batches):
        keep_waiting(p, &batches[i])
        enqueue(p, &batches[i], False)
    for i in range(s.num_periods):
        add_faults(p, max(-p.left[i], 0))
    costs_at_most(p, NEVER)
    keep_move(p)
    return 0
