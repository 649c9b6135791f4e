# A plan as each machine's *line* of batches, each of which starts as soon as it can.
#
# To cost a move, the batches that it may affect are timed from a queue, and a branch ends where an
# end is as it was. Each batch's timing is *saved* first, so that a refused move can be undone.
#
# A batch's *key* is its start in the last accepted plan, so keys rise along every line and route.
# The queue is in order of key, which times a batch after all that it waits for. A batch *may
# gain* if its timing could lower the cost. Once none may, a move that costs too much is given up.
#
# A step that would break its max_lag gives the batch before it a *hold*: a time before which that
# may not start. Once the step could go sooner it *releases* the hold, and holds again if it has to.

from libc.stdint cimport int64_t

from .common cimport NEVER
from .shop cimport Clock, Job, Shop, first_clock, penalty_for, period_of, setup_time
from .shop_batch cimport Batch, Run, Timing, run

cdef enum:
    KEYS_PER_STEP = 64  # which leaves room for new batches between two starts
    STEPS_PER_WORK = 4  # along routes

cdef enum:
    NOT_QUEUED, QUEUED, MAY_GAIN

ctypedef struct Line:
    Batch** at
    int64_t size
    int64_t room

ctypedef struct Saved:
    Batch* batch
    Timing was

ctypedef struct Totals:
    int64_t cost  # with penalties
    int64_t faults
    int64_t num_batches

ctypedef struct TimedPlan:
    Shop shop
    Line* lines
    Batch** batch_of  # by job; NULL if it is dropped
    int64_t* left  # starts, by period of the quota
    Saved* saved
    Batch** queue  # a heap
    Totals totals, totals_before
    int64_t move, num_saved, num_queued, num_may_gain, serial, work


cdef inline int64_t key_of(int64_t start) noexcept nogil:
    return min(start, NEVER // (2 * KEYS_PER_STEP)) * KEYS_PER_STEP


cdef inline int64_t place_at(const Line* line, int64_t t) noexcept nogil:
    # The place of the first batch that starts at t or later.
    cdef int64_t low = 0, size = line.size, half
    while size > 1:  # with no branch to mispredict
        half = size >> 1
        low, size = low + half * (line.at[low + half - 1].now.start < t), size - half
    return low + 1 if size and line.at[low].now.start < t else low


cdef inline int64_t place_of(const TimedPlan* p, const Batch* b) noexcept nogil:
    cdef int64_t at = place_at(&p.lines[b.now.machine], b.now.start)
    while p.lines[b.now.machine].at[at] != b:  # batches that take no time may share a start
        at += 1
    return at


cdef inline Clock clock_after(const TimedPlan* p, int64_t m, const Batch* b) noexcept nogil:
    return first_clock(&p.shop, m) if b == NULL else Clock(b.now.end, b.family)


cdef inline int64_t ready_time(const TimedPlan* p, int64_t j) noexcept nogil:
    # The step before must be in the plan.
    cdef const Job* job = &p.shop.jobs[j]
    if job.previous < 0:
        return job.release
    return max(job.release, p.batch_of[job.previous].now.end + job.min_lag)


cdef inline int64_t steps_ready(const TimedPlan* p, const Batch* b) noexcept nogil:
    cdef int64_t ready = b.ready, i
    for i in range(b.count if p.shop.most_steps > 1 else 0):
        ready = max(ready, ready_time(p, b.jobs[i]))
    return ready


# Totals.


cdef inline void add_faults(TimedPlan* p, int64_t more) noexcept nogil:
    p.totals.faults += more
    p.totals.cost += more * p.shop.penalty


cdef inline void count_batches(TimedPlan* p, int64_t more) noexcept nogil:
    cdef int64_t over = p.totals.num_batches - p.shop.budget
    p.totals.num_batches += more
    add_faults(p, max(over + more, 0) - max(over, 0))


cdef inline void count_starts(TimedPlan* p, int64_t period, int64_t more) noexcept nogil:
    cdef int64_t over = -p.left[period]
    p.left[period] -= more
    add_faults(p, max(over + more, 0) - max(over, 0))


cdef inline void uncount(TimedPlan* p, Batch* b) noexcept nogil:
    p.totals.cost -= b.now.cost
    p.totals.faults -= b.now.faults
    if b.now.period >= 0:
        count_starts(p, b.now.period, -1)
    b.now.cost, b.now.faults, b.now.period = 0, 0, -1


cdef inline void count(TimedPlan* p, Batch* b) noexcept nogil:
    p.totals.cost += b.now.cost
    p.totals.faults += b.now.faults
    if p.shop.num_periods:
        b.now.period = period_of(&p.shop, b.now.start)
        count_starts(p, b.now.period, 1)


# Saving and undoing.


cdef inline void begin_move(TimedPlan* p) noexcept nogil:
    p.move, p.totals_before = p.move + 1, p.totals
    p.num_saved = p.num_queued = p.num_may_gain = 0


cdef inline void save(TimedPlan* p, Batch* b) noexcept nogil:
    # A batch that broke a lag already would only hold in vain again.
    if b.now.move != p.move:
        p.saved[p.num_saved].batch, p.saved[p.num_saved].was = b, b.now
        p.num_saved += 1
        b.now.move, b.now.has_released_holds = p.move, False
        b.now.holds_left = 0 if b.now.breaks_lag else p.shop.most_holds


cdef inline void undo_move(TimedPlan* p) noexcept nogil:
    cdef Saved* saved
    cdef int64_t i
    for i in range(p.num_saved):
        saved = &p.saved[i]
        if saved.batch.now.period >= 0:
            p.left[saved.batch.now.period] += 1
        if saved.was.period >= 0:
            p.left[saved.was.period] -= 1
        saved.batch.now = saved.was
    p.totals = p.totals_before


cdef inline void keep_move(TimedPlan* p) noexcept nogil:
    cdef int64_t i
    for i in range(p.num_saved):
        p.saved[i].batch.now.key = key_of(p.saved[i].batch.now.start)


# The queue.


cdef inline bint is_sooner(const Batch* a, const Batch* b) noexcept nogil:
    return a.now.key < b.now.key or (a.now.key == b.now.key and a.serial < b.serial)


cdef inline void enqueue(TimedPlan* p, Batch* b, bint may_gain) noexcept nogil:
    cdef int64_t at = p.num_queued
    save(p, b)
    if b.now.queued == NOT_QUEUED:
        while at and b.now.key < p.queue[(at - 1) >> 1].now.key:
            p.queue[at], at = p.queue[(at - 1) >> 1], (at - 1) >> 1
        p.queue[at], b.now.queued, b.serial = b, QUEUED, p.serial
        p.num_queued, p.serial = p.num_queued + 1, p.serial + 1
    if may_gain and b.now.queued == QUEUED:
        b.now.queued, p.num_may_gain = MAY_GAIN, p.num_may_gain + 1


cdef inline Batch* dequeue(TimedPlan* p) noexcept nogil:
    cdef Batch* b = p.queue[0]
    cdef int64_t at = 0, child = 1, size = p.num_queued - 1
    while child < size:
        child += child + 1 < size and is_sooner(p.queue[child + 1], p.queue[child])
        if is_sooner(p.queue[size], p.queue[child]):
            break
        p.queue[at], at, child = p.queue[child], child, 2 * child + 1
    p.queue[at], p.num_queued = p.queue[size], size
    p.num_may_gain -= b.now.queued == MAY_GAIN
    b.now.queued = NOT_QUEUED
    return b


# Timing.


cdef inline void keep_lags(TimedPlan* p, Batch* b, bint could_gain) noexcept nogil:
    # Holds that chase each other round a cycle never end, so after a few the lag stays broken.
    cdef bint releases_holds = could_gain and not b.now.has_released_holds, holds = False
    cdef const Job* job
    cdef Batch* before
    cdef int64_t i, over
    b.now.has_released_holds, b.now.breaks_lag = b.now.has_released_holds or releases_holds, False
    for i in range(b.count):
        job = &p.shop.jobs[b.jobs[i]]
        if job.max_lag == NEVER:
            continue
        before = p.batch_of[job.previous]
        over = b.now.start - before.now.end - job.max_lag
        if over > 0 and b.now.holds_left:
            enqueue(p, before, False)
            before.now.hold, holds = max(before.now.hold, before.now.start + over), True
        elif over > 0:
            b.now.cost += penalty_for(&p.shop, over)
            b.now.faults, b.now.breaks_lag = b.now.faults + 1, True
        elif releases_holds and before.now.hold and before.now.queued == NOT_QUEUED:
            enqueue(p, before, True)
            before.now.hold = 0
    if holds:
        b.now.holds_left -= 1
        enqueue(p, b, False)


cdef inline void enqueue_next_steps(TimedPlan* p, const Batch* b, bint may_gain) noexcept nogil:
    # Queue the next steps whose start or penalty the batch's new end can change.
    cdef const Job* job
    cdef Batch* later
    cdef int64_t i, j, lag
    for i in range(b.count):
        if (j := p.shop.jobs[b.jobs[i]].following) < 0:
            continue
        job, later = &p.shop.jobs[j], p.batch_of[j]
        lag = later.now.start - b.now.end
        if later.now.breaks_lag or (may_gain and later.now.waits_for_step):
            enqueue(p, later, True)
        elif not job.min_lag <= lag <= job.max_lag:
            enqueue(p, later, False)


cdef inline void time_batch(TimedPlan* p, Batch* b) noexcept nogil:
    # A batch that a move has placed has no end yet, and so counts as ending sooner.
    cdef const Shop* s = &p.shop
    cdef Timing* now = &b.now
    cdef Clock clock = clock_after(p, now.machine, now.before)
    cdef int64_t own = max(b.ready, now.hold, clock.free + setup_time(s, clock.family, b.family))
    cdef int64_t ready = max(own, steps_ready(p, b))
    cdef Run ran = run(s, clock, now.machine, b, ready)
    if s.ignores_time:  # a start then only tells which batches are near each other
        ran.start = ran.end = max(now.start, clock.free)
    cdef bint may_gain = now.end < 0 or ran.end < now.end, has_moved = ran.end != now.end
    cdef bint could_gain = may_gain or own < now.own_ready
    uncount(p, b)
    now.start, now.end, now.cost, now.faults = ran.start, ran.end, ran.cost, ran.faults
    now.own_ready, now.waits_for_step = own, ready > own
    p.work += ran.work
    if s.most_steps > 1:
        p.work += 1 + b.count // STEPS_PER_WORK
        keep_lags(p, b, could_gain)
        if has_moved:
            enqueue_next_steps(p, b, may_gain)
    count(p, b)
    if has_moved and now.after != NULL:
        enqueue(p, now.after, may_gain)


cdef inline bint costs_at_most(TimedPlan* p, int64_t most) noexcept nogil:
    # Time all that is queued. Later starts seldom win a cost back, so they are not waited for.
    while p.num_queued and (p.num_may_gain or p.totals.cost <= most):
        time_batch(p, dequeue(p))
    return p.totals.cost <= most
