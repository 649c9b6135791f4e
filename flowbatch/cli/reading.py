"""Read a file into a table. The format is told from the content, not from the name."""

import codecs
import csv
import gzip
import io
import json
import re
import sys
import warnings
import zipfile
import zlib
from argparse import Namespace
from collections import Counter
from decimal import Decimal
from pathlib import Path
from typing import Any

from flowbatch import _limits
from flowbatch._options import require
from flowbatch.cli import names
from flowbatch.cli.table import TOP_ROWS, Table, check_cells, from_grid
from flowbatch.cli.terminal import note
from flowbatch.errors import InputError

JSON_OPENING = re.compile(r"""[\s[]*\{|\s*\[\s*("|]|-?[\d.]+\s*[],])""")
NEXT_VALUE = re.compile(r"[^\s\ufeff]")
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_table(options: Namespace) -> Table:
    data = read_bytes(options.file)
    if data.startswith(b"PAR1"):
        return read_parquet(data)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, options)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"BZh9")):
        raise InputError(f"{options.file} is an old .xls or an archive; save it as .xlsx or CSV.")
    text, encoding = decode(data, options.encoding)
    if not text.strip():
        raise InputError("The file is empty; it needs a row for each job.")
    check_rows(text.count("\n"))
    if JSON_OPENING.match(text) or options.file.lower().endswith((".json", ".jsonl")):
        return read_json(text)
    table = read_delimited(text, options)
    table.from_spreadsheet = encoding != "utf-8" or data.startswith(codecs.BOM_UTF8)
    return table


def check_bytes(size: int) -> None:
    if size > _limits.FILE_BYTES:
        raise InputError(
            f"The input is over {_limits.FILE_BYTES / 2**20:,.0f} MiB once unpacked, which is the "
            "limit. Split it, keep only the columns needed, or use the library."
        )


def check_rows(count: int) -> None:
    if count > _limits.FILE_JOBS:
        raise InputError(
            f"The input has over {_limits.FILE_JOBS:,} rows, which is the limit. Split it, or use "
            "the library."
        )


def read_bytes(name: str) -> bytes:
    try:
        if name != "-":
            check_bytes(Path(name).stat().st_size)
        with sys.stdin.buffer if name == "-" else open(name, "rb") as stream:
            data = bytearray()
            while block := stream.read(2**20):
                data += block
                check_bytes(len(data))
        if not data.startswith(b"\x1f\x8b"):
            return bytes(data)
        with gzip.open(io.BytesIO(data)) as packed:  # measure first, holding nothing
            check_bytes(packed.seek(_limits.FILE_BYTES + 1))
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"Cannot read {name}: {getattr(error, 'strerror', '') or error}."
        ) from None


def decode(data: bytes, asked: str | None) -> tuple[str, str]:
    encoding = asked or next((name for mark, name in MARKS if data.startswith(mark)), None)
    if encoding is None and 8 * data[:200].count(0) > len(data[:200]):  # UTF-16 with no mark
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    problem: Exception | None = None
    for attempt in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = data.decode(attempt)
        except (UnicodeError, LookupError) as error:
            problem = error
            continue
        if attempt == "cp1252" and not asked:
            note(
                "The file is not UTF-8; reading it as cp1252. If text looks wrong, use --encoding."
            )
        return text.lstrip("\ufeff").removesuffix("\x1a"), attempt
    raise InputError(
        f"Cannot read the file as text ({problem}). Name its encoding with --encoding."
    )


def read_delimited(text: str, options: Namespace) -> Table:
    csv.field_size_limit(_limits.FILE_BYTES)
    lines = io.StringIO(text, newline="").readlines()
    if lines and len(hint := lines[0].strip("\r\n")) == 5 and hint.lower().startswith("sep="):
        delimiter, lines[0] = hint[4], "\n"  # Excel's hint
    else:
        delimiter = find_delimiter([line for line in lines[: 2 * TOP_ROWS] if line.strip()])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    grid, numbers = [], [1]
    try:
        for row in reader:
            grid.append(row)
            numbers.append(reader.line_num + 1)
    except csv.Error as error:
        raise InputError(
            f"Row {numbers[-1]} is not valid CSV ({error}); check its quotes."
        ) from None
    table = from_grid(grid, numbers[:-1], options.header_row, options.release)
    table.delimiter = delimiter
    return table


def find_delimiter(lines: list[str]) -> str:
    """The one that splits the most lines alike. A comma loses ties, since values hold commas."""
    if not lines or names.RELEASE.fullmatch(lines[0].strip().lower()):
        return ";" if any("," in line for line in lines) else ","  # a single column

    def agreement(delimiter: str) -> int:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter))
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max("\t;|,", key=agreement)
    return best if agreement(best) else ","


def read_json(text: str) -> Table:
    """A list of records, an object that holds one, an object of columns, or JSON Lines."""
    decoder = json.JSONDecoder(parse_float=Decimal)
    documents, numbers, at, line = [], [], 0, 1
    try:
        while (found := NEXT_VALUE.search(text, at)) is not None:
            start = found.start()
            line += text.count("\n", at, start)
            document, at = decoder.raw_decode(text, start)
            documents.append(document)
            numbers.append(line)
            line += text.count("\n", start, at)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The file is not valid JSON: {error}. Mend it there.") from None
    if len(documents) == 1:
        documents = records_in(documents[0])
        numbers = list(range(1, len(documents) + 1))
    check_rows(len(documents))
    records = [record if isinstance(record, dict) else {"release": record} for record in documents]
    header = list(dict.fromkeys(key for record in records for key in record)) or ["release"]
    check_cells(len(header) * len(records))
    return Table(header, [[record.get(key) for key in header] for record in records], numbers)


def records_in(document: Any) -> list[Any]:
    if not isinstance(document, dict):
        return document if isinstance(document, list) else [document]
    lists = {key: value for key, value in document.items() if isinstance(value, list)}
    nested = [key for key, value in lists.items() if value and isinstance(value[0], dict)]
    if len(nested) > 1:
        raise InputError(
            f"The JSON holds several lists of records ({', '.join(nested)}); keep one."
        )
    if nested:
        return lists[nested[0]]
    if lists and len(lists) == len(document):
        if len({len(column) for column in lists.values()}) > 1:
            raise InputError("The JSON's columns differ in length; give each one value a job.")
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    return [document]


def read_workbook(data: bytes, options: Namespace) -> Table:
    openpyxl = require("openpyxl", "cli")

    def cells(*, values: bool) -> dict[str, list[tuple[Any, ...]]]:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
        sheets: dict[str, list[tuple[Any, ...]]] = {}
        count = 0
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly, which would hide rows
            for row in sheet.rows:
                check_cells(count := count + len(row))
                sheets.setdefault(sheet.title, []).append(row)
        return sheets or {"": []}

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            check_bytes(sum(member.file_size for member in archive.infolist()))
            sheets = cells(values=False)
            name = choose_sheet(sheets, options.sheet)
            grid = [[cell.value for cell in row] for row in sheets[name]]
            if any(cell.data_type == "f" for row in sheets[name] for cell in row):
                # A formula that was never calculated stays as its text, so that it is not a blank.
                grid = [
                    [
                        old if new.value is None and new.data_type == "n" else new.value
                        for old, new in pairs
                    ]
                    for pairs in map(zip, grid, cells(values=True)[name])
                ]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise InputError(f"Cannot read the file as xlsx ({error}); save it again.") from None
    width = max(map(len, grid), default=0)
    check_cells(width * sum(map(bool, grid)))
    grid = [row + [None] * (width - len(row)) if row else row for row in grid]
    table = from_grid(grid, list(range(1, len(grid) + 1)), options.header_row, options.release)
    table.from_spreadsheet = True
    return table


def choose_sheet(sheets: dict[str, list[tuple[Any, ...]]], asked: str | None) -> str:
    filled = [
        name for name, rows in sheets.items() if any(c.value is not None for r in rows for c in r)
    ]
    found = (
        [name for name in sheets if Table.same(name, asked)] if asked else filled or [*sheets][:1]
    )
    if asked in sheets:
        return str(asked)
    if len(found) != 1:
        raise InputError(f"Choose a worksheet with --sheet: {', '.join(map(repr, filled))}.")
    return found[0]


def read_parquet(data: bytes) -> Table:
    arrow, parquet = require("pyarrow", "cli"), require("pyarrow.parquet", "cli")
    try:
        file = parquet.ParquetFile(arrow.BufferReader(data))
        check_rows(file.metadata.num_rows)
        check_cells(file.metadata.num_rows * file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_bytes(sum(group.total_byte_size for group in groups))
        table = file.read()
        # As text, times keep their nanoseconds and offsets, and narrow floats their digits.
        as_text = (arrow.types.is_timestamp, arrow.types.is_time, arrow.types.is_float32)
        columns = [
            (
                column.cast("string") if any(test(column.type) for test in as_text) else column
            ).to_pylist()
            for column in table.columns
        ]
    except (arrow.ArrowInvalid, arrow.ArrowNotImplementedError, OSError) as error:
        raise InputError(f"Cannot read the file as Parquet ({error}); save it again.") from None
    rows = [list(row) for row in zip(*columns, strict=True)]
    return Table(table.column_names, rows, list(range(1, len(rows) + 1)))
