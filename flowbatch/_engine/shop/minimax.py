"""The least makespan, or the least maximum lateness. A makespan is that with one due date for all.

The search anneals the total tardiness past a *target* a little below the best so far. A plan with
none meets the target, and a bound above 0 rules it out.
"""

from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from flowbatch._engine.bounded_search import BoundedSearch
from flowbatch._engine.effort import Enough
from flowbatch._engine.interface import Runtime, SearchOptions
from flowbatch._engine.shop.plans import job_ends
from flowbatch._engine.shop.search import Chain, ShopSearch
from flowbatch._engine.shop.simple_bound import by_bin_packing, can_take, earliest_starts
from flowbatch._engine.shop.tuning import TUNING
from flowbatch._engine.shop.view.routes import tails_and_lasts
from flowbatch._engine.shop.view.view import ShopView
from flowbatch._model.objective import TARDINESS
from flowbatch._model.ticks import TickProblem
from flowbatch._support.kernel import NEVER, Mask
from flowbatch._support.records import Records
from flowbatch._support.shop_records import ShopData

MOST_FLEETS, PERIOD_WORK = 16, 200_000
"""Sets of machines, and jobs times periods, that the bound looks at. More may raise it."""


def is_one_queue_at_once(problem: TickProblem) -> bool:
    """Whether it asks for the makespan of one machine that is never idle."""
    has_pauses = problem.rules or problem.machine_periods or problem.setups or problem.routes
    is_makespan = problem.objective.minimize == "makespan"
    return is_makespan and problem.machines == 1 and not has_pauses and not np.ptp(problem.release)


def as_tardiness(problem: TickProblem) -> TickProblem:
    """Pose the problem as one of total tardiness. For a makespan, each job is due at time 0."""
    assert problem.shop is not None
    due = problem.due
    if problem.objective.minimize == "makespan":
        due = np.where(problem.ends_job, np.zeros_like(problem.release), NEVER)
    return replace(problem, weight=None, shop=replace(problem.shop, due=due), objective=TARDINESS)


class MinimaxSearch(BoundedSearch):
    """A search whose cost is the largest lateness plus the latest due date, in steps. For a
    makespan that is the plan's length. Its view charges only for tardiness.
    """

    def __init__(self, view: ShopView, runtime: Runtime, share: Fraction) -> None:
        super().__init__(runtime, view.step * view.problem.base.unit, 1)
        self.view, self.share, self.usual_share = view, share, share
        due = view.data.jobs["due"]
        self.last_due, self.least, self.plan = int(due[due < NEVER].max()), NEVER, np.empty(0, int)
        self.lower_bound = minimax_bound(view) + self.last_due
        self.first = self.search_for(self.lower_bound, runtime.search_options)

    @property
    def cost(self) -> int:
        return self.least

    def search_for(self, target: int, search_options: SearchOptions) -> ShopSearch:
        own = (self.view.data, self.view.relaxed)
        data, relaxed = (with_dues(one, self.view, target - self.last_due) for one in own)
        view = replace(self.view, data=data, relaxed=relaxed)
        effort = self.effort._replace(tolerance=None, on_gap=None)
        return ShopSearch(
            view, self.runtime._replace(effort=effort, search_options=search_options), self.share
        )

    def keep(self, search: ShopSearch) -> None:
        if search.cost < NEVER:
            due = self.view.data.jobs["due"]
            lateness = int((job_ends(search.data, search.best.plan) - due)[due < NEVER].max())
            if lateness + self.last_due < self.least:
                self.least, self.plan = lateness + self.last_due, search.best.plan.copy()

    def begin(self) -> None:
        with suppress(Enough):
            self.first.begin()
        self.keep(self.first)
        self.raise_bound()

    def finish(self) -> None:
        with suppress(Enough):
            self.first.finish()
        self.keep(self.first)

    def improve(self) -> bool:
        if self.cost == NEVER:
            with suppress(Enough):
                self.first.find_any_plan()
            self.keep(self.first)
        if self.cost == NEVER:
            return False
        self.anneal()
        while self.first.num_jobs <= TUNING.exhaustive_jobs and self.search_exhaustively():
            pass
        return True

    def go_further(self, times: int) -> None:
        self.share = self.usual_share * self.first.growth(times)
        self.anneal()

    def anneal(self) -> None:
        """Anneal the tardiness past a target, and lower the target at each temperature."""
        search, plans = self.first, [self.plan.copy() for _ in range(TUNING.chains)]
        work = search.affordable(
            int(TUNING.minimax_work.of(search.num_jobs) * self.share), TUNING.last_share
        )
        cooling_schedule = search.cooling_schedule(Chain(self.plan, TUNING.minimax), work)
        for temperature in cooling_schedule.tolist():
            margin = int(temperature * TUNING.target_margin // self.view.data.jobs["late"].max())
            search.data = with_dues(search.data, self.view, self.least - 1 - margin - self.last_due)
            search.best, search.lower_bound = search.no_plan(), 0
            try:
                with suppress(Enough):
                    each = [work // len(plans) // len(cooling_schedule)] * len(plans)
                    search.anneal_slice(plans, [np.array([temperature])] * len(plans), each)
            finally:
                self.keep(search)
            self.raise_bound()
        self.workers.advance()

    def search_exhaustively(self) -> bool:
        """Search all plans for one that beats the best. Return whether there is one."""
        search, before = self.search_for(self.least - 1, SearchOptions()), self.least
        with suppress(Enough):
            search.begin_from([self.plan.copy()])
            search.search_exhaustively()
        self.keep(search)
        self.raise_bound(before if search.lower_bound > 0 else 0)
        return self.least < before


def with_dues(data: ShopData, view: ShopView, later_by: int) -> ShopData:
    jobs, due = data.jobs.copy(), view.data.jobs["due"]
    jobs["due"] = np.where(due < NEVER, due + later_by, NEVER)
    return data._replace(jobs=jobs)


def minimax_bound(view: ShopView) -> int:
    """A lower bound on the largest lateness. No job ends sooner than it would alone. And jobs that
    only some machines can take, within some period, need their least running time there.
    """
    data, (tails, lasts) = view.relaxed, tails_and_lasts(view.relaxed.jobs)
    jobs, has_due = data.jobs.copy(), data.jobs["due"][lasts] < NEVER
    jobs["release"] = earliest_starts(data).clip(None, view.last_start)
    jobs["due"] = jobs["due"][lasts] - tails
    takes = np.array([can_take(data, m) for m in range(len(data.machines))]).T[has_due]
    jobs = jobs[has_due]
    bound = int((jobs["release"] + jobs["min_duration"] - jobs["due"]).max())
    sets, counts = np.unique(takes, axis=0, return_counts=True)
    for fleet in (takes.any(axis=0), *sets[(-counts).argsort(kind="stable")[:MOST_FLEETS]]):
        own, rooms = jobs[~takes[:, ~fleet].any(axis=1)], data.capacity[fleet].max(axis=0).tolist()
        for chosen in periods_of(own):
            some = own[chosen]
            by_family = (some[some["family"] == f] for f in np.unique(some["family"]))
            work = sum(by_bin_packing(one, rooms[one["family"][0]]).duration for one in by_family)
            end = int(some["release"].min()) - (-work // int(fleet.sum()))
            bound = max(bound, end - int(some["due"].max()))
    return bound


def periods_of(jobs: Records) -> list[Mask]:
    """Sets of jobs to bound: those due by each of some times, and those released from each on."""
    most = max(PERIOD_WORK // len(jobs) // 2, 1)
    dues, releases = np.unique(jobs["due"])[::-1], np.unique(jobs["release"])
    by_due = [jobs["due"] <= time for time in dues[:: len(dues) // min(most, 64) + 1]]
    return by_due + [
        jobs["release"] >= time for time in releases[:: len(releases) // min(most, 64) + 1]
    ]
