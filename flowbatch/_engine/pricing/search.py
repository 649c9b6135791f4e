"""Find the price at which the optimum has a given number of batches, or a given wait.

Guesses and drafts affect only how many passes that takes. The search ends on a proven corner, or
on two with a straight piece of the curve between them, and so is exact either way.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from flowbatch._engine.passes import Accuracy, are_close
from flowbatch._engine.pricing.corners import Corner, PricedProblem, most_by_limits
from flowbatch._engine.pricing.forecast import forecast
from flowbatch._engine.pricing.steps import Miss, next_price, price_past
from flowbatch._engine.pricing.tuning import TUNING


class Bracket(NamedTuple):
    """The nearest corners known on each side of a target. One that hits it stands on both."""

    few: Corner | None = None  # at a higher price, with fewer batches and more wait
    many: Corner | None = None

    @property
    def known(self) -> list[Corner]:
        return [corner for corner in self if corner]


class Target(NamedTuple):
    """The point on the curve that a search is for."""

    is_hit_by: Callable[[Corner], bool]
    is_passed_by: Callable[[Corner], bool]  # on the side of more batches
    distance: Callable[[Corner], float]  # about half the log of the factor that the price is short
    likely_price: int  # if arrivals were steady, and the machines never short

    def miss(self, corner: Corner) -> Miss:
        return Miss(corner.price, self.distance(corner))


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
    extra = max(many.batches - few.batches, 1)  # two that are unproven may have as many
    return (few.wait - many.wait) // extra


def for_budget(problem: PricedProblem, budget: int, many: Corner | None = None) -> Bracket:
    """Corners with at most, and more than, `budget` batches. The first is None if none has."""
    floor, middle = problem.fewest_by_capacity, min(budget, 2**62) + 0.5
    spare = max(middle - floor, 0) + 1
    # Batches fall as the root of the price. Near the floor, those above it fall as the price.
    power = max(spare / middle, 0.5)
    target = Target(
        is_hit_by=lambda corner: corner.batches == budget,
        is_passed_by=lambda corner: corner.batches > budget,
        distance=lambda corner: math.log((max(corner.batches - floor, 0) + 1) / spare) * power,
        likely_price=int((problem.batches_at_price_one / middle) ** 2),
    )
    if middle <= floor:
        guess = problem.top_price
    elif budget >= sum(most_by_limits(stretch.jobs) for stretch in problem.stretches):
        guess = 0
    else:
        guess = target.likely_price
    return search(problem, target, guess, Bracket(many=many))


def for_wait(problem: PricedProblem, wait: int) -> Bracket:
    """Corners with more than, and at most, this wait. The second is None if none has."""
    wait = min(wait, problem.top_price * len(problem.stretches) + problem.forced_wait)
    target = Target(
        is_hit_by=lambda corner: corner.wait == wait,
        is_passed_by=lambda corner: corner.wait <= wait,
        distance=lambda corner: math.log((wait + 1) / (corner.wait + 0.5)),
        likely_price=int((wait / max(problem.batches_at_price_one, 1)) ** 2),
    )
    return search(problem, target, target.likely_price, Bracket())


def search(problem: PricedProblem, target: Target, price: int, proven: Bracket) -> Bracket:
    """Search among plans that are likely optimal, and prove only the result. If the proof changes
    it, search on from there: in the end among optima alone.
    """
    state = PriceSearch(problem, target)
    bracket, hints = proven, state.first_corners(price)
    for _ in range(TUNING.unproven_searches):
        found = state.narrow(bracket, Accuracy.IMPROVED, hints)
        if (best := disproof(problem, found)) is None:
            return found
        bracket, hints = state.beyond(best, proven), [best]
    return state.narrow(proven, Accuracy.PROOF, hints)


def disproof(problem: PricedProblem, bracket: Bracket) -> Corner | None:
    """Prove the corners of a closed bracket. Return None if that works, or else a better corner."""
    few, many = bracket
    if all(corner.proven for corner in bracket.known):
        return None
    if few and many and few is not many:
        # The two are both optimal if they cost as little as the optimum at their slope.
        best = problem.corner(min(max(chord(few, many), many.price), few.price), few, many)
        costs = {one.wait + best.price * one.batches for one in (few, best, many)}
        return None if len(costs) == 1 and best.price else best
    unproven = bracket.known[0]
    best = problem.corner(unproven.price, unproven)
    return None if (best.batches, best.wait) == (unproven.batches, unproven.wait) else best


class PriceSearch:
    def __init__(self, problem: PricedProblem, target: Target) -> None:
        self.problem, self.target = problem, target
        self.drafts: list[Miss] = []  # that led to the first corner
        self.passed = Bracket()  # the last that was found on each side

    def first_corners(self, price: int) -> list[Corner]:
        """On a long log, find the price on a sample. If that is exact, try each side at once."""
        problem, sample = self.problem, self.problem.sample()
        if sample is None:
            return [self.rough_corner(price)]
        estimates: list[Corner] = []
        for _ in range(TUNING.rough_passes):
            corner = sample.corner(min(price, problem.top_price), accuracy=Accuracy.DRAFT)
            estimates.append(problem.scaled_up(corner, sample))
            price = self.price_if_off_by(estimates, 0)
        if not corner.proven or len(problem.stretches) > 1 or problem.watch:
            return [self.rough_corner(price)]
        del estimates[:-3], estimates[-2]  # the last two are too close to show the slope
        errors = -TUNING.sample_error, TUNING.sample_error
        sides = {self.price_if_off_by(estimates, error) for error in errors}
        draft = partial(problem.corner, accuracy=Accuracy.DRAFT)
        return problem.runtime.workers.each(draft, [(side,) for side in sorted(sides)])

    def price_if_off_by(self, estimates: list[Corner], share: float) -> int:
        """The next price to try, if the sample's estimates are wrong by this share."""
        shifted = (
            Corner(price, batches + int(share * batches), wait - int(share * wait))
            for price, batches, wait, _ in estimates
        )
        return min(next_price([*map(self.target.miss, shifted)]), self.problem.top_price)

    def rough_corner(self, price: int) -> Corner:
        """Come near the target with drafts alone, which cost far less than any cuts."""
        problem, misses = self.problem, self.drafts
        corner = problem.corner(min(price, problem.top_price), accuracy=Accuracy.DRAFT)
        misses.append(self.target.miss(corner))
        while not corner.proven and len(misses) < TUNING.rough_passes:
            if abs(misses[-1].distance) <= TUNING.near:
                break
            price = min(self.away_from_zero(next_price(misses), misses), problem.top_price)
            if price < corner.price // TUNING.steepest_fall:  # the budget may not bind at all
                price = 0
            if are_close(price, corner.price):
                break
            corner = problem.corner(price, corner, accuracy=Accuracy.DRAFT)
            misses.append(self.target.miss(corner))
        return corner

    def narrow(self, bracket: Bracket, accuracy: Accuracy, hints: list[Corner]) -> Bracket:
        """Try prices, from those of the hints on, until no corner can lie within the bracket."""
        problem, target = self.problem, self.target
        misses = [target.miss(hint) for hint in hints[1:]]
        price = hints[0].price
        while not is_closed(problem, bracket):
            lowest = bracket.many.price + 1 if bracket.many else 0
            highest = bracket.few.price - 1 if bracket.few else problem.top_price
            near = bracket.known if len(misses) >= len(hints) else hints[:1]
            ready = [hint for hint in hints if hint.proven and lowest <= hint.price <= highest]
            if ready:
                corner = ready[0]
            else:
                corner = problem.corner(min(max(price, lowest), highest), *near, accuracy=accuracy)
            if target.is_hit_by(corner):
                return Bracket(corner, corner)
            is_new = all(known.batches != corner.batches for known in bracket.known)
            side = {"many" if target.is_passed_by(corner) else "few": corner}
            bracket, self.passed = bracket._replace(**side), self.passed._replace(**side)
            misses.append(target.miss(corner))

            few, many = bracket
            if few is None or many is None:
                price = next_price(misses) if corner.proven else price_past(misses, self.drafts)
                price = self.away_from_zero(price, misses)
            elif not is_straight(few, many):
                price = price_between(problem, target, few, many) if is_new else chord(few, many)
                if not many.price < price < few.price:  # so one of the two is no optimum
                    price = (many.price + few.price) // 2
        return bracket

    def away_from_zero(self, price: int, misses: list[Miss]) -> int:
        """Use the likely price if all misses were at 0, since those give no scale to step by."""
        has_scale = any(miss.price for miss in (*misses, *self.drafts))
        return price if has_scale or misses[-1].distance <= 0 else self.target.likely_price

    def beyond(self, best: Corner, proven: Bracket) -> Bracket:
        """Add to the proven bracket the last corner found on the far side of the target from
        `best`.
        """
        few, many = self.passed
        if self.target.is_passed_by(best):
            return proven._replace(few=few) if few and few.price > best.price else proven
        return proven._replace(many=many) if many and many.price < best.price else proven


def price_between(problem: PricedProblem, target: Target, few: Corner, many: Corner) -> int:
    """Choose the next price in a bracket. The chord always makes progress, often only by half.
    Interpolation does better where the curve is smooth, and a forecast where it has a few choices.
    """
    is_close = TUNING.smooth_prices * (few.price - many.price) < few.price
    if is_close and many.batches - few.batches > TUNING.smooth_batches:
        short, over = target.distance(few), target.distance(many)
        step = round((few.price - many.price) * over / ((over - short) or 1))
        return min(max(many.price + step, many.price + 1), few.price - 1)
    if many.batches - few.batches > TUNING.few_batches:
        likely = (c.price for c in forecast(problem, few, many) if not target.is_passed_by(c))
        if many.price < (guess := min(likely, default=0)) < few.price:
            return guess
    return chord(few, many)


def is_closed(problem: PricedProblem, bracket: Bracket) -> bool:
    few, many = bracket
    if (many and many.price >= problem.top_price) or (few and few.price == 0):
        return True
    return few is not None and many is not None and is_straight(few, many)
