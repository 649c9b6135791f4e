"""The cheapest label from which to send everything that waits, for times that only increase."""

from collections import deque
from typing import NamedTuple

from flowbatch._fallback.common import excess


class Line(NamedTuple):
    label: int
    served: int
    total: int
    batches: int
    until: int
    since: int


class Envelope:
    def __init__(self, price: int) -> None:
        self.price = price
        self.lines: deque[Line] = deque()

    def add(self, label: int, served: int, total: int, batches: int, until: int) -> None:
        since = 0
        while self.lines:
            last = self.lines[-1]
            slope = served - last.served
            lead = excess(self.price, total - last.total, batches - last.batches)
            if lead >= slope * last.since and last.until > last.since:
                since = min(last.until, lead // slope + 1)
                break
            self.lines.pop()
        self.lines.append(Line(label, served, total, batches, until, since))

    def best(self, t: int) -> Line | None:
        lines = self.lines
        while len(lines) > 1 and lines[1].since <= t:
            lines.popleft()
        return lines[0] if lines and lines[0].until > t else None
