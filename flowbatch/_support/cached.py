"""A property that is worked out once."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class cached(Generic[T]):
    """functools.cached_property without the lock that, before Python 3.12, all instances share.
    That lock makes threads wait for each other, and is much of the time of a small solve.
    """

    def __init__(self, method: Callable[[Any], T]) -> None:
        self.method, self.name = method, method.__name__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        value = instance.__dict__[self.name] = self.method(instance)
        return value
