"""The least cost on a few machines, by a dynamic program over time. `records.py` has its input.

A label is a partial schedule. At each event, each *idle* label may send a batch of one family with
all that fits, heaviest first. The new label is *busy* until the limits allow another batch.

Only events need be tried. Starting a batch one step sooner costs less, unless one of its jobs has
not come, a limit forbids it, or its cost has just fallen faster than any job's wait rises. With
mixed deadlines it may also have to stay for an urgent job's sake. So an optimum starts every batch
at such a time.

At time t, label a *dominates* b if it served as many of each layer, its deadlines allow as much,
each of its holds ends by t or no later than b's, and total - weight x t + price x count is no more.
Then a can copy any continuation of b from t on, leaving out the jobs that it has served and any
batch that is then empty. In b those jobs start at t or later, so the copy costs no more. If b has
an optimal continuation then so has a, and being optimal it starts at events. So b can go.
"""

import numpy as np

cimport cython
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset

from .common cimport NEVER, Price, address, excess, exhausted, make_price, poll
from .limits cimport Limits, first_allowed, hold, limits_of
from .sweep_labels cimport (
    Label, Labels, Pool, append, discard, free_pool, new_label, pop, push, served
)

ctypedef struct Family:
    int64_t first_layer
    int64_t end_layer
    int64_t first_job
    int64_t capacity
    int64_t duration
    int64_t first_piece
    int64_t end_piece

ctypedef struct Piece:
    int64_t time
    int64_t cost
    int64_t slope

ctypedef struct Offer:  # what is known of a family at the present event
    int64_t piece
    int64_t cost  # of a batch, by the tariff
    int64_t came_at  # its last release


cdef enum:
    SEND_WORK = 8  # comparisons that take about as long as making a label


@cython.final
cdef class Sweep:
    cdef const int64_t* release
    cdef const int64_t* top_layer
    cdef const int64_t* layer_family
    cdef const int64_t* layer_weight
    cdef const int64_t* due
    cdef const int64_t* nearest
    cdef const int64_t* full
    cdef const int64_t* weight_before
    cdef const int64_t* falls
    cdef const Family* families
    cdef const Piece* pieces
    cdef Limits limits
    cdef Price price
    cdef int64_t n, num_families, layers, holds, budget, least_cost, least_duration
    cdef bint has_calendar

    cdef Pool pool
    cdef Labels idle  # the cheapest first, as of the last event at which all could send
    cdef Labels busy  # a heap
    cdef Labels made  # at this event
    cdef Offer* offers
    cdef int64_t* arrived  # by layer
    cdef int64_t* before  # the same, before the last release
    cdef int64_t now, released, serial, work, most_work, steps
    cdef bint is_release
    cdef int64_t retry  # the first time at which the limits allow a batch that they have refused
    cdef bint is_urgent  # whether a job has just come that is due before all still to come

    def __dealloc__(self):
        free_pool(&self.pool)
        free(self.idle.at)
        free(self.busy.at)
        free(self.made.at)

    # Comparing labels.

    cdef inline int64_t* ends(self, Label* label) noexcept nogil:
        return served(label) + self.layers

    cdef inline int64_t extra_cost(self, Label* a, Label* b, int64_t t) noexcept nogil:
        """Negative if a is cheaper than b, or as cheap in fewer batches."""
        return excess(self.price, a.total - b.total - (a.weight - b.weight) * t, a.count - b.count)

    cdef inline bint is_as_free(self, Label* a, Label* b, int64_t t) noexcept nogil:
        """Whether the limits and the budget allow a all that they allow b, from t on."""
        cdef int64_t i
        for i in range(self.holds - 1, -1, -1):
            if self.ends(a)[i] > max(self.ends(b)[i], t):
                return False
        return a.count <= b.count or self.budget == NEVER

    cdef inline bint holds_nothing(self, Label* label) noexcept nogil:
        cdef int64_t i
        for i in range(self.holds - 1, -1, -1):
            if self.ends(label)[i] > self.now:
                return False
        return True

    cdef inline bint dominates(self, Label* a, Label* b, int64_t t) noexcept nogil:
        cdef int64_t k, last = self.layers + self.holds - 1
        # One branch for the three tests that settle most pairs, since each alone is unpredictable.
        k = max(served(b)[last], t) - served(a)[last] if self.holds else 0
        if k | (a.weight - b.weight) | self.extra_cost(b, a, t) < 0:
            return False
        for k in range(self.layers):
            if served(a)[k] < served(b)[k]:
                return False
        return a.limit >= b.limit and self.is_as_free(a, b, t)

    cdef inline int admit(self, Labels* labels, Label* label) except -1 nogil:
        """Add it unless another dominates it, and drop those that it dominates.

        A label can send nothing before it is free, so that is the time at which it is judged.
        """
        cdef Label** others = labels.at
        cdef int64_t kept = 0, i
        for i in range(labels.size - 1, -1, -1):
            if self.dominates(others[i], label, label.free):
                self.work += labels.size - i
                discard(&self.pool, label)
                return 0
        self.work += 2 * labels.size
        if self.work > self.most_work:  # one event can take long, if many labels wake at it
            exhausted()
        for i in range(labels.size):
            if self.dominates(label, others[i], max(others[i].free, self.now)):
                discard(&self.pool, others[i])
            else:
                others[kept] = others[i]
                kept += 1
        labels.size = kept
        return append(labels, label)

    cdef void reorder(self) noexcept nogil:
        """Sort the idle labels again, less those that have expired. As time passes, one that has
        served more overtakes one that has served less.
        """
        cdef Label** idle = self.idle.at
        cdef Label* label
        cdef int64_t kept = 0, i, at
        for i in range(self.idle.size):
            label, at = idle[i], kept
            if label.expires < self.now:
                discard(&self.pool, label)
                continue
            while at and self.extra_cost(label, idle[at - 1], self.now) < 0:
                idle[at], at = idle[at - 1], at - 1
            self.work += 1 + kept - at
            idle[at] = label
            kept += 1
        self.idle.size = kept

    cdef void thin_out(self) noexcept nogil:
        """As holds end, idle labels come to dominate each other. Testing each against
        the one before it, and the furthest on that holds nothing, finds nearly all of those.
        """
        cdef Label** idle = self.idle.at
        cdef Label* leader = NULL
        cdef Label* label
        cdef int64_t kept = 0, i
        for i in range(self.idle.size):
            label = idle[i]
            if (kept and self.dominates(idle[kept - 1], label, self.now)) or (
                leader != NULL and self.dominates(leader, label, self.now)
            ):
                discard(&self.pool, label)
                continue
            if (leader == NULL or label.weight > leader.weight) and self.holds_nothing(label):
                leader = label
            idle[kept] = label
            kept += 1
        self.idle.size = kept

    # Sending a batch.

    cdef inline int64_t after_full(self, const Family* family, int64_t done) noexcept nogil:
        """How many jobs of a layer have been served after one more full batch."""
        return done + family.capacity if self.full == NULL else self.full[family.first_job + done]

    cdef inline int64_t done_of(self, Label* label, int64_t f) noexcept nogil:
        return served(label)[self.families[f].first_layer]

    cdef inline int64_t deadline_of(self, Label* label) noexcept nogil:
        cdef int64_t limit = NEVER if self.nearest == NULL else self.nearest[self.released], f
        for f in range(self.num_families if self.due != NULL else 0):
            limit = min(limit, self.due[self.families[f].first_job + self.done_of(label, f)])
        return limit

    cdef inline bint is_complete(self, Label* label) noexcept nogil:
        cdef int64_t jobs = 0, f
        for f in range(self.num_families if self.released == self.n else 0):
            jobs += self.done_of(label, f)
        return jobs == self.n

    cdef inline Label* child_of(self, Label* label, int64_t f) except NULL nogil:
        cdef const Family* family = &self.families[f]
        cdef Label* child = new_label(&self.pool, label)
        cdef int64_t t = self.now, weight = 0, k, done, after
        for k in range(self.layers + self.holds):
            served(child)[k] = served(label)[k]
        for k in range(family.first_layer, family.end_layer):
            done = served(label)[k]
            after = served(child)[k] = min(self.arrived[k], self.after_full(family, done))
            if self.full == NULL:
                weight += self.layer_weight[k] * (after - done)
            else:
                weight += self.weight_before[family.first_job + after]
                weight -= self.weight_before[family.first_job + done]
        child.total = label.total + weight * t + self.offers[f].cost
        child.weight, child.count = label.weight + weight, label.count + 1
        child.start, child.family, child.free = t, f, t
        child.limit = child.expires = self.deadline_of(child)
        if self.is_complete(child):
            memset(self.ends(child), 0, self.holds * sizeof(int64_t))
            return child
        hold(&self.limits, self.ends(child), t, family.duration)
        if self.has_calendar:
            child.free = first_allowed(&self.limits, self.ends(child), t, self.least_duration)
        else:  # each limit allows as many holds as it keeps
            for k in range(self.limits.size):
                if self.limits.first[k] < self.limits.first[k + 1]:
                    child.free = max(child.free, self.ends(child)[self.limits.first[k]])
        return child

    cdef inline void expire_if_full(self, Label* label, Label* child) noexcept nogil:
        """With one family, a batch that is full of the heaviest jobs waits only for an urgent one,
        or for as long as a lower cost could repay.
        """
        cdef int64_t top = self.layers - 1, saving = self.offers[0].cost - self.least_cost
        if served(child)[top] != self.after_full(self.families, served(label)[top]):
            return
        if self.nearest == NULL or child.limit == self.due[served(child)[0]]:
            saving = saving and saving // (child.weight - label.weight)
            label.expires = min(label.expires, self.now + saving)

    cdef inline bint can_finish(self, Label* label) noexcept nogil:
        cdef int64_t batches = label.count, f, left
        for f in range(self.num_families if self.budget < NEVER else 0):
            left = self.families[f + 1].first_job - self.families[f].first_job - 1
            left -= self.done_of(label, f)
            batches += (left + self.families[f].capacity - 1) // self.families[f].capacity
        return batches <= self.budget and label.free <= min(label.limit, self.limits.until)

    cdef int send(self, Label* label, int64_t f) except -1 nogil:
        """Return whether the batch went, and left nobody of any family waiting."""
        cdef int64_t allowed, duration = self.families[f].duration
        if self.has_calendar:
            allowed = first_allowed(&self.limits, self.ends(label), self.now, duration)
            if allowed > self.now:
                self.retry = min(self.retry, allowed)
                return False
        cdef Label* child = self.child_of(label, f)
        cdef bint clears = self.num_families == 1 and served(child)[0] == self.released
        self.work += SEND_WORK
        if self.num_families == 1:
            self.expire_if_full(label, child)
        if self.can_finish(child):
            self.admit(&self.made, child)
            return clears
        discard(&self.pool, child)
        return False

    cdef inline bint gains_a_job(self, Label* label, const Family* family) noexcept nogil:
        """Whether a job that has just come would be in its batch."""
        cdef int64_t k
        for k in range(family.first_layer, family.end_layer):
            if self.before[k] < min(self.arrived[k], self.after_full(family, served(label)[k])):
                return True
        return self.is_urgent

    cdef int send_family(self, int64_t f, int64_t first, bint is_general) except -1 nogil:
        """Send batches from the idle labels from `first` on. A *general* event concerns
        them all. Others concern those that have just woken, or that gain a job.
        """
        cdef const Family* family = &self.families[f]
        cdef bint has_come = self.offers[f].came_at == self.now and self.is_release
        cdef Label* label
        cdef Label* clearing = NULL  # its batch dominates that of any dearer label that is no freer
        cdef int64_t i
        self.set_cost(f)
        for i in range(first, self.idle.size):
            label = self.idle.at[i]
            if self.done_of(label, f) == self.arrived[family.first_layer]:
                continue
            if clearing != NULL and self.is_as_free(clearing, label, self.now):
                continue
            if is_general or label.serial == self.serial or (
                has_come and self.gains_a_job(label, family)
            ):
                if self.send(label, f) and (self.is_release or is_general):
                    clearing = label
        return 0

    cdef inline void set_cost(self, int64_t f) noexcept nogil:
        cdef Offer* offer = &self.offers[f]
        cdef int64_t last = self.families[f].end_piece - 1
        while offer.piece < last and self.pieces[offer.piece + 1].time <= self.now:
            offer.piece += 1
        cdef const Piece* piece = &self.pieces[offer.piece]
        offer.cost = piece.cost + piece.slope * (self.now - max(piece.time, 0))

    # Going through time.

    cdef void arrive(self) noexcept nogil:
        cdef int64_t first = self.released, top, f, k
        for k in range(self.layers):
            self.before[k] = self.arrived[k]
        while self.released < self.n and self.release[self.released] == self.now:
            top = 0 if self.top_layer == NULL else self.top_layer[self.released]
            f = self.layer_family[top]
            for k in range(self.families[f].first_layer, top + 1):
                self.arrived[k] += 1
            self.offers[f].came_at = self.now
            self.released += 1
        self.is_urgent = self.nearest != NULL and self.nearest[first] < self.nearest[self.released]

    cdef int next_event(self) except -1 nogil:
        """Return whether there was one."""
        cdef int64_t release = self.release[self.released] if self.released < self.n else NEVER
        cdef int64_t waking = self.busy.at[0].free if self.busy.size else NEVER, first, f, i
        cdef Label* label
        self.now = min(release, waking, self.retry, self.falls[0])
        if self.now > self.limits.until or not (self.idle.size or self.busy.size):
            return False
        cdef bint is_general = self.now == self.retry or self.now == self.falls[0]
        self.is_release, self.serial = self.now == release, self.serial + 1
        if self.now == self.retry:
            self.retry = NEVER
        if self.now == self.falls[0]:
            self.falls += 1
        if self.is_release:
            self.arrive()
        while self.busy.size and self.busy.at[0].free == self.now:
            label = pop(&self.busy)
            label.serial = self.serial
            self.admit(&self.idle, label)

        first = self.idle.size
        if self.is_release or is_general:
            self.reorder()
            self.thin_out()
            first = 0
        while first and self.idle.at[first - 1].serial == self.serial:
            first -= 1
        for f in range(self.num_families if first < self.idle.size else 0):
            self.send_family(f, first, is_general)
        for i in range(self.made.size):
            self.serial += 1
            self.made.at[i].serial = self.serial
            push(&self.busy, self.made.at[i])
        self.made.size = 0
        return True

    cdef Label* run(self, int64_t per_job, int64_t head_start, int64_t most) except? NULL nogil:
        """Return the best complete label, if there is one."""
        cdef int64_t polled = 0, i
        cdef Label* label = new_label(&self.pool, NULL)
        memset(label, 0, self.pool.label_bytes)
        label.owners = 1
        label.limit = label.expires = self.deadline_of(label)
        append(&self.idle, label)
        self.most_work = per_job * (self.n + head_start)
        while self.next_event():
            poll(&self.steps, 1 + (self.work - polled) // 4)
            polled = self.work
            if self.work > per_job * (self.released + head_start):
                exhausted()
            if self.idle.size + self.busy.size > most:
                exhausted()
        label = NULL
        for i in range(self.idle.size):
            if self.is_complete(self.idle.at[i]):
                if label == NULL or self.extra_cost(self.idle.at[i], label, 0) < 0:
                    label = self.idle.at[i]
        return label


def sweep(log, holds, int64_t per_batch, int64_t budget, work_limits):
    """Return the least total, the batches and the work done; or None if there is no schedule.

    The batches are three rows: start, family, and how many of that family have then been served.
    """
    cdef Sweep s = Sweep()
    cdef int64_t f, i
    s.release, s.top_layer = address(log.release), address(log.top_layer)
    s.layer_family, s.layer_weight = address(log.layer_family), address(log.layer_weight)
    s.due, s.nearest, s.falls = address(log.due), address(log.nearest), address(log.falls)
    s.full, s.weight_before = address(log.full), address(log.weight_before)
    s.families, s.pieces = <const Family*> address(log.families), <const Piece*> address(log.pieces)
    s.n, s.num_families, s.layers = len(log.release), len(log.families) - 1, len(log.layer_weight)
    s.limits, s.has_calendar = limits_of(holds), len(holds.counts) > 1
    s.holds = s.limits.first[s.limits.size]
    s.price, s.budget, s.least_cost = make_price(per_batch), budget, log.least_cost
    s.retry = s.least_duration = NEVER
    s.pool.label_bytes = sizeof(Label) + (s.layers + s.holds) * sizeof(int64_t)
    scratch = np.zeros(2 * s.layers + 3 * s.num_families, np.int64)
    s.arrived = <int64_t*> address(scratch)
    s.before, s.offers = s.arrived + s.layers, <Offer*> (s.arrived + 2 * s.layers)
    for f in range(s.num_families):
        s.offers[f] = Offer(s.families[f].first_piece, 0, -1)
        s.least_duration = min(s.least_duration, s.families[f].duration)
    cdef int64_t per_job = work_limits.work_per_job, head_start = work_limits.head_start
    cdef int64_t most = work_limits.most_labels
    cdef Label* label
    with nogil:
        label = s.run(per_job, head_start, most)
    if label == NULL:
        return None

    total, result = label.total, np.empty((3, label.count), np.int64)
    cdef int64_t[:, ::1] batches = result
    for i in range(label.count - 1, -1, -1):
        batches[0, i], batches[1, i] = label.start, label.family
        batches[2, i] = s.done_of(label, label.family)
        label = label.parent
    return total, result, s.work
