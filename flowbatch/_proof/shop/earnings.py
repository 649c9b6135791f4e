"""The most that one machine can earn, as a longest path through the cells."""

from typing import NamedTuple

import numpy as np

from flowbatch._support.kernel import Ints


class Earning(NamedTuple):
    """A kind of batch. Even one that loses may be worth a shorter set-up."""

    gains: Ints  # by the cell of its start
    cells: int  # that it takes; at least 1
    family: int


class Changeover(NamedTuple):
    """What lies between two batches."""

    cells: int
    cost: int


def most_earned(batches: list[Earning], changes: list[list[Changeover]]) -> int:
    """One machine's most. `changes` are from each family to each; the first batch needs none."""
    by_cell = np.transpose([batch.gains for batch in batches]).tolist()
    count, nothing = len(by_cell), [0] * len(changes)
    # From each cell on, by the family of the next batch; and by that of one that has just ended.
    before, after = [nothing] * (count + 1), [nothing] * (count + 1)
    for cell in reversed(range(count)):
        best = before[cell] = before[cell + 1].copy()
        for gain, (_, cells, family) in zip(by_cell[cell], batches, strict=True):
            best[family] = max(best[family], gain + after[min(cell + cells, count)][family])
        after[cell] = [
            max(
                0,
                *(
                    before[min(cell + one.cells, count)][to] - one.cost
                    for to, one in enumerate(row)
                ),
            )
            for row in changes
        ]
    return max(before[0])
