"""A shop's rules, laid out up to a horizon, and the step in which its times can be counted."""

import math
from typing import NamedTuple

import numpy as np

from flowbatch._arrays import int_array, int_range
from flowbatch._kernel import NEVER, Ints
from flowbatch._model.rules import BusyUntil, Quota, Shifts
from flowbatch._model.ticks import TickProblem
from flowbatch._model.windows import Windows, windows_of
from flowbatch._time.clock_text import WEEK
from flowbatch._time.meter import Meter
from flowbatch._time.steps import StepFunction

SPARE_TURNS = 64
"""Batches, beyond one for each job on an evenly shared fleet, for which the horizon has time."""

FAR = 64
"""A date so many times further off than the work could take is left for a further look."""


class ShopHorizon(NamedTuple):
    until: int  # in ticks
    is_settled: bool  # whether the calendar only repeats itself, from well before then on
    holds_an_optimum: bool  # whether some optimum ends by then, if there is any schedule


def shop_horizon(problem: TickProblem, reaching: int = 0) -> ShopHorizon:
    """Once nothing changes with time, an optimum sends one batch after another."""
    base, tariff, n = problem.base, problem.tariff, len(problem)
    periods = [*problem.periods, *problem.machine_periods, *(tariff.periods if tariff else ())]
    turns = min(n, problem.lookahead * (SPARE_TURNS + n // problem.machines))
    work = (turns + 1) * (problem.longest_duration + longest_setup(problem) + 1)
    if quota := quota_of(problem):
        work += (n // quota.starts + 2) * quota.safe_rate(problem).span
    is_weekly = any(period.weekly for period in periods)
    work += is_weekly * problem.lookahead * (work + int(3 * WEEK / base.unit))

    last_release = int(problem.release.max(initial=0))
    dates = [base.tick_of(time) for one in periods for time in one.once or () if time is not None]
    if tariff and not tariff.periods:
        dates.append(int(tariff.given(base, 0).changes[-1]))
    last_date = max([last_release, *(date for date in dates if date < NEVER)])
    furthest = last_release + FAR * problem.lookahead * work
    waits_for = [rule.taken_until(problem) for rule in problem.rules]
    waits_for += problem.usable(0).intervals()[0][:1].tolist()
    settled = max([min(last_date, furthest), reaching, *waits_for])
    base.check_range(4 * (settled + work))
    is_settled = settled >= last_date
    return ShopHorizon(settled + work, is_settled, is_settled and turns == n and not is_weekly)


def quota_of(problem: TickProblem) -> Quota | None:
    return next((rule for rule in problem.rules if isinstance(rule, Quota)), None)


def longest_setup(problem: TickProblem) -> int:
    return 0 if problem.setups is None else int(problem.setups.duration.max())


def counts_machines(problem: TickProblem) -> bool:
    """Whether shifts limit only how many batches are under way, and not on which machines."""
    return isinstance(problem.machine_rule, Shifts) and problem.setups is None


class Calendar(NamedTuple):
    """In ticks."""

    until: int
    windows: list[Windows]  # by machine. A plan within these is valid
    eased_windows: list[Windows]  # and every valid plan is within these
    hours: Ints  # rows of a first and a last start
    prices: StepFunction | None  # from 0 on
    quota_edges: Ints
    quota_left: Ints

    @classmethod
    def of(cls, problem: TickProblem, until: int) -> "Calendar":
        since, fleet = -longest_setup(problem), range(machines_of_use(problem))
        windows = eased = [windows_of(problem, machine, until, since) for machine in fleet]
        if counts_machines(problem):
            eased = [windows_of(problem, one, until, since, on_any_shift=True) for one in fleet]
        first, last = problem.usable(until).intervals()
        hours = np.column_stack([first.clip(0), last.clip(None, until)])
        prices = None
        if problem.tariff is not None:
            steps = problem.tariff.steps(problem.base, until)
            changes = np.append(0, steps.changes[(steps.changes > 0) & (steps.changes < until)])
            prices = StepFunction(changes, steps.at(changes))
        is_open = hours[:, 0] <= hours[:, 1]
        return cls(until, windows, eased, hours[is_open], prices, *quota_periods(problem, until))

    def step(self, problem: TickProblem) -> int:
        """The largest number of ticks of which some optimum's starts are all multiples."""
        shop, setups = problem.shop, problem.setups
        assert shop is not None
        times = [problem.release, problem.latest, problem.deadline, shop.due, shop.min_duration]
        times += [int_array(problem.all_durations), self.hours, self.quota_edges]
        times += [ends for own in (*self.windows, *self.eased_windows) for ends in own]
        times += [setups and setups.duration, self.prices and self.prices.changes]
        if len(self.quota_edges) and isinstance(problem.tariff, Meter):  # a period's last start
            second = 1 / problem.base.unit
            times.append(int_array([1 if problem.base.kind == "number" or second % 1 else second]))
        given = (some[abs(some) < self.until] for some in times if some is not None)
        return math.gcd(*(int(np.gcd.reduce(some)) for some in given)) or 1


def machines_of_use(problem: TickProblem) -> int:
    """Of many machines that are alike, a plan needs at most one for each job."""
    busy = sum(len(rule.times) for rule in problem.rules if isinstance(rule, BusyUntil))
    has_history = len(problem.setups.first_rows) if problem.setups else 0
    return len(problem.named_machines) or min(problem.machines, len(problem) + busy + has_history)


def quota_periods(problem: TickProblem, until: int) -> tuple[Ints, Ints]:
    """Where each begins, and the starts that it has left."""
    if (quota := quota_of(problem)) is None:
        return int_range(0), int_range(0)
    bounds = quota.bounds(problem, until)
    bounds = bounds[: bounds.searchsorted(until, "right") + 1]
    rows = [
        own.counts.at(bounds[1:] - 1) for own in problem.limits(until) if own.rule == quota.name
    ]
    return bounds[:-1].clip(0), np.min(rows, axis=0).clip(None, len(problem))
