"""The whole cost of a batch by its start, for each duration, as the guided search takes it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.records import PIECE, Records
from flowbatch._time.steps import PiecewiseLinear

ANY_DURATION = -1


class Tariffs(NamedTuple):
    by_duration: dict[int, PiecewiseLinear]  # in steps; or one for ANY_DURATION

    @classmethod
    def alike(cls, tariff: PiecewiseLinear) -> "Tariffs":
        return cls({ANY_DURATION: tariff})

    def key(self, duration: int) -> int:
        return duration if duration in self.by_duration else ANY_DURATION

    def of(self, duration: int) -> PiecewiseLinear:
        return self.by_duration[self.key(duration)]

    def each(self, change: Callable[[PiecewiseLinear], PiecewiseLinear]) -> "Tariffs":
        return Tariffs({duration: change(own) for duration, own in self.by_duration.items()})

    @property
    def is_metered(self) -> bool:
        return any(own.slopes.any() for own in self.by_duration.values())

    @property
    def changes(self) -> Ints:
        """The times at which one duration's cost changes. The others' are about the same."""
        return next(iter(self.by_duration.values())).changes

    @property
    def least(self) -> int:
        """The lowest cost of a batch. A cost is below 0 only when no batch may start, so counts as
        0.
        """
        return max(min(int(own.values.min()) for own in self.by_duration.values()), 0)

    @property
    def most(self) -> int:
        return max(int(own.values.max()) for own in self.by_duration.values())

    def total(self, starts: Ints, durations: Ints) -> int:
        totals = (
            self.of(own).at(starts[durations == own]) for own in np.unique(durations).tolist()
        )
        return sum(int(own.sum()) for own in totals)

    def falls(self, lightest: int, stride: int) -> Ints:
        """The times worth waiting for: where a cost falls faster than the lightest job's wait
        grows.
        """
        falls = (own.falls(lightest, stride) for own in self.by_duration.values())
        return np.unique(np.concatenate([*falls, [NEVER]]))

    def pieces(self, durations: list[int]) -> tuple[Records, Ints]:
        """All their pieces, and for each of these durations where its own begin and end."""
        columns = np.concatenate([np.column_stack(own) for own in self.by_duration.values()])
        ends = np.cumsum([0, *(len(own.changes) for own in self.by_duration.values())])
        runs = {key: ends[at : at + 2] for at, key in enumerate(self.by_duration)}
        return columns.view(PIECE).ravel(), np.concatenate(
            [runs[self.key(own)] for own in durations]
        )
