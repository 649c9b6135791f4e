"""A problem as the rest of the library sees it: exact, and in two kinds of tick."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from flowbatch import _limits
from flowbatch._jobs import Jobs, release_order
from flowbatch._kernel import NEVER, Ints
from flowbatch._time.ticks import Ticks
from flowbatch.errors import ArgumentRef, InputError


class Model:
    """`ticks` are as the caller gave them. `jobs` are sorted, and count in `step` ticks."""

    def __init__(self, ticks: Ticks, capacity: int | None, machines: int) -> None:
        self.ticks, self.capacity, self.machines = ticks, capacity, machines
        # Optimal starts are releases plus multiples of the duration, so the solver can count in
        # their common step, and round latest starts down to it, with no loss.
        step = math.gcd(ticks.duration, *ticks.release[:64].tolist())
        if step != 1:
            step = math.gcd(step, int(np.gcd.reduce(ticks.release))) or 1
        release, latest = ticks.release, ticks.latest
        if step > 1:
            release, latest = release // step, np.where(latest < NEVER, latest // step, latest)
        self.step, self.order = step, release_order(release, latest)
        fleet = machines if ticks.duration else 1
        jobs = Jobs(release, latest, capacity or 2**62, ticks.duration // step, fleet)
        self.jobs = jobs.take(slice(None) if self.order is None else self.order)
        self.check_totals()

    def __len__(self) -> int:
        return len(self.jobs)

    @property
    def unit(self) -> Fraction:
        """The solver's tick, in seconds or plain numbers."""
        return self.ticks.base.unit * self.step

    def given(self, positions: Ints) -> Ints:
        """The caller's numbers for the jobs at these positions in release order."""
        return positions if self.order is None else self.order[positions]

    def subset(self, jobs: Ints) -> "Model":
        """The same machines and grid, with only these jobs."""
        ticks = self.ticks
        ticks = replace(ticks, release=ticks.release[jobs], latest=ticks.latest[jobs])
        return Model(ticks, self.capacity, self.machines)

    def check_totals(self) -> None:
        if self.jobs.top_price > _limits.TOTAL or self.jobs.horizon * self.step >= NEVER:
            words, horizon = self.ticks.base.words, self.jobs.horizon * self.unit
            enough = Fraction(10) ** math.ceil(math.log10(2 * len(self) * horizon / _limits.TOTAL))
            raise InputError(
                f"Totals could overflow: {len(self):,} jobs over {words(horizon)}, in steps of "
                f"{words(self.unit)}. Pass ",
                ArgumentRef("resolution"),
                f" of {words(enough)} or more, or split the problem.",
            )
