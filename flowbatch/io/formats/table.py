"""A file's columns, whatever its format, and the search for their names."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flowbatch._support import maxima
from flowbatch._support.kernel import Ints, Mask
from flowbatch.errors import InputError, Message, listed
from flowbatch.io import headings, roles
from flowbatch.io.cells import (
    SPREADSHEET_ERRORS,
    Cells,
    as_labels,
    as_list,
    as_text,
    as_texts,
    distinct_texts,
    strings,
    take,
    to_mask,
)
from flowbatch.io.settings import Settings, option

VALUE = re.compile(
    r"[-+]?[\d.,' ]*\d(e[-+]?\d+)?|.*\d:\d\d.*|\d+([-/.])\w+\2\d+|\d{8}T\d{4}.*", re.I
)
TOP_ROWS = 100  # searched for the header


@dataclass
class Table:
    header: list[str]
    columns: list[Cells]
    numbers: Ints  # of the rows, as an editor or spreadsheet shows them
    delimiter: str = ","
    from_spreadsheet: bool = False
    files: list[str] = field(default_factory=list)  # if there are several
    file_of: Ints | None = None  # for each row
    paths: Sequence[str] = ()  # as they were given
    json_paths: Sequence[str] = ()  # to the values in a document's lists

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, rows: Ints) -> "Table":
        if np.array_equal(rows, np.arange(len(self))):
            return self
        file_of = None if self.file_of is None else self.file_of[rows]
        columns = [take(cells, rows) for cells in self.columns]
        return replace(self, columns=columns, numbers=self.numbers[rows], file_of=file_of)

    def with_column(self, at: int, cells: list[str], name: str | None = None) -> "Table":
        """The table with these cells in place of column `at`, or after the last column."""
        header, columns = [*self.header], [*self.columns]
        header[at : at + 1], columns[at : at + 1] = [name or header[at]], [strings(cells)]
        return replace(self, header=header, columns=columns)

    def without(self, columns: list[int]) -> "Table":
        kept = [at for at in range(len(self.header)) if at not in columns]
        header, cells = [self.header[at] for at in kept], [self.columns[at] for at in kept]
        return replace(self, header=header, columns=cells)

    def row(self, at: int) -> str:
        return f"{self.numbers[at]}" + (
            "" if self.file_of is None else f" of {self.files[self.file_of[at]]}"
        )

    def cell(self, column: int, at: int) -> str:
        return as_text(as_list(self.columns[column][at : at + 1])[0]).strip().lstrip("'")

    def cells(self, column: int) -> list[str]:
        return list(as_labels(self.columns[column]).to_pylist())

    def refuse_errors(self, column: int, rows: Mask | None = None) -> None:
        """Refuse a spreadsheet's error in some or all rows: it would pass for a label or blank."""
        labels, codes = distinct_texts(as_labels(self.columns[column]))
        is_error = np.array([label in SPREADSHEET_ERRORS for label in labels], np.bool_)[codes]
        for row in np.flatnonzero(is_error if rows is None else is_error & rows)[:1].tolist():
            self.refuse([column], row, "mend the spreadsheet's formula, or write the value")

    def refuse(self, columns: list[int], at: int, way_out: Message) -> NoReturn:
        text = " ".join(self.cell(column, at) for column in columns).strip()
        if text.startswith("=") and self.from_spreadsheet:
            way_out = (
                "this formula has no stored result, so open and save the file in a spreadsheet"
            )
        name, shown = (
            "+".join(self.header[c] for c in columns),
            repr(text[:80]) if text else "empty",
        )
        raise InputError(f"Row {self.row(at)}: {name!r} is {shown}; ", way_out, ".")

    def find(self, name: str, argument: Message) -> int:
        """The position of the column that an option names."""
        found = [at for at, own in enumerate(self.header) if own == name]
        found = found or [at for at, own in enumerate(self.header) if headings.same(own, name)]
        if len(found) > 1:
            raise InputError(argument, f": {len(found)} columns are called {name!r}; rename one.")
        if not found:
            raise InputError(
                argument, f": there is no column {name!r}. Choose from {self.listed()}."
            )
        return found[0]

    def nested_names(self) -> list[str]:
        """Names such as "req.start", for the values within the first row's objects."""
        firsts = (as_list(cells[:1]) for cells in self.columns)
        pairs = zip(self.header, firsts, strict=True)
        return [key for name, first in pairs for cell in first for key, _ in within(name, cell)]

    def with_nested(self, wanted: list[str]) -> "Table":
        """The table with a column for each of the `nested_names` that some text mentions."""
        header, columns = [*self.header], [*self.columns]
        for name, cells in zip(self.header, self.columns, strict=True):
            if any(f"{name}." in text for text in wanted):
                rows = [dict(within(name, cell)) for cell in as_list(cells)]
                for key in dict.fromkeys(key for row in rows for key in row):
                    if key not in header and any(key in text for text in wanted):
                        header, columns = [*header, key], [*columns, [r.get(key) for r in rows]]
        return replace(self, header=header, columns=columns)

    def has(self, name: str) -> bool:
        return any(headings.same(own, name) for own in self.header)

    def matching(self, pattern: str) -> list[int]:
        return [at for at, name in enumerate(self.header) if headings.fits(name, pattern)]

    def choices(self, columns: list[int] | None = None) -> str:
        """What an option could name: these columns, or all; and the values nested in any."""
        header = self.header if columns is None else [self.header[at] for at in columns]
        return listed(map(repr, [*header, *(self.json_paths or self.nested_names())]), 30)

    def listed(self, columns: list[int] | None = None) -> str:
        return listed(
            map(repr, self.header if columns is None else [self.header[at] for at in columns]), 30
        )


def within(name: str, cell: Any) -> Iterator[tuple[str, Any]]:
    for key, value in cell.items() if isinstance(cell, dict) else ():
        if isinstance(value, dict):
            yield from within(f"{name}.{key}", value)
        else:
            yield f"{name}.{key}", value


def check_size(*, size: int = 0, rows: int = 0, cells: int = 0) -> None:
    for count, limit, what in (
        (size, maxima.FILE_BYTES, "bytes once unpacked"),
        (rows, maxima.FILE_JOBS, "rows"),
        (cells, maxima.FILE_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"The input has over {limit:,} {what}, which is the limit. Split it, keep only the "
                "columns needed, or use the library."
            )


def from_arrow(table: Any, first_row: int = 1) -> Table:
    check_size(rows=table.num_rows, cells=table.num_rows * table.num_columns)
    plain = [
        c.cast(c.type.value_type) if pa.types.is_dictionary(c.type) else c for c in table.columns
    ]
    columns = [cells.combine_chunks() for cells in plain]
    columns = [
        c.cast(pa.string()) if c.type in (pa.large_string(), pa.string_view()) else c
        for c in columns
    ]
    return Table(table.column_names, columns, np.arange(table.num_rows) + first_row)


def stacked(tables: dict[str, Table]) -> Table:
    """Several files as one log."""
    (lead, first), *rest = tables.items()
    if not rest:
        return first
    for name, table in rest:
        if sorted(map(headings.plain, table.header)) != sorted(map(headings.plain, first.header)):
            raise InputError(
                f"{name} has the columns {table.listed()}, but {lead} has {first.listed()}; "
                "give files with the same columns."
            )
        if table.header != first.header:
            table.columns = [table.columns[table.find(own, name)] for own in first.header]
    check_size(rows=(rows := sum(map(len, tables.values()))), cells=rows * len(first.header))
    columns = [
        [cell for part in parts for cell in as_list(part)]
        if any(isinstance(part, list) or part.type != parts[0].type for part in parts)
        else pa.concat_arrays(parts)
        for parts in zip(*(table.columns for table in tables.values()), strict=True)
    ]
    numbers = np.concatenate([table.numbers for table in tables.values()])
    files, file_of = list[str](), []
    for name, table in tables.items():
        own = np.zeros(len(table), np.int64) if table.file_of is None else table.file_of
        file_of.append(own + len(files))
        files += table.files or [name]
    return replace(
        first, columns=columns, numbers=numbers, files=files, file_of=np.concatenate(file_of)
    )


def from_grid(grid: list[list[Any]], numbers: list[int], settings: Settings) -> Table:
    """The slow path: rows of Python values, of any lengths."""
    given, body = split_header(grid, numbers, settings)
    width = len(given) or max(map(len, grid))
    check_size(rows=len(grid) - body, cells=width * sum(map(bool, grid)))
    kept = [at for at in range(body, len(grid)) if grid[at]]
    for at in kept:
        if len(grid[at]) != width:
            if filled_width(grid[at]) > width:
                raise InputError(
                    f"Row {numbers[at]} has {filled_width(grid[at])} cells, but the header has "
                    f"{width}. Put quotes round a value that holds the separator, or name the "
                    "header with ",
                    option("header_row"),
                    ".",
                )
            grid[at] = [*grid[at][:width], *[None] * (width - len(grid[at]))]
    columns = [[grid[at][column] for at in kept] for column in range(width)]
    return tidied(Table([], columns, np.array([numbers[at] for at in kept], np.int64)), given)


def tidied(table: Table, given: list[str]) -> Table:
    """Name the columns, and drop blank rows and repeats of the header."""
    given = given or [""] * len(table.columns)
    table.header = [name or f"column {at}" for at, name in enumerate(given, 1)]
    idle, alike = np.arange(len(table)), np.ones((2, len(table)), np.bool_)  # to blanks, to names
    for cells, name in zip(table.columns, given, strict=True):
        texts = as_texts(cells if len(idle) == len(table) else take(cells, idle))
        texts = pc.utf8_lower(pc.utf8_trim(texts, " \t\ufeff\xa0"))
        alike &= [to_mask(pc.equal(texts, own)) for own in pc.utf8_lower(strings(["", name]))]
        still = alike.any(axis=0)
        idle, alike = idle[still], alike[:, still]
        if not len(idle):
            break
    return table.take(np.delete(np.arange(len(table)), idle))


def filled_width(row: list[Any]) -> int:
    return max((at for at, cell in enumerate(row, 1) if as_text(cell).strip()), default=0)


def split_header(
    grid: list[list[Any]], numbers: list[int], settings: Settings
) -> tuple[list[str], int]:
    """The names, if there are any, and the position of the row after them."""
    filled = (at for at, row in enumerate(grid) if filled_width(row))
    top = [at for _, at in zip(range(TOP_ROWS), filled, strict=False)]
    if not top:
        raise InputError("The file is empty; it needs a header, and a row for each job.")
    if (asked := settings.header_row) is None:
        found = find_header(
            [[as_text(c).strip() for c in grid[at]] for at in top], settings.release
        )
        at = top[found] if found >= 0 else -1
        if found > 0:
            settings.notify(
                f"Row {numbers[at]} is the header; the rows above it are taken as a title."
            )
    elif asked and (asked not in numbers or not filled_width(grid[numbers.index(asked)])):
        raise InputError(
            option("header_row"), f" is {asked}, but that row is empty or past the end."
        )
    else:
        at = numbers.index(asked) if asked else -1
    return [as_text(cell).strip() for cell in grid[at]] if at >= 0 else [], at + 1


def find_header(top: list[list[str]], wanted: str | None) -> int:
    """The header's position, or -1 if the file has none."""
    width = Counter(map(filled_width, top)).most_common(1)[0][0]
    has_values = [any(map(VALUE.fullmatch, row)) for row in top]
    wide = [at for at, row in enumerate(top) if filled_width(row) >= width]

    def is_known(name: str) -> bool:
        if wanted:
            return any(headings.same(name, part) for part in [wanted, *wanted.split("+")])
        return headings.fits(name, roles.ANY_TIMES)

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
        "It is not clear which row names the columns; say with ",
        option("header_row"),
        " (0 for none).",
    )
