"""The numbers that set the speed of the price search. None of them changes an optimum."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    rough_passes: int = 5
    """The most drafts made to find the price roughly. Each may save a pass that costs far more."""

    near: float = 0.002
    """A draft that misses its goal by less than this share ends the rough search."""

    steepest_fall: int = 8
    """If a draft's price would fall by a larger factor, 0 is tried. That saves a draft where the
    budget does not bind, and wastes one where it does."""

    overshoot: float = 0.3
    least_overshoot: float = 0.01
    """How far past its target a descent aims: a share of the last miss, and about half a share of
    the price. More brackets it sooner, and has more batches to add or remove."""

    unproven_searches: int = 2
    """Before every price is proven. Each that a proof overturns has wasted that proof."""

    few_batches: int = 4
    """With no more between two corners, a forecast of the next price costs more than it saves."""

    smooth_prices: int = 3
    smooth_batches: int = 150
    """The curve is taken to be smooth between prices that are within one part in this many, if
    there are more than this many batches between them. Elsewhere a line would guess badly."""

    most_growth: int = 4
    """From one change of price to the next. More crosses flat parts of the curve sooner, and
    overshoots further."""

    sample_share: int = 16
    sample_jobs: int = 4000
    sample_batches: int = 100
    sample_runs: int = 6
    """The first prices are tried on one job in this many, in runs of at least this many jobs and
    full batches, if the log has that many runs. A larger sample guesses better, and costs more."""

    sample_error: float = 0.004
    """How far a sample's batches are taken to be from the truth, as a share. A wider bracket misses
    less often, and takes more passes to close."""

    bound_seconds: float = 0.4
    """The least time that a bound is given. With less it is often still 0."""

    bound_seconds_per_job: float = 1e-4
    limit_share: float = 0.5
    """The end of a time limit is kept for a bound: the seconds for each job, up to the share.
    The rest is left to improve the schedule."""

    pieces: int = 8
    """For the bound from pieces. More are solved sooner, and lose more at their cuts."""

    pieces_first: int = 150
    """With at most this many batches, pieces go before prices on time, which are slow on large
    batches. Whichever goes first may take all the time."""

    loose: float = 0.05
    tight_share: float = 0.12
    """A draft often meets a tolerance as wide as the first, so a bound is worked out at once. A
    tighter one is seldom met, so bounds get only this share of the solve's time so far."""

    quiet_seconds: float = 2
    """How long a solve runs before a bound is worked out only so as to show the gap."""


TUNING = Tuning()
