"""JSON. pyarrow reads regular JSON Lines, and the json module the rest."""

import json
import re
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from flowbatch.errors import InputError
from flowbatch.io import _names as names
from flowbatch.io._table import Table, check_size, from_arrow

JSON_OPENING = re.compile(rb"""[\s[]*\{|[\s[]*\[\s*("|]|-?[\d.]+\s*[],])""")
NEXT_VALUE = re.compile(r"[^\s\ufeff]")
LONG_NUMBER = re.compile(rb":\s*-?[\d.]{17}")  # more digits than a float is sure to keep


def read_json(data: bytes) -> Table:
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
        raise InputError(f"The file is not valid JSON: {error}. Mend it there.") from None
    if len(documents) == 1:
        documents = records_in(documents[0])
        numbers = list(range(1, len(documents) + 1))
    records = [as_record(document) for document in documents]
    header = list(dict.fromkeys(key for record in records for key in record)) or ["release"]
    check_size(rows=len(records), cells=len(header) * len(records))
    columns = [[record.get(key) for record in records] for key in header]
    return Table(header, columns, np.array(numbers, np.int64))


def read_regular(data: bytes) -> Table | None:
    """None unless each line is a flat record, and each key has one type that loses nothing."""
    from pyarrow.json import ParseOptions, read_json

    if (lines := data.count(b"\n") + (not data.endswith(b"\n"))) < 2:
        return None
    try:
        table = read_json(pa.BufferReader(data))
        if any(map(pa.types.is_timestamp, table.schema.types)):  # as text, they keep their offsets
            fields = (
                f.with_type(pa.string()) if pa.types.is_timestamp(f.type) else f
                for f in table.schema
            )
            table = read_json(
                pa.BufferReader(data), parse_options=ParseOptions(explicit_schema=pa.schema(fields))
            )
    except pa.ArrowInvalid:
        return None
    kinds = table.schema.types
    if table.num_rows != lines or not kinds or any(map(pa.types.is_nested, kinds)):
        return None
    return None if pa.float64() in kinds and LONG_NUMBER.search(data) else from_arrow(table)


def as_record(document: Any) -> dict[str, Any]:
    if isinstance(document, list):
        return {f"column {at}": cell for at, cell in enumerate(document, 1)}
    return document if isinstance(document, dict) else {"release": document}


def records_in(document: Any) -> list[Any]:
    """A list, an object that holds one, an object of columns, or any layout that pandas writes."""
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
    if document and all(isinstance(value, dict) for value in document.values()):
        labels = list(dict.fromkeys(label for column in document.values() for label in column))
        if any(map(names.is_release, labels)) or all(map(str.isdecimal, document)):
            return list(document.values())
        return [{key: column.get(label) for key, column in document.items()} for label in labels]
    try:
        if {"columns", "data"} <= lists.keys() and all(
            isinstance(row, list) for row in lists["data"]
        ):
            return [
                dict(zip(map(str, lists["columns"]), row, strict=True)) for row in lists["data"]
            ]
        if lists and len(lists) == len(document):
            return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    except ValueError:
        raise InputError(
            "The JSON's columns differ in length; give each one value a job."
        ) from None
    return [document]
