"""What a real shop adds to a problem: due dates, machines that differ, set-ups and routes."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from flowbatch._model.routes import Routes
from flowbatch._support.arrays import int_array
from flowbatch._support.kernel import Ints, Mask
from flowbatch._time.grid import affine, saturate
from flowbatch._time.periods import Period, beginnings_of, ends_of
from flowbatch.typing import Closures, Matrix, Number, Periods, Span, Time


@dataclass(frozen=True, eq=False)
class Machine:
    """One machine of a fleet whose machines differ. Give `Problem` a list of them.

    Parameters
    ----------
    name
        What `allowed`, summaries and files call it.
    capacity
        As in `Problem`. A batch obeys the smaller of its machine's and its family's.
    families
        The labels of those that it can run. None is those in `durations`, or else all.
    available
        A period, or a list of them. A batch and its set-up lie within one, even where two touch.
    closed
        As in `Problem`, for this machine alone. A set-up keeps out of it too.
    busy_until
        When it comes free.
    last_family
        What it ran last. Without one, its first batch needs no set-up.
    energy_factor
        How many times the usual energy its batches use.
    durations
        A mapping from families to how long a batch of each takes here, in place of the family's own
        duration. Flow time then counts in place of wait.
    min_load
        The least that a batch here holds: in total size, or else in jobs.
    """

    name: Hashable
    _: KW_ONLY
    capacity: Number | None = None
    families: Collection[Hashable] | None = None
    available: Periods | None = None
    closed: Closures | None = None
    busy_until: Time | None = None
    last_family: Hashable = None
    energy_factor: Number = 1
    durations: Mapping[Any, Span] | None = None
    min_load: Number | None = None


@dataclass(frozen=True)
class Setup:
    """A change-over: how long it holds the machine, and its cost in the money of `Costs`.

    One that takes `math.inf` may not be made.
    """

    duration: Span | Matrix
    cost: Number | Matrix = 0


class TickMachine(NamedTuple):
    """A `Machine` that has been read. Its `busy_until` is among the problem's rules."""

    name: Hashable
    capacity: Fraction | None
    runs: Mask  # by family
    available: tuple[Period, ...] | None
    closed: tuple[Period, ...]
    energy_factor: Fraction
    min_load: Fraction = Fraction(0)

    @property
    def periods(self) -> tuple[Period, ...]:
        return (*(self.available or ()), *self.closed)

    def openings(self) -> list[Fraction]:
        """The dates at which it may become available."""
        return [*beginnings_of(self.available or ()), *ends_of(self.closed)]


class Setups(NamedTuple):
    """Tables by last family and next. After the rows of the problem's families come one for no
    last family, and one for each that only a machine has.
    """

    duration: Ints
    cost: Ints
    cost_unit: Fraction  # of money
    first_rows: tuple[int, ...] = ()  # by machine; any further machine has no last family
    forbidden: Mask | None = None

    def first_row(self, machine: int) -> int:
        has_one = machine < len(self.first_rows)
        return self.first_rows[machine] if has_one else self.duration.shape[1]

    def rows_before(self, machine: Ints, family: Ints) -> Ints:
        """For each of some batches in time order, the row of what its machine ran last."""
        order = machine.argsort(kind="stable")
        is_first = np.diff(machine[order], prepend=-1) > 0
        rows = np.empty_like(family)
        rows[order] = np.roll(family[order], 1)
        rows[order[is_first]] = int_array(map(self.first_row, machine[order[is_first]].tolist()))
        return rows


@dataclass(frozen=True, eq=False)
class TickShop:
    """A shop's features, in ticks. An empty one says only that jobs may board in any order."""

    due: Ints | None = None  # NEVER for a job with none
    min_duration: Ints | None = None  # at least its family's
    max_duration: Ints | None = None
    allowed: Ints | None = None  # for each job, a bit for each machine
    machines: tuple[TickMachine, ...] = ()  # if they have names
    setups: Setups | None = None
    machine_durations: Ints | None = None  # by machine and family; 0 where it cannot run one
    routes: Routes | None = None
    start_at: Ints | None = None  # NEVER for a job that may start at any time
    together: Ints | None = None  # the number of each job's group, or -1
    part_of: Ints | None = None  # the number of each job's order

    def is_allowed(self, jobs: Ints, machine: Ints | int) -> Mask:
        if self.allowed is None:
            return np.ones(len(jobs), np.bool_)
        return np.asarray((self.allowed[jobs] >> machine) & 1, np.bool_)

    def take(self, jobs: Ints) -> "TickShop":
        def own(values: Ints | None) -> Ints | None:
            return None if values is None else values[jobs]

        return replace(
            self,
            due=own(self.due),
            min_duration=own(self.min_duration),
            max_duration=own(self.max_duration),
            allowed=own(self.allowed),
            start_at=own(self.start_at),
            together=own(self.together),
            part_of=own(self.part_of),
            routes=self.routes and self.routes.take(jobs),
        )

    def finer(self, factor: int) -> "TickShop":
        def scaled(ticks: Ints | None) -> Ints | None:
            return None if ticks is None else saturate(affine(ticks, factor))

        setups = self.setups
        return replace(
            self,
            due=scaled(self.due),
            start_at=scaled(self.start_at),
            min_duration=scaled(self.min_duration),
            max_duration=scaled(self.max_duration),
            setups=setups and setups._replace(duration=saturate(affine(setups.duration, factor))),
            machine_durations=scaled(self.machine_durations),
            routes=self.routes and self.routes.finer(factor),
        )
