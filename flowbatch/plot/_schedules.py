"""Pictures of a schedule over time."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flowbatch._model.schedule import Schedule, solution_of
from flowbatch._model.solution import Solution
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._time.timebase import Timebase
from flowbatch.plot._axes import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    axes_for,
    legend_beside,
    positions,
    set_title,
    span_unit,
    time_axis,
)
from flowbatch.plot._calendar import calendar

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MANY_JOBS = 150  # beyond this, a line for each job cannot be read
SLICES = 100  # more show shorter peaks, and more noise


def schedule(schedule: Schedule, *, ax: Axes | None = None) -> Axes:
    """Draw each job's window and batch or, for many jobs, rates, waits and loads over time."""
    ax, own = axes_for(ax), solution_of(schedule)
    if len(own.problem) > MANY_JOBS:
        over_time(own, ax)
    elif len(own.problem):
        windows(schedule, ax)
    calendar(own, ax)
    time_axis(own.problem.base, ax)
    set_title(plan_title(schedule), ax)
    return ax


def plan_title(schedule: Schedule) -> str:
    own = solution_of(schedule)
    late = f", {own.problem.jobs_among(schedule.late):,} late" if len(schedule.late) else ""
    return (
        f"{own.problem.jobs_among(own.served):,} jobs in {len(own.starts):,} batches: "
        f"mean wait {own.problem.base.words(own.mean_wait)}{late}"
    )


def windows(schedule: Schedule, ax: Axes) -> None:
    own = solution_of(schedule)
    problem, starts, ends = own.problem, own.starts, own.starts + own.durations
    row = np.argsort(np.argsort(problem.release, kind="stable"))
    release, start = (
        positions(problem.base, problem.release),
        positions(problem.base, starts[schedule.batch]),
    )
    finish = positions(problem.base, ends[schedule.batch])
    for opens, closes in zip(
        positions(problem.base, starts), positions(problem.base, ends), strict=True
    ):
        ax.axvspan(opens, closes, color=BLUE, lw=0, alpha=0.1)
        ax.axvline(opens, color=BLUE, lw=0.6, alpha=0.4)

    # A distant deadline would squeeze the picture, so windows stop at its edge.
    edge = int(max(problem.release.max(), starts.max(initial=0)) * 1.05) + problem.duration
    if np.any(due := problem.latest < NEVER):
        closing = positions(
            problem.base, np.minimum((problem.latest + problem.least_durations)[due], edge)
        )
        ax.hlines(row[due], release[due], closing, color=GREY, lw=1, label="window")
    rows, width = row[schedule.served], min(4, 160 / len(row))
    ax.hlines(rows, release[schedule.served], start, color=ORANGE, lw=width, label="waiting")
    ax.hlines(rows, start, finish, color=BLUE, lw=width, label="in a batch")
    ax.plot(release, row, ".", color="black", ms=width + 1, label="release")
    for jobs, style, name in ((schedule.late, "o", "late"), (schedule.dropped, "x", "dropped")):
        if len(jobs):
            ax.plot(release[jobs], row[jobs], style, color=RED, ms=width + 1, label=name)
    ax.locator_params(axis="y", integer=True)
    ax.set_ylabel("jobs, in release order")
    legend_beside(*ax.get_legend_handles_labels(), ax)


def over_time(own: Solution, ax: Axes) -> None:
    """Four strips within the axes, each with a value for every equal slice of the time."""
    base, release, ends = own.problem.base, own.problem.release, own.starts + own.durations
    total = max(int(release.max()), int(ends.max(initial=0))) + 1
    width = slice_width(base, total / min(SLICES, len(release) // 10))
    edges = np.arange(-(-total // width) + 1) * width

    def ranked(times: Ints, values: Ints, share: float) -> NDArray[np.float64]:
        """In each slice, the least value that this share does not exceed; NaN if it has none."""
        counts = np.bincount(times // width, minlength=len(edges) - 1)
        ordered = np.append(values[np.lexsort((values, times // width))], np.nan)
        at = counts.cumsum() - counts + np.ceil(share * counts).astype(np.int64) - 1
        return ordered[np.where(counts > 0, at, -1)]

    def time_since(times: Ints) -> Any:
        times = np.sort(times)
        passed = times.searchsorted(edges)
        return (
            passed * edges.astype(np.float64) - np.append(0, times.cumsum(dtype=np.float64))[passed]
        )

    median, p95 = (ranked(release[own.served], own.waits, share) for share in (0.5, 0.95))
    scale, unit = span_unit(base, float(own.wait_percentile(95)))
    tick, sizes = float(base.unit) / scale, own.sizes
    running = np.diff(time_since(own.starts) - time_since(ends))
    strips: dict[str, dict[str, NDArray[Any]]] = {
        f"arrivals in\n{base.words(width * base.unit)}": {
            "arrivals": np.bincount(release // width, minlength=len(edges) - 1)
        },
        f"wait{unit}": {"median": median * tick, "p95": p95 * tick},
        "batch size": {
            "median": ranked(own.starts, sizes, 0.5),
            "largest": ranked(own.starts, sizes, 1),
        },
        "machines\nbusy (%)": {"mean": 100 * running / (width * own.problem.machines)},
    }
    x = positions(base, edges)
    ax.set(xlim=(x[0], x[-1]), yticks=[], frame_on=False)
    for at, (name, lines) in enumerate(strips.items()):
        strip = ax.inset_axes((0, 0.76 - at * 0.76 / 3, 1, 0.23), sharex=ax, facecolor="none")
        for (label, values), color in zip(lines.items(), (BLUE, ORANGE), strict=False):
            strip.stairs(values, x, baseline=None, color=color, label=label)
        top = np.nan_to_num([*lines.values()]).max() or 1
        strip.set(ylabel=name, ylim=(0, top * (1.4 if len(lines) > 1 else 1.1)))
        strip.tick_params(which="both", bottom=False, labelbottom=False)
        if len(lines) > 1:
            strip.legend(loc="upper right", ncols=2, frameon=False, fontsize=8, borderpad=0)


def slice_width(base: Timebase, least: float) -> int:
    """Choose a round span, in ticks, that shows the rhythm of a day or else evens it out."""
    tens = [factor * Fraction(10) ** power for power in range(-9, 19) for factor in (1, 2, 5)]
    if base.kind != "number":
        clock = (30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600, 86_400, 7 * 86_400)
        tens = [*(span for span in tens if span <= 10), *map(Fraction, clock)]
    fits = (span / base.unit for span in tens if span / base.unit >= least)
    return math.ceil(next(fits, least))
