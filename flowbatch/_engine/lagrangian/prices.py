"""Prices in place of the limits: a lower bound, and an estimate for labels.

Under prices each stream can be planned alone. The plans' costs, less the price of all that the
limits allow, bound every schedule from below. Subgradient steps raise that bound.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flowbatch._engine.backend import Kernels
from flowbatch._engine.lagrangian.layout import TOP_COST, Layout
from flowbatch._engine.lagrangian.tuning import TUNING, Steps
from flowbatch._engine.workers import WorkerPool
from flowbatch._model.jobs import once_each
from flowbatch._support.arrays import int_array, int_range
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.records import KINK, PLAN, SHARES, TABLE, UNSERVED, Prices, Records
from flowbatch._time.steps import StepFunction, covering

FULL_STEP = 2**20


class Rates(NamedTuple):
    """Prices on time. Their unit is SHARES of the kernels' own, so that every share is whole."""

    edges: Ints
    rates: Ints  # for each limit and cell, of a step that a batch holds it
    per_batch: int = 0  # in place of a budget

    @classmethod
    def none(cls, layout: Layout) -> "Rates":
        return cls(int_array([0, NEVER]), np.zeros((len(layout.limit_names), 1), np.int64))

    def on(self, edges: Ints) -> "Rates":
        """Carry the rates over to cells with other edges."""
        rates = self.rates.take(self.edges.searchsorted(edges[:-1], "right") - 1, axis=1)
        rates[:, -1] = 0
        return Rates(edges, rates, self.per_batch)

    def between(self, since: int, until: int) -> "Rates":
        """Keep the rates between these times, and drop the others and the budget's price."""
        first, end = self.edges.searchsorted([since, until])
        edges = np.unique(np.concatenate([[0, since, until, NEVER], self.edges[first:end]]))
        rates = self.on(edges).rates
        rates[:, 0] *= since == 0
        return Rates(edges, rates)


class Bound(NamedTuple):
    cost: int  # NEVER if some stream has no plan
    rates: Rates
    share: int  # of the layout


class LikelyRates(NamedTuple):
    """About how high the prices will be, which sets the size of a step."""

    rates: list[int]  # for each limit
    per_batch: int


class PricedPlans:
    """The streams' cheapest plans under rates on one set of cells."""

    def __init__(
        self, layout: Layout, edges: Ints, budget: int, kernels: Kernels, workers: WorkerPool
    ) -> None:
        self.layout, self.budget, self.kernels, self.workers = layout, budget, kernels, workers
        holds, jobs, limits = layout.holds, layout.queues.jobs, len(layout.limit_names)
        allowed = holds.counts[
            holds.changes.searchsorted(edges[:-1], "right") - 1, :limits
        ].T.copy()
        tables, kinks, self.own_costs = tables_of(layout, edges)
        self.widths = np.append(np.diff(edges[:-1]), 0)
        self.supply = allowed * self.widths
        self.prices = Prices(
            edges=edges,
            allowed=allowed,
            rates=np.zeros_like(allowed),
            totals=np.zeros_like(allowed),
            supplies=np.zeros_like(allowed),
            tables=tables,
            kinks=kinks,
            release_kinks=release_kinks(layout, tables, kinks),
            plans=np.zeros(len(jobs), PLAN),
        )
        self.weight_granularity = int(np.gcd.reduce(jobs["weight_before"]))
        self.top_budget_price = TOP_COST // (16 * layout.num_jobs)
        self.table_parts, self.stream_parts = in_parts(tables), in_parts(layout.queues.streams)
        self.work, self.step_work, self.num_batches = 8 * len(kinks), 1, 0

    def plan(self, rates: Ints, per_batch: int) -> Ints:
        """Plan every stream under these rates, and return the plans' batches."""
        prices, kernels, each = self.prices, self.kernels, self.workers.each
        prices.rates[:] = rates
        np.cumsum(rates[:, :-1] * self.widths[:-1], axis=1, out=prices.totals[:, 1:])
        shared = (self.own_costs, per_batch, self.layout.holds.spans, self.weight_granularity)
        each(kernels.price_tables, [(prices, tables, *shared) for tables in self.table_parts])
        calls = [(self.layout.queues, prices, streams) for streams in self.stream_parts]
        results = each(kernels.cheapest_plans, calls)
        self.step_work = (len(prices.kinks) + rates.size) * 2 // 3 + sum(
            work for _, work in results
        )
        self.step_work += 4000  # for the calls
        self.work += self.step_work
        self.workers.advance()
        batches = np.concatenate([batches for batches, _ in results])
        self.num_batches = int(batches[:, 2].sum()) // SHARES
        return batches

    def bound(self, rates: Rates) -> Bound:
        """Work out the bound at these rates, and leave `prices` ready for a pass."""
        prices = self.prices
        rates = rates._replace(
            rates=np.minimum(rates.rates, self.top_rate()),
            per_batch=min(rates.per_batch, self.top_budget_price),
        )
        self.plan(rates.rates, rates.per_batch)
        prices.supplies[:] = (rates.rates * self.supply)[:, ::-1].cumsum(axis=1)[:, ::-1]
        return Bound(self.cost(rates.per_batch), rates, self.layout.share)

    def cost(self, per_batch: int) -> int:
        """The bound that the present plans give."""
        costs = self.prices.plans["cost"][self.layout.queues.streams["first"]].tolist()
        return NEVER if max(costs) >= UNSERVED else sum(costs) - self.paid_back(per_batch)

    def paid_back(self, per_batch: int) -> int:
        """The price of all that the limits and the budget allow."""
        return SHARES * (int(np.vdot(self.prices.rates, self.supply)) + per_batch * self.budget)

    def improved(self, start: Rates, steps: Steps, likely: LikelyRates) -> Rates:
        """Take subgradient steps, and return the mean rates of the last quarter. The steps shrink
        as they go, and faster whenever the bound falls.
        """
        holds, prices, top_rate = self.layout.holds, self.prices, self.top_rate()
        rates, per_batch = start.rates.copy(), start.per_batch
        velocity, total, total_per_batch = np.zeros_like(rates), np.zeros_like(rates), 0
        firsts = [int(steps.first * rate) for rate in likely.rates]
        # Chance alone puts a limit out by about the root of its count. More moves it no further.
        most_excess = [64 * 3 * math.isqrt(count + 2) for count in np.diff(holds.first).tolist()]
        averaged, step_scale, cost = steps.number // 4, FULL_STEP, None
        for number, size in enumerate(shrinking(steps.number, steps.shrink)):
            batches = self.plan(rates, per_batch)
            before, cost = cost, self.cost(per_batch)
            if before is not None:
                step_scale = (
                    step_scale * 7 // 8 + 1
                    if cost < before
                    else min(step_scale * 11 // 10, 2 * FULL_STEP)
                )
            for k, first in enumerate(firsts):
                step = (
                    min(first * size * step_scale // FULL_STEP**2, top_rate // most_excess[k]) or 1
                )
                self.kernels.price_step(
                    batches, int(holds.spans[k]), prices.edges, prices.allowed[k, :-1], step,
                    most_excess[k], top_rate, velocity[k], rates[k],
                )  # fmt: skip
            if self.budget < NEVER:
                per_batch = self.next_budget_price(per_batch, likely.per_batch, size)
            if number >= steps.number - averaged:
                total += rates
                total_per_batch += per_batch
        return Rates(start.edges, total // averaged, total_per_batch // averaged)

    def next_budget_price(self, price: int, likely: int, size: int) -> int:
        """Move the budget's price by about the share by which the plans miss the budget."""
        budget = max(self.budget, 1)
        step = max(price, likely // 8, 8) * max(size, FULL_STEP // 4)
        price += step * min(self.num_batches - self.budget, budget) // (budget * FULL_STEP)
        return min(max(price, 0), self.top_budget_price)

    def top_rate(self) -> int:
        """The highest rate at which no total can overflow."""
        layout = self.layout
        longest = int_array([layout.longest_duration])
        held = layout.num_jobs * sum(int(span[0]) for span in layout.hold_spans(longest))
        supply = int(layout.holds.first[-1]) * int(self.prices.edges[-2])
        return TOP_COST // (16 * max(held + supply, 1024))


def shrinking(count: int, times: int) -> list[int]:
    """Step sizes that fall about geometrically, from FULL_STEP to FULL_STEP / times."""
    halvings = times.bit_length() - 1
    parts = (divmod(number * halvings, count) for number in range(count))
    return [FULL_STEP * (2 * count - part) // (2 * count) >> whole for whole, part in parts]


def in_parts(runs: Records) -> list[Records]:
    """Split tables or streams into a few parts of about the same work."""
    done = (runs["end"] - runs["first"]).cumsum()
    count = min(TUNING.parts, int(done[-1]) // TUNING.part_size + 1)
    cuts = done.searchsorted(int_range(1, count) * done[-1] // count) + 1
    return [part for part in np.split(runs, cuts) if len(part)]


def tables_of(layout: Layout, edges: Ints) -> tuple[Records, Records, Ints]:
    """The tables, their kinks with only the times filled in, and each kink's own cost and slope."""
    tables, times, costs, size = [], [], list[ArrayLike](), 0
    for batch in layout.batches:
        is_open, tariff = open_times(layout, batch.duration), layout.tariff.of(batch.duration)
        changes = np.concatenate([is_open.changes, tariff.changes])
        spans = layout.hold_spans(int_array([batch.duration]))
        own = np.concatenate(
            [edges[:-1], *(edges[:-1] - span for span in spans), changes, changes - 1]
        )
        own = once_each(np.sort(own[own >= 0], kind="stable"))
        times.append(np.append(own, NEVER))
        cost = np.where(is_open.at(own), tariff.at(own) // SHARES, -1)
        costs += [np.column_stack([cost, tariff.slopes[tariff.piece_at(own)] // SHARES]), [[0, 0]]]
        tables.append((size, size + len(own), *batch))
        size += len(own) + 1
    kinks = np.zeros(size, KINK)
    kinks["time"] = np.concatenate(times)
    return np.array(tables, TABLE), kinks, np.concatenate(costs)


def open_times(layout: Layout, duration: int) -> StepFunction:
    """Whether a batch of this duration may start, if no other is near."""
    holds = layout.holds
    piece, limit = np.nonzero(holds.counts == 0)
    spans = np.where(holds.spans[limit], holds.spans[limit], duration)
    firsts = np.maximum(holds.changes[piece] - spans + 1, -NEVER)
    closed = covering([(firsts, holds.changes[piece + 1])])
    return closed._replace(values=~closed.values)


def release_kinks(layout: Layout, tables: Records, kinks: Records) -> Ints:
    """For each job, the last kink of its stream's table that is no later than its release."""
    queues = layout.queues
    found = np.zeros(len(queues.jobs), np.int64)
    times = [kinks["time"][first:end].copy() for first, end in tables[["first", "end"]].tolist()]
    for first, end, at in queues.streams[["first", "end", "tables"]].tolist():
        table = queues.table_of[at]
        after = times[table].searchsorted(queues.jobs["release"][first:end], "right")
        found[first:end] = tables["first"][table] + after - 1
    return found
