"""Each family's jobs, as the classes that board in order and the streams that are priced."""

from typing import Any, NamedTuple

import numpy as np

from flowbatch._engine.backend import Kernels
from flowbatch._engine.lagrangian.tuning import TUNING
from flowbatch._model.families import TickFamily
from flowbatch._model.jobs import ascends
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import jobs_of
from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.records import FAMILY, JOB, SHARES, STREAM, Queues, Records
from flowbatch._time.grid import whole_steps


class BatchKind(NamedTuple):
    """A kind of batch, which has a table of prices."""

    duration: int
    service: int
    share: int


class FamilyJobs(NamedTuple):
    """One family's jobs, in release order. Times are in steps, and costs are whole."""

    numbers: Ints  # the problem's
    release: Ints
    latest: Ints
    deadline: Ints
    weight: Ints
    full: Ints
    duration: int
    duration_by_size: Ints | None
    drop_cost: int | None
    has_sizes: bool

    @classmethod
    def of(
        cls,
        problem: TickProblem,
        family: TickFamily,
        numbers: Ints,
        weights: Ints,
        drop_cost: int | None,
        last_start: int,
    ) -> "FamilyJobs":
        step, by_size = jobs_of(problem).step, family.duration_by_size
        release, weight = problem.release[numbers] // step, weights[numbers]
        latest = whole_steps(np.minimum(problem.latest[numbers], last_start), step)
        if drop_cost is not None and (by_size is None or ascends(by_size[1:])):
            # Past that, dropping a job costs less than serving it, and delays no other.
            latest = np.minimum(latest, release + drop_cost // weight - family.duration // step)
        deadline = np.full_like(release, NEVER)
        if problem.deadline is not None:
            deadline = whole_steps(problem.deadline[numbers], step)
        return cls(
            numbers=numbers,
            release=release,
            latest=latest,
            deadline=deadline,
            weight=weight,
            full=problem.grouping.first_left_out(family, numbers),
            duration=family.duration // step,
            duration_by_size=None if by_size is None else by_size // step,
            drop_cost=drop_cost,
            has_sizes=problem.has_sizes,
        )

    def released(self, since: int, until: int) -> "FamilyJobs":
        first, end = self.release.searchsorted([since, until])
        return self.subset(slice(first, end), np.minimum(self.full[first:end], end) - first)

    def only(self, members: Ints) -> "FamilyJobs":
        """These members alone, in batches with as many jobs as the family's largest."""
        return self.subset(members, np.minimum(int_range(len(members)) + self.most, len(members)))

    def subset(self, chosen: Ints | slice, full: Ints) -> "FamilyJobs":
        arrays = ("numbers", "release", "latest", "deadline", "weight")
        own: dict[str, Any] = {name: getattr(self, name)[chosen] for name in arrays}
        return self._replace(full=full, **own)

    @property
    def most(self) -> int:
        """The most jobs in one batch."""
        return int((self.full - int_range(len(self.full))).max())

    @property
    def pays_for_service(self) -> bool:
        """Whether the time that its jobs spend in batches can vary."""
        return self.duration_by_size is not None or self.drop_cost is not None

    @property
    def boards_in_order(self) -> bool:
        return self.has_sizes or self.weight.min() == self.weight.max()

    @property
    def has_exact_classes(self) -> bool:
        return self.boards_in_order or len(np.unique(self.weight)) <= TUNING.most_classes

    def classes(self) -> list[Ints]:
        """The positions of the jobs of each class of weight, the heaviest first."""
        distinct, rank = np.unique(-self.weight, return_inverse=True)
        count = min(len(distinct), TUNING.most_classes)
        return [np.flatnonzero(rank * count // len(distinct) == one) for one in range(count)]

    def heaviest_first(self, starts: Ints, kernels: Kernels) -> Ints:
        """Each job's place among these starts of its batches, if the heavier board first."""
        rank = (-self.weight).argsort(kind="stable").argsort()
        return kernels.seating(self.release, rank, starts, self.most)[0]

    def batches(self, share: int) -> list[BatchKind]:
        """The family's kinds of batch: one, or with durations by size one for each size from 0."""
        durations = [self.duration]
        if self.duration_by_size is not None:
            durations = self.duration_by_size[[1, *range(1, self.most + 1)]].tolist()
        return [BatchKind(span, span if self.pays_for_service else 0, share) for span in durations]

    def fewest_batches(self) -> Ints:
        """For each job, the batches that it and all after it need if machines are always free."""
        if self.drop_cost is not None:
            return np.zeros(len(self.full) + 1, np.int64)
        if not self.has_sizes and self.latest[0] == NEVER:
            return -(-int_range(len(self.full), -1, -1) // self.most)
        ends = self.full
        if self.boards_in_order:
            ends = np.minimum(ends, self.release.searchsorted(self.latest, "right"))
        fewest = [0] * (len(ends) + 1)
        for job, end in reversed(list(enumerate(ends.tolist()))):
            fewest[job] = fewest[end] + 1
        return np.array(fewest)


class QueuesBuilder:
    """Puts runs of jobs one after another."""

    def __init__(self, until: int) -> None:
        self.until, self.size = until, 0
        self.runs: list[Records] = []
        self.streams: list[tuple[int, ...]] = []
        self.tables: dict[BatchKind, int] = {}
        self.table_of: list[int] = []

    def add_run(self, family: FamilyJobs, chosen: Ints | slice, weight: Ints, full: Ints) -> int:
        run, first = np.zeros(len(weight) + 1, JOB), self.size
        run["release"] = np.append(family.release[chosen], NEVER)
        run["latest"] = np.append(np.minimum(family.latest[chosen], self.until), NEVER)
        run["weight_before"][1:] = weight.cumsum()
        run["full"] = first + np.append(full, len(weight))
        if family.drop_cost is not None:
            run["drops_before"][1:] = (weight * family.release + family.drop_cost).cumsum()
        self.runs.append(run)
        self.size += len(run)
        return first

    def add_stream(
        self, number: int, family: FamilyJobs, weight: Ints, share: int, less_weight: int = -1
    ) -> int:
        """Add a stream and return its first job. One with a `less_weight` has no capacity."""
        full = family.full if less_weight < 0 else np.full_like(family.full, len(weight))
        first = self.add_run(family, slice(None), weight, full)
        by_size, is_even = family.duration_by_size is not None, not family.has_sizes
        self.streams.append(
            (
                *(first, first + len(weight), number, len(self.table_of)),
                *(family.most, less_weight, by_size, is_even),
            )
        )
        for batch in family.batches(share):
            self.table_of.append(self.tables.setdefault(batch, len(self.tables)))
        return first


def queues_of(
    families: list[FamilyJobs], until: int, share: int
) -> tuple[Queues, list[BatchKind], Ints]:
    """Return the queues, the kind of batch of each table, and the problem's number for each job.

    Where heavier jobs board first, the jobs' least weight is one stream: its wait is the same
    whoever boards. The rest of their weight is another, which is given room for all. The two share
    each price; if the first has no share, it has no weight either.
    """
    builder, records, firsts = QueuesBuilder(until), [], []
    classes: list[tuple[int, Ints]] = []  # each one's first job, and the problem's numbers
    for number, family in enumerate(families):
        first_class, first_stream = len(classes), len(builder.streams)
        if family.boards_in_order:
            firsts.append(builder.add_stream(number, family, family.weight, SHARES))
            classes.append((firsts[-1], family.numbers))
        else:
            less = int(family.weight.min()) if share else 0
            firsts.append(
                builder.add_stream(number, family, np.full_like(family.weight, less), share)
            )
            builder.add_stream(number, family, family.weight - less, SHARES - share, less)
            for own in family.classes():
                first = builder.add_run(family, own, family.weight[own], np.zeros_like(own))
                classes.append((first, family.numbers[own]))
        records.append(
            (first_class, len(classes), first_stream, len(builder.streams), family.duration)
        )

    numbers, deadlines = np.full(builder.size, -1), np.full(builder.size, NEVER)
    fewest = np.zeros(builder.size, np.int64)
    for first, own in classes:
        numbers[first : first + len(own)] = own
    for first, family in zip(firsts, families, strict=True):
        deadlines[first : first + len(family.deadline)] = family.deadline
        fewest[first : first + len(family.deadline) + 1] = family.fewest_batches()
    queues = Queues(
        jobs=np.concatenate(builder.runs),
        families=np.array(records, FAMILY),
        streams=np.array(builder.streams, STREAM),
        class_first=np.array([first for first, _ in classes]),
        table_of=np.array(builder.table_of),
        deadlines=deadlines,
        fewest=fewest,
        may_drop=families[0].drop_cost is not None,
        has_deadlines=any(family.latest[0] < NEVER for family in families),
    )
    return queues, list(builder.tables), numbers
