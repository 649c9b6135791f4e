"""The guided search: a draft, then prices that bound the cost, then ever wider passes by them."""

import math
from contextlib import suppress
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from flowbatch._engine.bounded_search import BoundedSearch
from flowbatch._engine.effort import Effort, Enough
from flowbatch._engine.guided.long_queues import (
    seat_bound,
    seated_again,
    split_by_weight,
    with_mean_weights,
)
from flowbatch._engine.guided.pieces import piece_of, quiet_moments
from flowbatch._engine.guided.swept import sweeps
from flowbatch._engine.guided.tuning import TUNING
from flowbatch._engine.interface import Runtime
from flowbatch._engine.lagrangian.fluid import Fluid
from flowbatch._engine.lagrangian.layout import Layout
from flowbatch._engine.lagrangian.prices import Bound, LikelyRates, PricedPlans, Rates
from flowbatch._engine.lagrangian.tuning import Steps
from flowbatch._model.ticks import TickProblem
from flowbatch._support import maxima
from flowbatch._support.arrays import int_range, tally
from flowbatch._support.cached import cached
from flowbatch._support.kernel import NEVER, Exhausted, OutOfTime, until_deadline
from flowbatch._support.records import SHARES, BeamResult


class TimePriceBound(NamedTuple):
    plans: PricedPlans
    bound: Bound


class PastHorizon(Exception):
    """The best schedule uses time whose rules were not laid out."""


class GuidedSearch(BoundedSearch):
    """One run of the guided search for one budget. `best` is the cheapest schedule found."""

    widest_gap: Fraction | None = None
    """If it is given, a wider gap or no schedule gets only the default effort."""

    may_run_over = True
    """The time limit, to find some schedule."""

    def __init__(self, layout: Layout, budget: int, runtime: Runtime) -> None:
        super().__init__(runtime, layout.unit, layout.granularity, layout.offset)
        self.layout, self.budget, self.most_cost = layout, budget, layout.most_cost
        self.is_exhaustive = layout.is_exhaustive
        least = TUNING.proof_work if layout.num_jobs <= TUNING.proof_jobs else TUNING.least_work
        self.default_work = max(TUNING.work_per_job * layout.num_jobs, least)
        self.best: BeamResult | None = None
        self.priced = PricedPlans(
            layout, Rates.none(layout).edges, budget, self.kernels, self.workers
        )
        self.bound = self.best_bound = self.priced.bound(Rates.none(layout))
        self.likely, self.expected = LikelyRates([], 0), int_range(0)
        self.work, self.width, self.work_per_width, self.furthest = 0, 0, 1, 0

    @property
    def cost(self) -> int:
        return NEVER if self.best is None else self.best.cost

    @cached
    def fluid(self) -> Fluid:
        return Fluid(self.layout)

    def begin(self) -> None:
        self.raise_bound(NEVER if self.layout.fewest_batches > self.budget else self.bound.cost)
        self.sweep_first()
        if self.layout.num_jobs <= TUNING.tiny_jobs:
            self.keep(self.one_pass(TUNING.usual_width))

    def finish(self) -> None:
        self.raise_bound(self.best_bound.cost)
        if self.best is None and self.may_run_over:
            self.keep(self.one_pass(2))

    def sweep_first(self) -> None:
        with suppress(Exhausted, OutOfTime), self.effort.timed():
            for lower_bound, found in sweeps(self.layout, self.budget, self.kernels):
                self.workers.advance()
                if found is not None and found.cost < self.cost:
                    self.keep(found._replace(least_cut=self.lower_bound))
                if lower_bound == NEVER:  # a pass says where the trouble begins
                    self.furthest = self.one_pass(TUNING.usual_width).furthest
                self.raise_bound(lower_bound)

    def best_prices(self, *, thorough: bool) -> Bound:
        """Spend all the work on prices, with no passes, and return the best bound."""
        allowed = self.default_work
        with suppress(Enough):
            self.set_coarse_prices(int(allowed * TUNING.coarse_share))
            self.refine_prices(TUNING.fine_cells, TUNING.fine_steps, allowed // 2)
            if thorough:
                self.refine_prices(2 * TUNING.fine_cells, TUNING.fine_steps.times(4), allowed)
        return self.best_bound

    def improve(self) -> bool:
        allowed = self.default_work
        self.set_coarse_prices(int(allowed * TUNING.coarse_share))
        self.keep(self.one_pass(1))
        work = max(int(allowed * TUNING.price_share) - self.work, 1)
        self.refine_prices(TUNING.fine_cells, TUNING.fine_steps, work)
        allowed = max(allowed, self.work + allowed // 3)
        self.widen(allowed, TUNING.usual_width)
        self.search_long_queues()
        self.bound_by_pieces(TUNING.piece_jobs, allowed)
        self.widen(allowed)
        return self.widest_gap is None or bool(self.best and self.relative_gap <= self.widest_gap)

    def go_further(self, times: int) -> None:
        allowed = self.default_work * times
        self.bound_by_pieces(TUNING.piece_jobs * math.isqrt(times), self.work + allowed // 2)
        self.refine_prices(2 * TUNING.fine_cells, TUNING.fine_steps.times(times), allowed // 4)
        self.widen(self.work + allowed // 4)

    @property
    def relative_gap(self) -> Fraction:
        if self.best is None:
            return Fraction(1)
        return Fraction(self.best.cost - self.lower_bound, max(self.best.cost - self.offset, 1))

    @property
    def budget_price(self) -> int:
        return SHARES * self.bound.rates.per_batch

    def batches_needed(self, target: Fraction) -> int:
        """A lower bound on the batches of any schedule whose objective is within the target."""
        is_possible = self.lower_bound < NEVER and self.exactly(self.lower_bound) <= target
        needed = 0 if is_possible else self.budget + 1
        if per_batch := self.budget_price * self.layout.unit:
            # The same prices bound the cost under any other budget.
            more = math.ceil((self.exactly(self.bound.cost) - target) / per_batch)
            needed = max(needed, self.budget + more)
        return needed

    def batches_likely(self, target: Fraction) -> int | None:
        """Estimate, from the budget's price, how many batches would just reach the target."""
        per_batch = self.budget_price * self.layout.unit
        if not per_batch:
            return None
        cost = self.best.cost if self.best and self.width else self.bound.cost
        return self.budget + math.ceil((self.exactly(cost) - target) / per_batch)

    # Passes.

    def one_pass(self, width: int, *, within_budget: bool = True) -> BeamResult:
        """Run a pass for a cheaper schedule; or, without `within_budget`, for any at its price."""
        layout, per_batch = self.layout, self.budget_price
        goal, best_cost = layout.goal, self.best.cost if self.best and within_budget else NEVER
        if within_budget:
            goal = goal._replace(budget=self.budget, budget_price=per_batch, expected=self.expected)
        else:
            goal = goal._replace(surcharge=per_batch)
        found = self.kernels.guided_pass(
            layout.queues, layout.holds, self.priced.prices, goal, width, best_cost,
            maxima.MEMORY // 32,
        )  # fmt: skip
        self.work, self.work_per_width = self.work + found.work, found.work // width + 1
        self.workers.advance()
        return found

    def keep(self, found: BeamResult) -> None:
        self.furthest = max(self.furthest, found.furthest)
        if found.cost < NEVER:
            if (
                found.starts.max(initial=-NEVER) + self.layout.longest_duration
                > self.layout.horizon
            ):
                raise PastHorizon
            self.best = found
        self.raise_bound(min(found.least_cut, self.cost) if self.is_exhaustive else self.offset)

    def widen(self, until_work: int, widest: int = NEVER) -> None:
        """Run passes, each four times as wide as the last, until one takes the work left."""
        while True:
            most = min((until_work - self.work) // self.work_per_width, widest)
            if self.width and most < 2 * self.width:
                return
            self.width = 4 * (self.width or 1) if most >= 12 * (self.width or 1) else max(most, 2)
            found = self.one_pass(self.width)
            self.keep(found)
            if found.least_cut >= self.cost:
                raise Enough  # a wider pass would try nothing more

    def expect_batches(self) -> None:
        """Find how the budget is likely to be spread over the jobs."""
        self.expected = self.expected[:0]
        if (
            self.bound.rates.per_batch
            and (found := self.one_pass(2, within_budget=False)).starts.size
        ):
            sizes, num_jobs = tally(found.batch[found.batch >= 0]), self.layout.num_jobs
            left = np.append(0, sizes[::-1].cumsum()) * num_jobs // sizes.sum()
            self.expected = left.searchsorted(int_range(num_jobs + 1)) * self.budget // len(sizes)

    # Prices.

    def tried_prices(self, layout: Layout, start: Rates, steps: Steps, work: int) -> TimePriceBound:
        """Improve the prices from `start`, with as many of the steps as the work allows."""
        priced = PricedPlans(layout, start.edges, self.budget, self.kernels, self.workers)
        first = bound = priced.bound(start)
        self.best_bound = max(self.best_bound, first, key=lambda one: one.cost)
        # Where batches are large a step is dear, but a few are still worth their work.
        least = min(TUNING.least_steps, 4 * self.default_work // priced.step_work) if work else 0
        number = min(steps.number, max(work // priced.step_work, least))
        if number >= TUNING.useful_steps:
            steps = steps._replace(number=number)
            bound = priced.bound(priced.improved(first.rates, steps, self.likely))
        self.work += priced.work
        # Under overload the steps may lower the bound, and yet give a better estimate.
        self.best_bound = max(self.best_bound, bound, key=lambda one: one.cost)
        return TimePriceBound(priced, bound)

    def use_prices(self, priced: TimePriceBound) -> None:
        self.priced, self.bound = priced
        self.layout = self.priced.layout
        self.raise_bound(self.best_bound.cost)
        self.expect_batches()

    def set_coarse_prices(self, work: int) -> None:
        """Find first prices, for each way to share them among streams, and keep the best."""
        start = self.fluid.rates(
            self.fluid.edges(TUNING.coarse_cells, work // TUNING.coarse_work_per_kink), self.budget
        )
        steps = TUNING.coarse_steps.times(2 if self.budget < NEVER else 1)
        self.likely = self.fluid.likely_rates(self.budget, self.priced.num_batches)
        shares = self.layout.shares_to_try()
        layouts = [self.layout, *map(self.layout.with_share, shares[1:])]
        tried = (self.tried_prices(one, start, steps, work // len(shares)) for one in layouts)
        self.use_prices(max(tried, key=lambda one: one.bound.cost))

    def refine_prices(self, cells: int, steps: Steps, work: int) -> None:
        start = self.bound.rates.on(self.fluid.edges(cells, work // TUNING.fine_work_per_kink))
        self.use_prices(self.tried_prices(self.layout, start, steps, work))

    # Long queues.

    def search_long_queues(self) -> None:
        """Where weights leave a wide gap, search the simpler problems of `long_queues.py`."""
        families = self.layout.families
        if self.best is None or all(family.boards_in_order for family in families):
            return
        is_wide = self.relative_gap > TUNING.wide_gap
        if not is_wide or any(family.pays_for_service for family in families):
            return
        even = with_mean_weights(self.layout)
        most_kinks = int(self.default_work * TUNING.coarse_share) // TUNING.coarse_work_per_kink
        rates = self.fluid.rates(self.fluid.edges(TUNING.coarse_cells, most_kinks), self.budget)
        priced = PricedPlans(even, rates.edges, self.budget, self.kernels, self.workers)
        self.raise_bound(seat_bound(self.layout, priced, priced.bound(rates).rates.per_batch))
        for simpler in (even, split_by_weight(self.layout)):
            search = GuidedSearch(simpler, self.budget, self.runtime._replace(effort=Effort()))
            with suppress(Enough, Exhausted, OutOfTime):
                search.improve()
            if search.best is not None:
                found = seated_again(self.layout, simpler, search.best, self.kernels)
                if found.cost < self.best.cost:
                    self.keep(found)

    # Pieces.

    def bound_by_pieces(self, size: int, until_work: int) -> None:
        """Add up bounds on the pieces. Those that the work does not reach are priced as one."""
        if self.best is None or not self.is_exhaustive or not self.layout.smaller_is_no_worse:
            return
        per_job = (self.best.cost - self.bound.cost) // self.layout.num_jobs
        times = [0, *quiet_moments(self.layout, self.best, size, per_job), NEVER]
        total, done = -self.budget_price * self.budget, 0
        work_per_job = max(
            (until_work - self.work) // self.layout.num_jobs, 4 * TUNING.work_per_job
        )
        if (
            len(times) == 2
            or until_work - self.work < TUNING.work_per_job * self.layout.num_jobs // 2
        ):
            return
        with suppress(OutOfTime):
            while done < len(times) - 1 and self.work < until_work:
                spans = pairwise(times[done : done + TUNING.pieces_at_once + 1])
                calls = [(since, until, work_per_job) for since, until in spans]
                for bound, work in self.workers.each(self.search_piece, calls):
                    total, done, self.work = total + bound, done + 1, self.work + work
        if 0 < done < len(times) - 1:
            with until_deadline(None):
                total += self.search_piece(times[done], NEVER, 0)[0]
        self.raise_bound(total if done else self.offset)

    def search_piece(self, since: int, until: int, work_per_job: int) -> tuple[int, int]:
        """A lower bound for the jobs released from `since` and before `until`, and its work."""
        layout = piece_of(self.layout, since, until, self.budget_price)
        piece = GuidedSearch(layout, NEVER, self.runtime.for_side_search())
        work = work_per_job * layout.num_jobs
        with suppress(Enough, Exhausted), until_deadline(self.effort.deadline if work else None):
            rates = self.bound.rates.between(since, until)
            piece.likely = self.likely
            piece.use_prices(piece.tried_prices(layout, rates, TUNING.piece_steps, work // 2))
            if work:
                piece.keep(piece.one_pass(8))
                piece.widen(work)
        self.workers.advance()
        return piece.lower_bound, piece.work + TUNING.piece_work_per_family * len(layout.families)


def binding(budget: int | None, problem: TickProblem) -> int:
    """The budget, or NEVER if it cannot bind."""
    return NEVER if budget is None or budget >= len(problem) else budget
