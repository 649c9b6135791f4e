"""When should each batch go? The least total flow time for a budget of batches, exactly."""

import sys

from flowbatch import plot, policies
from flowbatch._backend import get_backend
from flowbatch._certificate import Certificate
from flowbatch._operations.assess import Assessment, assess_timetable
from flowbatch._operations.certify import certify
from flowbatch._operations.compare import Comparison, compare
from flowbatch._operations.fewest import fewest_batches
from flowbatch._operations.frontier import Frontier, frontier
from flowbatch._operations.solve import solve, solve_many
from flowbatch._operations.timeouts import tune
from flowbatch._operations.timetable import Timetable, fit_timetable
from flowbatch._operations.verify import verify
from flowbatch._problem import Problem
from flowbatch._schedule import Schedule
from flowbatch.errors import (
    FlowbatchError,
    InfeasibleError,
    InputError,
    InvalidScheduleError,
    TooLargeError,
)

__version__ = "0.3.0"

# Pickles name a class by its module, and those of version 0.1 name these two.
sys.modules["flowbatch._compare"] = sys.modules[Comparison.__module__]
sys.modules["flowbatch._frontier"] = sys.modules[Frontier.__module__]

__all__ = [
    "Assessment",
    "Certificate",
    "Comparison",
    "FlowbatchError",
    "Frontier",
    "InfeasibleError",
    "InputError",
    "InvalidScheduleError",
    "Problem",
    "Schedule",
    "Timetable",
    "TooLargeError",
    "assess_timetable",
    "certify",
    "compare",
    "fewest_batches",
    "fit_timetable",
    "frontier",
    "get_backend",
    "plot",
    "policies",
    "solve",
    "solve_many",
    "tune",
    "verify",
]
