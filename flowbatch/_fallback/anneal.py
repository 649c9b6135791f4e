"""The twin of `_compiled/anneal.pyx`, which explains the moves."""

from bisect import bisect_left

import numpy as np

from flowbatch._fallback.shop_arrays import read_plan, write_plan
from flowbatch._fallback.shop_edits import (
    LONGEST_RUN,
    Edit,
    all_fit,
    enqueue_placed,
    put_in_order,
    relink,
)
from flowbatch._fallback.shop_plan import TimedBatch, TimedPlan
from flowbatch._support.kernel import NEVER, Ints, checkpoint
from flowbatch._support.shop import Shop, may_use
from flowbatch._support.shop_records import WHOLE, AnnealingRun, Incumbent, ShopData

MOVE_JOB, SPLIT, RESEAT, SPREAD, PACK_JOB, SHIFT_ROUTE = 40, 45, 70, 73, 97, 15
TRIES, MOVE_WORK, SAVE_EVERY, FEW_JOBS, FOCUS, FOCUS_MOVES = 3, 6, 4, 64, 1024, 8


class Annealer:
    def __init__(self, data: ShopData, cooling: AnnealingRun) -> None:
        self.shop, self.state = Shop(data), cooling.seed
        self.movers: list[int] = cooling.movers.tolist()
        self.plan = TimedPlan(self.shop, data.quota_left.tolist())
        self.orders, self.ranks, self.family_edges = (own.tolist() for own in data.neighbours)
        self.edits, self.fresh, self.stale = list[Edit](), list[TimedBatch](), list[TimedBatch]()
        self.fleets = [np.flatnonzero(runs).tolist() for runs in data.capacity.T >= 0]
        self.drop_costs = self.moves = 0

    def draw(self, count: int) -> int:
        self.state = (self.state * 6364136223846793005 + 1442695040888963407) & (2**64 - 1)
        return (self.state >> 32) * count >> 32

    # The parts of moves.

    def new_batch(self, family: int, m: int, start: int) -> TimedBatch:
        self.fresh.append(TimedBatch(family, m, start))
        return self.fresh[-1]

    def in_place_of(self, old: TimedBatch) -> TimedBatch:
        self.stale.append(old)
        b = self.new_batch(old.family, old.machine, old.start)
        b.held_until = old.held_until
        return b

    def copy_of(self, old: TimedBatch) -> TimedBatch:
        b = self.in_place_of(old)
        b.jobs, b.load, b.length, b.longest = old.jobs.copy(), old.load, old.length, old.longest
        return b

    def edit(self, m: int, at: int, removed: int, b: TimedBatch | None) -> None:
        self.edits.append(Edit(m, at, removed, [b] if b and b.jobs else []))

    def replace(self, old: TimedBatch, new: TimedBatch | None) -> None:
        self.edit(old.machine, self.plan.place_of(old), 1, new)

    def any_job(self, b: TimedBatch) -> int:
        return b.jobs[self.draw(len(b.jobs))]

    def first_step(self, j: int) -> int:
        while self.shop.jobs[j].previous >= 0:
            j = self.shop.jobs[j].previous
        return j

    def machine_for(self, family: int, machines: int) -> int:
        fleet: list[int] = self.fleets[family]
        for _ in range(TRIES):
            if may_use(machines, m := fleet[self.draw(len(fleet))]):
                break
        return m

    def near_place(self, m: int, t: int, reach: int) -> int:
        if self.draw(8) == 0:
            reach <<= 1 + self.draw(5)
        at = self.plan.place_at(m, t) + self.draw(2 * reach + 1) - reach
        return min(max(at, 0), len(self.plan.lines[m]))

    def neighbour(self, j: int) -> TimedBatch | None:
        order, family = self.draw(len(self.orders)), self.shop.jobs[j].family
        reach = 8 << self.draw(6) if self.draw(3) == 0 else 8
        first = max(self.ranks[order][j] - reach, self.family_edges[family])
        end = min(self.ranks[order][j] + reach + 1, self.family_edges[family + 1])
        return self.plan.batch_of.get(self.orders[order][first + self.draw(end - first)])

    def relative(self, j: int, a: TimedBatch) -> TimedBatch | None:
        if self.draw(2):
            near = self.neighbour(j)
            return None if near is a else near
        m, way = self.machine_for(a.family, self.shop.jobs[j].machines), 2 * self.draw(2) - 1
        line, at = self.plan.lines[m], self.plan.place_at(m, a.start) - (way < 0)
        skips = self.draw(4) == 0
        for _ in range(10):
            if not 0 <= at < len(line):
                break
            b, at = line[at], at + way
            if b is not a and b.family == a.family:
                if not skips:
                    return b
                skips = False
        return None

    def relative_for(self, j: int, a: TimedBatch) -> TimedBatch | None:
        job = self.shop.jobs[j]
        for _ in range(TRIES):
            b = self.relative(j, a)
            is_allowed = b and may_use(job.machines, b.machine)
            if (
                b
                and is_allowed
                and max(b.length, job.min_duration) <= min(b.longest, job.max_duration)
            ):
                break
            self.plan.work += 1
        return b

    def loss_of(self, j: int, soon: int, later: int) -> int:
        s, last = self.shop, j
        while s.jobs[last].following >= 0:
            last = s.jobs[last].following
        rest = self.plan.batch_of[last].start - self.plan.batch_of[j].start
        loss = s.cost_with_penalty(s.jobs[last], later + rest)
        loss -= s.cost_with_penalty(s.jobs[last], soon + rest)
        return loss * WHOLE // s.jobs[j].size_share

    def share_seats(
        self, jobs: list[int], first: TimedBatch, second: TimedBatch, soon: int, later: int
    ) -> None:
        s, ready_time = self.shop, self.plan.ready_time
        losses = {j: self.loss_of(j, soon, later) if ready_time(j) <= soon else -1 for j in jobs}
        for j in s.by_claim(losses):
            (first if losses[j] >= 0 and first.has_room(s, j) else second).add_job(s, j)
        self.plan.work += len(jobs) * (1 + len(jobs) // 16) // 2

    # The moves.

    def move_job(self, j: int, a: TimedBatch) -> bool:
        if (b := self.relative_for(j, a)) is None:
            return False
        sizes_differ = self.shop.jobs[j].size_share != self.shop.jobs[b.jobs[0]].size_share
        if sizes_differ and self.shop.most_steps == 1 and self.draw(2):
            return self.push_in(j, a, b)
        swaps = not b.has_room(self.shop, j) or self.draw(4) == 0
        other = self.any_job(b)
        self.join_job(j, other, swaps)
        ways = self.draw(4) if self.shop.most_steps > 1 else 0
        if ways & 1:
            self.go_along(j, other, swaps, True)
        if ways & 2:
            self.go_along(j, other, swaps, False)
        return True

    def push_in(self, j: int, a: TimedBatch, b: TimedBatch) -> bool:
        s, x, y, z, staying = self.shop, self.copy_of(a), self.copy_of(b), None, len(b.jobs)
        x.take_out(j)
        y.add_job(s, j)
        if x.jobs and self.draw(4) == 0:
            x.take_out(k := self.any_job(x))
            y.add_job(s, k)
        x.sum_up(s)
        while y.load > s.capacity[b.machine][b.family]:
            if not staying:
                return False
            at, staying = self.draw(staying), staying - 1
            y.jobs[at], y.jobs[staying] = y.jobs[staying], y.jobs[at]
            y.take_out(k := y.jobs[staying])
            y.load -= s.jobs[k].size
            if x.has_room(s, k) and self.draw(8):
                x.add_job(s, k)
                continue
            if (z := z or self.third_batch(k, a, b)) is None:
                return False
            z.add_job(s, k)
        self.replace(a, x)
        self.replace(b, y)
        return True

    def third_batch(self, j: int, a: TimedBatch, b: TimedBatch) -> TimedBatch | None:
        for _ in range(TRIES):
            other, self.plan.work = self.relative(j, b), self.plan.work + 1
            if other is not None and other is not a and other.has_room(self.shop, j):
                self.replace(other, z := self.copy_of(other))
                return z
        if self.draw(3):
            return None
        m = self.machine_for(b.family, self.shop.jobs[j].machines)
        z = self.new_batch(b.family, m, b.start)
        self.edits.append(Edit(m, self.near_place(m, b.start, 2), 0, [z]))
        return z

    def join_job(self, j: int, other: int, swaps: bool) -> None:
        a, b = self.plan.batch_of[j], self.plan.batch_of[other]
        x, y = self.copy_of(a), self.copy_of(b)
        x.take_out(j)
        if swaps:
            y.take_out(other)
            x.add_job(self.shop, other)
            self.follow(other, y, x)
        y.add_job(self.shop, j)
        self.follow(j, x, y)
        self.replace(a, x)
        self.replace(b, y)

    def follow(self, j: int, old: TimedBatch, new: TimedBatch) -> None:
        group = self.shop.jobs[j].group
        for k in old.jobs[::-1] if group >= 0 else ():
            if self.shop.jobs[k].group == group:
                old.take_out(k)
                new.add_job(self.shop, k)

    def go_along(self, j: int, other: int, swaps: bool, onwards: bool) -> None:
        jobs = self.shop.jobs
        while True:
            j, other = (jobs[k].following if onwards else jobs[k].previous for k in (j, other))
            if j < 0 or other < 0 or jobs[j].family != jobs[other].family:
                return
            if (b := self.plan.batch_of[other]) is not self.plan.batch_of[j]:
                self.join_job(j, other, swaps or not b.has_room(self.shop, j))

    def split(self, j: int, a: TimedBatch) -> bool:
        how, m = self.draw(3), self.machine_for(a.family, self.shop.jobs[j].machines)
        x, y = self.in_place_of(a), self.new_batch(a.family, m, a.start)
        own = self.plan.ready_time(j), j
        for k in a.jobs:
            goes = k == j if how == 0 else ((self.plan.ready_time(k), k) < own) == (how == 1)
            (y if goes else x).add_job(self.shop, k)
        if not y.jobs:
            return False
        ready = max(map(self.plan.ready_time, y.jobs))
        if how == 0:
            self.follow(j, x, y)
        if self.draw(2):
            ready, y.held_until = a.start, a.held_until
        self.replace(a, x)
        self.edit(m, self.near_place(m, ready, 2), 0, y)
        return True

    def shift_route(self, j: int) -> bool:
        reach = min(self.shop.usual_duration, 2**27) << self.draw(4)
        t = self.plan.batch_of[j].start + self.draw(2 * reach + 1) - reach
        t = max(t, self.plan.ready_time(j))
        while j >= 0:
            t = self.move_near(j, t)
            if (j := self.shop.jobs[j].following) >= 0:
                t += self.shop.jobs[j].min_lag
        return bool(self.edits)

    def move_near(self, j: int, t: int) -> int:
        s, job, a = self.shop, self.shop.jobs[j], self.plan.batch_of[j]
        m = self.machine_for(job.family, job.machines)
        line, at = self.plan.lines[m], self.plan.place_at(m, t)
        b = line[at] if at < len(line) else None
        if b is a:
            return a.end
        x = self.copy_of(a)
        x.take_out(j)
        self.replace(a, x)
        if b is not None and b.family == job.family and b.has_room(s, j):
            x = self.copy_of(b)
            x.add_job(s, j)
            self.replace(b, x)
            return b.end
        x = self.new_batch(job.family, m, max(t, line[at - 1].end) if at else t)
        x.add_job(s, j)
        self.edit(m, at, 0, x)
        return x.start + s.length_on(m, job.family, job.min_duration)

    def reseat(self, j: int, a: TimedBatch) -> bool:
        if (b := self.relative_for(j, a)) is None:
            return False
        how, m, at, other = self.draw(4), a.machine, self.plan.place_of(a), None
        if how:
            m = self.machine_for(a.family, self.shop.jobs[j].machines)
            at = self.near_place(m, a.start, 2)
        if how == 3:
            other = self.plan.lines[m][at] if at < len(self.plan.lines[m]) else a
            if other is a or other is b:
                return False
        t = self.plan.clock_after(m, self.plan.lines[m][at - 1] if at else None).free
        if how == 0 or self.draw(2):
            t = max(t, self.plan.ready_time(self.any_job(b) if self.draw(2) else j))
        x, y = self.in_place_of(a), self.in_place_of(b)
        x.machine, t = m, max(t, x.held_until)
        if t < b.start:
            self.share_seats(a.jobs + b.jobs, x, y, t, b.start)
        else:
            self.share_seats(a.jobs + b.jobs, y, x, b.start, t + 1)
        self.replace(b, y)
        if how:
            self.replace(a, other)
        self.edit(m, at, how in (0, 3), x)
        return True

    def spread(self, a: TimedBatch) -> bool:
        s, x, may_delay = self.shop, self.copy_of(a), self.draw(2)
        for _ in range(6):
            if not x.jobs or len(self.stale) > LONGEST_RUN:
                break
            b = self.relative_for(x.jobs[0], a)
            if b is None or b in self.stale:
                continue
            y = self.copy_of(b)
            for j in x.jobs[::-1]:
                if (may_delay or self.plan.ready_time(j) <= b.start) and y.has_room(s, j):
                    y.add_job(s, j)
                    x.take_out(j)
            self.replace(b, y)
        self.replace(a, None)
        return not x.jobs

    def swap_runs(self, a: TimedBatch) -> bool:
        m, lines = self.machine_for(a.family, a.machines), self.plan.lines
        at, own = self.near_place(m, a.start, 2 if self.draw(8) else 8), self.plan.place_of(a)
        mine = 1 if self.draw(3) else 1 + self.draw(LONGEST_RUN)
        theirs = self.draw(2 if self.draw(3) else LONGEST_RUN + 1)
        if own + mine > len(lines[a.machine]) or at + theirs > len(lines[m]):
            return False
        self.edits.append(Edit(a.machine, own, mine, lines[m][at : at + theirs]))
        self.edits.append(Edit(m, at, theirs, lines[a.machine][own : own + mine]))
        return True

    def hold(self, a: TimedBatch) -> bool:
        s, x, how, until = self.shop, self.copy_of(a), self.draw(6), 0
        if how < 3 and s.quota_edges and (how == 0 or not s.prices):
            until = s.quota_edges[min(s.period_of(a.start) + self.draw(3), len(s.quota_edges) - 1)]
        elif how < 3 and s.prices:
            changes, reach = s.prices[0], 2 << self.draw(5)
            at = bisect_left(changes, a.start) + self.draw(2 * reach) - reach
            until = changes[min(max(at, 0), len(changes) - 1)] - a.length * (how == 1)
        elif how == 3:
            reach = min(s.usual_duration >> self.draw(8), 2**30) + 1
            until = a.start + self.draw(2 * reach + 1) - reach
        elif how == 4:
            until = min(min(a.first_due, a.first_deadline) - a.length, a.first_latest)
        x.held_until = min(max(until, 0), s.horizon)
        self.replace(a, x)
        return x.held_until != a.held_until

    def put_back(self, j: int, a: TimedBatch) -> bool:
        job = self.shop.jobs[j]
        m = a.machine if job.was_machine < 0 else job.was_machine
        line, at = self.plan.lines[m], self.plan.place_at(m, job.was_start)
        b = line[at] if at < len(line) else None
        if b is not None and b is not a and b.start == job.was_start and b.family == a.family:
            self.join_job(j, self.any_job(b), not b.has_room(self.shop, j))
            return True
        x = self.copy_of(a)
        x.held_until = 0 if a.start == job.was_start else min(job.was_start, self.shop.horizon)
        if b is a or not job.move_cost:
            self.replace(a, x)
        else:
            self.replace(a, None)
            self.edit(m, at, 0, x)
        return True

    def swap_holds(self, a: TimedBatch) -> bool:
        m = self.machine_for(a.family, a.machines)
        line, at = self.plan.lines[m], self.near_place(m, a.start, 4)
        if at == len(line) or line[at] is a:
            return False
        x, y = self.copy_of(a), self.copy_of(line[at])
        x.held_until, y.held_until = y.held_until, x.held_until
        self.replace(a, y)
        self.replace(line[at], x)
        return True

    def drop(self, j: int) -> bool:
        j = self.first_step(j)
        while j >= 0:
            x = self.copy_of(self.plan.batch_of[j])
            x.take_out(j)
            self.replace(self.plan.batch_of[j], x)
            self.drop_costs += self.shop.jobs[j].drop_cost
            j = self.shop.jobs[j].following
        return True

    def take_back(self, j: int) -> bool:
        j, end = self.first_step(j), 0
        while j >= 0:
            job = self.shop.jobs[j]
            y = self.batch_for_dropped(j, max(job.release, end + job.min_lag))
            y.add_job(self.shop, j)
            self.drop_costs -= job.drop_cost
            j, end = job.following, y.start + job.min_duration
        return True

    def batch_for_dropped(self, j: int, ready: int) -> TimedBatch:
        s, b = self.shop, self.neighbour(j)
        if b is None or self.draw(4) == 0:
            m = self.machine_for(s.jobs[j].family, s.jobs[j].machines)
            y = self.new_batch(s.jobs[j].family, m, ready)
            self.edits.append(Edit(m, self.near_place(m, ready, 1), 0, [y]))
            return y
        y = self.copy_of(b)
        self.replace(b, y)
        if not y.has_room(s, j) or self.draw(4) == 0:
            other = self.any_job(y)
            if s.jobs[other].previous == s.jobs[other].following:
                self.drop_costs += s.jobs[other].drop_cost
                y.take_out(other)
        return y

    def propose(self) -> bool:
        s, n = self.shop, len(self.movers)
        j = self.draw(min(n, FOCUS))
        if n > FOCUS:
            j = (j + self.moves // FOCUS_MOVES) % n
        j = self.movers[j]
        kind, a = self.draw(100), self.plan.batch_of.get(j)
        self.edits.clear()
        self.fresh, self.stale, self.drop_costs = [], [], 0
        if a is None:
            return self.take_back(j)
        if s.jobs[j].drop_cost < NEVER and self.draw(8) == 0:
            return self.drop(j)
        if s.ignores_time and not s.setup_costs:
            return self.move_job(j, a) if kind < PACK_JOB else self.spread(a)
        if s.has_move_costs and self.draw(6) == 0:
            return self.put_back(j, a)
        if (s.prices or s.quota_edges) and self.draw(4) == 0:
            return self.hold(a) if self.draw(3) else self.swap_holds(a)
        if s.most_steps > 1 and self.draw(100) < SHIFT_ROUTE:
            return self.shift_route(j)
        if kind < MOVE_JOB:
            return self.move_job(j, a)
        if kind < SPLIT:
            return self.split(j, a)
        if kind < RESEAT:
            return self.reseat(j, a)
        return self.spread(a) if kind < SPREAD else self.swap_runs(a)

    # Making moves.

    def seat_jobs(self, old: list[TimedBatch], new: list[TimedBatch]) -> None:
        for b in old:
            for j in b.jobs:
                del self.plan.batch_of[j]
        for b in new:
            self.plan.batch_of |= dict.fromkeys(b.jobs, b)

    def try_move(self, temperature: int, quantiles: list[int]) -> None:
        p, edits = self.plan, self.edits
        p.work += MOVE_WORK
        if not self.propose() or not put_in_order(edits):
            return
        for b in self.fresh:
            b.sum_up(self.shop)
            p.work += len(b.jobs) // 4
        most = p.cost + temperature * quantiles[self.draw(WHOLE)] // WHOLE
        if not all_fit(p, edits):
            return
        p.begin_move()
        p.cost += self.drop_costs
        self.seat_jobs(self.stale, self.fresh)
        num_batches = p.num_batches
        relink(p, edits)
        if enqueue_placed(p, edits) and p.costs_at_most(most - (p.num_batches > num_batches)):
            p.keep_move()
            for m, at, removed, added in reversed(edits):
                p.lines[m][at : at + removed] = added
        else:
            p.undo_move()
            self.seat_jobs(self.fresh, self.stale)

    def keep_if_best(self, best: Incumbent) -> None:
        score = [self.plan.cost, self.plan.num_batches]
        if score < best.score.tolist() and not self.plan.faults:
            best.score[:] = score
            write_plan(self.plan, best.plan)


def anneal(data: ShopData, plan: Ints, cooling: AnnealingRun, best: Incumbent) -> int:
    a, n, quantiles = Annealer(data, cooling), len(data.jobs), cooling.quantiles.tolist()
    read_plan(a.plan, plan)
    a.keep_if_best(best)
    for temperature in cooling.temperatures.tolist():
        a.plan.work = 0
        while a.plan.work < cooling.work:
            checkpoint()
            a.moves += 1
            a.try_move(temperature, quantiles)
            if n <= FEW_JOBS or a.moves % (SAVE_EVERY * n) == 0:
                a.keep_if_best(best)
    a.keep_if_best(best)
    write_plan(a.plan, plan)
    return a.plan.cost
