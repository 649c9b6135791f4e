"""From a table to the jobs of each queue, remembering which row each came from."""

import datetime as dt
import re
from dataclasses import replace
from typing import NamedTuple, NoReturn

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from flowbatch._support.kernel import Ints, Mask
from flowbatch._time.column import Column
from flowbatch._time.due_dates import end_of_day_notice, with_dates
from flowbatch._time.grid import as_floats
from flowbatch._time.timebase import Timebase
from flowbatch.errors import InputError, Message, listed
from flowbatch.io.cells import Texts, distinct_texts, strings, take
from flowbatch.io.formats.table import Table
from flowbatch.io.headings import ADDED, written_columns
from flowbatch.io.settings import Settings, option
from flowbatch.io.tables.columns import MIDNIGHT, ColumnFinder, Source
from flowbatch.io.tables.conditions import rows_where
from flowbatch.io.tables.job_cells import JobCells
from flowbatch.io.tables.overnight import check_due_follows_release, past_midnight
from flowbatch.io.tables.parts import orders_of
from flowbatch.io.tables.queues import Queue, one_for_each_key
from flowbatch.io.tables.run_times import RunTimes
from flowbatch.io.tables.steps import step_numbers, with_blanks_filled
from flowbatch.io.tables.units import check_units, notation_of
from flowbatch.io.values.notation import (
    FORM_NAMES,
    Notation,
    form_of,
    is_temporal,
)

ANY_OFFSET = r" ?(Z|UTC|[-+]\d\d:?\d\d)$"
TOTAL = re.compile(r"((grand )?totals?|sum):?", re.IGNORECASE)


class NamedClosure(NamedTuple):
    """An event of a calendar."""

    name: str
    begin: dt.date
    end: dt.date


class ParsedLog:
    """A log that has been read. `table` has the rows of `whole` that --where keeps, at `kept`."""

    def __init__(
        self, whole: Table, settings: Settings, *, doubtful_times_are_left_out: bool = False
    ) -> None:
        self.whole, self.settings, self.kept = whole, settings, rows_where(whole, settings)
        self.side_files: dict[str, str] = {}  # what was understood of each
        self.run_times = RunTimes()  # that those give
        self.events: list[NamedClosure] = []
        self.cancelled: Queue | None = None  # jobs of an earlier plan, with their ids as `job`
        self.table = table = with_blanks_filled(whole.take(self.kept), settings)
        if settings.id is not None:
            table.find(settings.id, option("id"))
        self.finder = finder = ColumnFinder(table, settings)
        self.sources = sources = finder.sources()
        texts = finder.all_texts(sources)
        self.notation = notation = Notation([*texts.values()], settings, table.delimiter)
        releases = texts.pop("release")
        if not settings.is_side_file:
            check_units(table, sources, notation)

        release, self.offsets, is_doubtful = notation.read_times(releases, up=True)
        if doubtful_times_are_left_out and is_doubtful is not None:
            self.used = self.rows_in_use(release.missing & ~is_doubtful, releases) & ~is_doubtful
        else:
            self.used = self.rows_in_use(release.missing, releases)
        notation.check_range(release)
        if self.offsets is not None and not isinstance(release.zone, str):
            release = replace(release, mixed_offsets=len(np.unique(self.offsets[self.used])) > 1)
        self.cells = cells = JobCells(finder, self.used)
        self.family_labels, families = cells.families()
        jobs = Queue(
            name=None,
            rows=np.arange(len(table)),
            release=release,
            deadline=self.read_times(sources.deadline, texts.get("deadline")),
            start=self.read_times(sources.start, texts.get("start")),
            due=self.read_due(texts.get("due"), release),
            max_wait=self.read_spans(sources.max_wait, texts.get("max_wait")),
            min_duration=self.read_spans(sources.min_duration, texts.get("min_duration")),
            max_duration=self.read_spans(sources.max_duration, texts.get("max_duration")),
            min_lag=self.read_spans(sources.min_lag, texts.get("min_lag")),
            max_lag=self.read_spans(sources.max_lag, texts.get("max_lag")),
            start_at=self.read_times(sources.start_at, texts.get("start_at")),
            end=self.read_times(sources.end, texts.get("end")),
            together=cells.together(),
            part_of=None if settings.parts is None else orders_of(table, settings),
            job=cells.jobs(),
            step=step_numbers(finder, self.used),
            weight=cells.weights(),
            size=cells.sizes(),
            family=families,
            allowed=cells.allowed(),
        )
        jobs = self.with_machines(jobs)
        if not settings.is_side_file:
            self.say_if_deadlines_lack_hours(texts.get("deadline"))
            self.say_if_seconds_were_lost(jobs.start, texts.get("start"))
        self.count_column = table.find(settings.count, option("count")) if settings.count else None
        self.job_row = np.arange(len(table))  # for each row, the one whose job it shares
        counts = cells.counts(self.count_column)
        self.queues = [
            self.queue(jobs.take(rows)._replace(name=name), counts)
            for name, rows in self.groups().items()
        ]
        if jobs.job is not None:
            self.check_jobs_are_whole(jobs.job)

    @property
    def has_zone(self) -> bool:
        return self.settings.zone is not None or self.notation.form == "zoned"

    def rows_in_use(self, is_missing: Mask, texts: Texts) -> Mask:
        table, used, skip = self.table, ~is_missing, self.settings.skip_bad_rows
        or_skip = () if self.settings.is_side_file else (", or pass ", option("skip_bad_rows"))
        if len(table) and TOTAL.fullmatch(table.cell(0, len(table) - 1)):
            used[-1] = False
            if not skip:
                table.refuse([0], len(table) - 1, ("delete a row of totals", or_skip))
        if len(bad := np.flatnonzero(~used)):
            if not used.any():
                more = ", since no row is readable" if skip else ""
                self.refuse_time(self.sources.release, texts, int(bad[0]), more)
            if not skip:
                self.refuse_time(self.sources.release, texts, int(bad[0]), or_skip)
            self.settings.notify(
                f"Skipped {len(bad):,} row(s) with no readable release: "
                f"{listed(map(table.row, bad.tolist()))}."
            )
        return used

    def refuse_time(self, source: Source, texts: Texts, at: int, more: Message) -> NoReturn:
        notation, text = self.notation, texts.array[at].as_py()
        wanted: Message = f"write {FORM_NAMES[notation.form]}, like the other rows"
        is_doubtful = notation.read_times(texts, up=True).is_doubtful
        if is_doubtful is not None and is_doubtful[at]:
            wanted = (
                f"in {notation.zone} the clocks skip or repeat that time, or have no such name for "
                "it, so write its offset, as in +01:00"
            )
        elif self.settings.time_format and text:
            wanted = ("make it fit ", option("time_format", self.settings.time_format))
        elif not notation.is_recognised or (form_of(text) is None and texts.filled[at]):
            wanted = ("give a time, or say how it is written with ", option("time_format"))
            if len(self.table.header) == 1 and len(text.split()) > 1:
                wanted = (wanted, " (or, if spaces set the columns apart, use commas or tabs)")
        elif form_of(text) == notation.form == "number":
            wanted = f"write it with a decimal {notation.mark}"
            if not notation.is_plain:
                wanted = (wanted, ", or round it to nanoseconds with ", option("resolution"))
        elif form_of(text) == notation.form:
            wanted = "write a time that exists"
            if notation.form != "time" and not text[:4].isdecimal():
                wanted = f"write a time that exists, in {notation.order} order"
        self.table.refuse(source.columns, at, (wanted, more))

    def first_unread(self, column: Column, texts: Texts) -> int | None:
        if is_temporal(texts) and column.missing.sum() == texts.cells.null_count:
            return None
        unread = column.missing & texts.filled & self.used
        return int(np.argmax(unread)) if unread.any() else None

    def read_times(self, source: Source | None, texts: Texts | None) -> Column | None:
        if source is None or texts is None:
            return None
        column = notation_of(self.table, source, self.notation).read_times(texts, up=False).column
        if (row := self.first_unread(column, texts)) is not None:
            self.refuse_time(source, texts, row, ", or leave it empty")
        if not texts.typed and pc.any(pc.equal(texts.array, strings(["#N/A"])[0])).as_py():
            self.settings.notify(f"#N/A in {source.name(self.table)!r} is taken for no time.")
        return column

    def say_if_deadlines_lack_hours(self, texts: Texts | None) -> None:
        source, forms = self.sources.deadline, self.finder.forms
        if source is None or texts is None or forms[self.sources.release.columns[-1]] == "date":
            return
        has_dates = any(form_of(shape.pattern) == "date" for shape in texts.shapes)
        if has_dates or forms[source.columns[-1]] == "date":
            self.settings.notify(
                (
                    f"A date with no hour in {source.name(self.table)!r} means 00:00, as that day "
                    "begins. Write the hour, or for the day's end give the column as ",
                    (option("due"), "."),
                )
            )

    def say_if_seconds_were_lost(self, start: Column | None, texts: Texts | None) -> None:
        """A spreadsheet saves a CSV's times as it shows them."""
        written = written_columns(self.table.header)
        if start is None or texts is None or not written or self.notation.form == "number":
            return
        if has_seconds(start) or any(one.pattern.count(":") != 1 for one in texts.shapes):
            return
        if has_seconds(self.finder.numbers(self.table.header.index(written[ADDED.index("wait")]))):
            self.settings.notify(
                "The plan's starts have no seconds, but its waits have: a spreadsheet may have cut "
                "them off. Use the plan as it was written, or keep it as xlsx."
            )

    def read_spans(self, source: Source | None, texts: Texts | None) -> Column | None:
        if source is None or texts is None:
            return None
        column = notation_of(self.table, source, self.notation, spans=True).read_spans(texts)
        if (row := self.first_unread(column, texts)) is not None:
            self.table.refuse(source.columns, row, self.notation.span_advice)
        if (column.missing & self.used).any():
            self.table.refuse_errors(source.columns[-1], self.used)
        return column

    def read_due(self, texts: Texts | None, release: Column) -> Column | None:
        source, due_time = self.sources.due, self.settings.due_time
        if source is None or texts is None:
            if due_time is not None:
                raise InputError(option("due_time"), " needs ", option("due"), ".")
            return None
        labels, codes = distinct_texts(texts.array)
        # Spreadsheets and databases write a date as its midnight.
        bare = [re.sub(MIDNIGHT, "", re.sub(ANY_OFFSET, "", label)) for label in labels]
        if all(form_of(label) in (None, "date") for label in bare):
            labels = bare
        days = [self.notation.date_option(label) for label in labels]
        if not any(dates := [days[code] for code in codes.tolist()]):
            if due_time is not None:
                self.settings.notify(
                    ("Every due date has its time, so ", option("due_time"), " is not used.")
                )
            return self.read_times(source, texts)
        if due_time is None:
            self.settings.notify(end_of_day_notice(dates))
        others = take(
            strings(["" if day else own for own, day in zip(labels, days, strict=True)]), codes
        )
        timed = self.read_times(source, Texts(others))
        assert timed is not None
        return with_dates(timed, dates, due_time, Timebase.of(release, "clock"))

    def check_jobs_are_whole(self, job: NDArray[np.object_]) -> None:
        """A step that is skipped, or in another queue, would no longer hold back the next."""
        queue_of: dict[str, str | None] = {}
        for queue in self.queues:
            for label in dict.fromkeys(job[queue.rows].tolist()):
                if (other := queue_of.setdefault(label, queue.name)) != queue.name:
                    raise InputError(
                        f"Job {label!r} has steps in the queues {other!r} and {queue.name!r}. Its "
                        "steps are planned together, so leave out ",
                        (option("by"), "."),
                    )
        for row in np.flatnonzero(~self.used).tolist():
            if job[row] in queue_of:
                way_out = f"mend it, since job {job[row]!r} cannot skip one of its steps"
                self.table.refuse(self.sources.release.columns, row, way_out)

    def with_machines(self, jobs: Queue) -> Queue:
        """Add each job's machine, from the column that is named or that `write_plan` wrote."""
        written, start = written_columns(self.table.header), self.sources.start
        if self.settings.machine is not None:
            at = self.table.find(self.settings.machine, option("machine"))
        elif start and written and start.name(self.table) == written[ADDED.index("start")]:
            at = self.table.header.index(written[ADDED.index("machine")])
        else:
            return jobs
        labels, codes = distinct_texts(Texts(self.table.columns[at]).array)
        jobs = jobs._replace(machine_name=np.array(labels, object)[codes])
        labels = [re.sub(r"[.,]0+$", "", label) for label in labels]  # as pandas writes numbers
        if not all(re.fullmatch(r"\d{0,9}", label) for label in labels):
            return jobs
        return jobs._replace(machine=np.array([int(own or 0) for own in labels], np.int64)[codes])

    def groups(self) -> dict[str | None, Ints]:
        rows = np.flatnonzero(self.used)
        if self.settings.by is None:
            return {None: rows}
        labels, codes = self.cells.labels(
            self.settings.by, option("by"), "say which queue the row belongs to"
        )
        rows = rows[np.argsort(codes[rows], kind="stable")]
        parts = np.split(rows, np.bincount(codes[rows], minlength=len(labels)).cumsum())
        return {
            label: part for label, part in sorted(zip(labels, parts, strict=False)) if len(part)
        }

    def queue(self, jobs: Queue, counts: Ints) -> Queue:
        """Finish a queue that has one job for each row, as it was written."""
        _, rows, release, deadline, max_wait, start, *_ = jobs
        due = jobs.due
        if self.notation.form == "time":
            release, (deadline, start, due, start_at, end) = past_midnight(
                self.table,
                self.settings,
                rows,
                release,
                [deadline, start, due, jobs.start_at, jobs.end],
            )
            jobs = jobs._replace(start_at=start_at, end=end)
            if due is not None and (source := self.sources.due) is not None:
                check_due_follows_release(self.table, self.settings, rows, release, due, source)
        elif self.settings.overnight:
            raise InputError(
                option("overnight"), " is for times of day with no dates; leave it out."
            )
        if not len(rows) and self.notation.is_plain:  # the duration will say what times are meant
            release = replace(release, kind=None)
            deadline, max_wait, start, due = (
                c and replace(c, kind=None) for c in (deadline, max_wait, start, due)
            )
        queue = jobs._replace(
            release=release, deadline=deadline, max_wait=max_wait, start=start, due=due
        )
        if self.settings.distinct:
            queue, self.job_row[rows] = one_for_each_key(queue, self.settings.distinct, self.cells)
            return queue
        if self.count_column is None:
            return queue
        return queue.take(np.arange(len(rows)).repeat(counts[rows]))


def has_seconds(column: Column) -> bool:
    return bool((as_floats(column)[~column.missing] % 60).any())
