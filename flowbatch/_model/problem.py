"""The jobs, and the machines that serve them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from flowbatch._model.calendar import read_calendar
from flowbatch._model.model import Model
from flowbatch._model.ticks import read_ticks, read_weight
from flowbatch._options import optional_number, whole_number
from flowbatch.errors import InputError


class Problem:
    """Jobs that arrive over time, to be served in batches. Immutable and picklable.

    Parameters
    ----------
    release
        When each job arrives, in any order: integers, decimals, datetimes or timedeltas, in a
        list or in a NumPy, pandas, polars or Arrow column.
    deadline
        When each job must be finished. None, NaN, NaT or +inf is no deadline.
    capacity
        The most jobs in one batch. None is unlimited.
    duration
        How long a batch holds its machine: a number, or beside clock times a timedelta or a
        string such as "5min". It is 1 by default for integer times. 0 lets batches leave together.
        It may be a mapping from batch sizes to spans; a size between two takes the larger's.
    max_wait
        The longest that a job may wait for its batch to start: one span, or one for each job.
        Where there is a deadline too, the tighter limit holds.
    machines
        How many identical machines serve the queue, or a mapping from periods to that number.
    resolution
        Round releases and the duration up, and deadlines down, to multiples of this span. The
        schedule then holds in real time too. Floats that are not short decimals need it.
    hours
        The period, or a list of them, in which a batch may start. A period is text such as
        "Mon-Fri 08:00-17:00", by the wall clock of the releases' zone, or a pair of times.
    headway
        The least time between two starts.
    rate_limit
        (count, span): at most so many starts within any such span.
    weight
        How much each job's wait counts. Heavier jobs are seated first.
    per_job
        A span that each job adds to its batch's duration.
    """

    __slots__ = ("_model",)

    def __init__(
        self,
        release: Any,
        deadline: Any = None,
        *,
        capacity: int | None = None,
        duration: Any = None,
        max_wait: Any = None,
        machines: int | Mapping[Any, int] = 1,
        resolution: Any = None,
        hours: Any = None,
        headway: Any = None,
        rate_limit: tuple[int, Any] | None = None,
        weight: Any = None,
        per_job: Any = None,
    ) -> None:
        capacity = optional_number(capacity, "capacity", 1)
        if isinstance(duration, Mapping) and duration:
            largest = max(whole_number(size, "a size in duration", 1) for size in duration)
            if (capacity := capacity or largest) > largest:
                raise InputError(
                    f"capacity is {capacity}, but duration stops at size {largest}; give a span "
                    f"for {capacity}."
                )
        ticks = read_ticks(release, deadline, duration, max_wait, resolution, per_job, capacity)
        calendar = read_calendar(hours, machines, headway, rate_limit, ticks.base)
        if calendar.machines is not None and ticks.takes is not None:
            raise InputError(
                "No engine takes shifts with durations by size; give one number of machines."
            )
        if calendar.machines is not None:
            machines = max(count for _, count in calendar.machines)
        ticks = ticks.including(*calendar.amounts(ticks.base))
        ticks = replace(ticks, calendar=calendar, weight=read_weight(weight, len(ticks.release)))
        self._model = Model(ticks, capacity, whole_number(machines, "machines", 1))

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        """What was given, in the layout of version 0.1. The rest is derived again on loading."""
        model = self._model
        return None, {
            "_ticks": model.ticks,
            "_capacity": model.capacity,
            "_machines": model.machines,
        }

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        given = state[1]
        self._model = Model(given["_ticks"], given["_capacity"], given["_machines"])

    @property
    def num_jobs(self) -> int:
        return len(self._model.jobs)

    @property
    def capacity(self) -> int | None:
        return self._model.capacity

    @property
    def machines(self) -> int:
        """With shifts, the most that there ever are."""
        return self._model.machines

    @property
    def duration(self) -> Any:
        """If it depends on the size of a batch, the least."""
        return self._model.ticks.base.total(self._model.ticks.duration)

    @property
    def release(self) -> NDArray[Any]:
        """A copy of the releases, as rounded by `resolution` if there is one."""
        return self._model.ticks.base.times(self._model.ticks.release).copy()

    def __len__(self) -> int:
        return self.num_jobs

    def __repr__(self) -> str:
        duration = self._model.ticks.base.words(
            self._model.ticks.duration * self._model.ticks.base.unit
        )
        rules = "".join(f", {name}" for name in self._model.ticks.calendar.names).replace(
            "machines", "shifts"
        )
        return (
            f"<Problem: {self.num_jobs:,} jobs, capacity {self.capacity or 'unlimited'}, "
            f"duration {duration}, machines {self.machines}{rules}>"
        )


def problem_of(model: Model) -> Problem:
    problem = object.__new__(Problem)
    problem._model = model
    return problem


def model_of(problem: object, name: str = "problem") -> Model:
    if not isinstance(problem, Problem):
        raise InputError(f"{name} is a {type(problem).__name__}; build a flowbatch.Problem first.")
    return problem._model
