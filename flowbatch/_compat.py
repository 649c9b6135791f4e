"""All that exists only so that pickles of versions 0.1 and 0.2 load.

A pickle names each class by its module, and holds its attributes. So `install` gives the modules
that have gone a stand-in, and has each class whose attributes changed convert the old ones.
"""

import sys
from collections.abc import Callable
from fractions import Fraction
from types import ModuleType
from typing import Any, NamedTuple

from flowbatch._engine.trade_off import Point
from flowbatch._model.problem import Problem, tick_problem
from flowbatch._model.rules import Headway, Hours, RateLimit, Rule, Shifts
from flowbatch._model.schedule import Schedule
from flowbatch._model.tick_schedule import TickSchedule
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import jobs_of
from flowbatch._operations.compare import Comparison
from flowbatch._operations.frontier import Frontier
from flowbatch._operations.timeout import TimeoutSchedule
from flowbatch._operations.timetable import Timetable
from flowbatch._operations.tune import TunedSchedule
from flowbatch._proof.certificate import Certificate, Row
from flowbatch._time.units import common_unit
from flowbatch._time.wall_clock import WallClock


class Attributes:
    """An object of a class that has gone. What its version did not store is None."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return None


class Dial(NamedTuple):
    ticks: Attributes
    length: int
    lead: int
    east: int


OLD_MODULES: dict[str, dict[str, type]] = {
    "_certificate": {"Certificate": Certificate, "Row": Row},
    "_compare": {"Comparison": Comparison},
    "_frontier": {"Frontier": Frontier},
    "_jobs": {"Jobs": Attributes},
    "_operations.timeouts": {"TimeoutSchedule": TimeoutSchedule, "TunedSchedule": TunedSchedule},
    "_problem": {"Problem": Problem},
    "_schedule": {"Schedule": Schedule},
    "_time.calendar": {"Calendar": Attributes},
    "_time.dial": {"Dial": Dial},
    "_time.ticks": {"Ticks": Attributes},
}


def new_rules(calendar: Attributes) -> tuple[Rule, ...]:
    rules = (
        calendar.hours and Hours(calendar.hours),
        calendar.machines and Shifts(calendar.machines),
        calendar.headway and Headway(1, calendar.headway),
        calendar.rate_limit and RateLimit(*calendar.rate_limit),
    )
    return tuple(filter(None, rules))


def new_problem(ticks: Attributes, capacity: int | None, machines: int) -> TickProblem:
    return TickProblem(
        base=ticks.base,
        release=ticks.release,
        latest=ticks.latest,
        duration=ticks.duration,
        capacity=capacity,
        machines=machines,
        rules=new_rules(ticks.calendar or Attributes()),
        weight=ticks.weight,
        duration_by_size=ticks.takes,
        deadline=ticks.finish,
    )


def set_problem(problem: Problem, state: Any) -> None:
    if isinstance(state, tuple):
        _, slots = state
        state = new_problem(slots["_ticks"], slots["_capacity"], slots["_machines"])
    problem._ticks = state


def upgrade_schedule(state: dict[str, Any]) -> None:
    if "_starts" in state:
        # Only a tuned schedule kept the capacity, and none the number of machines.
        machines = int(state["batch_machine"].max(initial=0)) + 1
        problem = new_problem(state["_ticks"], state.pop("_capacity", None), machines)
        state["_ticks"] = TickSchedule(
            problem=problem,
            starts=state.pop("_starts"),
            sizes=state["batch_size"],
            served=state["served"],
            batch=state["batch"],
            total_wait=state.pop("_total") * problem.base.unit,
            batch_cost=state.pop("_cost", Fraction(0)),
        )


def upgrade_frontier(state: dict[str, Any]) -> None:
    if "_waits" in state:
        problem = tick_problem(state["_problem"])
        unit = common_unit(problem.base.unit, jobs_of(problem).cost_unit)
        waits = [wait * unit for wait in state.pop("_waits")]
        service = problem.total_weight * problem.duration * problem.base.unit
        flows = [flow * problem.base.unit for flow in state.pop("_flows", None) or ()]
        flows = flows or [wait + service for wait in waits]
        state["_points"] = [*map(Point, state["num_batches"].tolist(), waits, flows)]


def upgrade_timetable(state: dict[str, Any]) -> None:
    if dial := state.pop("_dial", None):
        state["_clock"] = WallClock(dial.ticks.base, dial.length, dial.lead, dial.east)


def upgrading(upgrade: Callable[[dict[str, Any]], None]) -> Callable[[Any, Any], None]:
    def set_state(result: Any, state: dict[str, Any]) -> None:
        vars(result).update(state)
        upgrade(vars(result))

    return set_state


def install() -> None:
    for name, classes in OLD_MODULES.items():
        module = sys.modules[f"flowbatch.{name}"] = ModuleType(f"flowbatch.{name}")
        vars(module).update(classes)
    setters: dict[Any, Callable[[Any, Any], None]] = {
        Problem: set_problem,
        Schedule: upgrading(upgrade_schedule),
        Frontier: upgrading(upgrade_frontier),
        Timetable: upgrading(upgrade_timetable),
    }
    for cls, set_state in setters.items():
        cls.__setstate__ = set_state
