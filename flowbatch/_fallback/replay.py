"""The twin of `_compiled/replay.pyx`, which explains the policy."""

from bisect import bisect_left, bisect_right
from heapq import heappop, heappush, heapreplace

import numpy as np

from flowbatch._kernel import NEVER, Exhausted, Ints, checkpoint


class Departures:
    def __init__(
        self, spans: Ints, changes: Ints, counts: Ints, until: int, slots: Ints, cycle: int
    ) -> None:
        self.spans, self.changes, self.counts = spans.tolist(), changes.tolist(), counts.tolist()
        self.until, self.slots, self.cycle = until, slots.tolist(), cycle
        self.starts: list[int] = []
        self.next_slot = self.asked = 0

    def allowed(self, t: int) -> int:
        """The first time from t on that the limits allow, or one past `until`."""
        changes, before, self.asked = self.changes, -1, t
        while before < t <= self.until:
            before = t
            for k, span in enumerate(self.spans):
                end = bisect_left(changes, min(before + span, NEVER))
                for piece in range(bisect_right(changes, before) - 1, end):
                    if (count := self.counts[piece][k]) <= len(self.starts):
                        free_at = self.starts[-count] + span if count else NEVER
                        if free_at > changes[piece]:
                            t = max(t, min(free_at, changes[piece + 1]))
        return t

    def allowed_slot(self, t: int, max_tries: int) -> int:
        """The first unused slot from t on that the limits allow, or a time past `until`."""
        if t > self.until:
            return self.allowed(t)
        for _ in range(max_tries):
            if self.cycle:
                self.next_slot = max(self.next_slot, -((self.slots[0] - t) // self.cycle))
                slot = self.slots[0] + self.next_slot * self.cycle
            else:
                self.next_slot = bisect_left(self.slots, t, self.next_slot)
                if self.next_slot == len(self.slots):
                    self.asked = t
                    return NEVER
                slot = self.slots[self.next_slot]
            if (t := self.allowed(slot)) == slot or t > self.until:
                self.next_slot += 1
                return t
        raise Exhausted


def replay(
    r: Ints,
    rank: Ints,
    p: Ints,
    M: int,
    spans: Ints,
    changes: Ints,
    counts: Ints,
    until: int,
    send_at: int,
    delay: int,
    pickup: bool,
    slots: Ints,
    cycle: int,
    max_tries: int,
) -> tuple[Ints, Ints, Ints, Ints, int]:
    """Return the batches' starts, sizes and slots; the jobs in the order served; and -1, or else
    the time from which a batch could not start by `until`.
    """
    plan = Departures(spans, changes, counts, until, slots, cycle)
    release, ranks, durations, free_at = r.tolist(), rank.tolist(), p.tolist(), [0] * M
    n, served, arrived, oldest, t = len(r), 0, 0, 0, 0
    sizes, slot_used, order, gone = [], [], [], [False] * (n + 1)
    waiting: list[tuple[int, int]] = []
    while served < n:
        checkpoint()
        t = max(t, free_at[0], release[served])
        if pickup and (t := plan.allowed(t)) > until:
            break
        due = release[-1] if delay == NEVER else (t if pickup else release[oldest]) + delay
        if served + send_at <= n:
            due = min(due, release[served + send_at - 1])
        t = plan.allowed_slot(max(t, due), max_tries) if len(slots) else plan.allowed(max(t, due))
        if t > until:
            break

        before, arrived = arrived, bisect_right(release, t, arrived)
        size = min(arrived - served, len(durations) - 1)
        served += size
        if ranks:
            for job in range(before, arrived):
                heappush(waiting, (ranks[job], job))
            for _ in range(size):
                order.append(heappop(waiting)[1])
                gone[order[-1]] = True
        oldest = gone.index(False, oldest) if ranks else served
        heapreplace(free_at, t + durations[size])
        plan.starts.append(t)
        sizes.append(size)
        slot_used.append(plan.next_slot - 1)
    table = np.array([plan.starts, sizes, slot_used], np.int64)
    return (
        table[0],
        table[1],
        table[2],
        np.array(order, np.int64),
        -1 if served == n else plan.asked,
    )
