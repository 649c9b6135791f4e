"""The cheapest way to split a queue into groups that leave in order, each paying for its start."""

from collections import deque
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from flowbatch._kernel import NEVER, Ints


class Queue(NamedTuple):
    """Jobs in release order. The c-th to leave does so by `latest[c]`."""

    release: Ints
    latest: Ints
    weight: Sequence[int]  # the cost of waiting one unit of time, 0 or more
    full: Ints  # for each job, the first that would not fit in a group that begins with it


class Leader(NamedTuple):
    """A job that may be the first of a group, and the times at which it may be the best."""

    job: int
    since: int
    until: int


def best_split(queue: Queue, times: Ints, price: list[int]) -> int:
    """The least total of weighted wait and prices, if groups may leave only at these times.

    A spare seat can always go to a job that is waiting, so each group is full or leaves nobody.
    """
    n, when, full = len(queue.release), [*times.tolist(), NEVER], queue.full.tolist()
    before = [0, *accumulate(queue.weight)]
    # It stands for what cannot be done. A lower one could only lower the bound.
    never = 3 * (before[n] * NEVER + n * max(map(abs, price), default=0))
    # The c-th job to leave may do so at when[soonest[c] : too_late[c]].
    soonest = [*times.searchsorted(queue.release).tolist(), len(times)]
    too_late = times.searchsorted(queue.latest, "right").tolist()
    starts = CheapestStarts(when, price)

    # best[c] is the least for the first c jobs. A group that leaves nobody at time t, and begins
    # at job c, makes it best[c] - before[c] * t, plus what is the same for every c. So once a later
    # c is as good, or an earlier one is out of time or seats, it stays so.
    best = [0] + [never] * n
    leaders: deque[Leader] = deque()
    for job in range(n):
        since = 0
        while leaders:
            first, began, until = leaders[-1]
            dearer, lighter = best[job] - best[first], before[job] - before[first]
            since = min(-(-dearer // lighter), until) if lighter else until * (dearer > 0)
            if since > began:
                break
            leaders.pop()
        end = full[job]
        leaders.append(Leader(job, since, when[min(too_late[job], soonest[end])]))

        if soonest[end - 1] < too_late[job]:  # a full group that begins with this job
            cost = starts.least(before[end] - before[job], soonest[end - 1], too_late[job])
            best[end] = min(best[end], best[job] + cost)
        for at in range(soonest[job], soonest[job + 1]):  # this job is the last to have come
            while len(leaders) > 1 and leaders[1].since <= when[at]:
                leaders.popleft()
            first, _, until = leaders[0]
            if when[at] < until:
                cost = best[first] + (before[job + 1] - before[first]) * when[at] + price[at]
                best[job + 1] = min(best[job + 1], cost)
    return best[n] - sum(map(int.__mul__, queue.weight, queue.release.tolist()))


class CheapestStarts:
    """When a group that is complete should leave. It waits only for a lower price."""

    def __init__(self, when: list[int], price: list[int]) -> None:
        self.when, self.price = when, price
        self.lowest_from = np.minimum.accumulate(np.array(price[::-1], object))[::-1].tolist()
        self.next_lower = [len(price)] * len(price)
        waiting: list[int] = []
        for at, amount in enumerate(price):
            while waiting and price[waiting[-1]] > amount:
                self.next_lower[waiting.pop()] = at
            waiting.append(at)

    def least(self, weight: int, at: int, end: int) -> int:
        """Of weight x time + price, over when[at:end]."""
        least = weight * self.when[at] + self.price[at]
        at = self.next_lower[at]
        while at < end and weight * self.when[at] + self.lowest_from[at] < least:
            least = min(least, weight * self.when[at] + self.price[at])
            at = self.next_lower[at]
        return least
