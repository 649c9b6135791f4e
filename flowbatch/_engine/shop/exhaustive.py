"""Branch and bound for a few jobs. It is exact, unless it runs out of work.

A label is a partial schedule, whose batches are added in the order of their starts. Moving a batch
earlier breaks no rule for those after it. It also costs no more, unless a price has fallen
meanwhile. So a batch need only be tried as soon as it can go, and as soon as it can after each
fall. While a metered price slopes, that is every step.

A label is dropped if its cost and a lower bound for the rest reach the best plan's; or if another
has served the same jobs for no more, and leaves every machine and limit as free, and every step
as ready.

It leaves out any max_lag, which an earlier start could break. Its result is then a lower bound.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np

from flowbatch._engine.shop.prices import JobPriceBound
from flowbatch._engine.shop.simple_bound import SimpleBound, alike_machines
from flowbatch._engine.shop.view.view import ShopView
from flowbatch._model.start_limits import StartLimits, holds_of
from flowbatch._support.holds import Ends, Limits
from flowbatch._support.kernel import NEVER, Exhausted, Ints, checkpoint
from flowbatch._support.shop import Batch, Clock, Shop, run


class Sent(NamedTuple):
    jobs: list[int]
    machine: int
    start: int


class Label(NamedTuple):
    cost: int
    left: frozenset[int]  # the jobs that it has not served
    now: int  # its last start
    clocks: tuple[Clock, ...]
    ends: Ends  # of its holds on the shifts and the quota
    sent: tuple[Sent, ...]
    ready: dict[int, int]  # for each step that is left, if the one before has been served


class Exhaustive:
    """A depth-first search. `plan` is None until it finds one below the `cost` given."""

    def __init__(
        self,
        view: ShopView,
        simple: SimpleBound,
        priced: JobPriceBound | None,
        cost: int,
        work: int,
    ) -> None:
        problem, self.shop, self.priced = view.problem, Shop(view.relaxed), priced
        self.cost, self.work_left, self.granularity = cost, work, view.granularity
        self.plan: Ints | None = None
        self.earliest: list[int] = simple.earliest.clip(None, view.last_start).tolist()
        self.kinds = alike_machines(view.relaxed)
        self.batches = [[*self.batches_on(machines[0])] for machines in self.kinds]
        self.expanded = defaultdict[frozenset[int], list[Label]](list)
        limits = problem.limits(view.horizon.until) if problem.rules else []
        table, names = StartLimits.of(limits, view.step), [limit.rule for limit in limits]
        holds, _ = holds_of(table, names, len(problem), view.relaxed.horizon, own_durations=True)
        self.limits = Limits(holds)
        if priced is not None:
            self.prices: list[int] = priced.state.prices.tolist()
            self.earnings: list[list[int]] = priced.state.earnings.tolist()
            self.paid_back = int(priced.state.prices[len(problem) :] @ priced.cells.limits)

    def batches_on(self, machine: int) -> Iterator[Batch]:
        s = self.shop
        for family in range(s.F):
            own = [j for j, job in enumerate(s.jobs) if job.family == family]
            for jobs in (some for size in range(len(own)) for some in combinations(own, size + 1)):
                batch = Batch(family, machine)
                batch.jobs = [*jobs]
                batch.sum_up(s)
                if batch.fits(s, machine):
                    yield batch

    def search(self) -> None:
        s = self.shop
        every, clocks = frozenset(range(s.n)), (*s.first_clocks,)
        self.expand(Label(0, every, 0, clocks, self.limits.no_holds(), (), {}))

    def expand(self, label: Label) -> None:
        checkpoint()
        cost = label.cost + sum(self.shop.jobs[j].drop_cost for j in label.left)
        if cost < self.cost and not label.ready:
            self.cost, self.plan = cost, np.full((3, self.shop.n), -1, np.int64)
            for place, (jobs, machine, start) in enumerate(label.sent):
                self.plan[:, jobs] = [[start], [machine], [place]]
        if len(label.sent) == self.shop.budget:
            return
        self.expanded[label.left].append(label)
        for bound, child in sorted(self.children(label), key=lambda pair: pair[0]):
            if self.may_gain(bound) and not any(
                self.dominates(other, child) for other in self.expanded[child.left]
            ):
                self.expand(child)

    def may_gain(self, bound: int) -> bool:
        return bound <= self.cost - self.granularity

    def dominates(self, one: Label, other: Label) -> bool:
        if one.cost > other.cost or one.now > other.now:
            return False
        if len(one.sent) > len(other.sent) and self.shop.budget < NEVER:
            return False
        for own, theirs in zip(one.clocks, other.clocks, strict=True):
            if self.shop.setup_times and (own.family != theirs.family or own.free > theirs.free):
                return False
            if own.free > max(theirs.free, other.now):
                return False
        pairs = [*zip(chain(*one.ends), chain(*other.ends), strict=True)]
        pairs += ((t, other.ready[j]) for j, t in one.ready.items())
        return all(own <= max(theirs, other.now) for own, theirs in pairs)

    def children(self, label: Label) -> Iterator[tuple[int, Label]]:
        """Yield each label that has one more batch, after a lower bound on its cost."""
        can_go = {j for j in label.left if self.shop.jobs[j].previous not in label.left}
        for machines, batches in zip(self.kinds, self.batches, strict=True):
            for machine in self.worth_trying(label, machines):
                for batch in batches:
                    if can_go.issuperset(batch.jobs):
                        yield from self.with_batch(label, machine, batch)

    def worth_trying(self, label: Label, machines: list[int]) -> list[int]:
        """Choose among machines that are alike. Without set-ups, the one that is free first will
        do.
        """
        if self.shop.setup_times:
            return [*{label.clocks[machine]: machine for machine in machines[::-1]}.values()]
        return [min(machines, key=lambda machine: label.clocks[machine].free)]

    def with_batch(self, label: Label, machine: int, batch: Batch) -> Iterator[tuple[int, Label]]:
        s, left, cheapest = self.shop, label.left.difference(batch.jobs), NEVER
        t = max(label.now, batch.ready, *(label.ready.get(j, 0) for j in batch.jobs))
        clocks = [*label.clocks]
        while t < NEVER:
            self.work_left -= 1
            if self.work_left < 0:
                raise Exhausted
            t, end, cost, faults, _ = run(s, label.clocks[machine], machine, batch, t)
            clocks[machine], length = Clock(end, batch.family), end - t
            if faults:
                return
            if (allowed := self.limits.first_allowed(label.ends, t, length)) > t:
                t = allowed
                continue
            of_jobs = cost - s.batch_cost(
                machine, label.clocks[machine].family, batch.family, t, length
            )
            rest = self.least_alone(left, t if s.M > 1 else clocks[0].free)
            if not self.may_gain(label.cost + of_jobs + rest) or of_jobs >= cheapest:
                return  # and later is no better
            if cost < cheapest:
                cheapest, ends = cost, [[*own] for own in label.ends]
                self.limits.hold(ends, t, length)
                sent = (*label.sent, Sent(batch.jobs, machine, t))
                ready = self.ready_after(label, batch, end)
                child = Label(label.cost + cost, left, t, (*clocks,), ends, sent, ready)
                yield child.cost + max(rest, self.least_by_prices(child)), child
            t = self.next_fall(t, length)

    def ready_after(self, label: Label, batch: Batch, end: int) -> dict[int, int]:
        jobs = self.shop.jobs
        following = (jobs[j].following for j in batch.jobs)
        waiting = {j: t for j, t in label.ready.items() if j not in batch.jobs}
        return waiting | {j: end + jobs[j].min_lag for j in following if j >= 0}

    def next_fall(self, t: int, length: int) -> int:
        """The first start after t that may pay a lower price."""
        if not self.shop.prices:
            return NEVER
        changes, reach = self.shop.prices[0], length * self.shop.is_metered
        following = bisect_right(changes, t)
        return max(changes[following] - reach, t + 1) if following < len(changes) else NEVER

    def least_alone(self, jobs: frozenset[int], t: int) -> int:
        """A lower bound for these jobs, if each had a machine to itself from t on."""
        s, total = self.shop, 0
        for j in jobs:
            job, start = s.jobs[j], max(t, self.earliest[j])
            is_late = job.overrun(start, job.min_duration) > 0
            total += min(
                NEVER if is_late else s.job_cost(job, start, job.min_duration), job.drop_cost
            )
        return total

    def least_by_prices(self, label: Label) -> int:
        """The prices of the jobs that are left, less what the machines can still earn."""
        if self.priced is None:
            return 0
        total = sum(self.prices[j] for j in label.left) - self.paid_back
        total += self.prices[self.shop.n] * len(label.sent)
        for machines, earnings in zip(self.kinds, self.earnings, strict=True):
            for machine in machines:
                cell = max(label.clocks[machine].free, label.now) // self.priced.cells.width
                total -= earnings[min(cell, len(earnings) - 1)]
        return total
