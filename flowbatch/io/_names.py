"""Column names that the command recognises, whatever their case and spacing."""

import re
import unicodedata

RELEASE = re.compile(
    r"(releas(e|ed)|arriv(al|e|ed|es)|ready|timestamp|datetime|time|ts|t)"
    r"(time|at|date|stamp)?(ns|us|ms|s|sec|seconds|min|minutes)?"
)
DEADLINE = re.compile(r"(deadline|due)(time|at|by|date)?(ns|us|ms|s|sec|seconds|min|minutes)?")
MAX_WAIT = re.compile(r"maxwait")
DATE = re.compile(
    r".*(date|datum|fecha|päivä|дата|日期|日付|날짜|tarih)|data|dato|dayof.*|dag|tag|d[ií]a|jour"
)
WEEKDAY = re.compile(r"(week)?day|dayofweek|wochentag")
TIME_OF_DAY = re.compile(r".*(time|zeit|hora|heure|tijd|tid|hhmm|clock)")
OFFSET = re.compile(r"(utc|gmt|tz|time(zone)?)?offset(h|hours|min|minutes)?|tz|timezone")
START = re.compile(r"(flowbatch)*start")

ADDED = ("batch", "machine", "start", "wait")
"""The columns that -o adds."""


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def same(one: str, other: str) -> bool:
    return one == other or plain(one) == plain(other) != ""


def is_release(name: str) -> bool:
    return bool(RELEASE.fullmatch(plain(name)))


def added_columns(header: list[str]) -> list[str]:
    """Names for the added columns that the input does not use already."""
    taken, names = set(map(plain, header)), list(ADDED)
    while taken.intersection(map(plain, names)):
        names = [f"flowbatch_{name}" for name in names]
    return names


def written_columns(header: list[str]) -> list[str]:
    """Those that `added_columns` gave, in order. Any of the user's own have a shorter prefix."""
    by_name, found, wanted = {plain(name): name for name in header}, [], [*ADDED]
    for _ in header:
        if all(plain(name) in by_name for name in wanted):
            found = [by_name[plain(name)] for name in wanted]
        wanted = [f"flowbatch_{name}" for name in wanted]
    return found
