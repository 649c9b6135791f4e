"""A log of jobs: read from files, made into problems, and written back with its plan."""

import datetime as dt
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any, TypeAlias

from flowbatch._model.changes import Changes
from flowbatch._model.families import Family
from flowbatch._model.problem import Problem, tick_problem
from flowbatch._model.schedule import Schedule, solution_of
from flowbatch._model.unfit import parts_needed
from flowbatch._support.display import TableBlock, as_html
from flowbatch._time.clock_text import TIME_OF_WEEK
from flowbatch._time.column import Column
from flowbatch._time.timebase import Timebase
from flowbatch.errors import (
    FlowbatchError,
    FlowbatchWarning,
    InputError,
    JobRef,
    Message,
    MessagePart,
    QueueRef,
    as_flag,
    listed,
    reword,
)
from flowbatch.io.output.changes import change_columns, changes_in
from flowbatch.io.output.plans import batch_columns, job_columns, job_ids, load_columns
from flowbatch.io.output.writing import OutputColumn, write_table
from flowbatch.io.settings import option
from flowbatch.io.tables.columns import SPAN_ROLES
from flowbatch.io.tables.jobs import ParsedLog
from flowbatch.io.tables.moments import read_moment
from flowbatch.io.tables.queues import Queue
from flowbatch.typing import Closure, Period, Time

File: TypeAlias = str | os.PathLike[str]

ROW_NOUNS = {
    "job ": "the job in row ",
    "Job ": "The job in row ",
    "jobs ": "the jobs in rows ",
    "": "rows ",
}


class Log:
    """The jobs in some files, as one queue or as one for each value of `by`."""

    def __init__(self, parsed: ParsedLog) -> None:
        self._parsed = parsed

    @property
    def queues(self) -> list[Queue]:
        """The jobs for each value of `by`, or else all in one queue."""
        return self._parsed.queues

    @property
    def columns(self) -> dict[str, str]:
        """For each role that a column was found for, such as "release", the column's name."""
        sources = self._parsed.sources._asdict()
        return {role: found.name(self._parsed.table) for role, found in sources.items() if found}

    @property
    def side_files(self) -> dict[str, str]:
        """What was understood of each file that was read beside it, by its kind and name."""
        return dict(self._parsed.side_files)

    @property
    def has_plain_numbers(self) -> bool:
        """Whether the times are numbers with no unit, so that spans are such numbers too."""
        return self._parsed.notation.is_plain

    @property
    def machine_names(self) -> list[str]:
        """The machines that the files of routes and families name."""
        return [*self._parsed.run_times.by_machine]

    def problem(self, queue: Queue | None = None, **options: Any) -> Problem:
        """The Problem of a queue, or of the only one. `options` are its other arguments."""
        settings = self._parsed.settings
        if queue is None:
            if len(self.queues) != 1:
                raise InputError(f"This log has {len(self.queues)} queues; pass one of log.queues.")
            (queue,) = self.queues
        from_file = {
            "deadline": queue.deadline,
            "resolution": self.span(settings.resolution, option("resolution")),
            "weight": queue.weight,
            "size": queue.size,
            "family": queue.family,
            "due": queue.due,
            "allowed": queue.allowed,
            "job": queue.job,
            "step": queue.step,
            "start_at": queue.start_at,
            "together": queue.together,
            "part_of": queue.part_of,
        }
        for role in SPAN_ROLES:  # each is a column, or one span
            from_file[role] = getattr(queue, role) or self.span(
                getattr(settings, role), option(role)
            )
        for name, value in from_file.items():
            if value is not None and options.get(name) is not None:
                raise InputError(f"{name} is given here and by the log too; leave one out.")
            options[name] = options.get(name) if value is None else value
        run_times, families = self._parsed.run_times, options.get("families")
        options["machines"] = run_times.machines(options.get("machines", 1))
        if isinstance(families, Mapping | None) and queue.family is not None:
            options["families"] = self._own_families(run_times.families(families), queue)
        with self.naming_rows([queue]):
            return Problem(queue.release, **options)

    def ids(self, queue: Queue) -> list[str]:
        """Each job's cell in the column `id`, or else the number of its row."""
        return job_ids(self._parsed, queue)

    def events_during(self, schedule: Schedule) -> list[str]:
        """The calendars' events that closed time between the first release and the last end."""
        solution, found = solution_of(schedule), list[str]()
        base, ends = solution.problem.base, solution.starts + solution.durations
        first, last = base.time_of(0), base.time_of(int(ends.max(initial=0)))
        for name, begin, end in sorted(self._parsed.events, key=lambda own: str(own.begin)):
            since, until = (seconds_at(time, base) for time in (begin, end))
            if since < last and until > first:
                found.append(f"{name or 'an event'} ({base.time_words(base.tick_of(since))[:10]})")
        return found

    def _own_families(
        self, families: Mapping[Any, Family] | None, queue: Queue
    ) -> dict[str, Family] | None:
        """Labels in a file are text. One that only other queues have is not mistyped."""
        if families is None or queue.family is None:
            return None
        others = {*self._parsed.family_labels} - {*queue.family.tolist()}
        texts = {str(label).lstrip("'"): own for label, own in families.items()}
        return {label: own for label, own in texts.items() if label not in others}

    @contextmanager
    def naming_rows(self, queues: Sequence[Queue] | None = None) -> Iterator[None]:
        """Have errors about these queues, or all, speak of rows in the file, not of jobs."""
        queues = self.queues if queues is None else queues
        try:
            yield
        except FlowbatchError as error:
            if (at := 0 if len(queues) == 1 else error.queue) is not None:
                queue = queues[at]
                lead = "" if queue.name is None else f"{self._parsed.settings.by} {queue.name!r}: "
                reword(error, (lead, *(self._in_rows(part, queue) for part in error.parts)))
            raise

    def in_rows(self, warning: FlowbatchWarning) -> str:
        """A warning's text, with rows in place of jobs if there is one queue."""
        if len(self.queues) != 1 or not warning.parts:
            return str(warning)
        return "".join(as_flag(self._in_rows(part, self.queues[0])) for part in warning.parts)

    def _in_rows(self, part: MessagePart, queue: Queue) -> MessagePart:
        if isinstance(part, JobRef):
            rows = sorted({*queue.rows[list(part.jobs)].tolist()})
            return ROW_NOUNS.get(part.noun, part.noun) + listed(
                map(self._parsed.table.row, rows), part.most
            )
        return "" if isinstance(part, QueueRef) else part

    def span(self, text: str | None, name: Message = "span") -> Column | None:
        """A span in the file's own notation, as the library takes it. Errors call it `name`."""
        return None if text is None else self._parsed.notation.span_option(text, name)

    def time(self, text: str | None, name: Message = "time") -> Column | None:
        """A time in the file's own notation, as the library takes it."""
        return None if text is None else self._parsed.notation.time_option(text, name)

    def moment(self, text: str, name: Message = "time") -> Time:
        """Read a time as `time` does; or ISO text, or a time of day if the log has one date."""
        return read_moment(self._parsed, text, name)

    def closure(self, text: str, name: Message = "closure") -> Closure:
        """A date, a period, or FROM..TO. A date that ends it is closed too."""
        date = self._parsed.notation.date_option
        if ".." not in text:
            return date(text) or self.period(text, name)
        ends = (end.strip() for end in text.split("..", 1))
        first, last = (date(end) or self.moment(end, name) if end else None for end in ends)
        return first, last

    def period(self, text: str, name: Message = "period") -> Period:
        """Text by the wall clock, or FROM..TO in the file's own times."""
        if ".." in text:
            first, last = (self.time(end.strip() or None, name) for end in text.split("..", 1))
            return first, last
        if self._parsed.notation.suited_to(text).is_plain:
            raise InputError(name, f" has the period {text!r}; with plain numbers, write FROM..TO.")
        return text

    def offset(self, text: str, name: Message = "offset") -> Column | str:
        """A time within a repeating period: as on a clock, or as a span from its beginning."""
        return text if TIME_OF_WEEK.fullmatch(text) else self.span(text, name) or text

    # Each file is written whole or not at all, in the format that its name ends with.

    def write_plan(self, path: File, schedules: Schedule | Sequence[Schedule]) -> None:
        """Write the log's rows with batch, machine, start, wait, any lateness, and end.

        Give one schedule for each queue.
        """
        self._write(path, job_columns(self._parsed, self._one_each(schedules)))

    def write_batches(self, path: File, schedules: Schedule | Sequence[Schedule]) -> None:
        """Write a row for each batch."""
        self._write(path, batch_columns(self._parsed, self._one_each(schedules)))

    def write_loads(self, path: File, schedules: Schedule | Sequence[Schedule]) -> None:
        """Write a loading list: machine by machine, each batch with its load and its `ids`.

        As xlsx it is set up for printing, with a new page for each machine.
        """
        columns = load_columns(self._parsed, self._one_each(schedules))
        write_table(os.fspath(path), columns, self._parsed, pages_by=("queue", "machine"))

    def changes(self, schedule: Schedule) -> Changes:
        """How a plan differs from the log's earlier one, with any jobs that were left out of it."""
        return changes_in(self._parsed, schedule)

    def write_changes(self, path: File, schedule: Schedule) -> None:
        """Write a row for each of the `changes`."""
        self._write(path, change_columns(self._parsed, self.changes(schedule), schedule))

    def parts_needed(self, **options: Any) -> dict[str, int]:
        """For each job that is too large, by id, the fewest parts that fit. Give that to `read_log`
        as `parts`. `options` are as in `problem`.
        """
        needed: dict[str, int] = {}
        for queue in self.queues:
            parts = parts_needed(tick_problem(self.problem(queue, **options), may_drop=True))
            for name, count in zip(self.ids(queue), parts.tolist(), strict=True):
                needed[name] = max(count, needed.get(name, 1))
        return {name: count for name, count in needed.items() if count > 1}

    def write_records(self, path: File, records: Sequence[Mapping[str, Any]]) -> None:
        """Write any rows, with the log's own delimiter and decimal mark."""
        self._write(path, [OutputColumn(key, [row[key] for row in records]) for key in records[0]])

    def _one_each(self, schedules: Schedule | Sequence[Schedule]) -> Sequence[Schedule]:
        schedules = [schedules] if isinstance(schedules, Schedule) else schedules
        sizes = [len(one.served) + len(one.dropped) for one in schedules]
        if sizes != (wanted := [len(queue.rows) for queue in self.queues]):
            raise InputError(
                f"The schedules are for {listed(sizes)} jobs, but the log's queues have "
                f"{listed(wanted)}; give one for each queue, in order."
            )
        return schedules

    def _write(self, path: File, columns: list[OutputColumn]) -> None:
        write_table(os.fspath(path), columns, self._parsed)

    def _summary(self) -> dict[str, str]:
        rows = {
            "steps"
            if self._parsed.settings.job
            else "jobs": f"{sum(len(queue.rows) for queue in self.queues):,}"
        }
        if self._parsed.settings.by is not None:
            rows["queues"] = f"{len(self.queues):,}"
        return rows | {f"{role} from": repr(name) for role, name in self.columns.items()}

    def __repr__(self) -> str:
        return f"<Log: {', '.join(map(' '.join, self._summary().items()))}>"

    def _repr_html_(self) -> str:
        return as_html(TableBlock.of(self._summary()))


def seconds_at(time: dt.date, base: Timebase) -> Fraction:
    """A time in seconds since 1970. One with no zone, or a date, goes by the releases' clock."""
    moment = time if isinstance(time, dt.datetime) else dt.datetime.combine(time, dt.time())
    return Fraction(int(moment.replace(tzinfo=moment.tzinfo or base.tzinfo or dt.UTC).timestamp()))


def parsed_log(log: Log) -> ParsedLog:
    return log._parsed
