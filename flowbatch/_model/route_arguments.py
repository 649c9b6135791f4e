"""Read the arguments of `Problem` that give jobs routes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from flowbatch._model.families import read_labels
from flowbatch._model.routes import Routes
from flowbatch._model.tick_grid import TickGrid, check_length
from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import NEVER, Ints, Mask
from flowbatch._time.column import Column, read_column
from flowbatch._time.timebase import Timebase
from flowbatch.errors import ArgumentRef, InputError, Message, job_ref, warn

ROUTE_ARGUMENTS = ("job", "step", "min_lag", "max_lag")


def read_routes(given: Mapping[str, Any], num_rows: int) -> Routes | None:
    """Read which rows are steps of which job. `with_lags` adds the lags later."""
    if given["job"] is None:
        for name in ROUTE_ARGUMENTS:
            if given[name] is not None:
                needs = (" needs ", ArgumentRef("job"), ", to say which rows are steps of one job.")
                raise InputError(ArgumentRef(name), needs)
        return None
    labels, job = read_labels(given["job"], num_rows, "job")
    numbers = read_step_numbers(given["step"], num_rows)
    order = np.lexsort((numbers, job))
    if np.any(twice := (np.diff(job[order]) == 0) & (np.diff(numbers[order]) == 0)):
        one, other = order[np.argmax(twice) :][:2]
        raise InputError(
            (f"Two steps of job {labels[job[one]]!r} have the same ", ArgumentRef("step"), ": "),
            (row_ref(one), " and ", row_ref(other), ". Give each a number of its own."),
        )
    position = np.empty_like(job)
    position[order] = int_range(num_rows) - job[order].searchsorted(job[order])
    return Routes(tuple(labels), job, position, np.zeros_like(job), np.full_like(job, NEVER))


def row_ref(row: int) -> Message:
    return job_ref(row, "row ")


def read_step_numbers(source: Any, num_rows: int) -> Ints:
    """Rank the rows by `step`, or by default in their own order."""
    if source is None:
        return int_range(num_rows)
    column = for_each_row(read_column(source, "step"), num_rows)
    if column.kind not in ("number", None) or column.missing.any():
        row = row_ref(int(np.argmax(column.missing)))
        raise InputError(ArgumentRef("step"), " is no number for ", row, "; give each step one.")
    return np.asarray(np.unique(column.values, return_inverse=True)[1], np.int64)


def for_each_row(column: Column, num_rows: int) -> Column:
    check_length(column, num_rows)
    return replace(column.take(np.zeros(num_rows, int)), scalar=False) if column.scalar else column


def of_whole_job(column: Column, routes: Routes, base: Timebase, rows: Mask | bool) -> Column:
    """Put each job's one value on the chosen `rows` alone. Any of its rows may have given it."""
    column = for_each_row(column, len(routes.job))
    given = np.flatnonzero(~column.missing)
    givers = np.full(len(routes.labels), -1)
    givers[routes.job[given[::-1]]] = given[::-1]
    source = givers[routes.job]
    if np.any(differs := column.values[given] != column.values[source[given]]):
        row = int(given[np.argmax(differs)])
        one, other = (value_words(column, at, base) for at in (source[row], row))
        raise InputError(
            (
                f"Job {routes.labels[routes.job[row]]!r} has two values of ",
                ArgumentRef(column.name),
            ),
            (f": {one} for ", row_ref(source[row]), f", and {other} for ", row_ref(row), ". "),
            "It is one for the whole job, so give the same for each step, or for one step alone.",
        )
    missing = (source < 0) | np.logical_not(rows)
    return replace(column, values=np.where(missing, 0, column.values[source]), missing=missing)


def value_words(column: Column, row: int, base: Timebase) -> str:
    if column.kind == "number" or not column.exact:
        return f"{float(column.values[row] * column.unit):.15g}"
    if column.kind == "span":
        return base.words(int(column.values[row]) * column.unit)
    return replace(base, unit=column.unit, origin=0).day_words(int(column.values[row]))


def with_lags(
    routes: Routes, least: Column | None, most: Column | None, grid: TickGrid, base: Timebase
) -> Routes:
    min_lag, max_lag, is_first = routes.min_lag, routes.max_lag, routes.is_first
    if least is not None:
        min_lag = np.where(is_first, 0, grid.lengths(least))
    if most is not None:
        max_lag = np.where(is_first, NEVER, grid.upper_limits(most, 0, len(is_first)))
    for column in filter(None, (least, most)):
        if not column.scalar and np.any(unused := is_first & (column.values > 0)):
            warn(
                f"{column.name} counts from the end of the step before, so it is not used for "
                f"{unused.sum():,} first step(s), such as {routes.step_words(int(unused.argmax()))}"
                ". If it is meant for the time after that step, give it for the next."
            )
    base.check_range(sum(min_lag.tolist()))
    if np.any(crossed := max_lag < min_lag):
        row, words = int(np.argmax(crossed)), base.tick_words
        raise InputError(
            (ArgumentRef("max_lag"), f" is {words(int(max_lag[row]))} for ", row_ref(row)),
            (f" ({routes.step_words(row)}), but ", ArgumentRef("min_lag")),
            f" is {words(int(min_lag[row]))}. Raise the one or lower the other.",
        )
    return replace(routes, min_lag=min_lag, max_lag=max_lag)
