"""Pictures of trade-offs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from flowbatch._model.schedule import Schedule, solution_of
from flowbatch._operations.assess import HELD_OUT_NAMES, Assessment
from flowbatch._operations.compare import Comparison, question_of
from flowbatch._operations.frontier import Frontier, problem_of
from flowbatch._operations.frontier import frontier as find_frontier
from flowbatch.errors import InputError
from flowbatch.plot._axes import BLUE, GREY, ORANGE, RED, axes_for, set_title, span_unit
from flowbatch.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from flowbatch.typing import Backend

USUAL_POINTS, SEARCHED_POINTS = 60, 12  # the latter where each is a search of its own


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
        own = solution_of(mark)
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
    set_title(f"The least {measure} for each number of batches", ax)
    ax.grid(alpha=0.25)
    return ax


def comparison(
    comparison: Comparison, *, ax: Axes | None = None, threads: int | None = None
) -> Axes:
    """Find a `frontier` for the same jobs, and draw it with the schedule marked."""
    (problem, costs), best = question_of(comparison), comparison.same_batches
    is_searched = (best and best.method in ("guided", "shop")) or (costs and costs.is_metered)
    curve = find_frontier(
        problem,
        max_points=SEARCHED_POINTS if is_searched else USUAL_POINTS,
        costs=costs,
        backend=cast("Backend", (best or comparison.schedule).backend),
        threads=threads,
    )
    return frontier(curve, mark=comparison.schedule, ax=ax)


def costs_by_batches(frontier: Frontier, mark: Schedule | None, ax: Axes) -> Axes:
    figures = frontier.figures()
    dots = "o" if len(frontier) <= 40 else ""
    colors = {"total": BLUE, "wait": GREY, "energy": RED, "fee": "C2"}
    for key, color in (colors | {"late": "C4", "running": "C5", "setup": "C9"}).items():
        costs = [float(point.get(f"{key}_cost", 0)) for point in figures["points"]]
        if any(costs) or key == "total":
            ax.plot(frontier.num_batches, costs, color=color, marker=dots, ms=4, label=key)
    if mark is not None and mark.total_cost is not None:
        ax.plot(mark.num_batches, mark.total_cost, "D", color=ORANGE, label=mark_label(mark))
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("batches")
    set_title("What each number of batches costs", ax)
    ax.set_ylabel(cost_label(figures["currency"]), parse_math=False)
    ax.grid(alpha=0.25)
    ax.legend()
    return ax


def mark_label(mark: Schedule) -> str:
    late = f", {len(mark.late):,} late" if len(mark.late) else ""
    name = "your plan" if mark.method == "verified" else mark.method
    return f"{name}: {mark.num_batches:,} batches{late}"


def cost_label(currency: str) -> str:
    return f"cost ({printable(currency)})" if currency else "cost"


def fleet(schedules: Mapping[int, Schedule | None], *, ax: Axes | None = None) -> Axes:
    """Draw mean wait, and any cost, for each number of machines. None is a fleet with no plan."""
    ax = axes_for(ax)
    found = {size: solution_of(one) for size, one in sorted(schedules.items()) if one is not None}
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
    money = last.objective.money
    if money and len(bills := [one.bill for one in found.values() if one.bill]) == len(found):
        right, costs = ax.twinx(), [float(bill["total_cost"]) for bill in bills]
        lines += right.plot([*found], costs, "s--", color=ORANGE, label="cost")
        right.set_ylabel(cost_label(money.currency), parse_math=False)
        right.set_ylim(0, 1.1 * max(costs) or 1)
    ax.set_xlim(min(schedules) - 0.3, max(schedules) + 0.3)
    ax.locator_params(axis="x", integer=True)
    ax.grid(alpha=0.25)
    ax.legend(handles=lines, loc="lower left")
    set_title("What each further machine buys", ax)
    return ax


def runs(assessments: Sequence[Assessment], *, ax: Axes | None = None) -> Axes:
    """Draw the mean wait against the number of runs: on the whole log, and held out.

    With limits on waiting, it draws the share of jobs on time instead.
    """
    ax, counts = axes_for(ax), [len(one.timetable) for one in assessments]
    whole = [one.timetable.schedule for one in assessments]
    last, by_share = solution_of(whole[-1]), assessments[0].can_be_late
    scale, unit = span_unit(last.problem.base, float(last.weighted_mean_wait))

    def heights(schedules: Iterable[Schedule]) -> list[float]:
        if by_share:
            return [100 * (1 - len(one.late) / len(one.served)) for one in schedules]
        return [float(solution_of(one).weighted_mean_wait) / scale for one in schedules]

    ax.plot(counts, heights(whole), "o-", color=BLUE, label="fitted timetable, whole log")
    for name, color in (("fitted", BLUE), ("even", ORANGE), ("optimum", GREY))[: 3 - by_share]:
        if all(name in one.held_out for one in assessments):
            held_out = heights(one.held_out[name] for one in assessments)
            ax.plot(counts, held_out, ".--", color=color, label=f"{HELD_OUT_NAMES[name]}, held out")
    if by_share:
        ax.set(ylabel="jobs on time (%)", ylim=(0, 102), yticks=range(0, 101, 10))
    else:
        ax.set(ylabel=f"mean wait{unit}", ylim=(0, None))
    ax.set_xlabel("runs in a period")
    ax.locator_params(axis="x", integer=True)
    ax.grid(alpha=0.25)
    ax.legend()
    set_title("What each further run buys", ax)
    return ax
