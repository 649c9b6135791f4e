"""The twin of `_compiled/shop_plan.pxd`."""

from bisect import bisect_left
from heapq import heappop, heappush
from operator import attrgetter
from typing import Any

from flowbatch._support.kernel import NEVER
from flowbatch._support.shop import Batch, Clock, Shop, run

KEYS_PER_STEP, STEPS_PER_WORK = 64, 4
NOT_QUEUED, QUEUED, MAY_GAIN = range(3)
START_OF = attrgetter("start")


class TimedBatch(Batch):
    def __init__(self, family: int, machine: int, start: int) -> None:
        super().__init__(family, machine)
        self.before: TimedBatch | None = None
        self.after: TimedBatch | None = None
        self.start, self.period, self.queued = start, -1, NOT_QUEUED
        self.key = self.hold = self.end = self.cost = self.faults = 0
        self.own_ready = self.holds_left = 0
        self.has_released_holds = self.waits_for_step = self.breaks_lag = False


def key_of(start: int) -> int:
    return min(start, NEVER // (2 * KEYS_PER_STEP)) * KEYS_PER_STEP


class TimedPlan:
    def __init__(self, shop: Shop, quota_left: list[int]) -> None:
        self.shop, self.left = shop, quota_left
        self.lines: list[list[TimedBatch]] = [[] for _ in range(shop.M)]
        self.batch_of: dict[int, TimedBatch] = {}
        self.cost = self.faults = self.num_batches = self.serial = self.work = 0
        self.begin_move()

    def place_at(self, m: int, t: int) -> int:
        return bisect_left(self.lines[m], t, key=START_OF)

    def place_of(self, b: TimedBatch) -> int:
        return self.lines[b.machine].index(b, self.place_at(b.machine, b.start))

    def clock_after(self, m: int, b: TimedBatch | None) -> Clock:
        return self.shop.first_clocks[m] if b is None else Clock(b.end, b.family)

    def ready_time(self, j: int) -> int:
        job = self.shop.jobs[j]
        if job.previous < 0:
            return job.release
        return max(job.release, self.batch_of[job.previous].end + job.min_lag)

    def steps_ready(self, b: TimedBatch) -> int:
        return max(b.ready, *map(self.ready_time, b.jobs)) if self.shop.most_steps > 1 else b.ready

    # Totals.

    def add_faults(self, more: int) -> None:
        self.faults += more
        self.cost += more * self.shop.penalty

    def count_batches(self, more: int) -> None:
        over = self.num_batches - self.shop.budget
        self.num_batches += more
        self.add_faults(max(over + more, 0) - max(over, 0))

    def count_starts(self, period: int, more: int) -> None:
        over = -self.left[period]
        self.left[period] -= more
        self.add_faults(max(over + more, 0) - max(over, 0))

    def uncount(self, b: TimedBatch) -> None:
        self.cost -= b.cost
        self.faults -= b.faults
        if b.period >= 0:
            self.count_starts(b.period, -1)
        b.cost, b.faults, b.period = 0, 0, -1

    def count(self, b: TimedBatch) -> None:
        self.cost += b.cost
        self.faults += b.faults
        if self.left:
            b.period = self.shop.period_of(b.start)
            self.count_starts(b.period, 1)

    # Saving and undoing.

    def begin_move(self) -> None:
        self.totals_before = self.cost, self.faults, self.num_batches
        self.saved: dict[TimedBatch, dict[str, Any]] = {}
        self.queue: list[tuple[int, int, TimedBatch]] = []
        self.num_may_gain = 0

    def save(self, b: TimedBatch) -> None:
        if b not in self.saved:
            self.saved[b] = vars(b).copy()
            b.has_released_holds, b.holds_left = False, 0 if b.breaks_lag else self.shop.most_holds

    def undo_move(self) -> None:
        for b, was in self.saved.items():
            if b.period >= 0:
                self.left[b.period] += 1
            vars(b).update(was)
            if b.period >= 0:
                self.left[b.period] -= 1
        self.cost, self.faults, self.num_batches = self.totals_before

    def keep_move(self) -> None:
        for b in self.saved:
            b.key = key_of(b.start)

    # The queue.

    def enqueue(self, b: TimedBatch, may_gain: bool) -> None:
        self.save(b)
        if b.queued == NOT_QUEUED:
            heappush(self.queue, (b.key, self.serial, b))
            b.queued, self.serial = QUEUED, self.serial + 1
        if may_gain and b.queued == QUEUED:
            b.queued, self.num_may_gain = MAY_GAIN, self.num_may_gain + 1

    def dequeue(self) -> TimedBatch:
        _, _, b = heappop(self.queue)
        self.num_may_gain -= b.queued == MAY_GAIN
        b.queued = NOT_QUEUED
        return b

    # Timing.

    def keep_lags(self, b: TimedBatch, could_gain: bool) -> None:
        releases_holds, holds = could_gain and not b.has_released_holds, False
        b.has_released_holds, b.breaks_lag = b.has_released_holds or releases_holds, False
        for j in b.jobs:
            if (job := self.shop.jobs[j]).max_lag == NEVER:
                continue
            before = self.batch_of[job.previous]
            over = b.start - before.end - job.max_lag
            if over > 0 and b.holds_left:
                self.enqueue(before, False)
                before.hold, holds = max(before.hold, before.start + over), True
            elif over > 0:
                b.cost += self.shop.penalty_for(over)
                b.faults, b.breaks_lag = b.faults + 1, True
            elif releases_holds and before.hold and before.queued == NOT_QUEUED:
                self.enqueue(before, True)
                before.hold = 0
        if holds:
            b.holds_left -= 1
            self.enqueue(b, False)

    def enqueue_next_steps(self, b: TimedBatch, may_gain: bool) -> None:
        for own in b.jobs:
            if (j := self.shop.jobs[own].following) < 0:
                continue
            job, later = self.shop.jobs[j], self.batch_of[j]
            if later.breaks_lag or (may_gain and later.waits_for_step):
                self.enqueue(later, True)
            elif not job.min_lag <= later.start - b.end <= job.max_lag:
                self.enqueue(later, False)

    def time_batch(self, b: TimedBatch) -> None:
        s, clock = self.shop, self.clock_after(b.machine, b.before)
        own = max(b.ready, b.hold, clock.free + s.setup_time(clock.family, b.family))
        ready = max(own, self.steps_ready(b))
        ran = run(s, clock, b.machine, b, ready)
        if s.ignores_time:
            ran = ran._replace(start=max(b.start, clock.free), end=max(b.start, clock.free))
        may_gain, has_moved = b.end < 0 or ran.end < b.end, ran.end != b.end
        could_gain = may_gain or own < b.own_ready
        self.uncount(b)
        b.start, b.end, b.cost, b.faults = ran.start, ran.end, ran.cost, ran.faults
        b.own_ready, b.waits_for_step = own, ready > own
        self.work += ran.work
        if s.most_steps > 1:
            self.work += 1 + len(b.jobs) // STEPS_PER_WORK
            self.keep_lags(b, could_gain)
            if has_moved:
                self.enqueue_next_steps(b, may_gain)
        self.count(b)
        if has_moved and b.after is not None:
            self.enqueue(b.after, may_gain)

    def costs_at_most(self, most: int) -> bool:
        while self.queue and (self.num_may_gain or self.cost <= most):
            self.time_batch(self.dequeue())
        return self.cost <= most
