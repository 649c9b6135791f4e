"""The numbers that set the speed of the price search. None of them changes an optimum."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    rough_passes: int = 4
    """The most drafts made to find the price roughly. Each may save a pass that costs far more."""

    near: float = 0.002
    """A draft that misses its aim by less than this share ends the rough search."""

    close: int = 32
    """Prices within one part in so many are alike: a plan for one serves as the other's draft."""

    few_batches: int = 4
    """With no more between two corners, a forecast of the next price costs more than it saves."""

    most_growth: int = 20
    """From one change of price to the next. More crosses flat parts of the curve sooner, and
    overshoots further."""

    quiet_seconds: float = 2
    """How long a solve runs before a bound is worked out only so as to show the gap."""


TUNING = Tuning()
