"""A file's rows and columns, whatever its format."""

import datetime as dt
import math
import re
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from flowbatch import _limits
from flowbatch._time.units import in_nanoseconds, span_text
from flowbatch.cli import names
from flowbatch.cli.terminal import note
from flowbatch.errors import InputError

BLANKS = {"", "-", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n", "inf", "infinity"}
VALUE = re.compile(r"[-+]?[\d.,' ]*\d(e[-+]?\d+)?|.*\d:\d\d.*|\d+([-/.])\w+\2\d+", re.IGNORECASE)
TOP_ROWS = 100  # searched for the header


@dataclass
class Table:
    header: list[str]
    rows: list[list[Any]]
    numbers: list[int]  # of the rows, as an editor or spreadsheet shows them
    delimiter: str = ","
    from_spreadsheet: bool = False

    def find(self, name: str, option: str) -> int:
        """The position of the column that an option names."""
        found = [at for at, own in enumerate(self.header) if own == name]
        found = found or [at for at, own in enumerate(self.header) if self.same(own, name)]
        if len(found) > 1:
            raise InputError(f"{option}: {len(found)} columns are called {name!r}; rename one.")
        if not found:
            raise InputError(f"{option}: there is no column {name!r}. Choose from {self.listed()}.")
        return found[0]

    def has(self, name: str) -> bool:
        return any(self.same(own, name) for own in self.header)

    @staticmethod
    def same(one: str, other: str) -> bool:
        return one == other or names.plain(one) == names.plain(other) != ""

    def matching(self, pattern: re.Pattern[str]) -> list[int]:
        return [at for at, name in enumerate(self.header) if pattern.fullmatch(names.plain(name))]

    def listed(self, columns: list[int] | None = None) -> str:
        chosen = self.header if columns is None else [self.header[at] for at in columns]
        return ", ".join(map(repr, chosen[:30]))

    def texts(self, column: int, most: int | None = None) -> list[str]:
        """A column as trimmed text, in which every way of writing "nothing" is empty."""
        # A leading apostrophe is a spreadsheet's mark for text.
        texts = (unmarked(row[column]).strip().removeprefix("'") for row in self.rows[:most])
        return ["" if len(text) < 9 and text.lower() in BLANKS else text for text in texts]


def as_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, dt.timedelta):
        return span_text(in_nanoseconds(cell))
    return "" if cell is None else str(cell)


def unmarked(cell: Any) -> str:
    """As text, but a typed number as 15e-1, which reads the same under either decimal mark."""
    if isinstance(cell, float | Decimal) and math.isfinite(cell):
        sign, digits, exponent = Decimal(str(cell)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return as_text(cell)


def check_cells(count: int) -> None:
    if count > _limits.FILE_CELLS:
        raise InputError(
            f"The input has over {_limits.FILE_CELLS:,} cells, which is the limit. Keep only the "
            "columns needed."
        )


def from_grid(
    grid: list[list[Any]], numbers: list[int], header_row: int | None, wanted: str | None
) -> Table:
    """Find the header among title rows, and drop blank rows and repeats of the header."""
    kept = [at for at, row in enumerate(grid) if any(map(str.strip, map(as_text, row)))]
    grid, numbers = [grid[at] for at in kept], [numbers[at] for at in kept]
    if not grid:
        raise InputError("The file is empty; it needs a header, and a row for each job.")
    if header_row is None:
        at = find_header(
            [[as_text(cell).strip() for cell in row] for row in grid[:TOP_ROWS]], wanted
        )
        if at > 0:
            note(f"Row {numbers[at]} is the header; the rows above it are taken as a title.")
    elif header_row and header_row not in numbers:
        raise InputError(f"--header-row is {header_row}, but that row is empty or past the end.")
    else:
        at = numbers.index(header_row) if header_row else -1

    given = [as_text(cell).strip() for cell in grid[at]] if at >= 0 else [""] * max(map(len, grid))
    table = Table([name or f"column {i}" for i, name in enumerate(given, 1)], [], [])
    width, first = len(given), next((i for i, name in enumerate(given) if name), 0)
    check_cells(width * len(grid))
    for row, number in zip(grid[at + 1 :], numbers[at + 1 :], strict=True):
        if len(row) != width:
            if extent(row) > width:
                raise InputError(
                    f"Row {number} has {extent(row)} cells, but the header has {width}. Put quotes "
                    "round a value that holds the separator, or name the header with --header-row."
                )
            row = [*row[:width], *[None] * (width - len(row))]
        # Looking at one cell first settles nearly every row.
        if at < 0 or not (repeats(row[first], given[first]) and all(map(repeats, row, given))):
            table.rows.append(row)
            table.numbers.append(number)
    return table


def extent(row: list[Any]) -> int:
    return max((at for at, cell in enumerate(row, 1) if as_text(cell).strip()), default=0)


def repeats(cell: Any, name: str) -> bool:
    return as_text(cell).strip(" \ufeff").lower() == name.lower()


def find_header(top: list[list[str]], wanted: str | None) -> int:
    """The header's position, or -1 if the file has none."""
    width = Counter(map(extent, top)).most_common(1)[0][0]
    has_values = [any(map(VALUE.fullmatch, row)) for row in top]
    wide = [at for at, row in enumerate(top) if extent(row) >= width]

    def is_known(name: str) -> bool:
        if wanted:
            return any(Table.same(name, part) for part in [wanted, *wanted.split("+")])
        return bool(names.RELEASE.fullmatch(names.plain(name)))

    for at in wide:
        if any(map(is_known, top[at])) and (at == wide[0] or not has_values[at]):
            return at
    if not has_values[wide[0]]:
        return wide[0]
    if wide[0] == 0 and all(has_values[:10]):
        return -1
    if not has_values[0] and wide[0] == 1:
        return 0  # narrower than the rows, which the first of them will report
    raise InputError(
        "It is not clear which row names the columns; say with --header-row (0 for none)."
    )
