"""Stop the price search early, with the best schedule so far and a bound on the optimum."""

import time
from contextlib import suppress
from fractions import Fraction

from flowbatch._engine.effort import Effort, Enough
from flowbatch._engine.passes import Accuracy
from flowbatch._engine.pricing.corners import Corner, PricedProblem
from flowbatch._engine.pricing.goals import least_wait
from flowbatch._engine.pricing.pieces import bound_by_pieces
from flowbatch._engine.pricing.tuning import TUNING
from flowbatch._engine.seating import seat
from flowbatch._model.solution import Solution
from flowbatch._model.view import jobs_of
from flowbatch._support.kernel import NEVER, Ints
from flowbatch.errors import ArgumentRef, NotFoundError


def leaving_time_for_a_bound(effort: Effort, num_jobs: int) -> Effort:
    """Keep the end of a time limit for a bound. A solve that ends before then needs none."""
    if effort.deadline is None:
        return effort
    share = TUNING.limit_share * max(effort.deadline - time.monotonic(), 0)
    kept = min(share, TUNING.bound_seconds_per_job * num_jobs)
    return effort._replace(deadline=effort.deadline - kept)


class EarlyStop:
    """Watches the search for one queue. Costs and bounds are objectives, as spans."""

    def __init__(self, priced: PricedProblem, budget: int | None) -> None:
        self.priced, (self.problem,) = priced, priced.problems
        self.cost = self.problem.objective.flat_cost
        self.effort = leaving_time_for_a_bound(priced.runtime.effort, len(self.problem))
        self.budget = NEVER if budget is None or budget >= len(self.problem) else budget
        self.within: Corner | None = None  # the cheapest that keeps to the budget
        self.over: Corner | None = None  # the nearest that does not
        self.best: tuple[Fraction, Ints] | None = None
        self.price = 0  # the last that was tried
        self.lower_bound = priced.forced_wait * priced.unit
        self.began, self.has_price_bound = time.monotonic(), False

    def solve(self) -> Solution:
        priced, budget = self.priced, None if self.budget == NEVER else self.budget
        with suppress(Enough):
            return least_wait(priced.watched_by(self.watch, self.effort), budget)[0]
        if self.best is None:
            self.note(priced.corner(priced.top_price, accuracy=Accuracy.DRAFT))
        if self.best is None:
            raise NotFoundError(
                f"No schedule with {self.budget:,} batches was found in time, and none is ruled ",
                ("out. Give a longer ", ArgumentRef("time_limit"), "."),
            )
        if self.effort.is_overdue or not self.has_price_bound:
            bounds = [self.add_last_price_bound, self.add_pieces_bound]
            for add in reversed(bounds) if len(self.best[1]) <= TUNING.pieces_first else bounds:
                add()
        objective, starts = self.best
        solution = seat(self.problem, starts, "priced", priced.runtime.backend)
        return solution.with_bound(solution.bound - (objective - self.lower_bound))

    def watch(self, corner: Corner) -> None:
        """Note a corner, and raise Enough if it will do. Once time is up, it may be unproven."""
        self.note(corner)
        if self.effort.is_overdue:
            raise Enough
        if not corner.proven and (seconds := self.seconds_for_a_bound()):
            self.add_price_bound(seconds)
        if self.best is not None and self.has_price_bound:
            is_enough = self.effort.is_enough(self.best[0], self.lower_bound)
            if is_enough and self.effort.tolerance:
                raise Enough

    def seconds_for_a_bound(self) -> float:
        """How long a bound may take now, so that it does not slow the solve; or 0."""
        elapsed, tolerance = time.monotonic() - self.began, self.effort.tolerance
        if self.has_price_bound:
            return 0
        if tolerance and tolerance >= TUNING.loose:
            return TUNING.bound_seconds
        is_shown = self.effort.on_gap is not None and elapsed > TUNING.quiet_seconds
        if is_shown or (tolerance and TUNING.tight_share * elapsed > TUNING.bound_seconds):
            return max(TUNING.tight_share * elapsed, TUNING.bound_seconds)
        return 0

    def objective(self, corner: Corner) -> Fraction:
        return corner.wait * self.priced.unit + corner.batches * self.cost

    def note(self, corner: Corner) -> None:
        self.price = corner.price
        if corner.proven and self.problem.tariff is None:  # whose optima may lie further ahead
            self.add_bound_at_price(corner.wait + corner.batches * corner.price)
        if corner.batches > self.budget:
            self.over = min(self.over or corner, corner, key=lambda one: one.batches)
        else:
            self.within = min(self.within or corner, corner, key=self.objective)
        if self.within is not None:
            self.keep(self.within, self.within, self.within.batches)
            if self.over is not None:  # a splice of two feasible schedules is feasible
                self.keep(self.within, self.over, self.budget)

    def add_bound_at_price(self, least: int) -> None:
        """Raise the bound, given the `least` wait + price x batches at the last price."""
        unit, most = self.priced.unit, min(self.budget, len(self.problem))
        overpaid = most * max(self.price * unit - self.cost, Fraction(0))
        self.lower_bound = max(self.lower_bound, least * unit - overpaid)

    def keep(self, few: Corner, many: Corner, batches: int) -> None:
        jobs = jobs_of(self.problem)
        starts = jobs.without_empty(self.priced.starts(few, many, batches)[0])
        wait = (jobs.wait(starts) + jobs.forced_wait) * jobs.cost_unit
        if self.best is None or wait + len(starts) * self.cost < self.best[0]:
            self.best = wait + len(starts) * self.cost, starts

    def add_price_bound(self, seconds: float) -> None:
        priced, self.has_price_bound = self.priced, True
        bound = priced.passes.quick_bound(self.problem, self.budget, priced.runtime, seconds)
        self.lower_bound = max(self.lower_bound, bound)

    def add_last_price_bound(self) -> None:
        time_left = (self.priced.runtime.effort.deadline or 0) - time.monotonic()
        self.add_price_bound(max(time_left, TUNING.bound_seconds))

    def add_pieces_bound(self) -> None:
        """Raise the bound by solving pieces of the log, in whatever is left of a time limit."""
        assert self.best is not None
        priced, jobs = self.priced, jobs_of(self.problem)
        if jobs.tariff is None and self.effort.is_overdue:
            least = bound_by_pieces(jobs, self.best[1], self.price, priced.passes, priced.runtime)
            self.add_bound_at_price(least + jobs.forced_wait)
