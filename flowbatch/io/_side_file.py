"""A file that goes beside a log. It is read as a log is, with options under a prefix of its own."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from typing import Any, Literal, NamedTuple, TypedDict

import numpy as np

from flowbatch._time.column import Column
from flowbatch._time.grid import affine, count, snap
from flowbatch._time.units import common_unit
from flowbatch.errors import ArgumentRef, InputError, Message, MessagePart, flatten, reword
from flowbatch.io._cells import Texts
from flowbatch.io._columns import ColumnFinder
from flowbatch.io._conditions import rows_where
from flowbatch.io._log import File, Log, parsed_log
from flowbatch.io._names import plain
from flowbatch.io._parsing import ParsedLog
from flowbatch.io._reading import read_table
from flowbatch.io._settings import Settings, option
from flowbatch.io._table import Table


class SideOptions(TypedDict, total=False):
    """Those of `read_log`, with `time` in place of `release`."""

    time: str | None
    where: str | Sequence[str]
    unit: str | None
    time_format: str | None
    zone: str | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    decimal: Literal["point", "comma"] | None
    encoding: str | None
    sheet: str | None
    header_row: int | None


SIDE_OPTIONS = tuple(SideOptions.__annotations__)
BEGINS = r"start|begin|^(valid|date|time)?from|from$|von$|^desde$"
ENDS = (
    r"^(end(?!e?x)|until|to$|hasta$)|end(ing|time|utc|date)?$|until$|^(valid|date|time)to|^he$"
    r"|^(datum|zeit)?bis$|^settlementdate$"  # the Australian market stamps an interval's end
)


class SideFile(NamedTuple):
    """`table` has the rows that `where` keeps."""

    name: str
    table: Table
    settings: Settings
    log: ParsedLog

    @property
    def finder(self) -> ColumnFinder:
        return ColumnFinder(self.table, self.settings)

    def named(self, pattern: str) -> list[int]:
        return [at for at, name in enumerate(self.table.header) if re.search(pattern, plain(name))]

    def cells(self, column: int) -> list[str]:
        return list(Texts(self.table.columns[column]).array.to_pylist())

    def numbers(self, column: int, digits: int) -> Column:
        """Floats are often written with 16 digits, which would make totals overflow."""
        values = self.finder.numbers(column)
        largest = int(np.abs(values.values).max(initial=0))
        if values.unit < 1 and (extra := len(str(largest)) - digits) > 2:
            unit = min(values.unit * 10**extra, Fraction(1))
            shift = common_unit(unit / 2, values.unit)
            halfway = affine(count(values, shift), 1, unit / 2 // shift)
            values = snap(replace(values, values=halfway, unit=shift), unit, up=False)
            self.settings.notify(f"{self.table.header[column]!r} is rounded to {digits} digits.")
        return replace(values, values=affine(values.values, 1))

    def advice_on_twins(self, one: int, other: int, used: list[int]) -> Message | None:
        """How to keep one of two rows, if a column of labels tells them apart."""
        table, forms = self.table, self.finder.forms
        for at in sorted({*range(len(forms))} - {*used}, key=lambda at: forms[at] is not None):
            is_label = 2 * len({*self.cells(at)}) <= len(table) or forms[at] is None
            if is_label and table.cell(at, one) != table.cell(at, other):
                return (
                    "keep one with ",
                    option("where", f"{table.header[at]}={table.cell(at, one)}"),
                )
        return None


@contextmanager
def side_file(
    path: File, log: Log, prefix: str, options: SideOptions, *, has_header: bool = False
) -> Iterator[SideFile]:
    """Within this, messages name the file, and the options that work for it.

    A file that `has_header` has one even if it looks like a row of values.
    """
    name, parsed = os.fspath(path), parsed_log(log)
    if unknown := options.keys() - {*SIDE_OPTIONS}:
        raise TypeError(
            f"There is no option {min(unknown)!r}; there are {', '.join(SIDE_OPTIONS)}."
        )

    def with_prefix(part: MessagePart) -> MessagePart:
        if not isinstance(part, ArgumentRef) or part.flag is None:  # that is the log's own
            return part
        own = "time" if part.name == "release" else part.name
        return option(own, part.value, prefix=prefix) if own in SIDE_OPTIONS else part

    def about_file(message: Message) -> Message:
        return (f"{name}: ", *map(with_prefix, flatten(message)))

    own: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    where, like = own.pop("where", ()), parsed.settings
    settings = replace(
        Settings(
            lambda notice: like.notify(about_file(notice)),
            is_side_file=True,
            release=own.pop("time", None),
            no_deadline=True,
            where=[where] if isinstance(where, str) else where,
            date_order=like.date_order,
            decimal=like.decimal,
        ),
        **own,
    )
    try:
        table = read_table([name], settings)
        if has_header and settings.header_row is None and table.header[-1].startswith("column "):
            table = read_table([name], replace(settings, header_row=int(table.numbers[0])))
        if not len(table):
            raise InputError("The file has a header and no rows.")
        table = table.take(rows_where(table, settings))
        yield SideFile(name, table, replace(settings, where=()), parsed)
    except InputError as error:
        reword(error, about_file(error.parts))
        raise
