"""The set of nodes with the most supply, less the capacity of the arcs that leave it.

`network.pxd` describes the arcs. The method is push-relabel, in which a node's height is at most
its distance to one that is short of flow. A step along a link has length 0 and any other has
length 1, so heights never fall along a ramp, and stay valid as it fills and empties.

Most flow travels only a few batches. So small regions of time are drained first, each while it is
in the cache, then ever wider ones, and last the whole.
"""

import numpy as np

cimport cython
from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint8_t

from .common cimport poll
from .first_flow cimport Pool, first_flow
from .network cimport Network, Node, Ramp, Tie, enter, send, shift

cdef enum:
    CUT_OFF = 0x7FFFFFFD  # the height of a node from which no flow can be placed
    OUTSIDE = 0x7FFFFFFE  # and of one that is not in the region being drained
    BLOCK = 16
    FIRST_WIDTH = 200  # times in a region


@cython.final
cdef class Flow:
    cdef Network net
    cdef int32_t[::1] found
    cdef uint8_t[::1] active  # by block of nodes: whether any may have excess
    cdef int32_t low[2]  # the region's times, and its jobs
    cdef int32_t high[2]
    cdef int64_t count, num_found, unfound, work
    cdef int64_t relabel_work  # the work, for each node, after which heights are measured again
    cdef list memory

    cdef void* allocate(self, int64_t items, size_t size) except NULL:
        cdef int64_t[::1] words = np.empty(items * size // 8 + 1, np.int64)
        self.memory.append(words)
        return &words[0]

    cdef inline int64_t push(self, Node* node, int32_t v, int64_t room) noexcept nogil:
        cdef int64_t amount = min(node.excess, room)
        node.excess -= amount
        self.net.nodes[v].excess += amount
        self.active[v // BLOCK] = True
        return amount

    cdef int32_t discharge(self, int32_t v) noexcept nogil:
        """Push downhill. If excess remains, return the height from which more could go."""
        cdef Node* nodes = self.net.nodes
        cdef Node* node = &nodes[v]
        cdef int32_t height = node.height, lowest = CUT_OFF, T = self.net.T, a, w, following
        cdef int64_t amount, kept = 0
        cdef Tie* tie
        cdef Ramp* ramp

        for a in range(node.ties, node[1].ties):
            tie = &self.net.ties[a]
            if tie.room and nodes[tie.head].height < height:
                amount = self.push(node, tie.head, tie.room)
                tie.room -= amount
                self.net.ties[tie.twin].room += amount
                if not node.excess:
                    return height
            elif tie.room:
                lowest = min(lowest, nodes[tie.head].height + 1)

        # Jobs do best to fill their ramps evenly, so leave most of the flow to the next if it can.
        if node.along >= 0 and node[1].height <= height:
            kept = node.excess - node.excess // 16
        ramp = &self.net.ramps[max(v - T, 0)]
        while v >= T and node.excess >= kept and (ramp.room or ramp.at + 1 < ramp.end):
            w = ramp.at + (ramp.room == 0)
            if nodes[w].height >= height:
                lowest = min(lowest, nodes[w].height + 1)
                break
            if not ramp.room:
                shift(&self.net, v - T, 1)
            amount = self.push(node, w, ramp.room)
            ramp.room -= amount
            ramp.flow += amount
            self.work += 1
            if not node.excess:
                return height

        following = node.arriving
        while following >= 0:
            a, ramp = following, &self.net.ramps[following]
            following = ramp.next
            self.work += 1
            if ramp.flow and nodes[T + a].height < height:
                amount = self.push(node, T + a, ramp.flow)
                ramp.flow -= amount
                ramp.room += amount
                if not ramp.flow:
                    shift(&self.net, a, -1)
                if not node.excess:
                    return height
            elif ramp.flow:
                lowest = min(lowest, nodes[T + a].height + 1)

        if v and nodes[v - 1].along > 0:
            if nodes[v - 1].height < height:
                nodes[v - 1].along -= self.push(node, v - 1, nodes[v - 1].along)
                if not node.excess:
                    return height
            else:
                lowest = min(lowest, nodes[v - 1].height + 1)
        if node.along >= 0:
            if node[1].height <= height:
                # Flow that circles could overflow. A way back with room for all there is will do.
                node.along += min(self.push(node, v + 1, INT64_MAX), INT64_MAX - node.along)
                return height
            lowest = min(lowest, node[1].height)
        return lowest

    cdef inline void find(self, int32_t v, int32_t height) noexcept nogil:
        while self.net.nodes[v].height == CUT_OFF:
            self.net.nodes[v].height = height
            self.unfound -= self.net.nodes[v].excess > 0
            self.found[self.num_found] = v
            self.num_found += 1
            if v == 0 or self.net.nodes[v - 1].along < 0:
                break
            v -= 1

    cdef bint measure(self) except -1 nogil:
        """Find distances back from the nodes short of flow, and say if any excess can get there."""
        cdef Node* nodes = self.net.nodes
        cdef Ramp* ramps = self.net.ramps
        cdef int32_t T = self.net.T, v, a, height, w, part
        cdef int64_t at, over
        self.num_found = self.work = self.unfound = 0
        for part in range(2):
            for v in range(self.low[part], self.high[part]):
                nodes[v].height = CUT_OFF
                self.unfound += nodes[v].excess > 0
        over = self.unfound
        for part in range(2):
            for v in range(self.low[part], self.high[part] if over else 0):
                if nodes[v].excess < 0:
                    self.find(v, 0)
        at = 0
        while at < self.num_found and self.unfound:
            poll(&self.net.steps, 1)
            v, at = self.found[at], at + 1
            height = nodes[v].height + 1
            if nodes[v].along > 0:
                self.find(v + 1, height)
            for a in range(nodes[v].ties, nodes[v + 1].ties):
                if self.net.ties[self.net.ties[a].twin].room:
                    self.find(self.net.ties[a].head, height)
            if v >= T:
                if ramps[v - T].flow:
                    self.find(ramps[v - T].at, height)
                continue
            for w in range(max(v - 1, 0), v + 1):
                a = nodes[w].arriving
                while a >= 0:
                    if v < ramps[a].end and (w < v or ramps[a].room > 0):
                        self.find(T + a, height)
                    a = ramps[a].next
        height = nodes[self.found[at]].height + 1 if at < self.num_found else CUT_OFF
        for part in range(2):
            for v in range(self.low[part], self.high[part] if height < CUT_OFF else 0):
                nodes[v].height = min(nodes[v].height, height)  # the rest are at least this far
        return self.unfound < over

    cdef int discharge_active(self, int32_t part, bint forward) except -1 nogil:
        """Discharge nodes in order. That gathers the flow along links, which a queue scatters."""
        cdef int32_t first = self.low[part] // BLOCK, last = (self.high[part] - 1) // BLOCK
        cdef int32_t block, i, k, v
        cdef int64_t before
        cdef Node* node
        for i in range(last + 1 - first):
            block = first + i if forward else last - i
            if not self.active[block]:
                continue
            self.active[block] = False
            for k in range(BLOCK):
                v = block * BLOCK + (k if forward else BLOCK - 1 - k)
                node = &self.net.nodes[min(v, self.net.size)]
                while node.excess > 0 and node.height < self.count:
                    before = self.work
                    node.height = self.discharge(v)
                    self.work += 1
                    poll(&self.net.steps, self.work - before)
                self.active[block] |= node.excess > 0
        return 0

    cdef int drain(self) except -1 nogil:
        """Place all the excess that can be placed within the region."""
        cdef bint forward = True
        cdef int64_t before
        while self.measure():
            before = -1
            while before < self.work < self.relabel_work * self.count:
                self.work += self.count // (16 * BLOCK)
                before, forward = self.work, not forward
                self.discharge_active(0, forward)
                self.discharge_active(1, forward)
        return 0

    cdef inline int32_t batch_end(self, int64_t v) noexcept nogil:
        """The first time from v on that is not linked from the one before."""
        v = min(v, self.net.T)
        while self.net.nodes[v - 1].along >= 0:
            v += 1
        return <int32_t> v

    cdef int32_t jobs_end(self, int32_t v) noexcept nogil:
        """The first job that leaves after time v."""
        cdef int32_t job = self.net.T, beyond = self.net.size, middle
        while job < beyond:
            middle = job + (beyond - job) // 2
            if self.net.ramps[middle - self.net.T].first <= v:
                job = middle + 1
            else:
                beyond = middle
        return job

    cdef int drain_regions(self, int64_t first_width, int64_t width) except -1 nogil:
        """Drain one run of times after another, each with whole batches' jobs."""
        cdef Node* nodes = self.net.nodes
        cdef int32_t T = self.net.T, v = 0, job = T, part, w
        cdef int64_t end = first_width
        cdef bint over
        while v < T:
            self.low[0], self.low[1], over = v, job, False
            v = self.batch_end(end)
            job = self.jobs_end(v)
            self.high[0], self.high[1], end = v, job, v + width
            self.count = v + job - self.low[0] - self.low[1]
            for part in range(2):
                for w in range(self.low[part] // BLOCK, (self.high[part] - 1) // BLOCK + 1):
                    over |= self.active[w]
            poll(&self.net.steps, self.count // 8)
            if over:
                self.drain()
                for part in range(2):
                    for w in range(self.low[part], self.high[part] if width < T else 0):
                        nodes[w].height = OUTSIDE
        return 0

    cdef int drain_all(self, int64_t width) except -1 nogil:
        """Drain regions of this width, and then ever wider ones."""
        while 2 * width < self.net.T:
            self.drain_regions(width, width)
            self.drain_regions(width // 2, width)
            width *= 4
        return self.drain_regions(self.net.T, self.net.T)

    cdef int build(
        self, const int64_t[::1] supply, const uint8_t[::1] linked, const int64_t[:, ::1] ties,
        const int64_t[:, ::1] ramps, int32_t[::1] place,
    ) except -1 nogil:
        """Lay out the network with no flow, and note the place of each tie."""
        cdef Node* nodes = self.net.nodes
        cdef int32_t T = self.net.T, size = self.net.size, v, a, tail, head, out, back, outlet
        for v in range(size):
            nodes[v] = Node(supply[v], linked[v] - 1, OUTSIDE, 0, -1, -1)
        nodes[size] = Node(0, -1, OUTSIDE, 0, -1, -1)
        for a in range(size - T):
            v = <int32_t> ramps[0, a]
            self.net.ramps[a] = Ramp(ramps[2, a], 0, 0, v, <int32_t> ramps[1, a], v - 1, -1, -1, -1)
        for a in range(ties.shape[1]):
            nodes[ties[0, a]].ties += 1
            nodes[ties[1, a]].ties += 1
        for v in range(size):
            nodes[v + 1].ties += nodes[v].ties
        for a in range(ties.shape[1]):
            poll(&self.net.steps, 1)
            tail, head = <int32_t> ties[0, a], <int32_t> ties[1, a]
            out = nodes[tail].ties = nodes[tail].ties - 1
            back = nodes[head].ties = nodes[head].ties - 1
            self.net.ties[out] = Tie(INT64_MAX, head, back)
            self.net.ties[back] = Tie(0, tail, out)
            place[a], outlet = out, nodes[tail].outlet
            if tail < T <= head:
                self.net.ramps[head - T].inlet = out
            elif tail >= T:
                if outlet < 0 or head == self.net.ramps[tail - T].end:
                    nodes[tail].outlet = out
            elif tail < head and (outlet < 0 or head < self.net.ties[outlet].head):
                nodes[tail].outlet = out
        return 0

    cdef double mark_excess(self) noexcept nogil:
        """Mark the nodes with excess, and return its total."""
        cdef double total = 0
        cdef int32_t v
        for v in range(self.net.size):
            if self.net.nodes[v].excess > 0:
                self.active[v // BLOCK] = True
                total += self.net.nodes[v].excess
        return total


def min_cut(
    const int64_t[::1] supply, const int64_t[::1] times, const uint8_t[::1] linked,
    const int64_t[:, ::1] ties, const int64_t[:, ::1] ramps, int64_t[::1] flows, bint in_line,
):
    """Return the largest of the best sets, as a mask, or None if the empty set is as good.

    The rows of `ties` are tail and head. Those of `ramps` are first time, end time and weight,
    and the first times ascend. `flows` is a guess at the flow on the first ties, in all at most
    2**59, and is overwritten with the flow found. The supply above 0 totals about 2**62 at most.
    `in_line` says that flow runs from the first time to the last, batch by batch.
    """
    cdef Flow flow = Flow()
    cdef Network* net = &flow.net
    cdef bint gains = False
    cdef int64_t size = supply.shape[0], a
    cdef int64_t[::1] filling = np.zeros(times.shape[0], np.int64)
    cdef int32_t[::1] place = np.empty(ties.shape[1], np.int32)
    flow.memory, flow.found = [], np.empty(size, np.int32)
    flow.relabel_work = 2 if in_line else 8  # in a ring, flow goes round many times
    flow.active = np.zeros(size // BLOCK + 1, np.uint8)
    net.times, net.T, net.size = &times[0], <int32_t> times.shape[0], <int32_t> size
    net.nodes = <Node*> flow.allocate(size + 1, sizeof(Node))
    net.ties = <Tie*> flow.allocate(2 * ties.shape[1], sizeof(Tie))
    net.ramps = <Ramp*> flow.allocate(ramps.shape[1], sizeof(Ramp))
    cdef Pool* pools = <Pool*> flow.allocate(size, sizeof(Pool))
    result = np.empty(size, np.bool_)
    cdef uint8_t[::1] chosen = result
    with nogil:
        flow.build(supply, linked, ties, ramps, place)
        for a in range(flows.shape[0]):
            send(net, place[a], flows[a])
        if in_line:
            first_flow(net, pools, &filling[0])
        # The guess may have borrowed more than one node could hold.
        if not in_line or flow.mark_excess() > 9e18:
            flow.build(supply, linked, ties, ramps, place)
            for a in range(ramps.shape[1]):
                enter(net, <int32_t> a)
            flow.mark_excess()
        flow.drain_all(FIRST_WIDTH if in_line else net.T)
        for a in range(size):
            chosen[a], gains = net.nodes[a].height == CUT_OFF, gains or net.nodes[a].excess > 0
        for a in range(flows.shape[0]):
            flows[a] = INT64_MAX - net.ties[place[a]].room
    return result if gains else None
