# A move is a few *edits* to a plan's lines: at some place, some batches take the place of others.
#
# To try it, only the links between batches change. The lines themselves change if it is accepted.

from libc.stdint cimport int64_t
from libc.string cimport memmove

from .common cimport NEVER, grown
from .shop cimport Job
from .shop_batch cimport Batch, fits
from .shop_plan cimport (
    KEYS_PER_STEP, Line, TimedPlan, count_batches, enqueue, key_of, save, uncount
)

cdef enum:
    LONGEST_RUN = 4  # batches in one edit

ctypedef struct Edit:
    int64_t machine
    int64_t at
    int64_t removed
    int64_t added
    Batch* batches[LONGEST_RUN]


cdef inline bint is_before(const Edit* a, const Edit* b) noexcept nogil:
    if a.machine != b.machine:
        return a.machine < b.machine
    return a.at < b.at or (a.at == b.at and a.removed < b.removed)


cdef inline bint put_in_order(Edit* edits, int64_t count) noexcept nogil:
    # Return whether they keep clear of each other.
    cdef int64_t e, at
    for e in range(1, count):
        at = e
        while at and is_before(&edits[at], &edits[at - 1]):
            edits[at], edits[at - 1] = edits[at - 1], edits[at]
            at -= 1
    for e in range(1, count):
        if edits[e].machine == edits[e - 1].machine:
            if edits[e].at < edits[e - 1].at + edits[e - 1].removed:
                return False
    return True


cdef inline bint all_fit(const TimedPlan* p, const Edit* edits, int64_t count) noexcept nogil:
    cdef int64_t e, i
    for e in range(count):
        for i in range(edits[e].added):
            if not fits(&p.shop, edits[e].batches[i], edits[e].machine):
                return False
    return True


cdef inline bint touch(const Edit* a, const Edit* b) noexcept nogil:
    return a.machine == b.machine and a.at + a.removed == b.at


cdef inline void join(TimedPlan* p, Batch* first, Batch* second) noexcept nogil:
    if first != NULL:
        save(p, first)
        first.now.after = second
    if second != NULL:
        save(p, second)
        second.now.before = first


cdef inline void relink(TimedPlan* p, const Edit* edits, int64_t count) noexcept nogil:
    # The edits are in order. The batches that they place are left with no key and no end.
    cdef const Edit* edit
    cdef const Line* line
    cdef Batch* last = NULL
    cdef Batch* b
    cdef int64_t e, i
    for e in range(count):
        edit, line = &edits[e], &p.lines[edits[e].machine]
        if e == 0 or not touch(edit - 1, edit):
            last = line.at[edit.at - 1] if edit.at else NULL
        for i in range(edit.at, edit.at + edit.removed):
            save(p, line.at[i])
            uncount(p, line.at[i])
        for i in range(edit.added):
            b = edit.batches[i]
            join(p, last, b)
            b.now.machine, b.now.key, b.now.end, b.now.hold = edit.machine, NEVER, -1, 0
            b.now.holds_left, last = p.shop.most_holds, b
        count_batches(p, edit.added - edit.removed)
        if e + 1 == count or not touch(edit, edit + 1):
            i = edit.at + edit.removed
            join(p, last, line.at[i] if i < line.size else NULL)
            if i < line.size:
                enqueue(p, line.at[i], True)


cdef inline bint find_key(TimedPlan* p, Batch* b) noexcept nogil:
    # A key above all that the batch waits for, and below all that wait for it, rules out a cycle.
    # A batch with no key yet checks their order in its own turn.
    cdef int64_t low = -KEYS_PER_STEP if b.now.before == NULL else b.now.before.now.key, high, i
    cdef const Job* job
    cdef Batch* other = b.now.after
    while other != NULL and other.now.key == NEVER:
        other = other.now.after
    high = NEVER if other == NULL else other.now.key
    for i in range(b.count if p.shop.most_steps > 1 else 0):
        job = &p.shop.jobs[b.jobs[i]]
        if job.previous >= 0:
            if (other := p.batch_of[job.previous]) == b:
                return False
            low = low if other.now.key == NEVER else max(low, other.now.key)
        if job.following >= 0:
            high = min(high, p.batch_of[job.following].now.key)
    b.now.key = key_of(b.now.start)
    if not low < b.now.key < high:
        b.now.key = low + min(max(high - low, 0), KEYS_PER_STEP) // 2
    return low < b.now.key < high or p.shop.most_steps == 1


cdef inline bint enqueue_placed(TimedPlan* p, const Edit* edits, int64_t count) noexcept nogil:
    # Return False if the edits may have made a cycle.
    cdef int64_t e, i
    for e in range(count):
        for i in range(edits[e].added):
            if not find_key(p, edits[e].batches[i]):
                return False
            enqueue(p, edits[e].batches[i], True)
    return True


cdef inline int splice(Line* line, const Edit* edit) except -1 nogil:
    cdef int64_t at = edit.at, more = edit.added - edit.removed, i
    line.at = <Batch**> grown(line.at, &line.room, line.size + LONGEST_RUN, sizeof(Batch*))
    if more:
        memmove(
            line.at + at + edit.added, line.at + at + edit.removed,
            (line.size - at - edit.removed) * sizeof(Batch*),
        )
    for i in range(edit.added):
        line.at[at + i] = edit.batches[i]
    line.size += more
    return 0
