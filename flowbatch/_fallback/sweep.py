"""The twin of `_compiled/sweep.pyx`, which has the argument."""

from dataclasses import dataclass
from heapq import heappop, heappush

import numpy as np

from flowbatch._fallback.common import excess
from flowbatch._support.holds import Ends, Limits
from flowbatch._support.kernel import NEVER, Exhausted, Ints, checkpoint
from flowbatch._support.records import Holds, SweepFamily, SweepLog, WorkLimits

SEND_WORK = 8  # comparisons that take about as long as making a label


@dataclass(slots=True, eq=False)
class Label:
    served: list[int]  # by layer
    ends: Ends
    total: int = 0  # its weighted starts, and its tariff
    weight: int = 0  # the weight served
    count: int = 0  # of batches
    limit: int = NEVER  # the deadlines allow the next batch no later
    expires: int = NEVER  # no optimal next batch is later
    free: int = 0  # the limits allow the next batch no sooner
    serial: int = 0  # in the order made; or, once it is idle, that of the event at which it woke
    start: int = 0  # of the last batch
    family: int = 0
    parent: "Label | None" = None


class Sweep:
    def __init__(self, log: SweepLog, holds: Holds, price: int, budget: int) -> None:
        self.release, self.top_layer = log.release.tolist(), log.top_layer.tolist()
        self.layer_family, self.layer_weight = log.layer_family.tolist(), log.layer_weight.tolist()
        self.due, self.nearest = log.due.tolist(), log.nearest.tolist()
        self.full, self.weight_before = log.full.tolist(), log.weight_before.tolist()
        self.falls, self.pieces = log.falls[::-1].tolist(), log.pieces.tolist()
        *self.families, end = (SweepFamily(*row) for row in log.families.tolist())
        self.sizes = (np.diff(log.families[:, 2]) - 1).tolist()
        self.limits, self.price, self.budget = Limits(holds), price, budget
        self.n, self.least_cost = end.first_job - len(self.families), log.least_cost
        self.least_duration = min(family.duration for family in self.families)

        # The cheapest first, as of the last event at which all could send.
        self.idle: list[Label] = []
        self.busy: list[tuple[int, int, Label]] = []  # a heap
        self.made: list[Label] = []  # at this event
        self.piece = [family.first_piece for family in self.families]
        self.came_at = [-1] * len(self.families)
        self.arrived = self.before = [0] * len(self.layer_weight)
        self.now = self.released = self.serial = self.work = self.most_work = 0
        self.retry = NEVER  # the first time at which the limits allow a batch that they refused
        self.is_release = self.is_urgent = False

    # Comparing labels.

    def extra_cost(self, a: Label, b: Label, t: int) -> int:
        """Negative if a is cheaper than b, or as cheap in fewer batches."""
        return excess(self.price, a.total - b.total - (a.weight - b.weight) * t, a.count - b.count)

    def is_as_free(self, a: Label, b: Label, t: int) -> bool:
        """Whether the limits and the budget allow a all that they allow b, from t on."""
        for own, other in zip(a.ends, b.ends, strict=True):
            for end, other_end in zip(own, other, strict=True):
                if end > other_end and end > t:
                    return False
        return a.count <= b.count or self.budget == NEVER

    def holds_nothing(self, label: Label) -> bool:
        return all(own[-1] <= self.now for own in label.ends if own)

    def dominates(self, a: Label, b: Label, t: int) -> bool:
        if a.weight < b.weight or a.limit < b.limit or self.extra_cost(b, a, t) < 0:
            return False
        return self.is_as_free(a, b, t) and all(map(int.__ge__, a.served, b.served))

    def admit(self, labels: list[Label], label: Label) -> None:
        """Add it unless another dominates it, and drop those that it dominates."""
        for looks, other in enumerate(reversed(labels), 1):
            if self.dominates(other, label, label.free):
                self.work += looks
                return
        self.work += 2 * len(labels)
        if self.work > self.most_work:
            raise Exhausted
        labels[:] = [
            one for one in labels if not self.dominates(label, one, max(one.free, self.now))
        ]
        labels.append(label)

    def reorder(self) -> None:
        """Sort the idle labels again, less those that have expired."""
        kept: list[Label] = []
        for label in self.idle:
            if label.expires >= self.now:
                at = len(kept)
                while at and self.extra_cost(label, kept[at - 1], self.now) < 0:
                    at -= 1
                self.work += 1 + len(kept) - at
                kept.insert(at, label)
        self.idle = kept

    def thin_out(self) -> None:
        """Test each against the one before it, and the furthest on that holds nothing."""
        kept, leader = list[Label](), None
        for label in self.idle:
            if kept and self.dominates(kept[-1], label, self.now):
                continue
            if leader is not None and self.dominates(leader, label, self.now):
                continue
            if (leader is None or label.weight > leader.weight) and self.holds_nothing(label):
                leader = label
            kept.append(label)
        self.idle = kept

    # Sending a batch.

    def after_full(self, family: SweepFamily, done: int) -> int:
        """How many jobs of a layer have been served after one more full batch."""
        return int(self.full[family.first_job + done]) if self.full else done + family.capacity

    def done_of(self, label: Label) -> list[int]:
        return [label.served[family.first_layer] for family in self.families]

    def deadline_of(self, label: Label) -> int:
        limit: int = self.nearest[self.released] if self.nearest else NEVER
        for family in self.families if self.due else ():
            limit = min(limit, self.due[family.first_job + label.served[family.first_layer]])
        return limit

    def is_complete(self, label: Label) -> bool:
        return self.released == self.n and self.done_of(label) == self.sizes

    def cost_of(self, f: int) -> int:
        """The tariff's cost for a batch of this family that starts now."""
        last = self.families[f].end_piece - 1
        while self.piece[f] < last and self.pieces[self.piece[f] + 1][0] <= self.now:
            self.piece[f] += 1
        time, cost, slope = self.pieces[self.piece[f]]
        return int(cost + slope * (self.now - max(time, 0)))

    def child_of(self, label: Label, f: int) -> Label:
        family, t, served, weight = self.families[f], self.now, label.served.copy(), 0
        for k in range(family.first_layer, family.end_layer):
            done = served[k]
            served[k] = min(self.arrived[k], self.after_full(family, done))
            if self.full:
                weight += self.weight_before[family.first_job + served[k]]
                weight -= self.weight_before[family.first_job + done]
            else:
                weight += self.layer_weight[k] * (served[k] - done)
        child = Label(
            served, [*map(list.copy, label.ends)], start=t, family=f, free=t, parent=label
        )
        child.total = label.total + weight * t + self.cost_of(f)
        child.weight, child.count = label.weight + weight, label.count + 1
        child.limit = child.expires = self.deadline_of(child)
        if self.is_complete(child):
            child.ends = self.limits.no_holds()
        else:
            self.limits.hold(child.ends, t, family.duration)
            child.free = self.limits.first_allowed(child.ends, t, self.least_duration)
        return child

    def expire_if_full(self, label: Label, child: Label) -> None:
        if child.served[-1] != self.after_full(self.families[0], label.served[-1]):
            return
        if not self.nearest or child.limit == self.due[child.served[0]]:
            saving = self.cost_of(0) - self.least_cost
            label.expires = min(label.expires, self.now + saving // (child.weight - label.weight))

    def can_finish(self, label: Label) -> bool:
        batches = label.count
        if self.budget < NEVER:
            left = zip(self.sizes, self.done_of(label), self.families, strict=True)
            batches += sum(-((done - size) // family.capacity) for size, done, family in left)
        return batches <= self.budget and label.free <= min(label.limit, self.limits.until)

    def send(self, label: Label, f: int) -> bool:
        """Return whether the batch went, and left nobody of any family waiting."""
        allowed = self.limits.first_allowed(label.ends, self.now, self.families[f].duration)
        if allowed > self.now:
            self.retry = min(self.retry, allowed)
            return False
        child = self.child_of(label, f)
        self.work += SEND_WORK
        if len(self.families) == 1:
            self.expire_if_full(label, child)
        if not self.can_finish(child):
            return False
        self.admit(self.made, child)
        return len(self.families) == 1 and child.served[0] == self.released

    def gains_a_job(self, label: Label, family: SweepFamily) -> bool:
        """Whether a job that has just come would be in its batch."""
        return self.is_urgent or any(
            self.before[k] < min(self.arrived[k], self.after_full(family, label.served[k]))
            for k in range(family.first_layer, family.end_layer)
        )

    def send_family(self, f: int, first: int, is_general: bool) -> None:
        family, has_come = self.families[f], self.came_at[f] == self.now and self.is_release
        clearing = None  # its batch dominates that of any dearer label that is no freer
        for label in self.idle[first:]:
            if label.served[family.first_layer] == self.arrived[family.first_layer]:
                continue
            if clearing is not None and self.is_as_free(clearing, label, self.now):
                continue
            is_concerned = is_general or label.serial == self.serial
            if is_concerned or (has_come and self.gains_a_job(label, family)):
                clears = self.send(label, f)
                clearing = label if clears and (self.is_release or is_general) else clearing

    # Going through time.

    def arrive(self) -> None:
        first, self.before, self.arrived = self.released, self.arrived, self.arrived.copy()
        while self.released < self.n and self.release[self.released] == self.now:
            top = self.top_layer[self.released] if self.top_layer else 0
            f = self.layer_family[top]
            for k in range(self.families[f].first_layer, top + 1):
                self.arrived[k] += 1
            self.came_at[f] = self.now
            self.released += 1
        self.is_urgent = bool(self.nearest) and self.nearest[first] < self.nearest[self.released]

    def next_event(self) -> bool:
        """Return whether there was one."""
        release = self.release[self.released] if self.released < self.n else NEVER
        self.now = min(release, self.busy[0][0] if self.busy else NEVER, self.retry, self.falls[-1])
        if self.now > self.limits.until or not (self.idle or self.busy):
            return False
        is_general = self.now in (self.retry, self.falls[-1])
        self.is_release, self.serial = self.now == release, self.serial + 1
        if self.now == self.retry:
            self.retry = NEVER
        if self.now == self.falls[-1]:
            self.falls.pop()
        if self.is_release:
            self.arrive()
        while self.busy and self.busy[0][0] == self.now:
            *_, label = heappop(self.busy)
            label.serial = self.serial
            self.admit(self.idle, label)

        first = len(self.idle)
        if self.is_release or is_general:
            self.reorder()
            self.thin_out()
            first = 0
        while first and self.idle[first - 1].serial == self.serial:
            first -= 1
        for f in range(len(self.families)):
            self.send_family(f, first, is_general)
        for label in self.made:
            label.serial = self.serial = self.serial + 1
            heappush(self.busy, (label.free, label.serial, label))
        self.made = []
        return True

    def run(self, work_limits: WorkLimits) -> Label | None:
        """Return the best complete label, if there is one."""
        empty = Label([0] * len(self.layer_weight), self.limits.no_holds())
        empty.limit = empty.expires = self.deadline_of(empty)
        self.idle.append(empty)
        self.most_work = work_limits.work_per_job * (self.n + work_limits.head_start)
        while self.next_event():
            checkpoint()
            if self.work > work_limits.work_per_job * (self.released + work_limits.head_start):
                raise Exhausted
            if len(self.idle) + len(self.busy) > work_limits.most_labels:
                raise Exhausted
        complete = (label for label in self.idle if self.is_complete(label))
        return min(
            complete, key=lambda one: (one.total + self.price * one.count, one.count), default=None
        )


def sweep(
    log: SweepLog, holds: Holds, per_batch: int, budget: int, work_limits: WorkLimits
) -> tuple[int, Ints, int] | None:
    """Return the least total, the batches and the work done; or None if there is no schedule.

    The batches are three rows: start, family, and how many of that family have then been served.
    """
    state = Sweep(log, holds, per_batch, budget)
    label = state.run(work_limits)
    if label is None:
        return None
    total, batches = label.total, np.empty((3, label.count), np.int64)
    while label.parent is not None:
        batches[:, label.count - 1] = label.start, label.family, state.done_of(label)[label.family]
        label = label.parent
    return total, batches, state.work
