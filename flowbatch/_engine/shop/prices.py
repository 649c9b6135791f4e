"""Prices on jobs: where they begin, and on which cells and for how many steps they are improved."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowbatch._arrays import int_array, int_range
from flowbatch._engine.backend import Kernels
from flowbatch._engine.shop.scales import Scales, falling
from flowbatch._engine.shop.tuning import TUNING, Steps
from flowbatch._kernel import Ints
from flowbatch._model.shop_view.alone import alike_machines, batch_shares, job_costs
from flowbatch._model.shop_view.cells import cells_of, setups_after, widest_cell
from flowbatch._model.shop_view.view import ShopView
from flowbatch._shop_records import MACHINE, START, WHOLE, Cells, JobPrices


class Priced(NamedTuple):
    cells: Cells
    state: JobPrices
    bound: int


def first_prices(view: ShopView, plan: Ints) -> Ints:
    """What each job costs in a plan."""
    data = view.eased
    served = job_costs(data, data.jobs, plan[START]) + batch_shares(data)
    return np.where(plan[MACHINE] < 0, data.jobs["drop_cost"], served)


def cells_end(view: ShopView, plan: Ints) -> int:
    """A job's price is at most what it would cost then, so that is a while after a plan ends."""
    jobs = view.eased.jobs
    last = max(plan[START][plan[MACHINE] >= 0].max(initial=0), jobs["release"][-1])
    waits = (plan[START] - jobs["release"])[plan[MACHINE] >= 0]
    return int(min(last + waits.max(initial=0) // 2 + 2 * jobs["least"].max(), view.last_start))


def cell_widths(view: ShopView, per_batch: int) -> list[int]:
    """The finest that is of use first, and then ever wider."""
    data, widest = view.eased, widest_cell(view.eased)
    spans = data.jobs["least"] + setups_after(data)[data.jobs["family"]]
    width = max(min(data.usual_duration // per_batch, widest), 1)
    # A little wider is better, if every batch then takes whole cells.
    common = int(np.gcd.reduce(spans))
    if common >= width:
        width = next(
            common // parts for parts in range(common // width, 0, -1) if common % parts == 0
        )
    widths = [width]
    while widths[-1] < widest:
        widths.append(min(2 * widths[-1], widest))
    return widths if widest else []


def improved(
    view: ShopView, prices: Ints, end: int, run: Sequence[Steps], work: int, kernels: Kernels
) -> Priced | None:
    """The best after each of these runs of steps in turn. None if the work allows none."""
    best = None
    for steps in run:
        if found := after_steps(view, prices, end, steps, int(work * steps.share), kernels):
            prices = found.state.prices
            best = found if best is None or found.bound >= best.bound else best
    return best


def after_steps(
    view: ShopView, prices: Ints, end: int, steps: Steps, work: int, kernels: Kernels
) -> Priced | None:
    """On the finest cells on which the work allows enough steps. None if there are none."""
    data, n = view.eased, len(view.eased.jobs)
    most_modes = len(alike_machines(data)) * data.capacity.shape[1]
    for width in cell_widths(view, steps.cells):
        count = end // width
        if not 0 < count * most_modes * TUNING.useful_steps <= work:
            continue
        cells = cells_of(data, width, count, TUNING.duration_ranges)
        given = np.zeros_like(cells.ceilings)
        given[: len(prices)] = prices[: len(given)]
        earnings = np.zeros((len(cells.kinds), count + 1), np.int64)
        state = JobPrices(given, np.zeros(n, np.int64), earnings)
        _, step_work = kernels.job_prices(data, cells, state, given, int_range(0))
        if (number := min(work // step_work, steps.number)) >= TUNING.useful_steps:
            scale = Scales.of(data).largest
            strides = falling(scale * steps.first, scale * steps.last)
            strides = strides[int_range(number) * len(strides) // number]
            bound, _ = kernels.job_prices(data, cells, state, paces(view, cells), strides)
            return Priced(cells, state, bound)
    return None


def paces(view: ShopView, cells: Cells) -> Ints:
    """A larger job's price has further to go, and so has that of a whole batch."""
    bulk = view.eased.jobs["bulk"]
    usual = int(bulk.sum()) // len(bulk)
    of_jobs = int_array(math.isqrt(own * WHOLE**2 // usual) for own in range(WHOLE + 1))[bulk]
    return np.append(of_jobs, np.full(len(cells.limits), 4 * WHOLE))
