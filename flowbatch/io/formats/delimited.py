"""CSV and its kin. pyarrow reads a regular file, and the csv module one that is not."""

import csv
import io
import re
from collections import Counter
from dataclasses import replace
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.csv

from flowbatch._support import maxima
from flowbatch.errors import InputError, Message
from flowbatch.io import roles
from flowbatch.io.cells import arrow_file, strings
from flowbatch.io.formats.table import TOP_ROWS, Table, from_arrow, from_grid, split_header, tidied
from flowbatch.io.settings import Settings
from flowbatch.io.values.notation import form_of

NUMBERED_NAME = re.compile(r"[^\W\d]+ \d+\s*")  # such as "Oven 1", which is one cell

Grid = tuple[list[list[Any]], list[int]]
"""Rows, and the line on which each begins."""


def read_delimited(data: bytes, settings: Settings) -> Table:
    before = csv.field_size_limit(maxima.FILE_BYTES)  # which is the whole process's
    try:
        return read_any_size(data, settings)
    finally:
        csv.field_size_limit(before)


def read_any_size(data: bytes, settings: Settings) -> Table:
    stream = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
    lines = list(islice(stream, 2 * TOP_ROWS))
    if len(hint := lines[0].strip("\r\n")) == 5 and hint.lower().startswith("sep="):
        delimiter, lines[0] = hint[4], "\n"  # Excel's hint
    else:
        delimiter = find_delimiter([line for line in lines if line.strip()])
        if delimiter == " " and settings.is_side_file and NUMBERED_NAME.fullmatch(lines[0]):
            delimiter = ","
    table = read_regular(data, lines, delimiter, settings)
    if table is None:
        table = from_grid(*split([*lines, *stream], delimiter), settings)
        table.columns = [strings([cell or "" for cell in cells]) for cells in table.columns]
    table.delimiter = delimiter
    return table


def read_regular(data: bytes, top: list[str], delimiter: str, settings: Settings) -> Table | None:
    """Read with pyarrow, or return None unless each line after the header is a row of its width."""
    if delimiter == " " or not delimiter.isascii():
        return None
    if b'"' in data and (delimiter == "\t" or f'{delimiter} "'.encode() in data):
        return None  # only the slow path can tell what those quotes mean
    notices: list[Message] = []
    try:
        grid, numbers = split(top, delimiter)
        given, body = split_header(grid, numbers, replace(settings, notify=notices.append))
        columns = [str(at) for at in range(len(given or grid[body]))]
        table = pyarrow.csv.read_csv(
            arrow_file(data),
            pyarrow.csv.ReadOptions(skip_rows=numbers[body] - 1, column_names=columns),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(columns, pa.string())),
        )
    except (pa.ArrowInvalid, InputError, IndexError):
        return None
    if numbers[body] - 1 + table.num_rows != data.count(b"\n") + (not data.endswith(b"\n")):
        return None
    for notice in notices:
        settings.notify(notice)
    return tidied(from_arrow(table, numbers[body]), given)


def split(lines: list[str], delimiter: str) -> Grid:
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    grid, numbers = [], [1]
    try:
        for row in reader:
            if delimiter == "\t" and any("\t" in c and ("\n" in c or "\r" in c) for c in row):
                raise csv.Error  # a quote has swallowed the rows up to the next one
            grid.append(row)
            numbers.append(reader.line_num + 1)
    except csv.Error as error:
        if delimiter != "\t":
            raise InputError(
                f"Row {numbers[-1]} is not valid CSV ({error}); check its quotes."
            ) from None
        # Most writers of TSV never quote, so here a quote is text, unless it wraps a whole cell.
        grid = [[unquoted(cell) for cell in line.rstrip("\r\n").split("\t")] for line in lines]
        return grid, list(range(1, len(grid) + 1))
    return grid, numbers[:-1]


def unquoted(cell: str) -> str:
    return cell[1:-1] if cell.count('"') == 2 and cell[0] == cell[-1] == '"' else cell


def find_delimiter(lines: list[str]) -> str:
    """Choose the delimiter that splits most lines alike. A comma loses ties: values hold commas."""
    if not lines or re.search(roles.RELEASE, lines[0].strip().lower()):
        return ";" if any("," in line for line in lines) else ","  # a single column

    def agreement(delimiter: str) -> int:
        # Line by line, so that a stray quote costs one line only.
        rows = (
            next(csv.reader([line.strip(" \r\n")], delimiter=delimiter, skipinitialspace=True))
            for line in lines
        )
        widths = Counter(map(len, rows))
        return max((count for width, count in widths.items() if width > 1), default=0)

    if agreement(best := max("\t;|,", key=agreement)):
        return best
    one_column = any(form_of(line.strip().strip('"')) for line in lines)
    return " " if agreement(" ") == len(lines) > 1 and not one_column else ","
