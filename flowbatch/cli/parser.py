"""An argument parser that suggests options, and shows the usual ones first."""

import argparse
import re
import sys
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from itertools import takewhile
from typing import Any

FLAG = re.compile(r"--[\w-]+")


class Parser(argparse.ArgumentParser):
    """It suggests what a mistyped command or flag was meant to be."""

    commands: tuple[str, ...] = ()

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

    def check_known(self, word: str, kind: str, known: list[str]) -> None:
        if word not in known:
            begun = [name for name in known if name.startswith(word)]
            if close := begun or get_close_matches(word.lower(), known, 1, 0.7):
                self.error(f"there is no {kind} {word}; did you mean {' or '.join(close)}?")
