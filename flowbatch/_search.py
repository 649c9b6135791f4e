"""Find the price at which the optimum has a given number of batches, or a given wait.

Guesses affect only how many passes that takes. The search ends on a corner, or on two corners
with a straight piece of the curve between them, and so is exact either way.
"""

import math
from collections.abc import Callable

from flowbatch._market import Corner, Market

Bracket = tuple[Corner | None, Corner | None]


def is_straight(few: Corner, many: Corner) -> bool:
    """Whether every batch between two corners saves the same wait.

    Each saves a whole number above many.price and at most few.price. If their mean is at either
    end of that range, all are.
    """
    extra, saved = many.batches - few.batches, few.wait - many.wait
    return extra <= 1 or saved in (extra * few.price, extra * (many.price + 1))


def chord(few: Corner, many: Corner) -> int:
    """A price that gives a new corner between these two, or shows that there is none."""
    return (few.wait - many.wait) // (many.batches - few.batches)


def for_budget(market: Market, budget: int, many: Corner | None = None) -> Bracket:
    """Corners with at most, and more than, `budget` batches. The first is None if none has."""
    price = market.top_price
    if budget >= max(market.fewest_by_capacity, 1):
        price = int((market.scale / min(budget, 2**62)) ** 2)
    return search(
        market,
        price,
        is_many=lambda corner: corner.batches > budget,
        distance=lambda corner: math.log((corner.batches + 0.25) / (min(budget, 2**62) + 0.5)),
        is_enough=lambda corner: corner.batches == budget,
        many=many,
    )


def for_wait(market: Market, wait: int) -> Bracket:
    """Corners with more than, and at most, this wait. The second is None if none has."""
    wait = min(wait, market.top_price * len(market.stretches))
    return search(
        market,
        int((wait / max(market.scale, 1)) ** 2),
        is_many=lambda corner: corner.wait <= wait,
        distance=lambda corner: math.log((wait + 1) / (corner.wait + 0.5)),
        is_enough=lambda corner: corner.wait == wait,
    )


def search(
    market: Market,
    price: int,
    is_many: Callable[[Corner], bool],
    distance: Callable[[Corner], float],
    is_enough: Callable[[Corner], bool],
    many: Corner | None = None,
) -> Bracket:
    """Close in from both sides. `distance` is about half the log of the price still missing."""
    few: Corner | None = None
    trail: list[tuple[float, float]] = []  # log price and distance, for each pass
    streak, side = 0, None  # passes in a row on one side
    while True:
        if many and many.price >= market.top_price:
            return None, many
        if few and (few.price == 0 or (many and is_straight(few, many))):
            return few, many
        low, high = many.price + 1 if many else 0, few.price - 1 if few else market.top_price
        corner = market.corner(min(max(price, low), high), few, many)
        if is_enough(corner):
            return corner, corner
        stalled = any(known and known.batches == corner.batches for known in (few, many))
        streak, side = streak + 1 if side == is_many(corner) else 1, is_many(corner)
        few, many = (few, corner) if side else (corner, many)
        trail.append((math.log(corner.price + 0.5), distance(corner)))

        if not (few and many):
            price = round_price(trail[-1][0] + stride(trail, streak))
        elif stalled or many.batches - few.batches <= 3:
            price = chord(few, many)
        else:
            ends = [(math.log(end.price + 0.5), distance(end)) for end in (many, few)]
            price = round_price(interpolate(trail, ends, streak))


def stride(trail: list[tuple[float, float]], streak: int) -> float:
    """How far to move the log price when every pass so far has missed on the same side."""
    (price, distance), slope = trail[-1], 0.5
    if len(trail) == 1:
        return distance / slope
    step = abs(price - trail[-2][0])
    slope = max((abs(trail[-2][1]) - abs(distance)) / max(step, 1e-12), 1e-9)
    # The curve flattens towards its ends, so aim further past the goal with every miss.
    reach = abs(distance) / slope * (1 + max(streak - 2, 0) ** 2 / 4)
    return math.copysign(min(reach, max(3 * step, 1.0)), distance)


def interpolate(
    trail: list[tuple[float, float]], ends: list[tuple[float, float]], streak: int
) -> float:
    """The log price at which the distance is zero, by the last two passes if they can tell."""
    low, high = ends[0][0], ends[1][0]
    if streak < 4:  # else one end is not moving, and halving is surer
        for points in (trail[-2:], ends):
            (x0, y0), (x1, y1) = points[0], points[-1]
            if y0 != y1 and low <= (x := x0 + (x1 - x0) * y0 / (y0 - y1)) <= high:
                return x
    return (low + high) / 2


def round_price(log_price: float) -> int:
    return int(math.exp(min(log_price, 700.0)))
