"""When should each batch go? The least total flow time for a budget of batches, exactly."""

from flowbatch import _compat, plot, policies
from flowbatch._engine.backend import get_backend
from flowbatch._model.problem import Problem
from flowbatch._model.schedule import Schedule
from flowbatch._operations.assess import Assessment, assess_timetable
from flowbatch._operations.certify import certify
from flowbatch._operations.compare import Comparison, compare
from flowbatch._operations.fewest import fewest_batches
from flowbatch._operations.frontier import Frontier, frontier
from flowbatch._operations.solve import solve, solve_many
from flowbatch._operations.timeouts import tune
from flowbatch._operations.timetable import Timetable, fit_timetable
from flowbatch._proof.certificate import Certificate
from flowbatch._proof.verify import verify
from flowbatch.errors import (
    FlowbatchError,
    InfeasibleError,
    InputError,
    InvalidScheduleError,
    TooLargeError,
)

__version__ = "0.3.0"

_compat.install()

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
