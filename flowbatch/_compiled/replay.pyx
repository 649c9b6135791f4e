"""Play a policy through a log, one batch at a time.

A batch is due once `send_at` jobs wait, or once `delay` has passed: since the oldest of them came
or, with `pickup`, since a machine could take it. It leaves at the first time after that which the
machines and the limits allow. Limits are as in `candidates`.

A timetable is a delay of 0 with `slots`: a batch leaves only at one of those times, and each takes
one batch. If `cycle` is above 0 there is one slot, which repeats that often.
"""

import numpy as np

cimport cython
from libc.stdint cimport int64_t, uint8_t

from .common cimport NEVER, exhausted, poll
from .waiting cimport Waiting, pop, push


cdef inline void replace_least(int64_t* heap, int64_t size, int64_t value) noexcept nogil:
    cdef int64_t at = 0, child = 1
    while child < size:
        child += child + 1 < size and heap[child + 1] < heap[child]
        if heap[child] >= value:
            break
        heap[at], at, child = heap[child], child, 2 * child + 1
    heap[at] = value


@cython.final
cdef class Departures:
    cdef const int64_t[::1] spans, changes, slots
    cdef const int64_t[:, ::1] counts
    cdef int64_t[::1] starts, slot_used
    cdef int64_t sent, until, piece, cycle, next_slot, max_tries, asked, steps

    cdef int64_t allowed(self, int64_t t) noexcept nogil:
        """The first time from t on that the limits allow, or one past `until`."""
        cdef int64_t k, piece, count, free_at, before = -1
        self.asked = t
        while before < t <= self.until:
            before = t
            while self.changes[self.piece + 1] <= before:
                self.piece += 1
            for k in range(self.spans.shape[0]):
                piece = self.piece
                while self.changes[piece] < min(before + self.spans[k], NEVER):
                    count = self.counts[piece, k]
                    if count <= self.sent:
                        free_at = self.starts[self.sent - count] + self.spans[k] if count else NEVER
                        if free_at > self.changes[piece]:
                            t = max(t, min(free_at, self.changes[piece + 1]))
                    piece += 1
        return t

    cdef int64_t allowed_slot(self, int64_t t) except -1 nogil:
        """The first unused slot from t on that the limits allow, or a time past `until`."""
        cdef int64_t slot, _try
        if t > self.until:
            return self.allowed(t)
        for _try in range(self.max_tries):
            if self.cycle:
                slot = max(t - self.slots[0] + self.cycle - 1, 0) // self.cycle
                self.next_slot = max(self.next_slot, slot)
                slot = self.slots[0] + self.next_slot * self.cycle
            else:
                while self.next_slot < self.slots.shape[0] and self.slots[self.next_slot] < t:
                    self.next_slot += 1
                if self.next_slot == self.slots.shape[0]:
                    self.asked = t
                    return NEVER
                slot = self.slots[self.next_slot]
            t = self.allowed(slot)
            if t == slot or t > self.until:
                self.slot_used[self.sent] = self.next_slot
                self.next_slot += 1
                return t
            poll(&self.steps, 1)
        return exhausted()


def replay(
    const int64_t[::1] r, const int64_t[::1] rank, const int64_t[::1] p, int64_t M, spans, changes,
    counts, int64_t until, int64_t send_at, int64_t delay, bint pickup, slots, int64_t cycle,
    int64_t max_tries,
):
    """Return the batches' starts, sizes and slots; the jobs in the order served; and -1, or else
    the time from which a batch could not start by `until`.

    A batch of b takes p[b]. Jobs board by least `rank`; if that is empty they board in release
    order, and are not listed. With a delay of NEVER, a remainder leaves at the last release.
    """
    cdef Departures plan = Departures()
    cdef int64_t n = r.shape[0], served = 0, arrived = 0, oldest = 0, t = 0, due, size, at
    cdef int64_t ranked = rank.shape[0]
    table, boarded = np.empty((3, n), np.int64), np.empty(ranked, np.int64)
    cdef int64_t[::1] sizes = table[1], order = boarded, room = np.empty(2 * ranked + 1, np.int64)
    cdef int64_t[::1] free_at = np.zeros(M, np.int64)  # a binary heap
    cdef uint8_t[::1] gone = np.zeros(ranked + 1, np.uint8)
    cdef const int64_t[::1] keys = rank if ranked else np.zeros(1, np.int64)
    cdef Waiting waiting = Waiting(&keys[0], &room[0], &room[ranked], 0, 0, 0)
    plan.starts, plan.slot_used, plan.slots, plan.cycle = table[0], table[2], slots, cycle
    plan.spans, plan.changes, plan.counts = spans, changes, counts
    plan.until, plan.max_tries = until, max_tries
    with nogil:
        while served < n:
            t = max(t, free_at[0], r[served])
            if pickup:
                t = plan.allowed(t)
                if t > until:
                    break
            due = r[n - 1] if delay == NEVER else (t if pickup else r[oldest]) + delay
            if served + send_at <= n:
                due = min(due, r[served + send_at - 1])
            t = max(t, due)
            t = plan.allowed_slot(t) if plan.slots.shape[0] else plan.allowed(t)
            if t > until:
                break

            while arrived < n and r[arrived] <= t:
                if ranked:
                    push(&waiting, arrived)
                arrived += 1
            size = min(arrived - served, p.shape[0] - 1)
            for at in range(served, served + size if ranked else 0):
                order[at] = pop(&waiting)
                gone[order[at]] = True
            served += size
            while ranked and gone[oldest]:
                oldest += 1
            oldest = oldest if ranked else served
            replace_least(&free_at[0], M, t + p[size])
            plan.starts[plan.sent], sizes[plan.sent] = t, size
            plan.sent += 1
            poll(&plan.steps, size)
    return *table[:, :plan.sent], boarded, -1 if served == n else plan.asked
