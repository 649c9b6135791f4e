"""The network of a timetable's move, in which the times stand in a ring."""

import numpy as np

from flowbatch._engine.backend import Kernels
from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import Ints, Mask


class RingNetwork:
    """A graph whose first nodes are the places in a period, and one more to close the last gap.

    Ramps are arrays of four rows: tail, first place, end and weight.
    """

    def __init__(self, places: int) -> None:
        self.places, self.size = places, places + 1
        self.ties: list[Ints] = []
        self.supplies: list[tuple[Ints, Ints]] = []
        self.ramps: list[Ints] = []

    def add_nodes(self, count: int) -> Ints:
        self.size += count
        return int_range(self.size - count, self.size)

    def tie(self, tails: Ints, heads: Ints) -> None:
        self.ties.append(np.array([tails, heads]))

    def supply(self, nodes: Ints, amounts: Ints) -> None:
        self.supplies.append((nodes, amounts))

    def one_ramp_each(self) -> Ints:
        """The kernel's ramps, one for each node after the times: first place, end and weight.

        Ramps alike add up. A place has no room for a ramp, and any other node has room for one,
        so the rest get new nodes, tied to their tails.
        """
        tail, first, end, weight = np.concatenate(self.ramps, axis=1)
        kept, kept_of = distinct_pairs(distinct_pairs(first, end)[1], tail)
        node = tail[kept]
        one_for_each_tail, _ = distinct_pairs(node, np.zeros_like(node))
        moved = np.delete(int_range(len(kept)), one_for_each_tail[np.unique(node) > self.places])
        node[moved] = self.add_nodes(len(moved))
        self.tie(tail[kept[moved]], node[moved])

        row = node - self.places - 1
        ramps = np.ones((3, self.size - self.places - 1), np.int64)  # empty, where a node has none
        ramps[:, row] = first[kept], end[kept], np.zeros_like(row)
        np.add.at(ramps[2], row[kept_of], weight)
        return ramps

    def min_cut(self, times: Ints, linked: Mask, kernels: Kernels) -> Ints | None:
        """Return 1 for each place in the best cut and 0 for the others, or None if no cut gains."""
        ramps = self.one_ramp_each()
        # The kernel's ramps cannot begin at its first time, so every node moves up by one.
        ramps[:2] += 1
        supply, links = np.zeros(self.size + 1, np.int64), np.zeros(self.size + 1, np.bool_)
        for nodes, amounts in self.supplies:
            np.add.at(supply, nodes + 1, amounts)
        links[1 : self.places] = linked
        ties = np.ascontiguousarray(np.concatenate(self.ties, axis=1) + 1)
        cut = kernels.min_cut(supply, times, links, ties, ramps, supply[:0], False)
        return None if cut is None else cut[1 : self.places + 1].astype(np.int64)


def distinct_pairs(one: Ints, other: Ints) -> tuple[Ints, Ints]:
    """The position of each different pair, and which of those every pair is."""
    other = other - other.min(initial=0)
    keys = one * (other.max(initial=0) + 1) + other
    if (size := int(keys.max(initial=0)) + 1) > 4 * len(keys):
        return np.unique(keys, return_index=True, return_inverse=True)[1:]
    table = np.full(size, -1)
    table[keys] = int_range(len(keys))
    return table[table >= 0], (np.cumsum(table >= 0) - 1)[keys]
