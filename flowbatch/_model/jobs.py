"""Jobs as the kernels want them: integer ticks, in release order."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from flowbatch._kernel import NEVER, Ints, Mask
from flowbatch._model.start_limits import StartLimits, fleet_limits
from flowbatch._time.periods import StepFunction

STRETCH_JOBS = 4096  # shorter stretches are joined, since each costs a call in every pass


@dataclass(frozen=True, eq=False)
class Jobs:
    """If deadlines are agreeable, `latest` ascends too."""

    release: Ints
    latest: Ints
    capacity: int
    duration: int
    machines: int
    rules: StartLimits | None = None  # if there are more than the machines
    until: int = 0  # with rules or a tariff, no optimal batch starts later
    weight: Ints | None = None
    tariff: StepFunction | None = None

    def __len__(self) -> int:
        return len(self.release)

    def take(self, chosen: slice | Ints | Mask) -> "Jobs":
        release = self.release[chosen]
        most = max(len(release), 1)
        capacity, machines = min(self.capacity, most), min(self.machines, most)
        latest, weight = self.latest[chosen], None if self.weight is None else self.weight[chosen]
        return replace(
            self,
            release=release,
            latest=latest,
            capacity=capacity,
            machines=machines,
            weight=weight,
        )

    def without_deadlines(self) -> "Jobs":
        return replace(self, latest=np.full_like(self.latest, NEVER))

    def grouped(self, size: int) -> "Jobs":
        """A rough copy, in which each job stands for several in a row."""
        firsts = np.arange(0, len(self), size)
        release, latest = (
            np.maximum.reduceat(self.release, firsts),
            np.minimum.reduceat(self.latest, firsts),
        )
        weight = None if self.weight is None else self.weight[firsts]
        tariff = self.tariff and self.tariff._replace(values=self.tariff.values // size)
        seats = -(-self.capacity // size)
        return replace(
            self, release=release, latest=latest, capacity=seats, weight=weight, tariff=tariff
        )

    def served_by(self, starts: Ints) -> Ints:
        """How many jobs have left after each batch, if each takes all that it can."""
        seats = self.capacity * np.arange(1, len(starts) + 1)
        arrived = self.release.searchsorted(starts, "right")
        return seats + np.minimum.accumulate(np.minimum(arrived - seats, 0))

    def sizes(self, starts: Ints) -> Ints:
        return increments(self.served_by(starts))

    def without_empty(self, starts: Ints) -> Ints:
        return starts[self.sizes(starts) > 0]

    def wait(self, starts: Ints) -> int:
        """What a pass minimises, but for its price: with weights, and with the tariff."""
        total = sum(
            extra * (int(part.sizes(starts) @ starts) - part.total_release)
            for part, extra in self.classes
        )
        return total + (0 if self.tariff is None else int(self.tariff.at(starts).sum()))

    @property
    def classes(self) -> Iterator[tuple["Jobs", int]]:
        """For each weight, the jobs that have at least that, and what it adds to the one below.

        Heavier jobs are seated first, so each such set waits as if it were alone.
        """
        if self.weight is None:
            yield self, 1
            return
        for lower, weight in pairwise([0, *np.unique(self.weight).tolist()]):
            yield (self.take(self.weight >= weight) if lower else self), weight - lower

    @cached_property
    def total_weight(self) -> int:
        return len(self) if self.weight is None else int(self.weight.sum())

    @cached_property
    def limits(self) -> StartLimits:
        return self.rules or fleet_limits(self.machines, self.duration)

    @cached_property
    def agreeable(self) -> bool:
        return ascends(self.latest)

    @cached_property
    def due_too_soon(self) -> Ints:
        """The jobs that are due before a batch could serve them."""
        return np.flatnonzero(self.latest < self.release)

    @cached_property
    def due(self) -> Ints:
        """The latest starts, ascending."""
        return self.latest if self.agreeable else np.sort(self.latest)

    @cached_property
    def nearest(self) -> Ints:
        """The least latest start from each job on."""
        if self.agreeable:
            return self.latest
        return np.minimum.accumulate(self.latest[::-1])[::-1].copy()

    @cached_property
    def shifted(self) -> Ints:
        """A bound on the start of the j-th job to leave: a duration after a fleet's load earlier.

        For unit jobs on one machine this is the paper's release shift. Each column of the
        releases, folded into rows of a load, must rise by at least the duration a row.
        """
        width = min(self.capacity * self.machines, len(self))
        if np.all(self.release[width:] - self.release[: len(self) - width] >= self.duration):
            return self.release
        rows = np.pad(self.release, (0, -len(self) % width)).reshape(-1, width)
        slots = np.arange(len(rows))[:, None] * self.duration
        return (np.maximum.accumulate(rows - slots) + slots).ravel()[: len(self)]

    @property
    def overloaded(self) -> bool:
        """A quick proof, where there is one, that the deadlines cannot be met."""
        return bool(np.any(self.shifted > self.due))

    @cached_property
    def total_release(self) -> int:
        return int(self.release.sum())

    @property
    def fewest_by_capacity(self) -> int:
        return -(-len(self) // self.capacity)

    @cached_property
    def horizon(self) -> int:
        """No optimal batch starts later: after the last release, all but one are full."""
        if not self:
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
        """Cut where every earlier job must be finished before the next is released."""
        farthest = self.latest if self.agreeable else np.maximum.accumulate(self.latest)
        possible = np.flatnonzero(farthest[:-1] <= self.release[1:] - max(self.limits.reach, 1)) + 1
        cuts = [0]
        while (at := np.searchsorted(possible, cuts[-1] + STRETCH_JOBS)) < len(possible):
            cuts.append(int(possible[at]))
        if len(cuts) == 1:
            return [self] if self else []
        return [self.take(slice(*ends)) for ends in pairwise([*cuts, len(self)])]


def increments(values: Ints) -> Ints:
    """Like np.diff with a 0 in front, at a fraction of its overhead."""
    result = values.copy()
    result[1:] -= values[:-1]
    return result


def once_each(ascending: Ints) -> Ints:
    """Like np.unique, which would hash them all and then sort them again."""
    fresh = np.ones(len(ascending), np.bool_)
    fresh[1:] = ascending[1:] > ascending[:-1]
    return ascending[fresh]


def ascends(values: Ints) -> bool:
    return not np.any(values[1:] < values[:-1])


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
