"""A lower bound for a shop from a price on each job, and subgradient steps that raise it.

`_proof/shop/priced.py` has the argument. Each machine earns price less cost for each job that it
serves, as often as it likes. A step raises the price of a job that the machines' best days then
leave out, and lowers that of one that they serve more than once.

Steps need no true bound, so they pass over a mode that holds no job which a shorter one could not.
"""

import numpy as np

cimport cython
from libc.stdint cimport int64_t

from .common cimport NEVER, address, poll
from .shop cimport WHOLE, Job, Shop, can_take, job_cost, overrun_of, shop_of

cdef extern from *:
    const int64_t TOP_EARNINGS "((int64_t) 1 << 61)"

cdef enum:
    MOST_USES = 16  # of a job or a limit, beyond which its step is no longer
    SUMS_PER_WORK = 10  # in the sweep over cells
    AVERAGED = 8  # the prices returned are the mean over one part in this many of the steps

ctypedef struct Mode:
    int64_t family
    int64_t min_duration
    int64_t max_duration
    int64_t room
    int64_t span
    int64_t group

ctypedef struct Kind:
    int64_t count
    int64_t machine
    int64_t first_mode
    int64_t end_mode

ctypedef struct Waiting:
    int64_t rate  # as an offer's, when it was last looked at. It only falls with time
    int64_t job

ctypedef struct Load:  # the best batch of a mode
    int64_t mode
    int64_t gain

ctypedef struct Change:
    int64_t cells
    int64_t cost

ctypedef struct Offer:
    int64_t rate  # its gain for each unit of size, rounded up
    int64_t gain
    int64_t size
    int64_t job


cdef inline int64_t rate_of(int64_t gain, int64_t size) noexcept nogil:
    return gain if size == 1 else (gain + size - 1) // size if size else NEVER


@cython.final
cdef class Relaxation:
    cdef Shop shop
    cdef const Kind* kinds
    cdef const Mode* modes
    cdef const int64_t[:, ::1] batch_costs, cell_limits
    cdef const int64_t[::1] limits, ceilings
    cdef int64_t[::1] prices
    cdef int64_t[:, ::1] earnings
    cdef const Change* all_changes
    cdef const Change* changes  # of the kind in hand
    cdef Load* loads  # block after block
    cdef int64_t[::1] load_edges
    # By cell and group, the most to earn from then on: if the next batch is of that group, with its
    # mode or -1 for none yet; and if the last batch was, with the next one's group.
    cdef int64_t[:, ::1] as_next, mode_then, as_last, group_then
    cdef Waiting* waiting  # from a family's `first`, its jobs that may gain: the best rate last
    cdef Waiting* seen
    cdef int64_t[::1] first, count, looked_at
    cdef int64_t[::1] uses  # in shares: how often each job is served, and each limit is used
    cdef int64_t[::1] margins  # what each job gained, where it was last served
    cdef Offer* offers  # the best first. If there are enough, the last sets the rate on room
    cdef int64_t width, cells, block, groups, released, num_offers, load, whole_jobs, work, steps
    cdef bint is_exact, has_longest
    cdef int64_t rate, best, left_out  # of the last knapsack; the latter has a bit for each offer

    cdef inline int64_t gain_of(self, int64_t j, int64_t t, int64_t length) noexcept nogil:
        cdef const Job* job = &self.shop.jobs[j]
        if overrun_of(job, max(t, job.release), length) > 0:
            return 0
        return max(self.prices[j] - job_cost(&self.shop, job, t, length), 0)

    cdef inline int wait(self, int64_t f, Waiting new) except -1 nogil:
        cdef Waiting* waiting = self.waiting + self.first[f]
        cdef int64_t at = self.count[f]
        while at and waiting[at - 1].rate > new.rate:
            waiting[at], at = waiting[at - 1], at - 1
        self.work += (self.count[f] - at) >> 3
        waiting[at] = new
        self.count[f] += 1
        return poll(&self.steps, (self.count[f] - at) >> 3)

    cdef inline int release_until(self, int64_t b, int64_t machine) except -1 nogil:
        """The end of a block."""
        cdef const Job* job
        cdef int64_t t = b * self.block * self.width, gain
        while self.released < self.shop.n:
            job = &self.shop.jobs[self.released]
            if job.release >= t + self.block * self.width:
                break
            gain = self.gain_of(self.released, t, job.min_duration)
            if gain and can_take(&self.shop, machine, job):
                self.wait(job.family, Waiting(rate_of(gain, job.size), self.released))
            self.released += 1
        return 0

    cdef inline int refresh(self, int64_t f, int64_t t) except -1 nogil:
        """The rates of the jobs that were last looked at. One that gains nothing leaves."""
        cdef int64_t left = self.count[f] - self.looked_at[f], num_seen = 0, at, j, gain
        for at in range(left, self.count[f]):
            j = self.waiting[self.first[f] + at].job
            if gain := self.gain_of(j, t, self.shop.jobs[j].min_duration):
                self.seen[num_seen] = Waiting(rate_of(gain, self.shop.jobs[j].size), j)
                num_seen += 1
        self.work += self.looked_at[f]
        self.count[f], self.looked_at[f] = left, 0
        for at in range(num_seen):
            self.wait(f, self.seen[at])
        return 0

    cdef inline bint are_enough(self, int64_t offers, int64_t load, int64_t room) noexcept nogil:
        return load > room and offers > self.whole_jobs

    cdef inline int gather(self, const Mode* mode, int64_t t) except -1 nogil:
        """Make offers until they are enough, and no job that is left can beat the last."""
        cdef int64_t f = mode.family, left = self.count[f]
        cdef int64_t num_offers = 0, load = 0, least_rate = -1, j, gain, rate, at
        cdef const Waiting* waiting = self.waiting + self.first[f]
        cdef Offer* offers = self.offers
        cdef const Job* job
        self.has_longest = False
        while left and waiting[left - 1].rate > least_rate:
            left, j = left - 1, waiting[left - 1].job
            job = &self.shop.jobs[j]
            if job.min_duration > mode.max_duration or job.max_duration < mode.min_duration:
                continue
            gain = self.gain_of(j, t, mode.min_duration)
            if not gain or (rate := rate_of(gain, job.size)) <= least_rate:
                continue
            self.has_longest |= job.min_duration >= mode.min_duration
            at, num_offers, load = num_offers, num_offers + 1, load + job.size
            while at and offers[at - 1].rate < rate:
                offers[at], at = offers[at - 1], at - 1
            offers[at] = Offer(rate, gain, job.size, j)
            poll(&self.steps, (num_offers - at) >> 3)
            while self.are_enough(num_offers - 1, load - offers[num_offers - 1].size, mode.room):
                num_offers, load = num_offers - 1, load - offers[num_offers - 1].size
            if self.are_enough(num_offers, load, mode.room):
                least_rate = offers[num_offers - 1].rate
        self.work += 1 + (self.count[f] - left + num_offers) // 2
        self.looked_at[f] = max(self.looked_at[f], self.count[f] - left)
        self.num_offers, self.load = num_offers, load
        return 0

    cdef inline int64_t surplus(self, int64_t i) noexcept nogil:
        return max(self.offers[i].gain - self.rate * self.offers[i].size, 0)

    cdef inline int64_t best_load(self, int64_t room) noexcept nogil:
        """The most that the offers gain, with a rate on the room."""
        cdef int64_t count = self.num_offers, load = self.load, gain = 0, i
        self.rate = self.left_out = 0
        if self.are_enough(count, load, room):
            count -= 1
            self.rate, load = self.offers[count].rate, load - self.offers[count].size
        for i in range(count):
            gain += self.surplus(i)
        self.best = gain
        if load > room:
            self.best = -1
            self.pack(0, count, room, 0, gain, 0)
        return self.rate * room + self.best

    cdef void pack(
        self, int64_t i, int64_t count, int64_t room, int64_t gain, int64_t rest, int64_t out
    ) noexcept nogil:
        """Branch and bound. `rest` is the surplus of the offers from this one on."""
        self.work += 1
        while i < count and self.offers[i].size > room:
            i, rest, out = i + 1, rest - self.surplus(i), out | (1 << i)
        if i == count:
            if gain > self.best:
                self.best, self.left_out = gain, out
            return
        if gain + rest <= self.best:
            return
        if gain < self.best and room:  # no later offer has a better rate
            if self.offers[i].rate - self.rate <= (self.best - gain) // room:
                return
        rest -= self.surplus(i)
        self.pack(i + 1, count, room - self.offers[i].size, gain + self.surplus(i), rest, out)
        self.pack(i + 1, count, room, gain, rest, out | (1 << i))

    cdef inline void serve(self, int64_t room, int64_t times) noexcept nogil:
        """The last of enough offers fills what room the others leave."""
        cdef int64_t i, share
        cdef const Offer* offer
        cdef int64_t last = self.num_offers - self.are_enough(self.num_offers, self.load, room)
        self.best_load(room)
        for i in range(self.num_offers):
            offer = &self.offers[i]
            if i < self.whole_jobs and self.left_out >> i & 1:
                continue
            share = WHOLE if i < last else min(room * WHOLE // offer.size, WHOLE)
            room -= offer.size
            if share:
                self.uses[offer.job] += times * share
                self.margins[offer.job] = offer.gain

    cdef inline int64_t cheapest_period(self, int64_t k) noexcept nogil:
        """The cheapest period that a cell touches, as a place in the prices; -1 with no quota."""
        cdef int64_t n = self.shop.n, cheapest = -1, at
        for at in range(n + self.cell_limits[k, 0], n + self.cell_limits[k, 1]):
            if cheapest < 0 or self.prices[at] < self.prices[cheapest]:
                cheapest = at
        return cheapest

    cdef int find_loads(self, const Kind* kind) except -1 nogil:
        """A family's first mode is always there, since it may shorten a set-up."""
        cdef int64_t count = 0, shorter = 0, b, t, at, gain, before
        cdef bint is_needed, has_others = self.is_exact or self.shop.num_prices
        cdef const Mode* mode
        self.released, self.count[:], self.looked_at[:] = 0, 0, 0
        for b in range(self.load_edges.shape[0] - 1):
            before, t = self.work, b * self.block * self.width
            for at in range(kind.first_mode, kind.end_mode):
                self.refresh(self.modes[at].family, t)
            self.release_until(b, kind.machine)
            for at in range(kind.first_mode, kind.end_mode):
                mode = &self.modes[at]
                is_needed = at == kind.first_mode or mode.family != self.modes[at - 1].family
                if is_needed:
                    shorter = -(self.groups > 1)
                gain = 0
                if self.count[mode.family]:
                    self.gather(mode, t)
                    is_needed = is_needed or has_others or mode.room != self.modes[at - 1].room
                    gain = self.best_load(mode.room) if is_needed or self.has_longest else 0
                if gain > shorter or (has_others and (gain or self.groups > 1)):
                    self.loads[count], count, shorter = Load(at, gain), count + 1, gain
            self.load_edges[b + 1], self.work = count, self.work + 1
            poll(&self.steps, self.work - before)
        return 0

    cdef int plan_cell(self, int64_t k) except -1 nogil:
        """Plan a cell from the later ones. Return the group that a fresh machine would run next."""
        cdef int64_t b = k // self.block, period = self.cheapest_period(k), first = 0
        cdef int64_t i, g, h, value
        cdef int64_t charge = self.prices[self.shop.n] + (self.prices[period] if period >= 0 else 0)
        cdef const Mode* mode
        cdef const Change* change
        for g in range(self.groups):
            self.as_next[k, g], self.mode_then[k, g] = self.as_next[k + 1, g], -1
        for i in range(self.load_edges[b], self.load_edges[b + 1]):
            mode = &self.modes[self.loads[i].mode]
            value = self.loads[i].gain - self.batch_costs[self.loads[i].mode, k] - charge
            value += self.as_last[min(k + mode.span, self.cells), mode.group]
            if value > self.as_next[k, mode.group]:
                self.as_next[k, mode.group] = min(value, TOP_EARNINGS)
                self.mode_then[k, mode.group] = self.loads[i].mode
        for g in range(self.groups):
            self.as_last[k, g], self.group_then[k, g] = 0, -1
            for h in range(self.groups):
                change = &self.changes[g * self.groups + h]
                value = self.as_next[min(k + change.cells, self.cells), h] - change.cost
                if value > self.as_last[k, g]:
                    self.as_last[k, g], self.group_then[k, g] = value, h
            first = g if self.as_next[k, g] > self.as_next[k, first] else first
        i = self.load_edges[b + 1] - self.load_edges[b] + self.groups * self.groups
        self.work += 1 + i // SUMS_PER_WORK
        poll(&self.steps, i)
        return first

    cdef int plan_day(self, const Kind* kind, int64_t* earnings) except -1 nogil:
        """Find the most that one machine earns from each cell on, and note what its best day uses.
        """
        cdef int64_t g = 0, k, at, period
        for k in range(self.cells - 1, -1, -1):
            g = self.plan_cell(k)
            earnings[k] = self.as_next[k, g]
        self.released, self.count[:], self.looked_at[:], k = 0, 0, 0, 0
        while k < self.cells:
            if (at := self.mode_then[k, g]) < 0:
                k += 1
                continue
            self.use(kind, &self.modes[at], k // self.block)
            if (period := self.cheapest_period(k)) >= 0:
                self.uses[period] += kind.count * WHOLE
            k, at = k + self.modes[at].span, g
            if k >= self.cells or (g := self.group_then[k, at]) < 0:
                break
            k += self.changes[at * self.groups + g].cells
        return 0

    cdef int use(self, const Kind* kind, const Mode* mode, int64_t b) except -1 nogil:
        self.refresh(mode.family, b * self.block * self.width)
        self.release_until(b, kind.machine)
        self.gather(mode, b * self.block * self.width)
        self.serve(mode.room, kind.count)
        self.uses[self.shop.n] += kind.count * WHOLE
        return 0

    cdef int64_t bound(self) except -1 nogil:
        cdef int64_t n = self.shop.n, total = 0, j, at, count
        for j in range(self.prices.shape[0]):
            self.prices[j], self.uses[j] = min(max(self.prices[j], 0), self.ceilings[j]), 0
            total += self.prices[j] if j < n else -self.prices[j] * self.limits[j - n]
        for at in range(self.earnings.shape[0]):
            self.changes = self.all_changes + at * self.groups * self.groups
            self.find_loads(&self.kinds[at])
            self.plan_day(&self.kinds[at], &self.earnings[at, 0])
            count, total = self.kinds[at].count, max(total, 0)
            total = max(total - min(self.earnings[at, 0], total // count + 1) * count, 0)
        self.work += 2 * n
        poll(&self.steps, 2 * n)
        return total

    cdef inline int64_t shortfall(self, int64_t j) noexcept nogil:
        """How far, in shares, a job is short of being served once, or a limit is overdrawn."""
        if j < self.shop.n:
            return WHOLE - min(self.uses[j], MOST_USES * WHOLE)
        cdef int64_t allowed = self.limits[j - self.shop.n]
        return min(self.uses[j] // max(allowed, 1), MOST_USES * WHOLE) - WHOLE * (allowed > 0)


def job_prices(data, cells, state, const int64_t[::1] step_scales, const int64_t[::1] step_sizes):
    """Take a step of each size, in which each price moves by its own `step_scales`. With none,
    work out the bound of the prices in `state`. Return that or 0, and the work done.
    """
    cdef Relaxation r = Relaxation()
    r.shop, r.width, r.cells = shop_of(data), cells.width, cells.batch_costs.shape[1]
    r.kinds, r.modes = <const Kind*> address(cells.kinds), <const Mode*> address(cells.modes)
    r.batch_costs, r.cell_limits = cells.batch_costs, cells.cell_limits
    r.limits, r.ceilings, r.whole_jobs = cells.limits, cells.ceilings, cells.whole_jobs
    r.prices, r.earnings = state.prices, state.earnings
    cdef int64_t n = r.shop.n, size = len(state.prices), averaged = 0, bound = 0, step, j
    r.is_exact, r.block = not len(step_sizes), cells.block
    r.all_changes, r.groups = <const Change*> address(cells.changes), cells.changes.shape[1]
    r.load_edges = np.zeros((r.cells - 1) // r.block + 2, np.int64)
    most_modes = (cells.kinds["end_mode"] - cells.kinds["first_mode"]).max()
    loads = np.empty((len(r.load_edges) * most_modes, 2), np.int64)
    r.loads, r.first = <Load*> address(loads), data.neighbours.family_edges
    r.as_next, r.mode_then, r.as_last, r.group_then = np.zeros((4, r.cells + 1, r.groups), np.int64)
    offers, waiting = np.empty((n, sizeof(Offer) // 8), np.int64), np.empty((2, n, 2), np.int64)
    r.offers, r.waiting = <Offer*> address(offers), <Waiting*> address(waiting)
    r.seen, (r.count, r.looked_at) = r.waiting + n, np.zeros((2, r.shop.F), np.int64)
    cdef int64_t[::1] seats = state.seats, ways, sums, served
    r.uses, r.margins, ways, sums, served = np.zeros((5, size), np.int64)
    with nogil:
        for step in range(step_sizes.shape[0]):
            r.bound()
            if AVERAGED * (step_sizes.shape[0] - step - 1) < step_sizes.shape[0]:
                averaged += 1
                for j in range(size):
                    sums[j] += r.prices[j]
                    if j < n and r.uses[j]:
                        seats[j] = (seats[j] * served[j] + r.margins[j]) // (served[j] + 1)
                        served[j] += 1
            for j in range(size):  # with momentum
                ways[j] = (3 * ways[j] + r.shortfall(j)) >> 2
                r.prices[j] += (((step_sizes[step] * step_scales[j]) >> 10) * ways[j]) >> 10
        for j in range(size if averaged else 0):
            r.prices[j] = sums[j] // averaged
        if r.is_exact:
            bound = r.bound()
    return bound, r.work
