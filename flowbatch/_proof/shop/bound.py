"""The larger of a shop's two bounds, rounded up to a cost that a plan can have."""

import math
from fractions import Fraction

import numpy as np

from flowbatch._model.ticks import TickProblem
from flowbatch._proof.certificate import Certificate
from flowbatch._proof.shop.calendar import Calendar
from flowbatch._proof.shop.costs import Charges
from flowbatch._proof.shop.priced import Cells, PricedBound, cells_of
from flowbatch._proof.shop.routes import Relaxed, relaxed
from flowbatch._proof.shop.simple_bound import simple_bound


def shop_bound(problem: TickProblem, certificate: Certificate) -> Fraction:
    """Return the bound that the certificate proves. The problem must have a schedule."""
    cells = cells_of(problem, certificate)
    costs = costs_of(relaxed(problem), certificate, cells)
    bound = rounded_up(simple_bound(costs), costs)
    if not cells.number:
        return bound
    if certificate.charged_steps:
        costs = costs_of(relaxed(problem, certificate.charged_steps), certificate, cells)
    return max(bound, rounded_up(PricedBound(costs, certificate, cells).total(), costs))


def costs_of(shop: Relaxed, certificate: Certificate, cells: Cells) -> Charges:
    calendar = Calendar.of(shop.problem, cells.end)
    step = math.gcd(
        calendar.common_step(shop.problem), cells.width, int(np.gcd.reduce(shop.arrival))
    )
    return Charges(shop, certificate.batch_cost or Fraction(0), calendar, step)


def rounded_up(bound: Fraction, costs: Charges) -> Fraction:
    granularity = costs.granularity()
    return math.ceil(bound / granularity) * granularity
