"""How far a schedule is from the optimum."""

from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from operator import attrgetter
from typing import Any

from flowbatch._engine.backend import choose_backend
from flowbatch._engine.pricing.corners import PricedProblem
from flowbatch._engine.routing import beyond_one_plain_machine
from flowbatch._engine.workers import Progress, WorkerPool, worker_pool
from flowbatch._model.problem import Problem, model_of
from flowbatch._model.schedule import Schedule, aligned, exact, reweighted
from flowbatch._operations.fewest import fewest_within
from flowbatch._operations.labelled import Labelled
from flowbatch._operations.solve import priced
from flowbatch.errors import InfeasibleError, InputError

HINDSIGHT = (
    "The optimum knows every arrival in advance: it is a plan for booked work, and a bound on\n"
    "what any rule can do with live traffic."
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """A schedule beside the optima that use as many batches, and that wait as long.

    The optima meet every deadline. So if the schedule makes jobs late, either may not exist,
    and is then None. With durations by size, they are weighed by flow time. Where no engine solves
    those, `is_bound` is true, and they are for batches that are all as quick as the quickest.
    """

    schedule: Schedule
    same_batches: Schedule | None
    same_wait: Schedule | None
    is_bound: bool = False

    @property
    def optimal_wait(self) -> Any:
        """The least total wait, with any weights, in no more batches than the schedule has."""
        return None if self.same_batches is None else self.same_batches.weighted_wait

    @property
    def optimal_batches(self) -> int | None:
        """The fewest batches with no more total wait than the schedule has."""
        return None if self.same_wait is None else self.same_wait.num_batches

    def __str__(self) -> str:
        return f"{comparison_table(self)}\n\n{HINDSIGHT}"

    def __repr__(self) -> str:
        return (
            f"<Comparison: {self.schedule!r}, optimal wait {self.optimal_wait}, "
            f"optimal batches {self.optimal_batches}>"
        )


def comparison_table(comparison: Comparison) -> str:
    own, ticks = comparison.schedule, exact(comparison.schedule).ticks
    what = "wait" if ticks.takes is None else "flow time"
    total, kind = (
        "total" if ticks.weight is None else "weighted",
        "bound" if comparison.is_bound else "optimum",
    )

    def measure(schedule: Schedule) -> Fraction:
        one = exact(schedule)
        return one.weighted(one.waits + (ticks.takes is not None) * one.durations[schedule.batch])

    def describe(schedule: Schedule) -> str:
        amount = ticks.base.words(measure(schedule))
        return f"{schedule.num_batches:,} batches, {total} {what} {amount}"

    rows = {own.method: describe(own) + (f", {len(own.late):,} late" if len(own.late) else "")}
    for same, best, other, size in (
        ("batches", comparison.same_batches, what, measure),
        (what, comparison.same_wait, "batches", attrgetter("num_batches")),
    ):
        rows[name := f"{kind}, same {same}"] = "none that meets every deadline"
        if best is not None:
            rows[name] = (
                f"{describe(best)} ({other} "
                f"{float((size(best) - size(own)) / (size(own) or 1)):+.1%})"
            )
    caveat = "\nThese are lower bounds, for batches that are all as quick as the quickest."
    return aligned(rows) + caveat * comparison.is_bound


def compare(
    problem: Problem,
    schedule: Schedule,
    *,
    backend: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Compare a schedule, from a policy or from `verify`, with the optimum for the same jobs.

    The optimum knows every arrival in advance: it is a plan for booked work, and a bound for
    live traffic. If the schedule drops jobs, the optima serve, and number, only the rest.
    """
    model = model_of(problem)
    if not isinstance(schedule, Schedule):
        raise InputError(
            f"schedule is a {type(schedule).__name__}; make a Schedule with verify or a policy."
        )
    if (num_jobs := len(schedule.served) + len(schedule.dropped)) != len(problem):
        raise InputError(
            f"The schedule is for {num_jobs} jobs, but the problem has {len(problem)}; "
            "pass the problem that it was made for."
        )
    if (
        exact(schedule).ticks.weight is not model.ticks.weight
    ):  # count its waits as this problem does
        schedule = reweighted(schedule, model.ticks.weight)
    if len(schedule.dropped):
        model = model.subset(schedule.served)
    backend = choose_backend(backend, len(model))

    same_batches = same_wait = None
    allowed, is_bound = exact(schedule).weighted_wait, model.ticks.takes is not None
    if is_bound and not beyond_one_plain_machine(model):
        return by_labels(Labelled(model, backend, WorkerPool(None, progress)), schedule)
    if is_bound:
        model = model.at_least()
        own = exact(schedule)
        longer = own.durations[schedule.batch] - own.ticks.duration
        allowed += own.weighted(longer)
    with worker_pool(None, threads, progress, len(model), backend) as workers:
        priced_problem = PricedProblem([model], backend, workers)
        try:
            (same_batches,) = priced(priced_problem, schedule.num_batches, Fraction(0))
        except InfeasibleError as error:
            if error.min_batches is None:
                raise
        with suppress(InfeasibleError):
            same_wait = fewest_within(priced_problem, allowed)
    return Comparison(schedule, same_batches, same_wait, is_bound)


def by_labels(labelled: Labelled, schedule: Schedule) -> Comparison:
    @cache
    def best(budget: int) -> Schedule | None:
        try:
            return labelled.solve(budget)
        except InfeasibleError as error:
            if error.min_batches is None:
                raise
        return None

    def is_as_good(budget: int) -> bool:
        return (found := best(budget)) is not None and exact(found).flow <= exact(schedule).flow

    most = schedule.num_batches if is_as_good(schedule.num_batches) else len(labelled.model)
    fewest = bisect_left(range(most + 1), True, key=is_as_good)
    return Comparison(
        schedule, best(schedule.num_batches), best(fewest) if fewest <= most else None
    )
