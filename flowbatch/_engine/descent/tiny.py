"""A tiny problem on a fleet, by trying every label. Cuts would spend far longer in Python."""

from flowbatch._engine.descent.drafts import layout_of
from flowbatch._engine.guided.prices import PricedPlans, Rates
from flowbatch._engine.interface import Runtime
from flowbatch._engine.workers import WorkerPool
from flowbatch._kernel import NEVER, Ints
from flowbatch._model.jobs import Jobs

TINY_JOBS, WIDTH = 40, 1000


def tiny_optimum(jobs: Jobs, budget: int | None, price: int, runtime: Runtime) -> Ints | None:
    """The optimal starts, with the fewest batches among equals; or None if they are not proven."""
    kernels = runtime.kernels
    is_plain = jobs.rules is None and jobs.weight is None and jobs.agreeable
    if not (is_plain and jobs.machines > 1 and len(jobs) <= TINY_JOBS) or len(jobs.due_too_soon):
        return None
    if price >= jobs.top_price or not (layout := layout_of(jobs, 1)) or layout.grain <= len(jobs):
        return None
    rates = Rates.none(layout)._replace(per_batch=price * layout.grain // 8)
    plans = PricedPlans(layout, rates.edges, NEVER, kernels, WorkerPool())
    if plans.bound(rates).rates.per_batch < rates.per_batch:
        return None
    # One more unit on each batch breaks ties, and all of those are less than one step of waiting.
    aim = layout.aim._replace(
        surcharge=price * layout.grain + 1,
        grain=1,
        budget=NEVER if budget is None else min(budget, len(jobs)),
    )
    found = kernels.guided_pass(layout.queues, layout.holds, plans.prices, aim, WIDTH, NEVER, NEVER)
    return found.starts if found.cost < NEVER and found.cost <= found.least_cut else None
