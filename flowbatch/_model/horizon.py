"""How far ahead the rules and the tariff must be laid out. All times are in ticks."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from flowbatch._model.ticks import TickProblem
from flowbatch._support.kernel import NEVER
from flowbatch._time.clock_text import WEEK
from flowbatch._time.periods import beginnings_of
from flowbatch._time.tariff import Tariff

FURTHER = 4
"""How many times further to look, when a horizon turns out to be too near."""


class Horizon(NamedTuple):
    """How far the rules and the tariff must be laid out, in ticks."""

    until: int  # no optimal batch starts later
    last_allowed: int  # the last start that the rules allow, or NEVER
    trusted_until: int  # under a tariff, an optimum with a later start needs a further look


def horizon_of(problem: TickProblem) -> Horizon:
    """Bound the last optimal start. After the last release all batches but one are full, and only a
    tariff can delay them.
    """
    batches = -(-len(problem) // (problem.capacity or NEVER)) + 1
    last_release, trusted_until = int(problem.release.max()), NEVER
    until, stays_open = time_to_send(problem, batches, last_release)
    if stays_open and problem.tariff is not None:
        delay = longest_useful_delay(problem, problem.tariff)
        trusted_until = last_release + problem.lookahead * (until - last_release + delay)
        until, stays_open = time_to_send(problem, 1, trusted_until + delay)
        if stays_open:
            until += delay
    problem.base.check_range(until)
    return Horizon(max(until, last_release), NEVER if stays_open else until, trusted_until)


def longest_useful_delay(problem: TickProblem, tariff: Tariff) -> int:
    """The longest that a batch would wait for a lower price: while prices change, and it may pay.

    `batch_costs` refuses a cost below 0 that would repay a longer wait.
    """
    base = problem.base
    delay = (tariff.dearest - tariff.cheapest) / problem.least_weight / base.unit
    if tariff.periods and all(period.weekly for period in (*tariff.periods, *problem.periods)):
        delay = min(delay, 3 * WEEK / base.unit)
    elif not any(period.weekly for period in tariff.periods):
        last_change = int(tariff.given(base, 0).changes[-1])
        delay = min(delay, Fraction(max(last_change, 0)))
    return math.ceil(delay)


def last_opening(problem: TickProblem) -> int:
    """The last date at which a machine opens or a price changes. After it, the calendar and the
    prices repeat each week, or close. It is NEVER if that is too far off to count.
    """
    base, tariff = problem.base, problem.tariff
    dates = [date for rule in problem.rules for date in rule.openings()]
    dates += (date for machine in problem.named_machines for date in machine.openings())
    ticks = [0, *map(base.tick_of, dates)]
    if problem.start_at is not None:
        ticks.append(int(problem.start_at.max(initial=0, where=problem.start_at < NEVER)))
    if tariff is not None:
        ticks += map(base.tick_of, beginnings_of(tariff.periods))
        if not tariff.periods:
            ticks.append(int(tariff.given(base, 0).changes[-1]))
    return max(ticks)


def repeat_span(problem: TickProblem) -> int:
    """Ticks enough to see all that weekly periods do, across a change of the clocks; 0 if none."""
    tariff = problem.tariff
    periods = (*problem.periods, *problem.machine_periods, *(tariff.periods if tariff else ()))
    return int(3 * WEEK / problem.base.unit) if any(one.weekly for one in periods) else 0


class SendingTime(NamedTuple):
    tick: int
    stays_open: bool  # if not, `tick` is the last at which any batch may start, or -1


def time_to_send(problem: TickProblem, batches: int, since: int) -> SendingTime:
    """A tick by which that number of batches can start after `since`, whatever went before it."""
    base, periods = problem.base, problem.periods
    rates = [rate for rule in problem.all_rules if (rate := rule.safe_rate(problem))]
    gap = max(1, *(-(-rate.span // rate.starts) for rate in rates))  # which obeys every limit
    since = max([since, *(rule.taken_until(problem) for rule in problem.rules)])
    since += max(rate.span for rate in rates)
    # A calendar that is closed for three weeks after its last dated period stays closed.
    dated = [base.tick_of(time) for p in periods for time in p.once or () if time is not None]
    silence = int(3 * WEEK / base.unit) if any(period.weekly for period in periods) else 1
    until = since + batches * gap + silence
    while True:
        base.check_range(until)
        opens, closes = problem.usable(until).intervals()
        left, free, last_open = batches, since, -1
        for first, last in zip(opens[opens <= until].tolist(), closes.tolist(), strict=False):
            last_open, free = min(last, until), max(free, first)
            sent = min(max((last_open - free) // gap + 1, 0), left)
            left, free = left - sent, free + sent * gap
            if not left:
                return SendingTime(free, stays_open=True)
        if until - silence >= max([last_open, *dated]):
            return SendingTime(max(last_open, -1), stays_open=False)
        until = max(2 * until - since, until + silence)


def times_to_send(
    problem: TickProblem, durations: Iterable[int], batches: int, since: int
) -> dict[int, SendingTime]:
    """`time_to_send` for batches of each of these durations."""
    return {
        duration: time_to_send(replace(problem, duration=duration), batches, since)
        for duration in durations
    }


def ever_further(problem: TickProblem) -> Iterator[TickProblem]:
    """The problem, and then the same with ever later horizons. Each engine says when to stop, or
    else laying one out raises an error once its times are too large to count.
    """
    while True:
        yield problem
        problem = replace(problem, lookahead=FURTHER * problem.lookahead)
