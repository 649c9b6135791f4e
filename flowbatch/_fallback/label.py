"""The twin of `_compiled/label.pxd`, which explains labels and their estimates."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple

from flowbatch._fallback.plans import Plans, Stream, StreamPlan
from flowbatch._support.holds import Ends, Limits
from flowbatch._support.kernel import NEVER
from flowbatch._support.records import UNSERVED, Holds, PassGoal, Prices, Queues


class Family(NamedTuple):
    classes: range
    streams: range
    least_duration: int


@dataclass(slots=True)
class Label:
    cost: int
    batches: int
    now: int
    to_serve: int
    fewest: int
    served: list[int]
    ends: Ends
    plans: list[StreamPlan]
    last_bucket: int = 0

    def copy(self) -> "Label":
        totals = self.cost, self.batches, self.now, self.to_serve, self.fewest
        return Label(*totals, self.served[:], [own[:] for own in self.ends], self.plans[:])


class Step(NamedTuple):
    start: int
    parent: int
    family: int = -1
    first: int = 0
    end: int = 0
    choice: tuple[int, ...] | None = None  # by class, unless the heaviest jobs go


class Model:
    def __init__(self, queues: Queues, holds: Holds, prices: Prices, goal: PassGoal) -> None:
        self.priced, self.limits = Plans(queues, prices), Limits(holds)
        self.families = [
            Family(range(*own[:2]), range(*own[2:4]), own[4]) for own in queues.families.tolist()
        ]
        self.streams = [*map(Stream._make, queues.streams.tolist())]
        self.class_first: list[int] = queues.class_first.tolist()
        self.fewest, self.edges = queues.fewest.tolist(), prices.edges.tolist()
        arrays = prices.allowed, prices.rates, prices.totals, prices.supplies
        self.priced_limits = [*zip(*(array.tolist() for array in arrays), strict=True)]
        self.tariff: list[tuple[int, int, int]] = goal.tariff.tolist()
        self.tariff_times, self.surcharge = goal.tariff["time"].tolist(), goal.surcharge
        self.tariff_runs = goal.tariff_runs.reshape(-1, 2)[queues.table_of].tolist()
        self.least_duration = min(family.least_duration for family in self.families)

    def empty_label(self) -> Label:
        firsts = [self.streams[family.streams[0]] for family in self.families]
        return Label(
            cost=0,
            batches=0,
            now=0,
            to_serve=sum(stream.end - stream.first for stream in firsts),
            fewest=sum(self.fewest[stream.first] for stream in firsts),
            served=[0] * len(self.class_first),
            ends=self.limits.no_holds(),
            plans=[StreamPlan(0, -1, 0)] * len(self.streams),
        )

    def head(self, label: Label, c: int) -> int:
        return self.class_first[c] + label.served[c]

    def position(self, label: Label, stream: Stream) -> int:
        classes = self.families[stream.family].classes
        return stream.first + sum(label.served[classes.start : classes.stop])

    def weight_before(self, label: Label, stream: Stream, j: int) -> int:
        before = self.priced.weight_before
        if stream.less_weight < 0:
            return before[j]
        served = sum(
            before[self.head(label, c)] - before[self.class_first[c]]
            for c in self.families[stream.family].classes
        )
        return before[stream.first] + served - stream.less_weight * (j - stream.first)

    def batch_cost(self, stream: Stream, size: int, t: int) -> int:
        first, end = self.tariff_runs[stream.tables + size * stream.by_size]
        time, cost, slope = self.tariff[bisect_right(self.tariff_times, t, first, end) - 1]
        return self.surcharge + cost + slope * (t - time)

    def unused_value(self, label: Label, t: int) -> int:
        edges, total = self.edges, 0
        cell = bisect_right(edges, t, hi=len(edges) - 1) - 1
        for (allowed, rates, totals, supplies), ends in zip(
            self.priced_limits, label.ends, strict=False
        ):
            before = rates[cell] * (t - edges[cell])
            total += supplies[cell] - before * allowed[cell]
            for end in ends[bisect_right(ends, t) :]:
                last = bisect_right(edges, end, hi=len(edges) - 1) - 1
                total += before + totals[cell] - totals[last] - rates[last] * (end - edges[last])
        return 8 * total

    def num_waiting(self, label: Label, c: int, t: int, most: int) -> int:
        first, count = self.head(label, c), 0
        while count < most and self.priced.release[first + count] <= t:
            count += 1
        return count

    def drop_until(self, label: Label, f: int, j: int) -> None:
        first = self.head(label, f)
        label.cost += self.priced.drops_before[j] - self.priced.drops_before[first]
        label.to_serve -= j - first
        label.served[f] += j - first
        label.plans[f] = label.plans[f]._replace(start=-1)

    def take(self, label: Label, step: Step) -> list[int]:
        """Add a step's batch to the label, and return how many jobs it has of each class."""
        family, before = self.families[step.family], self.priced.weight_before
        stream = self.streams[family.streams[0]]
        table, taken = self.priced.table_for(stream, step.end - step.first), list[int]()
        if self.priced.may_drop:
            self.drop_until(label, step.family, step.first)
        for at, c in enumerate(family.classes):
            if len(family.classes) == 1:
                count = step.end - step.first
            elif step.choice:
                count = step.choice[at]
            else:
                count = self.num_waiting(label, c, step.start, stream.most - sum(taken))
            first = self.head(label, c)
            label.cost += (before[first + count] - before[first]) * (step.start + table.service)
            label.served[c] += count
            taken.append(count)
        label.to_serve -= sum(taken)
        label.fewest += self.fewest[step.first + sum(taken)] - self.fewest[step.first]
        label.cost += self.batch_cost(stream, step.end - step.first, step.start)
        label.batches += 1
        self.limits.hold(label.ends, step.start, table.duration)
        for at in family.streams:
            label.plans[at] = label.plans[at]._replace(start=-1)
        return taken

    def move_on(self, label: Label, t: int) -> bool:
        p, heads = self.priced, [*map(int.__add__, self.class_first, label.served)]
        t = max(t, min(p.release[j] for j in heads))
        label.now = now = self.limits.first_allowed(label.ends, t, self.least_duration)
        label.ends = [[max(end, now) for end in own] for own in label.ends]
        if (is_on_time := now <= min(p.latest[j] for j in heads)) or not p.may_drop:
            return is_on_time
        for c, j in enumerate(heads):
            while p.latest[j] < now:
                j += 1
            self.drop_until(label, c, j)
        return True

    def estimate_of(self, label: Label) -> int:
        p, estimate = self.priced, label.cost - self.unused_value(label, label.now)
        for at, stream in enumerate(self.streams):
            if (plan := label.plans[at]).start < label.now:
                j = self.position(label, stream)
                come = p.arrived(max(j, plan.end), stream.end, label.now)
                before = self.weight_before(label, stream, j)
                plan = label.plans[at] = p.remaining(stream, j, before, label.now, come)
            if plan.cost >= UNSERVED:
                return NEVER
            estimate += plan.cost
        return estimate
