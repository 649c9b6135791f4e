"""When a shop's batch can start, and what it costs, for the fallback and the exhaustive search.

It is the twin of `_compiled/shop.pxd`, and of `shop_batch.pxd`.
"""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

from flowbatch._support.kernel import NEVER
from flowbatch._support.records import record
from flowbatch._support.shop_records import MOST_OVERRUN, WHOLE, ShopData

TRIES_PER_WORK, JOBS_PER_WORK = 8, 64


class Job(NamedTuple):
    """A job as the shop's kernels take it. Times are in steps, and costs are whole."""

    release: int
    arrival: int  # from when its waiting counts
    latest: int  # start
    deadline: int
    due: int
    wait: int  # the cost of a step of waiting
    late: int  # the cost of a step of tardiness
    late_fee: int
    drop_cost: int  # NEVER if it may not be dropped
    size: int
    size_share: int  # its size as a share of its family's largest batch, and at least 1
    family: int
    min_duration: int  # duration of its batch
    max_duration: int
    machines: int  # that may take it, as bits. The last bit stands for all further ones too
    previous: int  # step of its route, or -1
    following: int
    min_lag: int  # from the end of the previous step to its own start
    max_lag: int
    group: int  # of jobs that must share a batch, or -1
    group_size: int
    was_start: int  # in an earlier plan
    was_machine: int  # or -1 if any will do
    move_cost: int  # if either differs

    def overrun(self, t: int, length: int) -> int:
        return max(t - self.latest, t + length - self.deadline)

    def is_as_before(self, m: int, t: int) -> bool:
        return t == self.was_start and self.was_machine in (-1, m)

    def lateness_cost(self, end: int) -> int:
        return self.late_fee + self.late * (end - self.due) if end > self.due else 0


SHOP_JOB = record(*Job._fields)


class Clock(NamedTuple):
    free: int
    family: int


class Slot(NamedTuple):
    start: int
    overrun: int
    tries: int


def may_use(machines: int, m: int) -> bool:
    return bool(machines >> min(m, 63) & 1)


class Shop:
    def __init__(self, data: ShopData) -> None:
        self.jobs = [Job(*job) for job in data.jobs.tolist()]
        self.n, (self.M, self.F) = len(self.jobs), data.capacity.shape
        self.windows = [data.windows[first:end].T.tolist() for _, first, end, _ in data.machines]
        self.min_loads: list[int] = data.machines["min_load"].tolist()
        self.forbidden: list[list[int]] = data.forbidden.tolist()
        self.first_clocks = [
            Clock(opens[0], family)
            for (opens, _), family in zip(
                self.windows, data.machines["last_family"].tolist(), strict=True
            )
        ]
        self.hours = data.hours.T.tolist()
        self.prices = data.prices.T.tolist() if len(data.prices) else []
        self.capacity: list[list[int]] = data.capacity.tolist()
        self.durations: list[list[int]] = data.durations.tolist()
        self.machine_durations: list[list[int]] = data.machine_durations.tolist()
        self.setup_times: list[list[int]] = data.setup_time.tolist()
        self.setup_costs: list[list[int]] = data.setup_cost.tolist()
        self.fee: list[list[int]] = data.fee.tolist()
        self.energy, self.energy_parts = data.energy.tolist(), data.energy_parts
        self.quota_edges: list[int] = data.quota_edges.tolist()
        self.is_metered, self.counts_flow_time = data.is_metered, data.counts_flow_time
        self.running, self.horizon, self.budget = data.running, data.horizon, data.budget
        self.usual_duration, self.penalty = data.usual_duration, data.penalty
        self.most_steps, self.most_holds = data.most_steps, data.most_holds
        self.has_move_costs, self.ignores_time = data.has_move_costs, data.ignores_time

    def length_on(self, m: int, family: int, least: int) -> int:
        return max(least, self.machine_durations[m][family])

    def can_take(self, m: int, job: Job) -> bool:
        return (
            job.size <= self.capacity[m][job.family]
            and self.length_on(m, job.family, job.min_duration) <= job.max_duration
            and may_use(job.machines, m)
        )

    def duration_of(self, family: int, count: int) -> int:
        durations = self.durations[family]
        return durations[min(count, len(durations) - 1)]

    def setup_time(self, last: int, family: int) -> int:
        return self.setup_times[last][family] if self.setup_times else 0

    def period_of(self, t: int) -> int:
        return bisect_right(self.quota_edges, t, 1) - 1

    def first_slot(self, m: int, t: int, setup: int, length: int) -> Slot:
        (opens, closes), before, length, tries = self.windows[m], t - 1, max(length, 1), 0
        while before < t:
            before, tries = t, tries + 1
            if self.hours:
                firsts, lasts = self.hours
                if (hour := bisect_left(lasts, t)) == len(lasts):
                    return Slot(min(t, 2 * self.horizon), t - lasts[-1], tries)
                t = max(t, firsts[hour])
            if (window := bisect_left(closes, t + length)) == len(closes):
                return Slot(min(t, 2 * self.horizon), t + length - closes[-1], tries)
            t = max(t, opens[window] + setup)
        return Slot(t, 0, tries)

    def prices_before(self, t: int) -> int:
        times, prices, sums = self.prices
        piece = bisect_right(times, t, 1) - 1
        return int(sums[piece] + prices[piece] * (t - times[piece]))

    def batch_cost(self, m: int, last: int, family: int, t: int, length: int) -> int:
        cost = self.fee[m][family] + self.running * length
        if self.setup_costs:
            cost += self.setup_costs[last][family]
        if self.prices:
            length = max(length, 1) if self.is_metered else 1
            paid = self.prices_before(t + length) - self.prices_before(t)
            cost += paid * self.energy[m][family] // (length * self.energy_parts)
        return cost

    def penalty_for(self, overrun: int) -> int:
        if overrun <= 0:
            return 0
        overrun = min(overrun, MOST_OVERRUN * self.usual_duration)
        return self.penalty + self.penalty // self.usual_duration * overrun

    def job_cost(self, job: Job, t: int, length: int) -> int:
        t = max(t, job.release)
        waited = t - job.arrival + self.counts_flow_time * length
        return job.wait * waited + job.lateness_cost(t + length)

    def cost_with_penalty(self, job: Job, t: int) -> int:
        return self.job_cost(job, t, job.min_duration) + self.penalty_for(
            job.overrun(t, job.min_duration)
        )

    def by_claim(self, losses: dict[int, int]) -> list[int]:
        """Sort these jobs for a seat: the greatest loss first, and then the earliest due date."""
        return sorted(losses, key=lambda j: (-losses[j], self.jobs[j].due))


class Batch:
    def __init__(self, family: int, machine: int) -> None:
        self.jobs: list[int] = []
        self.family, self.machine, self.held_until = family, machine, 0
        self.load, self.length, self.longest = 0, 0, NEVER

    def sum_up(self, s: Shop) -> None:
        self.ready, self.length = self.held_until, s.duration_of(self.family, len(self.jobs))
        self.load = self.weight = self.weighted_arrival = self.parted = 0
        self.longest = self.first_due = self.first_deadline = self.first_latest = NEVER
        self.machines = -1
        for j in self.jobs:
            job = s.jobs[j]
            self.ready, self.load = max(self.ready, job.release), self.load + job.size
            self.length, self.longest = (
                max(self.length, job.min_duration),
                min(self.longest, job.max_duration),
            )
            self.weight, self.machines = self.weight + job.wait, self.machines & job.machines
            self.weighted_arrival += job.wait * job.arrival
            self.first_due = min(self.first_due, job.due)
            self.first_deadline = min(self.first_deadline, job.deadline)
            self.first_latest = min(self.first_latest, job.latest)
            if job.group >= 0:
                self.parted += sum(s.jobs[k].group == job.group for k in self.jobs) < job.group_size

    def fits(self, s: Shop, m: int) -> bool:
        return (
            self.load <= s.capacity[m][self.family]
            and s.length_on(m, self.family, self.length) <= self.longest
            and may_use(self.machines, m)
        )

    def has_room(self, s: Shop, j: int) -> bool:
        job = s.jobs[j]
        length = s.length_on(self.machine, self.family, max(self.length, job.min_duration))
        return (
            self.load + job.size <= s.capacity[self.machine][self.family]
            and length <= min(self.longest, job.max_duration)
            and s.duration_of(self.family, len(self.jobs) + 1) < NEVER
            and may_use(job.machines, self.machine)
        )

    def add_job(self, s: Shop, j: int) -> None:
        job = s.jobs[j]
        self.jobs.append(j)
        self.load += job.size
        self.length, self.longest = (
            max(self.length, job.min_duration),
            min(self.longest, job.max_duration),
        )

    def take_out(self, j: int) -> None:
        self.jobs[self.jobs.index(j)] = self.jobs[-1]
        self.jobs.pop()


class Timing(NamedTuple):
    start: int
    end: int
    cost: int
    faults: int
    work: int


def run(s: Shop, clock: Clock, m: int, b: Batch, ready: int) -> Timing:
    setup, length = s.setup_time(clock.family, b.family), s.length_on(m, b.family, b.length)
    t, overrun, tries = s.first_slot(m, max(clock.free + setup, ready), setup, length)
    end, faults = t + length, int(overrun > 0)
    cost = s.batch_cost(m, clock.family, b.family, t, length) + s.penalty_for(overrun)
    cost += b.weight * (end if s.counts_flow_time else t) - b.weighted_arrival
    lacking = s.min_loads[m] - b.load
    broken = b.parted + (lacking > 0) + (s.forbidden[clock.family][b.family] if s.forbidden else 0)
    cost, faults = cost + broken * s.penalty, faults + broken
    if lacking > 0:
        cost += s.penalty // WHOLE * (lacking * WHOLE // s.min_loads[m])
    for j in b.jobs if end > b.first_due else ():
        cost += s.jobs[j].lateness_cost(end)
    for j in b.jobs if s.has_move_costs else ():
        cost += 0 if s.jobs[j].is_as_before(m, t) else s.jobs[j].move_cost
    for j in b.jobs if end > b.first_deadline or t > b.first_latest else ():
        over = s.jobs[j].overrun(t, length)
        cost, faults = cost + s.penalty_for(over), faults + (over > 0)
    return Timing(t, end, cost, faults, 1 + tries // TRIES_PER_WORK + len(b.jobs) // JOBS_PER_WORK)
