"""Schedules by the guided search: for a goal, or with as few batches as it can find."""

from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowbatch._engine.backend import load_kernels
from flowbatch._engine.conflict import check_each_family, families_clash, over_budget
from flowbatch._engine.effort import Effort
from flowbatch._engine.labels.guided import GuidedSearch, PastHorizon
from flowbatch._engine.labels.layout import FlatCosts, lay_out
from flowbatch._engine.workers import WorkerPool
from flowbatch._kernel import NEVER, Ints
from flowbatch._model.schedule import (
    Schedule,
    make_schedule,
    tick_schedule,
    with_rounding,
    with_ticks,
)
from flowbatch._model.ticks import TickProblem
from flowbatch.errors import ArgumentRef, InfeasibleError, NotFoundError

MOST_LOOKAHEAD = 4**5
SUSPECTS = (16, 64)  # how many jobs to search by themselves, where every pass has failed
ANY_SCHEDULE = Fraction(2**1000)  # as a target
COUNT_PRECISION = 500  # an unproven count of batches is sought to one part in so many


class Fewest(NamedTuple):
    found: int
    least: int  # a lower bound


class GuidedSolver:
    """Answers any number of goals for one problem."""

    def __init__(
        self, problem: TickProblem, backend: str, workers: WorkerPool, effort: Effort | None = None
    ) -> None:
        self.problem, self.backend, self.workers = problem, backend, workers
        self.effort = effort or Effort()

    def search(self, budget: int | None, costs: FlatCosts, effort: Effort) -> GuidedSearch:
        """Look further ahead for as long as schedules reach the end of what was laid out."""
        problem, kernels = self.problem, load_kernels(self.backend)
        limit = NEVER if budget is None or budget >= len(problem) else budget
        while problem.lookahead <= MOST_LOOKAHEAD:
            search = GuidedSearch(lay_out(problem, costs), limit, effort, kernels, self.workers)
            with suppress(PastHorizon):
                search.run()
                return search
            problem = replace(problem, lookahead=4 * problem.lookahead)
        raise NotFoundError(
            "No schedule was found, and none is ruled out: some batches never find a time that is "
            "open for long enough. Lengthen the shifts."
        )

    def solve(
        self,
        budget: int | None,
        batch_cost: Fraction = Fraction(0),
        drop_cost: Fraction | None = None,
    ) -> Schedule:
        if not len(self.problem):
            return make_schedule(self.problem, np.arange(0), np.arange(0), "guided", self.backend)
        if drop_cost is None:
            check_each_family(self.problem, self.backend)
        search = self.search(budget, FlatCosts(batch_cost, drop_cost), self.effort)
        if search.best is None:
            raise self.why_none(search)
        return self.schedule(search)

    def schedule(self, search: GuidedSearch) -> Schedule:
        assert search.best is not None
        cost, starts = search.best.cost, search.best.starts
        batch = search.layout.batch_by_job(search.best)
        served = np.flatnonzero(batch >= 0)
        schedule = make_schedule(
            self.problem, starts * search.layout.step, batch[served], "guided", self.backend, served
        )
        layout = search.layout
        schedule = with_ticks(schedule, gap=(cost - search.lower_bound) * layout.unit)
        if self.problem.tariff is None:
            return schedule
        durations = tick_schedule(schedule).durations // layout.step
        return with_rounding(schedule, layout.tariff.total(starts, durations) * layout.unit)

    def why_none(self, search: GuidedSearch) -> InfeasibleError | NotFoundError:
        is_ruled_out, more_time = search.lower_bound == NEVER, ArgumentRef("time_limit")
        if search.budget < NEVER:
            fewest, _ = self.count_batches(None)
            if is_ruled_out:
                return over_budget(
                    search.budget, max(fewest.least, search.budget + 1), fewest.found
                )
            return NotFoundError(
                f"No schedule with {search.budget:,} batches was found, and none is ruled out. ",
                (
                    f"There is one with {fewest.found:,}; or search for longer, with ",
                    more_time,
                    ".",
                ),
            )
        stuck_at = search.furthest * search.layout.step
        if (jobs := self.clashing_jobs(stuck_at)) is not None:
            return families_clash(self.problem, jobs)
        if is_ruled_out:
            return families_clash(self.problem, np.arange(len(self.problem)))
        return NotFoundError(
            "No schedule that meets the deadlines was found, and none is ruled out. The search got "
            f"as far as {self.problem.base.day_words(stuck_at)}. Relax the deadlines there, add a ",
            ("machine, or search for longer, with ", more_time, "."),
        )

    def clashing_jobs(self, stuck_at: int) -> Ints | None:
        """Some jobs near this time that have no schedule even by themselves, if any are found."""
        problem = self.problem
        if problem.has_durations_by_size:  # fewer jobs may then take longer
            return None

        def has_none(jobs: Ints) -> bool:
            effort = self.effort._replace(target=ANY_SCHEDULE)
            alone = GuidedSolver(problem.subset(np.sort(jobs)), self.backend, self.workers)
            return len(jobs) > 0 and alone.search(None, FlatCosts(), effort).lower_bound == NEVER

        distance = np.maximum(problem.release - stuck_at, stuck_at - problem.latest)
        nearest = np.argsort(np.where(problem.latest < NEVER, distance, NEVER), kind="stable")
        jobs = next(filter(has_none, (nearest[:count] for count in SUSPECTS)), None)
        for job in () if jobs is None else jobs[::-1].tolist():
            assert jobs is not None
            jobs = rest if has_none(rest := jobs[jobs != job]) else jobs
        return jobs

    def fewest(self, most_wait: Fraction | None = None) -> Schedule:
        """The fewest batches found with an objective of at most `most_wait`."""
        if not len(self.problem):
            return self.solve(None)
        check_each_family(self.problem, self.backend)
        fewest, search = self.count_batches(most_wait)
        searches = [self.search(fewest.found, FlatCosts(), self.effort), search]
        bound = max(one.objective(one.lower_bound) for one in searches)
        schedules = (self.schedule(one) for one in searches if one.best)
        best = min(schedules, key=lambda schedule: tick_schedule(schedule).objective)
        least = None if best.num_batches <= fewest.least else fewest.least
        return with_ticks(best, gap=tick_schedule(best).objective - bound, least_batches=least)

    def count_batches(self, most_wait: Fraction | None) -> tuple[Fewest, GuidedSearch]:
        """Try budgets between one that failed and one that did not. Return the last of those."""
        target = ANY_SCHEDULE if most_wait is None else most_wait
        effort = self.effort._replace(target=target)
        met = self.search(None, FlatCosts(), effort)
        if met.best is None:
            raise self.why_none(met)
        if met.objective(met.best.cost) > target:
            raise self.wait_too_short(met, target)
        least, found = met.layout.fewest_batches, len(met.best.starts)
        failed, budget = least - 1, least if most_wait is None else (least + found) // 2
        while found - failed > max(found // COUNT_PRECISION * (failed >= least), 1):
            search = self.search(budget, FlatCosts(), effort)
            least = max(least, search.batches_needed(target))
            if search.best is not None and search.objective(search.best.cost) <= target:
                met, found = search, len(search.best.starts)
            else:
                failed = budget
            failed, likely = max(failed, least - 1), search.batches_likely(target)
            margin = (found - failed) // 16 + 1  # so that the range always shrinks by a share
            budget = (failed + found) // 2 if likely is None or most_wait is None else likely
            budget = min(max(budget, failed + margin), found - margin)
        return Fewest(found, least), met

    def wait_too_short(
        self, search: GuidedSearch, most_wait: Fraction
    ) -> InfeasibleError | NotFoundError:
        assert search.best is not None
        words, weight = self.problem.base.words, self.problem.total_weight
        asked, bound = words(most_wait / weight), search.objective(search.lower_bound)
        way_out = "Allow more, or add capacity or a machine."
        if bound > most_wait:
            return InfeasibleError(
                f"No schedule has a mean wait within {asked}: it is at least "
                f"{words(bound / weight)}. {way_out}"
            )
        return NotFoundError(
            f"No schedule with a mean wait within {asked} was found, and none is ruled out: the "
            f"least found is {words(search.objective(search.best.cost) / weight)}. {way_out}"
        )
