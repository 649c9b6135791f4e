"""Schedules by the paper's recurrences, and the reason when there is none."""

from fractions import Fraction

import numpy as np

from flowbatch._engine.conflict import no_schedule, over_budget
from flowbatch._engine.pricing.corners import PricedProblem
from flowbatch._engine.recurrences.tables import by_table
from flowbatch._engine.seating import seat
from flowbatch._engine.workers import WorkerPool
from flowbatch._model.schedule import Schedule
from flowbatch._model.ticks import TickProblem


def by_recurrence(
    problem: TickProblem, method: str, budget: int | None, cost: Fraction, serve: int, backend: str
) -> Schedule:
    jobs = problem.jobs
    if serve == 0:
        name = "uniform" if method == "auto" else method
        return seat(problem, np.arange(0), name, backend, np.zeros(len(jobs), np.bool_))
    if found := by_table(jobs, method, budget, cost // jobs.unit, serve, backend):
        return seat(problem, found.starts, found.method, backend, found.served)

    if serve == len(jobs):
        priced = PricedProblem([problem], backend, WorkerPool())
        least = priced.corner(priced.top_price).batches  # raises if no budget would do
    elif found := by_table(jobs, "uniform", None, jobs.top_price, serve, backend):
        least = len(found.starts)
    else:
        raise no_schedule(problem, backend, serve=serve)
    assert budget is not None
    raise over_budget(budget, least)
