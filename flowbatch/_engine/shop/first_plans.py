"""Plans by the textbook's rules, from the cheapest of which the search begins."""

from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from flowbatch._engine.backend import Kernels
from flowbatch._engine.shop.tuning import TUNING
from flowbatch._engine.shop.view.routes import tails_and_lasts
from flowbatch._engine.shop.view.view import ShopView
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.records import Records


class TimeoutPolicy(NamedTuple):
    """A dispatching rule: how long jobs may wait, and their priorities unless by release."""

    delay: int
    ranks: Ints | None


def first_plan(view: ShopView, kernels: Kernels, cost_of: Callable[[Ints], int]) -> Ints:
    """The cheapest plan of any dispatching rule; or none served, if dropping all is cheaper."""
    data = view.data
    if view.ignores_time:  # so nothing is lost by waiting for the last job
        data = data._replace(jobs=data.jobs.copy())
        data.jobs["release"] = 0

    def tried(rule: TimeoutPolicy) -> tuple[int, TimeoutPolicy, Ints]:
        plan = kernels.dispatch(data, rule.delay, NEVER, rule.ranks)[0]
        return cost_of(plan), rule, plan

    best = min(map(tried, rules(view)), key=itemgetter(0))
    for factor in TUNING.delay_steps if 0 < best[1].delay < NEVER else ():
        near = (best[1]._replace(delay=int(best[1].delay * own)) for own in (factor, 1 / factor))
        best = min([best, *map(tried, near)], key=itemgetter(0))
    none = np.full((3, len(data.jobs)), -1, np.int64)
    return none if view.may_drop and cost_of(none) < best[0] else best[2]


def rules(view: ShopView) -> Iterator[TimeoutPolicy]:
    for ranks in (None, *rankings(view.data.jobs)):
        shares = TUNING.first_delays if ranks is None else TUNING.ranked_delays
        delays = (int(share * view.data.usual_duration) for share in shares)
        yield from (TimeoutPolicy(delay, ranks) for delay in delays if delay < view.last_start)
        yield TimeoutPolicy(NEVER, ranks)


def rankings(jobs: Records) -> list[Ints]:
    """Priorities by earliest due date, by weight for room and time, and by longest duration. Any
    that is the order of release is left out.
    """
    tails, lasts = tails_and_lasts(jobs)
    due = np.minimum(jobs["due"], jobs["deadline"])[lasts] - tails
    weight = (jobs["wait"] + jobs["late"])[lasts] // (
        jobs["size_share"] * jobs["min_duration"].clip(1)
    )
    keys: list[tuple[Ints, ...]] = [
        (np.minimum(due, jobs["latest"] + jobs["min_duration"]).clip(None, NEVER // 2),)
    ]
    keys += [(due, -weight)] * bool(weight.any())
    orders = [*map(np.lexsort, keys), np.lexsort((-jobs["size"], -jobs["min_duration"]))]
    return [order.argsort().astype(np.int64) for order in orders if (np.diff(order) < 0).any()]
