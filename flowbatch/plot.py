"""Pictures, drawn with Matplotlib (the `plot` extra). Each function returns its axes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flowbatch._kernel import NEVER, Ints
from flowbatch._model.schedule import Schedule, tick_schedule
from flowbatch._model.tick_schedule import TickSchedule
from flowbatch._operations.assess import HELD_OUT_NAMES, Assessment
from flowbatch._operations.frontier import Frontier, problem_of
from flowbatch._operations.timetable import Timetable, runs_of
from flowbatch._options import require
from flowbatch._time.clock_text import WEEK
from flowbatch._time.timebase import Timebase
from flowbatch._time.units import NUMPY_UNITS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["frontier", "runs", "schedule", "timetable"]

MANY_JOBS = 150  # beyond this, a line for each job cannot be read
LABELLED_RUNS = 24
SLICES = 400
BLUE, ORANGE, RED, GREY = "#1f6fb2", "#e08214", "#c0392b", "#b8b8b8"


def frontier(frontier: Frontier, *, mark: Schedule | None = None, ax: Axes | None = None) -> Axes:
    """Draw mean wait against batches, with the point of a policy's schedule if one is given."""
    ax = _axes(ax)
    problem = problem_of(frontier)
    base, by_size = problem.base, problem.duration_by_size is not None
    totals = [
        p["total_flow_time" if by_size else "total_wait"] for p in frontier.figures()["points"]
    ]
    means = np.array(totals, np.float64) / float(problem.total_weight or 1)
    scale, unit = _span_unit(base, float(np.median(means)))
    dots = "o" if len(frontier) <= 40 else ""
    ax.plot(frontier.num_batches, means / scale, color=BLUE, marker=dots, ms=4, label="optimum")
    if mark is not None:
        own = tick_schedule(mark)
        total = own.weighted_flow_time if by_size else own.weighted_wait
        mean = float(total / (own.served_weight or 1))
        late = f", {len(mark.late):,} late" if len(mark.late) else ""
        label = f"{mark.method}: {mark.num_batches:,} batches{late}"
        ax.plot(mark.num_batches, mean / scale, "D", color=ORANGE, label=label)
        ax.legend()
    if means[0] > 50 * np.median(means) > 0:  # the first few points would flatten all the rest
        ax.set_yscale("symlog", linthresh=float(means[means > 0].min()) / scale)
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="x", integer=True)
    measure = "mean flow time" if by_size else "mean wait"
    if problem.weight is not None:
        measure = f"weighted {measure}"
    ax.set(xlabel="batches", ylabel=f"{measure}{unit}")
    ax.grid(alpha=0.25)
    return ax


def schedule(schedule: Schedule, *, ax: Axes | None = None) -> Axes:
    """Draw each job's window and batch or, for many jobs, rates, waits and loads over time."""
    ax, own = _axes(ax), tick_schedule(schedule)
    if len(own.problem) > MANY_JOBS:
        _over_time(own, ax)
    elif len(own.problem):
        _windows(schedule, ax)
    _calendar(own, ax)
    _time_axis(own.problem.base, ax)
    return ax


def timetable(timetable: Timetable, *, ax: Axes | None = None) -> Axes:
    """Draw the arrivals by their time in the period, and the runs among them."""
    ax, (clock, lines) = _axes(ax), runs_of(timetable)
    length, wall = clock.period, clock.wall(tick_schedule(timetable.schedule).problem.release)
    bins = min(168 if clock.length == WEEK else 96, length)
    counts, edges = np.histogram(wall % length / length, bins, (0, 1))
    ax.stairs(
        counts / len(np.unique(wall // length)), edges, fill=True, color=GREY, label="arrivals"
    )
    times = [float(run.offset / clock.length) for run in lines]
    ax.vlines(
        times,
        0,
        1,
        color=BLUE,
        lw=min(2, 40 / len(times)),
        transform=ax.get_xaxis_transform(),
        label="runs",
    )
    for x, run in zip(times, lines, strict=True) if len(lines) <= LABELLED_RUNS else ():
        ax.annotate(
            run.time,
            (x, 0.98),
            xycoords=ax.get_xaxis_transform(),
            rotation=90,
            ha="right",
            va="top",
            color=BLUE,
            size=8,
        )
    marks = 7 if bins == 168 else next(count for count in (8, 6, 5, 4, 2, 1) if length % count == 0)
    ax.set_xticks(
        np.arange(marks) / marks, [clock.words(length * at // marks) for at in range(marks)]
    )
    width = clock.base.words(clock.length / bins)
    ax.set(xlim=(0, 1), xlabel="time in the period", ylabel=f"mean arrivals in {width}")
    ax.margins(y=0.2)
    ax.legend(loc="center left")
    return ax


def runs(assessments: Sequence[Assessment], *, ax: Axes | None = None) -> Axes:
    """Draw the mean wait against the number of runs: on the whole log, and held out."""
    ax, counts = _axes(ax), [len(one.timetable) for one in assessments]
    whole = [tick_schedule(one.timetable.schedule) for one in assessments]
    scale, unit = _span_unit(whole[0].problem.base, float(whole[-1].weighted_mean_wait))
    ax.plot(
        counts,
        [one.weighted_mean_wait / scale for one in whole],
        "o-",
        color=BLUE,
        label="fitted timetable, whole log",
    )
    for name, color in (("fitted", BLUE), ("even", ORANGE), ("optimum", GREY)):
        if all(name in one.held_out for one in assessments):
            means = [
                tick_schedule(one.held_out[name]).weighted_mean_wait / scale for one in assessments
            ]
            ax.plot(counts, means, ".--", color=color, label=f"{HELD_OUT_NAMES[name]}, held out")
    ax.set(xlabel="runs in a period", ylabel=f"mean wait{unit}", ylim=(0, None))
    ax.locator_params(axis="x", integer=True)
    ax.grid(alpha=0.25)
    ax.legend()
    return ax


def _windows(schedule: Schedule, ax: Axes) -> None:
    own = tick_schedule(schedule)
    problem, starts, ends = own.problem, own.starts, own.starts + own.durations
    row = np.argsort(np.argsort(problem.release, kind="stable"))
    release, start = _x(problem.base, problem.release), _x(problem.base, starts[schedule.batch])
    finish = _x(problem.base, ends[schedule.batch])
    for opens, closes in zip(_x(problem.base, starts), _x(problem.base, ends), strict=True):
        ax.axvspan(opens, closes, color=BLUE, lw=0, alpha=0.1)
        ax.axvline(opens, color=BLUE, lw=0.6, alpha=0.4)

    # A distant deadline would squeeze the picture, so windows stop at its edge.
    edge = int(max(problem.release.max(), starts.max(initial=0)) * 1.05) + problem.duration
    if np.any(due := problem.latest < NEVER):
        closing = _x(problem.base, np.minimum(problem.latest[due] + problem.duration, edge))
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
    ax.legend(loc="upper left")


def _over_time(own: TickSchedule, ax: Axes) -> None:
    """Four strips within the axes, each with a value for every equal slice of the time."""
    base, release, ends = own.problem.base, own.problem.release, own.starts + own.durations
    total = max(int(release.max()), int(ends.max(initial=0))) + 1
    width = _slice_width(base, total / min(SLICES, len(release) // 10))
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
    scale, unit = _span_unit(base, float(own.wait_percentile(95)))
    tick, sizes = float(base.unit) / scale, own.sizes
    strips: dict[str, dict[str, NDArray[Any]]] = {
        f"arrivals in\n{base.words(width * base.unit)}": {
            "arrivals": np.bincount(release // width, minlength=len(edges) - 1)
        },
        f"wait{unit}": {"median": median * tick, "p95": p95 * tick},
        "batch size": {
            "median": ranked(own.starts, sizes, 0.5),
            "largest": ranked(own.starts, sizes, 1),
        },
        "machines\nin use": {"mean": np.diff(time_since(own.starts) - time_since(ends)) / width},
    }
    x = _x(base, edges)
    ax.set(xlim=(x[0], x[-1]), yticks=[], frame_on=False)
    for at, (name, lines) in enumerate(strips.items()):
        strip = ax.inset_axes((0, 0.76 - at * 0.76 / 3, 1, 0.23), sharex=ax, facecolor="none")
        for (label, values), color in zip(lines.items(), (BLUE, ORANGE), strict=False):
            strip.stairs(values, x, baseline=None, color=color, label=label)
        top = np.nan_to_num([*lines.values()]).max() or 1
        strip.set(ylabel=name, ylim=(0, top * (1.4 if len(lines) > 1 else 1.1)))
        strip.tick_params(bottom=False, labelbottom=False)
        if len(lines) > 1:
            strip.legend(loc="upper right", ncols=2, frameon=False, fontsize=8, borderpad=0)


def _slice_width(base: Timebase, least: float) -> int:
    """In ticks: a round span, so that the slices do not beat against the hours or the days."""
    tens = [factor * Fraction(10) ** power for power in range(-9, 19) for factor in (1, 2, 5)]
    if base.kind != "number":
        clock = (30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600, 86_400, 7 * 86_400)
        tens = [*(span for span in tens if span <= 10), *map(Fraction, clock)]
    fits = (span / base.unit for span in tens if span / base.unit >= least)
    return math.ceil(next(fits, least))


def _calendar(own: TickSchedule, ax: Axes) -> None:
    """Shade the time in which no batch may start, and draw the tariff along the top."""
    problem, base, limits = own.problem, own.problem.base, ax.get_xlim()
    until = (
        int(1.1 * max(problem.release.max(initial=0), own.starts.max(initial=0))) + problem.duration
    )
    if problem.periods:
        changes, usable = problem.usable(until)
        x = _x(base, np.append(changes, until).clip(-until, until))
        shade = ax.fill_between(
            x,
            np.append(~usable, False),
            step="post",
            color="black",
            alpha=0.08,
            lw=0,
            transform=ax.get_xaxis_transform(),
            label="closed",
        )
        if (legend := ax.get_legend()) is not None:
            labels = [text.get_text() for text in legend.get_texts()]
            ax.legend(
                [*filter(None, legend.legend_handles), shade], [*labels, "closed"], loc="upper left"
            )
    ax.set_xlim(limits)
    if own.tariff is not None:
        changes, costs = own.tariff.steps(base, until)
        values = np.append(costs, costs[-1]) * float(own.tariff.unit)
        scale, unit = _span_unit(base, float(values.max()))
        strip = ax.inset_axes((0, 1.02, 1, 0.16), sharex=ax)
        strip.step(
            _x(base, np.append(changes, until).clip(-until, until)),
            values / scale,
            where="post",
            color=RED,
            lw=1,
        )
        strip.set(
            ylabel=f"batch\ncost{unit}", ylim=(0, 1.1 * values.max() / scale or 1), xlim=limits
        )
        strip.tick_params(labelbottom=False)


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    return ax


def _x(base: Timebase, ticks: Ints) -> NDArray[Any]:
    """Positions on the time axis. Matplotlib counts clock times in days."""
    times = (ticks + float(base.origin)) * float(base.unit)
    if base.kind != "clock":
        return times
    epoch = require("matplotlib.dates", "plot").date2num(np.datetime64("1970-01-01"))
    return np.asarray(times / 86_400 + epoch)


def _time_axis(base: Timebase, ax: Axes) -> None:
    ax.set_xlabel("time")
    if base.kind == "clock":
        dates = require("matplotlib.dates", "plot")
        locator = dates.AutoDateLocator(tz=base.tzinfo)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=base.tzinfo))
    elif base.kind == "span":
        low, high = ax.get_xlim()
        if high - low > 300:  # put marks on round minutes or hours
            steps = (60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 86_400)
            if step := next((step for step in steps if (high - low) / step <= 8), None):
                ax.xaxis.set_major_locator(
                    require("matplotlib.ticker", "plot").MultipleLocator(step)
                )
        seconds = Timebase("span", NUMPY_UNITS["us"], 0, Fraction(1))
        ax.xaxis.set_major_formatter(lambda x, _: seconds.time_words(round(x * 10**6)))


def _span_unit(base: Timebase, typical: float) -> tuple[float, str]:
    """A unit in which a typical span is a small number, and its label."""
    if base.kind == "number":
        return 1.0, ""
    name = next((name for name in ("h", "m", "s") if typical >= 2 * NUMPY_UNITS[name]), "ms")
    return float(NUMPY_UNITS[name]), f" ({'min' if name == 'm' else name})"
