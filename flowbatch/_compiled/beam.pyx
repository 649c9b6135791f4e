"""A plan for machines that are all alike, by a beam search on the prices of jobs.

A label is a partial plan. Its *estimate* is its cost, plus what its unserved jobs owe, less what
its machines can still earn. A job owes its price or, if that is more, its cost from now and what it
paid for its seat in the bound. Without that last term, jobs would be left behind for ever.

A batch takes jobs in the order of their claims. Where sizes differ that may pack it badly, so it is
also tried with up to `most_skips` of them passed over.

Labels stand in buckets by how far their machines have got, and the best few of each go on.
"""

import numpy as np

cimport cython
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free

from .common cimport NEVER, address, grown, poll
from .shop cimport (
    MACHINE, PLACE, START, WHOLE, Claim, Job, Shop, add_claim, batch_cost, cost_with_penalty,
    first_clock, first_slot, job_cost, overrun_of, penalty_for, period_of, shop_of,
)

ctypedef struct Label:
    int64_t cost
    uint64_t served  # a hash of those jobs
    int64_t seen  # jobs, of which the unserved are waiting
    int64_t num_waiting
    int64_t step
    int64_t period  # of the quota, in which its last batch started
    int64_t used  # starts in that period
    int64_t owners
    # There follow the times at which the machines come free, and the waiting jobs.

ctypedef struct Outline:  # a batch, whose jobs follow from those before it
    int64_t family
    int64_t start
    int64_t length
    int64_t skipped  # a bit for each claim that is passed over

ctypedef struct Step:
    int64_t parent
    Outline batch

ctypedef struct Child:  # a label that has yet to be made
    int64_t estimate
    int64_t serial
    Outline batch
    Label* label

ctypedef struct Bucket:  # a heap of the best children, with the worst on top
    Child* at
    int64_t size
    int64_t room

cdef enum:
    SPARE = 3  # children in a bucket for each that goes on, since some turn out to be the same
    BUCKETS_IN_BATCH = 4  # at most, in a usual one. More compare labels more fairly
    SKIPPABLE = 5  # of a batch's last jobs. More try more packings, each at some work
    BITS = 62  # claims that may be skipped
    PARTS = 16  # of a start, in a quota's pace
    MOST_BUCKETS = 4096  # ahead of the present one. A label that is further on joins the last


cdef inline int64_t* free_at(Label* label) noexcept nogil:
    return <int64_t*> (label + 1)


cdef inline void release(Label* label) noexcept nogil:
    label.owners -= 1
    if not label.owners:
        free(label)


cdef inline uint64_t mixed(uint64_t x) noexcept nogil:
    x = (x + 1) * 0x9E3779B97F4A7C15ULL
    x = (x ^ (x >> 29)) * 0xBF58476D1CE4E5B9ULL
    return x ^ (x >> 32)


cdef inline bint is_worse(const Child* a, const Child* b) noexcept nogil:
    return a.estimate > b.estimate or (a.estimate == b.estimate and a.serial > b.serial)


cdef inline void sink(Bucket* bucket, Child child) noexcept nogil:
    # Put a child in the place of the bucket's worst.
    cdef int64_t at = 0, below = 1
    while below < bucket.size:
        below += below + 1 < bucket.size and is_worse(&bucket.at[below + 1], &bucket.at[below])
        if not is_worse(&bucket.at[below], &child):
            break
        bucket.at[at], at, below = bucket.at[below], below, 2 * below + 1
    bucket.at[at] = child


@cython.final
cdef class Beam:
    cdef Shop shop
    cdef const int64_t[::1] prices, seats, earnings, quota_left
    cdef const int64_t[::1] period_jobs  # how many are released before each period, and in all
    cdef int64_t[::1] unseen  # the prices of the jobs from each on
    cdef int64_t[::1] picked, last_try
    cdef int64_t[:, ::1] by_family  # a label's waiting jobs, as linked lists: first, and next
    cdef uint64_t[::1] keys  # of the labels made from one bucket
    cdef Claim* claims
    cdef Bucket* buckets  # a ring
    cdef Step* steps
    cdef Label* held  # the one in hand, so that an interruption frees it
    cdef int64_t cell, width, span, reach, num_buckets, bucket, pending, num_steps, step_room
    cdef int64_t most_skips, num_claims, taken, owing, owing_at
    cdef int64_t num_picked, serial, work, most_work, polled, best_cost, best_step
    cdef object memory

    def __dealloc__(self):
        cdef int64_t b, i
        for b in range(self.num_buckets if self.buckets != NULL else 0):
            for i in range(self.buckets[b].size):
                release(self.buckets[b].at[i].label)
            free(self.buckets[b].at)
        if self.held != NULL:
            release(self.held)
        free(self.buckets)
        free(self.steps)

    cdef inline int64_t* waiting(self, Label* label) noexcept nogil:
        return free_at(label) + self.shop.M

    cdef inline int64_t owed(self, int64_t j, int64_t t) noexcept nogil:
        cdef int64_t cost = cost_with_penalty(&self.shop, &self.shop.jobs[j], t)
        return max(self.prices[j], cost + self.seats[j])

    cdef inline int64_t cost_in(self, int64_t j, Outline batch) noexcept nogil:
        cdef const Job* job = &self.shop.jobs[j]
        cdef int64_t penalty = penalty_for(&self.shop, overrun_of(job, batch.start, batch.length))
        return job_cost(&self.shop, job, batch.start, batch.length) + penalty

    cdef inline int64_t quota_price(self, int64_t period) noexcept nogil:
        cdef int64_t at = self.shop.n + 1 + period
        return self.prices[at] if at < self.prices.shape[0] else 0

    cdef inline int64_t quota_cost(self, Label* label, int64_t t) noexcept nogil:
        """A start at t pays for itself, and for the starts that are left in earlier periods.
        So in the end every plan pays the same.
        """
        cdef int64_t period = period_of(&self.shop, t), cost = self.quota_price(period), p
        for p in range(label.period, period):
            cost += self.quota_price(p) * (self.quota_left[p] - label.used * (p == label.period))
        return cost

    cdef inline int64_t pace_cost(self, Label* label, int64_t t) noexcept nogil:
        """What a period's price leaves out, after the batch that is `picked`. The wait that is to
        come goes as 1 / the starts left, and the price is its slope where those are in proportion
        to the jobs left. Without this a plan runs out of starts before the period ends.
        """
        cdef int64_t p = period_of(&self.shop, t), allowed = PARTS * self.quota_left[p]
        cdef int64_t left = allowed - PARTS * (1 + label.used * (p == label.period))
        cdef int64_t served = label.seen - label.num_waiting + self.num_picked
        cdef int64_t jobs = self.period_jobs[p + 1] - self.period_jobs[p]
        cdef int64_t to_serve = min(max(self.period_jobs[p + 1] - served, 0), jobs)
        cdef int64_t off = allowed * to_serve // max(jobs, 1) - left
        return self.quota_price(p) // PARTS * min(off * off // max(left, PARTS // 2), allowed)

    cdef inline int64_t within_quota(self, int64_t t, int64_t period, int64_t used) noexcept nogil:
        """The first start from t on, after that many in a period. The last period has no end."""
        if period + 1 < self.shop.num_periods and used >= self.quota_left[period]:
            return max(t, self.shop.quota_edges[period + 1])
        return t

    cdef inline int64_t cost_of(self, Label* label, Outline batch) noexcept nogil:
        """A batch's cost, with the `picked` jobs and the prices of the budget and the quota."""
        cdef int64_t cost = batch_cost(&self.shop, 0, 0, batch.family, batch.start, batch.length), i
        for i in range(self.num_picked):
            cost += self.cost_in(self.picked[i], batch)
        if self.shop.num_periods:
            cost += self.quota_cost(label, batch.start)
        return cost + self.prices[self.shop.n]

    cdef inline int64_t first_free(self, Label* label) noexcept nogil:
        cdef int64_t first = 0, m
        for m in range(1, self.shop.M):
            first = m if free_at(label)[m] < free_at(label)[first] else first
        return first

    cdef void list_by_family(self, Label* label) noexcept nogil:
        cdef int64_t i, j
        self.by_family[0, :self.shop.F] = -1
        for i in range(label.num_waiting - 1, -1, -1):
            j = self.waiting(label)[i]
            self.by_family[1, j] = self.by_family[0, self.shop.jobs[j].family]
            self.by_family[0, self.shop.jobs[j].family] = j

    cdef int rank(self, Outline batch) except -1 nogil:
        """The listed jobs' claims: those who lose most, for their size, by missing it go first."""
        cdef Shop* s = &self.shop
        cdef int64_t j = self.by_family[0, batch.family], t = batch.start, count = 0, loss
        cdef const Job* job
        while j >= 0 and s.jobs[j].release <= t:
            job = &s.jobs[j]
            if job.min_duration <= batch.length <= job.max_duration:
                loss = max(self.owed(j, t), cost_with_penalty(s, job, t + batch.length))
                loss = (loss - self.cost_in(j, batch)) * WHOLE // job.size_share
                add_claim(s, self.claims, count, Claim(loss, j))
                count += 1
            poll(&self.polled, 2 + count // 8)
            j = self.by_family[1, j]
        self.num_claims, self.work = count, self.work + count * (2 + count // 16)
        return 0

    cdef bint pick(self, Outline batch) noexcept nogil:
        """Fill it from the ranked claims. Return whether no job that it skips would still fit."""
        cdef int64_t room = self.shop.capacity[batch.family], smallest = NEVER, at, j, size
        self.num_picked = self.taken = 0
        for at in range(self.num_claims):
            j = self.claims[at].job
            size = self.shop.jobs[j].size
            if at < BITS and batch.skipped >> at & 1:
                smallest = min(smallest, size)
            elif size <= room:
                self.picked[self.num_picked], room = j, room - size
                self.num_picked += 1
                self.taken |= <int64_t> 1 << at if at < BITS else 0
        return smallest > room

    cdef inline int64_t next_length(self, int64_t f, int64_t t, int64_t shorter) noexcept nogil:
        """The next longer duration among the listed jobs that have come by t, or NEVER."""
        cdef int64_t j = self.by_family[0, f], length = NEVER
        while j >= 0 and self.shop.jobs[j].release <= t:
            if shorter < self.shop.jobs[j].min_duration < length:
                length = self.shop.jobs[j].min_duration
            j = self.by_family[1, j]
        return length

    cdef inline bint is_of_use(self, Outline batch, int64_t before) noexcept nogil:
        """Whether the jobs that are `picked` need that long, and could not have gone before."""
        cdef bint needs_length = False, has_come_since = False
        cdef int64_t i
        for i in range(self.num_picked):
            needs_length |= self.shop.jobs[self.picked[i]].min_duration == batch.length
            has_come_since |= self.shop.jobs[self.picked[i]].release > before
        return needs_length and has_come_since

    cdef inline int64_t all_owed(self, Label* label, int64_t t) noexcept nogil:
        """What the unserved jobs owe at t. The last answer is kept, for other batches then."""
        cdef int64_t k
        if t != self.owing_at:
            self.owing_at, self.owing = t, self.unseen[label.seen]
            for k in range(label.num_waiting):
                self.owing += self.owed(self.waiting(label)[k], t)
            self.work += label.num_waiting
        return self.owing

    cdef int offer(self, Label* label, Outline batch) except -1 nogil:
        """The batch that is `picked`."""
        cdef Shop* s = &self.shop
        cdef int64_t first = self.first_free(label), total = 0
        cdef int64_t t = batch.start, length = batch.length
        cdef int64_t estimate = label.cost + self.cost_of(label, batch), i, m, end
        estimate += self.all_owed(label, t)
        if s.num_periods:
            estimate += self.pace_cost(label, t)
        for i in range(self.num_picked):
            estimate -= self.owed(self.picked[i], t)
        for m in range(s.M):
            end = t + length if m == first else max(free_at(label)[m], t)
            estimate -= self.earnings[min(end // self.cell, self.earnings.shape[0] - 1)]
            total += end
        i = min(max(total // self.span, self.bucket + 1), self.bucket + self.num_buckets - 1)
        cdef Bucket* bucket = &self.buckets[i % self.num_buckets]
        self.serial += 1
        cdef Child child = Child(estimate, self.serial, batch, label)
        if bucket.size == SPARE * self.width:
            if is_worse(&bucket.at[0], &child):
                label.owners += 1
                release(bucket.at[0].label)
                sink(bucket, child)
            return 0
        bucket.at = <Child*> grown(bucket.at, &bucket.room, bucket.size + 1, sizeof(Child))
        i, bucket.size, self.pending = bucket.size, bucket.size + 1, self.pending + 1
        while i and is_worse(&child, &bucket.at[(i - 1) >> 1]):
            bucket.at[i], i = bucket.at[(i - 1) >> 1], (i - 1) >> 1
        bucket.at[i] = child
        label.owners += 1
        return 0

    cdef int offer_packings(
        self, Label* label, Outline batch, int64_t before, int64_t skips
    ) except -1 nogil:
        """This one; and those that skip up to that many more jobs, later than any that it skips."""
        cdef int64_t work = self.work, skipped = batch.skipped, tries = SKIPPABLE, at
        if self.pick(batch) and self.is_of_use(batch, before):
            self.offer(label, batch)
        self.work += (2 + self.num_claims // 4) * (skipped > 0)
        poll(&self.polled, self.work - work)
        cdef int64_t taken = self.taken if skips and self.num_picked < self.num_claims else 0
        for at in range(min(self.num_claims, BITS) - 1 if taken else -1, -1, -1):
            if taken >> at & 1 and not skipped >> at and tries:
                batch.skipped, tries = skipped | <int64_t> 1 << at, tries - 1
                self.offer_packings(label, batch, before, skips - 1)
        return 0

    cdef int extend(self, Label* label) except -1 nogil:
        """Offer batches of each family and duration: now, and as each of its jobs comes."""
        cdef Shop* s = &self.shop
        cdef int64_t now = free_at(label)[self.first_free(label)], i, f, t, before, length
        cdef Outline batch
        now, self.owing_at = self.within_quota(now, label.period, label.used), -1
        self.list_by_family(label)
        self.last_try[:] = -1
        for i in range(label.num_waiting):
            f = s.jobs[self.waiting(label)[i]].family
            t = max(now, s.jobs[self.waiting(label)[i]].release)
            if t <= self.last_try[f] or self.work > self.most_work:
                continue
            t = first_slot(s, 0, t, 0, self.next_length(f, t, 0)).start
            before, self.last_try[f], length = self.last_try[f], t, 0
            while (length := self.next_length(f, t, length)) < NEVER:
                batch = Outline(f, first_slot(s, 0, t, 0, length).start, length, 0)
                self.rank(batch)
                self.offer_packings(label, batch, before, self.most_skips)
        return poll(&self.polled, label.num_waiting)

    cdef Label* after(self, Label* old, Outline batch) except NULL nogil:
        """The label after a batch, which is `picked`; or with no length, the same. It has seen
        every job that comes within the longest duration of when it could next send a batch.
        """
        cdef Shop* s = &self.shop
        cdef int64_t first = self.first_free(old), now = NEVER, i, j, m, seen = old.seen, room = 0
        cdef int64_t t = batch.start, length = batch.length
        cdef int64_t period = period_of(s, t) if s.num_periods and length else old.period
        cdef int64_t used = old.used * (period == old.period) + (length > 0)
        for m in range(s.M):
            now = min(now, t + length if m == first else max(free_at(old)[m], t))
        now = self.within_quota(now, period, used)
        if old.num_waiting == self.num_picked and seen < s.n:
            now = max(now, s.jobs[seen].release)
        while seen < s.n and s.jobs[seen].release <= now + self.reach:
            seen += 1
        i = sizeof(Label) // 8 + s.M + old.num_waiting + seen - old.seen
        cdef Label* label = <Label*> grown(NULL, &room, i, 8)
        label[0] = Label(old.cost, old.served, seen, 0, old.step, period, used, 1)
        for m in range(s.M):
            free_at(label)[m] = t + length if m == first else max(free_at(old)[m], t)
        for i in range(self.num_picked):
            j = self.picked[i]
            label.served += mixed(j)
            self.by_family[1, j] = -2
        for i in range(old.num_waiting + seen - old.seen):
            j = self.waiting(old)[i] if i < old.num_waiting else old.seen + i - old.num_waiting
            if i >= old.num_waiting or self.by_family[1, j] != -2:
                self.waiting(label)[label.num_waiting] = j
                label.num_waiting += 1
        label.cost += self.cost_of(old, batch) if length else 0
        return label

    cdef int go_on(self, Child child, int64_t kept) except -1 nogil:
        """Make the child and, if it is unlike the labels kept so far, extend it and return 1."""
        cdef int64_t i
        self.list_by_family(child.label)
        self.rank(child.batch)
        self.pick(child.batch)
        cdef Label* label = self.after(child.label, child.batch)
        self.held, self.keys[kept] = label, label.served
        for i in range(self.shop.M):
            self.keys[kept] += mixed(free_at(label)[i] + NEVER)
        i = 0
        while self.keys[i] != self.keys[kept]:
            i += 1
        if i == kept:
            self.steps = <Step*> grown(
                self.steps, &self.step_room, self.num_steps + 1, sizeof(Step)
            )
            self.steps[self.num_steps] = Step(label.step, child.batch)
            label.step, self.num_steps = self.num_steps, self.num_steps + 1
            if label.num_waiting:
                self.extend(label)
            elif label.cost < self.best_cost:
                self.best_cost, self.best_step = label.cost, label.step
        release(label)
        self.held = NULL
        return i == kept

    cdef int search(self) except -1 nogil:
        cdef Bucket* bucket
        cdef Child worst
        cdef int64_t size, kept, i
        while self.pending and self.work <= self.most_work:
            self.bucket += 1
            bucket, kept = &self.buckets[self.bucket % self.num_buckets], 0
            size = bucket.size
            while bucket.size > 1:  # sort them, the best first
                worst, bucket.size = bucket.at[0], bucket.size - 1
                sink(bucket, bucket.at[bucket.size])
                bucket.at[bucket.size] = worst
            bucket.size = size
            for i in range(size):
                if kept < self.width:
                    kept += self.go_on(bucket.at[i], kept)
            for i in range(size):
                release(bucket.at[i].label)
            bucket.size, self.pending = 0, self.pending - size
        return 0

    cdef Label* begin(self, Label* empty) except NULL nogil:
        cdef int64_t m
        empty[0], self.num_picked = Label(0, 0, 0, 0, -1, 0, 0, 1), 0
        for m in range(self.shop.M):
            free_at(empty)[m] = max(first_clock(&self.shop, m).free, 0)
        return self.after(empty, Outline(0, free_at(empty)[self.first_free(empty)], 0, 0))


def beam(data, state, int64_t cell, int64_t width, int64_t most_skips, int64_t most_work):
    """Return a plan, or None if that takes more than so much work; and the work done."""
    cdef Beam b = Beam()
    b.shop, b.cell, b.width, b.best_cost, b.best_step = shop_of(data), cell, width, NEVER, -1
    b.most_skips, b.most_work, b.quota_left = most_skips, most_work, data.quota_left
    b.prices, b.seats, b.earnings = state.prices, state.seats, state.earnings[0]
    cdef int64_t n = b.shop.n, M = b.shop.M, room = 0, i, m, at
    b.unseen = np.append(state.prices[n - 1::-1].cumsum()[::-1], 0)
    b.span = max(data.jobs["min_duration"].min(), data.usual_duration // BUCKETS_IN_BATCH)
    before_periods = data.jobs["release"].searchsorted(np.append(data.quota_edges, NEVER))
    b.period_jobs = before_periods.astype(np.int64)
    b.reach = data.jobs["min_duration"].max()
    b.picked, b.last_try = np.empty(n, np.int64), np.empty(b.shop.F, np.int64)
    b.by_family = np.empty((2, max(n, b.shop.F)), np.int64)
    b.keys = np.empty(width + 1, np.uint64)
    b.memory = np.empty((n, 2), np.int64), np.empty(sizeof(Label) // 8 + M, np.int64)
    b.claims = <Claim*> address(b.memory[0])
    cdef Label* empty = <Label*> address(b.memory[1])
    at = min(3 * M * (b.reach // b.span + 1), MOST_BUCKETS)
    b.buckets = <Bucket*> grown(NULL, &room, at, sizeof(Bucket))
    for i in range(at):
        b.buckets[i] = Bucket(NULL, 0, 0)
    b.num_buckets, b.bucket = at, -1
    with nogil:
        b.held = b.begin(empty)
        b.extend(b.held)
        release(b.held)
        b.held = NULL
        b.search()
    if b.work > most_work:
        return None, b.work

    # Make the best label's batches again, to find their jobs.
    path, at = [], b.best_step
    while at >= 0:
        path.append(at)
        at = b.steps[at].parent
    result, work = np.zeros((3, n), np.int64), b.work
    cdef int64_t[:, ::1] plan = result
    cdef Label* label
    b.held = b.begin(empty)
    for at in reversed(path):
        m = b.first_free(b.held)
        b.list_by_family(b.held)
        b.rank(b.steps[at].batch)
        b.pick(b.steps[at].batch)
        for i in range(b.num_picked):
            plan[MACHINE, b.picked[i]], plan[PLACE, b.picked[i]] = m, at
            plan[START, b.picked[i]] = b.steps[at].batch.start
        label = b.after(b.held, b.steps[at].batch)
        release(b.held)
        b.held = label
    return result, work
