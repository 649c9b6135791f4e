"""A table of durations by the size of a batch, as benchmarks write them."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from flowbatch._time.column import Column, pack
from flowbatch._time.grid import divide
from flowbatch.errors import InputError
from flowbatch.io.log import File, Log
from flowbatch.io.roles import DURATION_ROLES_OF_TWO, PER_JOB, RATES, REPEATS
from flowbatch.io.tables.side_columns import find_columns
from flowbatch.io.tables.side_file import SideFile, SideOptions, side_file
from flowbatch.io.tables.spans import one_of, span_range, spans_in


def read_durations(
    path: File,
    log: Log,
    *,
    column: str | None = None,
    size: str | None = None,
    **options: Unpack[SideOptions],
) -> dict[int, Column]:
    """Read a column of batch sizes and a column of spans, for `duration`.

    The spans' unit may end their header, as in latency_ms. Repeats of a size give their mean.
    """
    with side_file(path, log, "duration", options, duration=column, size=size) as file:
        table = file.table
        if len(table.header) == 2:
            file = file._replace(roles=DURATION_ROLES_OF_TWO)
        found = find_columns(file)
        at_size, at = found["size"], found["duration"]
        if "duration" not in file.by_role:
            check_is_duration(file, at)
        sizes, spans = file.numbers(at_size), spans_in(file, at)
        _, rest = divide(sizes.values, sizes.unit.denominator)
        if (wrong := sizes.missing | (rest != 0)).any():
            way_out = "write a whole number, or name the sizes with ", file.argument("size")
            table.refuse([at_size], int(np.argmax(wrong)), way_out)
        if spans.missing.any():
            table.refuse([at], int(np.argmax(spans.missing)), "give it a duration")
        least, most = (int(pick(sizes.values) * sizes.unit) for pick in (np.min, np.max))
        what = f"{len(table):,} rows for sizes {least:,} to {most:,}, {span_range(spans)}"
        file.say_what_was_read(what, [at_size, at])
        return {
            int(value * sizes.unit): mean_span(file, spans, rows, [at_size, at])
            for value in np.unique(sizes.values).tolist()
            for rows in [np.flatnonzero(sizes.values == value).tolist()]
        }


def check_is_duration(file: SideFile, at: int) -> None:
    for pattern, doubt in (
        (RATES, "a throughput, not the time that a batch takes. Give the size over the throughput"),
        (PER_JOB, "the time for one job, not for its batch. Give the whole batch's time"),
    ):
        if at in file.named(pattern):
            raise InputError(
                f"{file.table.header[at]!r} looks like {doubt}; or if this is it, say so with ",
                (file.argument("duration"), "."),
            )


def mean_span(file: SideFile, spans: Column, rows: list[int], used: list[int]) -> Column:
    """The mean of some rows' spans, rounded up to the column's own precision."""
    values = spans.values[rows].tolist()
    if other := next((row for row in rows if spans.values[row] != values[0]), None):
        if advice := file.advice_on_twins(rows[0], other, used + file.named(REPEATS)):
            way_out = (f"row {file.table.row(rows[0])} has the same size, so ", advice)
            file.table.refuse(used[:1], other, way_out)
        file.settings.notify("Where a size has several rows, their mean is used.")
    return one_of(replace(spans.take(rows[:1]), values=pack([-(-sum(values) // len(values))])), 0)
