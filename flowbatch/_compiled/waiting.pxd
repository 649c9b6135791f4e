# The jobs that wait, leaving by earliest deadline and then by lowest number.
#
# Most jobs come in that order already, and stand in a plain line. Only those that jump it go into
# a binary heap. Each array needs room for every job pushed between two calls of `clear`.

from libc.stdint cimport int64_t

ctypedef struct Waiting:
    const int64_t* e
    int64_t* line
    int64_t* heap
    int64_t head
    int64_t tail
    int64_t jumpers


cdef inline void clear(Waiting* jobs) noexcept nogil:
    jobs.head = jobs.tail = jobs.jumpers = 0


cdef inline int64_t length(Waiting* jobs) noexcept nogil:
    return jobs.tail - jobs.head + jobs.jumpers


cdef inline bint precedes(Waiting* jobs, int64_t a, int64_t b) noexcept nogil:
    return jobs.e[a] < jobs.e[b] or (jobs.e[a] == jobs.e[b] and a < b)


cdef inline int64_t peek(Waiting* jobs) noexcept nogil:
    # Every jumper precedes the last in line, so the line is never the first to run out.
    if jobs.jumpers and precedes(jobs, jobs.heap[0], jobs.line[jobs.head]):
        return jobs.heap[0]
    return jobs.line[jobs.head]


cdef inline void push(Waiting* jobs, int64_t job) noexcept nogil:
    cdef int64_t at = jobs.jumpers
    if jobs.head == jobs.tail or precedes(jobs, jobs.line[jobs.tail - 1], job):
        jobs.line[jobs.tail] = job
        jobs.tail += 1
        return
    jobs.jumpers += 1
    while at > 0 and precedes(jobs, job, jobs.heap[(at - 1) >> 1]):
        jobs.heap[at] = jobs.heap[(at - 1) >> 1]
        at = (at - 1) >> 1
    jobs.heap[at] = job


cdef inline int64_t pop(Waiting* jobs) noexcept nogil:
    cdef int64_t first = peek(jobs), job, at = 0, child = 1
    if first == jobs.line[jobs.head]:
        jobs.head += 1
        return first
    jobs.jumpers -= 1
    job = jobs.heap[jobs.jumpers]
    while child < jobs.jumpers:
        if child + 1 < jobs.jumpers and precedes(jobs, jobs.heap[child + 1], jobs.heap[child]):
            child += 1
        if precedes(jobs, job, jobs.heap[child]):
            break
        jobs.heap[at] = jobs.heap[child]
        at, child = child, 2 * child + 1
    jobs.heap[at] = job
    return first
