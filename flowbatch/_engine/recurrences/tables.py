"""The three recurrences of Davies, Khuller and Zhang: their inputs, and what they cost."""

from typing import NamedTuple, NoReturn

import numpy as np

from flowbatch import _limits
from flowbatch._engine.backend import Kernels, load_kernels
from flowbatch._kernel import Exhausted, Ints, Mask
from flowbatch._model.jobs import Jobs
from flowbatch.errors import ArgumentRef, TooLargeError


class TablePlan(NamedTuple):
    starts: Ints
    served: Mask
    method: str  # the recurrence that was used


def by_table(
    jobs: Jobs, method: str, budget: int | None, price: int, serve: int, backend: str
) -> TablePlan | None:
    """Return None if no schedule serves so many jobs within the budget."""
    served = jobs.latest >= jobs.release
    jobs = jobs.take(served)
    drops, kernels = len(jobs) - serve, load_kernels(backend)
    if drops < 0 or (budget is not None and budget * jobs.capacity < serve):
        return None
    price = min(price, jobs.top_price)
    latest = np.minimum(jobs.latest, jobs.horizon)  # so that no state's total can overflow
    most = serve if budget is None else min(budget, serve)
    if method == "auto":
        method = "unit" if jobs.duration == 1 and most < serve else "uniform"
    # The release shift is unsound when jobs may be dropped.
    if method == "unit" and drops and jobs.shifted is not jobs.release:
        method = "uniform"

    if method == "general":
        starts = general(jobs, most, price, kernels)
        return None if starts is None else TablePlan(starts, served, method)
    if method == "unit":
        most = min(most, len(np.unique(jobs.shifted)))
        check_size(method, (4 * most + 20) * (drops + 1) * (len(jobs) + 1))
        found = kernels.unit_table(jobs.shifted, latest, jobs.capacity, most, drops, price)
    else:
        found = uniform(jobs, latest, most if most < serve else 0, drops, price, kernels)
    if found is None:
        return None
    starts, chosen = found
    served[served] = chosen
    return TablePlan(starts, served, method)


def uniform(
    jobs: Jobs, latest: Ints, layers: int, drops: int, price: int, kernels: Kernels
) -> tuple[Ints, Mask] | None:
    serve, capacity, used = len(jobs) - drops, jobs.capacity, np.arange(layers + 1)
    widths = np.minimum(used * capacity, serve) - np.maximum(used, serve - used[::-1] * capacity)
    cells = int((widths + 1).sum()) if layers else serve
    check_size("uniform", (cells * _limits.LABEL_BYTES + 8 * len(jobs)) * (drops + 1))
    labels = _limits.MEMORY // _limits.LABEL_BYTES
    try:
        return kernels.uniform_table(
            jobs.release, latest, capacity, jobs.duration, layers, drops, price, labels
        )
    except Exhausted:
        too_large("uniform", f"more than {_limits.MEMORY / 2**30:g} GiB")


def general(jobs: Jobs, budget: int, price: int, kernels: Kernels) -> Ints | None:
    if len(jobs) > _limits.GENERAL_JOBS:
        too_large("general", f"{len(jobs):,} jobs, and the limit is {_limits.GENERAL_JOBS}")
    if jobs.duration == 1:
        # Which jobs the shift moves depends on their deadlines, but the slots it fills do not.
        # So take only the slots from it, and let the recurrence choose among the jobs.
        times = np.unique(jobs.shifted)
    else:
        times = np.unique(jobs.release[:, None] + jobs.duration * np.arange(budget))
    times = times[times <= min(jobs.horizon, jobs.latest.max())]
    times = np.concatenate([[times[0] - jobs.duration], times, [times[-1] + jobs.duration]])
    check_size("general", len(times) ** 2 * len(jobs) * jobs.capacity * 4 * (budget + 2))
    order = np.argsort(jobs.latest, kind="stable")
    return kernels.general_table(
        jobs.release[order], jobs.latest[order], times, jobs.capacity, jobs.duration, budget, price
    )


def check_size(method: str, size: int) -> None:
    if size > _limits.MEMORY:
        too_large(method, f"{size / 2**30:,.1f} GiB, and the limit is {_limits.MEMORY / 2**30:g}")


def too_large(method: str, need: str) -> NoReturn:
    raise TooLargeError(
        f"The table of the {method} recurrence would hold {need}. To serve every job, ",
        ArgumentRef("method", "auto"),
        " needs no table. With ",
        ArgumentRef("serve"),
        ", drop fewer jobs or split the problem.",
    ) from None
