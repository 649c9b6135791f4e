"""What each job, and each family's batches, would cost with the machines to themselves.

The two parts count different costs, so their sum is a lower bound that needs no prices.
"""

from collections import deque
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from flowbatch._engine.shop.view.view import ShopView
from flowbatch._model.windows import Windows
from flowbatch._support.arrays import int_array, int_range
from flowbatch._support.kernel import NEVER, Ints, Mask
from flowbatch._support.records import Records
from flowbatch._support.shop_records import ShopData


def job_costs(data: ShopData, jobs: Records, start: Ints | int, length: Ints | int = 0) -> Ints:
    """Each job's cost in a batch of at least that start and length; NEVER if it misses its
    deadline.
    """
    start, length = np.maximum(jobs["release"], start), np.maximum(jobs["min_duration"], length)
    waited = start - jobs["arrival"] + data.counts_flow_time * length
    late = np.maximum(start + length - jobs["due"], 0)
    costs = jobs["wait"] * waited + jobs["late"] * late + jobs["late_fee"] * (late > 0)
    return np.where((start > jobs["latest"]) | (start + length > jobs["deadline"]), NEVER, costs)


def can_take(data: ShopData, machine: int) -> Mask:
    jobs = data.jobs
    is_allowed = (jobs["machines"] >> min(machine, 63)) & 1 == 1
    has_room = jobs["size"] <= data.capacity[machine, jobs["family"]]
    is_quick = data.machine_durations[machine, jobs["family"]] <= jobs["max_duration"]
    return np.asarray(is_allowed & has_room & is_quick)


def windows_on(data: ShopData, machine: int) -> Ints:
    return data.windows[
        data.machines["first_window"][machine] : data.machines["end_window"][machine]
    ]


def alike_machines(data: ShopData) -> list[list[int]]:
    """Group the machines, so that those of a group differ only in what they ran last."""
    groups: dict[tuple[bytes, ...], list[int]] = {}
    patterns = np.unique(data.jobs["machines"])
    for machine in range(len(data.machines)):
        tables = (
            data.capacity,
            data.machine_durations,
            data.fee,
            data.energy,
            data.machines["min_load"],
        )
        own = (
            *(table[machine] for table in tables),
            windows_on(data, machine),
            (patterns >> min(machine, 63)) & 1,
        )
        groups.setdefault(tuple(part.tobytes() for part in own), []).append(machine)
    return [*groups.values()]


def least_setups(data: ShopData, table: Ints, machines: list[int]) -> Ints:
    """For each family, the least in this table that a batch of it pays on these machines."""
    families = data.capacity.shape[1]
    if not table.size:
        return np.zeros(families, np.int64)
    return np.asarray(
        table[[*range(families), *data.machines["last_family"][machines]]].min(axis=0)
    )


def start_times(data: ShopData, machines: list[int], setup: int, length: int) -> Ints:
    """When such a batch may start on these machines: rows of a first and a last."""
    opens, closes = windows_on(data, machines[0]).T
    times = Windows.of(opens + setup, closes - max(length, 1) + 1)
    if len(data.hours):
        times = times.within(Windows(data.hours[:, 0], data.hours[:, 1] + 1))
    return np.column_stack([times.opens, times.closes - 1])


def earliest_starts(data: ShopData) -> Ints:
    """When each job could start if it were alone; NEVER if not before the horizon."""
    earliest = np.full(len(data.jobs), NEVER)
    for machines in alike_machines(data):
        jobs = np.flatnonzero(can_take(data, machines[0]))
        opens, closes = np.append(windows_on(data, machines[0]), [[NEVER, NEVER]], axis=0).T
        hours = data.hours if len(data.hours) else int_array([[0, NEVER]])
        first, last = np.append(hours, [[NEVER, NEVER]], axis=0).T
        setups = least_setups(data, data.setup_time, machines)[data.jobs["family"]]
        start, lengths = data.jobs["release"][jobs], data.jobs["min_duration"].clip(1)
        while len(jobs):
            window = closes.searchsorted(start + lengths[jobs])
            later = np.maximum(start, np.minimum(opens[window] + setups[jobs], NEVER))
            later = np.maximum(later, first[last.searchsorted(later)])
            found = jobs[later == start]
            earliest[found] = np.minimum(earliest[found], start[later == start])
            goes_on = (start < later) & (later < earliest[jobs])
            jobs, start = jobs[goes_on], later[goes_on]
    return earliest


def least_fees(data: ShopData) -> Ints:
    """For each family, the least that a batch pays in fee and energy, and 0 or more."""
    price = int(data.prices[:, 1].min()) if len(data.prices) else 0
    fees = data.fee + price * data.energy // data.energy_parts
    return np.asarray(fees.min(axis=0, initial=NEVER, where=data.capacity >= 0).clip(0))


def batch_shares(data: ShopData) -> Ints:
    """For each job, a part of its batch's cost. The parts of no batch add up to more than that."""
    jobs, everywhere = data.jobs, [*range(len(data.machines))]
    fixed = least_fees(data) + least_setups(data, data.setup_cost, everywhere)
    costs = fixed[jobs["family"]] + data.running * jobs["min_duration"]
    return np.asarray(costs // data.capacity.max(axis=0).clip(1)[jobs["family"]] * jobs["size"])


class LeastBatches(NamedTuple):
    number: int
    duration: int  # in all


def least_batches(jobs: Records, room: int, most_jobs: int) -> LeastBatches:
    """Lower bounds on the number and the total duration of one family's batches."""
    ones = jobs.copy()
    ones["size"] = 1
    bounds = [split_freely(jobs, room), by_bin_packing(jobs, room)]
    bounds.append(split_freely(ones, min(most_jobs, len(jobs))))
    return LeastBatches(*map(max, zip(*bounds, strict=True)))


def by_bin_packing(jobs: Records, room: int) -> LeastBatches:
    """Bound the batches by bin packing: jobs of at least some duration need as many batches that
    long as they need bins.

    No two that are over half the room can share one. And if a job leaves less room than some limit,
    it may count as filling its bin, while those below the limit count for nothing (Martello and
    Toth, 1990).
    """
    jobs = jobs[(-jobs["min_duration"]).argsort(kind="stable")]
    size, bins = jobs["size"], (2 * jobs["size"] > room).cumsum()
    for limit in {-(-room * part // 64) for part in range(33)} if 0 < room < size.sum() else ():
        counted = np.where(size > room - limit, room, size * (size >= limit))
        bins = np.maximum(bins, -(-counted.cumsum() // room))
    return LeastBatches(
        int(bins[-1]), int(np.diff(bins, prepend=0).astype(object) @ jobs["min_duration"])
    )


def split_freely(jobs: Records, room: int) -> LeastBatches:
    """Bound the batches as if jobs could be split. The longest job opens a batch, and the longest
    that can stay so long fill it. Any other filling can be swapped into that one.
    """
    if np.ptp(jobs["min_duration"]) == 0:
        count = max(-(-int(jobs["size"].sum()) // max(room, 1)), 1)
        return LeastBatches(count, count * int(jobs["min_duration"][0]))
    least, most, left = (jobs[name].tolist() for name in ("min_duration", "max_duration", "size"))
    by_most = deque(sorted(range(len(jobs)), key=lambda job: -most[job]))
    can_stay, count, duration = list[tuple[int, int]](), 0, 0
    for first in sorted(range(len(jobs)), key=lambda job: -least[job]):
        while by_most and most[by_most[0]] >= least[first]:
            heappush(can_stay, (-least[by_most[0]], by_most.popleft()))
        while left[first]:
            count, duration, free = count + 1, duration + least[first], room
            while free and can_stay:
                job = can_stay[0][1]
                taken = min(free, left[job])
                free, left[job] = free - taken, left[job] - taken
                if not left[job]:
                    heappop(can_stay)
    return LeastBatches(count, duration)


class SimpleBound(NamedTuple):
    """Lower bounds that need no prices. A cost is NEVER where there is no such plan."""

    earliest: Ints  # start of each job
    job_costs: Ints  # or that of dropping it, if that is less
    cost: int  # of any plan that pays no lower price than those before the horizon
    cost_past_horizon: int  # of any plan that the view leaves out, unless one within is as good

    @classmethod
    def of(cls, view: ShopView) -> "SimpleBound":
        data, jobs = view.relaxed, view.relaxed.jobs
        earliest = earliest_starts(data)
        costs = job_costs(data, jobs, np.minimum(earliest, view.last_start))
        costs[(earliest == NEVER) & view.horizon.is_settled] = NEVER
        if view.may_drop:
            total = int(np.minimum(costs + batch_shares(data), jobs["drop_cost"]).sum())
            costs = np.minimum(costs, jobs["drop_cost"])
        else:
            batches, batch_costs = family_batches(data)
            total = NEVER if batches > data.budget else sum(costs.tolist()) + batch_costs
        if total >= NEVER:
            return cls(earliest, costs, NEVER, NEVER)
        return cls(earliest, costs, total, cost_past_horizon(view, costs))


def cost_past_horizon(view: ShopView, costs_alone: Ints) -> int:
    """A bound on any plan in which some job's last step starts after `last_start`. Batches cost 0
    or more, as `batch_costs` makes sure.
    """
    is_last = view.relaxed.jobs["following"] < 0
    late = job_costs(view.relaxed, view.relaxed.jobs[is_last], view.last_start)
    if view.horizon.holds_an_optimum or (late == NEVER).all():
        return NEVER
    return int(costs_alone.sum() + (late - costs_alone[is_last]).min())


def family_batches(data: ShopData) -> tuple[int, int]:
    """The fewest batches of all families, and the least that those cost."""
    fees, rooms = least_fees(data).tolist(), data.capacity.max(axis=0).tolist()
    setups = entries = least_setups(data, data.setup_cost, [*range(len(data.machines))]).tolist()
    if data.setup_cost.size:  # a family's first batch follows another family, or none
        changes = data.setup_cost[: len(fees)] + np.diag(np.full(len(fees), NEVER))
        firsts = data.setup_cost[data.machines["last_family"]]
        entries = np.minimum(changes.min(axis=0), firsts.min(axis=0)).tolist()
    jobs = data.jobs[data.jobs["family"].argsort(kind="stable")]
    ends = jobs["family"].searchsorted(int_range(1, len(fees)))
    count = cost = 0
    for family, own in enumerate(np.split(jobs, ends)):
        if len(own):
            batches, duration = least_batches(
                own, rooms[family], most_jobs(data, family, NEVER - 1)
            )
            count += batches
            cost += batches * fees[family] + duration * data.running
            cost += entries[family] + (batches - 1) * setups[family]
    return count, cost


def most_jobs(data: ShopData, family: int, longest: int) -> int:
    """The most jobs in a batch of this family that takes at most `longest`, by its table alone."""
    counts = np.flatnonzero(data.durations[family] <= longest)
    return NEVER if data.durations[family, -1] <= longest else int(counts.max(initial=0))
