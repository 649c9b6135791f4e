"""How well a fitted timetable does on periods that it has not seen."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from flowbatch._engine.backend import choose_backend
from flowbatch._engine.descent.cycle import obeying, places_of
from flowbatch._engine.descent.slots import Slots, joined
from flowbatch._engine.workers import Progress, WorkerPool
from flowbatch._kernel import NEVER, Ints
from flowbatch._model.model import Model
from flowbatch._model.problem import Problem, model_of, problem_of
from flowbatch._model.schedule import Schedule, columns, exact
from flowbatch._model.wall_clock import read_offsets
from flowbatch._operations.compare import HINDSIGHT
from flowbatch._operations.solve import solve
from flowbatch._operations.timetable import (
    Timetable,
    TimetableRequest,
    best_offsets,
    fitted,
    keep_to,
    read_request,
)

LEAST_PERIODS, ENOUGH_PERIODS = 4, 12  # with jobs: to hold any out, and to say so with no warning
SHIFTS = 48  # of even spacing, from which the best is chosen


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """`timetable` is fitted to the whole log. The schedules in `held_out` are for its last periods.

    They are "fitted" and "even", which saw only the periods before; "own", if a timetable was
    given; and "optimum", which knows every arrival. There are none if the log is too short.
    """

    timetable: Timetable
    held_out: dict[str, Schedule]
    periods_fitted: int
    periods_held_out: int
    warnings: list[str]

    def __str__(self) -> str:
        return "\n\n".join(
            filter(None, [str(self.timetable), held_out_table(self), *self.warnings])
        )

    def __repr__(self) -> str:
        return f"<Assessment of {self.timetable!r}, with {self.periods_held_out} periods held out>"


LABELS = {
    "fitted": "fitted timetable",
    "even": "even spacing",
    "own": "your timetable",
    "optimum": "clairvoyant optimum",
}


def mean_wait(schedule: Schedule) -> Fraction:
    """Weighted, if the jobs are."""
    return exact(schedule).weighted_wait / (exact(schedule).ticks.total_weight or 1)


def held_out_table(assessment: Assessment) -> str:
    if not assessment.held_out:
        return ""
    ticks = exact(assessment.timetable.schedule).ticks
    rows: list[tuple[str, ...]] = [
        ("", "batches", "mean wait" if ticks.weight is None else "weighted mean", "p95")
    ]
    for name, schedule in assessment.held_out.items():
        spans = mean_wait(schedule), exact(schedule).percentile(95)
        rows.append((LABELS[name], f"{schedule.num_batches:,}", *map(ticks.base.words, spans)))
    return (
        f"Held out: fitted to the first {assessment.periods_fitted} periods with jobs, and scored "
        f"on the last {assessment.periods_held_out}.\n{columns(rows, left=1)}\n\n{HINDSIGHT}"
    )


def assess_timetable(
    problem: Problem,
    *,
    runs: int,
    period: Any = "1d",
    step: Any = "1min",
    keep: Any = (),
    max_gap: Any = None,
    own: Any = None,
    hold_out: bool = True,
    backend: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Assessment:
    """Fit a timetable as `fit_timetable` does, and say how well that is likely to do in future.

    Another is fitted to the first three quarters of the periods that have jobs, and scored on the
    rest, from an empty queue. `own` is the times of a timetable to score beside it. Without
    `hold_out`, only the warnings are added.
    """
    model, workers = model_of(problem), WorkerPool(None, progress)
    request = read_request(model, runs, period, step, keep, max_gap)
    rivals = (
        {} if own is None else {"own": read_offsets(own, "own", request.period, model.ticks.base)}
    )
    backend = choose_backend(backend, len(model))
    slots = request.slots(model)
    timetable = fitted(model, request, slots, backend, workers)
    periods = slots.dial.wall(slots.dial.ticks.release) // slots.dial.length
    busy, warnings = np.unique(periods), cautions(model, request, slots)
    if len(busy) < ENOUGH_PERIODS:
        warnings.append(
            f"The log has jobs in only {len(busy)} period(s), which is too few to tell how the "
            f"timetable will do in future. Give it {ENOUGH_PERIODS} or more."
        )
    if len(busy) < LEAST_PERIODS or not hold_out:
        return Assessment(timetable, {}, len(busy), 0, warnings)

    seen = 3 * len(busy) // 4
    past, future = (
        model.subset(np.flatnonzero((periods < busy[seen]) == side)) for side in (True, False)
    )
    learned = request.slots(past)
    found = {
        "fitted": best_offsets(learned, request, backend, workers),
        "even": evenly(learned, request.runs),
    }
    times = {
        name: [o * learned.dial.ticks.base.unit for o in offsets.tolist()]
        for name, offsets in found.items()
    }
    held_out = {
        name: keep_to(future, request.period, at) for name, at in (times | rivals).items() if at
    }
    # Like a timetable, the optimum is free of deadlines, and has as many runs as any is offered.
    offered = request.runs * int(
        np.sum((slots.open_periods >= busy[seen]) & (slots.open_periods <= busy[-1]))
    )
    budget = max(offered, held_out["fitted"].num_batches, held_out["even"].num_batches)
    free = replace(future.ticks, latest=np.full_like(future.ticks.latest, NEVER))
    unbound = problem_of(Model(free, model.capacity, model.machines))
    held_out["optimum"] = solve(unbound, max_batches=budget, backend=backend, threads=threads)
    return Assessment(timetable, held_out, seen, len(busy) - seen, warnings)


def cautions(model: Model, request: TimetableRequest, slots: Slots) -> list[str]:
    periods = max(int(slots.open_periods.searchsorted(slots.last_period, "right")), 1)
    if model.capacity is None or request.runs * model.capacity * periods >= len(model):
        return []
    return [
        f"{request.runs} run(s) carry {request.runs * model.capacity:,} jobs a period, but "
        f"{len(model) / periods:,.1f} come, so the queue grows without end. It takes at least "
        f"{-(-len(model) // (periods * model.capacity))} runs."
    ]


def evenly(slots: Slots, runs: int) -> Ints:
    """Runs at equal steps through the open hours, shifted to suit the log."""
    places, rows, cycle = len(slots.offsets), joined([*slots.limit_rows().values()]), slots.cycle()
    shifts = np.unique(np.arange(SHIFTS) * places // SHIFTS)
    counts = (
        obeying((np.arange(1, places + 1) * runs + shift) // places, runs, rows) for shift in shifts
    )
    return slots.offsets[min((places_of(x, runs) for x in counts if x is not None), key=cycle.cost)]
