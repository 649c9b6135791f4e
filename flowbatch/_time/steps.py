"""Values that hold from one tick to another."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowbatch._kernel import NEVER, Ints


class StepFunction(NamedTuple):
    """A value for each tick: values[i] holds from changes[i], and the first from -NEVER."""

    changes: Ints
    values: NDArray[Any]

    @classmethod
    def constant(cls, value: int) -> "StepFunction":
        return cls(np.array([-NEVER]), np.array([value]))

    def at(self, ticks: Any) -> Any:
        return self.values[self.changes.searchsorted(ticks, "right") - 1]

    def merged(self) -> "StepFunction":
        """The same function, with only the changes at which its value really differs."""
        last = np.append(self.changes[1:] > self.changes[:-1], True) & (self.changes < NEVER)
        changes, values = self.changes[last], self.values[last]
        new = np.append(True, values[1:] != values[:-1])
        return StepFunction(changes[new], values[new])

    def intervals(self) -> tuple[Ints, Ints]:
        """The first and last ticks of each stretch with a true value."""
        changes, values = StepFunction(self.changes, self.values.astype(np.bool_)).merged()
        return changes[values], np.append(changes[1:] - 1, NEVER)[values]

    def gaps(self) -> tuple[Ints, Ints]:
        """The first and last ticks of each stretch with a false value."""
        return StepFunction(self.changes, ~self.values.astype(np.bool_)).intervals()

    def ending(self, tick: int, value: Any) -> "StepFunction":
        """The same before this tick, and with this value from it on."""
        kept = self.changes < tick
        return StepFunction(
            np.append(self.changes[kept], tick), np.append(self.values[kept], value)
        )

    def coarser(self, step: int) -> "StepFunction":
        """The value at each multiple of `step`."""
        return StepFunction(
            np.where(self.changes > -NEVER, -(-self.changes // step), -NEVER), self.values
        ).merged()


def covering(intervals: Iterable[tuple[Ints, Ints]]) -> StepFunction:
    """Whether any of these half-open intervals holds each tick."""
    opens, closes = (np.sort(np.concatenate(ends)) for ends in zip(*intervals, strict=True))
    changes = np.unique(np.concatenate([[-NEVER], opens, closes]))
    return StepFunction(
        changes, opens.searchsorted(changes, "right") > closes.searchsorted(changes, "right")
    ).merged()
