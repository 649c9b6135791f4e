"""The text of options, as the library's arguments."""

import re
from argparse import Namespace
from typing import Any

from flowbatch import Family, Machine, io
from flowbatch.cli.flags import is_file
from flowbatch.cli.terminal import note
from flowbatch.errors import InputError
from flowbatch.typing import Closure, Time

MOST_COUNTS = 200  # in a range of runs or of machines
FLAGS = {"earlier": "--from"}  # where the option's name is not its flag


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


def flag(name: str) -> str:
    return FLAGS.get(name, f"--{name.replace('_', '-')}")


def check_apart(options: Namespace, these: list[str], those: list[str]) -> None:
    def given(names: list[str]) -> list[str]:
        values = ((name, getattr(options, name)) for name in names)
        return [flag(name) for name, value in values if value is not None and value is not False]

    if (one := given(these)) and (other := given(those)):
        raise InputError(f"{one[0]} does not go with {other[0]}; leave one out.")


def problem_arguments(options: Namespace, log: io.Log) -> dict[str, Any]:
    """The arguments of Problem that do not come from the log."""
    return {
        "capacity": options.capacity,
        "duration": duration(options, log),
        "families": families(options, log),
        "per_job": log.span(options.per_job, "--per-job"),
        "machines": machines(options, log),
        "setups": setups(options, log),
        "in_order": False if options.any_order else None,
        "hours": options.hours and [log.period(text, "--hours") for text in options.hours],
        "headway": log.span(options.headway, "--headway"),
        "rate_limit": starts_per(options.rate_limit, "--rate-limit", "10/1h", log),
        "quota": starts_per(options.quota, "--quota", "6/day", log),
        "closed": closures(options, log),
        "not_before": moment(options.not_before, "--not-before", log),
        "busy_until": busy_until(options.busy_until, log),
    }


def file_options(options: Namespace, prefix: str) -> dict[str, Any]:
    """The options that describe a side file, without their prefix."""
    given = {
        name.removeprefix(f"{prefix}_"): value
        for name, value in vars(options).items()
        if name.startswith(f"{prefix}_") and value is not None
    }
    if given and not files_named(options, prefix):
        option = flag(f"{prefix}_{min(given)}")
        raise InputError(f"{option} describes a file; name it with --{prefix}.")
    return given


def files_named(options: Namespace, prefix: str) -> list[str]:
    """The files that an option names. Only a tariff and routes are always files."""
    given = vars(options).get(prefix) or []
    texts = [given] if isinstance(given, str) else given
    return [text for text in texts if prefix in ("tariff", "routes") or is_file(text)]


def duration(options: Namespace, log: io.Log) -> Any:
    """Read --duration: one span, SIZE=SPAN,..., or a file with a column of each."""
    text, reading = options.duration, file_options(options, "duration")
    if text is not None and is_file(text):
        return io.read_durations(text, log, **reading)
    is_given = text or options.families or options.min_duration or vars(options).get("routes")
    if not is_given and log.has_plain_numbers:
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
    if is_file(text) or "=" not in text:
        return io.read_families(text, log, **reading)
    pairs = pairs_in(text, "--families", "a=30min,b=1h")
    return {label: Family(log.span(span, "--families")) for label, span in pairs.items()}


def seconds_or_span(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def setups(options: Namespace, log: io.Log) -> Any:
    text, reading = options.setups, file_options(options, "setups")
    if text is not None and is_file(text):
        return io.read_setups(text, log, **reading)
    return log.span(text, "--setups")


def machines_down(texts: list[str] | None, log: io.Log) -> dict[str, Time | None]:
    """When each is back, if it says."""
    parts = (text.partition("=") for text in texts or ())
    return {name.strip(): moment(back or None, "--down", log) for name, _, back in parts}


def machines(options: Namespace, log: io.Log) -> int | dict[Any, int] | list[Machine]:
    text, reading = options.machines, file_options(options, "machines")
    if sizes := fleet_sizes(text):
        return sizes[-1]
    if is_file(text):
        return io.read_machines(text, log, **reading)
    if "=" not in text:
        return whole(text, "--machines")
    shifts = pairs_in(text, "--machines", "06:00-14:00=4,14:00-22:00=2")
    return {log.period(when, "--machines"): whole(n, "--machines") for when, n in shifts.items()}


def fleet_sizes(text: str) -> range | None:
    return counts_in(text, "--machines", "1-6") if re.fullmatch(r"\d+-\d+", text) else None


def counts_in(text: str, option: str, example: str) -> range:
    found = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", text)
    counts = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
    if not 0 < len(counts) <= MOST_COUNTS:
        raise InputError(
            f"{option} is {text!r}; give a number, or a range such as {example} of up to "
            f"{MOST_COUNTS}."
        )
    return counts


def per_span(text: str, option: str, example: str, log: io.Log) -> tuple[str, io.Column]:
    """Read "N/SPAN". A unit alone, as in 6/day, is one of it."""
    number, slash, span = (part.strip() for part in text.partition("/"))
    if not slash or (per := log.span(f"1{span}" if span.isalpha() else span, option)) is None:
        raise InputError(f"{option} is {text!r}; write COUNT/SPAN, as in {example}.")
    return number, per


def starts_per(text: str | None, option: str, example: str, log: io.Log) -> Any:
    if text is None:
        return None
    count, span = per_span(text, option, example, log)
    return whole(count, option), span


def moment(text: str | None, option: str, log: io.Log) -> Time | None:
    return None if text is None else log.moment(text.strip(), option)


def busy_until(text: str | None, log: io.Log) -> list[Time | None] | None:
    """A blank is a machine that is free."""
    if text is None:
        return None
    return [moment(part.strip() or None, "--busy-until", log) for part in text.split(",")]


def closures(options: Namespace, log: io.Log) -> list[Closure] | None:
    found, reading = [], file_options(options, "closed")
    for text in options.closed:
        if is_file(text):
            found += io.read_closures(text, log, **reading)
        else:  # weekly periods have commas of their own
            parts = re.split(r"[,;]\s*(?=\d+[-/.]\d+[-/.]\d)", text)
            found += [log.closure(part.strip(), "--closed") for part in parts]
    return found or None
