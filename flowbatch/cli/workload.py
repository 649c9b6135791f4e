"""What every command begins with: the log, and a problem for each of its queues."""

import inspect
from argparse import Namespace
from functools import cache
from typing import TypedDict

from flowbatch import io
from flowbatch.cli import values
from flowbatch.cli.terminal import Display, note
from flowbatch.text import printable
from flowbatch.typing import Backend, Progress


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
        self.log = io.read_log(options.file, notify=cache(note), **reading)
        self.queues, arguments = self.log.queues, values.problem_arguments(options, self.log)
        self.has_durations_by_size = bool(options.per_job) or isinstance(
            arguments["duration"], dict
        )
        self.problems = [self.log.problem(queue, **arguments) for queue in self.queues]

    def title(self, queue: io.Queue) -> str:
        """A line that names a queue, if there are several."""
        return "" if queue.name is None else printable(f"{self.options.by} {queue.name}") + "\n"
