"""The paper's recurrence for unit jobs with agreeable deadlines: O(B k n (drops + 1)).

At most B jobs share a release. cost[a, d, j] is the least total for the first j jobs, d of them
dropped, in exactly a batches. A dropped job counts as starting at its release: it does not wait.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t

from .common cimport NEVER, Price, excess, make_price, poll


def unit_table(
    const int64_t[::1] r, const int64_t[::1] e, int64_t B, int64_t k, int64_t drops,
    int64_t per_batch,
):
    """Return the starts of the batches and of the jobs, with -1 for one dropped; or None."""
    cdef int64_t n = r.shape[0], a, d, j, b, best, option, size, steps = 0
    cdef int64_t count = 0, total = NEVER
    cdef Price price = make_price(per_batch)
    # The batch that ends with job j may begin at jobs lowest[j]..highest[j].
    cdef int64_t[::1] lowest = np.maximum(np.searchsorted(e, r), np.arange(n) + 1 - B)
    cdef int64_t[::1] highest = np.searchsorted(r, r).astype(np.int64)
    cdef int64_t[:, :, ::1] cost = np.empty((2, drops + 1, n + 1), np.int64)  # layers a - 1 and a
    cdef int32_t[:, :, ::1] last_size = np.zeros((k + 1, drops + 1, n + 1), np.int32)
    with nogil:
        for a in range(k + 1):
            for d in range(drops + 1):
                cost[a & 1, d, :] = NEVER
                if a == d == 0:
                    cost[0, 0, 0] = 0
                # Only states that a batches can reach, and k - a more can finish.
                for j in range(
                    max(1, d + a, d + n - drops - (k - a) * B), d + min(a * B, n - drops) + 1
                ):
                    best, size = cost[a & 1, d - 1, j - 1] + r[j - 1] if d else NEVER, 0
                    for b in range(lowest[j - 1], highest[j - 1] + 1 if a else 0):
                        option = cost[~a & 1, d, b] + (j - b) * r[j - 1]
                        if option < best:
                            best, size = option, j - b
                    cost[a & 1, d, j], last_size[a, d, j] = min(best, NEVER), <int32_t> size
                    poll(&steps, 1 + (j - lowest[j - 1]) // 8)
                poll(&steps, n // 16)
            best = cost[a & 1, drops, n]
            if best < NEVER and (total == NEVER or excess(price, best - total, a - count) < 0):
                count, total = a, best
    if total == NEVER:
        return None

    starts, start = np.empty(count, np.int64), np.full(n, -1, np.int64)
    d, j = drops, n
    while count:
        size = last_size[count, d, j]
        if size:
            count -= 1
            starts[count] = start[j - size:j] = r[j - 1]
            j -= size
        else:
            d, j = d - 1, j - 1
    return starts, start
