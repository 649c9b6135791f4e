# The ways to extend a label by one step.
#
# Some optimum starts each batch as early as it can go for its jobs, or as its cost falls, so only
# those starts are tried. A label tries those within a window, and leaves the rest to a step that
# waits.

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from .buckets cimport Buckets, Extension, add
from .common cimport NEVER, grown, poll
from .label cimport (
    Family, Label, Model, Step, batch_cost, ends, has_classes, head, num_waiting, plans, position,
    table_for, unused_value, weight_before,
)
from .limits cimport first_allowed
from .plans cimport UNSERVED, Job, StreamPlan, Stream, Table, arrived, kink_at, last_by, price_at

cdef enum:
    CHOICE_STEPS = 400  # spent at most on the choices of jobs for one batch

ctypedef struct Backlog:  # a family's waiting jobs add at least weight x t + offset to an estimate
    int64_t family
    int64_t weight
    int64_t offset

ctypedef struct Extender:
    Buckets queue
    const int64_t* deadlines
    const int64_t* falls
    const int64_t* expected  # or NULL
    Backlog* backlogs
    bint has_deadlines
    int64_t num_families
    int64_t num_falls
    int64_t fall  # the next, when last looked up
    int64_t longest_hold  # but for durations
    int64_t least_cost  # of a batch
    int64_t bucket_span
    int64_t window
    int64_t budget
    int64_t budget_price
    int64_t ceiling  # the highest estimate that could still lead to a cheaper schedule
    int64_t least_cut
    int64_t numbered  # extensions
    int64_t num_choices
    int64_t choice_room
    int64_t choice_steps
    int64_t polled

    # About the label that is being extended.
    Label* label
    int32_t number
    int64_t bucket
    int64_t estimate
    int64_t unused
    int64_t num_backlogs
    int64_t last_start


cdef inline void survey(Model* m, Extender* e, int64_t f) noexcept nogil:
    # Note a family's backlog, and how soon it makes the next batch start.
    #
    # No optimum leaves room before the next batch for another that would save its jobs more than
    # it costs. A full one empties the family's next batch, so it is no more within a budget.
    cdef const Family* family = &m.families[f]
    cdef const Job* jobs = m.priced.jobs
    cdef const Stream* stream = NULL
    cdef StreamPlan* plan = NULL
    cdef Backlog backlog = Backlog(f, 0, 0)
    cdef int64_t at, t, cost, weight, j = 0
    for at in range(family.end_stream - 1, family.first_stream - 1, -1):
        stream, plan = &m.streams[at], &plans(m, e.label)[at]
        j = position(m, e.label, stream)
        plan.end = arrived(jobs, max(j, plan.end), stream.end, e.label.now)
        backlog.weight += jobs[plan.end].weight_before - weight_before(m, e.label, stream, j)
        backlog.offset += m.priced.plans[plan.end].cost - plan.cost
    if plan.end == j or stream.by_size:
        return
    e.backlogs[e.num_backlogs], e.num_backlogs = backlog, e.num_backlogs + 1
    t = first_allowed(&m.limits, ends(m, e.label), e.label.now, family.least_duration)
    cost, weight = batch_cost(m, table_for(m, stream, 0), t), backlog.weight
    if has_classes(family):
        weight = weight // (plan.end - j) * min(plan.end - j, stream.most)
    if not has_classes(family) and jobs[j].full <= plan.end:
        cost -= e.least_cost
        weight = jobs[jobs[j].full].weight_before - jobs[j].weight_before
    elif e.budget < NEVER:
        return
    if t < e.last_start:
        t += max(family.least_duration - 1, e.longest_hold - 1, cost // weight)
        e.last_start = min(e.last_start, t)


cdef inline int64_t estimate_if_idle(Model* m, Extender* e, int64_t t, int64_t f) noexcept nogil:
    # A bound on the estimate if no batch starts before t, with family f's plans as they stand.
    cdef int64_t at, estimate = e.estimate
    if t > e.label.now:
        estimate += e.unused - unused_value(m, e.label, t)
        for at in range(e.num_backlogs):
            if e.backlogs[at].family != f:
                estimate += max(e.backlogs[at].weight * t + e.backlogs[at].offset, 0)
    return estimate


cdef inline int64_t own_rise(
    Model* m, Extender* e, const Step* step, int64_t size, int64_t come
) noexcept nogil:
    # A bound on what a batch adds to its family's plans. The first `come` jobs are there by then.
    cdef const Family* family = &m.families[step.family]
    cdef const Job* jobs = m.priced.jobs
    cdef const Stream* stream
    cdef int64_t at, j, k, table, weight, price, total = 0
    for at in range(family.first_stream, family.end_stream):
        stream = &m.streams[at]
        j, table = position(m, e.label, stream), table_for(m, stream, size)
        if stream.by_size or m.priced.may_drop:
            k, weight = step.end, jobs[step.end].weight_before - jobs[step.first].weight_before
            total += jobs[step.first].drops_before - jobs[j].drops_before
        else:
            k = stream.first + come
            weight = jobs[k].weight_before - weight_before(m, e.label, stream, j)
        price = price_at(&m.priced.kinks[kink_at(&m.priced, table, step.start)], step.start)
        if max(price, m.priced.plans[k].cost) >= UNSERVED:
            return UNSERVED
        total += weight * (step.start + m.priced.tables[table].service) + price
        total += m.priced.plans[k].cost - plans(m, e.label)[at].cost
    return max(total, 0)


cdef inline int offer(
    Model* m, Extender* e, Step step, int64_t estimate, int64_t size, int64_t duration
) except -1 nogil:
    # Put a step in the bucket for the sum of the times at which it leaves the first limit free.
    #
    # Its rank adds what it is likely to cost to end on the budget, rather than beside it.
    cdef int64_t at, likely, miss, spare, rank = estimate
    cdef int64_t t = min(step.start, m.limits.until), key = t
    m.priced.work += 2
    if estimate > e.ceiling:
        return 0
    if m.num_priced:
        key = max(t, ends(m, e.label)[0]) if not size else t + (m.limits.spans[0] or duration)
        for at in range(1, m.limits.first[1]):
            key += max(t, ends(m, e.label)[at])
    if e.expected:
        likely = e.expected[e.label.to_serve - size]
        miss = e.label.batches + (size > 0) + likely - e.budget
        miss, spare = max(miss, -miss), max(likely - e.label.fewest, 0) + 4
        rank += e.budget_price // spare * min(miss, spare) * miss
    key = max(key // e.bucket_span, e.bucket + 1)
    e.label.last_bucket, e.numbered = max(e.label.last_bucket, key), e.numbered + 1
    return add(&e.queue, key, Extension(rank, e.numbered, estimate, step))


cdef inline int choose(
    Model* m, Extender* e, Step step, int64_t estimate, int64_t c, int64_t seats, int64_t due
) except -1 nogil:
    # Offer each way to fill the seats from class c on. `step.end` is -1 while it is the heaviest.
    #
    # A lighter job goes before a heavier one only if it is due sooner, or else they could swap.
    cdef const Family* family = &m.families[step.family]
    cdef int64_t most = 0, count, waiting, classes = family.end_class - family.first_class
    e.choice_steps -= 1
    if e.choice_steps < 0:
        e.least_cut = min(e.least_cut, estimate)
    elif seats and c < family.end_class:
        waiting = num_waiting(m, e.label, c, step.start, seats + 1)
        while most < min(seats, waiting) and head(m, e.label, c)[most].latest < due:
            most += 1
        for count in range(most, -1, -1):
            if count < waiting:
                due = min(due, head(m, e.label, c)[count].latest)
            if count < min(seats, waiting):
                step.end = 0
            m.taken[c] = count
            choose(m, e, step, estimate, c + 1, seats - count, due)
    elif not seats and step.end == 0:
        for count in range(c, family.end_class):
            m.taken[count] = 0
        step.end, e.num_choices = <int32_t> e.num_choices, e.num_choices + classes
        m.choices = <int64_t*> grown(m.choices, &e.choice_room, e.num_choices, sizeof(int64_t))
        memcpy(m.choices + step.end, &m.taken[family.first_class], classes * sizeof(int64_t))
        offer(m, e, step, estimate, m.streams[family.first_stream].most, family.least_duration)
    return 0


cdef inline int offer_batch(Model* m, Extender* e, Step step, int64_t come) except -1 nogil:
    # Offer the jobs from step.first up to step.end, as soon from step.start on as they may go.
    cdef const Family* family = &m.families[step.family]
    cdef const Stream* stream = &m.streams[family.first_stream]
    cdef int64_t estimate, size = step.end - step.first
    cdef const Table* table = &m.priced.tables[table_for(m, stream, size)]
    if stream.by_size:
        step.start = first_allowed(&m.limits, ends(m, e.label), step.start, table.duration)
        if step.start > min(e.last_start, e.deadlines[step.first] - table.duration):
            return 0
    if step.start > m.priced.jobs[step.first].latest:
        return 0
    if e.label.batches + e.label.fewest + m.fewest[step.end] - m.fewest[step.first] >= e.budget:
        return 0
    estimate = estimate_if_idle(m, e, step.start, step.family)
    estimate += own_rise(m, e, &step, size, come - stream.first)
    if has_classes(family):
        step.end = -1
    offer(m, e, step, estimate, size, table.duration)
    if (
        has_classes(family) and e.has_deadlines
        and come - step.first > size and estimate <= e.ceiling
    ):
        e.choice_steps = CHOICE_STEPS
        choose(m, e, step, estimate, family.first_class, size, NEVER)
    return 0


cdef inline int64_t offer_family(Model* m, Extender* e, int64_t f) except -1 nogil:
    # Offer a family's batches within the window. Return the next time to try, or NEVER.
    #
    # With one duration a batch takes all that it can. Dropped jobs are older than the batch's.
    cdef const Family* family = &m.families[f]
    cdef const Stream* stream = &m.streams[family.first_stream]
    cdef const Job* jobs = m.priced.jobs
    cdef int64_t first, end, last, j = position(m, e.label, stream), tried = j, fall = NEVER
    cdef int64_t t = max(e.label.now, jobs[j].release)
    cdef int64_t come = max(j, plans(m, e.label)[family.first_stream].end)
    while t <= min(e.last_start, e.label.now + e.window):
        t = first_allowed(&m.limits, ends(m, e.label), t, family.least_duration)
        if t > e.last_start:
            break
        if t >= fall or has_classes(family):
            tried = j
        come = arrived(jobs, come, stream.end, t)
        for first in range(j, come if m.priced.may_drop else j + 1):
            last = min(come, jobs[first].full)
            poll(&e.polled, 1 + (last - first) * stream.by_size)
            for end in range(max(first + 1 if stream.by_size else last, tried + 1), last + 1):
                offer_batch(
                    m, e, Step(t, e.number, <int32_t> f, <int32_t> first, <int32_t> end), come
                )
        e.fall = last_by(e.falls, 1, 0, e.num_falls, e.fall, t) + 1
        t = fall = e.falls[e.fall]
        if come < jobs[j].full or has_classes(family) or m.priced.may_drop:
            t = min(t, jobs[come].release)
        tried = come
    return t if t <= e.last_start else NEVER


cdef inline int extend(Model* m, Extender* e) except -1 nogil:
    cdef int64_t f, later = NEVER
    e.unused = unused_value(m, e.label, e.label.now)
    e.num_backlogs, e.last_start = 0, m.limits.until
    if not m.priced.may_drop:
        for f in range(m.num_classes):
            e.last_start = min(e.last_start, head(m, e.label, f).latest)
        for f in range(e.num_families):
            survey(m, e, f)
    for f in range(e.num_families):
        later = min(later, offer_family(m, e, f))
    if later < NEVER or m.priced.may_drop:
        offer(m, e, Step(later, e.number, -1, 0, 0), estimate_if_idle(m, e, later, -1), 0, 0)
    m.priced.work += 40 + 2 * m.num_streams + m.num_holds
    return 0
