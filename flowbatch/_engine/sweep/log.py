"""The sweep's input, from one queue for each family; and one pass over it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowbatch._engine.backend import Kernels
from flowbatch._engine.sweep.tuning import TUNING
from flowbatch._support import maxima
from flowbatch._support.arrays import int_array
from flowbatch._support.kernel import NEVER, Exhausted, Ints
from flowbatch._support.records import Holds, SweepFamily, SweepLog, WorkLimits
from flowbatch._time.steps import PiecewiseLinear

NOTHING, ZERO, ONE, NO_FALLS = int_array([]), int_array([0]), int_array([1]), int_array([NEVER])
NO_TARIFF = int_array([[0, 0, 0]])


class SweepJobs(NamedTuple):
    """One family's jobs, in release order."""

    release: Ints
    due: Ints  # the latest starts, ascending
    weight: Ints | None
    capacity: int
    duration: int
    tariff: PiecewiseLinear | None
    full: Ints | None = None  # with sizes, as in JOB; its jobs then board in order


class SweepResult(NamedTuple):
    """An optimum, with its batches in the order of their starts."""

    total: int  # of weight x start, and of the tariff
    starts: Ints
    family: Ints
    served: Ints  # of its family, after each batch
    work: int


def sweep(
    log: SweepLog, holds: Holds, price: int, budget: int, work_per_job: int, kernels: Kernels
) -> SweepResult | None:
    """Run one pass. Return None if there is no schedule, and raise Exhausted if it gives up."""
    if len(log.layer_weight) + holds.first[-1] > TUNING.most_numbers:
        raise Exhausted
    work_limits = WorkLimits(work_per_job, TUNING.head_start, maxima.MEMORY // maxima.SWEEP_BYTES)
    found = kernels.sweep(log, holds, price, budget, work_limits)
    if found is None:
        return None
    total, batches, work = found
    return SweepResult(total, batches[0], batches[1], batches[2], work)


def log_of(queues: Sequence[SweepJobs], nearest: Ints = NOTHING) -> SweepLog:
    """Join the queues, or raise Exhausted if there are too many layers. `nearest` is as in Jobs."""
    if len(queues) > TUNING.most_numbers:
        raise Exhausted
    layers, tops = zip(*map(layers_of, queues), strict=True)
    pieces = [NO_TARIFF if one.tariff is None else np.column_stack(one.tariff) for one in queues]
    families, last = [], SweepFamily(0, 0, 0, 0, 0, 0, 0)
    for queue, weights, own_pieces in zip(queues, layers, pieces, strict=True):
        families.append(
            last._replace(
                end_layer=last.first_layer + len(weights),
                capacity=queue.capacity,
                duration=queue.duration,
                end_piece=last.first_piece + len(own_pieces),
            )
        )
        next_job = last.first_job + len(queue.release) + 1
        last = SweepFamily(families[-1].end_layer, 0, next_job, 0, 0, families[-1].end_piece, 0)

    release, top_layer, layer_family = (
        queues[0].release,
        tops[0],
        np.zeros(len(layers[0]), np.int64),
    )
    if len(queues) > 1:
        release, top_layer = merged(queues, families, tops)
        layer_family = int_array(at for at, weights in enumerate(layers) for _ in weights)
    due = full = weight_before = NOTHING
    if any(queue.due[0] < NEVER for queue in queues):
        due = np.concatenate([part for queue in queues for part in (queue.due, NO_FALLS)])
    if queues[0].full is not None:
        full, weight_before = by_place(queues)
    tariffs = [queue.tariff for queue in queues if queue.tariff is not None]
    return SweepLog(
        release=release,
        top_layer=top_layer,
        families=int_array([*families, last]),
        layer_family=layer_family,
        layer_weight=joined(layers),
        due=due,
        nearest=nearest,
        full=full,
        weight_before=weight_before,
        pieces=joined(pieces),
        falls=falls_of(queues) if tariffs else NO_FALLS,
        least_cost=max(min((int(own.values.min()) for own in tariffs), default=0), 0),
    )


def joined(arrays: Sequence[Ints]) -> Ints:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def layers_of(queue: SweepJobs) -> tuple[Ints, Ints]:
    """Each layer's excess of weight; and each job's heaviest layer, unless there is only one."""
    if queue.weight is None or queue.full is not None:
        return ONE, NOTHING
    weights, rest = [], queue.weight
    while len(rest):  # few weights are found sooner like this than by a sort
        weights.append(rest.min())
        rest = rest[rest > weights[-1]]
        if len(weights) > TUNING.most_numbers:
            raise Exhausted
    top = np.zeros(len(queue.weight) * (len(weights) > 1), np.int64)
    for weight in weights[1:]:
        top += queue.weight >= weight
    return np.diff(int_array([0, *weights])), top


def merged(
    queues: Sequence[SweepJobs], families: Sequence[SweepFamily], tops: Sequence[Ints]
) -> tuple[Ints, Ints]:
    """All the releases in order, and each job's heaviest layer among those of all families."""
    release = np.concatenate([queue.release for queue in queues])
    top_layer = [
        family.first_layer + (top if len(top) else np.zeros_like(queue.release))
        for queue, family, top in zip(queues, families, tops, strict=True)
    ]
    order = release.argsort(kind="stable")
    return release[order], np.concatenate(top_layer)[order]


def by_place(queues: Sequence[SweepJobs]) -> tuple[Ints, Ints]:
    """For jobs with sizes, the arrays `full` and `weight_before` of a `SweepLog`."""
    full, weight_before = [], []
    for queue in queues:
        assert queue.full is not None
        assert queue.weight is not None
        full += [queue.full, int_array([len(queue.full)])]
        weight_before += [ZERO, queue.weight.cumsum()]
    return np.concatenate(full), np.concatenate(weight_before)


def falls_of(queues: Sequence[SweepJobs]) -> Ints:
    """The times at which a batch costs less than a step before, by as much as a job's wait."""
    falls, num_jobs = [NO_FALLS], sum(len(queue.release) for queue in queues)
    most = TUNING.work_per_job * (num_jobs + TUNING.head_start) // TUNING.work_per_fall
    for queue in queues:
        assert queue.tariff is not None
        lightest = 1 if queue.weight is None else int(queue.weight.min())
        is_steep = queue.tariff.slopes[:-1] <= -lightest
        if np.diff(queue.tariff.changes.clip(0))[is_steep].sum() > most:
            raise Exhausted
        falls.append(queue.tariff.falls(lightest - 1, 1))
    return np.unique(np.concatenate(falls).clip(0))
