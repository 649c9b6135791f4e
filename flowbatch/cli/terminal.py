"""Text for people: messages and the progress bar."""

import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from flowbatch.errors import FlowbatchWarning
from flowbatch.text import printable
from flowbatch.typing import Progress


def show(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def note(text: str) -> None:
    print(f"flowbatch: {printable(text)}", file=sys.stderr)


@contextmanager
def warnings_as_notes(worded: Callable[[FlowbatchWarning], str] = str) -> Iterator[None]:
    """The library's warnings, each once, with no file name or line of code."""
    once, show_other = cache(note), warnings.showwarning

    def show_warning(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if isinstance(message, FlowbatchWarning):
            once(worded(message))
        else:
            show_other(message, category, *where)

    with warnings.catch_warnings(action="always", category=FlowbatchWarning):
        warnings.showwarning = show_warning  # type: ignore[assignment]
        yield


@contextmanager
def tidy_on_sigterm() -> Iterator[None]:
    """Unwind on SIGTERM, which would otherwise end the process and leave a file half written."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before or signal.SIG_DFL)


class Display(NamedTuple):
    """Callbacks for the library."""

    progress: Progress | None = None
    on_gap: Callable[[float], object] | None = None


@contextmanager
def progress_bar(label: str) -> Iterator[Display]:
    """The bar shows only on a terminal, and leaves no trace."""
    if not sys.stderr.isatty():
        yield Display()
        return
    import rich.console
    import rich.progress

    console = rich.console.Console(stderr=True)
    bar_and_time = rich.progress.BarColumn(), rich.progress.TimeElapsedColumn()
    columns = ("{task.description}", *bar_and_time, "{task.fields[gap]}")
    with rich.progress.Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(label, total=None, gap="")
        yield Display(
            lambda done, total: bar.update(
                task, completed=done, total=total, description=f"{label}, step {done:,}"
            ),
            lambda gap: bar.update(task, gap=f"gap {gap:.2%}"),
        )
