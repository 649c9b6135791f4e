"""The events of an iCalendar file, as closures. RFC 5545 says what they mean."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flowbatch._support.options import require
from flowbatch._time.column import EPOCH
from flowbatch._time.grid import as_floats
from flowbatch.errors import ArgumentRef, InputError, listed
from flowbatch.io.cells import strings
from flowbatch.io.formats.reading import read_bytes
from flowbatch.io.formats.table import Table
from flowbatch.io.log import File
from flowbatch.io.settings import as_several, option
from flowbatch.io.tables.conditions import meeting
from flowbatch.io.tables.jobs import NamedClosure, ParsedLog
from flowbatch.io.values.zones import zone_named
from flowbatch.typing import Closure

ONE_DAY = dt.timedelta(days=1)
LOOK_AHEAD = dt.timedelta(days=1000)
"""After the last release, for events that repeat without end."""

FIELDS = ["summary", "description", "category", "transparency"]
REPEATS = ("RRULE", "RDATE", "RECURRENCE-ID")
TIMES = ("DTSTART", "DTEND", "DURATION", "EXDATE", *REPEATS)


class Event(NamedTuple):
    """One occurrence of an event. Whole days end on the day after the last."""

    begin: dt.date
    end: dt.date
    summary: str
    description: str  # its first line
    categories: list[str]
    transparency: str

    @property
    def is_observance(self) -> bool:
        return "observance" in map(str.lower, [self.description, *self.categories])


def is_calendar(path: File) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return Path(path).is_file() and b"BEGIN:VCALENDAR" in file.read(32).upper()
    return False


def read_calendar(path: File, log: ParsedLog, options: Mapping[str, Any]) -> list[Closure]:
    if given := [
        name for name, value in options.items() if value and name not in ("where", "zone")
    ]:
        raise InputError(
            f"{path} is a calendar, which takes no ", option(given[0], prefix="closed"), "."
        )
    releases = [queue.release for queue in log.queues if len(queue.rows)]
    if not releases:
        return []
    if releases[0].kind != "clock":
        raise InputError(f"{path} is a calendar, but the releases have no dates; give times.")
    seconds = [as_floats(release) for release in releases]
    try:
        first = EPOCH + dt.timedelta(seconds=min(map(min, seconds))) - 2 * ONE_DAY
        last = EPOCH + dt.timedelta(seconds=max(map(max, seconds))) + LOOK_AHEAD
        events = [*events_in(path, first, last, options.get("zone"))]
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(f"Cannot read the calendar {path} ({error}); export it again.") from None
    events = chosen(path, events, as_several(options.get("where") or ()), log)
    if releases[0].zone is None and any(getattr(own.begin, "tzinfo", None) for own in events):
        raise InputError(
            f"The events in {path} have a zone, but the log's times have none. Say where those ",
            ("were recorded, as in ", ArgumentRef("zone", "Europe/London"), "."),
        )
    log.side_files[f"closed {path}"] = (
        f"{len(events):,} events between {first.date()} and {last.date()}, with their repeats"
    )
    log.events += (NamedClosure(own.summary, own.begin, own.end) for own in events)
    return [closure(own.begin, own.end) for own in events]


def events_in(
    path: File, first: dt.datetime, last: dt.datetime, zone: str | None
) -> Iterator[Event]:
    """Yield the events between two times. `zone` is for times with none, or an unknown one."""
    icalendar, repeats = require("icalendar", "cli"), require("recurring_ical_events", "cli")
    calendar = icalendar.Calendar.from_ical(read_bytes(str(path)))
    usual_zone = calendar.get("X-WR-TIMEZONE")
    for series in all_series(calendar):
        for event in series:
            check_times(path, event, has_zone=zone is not None)
        alone = icalendar.Calendar()
        alone.subcomponents = series
        # The usual zone says how a time in UTC repeats. A single one would only lose its offset.
        if usual_zone and not zone and "RRULE" in series[0]:
            alone["X-WR-TIMEZONE"] = usual_zone
        for own in repeats.of(alone).between(first, last):
            if str(own.get("STATUS", "")).upper() != "CANCELLED":
                yield occurrence(own, series, zone or usual_zone)


def all_series(calendar: Any) -> Iterator[list[Any]]:
    """Each event, and then those that change its repeats.

    Of events that share a UID, a later SEQUENCE replaces the others. Otherwise all count.
    """
    by_uid = defaultdict(list)
    for number, event in enumerate(calendar.walk("VEVENT")):
        by_uid[event.get("UID", number)].append(event)
    for events in by_uid.values():
        changes = [event for event in events if "RECURRENCE-ID" in event]
        mains = [event for event in events if "RECURRENCE-ID" not in event]
        latest = max((int(event.get("SEQUENCE", 0)) for event in mains), default=0)
        mains = [event for event in mains if int(event.get("SEQUENCE", 0)) == latest]
        mains.sort(key=lambda event: not any(name in event for name in REPEATS))
        yield mains[:1] + changes
        yield from ([event] for event in mains[1:])


def check_times(path: File, event: Any, *, has_zone: bool) -> None:
    """icalendar passes over a line that it cannot read, and a zone that it does not know."""
    where = f"In {path}, the event {str(event.get('SUMMARY', ''))!r} has"
    for name, reason in event.errors:
        if name is None or name.upper() in TIMES:
            raise InputError(f"{where} a {name or 'line'} that cannot be read ({reason}); mend it.")
    for name in ("DTSTART", "DTEND"):
        time = event.get(name)
        is_local = time is not None and isinstance(time.dt, dt.datetime) and not time.dt.tzinfo
        if is_local and "TZID" in time.params and not has_zone:
            raise InputError(
                f"{where} the zone {time.params['TZID']!r}, which is not known. Name it, as in ",
                (option("zone", "Europe/London", prefix="closed"), "."),
            )


def occurrence(own: Any, series: list[Any], zone: str | None) -> Event:
    begin, end = own["DTSTART"].dt, own["DTEND"].dt
    if isinstance(begin, dt.datetime):
        if zone and not begin.tzinfo:
            begin, end = (time.replace(tzinfo=zone_named(str(zone))) for time in (begin, end))
        if begin.tzinfo:
            begin, end = begin.astimezone(dt.UTC), true_end(begin, end, series)
    categories = own.get("CATEGORIES", [])
    lists = categories if isinstance(categories, list) else [categories]
    return Event(
        begin,
        end,
        summary=str(own.get("SUMMARY", "")).strip(),
        description=str(own.get("DESCRIPTION", "")).strip().partition("\n")[0],
        categories=[str(name) for some in lists for name in some.cats] or [""],
        transparency=str(own.get("TRANSP", "OPAQUE")).lower(),
    )


def true_end(begin: dt.datetime, end: dt.datetime, series: list[Any]) -> dt.datetime:
    """The end is given by the wall clock. But across a change of the clocks a repeat lasts as long
    as its event, and only the days of a DURATION go by the wall clock.
    """
    for event in series:
        span: dt.timedelta | None = event["DURATION"].dt if "DURATION" in event else None
        if span is not None and span == end - begin:
            days = dt.timedelta(span.days)
            return (begin + days).astimezone(dt.UTC) + (span - days)
        if "DTEND" in event and isinstance(since := event["DTSTART"].dt, dt.datetime):
            until: dt.datetime = event["DTEND"].dt
            if since.tzinfo and until - since == end - begin:
                return begin.astimezone(dt.UTC) + (
                    until.astimezone(dt.UTC) - since.astimezone(dt.UTC)
                )
    return end.astimezone(dt.UTC)


def chosen(path: File, events: list[Event], where: Any, log: ParsedLog) -> list[Event]:
    """The events that `where` keeps: by default all but observances, on which people work."""
    if not where:
        if days := [own for own in events if own.is_observance]:
            names = listed(map(repr, dict.fromkeys(own.summary for own in days)), 3)
            way_out = ("To choose otherwise, pass ", option("where", prefix="closed"), ".")
            log.settings.notify((f"{path}: Observances close nothing: {names}. ", way_out))
        return [own for own in events if not own.is_observance]
    # An event has a row for each of its categories.
    rows = [
        (own.summary, own.description, name, own.transparency)
        for own in events
        for name in own.categories
    ]
    table = Table(
        FIELDS,
        [strings([row[at] for row in rows]) for at in range(len(FIELDS))],
        np.arange(len(rows)),
    )
    counts = np.array([len(own.categories) for own in events], np.int64)
    is_kept = np.ones(len(events), np.bool_)
    for condition in where:
        text = condition.lower() if condition.lower().startswith("transparency") else condition
        try:
            is_met = meeting(text, table, log.settings)
        except InputError:
            raise InputError(
                option("where", condition, prefix="closed"),
                f": write FIELD=TEXT or FIELD!=TEXT, with one of {', '.join(FIELDS)}.",
            ) from None
        met = np.bincount(np.arange(len(events)).repeat(counts), is_met, len(events))
        is_kept &= met == counts if "!=" in condition else met > 0
    log.settings.notify(
        (
            f"{path}: ",
            option("where", prefix="closed"),
            f" kept {is_kept.sum():,} of {len(events):,} events.",
        )
    )
    return [own for own, kept in zip(events, is_kept, strict=True) if kept]


def closure(begin: dt.date, end: dt.date) -> Closure:
    if isinstance(begin, dt.datetime):
        return (begin, end) if begin.tzinfo else (begin.isoformat(), end.isoformat())
    return begin, max(end - ONE_DAY, begin)
