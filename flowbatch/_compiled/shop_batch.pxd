# One batch of a shop's plan: who fits in it, and when it can run. A broken rule costs a penalty.

from libc.stdint cimport int64_t
from libc.string cimport memset

from .common cimport NEVER, grown
from .shop cimport (
    WHOLE, Clock, Job, Shop, Slot, batch_cost, duration_of, first_slot, is_as_before, lateness_cost,
    length_on, may_use, overrun_of, penalty_for, setup_time,
)

cdef enum:
    TRIES_PER_WORK = 8  # timing a batch counts once more for each 8 windows that it tries
    JOBS_PER_WORK = 64  # and for each 64 of its jobs

cdef struct Batch

cdef struct Timing:  # all that costing a move may change. `shop_plan.pxd` has the terms
    Batch* before  # on its machine, or NULL
    Batch* after
    int64_t machine, key, hold
    int64_t start, end, cost, faults, period
    int64_t own_ready  # when it could start but for the steps before, and the calendar
    int64_t move  # the last in which it was saved. The next three are for that move alone
    char queued, holds_left, has_released_holds
    char waits_for_step, breaks_lag

cdef struct Batch:
    int64_t* jobs
    int64_t room  # for jobs
    int64_t count
    int64_t family
    int64_t held_until  # it waits until then, for a lower price or the next period of a quota
    # What `sum_up` works out. Its length is on the quickest machine.
    int64_t ready, load, length, longest, machines
    int64_t weight, weighted_arrival, first_due, first_deadline, first_latest
    int64_t parted  # jobs that lack some of their group
    Timing now
    int64_t serial  # orders equal keys in the queue

ctypedef struct Run:
    int64_t start
    int64_t end
    int64_t cost
    int64_t faults
    int64_t work


cdef inline void clear(Batch* b, int64_t family, int64_t m, int64_t start) noexcept nogil:
    # Empty a batch, but keep its memory for jobs.
    memset(&b.now, 0, sizeof(Timing))
    b.now.machine, b.now.start, b.now.period = m, start, -1
    b.family, b.count, b.held_until = family, 0, 0
    b.load, b.length, b.longest = 0, 0, NEVER


cdef inline int64_t count_of_group(const Shop* s, const Batch* b, int64_t group) noexcept nogil:
    cdef int64_t count = 0, i
    for i in range(b.count):
        count += s.jobs[b.jobs[i]].group == group
    return count


cdef inline void sum_up(const Shop* s, Batch* b) noexcept nogil:
    cdef const Job* job
    cdef int64_t i
    b.ready, b.length = b.held_until, duration_of(s, b.family, b.count)
    b.load = b.weight = b.weighted_arrival = b.parted = 0
    b.longest = b.first_due = b.first_deadline = b.first_latest = NEVER
    b.machines = -1
    for i in range(b.count):
        job = &s.jobs[b.jobs[i]]
        b.ready, b.load = max(b.ready, job.release), b.load + job.size
        b.length, b.longest = max(b.length, job.min_duration), min(b.longest, job.max_duration)
        b.weight, b.machines = b.weight + job.wait, b.machines & job.machines
        b.weighted_arrival += job.wait * job.arrival
        b.first_due = min(b.first_due, job.due)
        b.first_deadline = min(b.first_deadline, job.deadline)
        b.first_latest = min(b.first_latest, job.latest)
        b.parted += job.group >= 0 and count_of_group(s, b, job.group) < job.group_size


cdef inline bint fits(const Shop* s, const Batch* b, int64_t m) noexcept nogil:
    return (
        b.load <= s.capacity[m * s.F + b.family]
        and length_on(s, m, b.family, b.length) <= b.longest
        and may_use(b.machines, m)
    )


cdef inline bint has_room(const Shop* s, const Batch* b, int64_t j) noexcept nogil:
    cdef const Job* job = &s.jobs[j]
    cdef int64_t m = b.now.machine
    cdef int64_t length = length_on(s, m, b.family, max(b.length, job.min_duration))
    return (
        b.load + job.size <= s.capacity[m * s.F + b.family]
        and length <= min(b.longest, job.max_duration)
        and duration_of(s, b.family, b.count + 1) < NEVER
        and may_use(job.machines, m)
    )


cdef inline int add_job(const Shop* s, Batch* b, int64_t j) except -1 nogil:
    # This updates only what `has_room` needs. `sum_up` does the rest.
    b.jobs = <int64_t*> grown(b.jobs, &b.room, b.count + 1, sizeof(int64_t))
    b.jobs[b.count] = j
    b.count, b.load = b.count + 1, b.load + s.jobs[j].size
    b.length = max(b.length, s.jobs[j].min_duration)
    b.longest = min(b.longest, s.jobs[j].max_duration)
    return 0


cdef inline void take_out(Batch* b, int64_t j) noexcept nogil:
    cdef int64_t i = 0
    while b.jobs[i] != j:
        i += 1
    b.count -= 1
    b.jobs[i] = b.jobs[b.count]


cdef inline Run run(
    const Shop* s, Clock clock, int64_t m, const Batch* b, int64_t ready
) noexcept nogil:
    # Start a batch as soon as it can go, from `ready` on.
    cdef int64_t setup = setup_time(s, clock.family, b.family), i, over
    cdef int64_t length = length_on(s, m, b.family, b.length)
    cdef Slot slot = first_slot(s, m, max(clock.free + setup, ready), setup, length)
    cdef int64_t t = slot.start, end = t + length, faults = slot.overrun > 0
    cdef int64_t cost = batch_cost(s, m, clock.family, b.family, t, length)
    cost += b.weight * (end if s.counts_flow_time else t) - b.weighted_arrival
    cdef int64_t lacking = s.machines[m].min_load - b.load
    cdef int64_t broken = b.parted + (lacking > 0)
    if s.forbidden != NULL:
        broken += s.forbidden[clock.family * s.F + b.family]
    cost, faults = cost + penalty_for(s, slot.overrun) + broken * s.penalty, faults + broken
    if lacking > 0:  # a fuller batch pays less
        cost += s.penalty // WHOLE * (lacking * WHOLE // s.machines[m].min_load)
    for i in range(b.count if end > b.first_due else 0):
        cost += lateness_cost(&s.jobs[b.jobs[i]], end)
    for i in range(b.count if s.has_move_costs else 0):
        cost += 0 if is_as_before(&s.jobs[b.jobs[i]], m, t) else s.jobs[b.jobs[i]].move_cost
    for i in range(b.count if end > b.first_deadline or t > b.first_latest else 0):
        over = overrun_of(&s.jobs[b.jobs[i]], t, length)
        cost, faults = cost + penalty_for(s, over), faults + (over > 0)
    return Run(t, end, cost, faults, 1 + slot.tries // TRIES_PER_WORK + b.count // JOBS_PER_WORK)
