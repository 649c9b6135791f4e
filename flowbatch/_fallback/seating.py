"""Fill each batch in turn with the waiting jobs whose deadlines are earliest."""

from heapq import heappop, heappush

import numpy as np

from flowbatch._kernel import Ints, checkpoint


def seating(r: Ints, e: Ints, starts: Ints, B: int) -> Ints | None:
    """Return each job's batch, or None if a job is late. The batches must have room for all."""
    release, latest = r.tolist(), e.tolist()
    n, arrived = len(r), 0
    batch = [0] * n
    waiting: list[tuple[int, int]] = []
    for i, t in enumerate(starts.tolist()):
        checkpoint()
        while arrived < n and release[arrived] <= t:
            heappush(waiting, (latest[arrived], arrived))
            arrived += 1
        if waiting and waiting[0][0] < t:
            return None
        for _ in range(min(B, len(waiting))):
            batch[heappop(waiting)[1]] = i
    return np.array(batch, np.int64)
