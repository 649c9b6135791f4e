"""How far a schedule is from the optimum."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from operator import attrgetter
from typing import Any

from flowbatch._backend import choose_backend
from flowbatch._engine.market import Market
from flowbatch._engine.workers import Progress, hire
from flowbatch._operations.fewest import fewest_within
from flowbatch._operations.solve import priced
from flowbatch._problem import Problem, model_of
from flowbatch._schedule import Schedule, aligned, exact, reweighted
from flowbatch.errors import InfeasibleError, InputError

HINDSIGHT = (
    "The optimum knows every arrival in advance: it is a plan for booked work, and a bound on\n"
    "what any rule can do with live traffic."
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """A schedule beside the optima that use as many batches, and that wait as long.

    The optima meet every deadline. So if the schedule makes jobs late, either may not exist,
    and is then None.
    """

    schedule: Schedule
    same_batches: Schedule | None
    same_wait: Schedule | None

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
    own, words = comparison.schedule, exact(comparison.schedule).ticks.base.words
    total = "total" if exact(own).ticks.weight is None else "weighted"

    def describe(schedule: Schedule) -> str:
        return (
            f"{schedule.num_batches:,} batches, {total} wait {words(exact(schedule).weighted_wait)}"
        )

    rows = {own.method: describe(own) + (f", {len(own.late):,} late" if len(own.late) else "")}
    for name, best, what, size in (
        (
            "optimum, same batches",
            comparison.same_batches,
            "wait",
            lambda one: exact(one).weighted_wait,
        ),
        ("optimum, same wait", comparison.same_wait, "batches", attrgetter("num_batches")),
    ):
        rows[name] = "none that meets every deadline"
        if best is not None:
            change = float((size(best) - size(own)) / (size(own) or 1))
            rows[name] = f"{describe(best)} ({what} {change:+.1%})"
    return aligned(rows)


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
    with hire(None, threads, progress, len(model), backend) as crew:
        market = Market([model], backend, crew)
        try:
            (same_batches,) = priced(market, schedule.num_batches, Fraction(0))
        except InfeasibleError as error:
            if error.min_batches is None:
                raise
        with suppress(InfeasibleError):
            same_wait = fewest_within(market, exact(schedule).weighted_wait)
    return Comparison(schedule, same_batches, same_wait)
