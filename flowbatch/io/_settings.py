"""How to read a file, and how messages name those settings."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from flowbatch.errors import ArgumentRef, InputError, MessagePart, reword, warn


@dataclass(frozen=True)
class Settings:
    """Each field is the argument of `read_log`."""

    notify: Callable[[str], None]
    release: str | None = None
    deadline: str | None = None
    no_deadline: bool = False
    max_wait: str | None = None
    start: str | None = None
    count: str | None = None
    weight: str | None = None
    weights: Mapping[str, str] | None = None
    family: str | None = None
    size: str | None = None
    by: str | None = None
    distinct: str | None = None
    where: Sequence[str] = ()
    unit: str | None = None
    time_format: str | None = None
    zone: str | None = None
    date_order: str | None = None
    overnight: bool = False
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    skip_bad_rows: bool = False
    resolution: str | None = None


# The reader writes its messages as the command shows them. Text in quotes is the user's own.
FLAG = re.compile(
    r"""(?<!\w)'[^']*'|(?<!\w)"[^"]*"|(?<!\S)--"""
    r"""(?:(?:tariff|duration|timetable|families|closed)-)?(?P<name>[a-z][a-z-]+)"""
    r"(?: (?:'(?P<quoted>[^']*)'|(?P<word>(?:dmy|mdy|ymd|point|comma|0)\b)))?"
)


def with_arguments(text: str) -> Iterator[MessagePart]:
    """Split a message so that each flag is the library's argument, which remembers the flag."""
    done = 0
    for found in FLAG.finditer(text):
        if found["name"]:
            value = 0 if found["word"] == "0" else found["word"] or found["quoted"]
            yield text[done : found.start()]
            yield ArgumentRef(found["name"].replace("-", "_"), value, flag=found[0])
            done = found.end()
    yield text[done:]


@contextmanager
def naming_arguments() -> Iterator[None]:
    """Have the reader's errors name the library's arguments, in place of the command's flags."""
    try:
        yield
    except InputError as error:
        parts = (tuple(with_arguments(p)) if isinstance(p, str) else p for p in error.parts)
        reword(error, tuple(parts))
        raise


def warn_of(notice: str) -> None:
    warn("".join(map(str, with_arguments(notice))))
