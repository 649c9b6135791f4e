"""A lower bound that needs no prices.

Each job costs at least what it would at its earliest start. To that, each family adds its fewest
batches, each at the least that one can cost, with their set-ups and their time on a machine.
"""

import math
from bisect import bisect_right
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowbatch._model.ticks import TickProblem
from flowbatch._proof.shop.costs import Amounts, Charges, JobTable
from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import Ints, Mask


class LeastBatches(NamedTuple):
    number: int
    duration: int  # in all


def simple_bound(costs: Charges) -> Fraction:
    problem, unit = costs.problem, costs.granularity(at_steady_prices=True)
    jobs, machines = costs.jobs(unit), costs.calendar.one_of_each_kind
    total: Fraction = jobs.cost(costs.calendar.earliest).sum() * unit
    rooms = np.max([*map(problem.rooms, machines)], axis=0).tolist()
    by_job = least_batch_costs(costs, jobs, unit)
    first_setup = first_setup_costs(problem, machines).tolist()
    later_setup = costs.least_setup_costs(machines).tolist()
    for family, own in enumerate(problem.grouping.members(int_range(len(problem)))):
        if len(own):
            most_jobs = problem.grouping.all[family].capacity
            number, duration = least_batches(jobs.take(own), rooms[family], most_jobs)
            total += (by_job[own].max() + (number - 1) * by_job[own].min()) * unit
            total += duration // costs.step * costs.running
            total += (first_setup[family] + (number - 1) * later_setup[family]) * costs.setup_unit
    return total


def least_batch_costs(costs: Charges, jobs: JobTable, unit: Fraction) -> Amounts:
    """Each job's batch's least cost. A batch that waits for a later price pays for the delay.

    With that charge none costs less than 0, or `Costs` would have refused the prices.
    """
    earliest, least = costs.calendar.earliest, np.full(len(jobs.size), np.inf, object)
    for start, price in costs.low_prices:
        delay = jobs.cost(np.maximum(earliest, start)) - jobs.cost(earliest)
        with_delay = costs.least_batch_costs(price, unit)[jobs.family] + delay
        np.minimum(least, with_delay, out=least, where=~jobs.misses_deadline(start))
    return np.asarray(np.maximum(least, 0))


def first_setup_costs(problem: TickProblem, machines: list[int]) -> Ints:
    """A family's first batch follows another family, or is its machine's first."""
    families = len(problem.grouping.all)
    if (setups := problem.setups) is None:
        return np.zeros(families, np.int64)
    can_precede = np.zeros(setups.cost.shape, np.bool_)
    can_precede[:families] = ~np.eye(families, dtype=np.bool_)
    can_precede[[*map(setups.first_row, machines)]] = True
    return np.asarray(setups.cost.min(axis=0, where=can_precede, initial=setups.cost.max()))


def least_batches(jobs: JobTable, room: int, most_jobs: int | None) -> LeastBatches:
    """Bound one family's batches: by the jobs' sizes and number, and the room that they waste."""
    by_waste = with_wasted_room(jobs, room)
    by_size = with_split_jobs(jobs, jobs.size, room)
    by_number = with_split_jobs(jobs, np.ones_like(jobs.size), most_jobs or len(jobs.size))
    return LeastBatches(
        max(by_size.number, by_number.number, by_waste.number),
        max(by_size.duration, by_number.duration, by_waste.duration),
    )


def with_wasted_room(jobs: JobTable, room: int) -> LeastBatches:
    """For each duration, count the batches that the jobs which need so long must take.

    Each job over half the room has its own. Now call a job small if it is below some share of the
    room, up to a half. One that has room only for small jobs beside it has its own batch too, and
    the rest that are not small must fit in others.
    """
    durations, level = np.unique(jobs.least, return_inverse=True)

    def from_each_duration(amounts: Ints | Mask) -> Amounts:
        np.add.at(totals := np.zeros(len(durations), np.int64), level, amounts)
        return totals[::-1].cumsum()[::-1]

    batches = from_each_duration(jobs.size > room // 2)
    for share in range(33) if room else ():
        small = math.ceil(Fraction(share, 64) * room)
        is_alone = room - jobs.size < small
        rest = from_each_duration(jobs.size * (~is_alone & (jobs.size >= small)))
        batches = np.maximum(batches, from_each_duration(is_alone) - (-rest // room))
    total = sum(map(int.__mul__, np.diff(durations, prepend=0).tolist(), batches.tolist()))
    return LeastBatches(int(batches[0]), total)


def with_split_jobs(jobs: JobTable, sizes: Ints, room: int) -> LeastBatches:
    """Bound the batches as if a job could be shared among them, and all jobs came together.

    Take the jobs from the longest down. Each uses up the spare room of the longest batches that it
    can stand, since any later job that could stand those can stand the shorter ones too. It opens
    a batch only for what is left. So for every duration, this has the fewest batches that long.
    """
    durations, spare = list[int](), list[int]()  # of the batches with room left, the shortest first
    number = total = 0
    order = np.argsort(-jobs.least, kind="stable")
    columns = (column[order].tolist() for column in (jobs.least, jobs.most, sizes))
    for least, most, left in zip(*columns, strict=True):
        at = bisect_right(durations, most) - 1
        while left and at >= 0:
            taken = min(left, spare[at])
            left, spare[at] = left - taken, spare[at] - taken
            if not spare[at]:
                del durations[at], spare[at]
            at -= 1
        if left:
            number, total = number + 1, total + least
            durations.insert(0, least)
            spare.insert(0, room - left)
    return LeastBatches(number, total)
