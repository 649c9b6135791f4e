"""An argument parser that suggests options, and shows the usual ones first."""

import argparse
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from itertools import takewhile
from types import MappingProxyType
from typing import Any, TypeAlias

Settings: TypeAlias = dict[str, str | bool | list[str]]
"""By a flag's name, and "files"."""

FLAG = re.compile(r"--[\w-]+")


class Parser(argparse.ArgumentParser):
    """An argument parser that suggests what a mistyped command or flag was meant to be."""

    commands: Mapping[str, "Parser"] = MappingProxyType({})

    def lead_with(self, flags: Sequence[str]) -> None:
        """Call it first. These options then head the help, whatever their group."""
        self.usual_flags, self.usual = flags, self.add_argument_group("the usual options")

    def group(self, title: str) -> Callable[..., None]:
        """A function that adds an option under this title."""
        own = self.add_argument_group(title)

        def add(*flags: str, **how: Any) -> None:
            (self.usual if flags[-1] in self.usual_flags else own).add_argument(*flags, **how)

        return add

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        words = sys.argv[1:] if args is None else list(args)
        if not self.commands:
            for flag, _, value in (word.partition("=") for word in takewhile("--".__ne__, words)):
                if FLAG.fullmatch(flag):
                    self.check_known(flag, "option", [*self._option_string_actions])
                if flag.startswith("-") and value == "--":  # argparse would make it an empty list
                    self.error(f"{flag} is '--'; give it a value")
        elif words and not words[0].startswith("-"):
            self.check_known(words[0], "command", [*self.commands])
        return super().parse_known_args(words, namespace)

    def has_option(self, name: str) -> bool:
        return f"--{name}" in self._option_string_actions

    @property
    def options(self) -> dict[str, type]:
        """For each key of `Settings`, the type of its value."""
        kinds: dict[str, type] = {"files": list}
        for action in self._get_optional_actions():
            is_list = isinstance(action, argparse._AppendAction)
            kinds[key_of(action)] = list if is_list else bool if action.nargs == 0 else str
        return kinds

    @property
    def exclusive_options(self) -> list[list[str]]:
        return [[*map(key_of, group._group_actions)] for group in self._mutually_exclusive_groups]

    def typed(self, words: Sequence[str]) -> Settings:
        """What these words give. It checks nothing, since a problem file may give the rest."""
        lenient = argparse.ArgumentParser(self.prog, self.usage, add_help=False, allow_abbrev=False)
        kinds = self.options
        for action in self._get_optional_actions():
            how: dict[str, Any] = {"action": "store_true", "default": None}
            if (kind := kinds[key_of(action)]) is not bool:
                how = {"action": "append" if kind is list else "store", "nargs": "?"}
            lenient.add_argument(*action.option_strings, dest=key_of(action), **how)
        found, rest = lenient.parse_known_args(words)
        given = {"files": [word for word in rest if word != "--"] or None} | vars(found)
        return {key: value for key, value in given.items() if value not in (None, [None])}

    def check_known(self, word: str, kind: str, known: list[str]) -> None:
        if word not in known:
            begun = [name for name in known if name.startswith(word)]
            if close := begun or get_close_matches(word.lower(), known, 1, 0.7):
                self.error(f"there is no {kind} {word}; did you mean {' or '.join(close)}?")


def key_of(action: argparse.Action) -> str:
    return action.option_strings[-1].removeprefix("--")


def as_words(settings: Settings) -> list[str]:
    """The command line that gives them."""
    words = []
    for key, given in settings.items():
        for value in given if isinstance(given, list) else [given]:
            if isinstance(value, bool):
                words += [f"--{key}"] * value
            elif key == "files":
                words.append(f"./{value}" if value.startswith("-") and value != "-" else value)
            else:
                words += [f"--{key}={value}"] if value.startswith("-") else [f"--{key}", value]
    return words
