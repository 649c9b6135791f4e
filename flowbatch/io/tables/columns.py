"""Decide which columns hold the releases, the deadlines and the starts."""

import re
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from flowbatch._time.clock_text import DAY
from flowbatch._time.column import Column
from flowbatch._time.grid import as_floats
from flowbatch._time.units import span_text, unit_named
from flowbatch.errors import ArgumentRef, InputError
from flowbatch.io import headings, roles
from flowbatch.io.cells import Texts, concatenated, distinct_texts, mapped, strings, take, to_arrow
from flowbatch.io.formats.table import Table
from flowbatch.io.settings import Settings, option
from flowbatch.io.values import clock
from flowbatch.io.values.notation import SAMPLE_ROWS, TIMED, Form, form_of, is_temporal, usual_form
from flowbatch.io.values.numerals import (
    assemble,
    is_number,
    least_text,
    read_number,
    read_numbers,
    settle_mark,
    unclear_mark,
)

MIDNIGHT = r"[ T](0?0:00(:00([.,]0+)?)?|12:00(:00)? ?[Aa][Mm])$"
GROUPED = re.compile(r"-?1{1,3}[.,]111")  # the shape of a number with decimals or with thousands
OFFSET = re.compile(r"[-+]11:?11|Z")
WORD = r"[^\W\d]+"
DATE_LIKE = re.compile(  # as in 20. Mär, 20-Mär-24, 20 mars 2024, mars 20 2024 and 2024-W12-3
    rf"({WORD}\W+)?(11?\. ?{WORD}\.?|11?([-/]){WORD}\.?\3(11)+"
    rf"|11?\W*({WORD}\W+)+1111\W*({WORD}\W*)?"
    rf"|{WORD}\W+11?({WORD})?\W+1111|1111\D+11?1?(\D+11?\D*)?)"
)


class NoReleasesError(InputError):
    """No column could hold the releases."""


class Source(NamedTuple):
    """A column of times, after the columns that hold their dates, if any do."""

    columns: list[int]

    def name(self, table: Table) -> str:
        return "+".join(table.header[at] for at in self.columns)


class Sources(NamedTuple):
    release: Source
    deadline: Source | None
    max_wait: Source | None
    start: Source | None
    due: Source | None
    min_duration: Source | None
    max_duration: Source | None
    min_lag: Source | None
    max_lag: Source | None
    start_at: Source | None
    end: Source | None  # of a plan's batches


SPAN_ROLES = ("max_wait", "min_duration", "max_duration", "min_lag", "max_lag")


class ColumnFinder:
    def __init__(self, table: Table, settings: Settings) -> None:
        self.table, self.settings = table, settings
        self.samples = [Texts(cells[:SAMPLE_ROWS]) for cells in table.columns]
        self.forms = [self.form(sample) for sample in self.samples]

    @staticmethod
    def form(sample: Texts) -> Form | None:
        form = usual_form(sample)
        if form == "stamp" and all(re.search(MIDNIGHT, t) for t in sample.array.to_pylist() if t):
            return "date"  # spreadsheets hold a date as its midnight
        return form

    def sources(self) -> Sources:
        table, settings = self.table, self.settings
        deadline = start = None
        due = self.with_hours(self.named(settings.due, option("due"))) if settings.due else None
        max_wait, *spans = map(self.span_column, SPAN_ROLES)
        if settings.deadline:
            deadline = self.with_hours(self.named(settings.deadline, option("deadline")))
        elif not settings.no_deadline:
            found = [
                at for at in table.matching(roles.DEADLINE) if not due or at not in due.columns
            ]
            deadline = self.only(found, "deadlines", option("deadline"))
        if not settings.max_wait and not settings.no_deadline:
            max_wait = self.only(
                table.matching(roles.MAX_WAIT), "longest waits", option("max_wait")
            )
            max_wait = max_wait and Source(max_wait.columns[-1:])
        starts = table.matching(roles.START)
        if settings.start:
            start = self.named(settings.start, option("start"))
        elif settings.start is not None:
            if not starts:
                raise InputError(
                    "Name the column of start times with ", option("start"), f": {table.listed()}."
                )
            start = self.dated(starts[-1])

        start_at = self.named(settings.start_at, option("start_at")) if settings.start_at else None
        written_end = headings.written_end(table.header)
        end = None if written_end is None else Source([table.header.index(written_end)])
        others = (deadline, max_wait, start, due, *spans, start_at, end)
        used = {source.columns[-1] for source in others if source}
        used.update(table.matching(roles.DEADLINE))
        if end or table.header[-1].endswith(("wait", headings.LATENESS)):  # a file that -o wrote
            used.update(
                starts[-1:], map(table.header.index, headings.written_columns(table.header))
            )
        times = "times" if settings.is_side_file else "release times"
        if settings.release:
            release: Source | None = self.named(settings.release, option("release"))
        elif not (release := self.only(self.candidates(used), times, option("release"))):
            raise NoReleasesError(
                (f"No column looks like {times}. Name one with ", option("release")),
                f": {table.choices()}.",
            )
        assert release is not None
        if len(release.columns) == 1 and not (settings.release or "").startswith("+"):
            self.check_no_date_is_lost(release.columns[0], used)
        least, most, min_lag, max_lag = spans
        end = end if settings.has_ends else None
        return Sources(
            release, deadline, max_wait, start, due, least, most, min_lag, max_lag, start_at, end
        )

    def span_column(self, role: str) -> Source | None:
        """The option may give one span instead."""
        name = getattr(self.settings, role)
        is_column = name and self.table.has(name) and not is_number(name)
        if name and not is_column and role != "max_wait" and not any(map(str.isdigit, name)):
            self.table.find(name, option(role))  # which says what columns there are
        return Source([self.table.find(name, option(role))]) if is_column else None

    def named(self, name: str, argument: ArgumentRef) -> Source:
        if "+" in name and name not in self.table.header:
            return Source(
                [self.table.find(part, argument) for part in name.removeprefix("+").split("+")]
            )
        return self.dated(self.table.find(name, argument))

    def with_hours(self, source: Source) -> Source:
        """Pair "due date" with "due time", as `dated` does the other way round."""
        if len(source.columns) > 1 or self.forms[at := source.columns[0]] != "date":
            return source
        stem = re.sub("(date|day)$", "", headings.plain(self.table.header[at]))
        hours = self.table.matching(f"^{re.escape(stem)}(time|hour)$") if stem else []
        return Source([at, *[other for other in hours if self.forms[other] == "time"][:1]])

    def only(self, found: list[int], what: str, argument: ArgumentRef) -> Source | None:
        sources = [self.dated(at) for at in found]
        dates = {at for source in sources for at in source.columns[:-1]}
        if len(sources := [s for s in sources if s.columns[-1] not in dates]) > 1:
            choices = self.table.listed([s.columns[-1] for s in sources])
            raise InputError(
                f"Several columns could hold the {what}: {choices}. Choose one with ", argument, "."
            )
        return sources[0] if sources else None

    def candidates(self, used: set[int]) -> list[int]:
        """Columns that could be the releases, from the surest kind that has any."""
        free = [at for at in range(len(self.forms)) if at not in used]
        known = [at for at in self.table.matching(roles.RELEASE) if at in free]
        is_alone = len(self.forms) == 1 and not self.table.json_paths
        return (
            [at for at in known if headings.plain(self.table.header[at]).startswith("release")]
            or [at for at in free if self.forms[at] in TIMED or at in known]
            or [
                at
                for at in free
                if self.called(at, roles.TIME_OF_DAY)
                and self.forms[at] == "number"
                and "date" in self.forms
            ]
            or [at for at in free if self.forms[at] == "date" or is_alone]
        )

    def called(self, column: int, pattern: str) -> bool:
        return headings.fits(self.table.header[column], pattern)

    def dated(self, column: int) -> Source:
        """Pair times of day with their dates: "due time" with "due date", or any with "date"."""
        layout = self.settings.time_format
        if layout:  # it says whether a date is wanted, and the column whether it has its own
            sample = [text for text in self.samples[column].array.to_pylist() if text][:20]
            alone = clock.reformatted(sample, layout, lambda _: None)
            lacks_date = not any(
                clock.OWN_FORMS.fullmatch(text) and ("-" in text or not clock.has_date(layout))
                for text in alone
            )
        else:
            lacks_date = self.forms[column] == "time" or self.is_day_fraction(column)
        dates = {
            headings.plain(name): at
            for at, name in enumerate(self.table.header)
            if at != column
            and (
                layout
                or self.forms[at] == "date"
                or (self.forms[at] == "number" and headings.plain(name).endswith("date"))
            )
        }  # 20240131 is a date too
        stem = headings.plain(self.table.header[column]).removesuffix("time")
        wanted = (f"{stem}date", f"{stem}day", "date", "day", "datum", "fecha")
        return Source(
            [*[dates[name] for name in wanted if lacks_date and name in dates][:1], column]
        )

    def numbers(self, column: int) -> Column:
        return self.numbers_in(Texts(self.table.columns[column]))

    def numbers_in(self, texts: Texts) -> Column:
        mark = (
            "point"
            if texts.typed
            else settle_mark(texts.shapes, self.settings.decimal, self.table.delimiter)
        )
        return assemble(len(texts), read_numbers(texts.shapes, mark), "number")

    def amounts(self, column: int) -> Column:
        """Numbers that are no times. Beside 900, a weight of 1.200 is hardly 1.2."""
        texts = Texts(self.table.columns[column])
        marked = [own for own in texts.shapes if {*own.pattern} & {".", ","} and not texts.typed]
        if marked and not self.settings.decimal:
            leasts = [*map(least_text, marked)]
            is_unclear = all(GROUPED.fullmatch(own.pattern) for own in marked)
            is_unclear &= not any(text.lstrip("-").startswith("0") for text in leasts)
            if is_unclear and any(own.pattern == "111" for own in texts.shapes):
                raise InputError(f"{self.table.header[column]!r}: ", unclear_mark(leasts[0]))
            if is_unclear and any(text.endswith("0") for text in leasts):
                self.settings.notify(
                    (
                        f"{self.table.header[column]!r} is read with decimals. ",
                        unclear_mark(leasts[0]),
                    )
                )
        return self.numbers_in(texts)

    def is_day_fraction(self, column: int) -> bool:
        """A spreadsheet's time of day, which has lost its format."""
        if self.forms[column] != "number" or self.settings.unit or "date" not in self.forms:
            return False
        values = as_floats(self.numbers(column))
        return self.called(column, roles.TIME_OF_DAY) and bool(
            values.min() >= 0 and 0 < values.max() < 1
        )

    def looks_like_dates(self, column: int) -> bool:
        """Whether a column has dates: by its cells, or by its name in any language if they have
        digits.
        """
        sample = self.samples[column]
        patterns = [shape.pattern for shape in sample.shapes]
        if self.forms[column] == "date" or self.called(column, roles.WEEKDAY):
            return True
        if not patterns or not all("1" in pattern and len(pattern) < 40 for pattern in patterns):
            return False
        if self.called(column, roles.DATE) or all(map(DATE_LIKE.fullmatch, patterns)):
            return self.forms[column] in (None, "number")
        yearless = "" if self.forms[column] == "number" else " 2000"  # or else 20240320
        return all(clock.is_date(text + yearless) for text in sample.array.to_pylist() if text)

    def check_no_date_is_lost(self, column: int, used: set[int]) -> None:
        """Times of day from several dates would fold into one day."""
        form, table, layout = self.forms[column], self.table, self.settings.time_format
        if clock.has_date(layout) if layout else form not in ("time", "number"):
            return
        # A queue for each date is sound.
        by = self.settings.by and table.find(self.settings.by, option("by"))
        for at in range(len(table.header)):
            if at in used or at in (column, by) or not self.looks_like_dates(at):
                continue
            labels, codes = distinct_texts(Texts(table.columns[at]).array)
            days = [clock.read_date(re.sub(MIDNIGHT, "", label), "dmy") for label in labels]
            years = np.ptp([day for day in days if day is not None] or [0]) / 365
            several = len({*labels} - {""}) > 1 and years < 10  # or they are birthdays, say
            is_clock = not self.settings.unit and self.called(column, roles.TIME_OF_DAY)
            is_guessed = (form == "time" and not self.settings.release) or (
                form == "number" and is_clock
            )
            guessed = is_guessed and self.forms[at] == "date"
            is_folded = layout or form == "time" or is_clock or self.restarts(column, codes)
            if guessed or (several and is_folded):
                name, date = table.header[column], table.header[at]
                hint = (
                    (
                        option("time_format", "%Y-%m-%d %H%M"),
                        ", say, or ",
                        option("unit"),
                        " for a count from midnight",
                    )
                    if form == "number"
                    else (option("time_format"), " for an unusual form")
                )
                raise InputError(
                    f"{name!r} seems to hold times of day, and {date!r} their dates. Join them "
                    "with ",
                    option("release", f"{date}+{name}"),
                    (" (", hint),
                    "). If the dates do not belong to them, say ",
                    option("release", f"+{name}"),
                    ".",
                )

    def restarts(self, column: int, dates: np.ndarray) -> bool:
        """Whether numbers begin again on each date, or are too small to have run on."""
        values = as_floats(self.numbers(column))
        least, most = np.full(dates.max() + 1, np.inf), np.full(dates.max() + 1, -np.inf)
        np.minimum.at(least, dates, values)
        np.maximum.at(most, dates, values)
        day = DAY / (unit_named(self.settings.unit or "") or Fraction(36))  # 2400 with no unit
        small = len(least) < values.max() <= 2 * day and self.called(column, roles.TIME_OF_DAY)
        order = np.argsort(least)
        overlap = bool(np.any(least[order][1:] < most[order][:-1]) or len({*least}) < len(least))
        return (small and day > 1) or (overlap and values.max() < max(2 * day, 240_000))

    def all_texts(self, sources: Sources) -> dict[str, Texts]:
        """The texts of each role's column."""
        found, release = dict[str, Texts](), sources.release
        for role, source in sources._asdict().items():
            if source is not None:
                own_dates = role in ("due", "deadline") and source.columns[0] not in release.columns
                texts = self.texts(source, spans=role in SPAN_ROLES, keeps_dates=own_dates)
                found[role] = texts if role in SPAN_ROLES else self.in_zone(texts, source, release)
        return found

    def in_zone(self, texts: Texts, source: Source, release: Source) -> Texts:
        """Give times the offset that their heading names, if the releases have a zone."""
        name, release_name = source.name(self.table), release.name(self.table)
        if (zone := headings.zone_in(name)) is None:
            return texts
        if self.settings.zone is not None or self.forms[release.columns[-1]] == "zoned":
            return with_offset(texts, zone)
        if zone != headings.zone_in(release_name) and self.forms[source.columns[-1]] == "stamp":
            self.settings.notify(
                (
                    f"{name!r} names a zone, but is read by the clock of {release_name!r}. ",
                    ("If they differ, say where that was recorded with ", option("zone"), "."),
                )
            )
        return texts

    def texts(self, source: Source, *, spans: bool = False, keeps_dates: bool = False) -> Texts:
        """A source as one column, in a form that the notation knows. With no time of day a row is
        blank, unless it `keeps_dates`.
        """
        *dates, texts = (Texts(self.table.columns[at]) for at in source.columns)
        layout = None if spans or is_temporal(texts) else self.settings.time_format
        offsets = None if spans else self.offsets_beside(source)
        if not dates and not layout and offsets is None:
            return texts
        times = texts.array
        if dates and not layout and self.forms[source.columns[-1]] == "number":
            times = mapped(times, self.time_of_day)
        if dates:
            parts = (pc.replace_substring_regex(date.array, MIDNIGHT, "") for date in dates)
            times = pc.utf8_trim_whitespace(concatenated(*parts, times, between=" "))
        without_time = dates[0].array if dates and keeps_dates and not layout else strings([""])[0]
        without_time = pc.replace_substring_regex(without_time, MIDNIGHT, "")
        times = pc.if_else(to_arrow(texts.filled).cast("bool"), times, without_time)
        if layout:
            labels, codes = distinct_texts(times)
            times = take(strings(clock.reformatted(labels, layout, self.settings.notify)), codes)
        if offsets is not None:
            zoned = concatenated(times, offsets.array)
            times = pc.if_else(to_arrow(texts.filled).cast("bool"), zoned, times)
        return Texts(times)

    def offsets_beside(self, source: Source) -> Texts | None:
        """A column of its own that gives the offsets of local times."""
        is_local = self.forms[source.columns[-1]] == "stamp" or len(source.columns) > 1
        for at in self.table.matching(roles.OFFSET) if is_local else ():
            texts = Texts(self.table.columns[at])
            if (
                all(OFFSET.fullmatch(shape.pattern) for shape in texts.shapes)
                and texts.filled.any()
            ):
                return texts
            if self.settings.zone is None and len({*distinct_texts(texts.array)[0]} - {""}) > 1:
                raise InputError(
                    f"{self.table.header[at]!r} seems to give the times' offsets, which differ. "
                    "Write them as in +02:00, or name the one zone with ",
                    option("zone"),
                    ".",
                )
        return None

    def time_of_day(self, text: str) -> str:
        """A count of --unit from midnight, or part of a day to a spreadsheet's millisecond."""
        number = read_number(text.replace(",", "."), "point")
        unit = unit_named(self.settings.unit or "")
        if number is None or (unit is None and not 0 <= number < 1):
            return text
        if unit is None:
            return span_text(round(Fraction(number) * DAY * 1000) * 10**6)
        nanoseconds = Fraction(number) * unit * 10**9
        return span_text(int(nanoseconds)) if nanoseconds.denominator == 1 else text


def with_offset(texts: Texts, zone: str) -> Texts:
    """Put this offset on each date and time that has none."""
    is_local = np.zeros(len(texts), np.bool_)
    for shape in texts.shapes:
        is_local[shape.rows] = form_of(shape.pattern) == "stamp"
    zoned = concatenated(texts.array, " " + zone.replace("UTC", "+00:00"))
    return Texts(pc.if_else(to_arrow(is_local).cast("bool"), zoned, texts.array))
