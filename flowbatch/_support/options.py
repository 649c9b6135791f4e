"""Checks on plain arguments."""

import importlib
import math
import numbers
import re
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from types import ModuleType
from typing import Any

import numpy as np

from flowbatch._support import maxima
from flowbatch.errors import InputError

NOT_BRACKETS = bytes(set(range(256)) - {*b"[]{}"})
JSON_TEXT = re.compile(rb'"(?:[^"\\]|\\.)*+"')


def whole_number(value: object, name: str, least: int) -> int:
    if type(value) is int and value >= least:
        return value
    if isinstance(value, float | Decimal) and math.isfinite(value) and value == int(value):
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; give a whole number, {least} or more.")
    return int(value)


def optional_number(value: object, name: str, least: int) -> int | None:
    return None if value is None else whole_number(value, name, least)


def read_percent(value: Any, name: str) -> Fraction:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not 0 <= value <= 100:
        raise InputError(f"{name} is {value!r}; give a percentage from 0 to 100, such as 95.")
    return Fraction(str(value))


def percentile_name(percent: Fraction | int) -> str:
    return f"p{float(percent):.15g}"


def read_share(tolerance: object) -> Fraction:
    """Read a tolerance: a number below 1, or a percentage as text."""
    text = str(tolerance).strip()
    with suppress(ValueError, ZeroDivisionError):
        if 0 <= (share := Fraction(text.removesuffix("%")) / (100 if "%" in text else 1)) < 1:
            return share
    raise InputError(
        f"tolerance is {tolerance!r}; give a share from 0 up to 1, such as 0.01 or '1%'."
    )


def check_json_depth(text: bytes) -> None:
    """Refuse JSON that is nested too deep, since parsers recurse once for each level."""

    def depth(text: bytes) -> int:
        brackets = np.frombuffer(text.translate(None, NOT_BRACKETS), np.uint8)
        return int(np.where(np.isin(brackets, [*b"[{"]), 1, -1).cumsum().max(initial=0))

    if depth(text) > maxima.JSON_DEPTH and depth(JSON_TEXT.sub(b"", text)) > maxima.JSON_DEPTH:
        raise InputError(f"The JSON is nested over {maxima.JSON_DEPTH} deep, which is the limit.")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, from flowbatch's '{extra}' extra: "
            f'pip install "flowbatch[{extra}]" (or ".[{extra}]" in a checkout).'
        ) from error
