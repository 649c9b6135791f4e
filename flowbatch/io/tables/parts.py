"""Orders that are too large for any machine, as a row for each part."""

import re
from dataclasses import replace
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from flowbatch.errors import InputError
from flowbatch.io.cells import as_list
from flowbatch.io.formats.table import Table, check_size
from flowbatch.io.settings import Settings, option
from flowbatch.io.tables.columns import ColumnFinder

PART = re.compile(r"(.+) \(\d+/\d+\)")


def in_parts(table: Table, settings: Settings) -> Table:
    """Split orders into parts as equal as the sizes' digits allow, named as in "A17 (1/3)"."""
    if settings.parts is None:
        return table
    if settings.id is None or settings.size is None:
        split = replace(option("parts"), flag="--split")
        raise InputError(split, " needs ", option("id"), " and ", option("size"), ".")
    ids = table.cells(table.find(settings.id, option("id")))
    counts = [settings.parts.get(label, 1) for label in ids]
    check_size(rows=sum(counts))
    pairs = [(row, part) for row, count in enumerate(counts) for part in range(count)]
    parted = table.take(np.array([row for row, _ in pairs], np.int64))
    for name in filter(None, {settings.id, settings.job}):
        own = table.cells(at := table.find(name, option("id")))
        labels = [
            own[row] + f" ({part + 1}/{counts[row]})" * (counts[row] > 1) for row, part in pairs
        ]
        parted = parted.with_column(at, labels)

    sizes = ColumnFinder(table, settings).numbers(at := table.find(settings.size, option("size")))
    cells = as_list(parted.columns[at])
    for place, (row, part) in enumerate(pairs):
        if counts[row] > 1 and not sizes.missing[row]:
            size = (int(sizes.values[row]) + counts[row] - 1 - part) // counts[row] * sizes.unit
            cells[place] = (
                int(size) if size % 1 == 0 else Decimal(size.numerator) / size.denominator
            )
    return replace(parted, columns=[*parted.columns[:at], cells, *parted.columns[at + 1 :]])


def orders_of(table: Table, settings: Settings) -> NDArray[np.object_] | None:
    """For each row that is a part, its order's id."""
    found = map(PART.fullmatch, table.cells(table.find(settings.id or "", option("id"))))
    orders = [own and own[1] for own in found]
    return np.array(orders, object) if any(orders) else None
