"""A timeout policy for a shop, which is also the search's first plan. It pays no heed to deadlines,
or to any max_lag.

Each family has a queue. Its batch falls due once `send_at` jobs wait, or they fill its largest
machine, or the oldest has waited for the delay. When a machine is free, the due batch with the
oldest job is given to the machine that can start that job first. That machine is set up, and then
takes whichever waiting jobs fit, in order of release.

A later step of a route joins its queue once the step before has ended and its min_lag has passed.
Since more may yet join, a batch is then not due until one of its own machines is free and open.

If jobs have *ranks*, the lowest rank among those that wait goes first, in place of the oldest.
"""

import numpy as np

cimport cython
from libc.stdint cimport int64_t

from .common cimport NEVER, address, poll
from .shop cimport (
    MACHINE, PLACE, START, Clock, Job, Shop, Slot, can_take, duration_of, first_clock, first_slot,
    length_on, period_of, setup_time, shop_of,
)

cdef enum:
    MOST_PASSED = 32  # jobs that do not fit, after which a batch takes no more
    MOST_RANKED = 256  # the same with ranks, where a closer fit is worth more time

ctypedef struct Heap:
    int64_t* jobs
    int64_t size
    const int64_t* keys  # by job. The lower job goes first among equals


cdef inline bint is_before(const int64_t* keys, int64_t j, int64_t k) noexcept nogil:
    return keys[j] < keys[k] or (keys[j] == keys[k] and j < k)


cdef inline void push(Heap* heap, int64_t j) noexcept nogil:
    cdef int64_t at = heap.size
    while at and is_before(heap.keys, j, heap.jobs[(at - 1) >> 1]):
        heap.jobs[at], at = heap.jobs[(at - 1) >> 1], (at - 1) >> 1
    heap.jobs[at], heap.size = j, heap.size + 1


cdef inline int64_t pop(Heap* heap) noexcept nogil:
    cdef int64_t first = heap.jobs[0], size = heap.size - 1, at = 0, child = 1
    while child < size:
        child += child + 1 < size and is_before(heap.keys, heap.jobs[child + 1], heap.jobs[child])
        if is_before(heap.keys, heap.jobs[size], heap.jobs[child]):
            break
        heap.jobs[at], at, child = heap.jobs[child], child, 2 * child + 1
    heap.jobs[at], heap.size = heap.jobs[size], size
    return first


@cython.final
cdef class Dispatcher:
    cdef Shop shop
    cdef Clock* clocks
    cdef Heap coming  # the jobs in queues that are not ready yet
    cdef Heap* waiting  # and by family, the others
    cdef int64_t[::1] due, goes_at, largest, newest  # by family
    cdef int64_t[::1] ready  # by job
    cdef int64_t[::1] taken, passed  # by the batch that is being filled
    cdef int64_t[::1] ahead, behind  # by job, in its queue: a ring through n + the family
    cdef int64_t[::1] left  # starts, by period of the quota
    cdef int64_t[:, ::1] plan
    cdef int64_t delay, send_at, now, sent, in_windows, stuck_at, most_passed, steps
    cdef int64_t open_period  # of the quota. All before it are used up

    cdef inline bint is_older(self, int64_t j, int64_t k) noexcept nogil:
        return is_before(&self.ready[0], j, k)

    cdef inline int64_t oldest(self, int64_t f) noexcept nogil:
        return self.behind[self.shop.n + f]

    cdef void join_queue(self, int64_t j, int64_t t) noexcept nogil:
        """Queue a job. Its place is sought from that of the last to join, seldom far off."""
        cdef int64_t f = self.shop.jobs[j].family, at = self.newest[f], n = self.shop.n
        self.ready[j], self.newest[f] = t, j
        while at < n and self.is_older(j, at):
            at, self.steps = self.ahead[at], self.steps + 1
        while self.behind[at] < n and self.is_older(self.behind[at], j):
            at, self.steps = self.behind[at], self.steps + 1
        self.ahead[j], self.behind[j] = at, self.behind[at]
        self.ahead[self.behind[j]] = self.behind[at] = j
        push(&self.coming, j)

    cdef void admit(self, int64_t t) noexcept nogil:
        cdef int64_t j
        while self.coming.size and self.ready[self.coming.jobs[0]] <= t:
            j = pop(&self.coming)
            push(&self.waiting[self.shop.jobs[j].family], j)

    cdef void leave_queue(self, int64_t j, int64_t f) noexcept nogil:
        self.behind[self.ahead[j]], self.ahead[self.behind[j]] = self.behind[j], self.ahead[j]
        if self.newest[f] == j:
            self.newest[f] = self.ahead[j]

    cdef int64_t due_time(self, int64_t f) noexcept nogil:
        cdef const Job* jobs = self.shop.jobs
        cdef int64_t j = self.oldest(f), n = self.shop.n, count = 0, load = 0, by
        if j >= n:
            return NEVER
        by = self.ready[j] + self.delay if self.delay < NEVER else jobs[n - 1].release
        by = max(by, self.ready[j])
        while j < n and self.ready[j] < by:
            count, load = count + 1, load + jobs[j].size
            if count == self.send_at or load >= self.largest[f]:
                return self.ready[j]
            j, self.steps = self.behind[j], self.steps + 1
        return by

    cdef int64_t with_own_machine(self, int64_t f) noexcept nogil:
        """When the family's batch is due, with a machine for its oldest job."""
        cdef Shop* s = &self.shop
        cdef int64_t due = max(self.due[f], self.now), first = NEVER, m
        cdef Slot slot
        if s.most_steps == 1 or due == NEVER:
            return due
        cdef const Job* job = &s.jobs[self.oldest(f)]
        for m in range(s.M):
            if can_take(s, m, job):
                slot = first_slot(s, m, max(self.clocks[m].free, due), 0, job.min_duration)
                first = first if slot.overrun else min(first, slot.start)
        self.steps += s.M // 4
        return due if first == NEVER else first

    cdef inline bint goes_first(self, int64_t f, int64_t other) noexcept nogil:
        return is_before(self.waiting[f].keys, self.waiting[f].jobs[0], self.waiting[other].jobs[0])

    cdef int64_t next_family(self) noexcept nogil:
        """Move `now` on to when a machine is free and a batch is due. Return -1 at the end."""
        cdef int64_t free = NEVER, first = NEVER, chosen = -1, m, f
        for m in range(self.shop.M):
            free = min(free, self.clocks[m].free)
        self.now = max(self.now, free)
        for f in range(self.shop.F):
            self.goes_at[f] = NEVER
            if self.due[f] == NEVER or max(self.due[f], self.now) > first:
                continue
            self.goes_at[f] = self.with_own_machine(f)
            first = min(first, self.goes_at[f])
        self.admit(first)
        for f in range(self.shop.F if first < NEVER else 0):
            if self.goes_at[f] == first and (chosen < 0 or self.goes_first(f, chosen)):
                chosen = f
        self.now = first
        return chosen

    cdef Slot slot_on(self, int64_t m, int64_t j) noexcept nogil:
        cdef Shop* s = &self.shop
        cdef const Job* job = &s.jobs[j]
        cdef int64_t t = max(max(self.clocks[m].free, self.now), self.ready[j])
        cdef int64_t setup = setup_time(s, self.clocks[m].family, job.family), period
        cdef int64_t length = max(job.min_duration, duration_of(s, job.family, 1))
        length = length_on(s, m, job.family, length)
        cdef Slot slot = first_slot(s, m, t + setup, setup, length)
        self.steps += slot.tries
        while s.num_periods and not slot.overrun:
            period = period_of(s, slot.start)
            if self.left[period] > 0:
                break
            if period + 1 == s.num_periods:
                return Slot(slot.start, 1, 0)
            slot = first_slot(s, m, s.quota_edges[max(period + 1, self.open_period)], setup, length)
            self.steps += slot.tries
        return slot

    cdef void fill(self, int64_t f, int64_t m, int64_t t) noexcept nogil:
        cdef Shop* s = &self.shop
        cdef int64_t setup = setup_time(s, self.clocks[m].family, f), room = s.capacity[m * s.F + f]
        cdef int64_t least = length_on(s, m, f, 0), most = NEVER, length = 0, longer
        cdef int64_t j = pop(&self.waiting[f]), count = 0, passed = 0, i
        cdef const Job* job
        cdef Slot slot
        self.admit(t)
        while j >= 0:
            job = &s.jobs[j]
            longer = max(least, job.min_duration, duration_of(s, f, count + 1))
            slot = Slot(t, 0, 1)
            if length < longer < NEVER:
                slot = first_slot(s, m, t, setup, longer)
            self.steps += slot.tries
            if count and not (
                job.size <= room and can_take(s, m, job) and longer <= min(most, job.max_duration)
                and slot.start == t and not slot.overrun and self.ready[j] <= t
            ):
                self.passed[passed], passed = j, passed + 1
            else:
                self.plan[START, j], self.plan[MACHINE, j], self.plan[PLACE, j] = t, m, self.sent
                self.leave_queue(j, f)
                self.taken[count], count, room, length = j, count + 1, room - job.size, longer
                least, most = max(least, job.min_duration), min(most, job.max_duration)
            j = pop(&self.waiting[f]) if self.waiting[f].size and passed < self.most_passed else -1
        for i in range(passed):
            push(&self.waiting[f], self.passed[i])
        self.clocks[m] = Clock(t + length, f)
        for i in range(count):
            if (j := s.jobs[self.taken[i]].following) >= 0:
                self.join_queue(j, max(s.jobs[j].release, t + length + s.jobs[j].min_lag))
                self.due[s.jobs[j].family] = self.due_time(s.jobs[j].family)

    cdef int run(self) except -1 nogil:
        cdef Shop* s = &self.shop
        cdef int64_t f, m, j, chosen
        cdef Slot slot, best
        for m in range(s.M):
            self.clocks[m] = first_clock(s, m)
        for f in range(s.F):
            self.due[f] = self.due_time(f)
        f = self.next_family()
        while f >= 0:
            j, best, chosen = self.waiting[f].jobs[0], Slot(NEVER, NEVER, 0), 0
            for m in range(s.M):
                slot = self.slot_on(m, j) if can_take(s, m, &s.jobs[j]) else best
                if slot.overrun < best.overrun or (
                    slot.overrun == best.overrun and slot.start < best.start
                ):
                    best, chosen = slot, m
            if best.overrun and self.stuck_at < 0:
                self.stuck_at = min(self.now, s.horizon)
            self.in_windows += not best.overrun
            if s.num_periods:
                self.left[period_of(s, best.start)] -= 1
            while self.open_period + 1 < s.num_periods and self.left[self.open_period] <= 0:
                self.open_period += 1
            self.fill(f, chosen, best.start)
            self.sent, self.due[f] = self.sent + 1, self.due_time(f)
            poll(&self.steps, 3 * s.M + s.F)
            f = self.next_family()
        return 0


def dispatch(data, int64_t delay, int64_t send_at, ranks=None):
    """Return the plan; the time at which a batch first found no window, or -1; and how many batches
    did find one.

    A delay of NEVER lasts until the last release.
    """
    cdef Dispatcher d = Dispatcher()
    d.shop, d.delay, d.send_at, d.stuck_at = shop_of(data), delay, send_at, -1
    cdef int64_t f, j, n = d.shop.n
    clocks, plan = np.empty((d.shop.M, 2), np.int64), np.empty((3, d.shop.n), np.int64)
    d.clocks, d.plan, d.left = <Clock*> address(clocks), plan, data.quota_left.copy()
    d.due, d.goes_at = np.empty((2, d.shop.F), np.int64)
    d.largest = data.capacity.max(axis=0)
    ready, d.taken, d.passed, coming, waiting = np.empty((5, n), np.int64)
    d.ready, d.coming = ready, Heap(<int64_t*> address(coming), 0, address(ready))
    heaps = np.empty((d.shop.F, sizeof(Heap) // 8 + 1), np.int64)
    d.waiting, d.most_passed = <Heap*> address(heaps), MOST_PASSED if ranks is None else MOST_RANKED
    for f, j in enumerate(data.neighbours.family_edges[: d.shop.F]):
        d.waiting[f].jobs, d.waiting[f].size = <int64_t*> address(waiting) + j, 0
        d.waiting[f].keys = address(ready if ranks is None else ranks)
    d.newest = np.arange(n, n + d.shop.F, dtype=np.int64)
    d.ahead, d.behind = np.tile(np.arange(n + d.shop.F, dtype=np.int64), (2, 1))
    with nogil:
        for j in range(n):
            if d.shop.jobs[j].previous < 0:
                d.join_queue(j, d.shop.jobs[j].release)
        d.run()
    return plan, d.stuck_at, d.in_windows
