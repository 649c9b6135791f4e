"""Show the caller each better plan, while a search goes on."""

import math
import time
from collections.abc import Callable
from fractions import Fraction

from flowbatch._model.solution import Solution

PAUSE = 0.25
"""The least seconds between two looks. Each takes time in proportion to the jobs."""


class PlanWatch:
    """Passes better plans to `show`, which returns something true to stop the search."""

    def __init__(self, show: Callable[[Solution], object]) -> None:
        self.show, self.has_stopped = show, False
        self.last_time, self.last_cost = -math.inf, Fraction(2**1000)

    def look(self, best: Callable[[], Solution]) -> bool:
        """Show the best plan if it is time to. Return whether to stop the search."""
        if time.monotonic() >= self.last_time + PAUSE:
            self.offer(best())
        return self.has_stopped

    def offer(self, solution: Solution) -> None:
        if solution.cost < self.last_cost and not self.has_stopped:
            self.last_cost, self.has_stopped = solution.cost, bool(self.show(solution))
        self.last_time = time.monotonic()
