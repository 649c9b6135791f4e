"""The course of a search that keeps a best plan and a lower bound, and stops as its effort says."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction

from flowbatch._engine.effort import Enough
from flowbatch._engine.interface import Runtime
from flowbatch._support.kernel import NEVER, Exhausted, OutOfTime


class BoundedSearch(ABC):
    """A search that improves a plan and a `lower_bound` until the effort is spent. Costs are whole
    numbers of `unit` above `offset`, and multiples of `granularity`. A bound of NEVER means no plan
    exists.
    """

    def __init__(self, runtime: Runtime, unit: Fraction, granularity: int, offset: int = 0) -> None:
        self.runtime, self.unit, self.granularity, self.offset = runtime, unit, granularity, offset
        self.kernels, self.workers, self.effort = runtime.kernels, runtime.workers, runtime.effort
        self.lower_bound = offset
        self.most_cost = NEVER - 1  # of any plan
        self.should_stop: Callable[[], bool] = lambda: False  # asked whenever there is a plan

    @property
    @abstractmethod
    def cost(self) -> int:
        """The cost of the best plan so far, or NEVER if there is none."""

    @abstractmethod
    def begin(self) -> None:
        """Do the quick work that no time limit stops."""

    @abstractmethod
    def improve(self) -> bool:
        """Make the default effort. Return whether more is worth making."""

    @abstractmethod
    def go_further(self, times: int) -> None:
        """Make `times` times the default effort."""

    @abstractmethod
    def finish(self) -> None:
        """If there is no plan yet, search a little more, even past the time limit."""

    def run(self) -> None:
        with suppress(Enough, Exhausted):
            self.begin()
            with suppress(OutOfTime), self.effort.timed():
                for times in self.effort.further_rounds() if self.improve() else ():
                    self.go_further(times)
            self.finish()

    def exactly(self, cost: int) -> Fraction:
        """Turn a cost in whole numbers back into the objective's own measure."""
        return (cost - self.offset) * self.unit

    def raise_bound(self, bound: int = 0) -> None:
        """Take a new bound or plan into account, and raise Enough if the search can stop."""
        rounded = -(-max(self.lower_bound, bound) // self.granularity) * self.granularity
        self.lower_bound = min(rounded, NEVER)
        if self.cost < NEVER:
            cost, bound_so_far = self.exactly(self.cost), self.exactly(self.lower_bound)
            if self.effort.is_enough(cost, bound_so_far) or self.should_stop():
                raise Enough
        elif self.lower_bound > self.most_cost:
            self.lower_bound = NEVER
            raise Enough
