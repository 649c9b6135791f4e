"""One price, unit jobs, agreeable deadlines: O(n).

At most B jobs share a release, so each batch starts at the release of its last job, and
best[j] = min over b of best[b] + (j - b) r[j - 1] + price. Only a full batch leaves behind a job
with the same release as its last.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free

from .common cimport NEVER, Price, make_price, poll
from .envelope cimport Envelope, Line, add_line, best_line


def unit_pass(const int64_t[::1] r, const int64_t[::1] e, int64_t B, int64_t per_batch):
    """Return the batch starts and their total, or None if the deadlines cannot be met."""
    cdef int64_t n = r.shape[0], j, b, i, t, until, steps = 0
    cdef int64_t[::1] total = np.full(n + 1, NEVER, np.int64)
    cdef int32_t[::1] count = np.empty(n + 1, np.int32), previous = np.empty(n + 1, np.int32)
    cdef Price price = make_price(per_batch)
    cdef Envelope hull = Envelope(NULL, 0, 0, 0)
    cdef Line* line
    total[0] = count[0] = 0
    try:
        with nogil:
            # Invariant: the envelope holds a line for each b < j that some schedule reaches.
            for j in range(1, n + 1):
                poll(&steps, 1)
                b, t = j - 1, r[j - 1]
                if total[b] < NEVER:
                    until = min(e[b] + 1, r[b + B] if b + B < n else r[n - 1] + 1)
                    add_line(&hull, price, Line(b, b, total[b], count[b], until, 0))
                if j < n and r[j] == t:
                    b = j - B
                    if b < 0 or total[b] == NEVER or e[b] < t:
                        continue
                else:
                    line = best_line(&hull, t)
                    if line == NULL:
                        break
                    b = line.served
                total[j], count[j], previous[j] = total[b] + (j - b) * t, count[b] + 1, <int32_t> b
    finally:
        free(hull.lines)
    if total[n] == NEVER:
        return None

    result = np.empty(count[n], np.int64)
    cdef int64_t[::1] starts = result
    j = n
    for i in range(count[n] - 1, -1, -1):
        starts[i], j = r[j - 1], previous[j]
    return result, total[n]
