# Where the sweep keeps its labels. A label lives while it is in a list or has a live child, so the
# memory is that of the labels alive and the batches behind them.

from libc.stdint cimport int64_t
from libc.stdlib cimport free

from .common cimport grown

ctypedef struct Label:
    int64_t total  # its weighted starts, and its tariff
    int64_t weight  # the weight served
    int64_t count  # of batches
    int64_t limit  # the deadlines allow the next batch no later
    int64_t expires  # no optimal next batch is later
    int64_t free  # the limits allow the next batch no sooner
    int64_t serial  # in the order made; or, once it is idle, that of the event at which it woke
    int64_t start  # of the last batch
    int64_t family
    int64_t owners
    Label* parent
    # There follow the jobs served of each layer, and the ends of the holds.

ctypedef struct Pool:
    int64_t label_bytes
    Label* unused  # linked by `parent`
    char** blocks
    int64_t num_blocks
    int64_t room

ctypedef struct Labels:
    Label** at
    int64_t size
    int64_t room

cdef enum:
    BLOCK = 256  # labels


cdef inline int64_t* served(Label* label) noexcept nogil:
    return <int64_t*> (label + 1)


cdef inline int add_block(Pool* pool) except -1 nogil:
    cdef int64_t room = 0, i
    pool.blocks = <char**> grown(pool.blocks, &pool.room, pool.num_blocks + 1, sizeof(char*))
    cdef char* block = <char*> grown(NULL, &room, BLOCK, pool.label_bytes)
    pool.blocks[pool.num_blocks] = block
    pool.num_blocks += 1
    for i in range(room):
        (<Label*> (block + i * pool.label_bytes)).parent = pool.unused
        pool.unused = <Label*> (block + i * pool.label_bytes)
    return 0


cdef inline Label* new_label(Pool* pool, Label* parent) except NULL nogil:
    if pool.unused == NULL:
        add_block(pool)
    cdef Label* label = pool.unused
    pool.unused, label.parent, label.owners = label.parent, parent, 1
    if parent != NULL:
        parent.owners += 1
    return label


cdef inline void discard(Pool* pool, Label* label) noexcept nogil:
    cdef Label* parent
    while label != NULL:
        label.owners -= 1
        if label.owners:
            return
        parent, label.parent, pool.unused = label.parent, pool.unused, label
        label = parent


cdef inline void free_pool(Pool* pool) noexcept nogil:
    cdef int64_t i
    for i in range(pool.num_blocks):
        free(pool.blocks[i])
    free(pool.blocks)


cdef inline int append(Labels* labels, Label* label) except -1 nogil:
    labels.at = <Label**> grown(labels.at, &labels.room, labels.size + 1, sizeof(Label*))
    labels.at[labels.size] = label
    labels.size += 1
    return 0


cdef inline bint is_sooner(Label* a, Label* b) noexcept nogil:
    return a.free < b.free or (a.free == b.free and a.serial < b.serial)


cdef inline int push(Labels* heap, Label* label) except -1 nogil:
    cdef int64_t at = heap.size
    append(heap, label)
    while at and is_sooner(label, heap.at[(at - 1) >> 1]):
        heap.at[at] = heap.at[(at - 1) >> 1]
        at = (at - 1) >> 1
    heap.at[at] = label
    return 0


cdef inline Label* pop(Labels* heap) noexcept nogil:
    heap.size -= 1
    cdef Label* first = heap.at[0]
    cdef Label* last = heap.at[heap.size]
    cdef int64_t at = 0, child = 1
    while child < heap.size:
        child += child + 1 < heap.size and is_sooner(heap.at[child + 1], heap.at[child])
        if not is_sooner(heap.at[child], last):
            break
        heap.at[at], at, child = heap.at[child], child, 2 * child + 1
    heap.at[at] = last
    return first
