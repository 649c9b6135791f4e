"""No less than the most that one batch can gain, for many cells at once.

For any *rate* on room, a batch gains no more than the rate times its room, plus the most that jobs
which fit together gain above the rate for their sizes. That is their *surplus*. The rate is chosen
so that few jobs have any, or all that have some fit.
"""

from typing import NamedTuple

import numpy as np

from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import NEVER, Ints, Mask

WHOLE_JOBS = 12
"""A batch's best offers that are never split to fill its room. Each can double the work, and a
stored certificate would prove less with fewer."""


class Offers(NamedTuple):
    """What jobs, or sets of them, gain in a batch that starts in a cell."""

    cell: Ints
    gain: Ints
    size: Ints

    def take(self, which: Ints | Mask) -> "Offers":
        return Offers(self.cell[which], self.gain[which], self.size[which])

    @property
    def places(self) -> Ints:
        """Each offer's place among those of its cell. The offers must be in the order of their
        cells.
        """
        return int_range(len(self.cell)) - self.cell.searchsorted(self.cell)


def best_loads(offers: Offers, room: int, num_cells: int) -> Ints:
    """Bound a batch's gain in each cell. The best offers go first, and the first that is past both
    the room and WHOLE_JOBS sets the rate.
    """
    rate = np.where(offers.size > 0, -(-offers.gain // offers.size.clip(1)), NEVER)
    order = np.lexsort((-rate, offers.cell))
    offers, rate = offers.take(order), rate[order]
    cell, gain, size = offers
    load = size.cumsum()
    load -= (load - size)[cell.searchsorted(cell)]
    whole_jobs = WHOLE_JOBS
    if len(size) and not np.ptp(size):  # no job is split if the room is a multiple of their size
        whole_jobs, room = 0, room - room % max(int(size[0]), 1)
    is_past = (load > room) & (offers.places >= whole_jobs)
    rates = np.zeros(num_cells, np.int64)
    np.maximum.at(rates, cell[is_past], rate[is_past])
    has_surplus = ~is_past & (rate > rates[cell])
    offers = Offers(cell, gain - rates[cell] * size * has_surplus, size)
    is_crowded = np.isin(cell, cell[has_surplus & (load > room)])
    totals = rates * room
    for part in (
        offers.take(has_surplus & ~is_crowded),
        best_sets(offers.take(has_surplus & is_crowded), room),
    ):
        np.add.at(totals, part.cell, part.gain.clip(0))
    return totals


def best_sets(offers: Offers, room: int) -> Offers:
    """A knapsack for each cell. Offers join the sets one by one, and a set is dropped if another
    gains as much in no more room.
    """
    cells, places = np.unique(offers.cell), offers.places
    sets = Offers(cells, cells * 0, cells * 0)
    for place in range(places.max(initial=-1) + 1):
        new = offers.take(places == place)
        larger = sets.take(np.isin(sets.cell, new.cell))
        new = new.take(new.cell.searchsorted(larger.cell))
        larger = Offers(larger.cell, larger.gain + new.gain, larger.size + new.size)
        sets = Offers(*map(np.append, sets, larger.take(larger.size <= room)))
        sets = sets.take(np.lexsort((-sets.gain, sets.size, sets.cell)))
        rank = np.lexsort((-sets.size, sets.gain, sets.cell)).argsort()
        sets = sets.take(rank == np.maximum.accumulate(rank))
    return sets.take(np.diff(sets.cell, append=NEVER) > 0)
