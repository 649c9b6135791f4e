"""The twin of `_compiled/beam.pyx`, which explains the estimate."""

from collections import defaultdict
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from flowbatch._support.kernel import NEVER, Ints, checkpoint
from flowbatch._support.shop import Shop
from flowbatch._support.shop_records import WHOLE, JobPrices, ShopData

SPARE, BUCKETS_IN_BATCH, SKIPPABLE, BITS, PARTS, MOST_BUCKETS = 3, 4, 5, 62, 16, 4096


def mixed(x: int) -> int:
    x = (x + 1) * 0x9E3779B97F4A7C15 % 2**64
    x = (x ^ (x >> 29)) * 0xBF58476D1CE4E5B9 % 2**64
    return x ^ (x >> 32)


class Outline(NamedTuple):
    family: int
    start: int
    length: int
    skipped: tuple[int, ...] = ()  # the places of the claims that are passed over, ascending


class Step(NamedTuple):
    parent: int
    start: int
    machine: int
    jobs: list[int]


class Label(NamedTuple):
    cost: int
    served: int
    seen: int
    step: int
    free_at: list[int]
    waiting: list[int]
    period: int = 0  # of the quota, in which its last batch started
    used: int = 0  # starts in that period

    def after_batch(self, t: int, length: int) -> list[int]:
        """When the machines come free, if the first of them takes it."""
        free_at = [max(free, t) for free in self.free_at]
        free_at[self.free_at.index(min(self.free_at))] = t + length
        return free_at


class Child(NamedTuple):
    estimate: int
    serial: int
    batch: Outline
    label: Label


class Beam:
    def __init__(
        self,
        data: ShopData,
        state: JobPrices,
        cell: int,
        width: int,
        most_skips: int,
        most_work: int,
    ) -> None:
        self.most_skips, self.most_work = most_skips, most_work
        self.owing, self.owing_at = 0, -1
        self.shop, self.cell, self.width = Shop(data), cell, width
        self.prices: list[int] = state.prices.tolist()
        self.seats: list[int] = state.seats.tolist()
        self.quota_left: list[int] = data.quota_left.tolist()
        edges = np.append(data.quota_edges, NEVER)
        self.period_jobs: list[int] = data.jobs["release"].searchsorted(edges).tolist()
        self.earnings = state.earnings[0].tolist()
        self.unseen = [*accumulate(self.prices[self.shop.n - 1 :: -1], initial=0)][::-1]
        self.span = max(
            int(data.jobs["min_duration"].min()), data.usual_duration // BUCKETS_IN_BATCH
        )
        self.reach = int(data.jobs["min_duration"].max())
        self.num_buckets = min(3 * self.shop.M * (self.reach // self.span + 1), MOST_BUCKETS)
        self.buckets, self.steps = defaultdict[int, list[Child]](list), list[Step]()
        self.bucket, self.serial, self.work, self.best_cost, self.best_step = -1, 0, 0, NEVER, -1

    def owed(self, j: int, t: int) -> int:
        cost = self.shop.cost_with_penalty(self.shop.jobs[j], t)
        return max(self.prices[j], cost + self.seats[j])

    def cost_in(self, j: int, batch: Outline) -> int:
        s, job, (_, t, length, _) = self.shop, self.shop.jobs[j], batch
        return s.job_cost(job, t, length) + s.penalty_for(job.overrun(t, length))

    def quota_price(self, period: int) -> int:
        at = self.shop.n + 1 + period
        return self.prices[at] if at < len(self.prices) else 0

    def quota_cost(self, label: Label, t: int) -> int:
        period = self.shop.period_of(t)
        return self.quota_price(period) + sum(
            self.quota_price(p) * (self.quota_left[p] - label.used * (p == label.period))
            for p in range(label.period, period)
        )

    def pace_cost(self, label: Label, t: int, num_picked: int) -> int:
        p = self.shop.period_of(t)
        allowed = PARTS * self.quota_left[p]
        left = allowed - PARTS * (1 + label.used * (p == label.period))
        served = label.seen - len(label.waiting) + num_picked
        jobs = self.period_jobs[p + 1] - self.period_jobs[p]
        to_serve = min(max(self.period_jobs[p + 1] - served, 0), jobs)
        off = allowed * to_serve // max(jobs, 1) - left
        return self.quota_price(p) // PARTS * min(off * off // max(left, PARTS // 2), allowed)

    def first_start(self, label: Label) -> int:
        t, edges = min(label.free_at), self.shop.quota_edges
        if label.period + 1 < len(edges) and label.used >= self.quota_left[label.period]:
            return max(t, edges[label.period + 1])
        return t

    def cost_of(self, label: Label, batch: Outline, picked: list[int]) -> int:
        cost = self.shop.batch_cost(0, 0, *batch[:3]) + self.prices[self.shop.n]
        if self.shop.quota_edges:
            cost += self.quota_cost(label, batch.start)
        return cost + sum(self.cost_in(j, batch) for j in picked)

    def come_by(self, label: Label, f: int, t: int) -> list[int]:
        jobs = self.shop.jobs
        return [j for j in label.waiting if jobs[j].family == f and jobs[j].release <= t]

    def rank(self, label: Label, batch: Outline) -> list[int]:
        s, (f, t, length, _), losses = self.shop, batch, {}
        for j in self.come_by(label, f, t):
            if (job := s.jobs[j]).min_duration <= length <= job.max_duration:
                loss = max(self.owed(j, t), s.cost_with_penalty(job, t + length))
                losses[j] = (loss - self.cost_in(j, batch)) * WHOLE // job.size_share
        self.work += len(losses) * (2 + len(losses) // 16)
        return s.by_claim(losses)

    def pick(self, claims: list[int], batch: Outline) -> dict[int, int]:
        """The jobs, by their places among the claims."""
        room, picked = self.shop.capacity[0][batch.family], {}
        for at, j in enumerate(claims):
            if at not in batch.skipped and self.shop.jobs[j].size <= room:
                picked[at], room = j, room - self.shop.jobs[j].size
        return picked

    def lengths(self, label: Label, f: int, t: int) -> list[int]:
        return sorted({self.shop.jobs[j].min_duration for j in self.come_by(label, f, t)})

    def is_of_use(self, picked: list[int], length: int, before: int) -> bool:
        jobs = [self.shop.jobs[j] for j in picked]
        return any(job.min_duration == length for job in jobs) and any(
            job.release > before for job in jobs
        )

    def all_owed(self, label: Label, t: int) -> int:
        if t != self.owing_at:
            self.owing_at, self.work = t, self.work + len(label.waiting)
            self.owing = self.unseen[label.seen] + sum(self.owed(j, t) for j in label.waiting)
        return self.owing

    def offer(self, label: Label, batch: Outline, picked: list[int]) -> None:
        free_at = label.after_batch(batch.start, batch.length)
        estimate = (
            label.cost + self.all_owed(label, batch.start) + self.cost_of(label, batch, picked)
        )
        if self.quota_left:
            estimate += self.pace_cost(label, batch.start, len(picked))
        estimate -= sum(self.owed(j, batch.start) for j in picked)
        estimate -= sum(
            self.earnings[min(end // self.cell, len(self.earnings) - 1)] for end in free_at
        )
        bucket = max(sum(free_at) // self.span, self.bucket + 1)
        self.serial += 1
        child = Child(estimate, self.serial, batch, label)
        self.buckets[min(bucket, self.bucket + self.num_buckets - 1)].append(child)

    def offer_packings(self, label: Label, batch: Outline, claims: list[int], before: int) -> None:
        jobs, picked = self.shop.jobs, self.pick(claims, batch)
        room = self.shop.capacity[0][batch.family] - sum(jobs[j].size for j in picked.values())
        is_full = all(jobs[claims[at]].size > room for at in batch.skipped)
        if is_full and self.is_of_use([*picked.values()], batch.length, before):
            self.offer(label, batch, [*picked.values()])
        self.work += (2 + len(claims) // 4) * bool(batch.skipped)
        if len(batch.skipped) < self.most_skips and len(picked) < len(claims):
            later = [at for at in picked if max(batch.skipped, default=-1) < at < BITS]
            for at in later[::-1][:SKIPPABLE]:
                with_skip = batch._replace(skipped=(*batch.skipped, at))
                self.offer_packings(label, with_skip, claims, before)

    def extend(self, label: Label) -> None:
        s, now, last_try, self.owing_at = self.shop, self.first_start(label), dict[int, int](), -1
        for j in label.waiting:
            f, t = s.jobs[j].family, max(now, s.jobs[j].release)
            if t <= last_try.get(f, -1) or self.work > self.most_work:
                continue
            checkpoint()
            t = s.first_slot(0, t, 0, self.lengths(label, f, t)[0]).start
            before, last_try[f] = last_try.get(f, -1), t
            for length in self.lengths(label, f, t):
                batch = Outline(f, s.first_slot(0, t, 0, length).start, length)
                self.offer_packings(label, batch, self.rank(label, batch), before)

    def with_new_jobs(self, label: Label) -> Label:
        jobs, now, seen = self.shop.jobs, self.first_start(label), label.seen
        if not label.waiting and seen < len(jobs):
            now = max(now, jobs[seen].release)
        while seen < len(jobs) and jobs[seen].release <= now + self.reach:
            seen += 1
        return label._replace(seen=seen, waiting=[*label.waiting, *range(label.seen, seen)])

    def go_on(self, child: Child, keys: set[int]) -> None:
        _, _, batch, old = child
        picked = [*self.pick(self.rank(old, batch), batch).values()]
        free_at = old.after_batch(batch.start, batch.length)
        served = old.served + sum(map(mixed, picked))
        if (key := (served + sum(mixed(free + NEVER) for free in free_at)) % 2**64) in keys:
            return
        keys.add(key)
        cost = old.cost + self.cost_of(old, batch, picked)
        waiting = sorted({*old.waiting} - {*picked})
        period = self.shop.period_of(batch.start) if self.quota_left else 0
        used = old.used * (period == old.period) + 1
        label = Label(cost, served, old.seen, len(self.steps), free_at, waiting, period, used)
        label = self.with_new_jobs(label)
        self.steps.append(Step(old.step, batch.start, old.free_at.index(min(old.free_at)), picked))
        if label.waiting:
            self.extend(label)
        elif cost < self.best_cost:
            self.best_cost, self.best_step = cost, label.step


def beam(
    data: ShopData, state: JobPrices, cell: int, width: int, most_skips: int, most_work: int
) -> tuple[Ints | None, int]:
    b = Beam(data, state, cell, width, most_skips, most_work)
    b.extend(
        b.with_new_jobs(Label(0, 0, 0, -1, [max(b.shop.first_clocks[0].free, 0)] * b.shop.M, []))
    )
    while b.buckets and b.work <= most_work:
        b.bucket, keys = min(b.buckets), set[int]()
        for child in sorted(b.buckets.pop(b.bucket))[: SPARE * width]:
            if len(keys) < width:
                b.go_on(child, keys)
    if b.work > most_work:
        return None, b.work
    plan, at = np.zeros((3, b.shop.n), np.int64), b.best_step
    while at >= 0:
        plan[:, b.steps[at].jobs] = [[b.steps[at].start], [b.steps[at].machine], [at]]
        at = b.steps[at].parent
    return plan, b.work
