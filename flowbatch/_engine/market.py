"""Independent stretches of jobs, all facing one price for a batch."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import NamedTuple, TypeAlias

import numpy as np

from flowbatch._engine.conflict import no_schedule
from flowbatch._engine.passes import Plan, best_plan
from flowbatch._engine.workers import run_each
from flowbatch._kernel import Ints
from flowbatch._model import Model
from flowbatch._time.units import common_unit

Progress: TypeAlias = Callable[[int, int | None], object]
"""Called with the passes done, and an estimate of the total if there is one."""


class Corner(NamedTuple):
    """The optimum at one price: a corner of the convex curve of wait against batches."""

    price: int
    batches: int
    wait: int
    plans: tuple[Plan, ...] = ()  # one for each stretch


class Market:
    """Prices and waits are counted in `unit`, which divides every problem's tick."""

    def __init__(
        self,
        models: Sequence[Model],
        backend: str,
        executor: Executor | None = None,
        progress: Progress | None = None,
        *,
        name_queues: bool = False,
    ) -> None:
        self.models, self.backend, self.executor = models, backend, executor
        self.progress, self.name_queues, self.passes = progress, name_queues, 0
        self.unit = common_unit(*(model.unit for model in models))
        self.stretches = [
            (queue, jobs, int(model.unit / self.unit))
            for queue, model in enumerate(models)
            for jobs in model.jobs.stretches()
        ]
        self.top_price = max((j.top_price * weight for _, j, weight in self.stretches), default=0)
        self.fewest_by_capacity = sum(jobs.fewest_by_capacity for _, jobs, _ in self.stretches)
        # Steady arrivals give about scale / sqrt(price) batches, and scale x sqrt(price) wait.
        self.scale = sum(
            math.sqrt(len(jobs) * int(jobs.release[-1] - jobs.release[0] + 1) * weight / 2)
            for _, jobs, weight in self.stretches
        )

    def corner(self, price: int, few: Corner | None = None, many: Corner | None = None) -> Corner:
        """Solve at a price that lies between those of `many` and `few`, if they are given."""
        plans: dict[int, Plan] = {}
        if few and many:  # a stretch that is the same at both prices is the same between them
            pairs = enumerate(zip(few.plans, many.plans, strict=True))
            plans = {i: one for i, (one, other) in pairs if len(one.starts) == len(other.starts)}
        wanted = [i for i in range(len(self.stretches)) if i not in plans]
        calls = [
            (self.stretches[i][1], price // self.stretches[i][2], self.backend) for i in wanted
        ]
        for i, plan in zip(wanted, run_each(self.executor, best_plan, calls), strict=True):
            if plan is None:
                queue = self.stretches[i][0]
                first = sum(len(jobs) for owner, jobs, _ in self.stretches[:i] if owner == queue)
                suspects = np.arange(first, first + len(self.stretches[i][1]))
                name = queue if self.name_queues else None
                raise no_schedule(self.models[queue], self.backend, suspects, name)
            plans[i] = plan
        self.passes += 1
        if self.progress is not None:
            self.progress(self.passes, None)
        ordered = tuple(plans[i] for i in range(len(plans)))
        wait = sum(plans[i].wait * weight for i, (_, _, weight) in enumerate(self.stretches))
        return Corner(price, sum(len(plan.starts) for plan in ordered), wait, ordered)

    def starts(self, few: Corner, many: Corner, batches: int) -> list[Ints]:
        """Each problem's batch starts, `batches` in all, on a straight piece of the curve.

        Both corners are optimal at the piece's slope, in every stretch. So the extra batches
        can go to any stretches that have a use for them, and earlier ones get them first.
        """
        pieces: list[list[Ints]] = [[np.arange(0)] for _ in self.models]
        spare = batches - few.batches
        for (queue, _, _), low, high in zip(self.stretches, few.plans, many.plans, strict=True):
            extra = min(spare, len(high.starts) - len(low.starts))
            pieces[queue].append(splice(low.starts, high.starts, extra))
            spare -= extra
        return [np.concatenate(piece) for piece in pieces]


def splice(few: Ints, many: Ints, extra: int) -> Ints:
    """An optimum with `extra` batches more than `few`, from two that are optimal at one price."""
    if extra == 0:
        return few
    starts = many[: len(few) + extra].copy()
    np.maximum(starts[extra:], few, out=starts[extra:])
    return starts
