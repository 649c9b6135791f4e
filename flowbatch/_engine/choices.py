"""Where two schedules differ, and at which price each of those places changes over.

Optima at nearby prices agree almost everywhere. Two schedules *meet* after a batch if they have
served the same weight, and every start that still holds a limit is the same. A *choice* is what
lies between two meetings. Either schedule's batches will do there, and those of the one with more
are the cheaper below the price at which they just pay. Choices can interact, so all this is only a
guess, for a pass to prove.
"""

from typing import NamedTuple

import numpy as np

from flowbatch._model.jobs import Jobs, increments
from flowbatch._support.arrays import int_range, repeated
from flowbatch._support.kernel import Ints, Mask


class Choices(NamedTuple):
    """The choices between a schedule with `few` batches and one with `many`."""

    few: Ints
    many: Ints
    few_sizes: Ints  # how many of its batches are in each choice
    many_sizes: Ints
    saved: Ints  # by `many`, in each choice

    @classmethod
    def between(cls, jobs: Jobs, few: Ints, many: Ints) -> "Choices":
        few_weight, many_weight = jobs.weight_served(few), jobs.weight_served(many)
        other = np.minimum(many_weight.searchsorted(few_weight), len(many) - 1)
        is_same = (few_weight == many_weight[other]) & (few == many[other])
        at = int_range(len(few))
        same_in_a_row = at - np.maximum.accumulate(np.where(is_same, -1, at))
        meets = same_in_a_row >= np.maximum(holding(jobs, few), holding(jobs, many)[other])
        meets[-1], other[-1] = True, len(many) - 1
        own, other = at[meets], other[meets]
        saved = costs(jobs, few, few_weight)[own] - costs(jobs, many, many_weight)[other]
        return cls(few, many, increments(own + 1), increments(other + 1), increments(saved))

    @property
    def extra(self) -> Ints:
        return self.many_sizes - self.few_sizes

    def best_at(self, price: int) -> Ints:
        """The starts of the cheaper side of each choice."""
        takes_many = self.saved > self.extra * float(price)
        return np.sort(np.append(self.of_few(~takes_many), self.of_many(takes_many)))

    def of_few(self, chosen: Mask) -> Ints:
        return self.few[repeated(chosen, self.few_sizes)]

    def of_many(self, chosen: Mask) -> Ints:
        return self.many[repeated(chosen, self.many_sizes)]


def holding(jobs: Jobs, starts: Ints) -> Ints:
    """For each batch, how many batches still hold a limit as it starts, counting itself."""
    first = starts.searchsorted(starts - jobs.limits.reach, "right")
    return np.asarray(np.maximum(int_range(1, len(starts) + 1) - first, 1))


def costs(jobs: Jobs, starts: Ints, weight_served: Ints) -> Ints:
    """The running total, batch by batch, of weight x start and of the tariff."""
    own = increments(weight_served) * starts
    return np.cumsum(own if jobs.tariff is None else own + jobs.tariff.at(starts))
