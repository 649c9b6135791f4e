"""When each batch goes, and who is on it."""

from __future__ import annotations

import datetime as dt
import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Generic, Literal, NamedTuple, Self, cast

from numpy.typing import NDArray

from flowbatch._model.changes import change_counts
from flowbatch._model.frames import Columns, Tabular, pandas_frame
from flowbatch._model.overload import overload_rows
from flowbatch._model.shop_summary import shop_figures, shop_rows
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._support.arrays import int_range
from flowbatch._support.display import Block, Displayed, TableBlock
from flowbatch._support.kernel import Ints
from flowbatch._support.options import percentile_name, read_percent, require
from flowbatch._time.grid import exact_sum
from flowbatch._time.timebase import Timebase
from flowbatch.errors import InputError, warn
from flowbatch.typing import Figures, ResultSpan, SpanT

if TYPE_CHECKING:
    import pandas as pd

SUMMARY_CLASSES = 8  # the heaviest
SUMMARY_FAMILIES = 16  # those with the most jobs


class Goal(NamedTuple):
    """What a solver was asked for, beside the objective."""

    problem: TickProblem  # as the caller holds it, so without this call's objective
    max_batches: int | None


@dataclass(frozen=True, eq=False, repr=False)
class Schedule(Displayed, Tabular, Generic[SpanT]):
    """A plan for every batch, with times of the kind that the problem was given.

    With routes, each step stands for a job below, and waits from when it could start. A step that
    a policy starts past its `max_lag` is late too. Flow times are for whole jobs.

    Attributes
    ----------
    served, dropped, late
        Job numbers, ascending. A late job misses its due date or, under a policy, its deadline.
    start, wait, batch
        For each job in `served`.
    batch_start, batch_size, batch_machine
        For each batch, in time order. Batches take turns on as few machines as will do; with
        shifts or several durations, each takes the lowest one that is free. With a list of
        machines, `batch_machine` is the place in that list.
    num_batches, total_wait, total_flow_time, mean_wait, max_wait
        Over the jobs served. Each counts once, whatever its weight.
    active_time
        The batches' durations, added up.
    method, backend
        What made it.
    """

    served: Ints
    dropped: Ints
    late: Ints
    start: NDArray[Any]
    wait: NDArray[Any]
    batch: Ints
    batch_start: NDArray[Any]
    batch_size: Ints
    batch_machine: Ints
    num_batches: int
    total_wait: SpanT
    total_flow_time: SpanT
    mean_wait: SpanT
    max_wait: SpanT
    active_time: SpanT
    method: str
    backend: str
    _solution: Solution = field(kw_only=True)
    _goal: Goal | None = field(default=None, kw_only=True)  # if a solver served every job
    _percent: Fraction | None = field(default=None, kw_only=True)  # of a percentile to report

    @property
    def _base(self) -> Timebase:
        return self._solution.problem.base

    @property
    def _machine_labels(self) -> NDArray[Any]:
        return self._solution.problem.machine_labels(self.batch_machine)

    @property
    def _is_weighted(self) -> bool:
        return self._solution.problem.weight is not None

    @property
    def weighted_wait(self) -> SpanT:
        """The sum of each wait times its weight. `weighted_flow_time` and the mean go likewise."""
        return self._span(self._solution.weighted_wait) if self._is_weighted else self.total_wait

    @property
    def weighted_flow_time(self) -> SpanT:
        return self._span(self._solution.weighted_flow_time)

    @property
    def weighted_mean_wait(self) -> SpanT:
        return cast(SpanT, self._base.mean(self._solution.weighted_mean_wait, 1))

    @property
    def unweighted_wait(self) -> SpanT:
        """`total_wait`, by the name that means the same on a `Frontier`. The next two are alike."""
        return self.total_wait

    @property
    def unweighted_flow_time(self) -> SpanT:
        return self.total_flow_time

    @property
    def unweighted_mean_wait(self) -> SpanT:
        return self.mean_wait

    @property
    def total_batch_cost(self) -> SpanT:
        """What the batches cost, as a span, under the `batch_cost` that this was made with."""
        return self._span(self._solution.parts.batches)

    def _span(self, span: Fraction) -> SpanT:
        return cast(SpanT, self._base.amount(span))

    def _billed(self, name: str) -> float | None:
        own = self._solution
        return float(own.bill.get(name, 0)) if own.objective.money else None

    @property
    def total_cost(self) -> float | None:
        """The sum of the costs below. Each is None without `costs`, and exact in `figures()`."""
        return self._billed("total_cost")

    @property
    def wait_cost(self) -> float | None:
        """What the waiting costs."""
        return self._billed("wait_cost")

    @property
    def fee_cost(self) -> float | None:
        """What the batches cost in fees."""
        return self._billed("fee_cost")

    @property
    def energy_cost(self) -> float | None:
        """What the batches' energy costs."""
        return self._billed("energy_cost")

    @property
    def late_cost(self) -> float | None:
        """What the lateness costs, with the fees for being late."""
        return self._billed("late_cost")

    @property
    def running_cost(self) -> float | None:
        """What the machines' time in batches costs."""
        return self._billed("running_cost")

    @property
    def setup_cost(self) -> float | None:
        """What the set-ups cost."""
        return self._billed("setup_cost")

    @property
    def energy(self) -> float | None:
        """The energy that the batches use."""
        return self._billed("energy")

    @property
    def lower_bound(self) -> ResultSpan | None:
        """No schedule has a lower objective. It is None unless a solver made this one.

        The objective is weighted wait plus the cost of batches. With durations by size or with
        dropping it counts flow time in place of wait, and the cost of the jobs dropped.
        Lateness counts 100 times. With `costs` it is money, and with `minimize` that measure.
        """
        own = self._solution
        return None if own.gap is None else cost_amount(own, own.bound)

    @property
    def gap(self) -> ResultSpan | None:
        """The objective less `lower_bound`. If it is 0, the schedule is proven optimal."""
        own = self._solution
        return None if own.gap is None else cost_amount(own, own.gap)

    @property
    def relative_gap(self) -> float | None:
        """`gap` as a share of the objective."""
        return None if self._solution.gap is None else float(self._solution.relative_gap)

    @property
    def batch_family(self) -> NDArray[Any] | None:
        """The label of each batch's family, if jobs have families."""
        families = self._solution.problem.families
        return families.labels[self._solution.family] if families and families.are_named else None

    @property
    def batch_machine_name(self) -> NDArray[Any] | None:
        """The name of each batch's machine, if machines have names."""
        return self._machine_labels if self._solution.problem.named_machines else None

    @property
    def batch_end(self) -> NDArray[Any]:
        """When each batch is finished."""
        return self._base.times(self._solution.starts + self._solution.durations)

    @property
    def batch_setup(self) -> NDArray[Any]:
        """How long the set-up just before each batch takes."""
        return self._base.spans(self._solution.setup_durations)

    @property
    def lateness(self) -> NDArray[Any]:
        """For each job in `served`, how long after its due date it ends; 0 if it does not."""
        return self._base.spans(self._solution.tardiness)

    @property
    def total_lateness(self) -> SpanT:
        """The sum of `lateness`. Each job counts once, whatever its weight."""
        return cast(SpanT, self._base.total(exact_sum(self._solution.tardiness)))

    def wait_percentile(self, q: float) -> SpanT:
        """The least wait that `q` percent of the jobs served do not exceed. Each counts once."""
        return self._span(self._solution.wait_percentile(read_percent(q, "q")))

    def flow_time_percentile(self, q: float) -> SpanT:
        """The least flow time that `q` percent of the jobs served do not exceed."""
        return self._span(self._solution.flow_time_percentile(read_percent(q, "q")))

    def with_percentile(self, percentile: float | None) -> Self:
        """The same schedule, whose summary and figures give this percentile too."""
        percent = None if percentile is None else read_percent(percentile, "percentile")
        return replace(self, _percent=percent)

    def figures(self) -> Figures:
        """The totals that the command prints as JSON, exactly."""
        own, objective = self._solution, self._solution.objective
        figures = {
            "num_jobs": own.problem.num_jobs,
            "num_dropped": own.problem.jobs_among(self.dropped),
            "num_late": own.problem.jobs_among(self.late),
            "num_batches": self.num_batches,
            "total_wait": own.total_wait,
            "total_flow_time": own.flow_time,
            "mean_wait": own.mean_wait,
            "p50_wait": own.wait_percentile(50),
            "p95_wait": own.wait_percentile(95),
            "max_wait": own.wait_percentile(100),
            "method": self.method,
            "backend": self.backend,
        }
        if (percent := self._percent) is not None:
            figures["percentile"] = percent
            figures["percentile_wait"] = own.wait_percentile(percent)
            figures["percentile_flow_time"] = own.flow_time_percentile(percent)
        if self._is_weighted:
            figures["weighted_wait"] = own.weighted_wait
            figures["weighted_mean_wait"] = own.weighted_mean_wait
            figures["classes"] = [one._asdict() for one in own.weight_classes()]
        if objective.money:
            figures |= own.bill | {"currency": objective.money.currency}
        elif objective.tariff:
            figures["total_batch_cost"] = own.parts.batches
        if families := own.by_family():
            figures["families"] = [one._asdict() for one in families]
        figures |= shop_figures(own)
        if own.gap is not None:
            figures["lower_bound"] = objective.reported(own.bound)
            figures |= {"gap": objective.reported(own.gap), "relative_gap": self.relative_gap}
        if objective.minimize:
            figures |= {"minimize": objective.minimize, "objective": own.cost}
        if own.least_batches is not None:
            figures["least_batches"] = own.least_batches
        if own.num_kept is not None:
            figures["num_kept"] = own.num_kept
        return figures | change_counts(own)

    def summary(self) -> dict[str, str]:
        """The rows that `print` shows, with spans to about three figures."""
        own, words, served = self._solution, self._base.words, len(self.served)
        finished = own.problem.jobs_among(self.served)
        jobs, noun = [f"{finished:,}"], own.problem.rows_noun
        for name, group in (("dropped", self.dropped), ("late", self.late)):
            if len(group):
                jobs.append(f"{own.problem.jobs_among(group):,} {name}")
        p50, p95, most = (words(own.wait_percentile(percent)) for percent in (50, 95, 100))
        rows = {
            **overload_rows(own),
            "jobs served": ", ".join(jobs),
            **({} if own.problem.routes is None else {"steps": f"{served:,}"}),
            "batches": f"{self.num_batches:,} (mean size {served / max(self.num_batches, 1):.1f})",
            "total wait": words(own.total_wait),
            "wait": f"mean {words(own.mean_wait)}, p50 {p50}, p95 {p95}, max {most}",
        }
        if (percent := self._percent) is not None:
            wait, flow = own.wait_percentile(percent), own.flow_time_percentile(percent)
            rows[percentile_name(percent)] = f"wait {words(wait)}, flow time {words(flow)}"
        if self._is_weighted:
            rows["weighted wait"] = words(own.weighted_wait)
        for one in own.weight_classes()[:SUMMARY_CLASSES]:
            waits = f"mean wait {words(one.mean_wait)}, max {words(one.max_wait)}"
            rows[f"weight {float(one.weight):g}"] = f"{one.num_jobs:,} {noun}, {waits}"
        rows |= self._family_rows() | shop_rows(own)
        if own.problem.sized_durations or own.problem.has_durations_by_size:
            flow = own.flow_time
            rows["flow time"] = f"total {words(flow)}, mean {words(flow / max(finished, 1))}"
        if own.objective.money:
            rows |= own.objective.bill_rows(own.bill)
        elif own.objective.tariff:
            rows["batch cost"] = words(own.parts.batches)
        if counts := change_counts(own):
            rows["changes"] = f"{counts['num_moved']:,} moved, {counts['num_new']:,} new"
        if own.gap is None:
            return rows | {"method": self.method}
        if own.least_batches is not None:
            rows["fewest batches"] = f"not proven: at least {own.least_batches:,} are needed"
            rows["fewest batches"] += own.problem.if_in_order
        rows |= minimax_rows(own)
        rows["result"] = result_words(own)
        if own.num_kept is not None:
            rows["result"] += f", given the {own.num_kept:,} batch(es) that have started"
            rows["result"] += f" and {own.num_frozen:,} frozen" * bool(own.num_frozen)
        return rows | {"method": f"{self.method} ({self.backend})"}

    def _family_rows(self) -> dict[str, str]:
        families, words = self._solution.by_family(), self._base.words
        shown = sorted(families, key=lambda one: -one.num_jobs)[:SUMMARY_FAMILIES]
        noun = self._solution.problem.rows_noun
        rows = {
            f"family {one.family}": (
                f"{one.num_jobs:,} {noun} in {one.num_batches:,} batches, "
                f"mean wait {words(one.mean_wait)}, max {words(one.max_wait)}"
            )
            for one in shown
        }
        if len(families) > len(shown):
            rows["other families"] = f"{len(families) - len(shown):,}, with fewer jobs"
        return rows

    def _blocks(self) -> list[Block]:
        return [TableBlock.of(self.summary())]

    def __repr__(self) -> str:
        jobs = self._solution.problem.jobs_among(self.served)
        return (
            f"<{type(self).__name__}: {jobs:,} jobs, {self.num_batches:,} batches, "
            f"total wait {self._base.words(self._solution.total_wait)}>"
        )

    def to_pandas(self, index: Literal["input", "job"] | None = None) -> pd.DataFrame:
        """One row for each job served: batch, machine, start, wait, and any family and lateness.

        With index="input" the rows keep the labels of the Series of releases, so that they join
        to its frame. With "job", which is the default, they are numbered by position.
        """
        if index not in (None, "input", "job"):
            raise InputError(f"index is {index!r}; use 'input' or 'job'.")
        labels = require("pandas", "pandas").Index(self.served, name="job")
        given = self._solution.problem.index
        if given is not None and not isinstance(given, range):
            if index == "input":
                labels = given[self.served]
            elif index is None:
                warn(
                    "These rows are numbered by position, but the releases had another index, so "
                    "a join to their frame would mix up the jobs. Pass index='input' to keep "
                    "that index, or index='job' for positions."
                )
        columns = self._columns()
        del columns["job"]
        return pandas_frame(columns, labels, self._zone)

    def _columns(self) -> Columns:
        machine = self._machine_labels[self.batch]
        columns = {"batch": self.batch, "machine": machine, "start": self.start, "wait": self.wait}
        if (family := self.batch_family) is not None:
            columns["family"] = family[self.batch]
        if self._solution.problem.due is not None:
            columns["lateness"] = self.lateness
        return {"job": self.served} | columns

    def batches_to_pandas(self) -> pd.DataFrame:
        """One row for each batch, indexed by batch: machine, start, size and any family.

        Where the shop search is needed, it has the batch's end too, and any set-up.
        """
        columns = {
            "machine": self._machine_labels,
            "start": self.batch_start,
            "size": self.batch_size,
        }
        if (family := self.batch_family) is not None:
            columns["family"] = family
        if self._solution.problem.shop is not None:
            columns["end"] = self.batch_end
        if self._solution.problem.setups is not None:
            columns["setup"] = self.batch_setup
        labels = require("pandas", "pandas").Index(int_range(self.num_batches), name="batch")
        return pandas_frame(columns, labels, self._zone)

    @property
    def _zone(self) -> dt.tzinfo | None:
        return self._base.tzinfo


def minimax_rows(solution: Solution) -> dict[str, str]:
    base, minimize = solution.problem.base, solution.objective.minimize
    if minimize == "makespan" and base.kind != "number" and solution.num_batches:
        end = int(solution.ends.max())
        return {"makespan": f"{base.tick_words(end)}, until {base.time_words(end)}"}
    words = "-" * (solution.cost < 0) + base.words(abs(solution.cost)) if minimize else ""
    return {minimize.replace("_", " "): words} if minimize else {}


def result_words(solution: Solution) -> str:
    if solution.gap and solution.objective.minimize:
        gap, share = solution.cost_words(solution.gap), percent_up(solution.relative_gap)
        return f"at most {gap} above the best possible (gap {share} of the plan's length)"
    return quality(solution.problem, solution.relative_gap)


def quality(problem: TickProblem, relative_gap: Fraction) -> str:
    """What is proven of a solver's schedule, in words. The gap is a share of its own cost, and so
    is less than the share by which that may be above the optimum.
    """
    if not relative_gap:
        return "optimal" + problem.if_in_order
    nearness = "of unknown distance from"
    if relative_gap < 1:
        nearness = f"at most {percent_up(relative_gap / (1 - relative_gap))} above"
    return f"{nearness} the best possible{problem.if_in_order} (gap {percent_up(relative_gap)})"


def cost_amount(solution: Solution, cost: Fraction) -> ResultSpan:
    """A cost as the caller gets it: a span, or money."""
    if solution.objective.money:
        return float(solution.objective.reported(cost))
    return solution.problem.base.amount(cost)


def percent_up(share: Fraction) -> str:
    """A share as a percentage, rounded up so that a bound stays a bound."""
    scale = 1000 if share >= Fraction(1, 100) else 10_000
    return f"{math.ceil(share * scale) * 100 / scale:g}%"


def solution_of(schedule: Schedule) -> Solution:
    return schedule._solution


def goal_of(schedule: Schedule) -> Goal | None:
    return schedule._goal
