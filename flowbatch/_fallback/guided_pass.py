"""The twin of `_compiled/guided_pass.pyx`, which explains the search."""

from collections import deque
from heapq import heapify, heappop, heappush
from operator import le

import numpy as np

from flowbatch._fallback.extensions import Extender, Extension
from flowbatch._fallback.label import Label, Model, Step
from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import NEVER, Exhausted, Ints, checkpoint
from flowbatch._support.records import UNSERVED, BeamResult, Holds, PassGoal, Prices, Queues

LABEL_WORDS = 7  # in the compiled kernel, whose limits this one keeps to


class Search:
    def __init__(self, m: Model, queues: Queues, goal: PassGoal, best_cost: int) -> None:
        self.m, self.goal = m, goal
        self.e = Extender(m, queues, goal, min(best_cost, UNSERVED // 2) - goal.granularity)
        self.words = LABEL_WORDS + len(m.class_first) + sum(m.limits.held) + 3 * len(m.streams)
        self.best_cost, self.best_batches, self.best = best_cost, 0, Step(0, 0)
        self.labels, self.steps = {0: m.empty_label()}, [Step(0, 0)]  # by number
        self.alike: dict[tuple[int, ...], deque[Label]] = {}
        self.oldest = self.tried = self.furthest = 0
        self.e.buckets[0].append(Extension(-NEVER, 0, -NEVER, Step(0, 0)))

    def is_dominated(self, label: Label, has_waited: bool) -> bool:
        has_budget = self.goal.budget < NEVER
        return any(
            other.cost <= label.cost
            and (other.now == label.now if has_waited else other.now <= label.now)
            and (other.batches <= label.batches or not (has_budget or other.cost == label.cost))
            and all(all(map(le, *ends)) for ends in zip(other.ends, label.ends, strict=True))
            for other in self.alike.get(tuple(label.served), ())
        )

    def make(self, step: Step) -> tuple[Label, int] | None:
        """A step's label and its estimate, if it is worth keeping."""
        m, goal, label = self.m, self.goal, self.labels[step.parent].copy()
        m.priced.work += 8 + self.words // 8
        if step.family >= 0:
            m.take(label, step)
        if not m.move_on(label, step.start):
            return None
        if not label.to_serve:
            if (label.cost, label.batches) < (self.best_cost, self.best_batches):
                self.best_cost, self.best_batches, self.best = label.cost, label.batches, step
                self.e.ceiling = label.cost - goal.granularity
            return None
        if self.is_dominated(label, step.family < 0):
            return None
        estimate = m.estimate_of(label) + goal.budget_price * (label.batches - goal.budget)
        return (label, estimate) if estimate <= self.e.ceiling else None

    def keep(self, label: Label, estimate: int, step: Step) -> None:
        number, label.last_bucket = len(self.steps), self.e.bucket
        self.labels[number], self.furthest = label, max(self.furthest, label.now)
        self.steps.append(step)
        self.alike.setdefault(tuple(label.served), deque()).append(label)
        self.e.extend(label, number, estimate)

    def forget_oldest(self) -> None:
        served = tuple(self.labels.pop(self.oldest).served)
        if self.oldest:
            self.alike[served].popleft()
            if not self.alike[served]:
                del self.alike[served]
        self.oldest += 1

    def work_through(self, bucket: list[Extension], width: int) -> None:
        heapify(bucket)
        self.tried += len(bucket)
        last = len(self.steps) + width
        while bucket and len(self.steps) < last:
            checkpoint()
            rank, number, known, step = heappop(bucket)
            if known <= self.e.ceiling and (made := self.make(step)):
                rise = max(made[1] - known, 0)
                item = Extension(rank + rise, number, known + rise, step)
                if bucket and bucket[0] < item:
                    heappush(bucket, item)
                else:
                    self.keep(*made, step)
        self.e.least_cut = min([self.e.least_cut, *(item.estimate for item in bucket)])

    def run(self, width: int, max_words: int) -> None:
        e = self.e
        while e.buckets:
            e.bucket = min(e.buckets)
            while self.labels and self.labels[self.oldest].last_bucket < e.bucket:
                self.forget_oldest()
            self.work_through(e.buckets.pop(e.bucket), width)
            live = 2 * len(self.labels) * self.words + 6 * (e.numbered - self.tried)
            if live + 3 * len(self.steps) + e.num_choices > max_words:
                raise Exhausted

    def best_schedule(self, num_jobs: int) -> tuple[Ints, Ints]:
        m, label, step, steps = self.m, self.m.empty_label(), self.best, []
        while step.parent:
            steps += [step] if step.family >= 0 else []
            step = self.steps[step.parent]
        batch = np.full(num_jobs, -1)
        for at, step in enumerate(reversed(steps)):
            for c, count in zip(m.families[step.family].classes, m.take(label, step), strict=True):
                batch[m.head(label, c) - count : m.head(label, c)] = at
        return np.array([step.start for step in reversed(steps)], np.int64), batch


def guided_pass(
    queues: Queues,
    holds: Holds,
    prices: Prices,
    goal: PassGoal,
    width: int,
    best_cost: int,
    max_words: int,
) -> BeamResult:
    search = Search(Model(queues, holds, prices, goal), queues, goal, best_cost)
    search.run(width, max_words)
    outcome = search.e.least_cut, search.m.priced.work, search.furthest
    if search.best_cost == best_cost:
        return BeamResult(NEVER, *outcome, int_range(0), int_range(0))
    return BeamResult(search.best_cost, *outcome, *search.best_schedule(len(queues.jobs)))
