"""What every command begins with: the log, and a problem for each of its queues."""

import inspect
from argparse import Namespace
from fractions import Fraction
from functools import cache
from typing import Any, TypedDict

from flowbatch import Problem, io
from flowbatch.cli import values
from flowbatch.cli.terminal import Display, note
from flowbatch.text import printable
from flowbatch.typing import Backend, LabelColumn, Progress

OF_EARLIER_PLANS = ("earlier", "now", "cancel_missing", "initial")


class Running(TypedDict):
    """The arguments that say how the library runs, and change no result."""

    backend: Backend | None
    threads: int | None
    progress: Progress | None


class Workload:
    def __init__(self, options: Namespace, display: Display) -> None:
        self.options, self.on_gap, progress = options, display.on_gap, display.progress
        self.running = Running(backend=options.backend, threads=options.threads, progress=progress)
        names = inspect.signature(io.read_log).parameters.keys() & vars(options).keys()
        reading = {name: getattr(options, name) for name in names}
        if options.weights is not None:
            reading["weights"] = values.pairs_in(options.weights, "--weights", "STAT=5,routine=1")
        reading["routes_options"] = values.file_options(options, "routes")
        reading["notify"] = cache(note)
        if options.split:
            own = {name: value for name, value in reading.items() if name not in OF_EARLIER_PLANS}
            whole = io.read_log(options.file, **own)
            reading["parts"] = whole.parts_needed(**values.problem_arguments(options, whole))
        self.log = io.read_log(options.file, **reading)
        self.queues, self.arguments = self.log.queues, values.problem_arguments(options, self.log)
        self.problems = self.problems_with()
        self.has_names = isinstance(self.arguments["machines"], list) or self.log.machine_names

    def problems_with(self, **changes: object) -> list[Problem]:
        return [self.log.problem(queue, **self.arguments | changes) for queue in self.queues]

    def machines_of(self, queue: io.Queue) -> LabelColumn | None:
        """Each job's, if the file has them."""
        return queue.machine_name if self.has_names or queue.machine is None else queue.machine

    def batch_labels(self, queue: io.Queue) -> dict[str, Any]:
        """The arguments that tell `verify` which jobs go together, and where, if starts do not."""
        options, by_size = self.options, isinstance(self.arguments["duration"], dict)
        if self.has_names or options.setups or options.machine:
            return {"machine": self.machines_of(queue)}
        varies = by_size or options.per_job or options.min_duration or options.max_duration
        return {"batch": queue.machine} if options.size or varies else {}

    def title(self, queue: io.Queue) -> str:
        """A line that names a queue, if there are several."""
        return "" if queue.name is None else printable(f"{self.options.by} {queue.name}") + "\n"

    def span_words(self, span: Fraction) -> str:
        return self.problems[0].format_span(span) if self.problems else "0"
