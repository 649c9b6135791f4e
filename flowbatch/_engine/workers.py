"""Run independent pieces of work on threads or on the caller's executor."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from flowbatch._support.kernel import worker
from flowbatch._support.options import whole_number
from flowbatch.errors import InputError
from flowbatch.typing import Progress

T = TypeVar("T")

CGROUP = Path("/sys/fs/cgroup")
WORTH_THREADS = 8_000  # jobs; below this, handing work over costs more than it saves


def thread_count(threads: int | None, num_jobs: int = WORTH_THREADS) -> int:
    if threads is not None:
        threads = whole_number(threads, "threads", 1)
    elif text := os.environ.get("FLOWBATCH_THREADS"):
        threads = whole_number(int(text) if text.isdecimal() else text, "FLOWBATCH_THREADS", 1)
    return 1 if num_jobs < WORTH_THREADS else threads or usable_cores()


def usable_cores() -> int:
    cores = os.cpu_count() or 1
    if hasattr(os, "process_cpu_count"):
        cores = os.process_cpu_count() or 1
    elif hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    return min(cores, cpu_quota(CGROUP) or cores)


@cache
def cpu_quota(cgroup: Path) -> int | None:
    """The cores' worth of time that a Linux container may use, rounded up."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = (
                int(word) for name in names for word in (cgroup / name).read_text().split()
            )
            return -(-quota // period) if quota > 0 < period else None
    return None


class WorkerPool:
    """The workers of one call, and the count of its steps for `progress`."""

    def __init__(
        self, executor: Executor | None = None, progress: Progress | None = None, threads: int = 1
    ) -> None:
        self.threads = threads  # of its own
        self.executor, self.progress, self.owner = executor, progress, threading.get_ident()
        self.steps = self.reported = 0
        self.expected: int | None = None
        self.busy = False

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Work that is sent to another process is done there alone."""
        return WorkerPool, ()

    def advance(self) -> None:
        """Count a pass or a cut. Any thread may, but only the caller's runs the callback."""
        self.steps += 1
        self.report()

    def report(self) -> None:
        if self.progress and self.steps > self.reported and threading.get_ident() == self.owner:
            self.reported = self.steps
            self.progress(self.reported, self.expected and max(self.expected, self.reported))

    def each(self, function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T]:
        """Return function(*call) for each call, in order. An error or Ctrl-C stops the rest.

        Work within work that is already shared out stays on its own thread.
        """
        on_threads = isinstance(self.executor, ThreadPoolExecutor)
        if self.executor is None or self.busy or (on_threads and len(calls) == 1):
            return [function(*call) for call in calls]
        stop, self.busy = threading.Event(), True
        if on_threads:
            function, calls = (
                stoppable,
                [(stop, worker.deadline, function, *call) for call in calls],
            )
        futures: list[Future[T]] = []
        try:
            futures.extend(self.executor.submit(function, *call) for call in calls)
            results = [self.result_of(future) for future in futures]
        except BaseException:
            stop.set()
            for future in futures:
                future.cancel()
            if on_threads:  # they may share the caller's memory
                wait(futures)
            raise
        finally:
            self.busy = False
        return results

    def result_of(self, future: Future[T]) -> T:
        while not future.done():  # Ctrl-C does not break an endless wait on every platform
            wait([future], timeout=0.1)
            self.report()
        self.report()
        return future.result()


@contextmanager
def worker_pool(
    executor: Executor | None,
    threads: int | None,
    progress: Progress | None,
    num_jobs: int,
    backend: str,
) -> Iterator[WorkerPool]:
    count = thread_count(threads, num_jobs)
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        executor = executor.get_executor()  # type: ignore[union-attr]
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor is {executor!r}; give a concurrent.futures.Executor.")
    # The fallback holds the GIL, so threads would only slow it down.
    if executor is not None or count == 1 or backend == "python":
        yield WorkerPool(executor, progress)
    else:
        with ThreadPoolExecutor(count, thread_name_prefix="flowbatch") as own:
            yield WorkerPool(own, progress, count)


def stoppable(
    stop: threading.Event, deadline: float | None, function: Callable[..., T], *arguments: Any
) -> T:
    """Run a call on a worker thread, under the caller's stop signal and deadline."""
    worker.stop, worker.deadline = stop, deadline
    try:
        return function(*arguments)
    finally:
        worker.stop = worker.deadline = None
