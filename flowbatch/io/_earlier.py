"""A plan that was written earlier, joined with the jobs as they are now."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowbatch._kernel import Ints
from flowbatch._time.grid import is_before
from flowbatch._time.periods import read_time
from flowbatch._time.timebase import Timebase
from flowbatch.errors import InputError, listed
from flowbatch.io._cells import Texts, as_list, strings
from flowbatch.io._moments import read_moment
from flowbatch.io._names import ADDED, added_columns, plain, written_columns
from flowbatch.io._numerals import is_number, read_number, settle_mark
from flowbatch.io._parsing import ParsedLog
from flowbatch.io._reading import read_table
from flowbatch.io._settings import Settings, option
from flowbatch.io._table import Table, stacked


class EarlierPlan(NamedTuple):
    """The arguments of `read_log` that describe it."""

    path: str
    id: str
    now: str
    cancel_missing: bool

    def joined(self, new: Table, settings: Settings) -> ParsedLog:
        """The plan's rows, with the new values where there are any; and then the new rows."""
        if settings.count is not None or settings.distinct is not None:
            raise InputError(
                "An earlier plan needs one row for each job; leave out ",
                option("count"),
                " and ",
                option("distinct"),
                ".",
            )
        new_ids = row_of_each(new, self.id)
        plan, old_ids = self.read(new, settings)
        written = written_columns(plan.header)
        if written_columns(new.header):  # the new file may be the plan, with more rows
            new = without(new, written)
        if all(map(plan.has, new.header)):
            rows_before = [old_ids.get(key) for key in new_ids]
            new = with_columns_of(without(plan, written), new, rows_before, settings)
        both = stacked({f"the plan {self.path}": without(plan, written), listed(new.paths): new})
        both.paths = [self.path, *new.paths]
        both.delimiter, both.from_spreadsheet = new.delimiter, new.from_spreadsheet
        latest = old_ids | {key: len(plan) + row for key, row in new_ids.items()}
        rows = np.array([*latest.values()], np.int64)
        log = with_starts(both.take(rows), plan, settings)

        waiting = not_started(log, self.now)
        if not len(missing := waiting[rows[waiting] < len(plan)]):
            return log
        fate = (
            "They are planned again; if they were cancelled, pass ",
            option("cancel_missing"),
            ".",
        )
        settings.notify(
            (
                f"{len(missing):,} job(s) are only in {self.path}, and have not started: "
                f"{listed(map(repr, np.array([*old_ids], object)[missing]))}. ",
                "They are left out." if self.cancel_missing else fate,
            )
        )
        if not self.cancel_missing:
            return log
        plan = plan.take(np.delete(np.arange(len(plan)), missing))
        return with_starts(both.take(np.delete(rows, missing)), plan, settings)

    def read(self, new: Table, settings: Settings) -> tuple[Table, dict[str, int]]:
        try:
            plan = read_table([self.path], Settings(settings.notify))
            if not written_columns(plan.header):
                raise InputError(
                    f"It needs the columns {listed(map(repr, ADDED))}; give a plan that "
                    "flowbatch wrote."
                )
            labels = [*filter(None, (self.id, settings.family, settings.by))]
            for name in filter(plan.has, labels):
                plan = with_zeros_restored(plan, new, name, settings)
            if plan.delimiter != new.delimiter:
                plan = with_numbers_typed(
                    plan, [plan.find(one, "") for one in filter(plan.has, labels)]
                )
            return plan, row_of_each(plan, self.id)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None


def without(table: Table, names: list[str]) -> Table:
    unwanted = {*map(plain, names)}
    return table.without([at for at, name in enumerate(table.header) if plain(name) in unwanted])


def with_columns_of(plan: Table, new: Table, rows: list[int | None], settings: Settings) -> Table:
    """Add those that only the plan has, such as notes. `rows` are each new row's in the plan."""
    if not (own := [at for at, name in enumerate(plan.header) if not new.has(name)]):
        return new
    settings.notify(f"Only the plan has {plan.listed(own)}, which is kept, and empty for new jobs.")
    cells = (as_list(plan.columns[at]) for at in own)
    added = [[None if row is None else column[row] for row in rows] for column in cells]
    header = [*new.header, *(plan.header[at] for at in own)]
    return replace(new, header=header, columns=[*new.columns, *added])


def with_zeros_restored(plan: Table, new: Table, name: str, settings: Settings) -> Table:
    """A spreadsheet makes 71 of 0071. The new file shows how such a label is spelled."""
    at, in_new = plan.find(name, "The plan"), new.find(name, "The new file")
    known = {*Texts(new.columns[in_new]).array.to_pylist()}
    cells, spellings = Texts(plan.columns[at]).array.to_pylist(), defaultdict(list)
    for label in sorted(known - {*cells}):
        if label.isdecimal() and (bare := label.lstrip("0") or "0") not in known:
            spellings[bare].append(label)
    if not (lost := [cell for cell in dict.fromkeys(cells) if cell in spellings]):
        return plan
    if unclear := [cell for cell in lost if len(spellings[cell]) > 1]:
        choices = " or ".join(spellings[unclear[0]])
        raise InputError(f"{name!r} has {unclear[0]}, which could be {choices}; write it in full.")
    settings.notify(
        f"{len(lost):,} label(s) of {name!r} in the plan have lost their leading zeros: "
        f"{lost[0]} is taken for {spellings[lost[0]][0]}."
    )
    restored = strings([spellings.get(cell, [cell])[0] for cell in cells])
    return replace(plan, columns=[*plan.columns[:at], restored, *plan.columns[at + 1 :]])


def with_numbers_typed(plan: Table, labels: list[int]) -> Table:
    """So that they read the same, whichever decimal mark the new file has."""
    columns = [*plan.columns]
    for at, texts in enumerate(map(Texts, plan.columns)):
        patterns = [shape.pattern for shape in texts.shapes]
        has_marks = any("," in pattern or "." in pattern for pattern in patterns)
        if has_marks and at not in labels and not texts.typed and all(map(is_number, patterns)):
            mark = settle_mark(texts.shapes, None, plan.delimiter)
            numbers = ((text, read_number(text, mark)) for text in texts.array.to_pylist())
            columns[at] = [text if number is None else number for text, number in numbers]
    return replace(plan, columns=columns)


def row_of_each(table: Table, id: str) -> dict[str, int]:
    column, rows = table.find(id, option("id")), dict[str, int]()
    for row, key in enumerate(Texts(table.columns[column]).array.to_pylist()):
        if not key:
            table.refuse([column], row, "give each job a label of its own")
        if rows.setdefault(key, row) != row:
            way_out = f"so is row {table.row(rows[key])}, and each job needs a label of its own"
            table.refuse([column], row, way_out)
    return rows


def with_starts(jobs: Table, plan: Table, settings: Settings) -> ParsedLog:
    """The first jobs are the plan's, in order. Its columns are read, but not written again."""
    header, blanks = added_columns(jobs.header), [None] * (len(jobs) - len(plan))
    written = (
        plan.columns[plan.header.index(name)] for name in written_columns(plan.header)[: len(ADDED)]
    )
    added = [[*as_list(cells), *blanks] for cells in written]
    table = replace(jobs, header=[*jobs.header, *header], columns=[*jobs.columns, *added])
    parsed = ParsedLog(table, replace(settings, start=header[ADDED.index("start")]))
    parsed.whole = jobs
    return parsed


def not_started(log: ParsedLog, now: str) -> Ints:
    """The rows, among all of a log's, whose jobs have no start before `now`."""
    found = [np.empty(0, np.int64)]
    for queue in (queue for queue in log.queues if len(queue.rows)):
        assert queue.start is not None
        base = Timebase.of(queue.release, queue.release.kind or "number")
        if (moment := read_time(read_moment(log, now, option("now")), "now", base)) is not None:
            found.append(queue.rows[~is_before(queue.start, moment)])
    return log.kept[np.sort(np.concatenate(found))]
