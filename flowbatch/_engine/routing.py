"""The one place that chooses an engine, and gives it what it works with."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import NamedTuple

from flowbatch._engine.backend import choose_backend
from flowbatch._engine.by_size.engine import LabelEngine
from flowbatch._engine.descent.passes import best_plan
from flowbatch._engine.effort import Effort
from flowbatch._engine.guided.bounds import quick_bound
from flowbatch._engine.guided.engine import GuidedEngine
from flowbatch._engine.interface import Engine, Request, Runtime
from flowbatch._engine.pricing.engine import PricedEngine, best_for_queues
from flowbatch._engine.pricing.passes import Passes
from flowbatch._engine.recurrences.engine import RecurrenceEngine
from flowbatch._engine.refusals import (
    USE_AUTO,
    Dropping,
    beyond_one_plain_machine,
    check_guided,
    check_method,
    check_table_duration,
    families_or_sizes,
)
from flowbatch._engine.sweep.passes import small_optimum
from flowbatch._engine.workers import worker_pool
from flowbatch._model.schedule import Schedule
from flowbatch._model.ticks import TickProblem
from flowbatch.errors import ArgumentRef, InputError
from flowbatch.typing import Progress

ENGINES: dict[str, type[Engine]] = {
    "priced": PricedEngine,
    "labels": LabelEngine,
    "guided": GuidedEngine,
    "unit": RecurrenceEngine,
    "uniform": RecurrenceEngine,
    "general": RecurrenceEngine,
}
PASSES = Passes(best_plan=best_plan, at_once=small_optimum, quick_bound=quick_bound)
CURVE_WORK = 100  # the least for each job, when many questions are asked


class Resources(NamedTuple):
    """The caller's options on how to run."""

    backend: str | None = None
    threads: int | None = None
    progress: Progress | None = None
    effort: Effort = Effort()
    executor: Executor | None = None


def choose_method(
    problem: TickProblem, method: str = "auto", dropping: Dropping | None = None
) -> str:
    """The price search takes any rules, if it serves every job in batches of one duration.

    Labels take durations by size and dropping, on one plain machine. The paper's tables take less
    than either. The guided search takes most of the rest, but may leave a gap.
    """
    check_method(problem, method, dropping)
    is_priced = not (dropping or problem.has_durations_by_size or families_or_sizes(problem))
    if method in ("auto", "priced") and is_priced:
        return "priced"
    obstacle = beyond_one_plain_machine(problem, agreeable=method != "general")
    if obstacle and dropping == "serve":
        way_out = ("Leave it out, or give ", ArgumentRef("drop_cost"), " in its place.")
        raise InputError(ArgumentRef("serve"), obstacle, ". ", way_out)
    if method == "guided" or (obstacle and method == "auto"):
        check_guided(problem, dropping)
        return "guided"
    if obstacle:
        raise InputError(ArgumentRef("method", method), obstacle, ". ", USE_AUTO)
    check_table_duration(problem, method)
    return "labels" if method == "auto" else method


def make_engine(problem: TickProblem, runtime: Runtime, chosen: str, *, is_forced: bool) -> Engine:
    """An engine knows no other. One that needs another's help is handed it here."""
    if chosen == "priced":
        return PricedEngine(problem, runtime, PASSES)
    if ENGINES[chosen] is RecurrenceEngine:
        return RecurrenceEngine(problem, runtime, chosen, PricedEngine(problem, runtime, PASSES))
    if chosen == "labels" and not is_forced and not problem.has_durations_by_size:
        table = RecurrenceEngine(problem, runtime, "auto", PricedEngine(problem, runtime, PASSES))
        return LabelEngine(problem, runtime, if_too_large=table)
    return ENGINES[chosen](problem, runtime)


@contextmanager
def open_runtime(resources: Resources, num_jobs: int, work: int) -> Iterator[Runtime]:
    """For about so many steps of work. Its threads last until it is closed."""
    backend = choose_backend(resources.backend, work)
    executor, threads, progress = resources.executor, resources.threads, resources.progress
    with worker_pool(executor, threads, progress, num_jobs, backend) as workers:
        yield Runtime(backend, workers, resources.effort)


@contextmanager
def open_engine(
    problem: TickProblem,
    resources: Resources,
    method: str = "auto",
    dropping: Dropping | None = None,
    *,
    many_solves: bool = False,
) -> Iterator[Engine]:
    """The engine for this problem, or an InputError that says why there is none."""
    chosen = choose_method(problem, method, dropping)
    work = len(problem) * max(ENGINES[chosen].work_per_job, CURVE_WORK * many_solves)
    with open_runtime(resources, len(problem) * (1 + many_solves), work) as runtime:
        yield make_engine(problem, runtime, chosen, is_forced=method != "auto")


def can_share_budget(problem: TickProblem) -> bool:
    """Only a price on batches lets queues share them."""
    return choose_method(problem) == "priced"


def solve_queues(
    queues: Sequence[TickProblem], request: Request, resources: Resources
) -> list[Schedule]:
    """A schedule for each queue, with one budget for all."""
    num_jobs = sum(map(len, queues))
    with open_runtime(resources, num_jobs, num_jobs) as runtime:
        return best_for_queues(queues, request, runtime, PASSES)
