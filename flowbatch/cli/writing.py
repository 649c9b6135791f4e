"""Write files whole or not at all, and never over the input."""

import csv
import datetime as dt
import json
import math
import os
import re
import shutil
import uuid
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

from flowbatch._options import require
from flowbatch.cli.numerals import is_number
from flowbatch.cli.results import Rows
from flowbatch.cli.table import as_text
from flowbatch.cli.times import Moment
from flowbatch.cli.workload import Workload
from flowbatch.errors import InputError

TABLES = (".csv", ".tsv", ".xlsx", ".json")
PICTURES = (".png", ".svg", ".pdf")
SHEET_ROWS, CELL_LENGTH = 1_048_576, 32_767  # Excel's limits


def check_targets(options: Namespace) -> None:
    """Refuse bad output paths before any work is done."""
    seen: dict[Path, str] = {}
    for option, name, endings in (
        ("--output", options.output, TABLES),
        ("--batches", options.batches, TABLES),
        ("--plot", options.plot, PICTURES),
    ):
        if name is None:
            continue
        path = Path(os.path.realpath(name))
        if Path(name).suffix.lower() not in endings:
            raise InputError(f"{option} is {name!r}; end it in {', '.join(endings)}.")
        if not os.path.isdir(path.parent):
            raise InputError(f"{option}: the folder {path.parent} does not exist; create it first.")
        if seen.setdefault(path, option) != option:
            raise InputError(f"{option} and {seen[path]} are both {name!r}; use two files.")
        if is_input(path, options.file):
            raise InputError(f"{option} would overwrite the input, {name!r}; choose another name.")
    if options.plot:
        require("matplotlib", "cli")


def is_input(path: Path, source: str) -> bool:
    with suppress(OSError):
        return os.path.samestat(path.stat(), os.stat(0 if source == "-" else source))
    return False


@contextmanager
def replacing(name: str) -> Iterator[Path]:
    """Yield a temporary path that takes the target's place if all goes well."""
    target = Path(os.path.realpath(name))
    temporary = target.with_name(f".{uuid.uuid4().hex}{Path(name).suffix}")
    try:
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {name}: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_table(name: str, rows: Rows, work: Workload) -> None:
    ending = Path(name).suffix.lower()
    with replacing(name) as path:
        if ending == ".xlsx":
            write_workbook(path, rows, work.notation.mark)
        elif ending == ".json":
            write_json(path, rows)
        else:
            # Keep the input's conventions, since they are the ones its spreadsheet expects.
            delimiter = "\t" if ending == ".tsv" else ";" if work.table.delimiter == ";" else ","
            encoding = "utf-8-sig" if work.table.from_spreadsheet else "utf-8"
            with path.open("w", newline="", encoding=encoding, errors="backslashreplace") as file:
                cells = ([csv_cell(cell, work.notation.mark) for cell in row] for row in rows)
                csv.writer(file, delimiter=delimiter).writerows(cells)


def csv_cell(cell: Any, mark: str) -> str:
    if isinstance(cell, Decimal | float):
        # A fourth decimal shows that three are not a group of thousands.
        text = re.sub(r"^(-?[1-9]\d{0,2}\.\d{3})$", r"\g<1>0", str(cell))
        return text.replace(".", ",") if mark == "comma" else text
    text = flat_text(cell)
    # A spreadsheet would run it as a formula, unless an apostrophe comes first.
    return (
        f"'{text}"
        if len(text) > 1 and text.lstrip()[:1] in tuple("=+-@") and not is_number(text)
        else text
    )


def flat_text(cell: Any) -> str:
    return json.dumps(cell, default=json_cell) if isinstance(cell, list | dict) else as_text(cell)


def json_cell(cell: Any) -> float | str:
    """A number if a float holds all its digits, or else text."""
    if isinstance(cell, Decimal) and Decimal(str(float(cell))) == cell:
        return float(cell)
    return as_text(cell)


def write_json(path: Path, rows: Rows) -> None:
    header = rows[0]
    if len(set(header)) < len(header):
        raise InputError("JSON cannot hold two columns of one name; rename one, or write CSV.")
    with path.open("w", encoding="utf-8") as file:
        file.write("[")
        for at, row in enumerate(rows[1:]):
            cells = (None if isinstance(c, float) and not math.isfinite(c) else c for c in row)
            record = json.dumps(dict(zip(header, cells, strict=True)), default=json_cell)
            file.write(f"{',' if at else ''}\n{record}")
        file.write("\n]\n")


def write_workbook(path: Path, rows: Rows, mark: str) -> None:
    if len(rows) > SHEET_ROWS:
        raise InputError(f"{len(rows):,} rows are more than a worksheet holds; write CSV instead.")
    openpyxl = require("openpyxl", "cli")
    values = [[sheet_value(cell, mark) for cell in row] for row in rows]
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("flowbatch")
    sheet.freeze_panes = "A2"
    for at, column in enumerate(zip(*values[:100], strict=True), 1):
        width = min(max(len(as_text(cell)) for cell in column), 40) + 2
        sheet.column_dimensions[openpyxl.utils.get_column_letter(at)].width = width
    for row in values:
        cells = [openpyxl.cell.WriteOnlyCell(sheet, value) for value in row]
        for cell in cells:
            if isinstance(cell.value, str):
                cell.data_type = "s"  # never a formula
        sheet.append(cells)
    book.save(path)


def sheet_value(cell: Any, mark: str) -> Any:
    """A typed cell where a spreadsheet holds the value exactly, or else text."""
    if isinstance(cell, Moment) and len(cell) == len("2000-01-01 00:00:00") and cell >= "1901":
        return dt.datetime.fromisoformat(cell)
    if cell is None or isinstance(cell, bool | dt.date | dt.time | dt.timedelta):
        return cell
    if isinstance(cell, int | float | Decimal):
        return cell if len(str(cell)) <= 15 and math.isfinite(cell) else csv_cell(cell, mark)
    text = flat_text(cell)
    if len(text) > CELL_LENGTH:
        raise InputError(
            f"The text {text[:30]!r}... is longer than a cell holds; write CSV instead."
        )
    # XML cannot hold these characters; this is the format's own escape for them.
    return re.sub(
        r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]",
        lambda m: f"_x{ord(m[0]):04X}_",
        text,
    )
