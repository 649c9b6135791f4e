"""What the price search needs of the methods that solve for one price."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from fractions import Fraction
from typing import Any, NamedTuple

from flowbatch._engine.interface import Runtime
from flowbatch._model.jobs import Jobs
from flowbatch._model.ticks import TickProblem
from flowbatch._support.kernel import Ints


def are_close(price: int, other: int) -> bool:
    """Whether two prices are within about 3%, so that a plan for one is a draft for the other."""
    return 32 * abs(price - other) <= price


class Accuracy(IntEnum):
    """How far a pass need go. It may go further, if that is no slower."""

    DRAFT = 0  # any feasible plan of about the right cost
    IMPROVED = 1  # one that is very likely optimal
    PROOF = 2


class PassResult(NamedTuple):
    """Feasible starts for one price. They are optimal at that price if `proven`."""

    starts: Ints
    wait: int  # with the tariff
    price: int
    proven: bool = False
    hints: Any = None  # what the pass learned, for its own use at the next price

    def cost(self, price: int) -> int:
        return self.wait + price * len(self.starts)


class Passes(NamedTuple):
    """The methods that the router hands to the price search."""

    best_plan: Callable[[Jobs, int, Sequence[PassResult], Accuracy, Runtime], PassResult | None]
    """The least wait + price x batches, in the fewest batches, given plans for prices close by.
    None if no number of batches meets the deadlines."""

    at_once: Callable[[Jobs, int | None, int, Runtime], Ints | None]
    """The optimal starts for a budget and a price, if that is quicker than any search."""

    quick_bound: Callable[[TickProblem, int, Runtime, float], Fraction]
    """A lower bound on the cost for a budget, within some seconds, for an early stop."""
