"""Times by the wall clock of a zone, as instants."""

import datetime as dt
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowbatch._support.kernel import Ints, Mask
from flowbatch._time.clock_text import DAY
from flowbatch._time.periods import steady_offsets
from flowbatch._time.timebase import Timebase, local_time

FIRST, LAST = -(2**32), 2**33  # seconds, beyond which the clocks are taken never to change


def zone_named(name: str) -> dt.tzinfo:
    zone = Timebase("clock", Fraction(1), 0, Fraction(1), zone=name).tzinfo
    assert zone is not None
    return zone


def offsets_at(zone: dt.tzinfo, instants: NDArray[Any]) -> Ints:
    """Seconds east of UTC."""
    instants = instants.clip(FIRST, LAST).astype(np.int64)
    low, high = (int(instants.min()), int(instants.max())) if len(instants) else (0, 0)
    since, _, east = np.array([*steady_offsets(zone, low, high + 1)]).T
    return np.asarray(east[np.maximum(since.searchsorted(instants, "right") - 1, 0)])


def offset_named(zone: dt.tzinfo, name: str, near: int) -> int | None:
    """The offset of an abbreviation such as CEST, if the zone uses it within a year."""
    times = (local_time(zone, near + month * 30 * DAY) for month in sorted(range(-12, 13), key=abs))
    offset = next((time.utcoffset() for time in times if time.tzname() == name), None)
    return None if offset is None else int(offset.total_seconds())


def offsets_of_wall_times(zone: dt.tzinfo, wall: NDArray[Any]) -> tuple[Ints, Mask]:
    """Each time's offset, and whether it is known. Times are in seconds, in the file's order.

    It is not known for a time that the clocks skip. For an hour that they repeat, it is known only
    if the rows run through that hour, step back once, and run through it again.
    """
    before, after = (offsets_at(zone, wall + shift) for shift in (-DAY, DAY))
    fits_before, fits_after = (offsets_at(zone, wall - east) == east for east in (before, after))
    offsets, is_known = np.where(fits_before, before, after), fits_before | fits_after
    repeated = np.flatnonzero(fits_before & fits_after & (before != after))
    direction = -1 if len(wall) and wall[0] > wall[-1] and len(wall) > len(repeated) else 1
    for day in np.unique(wall[repeated] // DAY):
        rows = repeated[wall[repeated] // DAY == day][::direction]
        steps = np.diff(wall[rows])
        turns = np.flatnonzero(steps < 0 if (steps < 0).any() else (steps == 0) & (len(rows) == 2))
        if len(turns) == 1:
            offsets[rows[turns[0] + 1 :]] = after[rows[0]]
        else:
            is_known[rows] = False
    return offsets, is_known
