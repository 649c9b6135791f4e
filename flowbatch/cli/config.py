"""Problem files: options in TOML, under their flags' names.

A *setting* is what a flag was given, as text: True for a switch, and a list for one that may be
repeated. Those in a table `[solve]` or `[only.solve]` are for that command alone.
"""

import os
import re
import tomllib
from collections.abc import Collection, Mapping
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from flowbatch.cli.flags import SIDE_FILES, is_file
from flowbatch.cli.parser import Parser, Settings
from flowbatch.errors import InputError

WRITTEN = ("output", "batches", "loads", "changes", "plot", "report", "proof")
PATHS = ("files", "from", "initial", "routes", "tariff", *WRITTEN)
SAVED_APART = (
    *WRITTEN,
    "follow",
    "initial",
    "json",
    "explain",
    "from",
    "now",
    "down",
    "freeze",
    "move-cost",
    "requeue",
    "cancel-missing",
)
"""Another command would write over these files, or mean something else by them."""

BACKSLASHES = (
    "Between double quotes a backslash begins an escape, such as \\t for a tab. "
    "Write a path with /, or between single quotes."
)
NOT_IN_FILES = ("config", "save-config", "help")
RIVALS = (("max-batches", "fewest", "max-mean-wait"), ("deadline", "no-deadline"))
DESCRIBES = {
    "compare": {
        "first": "timetable",
        "period": "timetable",
        "send-at": "timeout",
        "timer": "timeout",
    },
    "verify": {"tolerance": "proof"},
}
"""Without the option that it describes, a key was meant for another command."""


class Config(NamedTuple):
    """Paths count from the working folder."""

    shared: Settings
    only: dict[str, Settings]  # by command

    @classmethod
    def read(cls, name: str, parsers: Mapping[str, Parser]) -> "Config":
        try:
            stored = tomllib.loads(Path(name).read_text("utf-8-sig"), parse_float=str)
            only, folder = stored.pop("only", {}), os.path.dirname(name)
            if not isinstance(only, dict) or not all(type(own) is dict for own in only.values()):
                raise InputError("'only' holds a table for each command, as in [only.solve].")
            for command in [key for key in parsers if type(stored.get(key)) is dict]:
                if twice := stored[command].keys() & only.get(command, {}).keys():
                    raise InputError(f"{min(twice)!r} stands twice for {command}; keep one.")
                only[command] = only.get(command, {}) | stored.pop(command)
            for command in only:
                check_key(command, parsers)
            return cls(
                settings_in(stored, folder, parsers.values()),
                {key: settings_in(own, folder, [parsers[key]]) for key, own in only.items()},
            )
        except OSError as error:
            raise InputError(f"Cannot read --config {name}: {error.strerror or error}.") from None
        except (tomllib.TOMLDecodeError, UnicodeError, RecursionError) as error:
            advice = 'Write lines such as duration = "90min", in UTF-8.'
            advice = BACKSLASHES if re.search("Unescaped|hex value|Escaped", str(error)) else advice
            raise InputError(f"--config {name} is not TOML: {error}. {advice}") from None
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    def updated(self, command: str, parser: Parser, typed: Settings) -> "Config":
        """The file with what was typed in place of the same options, and of their rivals."""
        groups = [*RIVALS, *parser.exclusive_options]
        beaten = {key for group in groups if typed.keys() & group for key in group} - {*typed}
        shared, own = (
            {key: value for key, value in part.items() if key not in beaten}
            for part in (self.shared, self.only.get(command, {}))
        )
        for key in (key for key in typed if key not in NOT_IN_FILES):
            (own if key in own or key in SAVED_APART else shared)[key] = typed[key]
        return Config(shared, self.only | {command: own})

    def settings(self, command: str, parser: Parser, typed: Collection[str]) -> Settings:
        """The file's settings that this command takes."""
        both, needs = self.shared | self.only.get(command, {}), DESCRIBES.get(command, {})
        if "job" in parser.options:  # a timetable has a step too
            needs = needs | {"step": "job"}
        taken = parser.options
        return {
            key: value
            for key, value in both.items()
            if key in taken and (key in typed or needs.get(key, key) in both)
        }

    def to_toml(self, folder: str) -> str:
        import tomli_w

        def stored(settings: Settings) -> dict[str, Any]:
            return {key: stored_value(key, value, folder) for key, value in settings.items()}

        only = {command: stored(own) for command, own in self.only.items() if own}
        return tomli_w.dumps(stored(self.shared) | ({"only": only} if only else {}))


def check_key(key: str, known: Collection[str]) -> None:
    if key not in known:
        close = get_close_matches(key.lower(), known, 1, 0.6)
        way_out = f"did you mean {close[0]!r}?" if close else "use a flag's name, without dashes."
        raise InputError(f"There is no key {key!r}; {way_out}")


def settings_in(stored: dict[str, Any], folder: str, parsers: Collection[Parser]) -> Settings:
    kinds = {key: kind for parser in parsers for key, kind in parser.options.items()}
    settings: Settings = {}
    for written, value in stored.items():
        check_key(key := written.replace("_", "-"), kinds.keys() - NOT_IN_FILES)
        if key in settings:
            raise InputError(f"{key!r} stands twice; keep one.")
        if isinstance(value, bool) != (kinds[key] is bool):
            wanted = "true or false" if kinds[key] is bool else "what follows its flag"
            raise InputError(f"{written!r} is {value!r}; give {wanted}.")
        if kinds[key] is list:
            values = value if isinstance(value, list) else [value]
            settings[key] = [from_folder(key, as_text(one), folder) for one in values]
        else:
            settings[key] = (
                value if kinds[key] is bool else from_folder(key, as_text(value), folder)
            )
    return settings


def as_text(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{key}={as_text(part)}" for key, part in value.items())
    return ",".join(map(as_text, value)) if isinstance(value, list) else str(value)


def is_path(key: str, text: str, folder: str) -> bool:
    """Most side files may be given as values instead."""
    return text != "-" if key in PATHS else key in SIDE_FILES and is_file(text, folder)


def from_folder(key: str, text: str, folder: str) -> str:
    if (key in PATHS or key in SIDE_FILES) and re.search(r"[\b\t\n\f\r]", text.strip("\n")):
        raise InputError(f"{key!r} is {text!r}. {BACKSLASHES}")
    return os.path.join(folder, text) if is_path(key, text, folder) else text


def stored_value(key: str, value: str | bool | list[str], folder: str) -> Any:
    if isinstance(value, list):
        return [stored_value(key, one, folder) for one in value]
    if isinstance(value, bool):
        return value
    if is_path(key, value, "") and not os.path.isabs(value):
        return Path(path_from(folder, value)).as_posix()
    is_whole = value.isascii() and value.isdecimal() and len(value) < 18
    return int(value) if is_whole and str(int(value)) == value else value


def path_from(folder: str, path: str) -> str:
    """A path as seen from a folder. It keeps links, since one such as latest.csv is meant to
    change.
    """
    for whole in (os.path.abspath, os.path.realpath):
        for start in (os.path.abspath(folder), os.path.realpath(folder)):
            with suppress(ValueError):  # on Windows, for another drive
                relative = os.path.relpath(whole(path), start)
                if os.path.realpath(os.path.join(folder, relative)) == os.path.realpath(path):
                    return relative
    return os.path.abspath(path)
