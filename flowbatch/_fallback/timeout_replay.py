"""Play the timeout rule through a log, first come, first served."""

from bisect import bisect_right
from heapq import heapreplace

import numpy as np

from flowbatch._kernel import NEVER, Ints, checkpoint


def timeout_replay(
    r: Ints, duration_by_size: Ints, M: int, send_at: int, delay: int, pickup: bool
) -> tuple[Ints, Ints]:
    """Return each batch's start, and the number of jobs served once it has left."""
    release, spans, free_at = r.tolist(), duration_by_size.tolist(), [0] * M
    n, served, t, starts, ends = len(r), 0, 0, [], []
    while served < n:
        checkpoint()
        t = max(t, free_at[0], release[served])
        due = release[-1] if delay == NEVER else (t if pickup else release[served]) + delay
        if served + send_at <= n:
            due = min(due, release[served + send_at - 1])
        t = min(max(t, due), NEVER)
        end = bisect_right(release, t, served, min(served + len(spans) - 1, n))
        heapreplace(free_at, min(t + spans[end - served], NEVER))
        starts.append(t)
        ends.append(served := end)
    return np.array(starts, np.int64), np.array(ends, np.int64)
