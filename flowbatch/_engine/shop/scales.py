"""The sizes of a shop's costs, from which temperatures, step sizes and penalties are set."""

import math
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from flowbatch._engine.shop.tuning import TUNING, Temperatures
from flowbatch._support.arrays import int_array
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.shop_records import MOST_OVERRUN, WHOLE, ShopData

MOST_SCALE = 2**44
"""Kernels multiply a temperature, and the highest penalty, by shares."""


class Scales(NamedTuple):
    """Typical costs of delaying a job by one batch, or of sending one more batch."""

    largest: int
    smallest: int
    by_time: int  # the larger of waiting and lateness

    @classmethod
    def of(cls, data: ShopData) -> "Scales":
        jobs, duration = data.jobs[data.jobs["following"] < 0], data.usual_duration
        has_due = jobs["due"] < NEVER
        price = mean(data.prices[:, 1]) * mean(data.energy) // data.energy_parts
        costs = [
            mean(jobs["wait"]) * duration,
            mean(jobs["late"][has_due]) * duration,
            mean(jobs["late_fee"][has_due]),
            data.running * duration,
            mean(data.setup_cost),
            mean(data.fee) + price,
        ]
        by_time = min(max(costs[:2]), MOST_SCALE)
        costs = [min(cost, MOST_SCALE) for cost in costs if cost > 0] or [1]
        return cls(max(costs), min(costs), by_time)

    def temperatures(self, shares: Temperatures) -> Ints:
        """The cooling schedule for these shares of the costs. It ends at 0."""
        first = max(self.largest, self.by_time * shares.queue) * shares.first
        last = max(self.smallest * shares.last, first / TUNING.widest_cooling)
        temperatures = falling(first, last)
        if self.largest > self.by_time:
            temperatures = temperatures.repeat(
                np.where(temperatures * shares.early_work > temperatures[0], shares.early_work, 1)
            )
        return np.append(temperatures, 0)


def mean(values: Ints) -> int:
    return sum(values.ravel().tolist()) // max(values.size, 1)


def falling(first: Fraction, last: Fraction) -> Ints:
    """A geometric series in whole numbers, so that every platform gets the same."""
    values = [max(int(first), 1)]
    while values[-1] > max(int(last), 1):
        values.append(int(values[-1] * TUNING.cooling))
    return int_array(values)


def most_penalty(data: ShopData) -> int:
    """The highest penalty at which totals cannot overflow, even if every job and batch pays it."""
    return min(MOST_SCALE, 2**60 // (3 * MOST_OVERRUN * len(data.jobs)))


@cache
def quantiles() -> Ints:
    """Quantiles of the exponential distribution. A move is accepted if it costs no more than a
    random one times the temperature, and so with chance exp(-cost / temperature).
    """
    return int_array(round(-WHOLE * math.log((at + 0.5) / WHOLE)) for at in range(WHOLE))
