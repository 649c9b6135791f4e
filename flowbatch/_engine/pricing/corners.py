"""Independent stretches of jobs, all facing one price for a batch."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from flowbatch._engine.conflict import no_schedule
from flowbatch._engine.effort import Effort
from flowbatch._engine.interface import Runtime
from flowbatch._engine.passes import Accuracy, Passes, PassResult
from flowbatch._engine.pricing.tuning import TUNING
from flowbatch._model.jobs import Jobs
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import jobs_of
from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import Ints
from flowbatch._time.units import common_unit


class Corner(NamedTuple):
    """The optimum at one price: a corner of the convex curve of wait against batches."""

    price: int
    batches: int
    wait: int
    plans: tuple[PassResult, ...] = ()  # one for each stretch

    @property
    def proven(self) -> bool:
        """Whether it is optimal. A draft is feasible, but may lie above the curve."""
        return all(plan.proven for plan in self.plans)


class Stretch(NamedTuple):
    """Jobs of one queue that can be planned apart from all others."""

    queue: int
    first: int  # the position of its first job in that queue
    jobs: Jobs
    scale: int  # the shared units of cost in one of its own


class PricedProblem:
    """One or more queues, with prices and waits in a `unit` that divides each one's own."""

    def __init__(
        self,
        problems: Sequence[TickProblem],
        runtime: Runtime,
        passes: Passes,
        *,
        name_queues: bool = False,
    ) -> None:
        self.problems, self.runtime, self.passes = problems, runtime, passes
        self.name_queues = name_queues
        self.watch: Callable[[Corner], None] | None = None  # is shown each corner, and may raise
        self.unit = common_unit(*(jobs_of(problem).cost_unit for problem in problems))
        self.stretches: list[Stretch] = []
        self.forced_wait = 0
        for queue, problem in enumerate(problems):
            scale, first = jobs_of(problem).cost_unit // self.unit, 0
            self.forced_wait += jobs_of(problem).forced_wait * scale
            for jobs in jobs_of(problem).stretches():
                self.stretches.append(Stretch(queue, first, jobs, scale))
                first += len(jobs)
        self.top_price = max((s.jobs.top_price * s.scale for s in self.stretches), default=0)
        self.fewest_by_capacity = sum(s.jobs.fewest_by_capacity for s in self.stretches)
        # With steady arrivals, the batches fall and the wait rises from this as sqrt(price).
        self.batches_at_price_one = sum(
            math.sqrt(jobs.total_weight * int(jobs.release[-1] - jobs.release[0] + 1) * scale / 2)
            for _, _, jobs, scale in self.stretches
        )

    def corner(self, price: int, *near: Corner, accuracy: Accuracy = Accuracy.PROOF) -> Corner:
        """Solve at a price, with the help of up to two corners near it, the dearer first."""
        plans: dict[int, PassResult] = {}
        if len(near) == 2 and near[1].price <= price <= near[0].price:
            # A stretch that is the same at both prices is the same between them.
            for i, (one, other) in enumerate(zip(near[0].plans, near[1].plans, strict=True)):
                if one.proven and other.proven and len(one.starts) == len(other.starts):
                    plans[i] = one
        calls = {
            i: (jobs, price // scale, [c.plans[i] for c in near], accuracy, self.runtime)
            for i, (_, _, jobs, scale) in enumerate(self.stretches)
            if i not in plans
        }
        found = self.runtime.workers.each(self.passes.best_plan, [*calls.values()])
        for i, plan in zip(calls, found, strict=True):
            if plan is None:
                queue, first, jobs, _ = self.stretches[i]
                suspects, name = first + int_range(len(jobs)), queue if self.name_queues else None
                raise no_schedule(self.problems[queue], self.runtime.backend, suspects, name)
            plans[i] = plan
        self.runtime.workers.advance()
        ordered = tuple(plans[i] for i in range(len(plans)))
        wait = sum(plans[i].wait * stretch.scale for i, stretch in enumerate(self.stretches))
        batches = sum(len(plan.starts) for plan in ordered)
        corner = Corner(price, batches, wait + self.forced_wait, ordered)
        if self.watch is not None:
            self.watch(corner)
        return corner

    def watched_by(self, watch: Callable[[Corner], None], effort: Effort) -> "PricedProblem":
        watched = copy.copy(self)
        watched.watch, watched.runtime = watch, self.runtime._replace(effort=effort)
        return watched

    def watched_corner(self, price: int) -> Corner:
        """Solve at a price. If anyone watches, go by way of rougher plans that they can stop at."""
        corner = self.corner(price, accuracy=Accuracy.DRAFT if self.watch else Accuracy.PROOF)
        for accuracy in (Accuracy.IMPROVED, Accuracy.PROOF):
            if not corner.proven:
                corner = self.corner(price, corner, accuracy=accuracy)
        return corner

    def sample(self) -> "PricedProblem | None":
        """A smaller problem of runs of jobs from all over a long log, or None if the log is short.

        Unit jobs get none either: their passes are so quick that a sample saves nothing.
        """
        if all(stretch.jobs.duration == stretch.jobs.machines == 1 for stretch in self.stretches):
            return None
        stretches, seen = [], 0
        length = max((s.jobs.capacity * TUNING.sample_batches for s in self.stretches), default=1)
        stride = max(length, TUNING.sample_jobs) * TUNING.sample_share
        for stretch in self.stretches:
            for first in range(-seen % stride, len(stretch.jobs), stride):
                jobs = stretch.jobs.take(slice(first, first + stride // TUNING.sample_share))
                stretches.append(stretch._replace(first=stretch.first + first, jobs=jobs))
            seen += len(stretch.jobs)
        if len(stretches) < TUNING.sample_runs:
            return None
        sample = copy.copy(self)
        sample.stretches, sample.forced_wait, sample.watch = stretches, 0, None
        return sample

    def scaled_up(self, corner: Corner, sample: "PricedProblem") -> Corner:
        """Estimate the whole log's corner from a sample's. Each run ends half a batch early."""
        whole, part = (sum(len(one.jobs) for one in own.stretches) for own in (self, sample))
        batches = (2 * corner.batches - len(sample.stretches)) * whole // (2 * part)
        wait = corner.wait * whole // part + self.forced_wait
        return Corner(corner.price, max(batches, self.fewest_by_capacity), wait)

    def starts(self, few: Corner, many: Corner, batches: int) -> list[Ints]:
        """Each problem's batch starts, `batches` in all, on a straight piece of the curve.

        Both corners are optimal at the piece's slope, in every stretch. So the extra batches
        can go to any stretches that have a use for them, and earlier ones get them first.
        """
        pieces: list[list[Ints]] = [[int_range(0)] for _ in self.problems]
        spare = batches - few.batches
        for stretch, low, high in zip(self.stretches, few.plans, many.plans, strict=True):
            extra = min(spare, max(len(high.starts) - len(low.starts), 0))
            pieces[stretch.queue].append(splice(low.starts, high.starts, extra))
            spare -= extra
        return [np.concatenate(piece) for piece in pieces]


def most_by_limits(jobs: Jobs) -> int:
    """About the most batches that the limits allow while jobs are waiting."""
    span = int(jobs.release[-1] - jobs.release[0])
    by_limits = span // gap + 1 if (gap := jobs.limits.even_gap) else len(jobs)
    return min(max(by_limits, jobs.fewest_by_capacity) + jobs.machines, len(jobs))


def splice(few: Ints, many: Ints, extra: int) -> Ints:
    """An optimum with `extra` batches more than `few`, from two that are optimal at one price."""
    if extra == 0:
        return few
    starts = many[: len(few) + extra].copy()
    np.maximum(starts[extra:], few, out=starts[extra:])
    return starts
