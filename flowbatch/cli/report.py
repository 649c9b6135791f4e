"""What a command has to print, write and draw."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from flowbatch.errors import InputError
from flowbatch.io._writing import OutputColumn


@dataclass
class Report:
    """Each part is made only if it is asked for."""

    text: Callable[[], str]
    json: Callable[[], dict[str, Any]]
    rows: Callable[[], list[OutputColumn]]
    panels: list[tuple[str | None, Callable[..., object]]]  # a title, and what draws on `ax`
    batches: Callable[[], list[OutputColumn]] = list


def as_columns(records: list[dict[str, Any]]) -> list[OutputColumn]:
    return [OutputColumn(name, [record[name] for record in records]) for name in records[0]]


def check_apart(options: Namespace, these: list[str], those: list[str]) -> None:
    def given(names: list[str]) -> list[str]:
        chosen = (
            n for n in names if getattr(options, n) is not None and getattr(options, n) is not False
        )
        return [f"--{name.replace('_', '-')}" for name in chosen]

    if (one := given(these)) and (other := given(those)):
        raise InputError(f"{one[0]} does not go with {other[0]}; leave one out.")
