"""The times at which a best move may start a batch, and the ties that limits put between them.

A limit allows counts[piece, k] starts in any (t - spans[k], t] with t in that piece of time.
Where it is reached, a batch can move up to t only if another moves up to t - span: a tie.
So each candidate hands one on, a span later, for as long as the limit stays reached.
"""

import numpy as np

cimport cython
from libc.stdint cimport int64_t

from .common cimport NEVER, exhausted, poll


@cython.final
cdef class Sweep:
    cdef const int64_t[::1] starts, spans, changes
    cdef const int64_t[:, ::1] counts
    cdef int64_t[::1] expired  # by limit: the starts that no longer count against it
    cdef int64_t started, piece

    cdef inline bint reached(self, int64_t k, int64_t t) noexcept nogil:
        """Whether limit k allows no more starts at t. Times must not decrease."""
        while self.started < self.starts.shape[0] and self.starts[self.started] <= t:
            self.started += 1
        while self.expired[k] < self.started and self.starts[self.expired[k]] <= t - self.spans[k]:
            self.expired[k] += 1
        while self.changes[self.piece + 1] <= t:
            self.piece += 1
        return self.started - self.expired[k] >= self.counts[self.piece, k]


def candidates(
    const int64_t[::1] given, int64_t end, starts, const int64_t[::1] spans, changes, counts,
    int64_t max_depth, int64_t room,
):
    """Return the times and, for each limit and time, the position of the time tied to it or -1.

    `given` ascends. Its first time stands for all before the second. Candidates are handed on
    only before `end`, and at most `max_depth` times.
    """
    cdef Sweep sweep = Sweep()
    cdef int64_t L = spans.shape[0], size = 1, taken = 1, steps = 0, t, k, depth, at
    sweep.starts, sweep.spans, sweep.changes, sweep.counts = starts, spans, changes, counts
    sweep.expired = np.zeros(L, np.int64)
    table = np.empty((2 + L, room), np.int64)
    table[0, 0], table[2:, 0] = given[0], -1
    cdef int64_t[::1] times = table[0], depths = table[1]
    cdef int64_t[:, ::1] heads = table[2:]
    cdef int64_t[::1] next_source = np.ones(L, np.int64)  # by limit: the next to hand on
    with nogil:
        while taken < given.shape[0]:
            poll(&steps, 1)
            t = given[taken]
            for k in range(L):
                if next_source[k] < size and times[next_source[k]] < t - spans[k]:
                    t = times[next_source[k]] + spans[k]
            depth = NEVER
            if t == given[taken]:
                depth, taken = 0, taken + 1
            for k in range(L):
                at = next_source[k]
                if at < size and times[at] == t - spans[k]:
                    next_source[k] += 1
                    if t < end and sweep.reached(k, t - 1) and sweep.counts[sweep.piece, k] > 0:
                        depth = min(depth, depths[at] + 1)
            if depth > max_depth:
                continue
            if size == room:
                exhausted()
            times[size], depths[size] = t, depth
            for k in range(L):
                heads[k, size] = next_source[k] - 1 if sweep.reached(k, t) else -1
            size += 1
    return table[0, :size], table[2:, :size]
