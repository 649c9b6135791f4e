"""Why each late job of a plan is late."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._model.windows import Windows, windows_of
from flowbatch._support.display import Block, TableBlock
from flowbatch._support.kernel import NEVER
from flowbatch.errors import listed
from flowbatch.typing import ResultSpan

MOST_LATE = 50
"""The latest jobs that are listed. Each takes a pass over the batches."""


class LateJob(NamedTuple):
    """`cause` is "alone" if it could not be on time even then; "closed" if no machine was open in
    time; "busy" if the machines had other work; and "held" if it waited for a better batch.
    """

    job: str
    lateness: ResultSpan
    cause: Literal["alone", "closed", "busy", "held"]
    reason: str


class Causes:
    def __init__(self, solution: Solution, names: Sequence[str]) -> None:
        self.solution, self.problem, self.names = solution, solution.problem, names
        problem, until = self.problem, int(solution.ends.max(initial=0)) + 1
        self.machines = solution.machines()
        fleet = range(len(problem.named_machines) or int(self.machines.max(initial=0)) + 1)
        self.takes = [*map(problem.can_take, fleet)]
        self.windows = [windows_of(problem, m, until, 0, on_any_shift=True) for m in fleet]
        self.hours, self.least = Windows.where(problem.usable(until)), problem.least_durations
        self.waits = np.zeros_like(problem.release)
        self.waits[solution.served] = solution.waits

    def of(self, row: int, late: int) -> LateJob:
        problem, words, routes = self.problem, self.problem.base.tick_words, self.problem.routes
        assert problem.due is not None
        steps = [row]
        while routes is not None and routes.previous[steps[0]] >= 0:
            steps.insert(0, int(routes.previous[steps[0]]))
        name, lateness, due = self.names[row], problem.base.total(late), int(problem.due[row])
        if (end := self.end_alone(steps, in_open_time=False)) > due:
            first = int(problem.release[steps[0]])
            has = f"has {words(due - first)}" if due > first else "is due before it comes"
            reason = f"even alone it needs {words(end - first)}, and {has}"
            return LateJob(name, lateness, "alone", reason)
        if (end := self.end_alone(steps, in_open_time=True)) > due:
            reason = f"no machine is open in time to finish it before {problem.base.day_words(end)}"
            return LateJob(name, lateness, "closed", reason)
        step = max(steps, key=self.waits.__getitem__)
        waited = f"it waits {words(int(self.waits[step]))}"
        if routes is not None:
            waited += f" for {problem.grouping.all[problem.grouping.number[step]].label}"
        if others := self.in_the_way(step):
            return LateJob(name, lateness, "busy", f"{waited}, while {listed(others, 3)}")
        return LateJob(name, lateness, "held", f"{waited}, to share a batch or for a cheaper time")

    def end_alone(self, steps: list[int], *, in_open_time: bool) -> int:
        problem, end = self.problem, -NEVER
        for step in steps:
            lag = 0 if problem.routes is None else int(problem.routes.min_lag[step])
            start, length = max(int(problem.release[step]), end + lag), int(self.least[step])
            if in_open_time:
                able = (
                    own for own, takes in zip(self.windows, self.takes, strict=True) if takes[step]
                )
                start = min(self.first_start(own, start, length) for own in able)
            end = start + length
        return min(end, int(self.solution.ends.max()))

    def first_start(self, windows: Windows, ready: int, length: int) -> int:
        opens, closes = Windows.of(windows.opens, windows.closes - length + 1).within(self.hours)
        at = int(closes.searchsorted(ready, "right"))
        return max(ready, int(opens[at])) if at < len(opens) else NEVER // 2

    def in_the_way(self, step: int) -> list[str]:
        """What each machine that could take it runs while it waits."""
        own, found = self.solution, []
        start = own.starts[own.batch[own.served.searchsorted(step)]]
        overlaps = (own.starts < start) & (own.starts + own.durations > start - self.waits[step])
        for machine in (m for m, takes in enumerate(self.takes) if takes[step]):
            if len(jobs := own.served[(overlaps & (self.machines == machine))[own.batch]]):
                names = listed(dict.fromkeys(self.names[job] for job in jobs.tolist()), 4)
                found.append(f"{machine_name(self.problem, machine)} runs {names}")
        return found


def machine_name(problem: TickProblem, machine: int) -> str:
    named = problem.named_machines
    return str(named[machine].name) if named else f"machine {machine}"


def late_jobs(solution: Solution, names: Sequence[str]) -> list[LateJob]:
    """Explain the jobs that end after their due dates, the latest first."""
    late = np.flatnonzero(solution.tardiness)
    if not len(late):
        return []
    causes, late = Causes(solution, names), late[(-solution.tardiness[late]).argsort(kind="stable")]
    pairs = zip(solution.served[late].tolist(), solution.tardiness[late].tolist(), strict=True)
    return [causes.of(*pair) for pair, _ in zip(pairs, range(MOST_LATE), strict=False)]


def late_blocks(solution: Solution, late: list[LateJob]) -> list[Block]:
    if not late:
        return []
    spans = map(solution.problem.base.tick_words, np.sort(solution.tardiness)[::-1].tolist())
    rows = [(one.job, span, one.reason) for one, span in zip(late, spans, strict=False)]
    others = np.count_nonzero(solution.tardiness) - len(late)
    return [
        TableBlock([("late", "by", "why"), *rows], left=3),
        f"And {others:,} more." * bool(others),
    ]
