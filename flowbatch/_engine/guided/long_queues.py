"""A schedule and a bound for families with several weights, where queues are long.

The usual streams give the heavier jobs room in every batch, so under overload they bound little
and estimate badly. Two simpler problems need no such streams: a family's jobs all have its mean
weight, or each weight is a family of its own. A schedule for either is valid here. And as nearly
every batch is full, a good bound comes from pricing seats.
"""

from dataclasses import replace

import numpy as np

from flowbatch._engine.backend import Kernels
from flowbatch._engine.lagrangian.layout import Layout
from flowbatch._engine.lagrangian.prices import PricedPlans
from flowbatch._engine.lagrangian.queues import FamilyJobs
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.records import UNSERVED, BeamResult, Records


def split_by_weight(layout: Layout) -> Layout:
    families: list[FamilyJobs] = []
    for family in layout.families:
        families += [family] if family.boards_in_order else map(family.only, family.classes())
    return with_mean_weights(replace(layout, families=families))


def with_mean_weights(layout: Layout) -> Layout:
    families = []
    for family in layout.families:
        if not family.boards_in_order:
            mean = (
                int(family.weight.sum())
                // len(family.weight)
                // layout.granularity
                * layout.granularity
            )
            family = family._replace(weight=np.full_like(family.weight, mean))
        families.append(family)
    return replace(layout, families=families).with_share(0)


def seated_again(
    layout: Layout, simpler: Layout, found: BeamResult, kernels: Kernels
) -> BeamResult:
    """Move a schedule of the `simpler` layout into `layout`, heavier jobs first if none is late."""
    batch, cost = simpler.batch_by_job(found), 0
    for family in layout.families:
        if not family.boards_in_order:
            own = np.unique(batch[family.numbers])
            seats = family.heaviest_first(found.starts[own], kernels)
            if np.all(found.starts[own[seats]] <= family.latest):
                batch[family.numbers] = own[seats]
        cost += int(family.weight @ found.starts[batch[family.numbers]])
        starts = found.starts[np.unique(batch[family.numbers])]
        cost += int(layout.tariff.of(family.duration).at(starts).sum())
    used, batch = np.unique(batch, return_inverse=True)
    by_class = layout.batch_by_class(batch)
    return found._replace(cost=cost, least_cut=0, starts=found.starts[used], batch=by_class)


def seat_bound(layout: Layout, priced: PricedPlans, per_batch: int) -> int:
    """A lower bound in which each job goes alone, when it likes, and pays for one seat of a batch.

    No price is negative, so the jobs of a batch pay no more than the batch would. `priced` has one
    stream for each family, which bears the whole price.
    """
    queues, prices, total = priced.layout.queues, priced.prices, 0
    for family, at in zip(layout.families, queues.streams["tables"], strict=True):
        table = prices.tables[queues.table_of[at]]
        kinks = prices.kinks[table["first"] : table["end"]]
        for own in map(family.only, family.classes()):
            total += sum(cheapest_seats(own, family.most, kinks).tolist())
    return min(total - priced.paid_back(per_batch), NEVER)


def cheapest_seats(jobs: FamilyJobs, seats: int, kinks: Records) -> Ints:
    """Each job's least cost. Prices are linear between kinks, so only kinks and releases count."""
    least, release = int(jobs.weight.min()), jobs.release

    def cost(time: Ints, price: Ints) -> Ints:
        return np.where(price < UNSERVED, least * time + price // seats, UNSERVED)

    from_kink = np.minimum.accumulate(cost(kinks["time"], kinks["price"])[::-1])[::-1]
    after = kinks["time"].searchsorted(release, "right")
    last = kinks[after - 1]
    at_once = cost(release, last["price"] + last["slope"] * (release - last["time"]))
    cheapest: Ints = np.minimum(at_once, np.append(from_kink, UNSERVED)[after])
    return cheapest + (jobs.weight - least) * release
