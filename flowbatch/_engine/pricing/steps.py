"""The next price to try, from how far the last ones missed. It affects only the speed."""

import math
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from flowbatch._engine.pricing.tuning import TUNING


class Miss(NamedTuple):
    """A price that was tried, and its `Target.distance`."""

    price: int
    distance: float

    def moved(self, distance: float) -> "Miss":
        return Miss(self.price, self.distance + distance)

    @property
    def squared_size(self) -> float:
        """The square of its mean batch size over the target's. It is about linear in the price."""
        return math.exp(-2 * max(min(self.distance, 9), -9))


def price_past(misses: list[Miss], drafts: Sequence[Miss]) -> int:
    """Choose a price a little past the target, since a descent cuts everywhere until that is
    bracketed. The first step goes by the drafts, shifted by as much as the descent differs from
    them.
    """
    last = misses[-1]
    if len(misses) == 1 and len(drafts) > 1:
        widest = max(drafts, key=lambda draft: abs(draft.price - last.price))
        misses = [widest.moved(last.distance - drafts[-1].distance), last]
    margin = TUNING.overshoot * last.distance + math.copysign(TUNING.least_overshoot, last.distance)
    return next_price([miss.moved(margin) for miss in misses])


def next_price(misses: list[Miss]) -> int:
    """Extrapolate from the misses, taking the square of a batch's size to be linear in the price.

    A tariff or a shortage of machines adds to the price, so that line need not pass through 0.
    """
    last, size = misses[-1], misses[-1].squared_size
    if beyond := [miss for miss in misses if miss.distance * last.distance < 0]:
        other = min(beyond, key=lambda miss: abs(miss.price - last.price))
        share = (1 - size) / ((other.squared_size - size) or 1)
        return last.price + int(share * (other.price - last.price))
    slope = size / (last.price + 0.5)
    if len(misses) > 1 and (before := misses[-2]).price != last.price:
        measured = (size - before.squared_size) / (last.price - before.price)
        stride = abs(last.price - before.price)
        slope = max(measured, abs(1 - size) / (TUNING.most_growth * stride))
    # The curve flattens towards its ends, so go further past the goal with every like miss.
    alike = len([*takewhile(lambda miss: miss.distance * last.distance > 0, reversed(misses))])
    reach = 1 + max(alike - 2, 0) ** 2 / 4
    return max(last.price + int(reach * (1 - size) / (slope or 1)), 0)
