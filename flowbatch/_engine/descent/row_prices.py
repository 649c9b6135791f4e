"""The price of each rule at an optimum: the flow on its tie, in a cut that finds no move."""

from flowbatch._engine.backend import Kernels
from flowbatch._engine.descent.deadline_rows import broken_deadline_rows
from flowbatch._engine.descent.move import RowPrices, best_move
from flowbatch._engine.descent.windows import EVERY_DEPTH, Descent, Plan
from flowbatch._engine.workers import WorkerPool
from flowbatch._kernel import Ints
from flowbatch._model.jobs import Jobs


def row_prices_at(
    jobs: Jobs, starts: Ints, price: int, kernels: Kernels, workers: WorkerPool
) -> RowPrices:
    """The starts must be optimal at this price, so any move that gains makes a job late."""
    descent = Descent(jobs, price, Plan(starts, 0, price), kernels, workers)
    window = descent.window(0, len(starts), 0, len(jobs))
    row_prices: list[RowPrices] = []
    while (moved := best_move(window, price, EVERY_DEPTH, kernels, row_prices)) is not None:
        unmet = broken_deadline_rows(jobs, moved, kernels)
        assert unmet is not None
        window.deadline_rows = window.deadline_rows.joined(unmet)
        workers.step()
    return row_prices[-1]
