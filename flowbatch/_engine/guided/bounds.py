"""Lower bounds from prices alone, for a price search that stops early."""

import time
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from flowbatch._engine.effort import Effort
from flowbatch._engine.guided.search import GuidedSearch, binding
from flowbatch._engine.guided.tuning import TUNING
from flowbatch._engine.interface import Runtime
from flowbatch._engine.lagrangian.layout import lay_out
from flowbatch._engine.refusals import mixed_deadlines
from flowbatch._model.objective import Objective
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import jobs_of
from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import OutOfTime
from flowbatch.errors import InputError


def quick_bound(problem: TickProblem, budget: int, runtime: Runtime, seconds: float) -> Fraction:
    """Return a lower bound on the objective within about `seconds`. It leaves out mixed deadlines.

    The weighted wait is a sum over the layers of weight, each of which waits no less than if it had
    the machines and the budget to itself. So with weights that sum is a bound, if the layers share
    the cost of a batch. Unlike the streams of the guided search, it counts the seats of each layer.
    """
    if mixed_deadlines(problem):
        problem = problem.without_deadlines()
    problem, head_start = with_earlier_releases(problem)
    alone = runtime.for_side_search()._replace(effort=Effort(time.monotonic() + seconds))
    calls, layers = [], layers_of(problem)
    for layer in layers:
        work = TUNING.bound_work * len(layer) // sum(map(len, layers))
        calls.append((layer, budget, alone, work))
    calls.append((problem, budget, alone, TUNING.bound_work))
    *by_layer, whole = runtime.workers.each(bound_by_prices, calls)
    return max(whole, sum(by_layer, Fraction(0))) - head_start


def with_earlier_releases(problem: TickProblem) -> tuple[TickProblem, Fraction]:
    """Round the releases down, which rules no plan out and makes large batches quick to price."""
    grid = problem.duration // (problem.machines * TUNING.bound_grid)
    grid -= grid % jobs_of(problem).step
    if grid * len(problem) < TUNING.bound_jobs_per_cell * int(problem.release.max()) or not grid:
        return problem, Fraction(0)
    early = problem.release % grid
    return replace(problem, release=problem.release - early), problem.weighted(early, slice(None))


def layers_of(problem: TickProblem) -> list[TickProblem]:
    """Split the problem into a few layers of weight, which share the cost of a batch."""
    if (weight := problem.weight) is None or weight.values.min() == weight.values.max():
        return []
    levels = np.unique(weight.values)
    if len(levels) > TUNING.bound_layers:
        ranks = int_range(TUNING.bound_layers) * len(problem) // TUNING.bound_layers
        levels = np.unique(np.sort(weight.values)[ranks])
    layers: list[TickProblem] = []
    for level, excess in zip(levels, np.diff(levels, prepend=0), strict=True):
        layer = problem.subset(np.flatnonzero(weight.values >= level)).without_deadlines()
        assert layer.weight is not None
        even = replace(layer.weight, values=np.full_like(layer.weight.values, excess))
        layer = replace(layer, weight=even)
        share = Fraction(int(64 * layer.total_weight / problem.total_weight), 64)
        cost = (
            problem.tariff if problem.tariff and not layers else problem.objective.flat_cost * share
        )
        layers.append(replace(layer, objective=Objective(cost)))
    return layers


def bound_by_prices(problem: TickProblem, budget: int, runtime: Runtime, work: int) -> Fraction:
    """The bound that prices on time prove with this much work, or 0 if totals would overflow."""
    try:
        layout = lay_out(problem)
    except InputError:  # its totals could overflow
        return Fraction(0)
    search = GuidedSearch(layout, binding(budget, problem), runtime)
    search.default_work = work
    with suppress(OutOfTime), runtime.effort.timed():
        search.best_prices(thorough=False)
    return search.exactly(max(search.lower_bound, search.best_bound.cost))
