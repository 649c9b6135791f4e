"""Fill each batch in turn with the waiting jobs whose deadlines are earliest."""

import numpy as np

from libc.stdint cimport int64_t

from .common cimport poll
from .waiting cimport Waiting, length, pop, push


def seating(const int64_t[::1] r, const int64_t[::1] e, const int64_t[::1] starts, int64_t B):
    """Return each job's batch, and whether any is late. The batches must have room for all."""
    cdef int64_t n = r.shape[0], arrived = 0, first, i, job, _seat, steps = 0
    cdef bint late = False
    result = np.empty(n, np.int64)
    cdef int64_t[::1] batch = result, room = np.empty(2 * n, np.int64)
    cdef Waiting waiting = Waiting(&e[0], &room[0], &room[n], 0, 0, 0)
    with nogil:
        for i in range(starts.shape[0]):
            first = arrived
            while arrived < n and r[arrived] <= starts[i]:
                arrived += 1
            poll(&steps, 1 + arrived - first)
            if length(&waiting) + arrived - first <= B:  # all fit, so their order does not matter
                for job in range(first, arrived):
                    batch[job] = i
                    late |= e[job] < starts[i]
            else:
                for job in range(first, arrived):
                    push(&waiting, job)
            for _seat in range(min(B, length(&waiting))):
                job = pop(&waiting)
                batch[job] = i
                late |= e[job] < starts[i]
                poll(&steps, 4)
    return result, late
