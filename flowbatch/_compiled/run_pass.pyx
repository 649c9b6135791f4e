"""One price, any deadlines, any number of machines.

A label is a schedule that leaves nobody waiting, with the M times at which its machines come
free. From one label to the next lies a *run*: full batches, then one that empties the queue.
A run has one earliest timing that meets its deadlines, which is also its cheapest, and which
only moves later as the run grows.

A run is *parked* when a full batch empties the queue, since from there the labels at that point
do at least as well. It is resumed if a run from one of them fails for want of an earlier seat.

The machine limit holds only within the watched periods, opens[w] <= t < closes[w], which ascend
and of which the first opens before time 0. A batch gives its machine back after the last watched
instant that it covers.
"""

import numpy as np

cimport cython
from libc.stdint cimport int64_t
from libc.stdlib cimport free

from .common cimport NEVER, Price, excess, exhausted, grown, make_price, pace
from .waiting cimport Waiting, clear, length, peek, pop, push

ctypedef struct Label:
    int64_t served
    int64_t total
    int64_t count
    int64_t start  # of the last batch
    int64_t parent  # the label at which that batch's run began
    int64_t timing  # where the run's earlier starts stand in `saved`
    int64_t next  # the next label with as many jobs served, or -1

ctypedef struct Parked:
    int64_t label
    int64_t timing
    int64_t batches
    int64_t next


@cython.final
cdef class Runs:
    cdef const int64_t[::1] r, e, nearest, farthest, opens, closes
    cdef int64_t watch  # the period last looked up; the next is seldom far
    cdef int64_t n, B, p, M
    cdef Price price
    cdef int64_t steps, steps_left, max_steps, steps_per_job, words_left
    cdef bint hopeless
    cdef int64_t position  # labels with up to this many jobs served are final

    cdef Label* labels
    cdef int64_t* free_at  # M for each label, ascending
    cdef int64_t* saved
    cdef Parked* parked
    cdef int64_t num_labels, num_saved, num_parked
    cdef int64_t label_room, free_at_room, saved_room, parked_room
    cdef int64_t spare  # a list of beaten labels, to be used again
    cdef int64_t resumed  # a list of parked runs that are needed again
    cdef int64_t[::1] first_label, first_parked  # lists, by jobs served

    # The run being grown. Batch i waits for machine[i], and then holds it until machine[i + M].
    cdef int64_t origin, timing
    cdef int64_t[::1] start, machine, arrived, total, seat, offered, room
    cdef Waiting waiting

    def __dealloc__(self):
        free(self.labels)
        free(self.free_at)
        free(self.saved)
        free(self.parked)

    cdef inline int spend(self, int64_t steps, int64_t words) except -1 nogil:
        self.steps_left -= steps
        self.words_left -= words
        if self.steps_left < 0 or self.words_left < 0:
            exhausted(self.position)
        return pace(&self.steps, steps)

    cdef int64_t save(self, int64_t batches) except -1 nogil:
        """Store the run's first starts, and return where."""
        cdef int64_t at = self.num_saved, i
        self.spend(batches, batches)
        self.num_saved += batches
        self.saved = <int64_t*> grown(
            self.saved, &self.saved_room, self.num_saved + 1, sizeof(int64_t)
        )
        for i in range(batches):
            self.saved[at + i] = self.start[i]
        return at

    cdef int64_t new_label(self) except -1 nogil:
        cdef int64_t at = self.spare
        if at >= 0:
            self.spare = self.labels[at].next
            return at
        self.num_labels += 1
        self.labels = <Label*> grown(self.labels, &self.label_room, self.num_labels, sizeof(Label))
        self.free_at = <int64_t*> grown(
            self.free_at, &self.free_at_room, self.num_labels * self.M, sizeof(int64_t)
        )
        return self.num_labels - 1

    cdef inline bint no_later(self, int64_t* these, int64_t* those) noexcept nogil:
        cdef int64_t m
        for m in range(self.M):
            if these[m] > those[m]:
                return False
        return True

    cdef inline void occupy(self, int64_t i) noexcept nogil:
        cdef int64_t end = self.start[i] + self.p
        while self.opens[self.watch] >= end:
            self.watch -= 1
        while self.watch + 1 < self.opens.shape[0] and self.opens[self.watch + 1] < end:
            self.watch += 1
        self.machine[i + self.M] = min(end, max(self.start[i], self.closes[self.watch]))

    cdef int emit(self, int64_t i, int64_t served) except -1 nogil:
        """End the run with batch i, and keep the label unless another is as good."""
        cdef Label* origin = &self.labels[self.origin]
        cdef int64_t size = served - origin.served - i * self.B, count = origin.count + i + 1
        cdef int64_t total = self.total[i] + size * self.start[i]
        cdef int64_t m, at, last = -1, following, seen = 1, beaten = 0
        cdef int64_t* offered = &self.offered[0]
        cdef int64_t needed = self.r[served] if served < self.n else NEVER
        self.occupy(i)
        for m in range(self.M):  # a machine is as good as free if nobody needs it sooner
            offered[m] = max(self.machine[i + 1 + m], needed)

        # Labels stand in order of cost, so the new one can lose only before its place...
        at = self.first_label[served]
        while at >= 0 and excess(
            self.price, total - self.labels[at].total, count - self.labels[at].count
        ) >= 0:
            if self.no_later(&self.free_at[at * self.M], offered):
                return self.spend(seen * self.M, 0)
            last, at, seen = at, self.labels[at].next, seen + 1

        if self.timing < 0:
            self.timing = self.save(i)
        following, at = at, self.new_label()
        self.labels[at] = Label(
            served, total, count, self.start[i], self.origin, self.timing, following
        )
        for m in range(self.M):
            self.free_at[at * self.M + m] = offered[m]
        if last < 0:
            self.first_label[served] = at
        else:
            self.labels[last].next = at

        # ...and win only after it.
        while self.labels[at].next >= 0:
            following, seen = self.labels[at].next, seen + 1
            if self.no_later(offered, &self.free_at[following * self.M]):
                self.labels[at].next = self.labels[following].next
                self.labels[following].next, self.spare = self.spare, following
                beaten += 1
            else:
                at = following
        return self.spend(seen * self.M, (1 - beaten) * (7 + self.M))

    cdef int park(self, int64_t batches, int64_t served) except -1 nogil:
        if served == self.n or self.farthest[served - 1] <= self.nearest[served]:
            return 0  # no later job is more urgent than any of these, so none needs their seats
        self.spend(0, 4)
        self.parked = <Parked*> grown(
            self.parked, &self.parked_room, self.num_parked + 1, sizeof(Parked)
        )
        self.parked[self.num_parked] = Parked(
            self.origin, self.save(batches), batches, self.first_parked[served]
        )
        self.first_parked[served] = self.num_parked
        self.num_parked += 1
        return 0

    cdef void fail(self, int64_t missed) noexcept nogil:
        """A job with this latest start has no seat in the run. Earlier runs may have one."""
        cdef int64_t b = self.labels[self.origin].served, at
        while self.first_parked[b] >= 0 and self.farthest[b - 1] > missed:
            at = self.first_parked[b]
            self.first_parked[b] = self.parked[at].next
            self.parked[at].next, self.resumed = self.resumed, at

    cdef int64_t delay(self, int64_t i) except -2 nogil:
        """The most urgent waiting job misses batch i. Delay an earlier one and return it, or -1.

        Take the last batch q that holds a job with a later deadline. The jobs seated after q,
        with the one that missed, all came after q left, are due before batch i, and are one
        too many for the batches between. So q must wait for the first of them.
        """
        cdef int64_t first = peek(&self.waiting), missed = self.e[first], q = i - 1, at
        cdef int64_t size = length(&self.waiting)
        while q >= 0 and self.e[self.seat[(q + 1) * self.B - 1]] <= missed:
            for at in range(q * self.B, (q + 1) * self.B):
                first = min(first, self.seat[at])
            q -= 1
        self.spend((i - q) * self.B + size, 0)
        # If they could not be served even with the machines to themselves, no run will do.
        self.hopeless = self.r[first] + (i - q - 1) // self.M * self.p > missed
        if q < 0 or self.hopeless:
            self.fail(missed)
            return -1
        self.start[q] = self.r[first]
        for at in range(i * self.B, i * self.B + size):
            self.seat[at] = pop(&self.waiting)
        clear(&self.waiting)
        for at in range(q * self.B, i * self.B + size):  # the queue as it stood when q left
            if self.seat[at] < self.arrived[q]:
                push(&self.waiting, self.seat[at])
        return q

    cdef int grow(self, int64_t last) except -1 nogil:
        """Grow the run until it parks, fails or ends. start[0..last] hold lower bounds."""
        cdef int64_t b = self.labels[self.origin].served, arrived = b, i = 0, t, at, size
        clear(&self.waiting)
        while True:
            t = max(self.start[i], self.machine[i], self.start[i - 1] if i else 0)
            self.start[i] = t
            at = arrived
            while arrived < self.n and self.r[arrived] <= t:
                push(&self.waiting, arrived)
                arrived += 1
            self.spend(1 + arrived - at, 0)
            if self.e[peek(&self.waiting)] < t:
                i = self.delay(i)
                if i < 0:
                    return 0
                arrived, self.timing = self.arrived[i], -1
                continue

            if i == last:
                size = length(&self.waiting)
                if size <= self.B and arrived > self.position:
                    self.emit(i, arrived)
                    if size == self.B or arrived == self.n:
                        return self.park(i + 1, arrived)
                if size < self.B:
                    self.start[i] = self.r[arrived]
                    continue
                last += 1
                self.start[last] = self.r[b + last * self.B]

            for at in range(i * self.B, (i + 1) * self.B):
                self.seat[at] = pop(&self.waiting)
            self.occupy(i)
            self.arrived[i], self.total[i + 1] = arrived, self.total[i] + self.B * t
            i, self.timing = i + 1, -1

    cdef void begin(self, int64_t origin) noexcept nogil:
        cdef int64_t m
        self.origin, self.timing, self.total[0] = origin, -1, self.labels[origin].total
        for m in range(self.M):
            self.machine[m] = self.free_at[origin * self.M + m]

    cdef int open(self) except -1 nogil:
        """Try the runs of one batch, which need no seating, and grow any that needs more."""
        cdef int64_t b = self.position, j = b, t = self.machine[0], half, split
        cdef int64_t full = min(b + self.B, self.n)
        while t <= self.nearest[b]:
            while j < self.n and j <= full and self.r[j] <= t:
                j += 1
            self.start[0] = t
            if j > full:
                return self.grow(0)
            self.emit(0, j)
            if j == full:
                return self.park(1, j)
            t = self.r[j]
            # If an extra batch for the first half would pay for itself and be back by t, then
            # no single batch at t or later is optimal: only a longer run remains to be tried.
            half = (b + j) // 2
            split = max(self.r[half], self.machine[0])
            if split + self.p <= t and (half + 1 - b) * (t - split) > self.price.per_batch:
                j, t = full, self.r[full - 1]
        self.fail(self.nearest[b])
        return 0

    cdef int resume(self) except -1 nogil:
        cdef Parked run = self.parked[self.resumed]
        cdef int64_t i
        self.resumed = run.next
        self.begin(run.label)
        for i in range(run.batches):
            self.start[i] = self.saved[run.timing + i]
        self.start[run.batches] = self.r[self.labels[run.label].served + run.batches * self.B]
        return self.grow(run.batches)

    cdef int sweep(self) except -1 nogil:
        cdef int64_t at = self.new_label(), m, j
        self.labels[at] = Label(0, 0, 0, 0, -1, 0, -1)
        for m in range(self.M):
            self.free_at[m] = self.r[0]
        self.first_label[0] = at
        for j in range(self.n):
            self.position, at = j, self.first_label[j]
            self.steps_left = min(self.steps_left + self.steps_per_job, self.max_steps)
            while at >= 0 and not self.hopeless:
                self.begin(at)
                self.open()
                at = self.labels[at].next
            while self.resumed >= 0 and not self.hopeless:
                self.resume()
        return 0


def run_pass(
    r, e, nearest, farthest, opens, closes, int64_t B, int64_t p, int64_t M,
    int64_t per_batch, int64_t max_steps, int64_t steps_per_job, int64_t max_words,
):
    """Return the batch starts and their total, or None if the deadlines cannot be met.

    nearest[j] is the least of e[j:], and farthest[j] the greatest of e[:j + 1].
    Each job passed earns `steps_per_job`, and at most `max_steps` can be saved up.
    """
    cdef Runs runs = Runs()
    cdef int64_t n = len(r), most = n // B + 2, i, j
    runs.r, runs.e, runs.nearest, runs.farthest = r, e, nearest, farthest
    runs.opens, runs.closes = opens, closes
    runs.n, runs.B, runs.p, runs.M, runs.price = n, B, p, M, make_price(per_batch)
    runs.steps_left = runs.max_steps = max_steps
    runs.steps_per_job, runs.words_left = steps_per_job, max_words
    runs.spare = runs.resumed = -1
    runs.first_label, runs.first_parked = np.full((2, n + 1), -1, np.int64)
    runs.start, runs.machine, runs.arrived, runs.total = np.empty((4, most + M), np.int64)
    runs.seat, runs.room = np.empty(n, np.int64), np.empty(2 * n, np.int64)
    runs.offered = np.empty(M, np.int64)
    runs.waiting = Waiting(&runs.e[0], &runs.room[0], &runs.room[n], 0, 0, 0)
    with nogil:
        runs.sweep()
    if runs.first_label[n] < 0:
        return None

    cdef Label* label = &runs.labels[runs.first_label[n]]
    cdef int64_t total = label.total
    result = np.empty(label.count, np.int64)
    cdef int64_t[::1] starts = result
    while label.parent >= 0:
        i = runs.labels[label.parent].count
        for j in range(i, label.count - 1):
            starts[j] = runs.saved[label.timing + j - i]
        starts[label.count - 1] = label.start
        label = &runs.labels[label.parent]
    return result, total
