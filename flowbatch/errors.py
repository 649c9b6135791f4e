"""Everything that flowbatch raises on purpose."""

from collections.abc import Iterable


class FlowbatchError(Exception):
    """The base of every flowbatch error."""


class InputError(FlowbatchError, ValueError):
    """An argument or a value is not one that flowbatch can use exactly."""


class TooLargeError(FlowbatchError):
    """An exact answer would take more memory or work than the limits allow."""


class InfeasibleError(FlowbatchError):
    """No schedule does what was asked.

    `min_batches` is the least budget that works, or None if none does. When the deadlines are
    the cause, `jobs` is a small set that cannot be scheduled even by itself. In `solve_many`,
    `queue` is the position of the problem that they belong to.
    """

    def __init__(
        self,
        message: str,
        *,
        min_batches: int | None = None,
        jobs: Iterable[int] = (),
        queue: int | None = None,
    ) -> None:
        super().__init__(message)
        self.min_batches = min_batches
        self.jobs = list(jobs)
        self.queue = queue


class InvalidScheduleError(FlowbatchError):
    """Start times break a `rule` of the problem, first of all at `job`.

    The rules are "served", "release", "deadline", "capacity" and "overlap".
    """

    def __init__(self, message: str, *, rule: str = "", job: int | None = None) -> None:
        super().__init__(message)
        self.rule = rule
        self.job = job
