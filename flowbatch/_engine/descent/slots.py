"""The places in a period at which a run may go, laid over a log, and the rules as rows on them."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from flowbatch._engine.descent.cycle import Cycle, CycleRows, feasible_counts, on_the_ring
from flowbatch._engine.descent.tuning import TUNING
from flowbatch._model.jobs import Jobs
from flowbatch._model.rules import Hours
from flowbatch._model.ticks import TickProblem
from flowbatch._support import maxima
from flowbatch._support.arrays import int_range, tally
from flowbatch._support.kernel import NEVER, Ints, Mask
from flowbatch._time.clock_text import WEEK
from flowbatch._time.wall_clock import WallClock
from flowbatch.errors import ArgumentRef, InfeasibleError, InputError, Message, TooLargeError


class Slots:
    """`offsets` are the usable places in a period. `wall` and `times` have them for every open
    period, by the wall clock and in ticks.

    The first period of `times` stands for all before the log. Enough follow it to serve everyone.
    """

    def __init__(self, problem: TickProblem, clock: WallClock, step: int, runs: int) -> None:
        self.problem, self.clock, self.step = problem, clock, step
        self.capacity = min(problem.capacity or NEVER, len(problem))
        self.last_period = int(clock.wall(problem.release).max()) // clock.period
        periods, laid = self.last_period + 4, 0
        if any(period.weekly for period in problem.periods):
            periods += int(3 * WEEK / problem.base.unit) // clock.period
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
        clock = self.clock
        if (count := periods * (clock.period // self.step)) > maxima.SLOTS:
            raise TooLargeError(
                f"Serving everyone takes {count:,} steps of the grid, and the limit is "
                f"{maxima.SLOTS:,}. Allow more runs, or a coarser ",
                ArgumentRef("step"),
                ".",
            )
        clock.base.check_range(periods * clock.period)
        wall = int_range(0, periods * clock.period, self.step).reshape(periods, -1)
        is_open, places = self.open_pattern(wall)
        self.offsets: Ints = wall[0, places]
        self.open_periods = np.flatnonzero(is_open)
        self.wall = wall[is_open][:, places].ravel()
        times = clock.first_showing(self.wall)
        first_period = times[: len(self.offsets)]
        before = first_period - first_period[-1] + min(times[0], 0) - 1
        self.times = np.concatenate([before, times])

    def open_pattern(self, wall: Ints) -> tuple[Mask, Mask]:
        """Which periods are open, and the usable places, which must be the same in all of those."""
        base, clock, usable = self.problem.base, self.clock, np.ones(wall.shape, np.bool_)
        if self.problem.periods:
            # By a clock that never changes, so that one odd night does not make its day differ.
            steady = replace(base, zone=None, origin=base.origin + clock.utc_offset)
            steps = replace(self.problem, base=steady).usable(int(wall.max()), -clock.wall_at_zero)
            usable = steps.at(wall - clock.wall_at_zero)
        is_open = np.asarray(usable.any(axis=1))
        if not is_open.any():
            way_out: Message = (
                "Widen the hours or shifts, or make ",
                ArgumentRef("step"),
                " finer.",
            )
            raise InfeasibleError(("No step of the grid falls when a batch may start. ", way_out))
        places = usable[np.argmax(is_open)]
        if np.any(usable[is_open] != places):
            way_out = "Make them repeat with it."
            if base.kind == "clock" and clock.length != WEEK:
                way_out = ("Pass ", ArgumentRef("period", "1w"), ".")
            raise InputError(
                "The hours or shifts differ from one period to the next, or a closure takes part "
                "of one, so no timetable fits them all. ",
                way_out,
            )
        return is_open, places

    @property
    def periods_in_log(self) -> int:
        """The open periods up to the last release, and at least 1."""
        return max(int(self.open_periods.searchsorted(self.last_period, "right")), 1)

    def periods_needed(self, runs: int) -> int:
        """How many periods any timetable needs to serve everyone, with one run to spare."""
        period = self.times.searchsorted(self.problem.release) // len(self.offsets)
        seats = min(runs * self.capacity, len(self.problem))
        # A job may miss every run of its own period, but has a chance at all in the next.
        later = tally(period)[::-1].cumsum()[::-1]
        return int((int_range(len(later)) - (-later // seats)).max()) + 2

    def windows(self) -> CycleRows:
        """The intervals in which jobs need a run to be on time, with how many jobs have each."""
        problem, places = self.problem, len(self.offsets)
        first = self.times.searchsorted(problem.release).astype(np.int64) - 1
        last = self.times.searchsorted(problem.last_on_time, "right") - 1
        last = last.clip(first, first + places)  # a whole period has a run
        ends, which = on_the_ring(first, last, places)
        return CycleRows(*ends, tally(which, len(ends[0])))

    def cycle(self, *, windows_first: bool = False) -> Cycle:
        """Pose the descent. With `windows_first`, a window with no run costs more than any wait."""
        problem, order = self.problem, np.argsort(self.problem.release, kind="stable")
        weight = None if problem.weight is None else problem.weight.values[order]
        release = self.times.searchsorted(problem.release[order]).astype(np.int64)
        # The rows stand for the machines, and windows for the deadlines.
        jobs = Jobs(release, np.full_like(release, NEVER), self.capacity, 0, 1, weight=weight)
        times = self.times - self.times[0]
        times //= np.gcd.reduce(times) or 1
        most_wait = jobs.total_weight * int(times[-1])
        if most_wait * (1 + 2 * len(jobs) * windows_first) > maxima.TOTAL:
            raise InputError(
                "Totals could overflow. Round the weights, or make ",
                ArgumentRef("step"),
                " coarser.",
            )
        if not windows_first:
            return Cycle(jobs, times, len(self.offsets))
        windows = self.windows()
        costs = windows.most * (most_wait + 1)
        return Cycle(jobs, times, len(self.offsets), windows._replace(most=costs))

    def limit_rows(self) -> dict[str, CycleRows]:
        """The rows of each limit. They go by real times, so they hold when the clocks change."""
        problem, places, times = self.problem, len(self.offsets), self.times[len(self.offsets) :]
        since, until, rows = int(times[0]), int(times[-1]), dict[str, CycleRows]()

        def at_most(counts: Ints | int, span: int, moments: Ints) -> CycleRows:
            first, last = (times.searchsorted(t, "right") - 1 for t in (moments - span, moments))
            return CycleRows.between(first, last, np.broadcast_to(counts, first.shape), places)

        for rule, span, counts in problem.limits(until, since):
            changes = counts.changes[(counts.changes > since) & (counts.changes < until)]
            moments = np.append(times, changes)
            moments = moments[counts.at(moments) < NEVER]
            name = "the machines" if rule == "machines" else rule
            own = at_most(counts.at(moments), span, moments)
            rows[name] = CycleRows.joined([rows[name], own]) if name in rows else own
        if problem.base.zone is not None and problem.periods:
            shut = ~problem.usable(until, since).at(times)
            rows["the change of the clocks"] = at_most(0, 1, times[shut])
        return rows

    def kept_rows(self, offsets: Ints) -> CycleRows:
        words, places = self.clock.words, self.offsets.searchsorted(offsets)
        for offset in np.setdiff1d(offsets, self.offsets)[:1]:
            away = (self.offsets - offset) % self.clock.period
            nearest = self.offsets[np.argmin(np.minimum(away, self.clock.period - away))]
            fault = "is not on the grid" if offset % self.step else "falls when no batch may start"
            error = InputError if offset % self.step else InfeasibleError
            raise error(
                f"The kept run at {words(offset)} {fault}; the nearest that works is "
                f"{words(nearest)}."
            )
        places, counts = np.unique(places, return_counts=True)
        return CycleRows.between(places, places - 1, -counts, len(self.offsets))

    def gap_rows(self, longest: int) -> CycleRows:
        """Rows that ask for a run in every open span of `longest`, by the wall clock."""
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
            target = int_range(1, len(self.offsets) + 1) * count // len(self.offsets)
            return (
                feasible_counts(target, count, CycleRows.joined(groups[name] for name in names))
                is not None
            )

        names = [*groups]
        for name in groups:
            if not works(runs, rest := [other for other in names if other != name]):
                names = rest
        # Limits that allow some number of runs allow fewer, so bisection finds the most.
        limits = [name for name in groups if name not in ("keep", "max_gap")]
        centre = bisect_left(range(1, runs + 1), True, key=lambda count: not works(count, limits))
        tries = sorted(
            range(max(centre - TUNING.nearest_tries, 1), centre + TUNING.nearest_tries),
            key=lambda count: abs(count - runs),
        )
        nearest = next((count for count in tries if works(count, [*groups])), None)
        rules = " and ".join(names)
        if any(isinstance(rule, Hours) for rule in self.problem.rules):
            rules += " within the hours"
        way_out: Message = "No number of runs does; ease one of them."
        if nearest is not None:
            way_out = ("The nearest that works is ", ArgumentRef("runs", nearest), ".")
        return InfeasibleError((f"No timetable of {runs} run(s) fits {rules}. ", way_out))
