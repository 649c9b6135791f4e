"""Where the beam search applies, and how wide a beam the work and the time allow."""

import math
import time
from fractions import Fraction
from functools import partial

import numpy as np

from flowbatch._engine.interface import Runtime
from flowbatch._engine.shop.prices import JobPriceBound
from flowbatch._engine.shop.simple_bound import alike_machines
from flowbatch._engine.shop.tuning import TUNING
from flowbatch._engine.shop.view.view import ShopView
from flowbatch._support.kernel import Ints
from flowbatch._support.shop_records import ShopData


def suits_a_beam(view: ShopView) -> bool:
    """Whether the machines are alike and durations go by the jobs alone, as the beam needs."""
    data, problem = view.data, view.problem
    has_more = problem.setups or problem.routes or problem.machine_durations is not None
    if has_more or problem.planners_rule or np.diff(data.durations).any() or view.may_drop:
        return False
    return bool(data.jobs["min_duration"].all()) and len(alike_machines(data)) == 1


def beam_plan(
    data: ShopData, priced: JobPriceBound, most_skips: int, share: Fraction, runtime: Runtime
) -> Ints | None:
    """Run the widest beam that this `share` of the work allows. Narrow beams go first, with more
    and more skips, to measure the work for each unit of width.
    """
    beam = partial(runtime.kernels.beam, data, priced.state, priced.cells.width)
    for skips in range(most_skips + 1):
        usual_work = TUNING.packing_beam_work if skips else TUNING.beam_work
        work, began = int(usual_work.of(len(data.jobs)) * share), time.monotonic()
        plan, used = beam(2, skips, work // 2)
        width = min(work // used, 2 * runtime.effort.times_affordable(began))
        if width < TUNING.width_to_skip:
            break
    widest = TUNING.packing_beam_width if skips else TUNING.beam_width
    width = min(width, math.ceil(widest * share))
    if plan is None or width <= 2:
        return plan
    wider, _ = beam(width, skips, work)
    return plan if wider is None else wider
