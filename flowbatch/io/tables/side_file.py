"""A file that goes beside a log. It is read as a log is, with options under a prefix of its own."""

import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from fractions import Fraction
from typing import Any, Literal, NamedTuple, TypedDict

import numpy as np

from flowbatch._time.column import Column
from flowbatch._time.grid import affine, count, snap
from flowbatch._time.units import common_unit
from flowbatch.errors import ArgumentRef, InputError, Message, MessagePart, flatten, reword
from flowbatch.io.cells import Texts
from flowbatch.io.formats.reading import read_table
from flowbatch.io.formats.table import Table
from flowbatch.io.headings import same, zone_in
from flowbatch.io.log import File, Log, parsed_log
from flowbatch.io.roles import BEGINS, DATE, DATE_PARTS, ENDS, HOURS, PERIODS, SIDE_ROLES, Role
from flowbatch.io.settings import Settings, as_several, option
from flowbatch.io.tables.columns import ColumnFinder
from flowbatch.io.tables.conditions import rows_where
from flowbatch.io.tables.jobs import TOTAL, ParsedLog
from flowbatch.io.values.clock import LONGEST
from flowbatch.io.values.notation import form_of, read_unit
from flowbatch.io.values.numerals import likeness
from flowbatch.typing import Number


class SideOptions(TypedDict, total=False):
    """The options of `read_log`, with `time` in place of `release`; and columns to `ignore`.

    `role` names any column, as in "capacity=max kg".
    """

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
    ignore: str | Sequence[str]
    role: str | Sequence[str]


SIDE_OPTIONS = tuple(SideOptions.__annotations__)
INTERVAL = re.compile(
    r"(.+?)(?:\s+(?:-|to)\s+|\s*\N{EN DASH}\s*|(?<=[\dZ])/(?=\d{4}-))(.+)|([\d:]+h?)-([\d:]+h?)"
)
BARE_HOUR = re.compile(r"(\d\d?)h?")
COMPACT_DATE = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)")
TESTED = re.compile("[<>!=]")
LEAST_PERIODS = 12  # in a day, unless their name says what they are


class SideFile(NamedTuple):
    """A file that goes beside a log. `table` has the rows that `where` keeps."""

    name: str
    table: Table
    settings: Settings
    log: ParsedLog
    prefix: str  # of its options
    tested: list[str]  # the columns of `where`
    roles: Mapping[str, Role]
    by_role: Mapping[str, str]  # the columns that options name

    @property
    def finder(self) -> ColumnFinder:
        return ColumnFinder(self.table, self.settings)

    def named(self, pattern: str) -> list[int]:
        return self.table.matching(pattern)

    def columns(self, role: str, among: Collection[int]) -> list[int]:
        """The one that an option names; or else those of these that look the part."""
        if (name := self.by_role.get(role)) is None:
            return self.roles[role].columns(self.table.header, self.finder.forms, among)
        last_part = name if self.table.has(name) else name.split("+")[-1]
        return [self.table.find(last_part, self.argument(role))]

    def argument(self, role: str, column: str | None = None) -> ArgumentRef:
        """The option that names its column."""
        if (own := self.roles[role].option) is None:
            return option("role", f"{role}={column or 'COLUMN'}")
        return option(own, column, prefix=self.prefix)

    def unused(self, used: Iterable[int | None]) -> list[int]:
        header, used = self.table.header, {*used}
        return [at for at, name in enumerate(header) if at not in used and name not in self.tested]

    def say_what_was_read(self, what: str, used: Iterable[int | None]) -> None:
        """Note what the file was taken to say, for the summary, where a misreading should stand
        out.
        """
        if unused := self.unused(used):
            what += f"; not used: {self.table.listed(unused)}"
        self.log.side_files[f"{self.prefix} {self.name}"] = what

    def with_default(self, role: str, column: str) -> "SideFile":
        """Give a role this column, unless an option names another."""
        return self._replace(by_role={role: column, **self.by_role})

    def with_column(self, at: int, cells: list[str], name: str | None = None) -> "SideFile":
        return self._replace(table=self.table.with_column(at, cells, name))

    def with_compact_dates_read(self) -> "SideFile":
        """20260309 is a date, if its column is named as one and no option says otherwise."""
        file, is_told = self, self.settings.time_format or self.settings.unit
        headings = f"dat[eu]|day|^column1$|{DATE}|{BEGINS}|{ENDS}"
        for at in [] if is_told else self.named(headings):
            cells = self.cells(at)
            if any(cells) and all(map(COMPACT_DATE.fullmatch, filter(None, cells))):
                file = file.with_column(at, [COMPACT_DATE.sub(r"\1-\2-\3", one) for one in cells])
        return file

    def with_date_parts_joined(self) -> "SideFile":
        """A year, a month and a day in three columns become a date, if there are no other times."""
        found = [self.named(names) for names in DATE_PARTS]
        if self.settings.release or any(len(own) != 1 for own in found):
            return self
        columns, forms = [at for (at,) in found], self.finder.forms
        if {*forms} - {None, "number"} or any(forms[at] is None for at in columns):
            return self
        dates = map("-".join, zip(*map(self.cells, columns), strict=True))
        name = "+".join(self.table.header[at] for at in columns)
        file = self.with_column(columns[0], [*dates], name)
        return file._replace(table=file.table.without(columns[1:]))

    def with_intervals_split(self) -> "SideFile":
        """A cell such as "08:00 - 09:00" or "08 - 09" becomes two."""
        file = self
        for at, name in enumerate(self.table.header):
            halves = [*map(halves_of, self.cells(at))]
            if None not in halves and (filled := [pair for pair in halves if pair and pair[1]]):
                forms = {form_of(half) for pair in filled[:9] for half in pair}
                if not forms & {None, "number"}:
                    begins, ends = map(list, zip(*filter(None, halves), strict=True))
                    file = file.with_column(at, begins)
                    file = file.with_column(len(file.table.header), ends, f"{name} end")
        return file

    def cells(self, column: int) -> list[str]:
        return self.table.cells(column)

    def zone_of(self, heading: str) -> str | None:
        """The option's; or else the heading's, if the log has one to set it against."""
        return self.settings.zone or (zone_in(heading) if self.log.has_zone else None)

    def log_for(self, column: int) -> Log:
        """The log, as it would read that column's times with this file's options."""
        parsed, settings = copy(self.log), self.settings
        parsed.notation = notation = copy(parsed.notation)
        notation.zone = self.zone_of(self.table.header[column]) or notation.zone
        notation.unit = read_unit(settings.unit) or notation.unit
        if settings.date_order:
            notation.order, notation.has_order = settings.date_order, True
        return Log(parsed)

    def say_if_unknown(
        self, column: int, labels: Iterable[str], *, is_needed: bool = False
    ) -> None:
        """Report a family that the log lacks, if it `is_needed` or seems misspelt. Others are
        usual.
        """
        known = {likeness(label): label for label in self.log.family_labels}
        for label in sorted({*labels} - {*self.log.family_labels, ""}):
            if (like := known.get(likeness(label))) or (is_needed and known):
                way_out = f" If it is {like!r}, spell them alike." if like else ""
                name = self.table.header[column]
                self.settings.notify(f"{name!r} has {label!r}, which no job has.{way_out}")

    def amounts(self, column: int | None) -> list[Number | None]:
        """Read a number from each row; None where it is empty, or there is no such column."""
        if column is None:
            return [None] * len(self.table)
        numbers, found = self.numbers(column), list[Number | None]()
        for row, text in enumerate(self.cells(column)):
            if text and numbers.missing[row]:
                self.table.refuse([column], row, "write a number, or leave it empty")
            amount = int(numbers.values[row]) * numbers.unit
            found.append(None if not text else int(amount) if amount.denominator == 1 else amount)
        return found

    def numbers(self, column: int, digits: int = 18) -> Column:
        """Floats are often written with 16 digits, which would make totals overflow."""
        values = self.finder.amounts(column)
        largest = int(np.abs(values.values).max(initial=0))
        if values.unit < 1 and (extra := len(str(largest)) - digits) > 2:
            unit = min(values.unit * 10**extra, Fraction(1))
            shift = common_unit(unit / 2, values.unit)
            halfway = affine(count(values, shift), 1, unit / 2 // shift)
            values = snap(replace(values, values=halfway, unit=shift), unit, up=False)
            self.settings.notify(f"{self.table.header[column]!r} is rounded to {digits} digits.")
        return replace(values, values=affine(values.values, 1))

    def advice_on_twins(self, one: int, other: int, used: list[int]) -> Message | None:
        """How to keep one of two rows, if a column of labels tells them apart.

        A part of the day must never be kept alone: its value would then hold for the whole day.
        """
        table, forms = self.table, self.finder.forms
        used = [*used, *self.named(f"{HOURS}|{PERIODS}|peak")]
        for at in sorted({*range(len(forms))} - {*used}, key=lambda at: forms[at] is not None):
            is_label = 2 * len({*self.cells(at)}) <= len(table) or forms[at] is None
            if (
                is_label
                and not are_consecutive(self.cells(at))
                and table.cell(at, one) != table.cell(at, other)
            ):
                return (
                    "keep one with ",
                    option("where", f"{table.header[at]}={table.cell(at, one)}"),
                )
        return None


def halves_of(cell: str) -> tuple[str, ...] | None:
    """Split an interval into its ends. An hour becomes a time. A blank, or a date, has no end."""
    if len(cell) > LONGEST:
        return None
    if not (found := INTERVAL.fullmatch(cell)):
        return (cell, "") if not cell or form_of(cell) == "date" else None
    hours = ((half, BARE_HOUR.fullmatch(half)) for half in filter(None, found.groups()))
    return tuple(f"{int(hour[1]):02}:00" if hour else half for half, hour in hours)


def are_consecutive(labels: Iterable[str]) -> bool:
    """Whether they hold numbers that count up as a day's periods do, as in H1 to H24."""
    numbers = {int(found[0]) for label in labels if (found := re.search(r"\d{1,4}", label))}
    return len(numbers) >= LEAST_PERIODS and len(numbers) == max(numbers) - min(numbers) + 1


def spare_columns(table: Table) -> list[int]:
    """The columns with no name and no cells, such as a separator at the end of each line makes."""
    unnamed = (at for at, name in enumerate(table.header) if name == f"column {at + 1}")
    return [at for at in unnamed if not Texts(table.columns[at]).filled.any()]


def read_role(text: str, roles: Collection[str]) -> tuple[str, str]:
    role, _, column = (part.strip() for part in text.partition("="))
    if (role := role.replace("-", "_")) not in roles or not column:
        way_out = f"write ROLE=COLUMN, with one of {', '.join(roles)}"
        raise InputError(option("role"), f" is {text!r}; {way_out}.")
    return role, column


@contextmanager
def side_file(
    path: File,
    log: Log,
    prefix: str,
    options: SideOptions,
    *,
    has_header: bool = False,
    **named: str | None,
) -> Iterator[SideFile]:
    """Open a side file. Within the block, messages name it and the options that work for it.

    A file that `has_header` has one even if it looks like a row of values. `named` are the columns
    that its own options name, by role.
    """
    name, parsed, roles = os.fspath(path), parsed_log(log), SIDE_ROLES[prefix]
    if unknown := options.keys() - {*SIDE_OPTIONS}:
        raise TypeError(
            f"There is no option {min(unknown)!r}; there are {', '.join(SIDE_OPTIONS)}."
        )

    def with_prefix(part: MessagePart) -> MessagePart:
        if not isinstance(part, ArgumentRef) or part.flag is None:  # that is the log's own
            return part
        own = {"release": "time", "deadline": "end"}.get(part.name, part.name)
        return option(own, part.value, prefix=prefix) if own in (*SIDE_OPTIONS, "end") else part

    def about_file(message: Message) -> Message:
        return (f"{name}: ", *map(with_prefix, flatten(message)))

    own: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    where, ignored = as_several(own.pop("where", ())), as_several(own.pop("ignore", ()))
    like, given_roles = parsed.settings, as_several(own.pop("role", ()))
    named["time"] = own.pop("time", None)
    settings = replace(
        Settings(
            lambda notice: like.notify(about_file(notice)),
            is_side_file=True,
            no_deadline=True,
            where=where,
            date_order=like.date_order,
            decimal=like.decimal,
        ),
        **own,
    )
    try:
        by_role = {role: column for role, column in named.items() if column is not None}
        by_role.update(read_role(text, roles) for text in given_roles)
        settings = replace(settings, release=by_role.get("time"))
        table = read_table([name], settings, [*by_role.values()])
        has_no_names = all(name.startswith("column ") for name in table.header)
        if has_header and has_no_names and settings.header_row is None:
            table = read_table([name], replace(settings, header_row=int(table.numbers[0])))
        if not len(table):
            raise InputError("The file has a header and no rows.")
        table = table.take(rows_where(table, settings))
        if not len(table):
            raise InputError(option("where"), " keeps no row; change it.")
        if TOTAL.fullmatch(table.cell(0, len(table) - 1)):
            table.refuse([0], len(table) - 1, "delete a row of totals")
        left_out = [table.find(one, option("ignore")) for one in ignored]
        table = table.without([*left_out, *spare_columns(table)])
        tested = [one for one in table.header if any(same(one, TESTED.split(t)[0]) for t in where)]
        file = SideFile(
            name, table, replace(settings, where=()), parsed, prefix, tested, roles, by_role
        )
        yield file.with_compact_dates_read().with_date_parts_joined()
    except InputError as error:
        reword(error, about_file(error.parts))
        raise
