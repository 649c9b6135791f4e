"""A beam search over the labels of `label.pxd`, by the steps of `extensions.pxd`.

Each bucket keeps the `width` labels of least rank. Whatever is left untried counts towards
`least_cut`, so no schedule costs less than both that and the best found.
"""

import numpy as np

from flowbatch._support.records import BeamResult

cimport cython
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcmp, memcpy, memmove

from .buckets cimport Bucket, Extension, add, free_all, open_next, remove_first, sink
from .common cimport NEVER, address, exhausted, grown, poll
from .extensions cimport Backlog, Extender, extend
from .label cimport Family, Label, Model, Piece, Step, ends, estimate_of, move_on, served, take
from .limits cimport limits_of
from .plans cimport UNSERVED, Stream, plans_of


@cython.final
cdef class Search:
    cdef Model m
    cdef Extender e
    cdef Bucket bucket
    cdef Label* label  # the one being made
    cdef int64_t* pool  # the labels from number `base` on; those before `oldest` are done with
    cdef Step* steps  # to each label
    cdef int64_t[::1] slots
    cdef int64_t words, base, oldest, count, pool_room, step_room, tried
    cdef int64_t granularity, best_cost, best_batches, furthest
    cdef Step best

    def __dealloc__(self):
        free_all(&self.e.queue)
        free(self.bucket.items)
        free(self.pool)
        free(self.steps)
        free(self.m.choices)

    cdef inline Label* stored(self, int64_t number) noexcept nogil:
        return <Label*> (self.pool + (number - self.base) * self.words)

    cdef int64_t slot(self) noexcept nogil:
        cdef uint64_t mixed = 0
        cdef int64_t c
        for c in range(self.m.num_classes):
            mixed = (mixed + <uint64_t> served(self.label)[c]) * 0x9E3779B97F4A7C15ULL
        return <int64_t> (mixed >> 32) & (self.slots.shape[0] - 1)

    cdef bint is_dominated(self, bint has_waited) noexcept nogil:
        """By a label with the same jobs served that is no worse in any way. An earlier label leaves
        its later starts to one that waits, and so cannot stand in for that.
        """
        cdef Label* label = self.label
        cdef Label* other
        cdef bint has_budget = self.e.budget < NEVER
        cdef int64_t at, holds = self.m.num_holds, number = self.slots[self.slot()]
        while number >= self.oldest:
            other = self.stored(number)
            number = other.alike
            if other.cost > label.cost or other.now > label.now:
                continue
            if has_waited and other.now < label.now:
                continue
            if other.batches > label.batches and (has_budget or other.cost == label.cost):
                continue
            at = 0
            while at < holds and ends(&self.m, other)[at] <= ends(&self.m, label)[at]:
                at += 1
            if at == holds and not memcmp(served(other), served(label), 8 * self.m.num_classes):
                return True
        return False

    cdef bint make(self, Extension* item) noexcept nogil:
        """Make an extension's label, and raise its estimate. Return whether it is worth keeping."""
        cdef Label* label = self.label
        cdef int64_t estimate
        memcpy(label, self.stored(item.step.parent), 8 * self.words)
        self.m.priced.work += 8 + self.words // 8
        if item.step.family >= 0:
            take(&self.m, label, &item.step)
        if not move_on(&self.m, label, item.step.start):
            return False
        if not label.to_serve:
            if label.cost < self.best_cost + (label.batches < self.best_batches):
                self.best_cost, self.best_batches, self.best = label.cost, label.batches, item.step
                self.e.ceiling = label.cost - self.granularity
            return False
        if self.is_dominated(item.step.family < 0):
            return False
        estimate = estimate_of(&self.m, label)
        estimate += self.e.budget_price * (label.batches - self.e.budget)
        if estimate > self.e.ceiling:
            return False
        if estimate > item.estimate:
            item.rank, item.estimate = item.rank + estimate - item.estimate, estimate
        self.e.estimate = estimate
        return True

    cdef int keep(self, Step step) except -1 nogil:
        """Store the label that was just made, and offer its extensions."""
        cdef int64_t slot = self.slot(), live = self.count - self.oldest
        if self.oldest - self.base > live:
            memmove(self.pool, self.stored(self.oldest), 8 * self.words * live)
            self.base = self.oldest
        self.pool = <int64_t*> grown(
            self.pool, &self.pool_room, (self.count + 1 - self.base) * self.words, sizeof(int64_t)
        )
        self.steps = <Step*> grown(self.steps, &self.step_room, self.count + 1, sizeof(Step))
        self.label.alike, self.label.last_bucket = self.slots[slot], self.e.bucket
        self.slots[slot], self.steps[self.count] = self.count, step
        self.e.label, self.e.number = self.stored(self.count), <int32_t> self.count
        memcpy(self.e.label, self.label, 8 * self.words)
        self.count, self.furthest = self.count + 1, max(self.furthest, self.label.now)
        return extend(&self.m, &self.e)

    cdef int work_through(self, int64_t width, int64_t* polled) except -1 nogil:
        """Keep the bucket's best. An estimate is worked out in full only once it comes first."""
        cdef Bucket* bucket = &self.bucket
        cdef int64_t at, number, before, last = self.count + width
        self.tried += bucket.size
        while bucket.size and self.count < last:
            before, number = self.m.priced.work, bucket.items[0].number
            if bucket.items[0].estimate > self.e.ceiling or not self.make(&bucket.items[0]):
                remove_first(bucket)
            else:
                sink(bucket, 0)
                if bucket.items[0].number == number:
                    self.keep(bucket.items[0].step)
                    remove_first(bucket)
            poll(polled, 1 + self.m.priced.work - before)
        for at in range(bucket.size):
            self.e.least_cut = min(self.e.least_cut, bucket.items[at].estimate)
        return 0

    cdef int run(self, int64_t width, int64_t max_words) except -1 nogil:
        cdef int64_t live, polled = 0
        while self.e.queue.size:
            open_next(&self.e.queue, &self.bucket)
            self.e.bucket = self.bucket.key
            while self.oldest < self.count and self.stored(self.oldest).last_bucket < self.e.bucket:
                self.oldest += 1
            self.work_through(width, &polled)
            live = 2 * (self.count - self.oldest) * self.words + 6 * (self.e.numbered - self.tried)
            if live + 3 * self.count + self.e.num_choices > max_words:
                exhausted()
        return 0

    cdef tuple best_schedule(self, int64_t num_jobs):
        """Take the best schedule's steps again, from the empty label in `label`."""
        cdef int64_t at, c, end, number = self.count
        cdef const Family* family
        self.steps = <Step*> grown(self.steps, &self.step_room, self.count + 1, sizeof(Step))
        self.steps[number] = self.best
        numbers = []
        while number:
            if self.steps[number].family >= 0:
                numbers.append(number)
            number = self.steps[number].parent
        cdef int64_t[::1] starts = np.empty(len(numbers), np.int64), batch = np.full(num_jobs, -1)
        for at, number in enumerate(reversed(numbers)):
            take(&self.m, self.label, &self.steps[number])
            starts[at] = self.steps[number].start
            family = &self.m.families[self.steps[number].family]
            for c in range(family.first_class, family.end_class):
                end = self.m.class_first[c] + served(self.label)[c]
                batch[end - self.m.taken[c] : end] = at
        return np.asarray(starts), np.asarray(batch)


cdef inline int64_t* room_in(int64_t[::1] array) except NULL:
    return &array[0]


def guided_pass(queues, holds, prices, goal, int64_t width, int64_t best_cost, int64_t max_words):
    """Look for a schedule that costs less than `best_cost`, and return a `BeamResult`."""
    cdef Search search = Search()
    cdef const Family[::1] families = queues.families
    cdef const Stream[::1] streams = queues.streams
    cdef const Piece[::1] tariff = goal.tariff
    pieces = goal.tariff_runs[::2].copy()
    near, taken = prices.tables["first"].copy(), np.zeros_like(queues.class_first)
    scratch, backlogs = np.empty(len(queues.jobs), np.int64), np.empty(3 * len(families), np.int64)
    search.m = Model(
        priced=plans_of(queues, prices, near), limits=limits_of(holds),
        families=&families[0], streams=&streams[0], class_first=address(queues.class_first),
        fewest=address(queues.fewest), edges=address(prices.edges),
        allowed=address(prices.allowed), rates=address(prices.rates),
        totals=address(prices.totals), supplies=address(prices.supplies),
        tariff=&tariff[0], tariff_runs=address(goal.tariff_runs), pieces=room_in(pieces),
        choices=NULL, taken=room_in(taken), scratch=room_in(scratch),
        num_classes=len(taken), num_streams=len(streams), num_holds=holds.first.max(),
        num_priced=len(prices.rates), num_cells=len(prices.edges) - 1,
        surcharge=goal.surcharge, least_duration=queues.families["least_duration"].min(),
        cell=0,
    )
    cdef Extender* e = &search.e
    e.deadlines, e.has_deadlines = address(queues.deadlines), queues.has_deadlines
    e.falls, e.num_falls, e.fall = address(goal.falls), len(goal.falls) - 1, 0
    e.expected = address(goal.expected)
    e.backlogs, e.num_families = <Backlog*> room_in(backlogs), len(families)
    e.longest_hold, e.least_cost = holds.spans.max(initial=1), goal.least_cost + goal.surcharge
    e.bucket_span, e.window = goal.bucket_span, goal.window
    e.budget, e.budget_price = goal.budget, goal.budget_price
    e.ceiling, e.least_cut, e.bucket = min(best_cost, UNSERVED // 2) - goal.granularity, NEVER, -1
    search.granularity, search.best_cost = goal.granularity, best_cost
    search.slots = np.full(1 << min(int(32 * width).bit_length(), 24), -1)
    search.words = sizeof(Label) // 8 + len(taken) + search.m.num_holds + 3 * len(streams)

    # Label 0 is the empty schedule. It waits for the first job, and has no other extension.
    empty = np.zeros(search.words, np.int64)
    empty[search.words - 3 * len(streams) + 1 :: 3] = -1
    search.label = <Label*> room_in(empty)
    firsts = queues.streams[queues.families["first_stream"]]
    search.label.to_serve = (firsts["end"] - firsts["first"]).sum()
    search.label.fewest, search.label.alike = queues.fewest[firsts["first"]].sum(), -1
    search.pool = <int64_t*> grown(NULL, &search.pool_room, search.words, sizeof(int64_t))
    memcpy(search.pool, search.label, 8 * search.words)
    search.count = 1
    add(&e.queue, 0, Extension(-NEVER, 0, -NEVER, Step(0, 0, -1, 0, 0)))

    made = empty.copy()
    search.label = <Label*> room_in(made)
    with nogil:
        search.run(width, max_words)
    outcome = e.least_cut, search.m.priced.work, search.furthest
    if search.best_cost == best_cost:
        return BeamResult(NEVER, *outcome, taken[:0], taken[:0])
    search.label = <Label*> room_in(empty)
    return BeamResult(search.best_cost, *outcome, *search.best_schedule(len(queues.jobs)))
