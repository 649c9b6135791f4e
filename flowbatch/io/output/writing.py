"""Write files whole or not at all, and never over the input."""

import codecs
import datetime as dt
import errno
import math
import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal
from io import BytesIO
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flowbatch._support.files import replacing
from flowbatch._support.options import require
from flowbatch.errors import InputError
from flowbatch.io.cells import (
    Array,
    Cells,
    as_json,
    as_list,
    as_text,
    as_texts,
    concatenated,
    mapped,
)
from flowbatch.io.tables.jobs import ParsedLog
from flowbatch.io.values.numerals import is_number

TABLE_ENDINGS = (".csv", ".tsv", ".xlsx", ".json")
SHEET_ROWS, SHEET_COLUMNS, CELL_LENGTH = 1_048_576, 16_384, 32_767  # Excel's limits
PRINTED_LETTERS = 600  # in a cell: about 15 lines, of the 27 that a row can show
CHUNK_ROWS = 100_000
THREE_DECIMALS = r"^(-?[1-9]\d{0,2}\.\d{3})$"  # these get a fourth, so as not to pass for thousands


class OutputColumn(NamedTuple):
    """A column to write. Text may stand for exact numbers, or for dates and times."""

    name: str
    cells: Cells
    holds: type | None = None  # Decimal or datetime
    is_seconds: bool = False  # which a workbook shows as hours and minutes

    def values(self) -> list[Any]:
        cells = as_list(self.cells)
        return (
            [Decimal(text) if text else None for text in cells] if self.holds is Decimal else cells
        )


def is_same_file(name: str, source: str) -> bool:
    """Whether two paths lead to one file. `source` may be "-", for standard input."""
    with suppress(OSError):
        return os.path.samestat(os.stat(name), os.stat(0 if source == "-" else source))
    return False


def write_table(
    name: str, columns: list[OutputColumn], log: ParsedLog, pages_by: Collection[str] = ()
) -> None:
    """Write a file. With `pages_by` a workbook is for printing, and those columns begin pages."""
    ending, mark = Path(name).suffix.lower(), log.notation.mark
    if ending not in TABLE_ENDINGS:
        raise InputError(f"Cannot write {name!r}; end it in {', '.join(TABLE_ENDINGS)}.")
    if any(is_same_file(name, source) for source in log.whole.paths):
        raise InputError(f"Writing {name!r} would overwrite the log; choose another name.")
    with replacing(name) as path:
        if ending == ".xlsx":
            write_workbook(path, columns, mark, pages_by)
        elif ending == ".json":
            write_json(path, columns)
        else:
            # Keep the input's conventions, since they are the ones its spreadsheet expects.
            delimiter = ";" if log.table.delimiter == ";" else ","
            if ending == ".tsv":
                delimiter = "\t"
            with path.open("wb") as file:
                if log.table.from_spreadsheet:
                    file.write(codecs.BOM_UTF8)
                file.write(
                    csv_lines(
                        [OutputColumn("", [column.name]) for column in columns], delimiter, mark
                    )
                )
                for at in range(0, len(columns[0].cells), CHUNK_ROWS):
                    chunk = [c._replace(cells=c.cells[at : at + CHUNK_ROWS]) for c in columns]
                    file.write(csv_lines(chunk, delimiter, mark))


def csv_lines(columns: list[OutputColumn], delimiter: str, mark: str) -> Any:
    """Format rows as CSV. pyarrow's writer would quote all text, and so change every cell."""

    def guarded(text: str) -> str:
        # A spreadsheet would run it as a formula, unless an apostrophe comes first.
        if len(text) > 1 and text.lstrip()[:1] in tuple("=+-@") and not is_number(text):
            text = f"'{text}"
        return (
            '"' + text.replace('"', '""') + '"' if re.search(f'["\r\n{delimiter}]', text) else text
        )

    def cells(column: OutputColumn) -> Array:
        texts = as_texts(column.cells, lambda cell: written(cell, mark))
        kind = pa.null() if isinstance(column.cells, list) else column.cells.type
        if column.holds is Decimal or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            texts = (
                pc.replace_substring_regex(texts, THREE_DECIMALS, r"\10")
                if pc.any(pc.match_substring(texts, ".")).as_py()
                else texts
            )
            texts = pc.replace_substring(texts, ".", ",") if mark == "comma" else texts
        elif column.holds or pa.types.is_integer(kind):
            return texts
        _, ends, data = texts.buffers()
        ends = np.frombuffer(ends, np.int32)[texts.offset :][: len(texts) + 1]
        data = bytes(data[ends[0] : ends[-1]]) + b"x"
        firsts = np.frombuffer(data, np.uint8)[ends - ends[0]].tobytes()
        if not re.search(rb"[-=+@\s]", firsts) and not any(
            c in data for c in f'"\r\n{delimiter}'.encode()
        ):
            return texts  # the usual case, told far sooner than by looking at each cell
        risky = pc.match_substring_regex(texts, f'["\r\n{delimiter}]|^\\s*[-=+@]')
        return pc.replace_with_mask(texts, risky, mapped(texts.filter(risky), guarded))

    lines = concatenated(concatenated(*map(cells, columns), between=delimiter), "\r\n")
    return lines.buffers()[2][: np.frombuffer(lines.buffers()[1], np.int32)[len(lines)]]


def written(cell: Any, mark: str) -> str:
    if not isinstance(cell, Decimal | float):
        return as_text(cell)
    return re.sub(THREE_DECIMALS, r"\g<1>0", str(cell)).replace(
        ".", "," if mark == "comma" else "."
    )


def write_json(path: Path, columns: list[OutputColumn]) -> None:
    header = [column.name for column in columns]
    if len(set(header)) < len(header):
        raise InputError("JSON cannot hold two columns of one name; rename one, or write CSV.")
    with path.open("w", encoding="utf-8") as file:
        file.write("[")
        for at, row in enumerate(zip(*(column.values() for column in columns), strict=True)):
            file.write(f"{',' if at else ''}\n{as_json(dict(zip(header, row, strict=True)))}")
        file.write("\n]\n")


def write_workbook(
    path: Path, columns: list[OutputColumn], mark: str, pages_by: Collection[str]
) -> None:
    if (rows := len(columns[0].cells) + 1) > SHEET_ROWS or len(columns) > SHEET_COLUMNS:
        raise InputError(
            f"{rows:,} rows of {len(columns):,} columns are more than a worksheet holds; write "
            "CSV instead."
        )
    openpyxl = require("openpyxl", "cli")
    values = [
        [sheet_value(cell, mark, c.holds) for cell in (c.name, *in_sheet(c))] for c in columns
    ]
    values = with_long_cells_split(values) if pages_by else values
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("flowbatch")
    sheet.freeze_panes = "A2"
    for at, column in enumerate(values, 1):
        width = min(max(len(as_text(cell)) for cell in column[:100]), 40) + 2
        sheet.column_dimensions[openpyxl.utils.get_column_letter(at)].width = width
    if pages_by:
        set_up_pages(sheet, [own for own in values if own[0] in pages_by])
    wrapped = openpyxl.styles.Alignment(horizontal="left", vertical="top", wrap_text=True)
    bold, plain = (openpyxl.styles.Font("Calibri", 11, bold=own) for own in (True, False))
    with closed_on_failure(sheet):
        for number, row in enumerate(zip(*values, strict=True)):
            cells = [openpyxl.cell.WriteOnlyCell(sheet, value) for value in row]
            for cell in cells:
                if pages_by:
                    cell.alignment, cell.font = wrapped, plain if number else bold
                if isinstance(cell.value, str):
                    cell.data_type = "s"  # never a formula
            sheet.append(cells)
        book.save(saved := BytesIO())
    path.write_bytes(saved.getvalue())


def in_sheet(column: OutputColumn) -> list[Any]:
    """A column's values for a sheet. Spans are durations, unless finer than its millisecond."""
    values = column.values()
    if not column.is_seconds or any(own and (own * 1000 % 1 or own < 0) for own in values):
        return values
    return [None if own is None else dt.timedelta(milliseconds=int(own * 1000)) for own in values]


def with_long_cells_split(columns: list[list[Any]]) -> list[list[Any]]:
    """A row prints only so tall, so a long list goes on in rows that repeat the other cells."""
    rows = []
    for row in zip(*columns, strict=True):
        pieces = [pieces_of(cell) if isinstance(cell, str) else [cell] for cell in row]
        for at in range(max(map(len, pieces))):
            rows.append(
                [own[0] if len(own) == 1 else [*own[at : at + 1], None][0] for own in pieces]
            )
    return [*map(list, zip(*rows, strict=True))]


def pieces_of(text: str) -> list[str]:
    """Cut a long text into pieces that print, each after a comma or a semicolon."""
    if len(text) <= PRINTED_LETTERS:
        return [text]
    pieces = re.findall(rf"(?s).{{1,{PRINTED_LETTERS}}}(?:[,;] |$)|.{{1,{PRINTED_LETTERS}}}", text)
    return [piece.removesuffix(", ").removesuffix("; ") for piece in pieces]


@contextmanager
def closed_on_failure(sheet: Any) -> Iterator[None]:
    """openpyxl streams a sheet to a temporary file. If that fails, it leaves generators that would
    each print a traceback once collected, and has no public way to close them.
    """
    try:
        yield
    except Exception as error:
        for stream in filter(None, (sheet._rows, sheet._writer)):
            with suppress(Exception):
                stream.close()
        if type(error).__name__ == "SerialisationError":  # from lxml, as in IO_ENOSPC
            code = getattr(errno, str(error).removeprefix("IO_"), errno.EIO)
            raise OSError(code, os.strerror(code)) from None
        raise


def set_up_pages(sheet: Any, keys: list[list[Any]]) -> None:
    """Print one page wide, under the header, with a new page where a column of `keys` changes."""
    breaks = require("openpyxl.worksheet.pagebreak", "cli")
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = sheet.print_options.gridLines = True
    sheet.print_title_rows, sheet.oddFooter.right.text = "1:1", "Page &P of &N"
    for above, (last, following) in enumerate(pairwise(zip(*keys, strict=True)), 1):
        if above > 1 and last != following:
            sheet.row_breaks.append(breaks.Break(above))


def sheet_value(cell: Any, mark: str, holds: type | None) -> Any:
    """A typed cell where a spreadsheet holds the value exactly, or else text."""
    if (
        holds is dt.datetime
        and cell
        and len(cell) == len("2000-01-01 00:00:00")
        and "1901" <= cell[:4] <= "9999"
    ):
        return dt.datetime.fromisoformat(cell)
    if isinstance(cell, dt.date | dt.time | dt.timedelta):
        microseconds = getattr(cell, "microsecond", getattr(cell, "microseconds", 0))
        return as_text(cell) if microseconds % 1000 else cell
    if isinstance(cell, int | float | Decimal) and len(str(cell)) <= 15 and math.isfinite(cell):
        return cell
    if len(text := written(cell, mark)) > CELL_LENGTH:
        raise InputError(
            f"The text {text[:30]!r}... is longer than a cell holds; write CSV instead."
        )
    # XML cannot hold these characters. This is the format's escape, for them and for itself.
    unfit = r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)"
    return re.sub(unfit, lambda match: f"_x{ord(match[0]):04X}_", text) or None
