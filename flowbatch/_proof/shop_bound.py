"""A lower bound for a shop from a price on each job, in exact integers and with no solver code.

Let a machine earn price less cost for each job that it serves. A schedule serves each job once, so
it costs the sum of the prices less what its machines earn. Hence no schedule costs less than that
sum, less the most that each machine could earn if it might serve any job as often as it liked. That
holds for any prices, if none is above what its job would cost when dropped, or served after the
last cell. The budget, and each period of a quota, has a price on each start, and is paid back in
full.

The most is overstated, which keeps the bound true. It is worked out on the easier problem of
`shop_view/cells.py`. There a batch's best load is a knapsack. For any rate on room, that gains no
more than the rate times the room, plus the most that jobs which fit together gain above the rate
for their sizes. That is their *surplus*. The rate is chosen so that few jobs have any, or all fit.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowbatch import _limits
from flowbatch._arrays import int_array, int_range, repeated
from flowbatch._kernel import NEVER, Ints, Mask
from flowbatch._model.shop_view.alone import Alone, can_take, job_costs
from flowbatch._model.shop_view.cells import cells_of, widest_cell
from flowbatch._model.shop_view.view import ShopView, shop_view
from flowbatch._model.ticks import TickProblem
from flowbatch._proof.certificate import Certificate
from flowbatch._records import Records
from flowbatch._shop_records import Cells, ShopData
from flowbatch.errors import InvalidScheduleError

OFFERS_AT_ONCE = 200_000
"""Pairs of a job and a cell. More take more memory, and fewer calls."""


class Offers(NamedTuple):
    """What jobs, or sets of them, gain in a batch that starts in a cell."""

    cell: Ints
    gain: Ints
    size: Ints

    def take(self, which: Ints | Mask) -> "Offers":
        return Offers(self.cell[which], self.gain[which], self.size[which])

    @property
    def places(self) -> Ints:
        """Among those of the same cell, if they are in the order of their cells."""
        return int_range(len(self.cell)) - self.cell.searchsorted(self.cell)


def shop_bound(problem: TickProblem, proof: Certificate) -> Fraction:
    end = math.ceil(proof.horizon * proof.tick / problem.base.unit)
    view = shop_view(problem, proof.max_batches, proof.batch_cost or Fraction(0), reaching=end)
    bound = max(Alone.of(view).cost, bound_by_prices(view, proof))
    return -(-bound // view.grain) * view.grain * view.unit


def bound_by_prices(view: ShopView, proof: Certificate) -> int:
    data, given = view.eased, proof.job_prices
    assert given is not None
    width = min(proof.tick // (view.step * view.problem.base.unit), widest_cell(data))
    if not (width and given.jobs and (count := min(proof.horizon, view.last_start // width))):
        return 0
    if len(given.jobs) != len(data.jobs) or count * data.capacity.shape[1] > _limits.PROOF_CELLS:
        raise InvalidScheduleError(
            f"The certificate prices {len(given.jobs):,} jobs in {count:,} cells, which does not "
            "fit this problem. Give the jobs and the options that it was made with.",
            rule="optimal",
        )
    cells = cells_of(data, width, count, given.ranges)
    amounts = [
        *(given.jobs[job] for job in view.order.tolist()),
        proof.budget_price,
        *given.periods,
    ]
    amounts += [0] * (len(cells.ceilings) - len(amounts))
    ratio = proof.unit / view.unit
    prices = int_array(
        min(amount * ratio.numerator // ratio.denominator, ceiling)
        for amount, ceiling in zip(amounts, cells.ceilings.tolist(), strict=False)
    )
    of_jobs, of_limits = prices[: len(data.jobs)], prices[len(data.jobs) :].tolist()
    charges = [
        of_limits[0] + min(of_limits[low:high], default=0) for low, high in cells.cell_limits
    ]
    total = sum(of_jobs.tolist()) - sum(map(int.__mul__, of_limits, cells.limits.tolist()))
    for machines, machine, first_mode, end_mode in cells.kinds.tolist():
        modes = range(first_mode, end_mode)
        gains = [batch_gains(data, cells, of_jobs, machine, mode) - charges for mode in modes]
        total -= machines * most_earned(gains, cells.modes["span"][modes].tolist(), count)
    return int(total)


def most_earned(gains: list[Ints], spans: list[int], count: int) -> int:
    """By one machine, from what a batch of each mode gains in each cell."""
    earned = [0] * (count + 1)  # from each cell on
    by_cell = np.transpose(gains).tolist() if gains else [[]] * count
    for cell in reversed(range(count)):
        earned[cell] = earned[cell + 1]
        for gain, span in zip(by_cell[cell], spans, strict=True):
            if gain > 0:
                earned[cell] = max(earned[cell], gain + earned[min(cell + span, count)])
    return earned[0]


def batch_gains(data: ShopData, cells: Cells, prices: Ints, machine: int, mode: int) -> Ints:
    family, least, most, room, _ = cells.modes[mode].tolist()
    costs, jobs = cells.batch_costs[mode], data.jobs
    may_board = (jobs["family"] == family) & (jobs["least"] <= most) & (jobs["most"] >= least)
    may_board &= can_take(data, machine)
    jobs, prices = jobs[may_board], prices[may_board]
    first = np.minimum(jobs["release"] // cells.width, len(costs))
    end = first_without_gain(data, jobs, prices, least, cells.width, first, len(costs))
    gains, blocks = np.zeros_like(costs), int((end - first).sum()) // OFFERS_AT_ONCE + 1
    for block in np.array_split(int_range(len(costs)), min(blocks, len(costs))):
        low, high = first.clip(block[0], block[-1] + 1), end.clip(block[0], block[-1] + 1)
        job = repeated(int_range(len(jobs)), high - low)
        cell = int_range(len(job)) + (high - (high - low).cumsum())[job]
        gain = prices[job] - job_costs(data, jobs[job], cell * cells.width, least)
        gains += best_loads(Offers(cell, gain, jobs["size"][job]), room, cells)
    return np.asarray(gains - costs)


def first_without_gain(
    data: ShopData, jobs: Records, prices: Ints, length: int, width: int, first: Ints, count: int
) -> Ints:
    """For each job, by bisection, since its cost only rises with the cell."""
    low, high = first, np.full_like(first, count)
    while (low < high).any():
        middle = (low + high) // 2
        gains = (job_costs(data, jobs, middle * width, length) < prices) & (low < high)
        low, high = np.where(gains, middle + 1, low), np.where(gains, high, middle)
    return low


def best_loads(offers: Offers, room: int, cells: Cells) -> Ints:
    """For each cell. The best offers go first, and the first past the room and past `whole_jobs`
    sets the rate.
    """
    rate = np.where(offers.size > 0, -(-offers.gain // offers.size.clip(1)), NEVER)
    order = np.lexsort((-rate, offers.cell))
    offers, rate = offers.take(order), rate[order]
    cell, gain, size = offers
    load = size.cumsum()
    load -= (load - size)[cell.searchsorted(cell)]
    is_past = (load > room) & (offers.places >= cells.whole_jobs)
    rates = np.zeros(len(cells.cell_limits), np.int64)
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
