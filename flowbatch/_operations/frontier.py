"""The whole trade-off: the least wait for every useful number of batches."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flowbatch import _limits
from flowbatch._engine.backend import choose_backend
from flowbatch._engine.pricing.corners import Corner, PricedProblem
from flowbatch._engine.pricing.search import chord, is_straight
from flowbatch._engine.routing import choose_engine
from flowbatch._engine.workers import Progress, WorkerPool, worker_pool
from flowbatch._kernel import NEVER, Ints
from flowbatch._model.problem import Problem, model_of
from flowbatch._model.schedule import Schedule, columns, exact
from flowbatch._model.ticks import Ticks
from flowbatch._operations.labelled import Labelled
from flowbatch._operations.solve import solve
from flowbatch._options import optional_number, require, whole_number
from flowbatch._time.units import common_unit
from flowbatch.errors import ArgumentRef, TooLargeError

if TYPE_CHECKING:
    import pandas as pd

TABLE_ROWS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Frontier:
    """Exact optima, from the fewest feasible batches to the count past which nothing improves.

    With weights, the totals and the mean are weighted.
    """

    num_batches: Ints
    total_wait: NDArray[Any]
    total_flow_time: NDArray[Any]
    mean_wait: NDArray[Any]
    backend: str
    _problem: Problem = field(kw_only=True)
    _waits: list[int] = field(kw_only=True)  # in the problem's ticks, or finer ones for its weights
    _flows: list[int] | None = field(kw_only=True, default=None)  # if durations go by size

    @property
    def weighted_wait(self) -> NDArray[Any]:
        return self.total_wait

    def schedule(self, k: int) -> Schedule:
        """The optimal schedule for a budget of k batches, whether or not k is listed."""
        return solve(self._problem, max_batches=whole_number(k, "k", 0), backend=self.backend)

    def to_pandas(self) -> pd.DataFrame:
        """One row for each point: num_batches, total_wait, total_flow_time and mean_wait."""
        names = ("num_batches", "total_wait", "total_flow_time", "mean_wait")
        frame: pd.DataFrame = require("pandas", "pandas").DataFrame(
            {name: getattr(self, name) for name in names}
        )
        return frame

    def __len__(self) -> int:
        return len(self.num_batches)

    def __str__(self) -> str:
        ticks, waits = exact_waits(self)
        words, weight = ticks.base.words, ticks.total_weight or 1
        rows = [("batches", "total wait" if ticks.weight is None else "weighted wait", "mean wait")]
        for at in (
            shown := spread(self.num_batches.tolist(), self._flows or self._waits, TABLE_ROWS)
        ):
            rows.append((f"{self.num_batches[at]:,}", words(waits[at]), words(waits[at] / weight)))
        more = f"\n({TABLE_ROWS} of {len(self):,} points)" if len(self) > TABLE_ROWS else ""
        if self._flows is None:
            return columns(rows) + more
        flows = [
            "flow time",
            *(words(flow) for at, flow in enumerate(exact_flows(self)) if at in shown),
        ]
        table = columns([(*row, flow) for row, flow in zip(rows, flows, strict=True)])
        return f"{table}{more}\nEach point is exact, but the curve need not be convex."

    def __repr__(self) -> str:
        first, last = self.num_batches[[0, -1]]
        return f"<Frontier: {len(self):,} points, from {first:,} to {last:,} batches>"


def exact_waits(curve: Frontier) -> tuple[Ticks, list[Fraction]]:
    """The problem's ticks, and each point's total wait."""
    model = model_of(curve._problem)
    unit = common_unit(model.ticks.base.unit, model.cost_unit)
    return model.ticks, [wait * unit for wait in curve._waits]


def frontier(
    problem: Problem,
    *,
    max_points: int | None = None,
    backend: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Frontier:
    """Return the least total wait for every useful number of batches.

    `max_points` keeps both ends and picks points spread evenly along the curve between them,
    which takes far fewer passes. Each is still exact. Other options are as in `solve`.
    """
    model = model_of(problem)
    max_points = optional_number(max_points, "max_points", 2)
    backend = choose_backend(backend, 100 * len(problem))
    if choose_engine(model) == "labels":
        return by_labels(problem, Labelled(model, backend, WorkerPool(None, progress)), max_points)
    with worker_pool(None, threads, progress, 2 * len(problem), backend) as workers:
        points = trace(PricedProblem([model], backend, workers), max_points)

    counts = sorted(points)
    base, unit = model.ticks.base, common_unit(model.ticks.base.unit, model.cost_unit)
    waits = [points[count] * int(model.cost_unit / unit) for count in counts]
    if max_points is not None:
        kept = spread(counts, waits, max_points)
        counts, waits = [counts[at] for at in kept], [waits[at] for at in kept]
    if model.ticks.weight is not None and np.any(model.ticks.latest < NEVER):
        for count in counts:  # a point is exact only if its jobs can be seated, by weight, on time
            solve(problem, max_batches=count, backend=backend, threads=threads)
    weight = model.ticks.total_weight
    service = int(weight * model.ticks.duration * base.unit / unit)
    return Frontier(
        num_batches=np.array(counts, np.int64),
        total_wait=base.amounts(waits, unit),
        total_flow_time=base.amounts([wait + service for wait in waits], unit),
        mean_wait=base.means(waits, (weight or 1) * base.unit / unit),
        backend=backend,
        _problem=problem,
        _waits=waits,
    )


def by_labels(problem: Problem, labelled: Labelled, max_points: int | None) -> Frontier:
    """Solve for each budget. One that does no better than a smaller one is left out."""
    ends = labelled.fewest(), labelled.solve(None)
    budgets = np.arange(ends[0].num_batches, ends[1].num_batches + 1)
    if max_points is not None and len(budgets) > max_points:  # closer together where it is steep
        ranks = np.arange(max_points)
        budgets = budgets[
            ranks + ((len(budgets) - max_points) * (ranks / ranks[-1]) ** 2).astype(np.int64)
        ]
    most = max(_limits.FRONTIER_WORK // (len(problem) * len(labelled.model.line[3]) or 1), 60)
    if len(budgets) > most:
        raise TooLargeError(
            f"With durations by size each point is a solve, and {len(budgets):,} are too many. "
            "Give ",
            ArgumentRef("max_points", most),
            " or fewer.",
        )
    base, points = labelled.model.ticks.base, {}
    for budget in budgets.tolist():
        own = exact(labelled.solve(budget))
        points[len(own.starts)] = own.total, int(own.flow / base.unit)
    waits, flows = map(list, zip(*points.values(), strict=True))
    totals = base.totals(waits), base.totals(flows), base.means(waits, len(problem))
    return Frontier(
        np.array([*points], np.int64),
        *totals,
        labelled.backend,
        _problem=problem,
        _waits=waits,
        _flows=flows,
    )


def exact_flows(curve: Frontier) -> list[Fraction]:
    ticks, waits = exact_waits(curve)
    if curve._flows is not None:
        return [flow * ticks.base.unit for flow in curve._flows]
    return [wait + ticks.total_weight * ticks.duration * ticks.base.unit for wait in waits]


def trace(priced_problem: PricedProblem, max_points: int | None) -> dict[int, int]:
    """Map batches to wait, splitting each gap between known corners at its chord's slope."""
    workers, passes = priced_problem.workers, 2

    def corner(price: int) -> Corner:
        return priced_problem.corner(price)._replace(
            plans=()
        )  # so that memory does not grow with k

    def length(few: Corner, many: Corner) -> float:
        across = (many.batches - few.batches) / (last.batches - first.batches)
        return (across + (few.wait - many.wait) / (first.wait - last.wait)) / 2

    first, last = workers.each(corner, [(priced_problem.top_price,), (0,)])
    points = {first.batches: first.wait}
    gaps = [(first, last)]
    while True:
        bent = []
        for few, many in gaps:
            points[many.batches] = many.wait
            if not is_straight(few, many):
                bent.append((few, many))
            elif few.batches < many.batches:
                waits = range(few.wait, many.wait, -chord(few, many))
                points.update(zip(range(few.batches, many.batches), waits, strict=True))
        wanted = [gap for gap in bent if max_points is None or length(*gap) * max_points > 0.75]
        if not wanted and len(points) < (max_points or 0):
            wanted = bent
        if not wanted:
            return points
        if max_points is None:  # each further pass finds a new count and a new price
            room = (min(b.batches - a.batches, a.price - b.price) - 1 for a, b in wanted)
            workers.expected = workers.steps * (passes + sum(room)) // passes
        middles = workers.each(corner, [(chord(*gap),) for gap in wanted])
        passes += len(wanted)
        gaps = sorted(set(bent) - set(wanted))
        for (few, many), middle in zip(wanted, middles, strict=True):
            gaps += pairwise((few, middle, many))


def spread(counts: list[int], waits: list[int], most: int) -> list[int]:
    """Pick positions evenly along the curve, counting change in batches and in wait alike."""
    if len(counts) <= most:
        return list(range(len(counts)))
    along = sum(
        (axis - axis[0]) / (axis[-1] - axis[0]) for axis in np.array([counts, waits], np.float64)
    )
    nearest = np.rint(np.interp(np.linspace(0, 2, most), along, np.arange(len(counts))))
    # Where the curve is steep, several targets share a point: move them along to the next ones.
    offsets = np.minimum(np.maximum.accumulate(nearest - np.arange(most)), len(counts) - most)
    return [int(offset) + rank for rank, offset in enumerate(offsets)]
