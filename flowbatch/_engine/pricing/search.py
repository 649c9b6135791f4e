"""Find the price at which the optimum has a given number of batches, or a given wait.

Guesses and drafts affect only how many passes that takes. The search ends on a proven corner, or
on two with a straight piece of the curve between them, and so is exact either way.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from flowbatch._engine.pricing.corners import Corner, PricedProblem
from flowbatch._engine.pricing.forecast import forecast


class Bracket(NamedTuple):
    """The nearest corners known on each side of an aim. One that hits it stands on both."""

    few: Corner | None = None  # at a higher price, with fewer batches and more wait
    many: Corner | None = None

    @property
    def known(self) -> list[Corner]:
        return [corner for corner in self if corner]


class Aim(NamedTuple):
    """The point on the curve that a search is for."""

    is_hit_by: Callable[[Corner], bool]
    is_passed_by: Callable[[Corner], bool]  # on the side of more batches
    distance: Callable[[Corner], float]  # about half the log of the factor that the price is short


class Miss(NamedTuple):
    log_price: float
    distance: float


def is_straight(few: Corner, many: Corner) -> bool:
    """Whether every batch between two corners saves the same wait.

    Each such batch saves a whole number, which is above the price of `many` and at most that of
    `few`. So if the mean saving is at either end of that range, every saving is.
    """
    extra, saved = many.batches - few.batches, few.wait - many.wait
    if extra <= 1 or few.price - many.price <= 1:  # the latter ends a search among drafts too
        return True
    return saved in (extra * few.price, extra * (many.price + 1))


def chord(few: Corner, many: Corner) -> int:
    """The slope between two corners: a price that gives a new one between them, if there is one."""
    return (few.wait - many.wait) // (many.batches - few.batches)


def for_budget(problem: PricedProblem, budget: int, many: Corner | None = None) -> Bracket:
    """Corners with at most, and more than, `budget` batches. The first is None if none has."""
    floor, middle = problem.fewest_by_capacity, min(budget, 2**62) + 0.5
    spare = max(middle - floor, 0) + 1  # batches above the floor follow a power law more closely
    aim = Aim(
        is_hit_by=lambda corner: corner.batches == budget,
        is_passed_by=lambda corner: corner.batches > budget,
        distance=lambda corner: math.log((corner.batches - floor + 1) / spare) * spare / middle,
    )
    guess = (
        int((problem.batches_at_price_one / middle) ** 2) if middle > floor else problem.top_price
    )
    return search(problem, aim, guess, Bracket(many=many))


def for_wait(problem: PricedProblem, wait: int) -> Bracket:
    """Corners with more than, and at most, this wait. The second is None if none has."""
    wait = min(wait, problem.top_price * len(problem.stretches) + problem.forced_wait)
    aim = Aim(
        is_hit_by=lambda corner: corner.wait == wait,
        is_passed_by=lambda corner: corner.wait <= wait,
        distance=lambda corner: math.log((wait + 1) / (corner.wait + 0.5)),
    )
    return search(problem, aim, int((wait / max(problem.batches_at_price_one, 1)) ** 2), Bracket())


def search(problem: PricedProblem, aim: Aim, price: int, proven: Bracket) -> Bracket:
    """Search among drafts, prove the result, and search among optima only if that changes it."""
    few, many = drafts = narrow(problem, aim, price, proven, prove=False)
    if all(corner.proven for corner in drafts.known):
        return drafts
    if few and many and few is not many:
        # Two drafts are both optimal if they cost as little as the optimum at their slope.
        best = problem.corner(max(chord(few, many), 0), few, many)
        if len({c.wait + best.price * c.batches for c in (few, best, many)}) == 1 and best.price:
            return drafts
    else:
        draft = drafts.known[0]
        best = problem.corner(draft.price, draft)
        if (best.batches, best.wait) == (draft.batches, draft.wait):
            return drafts
    return narrow(problem, aim, best.price, proven, prove=True, hint=best)


def narrow(
    problem: PricedProblem,
    aim: Aim,
    price: int,
    bracket: Bracket,
    *,
    prove: bool,
    hint: Corner | None = None,
) -> Bracket:
    """Try prices, from this one on, until no corner can lie within the bracket."""
    misses: list[Miss] = []
    while not is_closed(problem, bracket):
        lowest = bracket.many.price + 1 if bracket.many else 0
        highest = bracket.few.price - 1 if bracket.few else problem.top_price
        near = [hint] if hint and not misses else bracket.known
        corner = problem.corner(min(max(price, lowest), highest), *near, prove=prove)
        if aim.is_hit_by(corner):
            return Bracket(corner, corner)
        is_new = all(known.batches != corner.batches for known in bracket.known)
        if aim.is_passed_by(corner):
            bracket = bracket._replace(many=corner)
        else:
            bracket = bracket._replace(few=corner)
        misses.append(Miss(math.log(corner.price + 0.5), aim.distance(corner)))

        few, many = bracket
        if few is None or many is None:
            price = extrapolated(misses)
        elif not is_straight(few, many):
            price = chord(few, many)  # sure to make progress, though often only by half
            if is_new:
                likely = (c.price for c in forecast(problem, few, many) if not aim.is_passed_by(c))
                price = min(likely, default=price)
    return bracket


def is_closed(problem: PricedProblem, bracket: Bracket) -> bool:
    few, many = bracket
    if (many and many.price >= problem.top_price) or (few and few.price == 0):
        return True
    return few is not None and many is not None and is_straight(few, many)


def extrapolated(misses: list[Miss]) -> int:
    """The next price to try, when every pass so far has missed on the same side."""
    last = misses[-1]
    stride = 2 * last.distance
    if len(misses) > 1:
        step = abs(last.log_price - misses[-2].log_price)
        slope = max((abs(misses[-2].distance) - abs(last.distance)) / max(step, 1e-12), 1e-9)
        # The curve flattens towards its ends, so aim further past the goal with every miss.
        reach = abs(last.distance) / slope * (1 + (len(misses) - 2) ** 2 / 4)
        stride = math.copysign(min(reach, max(3 * step, 1.0)), last.distance)
    return int(math.exp(min(last.log_price + stride, 700.0)))
