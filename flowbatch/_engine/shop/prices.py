"""Prices on jobs: where they begin, and on which cells and for how many steps they are improved."""

import math
import time
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowbatch._engine.backend import Kernels
from flowbatch._engine.interface import Runtime
from flowbatch._engine.shop.cells import Grid, cells_of, cycle_times
from flowbatch._engine.shop.plans import batch_numbers, job_ends
from flowbatch._engine.shop.scales import MOST_SCALE, Scales, falling, mean
from flowbatch._engine.shop.simple_bound import alike_machines, batch_shares, job_costs
from flowbatch._engine.shop.tuning import TUNING, PriceRun
from flowbatch._engine.shop.view.view import ShopView
from flowbatch._support.arrays import int_array, int_range, tally
from flowbatch._support.kernel import Ints
from flowbatch._support.shop_records import MACHINE, START, WHOLE, Cells, JobPrices, ShopData


class JobPriceBound(NamedTuple):
    cells: Cells
    state: JobPrices
    bound: int


class PriceGuess(NamedTuple):
    """What a plan suggests of the prices."""

    prices: Ints
    premiums: Ints  # of each job's price over its cost in the plan
    end: int  # of the cells


def guess_from(view: ShopView, plan: Ints) -> PriceGuess:
    """Guess each job's price: its cost in the plan, plus a *premium*. That is its share, by size,
    of its batch's cost and of the delay to the rest of its machine's busy period.
    """
    data, is_served = view.relaxed, plan[MACHINE] >= 0
    jobs, ends = data.jobs, job_ends(data, plan)
    lengths = ends - plan[START]
    rates = (jobs["wait"] + jobs["late"] * (ends > jobs["due"])) * is_served
    behind = rates_behind(data, plan, ends, rates)
    premiums = behind.astype(object) * lengths * jobs["size_share"] // WHOLE + batch_shares(data)
    premiums = np.minimum(premiums, MOST_SCALE).astype(np.int64)
    served = job_costs(data, jobs, plan[START], lengths) + premiums
    return PriceGuess(
        np.where(is_served, served, jobs["drop_cost"]), premiums, cells_end(view, plan)
    )


def discounted(data: ShopData, guess: PriceGuess, premium_share: Fraction) -> PriceGuess:
    """Keep only this share of what each price is above its job's least cost, since a poor plan
    overstates the prices.
    """
    prices, (part, whole) = guess.prices.copy(), premium_share.as_integer_ratio()
    own = prices[: len(data.jobs)]
    own -= (
        (own - job_costs(data, data.jobs, 0) - batch_shares(data)).clip(0) // whole * (whole - part)
    )
    return guess._replace(prices=prices, premiums=guess.premiums // whole * part)


def rates_behind(data: ShopData, plan: Ints, ends: Ints, rates: Ints) -> Ints:
    """For each job, the total rate of the later batches on its machine that are held up."""
    batch = batch_numbers(plan)
    totals, ready, end, machine = np.zeros((4, batch.max() + 1), np.int64)
    np.add.at(totals, batch, rates)
    np.maximum.at(ready, batch, data.jobs["release"])
    end[batch], machine[batch] = ends, plan[MACHINE]
    is_last = np.append((ready[1:] >= end[:-1]) | (np.diff(machine) != 0), True)
    lasts, so_far = np.flatnonzero(is_last), totals.cumsum()
    return np.asarray((so_far[lasts[lasts.searchsorted(int_range(len(end)))]] - so_far)[batch])


def cells_end(view: ShopView, plan: Ints) -> int:
    """Where the cells end: a while after the plan, as no price may exceed its job's cost then."""
    jobs = view.relaxed.jobs
    last = max(plan[START][plan[MACHINE] >= 0].max(initial=0), jobs["release"][-1])
    waits = (plan[START] - jobs["release"])[plan[MACHINE] >= 0]
    return int(
        min(last + waits.max(initial=0) // 2 + 2 * jobs["min_duration"].max(), view.last_start)
    )


def grids(data: ShopData, end: int, run: PriceRun) -> Iterator[Grid]:
    """Yield the finest grid that is of use, and then ever coarser ones."""
    spans, block = cycle_times(data), max(data.usual_duration // run.blocks, 1)
    common = int(np.gcd.reduce(np.append(spans, data.setup_time)))
    while spans.any() and block <= 2 * data.usual_duration:
        width = max(block // TUNING.cells_in_block, 1)
        if 2 * common >= width:  # so that every batch takes whole cells
            parts = next(n for n in range(-(-common // block), common + 1) if common % n == 0)
            width = common // parts
        else:
            width -= width % common
        if end >= width:
            ranges = max(TUNING.ranges_in_block * data.usual_duration // block, TUNING.least_ranges)
            has_setups = bool(data.setup_time.size and spans.min() >= width)
            has_setups &= data.capacity.shape[1] <= TUNING.most_setup_families
            yield Grid(width, end // width, max(block // width, 1), ranges, has_setups)
        block *= 2


def durations_by_use(data: ShopData) -> Ints:
    """For each family on each kind of machine that runs it, how many durations its jobs have."""
    pairs = np.unique(data.jobs[["family", "min_duration"]])
    runs = data.capacity[[machines[0] for machines in alike_machines(data)]] >= 0
    return tally(pairs["family"], runs.shape[1])[runs.nonzero()[1]]


def improved(
    data: ShopData, guess: PriceGuess, run: PriceRun, work: int, runtime: Runtime
) -> JobPriceBound | None:
    """Improve the prices on the finest grid that allows enough steps in the work and the time; or
    on the coarsest, if it allows a few. Return None if none does.
    """
    job_prices = runtime.kernels.job_prices
    durations, most_entries = durations_by_use(data), work // TUNING.work_per_entry
    left = [
        grid
        for grid in grids(data, guess.end, run)
        if grid.cells * int(durations.clip(1, grid.ranges).sum()) <= most_entries
    ]
    while left:
        cells = cells_of(data, left.pop(0))
        # A trial step is at the plan's own prices, since lower ones take less work than most will.
        state, began = first_state(cells, guess), time.monotonic()
        _, step_work = job_prices(data, cells, state, state.prices, int_array([0]))
        by_work, in_time = work // step_work, runtime.effort.times_affordable(began)
        shortfall = max(run.useful / max(by_work, 1), TUNING.steps_in_time / max(in_time, 1))
        if left and shortfall > 1:
            # Each grid has at best half the blocks of the last, and half the modes.
            del left[: min(max(int(shortfall).bit_length() - 1, 0) // 2, len(left) - 1)]
        elif by_work >= TUNING.least_steps:
            steps = max(min(by_work, in_time, run.most), 1)
            return stepped(
                data, cells, discounted(data, guess, run.premium_share), run, steps, runtime.kernels
            )
    return None


def stepped(
    data: ShopData, cells: Cells, guess: PriceGuess, run: PriceRun, steps: int, kernels: Kernels
) -> JobPriceBound:
    """Take the subgradient steps, and then work out the bound on finer blocks."""
    state, (scale, step_scales) = first_state(cells, guess), step_scales_of(data, guess, cells)
    last = max(run.last, run.first / (TUNING.fall_per_step * steps))
    step_sizes = falling(scale * run.first, scale * last)
    step_sizes = step_sizes[int_range(steps) * len(step_sizes) // steps]
    kernels.job_prices(data, cells, state, step_scales, np.append(step_sizes, 0))
    finer = max(int(steps * TUNING.bound_share), 1)
    cells = cells._replace(block=-(-cells.block // finer))
    bound, _ = kernels.job_prices(data, cells, state, step_scales, int_range(0))
    return JobPriceBound(cells, state, bound)


def first_state(cells: Cells, guess: PriceGuess) -> JobPrices:
    prices = np.zeros_like(cells.ceilings)
    prices[: len(guess.prices)] = guess.prices[: len(prices)]
    earnings = np.zeros((len(cells.kinds), len(cells.cell_limits) + 1), np.int64)
    return JobPrices(prices, np.zeros_like(guess.premiums), earnings)


def step_scales_of(data: ShopData, guess: PriceGuess, cells: Cells) -> tuple[int, Ints]:
    """Return the usual step size, and each price's multiple of it. A large job or premium has
    further to go, and so has the price of a whole batch.
    """
    size_share = data.jobs["size_share"]
    # A steep cost of lateness that few jobs pay says little of how far prices have to go.
    usual = min(Scales.of(data).largest, mean(guess.prices) + 1)
    reach = guess.premiums + usual * size_share // mean(size_share)
    scale = min(max(mean(reach), 1), MOST_SCALE)
    roots = int_array(math.isqrt(share * WHOLE**2 // 64) for share in range(64 * 64 + 1))
    step_scales = roots[(reach * 64 // scale).clip(1, len(roots) - 1)]
    return scale, np.append(step_scales, np.full(len(cells.limits), 4 * WHOLE))
