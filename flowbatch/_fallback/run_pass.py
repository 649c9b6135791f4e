"""One price, any deadlines, any number of machines."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass
from heapq import heapify, heappop, heappush
from operator import le

import numpy as np

from flowbatch._fallback.common import excess
from flowbatch._kernel import NEVER, Exhausted, Ints, checkpoint


@dataclass(slots=True)
class Label:
    served: int
    total: int
    count: int
    start: int
    parent: Label | None
    timing: list[int]
    free_at: list[int]


Parked = tuple[Label, list[int]]


class Runs:
    def __init__(
        self, columns: list[list[int]], B: int, p: int, M: int, price: int, allowed: list[int]
    ) -> None:
        self.r, self.e, self.nearest, self.farthest, self.opens, self.closes = columns
        self.n, self.B, self.p, self.M, self.price = len(self.r), B, p, M, price
        self.max_steps, self.steps_per_job, self.words_left = allowed
        self.steps_left = self.max_steps
        self.hopeless = False
        self.position = 0
        self.labels: defaultdict[int, list[Label]] = defaultdict(list)
        self.parked: defaultdict[int, list[Parked]] = defaultdict(list)
        self.resumed: list[Parked] = []

        self.origin = Label(0, 0, 0, 0, None, [], [self.r[0]] * M)
        self.timing: list[int] | None = None
        most = self.n // B + 2 + M
        self.start, self.machine, self.arrived, self.total = ([0] * most for _ in range(4))
        self.seat = [0] * self.n
        self.waiting: list[tuple[int, int]] = []

    def spend(self, steps: int, words: int) -> None:
        self.steps_left -= steps
        self.words_left -= words
        if self.steps_left < 0 or self.words_left < 0:
            raise Exhausted(self.position)
        checkpoint()

    def save(self, batches: int) -> list[int]:
        self.spend(batches, batches)
        return self.start[:batches]

    def occupy(self, i: int) -> None:
        end = self.start[i] + self.p
        watch = bisect_left(self.opens, end) - 1
        self.machine[i + self.M] = min(end, max(self.start[i], self.closes[watch]))

    def emit(self, i: int, served: int) -> None:
        size, count = served - self.origin.served - i * self.B, self.origin.count + i + 1
        total = self.total[i] + size * self.start[i]
        needed = self.r[served] if served < self.n else NEVER
        self.occupy(i)
        offered = [max(t, needed) for t in self.machine[i + 1 : i + 1 + self.M]]

        rivals, at = self.labels[served], 0
        for rival in rivals:
            if excess(self.price, total - rival.total, count - rival.count) < 0:
                break
            at += 1
            if all(map(le, rival.free_at, offered)):
                self.spend(at * self.M, 0)
                return

        if self.timing is None:
            self.timing = self.save(i)
        before = len(rivals)
        rivals[at:] = [
            Label(served, total, count, self.start[i], self.origin, self.timing, offered),
            *(rival for rival in rivals[at:] if not all(map(le, offered, rival.free_at))),
        ]
        self.spend((before + 1) * self.M, (len(rivals) - before) * (7 + self.M))

    def park(self, batches: int, served: int) -> None:
        if served < self.n and self.farthest[served - 1] > self.nearest[served]:
            self.spend(0, 4)
            self.parked[served].append((self.origin, self.save(batches)))

    def fail(self, missed: int) -> None:
        b = self.origin.served
        if b in self.parked and self.farthest[b - 1] > missed:
            self.resumed += reversed(self.parked.pop(b))

    def delay(self, i: int) -> int:
        (missed, first), q, B = self.waiting[0], i - 1, self.B
        while q >= 0 and self.e[self.seat[(q + 1) * B - 1]] <= missed:
            first = min(first, *self.seat[q * B : (q + 1) * B])
            q -= 1
        self.spend((i - q) * B + len(self.waiting), 0)
        self.hopeless = self.r[first] + (i - q - 1) // self.M * self.p > missed
        if q < 0 or self.hopeless:
            self.fail(missed)
            return -1
        self.start[q] = self.r[first]
        jobs = [job for _, job in self.waiting] + self.seat[q * B : i * B]
        self.waiting = [(self.e[job], job) for job in jobs if job < self.arrived[q]]
        heapify(self.waiting)
        return q

    def grow(self, last: int) -> None:
        b = arrived = self.origin.served
        i, B, start = 0, self.B, self.start
        self.waiting = []
        while True:
            t = start[i] = max(start[i], self.machine[i], start[i - 1] if i else 0)
            before = arrived
            while arrived < self.n and self.r[arrived] <= t:
                heappush(self.waiting, (self.e[arrived], arrived))
                arrived += 1
            self.spend(1 + arrived - before, 0)
            if self.waiting[0][0] < t:
                i = self.delay(i)
                if i < 0:
                    return
                arrived, self.timing = self.arrived[i], None
                continue

            if i == last:
                size = len(self.waiting)
                if size <= B and arrived > self.position:
                    self.emit(i, arrived)
                    if size == B or arrived == self.n:
                        self.park(i + 1, arrived)
                        return
                if size < B:
                    start[i] = self.r[arrived]
                    continue
                last += 1
                start[last] = self.r[b + last * B]

            self.seat[i * B : (i + 1) * B] = [heappop(self.waiting)[1] for _ in range(B)]
            self.occupy(i)
            self.arrived[i], self.total[i + 1] = arrived, self.total[i] + B * t
            i, self.timing = i + 1, None

    def begin(self, origin: Label) -> None:
        self.origin, self.timing, self.total[0] = origin, None, origin.total
        self.machine[: self.M] = origin.free_at

    def open(self) -> None:
        b = j = self.position
        t, full = self.machine[0], min(b + self.B, self.n)
        while t <= self.nearest[b]:
            while j < self.n and j <= full and self.r[j] <= t:
                j += 1
            self.start[0] = t
            if j > full:
                self.grow(0)
                return
            self.emit(0, j)
            if j == full:
                self.park(1, j)
                return
            t, half = self.r[j], (b + j) // 2
            split = max(self.r[half], self.machine[0])
            if split + self.p <= t and (half + 1 - b) * (t - split) > self.price:
                j, t = full, self.r[full - 1]
        self.fail(self.nearest[b])

    def resume(self) -> None:
        origin, timing = self.resumed.pop()
        batches = len(timing)
        self.begin(origin)
        self.start[: batches + 1] = [*timing, self.r[origin.served + batches * self.B]]
        self.grow(batches)

    def sweep(self) -> None:
        self.labels[0] = [self.origin]
        for j in range(self.n):
            self.position = j
            self.steps_left = min(self.steps_left + self.steps_per_job, self.max_steps)
            for label in self.labels.pop(j, []):
                if self.hopeless:
                    return
                self.begin(label)
                self.open()
            while self.resumed and not self.hopeless:
                self.resume()


def run_pass(
    r: Ints,
    e: Ints,
    nearest: Ints,
    farthest: Ints,
    opens: Ints,
    closes: Ints,
    B: int,
    p: int,
    M: int,
    per_batch: int,
    max_steps: int,
    steps_per_job: int,
    max_words: int,
) -> tuple[Ints, int] | None:
    """Return the batch starts and their total, or None if the deadlines cannot be met."""
    columns = [column.tolist() for column in (r, e, nearest, farthest, opens, closes)]
    runs = Runs(columns, B, p, M, per_batch, [max_steps, steps_per_job, max_words])
    runs.sweep()
    if not runs.labels[len(r)]:
        return None

    label = runs.labels[len(r)][0]
    total, starts = label.total, np.empty(label.count, np.int64)
    while label.parent is not None:
        starts[label.parent.count : label.count] = [*label.timing, label.start]
        label = label.parent
    return starts, total
