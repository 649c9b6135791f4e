"""When should each batch go? The least total flow time for a budget of batches, exactly."""

from flowbatch import plot, policies
from flowbatch._backend import get_backend
from flowbatch._compare import Comparison, compare
from flowbatch._fewest import fewest_batches
from flowbatch._frontier import Frontier, frontier
from flowbatch._problem import Problem
from flowbatch._schedule import Schedule
from flowbatch._solve import solve, solve_many
from flowbatch._verify import verify
from flowbatch.errors import (
    FlowbatchError,
    InfeasibleError,
    InputError,
    InvalidScheduleError,
    TooLargeError,
)

__version__ = "0.1.0"

__all__ = [
    "Comparison",
    "FlowbatchError",
    "Frontier",
    "InfeasibleError",
    "InputError",
    "InvalidScheduleError",
    "Problem",
    "Schedule",
    "TooLargeError",
    "compare",
    "fewest_batches",
    "frontier",
    "get_backend",
    "plot",
    "policies",
    "solve",
    "solve_many",
    "verify",
]
