"""How to read a log. Each field is the command's option of the same name."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flowbatch.errors import InputError


@dataclass(frozen=True)
class Settings:
    notify: Callable[[str], None]  # told of anything that was assumed or left out
    release: str | None = None
    deadline: str | None = None
    no_deadline: bool = False
    max_wait: str | None = None
    start: str | None = None  # "" is the column that -o wrote
    count: str | None = None
    weight: str | None = None
    weights: str | None = None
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
    duration: str | None = None


def pairs_in(text: str, option: str, example: str) -> list[tuple[str, str]]:
    """Read "KEY=VALUE,KEY=VALUE". A key may hold commas and semicolons, as a period does."""
    pair = r"([^=]+)=([^=,;]+)(?:[,;]|$)"
    if not re.fullmatch(f"(?:{pair})+", text):
        raise InputError(f"{option} is {text!r}; write it as in {example!r}.")
    pairs = [(key.strip(), value.strip()) for key, value in re.findall(pair, text)]
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"{option} is {text!r}; give each of its parts once.")
    return pairs
