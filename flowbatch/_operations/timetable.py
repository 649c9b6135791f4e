"""The times to keep in every period, with the least total wait over a log."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowbatch._engine.backend import choose_backend, load_kernels
from flowbatch._engine.descent.cycle import obeying
from flowbatch._engine.descent.slots import Slots, joined
from flowbatch._engine.replay.play import by_timetable
from flowbatch._engine.routing import check_one_duration
from flowbatch._engine.workers import Progress, WorkerPool
from flowbatch._kernel import Ints
from flowbatch._model.model import Model
from flowbatch._model.problem import Problem, model_of
from flowbatch._model.schedule import Schedule, columns, exact, lowest_free, made_by
from flowbatch._model.wall_clock import Dial, read_offsets, read_positive
from flowbatch._options import require, whole_number
from flowbatch._time.units import common_unit
from flowbatch.errors import ArgumentRef, InputError

if TYPE_CHECKING:
    import pandas as pd


class Run(NamedTuple):
    """One line of a timetable, over the log that it was fitted to."""

    time: str
    offset: Fraction
    machine: int | None  # None if the machines must take turns from period to period
    mean_load: float
    full: float  # the share of its departures
    mean_wait: Fraction


@dataclass(frozen=True, eq=False, repr=False)
class Timetable:
    """`times` are offsets into each `period`, and `schedule` is what they do on their own log.

    A period begins at midnight, on Monday for a week, or at 0.
    """

    times: NDArray[Any]
    period: Any
    schedule: Schedule
    _dial: Dial = field(kw_only=True)
    _runs: list[Run] = field(kw_only=True)

    def apply(self, problem: Problem) -> Schedule:
        """Keep these times on another log, as `policies.timetable` does."""
        model, own = model_of(problem), self._dial.ticks.base
        if (own.kind == "number") != (model.ticks.base.kind == "number"):
            raise InputError(
                "Only one of the timetable and the problem has plain numbers for times; use one "
                "kind."
            )
        return keep_to(model, self._dial.length * own.unit, [run.offset for run in self._runs])

    def to_pandas(self) -> pd.DataFrame:
        """One row for each run: time, machine, mean_load, full and mean_wait."""
        frame: pd.DataFrame = (
            require("pandas", "pandas").DataFrame(self._runs).drop(columns="offset")
        )
        base = self._dial.ticks.base
        frame["mean_wait"] = [
            base.mean(1, base.unit / run.mean_wait) if run.mean_wait else base.mean(0, 1)
            for run in self._runs
        ]
        return frame

    def __len__(self) -> int:
        return len(self.times)

    def __str__(self) -> str:
        words = self._dial.ticks.base.words
        rows = [("time", "machine", "mean load", "full", "mean wait")]
        for time, _, machine, load, full, wait in self._runs:
            rows.append(
                (
                    time,
                    "in turn" if machine is None else str(machine),
                    f"{load:.1f}",
                    f"{full:.0%}",
                    words(wait),
                )
            )
        return columns(rows)

    def __repr__(self) -> str:
        period = self._dial.ticks.base.words(self._dial.length * self._dial.ticks.base.unit)
        return f"<Timetable: {len(self):,} runs in {period}>"


def runs_of(timetable: Timetable) -> tuple[Dial, list[Run]]:
    return timetable._dial, timetable._runs


def keep_to(model: Model, period: Fraction, offsets: list[Fraction]) -> Schedule:
    dial = Dial.of(model.ticks, period, *offsets)
    return by_timetable(model, dial, np.array([int(o / dial.ticks.base.unit) for o in offsets]))[0]


class TimetableRequest(NamedTuple):
    """What is asked of a timetable, in seconds or plain numbers."""

    runs: int
    period: Fraction
    step: Fraction
    keep: list[Fraction]
    max_gap: Fraction | None

    def slots(self, model: Model) -> Slots:
        if not len(model):
            raise InputError("There are no jobs to fit a timetable to; give a log with some.")
        dial = Dial.of(model.ticks, self.period, self.step, *self.keep)
        return Slots(model, dial, int(self.step / dial.ticks.base.unit), self.runs)


def read_request(
    model: Model, runs: Any, period: Any, step: Any, keep: Any, max_gap: Any
) -> TimetableRequest:
    base = model.ticks.base
    check_one_duration(model, "A fitted timetable")
    if base.kind == "number":
        if isinstance(period, str) and period == "1d":
            raise InputError(
                "The times are plain numbers, so give ", ArgumentRef("period"), " as one too."
            )
        step = 1 if isinstance(step, str) and step == "1min" else step
    period, step = read_positive(period, "period", base), read_positive(step, "step", base)
    if period % step:
        unit = common_unit(period, step)
        count, asked = int(period / unit), int(step / unit)
        divisors = (
            d for away in range(asked) for d in (asked - away, asked + away) if count % d == 0
        )
        raise InputError(
            f"A step of {base.words(step)} does not divide a period of {base.words(period)}; the "
            "nearest ",
            ArgumentRef("step"),
            f" that does is {base.words(next(divisors) * unit)}.",
        )
    gap = None if max_gap is None else base.read_span(max_gap, "max_gap")
    return TimetableRequest(
        whole_number(runs, "runs", 1), period, step, read_offsets(keep, "keep", period, base), gap
    )


def fit_timetable(
    problem: Problem,
    *,
    runs: int,
    period: Any = "1d",
    step: Any = "1min",
    keep: Any = (),
    max_gap: Any = None,
    backend: str | None = None,
    progress: Progress | None = None,
) -> Timetable:
    """Return the `runs` times in a period that give the least total wait over the whole log.

    It obeys the problem's capacity, machines, hours, shifts, headway and rate limit, and counts
    its weights. Deadlines do not bind it: its schedule lists the jobs that are `late`.

    Parameters
    ----------
    period, step
        Spans. Runs lie on a grid of `step`, which is 1 by default beside plain numbers.
    keep
        Runs that must stay: offsets into the period, or times such as "09:00" and "Mon 09:00".
    max_gap
        The longest time without a run, within open hours.
    """
    model = model_of(problem)
    request = read_request(model, runs, period, step, keep, max_gap)
    backend = choose_backend(backend, len(model))
    return fitted(model, request, request.slots(model), backend, WorkerPool(None, progress))


def best_offsets(
    slots: Slots, request: TimetableRequest, backend: str, workers: WorkerPool
) -> Ints:
    unit, groups = slots.dial.ticks.base.unit, slots.limit_rows()
    groups["keep"] = slots.kept_rows(
        np.array([int(time / unit) for time in request.keep], np.int64)
    )
    if request.max_gap is not None:
        groups["max_gap"] = slots.gap_rows(request.max_gap // unit)
    rows, cycle = joined([*groups.values()]), slots.cycle()
    if (counts := obeying(cycle.equal_loads(request.runs), request.runs, rows)) is None:
        raise slots.explain(request.runs, groups)
    return slots.offsets[
        cycle.best_places(counts, request.runs, rows, load_kernels(backend), workers)
    ]


def fitted(
    model: Model, request: TimetableRequest, slots: Slots, backend: str, workers: WorkerPool
) -> Timetable:
    dial, offsets = slots.dial, best_offsets(slots, request, backend, workers)
    schedule, run = by_timetable(model, dial, offsets)
    base, own, count = dial.ticks.base, exact(schedule), len(offsets)

    periods = int(slots.open_periods.searchsorted(slots.last_period, "right"))
    departures = np.maximum(np.bincount(run, minlength=count), max(periods, 1))
    loads = np.bincount(run, schedule.batch_size, count)
    full = np.bincount(run, schedule.batch_size == model.capacity, count)
    waits = np.bincount(run[schedule.batch], own.waits, count) / np.maximum(loads, 1)
    laps = (np.arange(4)[:, None] * dial.length + offsets).ravel()
    machines = lowest_free(laps, laps + dial.ticks.duration).reshape(4, -1)
    steady = np.array_equal(machines[2], machines[3])
    lines = [
        Run(
            dial.words(offset),
            offset * base.unit,
            int(machines[3, at]) if steady else None,
            float(loads[at] / departures[at]),
            float(full[at] / departures[at]),
            Fraction(waits[at]) * base.unit,
        )
        for at, offset in enumerate(offsets.tolist())
    ]
    return Timetable(
        base.spans(offsets),
        base.total(dial.length),
        made_by(schedule, backend),
        _dial=dial,
        _runs=lines,
    )
