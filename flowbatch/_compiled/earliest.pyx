"""The earliest schedule that meets every deadline and limit, with no start before its target.

Batches go as early as they may, and are filled earliest deadline first. When a job misses batch
i, take the last batch q with a seat that is empty or holds a job due later. The jobs seated after
q, with the one that missed, all came after q left and are one too many for the batches between.
So q must wait for the first of them. Each start is thus a lower bound, derived from one other,
and there is no schedule if q does not exist or a bound goes on raising itself.

Limits are as in `candidates`.
"""

import numpy as np

cimport cython
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memmove

from .common cimport NEVER, exhausted, poll
from .waiting cimport Waiting, length, peek, pop, push

ctypedef struct Bound:
    int64_t start
    int64_t depth  # the number of delays from which it follows
    int64_t mark  # the time of one of those: the last whose depth was a power of two


@cython.final
cdef class Dispatch:
    cdef const int64_t[::1] r, e, spans, changes
    cdef const int64_t[:, ::1] counts
    cdef int64_t n, B, piece, arrived, spare, resent, max_resent, steps
    cdef Bound* batches  # those sent stand at the front, and those to come from `coming` on
    cdef int64_t coming, room
    cdef int64_t[::1] served, seat  # batch i holds seat[served[i]:served[i + 1]]
    cdef int64_t[::1] granted  # by job: the batches added at its release
    cdef uint8_t[::1] queued  # a job may stay in `waiting` while time is wound back
    cdef Waiting waiting

    cdef Bound allowed(self, int64_t i, Bound bound) noexcept nogil:
        """Raise a bound on batch i until the batches before it leave room."""
        cdef int64_t k, piece, count, free_at, before = -1
        cdef Bound* cause
        if i and self.batches[i - 1].start > bound.start:
            bound = self.batches[i - 1]
        while before < bound.start < NEVER:
            before = bound.start
            while self.changes[self.piece] > before:
                self.piece -= 1
            while self.changes[self.piece + 1] <= before:
                self.piece += 1
            for k in range(self.spans.shape[0]):
                piece = self.piece
                while self.changes[piece] < min(before + self.spans[k], NEVER):
                    count = self.counts[piece, k]
                    if count == 0:
                        bound.start = max(bound.start, self.changes[piece + 1])
                    elif count <= i:
                        cause = &self.batches[i - count]
                        free_at = min(cause.start + self.spans[k], self.changes[piece + 1])
                        if free_at > max(bound.start, self.changes[piece]):
                            bound = Bound(free_at, cause.depth, cause.mark)
                    piece += 1
        return bound

    cdef inline void queue(self, int64_t job) noexcept nogil:
        cdef Waiting* jobs = &self.waiting
        if jobs.tail == 2 * self.n:
            jobs.tail -= jobs.head
            memmove(jobs.line, jobs.line + jobs.head, jobs.tail * sizeof(int64_t))
            jobs.head = 0
        if not self.queued[job]:
            self.queued[job] = True
            push(jobs, job)

    cdef inline int64_t most_urgent(self) noexcept nogil:
        while length(&self.waiting) and peek(&self.waiting) >= self.arrived:
            self.queued[pop(&self.waiting)] = False
        return peek(&self.waiting) if length(&self.waiting) else -1

    cdef bint may_add(self, int64_t q, int64_t i, int64_t first) noexcept nogil:
        """Whether an extra batch looks better than a delay: some batch after q could go sooner."""
        cdef int64_t at
        if self.resent < self.spare and self.granted[first] < i - q:
            for at in range(q + 1, i + 1):
                if self.allowed(at, Bound(self.r[first], 0, -1)).start < self.batches[at].start:
                    return True
        return False

    cdef int64_t go_back(self, int64_t i, int64_t first) except -2 nogil:
        """Job `first` misses batch i. Return the batch to go on from, or -1 if it is hopeless."""
        cdef int64_t missed = self.e[first], q = i - 1, at
        cdef Bound bound = self.batches[i]
        while q >= 0 and self.served[q + 1] - self.served[q] == self.B:
            if self.e[self.seat[self.served[q + 1] - 1]] > missed:
                break
            for at in range(self.served[q], self.served[q + 1]):
                first = min(first, self.seat[at])
            q -= 1
        cdef bint adding = self.may_add(q, i, first)
        if not adding and (q < 0 or bound.mark == self.r[first]):
            return -1

        self.resent += self.served[i] - self.served[q + 1] + i - q
        if self.resent > self.max_resent:
            exhausted()
        for at in range(i, q, -1):
            self.coming -= 1
            self.batches[self.coming] = self.batches[at]
        if adding:
            q += 1
            self.granted[first] += 1
        bound.start, bound.depth = self.r[first], bound.depth + 1
        if bound.depth & (bound.depth - 1) == 0:
            bound.mark = bound.start
        self.coming -= 1
        self.batches[self.coming] = bound
        poll(&self.steps, self.served[i] - self.served[q] + i - q)
        while self.arrived and self.r[self.arrived - 1] > bound.start:
            self.arrived -= 1
        for at in range(self.served[q], self.served[i]):
            self.queue(self.seat[at])
        return q

    cdef int64_t run(self) except -2 nogil:
        cdef int64_t i = 0, job, served
        cdef Bound bound
        while self.served[i] < self.n:
            bound = Bound(self.r[self.n - 1], 0, -1)
            if self.coming < self.room:
                bound, self.coming = self.batches[self.coming], self.coming + 1
            bound = self.batches[i] = self.allowed(i, bound)
            while self.arrived < self.n and self.r[self.arrived] <= bound.start:
                self.queue(self.arrived)
                self.arrived += 1
            job, served = self.most_urgent(), self.served[i]
            if job >= 0 and self.e[job] < bound.start:
                i = self.go_back(i, job)
                if i < 0:
                    return -1
                continue
            while job >= 0 and served - self.served[i] < self.B:
                self.queued[pop(&self.waiting)] = False
                self.seat[served], served = job, served + 1
                job = self.most_urgent()
            poll(&self.steps, 1 + served - self.served[i])
            i += 1
            self.served[i] = served
        return i


def earliest(r, e, targets, int64_t B, spans, changes, counts, int64_t spare, int64_t max_resent):
    """Return the batch starts, some perhaps of empty batches, or None if there are none.

    Until `spare` jobs and batches have been sent again, a batch may be added where one would be
    delayed. That keeps closer to the targets, but None then proves nothing. After `max_resent`,
    give up.
    """
    cdef Dispatch dispatch = Dispatch()
    cdef int64_t n = len(r), room = len(targets) + spare + n + 2, sent
    table = np.empty((room, 3), np.int64)
    table[room - len(targets):] = 0, 0, -1
    table[room - len(targets):, 0] = targets
    cdef int64_t[:, ::1] batches = table
    cdef int64_t[::1] line = np.empty(3 * n, np.int64)
    dispatch.r, dispatch.e, dispatch.n, dispatch.B, dispatch.spare = r, e, n, B, spare
    dispatch.spans, dispatch.changes, dispatch.counts = spans, changes, counts
    dispatch.max_resent = max_resent
    dispatch.batches = <Bound*> &batches[0, 0]
    dispatch.coming, dispatch.room = room - len(targets), room
    dispatch.served, dispatch.seat = np.zeros(room, np.int64), np.empty(n, np.int64)
    dispatch.granted, dispatch.queued = np.zeros(n, np.int64), np.zeros(n, np.uint8)
    dispatch.waiting = Waiting(&dispatch.e[0], &line[0], &line[2 * n], 0, 0, 0)
    with nogil:
        sent = dispatch.run()
    return None if sent < 0 else table[:sent, 0].copy()
