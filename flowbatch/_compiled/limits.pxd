# When the limits let the next batch start, for kernels that add batches in order of their starts.
#
# A batch *holds* limit k for spans[k] from its start; a span of 0 stands for its own duration. At
# most counts[piece, k] holds may be under way at any time in a piece. The ends of its latest
# holds stand in ascending order in ends[first[k] : first[k + 1]].

from libc.stdint cimport int64_t

from .common cimport NEVER, address

ctypedef struct Limits:
    const int64_t* spans
    const int64_t* changes  # where each piece begins, and then NEVER
    const int64_t* counts
    const int64_t* first
    const int64_t* tops  # where each limit's ends stop: first[k + 1], unless they are moved
    int64_t size
    int64_t until  # nothing is known of later times
    int64_t piece  # of the last time asked for


cdef inline Limits limits_of(holds) except *:
    return Limits(
        address(holds.spans), address(holds.changes), address(holds.counts), address(holds.first),
        address(holds.first) + 1, len(holds.spans), holds.until, 0,
    )


cdef inline int64_t first_allowed(
    Limits* limits, const int64_t* ends, int64_t t, int64_t duration
) noexcept nogil:
    # The first time from t on at which a batch may start, or else one past `until`.
    cdef const int64_t* changes = limits.changes
    cdef int64_t k, piece, count, free_at, end, before = -1
    while before < t <= limits.until:
        before = t
        while changes[limits.piece] > t:
            limits.piece -= 1
        while changes[limits.piece + 1] <= t:
            limits.piece += 1
        for k in range(limits.size):
            piece, end = limits.piece, min(before + (limits.spans[k] or duration), NEVER)
            while changes[piece] < end:
                count = limits.counts[piece * limits.size + k]
                if count <= limits.first[k + 1] - limits.first[k]:
                    free_at = ends[limits.tops[k] - count] if count else NEVER
                    if free_at > changes[piece]:
                        t = max(t, min(free_at, changes[piece + 1]))
                piece += 1
    return t


cdef inline void hold(Limits* limits, int64_t* ends, int64_t t, int64_t duration) noexcept nogil:
    # Start a batch. On each limit, its hold takes the place of the one that ended first.
    cdef int64_t k, at, end
    for k in range(limits.size):
        at, end = limits.first[k], t + (limits.spans[k] or duration)
        if at < limits.first[k + 1]:
            while at + 1 < limits.first[k + 1] and ends[at + 1] < end:
                ends[at], at = ends[at + 1], at + 1
            ends[at] = end
