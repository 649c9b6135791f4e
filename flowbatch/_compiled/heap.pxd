# A binary heap of job numbers: earliest deadline first, then lowest number.

from libc.stdint cimport int64_t

ctypedef struct Heap:
    int64_t* jobs
    const int64_t* e
    int64_t size


cdef inline bint precedes(Heap* heap, int64_t a, int64_t b) noexcept nogil:
    return heap.e[a] < heap.e[b] or (heap.e[a] == heap.e[b] and a < b)


cdef inline void push(Heap* heap, int64_t job) noexcept nogil:
    cdef int64_t at = heap.size
    heap.size += 1
    while at > 0 and precedes(heap, job, heap.jobs[(at - 1) >> 1]):
        heap.jobs[at] = heap.jobs[(at - 1) >> 1]
        at = (at - 1) >> 1
    heap.jobs[at] = job


cdef inline int64_t pop(Heap* heap) noexcept nogil:
    heap.size -= 1
    cdef int64_t first = heap.jobs[0], job = heap.jobs[heap.size], at = 0, child = 1
    while child < heap.size:
        if child + 1 < heap.size and precedes(heap, heap.jobs[child + 1], heap.jobs[child]):
            child += 1
        if precedes(heap, job, heap.jobs[child]):
            break
        heap.jobs[at] = heap.jobs[child]
        at, child = child, 2 * child + 1
    heap.jobs[at] = job
    return first
