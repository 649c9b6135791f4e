"""From a table and the options to problems, remembering which row each job came from."""

import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from flowbatch import _limits
from flowbatch._engine.conflict import listed
from flowbatch._kernel import Ints
from flowbatch._problem import Problem
from flowbatch.cli.columns import Source, choose_sources
from flowbatch.cli.numerals import read_number, settle_mark
from flowbatch.cli.table import Table, as_text
from flowbatch.cli.terminal import note
from flowbatch.cli.times import FORM_NAMES, Notation, form_of, pick
from flowbatch.errors import FlowbatchError, InputError

TOTAL = re.compile(r"((grand )?totals?|sum):?", re.IGNORECASE)


@dataclass
class Queue:
    name: str | None  # its value in the --by column
    rows: Ints  # for each job, its position in the table
    problem: Problem
    start: Any  # from the file, if a command needs it


class Workload:
    def __init__(self, table: Table, options: Namespace) -> None:
        self.table, self.options = table, options
        self.sources = choose_sources(table, options)
        self.texts = {source: source.texts(table) for source in self.sources if source}
        self.notation = Notation(list(self.texts.values()), options, table.delimiter)
        self.count_column = table.find(options.count, "--count") if options.count else None

        release = self.notation.read_times(self.texts[self.sources.release], up=True)
        self.offsets = release.offsets
        self.skipped = {at for at, value in enumerate(release.values) if value is None}
        if table.rows and TOTAL.fullmatch(label := as_text(table.rows[-1][0]).strip()):
            self.skipped.add(len(table.rows) - 1)
            if not options.skip_bad_rows:
                way_out = "delete a row of totals, or pass --skip-bad-rows"
                self.refuse(table.header[0], len(table.rows) - 1, label, way_out)
        if self.skipped and not options.skip_bad_rows:
            self.refuse_time(self.sources.release, min(self.skipped), ", or pass --skip-bad-rows")
        if self.skipped:
            rows = listed([table.numbers[at] for at in sorted(self.skipped)])
            note(f"Skipped {len(self.skipped):,} row(s) with no readable release: {rows}.")
        columns = (
            release.values,
            self.read_times(self.sources.deadline),
            self.read_max_waits(),
            self.read_times(self.sources.start),
        )
        counts = self.read_counts()
        self.queues = [
            self.make_queue(name, np.repeat(rows, counts[rows]), columns)
            for name, rows in self.read_groups().items()
        ]

    def refuse(self, column: str, at: int, text: str, way_out: str) -> NoReturn:
        shown = repr(text[:80]) if text else "empty"
        raise InputError(f"Row {self.table.numbers[at]}: {column!r} is {shown}; {way_out}.")

    def refuse_time(self, source: Source, at: int, more: str = "") -> NoReturn:
        text, form = self.texts[source][at], self.notation.form
        text = text or as_text(self.table.rows[at][source.time]).strip()  # "N/A", say
        wanted = f"write {FORM_NAMES[form]}"
        if form_of(text) == form:  # so it fails only in the manner of the other rows
            wanted += (
                f" with a decimal {self.notation.mark}"
                if form == "number"
                else f" in {self.notation.order} order"
            )
        self.refuse(source.name(self.table), at, text, f"{wanted}, like the other releases{more}")

    def first_unreadable(self, source: Source, values: list[Any]) -> int | None:
        """The first row in use whose cell holds something, but gave no value."""
        for at, (text, value) in enumerate(zip(self.texts[source], values, strict=True)):
            if text and value is None and at not in self.skipped:
                return at
        return None

    def read_times(self, source: Source | None) -> list[Any] | None:
        if source is None:
            return None
        values = self.notation.read_times(self.texts[source], up=False).values
        if (at := self.first_unreadable(source, values)) is not None:
            self.refuse_time(source, at, ", or leave it empty")
        return values

    def read_max_waits(self) -> list[Any] | None:
        if (source := self.sources.max_wait) is None:
            return None
        waits = [self.notation.read_span(text) if text else None for text in self.texts[source]]
        if (at := self.first_unreadable(source, waits)) is not None:
            text = self.texts[source][at]
            self.refuse(source.name(self.table), at, text, self.notation.span_advice)
        return waits

    def read_counts(self) -> Ints:
        counts = [int(at not in self.skipped) for at in range(len(self.table.rows))]
        if self.count_column is not None:
            texts = self.table.texts(self.count_column)
            mark = settle_mark(texts, self.options.decimal, self.table.delimiter)
            for at, text in enumerate(texts):
                count = read_number(text, mark) if counts[at] else 0
                if not isinstance(count, int) or count < 0:
                    self.refuse(self.options.count, at, text, "write a whole number, 0 or more")
                counts[at] = count
        if sum(counts) > _limits.FILE_JOBS:
            raise InputError(
                f"--count adds up to {sum(counts):,} jobs, and the limit is {_limits.FILE_JOBS:,}. "
                "Check the column, or split the input."
            )
        return np.array(counts, np.int64)

    def read_groups(self) -> dict[str | None, Ints]:
        if self.options.by is None:
            return {None: np.arange(len(self.table.rows))}
        column = self.table.find(self.options.by, "--by")
        groups: dict[str, list[int]] = {}
        for at, row in enumerate(self.table.rows):
            if at not in self.skipped:
                if not (name := as_text(row[column]).strip()):
                    self.refuse(self.options.by, at, "", "say which queue the row belongs to")
                groups.setdefault(name, []).append(at)
        return {name: np.array(groups[name], np.int64) for name in sorted(groups)}

    def make_queue(
        self, name: str | None, rows: Ints, columns: tuple[list[Any] | None, ...]
    ) -> Queue:
        notation, options = self.notation, self.options
        offset = self.offsets[rows[0]] if len(rows) else None
        release, deadline, max_wait, start = (
            None if values is None else notation.column(pick(values, rows), offset, spans=at == 2)
            for at, values in enumerate(columns)
        )
        if max_wait is None:
            max_wait = notation.span_option(options.max_wait, "--max-wait")
        with self.rewording([(name, rows)]):
            problem = Problem(
                release,
                deadline,
                capacity=options.capacity,
                duration=notation.span_option(options.duration, "--duration"),
                max_wait=max_wait,
                machines=options.machines,
                resolution=notation.span_option(options.resolution, "--resolution"),
            )
        return Queue(name, rows, problem, start)

    def in_file_terms(self, queues: list[Queue]) -> AbstractContextManager[None]:
        return self.rewording([(queue.name, queue.rows) for queue in queues])

    @contextmanager
    def rewording(self, queues: list[tuple[str | None, Ints]]) -> Iterator[None]:
        """Make the library's errors speak of rows and names, not of numbered jobs and queues."""
        try:
            yield
        except FlowbatchError as error:
            queue = 0 if len(queues) == 1 else getattr(error, "queue", None)
            if queue is None:
                raise
            name, rows = queues[queue]

            def row(job: str | int) -> int:
                return self.table.numbers[int(rows[int(job)])]

            conflict = listed(sorted(set(map(row, getattr(error, "jobs", ())))))
            text = re.sub(r"\bjob (\d+)", lambda m: f"the job in row {row(m[1])}", str(error))
            text = re.sub(r"\bJob (\d+)", lambda m: f"The job in row {row(m[1])}", text)
            text = re.sub(r"jobs \([\d, .]+\)", f"jobs (rows {conflict})", text)
            text = re.sub(r" of queue \d+", "", text)
            error.args = (text if name is None else f"{self.options.by} {name!r}: {text}",)
            raise
