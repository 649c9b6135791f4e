"""When should each batch go? The least total flow time for a budget of batches."""

from importlib import import_module
from typing import TYPE_CHECKING

from flowbatch import _compat, _pickles, plot, policies, recurrences
from flowbatch._engine.backend import get_backend
from flowbatch._model.changes import Changes
from flowbatch._model.families import Family
from flowbatch._model.objective import Costs
from flowbatch._model.problem import Problem
from flowbatch._model.schedule import Schedule
from flowbatch._model.shop import Machine, Setup
from flowbatch._operations.assess import Assessment, assess_timetable
from flowbatch._operations.certify import certify
from flowbatch._operations.changes import changes
from flowbatch._operations.compare import Comparison, compare
from flowbatch._operations.explain import Explanation, explain
from flowbatch._operations.fewest import fewest_batches
from flowbatch._operations.frontier import Frontier, frontier
from flowbatch._operations.promise import Promise, promise
from flowbatch._operations.replan import replan
from flowbatch._operations.solve import solve, solve_many
from flowbatch._operations.timetable import Timetable, fit_timetable
from flowbatch._operations.tune import TunedSchedule, tune
from flowbatch._operations.verify import verify
from flowbatch._proof.certificate import Certificate
from flowbatch._report.page import write_report
from flowbatch.errors import (
    FlowbatchError,
    FlowbatchWarning,
    InfeasibleError,
    InputError,
    InvalidScheduleError,
    NotFoundError,
    TooLargeError,
)

__version__ = "0.5.0"

_pickles.install()
_compat.install()

if TYPE_CHECKING:
    from flowbatch import io as io
    from flowbatch import live as live
    from flowbatch import text as text
    from flowbatch import typing as typing
else:

    def __getattr__(name: str) -> object:
        if name not in ("io", "live"):  # one needs an extra, and the other's asyncio loads slowly
            raise AttributeError(f"module 'flowbatch' has no attribute {name!r}")
        return import_module(f"flowbatch.{name}")


__all__ = [
    "Assessment",
    "Certificate",
    "Changes",
    "Comparison",
    "Costs",
    "Explanation",
    "Family",
    "FlowbatchError",
    "FlowbatchWarning",
    "Frontier",
    "InfeasibleError",
    "InputError",
    "InvalidScheduleError",
    "Machine",
    "NotFoundError",
    "Problem",
    "Promise",
    "Schedule",
    "Setup",
    "Timetable",
    "TooLargeError",
    "TunedSchedule",
    "assess_timetable",
    "certify",
    "changes",
    "compare",
    "explain",
    "fewest_batches",
    "fit_timetable",
    "frontier",
    "get_backend",
    "plot",
    "policies",
    "promise",
    "recurrences",
    "replan",
    "solve",
    "solve_many",
    "tune",
    "verify",
    "write_report",
]
