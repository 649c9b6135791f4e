"""The jobs that share machines, as columns; and one job for several rows."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowbatch._support.kernel import Ints
from flowbatch._time.column import Column, pack
from flowbatch.errors import InputError
from flowbatch.io.settings import option
from flowbatch.io.tables.job_cells import JobCells


class Queue(NamedTuple):
    """Jobs that share machines. Its columns go to `Problem` and `verify` as they are."""

    name: str | None  # its value in the --by column
    rows: Ints  # for each job, its position in the log's table
    release: Column
    deadline: Column | None
    max_wait: Column | None
    start: Column | None
    weight: Column | None
    size: Column | None = None
    family: NDArray[np.object_] | None = None  # labels, as text
    machine: Ints | None = None  # beside the starts that `write_plan` wrote
    machine_name: NDArray[np.object_] | None = None  # the same as text, for machines with names
    due: Column | None = None
    allowed: NDArray[np.object_] | None = None  # tuples of names
    min_duration: Column | None = None
    max_duration: Column | None = None
    job: NDArray[np.object_] | None = None  # labels, if each row is a step of a job
    step: Column | None = None
    min_lag: Column | None = None
    max_lag: Column | None = None
    start_at: Column | None = None
    together: NDArray[np.object_] | None = None  # labels, or None
    part_of: NDArray[np.object_] | None = None
    end: Column | None = None  # beside the starts of an earlier plan

    def take(self, jobs: Ints) -> "Queue":
        columns: tuple[Any, ...] = self[1:]
        return Queue._make(
            [self.name, *(None if one is None else one.take(jobs) for one in columns)]
        )

    def __repr__(self) -> str:
        name = "" if self.name is None else f" {self.name!r}"
        return f"<Queue{name}: {len(self.rows):,} jobs>"


def one_for_each_key(queue: Queue, column: str, cells: JobCells) -> tuple[Queue, Ints]:
    """Keep one job for each key of --distinct. Return too, for each row, the row that it shares."""
    rows = queue.rows
    for role in ("allowed", "min_duration", "max_duration", "start_at", "together"):
        if getattr(queue, role) is not None:
            advice = ("; give one row for each job, and leave out ", option("distinct"), ".")
            raise InputError(option("distinct"), " cannot merge ", option(role), advice)
    keys = cells.labels(column, option("distinct"), "say which job the row belongs to")[1][rows]
    jobs = first_of_each(keys, queue.release)
    lead = np.searchsorted(keys[jobs], keys)
    cells.settings.notify(
        (
            option("distinct"),
            f" made {len(jobs):,} jobs of {len(rows):,} rows, each with its earliest "
            "release and deadline.",
        )
    )
    deadline, max_wait, due = (
        c and c.take(first_of_each(keys, c)) for c in (queue.deadline, queue.max_wait, queue.due)
    )
    weight = queue.weight and queue.weight.take(
        first_of_each(keys, replace(queue.weight, values=-queue.weight.values))
    )
    size = queue.size
    if queue.family is not None and (other := queue.family != queue.family[jobs][lead]).any():
        at = cells.table.find(cells.settings.family or "", option("family"))
        way_out = f"give all rows with the same {column!r} the same family"
        cells.table.refuse([at], int(rows[np.argmax(other)]), way_out)
    if size is not None:
        cells.settings.notify((option("distinct"), " adds up the sizes of each job's rows."))
        np.add.at(totals := np.zeros(len(jobs), object), lead, size.values.astype(object))
        size = replace(size.take(jobs), values=pack(totals.tolist()))
    merged = queue.take(jobs)._replace(
        deadline=deadline, max_wait=max_wait, due=due, weight=weight, size=size
    )
    return merged, merged.rows[lead]


def first_of_each(keys: Ints, column: Column) -> Ints:
    """For each key, ascending, the position of its least value."""
    order = np.lexsort((np.argsort(np.argsort(column.values, kind="stable")), column.missing, keys))
    return order[np.diff(keys[order], prepend=-1) > 0]
