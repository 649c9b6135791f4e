"""The one place that chooses an engine, and gives it what it works with."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from fractions import Fraction
from typing import NamedTuple

from flowbatch._engine.backend import choose_backend
from flowbatch._engine.by_size.engine import LabelEngine
from flowbatch._engine.conflict import offer_due_dates
from flowbatch._engine.descent.passes import best_plan
from flowbatch._engine.descent.row_prices import RowPrice, row_prices_at
from flowbatch._engine.effort import Effort
from flowbatch._engine.guided.bounds import quick_bound
from flowbatch._engine.guided.engine import GuidedEngine
from flowbatch._engine.guided.search import GuidedSearch, binding
from flowbatch._engine.interface import Engine, Runtime, SearchOptions
from flowbatch._engine.lagrangian.layout import lay_out
from flowbatch._engine.passes import Passes
from flowbatch._engine.pricing.engine import PricedEngine, best_for_queues
from flowbatch._engine.recurrences.engine import RecurrenceEngine
from flowbatch._engine.refusals import (
    USE_AUTO,
    USE_DROP_COST,
    Dropping,
    beyond_guided,
    beyond_one_plain_machine,
    check_method,
    check_shop,
    check_table_duration,
    families_or_sizes,
    only_for_shop,
    spacing_rule,
)
from flowbatch._engine.shop.engine import ShopEngine
from flowbatch._engine.shop.follow_up import WithShopSearch
from flowbatch._engine.shop.search import ShopSearch
from flowbatch._engine.shop.tuning import TUNING as SHOP
from flowbatch._engine.sweep.passes import small_optimum
from flowbatch._engine.workers import worker_pool
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import jobs_of
from flowbatch._support.kernel import Ints
from flowbatch.errors import ArgumentRef, InfeasibleError, InputError, NotFoundError, warn
from flowbatch.typing import Progress

ENGINES: dict[str, type[Engine]] = {
    "priced": PricedEngine,
    "labels": LabelEngine,
    "guided": GuidedEngine,
    "shop": ShopEngine,
    "unit": RecurrenceEngine,
    "uniform": RecurrenceEngine,
    "general": RecurrenceEngine,
}
PASSES = Passes(best_plan=best_plan, at_once=small_optimum, quick_bound=quick_bound)
CURVE_WORK = 100  # the least for each job, when many questions are asked


class RunOptions(NamedTuple):
    """The caller's options on how to run an engine."""

    backend: str | None = None
    threads: int | None = None
    progress: Progress | None = None
    effort: Effort = Effort()
    executor: Executor | None = None
    search_options: SearchOptions = SearchOptions()


def choose_method(
    problem: TickProblem, method: str = "auto", dropping: Dropping | None = None
) -> str:
    """Name the engine for a problem, or raise an InputError that says why the one asked for cannot
    take it. The price search takes any rules, if it serves every job in batches of one duration.

    Labels take durations by size and dropping, on one plain machine. The paper's tables take less
    than either. The guided search takes most of the rest, and the shop search nearly anything; but
    those two may leave a gap.
    """
    check_method(problem, method, dropping)
    if method == "shop" or only_for_shop(problem):
        check_shop(problem, dropping)
        return "shop"
    is_priced = not (dropping or problem.has_durations_by_size or families_or_sizes(problem))
    if method in ("auto", "priced") and is_priced:
        return "priced"
    obstacle = beyond_one_plain_machine(problem, agreeable=method != "general")
    if obstacle and dropping == "serve":
        raise InputError(ArgumentRef("serve"), obstacle, ". ", USE_DROP_COST)
    if method == "guided" or (obstacle and method == "auto"):
        return guided_or_shop(problem, method, dropping)
    if obstacle:
        raise InputError(ArgumentRef("method", method), obstacle, ". ", USE_AUTO)
    check_table_duration(problem, method)
    return "labels" if method == "auto" else method


def guided_or_shop(problem: TickProblem, method: str, dropping: Dropping | None) -> str:
    if not (obstacle := beyond_guided(problem, dropping)):
        return "guided"
    if method == "guided":
        raise InputError(obstacle, " is beyond ", ArgumentRef("method", method), ". ", USE_AUTO)
    check_shop(problem, dropping)
    return "shop"


def make_engine(problem: TickProblem, runtime: Runtime, chosen: str, *, is_forced: bool) -> Engine:
    """Build the chosen engine, and hand it any other whose help it needs."""
    keeps_rules = not spacing_rule(problem) or len(problem) <= SHOP.exhaustive_jobs
    may_follow = keeps_rules and not (is_forced or problem.has_sizes)
    if chosen == "priced":
        priced = PricedEngine(problem, runtime, PASSES)
        may_seat_badly = problem.weight is not None and problem.has_deadlines
        return (
            WithShopSearch(priced, runtime, Fraction(0))
            if may_follow and may_seat_badly
            else priced
        )
    if chosen == "guided" and may_follow:
        is_weak = problem.weight is not None or problem.quota is not None
        widest_gap = SHOP.follow_gap if is_weak else Fraction(1)
        if is_weak and runtime.effort.deadline is not None:  # so any gap is worth annealing
            first = runtime._replace(effort=runtime.effort.part(SHOP.guided_share))
            return WithShopSearch(GuidedEngine(problem, first, widest_gap), runtime, Fraction(0))
        return WithShopSearch(GuidedEngine(problem, runtime, widest_gap), runtime, widest_gap)
    if ENGINES[chosen] is RecurrenceEngine:
        return RecurrenceEngine(problem, runtime, chosen, PricedEngine(problem, runtime, PASSES))
    if chosen == "labels" and not is_forced and not problem.has_durations_by_size:
        table = RecurrenceEngine(problem, runtime, "auto", PricedEngine(problem, runtime, PASSES))
        return LabelEngine(problem, runtime, if_too_large=table)
    return ENGINES[chosen](problem, runtime)


@contextmanager
def open_runtime(options: RunOptions, num_jobs: int, work: int) -> Iterator[Runtime]:
    """Choose a backend for about `work` steps, and keep its threads until the block ends."""
    backend = choose_backend(options.backend, work)
    executor, threads, progress = options.executor, options.threads, options.progress
    with worker_pool(executor, threads, progress, num_jobs, backend) as workers:
        yield Runtime(backend, workers, options.effort, options.search_options)


@contextmanager
def open_engine(
    problem: TickProblem,
    options: RunOptions,
    method: str = "auto",
    dropping: Dropping | None = None,
    *,
    many_solves: bool = False,
) -> Iterator[Engine]:
    """The engine for this problem, or an InputError that says why there is none."""
    chosen = choose_method(problem, method, dropping)
    if chosen == "shop" and problem.boards_in_order:
        warn("This mix takes the shop search, so jobs with sizes may board in any order.")
    work = len(problem) * max(ENGINES[chosen].work_per_job, CURVE_WORK * many_solves)
    size = len(problem) * ENGINES[chosen].thread_worth * (1 + many_solves)
    with open_runtime(options, size, work) as runtime:
        try:
            yield make_engine(problem, runtime, chosen, is_forced=method != "auto")
        except (InfeasibleError, NotFoundError) as error:
            offer_due_dates(error, problem)
            raise


def search_for_time_prices(
    problem: TickProblem, budget: int | None, runtime: Runtime
) -> GuidedSearch:
    """A search, not yet run, for a certificate's prices with families, sizes or weights."""
    return GuidedSearch(lay_out(problem), binding(budget, problem), runtime)


def search_for_job_prices(problem: TickProblem, budget: int | None, runtime: Runtime) -> ShopSearch:
    """A search, not yet run, for a certificate's prices on jobs. It takes any problem."""
    return ShopEngine(problem, runtime).search(budget)


def prices_on_rows(
    problem: TickProblem, starts: Ints, price: int, runtime: Runtime, *, as_rates: bool = False
) -> list[RowPrice]:
    """The prices that prove these starts, in ticks, optimal at a price on each batch."""
    jobs = jobs_of(problem)
    return row_prices_at(jobs, starts // jobs.step, price, runtime, as_rates=as_rates)


def can_share_budget(problem: TickProblem) -> bool:
    """Whether the price search takes it, since queues share a budget through one price."""
    return choose_method(problem) == "priced"


def solve_queues(
    queues: Sequence[TickProblem], budget: int | None, options: RunOptions
) -> list[Solution]:
    """A solution for each queue, with one budget for all."""
    num_jobs = sum(map(len, queues))
    with open_runtime(options, num_jobs, num_jobs) as runtime:
        return best_for_queues(queues, budget, runtime, PASSES)
