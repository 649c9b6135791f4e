"""A loading list, perhaps edited, as the plan of a log's rows."""

from collections import defaultdict, deque
from dataclasses import replace

import numpy as np

from flowbatch.errors import InputError
from flowbatch.io.cells import as_list
from flowbatch.io.formats.table import Table
from flowbatch.io.headings import ADDED, END, added_columns, all_written, end_column
from flowbatch.io.settings import Settings, option
from flowbatch.io.tables.columns import ColumnFinder
from flowbatch.io.tables.steps import step_numbers


def is_loading_list(table: Table) -> bool:
    return all(map(table.has, ("machine", "batch", "start", END, "jobs"))) and not table.has("wait")


def plan_from_loads(loads: Table, new: Table, settings: Settings) -> Table:
    """Turn a loading list into a plan. It has only names, so the log must have all its jobs. A
    job's steps go by the batches' numbers.
    """
    if settings.id is None:
        raise InputError(
            "A loading list names its jobs; give their column with ", option("id"), "."
        )
    new = new.without([*map(new.header.index, all_written(new.header))])
    steps, ids = (
        step_numbers(ColumnFinder(new, settings)),
        new.cells(new.find(settings.id, option("id"))),
    )
    unplaced = defaultdict[str, deque[int]](deque)
    for row in (
        range(len(new)) if steps is None else np.argsort(steps.values, kind="stable").tolist()
    ):
        unplaced[ids[row]].append(row)

    at = {name: loads.find(name, "") for name in ("machine", "batch", "start", END, "jobs")}
    numbers, load_of = ColumnFinder(loads, settings).numbers(at["batch"]), dict[int, int]()
    for load in np.lexsort((numbers.values, numbers.missing)).tolist():
        names = loads.cell(at["jobs"], load).split(",")
        if numbers.missing[load] and any(names) and settings.job is not None:
            way_out = "give a number, such as 4.5, since a job's steps go in the order of those"
            loads.refuse([at["batch"]], load, way_out)
        for name in filter(None, (own.strip().removesuffix(" (late)") for own in names)):
            if not unplaced[name]:
                way_out = f"the log has no job {name!r}, or no further step; add it, or take it out"
                loads.refuse([at["jobs"]], load, way_out)
            load_of[unplaced[name].popleft()] = load

    rows, header = sorted(load_of), added_columns(new.header)
    cells = (as_list(loads.columns[at[name]]) for name in (*ADDED[:-1], END))
    *first, ends = ([own[load_of[row]] for row in rows] for own in cells)
    plan = new.take(np.array(rows, np.int64))
    header = [*plan.header, *header, end_column(new.header, header[0])]
    return replace(plan, header=header, columns=[*plan.columns, *first, [None] * len(rows), ends])
