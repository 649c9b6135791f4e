"""The twin of `_compiled/job_prices.pyx`."""

from bisect import bisect_right, insort
from operator import attrgetter
from typing import NamedTuple

from flowbatch._support.kernel import NEVER, Ints, checkpoint
from flowbatch._support.shop import Shop
from flowbatch._support.shop_records import TOP_EARNINGS, WHOLE, Cells, JobPrices, Mode, ShopData

MOST_USES, SUMS_PER_WORK, AVERAGED = 16, 10, 8
RATE_OF = attrgetter("rate")


class Kind(NamedTuple):
    machines: int
    machine: int
    first_mode: int
    end_mode: int


class Waiting(NamedTuple):
    rate: int
    job: int


class Load(NamedTuple):
    mode: int
    gain: int


class Choice(NamedTuple):
    earnings: int
    chosen: int  # a mode or a group; or -1


class Offer(NamedTuple):
    rate: int
    gain: int
    size: int
    job: int


def rate_of(gain: int, size: int) -> int:
    return -(-gain // size) if size else NEVER


class Knapsack:
    def __init__(self, offers: list[Offer], room: int, rate: int) -> None:
        self.offers, self.rate, self.left_out, self.work = offers, rate, 0, 0
        self.surplus = [max(offer.gain - rate * offer.size, 0) for offer in offers]
        self.best = sum(self.surplus)
        if sum(offer.size for offer in offers) > room:
            self.best = -1
            self.pack(0, room, 0, sum(self.surplus), 0)

    def pack(self, i: int, room: int, gain: int, rest: int, out: int) -> None:
        self.work += 1
        while i < len(self.offers) and self.offers[i].size > room:
            i, rest, out = i + 1, rest - self.surplus[i], out | (1 << i)
        if i == len(self.offers):
            if gain > self.best:
                self.best, self.left_out = gain, out
            return
        offer, lacking = self.offers[i], self.best - gain
        if rest <= lacking or (lacking > 0 and room and offer.rate - self.rate <= lacking // room):
            return
        rest -= self.surplus[i]
        self.pack(i + 1, room - offer.size, gain + self.surplus[i], rest, out)
        self.pack(i + 1, room, gain, rest, out | (1 << i))


class Relaxation:
    def __init__(self, data: ShopData, cells: Cells, prices: list[int], is_exact: bool) -> None:
        self.shop, self.width, self.prices, self.work = Shop(data), cells.width, prices, 0
        self.kinds = [Kind(*kind) for kind in cells.kinds.tolist()]
        self.modes = [Mode(*mode) for mode in cells.modes.tolist()]
        self.batch_costs, self.cell_limits = cells.batch_costs.tolist(), cells.cell_limits.tolist()
        self.whole_jobs, self.block, self.is_exact = cells.whole_jobs, cells.block, is_exact
        self.changes, self.groups = cells.changes.tolist(), cells.changes.shape[1]
        self.limits: list[int] = cells.limits.tolist()
        self.ceilings: list[int] = cells.ceilings.tolist()
        self.uses, self.margins = [0] * len(prices), [0] * len(prices)
        self.earnings: list[list[int]] = []

    def gain_of(self, j: int, t: int, length: int) -> int:
        job = self.shop.jobs[j]
        if job.overrun(max(t, job.release), length) > 0:
            return 0
        return max(self.prices[j] - self.shop.job_cost(job, t, length), 0)

    def wait(self, new: Waiting) -> None:
        waiting = self.waiting[self.shop.jobs[new.job].family]
        at = bisect_right(waiting, new.rate, key=RATE_OF)
        self.work += (len(waiting) - at) >> 3
        waiting.insert(at, new)

    def begin_day(self) -> None:
        self.released, self.waiting = 0, [list[Waiting]() for _ in range(self.shop.F)]
        self.looked_at = [0] * self.shop.F

    def release_until(self, b: int, machine: int) -> None:
        s, length = self.shop, self.block * self.width
        while self.released < s.n and (job := s.jobs[self.released]).release < (b + 1) * length:
            gain = self.gain_of(self.released, b * length, job.min_duration)
            if gain and s.can_take(machine, job):
                self.wait(Waiting(rate_of(gain, job.size), self.released))
            self.released += 1

    def refresh(self, f: int, t: int) -> None:
        left, jobs = len(self.waiting[f]) - self.looked_at[f], self.shop.jobs
        seen, self.waiting[f] = self.waiting[f][left:], self.waiting[f][:left]
        self.work, self.looked_at[f] = self.work + len(seen), 0
        for _, j in seen:
            if gain := self.gain_of(j, t, jobs[j].min_duration):
                self.wait(Waiting(rate_of(gain, jobs[j].size), j))

    def are_enough(self, offers: int, load: int, room: int) -> bool:
        return load > room and offers > self.whole_jobs

    def gather(self, mode: Mode, t: int) -> list[Offer]:
        offers, load, least_rate, count, self.has_longest = list[Offer](), 0, -1, 0, False
        for most_rate, j in reversed(self.waiting[mode.family]):
            if most_rate <= least_rate:
                break
            job, count = self.shop.jobs[j], count + 1
            if job.min_duration > mode.max_duration or job.max_duration < mode.min_duration:
                continue
            gain = self.gain_of(j, t, mode.min_duration)
            if not gain or (rate := rate_of(gain, job.size)) <= least_rate:
                continue
            self.has_longest |= job.min_duration >= mode.min_duration
            insort(offers, Offer(rate, gain, job.size, j), key=lambda own: -own.rate)
            load += job.size
            while self.are_enough(len(offers) - 1, load - offers[-1].size, mode.room):
                load -= offers.pop().size
            if self.are_enough(len(offers), load, mode.room):
                least_rate = offers[-1].rate
        self.work += 1 + (count + len(offers)) // 2
        self.looked_at[mode.family] = max(self.looked_at[mode.family], count)
        return offers

    def packed(self, offers: list[Offer], room: int) -> Knapsack:
        if self.are_enough(len(offers), sum(offer.size for offer in offers), room):
            knapsack = Knapsack(offers[:-1], room, offers[-1].rate)
        else:
            knapsack = Knapsack(offers, room, 0)
        self.work += knapsack.work
        return knapsack

    def serve(self, offers: list[Offer], room: int, times: int) -> None:
        knapsack = self.packed(offers, room)
        for i, offer in enumerate(offers):
            if knapsack.left_out >> i & 1:
                continue
            share = WHOLE if i < len(knapsack.offers) else min(room * WHOLE // offer.size, WHOLE)
            room -= offer.size
            if share:
                self.uses[offer.job] += times * share
                self.margins[offer.job] = offer.gain

    def limits_of(self, k: int) -> list[int]:
        """The places among the prices of the budget, and of the cheapest period that it touches."""
        n, (first, end) = self.shop.n, self.cell_limits[k]
        return [n, *sorted(range(n + first, n + end), key=self.prices.__getitem__)[:1]]

    def find_loads(self, kind: Kind) -> list[list[Load]]:
        self.begin_day()
        return [self.loads_in(b, kind) for b in range(-(-len(self.cell_limits) // self.block))]

    def loads_in(self, b: int, kind: Kind) -> list[Load]:
        t, modes = b * self.block * self.width, range(kind.first_mode, kind.end_mode)
        loads, shorter, has_others = list[Load](), 0, bool(self.is_exact or self.shop.prices)
        for at in modes:
            self.refresh(self.modes[at].family, t)
        self.release_until(b, kind.machine)
        for at in modes:
            mode, before, gain = self.modes[at], self.modes[at - 1], 0
            if is_first := at == kind.first_mode or mode.family != before.family:
                shorter = -(self.groups > 1)
            if self.waiting[mode.family]:
                offers = self.gather(mode, t)
                if is_first or has_others or mode.room != before.room or self.has_longest:
                    knapsack = self.packed(offers, mode.room)
                    gain = knapsack.rate * mode.room + knapsack.best
            if gain > shorter or (has_others and (gain or self.groups > 1)):
                loads.append(Load(at, shorter := gain))
        self.work += 1
        return loads

    def plan_cell(self, k: int, loads: list[Load], changes: list[list[list[int]]]) -> None:
        cells, charge = len(self.cell_limits), sum(self.prices[at] for at in self.limits_of(k))
        as_next = self.as_next[k] = [Choice(later, -1) for later, _ in self.as_next[k + 1]]
        for at, gain in loads:
            mode = self.modes[at]
            value = gain - self.batch_costs[at][k] - charge
            value += self.as_last[min(k + mode.span, cells)][mode.group].earnings
            if value > as_next[mode.group].earnings:
                as_next[mode.group] = Choice(min(value, TOP_EARNINGS), at)
        self.as_last[k] = [Choice(0, -1)] * self.groups
        for g, row in enumerate(changes):
            for h, (span, cost) in enumerate(row):
                value = self.as_next[min(k + span, cells)][h].earnings - cost
                if value > self.as_last[k][g].earnings:
                    self.as_last[k][g] = Choice(value, h)
        self.work += 1 + (len(loads) + self.groups**2) // SUMS_PER_WORK

    def plan_day(self, kind: Kind, changes: list[list[list[int]]]) -> list[int]:
        loads, cells = self.find_loads(kind), len(self.cell_limits)
        self.as_next = [[Choice(0, -1)] * self.groups] * (cells + 1)
        self.as_last = self.as_next.copy()
        for k in reversed(range(cells)):
            self.plan_cell(k, loads[k // self.block], changes)
        self.begin_day()
        k, g = 0, max(range(self.groups), key=lambda g: self.as_next[0][g].earnings)
        while k < cells:
            if (at := self.as_next[k][g].chosen) < 0:
                k += 1
                continue
            self.use(kind, self.modes[at], k)
            k, last = k + self.modes[at].span, g
            if k >= cells or (g := self.as_last[k][last].chosen) < 0:
                break
            k += changes[last][g][0]
        return [max(choices).earnings for choices in self.as_next]

    def use(self, kind: Kind, mode: Mode, k: int) -> None:
        t = (k - k % self.block) * self.width
        self.refresh(mode.family, t)
        self.release_until(k // self.block, kind.machine)
        self.serve(self.gather(mode, t), mode.room, kind.machines)
        for at in self.limits_of(k):
            self.uses[at] += kind.machines * WHOLE

    def bound(self) -> int:
        checkpoint()
        n, pairs = self.shop.n, zip(self.prices, self.ceilings, strict=True)
        self.prices = [min(max(price, 0), ceiling) for price, ceiling in pairs]
        self.uses = [0] * len(self.prices)
        self.earnings = [*map(self.plan_day, self.kinds, self.changes)]
        total = sum(self.prices[:n]) - sum(map(int.__mul__, self.prices[n:], self.limits))
        for kind, earnings in zip(self.kinds, self.earnings, strict=True):
            total -= kind.machines * earnings[0]
        self.work += 2 * n
        return max(total, 0)

    def shortfall(self, j: int) -> int:
        if j < self.shop.n:
            return WHOLE - min(self.uses[j], MOST_USES * WHOLE)
        allowed = self.limits[j - self.shop.n]
        return min(self.uses[j] // max(allowed, 1), MOST_USES * WHOLE) - WHOLE * (allowed > 0)


def job_prices(
    data: ShopData, cells: Cells, state: JobPrices, step_scales: Ints, step_sizes: Ints
) -> tuple[int, int]:
    r, size = Relaxation(data, cells, state.prices.tolist(), not len(step_sizes)), len(state.prices)
    seats, averaged = state.seats.tolist(), 0
    ways, sums, served = [0] * size, [0] * size, [0] * size
    for step, step_size in enumerate(step_sizes.tolist()):
        r.bound()
        if AVERAGED * (len(step_sizes) - step - 1) < len(step_sizes):
            averaged += 1
            for j in range(size):
                sums[j] += r.prices[j]
                if j < r.shop.n and r.uses[j]:
                    seats[j] = (seats[j] * served[j] + r.margins[j]) // (served[j] + 1)
                    served[j] += 1
        for j, step_scale in enumerate(step_scales.tolist()):
            ways[j] = (3 * ways[j] + r.shortfall(j)) >> 2
            r.prices[j] += (((step_size * step_scale) >> 10) * ways[j]) >> 10
    if averaged:
        r.prices = [total // averaged for total in sums]
    bound = r.bound() if r.is_exact else 0
    state.prices[:], state.seats[:], state.earnings[:] = r.prices, seats, r.earnings
    return bound, r.work
