"""The balanced rule for asyncio."""

import asyncio
import inspect
import math
from collections import deque
from collections.abc import Awaitable, Callable, Hashable, Iterable, Mapping, Set
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, Literal, NamedTuple, Self, TypeVar

from flowbatch._support.options import optional_number, whole_number
from flowbatch.errors import FlowbatchError, InputError
from flowbatch.live.dispatcher import Dispatcher, Duration, Item
from flowbatch.live.record import Record, Served, record_of

Answer = TypeVar("Answer")


class QueueFullError(FlowbatchError):
    """`max_queue` items are waiting, and the batcher was told to refuse more."""


class Call(NamedTuple):
    item: Any
    answer: asyncio.Future[Any]
    arrival: float
    weight: float
    family: Hashable


class Batcher(Generic[Item, Answer]):
    """Gathers single calls into batches for a handler. Use it in `async with`, on one event loop.

    Leaving the block sends what is waiting, and waits for the answers. If the block is cancelled,
    each caller with no answer gets a `FlowbatchError` instead.

    Parameters
    ----------
    handler
        Takes a list of items, and returns their answers in that order. If it is not async, it runs
        in a thread. If it raises, each caller in that batch gets the exception.
    batch_cost, capacity, max_wait
        As in `Dispatcher`. Numbers are seconds.
    workers
        How many batches may be under way at once.
    max_queue, when_full
        Once this many items wait for a batch, a further caller must "wait" for room, or the batcher
        will "refuse" it with `QueueFullError`. A batch of that many is full.
    record
        How many of the latest items to keep the times of, for `record()`.
    """

    def __init__(
        self,
        handler: Callable[[list[Item]], Iterable[Answer] | Awaitable[Iterable[Answer]]],
        *,
        batch_cost: Duration,
        capacity: int | None = None,
        max_wait: Duration | None = None,
        workers: int = 1,
        max_queue: int | None = None,
        when_full: Literal["wait", "refuse"] = "wait",
        record: int = 0,
    ) -> None:
        if not callable(handler):
            raise InputError(f"handler is {handler!r}; give a function that takes a list.")
        if when_full not in ("wait", "refuse"):
            raise InputError(f"when_full is {when_full!r}; use 'wait' or 'refuse'.")
        self._handler, self._workers = handler, whole_number(workers, "workers", 1)
        self._max_queue, self._when_full = optional_number(max_queue, "max_queue", 1), when_full
        limits = (optional_number(capacity, "capacity", 1), self._max_queue)
        capacity = min(filter(None, limits), default=None)
        self._queue = Dispatcher[Call](batch_cost, capacity=capacity, max_wait=max_wait)
        self._room = asyncio.Semaphore(self._max_queue) if self._max_queue else None
        self._served = deque[Served](maxlen=whole_number(record, "record", 0))
        self._threads = None if is_async(handler) else ThreadPoolExecutor(self._workers)
        self._running = set[asyncio.Task[None]]()
        self._timer: asyncio.Handle | None = None
        self._state: Literal["new", "open", "closing", "closed"] = "new"
        self._callers = self._batches = 0
        self._will_dispatch, self._is_idle = False, asyncio.Event()

    async def __aenter__(self) -> Self:
        if self._state != "new":
            raise InputError("This Batcher has been opened before; make a new one.")
        self._loop, self._state = asyncio.get_running_loop(), "open"
        self._opened = self._loop.time()
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None or issubclass(kind, Exception):
                await asyncio.sleep(0)  # for tasks that have been made, and have not yet submitted
                self._state = "closing"
                self._dispatch_soon()
                await self._is_idle.wait()
        finally:
            self._state = "closed"
            for task in self._running:
                task.cancel()
            self._dispatch()
            if self._threads is not None:
                self._threads.shutdown(wait=False)

    async def submit(self, item: Item, *, weight: float = 1, family: Hashable = None) -> Answer:
        """Return the handler's answer for this item. A cancelled caller leaves the queue."""
        if self._state != "open" or asyncio.get_running_loop() is not self._loop:
            raise InputError("Call submit inside the Batcher's `async with`, on its event loop.")
        if self._room is not None and self._when_full == "refuse" and self._room.locked():
            raise QueueFullError(f"max_queue is {self._max_queue:,}, and that many items wait.")
        self._callers += 1
        has_room, ticket = False, None
        try:
            has_room = self._room is None or await self._room.acquire()
            answer: asyncio.Future[Answer] = self._loop.create_future()
            now = self._loop.time()
            ticket = self._queue.add(Call(item, answer, now, weight, family), now, weight, family)
            self._dispatch_soon()
            return await answer
        except BaseException:
            if has_room and (ticket is None or self._queue.remove(ticket)):
                self._make_room(1)
            raise
        finally:
            self._callers -= 1
            if not self._callers:  # which a batcher that is closing waits for
                self._dispatch_soon()

    def record(self) -> Record:
        """The latest items that were in a batch that has ended. Their waits count from when they
        had room in the queue.
        """
        return record_of(self._served, self._queue.batch_cost, self._queue.capacity, self._workers)

    def _make_room(self, count: int) -> None:
        if self._room is not None:
            for _ in range(count):
                self._room.release()

    def _dispatch_soon(self) -> None:
        """Once, after all the callers that are ready have had their turn."""
        if not self._will_dispatch:
            self._will_dispatch = True
            self._loop.call_soon(self._dispatch)

    def _dispatch(self) -> None:
        """Start each batch that is due and has a worker, and set the timer for the next."""
        self._will_dispatch = False
        if self._timer is not None:
            self._timer.cancel()
        now = self._loop.time() if self._state == "open" else math.inf
        while len(self._running) < self._workers or self._state == "closed":
            if not (calls := self._queue.take(now)):
                if (due := self._queue.next_time()) is not None:
                    self._timer = self._loop.call_at(due, self._dispatch)
                break
            self._make_room(len(calls))
            self._start(calls)
        if self._state == "closing" and not (self._callers or self._running):
            self._is_idle.set()

    def _start(self, calls: list[Call]) -> None:
        def finish(task: asyncio.Task[None] | None) -> None:
            """Clean up after a task, even one that was cancelled before it began."""
            self._running.discard(task)
            if not all(call.answer.done() for call in calls):
                fail(calls, FlowbatchError("The batch was stopped before it had its answers."))
            self._dispatch_soon()

        if self._state == "closed":
            return finish(None)
        self._running.add(task := self._loop.create_task(self._serve(calls)))
        task.add_done_callback(finish)

    async def _serve(self, calls: list[Call]) -> None:
        if not (calls := [call for call in calls if not call.answer.done()]):
            return
        start = self._loop.time()
        try:
            answers = await self._answers([call.item for call in calls])
        except Exception as error:
            fail(calls, error)
        else:
            for call, answer in zip(calls, answers, strict=True):
                if not call.answer.done():
                    call.answer.set_result(answer)
        if self._served.maxlen:
            self._keep(calls, start, self._loop.time())

    async def _answers(self, items: list[Item]) -> list[Answer]:
        count = len(items)  # the handler may change the list
        if self._threads is None:
            result = self._handler(items)
        else:
            result = await self._loop.run_in_executor(
                self._threads, in_thread, self._handler, items
            )
        if inspect.isawaitable(result):
            result = await result
        if not isinstance(result, Iterable) or isinstance(result, str | bytes | Mapping | Set):
            raise InputError(f"The handler returned a {type(result).__name__}; return a list.")
        if len(answers := list(result)) != count:
            raise InputError(
                f"The handler returned {len(answers):,} answer(s) for {count:,} item(s); return "
                "one for each, in order."
            )
        return answers

    def _keep(self, calls: list[Call], start: float, end: float) -> None:
        def in_microseconds(time: float) -> int:
            return int((time - self._opened) * 10**6)

        self._batches += 1
        batch = in_microseconds(start), in_microseconds(end), self._batches
        for call in calls:
            self._served.append(
                Served(in_microseconds(call.arrival), *batch, call.weight, call.family)
            )


def is_async(handler: Callable[..., Any]) -> bool:
    return any(map(inspect.iscoroutinefunction, (handler, type(handler).__call__)))


def in_thread(handler: Callable[[list[Any]], Any], items: list[Any]) -> Any:
    """A generator does its work here too."""
    try:
        result = handler(items)
        return [*result] if inspect.isgenerator(result) else result
    except StopIteration as error:  # which a future cannot hold, so its callers would hang
        raise RuntimeError("The handler raised StopIteration.") from error


def fail(calls: list[Call], error: Exception) -> None:
    for call in calls:
        if not call.answer.done():
            call.answer.set_exception(error)
