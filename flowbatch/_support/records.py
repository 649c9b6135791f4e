"""The records that the kernels of the searches and of the policies take.

For the guided search, times are in steps, and costs are so fine that shares of a price are whole.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flowbatch._support.kernel import Ints

Records: TypeAlias = NDArray[Any]

UNSERVED = 2**61
"""The cost of what cannot be done."""


SHARES = 8
"""A price is split among streams in this many parts, so every price is a multiple of this."""


def record(*names: str) -> np.dtype[Any]:
    return np.dtype([(name, np.int64) for name in names])


JOB = record(
    "release",
    "latest",  # start
    "weight_before",  # of the jobs before it
    "drops_before",  # the cost of dropping them
    "full",  # the first job that would not fit in a batch that begins with this one
)
"""Jobs stand in runs, in release order. Each run ends with a job that is never released."""

FAMILY = record(
    "first_class",  # a *class* is a run of jobs that board in order; the heaviest is first
    "end_class",
    "first_stream",
    "end_stream",
    "least_duration",
)

STREAM = record(
    "first",  # job
    "end",
    "family",
    "tables",  # where its entries in `table_of` begin: one, or one for each size from 0
    "most",  # jobs in a batch
    "less_weight",  # than each job's own; or -1 if the weights go by position, whoever boards
    "by_size",  # whether the duration goes by the number of jobs
    "is_even",  # whether every full batch has the same jobs and weight
)
"""A run of jobs that is planned alone, under prices. A family's streams add up to its cost."""

TABLE = record(
    "first",  # kink
    "end",
    "duration",
    "service",  # what each job pays for, beyond its start
    "share",  # of the price, in eighths
)
"""The price of starting one kind of batch. A kink at NEVER stands at its `end`."""

KINK = record(
    "time",
    "price",
    "slope",  # until the next kink
    "threshold",  # the least weight for which no later kink is cheaper
    "next",  # the kink for a lighter group to try
)

PIECE = record("time", "cost", "slope")
"""A batch's own cost, by its start, from this time until the next piece."""

PLAN = record("cost", "start", "end")
"""The cheapest plan from some job on, with the start of its first group and the job after that."""


class Queues(NamedTuple):
    """The jobs of all families."""

    jobs: Records
    families: Records
    streams: Records
    class_first: Ints  # job
    table_of: Ints
    deadlines: Ints  # by job, with durations by size
    fewest: Ints  # by job: the batches that it and the rest of its stream need
    may_drop: bool
    has_deadlines: bool


class Holds(NamedTuple):
    """The limits on batches under way, as `_compiled/limits.pxd` describes them."""

    spans: Ints
    changes: Ints
    counts: Ints
    first: Ints
    until: int


class Prices(NamedTuple):
    """A rate for each step for which a batch holds a limit, and what follows from those rates.

    Cell c runs from edges[c], and the last is free. Arrays go by limit and then by cell.
    """

    edges: Ints
    allowed: Ints  # holds at once
    rates: Ints
    totals: Ints  # the price of one hold from time 0 to the cell
    supplies: Ints  # the price of all that is allowed from the cell on
    tables: Records
    kinks: Records
    release_kinks: Ints  # by job: the last kink of its stream's table by its release
    plans: Records  # by job


class PassGoal(NamedTuple):
    """What one pass minimises, and how it looks for that."""

    tariff: Records  # of PIECE
    tariff_runs: Ints  # for each table, the first of its pieces and the end
    falls: Ints  # the times for which it may pay to wait, and then NEVER
    least_cost: int  # of a batch, by the tariff
    surcharge: int  # on every batch
    granularity: int  # costs are multiples of this
    bucket_span: int
    window: int  # how far a label looks ahead for its next batch
    budget: int
    budget_price: int
    expected: Ints  # with a budget: the batches likely to be used for each number of jobs left


class BeamResult(NamedTuple):
    """What a pass returns. `cost` is NEVER if it found nothing cheaper than it was given."""

    cost: int
    least_cut: int  # no schedule that it left untried costs less
    work: int
    furthest: int  # the latest time that any partial schedule got to
    starts: Ints
    batch: Ints  # by job of a class; -1 if dropped


class PolicyJobs(NamedTuple):
    """The jobs for a policy to serve: family by family, in release order, and in ticks."""

    release: Ints
    first: Ints  # job of each family, and then the number of jobs
    full: Ints  # as in JOB
    filled: Ints  # when a batch that begins with each job is known to be full; or NEVER
    rank: Ints  # the least boards first; empty if jobs board in order
    durations: list[Ints]  # for each family, by number of jobs
    least_duration: int
    last_release: int
    weight: Ints  # this and the next are empty unless the policy adds up the waits
    latest: Ints  # start, and never before the release


class SweepFamily(NamedTuple):
    first_layer: int
    end_layer: int
    first_job: int  # in the arrays by place
    capacity: int  # with sizes, the most jobs in any batch
    duration: int
    first_piece: int  # of its tariff
    end_piece: int


class WorkLimits(NamedTuple):
    """When the sweep gives up. A unit of work is about one comparison of two labels."""

    work_per_job: int  # released so far
    head_start: int  # jobs more
    most_labels: int  # alive at once


class SweepLog(NamedTuple):
    """The jobs of all families, for the sweep. A *layer* is a family's jobs of some weight or more.

    Arrays *by place* hold each family's jobs from its `first_job`, and one entry more.
    """

    release: Ints  # ascending
    top_layer: Ints  # for each job, the heaviest that holds it; empty if there is one layer
    families: Ints  # rows of SweepFamily, and a last row with only its `first_job`
    layer_family: Ints
    layer_weight: Ints  # its excess over the layer below
    due: Ints  # by place: the latest starts, ascending; empty if there are none
    nearest: Ints  # as on Jobs, and then NEVER; empty if deadlines are agreeable
    full: Ints  # by place, as in JOB; empty unless jobs have sizes
    weight_before: Ints  # by place; empty unless jobs have sizes
    pieces: Ints  # rows of PIECE
    falls: Ints  # as in PassGoal
    least_cost: int
