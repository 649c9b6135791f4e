"""The choice between the compiled kernels and their pure-Python twins."""

import os
import warnings
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, cast

from flowbatch._support.kernel import Ints, Mask, checkpoint
from flowbatch._support.records import BeamResult
from flowbatch.errors import InputError
from flowbatch.typing import Backend

PACKAGES = {"compiled": "flowbatch._compiled", "python": "flowbatch._fallback"}
SLOW_WORK = 50_000  # jobs or table cells: about a second of Python


class Kernels(NamedTuple):
    """The kernels of one backend. Each is a function in the module of the same name."""

    seating: Callable[..., tuple[Ints, bool]]
    unit_pass: Callable[..., tuple[Ints, int] | None]
    stream_pass: Callable[..., tuple[Ints, int] | None]
    sweep: Callable[..., tuple[int, Ints, int] | None]
    earliest: Callable[..., Ints | None]
    candidates: Callable[..., tuple[Ints, Ints]]
    seat_layers: Callable[..., tuple[Ints, Ints]]
    move_network: Callable[..., tuple[Ints, Mask, Ints, Ints, Ints]]
    min_cut: Callable[..., Mask | None]
    label_pass: Callable[..., Ints | None]
    price_tables: Callable[..., None]
    cheapest_plans: Callable[..., tuple[Ints, int]]
    price_step: Callable[..., None]
    guided_pass: Callable[..., BeamResult]
    dispatch: Callable[..., tuple[Ints, int, int]]
    anneal: Callable[..., int]
    job_prices: Callable[..., tuple[int, int]]
    beam: Callable[..., tuple[Ints | None, int]]
    replay: Callable[..., tuple[Ints, Ints, Ints, Ints, Ints, int]]
    table_times: Callable[..., tuple[Ints, Ints, int, int, bool] | None]
    unit_table: Callable[..., tuple[Ints, Ints] | None]
    uniform_table: Callable[..., tuple[Ints, Ints] | None]
    general_table: Callable[..., Ints | None]


@cache
def load_kernels(backend: str) -> Kernels:
    package = PACKAGES[backend]
    found = (getattr(import_module(f"{package}.{name}"), name) for name in Kernels._fields)
    return Kernels(*(partial(unless_stopped, kernel) for kernel in found))


def unless_stopped(kernel: Callable[..., Any], *arguments: Any) -> Any:
    """Check for Ctrl-C before each call, since a brief kernel never reaches a check of its own."""
    checkpoint()
    return kernel(*arguments)


@cache
def why_not_compiled() -> str | None:
    try:
        load_kernels("compiled")
    except ImportError as error:
        return str(error)
    return None


def get_backend() -> Backend:
    """Return the backend that solves by default: "compiled" or "python"."""
    return choose_backend(None)


def choose_backend(asked: str | None, steps: int = 0) -> Backend:
    """Return the backend to use. `steps` is the work ahead, to warn of if it will be slow."""
    source = "backend"
    if asked is None:
        source, asked = "FLOWBATCH_BACKEND", os.environ.get("FLOWBATCH_BACKEND") or None
    if asked is None:
        if why_not_compiled() is None:
            return "compiled"
        if steps >= SLOW_WORK:
            warn_once()
        return "python"
    if not isinstance(asked, str) or asked not in PACKAGES:
        raise InputError(f"{source} is {asked!r}; use 'compiled' or 'python'.")
    if asked == "compiled" and why_not_compiled():
        raise InputError(
            f"{source} is 'compiled', but the flowbatch in {Path(__file__).parents[1]} has no "
            f"compiled kernels ({why_not_compiled()}). Install a wheel, or reinstall with a C "
            "compiler."
        )
    return cast(Backend, asked)


@cache
def warn_once() -> None:
    warnings.warn(
        "flowbatch has no compiled kernels here, so this large problem runs on the much slower "
        "pure-Python fallback. Install a wheel or reinstall with a C compiler; or pass "
        "backend='python' to say that this is intended.",
        RuntimeWarning,
        stacklevel=4,
    )
