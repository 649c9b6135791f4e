"""Workbooks. calamine reads the values, but says nothing of formulas, errors or hidden rows."""

import datetime as dt
import inspect
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

from flowbatch._support.options import require
from flowbatch._time.units import parse_span
from flowbatch.errors import InputError, listed
from flowbatch.io import headings
from flowbatch.io.formats.table import Table, check_size, from_grid
from flowbatch.io.settings import Settings, option

Place = tuple[int, int]  # row and column, from 0

FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')
# A time a hair below 24:00, which calamine rounds to 00:00.
NEARLY_ONE = re.compile(rb'c r="([A-Z]+\d+)"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>0\.9999999')
ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
WORTH_A_LOOK = re.compile(rb'[<:]f[ >/]|hidden="|t="e"')


def read_workbook(data: bytes, settings: Settings) -> Table:
    calamine = require("python_calamine", "cli")
    try:
        xml = WorkbookXml(data)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        name = choose_sheet(book, xml, settings.sheet)
        sheet = xml.load(book, name)
        grid = [[*map(xml.value, row)] for row in sheet.to_python(skip_empty_area=False)]
        hidden, unknown = xml.hidden_and_unknown(name)
        merged = [*(xml.merged_in_ods(name) if xml.ods else sheet.merged_cell_ranges or ())]
        midnights = [place(cell.decode()) for cell in NEARLY_ONE.findall(xml.source(name))]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise InputError(
            f"Cannot read the file as xlsx, xls or ods ({error}); save it again."
        ) from None

    grid = with_cells(grid, unknown)
    for row, column in midnights:
        if grid[row][column] == dt.time():
            grid[row][column] = dt.timedelta(days=1)
    fill_merged(grid, merged)
    table = from_grid(grid, list(range(1, len(grid) + 1)), settings)
    table.from_spreadsheet = True
    if hidden := sorted({*hidden} & {*table.numbers.tolist()}):
        settings.notify(
            (
                f"{len(hidden):,} hidden row(s) are read too: {listed(hidden)}. ",
                option("where"),
                " leaves rows out.",
            )
        )
    return table


def choose_sheet(book: Any, xml: "WorkbookXml", wanted: str | None) -> str:
    """The sheet of that name, or else the only visible one that has cells."""
    calamine = require("python_calamine", "cli")
    sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    shown = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
    if wanted is None:
        found = [name for name in shown if xml.load(book, name).height] or shown[:1]
    else:
        found = [s.name for s in sheets if s.name == wanted]
        found = found or [s.name for s in sheets if headings.same(s.name, wanted)]
    if len(found) != 1:
        choices = listed(map(repr, found or shown), 99)
        raise InputError("Choose a worksheet with ", option("sheet"), f": {choices}.")
    return str(found[0])


def with_cells(grid: list[list[Any]], cells: dict[Place, str]) -> list[list[Any]]:
    """The grid as a rectangle that is large enough for these cells too, and holds them."""
    width = max([*map(len, grid), *(column + 1 for _, column in cells)], default=0)
    height = max([len(grid), *(row + 1 for row, _ in cells)])
    check_size(cells=width * height)
    grid = [row + [None] * (width - len(row)) for row in grid + [[]] * (height - len(grid))]
    for (row, column), text in cells.items():
        grid[row][column] = text
    return grid


def fill_merged(grid: list[list[Any]], ranges: Iterable[tuple[Place, Place]]) -> None:
    """Copy a merged cell down its rows. One that is merged across is a title, or just wide."""
    for (top, left), (bottom, _) in ranges:
        for row in grid[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = grid[top][left]


class WorkbookXml:
    """The XML of an xlsx or ods file."""

    def __init__(self, data: bytes) -> None:
        self.xml, self.paths = require("defusedxml.ElementTree", "cli"), {}
        self.ods = b""
        self.day_zero, self.stale = dt.datetime(1899, 12, 31), False
        if data.startswith(b"PK"):
            self.archive = archive = zipfile.ZipFile(io.BytesIO(data))
            check_size(size=sum(member.file_size for member in archive.infolist()))
            if "content.xml" in (members := archive.namelist()):
                self.ods = archive.read("content.xml")
            elif not any(member.startswith("xl/") for member in members):
                raise InputError(
                    f"The file is a zip archive of {listed(members)}; unpack it, and name the one "
                    "to read."
                )
            elif "xl/workbook.xml" in members:
                book = self.xml.fromstring(archive.read("xl/workbook.xml"))
                links = self.xml.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
                targets = {link.get("Id"): link.get("Target") for link in links}
                for sheet in book.iterfind(".//{*}sheet"):
                    target = next(
                        targets[link] for key, link in sheet.items() if key.endswith("}id")
                    )
                    self.paths[sheet.get("name")] = (
                        target[1:] if target[0] == "/" else f"xl/{target}"
                    )
                flags = {
                    key for part in book for key, value in part.items() if value in ("1", "true")
                }
                self.stale = "fullCalcOnLoad" in flags
                self.day_zero = dt.datetime(1904, 1, 1) if "date1904" in flags else self.day_zero

    def source(self, name: str) -> bytes:
        return self.archive.read(self.paths[name]) if name in self.paths else b""

    def load(self, book: Any, name: str) -> Any:
        """Load a sheet, after a check of its size: calamine fills the rectangle out to the last
        cell.
        """
        cells = FILLED_CELL.findall(self.source(name))
        width = max(
            (place(f"{letters.decode()}1")[1] + 1 for letters in {c for c, _ in cells}), default=0
        )
        check_size(cells=width * max((int(row) for _, row in cells), default=0))
        if "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters:
            return book.get_sheet_by_name(name, load_merged_cells=not self.ods)
        return book.get_sheet_by_name(name)  # an older calamine loads them unasked

    def value(self, cell: Any) -> Any:
        if isinstance(cell, dt.date):
            moment = cell if isinstance(cell, dt.datetime) else dt.datetime.combine(cell, dt.time())
            # A time past 24:00 comes as a date in the first weeks of the calendar.
            return moment - self.day_zero if 0 <= (moment - self.day_zero).days < 60 else cell
        if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
            return int(cell)
        if self.ods and isinstance(cell, str) and re.fullmatch(r"PT\d+H\d+M[\d.]+S", cell):
            return dt.timedelta(seconds=float(parse_span(cell) or 0))  # past 24:00
        return None if cell == "" else cell

    def merged_in_ods(self, name: str) -> Iterator[tuple[Place, Place]]:
        tables = (
            self.xml.fromstring(self.ods).iter(f"{ODS}table") if b"rows-spanned" in self.ods else ()
        )
        for table in (table for table in tables if table.get(f"{ODS}name") == name):
            top = 0
            for row in table.iter(f"{ODS}table-row"):
                left = 0
                for cell in row:
                    if (height := int(cell.get(f"{ODS}number-rows-spanned", 1))) > 1:
                        yield (top, left), (top + height - 1, left)
                    left += int(cell.get(f"{ODS}number-columns-repeated", 1))
                top += int(row.get(f"{ODS}number-rows-repeated", 1))

    def hidden_and_unknown(self, name: str) -> tuple[list[int], dict[Place, str]]:
        """The hidden rows, and text for each error and each formula that was never calculated."""
        hidden, unknown, number = [], {}, 0
        zeros: dict[Place, str] = {}
        calculated = set()  # columns
        for row in self.rows(name):
            number = int(row.get("r", number + 1))
            if row.get("hidden") in ("1", "true"):
                hidden.append(number)
            for column, cell in enumerate(row):
                at = place(cell.get("r")) if cell.get("r") else (number - 1, column)
                formula, value = cell.find("{*}f"), cell.findtext("{*}v")
                if cell.get("t") == "e":
                    unknown[at] = value or "#N/A"
                elif formula is not None and value and value != "0":
                    calculated.add(at[1])
                elif formula is not None and (self.stale or not (value or cell.get("t") == "str")):
                    for spot in cells_of(formula, at):
                        (zeros if value else unknown)[spot] = f"={formula.text or '...'}"
        # Some writers store 0 for every result, and ask for all to be calculated on opening.
        return hidden, unknown | {at: text for at, text in zeros.items() if at[1] not in calculated}

    def rows(self, name: str) -> Iterator[Any]:
        if WORTH_A_LOOK.search(source := self.source(name)):
            for _, element in self.xml.iterparse(io.BytesIO(source)):
                if element.tag.endswith("}row"):
                    yield element
                    element.clear()


def cells_of(formula: Any, first: Place) -> Iterator[Place]:
    """The cells that a formula fills: its own, or for an array formula a range from there."""
    is_array = formula.get("t") == "array"
    (top, left), (bottom, right) = (
        first,
        place(formula.get("ref").split(":")[-1]) if is_array else first,
    )
    check_size(cells=(bottom + 1) * (right + 1))
    return product(range(top, bottom + 1), range(left, right + 1))


def place(reference: str) -> Place:
    letters, column = reference.rstrip("0123456789"), 0
    for letter in letters:
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(reference[len(letters) :]) - 1, column - 1
