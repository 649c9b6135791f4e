"""The whole trade-off: the least wait for every useful number of batches."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from flowbatch._engine.routing import RunOptions, choose_method, open_engine
from flowbatch._engine.trade_off import Point, spread
from flowbatch._model.cost_arguments import read_objective, warn_of_idle_costs
from flowbatch._model.frames import Columns, Tabular, pandas_frame
from flowbatch._model.objective import Bill, Costs, Objective
from flowbatch._model.problem import Problem, tick_problem
from flowbatch._model.schedule import Schedule, quality, solution_of
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import jobs_of, with_objective
from flowbatch._operations.results import in_money
from flowbatch._operations.solve import solve
from flowbatch._support.display import Block, Displayed, TableBlock, as_text
from flowbatch._support.kernel import Ints
from flowbatch._support.options import optional_number, whole_number
from flowbatch.text import amount_in_words
from flowbatch.typing import Backend, Figures, Method, Progress

if TYPE_CHECKING:
    import pandas as pd

TABLE_ROWS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Displayed, Tabular):
    """The best plan for each number of batches, from the fewest to where nothing improves.

    Attributes
    ----------
    num_batches, total_wait, total_flow_time, mean_wait
        Arrays, with an entry for each point. With weights the last three are weighted, as a
        Schedule's are not. The names that begin with `weighted_` and `unweighted_` mean the same
        on both.
    gap
        Each point's, as on a Schedule.
    total_cost, wait_cost, fee_cost, energy_cost, energy
        With `costs`, those of the cheapest plan with that many batches; otherwise None.
    """

    num_batches: Ints
    total_wait: NDArray[Any]
    total_flow_time: NDArray[Any]
    mean_wait: NDArray[Any]
    backend: str
    _problem: Problem = field(kw_only=True)
    _points: list[Point] = field(kw_only=True)
    _costs: Costs | None = field(default=None, kw_only=True)
    _method: Method = field(default="auto", kw_only=True)

    @cached_property
    def _objective(self) -> Objective:
        return read_objective(tick_problem(self._problem), None, self._costs)

    @cached_property
    def _point_bills(self) -> list[Bill]:
        problem, bill = tick_problem(self._problem), self._objective.bill
        return [bill(p.parts_for(problem), p.num_batches, p.energy) for p in self._points]

    def _billed(self, name: str) -> NDArray[np.float64] | None:
        if self._costs is None:
            return None
        return np.array([bill[name] for bill in self._point_bills], np.float64)

    @property
    def total_cost(self) -> NDArray[np.float64] | None:
        return self._billed("total_cost")

    @property
    def wait_cost(self) -> NDArray[np.float64] | None:
        return self._billed("wait_cost")

    @property
    def fee_cost(self) -> NDArray[np.float64] | None:
        return self._billed("fee_cost")

    @property
    def energy_cost(self) -> NDArray[np.float64] | None:
        return self._billed("energy_cost")

    @property
    def energy(self) -> NDArray[np.float64] | None:
        return self._billed("energy")

    @cached_property
    def method(self) -> str:
        problem = replace(tick_problem(self._problem), objective=self._objective)
        return choose_method(problem, self._method)

    @property
    def gap(self) -> NDArray[Any]:
        problem = tick_problem(self._problem)
        if money := self._objective.money:
            return np.array([point.gap * money.rate for point in self._points], np.float64)
        return problem.base.amounts(
            [point.gap for point in self._points], jobs_of(problem).cost_unit
        )

    @property
    def weighted_wait(self) -> NDArray[Any]:
        return self.total_wait

    @property
    def weighted_flow_time(self) -> NDArray[Any]:
        return self.total_flow_time

    @property
    def weighted_mean_wait(self) -> NDArray[Any]:
        return self.mean_wait

    @property
    def unweighted_wait(self) -> NDArray[Any]:
        """That of `schedule(k)` at each point. With weights, the first use solves for each."""
        return self._unweighted.total_wait

    @property
    def unweighted_flow_time(self) -> NDArray[Any]:
        return self._unweighted.total_flow_time

    @property
    def unweighted_mean_wait(self) -> NDArray[Any]:
        return self._unweighted.mean_wait

    @cached_property
    def _unweighted(self) -> Totals:
        ticks, points = tick_problem(self._problem), self._points
        if ticks.weight is not None:
            schedules = (solution_of(self.schedule(point.num_batches)) for point in points)
            points = [Point(len(one.starts), one.total_wait, one.flow_time) for one in schedules]
        return totals_of(ticks, points, Fraction(len(ticks)))

    def schedule(self, k: int) -> Schedule:
        """The schedule for a budget of k batches, whether or not k is listed."""
        backend, costs = cast(Backend, self.backend), self._costs
        budget = whole_number(k, "k", 0)
        best = partial(
            solve, self._problem, max_batches=budget, method=self._method, backend=backend
        )
        if costs is None or costs.is_metered or self.method == "shop":
            return best(costs=costs)
        return in_money(best(), costs)

    def figures(self) -> Figures:
        """What the command prints as JSON, exactly."""
        weight = tick_problem(self._problem).total_weight or 1
        points = [{**p._asdict(), "mean_wait": p.total_wait / weight} for p in self._points]
        about = {"num_jobs": len(self._problem), "method": self.method, "backend": self.backend}
        for point in points:
            del point["batch_costs"], point["parts"], point["energy"]
            if point["total_lateness"] is None:
                del point["total_lateness"]
        if money := self._objective.money:
            about["currency"] = money.currency
            for point, bill in zip(points, self._point_bills, strict=True):
                point |= bill | {"gap": point["gap"] * money.rate}
        return {**about, "points": points}

    def to_pandas(self) -> pd.DataFrame:
        """One row for each point, with its number of batches, its waits and any costs."""
        return pandas_frame(self._columns(), None, None)

    def _columns(self) -> Columns:
        columns = {name: getattr(self, name) for name in ("num_batches", *Totals._fields)}
        for name in self._point_bills[0]:
            columns[name] = self._billed(name)
        return columns

    def __len__(self) -> int:
        return len(self.num_batches)

    def _blocks(self) -> list[Block]:
        ticks = tick_problem(self._problem)
        words, weight = ticks.base.words, ticks.total_weight or 1
        wait = "total wait" if ticks.weight is None else "weighted wait"
        points = spread(self._points, TABLE_ROWS)
        columns = {
            "batches": [f"{p.num_batches:,}" for p in points],
            wait: [words(p.total_wait) for p in points],
            "mean wait": [words(p.total_wait / weight) for p in points],
        }
        if ticks.has_durations_by_size:
            columns["flow time"] = [words(p.total_flow_time) for p in points]
        if ticks.due is not None:
            columns["lateness"] = [words(p.total_lateness or Fraction(0)) for p in points]
        notes = [f"({TABLE_ROWS} of {len(self):,} points)"] if len(self) > TABLE_ROWS else []
        if self.method in ("labels", "guided", "shop") or any(p.gap for p in self._points):
            notes.append(f"Each point is {self._quality}, but the curve need not be convex.")
        if money := self._objective.money:
            bills = dict(zip(self._points, self._point_bills, strict=True))
            if money.energy:
                columns["energy used"] = [amount_in_words(bills[p]["energy"]) for p in points]
                columns["energy cost"] = [money.words(bills[p]["energy_cost"]) for p in points]
            columns["total cost"] = [money.words(bills[p]["total_cost"]) for p in points]
            best = min(bills, key=lambda point: bills[point]["total_cost"])
            least = money.words(bills[best]["total_cost"])
            notes.append(f"The cheapest point has {best.num_batches:,} batches, and costs {least}.")
        return [TableBlock([tuple(columns), *zip(*columns.values(), strict=True)]), *notes]

    @property
    def _quality(self) -> str:
        problem = tick_problem(self._problem)
        shares = (p.gap / p.cost(problem) for p in self._points if p.gap)
        problem = problem.as_shop() if self.method == "shop" else problem
        return quality(problem, max(shares, default=Fraction(0)))

    def __str__(self) -> str:
        return "\n".join(map(as_text, self._blocks()))

    def __repr__(self) -> str:
        first, last = self.num_batches[[0, -1]]
        return f"<Frontier: {len(self):,} points, from {first:,} to {last:,} batches>"


class Totals(NamedTuple):
    total_wait: NDArray[Any]
    total_flow_time: NDArray[Any]
    mean_wait: NDArray[Any]


def totals_of(problem: TickProblem, points: list[Point], weight: Fraction) -> Totals:
    """The points as arrays, in the problem's kind of time."""
    base, unit = problem.base, jobs_of(problem).cost_unit
    waits, flows = [p.total_wait for p in points], [p.total_flow_time for p in points]
    return Totals(base.amounts(waits, unit), base.amounts(flows, unit), base.means(waits, weight))


def problem_of(curve: Frontier) -> TickProblem:
    return tick_problem(curve._problem)


def frontier(
    problem: Problem,
    *,
    max_points: int | None = None,
    costs: Costs | None = None,
    method: Method = "auto",
    backend: Backend | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Frontier:
    """Return the least total wait for every useful number of batches.

    `max_points` keeps both ends and picks points spread evenly along the curve between them,
    which takes far fewer passes. With `costs` each point has its money and energy too; if the
    price goes by time, or in a shop, the curve ends at the cheapest plan. Other options are as in
    `solve`.
    """
    ticks, max_points = tick_problem(problem), optional_number(max_points, "max_points", 2)
    posed = with_objective(ticks, read_objective(ticks, None, costs))
    warn_of_idle_costs(posed)
    # Outside a shop all batches cost the same, so that cost changes no point's plan.
    each = 0 if choose_method(posed, method) == "shop" else posed.objective.flat_cost
    if each:
        posed = with_objective(posed, posed.objective.without_flat_costs())
    options = RunOptions(backend, threads, progress)
    with open_engine(posed, options, method, many_solves=True) as engine:
        points, chosen = engine.curve(max_points), engine.runtime.backend
    if each:
        points = [point.with_batch_costs(Fraction(each * point.num_batches)) for point in points]
    counts = np.array([point.num_batches for point in points], np.int64)
    totals = totals_of(ticks, points, ticks.total_weight)
    return Frontier(
        counts, *totals, chosen, _problem=problem, _points=points, _costs=costs, _method=method
    )
