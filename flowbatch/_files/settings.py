"""How to read a log. Each field is the command's option of the same name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    notify: Callable[[str], None]  # told of anything that was assumed or left out
    release: str | None = None
    deadline: str | None = None
    no_deadline: bool = False
    max_wait: str | None = None
    start: str | None = None  # "" is the column that -o wrote
    count: str | None = None
    by: str | None = None
    distinct: str | None = None
    where: Sequence[str] = ()
    unit: str | None = None
    time_format: str | None = None
    date_order: str | None = None
    overnight: bool = False
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    skip_bad_rows: bool = False
    resolution: str | None = None
    duration: str | None = None
