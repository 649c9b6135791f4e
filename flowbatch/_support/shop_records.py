"""What the kernels of the shop search take. Times are in steps, and costs are whole.

A *plan* is an array of three rows, with an entry for each job: its start, its machine or -1 if it
is dropped, and a number that orders its batch among that machine's.

With routes, each step is a job here. One step of each route is *charged*: it pays for the waiting,
the lateness and the dropping of the whole.
"""

from typing import NamedTuple

from flowbatch._support.kernel import Ints
from flowbatch._support.records import Records, record

START, MACHINE, PLACE = range(3)

WHOLE = 1024
"""What stands for 1 in a share."""

MOST_OVERRUN = 64
"""Usual durations, past which a penalty grows no more."""

TOP_EARNINGS = 2**61
"""More than all prices together. Earnings are cut off there, so that they cannot overflow."""

SHOP_MACHINE = record(
    "last_family",  # as a row of the tables of set-ups
    "first_window",
    "end_window",
    "min_load",
)


class Neighbours(NamedTuple):
    """Jobs that are near each other in one of some orders may suit one batch."""

    orders: Ints  # rows of all the jobs, family by family
    ranks: Ints  # of each job, in each
    family_edges: Ints  # where each family begins, and the last ends


class ShopData(NamedTuple):
    """Arrays *by use* have a row for each machine, and a column for each family."""

    jobs: Records  # of `Job` in `shop.py`, in release order
    machines: Records  # of SHOP_MACHINE
    windows: Ints  # rows of from and to. A batch and its set-up lie within one of its machine's
    hours: Ints  # rows of a first and a last start; empty if any time will do
    capacity: Ints  # by use; -1 if the machine cannot run the family
    durations: Ints  # by family and count of jobs from 0, the last for any more; NEVER if too many
    machine_durations: Ints  # by use: the least that a batch takes there
    setup_time: Ints  # by last family and next; empty if there are no set-ups
    setup_cost: Ints
    forbidden: Ints  # as `setup_time`: 1 for a change that may not be made; empty if none is
    fee: Ints  # by use: what a batch costs at a price of 0
    energy: Ints  # by use: what each unit of the price adds to that, in `energy_parts`
    energy_parts: int
    prices: Ints  # rows of a time, the price from then on, and the sum of all steps' prices before
    quota_edges: Ints  # where each period begins; empty if there is no quota
    quota_left: Ints  # starts, in each period
    is_metered: bool  # whether a batch pays the mean price while it runs, and not that at its start
    counts_flow_time: bool
    running: int  # the cost of a step of a batch
    horizon: int  # every window has ended by then
    usual_duration: int
    budget: int
    most_steps: int  # in one route; 1 if there are no routes
    most_holds: int  # times in one move that a batch may hold back those before it
    neighbours: Neighbours
    has_move_costs: bool = False
    ignores_time: bool = False  # to leave batches untimed, if no cost or rule goes by time
    penalty: int = 0  # for breaking a rule, and as much again for each `usual_duration` by which


class Mode(NamedTuple):
    """The batches of one family, and of some range of durations, on one kind of machine."""

    family: int
    min_duration: int  # duration of such a batch
    max_duration: int
    room: int
    span: int  # whole cells from its start to that of the machine's next batch; at least 1
    group: int  # its family, if set-ups are told apart; or else 0


MODE = record(*Mode._fields)

KIND = record("count", "machine", "first_mode", "end_mode")
"""A number of machines that are alike, and one of them."""


class Cells(NamedTuple):
    """The machines as a bound sees them, in cells of time.

    A *limit* is the budget, which is the first, or a period of the quota.
    """

    width: int  # in steps
    block: int  # cells that share the jobs' gains
    ranges: int  # the most modes of one family
    whole_jobs: int  # this many of a batch's best offers are never split to fill its room
    kinds: Records
    modes: Records
    changes: Ints  # by kind, last group and next: the cells and the cost beyond the least
    batch_costs: Ints  # by mode and cell: the least; NEVER if no such batch may start
    limits: Ints  # the starts that each allows
    cell_limits: Ints  # by cell: the first and the end of the periods that it touches, as limits
    ceilings: Ints  # the most that each job's price may be, and then each limit's


class JobPrices(NamedTuple):
    """The state of the prices, which a kernel changes in place."""

    prices: Ints  # for each job, and then for a start within each limit
    seats: Ints  # what each job's price exceeds its cost by, where it is served
    earnings: Ints  # by kind and cell, with one cell more: the most a machine earns from then on


class AnnealingRun(NamedTuple):
    """The kernel's settings for one run of annealing."""

    temperatures: Ints
    work: int  # at each
    quantiles: Ints  # WHOLE equally likely shares of the temperature that a move may cost
    seed: int
    movers: Ints  # the jobs from which a move may begin


class Incumbent(NamedTuple):
    """The best valid plan so far. A kernel changes it in place, so it survives an interruption."""

    plan: Ints
    score: Ints  # its cost, or NEVER if there is none; and its batches
