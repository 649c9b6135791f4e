"""Read files into a table. The format is told from the content, not from the name."""

import codecs
import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flowbatch._support import maxima
from flowbatch._support.options import require
from flowbatch.errors import InputError
from flowbatch.io.cells import arrow_file, strings, take, to_ints, to_mask
from flowbatch.io.formats.delimited import read_delimited
from flowbatch.io.formats.json_records import JSON_OPENING, read_json
from flowbatch.io.formats.table import Table, check_size, from_arrow, stacked
from flowbatch.io.formats.workbooks import read_workbook
from flowbatch.io.headings import written_columns
from flowbatch.io.settings import Settings, option

GUARDED = r"^'(\s*[-=+@])"
HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
ACCESS_LINE = re.compile(  # the Common Log Format, and whatever follows it
    rb"(?P<host>\S+) \S+ (?P<user>\S+) \[(?P<time>\d+/\w+/\d+:[^]\n]+)] "
    rb'"(?P<method>[^ "\n]*) ?(?P<path>(?:[^ "\\\n]|\\.)*) ?(?P<protocol>(?:[^"\\\n]|\\.)*)" '
    rb"(?P<status>\S+) (?P<bytes>\S+) ?(?P<rest>[^\r\n]*)"
)
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_table(files: Sequence[str], settings: Settings, columns: Iterable[str] = ()) -> Table:
    """Read files as one table. `columns` are any that options other than the settings name."""
    texts = (*vars(settings).values(), *settings.where, *columns)
    named = [text for text in texts if isinstance(text, str)]
    tables: dict[str, Table] = {}
    for name in files:
        if any(Path(name).resolve() == Path(other).resolve() for other in tables):
            raise InputError(f"{name} is given twice; its jobs would count twice.")
        try:
            tables |= (
                read_dataset(name)
                if Path(name).is_dir()
                else {name: read_file(name, settings, named)}
            )
        except InputError as error:
            raise error if len(files) == 1 else InputError(f"{name}: ", error.parts) from None
    return replace(stacked(tables), paths=files).with_nested(named)


def read_file(name: str, settings: Settings, named: list[str]) -> Table:
    data = read_bytes(name)
    if data.startswith(b"PAR1"):
        return read_parquet(data)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(data, settings)
    if data.startswith((b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"BZh9")):
        raise InputError(f"{name} is an archive; unpack it, or pack it with gzip.")
    text = as_utf8(data, settings)
    if not text or text.isspace():
        raise InputError("The file is empty; it needs a header and rows.")
    check_size(rows=text.count(b"\n"))
    if JSON_OPENING.match(text) or name.lower().endswith((".json", ".jsonl")):
        return read_json(text, named)
    if ACCESS_LINE.match(text):
        return read_access_log(text)
    table = read_delimited(text, settings)
    table.from_spreadsheet = not data.startswith(text)
    return without_guards(table) if written_columns(table.header) else table


def without_guards(plan: Table) -> Table:
    """Remove the apostrophe that a plan in CSV has before any text that a spreadsheet would run."""
    columns = [
        pc.replace_substring_regex(cells, GUARDED, r"\1")
        if pc.any(pc.starts_with(cells, "'")).as_py()
        else cells
        for cells in plan.columns
    ]
    return replace(
        plan, header=[re.sub(GUARDED, r"\1", name) for name in plan.header], columns=columns
    )


def read_access_log(text: bytes) -> Table:
    """Read a web server's log. A line of another form has no time, and so is a bad row."""
    lines = {at: line for at, line in enumerate(text.splitlines(), 1) if line.strip()}
    blank = (b"",) * (ACCESS_LINE.groups - 1)
    rows = [
        found.groups() if (found := ACCESS_LINE.match(line)) else (*blank, line)
        for line in lines.values()
    ]
    columns = [strings([cell.decode() for cell in cells]) for cells in zip(*rows, strict=True)]
    return Table([*ACCESS_LINE.groupindex], columns, np.array([*lines]))


def read_bytes(name: str) -> bytes:
    try:
        with sys.stdin.buffer if name == "-" else open(name, "rb") as stream:
            check_size(size=0 if name == "-" else Path(name).stat().st_size)
            data = stream.read(maxima.FILE_BYTES + 1)
        check_size(size=len(data))
        if not data.startswith(b"\x1f\x8b"):
            return data
        with gzip.open(io.BytesIO(data)) as packed:  # measure first, holding nothing
            check_size(size=packed.seek(maxima.FILE_BYTES + 1))
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"Cannot read {name}: {getattr(error, 'strerror', '') or error}."
        ) from None


def as_utf8(data: bytes, settings: Settings) -> bytes:
    encoding = settings.encoding or next(
        (name for mark, name in MARKS if data.startswith(mark)), None
    )
    if encoding is None and 8 * data[:200].count(0) > len(data[:200]):  # UTF-16 with no mark
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    if encoding is None and data.isascii():
        return data.removesuffix(b"\x1a")
    for attempt in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = data.decode(attempt).lstrip("\ufeff").removesuffix("\x1a").encode()
        except (UnicodeError, LookupError) as error:
            problem = str(error)
            continue
        if attempt == "cp1252" and not settings.encoding:
            settings.notify(
                (
                    "The file is not UTF-8; reading it as cp1252. If text looks wrong, use ",
                    option("encoding"),
                    ".",
                )
            )
        return text
    raise InputError(
        f"Cannot read the file as text ({problem}). Name its encoding with ",
        option("encoding"),
        ".",
    )


def read_parquet(data: bytes) -> Table:
    from pyarrow.parquet import ParquetFile

    try:
        about = (file := ParquetFile(arrow_file(data))).metadata
        size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        check_size(size=size, rows=about.num_rows, cells=about.num_rows * about.num_columns)
        table = from_arrow(with_periods_as_text(file.read()))
        if any(column.physical_type == "INT96" for column in file.schema):
            # In nanoseconds, a date past 2262 wraps round. Microseconds show which have.
            wide = ParquetFile(arrow_file(data), coerce_int96_timestamp_unit="us").read()
            for at, cells in enumerate(from_arrow(wide).columns):
                if pa.types.is_timestamp(cells.type) and cells.type != table.columns[at].type:
                    far = np.abs(to_ints(cells)) > 2**63 // 1000
                    if np.any(far & to_mask(cells.is_valid())):
                        table.columns[at] = cells
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError) as error:
        raise InputError(f"Cannot read the file as Parquet ({error}); save it again.") from None
    return table


def with_periods_as_text(table: Any) -> Any:
    """Write out pandas' periods, which it stores as numbers with their frequency apart."""
    for column in (table.schema.pandas_metadata or {}).get("columns", ()):
        kind, name = str(column.get("numpy_type")), column.get("field_name")
        if kind.startswith("period[") and name in table.column_names:
            pandas, cells = require("pandas", "cli"), table[name].combine_chunks()
            ordinals = getattr(cells, "storage", cells).to_pylist()
            texts = [
                "" if one is None else str(pandas.Period(ordinal=one, freq=kind[7:-1]))
                for one in ordinals
            ]
            table = table.set_column(table.column_names.index(name), name, strings(texts))
    return table


def read_dataset(folder: str) -> dict[str, Table]:
    """The Parquet files under a folder. A subfolder named `key=value` adds a column."""
    tables = {}
    for path in sorted(Path(folder).rglob("*.parquet")):
        parts = path.relative_to(folder).parts
        if path.is_file() and not any(part.startswith((".", "_")) for part in parts):
            table = tables[str(path)] = read_parquet(read_bytes(str(path)))
            for key, value in (part.split("=", 1) for part in parts[:-1] if "=" in part):
                if key not in table.header:
                    label = "" if value == HIVE_NULL else unquote(value)
                    table.header.append(key)
                    table.columns.append(take(strings([label]), 0 * table.numbers))
    if not tables:
        raise InputError(
            f"Cannot read {folder}: it is a folder with no Parquet files. Name the files."
        )
    return tables
