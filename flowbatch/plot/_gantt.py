"""A Gantt chart: a row for each machine, and a bar for each batch."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from flowbatch._model.loads import job_names, loads_of
from flowbatch._model.schedule import Schedule, solution_of
from flowbatch._model.solution import Solution
from flowbatch._support.kernel import Ints, Mask
from flowbatch._support.options import require
from flowbatch.errors import ArgumentRef, InputError, listed
from flowbatch.plot import _schedules
from flowbatch.plot._axes import GREY, RED, axes_for, legend_beside, positions, set_title, time_axis
from flowbatch.plot._calendar import calendar, time_away
from flowbatch.plot._fonts import fit_fonts
from flowbatch.text import printable

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

COLOURS = ("#8fbfe0", "#f6b26b", "#93cf93", "#ee9a9a", "#c3aee0", "#c9a58f", "#f2b8dc", "#d9d97a")
"""Pale, so that labels can be read on them."""

HALF_BAR = 0.4  # of a row
MOST_BARS = 150  # in a row. More are too thin to tell apart
MOST_NUMBERED_ROWS = 24
LEAST_POINTS, MOST_POINTS = 4.5, 8  # of a label's letters
LETTER_WIDTH, LINE_HEIGHT = 0.7, 1.15  # as shares of those
LEGEND_SHARE = 0.2  # of the axes' width, which the layout may yet give to the legend


def plan(
    schedule: Schedule,
    *,
    ids: Iterable[Any] | None = None,
    ax: Axes | None = None,
    follow: Any = None,
) -> Axes:
    """Draw `machines` where families or machines differ and it can be read, or else `schedule`."""
    problem = solution_of(schedule).problem
    is_legible = np.bincount(schedule.batch_machine).max(initial=0) <= MOST_BARS
    has_kinds = schedule.batch_family is not None or problem.named_machines or problem.routes
    if follow is not None or (is_legible and has_kinds):
        return machines(schedule, ids=ids, ax=ax, follow=follow)
    return _schedules.schedule(schedule, ax=ax)


def machines(
    schedule: Schedule,
    *,
    ax: Axes | None = None,
    ids: Iterable[Any] | None = None,
    follow: Any = None,
) -> Axes:
    """Draw a Gantt chart: a row for each machine, and a bar for each batch, coloured by family.

    A bar names its jobs where there is room: by their `ids`, or else by their label, index or
    number. `follow` is one such name: that job's batches are outlined, and joined in their order.
    """
    ax, own = axes_for(ax), solution_of(schedule)
    names = job_names(own.problem, ids)
    base, rows, ends = own.problem.base, schedule.batch_machine, own.starts + own.durations
    keys: list[tuple[Artist, str]] = []
    for label, colour, chosen in family_colours(own):
        # A white edge sets bars apart, but would hide narrow ones.
        edge = "white" if own.problem.duration and len(rows) <= MOST_BARS else colour
        drawn = bars(own, own.starts, ends, chosen, ax, facecolors=colour, edgecolors=edge)
        keys += [(drawn, printable(label))] * (schedule.batch_family is not None)
    if (setups := own.setup_durations).any():
        style = {"facecolors": "white", "edgecolors": "black", "hatch": "/////"}
        keys.append((bars(own, own.starts - setups, own.starts, setups > 0, ax, **style), "set-up"))
    if len(late := np.unique(own.batch[np.isin(own.served, schedule.late)])):
        middles = positions(base, own.starts[late] + own.durations[late] // 2)
        (marks,) = ax.plot(middles, rows[late] - HALF_BAR, "v", color="black", ms=5)
        keys.append((marks, "has a late job"))
    if follow is not None:
        keys.append((follow_job(own, names, str(follow), ax), printable(f"job {follow}")))
    ax.margins(x=0.02)
    ax.autoscale_view()
    time_axis(base, ax)
    machine_axis(own, ax)
    if away := time_away(own, ax):
        keys.append((away, "not available"))
    if keys:
        legend_beside([handle for handle, _ in keys], [label for _, label in keys], ax)
    calendar(own, ax)
    set_title(_schedules.plan_title(schedule), ax)
    label_bars(schedule, names, ax)
    fit_fonts(ax)
    return ax


def bars(own: Solution, begins: Ints, ends: Ints, chosen: Mask, ax: Axes, **style: Any) -> Artist:
    left, right = (positions(own.problem.base, times) for times in (begins, ends))
    top, bottom = own.machines() - HALF_BAR, own.machines() + HALF_BAR
    corners = np.array([[left, left, right, right], [top, bottom, bottom, top]]).T
    polygons = require("matplotlib.collections", "plot").PolyCollection
    return ax.add_collection(polygons(corners[chosen], lw=0.5, **style))


def follow_job(own: Solution, names: list[str], name: str, ax: Axes) -> Artist:
    batches = np.unique(own.batch[np.array(names, object)[own.served] == name])
    if not len(batches):
        served = listed(map(repr, dict.fromkeys(names[job] for job in own.served.tolist())))
        raise InputError(ArgumentRef("follow"), f" is {name!r}, but the jobs served are {served}.")
    ends, chosen = own.starts + own.durations, np.isin(np.arange(own.num_batches), batches)
    bars(own, own.starts, ends, chosen, ax, facecolors="none", edgecolors=RED).set(linewidth=2)
    times = positions(own.problem.base, np.column_stack([own.starts, ends])[batches].ravel())
    (line,) = ax.plot(times, own.machines()[batches].repeat(2) + HALF_BAR, color=RED, lw=1.5)
    return line


def machine_axis(own: Solution, ax: Axes) -> None:
    names = [printable(str(machine.name)) for machine in own.problem.named_machines]
    rows = len(names) or int(own.machines().max(initial=0)) + 1
    ax.set_ylim(rows - 0.5, -0.5)
    ax.set_axisbelow(True)
    ax.grid(axis="x", alpha=0.4)
    if names or rows <= MOST_NUMBERED_ROWS:
        labels = names or [f"machine {number}" for number in range(rows)]
        ax.set_yticks(range(rows), labels, parse_math=False)
    else:
        ax.set_ylabel("machine")
        ax.locator_params(axis="y", integer=True)


def label_bars(schedule: Schedule, names: list[str], ax: Axes) -> None:
    """Upright, in as many lines as each bar holds. A line may overhang a bar that is thinner."""
    own, (low, high), (bottom, top) = solution_of(schedule), ax.get_xlim(), ax.get_ylim()
    points = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    left, right = (positions(own.problem.base, own.starts + own.durations * at) for at in (0, 1))
    widths = (right - left) / (high - low) * points[0] * (1 - LEGEND_SHARE)
    height = 2 * HALF_BAR * points[1] / (bottom - top)
    if np.bincount(schedule.batch_machine).max(initial=0) > MOST_BARS:
        return
    middles = (left + right) / 2 / (high - low) * points[0] * (1 - LEGEND_SHARE)
    taken = dict[int, float]()  # by machine, how far its labels reach
    for load in loads_of(own, names):
        at, size = load.batch, float(np.clip(widths[load.batch], LEAST_POINTS, MOST_POINTS))
        most_lines = 1 + max(math.floor((widths[at] - size) / (size * LINE_HEIGHT)), 0)
        machine, half = int(schedule.batch_machine[at]), max(widths[at], size) / 2
        if widths[at] < size and middles[at] - half < taken.get(machine, -math.inf):
            continue
        taken[machine] = middles[at] + half
        if lines := label_lines(load.jobs, int(height / (size * LETTER_WIDTH)), most_lines):
            ax.text(
                (left[at] + right[at]) / 2, schedule.batch_machine[at], "\n".join(lines),
                rotation=90, ha="center", va="center", size=size, parse_math=False,
            )  # fmt: skip


def label_lines(jobs: list[str], letters: int, most_lines: int) -> list[str]:
    """As many jobs as fit, and then how many more there are."""
    for shown in range(min(len(jobs), letters * most_lines // 2), 0, -1):
        lines = [""]
        for word in (*jobs[:shown], *[f"+{len(jobs) - shown}"] * (shown < len(jobs))):
            joined = f"{lines[-1]} {printable(word)}".lstrip()
            lines[-1:] = [joined] if len(joined) <= letters else [lines[-1], printable(word)]
        if len(lines) <= most_lines and max(map(len, lines)) <= letters:
            return lines
    return []


def family_colours(own: Solution) -> Iterator[tuple[str, str, Mask]]:
    """A label, a colour and the batches of the families with the most jobs; and then the rest."""
    jobs = np.bincount(own.family, own.sizes)
    named = np.sort(np.argsort(-jobs, kind="stable")[: min(len(COLOURS), np.count_nonzero(jobs))])
    for number, colour in zip(named.tolist(), COLOURS, strict=False):
        yield str(own.problem.grouping.all[number].label), colour, own.family == number
    if (others := ~np.isin(own.family, named)).any():
        yield "others", GREY, others
