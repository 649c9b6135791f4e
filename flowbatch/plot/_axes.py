"""The colours, axes and units that all the pictures share."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flowbatch._support.kernel import Ints
from flowbatch._support.options import require
from flowbatch._time.timebase import Timebase
from flowbatch._time.units import NUMPY_UNITS
from flowbatch.text import printable

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

BLUE, ORANGE, RED, GREY = "#1f6fb2", "#e08214", "#c0392b", "#b8b8b8"
LEAST_DAYS, MOST_DAYS_WITH_HOURS = 2, 9  # for marks at each day, with smaller ones at hours


def axes_for(ax: Axes | None) -> Axes:
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    return ax


def legend_beside(handles: Sequence[Artist], labels: Sequence[str], ax: Axes) -> None:
    """Add a legend. Some matplotlib versions leave out a label that begins with an underscore."""
    blanks = [" "] * len(labels)
    legend = ax.legend(handles, blanks, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def positions(base: Timebase, ticks: Ints) -> NDArray[Any]:
    """Positions on the time axis. Matplotlib counts clock times in days."""
    times = (ticks + float(base.origin)) * float(base.unit)
    if base.kind != "clock":
        return times
    epoch = require("matplotlib.dates", "plot").date2num(np.datetime64("1970-01-01"))
    return np.asarray(times / 86_400 + epoch)


def set_title(title: str, ax: Axes) -> None:
    """Above any strip that stands on the axes."""
    above = max((strip.get_position().y1 for strip in ax.child_axes), default=0)
    has_strip = above > ax.get_position().y1 + 0.01
    ax.set_title(printable(title), y=1.2 if has_strip else None, parse_math=False)


def clock_axis(base: Timebase, ax: Axes) -> None:
    """Each day is named in full where it begins, and the label says which days are shown."""
    dates, zone = require("matplotlib.dates", "plot"), base.tzinfo
    locator, (low, high) = dates.AutoDateLocator(tz=zone, minticks=4, maxticks=9), ax.get_xlim()
    if LEAST_DAYS < high - low <= MOST_DAYS_WITH_HOURS:
        locator = dates.DayLocator(tz=zone)
        ax.xaxis.set_minor_locator(dates.HourLocator((6, 12, 18), tz=zone))
        ax.xaxis.set_minor_formatter(dates.DateFormatter("%H", tz=zone))
        ax.tick_params("x", which="minor", labelsize=7)
        ax.tick_params("x", which="major", length=14)
    day = "%a %d %b"
    formats = ["%Y", "%b", day if high - low < 20 else "%d %b", "%H:%M", "%H:%M:%S", "%M:%S.%f"]
    zeros = ["%Y", "%b %Y", formats[2], day, "%H:%M:%S", "%H:%M:%S"]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(
        dates.ConciseDateFormatter(locator, zone, formats, zero_formats=zeros, show_offset=False)
    )
    first, last = (f"{dates.num2date(x, zone):%d %b %Y}" for x in (low, high - 1e-9))
    ax.set_xlabel(" to ".join(dict.fromkeys([first, last])) + (f" ({zone})" if zone else ""))


def time_axis(base: Timebase, ax: Axes) -> None:
    ax.set_xlabel("time")
    if base.kind == "clock":
        clock_axis(base, ax)
    elif base.kind == "span":
        low, high = ax.get_xlim()
        if high - low > 300:  # put marks on round minutes or hours
            steps = (60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 86_400)
            if step := next((step for step in steps if (high - low) / step <= 8), None):
                ax.xaxis.set_major_locator(
                    require("matplotlib.ticker", "plot").MultipleLocator(step)
                )
        seconds = Timebase("span", NUMPY_UNITS["us"], 0, Fraction(1))
        ending = ":00" if high - low > 300 else ""
        ax.xaxis.set_major_formatter(
            lambda x, _: seconds.time_words(round(x * 10**6)).removesuffix(ending)
        )


def span_unit(base: Timebase, typical: float) -> tuple[float, str]:
    """A unit in which a typical span is a small number, and its label."""
    if base.kind == "number":
        return 1.0, ""
    name = next((name for name in ("h", "m", "s") if typical >= 2 * NUMPY_UNITS[name]), "ms")
    return float(NUMPY_UNITS[name]), f" ({'min' if name == 'm' else name})"
