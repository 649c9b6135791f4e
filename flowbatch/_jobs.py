"""Jobs as the kernels want them: integer ticks, in release order."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from flowbatch._kernel import Ints, Mask

STRETCH_JOBS = 4096  # shorter stretches are joined, since each costs a call in every pass


@dataclass(frozen=True, eq=False)
class Jobs:
    """If deadlines are agreeable, `latest` ascends too."""

    release: Ints
    latest: Ints
    capacity: int
    duration: int
    machines: int

    def __len__(self) -> int:
        return len(self.release)

    def take(self, chosen: slice | Ints | Mask) -> "Jobs":
        release = self.release[chosen]
        most = max(len(release), 1)
        capacity, machines = min(self.capacity, most), min(self.machines, most)
        return replace(
            self, release=release, latest=self.latest[chosen], capacity=capacity, machines=machines
        )

    @cached_property
    def agreeable(self) -> bool:
        return ascends(self.latest)

    @cached_property
    def hopeless(self) -> Ints:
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
    def farthest(self) -> Ints:
        """The greatest latest start up to each job."""
        return self.latest if self.agreeable else np.maximum.accumulate(self.latest)

    @cached_property
    def shifted(self) -> Ints:
        """The paper's release shift for unit jobs: at most `capacity` jobs to a slot.

        Job j cannot start until a slot after job j - capacity, so each column of the releases,
        folded into rows of `capacity`, must rise by at least one a row.
        """
        width = self.capacity
        if np.all(self.release[width:] > self.release[:-width]):
            return self.release
        rows = np.pad(self.release, (0, -len(self) % width)).reshape(-1, width)
        slots = np.arange(len(rows))[:, None]
        return (np.maximum.accumulate(rows - slots) + slots).ravel()[: len(self)]

    @cached_property
    def total_release(self) -> int:
        return int(self.release.sum())

    @property
    def fewest_by_capacity(self) -> int:
        return -(-len(self) // self.capacity)

    @property
    def horizon(self) -> int:
        """No optimal batch ends later: after the last release, all but one are full."""
        return int(self.release[-1]) + (self.fewest_by_capacity + 2) * self.duration if self else 0

    @property
    def top_price(self) -> int:
        """A price at which one batch outweighs all waiting."""
        return len(self) * self.horizon

    def stretches(self) -> list["Jobs"]:
        """Cut where every earlier job must be finished before the next is released."""
        possible = (
            np.flatnonzero(self.farthest[:-1] <= self.release[1:] - max(self.duration, 1)) + 1
        )
        cuts = [0]
        while (at := np.searchsorted(possible, cuts[-1] + STRETCH_JOBS)) < len(possible):
            cuts.append(int(possible[at]))
        if len(cuts) == 1:
            return [self] if self else []
        return [self.take(slice(*ends)) for ends in pairwise([*cuts, len(self)])]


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
