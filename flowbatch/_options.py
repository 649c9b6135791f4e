"""Checks on plain arguments."""

import importlib
import numbers
from types import ModuleType

from flowbatch.errors import InputError


def whole_number(value: object, name: str, least: int) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; give a whole number, {least} or more.")
    return int(value)


def optional_number(value: object, name: str, least: int) -> int | None:
    return None if value is None else whole_number(value, name, least)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, from flowbatch's '{extra}' extra: "
            f'pip install "flowbatch[{extra}]" (or ".[{extra}]" in a checkout).'
        ) from error
