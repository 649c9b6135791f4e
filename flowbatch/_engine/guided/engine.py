"""The guided search as an engine."""

from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import NamedTuple

import numpy as np

from flowbatch._engine.conflict import (
    budget_missed,
    check_each_family,
    families_clash,
    more_time,
    over_budget,
    wait_missed,
)
from flowbatch._engine.effort import Effort
from flowbatch._engine.guided.long_queues import seated_again
from flowbatch._engine.guided.search import GuidedSearch, PastHorizon, binding
from flowbatch._engine.guided.tuning import TUNING
from flowbatch._engine.interface import Engine, Runtime
from flowbatch._engine.lagrangian.layout import lay_out
from flowbatch._engine.replay.play import AT_ONCE, Replay, Timeout
from flowbatch._engine.seating import no_batches, with_rounding
from flowbatch._model.horizon import ever_further
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import jobs_of, with_objective
from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import NEVER, Ints
from flowbatch.errors import InfeasibleError, InputError, NotFoundError

ANY_SCHEDULE = Fraction(2**1000)  # as a target


class BatchCount(NamedTuple):
    found: int
    least: int  # a lower bound


class GuidedEngine(Engine):
    work_per_job = 1000

    def __init__(
        self, problem: TickProblem, runtime: Runtime, widest_gap: Fraction | None = None
    ) -> None:
        """A search whose gap is above `widest_gap`, or that has no plan, makes no extra effort."""
        super().__init__(problem, runtime)
        self.widest_gap = widest_gap

    def search(
        self, budget: int | None, effort: Effort, *, may_run_over: bool = True
    ) -> GuidedSearch:
        """Look further ahead for as long as schedules reach the end of what was laid out."""
        runtime = self.runtime._replace(effort=effort)
        for problem in islice(ever_further(self.problem), TUNING.most_horizons):
            search = GuidedSearch(lay_out(problem), binding(budget, problem), runtime)
            search.widest_gap, search.may_run_over = self.widest_gap, may_run_over
            with suppress(PastHorizon):
                search.run()
                return search
        raise NotFoundError(
            "No schedule was found, and none is ruled out: some batches never find a time that is "
            "open for long enough. Lengthen the shifts."
        )

    def best(self, budget: int | None) -> Solution:
        if not len(self.problem):
            return no_batches(self.problem, "guided", self.runtime.backend)
        if not self.problem.objective.may_drop:
            check_each_family(self.problem, self.runtime.backend)
        effort = self.runtime.effort
        first = None if effort.deadline is None else self.by_timeout(binding(budget, self.problem))
        search = self.search(budget, effort, may_run_over=first is None)
        if first and (search.best is None or first.avoidable_cost < search.exactly(search.cost)):
            return replace(first, gap=first.avoidable_cost - search.exactly(search.lower_bound))
        if search.best is None:
            raise self.why_none(search)
        return self.solution(search)

    def by_timeout(self, budget: int) -> Solution | None:
        """Return a timeout policy's plan, which is quick to make; or None if a job is then late."""
        try:
            replay, delay = Replay(self.problem, self.runtime.backend), jobs_of(self.problem).step
            departures = replay.play(AT_ONCE)
            while len(departures.starts) > budget and delay < NEVER:
                delay = 4 * delay if delay < replay.log.last_release else NEVER
                departures = replay.play(Timeout(delay, replay.capacity, "arrival"))
        except (InfeasibleError, InputError):  # the machines close before the policy has finished
            return None
        solution = replay.solution(departures, "guided")
        return None if len(solution.late_jobs()) or solution.num_batches > budget else solution

    def solution(self, search: GuidedSearch) -> Solution:
        assert search.best is not None
        layout, found = search.layout, search.best
        if not all(family.has_exact_classes for family in layout.families):
            # Within a class of several weights, jobs have boarded in order of release.
            found = seated_again(layout, layout, found, self.runtime.kernels)
        batch = layout.batch_by_job(found)
        starts, served = found.starts * layout.step, np.flatnonzero(batch >= 0)
        gap, backend = (found.cost - search.lower_bound) * layout.unit, self.runtime.backend
        solution = Solution(self.problem, starts, served, batch[served], "guided", backend, gap=gap)
        if self.problem.tariff is None:
            return solution
        counted = layout.tariff.total(found.starts, solution.durations // layout.step)
        return with_rounding(solution, counted * layout.unit)

    def why_none(self, search: GuidedSearch) -> InfeasibleError | NotFoundError:
        is_ruled_out = search.lower_bound == NEVER
        if search.budget < NEVER:
            problem = with_objective(self.problem, self.problem.objective.without_flat_costs())
            fewest, _ = GuidedEngine(problem, self.runtime, self.widest_gap).count_batches(None)
            if is_ruled_out:
                return over_budget(
                    self.problem, search.budget, max(fewest.least, search.budget + 1), fewest.found
                )
            return budget_missed(search.budget, fewest.found, self.runtime.effort)
        stuck_at = search.furthest * search.layout.step
        if (jobs := self.clashing_jobs(stuck_at)) is not None:
            return families_clash(self.problem, jobs)
        if is_ruled_out:
            return families_clash(self.problem, int_range(len(self.problem)))
        return NotFoundError(
            "No schedule that meets the deadlines was found, and none is ruled out. The search got "
            f"as far as {self.problem.base.day_words(stuck_at)}. Relax the deadlines there, add a ",
            ("machine, or ", more_time(self.runtime.effort)),
        )

    def clashing_jobs(self, stuck_at: int) -> Ints | None:
        """Some jobs near this time that have no schedule even by themselves, if any are found."""
        problem = self.problem
        if problem.has_durations_by_size:  # fewer jobs may then take longer
            return None

        def has_none(jobs: Ints) -> bool:
            effort = self.runtime.effort._replace(target=ANY_SCHEDULE)
            alone = GuidedEngine(problem.subset(np.sort(jobs)), self.runtime)
            return len(jobs) > 0 and alone.search(None, effort).lower_bound == NEVER

        distance = np.maximum(problem.release - stuck_at, stuck_at - problem.latest)
        nearest = np.argsort(np.where(problem.latest < NEVER, distance, NEVER), kind="stable")
        jobs = next(filter(has_none, (nearest[:count] for count in TUNING.suspects)), None)
        for job in () if jobs is None else jobs[::-1].tolist():
            assert jobs is not None
            jobs = rest if has_none(rest := jobs[jobs != job]) else jobs
        return jobs

    def fewest(self, target: Fraction | None) -> Solution:
        if not len(self.problem):
            return self.best(None)
        check_each_family(self.problem, self.runtime.backend)
        fewest, search = self.count_batches(target)
        searches = [self.search(fewest.found, self.runtime.effort), search]
        bound = max(one.exactly(one.lower_bound) for one in searches)
        best = min((self.solution(one) for one in searches if one.best), key=lambda one: one.cost)
        least = None if best.num_batches <= fewest.least else fewest.least
        return replace(best, gap=best.avoidable_cost - bound, least_batches=least)

    def count_batches(self, most_wait: Fraction | None) -> tuple[BatchCount, GuidedSearch]:
        """Find the fewest batches by trying budgets. Return the search that found them too."""
        target = ANY_SCHEDULE if most_wait is None else most_wait
        effort = self.runtime.effort._replace(target=target)
        met = self.search(None, effort)
        if met.best is None:
            raise self.why_none(met)
        if (objective := met.exactly(met.best.cost)) > target:
            raise wait_missed(self.problem, target, met.exactly(met.lower_bound), objective)
        least, found = met.layout.fewest_batches, len(met.best.starts)
        failed, budget = least - 1, least if most_wait is None else (least + found) // 2
        while found - failed > max(found // TUNING.count_precision * (failed >= least), 1):
            search = self.search(budget, effort)
            least = max(least, search.batches_needed(target))
            if search.best is not None and search.exactly(search.best.cost) <= target:
                met, found = search, len(search.best.starts)
            else:
                failed = budget
            failed, likely = max(failed, least - 1), search.batches_likely(target)
            margin = (found - failed) // 16 + 1  # so that the range always shrinks by a share
            budget = (failed + found) // 2 if likely is None or most_wait is None else likely
            budget = min(max(budget, failed + margin), found - margin)
        return BatchCount(found, least), met
