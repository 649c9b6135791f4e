"""Make a plan valid, whatever it then costs. The method is breakout local search (Morris, 1993).

Deadlines become due dates, and nothing but lateness and broken rules costs anything. Each short
round of annealing moves the jobs near those that are late. A job that is still late then gains
*weight*, so that the next round makes way for it; and all weights fade. The other rules, such as
the budget, share one weight.
"""

from itertools import count

import numpy as np

from flowbatch._engine.backend import Kernels
from flowbatch._engine.shop.plans import batch_numbers, job_ends, lags_of
from flowbatch._engine.shop.scales import MOST_SCALE, Scales, most_penalty, quantiles
from flowbatch._engine.shop.tuning import TUNING
from flowbatch._engine.shop.view.amounts import JOB_COSTS, MOST_COST
from flowbatch._engine.shop.view.view import ShopView
from flowbatch._support.arrays import int_array, int_range
from flowbatch._support.kernel import NEVER, Ints, Mask
from flowbatch._support.shop_records import MACHINE, START, WHOLE, AnnealingRun, Incumbent, ShopData


class Repair:
    """A repair in progress. A weight is what a step of lateness costs. `plan` need not be valid."""

    def __init__(self, view: ShopView, plan: Ints, kernels: Kernels) -> None:
        self.data, self.plan, self.kernels = only_lateness(view), plan.copy(), kernels
        n, duration = len(view.order), view.data.usual_duration
        room = min(MOST_COST.one, MOST_COST.total // n) // (3 * view.data.horizon + 1)
        self.most_weight = min(room, MOST_SCALE // duration)
        self.usual_weight = min(max(self.most_weight // TUNING.weight_memory, 1), WHOLE)
        self.weights = np.full(n + 1, self.usual_weight, np.int64)  # the last is for the rules
        self.movers, self.rounds = int_range(n), 0

    def run(self, work: int) -> Ints | None:
        """A valid plan, if about this much more work finds one."""
        left = work
        while left > 0:
            in_round = round_work(self.movers, len(self.weights), work)
            if (plan := self.one_round(in_round)) is not None:
                return plan
            left -= in_round
        return None

    def one_round(self, work: int) -> Ints | None:
        jobs, duration = self.data.jobs, self.data.usual_duration
        jobs["late"] = self.weights[:-1].clip(None, self.most_weight)
        jobs["late_fee"] = (jobs["late"] * duration // 2).clip(1)
        penalty = min(int(self.weights[-1]) * duration, most_penalty(self.data))
        data = self.data._replace(penalty=max(penalty, duration))
        temperature = min(int(self.usual_weight * duration * TUNING.repair_temperature), MOST_SCALE)
        self.rounds += 1
        best = Incumbent(self.plan.copy(), int_array([1, 0]))  # keeps only a plan that costs 0
        cooling = AnnealingRun(
            int_array([temperature]), work, quantiles(), self.rounds, self.movers
        )
        cost = self.kernels.anneal(data, self.plan, cooling, best)
        if best.score[0] == 0:
            return best.plan

        lateness = (job_ends(data, self.plan) - jobs["due"]).clip(0)
        is_late = lateness > 0
        breaks_rules = cost > jobs["late"] @ lateness + jobs["late_fee"] @ is_late
        self.weights -= (self.weights - self.usual_weight) // TUNING.weight_memory
        self.weights += self.usual_weight * np.append(is_late, breaks_rules)
        self.movers = int_range(len(jobs))
        if not breaks_rules:
            self.movers = near(data, self.plan, is_late, self.rounds)
        return None


def near(data: ShopData, plan: Ints, is_faulty: Mask, round_number: int) -> Ints:
    """The jobs that start shortly before a faulty one, or just after it."""
    reaches = TUNING.repair_reaches
    reach = reaches[round_number % len(reaches)] * data.usual_duration
    starts, own = np.append(np.sort(plan[START, is_faulty]), NEVER), plan[START]
    following = starts[starts.searchsorted(own - reach // 2)]
    return np.flatnonzero(following <= own + reach).astype(np.int64)


def round_work(movers: Ints, num_jobs: int, work: int) -> int:
    usual = TUNING.round_work_per_mover * len(movers) + TUNING.round_work_per_job * num_jobs
    return min(usual, work // TUNING.least_rounds + 1)


def in_faults(data: ShopData, plan: Ints) -> Mask:
    """The jobs past a max_lag or a deadline, in too small a batch, or in a period over quota."""
    jobs, starts = data.jobs, plan[START]
    is_faulty = (lags_of(data, plan) > jobs["max_lag"]) | (starts > jobs["latest"])
    is_faulty |= job_ends(data, plan) > jobs["deadline"]
    np.add.at(loads := np.zeros(len(jobs), np.int64), batch := batch_numbers(plan), jobs["size"])
    is_faulty |= loads[batch] < data.machines["min_load"][plan[MACHINE]]
    if len(data.quota_edges):
        period = data.quota_edges.searchsorted(starts, "right").clip(1) - 1
        _, leaders = np.unique(batch, return_index=True)
        leaders = leaders[plan[MACHINE, leaders] >= 0]
        used = np.bincount(period[leaders], minlength=len(data.quota_left))
        is_faulty |= (used > data.quota_left)[period]
    return np.asarray(is_faulty & (plan[MACHINE] >= 0))


def repair_nearby(data: ShopData, plan: Ints, best: Incumbent, work: int, kernels: Kernels) -> None:
    """Anneal near each fault. The costs still count, or a lag or a quota would be kept by holding
    back all that follows it.
    """
    temperature, left = int_array([int(Scales.of(data).largest * TUNING.nearby_temperature)]), work
    for number in count(1):
        if left <= 0 or not (is_faulty := in_faults(data, plan)).any():
            return
        movers = near(data, plan, is_faulty, number)
        left -= (in_round := round_work(movers, len(data.jobs), work))
        kernels.anneal(
            data, plan, AnnealingRun(temperature, in_round, quantiles(), number, movers), best
        )


def only_lateness(view: ShopView) -> ShopData:
    """The shop with its deadlines as due dates, and no other cost. Where durations vary, a limit on
    the wait does not limit the end, and so stays a rule.
    """
    data, jobs = view.data, view.data.jobs.copy()
    if not view.problem.has_durations_by_size:
        jobs["deadline"] = np.minimum(jobs["latest"] + jobs["min_duration"], NEVER)
    jobs["latest"][jobs["latest"] + jobs["min_duration"] >= jobs["deadline"]] = NEVER
    jobs["due"], jobs["deadline"] = jobs["deadline"], NEVER
    jobs[[*JOB_COSTS]] = 0
    return data._replace(
        jobs=jobs,
        fee=np.zeros_like(data.fee),
        setup_cost=np.zeros_like(data.setup_cost),
        prices=data.prices[:0],
        running=0,
    )
