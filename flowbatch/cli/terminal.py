"""Text for people: messages, tables and the progress bar."""

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from flowbatch._engine.workers import Progress
from flowbatch._options import require

ARGUMENTS = "resolution|serve|method|duration|max_wait|max_batches|batch_cost|max_mean_wait"


def printable(text: str) -> str:
    """Spell out control characters, so that a file's text cannot steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def show(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def note(text: str) -> None:
    print(f"flowbatch: {printable(text)}", file=sys.stderr)


def as_flags(message: str) -> str:
    """Reword the library's `name=value` as the command's `--name value`."""

    def flag(match: re.Match[str]) -> str:
        return f"--{match[1].replace('_', '-')} {match[2]}".rstrip()

    return re.sub(rf"\b({ARGUMENTS})=['\"]?((?:\w+(?:\.\d+)?)?)['\"]?", flag, message)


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
