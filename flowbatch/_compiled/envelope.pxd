# The cheapest label from which to send everything that waits, for times that only increase.
#
# Sending jobs served..j at time t costs total + (j - served) t: a line in t. Lines arrive with
# `served` and `until` both rising, so a newer line that once wins keeps winning, and the
# winners form a queue in which each takes over at its `since`.

from libc.stdint cimport int64_t
from libc.string cimport memmove

from .common cimport Price, excess, grown

ctypedef struct Line:
    int64_t label
    int64_t served
    int64_t total
    int64_t count
    int64_t until  # the first time at which capacity or a deadline rules the line out
    int64_t since

ctypedef struct Envelope:
    Line* lines
    int64_t head
    int64_t tail
    int64_t room


cdef inline int add_line(Envelope* hull, Price price, Line line) except -1 nogil:
    # A line with the same `served` as the last one must be the cheaper of the two.
    cdef Line* last
    cdef int64_t lead, slope
    line.since = 0
    while hull.tail > hull.head:
        last = &hull.lines[hull.tail - 1]
        slope = line.served - last.served
        lead = excess(price, line.total - last.total, line.count - last.count)
        if lead >= slope * last.since and last.until > last.since:
            line.since = min(last.until, lead // slope + 1)
            break
        hull.tail -= 1
    if hull.tail == hull.room:
        if hull.head > 0:
            hull.tail -= hull.head
            memmove(hull.lines, hull.lines + hull.head, hull.tail * sizeof(Line))
            hull.head = 0
        hull.lines = <Line*> grown(hull.lines, &hull.room, 2 * hull.tail + 1, sizeof(Line))
    hull.lines[hull.tail] = line
    hull.tail += 1
    return 0


cdef inline Line* best_line(Envelope* hull, int64_t t) noexcept nogil:
    while hull.head + 1 < hull.tail and hull.lines[hull.head + 1].since <= t:
        hull.head += 1
    if hull.head == hull.tail or hull.lines[hull.head].until <= t:
        return NULL
    return &hull.lines[hull.head]
