"""How a plan differs from the one that it replaces."""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from flowbatch._model.earlier import EarlierPlan
from flowbatch._model.frames import Columns, Tabular
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._support.display import Block, Displayed, TableBlock
from flowbatch._support.kernel import NEVER, Mask
from flowbatch._time.timebase import Timebase

MOST_LINES = 30
WHOLE_MINUTE = re.compile(r"(\d\d:\d\d):00(?![.\d])")


class Place(NamedTuple):
    machine: Any  # its name or number; None if that is not known
    start: int  # in ticks


class Change(NamedTuple):
    job: str
    before: Place | None
    after: Place | None

    @property
    def kind(self) -> Literal["new", "gone", "moved"]:
        return "new" if self.before is None else "gone" if self.after is None else "moved"


@dataclass(frozen=True, eq=False, repr=False)
class Changes(Displayed, Tabular):
    """The jobs that are new, gone or moved. With routes, each step that is.

    Its table has job, change, machine_before, start_before, machine_after and start_after.
    """

    _rows: Sequence[Change]
    _base: Timebase

    def __len__(self) -> int:
        return len(self._rows)

    def _jobs(self, kind: str) -> list[str]:
        return [*dict.fromkeys(row.job for row in self._rows if row.kind == kind)]

    @property
    def new(self) -> list[str]:
        """The names of the new jobs, once each. `gone` and `moved` are alike."""
        return self._jobs("new")

    @property
    def gone(self) -> list[str]:
        return self._jobs("gone")

    @property
    def moved(self) -> list[str]:
        return self._jobs("moved")

    def _columns(self) -> Columns:
        rows = self._rows
        columns = {
            "job": np.array([row.job for row in rows], object),
            "change": np.array([row.kind for row in rows], object),
        }
        for side in ("before", "after"):
            places: list[Place | None] = [getattr(row, side) for row in rows]
            ticks = np.array([own.start if own else NEVER for own in places], np.int64)
            columns[f"machine_{side}"] = np.array([own and own.machine for own in places], object)
            columns[f"start_{side}"] = self._base.times_with_gaps(ticks, ticks < NEVER)
        return columns

    @property
    def _zone(self) -> dt.tzinfo | None:
        return self._base.tzinfo

    def _blocks(self) -> list[Block]:
        """A table in which jobs that change alike share a line."""
        lines = defaultdict[tuple[Place | None, Place | None], list[str]](list)
        for row in self._rows:
            lines[row.before, row.after].append(row.job)
        rows = [
            (", ".join(jobs), self._words(before, "new"), self._words(after, "gone"))
            for (before, after), jobs in lines.items()
        ]
        more = f"And {len(rows) - MOST_LINES:,} more lines." * (len(rows) > MOST_LINES)
        table = TableBlock([("jobs", "was", "is now"), *rows[:MOST_LINES]], left=3)
        return [table, more] if rows else ["Nothing has changed."]

    def _words(self, place: Place | None, otherwise: str) -> str:
        if place is None:
            return otherwise
        time = WHOLE_MINUTE.sub(r"\1", self._base.time_words(place.start))
        name = f"machine {place.machine}" if isinstance(place.machine, int) else place.machine
        return time if name is None else f"{name} at {time}"

    def __repr__(self) -> str:
        counts = Counter(row.kind for row in self._rows)
        return f"<Changes: {', '.join(f'{n:,} {kind}' for kind, n in counts.items()) or 'none'}>"


def places_of(problem: TickProblem, plan: EarlierPlan) -> Iterator[Place | None]:
    names = [machine.name for machine in problem.named_machines]
    starts = plan.ticks(problem.base).tolist()
    machines = [-1] * len(starts) if plan.machine is None else plan.machine.tolist()
    for start, number in zip(starts, machines, strict=True):
        name = None if number < 0 else names[number] if number < len(names) else number
        yield None if start == NEVER else Place(name, start)


def has_changed(later: Solution, earlier: EarlierPlan) -> Mask:
    """For each job served, whether it is new or has another start or machine."""
    differs = earlier.ticks(later.problem.base)[later.served] != later.starts[later.batch]
    if earlier.machine is not None:
        differs |= earlier.machine[later.served] != later.machines()[later.batch]
    return np.asarray(differs)


def changes_of(later: Solution, earlier: EarlierPlan, names: Sequence[str]) -> list[Change]:
    """The jobs that changed, in the order of their new starts, and then any that are dropped."""
    problem, machines = later.problem, later.machine_labels().tolist()
    before, changed = [*places_of(problem, earlier)], np.flatnonzero(has_changed(later, earlier))
    changed = changed[later.batch[changed].argsort(kind="stable")]
    rows = [
        Change(names[job], before[job], Place(machines[batch], int(later.starts[batch])))
        for job, batch in zip(later.served[changed], later.batch[changed], strict=True)
    ]
    dropped = np.setdiff1d(np.flatnonzero(~earlier.start.missing), later.served)
    return rows + [Change(names[job], before[job], None) for job in dropped]


def change_counts(solution: Solution) -> dict[str, int]:
    """How many jobs moved and how many are new, if the plan replaces an earlier one."""
    if (earlier := solution.earlier) is None:
        return {}
    is_new, among = earlier.start.missing[solution.served], solution.problem.jobs_among
    return {
        "num_moved": among(solution.served[has_changed(solution, earlier) & ~is_new]),
        "num_new": among(solution.served[is_new]),
    }
