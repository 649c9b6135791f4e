"""The paper's recurrence for any deadlines, after Baptiste. Here jobs are in deadline order.

The state (left, right, room, j) covers those of the first j jobs that are released in
(times[left], times[right]], when the batch at times[right] has `room` seats left and is paid for.
Its row gives their least total for each exact number of batches opened in between.
"""

import numpy as np

cimport cython
from libc.stdint cimport int32_t, int64_t

from .common cimport NEVER, Price, excess, make_price, poll


@cython.final
cdef class Table:
    cdef const int64_t[::1] r, e, times
    cdef int64_t B, p, k, size, steps
    cdef int32_t[:, :, :, ::1] known  # each state's row, or 0 if it has not been reached
    cdef int64_t[:, ::1] rows  # row 0 is that of no jobs

    cdef inline int64_t last_job(self, int64_t left, int64_t right, int64_t j) noexcept nogil:
        """The state's job with the latest deadline, or -1."""
        j -= 1
        while j >= 0 and not self.times[left] < self.r[j] <= self.times[right]:
            j -= 1
        return j

    cdef inline bint may_open(
        self, int64_t left, int64_t at, int64_t right, int64_t j
    ) noexcept nogil:
        cdef int64_t t = self.times[at]
        return (
            self.r[j] <= t <= self.e[j]
            and self.times[left] + self.p <= t <= self.times[right] - self.p
        )

    cdef int64_t row(self, int64_t left, int64_t right, int64_t room, int64_t j) except -1 nogil:
        cdef int64_t own, rest, before, after, at, a, b, opened
        j = self.last_job(left, right, j)
        if j < 0:
            return 0
        if self.known[left, right, j, room]:
            return self.known[left, right, j, room]
        own = self.size
        self.size += 1
        self.known[left, right, j, room] = <int32_t> own
        self.rows[own, :] = NEVER

        if room and self.times[right] <= self.e[j]:  # branch R: j joins the batch on the right
            rest = self.row(left, right, room - 1, j)
            for a in range(self.k + 1):
                self.rows[own, a] = min(self.rows[rest, a] + self.times[right], NEVER)
        for at in range(left + 1, right):  # branch I: j opens a batch
            if not self.may_open(left, at, right, j):
                continue
            before, after = self.row(left, at, self.B - 1, j), self.row(at, right, room, j)
            for a in range(self.k):
                if self.rows[before, a] < NEVER:
                    opened = self.rows[before, a] + self.times[at]
                    for b in range(self.k - a):
                        self.rows[own, a + b + 1] = min(
                            self.rows[own, a + b + 1], opened + self.rows[after, b]
                        )
            poll(&self.steps, self.k)
        return own

    cdef list trace(self, int64_t left, int64_t right, int64_t room, int64_t j, int64_t count):
        """The starts behind one entry of a row."""
        cdef int64_t at, a, before, after, total = self.rows[self.row(left, right, room, j), count]
        if count == 0:
            return []
        j = self.last_job(left, right, j)
        for at in range(left + 1, right):
            if not self.may_open(left, at, right, j):
                continue
            before, after = self.row(left, at, self.B - 1, j), self.row(at, right, room, j)
            for a in range(count):
                if self.rows[before, a] + self.times[at] == total - self.rows[after, count - 1 - a]:
                    return [
                        *self.trace(left, at, self.B - 1, j, a),
                        self.times[at],
                        *self.trace(at, right, room, j, count - 1 - a),
                    ]
        return self.trace(left, right, room - 1, j, count)


def general_table(r, e, times, int64_t B, int64_t p, int64_t k, int64_t per_batch):
    """Return the batch starts, or None. The first and last of `times` are only bookends."""
    cdef Table table = Table()
    cdef int64_t n = len(r), last = len(times) - 1, whole, a, total, count = 0
    cdef Price price = make_price(per_batch)
    table.r, table.e, table.times, table.B, table.p, table.k = r, e, times, B, p, k
    table.known = np.zeros((last, last + 1, n, B), np.int32)
    table.rows = np.empty((last * (last + 1) // 2 * n * B + 1, k + 1), np.int64)
    table.rows[0, :] = NEVER
    table.rows[0, 0], table.size = 0, 1
    with nogil:
        whole = table.row(0, last, 0, n)
    for a in range(1, k + 1):
        total = table.rows[whole, a]
        if total < NEVER and (
            count == 0 or excess(price, total - table.rows[whole, count], a - count) < 0
        ):
            count = a
    return np.array(table.trace(0, last, 0, n, count), np.int64) if count else None
