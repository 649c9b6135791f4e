"""A shop's rules, laid out up to a horizon, and the step in which its times can be counted."""

import math
from typing import NamedTuple

import numpy as np

from flowbatch._engine.refusals import spacing_rule
from flowbatch._model.horizon import last_opening, repeat_span
from flowbatch._model.rules import BusyUntil, EarlierStarts, Quota, RateLimit, Shifts
from flowbatch._model.ticks import TickProblem
from flowbatch._model.windows import Windows, windows_of
from flowbatch._support.arrays import int_array, int_range
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._time.meter import Meter
from flowbatch._time.steps import StepFunction

SPARE_BATCHES = 64
"""Batches, beyond one for each job on an evenly shared fleet, for which the horizon has time."""

FAR = 64
"""A date this many times further off than the work could take is left for a further look."""


class ShopHorizon(NamedTuple):
    until: int  # in ticks
    is_settled: bool  # whether it lies well past `last_opening`
    holds_an_optimum: bool  # whether some optimum ends by then, if there is any schedule


def shop_horizon(problem: TickProblem, reaching: int = 0) -> ShopHorizon:
    """Choose how far to lay out the calendar. After the last opening and release, and with no
    weekly periods, a later start is never cheaper, nor allowed where an earlier one is not. So some
    optimum then sends each batch as soon as it can, and has at most as many batches as jobs.

    With routes, a pause in which no batch, set-up or min_lag runs can still be cut out, since that
    only shortens lags. But under a quota a job may have to begin late in a period, to keep a lag.
    """
    n, routes = len(problem), problem.routes
    steps, lag = (0, 0) if routes is None else (routes.most_steps, int(routes.min_lag.max()))
    batches = min(n, problem.lookahead * (SPARE_BATCHES + steps + n // problem.machines))
    work = (batches + 1) * (problem.longest_duration + problem.longest_setup + lag + 1)
    for rule in problem.rules:
        if isinstance(rule, Quota | RateLimit):
            work += (n // rule.starts + 2) * rule.safe_rate(problem).span
    if weeks := repeat_span(problem):
        work += problem.lookahead * (work + weeks)

    last_release, last_date = int(problem.release.max(initial=0)), last_opening(problem)
    furthest = last_release + FAR * problem.lookahead * work
    waits_for = [rule.taken_until(problem) for rule in problem.rules]
    waits_for += problem.usable(0).intervals()[0][:1].tolist()
    settled = max([min(last_date, furthest), last_release, reaching, *waits_for])
    problem.base.check_range(4 * (settled + work))
    is_settled = settled >= last_date
    may_pause = weeks or (routes and problem.quota)
    return ShopHorizon(settled + work, is_settled, is_settled and batches == n and not may_pause)


def counts_machines(problem: TickProblem) -> bool:
    """Whether shifts limit only how many batches are under way, and not on which machines."""
    return isinstance(problem.machine_rule, Shifts) and problem.setups is None


class Calendar(NamedTuple):
    """The machines' windows, the hours, the prices and the quota, in ticks."""

    until: int
    windows: list[Windows]  # by machine. A plan within these is valid
    relaxed_windows: list[Windows]  # and every valid plan is within these
    hours: Ints  # rows of a first and a last start
    prices: StepFunction | None  # from 0 on
    quota_edges: Ints
    quota_left: Ints

    @classmethod
    def of(cls, problem: TickProblem, until: int) -> "Calendar":
        since, fleet = -problem.longest_setup, range(machines_of_use(problem))
        windows = relaxed = [windows_of(problem, machine, until, since) for machine in fleet]
        if counts_machines(problem):
            relaxed = [windows_of(problem, one, until, since, on_any_shift=True) for one in fleet]
        first, last = problem.usable(until).intervals()
        hours = np.column_stack([first.clip(0), last.clip(None, until)])
        prices = None
        if problem.tariff is not None:
            steps = problem.tariff.steps(problem.base, until)
            changes = np.append(0, steps.changes[(steps.changes > 0) & (steps.changes < until)])
            prices = StepFunction(changes, steps.at(changes))
        is_open = hours[:, 0] <= hours[:, 1]
        return cls(until, windows, relaxed, hours[is_open], prices, *quota_periods(problem, until))

    def step(self, problem: TickProblem) -> int:
        """The largest number of ticks of which some optimum's starts are all multiples.

        Times past the horizon are left out. Bounds take all that time as open, and so hold for the
        relaxation in which those times are moved outwards to whole steps.
        """
        shop, setups = problem.shop, problem.setups
        assert shop is not None
        times = [problem.release, problem.latest, problem.deadline, shop.due, shop.min_duration]
        times += [int_array(problem.all_durations), shop.start_at, self.hours, self.quota_edges]
        times += [ends for own in (*self.windows, *self.relaxed_windows) for ends in own]
        times += [setups and setups.duration, self.prices and self.prices.changes]
        times += [shop.routes.min_lag, shop.routes.max_lag] if shop.routes else []
        for rule in problem.rules:
            if isinstance(rule, RateLimit):
                times.append(int_array([rule.safe_rate(problem).span]))
            elif isinstance(rule, EarlierStarts) and spacing_rule(problem):
                times.append(rule.starts(problem.base))
        if len(self.quota_edges) and isinstance(problem.tariff, Meter):  # a period's last start
            second = 1 / problem.base.unit
            times.append(int_array([1 if problem.base.kind == "number" or second % 1 else second]))
        given = (some[(some > -NEVER) & (some < self.until)] for some in times if some is not None)
        return math.gcd(*(int(np.gcd.reduce(some)) for some in given)) or 1


def machines_of_use(problem: TickProblem) -> int:
    """How many machines to plan for. Of many that are alike, one for each job is enough."""
    busy = sum(len(rule.times) for rule in problem.rules if isinstance(rule, BusyUntil))
    has_history = len(problem.setups.first_rows) if problem.setups else 0
    return len(problem.named_machines) or min(problem.machines, len(problem) + busy + has_history)


def quota_periods(problem: TickProblem, until: int) -> tuple[Ints, Ints]:
    """Where each period of the quota begins, and how many starts it has left."""
    if (quota := problem.quota) is None:
        return int_range(0), int_range(0)
    bounds = quota.bounds(problem, until)
    bounds = bounds[: bounds.searchsorted(until, "right") + 1]
    rows = [
        own.counts.at(bounds[1:] - 1) for own in problem.limits(until) if own.rule == quota.name
    ]
    return bounds[:-1].clip(0), np.min(rows, axis=0).clip(None, len(problem))
