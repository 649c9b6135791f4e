"""JSON. pyarrow reads regular JSON Lines, and the json module the rest."""

import json
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from flowbatch._support.options import check_json_depth
from flowbatch.errors import InputError
from flowbatch.io import roles
from flowbatch.io.cells import arrow_file
from flowbatch.io.formats.table import Table, check_size, from_arrow
from flowbatch.io.headings import fits
from flowbatch.io.values.notation import SAMPLE_ROWS, form_of

JSON_OPENING = re.compile(rb"""[\s[]*\{|[\s[]*\[\s*("|]|-?[\d.]+\s*[],])""")
NEXT_VALUE = re.compile(r"[^\s\ufeff]")
LONG_NUMBER = re.compile(rb":\s*-?[\d.]{17}")  # more digits than a float is sure to keep


def read_json(data: bytes, named: list[str]) -> Table:
    """Read JSON or JSON Lines. `named` are options, whose paths may lead through lists."""
    check_json_depth(data)
    if (table := read_regular(data)) is not None:
        return table
    text, decoder = data.decode(), json.JSONDecoder(parse_float=Decimal)
    documents, numbers, at, line = [], [], 0, 1
    try:
        while (found := NEXT_VALUE.search(text, at)) is not None:
            line += text.count("\n", at, found.start())
            document, at = decoder.raw_decode(text, found.start())
            documents.append(document)
            numbers.append(line)
            line += text.count("\n", found.start(), at)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The file is not valid JSON: {error}. Correct it there.") from None
    first = documents[0] if documents else None
    if listed := [*records_along(documents, "", named)]:
        documents, numbers = listed, list(range(1, len(listed) + 1))
    elif len(documents) == 1:
        documents = records_in(documents[0])
        numbers = list(range(1, len(documents) + 1))
    records = [as_record(document) for document in documents]
    header = list(dict.fromkeys(key for record in records for key in record)) or ["release"]
    check_size(rows=len(records), cells=len(header) * len(records))
    columns = [[record.get(key) for record in records] for key in header]
    is_nested = any(isinstance(cell, list | dict) for own in columns for cell in own[:SAMPLE_ROWS])
    inner = [*paths_in(first)] if is_nested else []
    return Table(header, columns, np.array(numbers, np.int64), json_paths=inner)


def read_regular(data: bytes) -> Table | None:
    """Read with pyarrow, or return None unless each line is a flat record that it reads exactly."""
    from pyarrow.json import ParseOptions, read_json

    if (lines := data.count(b"\n") + (not data.endswith(b"\n"))) < 2:
        return None
    try:
        table = read_json(arrow_file(data))
        if any(map(pa.types.is_timestamp, table.schema.types)):  # as text, they keep their offsets
            fields = (
                f.with_type(pa.string()) if pa.types.is_timestamp(f.type) else f
                for f in table.schema
            )
            table = read_json(
                arrow_file(data), parse_options=ParseOptions(explicit_schema=pa.schema(fields))
            )
    except pa.ArrowInvalid:
        return None
    kinds = table.schema.types
    if table.num_rows != lines or not kinds or any(map(pa.types.is_nested, kinds)):
        return None
    return None if pa.float64() in kinds and LONG_NUMBER.search(data) else from_arrow(table)


def records_along(value: Any, path: str, named: list[str]) -> Iterator[dict[str, Any]]:
    """The records in the lists that a path such as "prices.price" leads to, each with the plain
    values above it.
    """
    if isinstance(value, list):
        for item in value:
            inner = [*records_along(item, path, named)]
            if not inner and path and isinstance(item, dict):
                inner = [{column_name(path, key, named): cell for key, cell in item.items()}]
            yield from inner
    elif isinstance(value, dict):
        above = {
            path + key: cell for key, cell in value.items() if not isinstance(cell, list | dict)
        }
        for key, inner_value in value.items():
            if any(re.search(rf"(^|\+){re.escape(path + key)}\.", text) for text in named):
                yield from (
                    above | one for one in records_along(inner_value, f"{path}{key}.", named)
                )


def paths_in(value: Any, path: str = "") -> Iterator[str]:
    """Yield the path to each nested value, by way of each list's first item."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        yield from paths_in(value[0], path)
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield from paths_in(inner, f"{path}{key}.")
    elif path.count(".") > 1 and not isinstance(value, list):
        yield path[:-1]


def column_name(path: str, key: str, named: list[str]) -> str:
    """A column's whole path if an option names it; or else its key, by which its role is known."""
    return path + key if any(path + key in text for text in named) else key


def as_record(document: Any) -> dict[str, Any]:
    if isinstance(document, list):
        return {f"column {at}": cell for at, cell in enumerate(document, 1)}
    return document if isinstance(document, dict) else {"release": document}


def records_in(document: Any) -> list[Any]:
    """The rows of a whole document: a list, an object that holds one, or a layout of pandas."""
    if isinstance(document, list):
        return document
    if not isinstance(document, dict) or not document:
        return [document]
    if (records := wrapped_records(document)) is not None:
        return records
    if all(isinstance(value, dict) for value in document.values()):
        return records_by_label(document)
    if (series := series_records(document)) is not None:
        return series
    try:
        if is_split_layout(document):
            header = [*map(str, document["columns"])]
            return [dict(zip(header, row, strict=True)) for row in document["data"]]
        if all(isinstance(value, list) for value in document.values()):
            rows = zip(*document.values(), strict=True)
            return [dict(zip(document, row, strict=True)) for row in rows]
        return wrapped_lists(document) or [document]
    except ValueError:
        raise InputError(
            "The JSON's columns differ in length; give each one value a job."
        ) from None


def wrapped_lists(document: dict[str, Any]) -> list[Any] | None:
    """Columns, or one list of rows, beside notes such as a unit. Else it is a single record."""
    lists = {key: value for key, value in document.items() if isinstance(value, list) and value}
    if any(fits(key, roles.RELEASE) for key in document.keys() - lists):
        return None
    if len(lists) > 1 and len({*map(len, lists.values())}) == 1:
        return records_in(lists)
    rows = next(iter(lists.values())) if len(lists) == 1 else []
    return rows if all(isinstance(row, list) for row in rows) else None


def series_records(document: dict[str, Any]) -> list[Any] | None:
    """A pandas Series: by numbers, by times, or as {"name": ..., "index": [...], "data": [...]}."""
    if document.keys() - {"index"} == {"name", "data"} and isinstance(document["data"], list):
        return [{str(document["name"] or "release"): cell} for cell in document["data"]]
    is_flat = not any(isinstance(value, list | dict) for value in document.values())
    if is_flat and all(form_of(key) not in (None, "number") for key in document):
        return [{"time": key, "value": cell} for key, cell in document.items()]
    return list(document.values()) if is_flat and all(map(str.isdecimal, document)) else None


def wrapped_records(document: dict[str, Any]) -> list[Any] | None:
    """The one list of records in a document such as {"count": 2, "jobs": [{...}, {...}]}."""
    keys = [k for k, v in document.items() if isinstance(v, list) and v and isinstance(v[0], dict)]
    if len(keys) > 1:
        raise InputError(f"The JSON holds several lists of records ({', '.join(keys)}); keep one.")
    return list(document[keys[0]]) if keys else None


def records_by_label(document: dict[str, dict[str, Any]]) -> list[Any]:
    """The records of either {row: {column: cell}} or {column: {row: cell}}."""
    inner = list(dict.fromkeys(key for value in document.values() for key in value))
    if any(fits(key, roles.ANY_TIMES) for key in inner) or all(map(str.isdecimal, document)):
        return list(document.values())
    return [{name: column.get(row) for name, column in document.items()} for row in inner]


def is_split_layout(document: dict[str, Any]) -> bool:
    """Whether it has the form {"columns": [...], "data": [[...], [...]]}."""
    has_both = all(isinstance(document.get(key), list) for key in ("columns", "data"))
    return has_both and all(isinstance(row, list) for row in document["data"])
