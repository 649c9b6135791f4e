"""From the options to problems, and the library's errors in terms of the file."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from functools import cache
from typing import Any

from flowbatch._model.problem import Problem, model_of
from flowbatch.cli import rules
from flowbatch.cli.terminal import as_flag, note
from flowbatch.errors import FlowbatchError, JobRef, MessagePart, QueueRef, listed
from flowbatch.io._log import Log, Queue
from flowbatch.io._reading import read_table
from flowbatch.io._settings import Settings


class Workload:
    def __init__(self, options: Namespace) -> None:
        given = {field.name: getattr(options, field.name) for field in fields(Settings)[1:]}
        self.options, self.settings = options, Settings(cache(note), **given)
        self.log = Log(read_table(options.file, self.settings), self.settings)
        self.queues, self.notation = self.log.queues, self.log.notation
        self.duration = rules.duration(options.duration, self.log)
        self.calendar = rules.calendar(options, self.log)
        self.problems = [self.problem(queue) for queue in self.queues]

    def problem(self, queue: Queue) -> Problem:
        options, span = self.options, self.notation.span_option
        with self.in_file_terms([queue]):
            return Problem(
                queue.release,
                queue.deadline,
                capacity=options.capacity,
                duration=self.duration,
                per_job=span(options.per_job, "--per-job"),
                max_wait=queue.max_wait or span(options.max_wait, "--max-wait"),
                resolution=span(options.resolution, "--resolution"),
                weight=queue.weight,
                **self.calendar,
            )

    def batch_cost(self) -> Any:
        if not self.problems:
            return None
        return rules.batch_cost(self.options, self.log, model_of(self.problems[0]).ticks.base)

    @contextmanager
    def in_file_terms(self, queues: Sequence[Queue]) -> Iterator[None]:
        """Make the library's errors speak of rows and names, not of numbered jobs and queues."""
        try:
            yield
        except FlowbatchError as error:
            if (at := 0 if len(queues) == 1 else error.queue) is None:
                raise
            queue, row = queues[at], self.log.table.row

            def word(part: MessagePart) -> str:
                if isinstance(part, JobRef):
                    rows = listed(map(row, sorted({*queue.rows[list(part.jobs)].tolist()})))
                    lead = {"job ": "the job in row ", "Job ": "The job in row "}.get(
                        part.noun, "rows "
                    )
                    return lead + rows
                return "" if isinstance(part, QueueRef) else as_flag(part)

            lead = "" if queue.name is None else f"{self.options.by} {queue.name!r}: "
            error.parts = (lead + error.worded(word),)
            raise
