"""The price of each rule at an optimum: the flow on its tie, in a cut that finds no move."""

from flowbatch._engine.backend import Kernels
from flowbatch._engine.descent.deadline_rows import unmet_needs
from flowbatch._engine.descent.move import Tolls, best_move
from flowbatch._engine.descent.windows import EVERY_DEPTH, Descent, Plan
from flowbatch._engine.workers import Crew
from flowbatch._kernel import Ints
from flowbatch._model.jobs import Jobs


def tolls_at(jobs: Jobs, starts: Ints, price: int, run: Kernels, crew: Crew) -> Tolls:
    """The starts must be optimal at this price, so any move that gains makes a job late."""
    descent = Descent(jobs, price, Plan(starts, 0, price), run, crew)
    window = descent.window(0, len(starts), 0, len(jobs))
    tolls: list[Tolls] = []
    while (moved := best_move(window, price, EVERY_DEPTH, run, tolls)) is not None:
        unmet = unmet_needs(jobs, moved, run)
        assert unmet is not None
        window.needs = window.needs.joined(unmet)
        crew.step()
    return tolls[-1]
