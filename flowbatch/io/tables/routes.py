"""A row for each order and a table of routes, made into a row for each step."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowbatch._support.kernel import Mask
from flowbatch._time.column import Column
from flowbatch.errors import InputError, listed
from flowbatch.io.cells import as_list
from flowbatch.io.formats.table import Table, check_size
from flowbatch.io.headings import names_in
from flowbatch.io.log import File, Log
from flowbatch.io.settings import Settings, option
from flowbatch.io.tables.job_cells import say_if_alike
from flowbatch.io.tables.jobs import ParsedLog
from flowbatch.io.tables.queues import Queue
from flowbatch.io.tables.side_columns import check_columns, find_columns
from flowbatch.io.tables.side_file import SideFile, SideOptions, side_file
from flowbatch.io.tables.spans import one_of, spans_in
from flowbatch.io.values.numerals import likeness

JOB, STEP, FAMILY = "route_job", "route_step", "route_family"
"""The columns that are added to the orders; the first only if no column names them."""

LAGS = ("min_lag", "max_lag")


class Step(NamedTuple):
    number: str
    family: str
    machines: tuple[str, ...]  # none is any
    row: int  # its first in the table of routes


class RouteTable:
    """A file of routes. `steps` has each route's, by their numbers. Lags go by the table's rows."""

    def __init__(
        self, path: File, column: str, options: SideOptions, orders: Table, settings: Settings
    ) -> None:
        """Read the file. `column` is the one in `orders` that names each order's route."""
        for name in ("step", "family", "allowed", "count", "distinct", *LAGS):
            if getattr(settings, name) is not None:
                way_out = ", which gives each order its steps; leave one out."
                raise InputError(option(name), " does not go with ", option("routes"), way_out)
        self.column, self.settings = column, settings
        # The orders are read here only for their notation, so their notices would come twice.
        plain_orders = replace(settings, notify=lambda _: None, job=None, together=None)
        if not orders.has(settings.start_at or ""):  # then only the earlier plan has it
            plain_orders = replace(plain_orders, start_at=None)
        self.orders = ParsedLog(orders, plain_orders)
        self.orders.settings = settings
        self.steps: dict[str, dict[object, Step]] = defaultdict(dict)
        with side_file(path, Log(self.orders), "routes", options) as file:
            at = find_columns(
                file.with_default("route", column) if file.table.has(column) else file
            )
            check_columns(file, at)
            self.lags = {role: spans_in(file, at[role]) for role in LAGS if role in at}
            durations = spans_in(file, at["duration"]) if "duration" in at else None
            for row in range(len(file.table)):
                self.read_row(file, at, row, durations)
            say_if_alike(self.steps, file.table.header[at["route"]], file.settings.notify)
            count = sum(map(len, self.steps.values()))
            others = ", ".join(role for role in at if role != "route")
            what = f"{len(self.steps):,} routes of {count:,} steps, with {others}"
            file.say_what_was_read(what.removesuffix(", with "), at.values())

    def read_row(
        self, file: SideFile, at: dict[str, int], row: int, durations: Column | None
    ) -> None:
        """A step may have a row for each of its machines."""
        table = file.table
        cells = {role: table.cell(column, row) for role, column in at.items()}
        for role in ("route", "step", "family"):
            if cells.get(role) == "":
                table.refuse([at[role]], row, f"give each row its {role}")
        steps = self.steps[cells["route"]]
        number = cells.get("step", str(len(steps) + 1))
        if isinstance(key := likeness(number), str):
            table.refuse([at["step"]], row, "write a number")
        family = cells.get("family", f"{cells['route']} step {number}")
        step = Step(number, family, names_in(cells.get("machine", "")), row)
        span = None if durations is None or durations.missing[row] else one_of(durations, row)
        if not self.orders.run_times.add(family, step.machines, span):
            way_out = f"an earlier row gives {family!r} another, so make these two families"
            table.refuse([at["duration"]], row, way_out)
        if known := steps.get(key):
            if not (known.machines and step.machines):
                table.refuse([at["step"]], row, f"so is row {table.row(known.row)} of that route")
            for role in ("family", *LAGS):
                if role in at and cells[role] != table.cell(at[role], known.row):
                    way_out = f"give the same as row {table.row(known.row)}, which is the same step"
                    table.refuse([at[role]], row, way_out)
            step = known._replace(machines=known.machines + step.machines)
        steps[key] = step

    def step_rows(self) -> tuple[Table, Settings]:
        """A row that has its step already, as those of a plan do, stays one row."""
        orders, settings = self.orders.whole, self.settings
        blanks, in_use = [""] * len(orders), {*self.orders.kept[self.orders.used].tolist()}
        routes = cells_of(orders, self.column)
        numbers = cells_of(orders, STEP) if orders.has(STEP) else blanks
        own = [
            self.steps_of(orders, row, routes[row], numbers[row]) if row in in_use else [None]
            for row in range(len(orders))
        ]
        check_size(rows=sum(map(len, own)))
        rows = np.arange(len(orders)).repeat([*map(len, own)]).astype(np.int64)
        steps = [step for of_order in own for step in of_order]
        table, job = orders.take(rows), settings.job or settings.id
        if job is None and not orders.has(JOB):
            table = with_cells(table, JOB, [f"row {orders.row(row)}" for row in rows.tolist()])
        table = with_decisions(
            table,
            settings,
            steps,
            np.diff(rows, prepend=-1) > 0,
            [not numbers[row] for row in rows],
        )
        table = with_cells(table, STEP, [step.number if step else "" for step in steps])
        table = with_cells(table, FAMILY, [step.family if step else "" for step in steps])
        return table, replace(settings, job=job or JOB, step=STEP, family=FAMILY)

    def steps_of(self, table: Table, row: int, route: str, number: str) -> list[Step]:
        if route not in self.steps:
            way_out = f"give one of the routes {listed(map(repr, self.steps))}, or add it to them"
            table.refuse([table.find(self.column, option("route"))], row, way_out)
        steps = self.steps[route]
        if number and likeness(number) not in steps:
            way_out = f"route {route!r} has no such step now, so add it there or delete this row"
            table.refuse([table.find(STEP, "")], row, way_out)
        return [steps[likeness(number)]] if number else [*steps.values()]

    def completed(self, log: ParsedLog) -> ParsedLog:
        """The log of the steps, with their lags and machines."""
        routes, numbers = cells_of(log.table, self.column), cells_of(log.table, STEP)

        def completed(queue: Queue) -> Queue:
            rows = queue.rows.tolist()
            steps = [self.steps_of(log.table, row, routes[row], numbers[row])[0] for row in rows]
            own = np.array([step.row for step in steps], np.int64)
            least, most = (
                self.lags[role].take(own) if role in self.lags else None for role in LAGS
            )
            machines = np.fromiter((step.machines for step in steps), object, len(steps))
            allowed = machines if any(machines) else None
            return queue._replace(min_lag=least, max_lag=most, allowed=allowed)

        log.queues = [*map(completed, log.queues)]
        log.side_files, log.run_times = self.orders.side_files, self.orders.run_times
        log.family_labels += (step.family for own in self.steps.values() for step in own.values())
        return log


def with_decisions(
    table: Table, settings: Settings, steps: list[Step | None], is_first: Mask, is_new: list[bool]
) -> Table:
    """An order's start is that of its first step, and orders that go together do so at each."""
    if settings.start_at is not None and table.has(settings.start_at):
        cells = as_list(table.columns[at := table.find(settings.start_at, option("start_at"))])
        own = [cell if first else None for cell, first in zip(cells, is_first, strict=True)]
        table = replace(table, columns=[*table.columns[:at], own, *table.columns[at + 1 :]])
    if settings.together is not None and table.has(settings.together):
        each = zip(cells_of(table, settings.together), steps, is_new, strict=True)
        labels = [
            f"{own} {step.number}" if own and step and new else own for own, step, new in each
        ]
        table = with_cells(table, settings.together, labels)
    return table


def cells_of(table: Table, name: str) -> list[str]:
    return table.cells(table.find(name, option("route")))


def with_cells(table: Table, name: str, cells: list[str]) -> Table:
    at = table.find(name, "") if table.has(name) else len(table.header)
    return table.with_column(at, cells, name)
