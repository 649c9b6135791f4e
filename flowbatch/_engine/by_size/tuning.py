"""The numbers that set the speed of the label search. None of them changes an answer."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    price_passes: int = 60
    """The most passes spent on prices. More give a closer bound, so the last pass keeps less."""

    band: int = 4
    """How far the counts may stray from their likely path in a first try. A wider band is slower,
    and more often finds the optimum at once."""

    fine_prices: int = 16
    """Parts of a step in which prices count. Whole steps would blunt the bound where times are
    coarse, and finer parts leave less room for totals."""

    slack_growth: int = 4
    """From one exact pass to the next. Faster growth takes fewer passes, and larger ones."""


TUNING = Tuning()
