"""The fewest batches that meet the deadlines, and perhaps a target for the mean wait."""

import math
from fractions import Fraction
from typing import Any

from flowbatch._engine.backend import choose_backend
from flowbatch._engine.pricing.corners import PricedProblem
from flowbatch._engine.pricing.search import chord, for_wait
from flowbatch._engine.routing import check_one_duration, choose_engine
from flowbatch._engine.seating import seat
from flowbatch._engine.workers import Progress, WorkerPool, worker_pool
from flowbatch._model.problem import Problem, model_of
from flowbatch._model.schedule import Schedule
from flowbatch._operations.labelled import Labelled
from flowbatch._time.column import MAX_DECIMALS
from flowbatch.errors import InfeasibleError


def fewest_batches(
    problem: Problem,
    *,
    max_mean_wait: Any = None,
    backend: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Schedule:
    """Return the schedule with the fewest batches and, among those, the least flow time.

    With `max_mean_wait`, a span, only schedules whose mean wait is within it count; with
    weights, it is the weighted mean. Other options are as in `solve`.
    """
    model = model_of(problem)
    if choose_engine(model) == "labels":
        if max_mean_wait is not None:
            check_one_duration(model, "A target for the mean wait")
        return Labelled(
            model, choose_backend(backend, 100 * len(model)), WorkerPool(None, progress)
        ).fewest()
    wait = None
    if max_mean_wait is not None:
        mean = model.ticks.base.read_span(max_mean_wait, "max_mean_wait")
        if isinstance(max_mean_wait, float) and 10**MAX_DECIMALS % mean.denominator:
            # A float such as 1 / 3 stands for every mean that rounds to it.
            mean = Fraction(max_mean_wait) + Fraction(math.ulp(max_mean_wait)) / 2
        wait = mean * model.ticks.total_weight
    backend = choose_backend(backend, len(problem))
    with worker_pool(None, threads, progress, len(problem), backend) as workers:
        return fewest_within(PricedProblem([model], backend, workers), wait)


def fewest_within(priced_problem: PricedProblem, total_wait: Fraction | None) -> Schedule:
    (model,) = priced_problem.models
    if total_wait is None:
        few = many = priced_problem.corner(priced_problem.top_price)
        batches = few.batches
    else:
        allowed = total_wait // priced_problem.unit
        over, within = for_wait(priced_problem, allowed)
        if within is None:
            assert over is not None
            words = model.ticks.base.words
            raise InfeasibleError(
                "No schedule has a mean wait within "
                f"{words(total_wait / model.ticks.total_weight)}: the least is "
                f"{words(over.wait * priced_problem.unit / model.ticks.total_weight)}, with "
                f"{over.batches} batches. Allow more, or add capacity or a machine."
            )
        few, many, batches = over or within, within, within.batches
        if few.batches < many.batches:
            batches -= (allowed - many.wait) // chord(few, many)
    return seat(
        model, priced_problem.starts(few, many, batches)[0], "priced", priced_problem.backend
    )
