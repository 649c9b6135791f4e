"""A lower bound from a price on each job.

Let a machine earn price less cost for each job that it serves. A schedule serves each job once, so
it costs the sum of the prices less what its machines earn. Hence no schedule costs less than that
sum, less the most that each machine could earn if it might serve any job as often as it liked. That
holds for any prices. The budget, and each period of a quota, has a price on each start, and is paid
back in full.

The most is overstated, which keeps the bound true. Time is cut into *cells*. A batch counts as
starting when its cell does, holds its machine only for whole cells, and pays the least that it
could within the cell. Its *mode* is its family and a range of durations. Its jobs cost what they
would as its *block* of cells begins, or at their release within that. No price is let be above what
its job would cost after the last cell, so nothing is earned there. Nor does a job gain anything if
its batch could be shorter than a cell, since a cell could hold any number of those.
"""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowbatch._model.ticks import TickProblem
from flowbatch._proof.certificate import Certificate
from flowbatch._proof.shop.calendar import Kind
from flowbatch._proof.shop.costs import Amounts, Charges, JobTable, rounded_down
from flowbatch._proof.shop.earnings import Changeover, Earning, most_earned
from flowbatch._proof.shop.knapsack import Offers, best_loads
from flowbatch._support import maxima
from flowbatch._support.arrays import int_array, int_range, repeated
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._time.meter import Meter
from flowbatch.errors import InvalidScheduleError

OFFERS_AT_ONCE = 200_000
"""Pairs of a job and a cell. More take more memory, and fewer calls."""

MOST_SETUP_FAMILIES = 24
"""The most whose set-ups are told apart. Each pair takes a sum in each cell."""

MOST_AMOUNT = 2**59
"""Costs and prices are cut down to this, which keeps the bound true and its sums in 64 bits."""


class Cells(NamedTuple):
    number: int
    width: int  # in ticks

    @property
    def end(self) -> int:
        return self.number * self.width

    @property
    def edges(self) -> Ints:
        return int_range(self.number + 1) * self.width


class Mode(NamedTuple):
    family: int
    least: int  # duration
    most: int


def least_pause(problem: TickProblem) -> Ints:
    """For each family, the least time from the end of its batch to its machine's next start."""
    families = len(problem.grouping.all)
    if problem.setups is None:
        return np.zeros(families, np.int64)
    return np.asarray(problem.setups.duration[:families].min(axis=1))


def cycle_times(problem: TickProblem) -> Ints:
    """For each job, the least time from the start of its batch to that of the machine's next."""
    return np.asarray(problem.least_durations + least_pause(problem)[problem.grouping.number])


def cells_of(problem: TickProblem, certificate: Certificate) -> Cells:
    assert certificate.job_prices is not None
    priced, number = len(certificate.job_prices.jobs), certificate.horizon
    width = min(certificate.tick // problem.base.unit, int(cycle_times(problem).max()))
    if not (priced and number and width):
        return Cells(0, 0)
    ranges = min(certificate.job_prices.ranges, len(problem.possible_durations))
    if (
        priced != len(problem)
        or number * max(len(problem.grouping.all), ranges) > maxima.PROOF_CELLS
    ):
        raise InvalidScheduleError(
            f"The certificate prices {priced:,} jobs in {number:,} cells, which does not fit this "
            "problem. Give the jobs and the options that it was made with.",
            rule="optimal",
        )
    return Cells(number, width)


def in_64_bits(amounts: Amounts, most: int = MOST_AMOUNT) -> Ints:
    return np.asarray(np.minimum(amounts, most), np.int64)


class PricedBound:
    """The bound from a certificate's prices on jobs. Amounts are in the certificate's unit."""

    def __init__(self, costs: Charges, certificate: Certificate, cells: Cells) -> None:
        assert certificate.job_prices is not None
        self.problem, self.costs, self.cells = costs.problem, costs, cells
        self.certificate, self.given, self.unit = (
            certificate,
            certificate.job_prices,
            certificate.unit,
        )
        jobs = costs.jobs(self.unit)
        self.is_short = cycle_times(self.problem) < cells.width
        most = np.where(self.is_short, jobs.cost(0), self.costs_after_cells(jobs))
        prices = np.minimum(np.array(self.given.jobs, object), most)
        self.prices = in_64_bits(prices, MOST_AMOUNT // len(prices))
        since = int(np.minimum(jobs.due, jobs.arrival).min(initial=0))
        steps = (costs.calendar.horizon - since) // costs.step + 1
        self.jobs = replace(
            jobs,
            wait=in_64_bits(jobs.wait, MOST_AMOUNT // steps),
            late=in_64_bits(jobs.late, MOST_AMOUNT // steps),
            late_fee=in_64_bits(jobs.late_fee),
        )

    def total(self) -> Fraction:
        charges, paid_back = self.start_charges()
        total, pauses = sum(self.prices.tolist()) - paid_back, least_pause(self.problem).tolist()
        for kind in self.costs.calendar.kinds:
            modes = self.modes(kind)
            changes = self.changes(kind)
            batches = [
                Earning(
                    self.load_gains(kind, mode) - self.batch_costs(kind, mode) - charges,
                    (mode.least + pauses[mode.family]) // self.cells.width,
                    mode.family if len(changes) > 1 else 0,
                )
                for mode in modes
            ]
            total -= len(kind.machines) * most_earned(batches, changes)
        return total * self.unit

    def changes(self, kind: Kind) -> list[list[Changeover]]:
        """What each change of family takes and costs, beyond the least that a batch pays already.

        A short batch between two others could save on their set-up, so then all count as one.
        """
        setups, families = self.problem.setups, len(self.problem.grouping.all)
        if setups is None or families > MOST_SETUP_FAMILIES or self.is_short.any():
            return [[Changeover(0, 0)]]
        cells = (setups.duration[:families].T - least_pause(self.problem)).T // self.cells.width
        extra = setups.cost[:families] - self.costs.least_setup_costs(kind.machines[:1])
        costs = rounded_down(extra, self.costs.setup_unit / self.unit)
        return [
            [*map(Changeover, *row)] for row in zip(cells.tolist(), costs.tolist(), strict=True)
        ]

    def costs_after_cells(self, jobs: JobTable) -> Amounts:
        """Each job's least cost after the last cell, with a share by size of its batch's cost.

        A batch that costs less than 0 is put down whole to each of its jobs. That never repays a
        job's delay, or `Costs` would have refused the prices.
        """
        costs, end = self.costs, self.cells.end
        machines = costs.calendar.one_of_each_kind
        room = np.max([*map(self.problem.rooms, machines)], axis=0).clip(1)[jobs.family]

        def cost_from(start: int) -> Amounts:
            return np.where(jobs.misses_deadline(start), np.inf, jobs.cost(start))

        least = np.full(len(room), np.inf, object)
        for start, price in costs.low_prices:
            whole = costs.least_batch_costs(price, self.unit)[jobs.family]
            part = np.minimum(whole * jobs.size // room, whole)
            least = np.minimum(least, cost_from(max(start, end)) + part)
        setups = costs.least_setup_costs(machines)[jobs.family]
        whole = rounded_down(setups, costs.setup_unit / self.unit)
        whole += rounded_down(jobs.least // costs.step, costs.running / self.unit)
        return np.asarray(np.maximum(least, cost_from(end)) + whole * jobs.size // room)

    def start_charges(self) -> tuple[Ints, int]:
        """The least price of a start in each cell, and that of all the starts that are allowed."""
        charges, paid_back, n = np.zeros(self.cells.number, np.int64), 0, len(self.problem)
        if (budget := self.certificate.max_batches) is not None:
            charges += (price := min(self.certificate.budget_price, MOST_AMOUNT))
            paid_back += price * min(budget, n)
        if (quota := self.problem.quota) is not None:
            edges = self.cells.edges
            bounds = quota.bounds(self.problem, self.cells.end)
            firsts, ends = (
                bounds.searchsorted(edges[:-1], "right") - 1,
                bounds.searchsorted(edges[1:]),
            )
            prices = [min(price, MOST_AMOUNT) for price in self.given.periods[: ends[-1]]]
            prices += [0] * (ends[-1] - len(prices))
            charges += int_array(
                min(prices[low:high]) for low, high in zip(firsts, ends, strict=True)
            )
            paid_back += sum(prices) * min(quota.starts, n)
        return charges, paid_back

    def modes(self, kind: Kind) -> list[Mode]:
        """Each family's possible durations, ascending, in as many equal ranges as was given."""
        modes, families = list[Mode](), self.problem.grouping
        for family, own in enumerate(
            families.members(np.flatnonzero(kind.can_take & ~self.is_short))
        ):
            if len(own):
                durations = np.unique(self.jobs.least[own])
                if (table := families.all[family].duration_by_size) is not None:
                    durations = np.union1d(durations, table[1:][table[1:] > durations[0]])
                if (by_machine := self.problem.machine_durations) is not None:
                    durations = np.unique(durations.clip(by_machine[kind.machines[0], family]))
                ranges = np.array_split(durations, min(self.given.ranges, len(durations)))
                modes += (Mode(family, int(some[0]), int(some[-1])) for some in ranges)
        return modes

    def batch_costs(self, kind: Kind, mode: Mode) -> Ints:
        """A batch's least cost for a start in each cell, and never below 0; NEVER if it cannot
        start.
        """
        costs, machine, edges = self.costs, kind.machines[0], self.cells.edges
        fee = costs.batch_cost(machine, mode.family, 0)
        fixed = fee + mode.least // costs.step * costs.running
        fixed += int(costs.least_setup_costs([machine])[mode.family]) * costs.setup_unit
        by_price = costs.batch_cost(machine, mode.family, 1) - fee
        totals, ticks = self.least_price_totals(mode)
        least = fixed // self.unit + rounded_down(totals, by_price / ticks / self.unit)
        opens, closes = costs.calendar.starts_for(kind, mode.family, max(mode.least, 1))
        has_start = np.append(opens, NEVER)[closes.searchsorted(edges[:-1], "right")] < edges[1:]
        return np.where(has_start, in_64_bits(np.maximum(least, 0)), NEVER)

    def least_price_totals(self, mode: Mode) -> tuple[Amounts, int]:
        """For each cell, the least mean price that a batch pays: as totals, and their ticks.

        After its least duration, it is taken to run for its most at the lowest price. The total is
        then linear in the start, between the starts that are tried.
        """
        tariff, edges, costs = self.problem.tariff, self.cells.edges, self.costs
        if tariff is None:
            return np.zeros(self.cells.number, np.int64), 1
        least, most = (mode.least, mode.most) if isinstance(tariff, Meter) else (0, 0)
        least, most = least or costs.step, most or costs.step
        changes, prices = tariff.steps(self.problem.base, costs.calendar.horizon)
        changes = changes.clip(0, costs.calendar.horizon + costs.step)
        if int(prices.max()) * int(changes[-1] + edges[-1] + most) >= NEVER:
            prices = prices.astype(object)
        before = np.append(0, (prices[:-1] * np.diff(changes)).cumsum())

        def total_before(times: Ints) -> Amounts:
            at = changes.searchsorted(times, "right") - 1
            return np.asarray(before[at] + prices[at] * (times - changes[at]))

        starts = np.unique(np.concatenate([edges, edges - costs.step, changes, changes - least]))
        starts = starts[(starts >= 0) & (starts < edges[-1])]
        totals = total_before(starts + least) - total_before(starts)
        totals += (most - least) * costs.low_prices[0].price
        return np.minimum.reduceat(totals, starts.searchsorted(edges[:-1])), most

    def load_gains(self, kind: Kind, mode: Mode) -> Ints:
        """For each cell, the most that a batch's jobs could bring in above their costs."""
        jobs, in_block = self.jobs, min(self.certificate.block, self.cells.number)
        blocks = Cells(-(-self.cells.number // in_block), self.cells.width * in_block)
        count, width = blocks
        of_family = kind.can_take & ~self.is_short & (jobs.family == mode.family)
        room = self.room(kind, mode, int(jobs.size[of_family].max()))
        may_board = of_family & (jobs.least <= mode.most) & (jobs.most >= mode.least)
        jobs, prices = jobs.take(may_board), self.prices[may_board]
        first = np.minimum(jobs.release // width, count)
        end = first_without_gain(jobs, prices, mode.least, blocks, first)
        gains, parts = np.zeros(count, np.int64), int((end - first).sum()) // OFFERS_AT_ONCE + 1
        for part in np.array_split(int_range(count), min(parts, count)):
            low, high = first.clip(part[0], part[-1] + 1), end.clip(part[0], part[-1] + 1)
            job = repeated(int_range(len(prices)), high - low)
            cell = int_range(len(job)) + (high - (high - low).cumsum())[job]
            gain = prices[job] - jobs.take(job).cost(cell * width, mode.least)
            gains += best_loads(Offers(cell, gain, jobs.size[job]), room, count)
        return repeated(gains, np.full(count, in_block))[: self.cells.number]

    def room(self, kind: Kind, mode: Mode, largest_job: int) -> int:
        """A batch's room, within any limit on the number of jobs in its family or its mode."""
        family = self.problem.grouping.all[mode.family]
        room, most_jobs = int(self.problem.rooms(kind.machines[0])[mode.family]), family.capacity
        if family.duration_by_size is not None:
            most_jobs = int(np.flatnonzero(family.duration_by_size <= mode.most).max(initial=0))
        return room if most_jobs is None else min(room, most_jobs * largest_job)


def first_without_gain(
    jobs: JobTable, prices: Ints, duration: int, cells: Cells, first: Ints
) -> Ints:
    """Each job's first cell with no gain. Its cost only rises, so bisection finds it."""
    low, high = first, np.full_like(first, cells.number)
    while (low < high).any():
        middle = (low + high) // 2
        start = middle * cells.width
        gains = (jobs.cost(start, duration) < prices) & ~jobs.misses_deadline(start, duration)
        gains &= low < high
        low, high = np.where(gains, middle + 1, low), np.where(gains, high, middle)
    return low
