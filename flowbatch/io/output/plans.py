"""Schedules as columns to write."""

import datetime as dt
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flowbatch._model.loads import Load, dropped_names, loads_of, next_steps
from flowbatch._model.schedule import Schedule, solution_of
from flowbatch._support.arrays import int_array
from flowbatch._support.kernel import Ints
from flowbatch._time.grid import affine
from flowbatch.io import headings
from flowbatch.io.cells import Array, Cells, as_list, strings, take, to_arrow
from flowbatch.io.output.writing import OutputColumn
from flowbatch.io.settings import option
from flowbatch.io.tables.jobs import ParsedLog
from flowbatch.io.tables.queues import Queue


def written_times(log: ParsedLog, queue: Queue, schedule: Schedule, *, ends: bool) -> Array:
    """Each batch's start or end, with the UTC offset of the last job to join it."""
    solution = solution_of(schedule)
    problem, starts = (
        solution.problem,
        solution.starts + solution.durations if ends else solution.starts,
    )
    offsets = None
    if log.offsets is not None:
        order = np.argsort(problem.release[schedule.served], kind="stable")
        offsets = np.zeros(len(starts), np.int64)
        offsets[schedule.batch[order]] = log.offsets[queue.rows[schedule.served[order]]]
    return log.notation.write_times(
        affine(starts, 1, problem.base.origin), problem.base.unit, offsets
    )


def times_column(log: ParsedLog, name: str, texts: Cells) -> OutputColumn:
    return OutputColumn(
        name, texts, {"number": Decimal, "time": None}.get(log.notation.form, dt.datetime)
    )


def spans_column(log: ParsedLog, name: str, texts: Cells) -> OutputColumn:
    return OutputColumn(name, texts, Decimal, is_seconds=log.notation.form != "number")


def job_columns(log: ParsedLog, schedules: Sequence[Schedule]) -> list[OutputColumn]:
    """The input rows, with the columns that a plan adds. A row that is split is repeated."""
    parts, waits, before = [np.empty((3, 0), np.int64)], [strings([])], 0
    has_due, lateness = (
        any(solution_of(one).problem.due is not None for one in schedules),
        [strings([])],
    )
    for queue, schedule in zip(log.queues, schedules, strict=True):
        problem, starts = solution_of(schedule).problem, solution_of(schedule).starts
        batch = np.full(len(queue.rows), len(starts))  # one past the last is "dropped"
        batch[schedule.served] = schedule.batch
        jobs: Ints | slice = slice(None)
        share = np.ones_like(batch)
        if log.count_column is not None:
            keys = queue.rows * (len(starts) + 1) + batch
            _, jobs, share = np.unique(keys, return_index=True, return_counts=True)
        batch, served = batch[jobs], batch[jobs] < len(starts)
        wait = np.zeros_like(problem.release)
        wait[schedule.served] = solution_of(schedule).waits
        waits.append(log.notation.write_spans(wait[jobs], problem.base.unit))
        if has_due:
            late = np.zeros_like(problem.release)
            late[schedule.served] = solution_of(schedule).tardiness
            lateness.append(log.notation.write_spans(late[jobs], problem.base.unit))
        parts.append(np.array([queue.rows[jobs], np.where(served, before + batch, -1), share]))
        before += len(starts)
    own, batch, share = np.concatenate([*parts, [[0], [-1], [0]]], axis=1)  # the last is no part
    del parts

    row, part, split = parts_by_row(log, own[:-1])
    columns = [c if len(row) == len(log.whole) else take(c, row) for c in log.whole.columns]
    if log.count_column is not None and len(split):
        cells = columns[log.count_column] = as_list(columns[log.count_column])
        for at, count in zip(split.tolist(), share[part[split]].tolist(), strict=True):
            cells[at] = count
    served = (batch := batch[part]) >= 0
    by_batch, spans = gaps(batch, served), [waits, lateness][: 1 + has_due]
    header = headings.added_columns(
        log.whole.header, [*headings.ADDED, *[headings.LATENESS] * has_due]
    )
    of_batch = {column.name: column for column in batch_columns(log, schedules, with_ends=True)}
    number, machine, start, end = (of_batch[name] for name in ("batch", "machine", "start", "end"))
    return [
        *map(OutputColumn, log.whole.header, columns),
        OutputColumn(header[0], number.cells.take(by_batch)),
        OutputColumn(header[1], machine.cells.take(by_batch)),
        OutputColumn(header[2], pa.DictionaryArray.from_arrays(by_batch, start.cells), start.holds),
        *(
            spans_column(log, name, pa.concat_arrays(own).take(gaps(part, served)))
            for name, own in zip(header[3:], spans, strict=True)
        ),
        OutputColumn(
            headings.end_column(log.whole.header, header[0]),
            pa.DictionaryArray.from_arrays(by_batch, end.cells),
            end.holds,
        ),
    ]


def parts_by_row(log: ParsedLog, own: Ints) -> tuple[Ints, Ints, Ints]:
    """For each line, its input row and its part or -1; and the lines of rows that are split."""
    counts = np.bincount(own, minlength=len(log.table))
    first, parts = np.zeros((2, len(log.whole)), np.int64)
    first[log.kept], parts[log.kept] = (counts.cumsum() - counts)[log.job_row], counts[log.job_row]
    repeats = np.maximum(parts, 1)
    row = np.arange(len(log.whole)).repeat(repeats)
    place = (first - repeats.cumsum() + repeats)[row] + np.arange(len(row))
    part = np.append(np.argsort(own, kind="stable"), -1)[np.where(parts[row] > 0, place, -1)]
    return row, part, np.flatnonzero(parts[row] > 1)


def gaps(values: Ints, known: np.ndarray) -> Array:
    return pc.if_else(
        to_arrow(known).cast("bool"), to_arrow(values), pa.nulls(len(values), pa.int64())
    )


def batch_columns(
    log: ParsedLog, schedules: Sequence[Schedule], *, with_ends: bool = False
) -> list[OutputColumn]:
    pairs = list(zip(log.queues, schedules, strict=True))
    problems = [solution_of(one).problem for one in schedules]

    def times(name: str) -> OutputColumn:
        own = (written_times(log, *pair, ends=name == "end") for pair in pairs)
        return times_column(log, name, pa.concat_arrays([strings([]), *own]))

    def every(field: Callable[[Schedule], Ints]) -> Array:
        return to_arrow(np.concatenate([log.kept[:0], *map(field, schedules)]))

    columns = [
        OutputColumn("batch", every(lambda one: np.arange(one.num_batches))),
        OutputColumn("machine", every(lambda one: one.batch_machine)),
        times("start"),
        OutputColumn("size", every(lambda one: one.batch_size)),
    ]
    if any(problem.named_machines for problem in problems):
        named = (one.batch_machine_name for one in schedules if one.batch_machine_name is not None)
        columns[1] = OutputColumn("machine", strings([str(name) for own in named for name in own]))
    if log.settings.family is not None:
        families = (one.batch_family for one in schedules if one.batch_family is not None)
        columns.append(
            OutputColumn("family", [label for own in families for label in own.tolist()])
        )
    if with_ends or any(problem.shop for problem in problems):
        columns.append(times("end"))
    if any(problem.setups for problem in problems):
        each = (solution_of(one) for one in schedules)
        setups = [
            log.notation.write_spans(one.setup_durations, one.problem.base.unit) for one in each
        ]
        columns.append(spans_column(log, "setup", pa.concat_arrays(setups)))
    if log.settings.by is not None:
        columns.insert(
            0, OutputColumn("queue", [queue.name for queue, one in pairs for _ in one.batch_size])
        )
    return columns


def job_ids(log: ParsedLog, queue: Queue) -> list[str]:
    """Name each job by the column that tells jobs apart, or else by the number of its row."""
    labels, rows = [""] * len(log.table), queue.rows.tolist()
    if name := log.settings.id or log.settings.job or log.settings.distinct:
        labels = log.table.cells(log.table.find(name, option("id")))
    return [labels[row] or f"row {log.table.row(row)}" for row in rows]


def load_columns(log: ParsedLog, schedules: Sequence[Schedule]) -> list[OutputColumn]:
    """A row for each batch, by machine and then by time; and one for any jobs that are dropped.

    After planning again, the batches that have ended come last.
    """
    loads: list[Load] = []
    dropped: list[str] = []
    going: list[str] = []
    for queue, solution in zip(log.queues, map(solution_of, schedules), strict=True):
        ids, before = job_ids(log, queue), len(loads)
        loads += (one._replace(batch=before + one.batch) for one in loads_of(solution, ids))
        dropped += dropped_names(solution, ids)
        going += next_steps(solution, ids)
    loads.sort(key=lambda one: one.state == "done")
    known = {one.name: one for one in batch_columns(log, schedules, with_ends=True)}
    order = int_array(one.batch for one in loads)
    columns = [
        known[name]._replace(cells=as_list(take(known[name].cells, order)))
        for name in ("queue", "machine", "batch", "setup", "start", "end", "family")
        if name in known
    ]
    own: dict[str, list[Any]] = {
        "load": [as_decimal(one.load) for one in loads],
        "capacity": [one.capacity and as_decimal(one.capacity) for one in loads],
        "late": [one.num_late or None for one in loads],
        "jobs": [", ".join(one.jobs) for one in loads],
    }
    if log.settings.job is not None:
        own["next"] = [going[one.batch] for one in loads]
    if any(one.state for one in loads):
        own["state"] = [one.state for one in loads]
    columns += map(OutputColumn, own, own.values())
    if dropped:
        last = {"machine": "dropped", "jobs": ", ".join(dropped)}
        columns = [one._replace(cells=[*one.cells, last.get(one.name)]) for one in columns]
    return columns


def as_decimal(amount: Fraction) -> Decimal | int:
    return (
        amount.numerator
        if amount.denominator == 1
        else Decimal(amount.numerator) / amount.denominator
    )
