"""A rough model of the queues, in which work flows like a fluid and every batch is full.

It says where prices are needed, and about how high they are. Under overload it is nearly exact,
which subgradient steps from zero never come near. Nothing that is proven depends on it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowbatch._engine.lagrangian.layout import Layout
from flowbatch._engine.lagrangian.prices import LikelyRates, Rates, open_times
from flowbatch._engine.lagrangian.queues import FamilyJobs
from flowbatch._engine.lagrangian.tuning import TUNING
from flowbatch._support.arrays import int_array, int_range, repeated
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.records import SHARES
from flowbatch._time.steps import covering

Floats = NDArray[np.float64]


class Supply(NamedTuple):
    """How much of a limit there has been by each of some times. It is linear between them."""

    times: Floats
    totals: Floats

    def by(self, times: NDArray[np.number]) -> Floats:
        return between(times, self.times, self.totals)

    def when(self, totals: Floats) -> Floats:
        return between(totals, self.totals, self.times)


def between(x: NDArray[np.number], xs: Floats, ys: Floats) -> Floats:
    """Interpolate as np.interp does, but with the same rounding on every processor."""
    at = xs.searchsorted(x).clip(1, len(xs) - 1)
    share = ((x - xs[at - 1]) / np.maximum(xs[at] - xs[at - 1], 1)).clip(0, 1)
    return np.asarray(ys[at - 1] + share * (ys[at] - ys[at - 1]))


class Fluid:
    """The fluid model of the tightest limit, on which the most weight for its time goes first."""

    def __init__(self, layout: Layout) -> None:
        self.layout, families = layout, layout.families
        release = np.concatenate([family.release for family in families])
        order = release.argsort(kind="stable")
        self.release = release[order]
        self.weight = np.concatenate([family.weight for family in families])[order]
        self.counts = np.diff(layout.holds.first)[: len(layout.limit_names)].tolist()
        mean = sum(family.duration * len(family.release) for family in families) // len(release)
        spans = [int(span[0]) for span in layout.hold_spans(int_array([mean]))]
        if spans:
            self.limit = max(range(len(spans)), key=lambda k: spans[k] / self.counts[k])
            self.span = spans[self.limit]
            self.work = np.concatenate([*map(self.work_of, families)])[order]
            self.supply = self.supply_of()

    def work_of(self, family: FamilyJobs) -> Floats:
        """Each job's part of the time for which a full batch holds the limit."""
        durations = int_array([batch.duration for batch in family.batches(SHARES)])
        held = self.layout.hold_spans(durations)[self.limit]
        if family.duration_by_size is not None:
            return np.full(len(family.release), (held[1:] / int_range(1, len(held))).min())
        seats = family.full - int_range(len(family.full))
        seats[family.full == len(seats)] = seats[seats.argmax()]
        return np.asarray(held[0] / seats)

    def supply_of(self) -> Supply:
        """The limit's capacity over time. A batch that starts at closing time still runs to its
        end.
        """
        holds = self.layout.holds
        opens, closes = open_times(self.layout, self.span).intervals()
        usable = covering([(opens, np.minimum(closes, holds.until) + self.span)])
        times = np.unique(np.concatenate([[0], usable.changes, holds.changes]).clip(0, holds.until))
        counts = holds.counts[holds.changes.searchsorted(times, "right") - 1, self.limit]
        counts = np.minimum(counts, self.counts[self.limit])
        amounts = (counts * usable.at(times))[:-1] * np.diff(times)
        return Supply(times.astype(np.float64), np.append(0.0, amounts.cumsum()))

    def busy_periods(self, chosen: NDArray[np.bool_] | slice) -> tuple[Ints, Floats]:
        """The times from which, and until which, some of these jobs' work is left."""
        release, work = self.release[chosen], self.work[chosen]
        arrival, before = self.supply.by(release), work.cumsum() - work
        done = np.maximum.accumulate(arrival - before) + before + work
        is_last = np.append(done[:-1] < arrival[1:], True)
        return release[np.roll(is_last, 1)], self.supply.when(done[is_last])

    def edges(self, cells: int, most_kinks: int) -> Ints:
        """Cut time into cells: `cells` in each batch's hold where batches are likely."""
        layout = self.layout
        if not self.counts:
            return int_array([0, NEVER])
        first, done = self.busy_periods(slice(None))
        # Batches that are not full take longer, and wait for a limit or a tariff to change.
        last = first + (done - first).astype(np.int64) * 9 // 8
        changes = np.concatenate([layout.holds.changes, layout.tariff.changes])
        changes = changes[(changes > self.release[0]) & (changes <= layout.holds.until)]
        first, last = np.append(first, changes), np.append(last, changes)
        reach = 2 * max(self.span, layout.longest_duration)
        first, last = covering([(first, last + reach)]).intervals()
        most_cells = max(min(most_kinks, TUNING.most_kinks) // len(layout.batches), 2)
        width = self.cell_width(self.span // cells, int((last - first).sum()), most_cells)
        first, counts = first // width, last // width + 2 - first // width
        edges = int_range(counts.sum()) + repeated(first - counts.cumsum() + counts, counts)
        return np.unique(np.concatenate([[0, NEVER], edges * width, changes]))

    def cell_width(self, wanted: int, length: int, most_cells: int) -> int:
        """Prefer a width that divides the holds, as a table then needs one kink for each edge."""
        durations = int_array([batch.duration for batch in self.layout.batches])
        common = int(np.gcd.reduce(np.concatenate(self.layout.hold_spans(durations))))
        least = max(wanted - wanted // 4, length // most_cells + 1)
        parts = range(common // least, common // (2 * least + 1), -1)[:64]
        dividing = next((common // part for part in parts if not common % part), None)
        return dividing or max(wanted, length * (1 + len(self.counts)) // most_cells + 1)

    def rates(self, edges: Ints, budget: int) -> Rates:
        """First prices: what losing a step of the limit delays, at each level of priority."""
        rates = np.zeros((len(self.counts), len(edges) - 1), np.int64)
        if self.counts and not self.layout.queues.may_drop:
            priority, middles = self.weight / self.work / SHARES, (edges[:-2] + edges[1:-1]) // 2
            ranks = int_range(TUNING.priority_levels) * len(priority) // TUNING.priority_levels
            levels, total = np.unique(np.sort(priority)[ranks]), np.zeros(len(middles))
            for level, rise in zip(levels, np.diff(levels, prepend=0), strict=True):
                first, last = self.busy_periods(priority >= level)
                at = np.maximum(first.searchsorted(middles, "right") - 1, 0)
                total += rise * np.maximum(last[at] - middles, 0) * (first[at] <= middles)
            total *= self.supply.by(middles + 1) > self.supply.by(middles)  # none while it is shut
            total = np.minimum(total, self.layout.total_weight // SHARES) * self.row_spacing(
                self.limit
            )
            holds = self.layout.holds
            counts = holds.counts[holds.changes.searchsorted(edges[:-2], "right") - 1, self.limit]
            rates[self.limit, :-1] = total * (counts <= self.counts[self.limit])
        return Rates(edges, rates, self.budget_price(budget))

    def likely_rates(self, budget: int, num_batches: int) -> LikelyRates:
        """Guess each limit's rate, as a batch's weight shared among its holds. `num_batches` is how
        many batches would go if there were no limits.
        """
        if self.counts:
            most = self.supply.by(self.release[-1:] + self.span) - self.supply.by(self.release[:1])
            num_batches = min(
                num_batches, max(int(most[0]) // self.span, self.layout.fewest_batches)
            )
        weight = self.layout.total_weight // (SHARES * max(min(num_batches, budget), 1))
        rates = [weight * self.row_spacing(k) // count for k, count in enumerate(self.counts)]
        return LikelyRates(rates, self.budget_price(budget))

    def row_spacing(self, limit: int) -> int:
        """The steps from one of a limit's rows to the next: 1, or a whole period for a quota."""
        holds = self.layout.holds
        has_gaps = np.any(holds.counts[:, limit] > self.counts[limit])
        return int(holds.spans[limit]) if has_gaps else 1

    def budget_price(self, budget: int) -> int:
        """What one more batch would save, if jobs came evenly."""
        if budget >= NEVER:
            return 0
        areas = (int(own.weight.sum()) * int(np.ptp(own.release)) for own in self.layout.families)
        return sum(math.isqrt(area // 2) for area in areas) ** 2 // (SHARES * budget**2 or 1)
