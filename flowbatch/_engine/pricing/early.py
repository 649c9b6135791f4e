"""Stop the price search early, with the best schedule so far and a bound on the optimum."""

import time
from contextlib import suppress
from fractions import Fraction

from flowbatch._engine.backend import load_kernels
from flowbatch._engine.effort import Effort, Enough
from flowbatch._engine.labels.guided import GuidedSearch
from flowbatch._engine.labels.layout import FlatCosts, lay_out
from flowbatch._engine.pricing.corners import Corner, PricedProblem
from flowbatch._engine.pricing.passes import Care
from flowbatch._engine.pricing.schedules import least_wait
from flowbatch._engine.routing import mixed_deadlines
from flowbatch._engine.seating import seat
from flowbatch._kernel import NEVER, Ints
from flowbatch._model.schedule import Schedule, with_ticks
from flowbatch.errors import ArgumentRef, InputError, NotFoundError

BOUND_WORK = 12_000_000  # in the guided search's units: a fraction of a second
QUIET_SECONDS = 2  # before a bound is worked out only so as to show the gap


class EarlyStop:
    """Watches the search for one queue. FlatCosts are objectives."""

    def __init__(
        self, priced: PricedProblem, budget: int | None, cost: Fraction, effort: Effort
    ) -> None:
        self.priced, self.cost, self.effort, (self.problem,) = priced, cost, effort, priced.problems
        self.budget = NEVER if budget is None or budget >= len(self.problem) else budget
        self.within: Corner | None = None  # the cheapest that keeps to the budget
        self.over: Corner | None = None  # the nearest that does not
        self.best: tuple[Fraction, Ints] | None = None
        self.lower_bound, self.has_price_bound = priced.forced_wait * priced.unit, False
        self.began = time.monotonic()

    def solve(self) -> Schedule:
        priced, budget = self.priced, None if self.budget == NEVER else self.budget
        priced.watch, priced.workers.deadline = self.watch, self.effort.deadline
        with suppress(Enough):
            return least_wait(priced, budget, self.cost)[0]
        priced.watch = None
        if self.best is None:
            self.note(priced.corner(priced.top_price, care=Care.DRAFT))
        if self.best is None:
            raise NotFoundError(
                f"No schedule with {self.budget:,} batches was found in time, and none is ruled ",
                ("out. Give a longer ", ArgumentRef("time_limit"), "."),
            )
        self.add_price_bound()
        objective, starts = self.best
        schedule = seat(self.problem, starts, "priced", priced.backend)
        return with_ticks(schedule, gap=objective - self.lower_bound)

    def watch(self, corner: Corner) -> None:
        """Once the time is up a corner may be unproven, so the search must not go on with it."""
        self.note(corner)
        if self.effort.is_overdue:
            raise Enough
        is_shown = self.effort.on_gap and time.monotonic() - self.began > QUIET_SECONDS
        if self.best and not corner.proven and (self.effort.tolerance or is_shown):
            self.add_price_bound()
            if self.effort.is_enough(self.best[0], self.lower_bound) and self.effort.tolerance:
                raise Enough

    def objective(self, corner: Corner) -> Fraction:
        return corner.wait * self.priced.unit + corner.batches * self.cost

    def note(self, corner: Corner) -> None:
        priced, price = self.priced, corner.price * self.priced.unit
        if corner.proven and self.problem.tariff is None:  # whose optima may lie further ahead
            most = min(self.budget, len(self.problem)) if price > self.cost else 0
            at_price = corner.wait * priced.unit + corner.batches * price
            self.lower_bound = max(self.lower_bound, at_price - most * (price - self.cost))
        if corner.batches > self.budget:
            self.over = min(self.over or corner, corner, key=lambda one: one.batches)
        else:
            self.within = min(self.within or corner, corner, key=self.objective)
        if self.within is not None:
            self.keep(self.within, self.within, self.within.batches)
            if self.over is not None:  # a splice of two feasible schedules is feasible
                self.keep(self.within, self.over, self.budget)

    def keep(self, few: Corner, many: Corner, batches: int) -> None:
        jobs = self.problem.jobs
        starts = jobs.without_empty(self.priced.starts(few, many, batches)[0])
        wait = (jobs.wait(starts) + jobs.forced_wait) * jobs.cost_unit
        if self.best is None or wait + len(starts) * self.cost < self.best[0]:
            self.best = wait + len(starts) * self.cost, starts

    def add_price_bound(self) -> None:
        """That of the guided search, which takes only agreeable deadlines."""
        if self.has_price_bound:
            return
        problem, self.has_price_bound = self.problem, True
        with suppress(InputError):  # if its totals could overflow
            layout = lay_out(
                problem.without_deadlines() if mixed_deadlines(problem) else problem,
                FlatCosts(self.cost),
            )
            kernels = load_kernels(self.priced.backend)
            search = GuidedSearch(layout, self.budget, Effort(), kernels, self.priced.workers)
            search.default_work = BOUND_WORK
            search.best_prices(thorough=False)
            self.lower_bound = max(self.lower_bound, search.objective(search.lower_bound))
