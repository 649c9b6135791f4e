"""Read what a problem's batches and waiting are to cost."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, get_args

from flowbatch._model.money import NOT_NEGATIVE, Money
from flowbatch._model.objective import DUE_COSTS, WAITING, Costs, Objective
from flowbatch._model.ticks import TickProblem
from flowbatch._support.kernel import NEVER
from flowbatch._time.column import as_written
from flowbatch._time.meter import Meter
from flowbatch._time.tariff import PRICE, Tariff, read_cost, read_tariff
from flowbatch._time.timebase import Timebase
from flowbatch.errors import ArgumentRef, InputError, warn
from flowbatch.typing import Minimize


def read_objective(problem: TickProblem, batch_cost: Any, costs: Costs | None) -> Objective:
    base = problem.base
    if costs is None:
        return WAITING if batch_cost is None else Objective(read_cost(batch_cost, base))
    if not isinstance(costs, Costs):
        raise InputError(f"costs is a {type(costs).__name__}; build a flowbatch.Costs.")
    if batch_cost is not None:
        raise InputError(
            (ArgumentRef("batch_cost"), " does not go with ", ArgumentRef("costs")),
            "; give what a batch costs as its fee.",
        )
    if base.kind == "number" and isinstance(costs.per, str):
        raise InputError(
            f"per is {costs.per!r}, but the times are plain numbers; give a number, as in per=1."
        )
    per = base.read_positive_span(costs.per, "per")
    rate = as_written(costs.wait) / per or Fraction(1)
    fee, usual_energy = as_written(costs.fee), as_written(costs.energy)
    energy = max(map(max, problem.energies(usual_energy)))
    if not energy and (costs.is_metered or costs.price):
        raise InputError(
            "There is a price, but nothing to pay it on; give ", ArgumentRef("energy"), "."
        )
    money = Money(rate, fee, energy, costs.currency, usual_energy)
    of_batch: Fraction | Tariff
    if costs.is_metered:
        of_batch = Meter.of(read_price(costs.price, base), energy / rate, fee / rate)
    elif (whole := fee + energy * as_written(costs.price)) < 0:
        raise InputError(f"Each batch would cost {money.words(whole)}. ", NOT_NEGATIVE)
    else:
        of_batch = whole / rate
    by_due_date: dict[str, Any] = {
        cost.name: as_written(getattr(costs, cost.name)) / (per if cost.is_per_time else 1) / rate
        for cost in DUE_COSTS
    }
    return Objective(
        batch_cost=of_batch,
        wait=Fraction(bool(costs.wait)),
        running=as_written(costs.running) / per / rate,
        money=money,
        **by_due_date,
    )


def read_minimize(problem: TickProblem, minimize: Any, others: Mapping[str, Any]) -> Objective:
    """Read `minimize`, and refuse any of the `others`, which would set another objective."""
    if minimize not in (names := get_args(Minimize)):
        raise InputError(f"minimize is {minimize!r}; use {' or '.join(map(repr, names))}.")
    asked = ArgumentRef("minimize", minimize)
    for name in (name for name, value in others.items() if value is not None):
        raise InputError(asked, " counts nothing else, so leave out ", ArgumentRef(name), ".")
    has_due = problem.due is not None and bool((problem.due < NEVER).any())
    if minimize == "max_lateness" and len(problem) and not has_due:
        raise InputError(asked, " needs due dates; give ", ArgumentRef("due"), ".")
    return replace(WAITING, minimize=minimize)


def read_price(source: Any, base: Timebase) -> Tariff:
    if not isinstance(source, Tariff):
        return read_tariff(source, PRICE, base)
    if source.name != PRICE:
        raise InputError("price holds spans of waiting; read the tariff with no worth.")
    return source


def warn_of_idle_costs(problem: TickProblem) -> None:
    """Warn of costs, due dates or weights that were given but will not shape the plan."""
    objective = problem.objective
    if objective.money and (problem.due is None) == any(map(objective.rate_of, DUE_COSTS)):
        warn(
            "The costs put a price on lateness, but no job has a due date."
            if problem.due is None
            else "The costs put no price on lateness, so the due dates do not shape the plan."
        )
    if objective.minimize and problem.weight is not None and problem.weight.values.std():
        warn(f"Every job counts alike for the {objective.minimize}, so the weights are not used.")
    if not objective.money and problem.setups is not None and problem.setups.cost.any():
        warn("Set-ups cost money, which counts only beside costs in money. Their times do count.")
