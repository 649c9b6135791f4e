"""The text of options, as the library's arguments."""

import os
import re
from argparse import Namespace
from typing import Any

from flowbatch import Family, io
from flowbatch.cli.terminal import note
from flowbatch.errors import InputError
from flowbatch.typing import BatchCost


def pairs_in(text: str, option: str, example: str) -> dict[str, str]:
    """Read "KEY=VALUE,KEY=VALUE". A key may hold commas and semicolons, as a period does."""
    pair = r"([^=]+)=([^=,;]+)(?:[,;]|$)"
    if not re.fullmatch(f"(?:{pair})+", text):
        raise InputError(f"{option} is {text!r}; write it as in {example!r}.")
    pairs = [(key.strip(), value.strip()) for key, value in re.findall(pair, text)]
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"{option} is {text!r}; give each of its parts once.")
    return dict(pairs)


def whole(text: str, option: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise InputError(f"{option} has {text!r}; give a whole number.") from None


def check_apart(options: Namespace, these: list[str], those: list[str]) -> None:
    def given(names: list[str]) -> list[str]:
        values = ((name, getattr(options, name)) for name in names)
        return [f"--{n.replace('_', '-')}" for n, v in values if v is not None and v is not False]

    if (one := given(these)) and (other := given(those)):
        raise InputError(f"{one[0]} does not go with {other[0]}; leave one out.")


def problem_arguments(options: Namespace, log: io.Log) -> dict[str, Any]:
    """The arguments of Problem that do not come from the log."""
    return {
        "capacity": options.capacity,
        "duration": duration(options, log),
        "families": families(options, log),
        "per_job": log.span(options.per_job, "--per-job"),
        "machines": machines(options.machines, log),
        "hours": options.hours and [log.period(text, "--hours") for text in options.hours],
        "headway": log.span(options.headway, "--headway"),
        "rate_limit": rate_limit(options.rate_limit, log),
    }


def file_options(options: Namespace, prefix: str) -> dict[str, Any]:
    """The options that describe a side file, without their prefix."""
    given = {
        name.removeprefix(f"{prefix}_"): value
        for name, value in vars(options).items()
        if name.startswith(f"{prefix}_") and value is not None
    }
    if given and not is_named(getattr(options, prefix), prefix):
        flag = f"--{prefix}-{min(given).replace('_', '-')}"
        raise InputError(f"{flag} describes a file; name it with --{prefix}.")
    return given


def is_named(text: str | None, prefix: str) -> bool:
    """Only a tariff is always a file."""
    return text is not None and (prefix == "tariff" or os.path.isfile(text))


def duration(options: Namespace, log: io.Log) -> Any:
    """One span, SIZE=SPAN,..., or a file with a column of each."""
    text, reading = options.duration, file_options(options, "duration")
    if text is not None and os.path.isfile(text):
        return io.read_durations(text, log, **reading)
    if text is None and options.families is None and log.has_plain_numbers:
        note("A batch is taken to last 1; if not, pass --duration.")
    if text is None or "=" not in text:
        return log.span(text, "--duration")
    pairs = pairs_in(text, "--duration", "1=10ms,8=12ms,32=29ms")
    spans = {whole(size, "--duration"): log.span(pairs[size], "--duration") for size in pairs}
    if len(spans) < len(pairs):
        raise InputError(f"--duration is {text!r}; give each size once.")
    return spans


def families(options: Namespace, log: io.Log) -> dict[str, Family] | None:
    """LABEL=SPAN,..., or a file."""
    text, reading = options.families, file_options(options, "families")
    if text is None:
        return None
    if os.path.isfile(text) or "=" not in text:
        return io.read_families(text, log, **reading)
    pairs = pairs_in(text, "--families", "a=30min,b=1h")
    return {label: Family(log.span(span, "--families")) for label, span in pairs.items()}


def seconds_or_span(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def machines(text: str, log: io.Log) -> int | dict[Any, int]:
    if "=" not in text:
        return whole(text, "--machines")
    shifts = pairs_in(text, "--machines", "06:00-14:00=4,14:00-22:00=2")
    return {log.period(when, "--machines"): whole(n, "--machines") for when, n in shifts.items()}


def rate_limit(text: str | None, log: io.Log) -> tuple[int, io.Column | None] | None:
    if text is None:
        return None
    count, slash, span = text.partition("/")
    if not slash:
        raise InputError(f"--rate-limit is {text!r}; write COUNT/SPAN, as in 10/1h.")
    return whole(count, "--rate-limit"), log.span(span, "--rate-limit")


def batch_cost(options: Namespace, log: io.Log) -> BatchCost | None:
    if options.tariff is not None:
        return tariff(options, log)
    file_options(options, "tariff")
    text, option = options.batch_cost, "--batch-cost"
    if text is None or "=" not in text:
        return log.span(text, option)
    costs = pairs_in(text, option, "07:00-23:00=2h,23:00-07:00=30min")
    return {log.period(when, option): log.span(cost, option) or 0 for when, cost in costs.items()}


def tariff(options: Namespace, log: io.Log) -> BatchCost:
    check_apart(options, ["tariff"], ["batch_cost"])
    if (worth := log.span(options.tariff_worth, "--tariff-worth")) is None:
        raise InputError(
            "Say with --tariff-worth how much waiting one unit of the tariff is worth, such as "
            "5min."
        )
    reading = file_options(options, "tariff")
    reading["worth"] = worth
    return io.read_tariff(options.tariff, log, **reading)
