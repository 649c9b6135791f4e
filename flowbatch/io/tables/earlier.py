"""A plan that was written earlier, joined with the jobs as they are now."""

import datetime as dt
import re
from collections import Counter, defaultdict
from dataclasses import replace
from decimal import ROUND_DOWN, ROUND_HALF_UP, Context, Decimal
from itertools import islice
from typing import NamedTuple

import numpy as np

from flowbatch._support.kernel import Ints
from flowbatch._time.grid import as_floats, is_before
from flowbatch._time.periods import read_time
from flowbatch._time.timebase import Timebase
from flowbatch.errors import InputError, listed
from flowbatch.io.cells import Cells, Texts, as_list
from flowbatch.io.formats.reading import read_table
from flowbatch.io.formats.table import Table, stacked
from flowbatch.io.headings import (
    ADDED,
    END,
    added_columns,
    all_written,
    end_column,
    plain,
    same,
    written_columns,
    written_end,
)
from flowbatch.io.settings import Settings, option
from flowbatch.io.tables.jobs import ParsedLog, has_seconds
from flowbatch.io.tables.loading_list import is_loading_list, plan_from_loads
from flowbatch.io.tables.moments import read_moment
from flowbatch.io.values.numerals import is_number, likeness, read_number, settle_mark

SPREADSHEET_DIGITS = 15  # it makes zeros of any more
LIKE_A_DATE = re.compile(r"\d\d?[-/]\d{1,4}")  # as 3-1 is, which may come back as 01-Mar
AS_A_DATE = re.compile(r"\d\d?[-. ][^\W\d]{3,}\.?|[^\W\d]{3}[- ]\d\d|\d+([-/.])\d+\1\d+")
DAY_AND_MONTH = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.]\d\d")
JOBS_COMPARED = 100  # for the order of their dates. More take longer, and seldom tell more


class Merged(NamedTuple):
    """The plan's jobs, with the new values where there are any; and then the new jobs."""

    log: ParsedLog
    both: Table  # the plan's rows, and then the new file's
    rows: Ints  # of each job there
    ids: list[str]


class EarlierFile(NamedTuple):
    """The arguments of `read_log` that describe it."""

    path: str
    id: str
    now: str
    cancel_missing: bool

    def joined(self, new: Table, settings: Settings) -> ParsedLog:
        plan = read_plan(self.path, new, settings)
        merged = self.merged(plan, new, settings)
        if spellings := rewritten_ids(merged, len(plan)):
            plan = respelled(plan, self.id, spellings, settings)
            merged = self.merged(plan, new, settings)
        log, both, rows, ids = merged
        check_no_seconds_are_lost(log, self.now)
        waiting = not_started(log, self.now)
        if not len(missing := waiting[rows[waiting] < len(plan)]):
            return log
        labels = dict.fromkeys(ids[row] for row in missing.tolist())
        fate = (
            "They are planned again; if they were cancelled, pass ",
            option("cancel_missing"),
            ".",
        )
        settings.notify(
            (
                f"{len(labels):,} job(s) are only in {self.path}, and have not started"
                f"{' every step' * bool(settings.job)}: {listed(map(repr, labels))}. ",
                "They are left out." if self.cancel_missing else fate,
            )
        )
        if not self.cancel_missing:
            return log
        plan = plan.take(np.delete(np.arange(len(plan)), missing))
        kept = with_starts(both.take(np.delete(rows, missing)), plan, settings)
        for queue in log.queues[:1]:
            gone = queue.take(np.flatnonzero(np.isin(log.kept[queue.rows], missing)))
            kept.cancelled = gone._replace(job=np.array(ids, object)[log.kept[gone.rows]])
        return kept

    def merged(self, plan: Table, new: Table, settings: Settings) -> Merged:
        old_ids, new_ids = (row_of_each(table, self.id, settings) for table in (plan, new))
        in_both = ((old_ids[key], row) for key, row in new_ids.items() if key in old_ids)
        check_date_order(plan, new, [*islice(in_both, JOBS_COMPARED)])
        written = all_written(plan.header)
        if written_columns(new.header):  # the new file may be the plan, with more rows
            new = without(new, all_written(new.header))
        for name in filter(None, (settings.start_at, settings.together)):
            if new.has(name) and not plan.has(name):  # the planner's first such decision
                plan = plan.with_column(len(plan.header), [""] * len(plan), name)
        if all(map(plan.has, new.header)):
            rows_before = [old_ids.get(key) for key in new_ids]
            new = with_columns_of(without(plan, written), new, rows_before, settings)
        both = stacked({f"the plan {self.path}": without(plan, written), listed(new.paths): new})
        both.paths = [self.path, *new.paths]
        both.delimiter, both.from_spreadsheet = new.delimiter, new.from_spreadsheet
        latest = old_ids | {key: len(plan) + row for key, row in new_ids.items()}
        rows = np.array([*latest.values()], np.int64)
        ids = [key.id for key in latest]
        return Merged(with_starts(both.take(rows), plan, settings), both, rows, ids)


class InitialFile(NamedTuple):
    """A file with a plan from which to begin. It adds no jobs to the log."""

    path: str

    def joined(self, new: Table, settings: Settings) -> ParsedLog:
        plan = read_plan(self.path, new, settings)
        rows: list[int | None] = [*range(len(plan))]
        if settings.id is not None:
            known = row_of_each(plan, settings.id, settings)
            rows = [*map(known.get, row_of_each(new, settings.id, settings))]
        elif len(plan) != len(new):
            raise InputError(
                f"{self.path} has {len(plan):,} rows, and the log {len(new):,}. To match its jobs "
                "by name, give ",
                (option("id"), "."),
            )
        cells = (as_list(column) for column in plan.columns)
        columns: list[Cells] = [
            [None if row is None else own[row] for row in rows] for own in cells
        ]
        return with_starts(new, replace(plan, columns=columns, numbers=new.numbers), settings)


def read_plan(path: str, new: Table, settings: Settings) -> Table:
    if settings.count is not None or settings.distinct is not None:
        raise InputError(
            "An earlier plan needs one row for each job; leave out ",
            (option("count"), " and ", option("distinct"), "."),
        )
    try:
        plan = read_table([path], Settings(settings.notify))
        if is_loading_list(plan):
            return plan_from_loads(plan, new, settings)
        if not written_columns(plan.header):
            raise InputError(
                f"It needs the columns {listed(map(repr, ADDED))}; give a plan that "
                "flowbatch wrote."
            )
        plan = with_end_in_place(plan, new)
        if settings.step and plan.has(settings.step):  # an order that was left out has no step
            plan = plan.take(np.flatnonzero([*map(bool, plan.cells(plan.find(settings.step, "")))]))
        labels = [*filter(None, (settings.id, settings.family, settings.by))]
        for name in filter(plan.has, labels):
            plan = with_zeros_restored(plan, new, name, settings)
        if settings.id is not None:
            row_of_each(plan, settings.id, settings)  # so that its errors name the plan
        return with_numbers_typed(plan, new, labels)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def with_end_in_place(plan: Table, new: Table) -> Table:
    """Find a plan's ends though its columns were moved: an "end" that the log lacks is its own."""
    if written_end(plan.header) or new.has(END) or not plan.has(END):
        return plan
    order = [at for at, name in enumerate(plan.header) if not same(name, END)]
    after = order.index(plan.header.index(written_columns(plan.header)[-1])) + 1
    order.insert(after, plan.find(END, "The plan"))
    header, columns = [plan.header[at] for at in order], [plan.columns[at] for at in order]
    return replace(plan, header=header, columns=columns)


def check_date_order(plan: Table, new: Table, rows: list[tuple[int, int]]) -> None:
    """Both files are read in one order. `rows` are some jobs' in the plan and in the new file."""
    for name in (name for name in plan.header if name in new.header):
        at, in_new = plan.header.index(name), new.header.index(name)
        cells = [(plan.cell(at, row), new.cell(in_new, other)) for row, other in rows]
        changed = [(old, now) for old, now in cells if day_and_month(old) != day_and_month(now)]
        if changed and all(day_and_month(old) == day_and_month(now)[::-1] for old, now in changed):
            old, now = changed[0]
            raise InputError(
                f"In {name!r} the plan has {old} where the new file has {now}, as if a spreadsheet "
                "had swapped days and months. Write the dates of both files in one order."
            )


def day_and_month(cell: str) -> tuple[int, ...]:
    """A cell's day and month in the order written, if it begins with such a date."""
    found = DAY_AND_MONTH.match(cell)
    return tuple(map(int, found.groups())) if found else ()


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
    """A spreadsheet makes 71 of 0071, and 2 of 2.0. The new file shows how such a label is spelled.

    Ids such as 1.1 and 1.10 may be two jobs, so those are left to `rewritten_ids`.
    """
    at, in_new = plan.find(name, "The plan"), new.find(name, "The new file")
    known = {*new.cells(in_new)}
    cells, spellings = plan.cells(at), defaultdict(list)
    for label in sorted(known - {*cells}):
        bare = label.lstrip("0") or "0" if label.isdecimal() else label
        if name != settings.id and not isinstance(number := likeness(label), str):
            bare = f"{Decimal(number).normalize():f}"
        if bare not in known:
            spellings[bare].append(label)
    return respelled(
        plan, name, {cell: spellings[cell] for cell in cells if cell in spellings}, settings
    )


def rewritten_ids(merged: Merged, num_planned: int) -> dict[str, list[str]]:
    """For each id that only the plan has, the new ids that a spreadsheet could have made it of.

    They have the same release, to the minute, so two jobs such as 1.1 and 1.10 stay apart.
    """
    log, old, new = merged.log, dict[str, float](), dict[str, float]()
    for queue in log.queues:
        times = as_floats(queue.release) // (1 if log.notation.is_plain else 60)
        for job, time in zip(log.kept[queue.rows].tolist(), times.tolist(), strict=True):
            if job >= num_planned:
                new[merged.ids[job]] = time
            elif merged.rows[job] < num_planned:
                old[merged.ids[job]] = time
    shown = {cell: Shown.of(cell) for cell in old}
    precisions, sources = {one.digits for one in shown.values()}, defaultdict(list)
    for label, time in new.items():
        for form in Shown.all_of(label, precisions):
            sources[time, form].append(label)
    return {cell: found for cell in old if (found := sources[old[cell], shown[cell]])}


class Shown(NamedTuple):
    """What is left of a label that a spreadsheet has taken for a number or a date."""

    value: object
    digits: int | None = None  # if it was cut short, as in 1.23E+17

    @classmethod
    def of(cls, cell: str) -> "Shown":
        if isinstance(value := likeness(cell), str):
            return cls(dt.date if AS_A_DATE.fullmatch(cell) else value)
        return cls(value, sum(map(str.isdigit, cell.partition("E")[0])) if "E" in cell else None)

    @classmethod
    def all_of(cls, label: str, precisions: set[int | None]) -> set["Shown"]:
        if isinstance(value := likeness(label), str):
            return {cls(value), cls(dt.date if LIKE_A_DATE.fullmatch(label) else value)}
        kept = Context(SPREADSHEET_DIGITS, ROUND_DOWN).plus(value)
        rounded = (cls(Context(n, ROUND_HALF_UP).plus(value), n) for n in filter(None, precisions))
        return {cls(value), cls(kept), *rounded}


def respelled(plan: Table, name: str, spellings: dict[str, list[str]], settings: Settings) -> Table:
    """Restore labels that a spreadsheet rewrote. `spellings` has what each cell may stand for."""
    if not spellings:
        return plan
    for cell, labels in spellings.items():
        if len(labels) > 1:
            choices = " or ".join(labels)
            raise InputError(f"{name!r} has {cell}, which could be {choices}; write it in full.")
    cell, (label,) = next(iter(spellings.items()))
    settings.notify(
        f"A spreadsheet seems to have rewritten {len(spellings):,} label(s) of {name!r} in the "
        f"plan: {cell} is taken for {label}."
    )
    at = plan.find(name, "The plan")
    return plan.with_column(at, [spellings.get(cell, [cell])[0] for cell in plan.cells(at)])


def with_numbers_typed(plan: Table, new: Table, labels: list[str]) -> Table:
    """Give a plan's numbers their type, so that they read alike under either decimal mark."""
    columns = [*plan.columns]
    for at, (name, texts) in enumerate(zip(plan.header, map(Texts, plan.columns), strict=True)):
        marks = decimal_marks(texts)
        if not marks or any(same(name, label) for label in labels):
            continue
        theirs = decimal_marks(Texts(new.columns[new.find(name, "")])) if new.has(name) else set()
        if plan.delimiter != new.delimiter or (theirs and not marks & theirs):
            mark = settle_mark(texts.shapes, None, plan.delimiter)
            numbers = ((text, read_number(text, mark)) for text in texts.array.to_pylist())
            columns[at] = [text if number is None else number for text, number in numbers]
    return replace(plan, columns=columns)


def decimal_marks(texts: Texts) -> set[str]:
    """The points and commas in a column of numbers that are written as text."""
    patterns = [] if texts.typed else [shape.pattern for shape in texts.shapes]
    return {*"".join(patterns)} & {".", ","} if all(map(is_number, patterns)) else set()


class RowKey(NamedTuple):
    id: str
    step: object  # its number, or else its place among its job's rows


def row_of_each(table: Table, id: str, settings: Settings) -> dict[RowKey, int]:
    column, rows, seen = table.find(id, option("id")), dict[RowKey, int](), Counter[str]()
    steps = table.cells(table.find(settings.step, option("step"))) if settings.step else None
    for row, label in enumerate(table.cells(column)):
        if not label:
            table.refuse([column], row, "give each job a label of its own")
        seen[label] += settings.job is not None
        key = RowKey(label, likeness(steps[row]) if steps else seen[label])
        if rows.setdefault(key, row) != row:
            way_out = f"so is row {table.row(rows[key])}, and each job needs a label of its own"
            table.refuse([column], row, way_out)
    return rows


def with_starts(jobs: Table, plan: Table, settings: Settings) -> ParsedLog:
    """The first jobs are the plan's, in order. Its columns are read, but not written again."""
    header, blanks = added_columns(jobs.header), [None] * (len(jobs) - len(plan))
    names = written_columns(plan.header)[: len(ADDED)]
    if (end := written_end(plan.header)) is not None:
        names, header = [*names, end], [*header, end_column(jobs.header, header[0])]
    added = [[*as_list(plan.columns[plan.header.index(name)]), *blanks] for name in names]
    table = replace(jobs, header=[*jobs.header, *header], columns=[*jobs.columns, *added])
    parsed = ParsedLog(table, replace(settings, start=header[ADDED.index("start")], has_ends=True))
    parsed.whole = jobs
    return parsed


def check_no_seconds_are_lost(log: ParsedLog, now: str) -> None:
    """A start that was cut to its minute would pass for a batch that went before its job came."""
    for queue in (own for own in log.queues if own.start and log.notation.form != "number"):
        assert queue.start is not None
        early = as_floats(queue.release) - as_floats(queue.start)
        is_cut = (early > 0) & (early < 60) & ~queue.start.missing
        is_cut &= ~np.isin(log.kept[queue.rows], not_started(log, now))
        if is_cut.any() and not has_seconds(queue.start):
            raise InputError(
                f"The plan starts the job in row {log.table.row(queue.rows[is_cut.argmax()])} just "
                "before its release, and has no seconds: a spreadsheet may have cut them off. Use "
                "the plan as it was written, or keep it as xlsx."
            )


def not_started(log: ParsedLog, now: str) -> Ints:
    """The rows, among all of a log's, whose jobs have no start before `now`."""
    found = [np.empty(0, np.int64)]
    for queue in (queue for queue in log.queues if len(queue.rows)):
        assert queue.start is not None
        base = Timebase.of(queue.release, queue.release.kind or "number")
        if (moment := read_time(read_moment(log, now, option("now")), "now", base)) is not None:
            found.append(queue.rows[~is_before(queue.start, moment)])
    return log.kept[np.sort(np.concatenate(found))]
