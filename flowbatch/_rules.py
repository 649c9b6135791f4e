"""What the machines allow, as limits on the number of starts in a sliding span. In ticks."""

from typing import NamedTuple

import numpy as np

from flowbatch._kernel import NEVER, Ints


class Limits(NamedTuple):
    """Limit k allows counts[i, k] starts in (t - spans[k], t], for t in changes[i : i + 2]."""

    spans: Ints
    changes: Ints  # from -NEVER to NEVER
    counts: Ints

    @property
    def reach(self) -> int:
        """Starts further apart than this have no limit in common."""
        return int(self.spans.max(initial=0))

    def broken_by(self, starts: Ints) -> bool:
        return any(
            np.any(starts[count:] - starts[:-count] < span)
            for span, count in zip(self.spans, self.counts[0], strict=True)
        )


def fleet_limits(machines: int, duration: int) -> Limits:
    spans = np.array([duration] if duration else [], np.int64)
    return Limits(spans, np.array([-NEVER, NEVER]), np.full((1, len(spans)), machines))
