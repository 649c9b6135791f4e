"""A lower bound for an early stop, from pieces of the log that each have the whole fleet.

Keep one piece's jobs of any schedule: that is a schedule for the piece. Let a piece pay the price
only for batches that start before the next piece's first release. Then no batch is paid for twice,
so the pieces' optima add up to no more than the schedule costs at that price.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from flowbatch._engine.interface import Runtime
from flowbatch._engine.passes import Accuracy, Passes
from flowbatch._engine.pricing.tuning import TUNING
from flowbatch._model.jobs import Jobs
from flowbatch._support import maxima
from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import Ints
from flowbatch._time.steps import PiecewiseLinear


def bound_by_pieces(jobs: Jobs, starts: Ints, price: int, passes: Passes, runtime: Runtime) -> int:
    """A lower bound on wait + price x batches, with no tariff. `starts` show where to cut."""
    ends = pairwise([0, *quiet_cuts(jobs, starts), len(jobs)])
    calls = [(piece_of(jobs, first, end, price), passes, runtime) for first, end in ends]
    return sum(runtime.workers.each(proven_cost, calls))


def proven_cost(piece: Jobs, passes: Passes, runtime: Runtime) -> int:
    """A piece's optimum, or 0 if it is not proven in time."""
    if runtime.effort.is_overdue or piece.top_price > maxima.TOTAL:
        return 0
    plan = passes.best_plan(piece, 0, [], Accuracy.PROOF, runtime)
    return plan.wait if plan is not None and plan.proven else 0


def quiet_cuts(jobs: Jobs, starts: Ints) -> list[int]:
    """Choose jobs about evenly apart, at whose release the fewest jobs are unfinished."""
    n, count = len(jobs), min(TUNING.pieces, len(jobs) // 4)
    served = np.append(0, jobs.served_by(starts))
    unfinished = int_range(n) - served[starts.searchsorted(jobs.release - jobs.duration)]
    firsts = [(4 * piece - 1) * n // (4 * count) for piece in range(1, count)]
    return [first + int(unfinished[first : first + n // (2 * count)].argmin()) for first in firsts]


def piece_of(jobs: Jobs, first: int, end: int, price: int) -> Jobs:
    """Some jobs, with the price as a tariff that ends with them. They keep the whole log's horizon,
    within which an optimum of the whole lies.
    """
    piece = jobs.take(slice(first, end))
    if not price:
        return piece
    tariff = PiecewiseLinear.constant(price)
    return replace(
        piece,
        rules=jobs.limits,
        until=jobs.horizon,
        weight=np.ones_like(piece.release) if piece.weight is None else piece.weight,
        tariff=tariff if end == len(jobs) else tariff.ending(int(jobs.release[end]), 0),
    )
