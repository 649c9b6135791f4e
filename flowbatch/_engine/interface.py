"""What every engine is asked, and what it is given to work with."""

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import ClassVar, NamedTuple

from flowbatch._engine.backend import Kernels, load_kernels
from flowbatch._engine.effort import Effort
from flowbatch._engine.trade_off import Point, budget_by_budget
from flowbatch._engine.watch import PlanWatch
from flowbatch._engine.workers import WorkerPool
from flowbatch._model.earlier import EarlierPlan
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem


class SearchOptions(NamedTuple):
    """The caller's options for the shop search. No other engine is random, or takes a plan."""

    seed: int = 0
    earlier: EarlierPlan | None = None
    watch: PlanWatch | None = None


class Runtime(NamedTuple):
    """The kernels, the threads and the effort of one call."""

    backend: str
    workers: WorkerPool
    effort: Effort = Effort()
    search_options: SearchOptions = SearchOptions()

    @property
    def kernels(self) -> Kernels:
        return load_kernels(self.backend)

    def for_side_search(self) -> "Runtime":
        """A runtime for a search within a search: one thread, no reports, the default effort."""
        return Runtime(self.backend, WorkerPool())


class Engine(ABC):
    """Answers any number of questions about one problem, under its objective.

    A question with no answer raises InfeasibleError, or NotFoundError if that is not proven. Each
    solution has a `gap`, which is 0 if it is proven optimal.
    """

    work_per_job: ClassVar[int]
    """About how many steps one question takes for each job."""

    thread_worth: ClassVar[int] = 1
    """How many jobs each counts as, in judging whether threads are worth starting."""

    def __init__(self, problem: TickProblem, runtime: Runtime) -> None:
        self.problem, self.runtime = problem, runtime

    @abstractmethod
    def best(self, budget: int | None) -> Solution:
        """The plan with the least cost and, among equals, the fewest batches."""

    @abstractmethod
    def fewest(self, target: Fraction | None) -> Solution:
        """The best of the plans with the fewest batches and an avoidable cost within the target."""

    def best_serving(self, budget: int | None, serve: int) -> Solution:
        """The best plan for exactly that many jobs. The router asks only an engine that can."""
        raise NotImplementedError

    def curve(self, max_points: int | None) -> list[Point]:
        """The least cost for each useful number of batches. By default each is a solve."""
        return budget_by_budget(self.best, self.fewest(None), max_points, self.work_per_point)

    @property
    def work_per_point(self) -> int:
        """What counts against the limit on a curve that is solved budget by budget."""
        return len(self.problem) * 200
