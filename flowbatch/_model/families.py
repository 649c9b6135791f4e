"""Families and sizes: which jobs may share a batch, and how many of them fit."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowbatch._support import maxima
from flowbatch._support.arrays import int_range, tally
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._time.column import Column, read_column
from flowbatch._time.containers import to_array
from flowbatch.errors import ArgumentRef, InputError, job_ref, listed, warn
from flowbatch.typing import Number, Span


@dataclass(frozen=True)
class Family:
    """A family's own `duration` and `capacity`, as in `Problem`, and `energy`, as in `Costs`.

    Those give any that it leaves out.
    """

    duration: Span | Mapping[int, Span] | None = None
    capacity: Number | None = None
    energy: Number | None = None


class TickFamily(NamedTuple):
    label: Hashable  # None if jobs were given no family
    duration: int  # the least, if its batches differ
    duration_by_size: Ints | None
    capacity: int | None  # in jobs
    room: Fraction | None = None  # for the jobs' sizes, in place of a capacity
    energy: Fraction | None = None

    def at_least(self, duration: int) -> "TickFamily":
        """The same family, with no batch quicker than this."""
        by_size = None if self.duration_by_size is None else self.duration_by_size.clip(duration)
        return self._replace(duration=max(self.duration, duration), duration_by_size=by_size)

    def finer(self, factor: int) -> "TickFamily":
        by_size = None if self.duration_by_size is None else self.duration_by_size * factor
        return self._replace(duration=self.duration * factor, duration_by_size=by_size)

    def durations(self, sizes: Ints) -> Ints:
        if self.duration_by_size is None:
            return np.full_like(sizes, self.duration, np.int64)
        return self.duration_by_size.take(sizes, mode="clip")  # a past batch may be overfull

    @property
    def longest(self) -> int:
        by_size = self.duration_by_size
        return self.duration if by_size is None else int(by_size[1:].max())

    @property
    def of_family(self) -> str:
        return of_family(self.label)


@dataclass(frozen=True, eq=False)
class Families:
    """The families of a problem, and each job's family and size."""

    all: tuple[TickFamily, ...]
    number: Ints  # of each job's family
    size: Column | None = None

    @property
    def are_named(self) -> bool:
        return not self.all or self.all[0].label is not None

    @property
    def labels(self) -> NDArray[Any]:
        """The families' labels: as numbers if all are integers, and otherwise as objects."""
        labels = np.fromiter((family.label for family in self.all), object, len(self.all))
        fits = all(type(label) is int and abs(label) < 2**63 for label in labels)
        return labels.astype(np.int64) if fits else labels

    def take(self, jobs: Ints) -> "Families":
        size = None if self.size is None else self.size.take(jobs)
        return replace(self, number=self.number[jobs], size=size)

    def members(self, order: Ints) -> list[Ints]:
        """These jobs, family by family, each in the order given."""
        own = self.number[order]
        ends = tally(own, len(self.all)).cumsum()
        return np.split(order[own.argsort(kind="stable")], ends)[:-1]

    def room(self, family: TickFamily) -> int | None:
        """A family's capacity in the unit of the sizes, or None if it cannot run out."""
        if self.size is None or family.room is None:
            return None
        return min(family.room // self.size.unit, maxima.TOTAL)

    def first_left_out(self, family: TickFamily, jobs: Ints) -> Ints:
        """For each of some jobs that board in order, the position after a full batch from it on."""
        if self.size is None or (room := self.room(family)) is None:
            most = min(family.capacity or len(jobs), len(jobs))
            return np.minimum(int_range(len(jobs)) + most, len(jobs))
        load = self.size.values[jobs].cumsum()
        return np.asarray(load.searchsorted(load - self.size.values[jobs] + room, "right"))

    def filled_by(self, family: TickFamily, jobs: Ints) -> Ints:
        """For a batch from each job on, the position of the job that fills it or does not fit."""
        if self.size is None or (room := self.room(family)) is None:
            most = min(family.capacity or NEVER, len(jobs) + 1)
            return np.minimum(int_range(len(jobs)) + most - 1, len(jobs))
        load = self.size.values[jobs].cumsum()
        filling = load.searchsorted(load - self.size.values[jobs] + room)
        return np.asarray(np.maximum(filling, int_range(len(jobs))))


def of_family(label: Hashable) -> str:
    return "" if label is None else f" of family {label!r}"


def is_missing(label: Any) -> bool:
    return label is None or type(label).__name__ == "NAType" or label != label


def as_labels(source: Any) -> list[Hashable]:
    """Make a list of one label, or of several."""
    is_several = isinstance(source, Iterable) and not isinstance(source, str | bytes)
    return [*source] if is_several else [source]


def one_for_each_job(source: Any, num_jobs: int, name: str, what: str) -> list[Any]:
    """The cells of a column that may have gaps. Errors say that each should be `what`."""
    cells = source.to_pylist() if hasattr(source, "to_pylist") else as_labels(source)
    if len(cells) != num_jobs:
        raise InputError(
            f"{name} has {len(cells)} values, but there are {num_jobs} jobs; give {what}, or None, "
            "for each job."
        )
    return list(cells)


def read_labels(source: Any, num_jobs: int, name: str) -> tuple[list[Hashable], Ints]:
    """The distinct labels, in order if they have one, and the number of each job's."""
    if source is None:
        return [None], np.zeros(num_jobs, np.int64)
    if isinstance(source, list | tuple):
        values = np.fromiter(source, object, len(source))
    else:
        values, _ = to_array(source, name)
    if values.shape != (num_jobs,):
        given = f"has {len(values)} values" if values.ndim == 1 else f"is {source!r}"
        raise InputError(
            f"{name} {given}, but there are {num_jobs} jobs; give a label for each job."
        )
    labels, number = distinct(values, name)
    for at, label in enumerate(labels):
        if is_missing(label):
            job = job_ref(int(np.argmax(number == at)))
            raise InputError(f"{name} of ", job, " is missing; give it one, or leave the job out.")
    return labels, number


def read_families(source: Any, num_jobs: int) -> tuple[list[Hashable], Ints]:
    labels, number = read_labels(source, num_jobs, "family")
    if len(labels) * num_jobs > maxima.FAMILY_WORK:
        raise InputError(
            f"There are {len(labels):,} families of {num_jobs:,} jobs, and the limit is "
            f"{maxima.FAMILY_WORK:,} for their product. Merge some families, or split the problem."
        )
    return labels, number


def distinct(values: NDArray[Any], name: str) -> tuple[list[Hashable], Ints]:
    if values.dtype != object:
        unique, number = np.unique(values, return_inverse=True)
        return list(unique) if unique.dtype.kind in "Mm" else unique.tolist(), number
    try:
        labels = list(dict.fromkeys(values.tolist()))
    except TypeError as error:
        raise InputError(f"{name} has a value that is no label ({error}); give text.") from None
    if len({type(label) for label in labels}) == 1 and isinstance(labels[0], str | int):
        labels.sort()
    numbers = {label: number for number, label in enumerate(labels)}
    plain = [label.item() if isinstance(label, np.str_ | np.number) else label for label in labels]
    return plain, np.fromiter(map(numbers.__getitem__, values.tolist()), np.int64, len(values))


def settings_of(labels: list[Hashable], given: Any, default: Family) -> list[Family]:
    """Each label's duration and capacity."""
    if given is None:
        return [default] * len(labels)
    if labels == [None]:
        raise InputError(
            ArgumentRef("families"), " needs ", ArgumentRef("family"), ", to say whose each job is."
        )
    if not isinstance(given, Mapping):
        raise InputError(f"families is a {type(given).__name__}; map each label to a Family.")
    for label, family in given.items():
        if not isinstance(family, Family):
            raise InputError(
                f"families has {family!r} for {label!r}; give a flowbatch.Family, such as "
                f"Family(duration={family!r})."
            )
    check_listed(labels, given, default)
    return [
        Family(
            duration=default.duration if own.duration is None else own.duration,
            capacity=default.capacity if own.capacity is None else own.capacity,
            energy=own.energy,
        )
        for own in (given.get(label, default) for label in labels)
    ]


def check_listed(labels: list[Hashable], given: Mapping[Any, Family], default: Family) -> None:
    """Warn of a label that seems misspelt, since its jobs would take the defaults in silence."""
    if default.duration is None and any(own.duration is not None for own in given.values()):
        for label in labels:
            if given.get(label, default).duration is None:
                raise InputError(
                    f"Family {label!r} has no duration. Give it one in ",
                    (ArgumentRef("families"), f", which has {listed(map(repr, given))}; or give "),
                    (ArgumentRef("duration"), " for all the others."),
                )
    known = set(labels)
    unlisted = [repr(label) for label in labels if label not in given]
    unused = [repr(label) for label in given if label not in known]
    if unlisted and unused:
        warn(
            f"No job is of family {listed(unused)}, while the jobs of {listed(unlisted)} are not "
            "in families and take the defaults. If a label is mistyped, correct it."
        )


def read_room(source: Any, name: str) -> Fraction | None:
    """Read a capacity for sizes, which need not be whole."""
    if source is None:
        return None
    column = read_column(source, name)
    if column.kind != "number" or not column.scalar or column.values[0] <= 0:
        raise InputError(f"{name} is {source!r}; give a number above 0.")
    column.require_exact()
    return int(column.values[0]) * column.unit


def check_sizes(families: Families, machines_have_capacities: bool) -> None:
    if (size := families.size) is None or not len(size.values):
        return
    if sum(size.values.tolist()) > maxima.TOTAL:
        raise InputError("Totals could overflow: the sizes have too many digits. Round them.")
    rooms = [families.room(family) for family in families.all]
    if all(room is None for room in rooms) and not machines_have_capacities:
        raise InputError(
            ArgumentRef("size"), " counts towards ", ArgumentRef("capacity"), "; give that too."
        )
