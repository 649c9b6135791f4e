"""The twin of `_compiled/plans.pxd`, which explains the plans."""

from bisect import bisect_right
from typing import NamedTuple

from flowbatch._support.kernel import NEVER
from flowbatch._support.records import UNSERVED, Prices, Queues


class StreamPlan(NamedTuple):
    cost: int
    start: int
    end: int


class Stream(NamedTuple):
    first: int
    end: int
    family: int
    tables: int
    most: int
    less_weight: int
    by_size: int
    is_even: int


class Table(NamedTuple):
    first: int
    end: int
    duration: int
    service: int
    share: int


class Plans:
    def __init__(self, queues: Queues, prices: Prices) -> None:
        jobs, kinks = queues.jobs, prices.kinks
        self.release: list[int] = jobs["release"].tolist()
        self.latest: list[int] = jobs["latest"].tolist()
        self.weight_before: list[int] = jobs["weight_before"].tolist()
        self.drops_before: list[int] = jobs["drops_before"].tolist()
        self.full: list[int] = jobs["full"].tolist()
        self.time: list[int] = kinks["time"].tolist()
        self.price: list[int] = kinks["price"].tolist()
        self.slope: list[int] = kinks["slope"].tolist()
        self.threshold, self.next = kinks["threshold"].tolist(), kinks["next"].tolist()
        self.plans = [*map(StreamPlan._make, prices.plans.tolist())]
        tables = [*map(Table._make, prices.tables.tolist())]
        self.tables: list[Table] = [tables[at] for at in queues.table_of.tolist()]
        self.release_kinks, self.may_drop = prices.release_kinks.tolist(), queues.may_drop
        self.work = 0

    def table_for(self, stream: Stream, size: int) -> Table:
        return self.tables[stream.tables + size * stream.by_size]

    def arrived(self, first: int, end: int, t: int) -> int:
        return bisect_right(self.release, t, first, end)

    def kink_at(self, table: Table, t: int) -> int:
        return bisect_right(self.time, t, table.first, table.end) - 1

    def price_at(self, at: int, t: int) -> int:
        return self.price[at] + self.slope[at] * (t - self.time[at])

    def drop_cost(self, j: int) -> int:
        return self.drops_before[j + 1] - self.drops_before[j]

    def cheapest_start(self, at: int, t: int, latest: int, weight: int) -> tuple[int, int]:
        """The least weight x start + price, and that start."""
        time, best, k = self.time, (weight * t + self.price_at(at, t), t), at + 1
        if time[k] == NEVER:
            return best
        while weight < self.threshold[k]:
            k = self.next[k]
        if (cost := weight * time[k] + self.price[k]) >= best[0]:
            return best
        if time[k] <= latest:
            return cost, time[k]
        k = at + 1
        while time[k] <= latest:
            at, self.work = k, self.work + 1
            best = min(best, (weight * time[k] + self.price[k], time[k]))
            if weight >= self.threshold[k]:
                return best
            k = self.next[k] if time[self.next[k]] <= latest else k + 1
        at_latest = weight * latest + self.price_at(at, latest), latest
        return min(best, at_latest) if t < latest else best

    def first_group(
        self,
        stream: Stream,
        j: int,
        weight_before: int,
        t: int,
        come: int,
        last: int,
        waiting_costs: dict[int, int],
    ) -> StreamPlan:
        release, plans, best = self.release, self.plans, StreamPlan(UNSERVED, t, last)
        table, waiting = self.tables[stream.tables], self.weight_before[come] - weight_before
        for k in range(j + 1 if stream.by_size else min(come, last), last + 1):
            s, weight = max(t, release[k - 1]), self.weight_before[k] - weight_before
            if s > self.latest[j]:
                break
            if stream.by_size:
                table = self.table_for(stream, k - j)
            elif k > come and waiting * s + plans[come].cost >= best.cost:
                break
            elif k < last and release[k] <= s:
                continue
            rest = (waiting_costs[k] if k < come else plans[k].cost) + weight * table.service
            self.work += 1
            if rest + weight * s < best.cost:
                at = self.release_kinks[k - 1]
                if stream.by_size or s > release[k - 1]:
                    at = self.kink_at(table, s)
                cost, start = self.cheapest_start(at, s, self.latest[j], weight)
                if cost + rest < best.cost:
                    best = StreamPlan(cost + rest, start, k)
        return best

    def with_choices(self, stream: Stream, j: int, t: int, come: int) -> int:
        before, front = self.weight_before, max(j, come - 2 * stream.most)
        costs = {come: self.plans[come].cost}
        for i in range(come - 1, front - 1, -1):
            costs[i] = self.first_group(stream, i, before[i], t, come, self.full[i], costs).cost
            if self.may_drop:
                costs[i] = min(costs[i], costs[i + 1] + self.drop_cost(i))
        if front == j:
            return costs[j]
        seat = best = UNSERVED
        for size in range(1 if stream.by_size else stream.most, stream.most + 1):
            table, weight = self.table_for(stream, size), before[j + size] - before[j]
            cost, _ = self.cheapest_start(self.kink_at(table, t), t, NEVER, weight)
            seat = min(seat, (cost + weight * table.service) // size)
        first = j if self.may_drop else front
        total = min((first - j) * seat, UNSERVED)
        for i in range(first, front + stream.most):
            if i >= front:
                best = min(best, total + costs[i])
            total = min(total + (min(seat, self.drop_cost(i)) if self.may_drop else seat), UNSERVED)
        self.work += front - first
        return best

    def remaining(
        self, stream: Stream, j: int, weight_before: int, t: int, come: int
    ) -> StreamPlan:
        """A bound on the plans from job j on that start nothing before t. Its `end` is `come`."""
        if come == j:
            return StreamPlan(*self.plans[j][:2], come)
        if stream.by_size or self.may_drop:
            return StreamPlan(self.with_choices(stream, j, t, come), t, come)
        if self.latest[j] < t:
            return StreamPlan(UNSERVED, t, come)
        at, total, start = self.kink_at(self.tables[stream.tables], t), 0, NEVER
        while self.full[j] < come:
            groups = (come - j - 1) // stream.most if stream.is_even else 1
            latest = self.latest[j + (groups - 1) * stream.most]
            weight = self.weight_before[self.full[j]] - weight_before
            cost, own_start = self.cheapest_start(at, t, latest, weight)
            if cost >= UNSERVED:
                return StreamPlan(UNSERVED, t, come)
            total, start, self.work = total + groups * cost, min(start, own_start), self.work + 1
            j = j + groups * stream.most if stream.is_even else self.full[j]
            weight_before = self.weight_before[j]
        own = self.first_group(stream, j, weight_before, t, come, self.full[j], {})
        return StreamPlan(min(total + own.cost, UNSERVED), min(start, own.start), come)
