"""One machine and agreeable deadlines, with durations by size, and jobs that may be dropped.

Some optimum serves its jobs in release order, drops none from the middle of a batch, and starts
each batch as soon as it can: swapping jobs keeps every size and time. A label is such a schedule
for the first j jobs, with the time at which the machine comes free.

A label that costs `slack` more than one that is free no later leads only to schedules that cost
that much more than the best. Among the rest, one dominates another only if their counts agree.
"""

import numpy as np

cimport cython
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free

from .common cimport NEVER, exhausted, grown, poll

ctypedef struct Label:
    int64_t group  # the counts that must agree
    int64_t free_at
    int64_t cost
    int32_t batches
    int32_t drops
    int32_t parent
    int32_t size  # of its last batch, or 0 if it dropped its last job


cdef inline bint follows(const Label* a, const Label* b) noexcept nogil:
    if a.group != b.group:
        return a.group > b.group
    if a.free_at != b.free_at:
        return a.free_at > b.free_at
    if a.cost != b.cost:
        return a.cost > b.cost
    if a.batches != b.batches:
        return a.batches > b.batches
    return a.parent > b.parent if a.parent != b.parent else a.size > b.size


cdef void sort(Label* labels, int64_t count) noexcept nogil:
    """Shell's sort: on these short lists, qsort's calls cost more than its fewer comparisons."""
    cdef int64_t i, at, gap = 1
    cdef Label label
    while gap < count // 9:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, count):
            label, at = labels[i], i
            while at >= gap and follows(&labels[at - gap], &label):
                labels[at], at = labels[at - gap], at - gap
            labels[at] = label
        gap //= 3


@cython.final
cdef class Labels:
    cdef const int64_t[::1] r, e, finish, p
    cdef const int64_t[:, ::1] counts
    cdef int64_t[::1] first  # by jobs passed: where its labels begin
    cdef int64_t n, scale, per_batch, per_drop, slack, count_batches, count_drops
    cdef int64_t size, room, offered, offer_room, bar, steps, steps_left, max_labels
    cdef Label* labels
    cdef Label* offers

    def __dealloc__(self):
        free(self.labels)
        free(self.offers)

    cdef inline bint is_dominated(self, const Label* label) noexcept nogil:
        """Whether one of the last few offers dominates it. `keep` finds that only after sorting."""
        cdef int64_t at
        for at in range(self.offered - 1, max(self.offered - 12, -1), -1):
            if (
                self.offers[at].free_at <= label.free_at
                and self.offers[at].cost < label.cost - self.slack
            ):
                return True
        return False

    cdef inline int offer(self, int64_t j, Label label) except -1 nogil:
        cdef int64_t needed = self.r[j] if j < self.n else NEVER
        if label.cost - self.slack > self.bar:
            return 0
        if not (
            self.counts[0, j] <= label.batches <= self.counts[1, j]
            and self.counts[2, j] <= label.drops <= self.counts[3, j]
        ):
            return 0
        if label.free_at <= needed:  # it is as good as free, so it bounds all the others
            label.free_at, self.bar = needed, min(self.bar, label.cost)
        elif self.is_dominated(&label):
            return 0
        self.offers = <Label*> grown(self.offers, &self.offer_room, self.offered + 1, sizeof(Label))
        self.offers[self.offered] = label
        self.offered += 1
        return 0

    cdef int gather(self, int64_t j) except -1 nogil:
        """Offer every way to pass the j-th job."""
        cdef int64_t size, i, at, t, released = 0
        cdef Label* old
        self.offered, self.bar = 0, NEVER
        for at in range(self.first[j - 1], self.first[j] if self.counts[3, j] else 0):
            old = &self.labels[at]
            t = old.cost + self.per_drop
            self.offer(j, Label(0, old.free_at, t, old.batches, old.drops + 1, <int32_t> at, 0))
        for size in range(1, min(j + 1, self.p.shape[0])):
            i = j - size
            if self.r[j - 1] > self.e[i]:
                break
            released += self.r[i]
            self.steps_left -= 1 + self.first[i + 1] - self.first[i]
            poll(&self.steps, 1 + self.first[i + 1] - self.first[i])
            for at in range(self.first[i], self.first[i + 1]):
                old = &self.labels[at]
                t = max(old.free_at, self.r[j - 1])
                if t <= self.e[i] and t + self.p[size] <= self.finish[i]:
                    t += self.p[size]
                    self.offer(j, Label(
                        0, t, old.cost + self.scale * (size * t - released) + self.per_batch,
                        old.batches + 1, old.drops, <int32_t> at, <int32_t> size,
                    ))
        return 0

    cdef int keep(self) except -1 nogil:
        cdef int64_t at, kept = 0, best = NEVER
        cdef Label* label
        cdef Label* last = NULL
        for at in range(self.offered):
            if self.offers[at].cost - self.slack <= self.bar:
                self.offers[kept], kept = self.offers[at], kept + 1
        sort(self.offers, kept)
        self.offered, kept = kept, 0
        for at in range(self.offered):
            label = &self.offers[at]
            best = min(best, label.cost)
            if label.cost - self.slack <= best:
                label.group = self.count_batches * label.batches * (self.n + 1)
                label.group += self.count_drops * label.drops
                self.offers[kept], kept = label[0], kept + 1
        if self.count_batches or self.count_drops:
            sort(self.offers, kept)
        if self.size + kept > self.max_labels or self.steps_left < 0:
            exhausted()
        self.labels = <Label*> grown(self.labels, &self.room, self.size + kept, sizeof(Label))
        for at in range(kept):
            label = &self.offers[at]
            if (
                last == NULL or last.group != label.group or label.cost < last.cost
                or (label.cost == last.cost and label.batches < last.batches)
            ):
                self.labels[self.size], last = label[0], label
                self.size += 1
        return 0


def label_pass(
    r, e, finish, p, int64_t scale, int64_t per_batch, int64_t per_drop, int64_t slack,
    counts, bint count_batches, bint count_drops, int64_t reward, int64_t max_labels,
    int64_t max_steps,
):
    """Return the size of each step, 0 for a drop, of the best schedule; or None if there is none.

    It costs scale x flow time, plus its prices, less `reward` a batch at the very end. A batch of
    b takes p[b]. After j jobs, counts[:, j] are the least and most batches, and then drops.
    """
    cdef Labels run = Labels()
    cdef int64_t n = len(r), j, at, best = -1, lead, taken = 0
    run.r, run.e, run.finish, run.p, run.counts, run.n = r, e, finish, p, counts, n
    run.scale, run.per_batch, run.per_drop, run.slack = scale, per_batch, per_drop, slack
    run.count_batches, run.count_drops = count_batches, count_drops
    run.max_labels, run.steps_left, run.first = max_labels, max_steps, np.zeros(n + 2, np.int64)
    result = np.empty(n, np.int64)
    cdef int64_t[::1] sizes = result
    with nogil:
        run.labels = <Label*> grown(run.labels, &run.room, 4 * n, sizeof(Label))
        run.labels[0] = Label(0, run.r[0], 0, 0, 0, -1, 0)
        run.size = run.first[1] = 1
        for j in range(1, n + 1):
            run.gather(j)
            run.keep()
            run.first[j + 1] = run.size
        # Labels stand in order of their batches, if those count, so the first best has the fewest.
        for at in range(run.first[n], run.size):
            if best >= 0:
                lead = run.labels[at].cost - run.labels[best].cost
                if lead >= reward * (run.labels[at].batches - run.labels[best].batches):
                    continue
            best = at
        at = best
        while at > 0:
            taken += 1
            sizes[n - taken], at = run.labels[at].size, run.labels[at].parent
    return None if best < 0 else result[n - taken:]
