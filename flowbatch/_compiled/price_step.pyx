"""One subgradient step: raise a limit's rate where the plans overuse it, and else lower it."""

import numpy as np

from libc.stdint cimport int64_t

from .common cimport poll
from .plans cimport last_by


def price_step(
    const int64_t[:, ::1] batches, int64_t span, const int64_t[::1] edges,
    const int64_t[::1] counts, int64_t step, int64_t most_excess, int64_t top_rate,
    int64_t[::1] velocity, int64_t[::1] rates,
):
    """Change `velocity` and `rates`. Batches are as from `cheapest_plans`, in eighths.

    A cell's excess of holds counts in 64ths, as does its velocity, which keeps 3/4 of itself.
    """
    cdef int64_t G = counts.shape[0], at, _end, t, share, excess, cell = 0, held = 0, steps = 0
    cdef int64_t[:, ::1] change = np.zeros((G + 1, 2), np.int64)  # within a cell, and after it
    with nogil:
        for at in range(batches.shape[0]):
            t, share = batches[at, 0], batches[at, 2]
            for _end in range(2):
                cell = last_by(&edges[0], 1, 0, G + 1, cell, t)
                if cell < G:
                    change[cell, 0] += share * (edges[cell + 1] - t)
                    change[cell, 1] += share
                t, share = t + (span or batches[at, 1]), -share
            poll(&steps, 4)
        for cell in range(G):
            excess = 8 * (held - 8 * counts[cell])
            if change[cell, 0]:
                t = edges[cell + 1] - edges[cell]
                excess = 8 * (held * t + change[cell, 0]) // t - 64 * counts[cell]
            held, excess = held + change[cell, 1], max(min(excess, most_excess), -most_excess)
            velocity[cell] = (3 * velocity[cell] >> 2) + excess * step
            rates[cell] = min(max(rates[cell] + (velocity[cell] >> 6), 0), top_rate)
            if not rates[cell]:
                velocity[cell] = 0
