"""Run independent pieces of work on threads or on the caller's executor."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from flowbatch._kernel import worker
from flowbatch._options import whole_number
from flowbatch.errors import InputError

T = TypeVar("T")

WORTH_THREADS = 8_000  # jobs; below this, handing work over costs more than it saves


def thread_count(threads: int | None) -> int:
    if threads is not None:
        return whole_number(threads, "threads", 1)
    if text := os.environ.get("FLOWBATCH_THREADS"):
        return whole_number(int(text) if text.isdecimal() else text, "FLOWBATCH_THREADS", 1)
    usable = getattr(os, "sched_getaffinity", None)
    return len(usable(0)) if usable else os.cpu_count() or 1


@contextmanager
def pool(
    executor: Executor | None, threads: int | None, num_jobs: int, backend: str
) -> Iterator[Executor | None]:
    """Yield the executor to use, or None to work on this thread."""
    count = thread_count(threads)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor is {executor!r}; give a concurrent.futures.Executor.")
    # The fallback holds the GIL, so threads would only slow it down.
    if executor is not None or count == 1 or num_jobs < WORTH_THREADS or backend == "python":
        yield executor
    else:
        with ThreadPoolExecutor(count, thread_name_prefix="flowbatch") as own:
            yield own


def run_each(
    executor: Executor | None,
    function: Callable[..., T],
    calls: Sequence[tuple[Any, ...]],
    after_each: Callable[[], None] = lambda: None,
) -> list[T]:
    """Return function(*call) for each call, in order. An error or Ctrl-C stops the rest."""
    stop = threading.Event()
    futures: list[Future[T]] = []
    results = []
    if isinstance(executor, ThreadPoolExecutor):
        if len(calls) == 1:
            executor = None
        else:
            function, calls = stoppable, [(stop, function, *call) for call in calls]
    try:
        if executor is not None:
            futures.extend(executor.submit(function, *call) for call in calls)
        for index, call in enumerate(calls):
            results.append(result_of(futures[index]) if futures else function(*call))
            after_each()
    except BaseException:
        stop.set()
        for future in futures:
            future.cancel()
        raise
    return results


def result_of(future: Future[T]) -> T:
    while not future.done():  # Ctrl-C does not break an endless wait on every platform
        wait([future], timeout=0.1)
    return future.result()


def stoppable(stop: threading.Event, function: Callable[..., T], *arguments: Any) -> T:
    worker.stop = stop
    try:
        return function(*arguments)
    finally:
        worker.stop = None
