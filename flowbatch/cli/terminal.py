"""Text for people: messages, tables and the progress bar."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from flowbatch._engine.workers import Progress
from flowbatch._options import require
from flowbatch.errors import ArgumentRef, MessagePart


def printable(text: str) -> str:
    """Spell out control characters, so that a file's text cannot steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def show(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def note(text: str) -> None:
    print(f"flowbatch: {printable(text)}", file=sys.stderr)


def as_flag(part: MessagePart) -> str:
    """Word an argument of the library as the command's option."""
    if not isinstance(part, ArgumentRef):
        return str(part)
    return f"--{part.name.replace('_', '-')}" + ("" if part.value is None else f" {part.value}")


def grid(rows: Sequence[Sequence[str]]) -> str:
    """Align a table: names to the left, figures to the right."""
    width_of = require("rich.cells", "cli").cell_len
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(width_of, column)) for column in zip(*cells, strict=True)]
    lines = []
    for name, *figures in cells:
        padding = " " * (widths[0] - width_of(name))
        lines.append("  ".join([name + padding, *map(str.rjust, figures, widths[1:])]))
    return "\n".join(lines)


@contextmanager
def progress_bar(label: str) -> Iterator[Progress | None]:
    """Yield a callback for the library. The bar shows only on a terminal, and leaves no trace."""
    if not sys.stderr.isatty():
        yield None
        return
    rich = require("rich.progress", "cli")
    console = require("rich.console", "cli").Console(stderr=True)
    columns = ("{task.description}", rich.BarColumn(), rich.TimeElapsedColumn())
    with rich.Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(
            task, completed=done, total=total, description=f"{label}, step {done:,}"
        )
