"""The shop search, step by step: first plans, annealing, prices, the beam, and annealing again."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import cycle
from typing import NamedTuple

import numpy as np

from flowbatch._engine.bounded_search import BoundedSearch
from flowbatch._engine.effort import Effort, Enough
from flowbatch._engine.interface import Runtime
from flowbatch._engine.refusals import spacing_rule
from flowbatch._engine.shop.beams import beam_plan, suits_a_beam
from flowbatch._engine.shop.exhaustive import Exhaustive
from flowbatch._engine.shop.first_plans import first_plan
from flowbatch._engine.shop.prices import JobPriceBound, guess_from, improved
from flowbatch._engine.shop.repair import Repair, repair_nearby
from flowbatch._engine.shop.scales import Scales, most_penalty, quantiles
from flowbatch._engine.shop.simple_bound import SimpleBound
from flowbatch._engine.shop.tuning import TUNING, PriceRun, Temperatures, Work
from flowbatch._engine.shop.view.routes import bottleneck_steps, charged_at, job_after_job
from flowbatch._engine.shop.view.view import ShopView
from flowbatch._engine.shop.warm_start import as_batches, from_earlier
from flowbatch._support.arrays import int_array, int_range
from flowbatch._support.kernel import NEVER, Exhausted, Ints, OutOfTime, until_deadline
from flowbatch._support.shop_records import MACHINE, PLACE, START, AnnealingRun, Incumbent, ShopData


class Chain(NamedTuple):
    """A plan from which to anneal, and the temperatures to use."""

    plan: Ints
    temperatures: Temperatures


class ShopSearch(BoundedSearch):
    """One search, with this `share` of the default effort. `best` is its cheapest valid plan."""

    def __init__(self, view: ShopView, runtime: Runtime, share: Fraction) -> None:
        super().__init__(runtime, view.unit, view.granularity)
        self.view, self.simple, self.scales = view, SimpleBound.of(view), Scales.of(view.data)
        self.charged, self.priced_view = int_range(0), view
        if view.data.most_steps > 1:  # prices know no routes, so they bound each job at one step
            self.charged = bottleneck_steps(view.relaxed)
            self.priced_view = replace(view, relaxed=charged_at(view.relaxed, self.charged))
        self.given: list[Ints] = []  # good plans from which to begin
        self.is_good = False  # whether the best plan is likely to be near the optimum
        self.data = self.with_penalty(TUNING.first_penalty)
        self.num_jobs, self.share, self.usual_share = len(view.order), share, share
        self.best, self.lower_bound = self.no_plan(), self.for_any_length(self.simple.cost)
        self.latest = self.best.plan  # from the last annealing. It may not be valid
        self.priced: JobPriceBound | None = None
        self.repair: Repair | None = None
        self.runs, self.work_rate = 0, 0.0  # the latter is work for each second, once that is known

    def no_plan(self) -> Incumbent:
        return Incumbent(np.zeros((3, self.num_jobs), np.int64), int_array([NEVER, NEVER]))

    def with_penalty(self, delays: int) -> ShopData:
        """The shop, with a penalty for each fault that is as large as delaying that many jobs."""
        data, penalty = self.view.data, delays * self.scales.largest
        return data._replace(penalty=min(max(penalty, data.usual_duration), most_penalty(data)))

    @property
    def cost(self) -> int:
        return int(self.best.score[0])

    @property
    def plan(self) -> Ints:
        """The plan to go on from: the best valid one, or else the latest."""
        return self.best.plan if self.cost < NEVER else self.latest

    def begin(self) -> None:
        self.raise_bound()
        if spacing_rule(self.view.problem):  # which only the exhaustive search can keep
            with suppress(OutOfTime), self.effort.timed():
                self.search_exhaustively()
            raise Enough
        by_rule = self.by_rule()
        if self.runtime.search_options.earlier is not None:
            self.given.insert(0, self.with_new_jobs(from_earlier(self.data, by_rule)))
        self.is_good = self.begin_from([*self.given, by_rule])[0] is not by_rule

    def finish(self) -> None:
        if self.cost == NEVER and self.effort.is_overdue:
            self.find_valid_plan(min(self.work(TUNING.hot_work), TUNING.overdue_work))

    def could_gain_past_horizon(self) -> bool:
        """Whether a plan that the view leaves out might be cheaper than the first plans."""
        with suppress(Enough):
            self.begin_from([self.by_rule()])
        return self.simple.cost_past_horizon < self.cost

    def best_prices(self) -> JobPriceBound | None:
        """Find the prices that `run` would at the default effort, with no more search than they
        need.
        """
        with suppress(Enough):
            self.begin_from([self.by_rule()])
            self.find_first_plan()
            self.set_prices(TUNING.price_runs)
        return self.priced

    def find_first_plan(self) -> None:
        if self.cost == NEVER and self.view.has_max_lags:  # while the faults are few
            self.repair_nearby()
        if not (self.is_good or self.view.ignores_time):
            work = int(self.work(TUNING.warm_work) * TUNING.first_share)
            self.anneal([Chain(self.plan, TUNING.hot)] * TUNING.chains, work, TUNING.first_share)
        self.find_valid_plan(self.work(TUNING.hot_work))

    def find_any_plan(self) -> None:
        self.find_first_plan()
        if self.cost == NEVER:
            self.search_exhaustively()
        for _ in range(TUNING.more_repairs):
            self.find_valid_plan(self.work(TUNING.hot_work))

    def improve(self) -> bool:
        if self.data.has_move_costs:
            self.anneal_near(self.given[0])
        self.find_any_plan()
        if self.cost < NEVER:
            self.price_and_anneal()
        return True

    def go_further(self, times: int) -> None:
        """Anneal further; but until there is a valid plan, put all the effort into finding one."""
        if self.cost < NEVER:
            self.share = self.usual_share * self.growth(times)
            self.anneal_further(times)
            return
        self.find_valid_plan(self.work(TUNING.hot_work) * times)
        if self.cost < NEVER:
            self.price_and_anneal()

    def price_and_anneal(self) -> None:
        price_sets = self.set_prices(TUNING.price_runs)
        self.search_exhaustively()
        if self.data.has_move_costs:
            return self.anneal_near(self.plan)
        before, before_cost, (hot, hot_work) = self.plan, self.cost, self.hot_annealing()
        plans = self.beams(price_sets)
        self.is_good |= bool(plans)
        # A plan that no beam improves on keeps one of the runs.
        first, other = (*plans, before)[0], before if self.cost == before_cost else plans[-1]
        if not self.is_good:
            self.anneal([Chain(before, hot)] * TUNING.chains, hot_work)
        elif plans and hot == TUNING.hottest:
            self.anneal([Chain(first, TUNING.mild), Chain(other, hot)], self.work(TUNING.hot_work))
        elif self.lower_bound < self.cost * (1 - TUNING.wide_gap) and plans:
            self.anneal([Chain(first, TUNING.mild), Chain(other, TUNING.mild)], hot_work)
        else:
            runs = [Chain(first, TUNING.warm), Chain(other, TUNING.warm)]
            self.anneal(runs, self.work(TUNING.warm_work))

    def anneal_near(self, plan: Ints) -> None:
        """Anneal coolly, so as to stay near the earlier plan, and with a high penalty on its
        faults.
        """
        self.data = self.with_penalty(TUNING.tight_penalty)
        move, self.is_good = int(self.data.jobs["move_cost"].max()), True
        last = min(TUNING.near_last * move / self.scales.smallest, TUNING.mild.last)
        firsts = (share * move / self.scales.largest for share in TUNING.near_firsts)
        runs = [Chain(plan, Temperatures(min(first, TUNING.warm.first), last)) for first in firsts]
        self.anneal(runs, self.work(TUNING.near_work), TUNING.step_share)

    def growth(self, times: int) -> int:
        """By how much a further round's effort grows. Under a time limit, more short runs do
        better.
        """
        return times if self.effort.deadline is None else math.isqrt(times)

    def anneal_further(self, times: int) -> None:
        """Anneal again: half of the chains hot, and half cooler from a beam's plan or the best."""
        self.search_exhaustively()
        if self.data.has_move_costs:
            return self.anneal_near(self.plan)
        plans = self.further_beams(times)
        hot, work = self.hot_annealing()
        cool = TUNING.mild if plans or times.bit_length() % 2 else TUNING.warm
        pair = [Chain(self.plan, hot), Chain((*plans, self.plan)[0], cool)]
        pairs = max(self.workers.threads // 2, 1)
        self.anneal(pair * pairs, work * pairs)

    def further_beams(self, times: int) -> list[Ints]:
        """Run wider beams. Under a time limit, prices are renewed only in every third round, and
        the old ones serve for as long as the beam still widens.
        """
        if self.effort.deadline is None:
            return self.beams(self.set_prices([TUNING.further_steps]), times)
        widening = min(times * times, TUNING.most_widening)
        if self.priced is None or times.bit_length() % 3 == 0:
            return self.beams(self.set_prices([TUNING.further_steps]), widening)
        return self.beams([self.priced], widening) if widening == times * times else []

    def hot_annealing(self) -> tuple[Temperatures, int]:
        """The temperatures and the work for annealing a plan that may be poor."""
        if self.view.ignores_time:
            return TUNING.packing, self.work(TUNING.packing_work)
        if self.data.most_steps > 1:
            return TUNING.hot, self.work(TUNING.route_work)
        if self.view.mixes_durations and self.scales.by_time == self.scales.largest:
            return TUNING.hottest, self.work(TUNING.hottest_work)
        return TUNING.hot, self.work(TUNING.hot_work)

    def work(self, usual: Work) -> int:
        return int(usual.of(self.num_jobs) * self.share)

    def affordable(self, work: int, share: Fraction) -> int:
        """Cut the work down to what can be done in this share of the time that is left."""
        if self.effort.deadline is None or not self.work_rate:
            return work
        return min(
            work, int(max(self.effort.deadline - time.monotonic(), 0) * self.work_rate * share)
        )

    def efforts_for(self, calls: int) -> list[Effort]:
        """Share `step_share` of the time left among calls that run side by side or in turn."""
        threads = self.workers.threads
        turns = -(-calls // threads)
        shares = (TUNING.step_share * (at // threads + 1) / turns for at in range(calls))
        return [*map(self.effort.part, shares)]

    # Plans.

    def by_rule(self) -> Ints:
        plan = first_plan(self.view, self.kernels, self.cost_of)
        if (self.data.jobs["group"] >= 0).any():
            return as_batches(self.data, plan[START], plan[MACHINE])
        return plan

    def with_new_jobs(self, plan: Ints) -> Ints:
        """Move the jobs that the earlier plan lacks to where they cost least."""
        if len(new := np.flatnonzero(self.data.jobs["was_start"] == NEVER).astype(np.int64)):
            most = int(self.work(TUNING.warm_work) * TUNING.first_share)
            work = min(TUNING.work_per_new_job * len(new), most)
            cooling = self.cooling(int_array([0]), work)._replace(movers=new)
            self.kernels.anneal(self.data, plan, cooling, self.best)
        return plan

    def cost_of(self, plan: Ints, data: ShopData | None = None) -> int:
        """Time a plan afresh, keep it if it is the best, and return its cost with penalties."""
        return self.kernels.anneal(
            data or self.data, plan, self.cooling(int_range(0), 0), self.best
        )

    def begin_from(self, plans: list[Ints], data: ShopData | None = None) -> list[Ints]:
        """Time and cost these plans, and return them with the cheapest first."""
        costs = [self.cost_of(plan, data) for plan in plans]
        plans = [plans[at] for at in np.argsort(costs, kind="stable")]
        self.latest = plans[0]
        self.raise_bound()
        return plans

    def anneal(
        self, runs: list[Chain], work: int, time_share: Fraction = TUNING.last_share
    ) -> None:
        """Share the work among these runs. They go in slices, between which the caller may stop."""
        if self.effort.deadline is not None and not self.work_rate:
            self.work_rate = self.measured_work_rate(runs[0])
        at_once, began = min(self.workers.threads, len(runs)), time.monotonic()
        work = self.affordable(work, at_once * time_share)
        plans, schedules = (
            [run.plan.copy() for run in runs],
            [self.cooling_schedule(run, work) for run in runs],
        )
        count = min(
            work // len(runs) // TUNING.slice_work.of(self.num_jobs) + 1, *map(len, schedules)
        )
        for parts in zip(
            *(np.array_split(cooling_schedule, count) for cooling_schedule in schedules),
            strict=True,
        ):
            cost = self.anneal_slice(
                plans, parts, [work // len(runs) // len(one) for one in schedules]
            )
        self.work_rate = work / at_once / max(time.monotonic() - began, 1e-6)
        self.workers.advance()
        if cost < self.cost and (self.cost < NEVER or self.view.has_max_lags):
            self.repair_nearby()

    def cooling_schedule(self, run: Chain, work: int) -> Ints:
        """A chain's temperatures. With little work for each job it skips the highest, since it
        could not make up for what they undo.
        """
        temperatures = self.scales.temperatures(run.temperatures)
        count = len(temperatures) * work // (TUNING.hot_work_per_job * self.num_jobs)
        return temperatures[-1 - count :]

    def anneal_slice(self, plans: list[Ints], schedules: Sequence[Ints], works: list[int]) -> int:
        """Anneal each plan in place, on threads. Return the least cost with penalties."""
        calls, data = [], self.data._replace(ignores_time=self.view.ignores_time)
        for plan, temperatures, work in zip(plans, schedules, works, strict=True):
            self.runs += 1
            calls.append((data, plan, self.cooling(temperatures, work + 1), self.no_plan()))
        try:
            costs: list[int] = self.workers.each(self.kernels.anneal, calls)
            self.latest = plans[costs.index(min(costs))]
        finally:  # the runs may have been stopped
            found = min((call[-1] for call in calls), key=lambda one: [*one.score])
            if [*found.score] < [*self.best.score]:
                self.best = self.timed(found) if data.ignores_time else found
        self.raise_bound()
        return min(costs)

    def timed(self, found: Incumbent) -> Incumbent:
        """Give start times to a plan from a run that ignored time."""
        best = self.no_plan()
        with until_deadline(None):
            self.kernels.anneal(self.data, found.plan, self.cooling(int_range(0), 0), best)
        return best if best.score[0] < NEVER else self.best

    def cooling(self, temperatures: Ints, work: int) -> AnnealingRun:
        seed = (self.runtime.search_options.seed * 2**24 + self.runs) % 2**63
        return AnnealingRun(temperatures, work, quantiles(), seed, int_range(self.num_jobs))

    def measured_work_rate(self, run: Chain) -> float:
        work, began = int(self.work(TUNING.warm_work) * TUNING.trial_share) + 1, time.monotonic()
        cooling = self.cooling(self.scales.temperatures(run.temperatures)[:1], work)
        self.kernels.anneal(self.data, run.plan.copy(), cooling, self.best)
        return work / max(time.monotonic() - began, 1e-6)

    def find_valid_plan(self, work: int) -> None:
        """Repair the latest plan, unless there is a valid one already."""
        if self.cost == NEVER and self.view.has_max_lags and self.repair is None:
            self.serve_job_after_job()
        if self.cost == NEVER:
            self.repair = self.repair or Repair(self.view, self.latest, self.kernels)
            self.data = self.with_penalty(TUNING.tight_penalty)
            if (plan := self.repair.run(work)) is not None:
                self.begin_from([plan])

    def repair_nearby(self) -> None:
        """Repair the latest plan's faults. A long one is seldom free of them, and would be lost."""
        data = self.with_penalty(TUNING.tight_penalty)
        self.latest = self.latest.copy()
        repair_nearby(data, self.latest, self.best, self.work(TUNING.warm_work), self.kernels)
        self.raise_bound()

    def serve_job_after_job(self) -> None:
        """Try a plan with one job at a time. It is costly, but keeps nearly any max_lag."""
        data = self.data._replace(most_holds=TUNING.first_holds)
        self.begin_from([job_after_job(data, self.kernels.dispatch(data, 0, NEVER)[0])], data)

    def beams(self, price_sets: list[JobPriceBound], times: int = 1) -> list[Ints]:
        """Run a beam for each set of prices, with `times` the usual work. Return the cheapest
        first.
        """
        if not (price_sets and suits_a_beam(self.view)):
            return []
        sizes_differ, share = np.ptp(self.data.jobs["size"]), self.usual_share * times
        skips = TUNING.beam_skips if sizes_differ else (0,) * len(price_sets)
        calls = [
            (self.data, priced, most, share, self.runtime._replace(effort=effort))
            for priced, most, effort in zip(cycle(price_sets), skips, self.efforts_for(len(skips)))
        ]
        plans = [plan for plan in self.workers.each(beam_plan, calls) if plan is not None]
        return self.begin_from(plans) if plans else []

    # Bounds.

    def for_any_length(self, bound: int) -> int:
        """Make a bound hold for plans that pay a lower price past the horizon than all before."""
        return bound if self.view.has_lowest_price else min(bound, self.simple.cost_past_horizon)

    def set_prices(self, runs: Sequence[PriceRun]) -> list[JobPriceBound]:
        """Make each run from the best prices so far, or else from the plan's. Keep the best."""
        if self.view.ignores_time and self.data.budget == NEVER:  # no job competes for time
            return []
        work, guess = self.work(TUNING.price_work), guess_from(self.priced_view, self.plan)
        if self.priced is not None:
            guess = guess._replace(prices=self.priced.state.prices)
        calls = [
            (self.priced_view.relaxed, guess, run, work, self.runtime._replace(effort=effort))
            for run, effort in zip(runs, self.efforts_for(len(runs)), strict=True)
        ]
        found = [*filter(None, self.workers.each(improved, calls))]
        self.workers.advance()
        self.priced = max(
            filter(None, [self.priced, *found]), key=lambda one: one.bound, default=None
        )
        self.raise_bound(self.for_any_length(self.priced.bound) if self.priced else 0)
        return found

    def search_exhaustively(self) -> None:
        if self.num_jobs > TUNING.exhaustive_jobs:
            return
        work = TUNING.exhaustive_work * math.ceil(self.share)
        is_whole = self.view.sooner_is_no_worse
        # The costs of moves, which it leaves out, need not be whole in the granularity.
        to_beat = min(-(-self.cost // self.granularity) * self.granularity, NEVER)
        search = Exhaustive(self.view, self.simple, self.priced, to_beat, work)
        try:
            with suppress(Exhausted):
                search.search()
        finally:
            if search.plan is not None and is_whole:
                self.best = Incumbent(
                    search.plan, int_array([search.cost, search.plan[PLACE].max() + 1])
                )
        if search.plan is not None and not is_whole:
            self.begin_from([search.plan])
        self.raise_bound(
            min(search.cost, self.simple.cost_past_horizon) if search.work_left >= 0 else 0
        )
