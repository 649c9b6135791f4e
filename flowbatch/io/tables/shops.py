"""The files of a shop: its families, its machines and its set-ups."""

import math
import re
from typing import Any, Unpack

from flowbatch._model.families import Family
from flowbatch._model.shop import Machine, Setup
from flowbatch._time.column import Column
from flowbatch.errors import InputError
from flowbatch.io.headings import items_in, names_in, plain, words
from flowbatch.io.log import File, Log
from flowbatch.io.roles import DURATIONS, FROM, MACHINES, TO
from flowbatch.io.settings import option
from flowbatch.io.tables.side_columns import check_columns, find_columns, refuse_errors
from flowbatch.io.tables.side_file import SideFile, SideOptions, side_file
from flowbatch.io.tables.spans import one_of, span_range, spans_in
from flowbatch.io.values import clock

FORBIDDEN = r"(?i)^(\+?inf(inity)?|\N{INFINITY}|forbidden|never|x)$"
# Weekly periods have commas of their own.
NEXT_PERIOD = r"\||[,;]\s*(?=\d+[-/.]\d+[-/.]\d|-?[\d.]*\.\.)"


def read_families(
    path: File,
    log: Log,
    *,
    label: str | None = None,
    duration: str | None = None,
    capacity: str | None = None,
    energy: str | None = None,
    **options: Unpack[SideOptions],
) -> dict[str, Family]:
    """Read a column of labels, and any of durations, capacities or energies, for `families`.

    The arguments name those columns, if their names do not say. An empty cell leaves the family
    with the usual one. With a column named machine, a family has a row for each machine that runs
    it, and `log.problem` gives the machines those durations.
    """
    with side_file(
        path,
        log,
        "families",
        options,
        label=label,
        duration=duration,
        capacity=capacity,
        energy=energy,
    ) as file:
        table, in_log = file.table, file.log.settings.family
        if in_log and table.has(in_log):
            file = file.with_default("label", in_log)
        at = find_columns(file)
        check_families_columns(file, at)
        if len(at) == 1:
            raise InputError(
                f"It has the columns {table.listed()}. Give the labels, and one column named ",
                "duration, capacity or energy; or name one, as with ",
                (file.argument("duration"), "."),
            )
        if unused := file.unused(at.values()):
            file.settings.notify(f"{table.listed(unused)} is not used.")
        spans = spans_in(file, at["duration"]) if "duration" in at else None
        rooms, energies = file.amounts(at.get("capacity")), file.amounts(at.get("energy"))
        families: dict[str, Family] = {}
        for row in range(len(table)):
            own = table.cell(at["label"], row)
            machines = names_in(table.cell(at["machine"], row)) if "machine" in at else ()
            span = None if spans is None or spans.missing[row] else one_of(spans, row)
            family = Family(None if machines else span, rooms[row], energies[row])
            if not own or (own in families and not machines):
                table.refuse([at["label"]], row, "name each family once")
            if families.setdefault(own, family) != family and machines:
                way_out = "its rows for each machine may differ only in their durations"
                table.refuse([at["label"]], row, way_out)
            if machines and not file.log.run_times.add(own, machines, span):
                table.refuse([at["label"], at["machine"]], row, "give that pair one duration")
        what = f"{len(families):,} families" + ("" if spans is None else f", {span_range(spans)}")
        file.say_what_was_read(what, at.values())
        return families


def check_families_columns(file: SideFile, found: dict[str, int]) -> None:
    """Stop at one that may hold a value which would otherwise be the usual one."""
    refuse_errors(file, found)
    for role, word in (("duration", DURATIONS), ("capacity", "capacity")):
        called = file.named(word)
        near = [at for at in file.unused(found.values()) if at in called]
        if near and role not in found:
            name, noun = file.table.header[near[0]], file.roles[role].noun
            raise InputError(
                (f"{name!r} may not hold the {noun}. If it does, pass ", file.argument(role, name)),
                (". If it is something else, pass ", option("ignore", name), "."),
            )


def read_machines(path: File, log: Log, **options: Unpack[SideOptions]) -> list[Machine]:
    """Read a row for each machine: its name, and columns named as the arguments of `Machine`.

    An empty cell is the default. Labels in one cell are set apart by commas, semicolons or bars.
    """
    with side_file(path, log, "machines", options) as file:
        check_header_is_no_machine(file)
        columns = find_columns(file)
        check_columns(file, columns)
        names = columns.pop("name")
        file.log.run_times.names.update(file.cells(names))
        values = {role: machine_values(file, role, at) for role, at in columns.items()}
        machines: dict[str, Machine] = {}
        for row, name in enumerate(file.cells(names)):
            if not name or name in machines:
                file.table.refuse([names], row, "give each machine a name of its own")
            own = {role: cells[row] for role, cells in values.items() if cells[row] is not None}
            machines[name] = Machine(name, **own)
        what = f"{len(machines):,} machines" + f", with {', '.join(columns)}" * bool(columns)
        file.say_what_was_read(what, [names, *columns.values()])
        return [*machines.values()]


def check_header_is_no_machine(file: SideFile) -> None:
    (first, *others), is_told = file.table.header, file.settings.header_row is not None
    if not (others or is_told or file.by_role or file.named(f"^(name|id|column1|{MACHINES})$")):
        raise InputError(
            (f"{first!r} may be a machine. If so, pass ", option("header_row", 0), "; "),
            "if it is a heading, call it 'name'.",
        )


def machine_values(file: SideFile, role: str, column: int) -> list[Any]:
    if role in ("capacity", "min_load", "energy_factor"):
        return file.amounts(column)
    if role in ("families", "last_family"):
        labels = (label for cell in file.cells(column) for label in names_in(cell))
        file.say_if_unknown(column, labels, is_needed=role == "last_family")
    log, layout = file.log_for(column), file.settings.time_format

    def read(text: str, place: str) -> Any:
        if role == "families":
            return names_in(text)
        if role == "last_family":
            return text
        periods = items_in(text, NEXT_PERIOD)
        if layout:
            times = (
                clock.reformatted(own.split(".."), layout, file.settings.notify) for own in periods
            )
            periods = ["..".join(own) for own in times]
        if file.settings.zone and role != "busy_until" and not all(".." in own for own in periods):
            raise InputError(
                f"{place} goes by the log's clock; write FROM..TO, or leave out ",
                option("zone"),
                ".",
            )
        if role == "available":
            return [log.period(period, place) for period in periods]
        if role == "closed":
            return [log.closure(period, place) for period in periods]
        return log.moment(periods[0] if layout else text, place)

    header = file.table.header[column]
    return [
        read(text, f"Row {file.table.row(row)}: {header!r}") if text else None
        for row, text in enumerate(file.cells(column))
    ]


def read_setups(
    path: File, log: Log, **options: Unpack[SideOptions]
) -> dict[tuple[str, str], Setup]:
    """Read rows of from, to, time and cost; or a matrix of times, from each row to each column.

    The spans' unit may end the header of their column, or that of a matrix's corner.
    """
    with side_file(path, log, "setups", options, has_header=True) as file:
        if in_log := plain(file.log.settings.family or ""):  # as in "from shade"
            for role, word in (("from", FROM), ("to", TO)):
                for at in file.named(f"^{word}{in_log}$"):
                    file = file.with_default(role, file.table.header[at])
        is_matrix = is_square(file) or len(find_columns(file, "from", "to")) < 2
        return setup_matrix(file) if is_matrix else setup_rows(file)


def is_square(file: SideFile) -> bool:
    return {*file.cells(0)} == {*file.table.header[1:]}


def setup_spans(file: SideFile, column: int, header: str | None = None) -> tuple[Column, list[int]]:
    """Read the set-ups' spans, and the rows in which the change is forbidden."""
    file.table.refuse_errors(column)
    cells = file.cells(column)
    forbidden = [row for row, cell in enumerate(cells) if re.fullmatch(FORBIDDEN, cell)]
    if forbidden:
        file = file.with_column(column, [re.sub(FORBIDDEN, "", cell) for cell in cells])
    return spans_in(file, column, header), forbidden


def setup_rows(file: SideFile) -> dict[tuple[str, str], Setup]:
    at = find_columns(file)
    check_columns(file, at, values=None if "cost" in at else "time")
    last, following, costs = at["from"], at["to"], file.amounts(at.get("cost"))
    spans, forbidden = setup_spans(file, at["time"]) if "time" in at else (None, [])
    setups: dict[tuple[str, str], Setup] = {}
    for row, pair in enumerate(zip(file.cells(last), file.cells(following), strict=True)):
        if not all(pair) or pair in setups:
            file.table.refuse([last, following], row, "name two families, and each pair once")
        duration = 0 if spans is None or spans.missing[row] else one_of(spans, row)
        setups[pair] = Setup(math.inf if row in forbidden else duration, costs[row] or 0)
    what = f"{len(setups):,} pairs" + ("" if spans is None else f", {span_range(spans)}")
    file.say_what_was_read(what, at.values())
    return setups


def setup_matrix(file: SideFile) -> dict[tuple[str, str], Setup]:
    header, lasts, setups = file.table.header, file.cells(0), {}
    if not {*lasts} & {*header[1:]}:
        raise InputError(
            f"It has the columns {file.table.listed()}. Give rows of from, to, time and cost; or a "
            "matrix, with the families down its first column and along its header. Name other ",
            ("headings as in ", option("role", f"from={header[0]}"), "."),
        )
    for labels in (header[1:], lasts):
        if len({*labels}) < len(labels):
            twice = next(label for label in labels if labels.count(label) > 1)
            raise InputError(f"{twice!r} stands twice in the matrix; name each family once.")
    for column, following in enumerate(header[1:], 1):
        spans, forbidden = setup_spans(file, column, header[0])
        for row, last in enumerate(lasts):
            if row in forbidden:
                setups[last, following] = Setup(math.inf)
            elif not spans.missing[row]:
                setups[last, following] = Setup(one_of(spans, row))
    what = f"{len(setups):,} pairs, from each row's family to each column's"
    # The first direction in the corner is that of the rows, as in "to / from".
    directions = [word for word in words(header[0]) if re.fullmatch(f"{FROM}|{TO}", word)]
    if directions and re.fullmatch(TO, directions[0]):
        setups = {(column, row): setup for (row, column), setup in setups.items()}
        what = f"{len(setups):,} pairs, from each column's family to each row's"
    file.say_what_was_read(what, range(len(header)))
    return setups
