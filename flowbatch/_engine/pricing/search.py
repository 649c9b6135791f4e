"""Find the price at which the optimum has a given number of batches, or a given wait.

Guesses and drafts affect only how many passes that takes. The search ends on a proven corner, or
on two with a straight piece of the curve between them, and so is exact either way.
"""

import math
from collections.abc import Callable

from flowbatch._engine.pricing.corners import Corner, PricedProblem
from flowbatch._engine.pricing.forecast import forecast

Bracket = tuple[Corner | None, Corner | None]


def is_straight(few: Corner, many: Corner) -> bool:
    """Whether every batch between two corners saves the same wait.

    Each saves a whole number above many.price and at most few.price. If their mean is at either
    end of that range, all are.
    """
    extra, saved = many.batches - few.batches, few.wait - many.wait
    if extra <= 1 or few.price - many.price <= 1:  # the latter ends a search among drafts too
        return True
    return saved in (extra * few.price, extra * (many.price + 1))


def chord(few: Corner, many: Corner) -> int:
    """A price that gives a new corner between these two, or shows that there is none."""
    return (few.wait - many.wait) // (many.batches - few.batches)


def for_budget(priced_problem: PricedProblem, budget: int, many: Corner | None = None) -> Bracket:
    """Corners with at most, and more than, `budget` batches. The first is None if none has."""
    floor, aim = priced_problem.fewest_by_capacity, min(budget, 2**62) + 0.5
    spare = max(aim - floor, 0) + 1  # batches above the floor follow a power law more closely
    return search(
        priced_problem,
        int((priced_problem.scale / aim) ** 2) if aim > floor else priced_problem.top_price,
        is_many=lambda corner: corner.batches > budget,
        distance=lambda corner: math.log((corner.batches - floor + 1) / spare) * spare / aim,
        is_enough=lambda corner: corner.batches == budget,
        many=many,
    )


def for_wait(priced_problem: PricedProblem, wait: int) -> Bracket:
    """Corners with more than, and at most, this wait. The second is None if none has."""
    wait = min(
        wait, priced_problem.top_price * len(priced_problem.stretches) + priced_problem.forced_wait
    )
    return search(
        priced_problem,
        int((wait / max(priced_problem.scale, 1)) ** 2),
        is_many=lambda corner: corner.wait <= wait,
        distance=lambda corner: math.log((wait + 1) / (corner.wait + 0.5)),
        is_enough=lambda corner: corner.wait == wait,
    )


def search(
    priced_problem: PricedProblem,
    price: int,
    is_many: Callable[[Corner], bool],
    distance: Callable[[Corner], float],
    is_enough: Callable[[Corner], bool],
    many: Corner | None = None,
) -> Bracket:
    """Search among drafts, prove the result, and search among optima only if that changes it."""
    tests, known = (is_many, distance, is_enough), many
    few, many = close_in(priced_problem, price, *tests, known, None, prove=False)
    ends = [corner for corner in (few, many) if corner]
    if all(corner.proven for corner in ends):
        return few, many

    last = ends[0]
    if few and many and few is not many:
        # Two drafts are both optimal if they cost as little as the optimum at their slope.
        last = priced_problem.corner(max(chord(few, many), 0), few, many)
        if len({c.wait + last.price * c.batches for c in (few, last, many)}) == 1 and last.price:
            return few, many
    else:
        last = priced_problem.corner(last.price, last)
        if last[:3] == ends[0][:3]:
            return few, many
    return close_in(priced_problem, last.price, *tests, known, last, prove=True)


def close_in(
    priced_problem: PricedProblem,
    price: int,
    is_many: Callable[[Corner], bool],
    distance: Callable[[Corner], float],
    is_enough: Callable[[Corner], bool],
    many: Corner | None,
    hint: Corner | None,
    *,
    prove: bool,
) -> Bracket:
    """Close in from both sides. `distance` is about half the log of the price still missing."""
    few: Corner | None = None
    trail: list[tuple[float, float]] = []  # log price and distance, for each pass
    while True:
        if many and many.price >= priced_problem.top_price:
            return None, many
        if few and (few.price == 0 or (many and is_straight(few, many))):
            return few, many
        low, high = (
            many.price + 1 if many else 0,
            few.price - 1 if few else priced_problem.top_price,
        )
        near = [hint] if hint else [corner for corner in (few, many) if corner]
        corner, hint = priced_problem.corner(min(max(price, low), high), *near, prove=prove), None
        if is_enough(corner):
            return corner, corner
        stalled = any(known and known.batches == corner.batches for known in (few, many))
        few, many = (few, corner) if is_many(corner) else (corner, many)
        trail.append((math.log(corner.price + 0.5), distance(corner)))

        if not (few and many):
            price = int(math.exp(min(trail[-1][0] + stride(trail), 700.0)))
        elif not is_straight(few, many):
            price = chord(few, many)  # sure to make progress, though often only by half
            if not stalled:
                likely = forecast(priced_problem, few, many)
                price = min((guess.price for guess in likely if not is_many(guess)), default=price)


def stride(trail: list[tuple[float, float]]) -> float:
    """How far to move the log price when every pass so far has missed on the same side."""
    (price, distance), slope = trail[-1], 0.5
    if len(trail) == 1:
        return distance / slope
    step = abs(price - trail[-2][0])
    slope = max((abs(trail[-2][1]) - abs(distance)) / max(step, 1e-12), 1e-9)
    # The curve flattens towards its ends, so aim further past the goal with every miss.
    reach = abs(distance) / slope * (1 + (len(trail) - 2) ** 2 / 4)
    return math.copysign(min(reach, max(3 * step, 1.0)), distance)
