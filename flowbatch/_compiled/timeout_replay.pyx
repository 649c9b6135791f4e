"""Play the timeout rule through a log, first come, first served."""

import numpy as np

from libc.stdint cimport int64_t

from .common cimport NEVER, poll


def timeout_replay(
    const int64_t[::1] r, const int64_t[::1] takes, int64_t M, int64_t send_at, int64_t delay,
    bint pickup,
):
    """Return each batch's start, and the number of jobs served once it has left.

    A batch of b takes takes[b]. With a delay of NEVER, a remainder leaves at the last release.
    """
    cdef int64_t n = r.shape[0], served = 0, k = 0, t = 0, steps = 0, due, full, end, at, child
    result = np.empty((2, n), np.int64)
    cdef int64_t[::1] starts = result[0], ends = result[1]
    cdef int64_t[::1] free_at = np.zeros(M, np.int64)  # a binary heap
    with nogil:
        while served < n:
            t = max(t, free_at[0], r[served])
            due = r[n - 1] if delay == NEVER else (t if pickup else r[served]) + delay
            if served + send_at <= n:
                due = min(due, r[served + send_at - 1])
            t, end, full = min(max(t, due), NEVER), served, min(served + takes.shape[0] - 1, n)
            while end < full and r[end] <= t:
                end += 1
            poll(&steps, end - served)
            due, at, child = min(t + takes[end - served], NEVER), 0, 1
            while child < M:
                child += child + 1 < M and free_at[child + 1] < free_at[child]
                if free_at[child] >= due:
                    break
                free_at[at], at, child = free_at[child], child, 2 * child + 1
            free_at[at], starts[k], ends[k], served, k = due, t, end, end, k + 1
    return result[0, :k], result[1, :k]
