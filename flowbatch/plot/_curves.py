"""Pictures of trade-offs, and of a timetable among its arrivals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from flowbatch._model.schedule import Schedule, tick_schedule
from flowbatch._operations.assess import HELD_OUT_NAMES, Assessment
from flowbatch._operations.frontier import Frontier, problem_of
from flowbatch._operations.timetable import Timetable, runs_of
from flowbatch._time.clock_text import WEEK
from flowbatch.errors import InputError
from flowbatch.plot._axes import BLUE, GREY, ORANGE, RED, axes_for, span_unit
from flowbatch.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LABELLED_RUNS = 24


def frontier(frontier: Frontier, *, mark: Schedule | None = None, ax: Axes | None = None) -> Axes:
    """Draw mean wait, or cost, against batches; and the point of a policy's schedule, `mark`."""
    ax = axes_for(ax)
    if frontier.total_cost is not None:
        return costs_by_batches(frontier, mark, ax)
    problem = problem_of(frontier)
    base, by_size = problem.base, problem.has_durations_by_size
    totals = [
        p["total_flow_time" if by_size else "total_wait"] for p in frontier.figures()["points"]
    ]
    means = np.array(totals, np.float64) / float(problem.total_weight or 1)
    scale, unit = span_unit(base, float(np.median(means)))
    dots = "o" if len(frontier) <= 40 else ""
    name = "best found" if np.any(frontier.gap.astype(np.bool_)) else "optimum"
    ax.plot(frontier.num_batches, means / scale, color=BLUE, marker=dots, ms=4, label=name)
    if mark is not None:
        own = tick_schedule(mark)
        total = own.weighted_flow_time if by_size else own.weighted_wait
        mean = float(total / (own.served_weight or 1))
        ax.plot(mark.num_batches, mean / scale, "D", color=ORANGE, label=mark_label(mark))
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


def costs_by_batches(frontier: Frontier, mark: Schedule | None, ax: Axes) -> Axes:
    figures = frontier.figures()
    dots = "o" if len(frontier) <= 40 else ""
    for key, color in (("total", BLUE), ("wait", GREY), ("energy", RED), ("fee", "C2")):
        costs = [float(point[f"{key}_cost"]) for point in figures["points"]]
        if any(costs) or key == "total":
            ax.plot(frontier.num_batches, costs, color=color, marker=dots, ms=4, label=key)
    if mark is not None and mark.total_cost is not None:
        ax.plot(mark.num_batches, mark.total_cost, "D", color=ORANGE, label=mark_label(mark))
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("batches")
    ax.set_ylabel(cost_label(figures["currency"]), parse_math=False)
    ax.grid(alpha=0.25)
    ax.legend()
    return ax


def mark_label(mark: Schedule) -> str:
    late = f", {len(mark.late):,} late" if len(mark.late) else ""
    return f"{mark.method}: {mark.num_batches:,} batches{late}"


def cost_label(currency: str) -> str:
    return f"cost ({printable(currency)})" if currency else "cost"


def fleet(schedules: Mapping[int, Schedule | None], *, ax: Axes | None = None) -> Axes:
    """Draw mean wait, and any cost, for each number of machines. None is a fleet with no plan."""
    ax = axes_for(ax)
    found = {size: tick_schedule(one) for size, one in sorted(schedules.items()) if one is not None}
    if not found:
        raise InputError(
            "schedules has no plan to draw; give a Schedule for some number of machines."
        )
    last = found[max(found)]
    scale, unit = span_unit(last.problem.base, float(last.mean_wait))
    waits = [float(one.mean_wait) / scale for one in found.values()]
    lines = ax.plot([*found], waits, "o-", color=BLUE, label="mean wait")
    ax.set(xlabel="machines", ylabel=f"mean wait{unit}", ylim=(0, None))
    if missing := [size for size in schedules if size not in found]:
        top, across = [0.95] * len(missing), ax.get_xaxis_transform()
        lines += ax.plot(missing, top, "x", color=RED, ms=9, transform=across, label="no plan")
    if last.money and len(bills := [one.bill for one in found.values() if one.bill]) == len(found):
        right, costs = ax.twinx(), [float(bill.total_cost) for bill in bills]
        lines += right.plot([*found], costs, "s--", color=ORANGE, label="cost")
        right.set_ylabel(cost_label(last.money.currency), parse_math=False)
        right.set_ylim(0, 1.1 * max(costs) or 1)
    ax.set_xlim(min(schedules) - 0.3, max(schedules) + 0.3)
    ax.locator_params(axis="x", integer=True)
    ax.grid(alpha=0.25)
    ax.legend(handles=lines, loc="lower left")
    return ax


def timetable(timetable: Timetable, *, ax: Axes | None = None) -> Axes:
    """Draw the arrivals by their time in the period, and the runs among them."""
    ax, (clock, lines) = axes_for(ax), runs_of(timetable)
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
    ax, counts = axes_for(ax), [len(one.timetable) for one in assessments]
    whole = [tick_schedule(one.timetable.schedule) for one in assessments]
    scale, unit = span_unit(whole[0].problem.base, float(whole[-1].weighted_mean_wait))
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
