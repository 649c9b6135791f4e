"""The places in a period at which a run may go, laid over a log, and the rules as rows on them."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from flowbatch import _limits
from flowbatch._engine.descent.cycle import Cycle, CycleRows, obeying
from flowbatch._kernel import NEVER, Ints
from flowbatch._model.model import Model
from flowbatch._model.ticks import check_range
from flowbatch._model.wall_clock import Dial
from flowbatch._time.periods import WEEK
from flowbatch.errors import ArgumentRef, InfeasibleError, InputError, TooLargeError

NEAREST_TRIES = 300


class Slots:
    """`offsets` are the usable places in a period, and `wall` and `times` those in each open one.

    The first period is a stand-in for all before the log. Enough follow it to serve everyone.
    """

    def __init__(self, model: Model, dial: Dial, step: int, runs: int) -> None:
        self.model, self.dial, self.step, ticks = model, dial, step, dial.ticks
        self.last_period = int(dial.wall(ticks.release).max()) // dial.length
        weekly = any(period.weekly for period in ticks.calendar.periods)
        periods, laid = (
            self.last_period + 4 + weekly * int(3 * WEEK / ticks.base.unit) // dial.length,
            0,
        )
        while True:
            self.lay_out(periods)
            if self.periods_needed(runs) * len(self.offsets) <= len(self.times):
                break
            if laid == len(self.times):
                raise InfeasibleError(
                    f"The hours or shifts end before {runs} run(s) a period are sure to serve "
                    "every job. Extend them."
                )
            laid, periods = len(self.times), 2 * periods

    def lay_out(self, periods: int) -> None:
        dial, ticks = self.dial, self.dial.ticks
        if (count := periods * (dial.length // self.step)) > _limits.SLOTS:
            raise TooLargeError(
                f"Serving everyone takes {count:,} steps of the grid, and the limit is "
                f"{_limits.SLOTS:,}. Allow more runs, or a coarser ",
                ArgumentRef("step"),
                ".",
            )
        check_range(periods * dial.length, ticks.base)
        wall = np.arange(0, periods * dial.length, self.step).reshape(periods, -1)
        times = dial.first_showing(wall.ravel()).reshape(wall.shape)
        usable = np.ones(wall.shape, np.bool_)
        if ticks.calendar.periods:
            # By a clock that never changes, so that one odd night does not make its day differ.
            steady = replace(ticks.base, zone=None, origin=ticks.base.origin + dial.east)
            usable = ticks.calendar.usable(ticks.duration, steady, int(wall.max()), -dial.lead).at(
                wall - dial.lead
            )
        is_open = usable.any(axis=1)
        if not is_open.any():
            raise InfeasibleError(
                (
                    "No step of the grid falls when a batch may start. Widen the hours or "
                    "shifts, or make ",
                    ArgumentRef("step"),
                    " finer.",
                )
            )
        pattern = usable[np.argmax(is_open)]
        if np.any(usable[is_open] != pattern):
            weekly = ticks.base.kind == "clock" and dial.length * ticks.base.unit != WEEK
            way_out = (
                ("Pass ", ArgumentRef("period", "1w"), ".")
                if weekly
                else "Make them repeat with it."
            )
            raise InputError(
                "The hours or shifts differ from one period to the next, so no timetable fits "
                "them all. ",
                way_out,
            )
        self.offsets: Ints = wall[0, pattern]
        self.open_periods = np.flatnonzero(is_open)
        self.wall, self.times = (
            wall[is_open][:, pattern].ravel(),
            times[is_open][:, pattern].ravel(),
        )
        before = (
            self.times[: len(self.offsets)]
            - self.times[len(self.offsets) - 1]
            + min(self.times[0], 0)
            - 1
        )
        self.times = np.concatenate([before, self.times])

    def periods_needed(self, runs: int) -> int:
        """Enough for any timetable to serve everyone, and for one run more."""
        period = self.times.searchsorted(self.dial.ticks.release) // len(self.offsets)
        seats = min(runs * self.model.jobs.capacity, len(self.model))
        # A job may miss every run of its own period, but has a chance at all in the next.
        later = np.bincount(period)[::-1].cumsum()[::-1]
        return int((np.arange(len(later)) - (-later // seats)).max()) + 2

    def cycle(self) -> Cycle:
        ticks, order = self.dial.ticks, np.argsort(self.dial.ticks.release, kind="stable")
        weight = None if ticks.weight is None else ticks.weight.values[order]
        release = self.times.searchsorted(ticks.release[order])
        jobs = replace(
            self.model.jobs, release=release, latest=np.full_like(release, NEVER), weight=weight
        )
        times = self.times - self.times[0]
        times //= np.gcd.reduce(times) or 1
        if jobs.total_weight * int(times[-1]) > _limits.TOTAL:
            raise InputError(
                "Totals could overflow. Round the weights, or make ",
                ArgumentRef("step"),
                " coarser.",
            )
        return Cycle(jobs, times, len(self.offsets))

    def limit_rows(self) -> dict[str, CycleRows]:
        """By their real times, so that the runs fit on the night that the clocks change too."""
        ticks, places, times = self.dial.ticks, len(self.offsets), self.times[len(self.offsets) :]
        calendar, until, rows = ticks.calendar, int(times[-1]), {}

        def at_most(counts: Ints | int, span: int, moments: Ints) -> CycleRows:
            first, last = (times.searchsorted(t, "right") - 1 for t in (moments - span, moments))
            return CycleRows.between(first, last, np.broadcast_to(counts, first.shape), places)

        if ticks.duration:
            staffed = calendar.staffed(self.model.machines, ticks.base, until, int(times[0]))
            moments = np.append(
                times, staffed.changes[(staffed.changes > times[0]) & (staffed.changes < until)]
            )
            rows["the machines"] = at_most(staffed.at(moments), ticks.duration, moments)
        for name, (count, span) in calendar.paces.items():
            rows[name] = at_most(min(count, NEVER), int(span / ticks.base.unit), times)
        if ticks.base.zone is not None and calendar.periods:
            shut = ~calendar.usable(ticks.duration, ticks.base, until, int(times[0])).at(times)
            rows["the change of the clocks"] = at_most(0, 1, times[shut])
        return rows

    def kept_rows(self, offsets: Ints) -> CycleRows:
        words, places = self.dial.words, self.offsets.searchsorted(offsets)
        for offset in np.setdiff1d(offsets, self.offsets)[:1]:
            away = (self.offsets - offset) % self.dial.length
            nearest = self.offsets[np.argmin(np.minimum(away, self.dial.length - away))]
            fault = "is not on the grid" if offset % self.step else "falls when no batch may start"
            error = InputError if offset % self.step else InfeasibleError
            raise error(
                f"The kept run at {words(offset)} {fault}; the nearest that works is "
                f"{words(nearest)}."
            )
        places, counts = np.unique(places, return_counts=True)
        return CycleRows.between(places, places - 1, -counts, len(self.offsets))

    def gap_rows(self, longest: int) -> CycleRows:
        """A run in every `longest` that passes without closing, by the wall clock."""
        wall = self.wall
        if longest < self.step:
            raise InputError(
                ArgumentRef("max_gap"),
                " is shorter than ",
                ArgumentRef("step"),
                "; make it as long or longer.",
            )
        reach = min(longest // self.step, len(wall))
        first = np.flatnonzero(wall[reach + 1 :] - wall[: -reach - 1] == (reach + 1) * self.step)
        return CycleRows.between(first + reach, first, np.full_like(first, -1), len(self.offsets))

    def explain(self, runs: int, groups: dict[str, CycleRows]) -> InfeasibleError:
        """Name rules that allow no such timetable, and the nearest number of runs that works."""

        def works(count: int, names: list[str]) -> bool:
            target = np.arange(1, len(self.offsets) + 1) * count // len(self.offsets)
            return obeying(target, count, joined([groups[name] for name in names])) is not None

        names = [*groups]
        for name in groups:
            if not works(runs, rest := [other for other in names if other != name]):
                names = rest
        # Limits that allow so many runs allow fewer, so bisection finds the most.
        limits = [name for name in groups if name not in ("keep", "max_gap")]
        centre = bisect_left(range(1, runs + 1), True, key=lambda count: not works(count, limits))
        tries = sorted(
            range(max(centre - NEAREST_TRIES, 1), centre + NEAREST_TRIES),
            key=lambda count: abs(count - runs),
        )
        nearest = next((count for count in tries if works(count, [*groups])), None)
        hours = " within the hours" * bool(self.dial.ticks.calendar.hours)
        way_out = (
            "No number of runs does; ease one of them."
            if nearest is None
            else ("The nearest that works is ", ArgumentRef("runs", nearest), ".")
        )
        return InfeasibleError(
            (f"No timetable of {runs} run(s) fits {' and '.join(names)}{hours}. ", way_out)
        )


def joined(groups: list[CycleRows]) -> CycleRows:
    return CycleRows(*np.concatenate([np.empty((4, 0), np.int64), *groups], axis=1))
