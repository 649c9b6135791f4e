"""One column of a file: an Arrow array or, where its cells differ in type, a list.

Text is judged and read by *shape*, which is what is left when every digit is made a 1. A million
times have only a few shapes, and within one each field stands at a fixed place.
"""

import datetime as dt
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from flowbatch._support.kernel import Ints, Mask
from flowbatch._time.units import NUMPY_UNITS, in_nanoseconds, span_text

Array: TypeAlias = Any  # pyarrow has no type stubs
Cells: TypeAlias = Any  # an Array or a list

BLANKS = {"", "-", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n", "inf", "infinity"}
SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!"}
ONES = bytes.maketrans(b"0123456789", b"1" * 10)


def arrow_file(data: bytes) -> Any:
    """A copy that Arrow owns. A thread of its own that frees Python's bytes at exit aborts."""
    buffer = pa.allocate_buffer(len(data))
    pa.FixedSizeBufferWriter(buffer).write(data)
    return pa.BufferReader(buffer)


# pyarrow's own conversions import pandas, which takes as long as reading a million rows.
def to_arrow(values: NDArray[Any]) -> Array:
    data = np.ascontiguousarray(values, np.int64)
    return pa.Array.from_buffers(pa.int64(), len(data), [None, pa.py_buffer(data)])


def to_ints(array: Array) -> Ints:
    """An array's values as int64. Where it has a null, the value means nothing."""
    array = array.cast(pa.int64())
    return np.frombuffer(array.buffers()[1] or b"", np.int64, len(array), 8 * array.offset)


def to_mask(array: Array) -> Mask:
    return to_ints(array).astype(np.bool_)


def strings(texts: Sequence[str]) -> Array:
    data = [text.encode(errors="backslashreplace") for text in texts]
    ends = np.cumsum([0, *map(len, data)], dtype=np.int32)
    return pa.StringArray.from_buffers(len(data), pa.py_buffer(ends), pa.py_buffer(b"".join(data)))


def concatenated(*parts: Array | str, between: str = "") -> Array:
    scalars = (strings([part])[0] if isinstance(part, str) else part for part in (*parts, between))
    return pc.binary_join_element_wise(*scalars)


def distinct_texts(texts: Array) -> tuple[list[str], Ints]:
    """The different texts, and which each row has."""
    coded = texts.dictionary_encode()
    return coded.dictionary.to_pylist(), to_ints(coded.indices)


def mapped(texts: Array, change: Callable[[str], str]) -> Array:
    """The slow path: Python, once for each different text."""
    labels, codes = distinct_texts(texts)
    return strings([*map(change, labels)]).take(to_arrow(codes))


def take(cells: Cells, rows: Ints | Mask) -> Cells:
    return (
        [cells[row] for row in rows.tolist()]
        if isinstance(cells, list)
        else cells.take(to_arrow(rows))
    )


def as_list(cells: Cells) -> list[Any]:
    """Python values, with text for times: as objects they could lose digits, or not exist."""
    if isinstance(cells, list):
        return cells
    if pa.types.is_temporal(cells.type):
        return [text or None for text in as_texts(cells).to_pylist()]
    if pa.types.is_floating(cells.type):  # a float32 means its shortest decimal too
        return [float(text) if text else None for text in as_texts(cells).to_pylist()]
    try:
        return list(cells.to_pylist())
    except (OverflowError, ValueError):  # an endless date, deep in a list
        return [str(cells[at : at + 1]) for at in range(len(cells))]


def as_text(cell: Any) -> str:
    if isinstance(cell, dt.timedelta):
        return span_text(in_nanoseconds(cell))
    if isinstance(cell, list | dict):
        return as_json(cell)
    return "" if cell is None else str(cell)


def as_json(cell: Any) -> str:
    if isinstance(cell, dict):
        return f"{{{', '.join(f'{json.dumps(str(k))}: {as_json(v)}' for k, v in cell.items())}}}"
    if isinstance(cell, list | tuple):
        return f"[{', '.join(map(as_json, cell))}]"
    if isinstance(cell, float | Decimal):
        return str(cell) if math.isfinite(cell) else "null"
    return json.dumps(cell if cell is None or isinstance(cell, int) else as_text(cell))


def as_texts(cells: Cells, write: Callable[[Any], str] = as_text) -> Array:
    if isinstance(cells, list):
        return strings([*map(write, cells)])
    if pa.types.is_duration(cells.type):
        size = int(NUMPY_UNITS[cells.type.unit] * 10**9)
        counts = cells.cast(pa.int64()).to_pylist()
        return strings(["" if count is None else span_text(count * size) for count in counts])
    try:
        texts = cells.cast(pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        if not (pa.types.is_timestamp(cells.type) and cells.type.tz):
            return as_texts(as_list(cells), write)
        # With no zone database, Arrow cannot write even UTC.
        texts = concatenated(cells.cast(pa.timestamp(cells.type.unit)).cast(pa.string()), "Z")
    return pc.coalesce(texts, strings([""])[0]) if texts.null_count else texts


def as_labels(cells: Cells) -> Array:
    """Cells as trimmed text, without the leading apostrophe by which a spreadsheet marks text."""
    return pc.utf8_ltrim(pc.utf8_trim_whitespace(as_texts(cells)), "'")


def unmarked(cell: Any) -> str:
    """A cell as text. A typed number is written as 15e-1, which reads alike under either mark."""
    if isinstance(cell, float | Decimal) and math.isfinite(cell):
        sign, digits, exponent = Decimal(str(cell)).as_tuple()
        return f"{'-' if sign else ''}{''.join(map(str, digits))}e{exponent}"
    return as_text(cell)


@dataclass
class Shape:
    pattern: str
    rows: Ints
    column: Array

    @cached_property
    def cells(self) -> Array:
        return self.column if len(self.rows) == len(self.column) else take(self.column, self.rows)

    def digits(self, start: int, end: int) -> Ints:
        """The number made of the digits, 18 at most, between two places in the pattern."""
        first, width = len(self.pattern[:start].encode()), len(self.pattern.encode())
        _, ends, data = self.cells.buffers()
        offset = int(np.frombuffer(ends, np.int32)[self.cells.offset])
        table = np.frombuffer(data, np.uint8, len(self.rows) * width, offset).reshape(-1, width)
        field = self.pattern[start:end].encode()
        number = np.zeros(len(self.rows), np.min_scalar_type(10 ** field.count(b"1") - 1))
        for at, byte in enumerate(field, first):
            if byte == ord("1"):
                number *= 10
                number += table[:, at] & 15
        return number.astype(np.int64)


class Texts:
    """A column as trimmed text. Its `shapes` leave out every way of writing "nothing"."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self.typed = cells, not isinstance(cells, list) and cells.type != pa.string()

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def array(self) -> Array:
        # A leading apostrophe is a spreadsheet's mark for text.
        return pc.utf8_ltrim(pc.utf8_trim_whitespace(as_texts(self.cells, unmarked)), "'")

    @cached_property
    def shapes(self) -> list[Shape]:
        _, ends, data = self.array.buffers()
        ones = pa.py_buffer(bytes(data or b"").translate(ONES))
        patterns, codes = distinct_texts(pa.StringArray.from_buffers(len(self), ends, ones))
        order = np.argsort(codes, kind="stable")
        groups = np.split(order, np.bincount(codes).cumsum()[:-1])
        return [
            Shape(pattern, rows, self.array)
            for pattern, rows in zip(patterns, groups, strict=False)
            if pattern.lower() not in BLANKS and not pattern.startswith("<value out of range: 1")
        ]

    @cached_property
    def filled(self) -> Mask:
        filled = np.zeros(len(self), np.bool_)
        for shape in self.shapes:
            filled[shape.rows] = True
        return filled
