"""The jobs, and the machines that serve them."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection, Hashable, Mapping, Sequence
from fractions import Fraction
from typing import Any, Generic

import numpy as np
from numpy.typing import NDArray

from flowbatch._model.arguments import read_problem
from flowbatch._model.families import Family
from flowbatch._model.shop import Machine, Setup
from flowbatch._model.ticks import TickProblem
from flowbatch._model.unfit import check_all_fit
from flowbatch._support.display import TableBlock, as_html
from flowbatch._support.kernel import NEVER
from flowbatch._time.grid import min_and_max
from flowbatch.errors import InputError
from flowbatch.typing import (
    ArrayColumn,
    Closures,
    Figures,
    LabelColumn,
    Matrix,
    Number,
    NumberColumn,
    Periods,
    ResultSpan,
    Span,
    SpanColumn,
    SpanT,
    Time,
    TimeColumn,
)


class Problem(Generic[SpanT]):
    """Jobs that arrive over time, to be served in batches.

    A problem is immutable, copies its inputs, pickles, and may be solved by many threads at once.

    Parameters
    ----------
    release
        When each job arrives, in any order: integers, decimals, datetimes or timedeltas, in a
        list or in a NumPy, pandas, polars or Arrow column.
    deadline
        When each job must be finished. None, NaN, NaT or +inf is no deadline.
    capacity
        The most jobs in one batch or, with `size`, their most in total. None is unlimited.
    duration
        How long a batch holds its machine: a number, or beside clock times a timedelta or a
        string such as "5min". It is 1 by default for integer times. 0 lets batches leave together.
        It may be a mapping from batch sizes to spans; a size between two takes the larger's.
    max_wait
        The longest that a job may wait for its batch to start: one span, or one for each job.
        Where there is a deadline too, the tighter limit holds.
    machines
        How many identical machines serve the queue, or a mapping from periods to that number.
        Or a list of `Machine`, if they differ.
    resolution
        Round releases, durations, `not_before` and `busy_until` up, and deadlines down, to its
        multiples. The schedule holds in real time too. Floats that are not short decimals need it.
    hours
        The period, or a list of them, in which a batch may start. A period is text such as
        "Mon-Fri 08:00-17:00", by the wall clock of the releases' zone, or a pair of times.
    headway
        The least time between two starts.
    rate_limit
        (count, span): at most `count` starts within any such span.
    weight
        How much each job's wait counts. Heavier jobs are seated first.
    per_job
        A span that each job adds to its batch's duration.
    zone
        The time zone whose wall clock periods go by, for releases that have a zone or an offset.
        By default it is theirs, and it is needed only if their offsets differ.
    family
        A label for each job. A batch holds one family, and all families share the machines.
    families
        A mapping from labels to `Family`, for those with a duration or capacity of their own.
    size
        How much of the capacity each job takes. A job is never split.
    closed
        A period or a whole date, or a list of them, in which no batch may be under way. A tuple
        of two dates is those days and all between.
    not_before
        No batch starts earlier. Waits still count from the releases.
    busy_until
        For each machine that is at work already, from machine 0 on, when it comes free.
    quota
        (count, span): at most `count` starts in each period of that length. Periods begin at
        midnight, on Monday if they are whole weeks, or at 0.
    due
        When each job should be finished. Unlike a deadline, it may be missed, at a cost.
    due_time
        The time of day, such as "17:00", of a due date that has none. By default, the day's end.
    in_order
        Jobs with sizes board in order of release, and then as given, unless this is False. `due`,
        a list of machines, a family's energy and the arguments below imply False.
    allowed
        For each job, the names of the machines that may take it. None, or none, is any.
    setups
        A mapping from (last family, next family) to a span or a `Setup`; or one of those, for any
        change. Or a matrix of spans from each row's family to each column's, or a `Setup` of two.
        It holds the machine just before the batch, and may begin before the jobs come.
    min_duration, max_duration
        One span, or one for each job. A batch lasts as long as the longest `min_duration` in it,
        and its family's duration; and that is at most each `max_duration` in it.
    job, step
        A label for each row. Rows with one label are the steps of one job, in their order or by the
        numbers in `step`. Each starts after its own release and after the step before has ended.
        A job has one due date, deadline and weight, which apply to its last step, and one
        `max_wait`, for its first. Its flow time runs from its first release to its last end.
    min_lag, max_lag
        One span, or one for each row: the least and the most time from the end of the step before
        to its start. None is no limit.
    start_at
        For each job, the start that it must have, or None.
    together
        For each job, a label or None. Jobs with one label share a batch.
    part_of
        For each job, the label of its order, or None. An order is finished when its last part is,
        and is charged once. Its parts have one release, due date and weight.
    """

    __slots__ = ("_ticks",)

    def __init__(
        self,
        release: TimeColumn,
        deadline: TimeColumn | Time | None = None,
        *,
        capacity: Number | None = None,
        duration: Span | Mapping[int, Span] | None = None,
        max_wait: SpanColumn | Span | None = None,
        machines: int | Mapping[Any, int] | Sequence[Machine] = 1,
        resolution: Span | None = None,
        hours: Periods | None = None,
        headway: Span | None = None,
        rate_limit: tuple[int, Span] | None = None,
        weight: NumberColumn | Number | None = None,
        per_job: Span | None = None,
        zone: str | dt.tzinfo | None = None,
        family: LabelColumn | None = None,
        families: Mapping[Any, Family] | None = None,
        size: NumberColumn | Number | None = None,
        closed: Closures | None = None,
        not_before: Time | None = None,
        busy_until: TimeColumn | Time | None = None,
        quota: tuple[int, Span] | None = None,
        due: TimeColumn | Time | None = None,
        due_time: str | dt.time | None = None,
        in_order: bool | None = None,
        allowed: Sequence[Collection[Hashable] | None] | ArrayColumn | None = None,
        setups: Mapping[Any, Span | Setup] | Span | Setup | Matrix | None = None,
        min_duration: SpanColumn | Span | None = None,
        max_duration: SpanColumn | Span | None = None,
        job: LabelColumn | None = None,
        step: NumberColumn | None = None,
        min_lag: SpanColumn | Span | None = None,
        max_lag: SpanColumn | Span | None = None,
        start_at: TimeColumn | None = None,
        together: LabelColumn | None = None,
        part_of: LabelColumn | None = None,
    ) -> None:
        given = locals().copy()
        del given["self"]
        self._ticks = read_problem(given)

    def __getstate__(self) -> TickProblem:
        return self._ticks

    def __setstate__(self, state: TickProblem) -> None:
        self._ticks = state

    @property
    def num_jobs(self) -> int:
        """How many jobs there are, which may be none. With routes, `len` counts their steps."""
        return self._ticks.num_jobs

    @property
    def capacity(self) -> int | float | None:
        """What a batch holds: the most of any family. It can be a float only with sizes."""
        rooms = [family.room for family in self._ticks.grouping.all]
        if None in rooms:
            return self._ticks.capacity
        largest = max(filter(None, rooms))
        return int(largest) if largest.denominator == 1 else float(largest)

    @property
    def machines(self) -> int:
        """How many machines there are: with shifts, the most at any time."""
        return self._ticks.machines

    @property
    def duration(self) -> ResultSpan:
        """How long a batch takes: the least, if batches differ."""
        return self._ticks.base.total(self._ticks.duration)

    @property
    def release(self) -> NDArray[Any]:
        """A copy of the releases, as rounded by `resolution` if there is one."""
        return self._ticks.base.times(self._ticks.release).copy()

    @property
    def deadline(self) -> NDArray[Any]:
        """When each job must be finished: NaN, NaT or None where it has no deadline.

        It counts `max_wait` too, except with durations by size, where that limits only the start.
        """
        ticks = self._ticks
        finish = ticks.deadline
        if finish is None:
            durations = ticks.least_durations
            finish = np.minimum(ticks.latest, NEVER - durations) + durations
        return ticks.base.times_with_gaps(finish, finish < NEVER)

    def format_span(self, span: Fraction | int) -> str:
        """A span from some `figures()`, for people to read, as in "1 h 05 min"."""
        return self._ticks.base.words(Fraction(span))

    def figures(self) -> Figures:
        """The number of jobs, and the first and last release: exactly, and as text."""
        figures: Figures = {"num_jobs": self.num_jobs}
        if self._ticks.routes is not None:
            figures["num_steps"] = len(self)
        if len(self):
            base = self._ticks.base
            for name, tick in zip(("first", "last"), min_and_max(self._ticks.release), strict=True):
                figures[f"{name}_release"] = base.time_of(tick)
                figures[f"{name}_release_text"] = base.time_words(tick)
        return figures

    def __len__(self) -> int:
        return len(self._ticks)

    def _settings(self) -> dict[str, str]:
        ticks = self._ticks
        steps = {} if ticks.routes is None else {"steps": f"{len(self):,}"}
        if ticks.has_families or ticks.named_machines:
            return steps | {
                "families": f"{len(ticks.grouping.all):,}",
                "machines": str(self.machines),
            }
        return steps | {
            "capacity": str(self.capacity or "unlimited"),
            "duration": ticks.base.tick_words(ticks.duration),
            "machines": str(self.machines),
        }

    def __repr__(self) -> str:
        settings = (f"{name} {value}" for name, value in self._settings().items())
        rules = (rule.noun for rule in self._ticks.rules)
        return f"<Problem: {', '.join([f'{self.num_jobs:,} jobs', *settings, *rules])}>"

    def _repr_html_(self) -> str:
        return as_html(TableBlock.of(self.summary()))

    def summary(self) -> dict[str, str]:
        """Its main settings, for people to read."""
        rows = {"jobs": f"{self.num_jobs:,}", **self._settings()}
        if len(self):
            rows["releases"] = "{first_release_text} to {last_release_text}".format(
                **self.figures()
            )
        if self._ticks.rules:
            rows["rules"] = ", ".join(rule.noun for rule in self._ticks.rules)
        return rows


def public_problem(ticks: TickProblem) -> Problem:
    problem = object.__new__(Problem)
    problem._ticks = ticks
    return problem


def tick_problem(problem: object, name: str = "problem", *, may_drop: bool = False) -> TickProblem:
    """Open a `Problem`. Unless the caller `may_drop` jobs, refuse any that no machine can take."""
    if not isinstance(problem, Problem):
        raise InputError(f"{name} is a {type(problem).__name__}; build a flowbatch.Problem first.")
    if not may_drop:
        check_all_fit(problem._ticks)
    return problem._ticks
