"""What every engine is asked, and what it is given to work with."""

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import ClassVar, NamedTuple

from flowbatch._engine.backend import Kernels, load_kernels
from flowbatch._engine.effort import Effort
from flowbatch._engine.trade_off import Point, budget_by_budget
from flowbatch._engine.workers import WorkerPool
from flowbatch._model.schedule import Schedule
from flowbatch._model.ticks import TickProblem


class Request(NamedTuple):
    """What to minimise. Costs are in seconds or plain numbers, and a tariff is in the problem."""

    budget: int | None = None
    batch_cost: Fraction = Fraction(0)
    serve: int | None = None
    drop_cost: Fraction | None = None


class Runtime(NamedTuple):
    """The kernels, the threads and the effort of one call."""

    backend: str
    workers: WorkerPool
    effort: Effort = Effort()

    @property
    def kernels(self) -> Kernels:
        return load_kernels(self.backend)

    def alone(self) -> "Runtime":
        """For a side search: on this thread, unreported, and at the default effort."""
        return Runtime(self.backend, WorkerPool())


class Engine(ABC):
    """Answers any number of questions about one problem.

    A question with no answer raises InfeasibleError, or NotFoundError if that is not proven. A
    schedule that is not proven optimal has its `gap`.
    """

    work_per_job: ClassVar[int]
    """About how many steps one question takes for each job."""

    thread_worth: ClassVar[int] = 1
    """How many jobs each counts as, in judging whether threads are worth starting."""

    def __init__(self, problem: TickProblem, runtime: Runtime) -> None:
        self.problem, self.runtime = problem, runtime

    @abstractmethod
    def best(self, request: Request) -> Schedule:
        """The schedule with the least objective and, among equals, the fewest batches."""

    @abstractmethod
    def fewest(self, target: Fraction | None) -> Schedule:
        """The best of the schedules with the fewest batches and an objective within the target."""

    def curve(self, max_points: int | None) -> list[Point]:
        """The best objective for each useful number of batches. Any engine can go one by one."""
        return budget_by_budget(
            lambda budget: self.best(Request(budget)),
            self.fewest(None),
            max_points,
            self.work_per_point,
        )

    def curve_with_cost(self, max_points: int | None, batch_cost: Fraction) -> list[Point]:
        """One cost for every batch changes no point's schedule."""
        points = self.curve(max_points)
        if not batch_cost:
            return points
        return [point.with_batch_costs(batch_cost * point.num_batches) for point in points]

    @property
    def work_per_point(self) -> int:
        """What counts against the limit on a curve that is solved budget by budget."""
        return len(self.problem) * 200
