"""How a plan differs from a log's earlier one, and that as columns to write."""

import numpy as np

from flowbatch._model.changes import Change, Changes, Place, changes_of
from flowbatch._model.earlier import ticks_of
from flowbatch._model.schedule import Schedule, solution_of
from flowbatch._support.arrays import int_array
from flowbatch._time.grid import affine
from flowbatch.errors import InputError
from flowbatch.io.output.plans import job_ids, times_column
from flowbatch.io.output.writing import OutputColumn
from flowbatch.io.tables.jobs import ParsedLog


def changes_in(log: ParsedLog, schedule: Schedule) -> Changes:
    own = solution_of(schedule)
    if own.earlier is None or len(log.queues) != 1:
        raise InputError("Only a plan that replan made for the log's one queue has changes.")
    rows, base = changes_of(own, own.earlier, job_ids(log, log.queues[0])), own.problem.base
    if (gone := log.cancelled) is not None and gone.start is not None:
        assert gone.job is not None
        assert gone.machine_name is not None
        machines = (
            gone.machine_name
            if own.problem.named_machines or gone.machine is None
            else gone.machine
        )
        places = map(Place, machines.tolist(), ticks_of(gone.start, base).tolist())
        rows += (Change(job, place, None) for job, place in zip(gone.job, places, strict=True))
    return Changes(rows, base)


def change_columns(log: ParsedLog, changes: Changes, schedule: Schedule) -> list[OutputColumn]:
    """The columns of --changes. Times have the UTC offset of the log's last row."""
    rows, base = changes._rows, solution_of(schedule).problem.base
    columns = [
        OutputColumn("job", [row.job for row in rows]),
        OutputColumn("change", [row.kind for row in rows]),
    ]
    for side in ("before", "after"):
        places: list[Place | None] = [getattr(row, side) for row in rows]
        ticks = int_array(own.start if own else 0 for own in places)
        offsets = None if log.offsets is None else np.full_like(ticks, log.offsets[-1])
        texts = log.notation.write_times(affine(ticks, 1, base.origin), base.unit, offsets)
        starts = [own and text for own, text in zip(places, texts.to_pylist(), strict=True)]
        columns.append(OutputColumn(f"machine_{side}", [own and own.machine for own in places]))
        columns.append(times_column(log, f"start_{side}", starts))
    return columns
