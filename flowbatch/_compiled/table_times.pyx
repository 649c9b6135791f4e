"""Check a caller's times for the paper's tables, and count them from the first release.

On tens of jobs, the same in NumPy takes longer than the table itself.
"""

import numpy as np

from libc.stdint cimport int64_t

from .common cimport NEVER, address, poll

cdef int64_t TOTAL = <int64_t> 1 << 60


def table_times(release, deadline, int64_t B, int64_t p):
    """Return the releases, the latest useful starts, the first release, the total of the releases
    from it, and whether the deadlines are agreeable. A deadline of NEVER is none.

    Return None unless releases ascend, every job has time to run, and no total can overflow.
    """
    cdef int64_t n = len(release), j, total = 0, steps = 0
    cdef const int64_t* r = address(release)
    cdef const int64_t* d = address(deadline)
    cdef int64_t first = r[0], rounds = (n + B - 1) // B + 2
    if not -TOTAL <= first <= r[n - 1] <= TOTAL or p > TOTAL // rounds:
        return None
    cdef int64_t horizon = r[n - 1] - first + rounds * p
    if horizon > TOTAL // n:
        return None
    since_first, latest = np.empty(n, np.int64), np.empty(n, np.int64)
    cdef int64_t* s = <int64_t*> address(since_first)
    cdef int64_t* e = <int64_t*> address(latest)
    cdef bint is_agreeable = True
    for j in range(n):
        if not r[max(j - 1, 0)] <= r[j] <= r[n - 1]:
            return None
        if d[j] < r[j] + p or TOTAL < d[j] != NEVER:
            return None
        s[j], e[j] = r[j] - first, min(d[j] - p - first, horizon)
        total += s[j]
        poll(&steps, 1)
        is_agreeable &= d[max(j - 1, 0)] <= d[j]
    return since_first, latest, first, total, is_agreeable
