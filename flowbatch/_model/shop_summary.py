"""What a shop adds to a schedule's figures and summary: lateness, set-ups and machines."""

from collections.abc import Callable, Hashable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowbatch._model.rules import Hours
from flowbatch._model.solution import Solution
from flowbatch._model.windows import windows_of
from flowbatch._time.grid import exact_sum
from flowbatch.typing import Figures

SUMMARY_MACHINES = 16  # the first or, with routes, the busiest


class MachineTotals(NamedTuple):
    name: Hashable
    num_jobs: int
    num_batches: int
    active_time: Fraction


def by_machine(solution: Solution) -> list[Figures]:
    totals, unit, waits = [], solution.problem.base.unit, solution.waits
    for number, machine in enumerate(solution.problem.named_machines):
        own = np.flatnonzero(solution.machine == number)
        active_time, count = (
            exact_sum(solution.durations[own]) * unit,
            int(solution.sizes[own].sum()),
        )
        totals.append(MachineTotals(machine.name, count, len(own), active_time)._asdict())
        if solution.problem.routes is not None:
            total_wait = exact_sum(waits[np.isin(solution.batch, own)]) * unit
            totals[-1] |= {
                "in_use": share_in_use(solution, number),
                "mean_wait": total_wait / (count or 1),
            }
    return totals


def share_in_use(solution: Solution, machine: int) -> float:
    """The share of a machine's open time, while the plan lasts, spent on batches and set-ups."""
    if not np.any(own := solution.machine == machine):
        return 0.0
    setups = solution.setup_durations
    since, until = int((solution.starts - setups).min()), int(solution.ends.max())
    opens, closes = (
        ends.clip(since, until) for ends in windows_of(solution.problem, machine, until, since)
    )
    return exact_sum((solution.durations + setups)[own]) / exact_sum(closes - opens)


def shop_figures(solution: Solution) -> Figures:
    problem, unit = solution.problem, solution.problem.base.unit
    figures: Figures = {}
    if problem.due is not None:
        lateness = solution.tardiness
        figures["total_lateness"] = exact_sum(lateness) * unit
        figures["weighted_lateness"] = solution.weighted(lateness)
        figures["max_lateness"] = int(lateness.max(initial=0)) * unit
    if problem.setups is not None:
        costs = problem.setups.cost[solution.last_rows, solution.family]
        figures["num_setups"] = int(np.count_nonzero(solution.setup_durations | costs))
        figures["total_setup_time"] = exact_sum(solution.setup_durations) * unit
    if problem.routes is not None:
        figures |= {"num_steps": len(problem), "num_lags_broken": int(solution.breaks_lag.sum())}
    if problem.named_machines:
        figures["machines"] = by_machine(solution)
    return figures


def shop_rows(solution: Solution) -> dict[str, str]:
    figures, words = shop_figures(solution), solution.problem.base.words
    machines = figures.get("machines", [])
    rows = {
        f"machine {one['name']}": (
            f"{one['num_jobs']:,} jobs in {one['num_batches']:,} batches, "
            f"running {words(one['active_time'])}"
        )
        for one in machines[:SUMMARY_MACHINES]
    }
    if solution.problem.routes is not None:
        rows = route_rows(figures, words)
    if (others := len(solution.problem.named_machines) - SUMMARY_MACHINES) > 0:
        rows["other machines"] = f"{others:,}"
    if "num_setups" in figures:
        rows["set-ups"] = f"{figures['num_setups']:,}, taking {words(figures['total_setup_time'])}"
        if early := setups_outside_hours(solution):
            rows["set-ups"] += f"; {early:,} begin outside the hours, which limit only starts"
    if "total_lateness" in figures:
        total, most = figures["total_lateness"], figures["max_lateness"]
        rows["lateness"] = f"total {words(total)}, max {words(most)}" if total else "none"
    return rows


def setups_outside_hours(solution: Solution) -> int:
    problem, setups = solution.problem, solution.setup_durations
    begins = (solution.starts - setups)[setups > 0]
    for rule in (rule for rule in problem.rules if isinstance(rule, Hours)):
        is_open = rule.allowed(problem, int(begins.max(initial=0)), int(begins.min(initial=0)))
        return int(np.sum(~is_open.at(begins)))
    return 0


def route_rows(figures: Figures, words: Callable[[Fraction], str]) -> dict[str, str]:
    machines, rows = figures.get("machines", []), {}
    busiest = sorted(machines, key=lambda one: -one["in_use"])[:SUMMARY_MACHINES]
    for one in (one for one in machines if one in busiest):
        rows[f"machine {one['name']}"] = (
            f"{one['num_jobs']:,} steps in {one['num_batches']:,} batches, "
            f"{one['in_use']:.0%} in use, mean wait {words(one['mean_wait'])}"
        ) + " (the busiest)" * (one is busiest[0] and len(machines) > 1)
    if figures["num_lags_broken"]:
        rows["past max_lag"] = f"{figures['num_lags_broken']:,} steps, which count as late"
    return rows
