"""The paper's recurrences as an engine."""

from fractions import Fraction

import numpy as np

from flowbatch._engine.conflict import no_schedule, over_budget
from flowbatch._engine.effort import Effort
from flowbatch._engine.interface import Engine, Runtime
from flowbatch._engine.recurrences.tables import Instance, TablePlan, by_table
from flowbatch._engine.seating import no_batches, seat
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import jobs_of
from flowbatch.errors import ArgumentRef, InputError


class RecurrenceEngine(Engine):
    """A table needs a budget, so `counter` is an engine that says how many batches are needed.

    `method` names a recurrence, or is "auto" for the one with the smaller table.
    """

    work_per_job = 100

    def __init__(
        self, problem: TickProblem, runtime: Runtime, method: str, counter: Engine
    ) -> None:
        super().__init__(problem, runtime)
        self.method, self.counter = method, counter
        if method != "auto" and runtime.effort._replace(on_gap=None) != Effort():
            raise InputError(
                (ArgumentRef("method", method), " has no schedule until it is done. Leave out "),
                (ArgumentRef("time_limit"), " and ", ArgumentRef("tolerance"), ", or the method."),
            )

    def best(self, budget: int | None) -> Solution:
        return self.best_serving(budget, len(self.problem))

    def best_serving(self, budget: int | None, serve: int) -> Solution:
        problem, backend, jobs = self.problem, self.runtime.backend, jobs_of(self.problem)
        if serve == 0:
            return no_batches(problem, "uniform" if self.method == "auto" else self.method, backend)
        found = self.by_table(self.method, budget, problem.objective.flat_cost // jobs.unit, serve)
        if found is None:
            least = self.batches_needed(serve)
            assert budget is not None
            raise over_budget(problem, budget, least)
        served = jobs.latest >= jobs.release
        served[served] = found.start >= 0
        return seat(problem, found.starts, found.method, backend, served)

    def by_table(self, method: str, budget: int | None, price: int, serve: int) -> TablePlan | None:
        """Run a recurrence over the jobs that have time to run."""
        jobs = jobs_of(self.problem)
        jobs = jobs.take(jobs.latest >= jobs.release)
        latest = np.minimum(jobs.latest, jobs.horizon)
        instance = Instance(jobs.release, latest, jobs.capacity, jobs.duration)
        price = min(price, jobs.top_price)
        return by_table(instance, method, budget, price, serve, self.runtime.kernels)

    def batches_needed(self, serve: int) -> int:
        """The fewest batches that serve that many jobs. Raise InfeasibleError if no budget does."""
        jobs = jobs_of(self.problem)
        if serve == len(jobs):
            return self.counter.fewest(None).num_batches
        found = self.by_table("uniform", None, jobs.top_price, serve)
        if found is None:
            raise no_schedule(self.problem, self.runtime.backend, serve=serve)
        return len(found.starts)

    def fewest(self, target: Fraction | None) -> Solution:
        return self.best(self.counter.fewest(target).num_batches)
