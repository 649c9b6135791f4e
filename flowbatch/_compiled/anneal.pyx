"""Simulated annealing of a shop's plan. `shop_edits.pxd` makes a move, and `shop_plan.pxd`
costs it.

Each move begins from a job drawn at random. A *relative* of a batch is another of its family that
is near in time. The most that a move may cost is drawn first, so that its timing can stop early.
"""

import numpy as np

cimport cython
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy

from .common cimport NEVER, address, grown, poll
from .shop cimport (
    MACHINE, PLACE, WHOLE, Claim, Job, Shop, add_claim, cost_with_penalty, first_from, length_on,
    may_use, period_of, shop_of,
)
from .shop_arrays cimport read_plan, write_plan
from .shop_batch cimport Batch, add_job, clear, has_room, sum_up, take_out
from .shop_edits cimport LONGEST_RUN, Edit, all_fit, enqueue_placed, put_in_order, relink, splice
from .shop_plan cimport (
    Line, TimedPlan, Saved, begin_move, clock_after, costs_at_most, keep_move, place_at, place_of,
    ready_time, undo_move,
)

cdef enum:
    # Of each 100 moves, those up to here. The rest swap runs of batches.
    MOVE_JOB = 40
    SPLIT = 45
    RESEAT = 70
    SPREAD = 73
    PACK_JOB = 97  # where only the packing counts. The rest spread a batch
    SHIFT_ROUTE = 15  # of each 100 with routes, before those

    TRIES = 3  # to draw a machine or a batch that suits
    MOVE_WORK = 6  # in batches timed, for drawing a move
    SAVE_EVERY = 4  # moves for each job. Saving more often loses fewer plans, and copies more
    FEW_JOBS = 64  # with so few, every best plan is saved
    FOCUS = 1024  # moves begin from this many jobs in a row, which then stay in the cache
    FOCUS_MOVES = 8  # after this many moves, the row moves on by one


@cython.final
cdef class Annealer:
    cdef TimedPlan plan
    cdef Shop* shop
    cdef uint64_t state
    cdef Batch* batches
    cdef Batch** spare
    cdef Batch** fresh  # made for this move
    cdef Batch** stale  # and those that they replace
    cdef Edit* edits
    cdef Claim* claims
    cdef const int64_t* orders  # the jobs, family by family, in each of `neighbour_orders`
    cdef const int64_t* ranks  # of each job there
    cdef const int64_t* family_edges  # where each family begins there
    cdef const int64_t* fleets  # by family, the machines that run it and then the others
    cdef const int64_t* fleet_sizes
    cdef const int64_t* movers
    cdef int64_t num_batches, num_spare, num_fresh, num_stale, num_edits, num_movers, num_orders
    cdef int64_t drop_costs, moves, steps
    cdef list memory

    def __dealloc__(self):
        cdef int64_t i
        for i in range(self.num_batches if self.batches != NULL else 0):
            free(self.batches[i].jobs)
        for i in range(self.plan.shop.M if self.plan.lines != NULL else 0):
            free(self.plan.lines[i].at)

    cdef void* allocate(self, int64_t items, size_t size) except NULL:
        self.memory.append(np.zeros(items * size // 8 + 1, np.int64))
        return <void*> address(self.memory[len(self.memory) - 1])

    cdef inline int64_t draw(self, int64_t count) noexcept nogil:
        """Each call stands in a statement of its own, since C leaves their order open."""
        self.state = self.state * 6364136223846793005ULL + 1442695040888963407ULL
        return <int64_t> (((self.state >> 32) * <uint64_t> count) >> 32)

    # The parts of moves.

    cdef inline Batch* new_batch(self, int64_t family, int64_t m, int64_t start) noexcept nogil:
        cdef Batch* b = self.spare[self.num_spare - 1 - self.num_fresh]
        self.fresh[self.num_fresh] = b
        self.num_fresh += 1
        clear(b, family, m, start)
        return b

    cdef inline Batch* in_place_of(self, Batch* old) noexcept nogil:
        """Make an empty batch to take the place of this one."""
        cdef Batch* b = self.new_batch(old.family, old.now.machine, old.now.start)
        b.held_until, self.stale[self.num_stale] = old.held_until, old
        self.num_stale += 1
        return b

    cdef inline Batch* copy_of(self, Batch* old) except NULL nogil:
        cdef Batch* b = self.in_place_of(old)
        b.jobs = <int64_t*> grown(b.jobs, &b.room, old.count, sizeof(int64_t))
        memcpy(b.jobs, old.jobs, old.count * sizeof(int64_t))
        b.count, b.load, b.length, b.longest = old.count, old.load, old.length, old.longest
        return b

    cdef inline void edit(self, int64_t m, int64_t at, int64_t removed, Batch* b) noexcept nogil:
        cdef Edit* edit = &self.edits[self.num_edits]
        edit.machine, edit.at, edit.removed, edit.batches[0] = m, at, removed, b
        edit.added = b != NULL and b.count > 0
        self.num_edits += 1

    cdef inline void replace(self, Batch* old, Batch* new) noexcept nogil:
        self.edit(old.now.machine, place_of(&self.plan, old), 1, new)

    cdef inline int64_t first_step(self, int64_t j) noexcept nogil:
        while self.shop.jobs[j].previous >= 0:
            j = self.shop.jobs[j].previous
        return j

    cdef inline int64_t machine_for(self, int64_t family, int64_t machines) noexcept nogil:
        """Draw a machine that runs the family, and is among these bits unless a few draws miss."""
        cdef int64_t m = 0, _
        for _ in range(TRIES):
            m = self.fleets[family * self.shop.M + self.draw(self.fleet_sizes[family])]
            if may_use(machines, m):
                break
        return m

    cdef inline int64_t near_place(self, int64_t m, int64_t t, int64_t reach) noexcept nogil:
        if self.draw(8) == 0:
            reach <<= 1 + self.draw(5)
        cdef int64_t at = place_at(&self.plan.lines[m], t) + self.draw(2 * reach + 1) - reach
        return min(max(at, 0), self.plan.lines[m].size)

    cdef inline Batch* neighbour(self, int64_t j) noexcept nogil:
        """The batch of a job that is near this one in one of the orders. NULL if it is dropped."""
        cdef int64_t order = self.draw(self.num_orders) * self.shop.n, reach = 8
        if self.draw(3) == 0:
            reach <<= self.draw(6)
        cdef const int64_t* edges = self.family_edges + self.shop.jobs[j].family
        cdef int64_t first = max(self.ranks[order + j] - reach, edges[0])
        cdef int64_t end = min(self.ranks[order + j] + reach + 1, edges[1])
        return self.plan.batch_of[self.orders[order + first + self.draw(end - first)]]

    cdef inline Batch* relative(self, int64_t j, Batch* a) noexcept nogil:
        cdef Batch* b
        if self.draw(2):
            b = self.neighbour(j)
            return b if b != a else NULL
        cdef Line* line = &self.plan.lines[self.machine_for(a.family, self.shop.jobs[j].machines)]
        cdef int64_t way = 2 * self.draw(2) - 1, at = place_at(line, a.now.start) - (way < 0), _
        cdef bint skips = self.draw(4) == 0
        for _ in range(10):
            if not 0 <= at < line.size:
                break
            b, at = line.at[at], at + way
            if b != a and b.family == a.family:
                if not skips:
                    return b
                skips = False
        return NULL

    cdef inline Batch* relative_for(self, int64_t j, Batch* a) noexcept nogil:
        """Draw a relative whose machine and duration suit this job, unless a few draws all miss."""
        cdef const Job* job = &self.shop.jobs[j]
        cdef Batch* b = NULL
        cdef int64_t _
        for _ in range(TRIES):
            b = self.relative(j, a)
            if b != NULL and may_use(job.machines, b.now.machine):
                if max(b.length, job.min_duration) <= min(b.longest, job.max_duration):
                    break
            self.plan.work += 1
        return b

    cdef inline int64_t loss_of(self, int64_t j, int64_t soon, int64_t later) noexcept nogil:
        """What a job loses, for its size, by starting later. Its later steps are delayed alike."""
        cdef const Job* jobs = self.shop.jobs
        cdef int64_t last = j, rest = 0, loss
        while jobs[last].following >= 0:
            last = jobs[last].following
        if last != j:
            rest = self.plan.batch_of[last].now.start - self.plan.batch_of[j].now.start
        loss = cost_with_penalty(self.shop, &jobs[last], later + rest)
        loss -= cost_with_penalty(self.shop, &jobs[last], soon + rest)
        return loss * WHOLE // jobs[j].size_share

    cdef int share_seats(
        self, Batch* a, Batch* b, Batch* first, Batch* second, int64_t soon, int64_t later
    ) except -1 nogil:
        """Give the jobs of a and b to two empty batches. The first takes those who lose most, for
        their size, by going later.
        """
        cdef int64_t count = a.count + b.count, i, j, loss
        cdef bint is_first
        for i in range(count):
            j = a.jobs[i] if i < a.count else b.jobs[i - a.count]
            loss = self.loss_of(j, soon, later) if ready_time(&self.plan, j) <= soon else -1
            add_claim(self.shop, self.claims, i, Claim(loss, j))
            poll(&self.steps, i // 16)
        for i in range(count):
            j = self.claims[i].job
            is_first = self.claims[i].loss >= 0 and has_room(self.shop, first, j)
            add_job(self.shop, first if is_first else second, j)
        self.plan.work += count * (1 + count // 16) // 2
        return 0

    # The moves. Each returns whether it could be drawn.

    cdef int move_job(self, int64_t j, Batch* a) except -1 nogil:
        """Move a job to a relative, or swap it for one there. Its other steps may go along."""
        cdef Batch* b = self.relative_for(j, a)
        if b == NULL:
            return False
        cdef const Job* jobs = self.shop.jobs
        cdef bint sizes_differ = jobs[j].size_share != jobs[b.jobs[0]].size_share
        if sizes_differ and self.shop.most_steps == 1 and self.draw(2):
            return self.push_in(j, a, b)
        cdef bint swaps = not has_room(self.shop, b, j) or self.draw(4) == 0
        cdef int64_t other = b.jobs[self.draw(b.count)], ways = 0
        self.join_job(j, other, swaps)
        if self.shop.most_steps > 1:
            ways = self.draw(4)
        if ways & 1:
            self.go_along(j, other, swaps, True)
        if ways & 2:
            self.go_along(j, other, swaps, False)
        return True

    cdef int push_in(self, int64_t j, Batch* a, Batch* b) except -1 nogil:
        """This job joins b, perhaps with one more. Those that it pushes out go to its old batch, or
        else all to one other.
        """
        cdef Batch* x = self.copy_of(a)
        cdef Batch* y = self.copy_of(b)
        cdef Batch* z = NULL
        cdef int64_t room = self.shop.capacity[b.now.machine * self.shop.F + b.family], k
        cdef int64_t staying = y.count
        take_out(x, j)
        add_job(self.shop, y, j)
        if x.count and self.draw(4) == 0:
            k = x.jobs[self.draw(x.count)]
            take_out(x, k)
            add_job(self.shop, y, k)
        sum_up(self.shop, x)
        while y.load > room:
            if not staying:
                return False
            k, staying = self.draw(staying), staying - 1
            y.jobs[k], y.jobs[staying] = y.jobs[staying], y.jobs[k]
            k = y.jobs[staying]
            take_out(y, k)
            y.load -= self.shop.jobs[k].size
            if has_room(self.shop, x, k) and self.draw(8):
                add_job(self.shop, x, k)
                continue
            if z == NULL and (z := self.third_batch(k, a, b)) == NULL:
                return False
            add_job(self.shop, z, k)
        self.replace(a, x)
        self.replace(b, y)
        return True

    cdef Batch* third_batch(self, int64_t j, Batch* a, Batch* b) except? NULL nogil:
        """Find a job of b a relative that has room; or else, now and then, a new batch."""
        cdef Batch* other
        cdef Batch* z = NULL
        cdef int64_t m, _
        for _ in range(TRIES):
            other, self.plan.work = self.relative(j, b), self.plan.work + 1
            if other != NULL and other != a and has_room(self.shop, other, j):
                z = self.copy_of(other)
                self.replace(other, z)
                return z
        if self.draw(3) == 0:
            m = self.machine_for(b.family, self.shop.jobs[j].machines)
            z = self.new_batch(b.family, m, b.now.start)
            self.edit(m, self.near_place(m, b.now.start, 2), 0, z)
            self.edits[self.num_edits - 1].added = 1
        return z

    cdef int join_job(self, int64_t j, int64_t other, bint swaps) except -1 nogil:
        """Put j in the other's batch."""
        cdef Batch* a = self.plan.batch_of[j]
        cdef Batch* b = self.plan.batch_of[other]
        cdef Batch* x = self.copy_of(a)
        cdef Batch* y = self.copy_of(b)
        take_out(x, j)
        if swaps:
            take_out(y, other)
            add_job(self.shop, x, other)
            self.follow(other, y, x)
        add_job(self.shop, y, j)
        self.follow(j, x, y)
        self.replace(a, x)
        self.replace(b, y)
        return 0

    cdef inline int follow(self, int64_t j, Batch* old, Batch* new) except -1 nogil:
        """The rest of a job's group go where it has gone."""
        cdef int64_t group = self.shop.jobs[j].group, i, k
        for i in range(old.count - 1 if group >= 0 else -1, -1, -1):
            if self.shop.jobs[(k := old.jobs[i])].group == group:
                take_out(old, k)
                add_job(self.shop, new, k)
        return 0

    cdef int go_along(self, int64_t j, int64_t other, bint swaps, bint onwards) except -1 nogil:
        """Do the same for their later steps, or their earlier ones, while the routes agree."""
        cdef const Job* jobs = self.shop.jobs
        cdef Batch* b
        while True:
            j = jobs[j].following if onwards else jobs[j].previous
            other = jobs[other].following if onwards else jobs[other].previous
            if j < 0 or other < 0 or jobs[j].family != jobs[other].family:
                return 0
            if (b := self.plan.batch_of[other]) != self.plan.batch_of[j]:
                self.join_job(j, other, swaps or not has_room(self.shop, b, j))

    cdef int split(self, int64_t j, Batch* a) except -1 nogil:
        """A new batch takes this job alone, those that came before it, or the others."""
        cdef int64_t how = self.draw(3), own = ready_time(&self.plan, j), ready = 0, t, i, k
        cdef int64_t m = self.machine_for(a.family, self.shop.jobs[j].machines)
        cdef Batch* x = self.in_place_of(a)
        cdef Batch* y = self.new_batch(a.family, m, a.now.start)
        cdef bint goes
        for i in range(a.count):
            k, t = a.jobs[i], ready_time(&self.plan, a.jobs[i])
            goes = k == j if how == 0 else (t < own or (t == own and k < j)) == (how == 1)
            add_job(self.shop, y if goes else x, k)
            ready = max(ready, t) if goes else ready
        if how == 0:
            self.follow(j, x, y)
        if not y.count:
            return False
        if self.draw(2):
            ready, y.held_until = a.now.start, a.held_until
        self.replace(a, x)
        self.edit(m, self.near_place(m, ready, 2), 0, y)
        return True

    cdef int shift_route(self, int64_t j) except -1 nogil:
        """Move this step sooner or later, and each of the next ones to just after it."""
        cdef int64_t reach = min(self.shop.usual_duration, 1 << 27) << self.draw(4)
        cdef int64_t t = self.plan.batch_of[j].now.start + self.draw(2 * reach + 1) - reach
        t = max(t, ready_time(&self.plan, j))
        while j >= 0:
            t = self.move_near(j, t)
            if (j := self.shop.jobs[j].following) >= 0:
                t += self.shop.jobs[j].min_lag
        return self.num_edits > 0

    cdef int64_t move_near(self, int64_t j, int64_t t) except? -1 nogil:
        """Put a step in the first batch from t on if that has room, or else in a new one before it.
        Return about when it then ends.
        """
        cdef const Job* job = &self.shop.jobs[j]
        cdef Batch* a = self.plan.batch_of[j]
        cdef int64_t m = self.machine_for(job.family, job.machines)
        cdef Line* line = &self.plan.lines[m]
        cdef int64_t at = place_at(line, t)
        cdef Batch* b = line.at[at] if at < line.size else NULL
        if b == a:
            return a.now.end
        cdef Batch* x = self.copy_of(a)
        take_out(x, j)
        self.replace(a, x)
        if b != NULL and b.family == job.family and has_room(self.shop, b, j):
            x = self.copy_of(b)
            add_job(self.shop, x, j)
            self.replace(b, x)
            return b.now.end
        x = self.new_batch(job.family, m, max(t, line.at[at - 1].now.end) if at else t)
        add_job(self.shop, x, j)
        self.edit(m, at, 0, x)
        return x.now.start + length_on(self.shop, m, job.family, job.min_duration)

    cdef int reseat(self, int64_t j, Batch* a) except -1 nogil:
        """Share a batch's jobs afresh with a relative, mostly after giving it another place."""
        cdef Batch* b = self.relative_for(j, a)
        if b == NULL:
            return False
        cdef int64_t how = self.draw(4), m = a.now.machine, at = place_of(&self.plan, a)
        cdef Batch* other = NULL  # whose place it takes, in exchange for its own
        if how:
            m = self.machine_for(a.family, self.shop.jobs[j].machines)
            at = self.near_place(m, a.now.start, 2)
        if how == 3:
            other = self.plan.lines[m].at[at] if at < self.plan.lines[m].size else a
            if other == a or other == b:
                return False
        cdef int64_t t = clock_after(
            &self.plan, m, self.plan.lines[m].at[at - 1] if at else NULL
        ).free
        if how == 0 or self.draw(2):
            if self.draw(2):
                j = b.jobs[self.draw(b.count)]
            t = max(t, ready_time(&self.plan, j))
        cdef Batch* x = self.in_place_of(a)
        cdef Batch* y = self.in_place_of(b)
        x.now.machine, t = m, max(t, x.held_until)
        if t < b.now.start:
            self.share_seats(a, b, x, y, t, b.now.start)
        else:
            self.share_seats(a, b, y, x, b.now.start, t + 1)
        self.replace(b, y)
        if how:
            self.replace(a, other)
        self.edit(m, at, how == 0 or how == 3, x)
        return True

    cdef int spread(self, Batch* a) except -1 nogil:
        """Give all of a batch's jobs to relatives that have room."""
        cdef Batch* x = self.copy_of(a)
        cdef Batch* b
        cdef Batch* y
        cdef int64_t _, i, j
        cdef bint may_delay = self.draw(2), has_come
        for _ in range(6):
            if not x.count or self.num_stale > LONGEST_RUN:
                break
            b = self.relative_for(x.jobs[0], a)
            for i in range(self.num_stale):
                b = NULL if b == self.stale[i] else b
            if b == NULL:
                continue
            y = self.copy_of(b)
            for i in range(x.count - 1, -1, -1):
                j = x.jobs[i]
                has_come = ready_time(&self.plan, j) <= b.now.start
                if (may_delay or has_come) and has_room(self.shop, y, j):
                    add_job(self.shop, y, j)
                    take_out(x, j)
            self.replace(b, y)
        self.replace(a, NULL)
        return x.count == 0

    cdef int swap_runs(self, Batch* a) except -1 nogil:
        """Two runs of batches change places. The second may be empty."""
        cdef int64_t m = self.machine_for(a.family, a.machines), reach = 2, mine = 1, theirs, i
        if self.draw(8) == 0:
            reach = 8
        cdef int64_t at = self.near_place(m, a.now.start, reach), own = place_of(&self.plan, a)
        if self.draw(3) == 0:
            mine += self.draw(LONGEST_RUN)
        theirs = 2 if self.draw(3) else LONGEST_RUN + 1
        theirs = self.draw(theirs)
        cdef Line* lines = self.plan.lines
        if own + mine > lines[a.now.machine].size or at + theirs > lines[m].size:
            return False
        cdef Edit* edits = self.edits
        self.edit(a.now.machine, own, mine, NULL)
        self.edit(m, at, theirs, NULL)
        edits[0].added, edits[1].added = theirs, mine
        for i in range(theirs):
            edits[0].batches[i] = lines[m].at[at + i]
        for i in range(mine):
            edits[1].batches[i] = lines[a.now.machine].at[own + i]
        return True

    cdef int hold(self, Batch* a) except -1 nogil:
        """Let a batch go at once, or keep it for the quota's next period or for a lower price."""
        cdef Shop* s = self.shop
        cdef Batch* x = self.copy_of(a)
        cdef int64_t how = self.draw(6), at
        x.held_until = 0
        if how < 3 and s.num_periods and (how == 0 or not s.num_prices):
            at = min(period_of(s, a.now.start) + self.draw(3), s.num_periods - 1)
            x.held_until = s.quota_edges[at]
        elif how < 3 and s.num_prices:  # it starts or ends as a price changes
            at = 2 << self.draw(5)
            at = first_from(s.prices, 3, 0, s.num_prices, a.now.start) + self.draw(2 * at) - at
            x.held_until = s.prices[3 * min(max(at, 0), s.num_prices - 1)] - a.length * (how == 1)
        elif how == 3:  # a little later or sooner
            at = s.usual_duration >> self.draw(8)
            at = min(at, 1 << 30) + 1
            x.held_until = a.now.start + self.draw(2 * at + 1) - at
        elif how == 4:  # as late as its jobs allow
            x.held_until = min(min(a.first_due, a.first_deadline) - a.length, a.first_latest)
        x.held_until = min(max(x.held_until, 0), s.horizon)
        self.replace(a, x)
        return x.held_until != a.held_until

    cdef int put_back(self, int64_t j, Batch* a) except -1 nogil:
        """Move a job, or its batch, to its earlier place. If it is there, let it start sooner."""
        cdef const Job* job = &self.shop.jobs[j]
        cdef int64_t m = a.now.machine if job.was_machine < 0 else job.was_machine
        cdef int64_t at = place_at(&self.plan.lines[m], job.was_start)
        cdef Batch* b = self.plan.lines[m].at[at] if at < self.plan.lines[m].size else NULL
        if b != NULL and b != a and b.now.start == job.was_start and b.family == a.family:
            self.join_job(j, b.jobs[self.draw(b.count)], not has_room(self.shop, b, j))
            return True
        cdef Batch* x = self.copy_of(a)
        x.held_until = 0 if a.now.start == job.was_start else min(job.was_start, self.shop.horizon)
        if b == a or not job.move_cost:
            self.replace(a, x)
        else:
            self.replace(a, NULL)
            self.edit(m, at, 0, x)
        return True

    cdef int swap_holds(self, Batch* a) except -1 nogil:
        """Two batches change places, and each waits as the other did."""
        cdef int64_t m = self.machine_for(a.family, a.machines)
        cdef int64_t at = self.near_place(m, a.now.start, 4)
        if at == self.plan.lines[m].size or self.plan.lines[m].at[at] == a:
            return False
        cdef Batch* b = self.plan.lines[m].at[at]
        cdef Batch* x = self.copy_of(a)
        cdef Batch* y = self.copy_of(b)
        x.held_until, y.held_until = b.held_until, a.held_until
        self.replace(a, y)
        self.replace(b, x)
        return True

    cdef int drop(self, int64_t j) except -1 nogil:
        """Drop a job, with all the steps of its route."""
        cdef Batch* x
        j = self.first_step(j)
        while j >= 0:
            x = self.copy_of(self.plan.batch_of[j])
            take_out(x, j)
            self.replace(self.plan.batch_of[j], x)
            self.drop_costs += self.shop.jobs[j].drop_cost
            j = self.shop.jobs[j].following
        return True

    cdef int take_back(self, int64_t j) except -1 nogil:
        """Serve each step of a dropped job: in a batch near it, or in a new one."""
        cdef const Job* job
        cdef Batch* y
        cdef int64_t end = 0
        j = self.first_step(j)
        while j >= 0:
            job = &self.shop.jobs[j]
            y = self.batch_for_dropped(j, max(job.release, end + job.min_lag))
            add_job(self.shop, y, j)
            self.drop_costs -= job.drop_cost
            j, end = job.following, y.now.start + job.min_duration
        return True

    cdef Batch* batch_for_dropped(self, int64_t j, int64_t ready) except NULL nogil:
        """A job with no other steps may be dropped in its turn, to make room."""
        cdef const Job* job = &self.shop.jobs[j]
        cdef Batch* b = self.neighbour(j)
        cdef Batch* y
        cdef int64_t m, other
        if b == NULL or self.draw(4) == 0:
            m = self.machine_for(job.family, job.machines)
            y = self.new_batch(job.family, m, ready)
            self.edit(m, self.near_place(m, ready, 1), 0, y)
            self.edits[self.num_edits - 1].added = 1
            return y
        y = self.copy_of(b)
        self.replace(b, y)
        if not has_room(self.shop, y, j) or self.draw(4) == 0:
            other = y.jobs[self.draw(y.count)]
            if self.shop.jobs[other].previous == self.shop.jobs[other].following:
                self.drop_costs += self.shop.jobs[other].drop_cost
                take_out(y, other)
        return y

    cdef int propose(self) except -1 nogil:
        cdef int64_t n = self.num_movers, j = self.draw(min(n, FOCUS))
        if n > FOCUS:
            j = (j + self.moves // FOCUS_MOVES) % n
        j = self.movers[j]
        cdef int64_t kind = self.draw(100)
        cdef Batch* a = self.plan.batch_of[j]
        self.num_edits = self.num_fresh = self.num_stale = self.drop_costs = 0
        if a == NULL:
            return self.take_back(j)
        if self.shop.jobs[j].drop_cost < NEVER and self.draw(8) == 0:
            return self.drop(j)
        if self.shop.ignores_time and self.shop.setup_cost == NULL:  # nor does their order count
            return self.move_job(j, a) if kind < PACK_JOB else self.spread(a)
        if self.shop.has_move_costs and self.draw(6) == 0:
            return self.put_back(j, a)
        if (self.shop.num_prices or self.shop.num_periods) and self.draw(4) == 0:
            return self.hold(a) if self.draw(3) else self.swap_holds(a)
        if self.shop.most_steps > 1 and self.draw(100) < SHIFT_ROUTE:
            return self.shift_route(j)
        if kind < MOVE_JOB:
            return self.move_job(j, a)
        if kind < SPLIT:
            return self.split(j, a)
        if kind < RESEAT:
            return self.reseat(j, a)
        return self.spread(a) if kind < SPREAD else self.swap_runs(a)

    # Making moves.

    cdef inline void seat_jobs(
        self, Batch** old, int64_t num_old, Batch** new, int64_t num_new
    ) noexcept nogil:
        """Note the new batch of each job of the old ones. A job that is in none is dropped."""
        cdef int64_t i, k
        for i in range(num_old):
            for k in range(old[i].count):
                self.plan.batch_of[old[i].jobs[k]] = NULL
        for i in range(num_new):
            for k in range(new[i].count):
                self.plan.batch_of[new[i].jobs[k]] = new[i]

    cdef int accept(self) except -1 nogil:
        cdef int64_t i
        keep_move(&self.plan)
        self.seat_jobs(self.stale, self.num_stale, self.fresh, self.num_fresh)
        for i in range(self.num_edits - 1, -1, -1):
            splice(&self.plan.lines[self.edits[i].machine], &self.edits[i])
        self.num_spare -= self.num_fresh
        for i in range(self.num_fresh):
            if not self.fresh[i].count:
                self.spare[self.num_spare] = self.fresh[i]
                self.num_spare += 1
        for i in range(self.num_stale):
            self.spare[self.num_spare] = self.stale[i]
            self.num_spare += 1
        return 0

    cdef int try_move(self, int64_t temperature, const int64_t* quantiles) except -1 nogil:
        cdef TimedPlan* p = &self.plan
        cdef int64_t most, i
        p.work += MOVE_WORK
        if not self.propose() or not put_in_order(self.edits, self.num_edits):
            return 0
        for i in range(self.num_fresh):
            sum_up(self.shop, self.fresh[i])
            p.work += self.fresh[i].count // 4
        most = p.totals.cost + temperature * quantiles[self.draw(WHOLE)] // WHOLE
        if not all_fit(p, self.edits, self.num_edits):
            return 0
        begin_move(p)
        p.totals.cost += self.drop_costs
        if self.shop.most_steps > 1:  # only routes need to know where the jobs are meanwhile
            self.seat_jobs(self.stale, self.num_stale, self.fresh, self.num_fresh)
        relink(p, self.edits, self.num_edits)
        most -= p.totals.num_batches > p.totals_before.num_batches  # a tie goes to the fewer
        if enqueue_placed(p, self.edits, self.num_edits) and costs_at_most(p, most):
            return self.accept()
        undo_move(p)
        if self.shop.most_steps > 1:
            self.seat_jobs(self.fresh, self.num_fresh, self.stale, self.num_stale)
        return 0

    cdef inline void keep_if_best(self, int64_t[:, ::1] best, int64_t[::1] score) noexcept nogil:
        cdef int64_t cost = self.plan.totals.cost, num_batches = self.plan.totals.num_batches
        if cost - (num_batches < score[1]) < score[0] and not self.plan.totals.faults:
            score[0], score[1] = cost, num_batches
            write_plan(&self.plan, best)


def anneal(data, int64_t[:, ::1] plan, cooling, best):
    """Leave the last plan in `plan`, and return its cost with penalties. Keep `best` up to date."""
    cdef Annealer a = Annealer()
    a.plan.shop, a.memory, a.state = shop_of(data), [], cooling.seed
    a.shop = &a.plan.shop
    cdef int64_t n = a.shop.n, work = cooling.work, level, i, before
    cdef int64_t most_edits = LONGEST_RUN + 4 * a.shop.most_steps
    cdef const int64_t[::1] temperatures = cooling.temperatures, quantiles = cooling.quantiles
    cdef int64_t[:, ::1] best_plan = best.plan
    cdef int64_t[::1] score = best.score
    orders, ranks, family_edges = data.neighbours
    left = data.quota_left.copy()
    fleets = np.argsort(data.capacity.T < 0, kind="stable").astype(np.int64, order="C")
    fleet_sizes = (data.capacity >= 0).sum(axis=0, dtype=np.int64)
    cdef const int64_t[::1] order = np.lexsort((plan[PLACE], plan[MACHINE])).astype(np.int64)
    a.orders, a.ranks, a.num_orders = address(orders), address(ranks), len(orders)
    a.family_edges, a.plan.left = address(family_edges), <int64_t*> address(left)
    a.fleets, a.fleet_sizes = address(fleets), address(fleet_sizes)
    a.movers, a.num_movers = address(cooling.movers), len(cooling.movers)
    a.num_batches = n + most_edits
    a.plan.lines = <Line*> a.allocate(a.shop.M, sizeof(Line))
    a.plan.batch_of = <Batch**> a.allocate(n, sizeof(Batch*))
    a.plan.saved = <Saved*> a.allocate(a.num_batches, sizeof(Saved))
    a.plan.queue = <Batch**> a.allocate(a.num_batches, sizeof(Batch*))
    a.edits = <Edit*> a.allocate(most_edits, sizeof(Edit))
    a.fresh = <Batch**> a.allocate(most_edits, sizeof(Batch*))
    a.stale = <Batch**> a.allocate(most_edits, sizeof(Batch*))
    a.claims = <Claim*> a.allocate(n, sizeof(Claim))
    a.spare = <Batch**> a.allocate(a.num_batches, sizeof(Batch*))
    a.batches = <Batch*> a.allocate(a.num_batches, sizeof(Batch))
    with nogil:
        read_plan(&a.plan, a.batches, plan, order)
        for i in range(a.plan.totals.num_batches, a.num_batches):
            a.spare[a.num_spare], a.num_spare = &a.batches[i], a.num_spare + 1
        a.keep_if_best(best_plan, score)
        for level in range(temperatures.shape[0]):
            a.plan.work = 0
            while a.plan.work < work:
                before, a.moves = a.plan.work, a.moves + 1
                a.try_move(temperatures[level], &quantiles[0])
                poll(&a.steps, a.plan.work - before)
                if n <= FEW_JOBS or a.moves % (SAVE_EVERY * n) == 0:
                    a.keep_if_best(best_plan, score)
        a.keep_if_best(best_plan, score)
        write_plan(&a.plan, plan)
    return a.plan.totals.cost
