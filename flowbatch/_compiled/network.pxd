# A flow network whose first T nodes stand for ascending times, and whose others stand for jobs.
#
# There are three kinds of arc:
#
# - a *link* from a node to the next, and a *tie* between any two, both of endless capacity;
# - a *ramp* from each job to every time in a linked range, of capacity weight x the time's gap.
#
# Flow runs freely along links, so a ramp loses nothing by filling its earliest times first. How
# far it has got then stands for all of its arcs, and the network is linear in size.

from libc.stdint cimport int32_t, int64_t

ctypedef struct Node:
    int64_t excess
    int64_t along  # the flow on its link, or -1 if it has none
    int32_t height
    int32_t ties  # where its ties, and their twins, begin; they end where the next node's begin
    int32_t arriving  # a list of the ramps that have got to this time
    int32_t outlet  # a tie that leads on in time, or -1

ctypedef struct Tie:
    int64_t room
    int32_t head
    int32_t twin  # the arc back, whose room is this one's flow

ctypedef struct Ramp:
    int64_t weight
    int64_t flow  # into `at`: above 0, unless the ramp is empty and `at` is first - 1
    int64_t room
    int32_t first
    int32_t end
    int32_t at
    int32_t next
    int32_t previous
    int32_t inlet  # the tie from a time to its job, or -1

ctypedef struct Network:
    const int64_t* times
    Node* nodes
    Tie* ties
    Ramp* ramps  # ramp j leaves node T + j
    int32_t T
    int32_t size
    int64_t steps


cdef inline int32_t tail_of(Network* net, int32_t tie) noexcept nogil:
    return net.ties[net.ties[tie].twin].head


cdef inline void send(Network* net, int32_t tie, int64_t amount) noexcept nogil:
    net.ties[tie].room -= amount
    net.ties[net.ties[tie].twin].room += amount
    net.nodes[net.ties[tie].head].excess += amount
    net.nodes[tail_of(net, tie)].excess -= amount


cdef inline void enter(Network* net, int32_t j) noexcept nogil:
    cdef Ramp* ramp = &net.ramps[j]
    ramp.previous, ramp.next = -1, net.nodes[ramp.at].arriving
    if ramp.next >= 0:
        net.ramps[ramp.next].previous = j
    net.nodes[ramp.at].arriving = j


cdef inline void shift(Network* net, int32_t j, int32_t step) noexcept nogil:
    # Move a ramp on to a time that it has yet to fill, or back to one that it has filled.
    cdef Ramp* ramp = &net.ramps[j]
    cdef int64_t capacity = 0
    if ramp.next >= 0:
        net.ramps[ramp.next].previous = ramp.previous
    if ramp.previous >= 0:
        net.ramps[ramp.previous].next = ramp.next
    else:
        net.nodes[ramp.at].arriving = ramp.next
    ramp.at += step
    enter(net, j)
    if ramp.at >= ramp.first:
        capacity = ramp.weight * (net.times[ramp.at + 1] - net.times[ramp.at])
    ramp.flow = capacity if step < 0 else 0
    ramp.room = capacity - ramp.flow
