"""The twin of `_compiled/dispatch.pyx`, which explains the policy."""

from bisect import insort
from collections import deque
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from flowbatch._support.kernel import NEVER, Ints, checkpoint
from flowbatch._support.shop import Clock, Shop
from flowbatch._support.shop_records import ShopData

MOST_PASSED, MOST_RANKED = 32, 256


class Waiting(NamedTuple):
    ready: int
    job: int


class Dispatcher:
    def __init__(self, data: ShopData, delay: int, send_at: int, ranks: Ints | None) -> None:
        self.shop, self.delay, self.send_at = Shop(data), delay, send_at
        self.clocks, self.left = [*self.shop.first_clocks], data.quota_left.tolist()
        self.largest = data.capacity.max(axis=0).tolist()
        self.queues = [deque[Waiting]() for _ in range(self.shop.F)]
        self.waiting = [list[tuple[int, int]]() for _ in range(self.shop.F)]  # keys, and jobs
        self.coming, self.ready = list[Waiting](), [0] * self.shop.n
        self.keys = self.ready if ranks is None else ranks.tolist()
        self.most_passed = MOST_PASSED if ranks is None else MOST_RANKED
        for j, job in enumerate(self.shop.jobs):
            if job.previous < 0:
                self.join_queue(j, job.release)
        self.due = [*map(self.due_time, range(self.shop.F))]
        self.now = self.open_period = 0

    def join_queue(self, j: int, t: int) -> None:
        queue, self.ready[j] = self.queues[self.shop.jobs[j].family], t
        if queue and queue[-1] > (t, j):
            insort(queue, Waiting(t, j))
        else:
            queue.append(Waiting(t, j))
        heappush(self.coming, Waiting(t, j))

    def admit(self, t: int) -> None:
        while self.coming and self.coming[0].ready <= t:
            j = heappop(self.coming).job
            heappush(self.waiting[self.shop.jobs[j].family], (self.keys[j], j))

    def due_time(self, f: int) -> int:
        jobs, queue, load = self.shop.jobs, self.queues[f], 0
        if not queue:
            return NEVER
        by = queue[0].ready + self.delay if self.delay < NEVER else jobs[-1].release
        by = max(by, queue[0].ready)
        for count, (ready, j) in enumerate(queue, 1):
            if ready >= by:
                break
            load += jobs[j].size
            if count == self.send_at or load >= self.largest[f]:
                return ready
        return by

    def with_own_machine(self, f: int) -> int:
        s, due = self.shop, max(self.due[f], self.now)
        if s.most_steps == 1:
            return due
        job = s.jobs[self.queues[f][0].job]
        slots = (
            s.first_slot(m, max(clock.free, due), 0, job.min_duration)
            for m, clock in enumerate(self.clocks)
            if s.can_take(m, job)
        )
        return min((slot.start for slot in slots if not slot.overrun), default=due)

    def next_family(self) -> int:
        self.now = max(self.now, min(clock.free for clock in self.clocks))
        dues = {f: self.with_own_machine(f) for f, queue in enumerate(self.queues) if queue}
        self.now = min(dues.values())
        self.admit(self.now)
        return min((f for f in dues if dues[f] == self.now), key=lambda f: self.waiting[f][0])

    def slot_on(self, m: int, j: int) -> tuple[int, int]:
        s, (free, last), job = self.shop, self.clocks[m], self.shop.jobs[j]
        setup, length = (
            s.setup_time(last, job.family),
            max(job.min_duration, s.duration_of(job.family, 1)),
        )
        length = s.length_on(m, job.family, length)
        t, overrun, _ = s.first_slot(m, max(free, self.now, self.ready[j]) + setup, setup, length)
        while self.left and not overrun and self.left[period := s.period_of(t)] <= 0:
            if period + 1 == len(self.left):
                return t, 1
            following = s.quota_edges[max(period + 1, self.open_period)]
            t, overrun, _ = s.first_slot(m, following, setup, length)
        return t, overrun

    def fill(self, f: int, m: int, t: int) -> list[int]:
        s, waiting, taken, passed = self.shop, self.waiting[f], list[int](), list[int]()
        setup, room = s.setup_time(self.clocks[m].family, f), s.capacity[m][f]
        least, most, length = s.length_on(m, f, 0), NEVER, 0
        while waiting and len(passed) < self.most_passed:
            job = s.jobs[j := heappop(waiting)[1]]
            self.admit(t)
            longer = max(least, job.min_duration, s.duration_of(f, len(taken) + 1))
            fits = job.size <= room and s.can_take(m, job) and longer <= min(most, job.max_duration)
            if fits and longer > length:
                slot = s.first_slot(m, t, setup, longer)
                fits = slot.start == t and not slot.overrun
            if taken and not (fits and self.ready[j] <= t):
                passed.append(j)
                continue
            taken.append(j)
            self.queues[f].remove(Waiting(self.ready[j], j))
            room, length = room - job.size, longer
            least, most = max(least, job.min_duration), min(most, job.max_duration)
        for j in passed:
            heappush(waiting, (self.keys[j], j))
        self.clocks[m] = Clock(t + length, f)
        for own in taken:
            if (j := s.jobs[own].following) >= 0:
                job = s.jobs[j]
                self.join_queue(j, max(job.release, t + length + job.min_lag))
                self.due[job.family] = self.due_time(job.family)
        return taken


def dispatch(
    data: ShopData, delay: int, send_at: int, ranks: Ints | None = None
) -> tuple[Ints, int, int]:
    d = Dispatcher(data, delay, send_at, ranks)
    s, plan = d.shop, np.empty((3, len(data.jobs)), np.int64)
    sent, in_windows, stuck_at = 0, 0, -1
    while any(d.queues):
        checkpoint()
        f = d.next_family()
        _, j = d.waiting[f][0]
        slots = {m: d.slot_on(m, j) for m in range(s.M) if s.can_take(m, s.jobs[j])}
        overrun, t, m = min((overrun, t, m) for m, (t, overrun) in slots.items())
        if overrun and stuck_at < 0:
            stuck_at = min(d.now, s.horizon)
        in_windows += not overrun
        if d.left:
            d.left[s.period_of(t)] -= 1
        while d.open_period + 1 < len(d.left) and d.left[d.open_period] <= 0:
            d.open_period += 1
        plan[:, d.fill(f, m, t)] = [[t], [m], [sent]]
        sent, d.due[f] = sent + 1, d.due_time(f)
    return plan, stuck_at, in_windows
