# A *label* is a schedule up to some batch: its cost, how many jobs of each class it has served, and
# when its holds on the limits end. No later batch starts before its `now`.
#
# Its *estimate* adds each stream's cheapest priced plan from `now` on, and takes off the price of
# all that the limits have left. No way to finish the schedule costs less than that.

from libc.stdint cimport int32_t, int64_t

from .common cimport NEVER
from .limits cimport Limits, first_allowed, hold
from .plans cimport UNSERVED, Job, StreamPlan, Plans, Stream, Table, arrived, last_by, remaining

ctypedef struct Family:
    int64_t first_class
    int64_t end_class
    int64_t first_stream
    int64_t end_stream
    int64_t least_duration

ctypedef struct Piece:
    int64_t time
    int64_t cost
    int64_t slope

ctypedef struct Label:  # followed by a count for each class, the holds' ends and the streams' plans
    int64_t cost
    int64_t batches
    int64_t now
    int64_t to_serve
    int64_t fewest  # batches that those jobs need
    int64_t last_bucket  # in which it has an extension
    int64_t alike  # the last label before it in its slot of the hash table

ctypedef struct Step:  # from one label to the next
    int64_t start
    int32_t parent
    int32_t family  # or -1 for no batch: only that none starts before `start`
    int32_t first  # job, past any that it drops
    int32_t end  # job; with several classes, its place in `choices`, or -1 for the heaviest jobs

ctypedef struct Model:  # what all labels share
    Plans priced
    Limits limits
    const Family* families
    const Stream* streams
    const int64_t* class_first
    const int64_t* fewest
    const int64_t* edges
    const int64_t* allowed
    const int64_t* rates
    const int64_t* totals
    const int64_t* supplies
    const Piece* tariff
    const int64_t* tariff_runs
    int64_t* pieces  # by table: the last looked up
    int64_t* choices  # of how many jobs to take from each class
    int64_t* taken  # by class
    int64_t* scratch  # by job
    int64_t num_classes
    int64_t num_streams
    int64_t num_holds
    int64_t num_priced  # limits
    int64_t num_cells
    int64_t surcharge
    int64_t least_duration
    int64_t cell  # last looked up


cdef inline int64_t* served(Label* label) noexcept nogil:
    return <int64_t*> (label + 1)


cdef inline int64_t* ends(Model* m, Label* label) noexcept nogil:
    return served(label) + m.num_classes


cdef inline StreamPlan* plans(Model* m, Label* label) noexcept nogil:
    # Each stream's remaining plan. Here its `end` is the first job that was still to come.
    return <StreamPlan*> (ends(m, label) + m.num_holds)


cdef inline const Job* head(Model* m, Label* label, int64_t c) noexcept nogil:
    return &m.priced.jobs[m.class_first[c] + served(label)[c]]


cdef inline bint has_classes(const Family* family) noexcept nogil:
    return family.end_class - family.first_class > 1


cdef inline int64_t position(Model* m, Label* label, const Stream* stream) noexcept nogil:
    # The stream's job after as many as have been served.
    cdef int64_t c, j = stream.first
    for c in range(m.families[stream.family].first_class, m.families[stream.family].end_class):
        j += served(label)[c]
    return j


cdef inline int64_t weight_before(
    Model* m, Label* label, const Stream* stream, int64_t j
) noexcept nogil:
    # The weight that a stream counts for the jobs served, at its position j.
    cdef int64_t c, total = m.priced.jobs[stream.first].weight_before
    if stream.less_weight < 0:
        return m.priced.jobs[j].weight_before
    for c in range(m.families[stream.family].first_class, m.families[stream.family].end_class):
        total += head(m, label, c).weight_before - m.priced.jobs[m.class_first[c]].weight_before
    return total - stream.less_weight * (j - stream.first)


cdef inline int64_t table_for(Model* m, const Stream* stream, int64_t size) noexcept nogil:
    return m.priced.table_of[stream.tables + size * stream.by_size]


cdef inline int64_t batch_cost(Model* m, int64_t table, int64_t t) noexcept nogil:
    cdef const int64_t* run = &m.tariff_runs[2 * table]
    m.pieces[table] = last_by(&m.tariff.time, 3, run[0], run[1], m.pieces[table], t)
    cdef const Piece* piece = &m.tariff[m.pieces[table]]
    return m.surcharge + piece.cost + piece.slope * (t - piece.time)


cdef inline int64_t unused_value(Model* m, Label* label, int64_t t) noexcept nogil:
    # The price of all that the limits allow from t on, less what the label holds of it.
    cdef int64_t k, at, row, cell, end, before, total = 0
    m.cell = last_by(m.edges, 1, 0, m.num_cells, m.cell, t)
    for k in range(m.num_priced):
        row, cell = k * m.num_cells, m.cell
        before = m.rates[row + cell] * (t - m.edges[cell])
        total += m.supplies[row + cell] - before * m.allowed[row + cell]
        before += m.totals[row + cell]
        for at in range(m.limits.first[k], m.limits.first[k + 1]):
            end = ends(m, label)[at]
            if end > t:
                cell = last_by(m.edges, 1, 0, m.num_cells, cell, end)
                total += before - m.totals[row + cell] - m.rates[row + cell] * (end - m.edges[cell])
    return 8 * total


cdef inline int64_t num_waiting(
    Model* m, Label* label, int64_t c, int64_t t, int64_t most
) noexcept nogil:
    cdef const Job* first = head(m, label, c)
    cdef int64_t count = 0
    while count < most and first[count].release <= t:
        count += 1
    return count


cdef inline void drop_until(Model* m, Label* label, int64_t f, int64_t j) noexcept nogil:
    # With dropping, a family has one class and one stream, and they have its number.
    cdef const Job* first = head(m, label, f)
    cdef int64_t count = &m.priced.jobs[j] - first
    label.cost += first[count].drops_before - first.drops_before
    label.to_serve -= count
    served(label)[f] += count
    plans(m, label)[f].start = -1


cdef inline void take(Model* m, Label* label, const Step* step) noexcept nogil:
    # Add a step's batch to the label, and leave in `taken` how many jobs it has of each class.
    cdef const Family* family = &m.families[step.family]
    cdef const Stream* stream = &m.streams[family.first_stream]
    cdef int64_t kind = table_for(m, stream, step.end - step.first)
    cdef const Table* table = &m.priced.tables[kind]
    cdef const Job* first
    cdef int64_t c, count, seats = stream.most
    if m.priced.may_drop:
        drop_until(m, label, step.family, step.first)
    label.fewest -= m.fewest[step.first]
    for c in range(family.first_class, family.end_class):
        if not has_classes(family):
            count = step.end - step.first
        elif step.end >= 0:
            count = m.choices[step.end + c - family.first_class]
        else:
            count = num_waiting(m, label, c, step.start, seats)
        first = head(m, label, c)
        label.cost += (
            (first[count].weight_before - first.weight_before) * (step.start + table.service)
        )
        served(label)[c] += count
        m.taken[c], seats, label.to_serve = count, seats - count, label.to_serve - count
    label.fewest += m.fewest[step.first + stream.most - seats]
    label.cost, label.batches = label.cost + batch_cost(m, kind, step.start), label.batches + 1
    hold(&m.limits, ends(m, label), step.start, table.duration)
    for c in range(family.first_stream, family.end_stream):
        plans(m, label)[c].start = -1


cdef inline bint move_on(Model* m, Label* label, int64_t t) noexcept nogil:
    # Set `now` to when a batch can next start from t on, so that labels compare well. Return
    # whether every job can still be on time.
    cdef int64_t c, j, release = NEVER, latest = NEVER
    for c in range(m.num_classes):
        release = min(release, head(m, label, c).release)
        latest = min(latest, head(m, label, c).latest)
    label.now = first_allowed(&m.limits, ends(m, label), max(t, release), m.least_duration)
    for c in range(m.num_holds):
        ends(m, label)[c] = max(ends(m, label)[c], label.now)
    if label.now <= latest or not m.priced.may_drop:
        return label.now <= latest
    for c in range(m.num_classes):
        j = m.class_first[c] + served(label)[c]
        while m.priced.jobs[j].latest < label.now:
            j += 1
        drop_until(m, label, c, j)
    return True


cdef inline int64_t estimate_of(Model* m, Label* label) noexcept nogil:
    # A plan that starts no sooner than `now` need not be made again.
    cdef const Stream* stream
    cdef StreamPlan* plan
    cdef int64_t at, j, come, estimate = label.cost - unused_value(m, label, label.now)
    for at in range(m.num_streams):
        stream, plan = &m.streams[at], &plans(m, label)[at]
        if plan.start < label.now:
            j = position(m, label, stream)
            come = arrived(m.priced.jobs, max(j, plan.end), stream.end, label.now)
            plan[0] = remaining(
                &m.priced, stream, j, weight_before(m, label, stream, j), label.now, come, m.scratch
            )
            plan.end = come
        if plan.cost >= UNSERVED:
            return NEVER
        estimate += plan.cost
    return estimate
