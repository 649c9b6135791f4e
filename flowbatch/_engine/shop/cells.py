"""A relaxation, in which any machine's best use of its time can be worked out.

Time is cut into *cells*. A batch starts at the beginning of its cell, takes only its whole cells,
and pays the least that it could within the cell. So every plan has an image here that costs no
more.
"""

from typing import NamedTuple

import numpy as np

from flowbatch._engine.shop.simple_bound import (
    alike_machines,
    batch_shares,
    can_take,
    job_costs,
    least_setups,
    most_jobs,
    start_times,
)
from flowbatch._engine.shop.view.amounts import MOST_COST
from flowbatch._support.arrays import int_array, int_range
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.shop_records import KIND, MODE, Cells, Mode, ShopData

WHOLE_JOBS = 12
"""More raise the bound where sizes pack badly, and each can double a knapsack's work. With more
than the checker keeps whole, a certificate would prove less than the search."""


def setups_after(data: ShopData) -> Ints:
    """For each family, the least time from the end of its batch to the start of the next."""
    families = data.capacity.shape[1]
    return (
        data.setup_time[:families].min(axis=1)
        if data.setup_time.size
        else np.zeros(families, np.int64)
    )


def cycle_times(data: ShopData) -> Ints:
    """For each job, the least time from the start of its batch to that of the machine's next."""
    return np.asarray(data.jobs["min_duration"] + setups_after(data)[data.jobs["family"]])


class Grid(NamedTuple):
    """How finely the relaxation looks."""

    width: int
    cells: int  # which end by the view's `last_start`
    block: int
    ranges: int
    counts_setups: bool  # from family to family. Every job's turn must then fill a cell


def modes_on(data: ShopData, machine: int, grid: Grid) -> list[Mode]:
    """The modes of a machine: each family's possible durations, in ranges."""
    jobs = data.jobs[can_take(data, machine) & (cycle_times(data) >= grid.width)]
    after, modes = setups_after(data).tolist(), []
    jobs = jobs[jobs["family"].argsort(kind="stable")]
    families, firsts = np.unique(jobs["family"], return_index=True)
    for family, own in zip(families.tolist(), np.split(jobs, firsts[1:]), strict=False):
        table = data.durations[family]
        lengths = np.union1d(
            own["min_duration"], table[(table > own["min_duration"].min()) & (table < NEVER)]
        )
        lengths = np.unique(lengths.clip(data.machine_durations[machine, family]))
        for some in np.array_split(lengths, min(grid.ranges, len(lengths))):
            least, most, room = int(some[0]), int(some[-1]), int(data.capacity[machine, family])
            room = min(room, most_jobs(data, family, most) * int(own["size"].max()))
            span = (least + after[family]) // grid.width
            modes.append(Mode(family, least, most, room, span, family * grid.counts_setups))
    return modes


def prices_before(data: ShopData, times: Ints) -> Ints:
    since, price, before = data.prices[data.prices[:, 0].searchsorted(times, "right") - 1].T
    return np.asarray(before + price * (times - since))


def energy_costs(data: ShopData, energy: int, least: int, most: int, edges: Ints) -> Ints:
    """For each cell, the least energy cost of a batch that starts in it. The cost is linear between
    the times that are tried.

    Past its least duration, a batch is taken to pay the lowest price of all.
    """
    least, most = (max(least, 1), max(most, 1)) if data.is_metered else (1, 1)
    changes = data.prices[:, 0]
    times = np.unique(np.concatenate([edges, edges - 1, changes, changes - least]))
    times = times[(times >= 0) & (times < edges[-1])]
    paid = prices_before(data, times + least) - prices_before(data, times)
    paid += (most - least) * data.prices[:, 1].min()
    costs = paid * energy // (most * data.energy_parts)
    return np.minimum.reduceat(costs, times.searchsorted(edges[:-1]))


def batch_costs(data: ShopData, machines: list[int], modes: list[Mode], edges: Ints) -> Ints:
    """The least cost of a batch, by mode and cell; NEVER where it may not start."""
    times, fees = (least_setups(data, own, machines) for own in (data.setup_time, data.setup_cost))
    table = np.empty((len(modes), len(edges) - 1), np.int64)
    for costs, (family, least, most, *_) in zip(table, modes, strict=True):
        costs[:] = data.fee[machines[0], family] + fees[family] + data.running * least
        if len(data.prices):
            costs += energy_costs(data, int(data.energy[machines[0], family]), least, most, edges)
        first, last = start_times(data, machines, int(times[family]), least).T
        costs[np.append(first, NEVER)[last.searchsorted(edges[:-1])] >= edges[1:]] = NEVER
    return table


def changes_on(data: ShopData, machines: list[int], grid: Grid) -> Ints:
    """What each change of family takes and costs, beyond what its modes count already."""
    if not grid.counts_setups:
        return np.zeros((1, 1, 2), np.int64)
    families = data.capacity.shape[1]
    cells = (data.setup_time[:families] - setups_after(data)[:, None]) // grid.width
    return np.dstack(
        [cells, data.setup_cost[:families] - least_setups(data, data.setup_cost, machines)]
    )


def cells_of(data: ShopData, grid: Grid) -> Cells:
    edges, kinds, modes, costs = int_range(grid.cells + 1) * grid.width, [], list[Mode](), []
    for machines in alike_machines(data):
        own = modes_on(data, machines[0], grid)
        kinds.append((len(machines), machines[0], len(modes), len(modes) + len(own)))
        modes += own
        costs.append(batch_costs(data, machines, own, edges))

    jobs, periods = data.jobs, data.quota_edges[data.quota_edges < edges[-1]]
    limits = np.append(min(data.budget, len(jobs)), data.quota_left[: len(periods)])
    touched = periods.searchsorted(edges[:-1], "right"), periods.searchsorted(edges[1:]) + 1
    touched = touched if len(periods) else (np.zeros(grid.cells, np.int64),) * 2

    # Past the cells a job may go at once, and pays its share of a batch.
    # A cell may hold any number of batches that are shorter than it, so their jobs gain nothing.
    later = job_costs(data, jobs, int(edges[-1])) + batch_shares(data)
    later = np.where(cycle_times(data) < grid.width, job_costs(data, jobs, 0), later)
    most = min(4 * MOST_COST.one, 2 * MOST_COST.total // len(jobs))
    share = np.int64(2 * MOST_COST.total // (int(limits.sum()) + len(jobs)))
    of_limits = np.where(limits < len(jobs), share, 0)
    return Cells(
        width=grid.width,
        block=grid.block,
        ranges=grid.ranges,
        whole_jobs=WHOLE_JOBS if np.ptp(jobs["size"]) else 0,
        kinds=np.array(kinds, KIND),
        modes=np.array(modes, MODE),
        changes=int_array([changes_on(data, own, grid) for own in alike_machines(data)]),
        batch_costs=np.concatenate(costs),
        limits=limits,
        cell_limits=int_array(touched).T.copy(),
        ceilings=np.minimum(np.append(np.minimum(later, jobs["drop_cost"]), of_limits), most),
    )
