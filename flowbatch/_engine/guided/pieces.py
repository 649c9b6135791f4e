"""Cut a long log at quiet moments, into pieces whose least costs add up to a lower bound.

Take any schedule, and keep only one piece's jobs. That is a valid schedule for the piece. Let the
piece pay only for batches that start before the next piece's first release. Then no batch is paid
for twice, so the pieces' optima add up to no more than the schedule costs. Where no job waits
across a cut, and no batch runs across it, little or nothing is lost.
"""

from dataclasses import replace

import numpy as np

from flowbatch._engine.lagrangian.layout import Layout
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.records import BeamResult


def time_left(layout: Layout, schedule: BeamResult, moments: Ints) -> Ints:
    """How long in all the jobs released before each moment still wait or are served after it."""
    batch, total = layout.batch_by_job(schedule), np.zeros_like(moments)
    for family in layout.families:
        served = batch[family.numbers] >= 0
        finish = schedule.starts[batch[family.numbers[served]]] + family.duration
        ascending = np.sort(finish)
        begun = family.release[served].searchsorted(moments)
        ended = ascending.searchsorted(moments, "right")
        total += np.append(0, finish.cumsum())[begun] - np.append(0, ascending.cumsum())[ended]
        total -= (begun - ended) * moments
    return total


def quiet_moments(layout: Layout, schedule: BeamResult, size: int, gap_per_job: int) -> list[int]:
    """Choose releases at which to cut, about `size` jobs apart, if that loses less than the gap."""
    release = np.sort(np.concatenate([family.release for family in layout.families]))
    loss = time_left(layout, schedule, release) * (layout.total_weight // layout.num_jobs)
    loss[release == np.append(0, release[:-1])] = NEVER
    moments, last, first = [], 0, size // 2
    while first + 2 * size < len(release):
        at = first + int(np.argmin(loss[first : first + size]))
        if loss[at] <= min(gap_per_job * (at - last), NEVER - 1):
            moments.append(int(release[at]))
            last, first = at, at + size // 2
        else:
            first += size
    return moments


def piece_of(layout: Layout, since: int, until: int, per_batch: int) -> Layout:
    """The jobs of one interval, with a price `per_batch` for the budget, and no horizon."""
    families = [family.released(since, until) for family in layout.families]
    tariff = layout.tariff.each(lambda own: own.times(1, plus=per_batch))
    return replace(
        layout,
        families=[family for family in families if len(family.release)],
        tariff=tariff if until == NEVER else tariff.each(lambda own: own.ending(until, 0)),
        horizon=NEVER,
        most_cost=NEVER - 1,
    ).with_share(layout.share)
