"""A pickle holds a version and, for each object, a name for its class and its fields by name.

So a class can be moved or renamed by changing `CLASSES` alone. Pickles name `load`, which must
stay here. A new field needs only a default; any other change needs a new version, and a step in
`load` from the one before.
"""

import copyreg
from dataclasses import fields
from typing import Any

from flowbatch._engine.trade_off import Point
from flowbatch._model import families, money, objective, routes, rules, shop
from flowbatch._model.earlier import EarlierPlan
from flowbatch._model.problem import Problem, public_problem
from flowbatch._model.schedule import Goal, Schedule
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._operations.assess import Assessment
from flowbatch._operations.compare import Comparison
from flowbatch._operations.frontier import Frontier
from flowbatch._operations.timeout import BalancedSchedule, TimeoutSchedule
from flowbatch._operations.timetable import Run, Timetable
from flowbatch._operations.tune import TunedSchedule
from flowbatch._proof.certificate import Certificate, JobPriceList, Row
from flowbatch._time import column, meter, periods, tariff, timebase, wall_clock
from flowbatch.errors import InputError

VERSION = 2

CLASSES: dict[str, type] = {
    "Assessment": Assessment,
    "BalancedSchedule": BalancedSchedule,
    "BusyUntil": rules.BusyUntil,
    "Certificate": Certificate,
    "Closed": rules.Closed,
    "Column": column.Column,
    "Comparison": Comparison,
    "Costs": objective.Costs,
    "Earlier": EarlierPlan,
    "Families": families.Families,
    "Family": families.Family,
    "Frontier": Frontier,
    "Goal": Goal,
    "Headway": rules.Headway,
    "Hours": rules.Hours,
    "JobPriceList": JobPriceList,
    "Machine": shop.Machine,
    "Meter": meter.Meter,
    "Money": money.Money,
    "NotBefore": rules.NotBefore,
    "Objective": objective.Objective,
    "Parts": objective.Parts,
    "Period": periods.Period,
    "Point": Point,
    "Problem": Problem,
    "Quota": rules.Quota,
    "RateLimit": rules.RateLimit,
    "Routes": routes.Routes,
    "Row": Row,
    "Run": Run,
    "Schedule": Schedule,
    "Setup": shop.Setup,
    "Setups": shop.Setups,
    "Shifts": rules.Shifts,
    "Shop": shop.TickShop,
    "Solution": Solution,
    "Tariff": tariff.Tariff,
    "TickFamily": families.TickFamily,
    "TickMachine": shop.TickMachine,
    "TickProblem": TickProblem,
    "Timebase": timebase.Timebase,
    "TimeoutSchedule": TimeoutSchedule,
    "Timetable": Timetable,
    "TunedSchedule": TunedSchedule,
    "WallClock": wall_clock.WallClock,
}
NAMES = {cls: name for name, cls in CLASSES.items()}


def stored(one: Any) -> tuple[Any, ...]:
    """Reduce an object to its version, class name and fields. Cached values are left out."""
    if isinstance(one, tuple):
        state = dict(zip(one._fields, one, strict=True))  # type: ignore[attr-defined]
    elif isinstance(one, Problem):
        state = {"ticks": one.__getstate__()}
    else:
        attributes = one.__getstate__()
        state = {own.name: attributes[own.name] for own in fields(one) if own.name in attributes}
    return load, (VERSION, NAMES[type(one)], state)


def load(version: int, name: str, state: dict[str, Any]) -> Any:
    if version > VERSION:
        raise InputError(
            f"The pickle has format version {version}, and this flowbatch reads up to {VERSION}. "
            "Upgrade flowbatch."
        )
    if CLASSES[name] is Problem:
        return public_problem(state["ticks"])
    return CLASSES[name](**state)


def install() -> None:
    for cls in NAMES:
        copyreg.pickle(cls, stored)
