"""Seat each layer of weight in release order, for the network of a move.

A *layer* is the jobs of some weight or more. Once a layer's batch would fit in with either
neighbour, no job of it can lose its seat, and nor can any in the layers above. So its nodes stand
for theirs too, and carry their whole weight.
"""

import numpy as np

from libc.stdint cimport int64_t, uint8_t

from .common cimport NEVER, exhausted, poll


def seat_layers(
    const int64_t[::1] r, const int64_t[::1] w, const int64_t[::1] starts, int64_t B, int64_t room
):
    """Return a row for each job of each layer, and the releases that come after the batch before a
    job's own has left. `w` is empty if there are no weights, and `room` is the most rows.

    A row is the layer, the job, its batch, and its node's doubled weight, or 0 if it has no node.
    """
    cdef int64_t n = r.shape[0], K = starts.shape[0], size = n, used = 0, layer = 0, below = 0
    cdef int64_t own, served, first, k, i, job, kept, steps = 0
    cdef bint has_weights = w.shape[0] > 0, any_open = True, is_crowded
    cdef int64_t[::1] jobs = np.arange(n, dtype=np.int64), sizes = np.zeros(K + 2, np.int64)
    cdef uint8_t[::1] is_closed = np.zeros(K, np.uint8)
    is_new, table = np.zeros(n, np.bool_), np.empty((n, 4), np.int64)
    cdef uint8_t[::1] new = is_new
    cdef int64_t[:, ::1] rows = table
    while size and any_open:
        if used + size > room:
            exhausted()
        if used + size > rows.shape[0]:
            rows = table = np.concatenate([table[:used], np.empty((used + size, 4), np.int64)])
        with nogil:
            own, served, any_open = NEVER if has_weights else 1, 0, False
            for i in range(size if has_weights else 0):
                own = min(own, w[jobs[i]])
            for k in range(K):
                first = served
                while served < min(first + B, size) and r[jobs[served]] <= starts[k]:
                    served += 1
                sizes[k + 1] = served - first
            served = kept = 0
            for k in range(K):
                is_crowded = sizes[k + 1] + max(sizes[k], sizes[k + 2]) > B
                for i in range(served, served + sizes[k + 1]):
                    job = jobs[i]
                    new[job] |= k == 0 or r[job] > starts[k - 1]
                    rows[used, 0], rows[used, 1], rows[used, 2] = layer, job, k
                    rows[used, 3] = own if is_crowded or not has_weights else w[job]
                    rows[used, 3] = 0 if is_closed[k] else 2 * (rows[used, 3] - below)
                    jobs[kept], used = job, used + 1
                    kept += has_weights and w[job] > own
                served += sizes[k + 1]
                is_closed[k] |= not is_crowded
                any_open |= not is_closed[k]
            poll(&steps, size)
            size, layer, below = kept, layer + 1, own
    return table[:used], np.asarray(r)[is_new]
