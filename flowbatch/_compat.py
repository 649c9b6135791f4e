"""All that exists only so that pickles of version 1 load, which flowbatch wrote up to 0.4.

Those name each class by its module, and hold its attributes. So `install` puts each class back
under the names that it had, and has those whose attributes changed convert the old ones.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from types import ModuleType
from typing import Any, get_args

from flowbatch._engine.trade_off import Point
from flowbatch._model.objective import WAITING, ZERO, Objective
from flowbatch._model.problem import Problem, tick_problem
from flowbatch._model.rules import Headway, Hours, RateLimit, Rule, Shifts
from flowbatch._model.schedule import Goal, Schedule
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import jobs_of
from flowbatch._operations.frontier import Frontier, Totals
from flowbatch._operations.timetable import Timetable
from flowbatch._pickles import CLASSES
from flowbatch._time.units import common_unit
from flowbatch._time.wall_clock import WallClock
from flowbatch.typing import Method


class Attributes:
    """An object of a class that has gone. What its version did not store is None."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return None


class Values(tuple[Any, ...]):
    """A named tuple of a class that has gone."""

    def __new__(cls, *values: Any) -> "Values":
        return super().__new__(cls, values)


GONE: dict[str, type] = {
    **dict.fromkeys(["Calendar", "Jobs", "Ticks", "TickSchedule"], Attributes),
    **dict.fromkeys(["Bill", "Dial", "Goal", "Terms"], Values),
    "Totals": Totals,
}
OLD_MODULES = {
    "_certificate": ["Certificate", "Row"],
    "_compare": ["Comparison"],
    "_engine.trade_off": ["Point"],
    "_frontier": ["Frontier"],
    "_jobs": ["Jobs"],
    "_model.costs": ["Bill", "Costs", "Money", "Parts", "Terms"],
    "_model.families": ["Families", "Family", "TickFamily"],
    "_model.problem": ["Problem"],
    "_model.rules.counts": ["Headway", "Quota", "RateLimit"],
    "_model.rules.machines": ["BusyUntil", "Shifts"],
    "_model.rules.times": ["Closed", "Hours", "NotBefore"],
    "_model.schedule": ["Schedule"],
    "_model.shop": ["Machine", "Setup", "Setups", "Shop", "TickMachine"],
    "_model.tick_schedule": ["Goal", "TickSchedule"],
    "_model.ticks": ["TickProblem"],
    "_operations.assess": ["Assessment"],
    "_operations.compare": ["Comparison"],
    "_operations.frontier": ["Frontier", "Point", "Totals"],
    "_operations.timeout": ["TimeoutSchedule"],
    "_operations.timeouts": ["TimeoutSchedule", "TunedSchedule"],
    "_operations.timetable": ["Run", "Timetable"],
    "_operations.tune": ["TunedSchedule"],
    "_problem": ["Problem"],
    "_proof.certificate": ["Certificate", "JobPriceList", "Row"],
    "_schedule": ["Schedule"],
    "_time.calendar": ["Calendar"],
    "_time.column": ["Column"],
    "_time.dial": ["Dial"],
    "_time.meter": ["Meter"],
    "_time.periods": ["Period"],
    "_time.tariff": ["Tariff"],
    "_time.ticks": ["Ticks"],
    "_time.timebase": ["Timebase"],
    "_time.wall_clock": ["WallClock"],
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


def new_objective(old: Attributes) -> Objective:
    objective, energy = WAITING, old.money and old.money.energy
    if old.terms:
        wait, late, late_fee, running, _, _, energy = old.terms
        objective = Objective(wait=wait, late=late, late_fee=late_fee, running=running)
    money = old.money and old.money._replace(usual_energy=energy)
    return replace(
        objective, batch_cost=old.batch_cost or ZERO, drop_cost=old.drop_cost, money=money
    )


def upgrade_schedule(state: dict[str, Any]) -> None:
    if (old := state.pop("_ticks", None)) is None:
        return
    if "_starts" in state:
        # Only a tuned schedule kept the capacity, and none the number of machines.
        machines = int(state["batch_machine"].max(initial=0)) + 1
        problem = new_problem(old, state.pop("_capacity", None), machines)
        old = Attributes()
        vars(old).update(
            problem=problem, starts=state.pop("_starts"), batch_cost=state.pop("_cost", None)
        )
        del state["_total"]
    is_solved = state["method"] in get_args(Method) and old.has_bound is not False
    state["_solution"] = Solution(
        problem=replace(old.problem, objective=new_objective(old)),
        starts=old.starts,
        **{name: state[name] for name in ("served", "batch", "method", "backend")},
        machine=old.machine,
        gap=(old.gap or ZERO) if is_solved else None,
        least_batches=old.least_batches,
        replanned_at=old.replanned_at,
    )
    state["_goal"], state["_percent"] = old.goal and Goal(*old.goal[:2]), old.percent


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
        ticks, length, lead, east = dial
        state["_clock"] = WallClock(ticks.base, length, lead, east)


def upgrading(upgrade: Callable[[dict[str, Any]], None]) -> Callable[[Any, Any], None]:
    def set_state(result: Any, state: dict[str, Any]) -> None:
        vars(result).update(state)
        upgrade(vars(result))

    return set_state


def install() -> None:
    classes = CLASSES | GONE
    for path, names in OLD_MODULES.items():
        module = sys.modules.setdefault(f"flowbatch.{path}", ModuleType(f"flowbatch.{path}"))
        for name in names:
            vars(module).setdefault(name, classes[name])
    setters: dict[Any, Callable[[Any, Any], None]] = {
        Problem: set_problem,
        Schedule: upgrading(upgrade_schedule),
        Frontier: upgrading(upgrade_frontier),
        Timetable: upgrading(upgrade_timetable),
    }
    for cls, set_state in setters.items():
        cls.__setstate__ = set_state
