"""The price of each row at an optimum: the flow on its tie, in a cut that finds no move."""

from typing import NamedTuple

import numpy as np

from flowbatch._engine.descent.candidates import EVERY_DEPTH
from flowbatch._engine.descent.deadline_rows import broken_deadline_rows
from flowbatch._engine.descent.move import Cut, build_network, min_cut, starts_after
from flowbatch._engine.descent.windows import Descent
from flowbatch._engine.interface import Runtime
from flowbatch._engine.passes import PassResult
from flowbatch._model.jobs import Jobs
from flowbatch._model.rules import CLOSED
from flowbatch._support.kernel import NEVER, Ints


class RowPrice(NamedTuple):
    """Twice the price of a start from `first` to `last`, which are in steps."""

    rule: str  # the name of a limit, or "deadline"
    first: int
    last: int
    doubled: int


def row_prices_at(
    jobs: Jobs, starts: Ints, price: int, runtime: Runtime, *, as_rates: bool
) -> list[RowPrice]:
    """Cut until no move gains. The starts must be optimal, so only a deadline stops a move."""
    descent = Descent(jobs, price, PassResult(starts, 0, price), runtime)
    kernels = runtime.kernels
    window = descent.window(0, len(starts), 0, len(jobs))
    while True:
        cut = min_cut(window, build_network(window, 2 * price, EVERY_DEPTH, kernels), kernels)
        if (moved := starts_after(cut)) is None:
            return prices_in(cut, window.limits.spans, jobs.limit_names, as_rates=as_rates)
        broken = broken_deadline_rows(jobs, moved, kernels)
        assert broken is not None
        window.deadline_rows = window.deadline_rows.joined(broken)
        runtime.workers.advance()


def prices_in(cut: Cut, spans: Ints, names: tuple[str, ...], *, as_rates: bool) -> list[RowPrice]:
    """A tie stands for the row at the end of its gap, so that prices fall only at candidates.

    `as_rates`, it stands for all the rows that end in its gap, which is then `first` to `last`.
    With its flow spread evenly over them, prices are linear between candidates, as a meter is.
    """
    network, tight = cut.network, cut.network.tight_rows
    limit, candidate, head = network.limit_ties
    following = np.append(network.candidates[1:], NEVER)[candidate]
    last = np.minimum(following, network.times[head + 1] + spans[limit]) - 1
    first = network.candidates[candidate] if as_rates else last + 1 - spans[limit]
    numbers = np.append(limit, np.full(len(tight.opens), len(names)))
    rules = np.array([*names, "deadline"], object)[numbers]
    # A bound keeps to the usable times, so closed time needs no price.
    is_priced = (cut.flows > 0) & (rules != CLOSED)
    columns = rules, np.append(first, tight.opens), np.append(last, tight.closes), cut.flows
    return [*map(RowPrice, *(column[is_priced].tolist() for column in columns))]
