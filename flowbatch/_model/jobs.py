"""The view of a problem that engines take: its jobs in release order, in whole steps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from flowbatch._model.rules import Machines
from flowbatch._model.start_limits import StartLimits, fleet_limits
from flowbatch._support.arrays import int_range
from flowbatch._support.cached import cached
from flowbatch._support.kernel import NEVER, Ints, Mask
from flowbatch._time.steps import PiecewiseLinear

STRETCH_JOBS = 4096  # shorter stretches are joined, since each costs a call in every pass


@dataclass(frozen=True, eq=False)
class Jobs:
    """The engines' view of a problem. Times count in steps, and costs in `cost_unit`."""

    release: Ints  # moved on, if need be, to when a batch may start
    latest: Ints  # start
    capacity: int
    duration: int
    machines: int
    rules: StartLimits | None = None  # if there are more than the machines
    until: int = 0  # with rules or a tariff, no optimal batch starts later
    weight: Ints | None = None  # the cost of waiting a step, if that is not 1 for all
    tariff: PiecewiseLinear | None = None
    duration_by_size: Ints | None = None
    deadline: Ints | None = None  # with durations by size

    # The way back to the problem.
    step: int = 1  # in its ticks
    unit: Fraction = Fraction(1)  # a step, in seconds or plain numbers
    cost_unit: Fraction = Fraction(1)
    order: Ints | None = None  # its number for each job, unless that is the job's position
    limit_names: tuple[str, ...] = (Machines.name,)
    forced_wait: int = 0  # the cost of waiting until `release`, which no engine counts
    trusted_until: int = NEVER  # in its ticks; see `Horizon`

    def __len__(self) -> int:
        return len(self.release)

    def numbers(self, positions: Ints) -> Ints:
        """The problem's numbers for the jobs at these positions."""
        return positions if self.order is None else self.order[positions]

    def take(self, chosen: slice | Ints | Mask) -> "Jobs":
        """Some of the jobs, as a problem of their own."""
        release = self.release[chosen]
        most = max(len(release), 1)
        return replace(
            self,
            release=release,
            latest=self.latest[chosen],
            capacity=min(self.capacity, most),
            machines=min(self.machines, most),
            weight=None if self.weight is None else self.weight[chosen],
            deadline=None if self.deadline is None else self.deadline[chosen],
            order=None,
            forced_wait=0,
        )

    def without_deadlines(self) -> "Jobs":
        return replace(self, latest=np.full_like(self.latest, NEVER))

    def served_by(self, starts: Ints) -> Ints:
        """How many jobs have left after each batch, if each takes all that it can."""
        seats = self.capacity * int_range(1, len(starts) + 1)
        arrived = self.release.searchsorted(starts, "right")
        return seats + np.minimum.accumulate(np.minimum(arrived - seats, 0))

    def sizes(self, starts: Ints) -> Ints:
        return increments(self.served_by(starts))

    def without_empty(self, starts: Ints) -> Ints:
        return starts[self.sizes(starts) > 0]

    def wait(self, starts: Ints) -> int:
        """The weighted wait plus the tariff: what a pass minimises, apart from its price."""
        total = int(increments(self.weight_served(starts)) @ starts) - self.total_release
        return total + (0 if self.tariff is None else int(self.tariff.at(starts).sum()))

    def weight_served(self, starts: Ints) -> Ints:
        """The weight that has left after each batch, if the heaviest board first."""
        total = np.zeros_like(starts)
        for layer, below, weight in self.layers():
            served = layer.served_by(starts)
            # If it leaves nobody behind, nor does any layer above it.
            if layer.weight is not None and np.all(
                served == layer.release.searchsorted(starts, "right")
            ):
                total += np.append(0, (layer.weight - below).cumsum())[served]
                break
            total += (weight - below) * served
        return total

    def layers(self) -> Iterator[tuple["Jobs", int, int]]:
        """A *layer* for each weight: the jobs at least that heavy, the weight below, and its own.

        Heavier jobs are seated first, so each layer waits as if it were alone, and the weighted
        wait is the sum over the layers, each times its excess over the weight below.
        """
        layer, below = self, 0
        while len(layer):
            weight = 1 if layer.weight is None else int(layer.weight.min())
            yield layer, below, weight
            if layer.weight is None:
                return
            layer, below = layer.take(layer.weight > weight), weight

    @property
    def durations(self) -> Ints:
        """How long a batch of each size takes, from 0 to the capacity."""
        if self.duration_by_size is None:
            return np.full(self.capacity + 1, self.duration, np.int64)
        return self.duration_by_size[: self.capacity + 1]

    @property
    def finish_by(self) -> Ints:
        """The deadlines that `latest` does not hold already."""
        return np.full_like(self.release, NEVER) if self.deadline is None else self.deadline

    @property
    def sizes_in_time(self) -> int:
        """How many sizes the deadlines allow a batch that begins with each job, in all."""
        in_time = self.release.searchsorted(self.latest, "right") - int_range(len(self))
        return int(in_time.clip(0, self.capacity + 1).sum())

    @cached
    def is_metered(self) -> bool:
        """Whether the tariff slopes, so that a batch may gain from each step that it waits."""
        return self.tariff is not None and bool(self.tariff.slopes.any())

    @cached
    def total_weight(self) -> int:
        return len(self) if self.weight is None else int(self.weight.sum())

    @cached
    def limits(self) -> StartLimits:
        return self.rules or fleet_limits(self.machines, self.duration)

    @cached
    def agreeable(self) -> bool:
        return ascends(self.latest)

    @cached
    def due_too_soon(self) -> Ints:
        """The jobs that are due before a batch could serve them."""
        return (self.latest < self.release).nonzero()[0]

    @cached
    def due(self) -> Ints:
        """The latest starts, ascending."""
        return self.latest if self.agreeable else np.sort(self.latest)

    @cached
    def nearest(self) -> Ints:
        """For each job, the least latest start among it and the jobs released after it."""
        if self.agreeable:
            return self.latest
        return np.minimum.accumulate(self.latest[::-1])[::-1].copy()

    @cached
    def shifted(self) -> Ints:
        return shifted_releases(self.release, self.capacity * self.machines, self.duration)

    @property
    def overloaded(self) -> bool:
        """A quick proof, where there is one, that the deadlines cannot be met."""
        return bool(np.any(self.shifted > self.due))

    @cached
    def total_release(self) -> int:
        """The sum of each release times its job's weight."""
        return int(self.release.sum() if self.weight is None else self.weight @ self.release)

    @property
    def fewest_by_capacity(self) -> int:
        return -(-len(self) // self.capacity)

    @cached
    def horizon(self) -> int:
        """No optimal batch starts later: after the last release, all but one are full."""
        if not len(self.release):
            return 0
        if self.rules is not None:
            return max(min(self.until, int(self.latest.max())), int(self.release[-1]))
        return int(self.release[-1]) + (self.fewest_by_capacity + 2) * self.duration

    @property
    def top_price(self) -> int:
        """A price at which one batch outweighs all waiting."""
        dearest = 0 if self.tariff is None else int(self.tariff.values.max())
        return self.total_weight * self.horizon + len(self) * dearest

    def stretches(self) -> list["Jobs"]:
        """Split the jobs wherever all earlier ones must be finished before the next is released."""
        if len(self) <= STRETCH_JOBS:
            return [self] if self else []
        farthest = self.latest if self.agreeable else np.maximum.accumulate(self.latest)
        possible = np.flatnonzero(farthest[:-1] <= self.release[1:] - max(self.limits.reach, 1)) + 1
        cuts = [0]
        while (at := np.searchsorted(possible, cuts[-1] + STRETCH_JOBS)) < len(possible):
            cuts.append(int(possible[at]))
        if len(cuts) == 1:
            return [self]
        return [self.take(slice(*ends)) for ends in pairwise([*cuts, len(self)])]


def shifted_releases(release: Ints, seats: int, duration: int) -> Ints:
    """The paper's shift: a lower bound on the start of the j-th job to leave.

    The fleet has a fixed number of seats, so each job leaves at least a duration after the one
    that many places before it. If that moves none, the result is `release` itself.
    """
    n, width = len(release), min(seats, len(release))
    if np.all(release[width:] - release[: n - width] >= duration):
        return release
    rows = np.pad(release, (0, -n % width)).reshape(-1, width)
    slots = int_range(len(rows))[:, None] * duration
    return (np.maximum.accumulate(rows - slots) + slots).ravel()[:n]


def increments(values: Ints) -> Ints:
    """np.diff with a 0 in front, at a fraction of its overhead."""
    result = values.copy()
    result[1:] -= values[:-1]
    return result


def once_each(ascending: Ints) -> Ints:
    """np.unique for values that ascend already, which it would hash and sort again."""
    fresh = np.ones(len(ascending), np.bool_)
    fresh[1:] = ascending[1:] > ascending[:-1]
    return ascending[fresh]


def ascends(values: Ints) -> bool:
    return not np.count_nonzero(values[1:] < values[:-1])


def inversions(release: Ints, latest: Ints) -> Mask:
    """Where a job is released before the next, yet due after it."""
    return (latest[1:] < latest[:-1]) & (release[1:] > release[:-1])


def release_order(release: Ints, latest: Ints) -> Ints | None:
    """The order that `Jobs` needs, or None if the jobs are in it."""
    order = None if ascends(release) else np.argsort(release, kind="stable")
    if order is not None:
        release, latest = release[order], latest[order]
    if ascends(latest) or inversions(release, latest).any():
        return order
    by_deadline = np.lexsort((latest, release))  # only equal releases are out of order
    return by_deadline if order is None else order[by_deadline]
