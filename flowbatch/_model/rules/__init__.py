"""The rules that say when machines may start a batch. CONTRIBUTING.md says how to add one.

Each rule is defined here once: how it is read, the starts that it allows, its check and its words.
The engines, the policies and the proofs know only the methods of `Rule`.
"""

from collections.abc import Mapping
from typing import Any

from flowbatch._model.rules.base import CLOSED, Limit, Rule
from flowbatch._model.rules.counts import EarlierStarts, Headway, Quota, RateLimit
from flowbatch._model.rules.machines import BusyUntil, Machines, Shifts
from flowbatch._model.rules.times import Closed, Hours, NotBefore
from flowbatch._time.timebase import Timebase

__all__ = [
    "CLOSED",
    "RULES",
    "BusyUntil",
    "Closed",
    "EarlierStarts",
    "Headway",
    "Hours",
    "Limit",
    "Machines",
    "NotBefore",
    "Quota",
    "RateLimit",
    "Rule",
    "Shifts",
    "read_rules",
]

RULES: tuple[type[Rule], ...] = (
    Hours,
    Shifts,
    Headway,
    RateLimit,
    Closed,
    NotBefore,
    BusyUntil,
    Quota,
)
"""In the order in which `verify` checks them."""


def read_rules(arguments: Mapping[str, Any], base: Timebase) -> tuple[Rule, ...]:
    return tuple(filter(None, (rule.read(arguments[rule.name], base) for rule in RULES)))
