"""The options for hours, shifts, paces and tariffs, as the library's arguments."""

import re
from argparse import Namespace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from flowbatch._time.timebase import Timebase
from flowbatch._time.units import unit_named
from flowbatch.errors import InputError
from flowbatch.io._log import Log
from flowbatch.io._numerals import read_number
from flowbatch.io._prices import Prices, read_tariff
from flowbatch.io._reading import read_table
from flowbatch.io._settings import Settings, pairs_in


def period(text: str, option: str, log: Log) -> Any:
    """Text by the wall clock, or FROM..TO in the file's own times."""
    if ".." in text:
        return tuple(
            log.notation.time_option(end.strip() or None, option) for end in text.split("..", 1)
        )
    if log.notation.is_plain:
        raise InputError(f"{option} has the period {text!r}; with plain numbers, write FROM..TO.")
    check_one_clock(option, log)
    return text


def check_one_clock(what: str, log: Log) -> None:
    changing = log.offsets is not None and len(np.unique(log.offsets[log.used])) > 1
    if changing and not isinstance(log.queues[0].release.zone, str):
        raise InputError(
            f"{what} goes by the wall clock, but the file's offsets change. Name its time zone, "
            "as in --zone Europe/London."
        )


def calendar(options: Namespace, log: Log) -> dict[str, Any]:
    span, machines = log.notation.span_option, options.machines
    if "=" in machines:
        pairs = pairs_in(machines, "--machines", "06:00-14:00=4,14:00-22:00=2")
        machines = {period(when, "--machines", log): whole(n, "--machines") for when, n in pairs}
    rate = None
    if options.rate_limit is not None:
        count, slash, within = options.rate_limit.partition("/")
        if not slash:
            raise InputError(
                f"--rate-limit is {options.rate_limit!r}; write COUNT/SPAN, as in 10/1h."
            )
        rate = whole(count, "--rate-limit"), span(within, "--rate-limit")
    return {
        "machines": whole(machines, "--machines") if isinstance(machines, str) else machines,
        "hours": options.hours and [period(text, "--hours", log) for text in options.hours],
        "headway": span(options.headway, "--headway"),
        "rate_limit": rate,
    }


def duration(text: str | None, log: Log) -> Any:
    """One span, SIZE=SPAN,..., or a file with a column of each."""
    span = log.notation.span_option
    if text is not None and Path(text).is_file():
        pairs = sizes_and_spans(text, log.settings)
    elif text is not None and "=" in text:
        pairs = pairs_in(text, "--duration", "1=10ms,8=12ms,32=29ms")
    else:
        return span(text, "--duration")
    if len(
        spans := {whole(size, "--duration"): span(took, "--duration") for size, took in pairs}
    ) < len(pairs):
        raise InputError(f"--duration is {text!r}; give each size once.")
    return spans


def sizes_and_spans(name: str, settings: Settings) -> list[tuple[str, str]]:
    table = read_table([name], Settings(settings.notify))
    if len(table.columns) != 2:
        raise InputError(
            f"{name} has the columns {table.listed()}; give two, a size and its duration."
        )
    # A unit may stand in the header, as in latency_ms.
    unit = re.split(r"[\W_]+", table.header[1].strip(" )]"))[-1]
    pairs, marks = [], [settings.decimal] if settings.decimal else ["point", "comma"]
    for at in range(len(table)):
        size, took = table.cell(0, at), table.cell(1, at)
        if not size.isdecimal():
            table.refuse([0], at, "the first column of --duration holds sizes, as whole numbers")
        if readings := [one for mark in marks if (one := read_number(took, mark)) is not None]:
            if "," in took and len(set(readings)) > 1:
                table.refuse([1], at, "say what its comma means with --decimal point or comma")
            took = f"{Decimal(readings[0]):f}{unit if unit_named(unit) else ''}"
        pairs.append((size, took))
    return pairs


def whole(text: str, option: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise InputError(f"{option} has {text!r}; give a whole number.") from None


def batch_cost(options: Namespace, log: Log, base: Timebase) -> Any:
    text, span = options.batch_cost, log.notation.span_option
    details = (options.tariff_worth, options.tariff_column, options.tariff_floor)
    if options.tariff is None:
        if any(detail is not None for detail in details):
            raise InputError("The --tariff-... options describe a file; name it with --tariff.")
        if text is None or "=" not in text:
            return span(text, "--batch-cost")
        pairs = pairs_in(text, "--batch-cost", "07:00-23:00=2h,23:00-07:00=30min")
        return {
            period(when, "--batch-cost", log): span(cost, "--batch-cost") for when, cost in pairs
        }
    if text is not None:
        raise InputError("--tariff does not go with --batch-cost; leave one out.")
    if options.tariff_worth is None:
        raise InputError(
            "Say with --tariff-worth how much waiting one unit of the tariff is worth, such as "
            "5min."
        )
    floor = None if options.tariff_floor is None else read_number(options.tariff_floor, "point")
    if floor is None and options.tariff_floor is not None:
        raise InputError(f"--tariff-floor is {options.tariff_floor!r}; give a number.")
    worth = base.read_span(span(options.tariff_worth, "--tariff-worth"), "--tariff-worth")
    prices = Prices(
        options.tariff, worth, options.tariff_column, None if floor is None else Fraction(floor)
    )
    return read_tariff(prices, log.settings, base)
