"""What a batch costs if its energy is metered over the whole time that it runs."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from typing import Any

import numpy as np

from flowbatch._support.kernel import NEVER, Ints
from flowbatch._time.grid import affine
from flowbatch._time.steps import PiecewiseLinear, StepFunction
from flowbatch._time.tariff import Tariff
from flowbatch._time.timebase import Timebase
from flowbatch._time.units import common_unit


@dataclass(frozen=True, eq=False)
class Meter(Tariff):
    """A batch pays the mean of the values while it runs; or, if it takes no time, the value then.

    That is linear in its start, but for a kink at each change and one duration before it.
    """

    @classmethod
    def of(cls, price: Tariff, factor: Fraction, plus: Fraction) -> "Meter":
        """A meter whose values are each price x factor + plus."""
        own: dict[str, Any] = {field.name: getattr(price, field.name) for field in fields(price)}
        return replace(cls(**own), unit=price.unit * factor, lowest=price.lowest * factor + plus)

    def exact_unit(self, durations: Iterable[int]) -> Fraction:
        return common_unit(self.lowest, *(self.unit / (steps or 1) for steps in durations))

    def by_start(
        self, base: Timebase, until: int, duration: int, step: int, unit: Fraction
    ) -> PiecewiseLinear:
        """A batch's cost by its start. In an inexact unit, each step's cost is rounded down."""
        steps, last = duration // step or 1, (until + duration) // step
        changes, costs = self.steps(base, until + duration).coarser(step)
        ratio, fixed = self.unit / steps / unit, self.lowest // unit
        rates = affine(costs, ratio.numerator).astype(object) // ratio.denominator
        fits = rates.max() * steps + abs(fixed) < NEVER
        rate = StepFunction(changes, rates.astype(np.int64) if fits else rates)

        changes = changes[(changes > 0) & (changes <= last)]
        if not duration:
            changes = np.append(-NEVER, changes)
            return PiecewiseLinear.of(StepFunction(changes, rate.at(changes.clip(0)) + fixed))
        kinks = np.union1d(np.append(0, changes), changes[changes > steps] - steps)
        slopes = np.append(rate.at(kinks[:-1] + steps) - rate.at(kinks[:-1]), 0)
        parts = np.concatenate([[0], changes[changes < steps], [steps]])
        first = (rate.at(parts[:-1]) * np.diff(parts)).sum() + fixed
        values = np.append(0, slopes[:-1] * np.diff(kinks)).cumsum() + first
        return PiecewiseLinear(
            np.append(-NEVER, kinks), np.append(values[:1], values), np.append(0, slopes)
        )

    def last_paid(self, starts: Ints, durations: Ints) -> Ints:
        return starts + np.maximum(durations - 1, 0)
