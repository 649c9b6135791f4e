"""How well a fitted timetable does on periods that it has not seen."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowbatch._engine.backend import choose_backend
from flowbatch._engine.descent.cycle import CycleRows, feasible_counts, places_of
from flowbatch._engine.descent.slots import Slots
from flowbatch._engine.routing import RunOptions
from flowbatch._engine.workers import WorkerPool
from flowbatch._model.problem import Problem, tick_problem
from flowbatch._model.schedule import Goal, Schedule, solution_of
from flowbatch._operations.compare import Comparison
from flowbatch._operations.results import schedule_of
from flowbatch._operations.solve import solved
from flowbatch._operations.timetable import (
    Timetable,
    best_places,
    fitted,
    keep_to,
    read_request,
    share_on_time,
    warn_of_unused_limits,
)
from flowbatch._support.arrays import int_range
from flowbatch._support.display import Block, Displayed, TableBlock, as_text
from flowbatch._support.kernel import Ints
from flowbatch._support.options import percentile_name
from flowbatch._time.units import common_unit
from flowbatch._time.wall_clock import read_offsets
from flowbatch.typing import Backend, Figures, Offsets, Progress, Span

LEAST_PERIODS, ENOUGH_PERIODS = 4, 12  # with jobs: to hold any out, and to say so with no warning
PHASES = 48  # of even spacing, from which the best is chosen
HELD_OUT_NAMES = {
    "fitted": "fitted timetable",
    "even": "even spacing",
    "own": "your timetable",
    "optimum": "clairvoyant optimum",
}


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Displayed):
    """A timetable, and how such a fit does on periods that it has not seen.

    Attributes
    ----------
    timetable
        Fitted to the whole log.
    held_out
        Schedules for the last quarter of the periods, or none if there are under 4. "fitted" keeps
        the timetable of the periods before. "even" has equal steps through the same hours, at the
        best of up to 48 shifts on those periods. "own" keeps the times given, if any. "optimum"
        knows every arrival, and has as many batches as the runs offer, and no deadlines.
    periods_fitted, periods_held_out
        How many there are of each.
    warnings
        Text, if there are under 12 periods, or more jobs than seats.
    own
        The times that were given to be scored, as offsets like the timetable's; or None.
    """

    timetable: Timetable
    held_out: dict[str, Schedule]
    periods_fitted: int
    periods_held_out: int
    warnings: list[str]
    own: NDArray[Any] | None = None

    @property
    def can_be_late(self) -> bool:
        """Whether any job has a deadline, a limit on its wait or a due date."""
        return solution_of(self.timetable.schedule).problem.can_be_late

    def figures(self) -> Figures:
        """What the command's JSON adds to the figures of the timetable's schedule, exactly."""
        return self.timetable.figures() | {
            "held_out": {name: one.figures() for name, one in self.held_out.items()} or None,
            "periods_fitted": self.periods_fitted,
            "periods_held_out": self.periods_held_out,
            "warnings": self.warnings,
        }

    def _tables(self) -> list[Block]:
        if not self.held_out:
            return self.timetable._blocks()
        whole = self.timetable.schedule
        problem, percent = (
            solution_of(whole).problem,
            95 if whole._percent is None else whole._percent,
        )
        mean = "mean wait" if problem.weight is None else "weighted mean"
        rows = [["", "batches", mean, percentile_name(percent), *["on time"] * problem.can_be_late]]
        for name, schedule in self.held_out.items():
            solution = solution_of(schedule)
            spans = map(
                problem.base.words, (solution.weighted_mean_wait, solution.wait_percentile(percent))
            )
            rows.append([HELD_OUT_NAMES[name], f"{schedule.num_batches:,}", *spans])
            if problem.can_be_late:  # but the optimum pays no heed to that
                rows[-1].append("" if name == "optimum" else share_on_time(schedule))
        caption = (
            f"Held out: fitted to the first {self.periods_fitted} periods with jobs, and scored "
            f"on the last {self.periods_held_out}."
        )
        held_out = TableBlock(rows, left=1, caption=caption)
        return [*self.timetable._blocks(), held_out, Comparison.CAUTION]

    def tables(self) -> str:
        """What `print` shows, without the warnings."""
        return as_text(*self._tables())

    def _blocks(self) -> list[Block]:
        return [*self._tables(), *self.warnings]

    def __repr__(self) -> str:
        return f"<Assessment of {self.timetable!r}, with {self.periods_held_out} periods held out>"


def assess_timetable(
    problem: Problem,
    *,
    runs: int,
    period: Span = "1d",
    step: Span = "1min",
    keep: Offsets = (),
    max_gap: Span | None = None,
    own: Offsets | None = None,
    hold_out: bool = True,
    backend: Backend | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    fewest_late: bool = False,
    percentile: float | None = None,
) -> Assessment:
    """Fit a timetable as `fit_timetable` does, and say how well that is likely to do in future.

    Another is fitted to the first three quarters of the periods that have jobs, and scored on the
    rest, from an empty queue. `own` is the times of a timetable to score beside it. Without
    `hold_out`, only the warnings are added. `percentile` is reported in place of the 95th.
    """
    ticks, workers = tick_problem(problem), WorkerPool(None, progress)
    request = read_request(ticks, runs, period, step, keep, max_gap, fewest_late)
    own_times = [] if own is None else read_offsets(own, "own", request.period, ticks.base)
    chosen, slots = choose_backend(backend, len(ticks)), request.slots(ticks)
    timetable = fitted(request, slots, chosen, workers)
    timetable = replace(timetable, schedule=timetable.schedule.with_percentile(percentile))
    own_offsets = ticks.base.amounts(own_times, common_unit(*own_times)) if own_times else None
    period_of_job = slots.clock.wall(slots.problem.release) // slots.clock.period
    busy = np.unique(period_of_job)
    warnings = warnings_for(slots, request.runs, len(busy))
    warn_of_unused_limits(timetable)
    if len(busy) < LEAST_PERIODS or not hold_out:
        return Assessment(timetable, {}, len(busy), 0, warnings, own_offsets)

    seen = 3 * len(busy) // 4
    past = request.slots(ticks.subset(np.flatnonzero(period_of_job < busy[seen])))
    future = ticks.subset(np.flatnonzero(period_of_job >= busy[seen]))
    unit, best = past.clock.base.unit, best_places(past, request, chosen, workers)
    times = {
        "fitted": [tick * unit for tick in past.offsets[best.places].tolist()],
        "even": [tick * unit for tick in evenly(past, request.runs).tolist()],
        "own": own_times,
    }
    held_out = {
        name: keep_to(future, request.period, at, chosen) for name, at in times.items() if at
    }
    # Like a timetable, the optimum is free of deadlines, and has as many runs as any is offered.
    periods = int(np.sum((slots.open_periods >= busy[seen]) & (slots.open_periods <= busy[-1])))
    budget = max(
        request.runs * periods, held_out["fitted"].num_batches, held_out["even"].num_batches
    )
    free = replace(future.without_deadlines(), shop=None)
    held_out["optimum"] = schedule_of(
        solved(free, budget, RunOptions(chosen, threads)), Goal(free, budget)
    )
    held_out = {name: one.with_percentile(percentile) for name, one in held_out.items()}
    return Assessment(timetable, held_out, seen, len(busy) - seen, warnings, own_offsets)


def warnings_for(slots: Slots, runs: int, busy_periods: int) -> list[str]:
    capacity, num_jobs, periods = slots.problem.capacity, len(slots.problem), slots.periods_in_log
    warnings = []
    if capacity is not None and runs * capacity * periods < num_jobs:
        warnings.append(
            f"{runs} run(s) carry {runs * capacity:,} jobs a period, but {num_jobs / periods:,.1f} "
            "come, so the queue grows without end. It takes at least "
            f"{-(-num_jobs // (periods * capacity))} runs."
        )
    if busy_periods < ENOUGH_PERIODS:
        warnings.append(
            f"The log has jobs in only {busy_periods} period(s), which is too few to tell how the "
            f"timetable will do in future. Give it {ENOUGH_PERIODS} or more."
        )
    return warnings


def evenly(slots: Slots, runs: int) -> Ints:
    """Space the runs equally through the open hours, at the phase that best suits the log."""
    places, rows = len(slots.offsets), CycleRows.joined(slots.limit_rows().values())
    counts = (
        feasible_counts((int_range(1, places + 1) * runs + phase) // places, runs, rows)
        for phase in np.unique(int_range(PHASES) * places // PHASES)
    )
    timetables = (places_of(x, runs) for x in counts if x is not None)
    return slots.offsets[min(timetables, key=slots.cycle().cost)]
