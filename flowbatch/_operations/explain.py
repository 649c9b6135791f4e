"""Why a shop's jobs are late, and what would help most."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from flowbatch._engine.interface import SearchOptions
from flowbatch._engine.routing import RunOptions
from flowbatch._model.loads import job_names
from flowbatch._model.rules import Hours, Rule, Shifts
from flowbatch._model.schedule import Schedule, cost_amount, goal_of, solution_of
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import with_objective
from flowbatch._operations.earlier import from_solution
from flowbatch._operations.kept import as_happened
from flowbatch._operations.late import LateJob, late_blocks, late_jobs
from flowbatch._operations.remainder import Remainder
from flowbatch._operations.solve import solved
from flowbatch._support import maxima
from flowbatch._support.display import Block, Displayed, TableBlock
from flowbatch._time.clock_text import HOUR
from flowbatch._time.grid import is_before
from flowbatch._time.periods import Period
from flowbatch.errors import InputError, NotFoundError
from flowbatch.typing import Backend, Progress, ResultSpan

MOST_KINDS = 8
"""Of machine, of which one more is tried. Each takes a solve."""


class Remedy(NamedTuple):
    """A change to the shop, how much a search then saved, and how many jobs were still late."""

    change: str
    saving: ResultSpan
    num_late: int


@dataclass(frozen=True, eq=False, repr=False)
class Explanation(Displayed):
    """What `explain` found.

    Attributes
    ----------
    late
        Up to 50 late jobs, the latest first: each with its job, lateness, cause and reason.
    remedies
        The largest saving first: each with its change, saving and num_late. A search found each
        saving, so it is an estimate.
    """

    late: list[LateJob]
    remedies: list[Remedy]
    _text: list[Block]

    def _blocks(self) -> list[Block]:
        return self._text

    def __repr__(self) -> str:
        return f"<Explanation: {len(self.late)} late, {len(self.remedies)} remedies>"


def explain(
    schedule: Schedule,
    *,
    ids: Iterable[Any] | None = None,
    backend: Backend | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Explanation:
    """Say why each late job is late, and rank some changes to the shop by what they would save.

    It solves again from the plan with one more machine of each kind, with longer shifts, and with
    no set-ups. Batches that had started stay. Jobs go by their `ids`, or else by label, index or
    number.
    """
    if not isinstance(schedule, Schedule):
        raise InputError(f"schedule is a {type(schedule).__name__}; make a Schedule with verify.")
    own, goal = solution_of(schedule), goal_of(schedule)
    late = late_jobs(own, job_names(own.problem, ids))
    options, budget = RunOptions(backend, threads, progress), goal and goal.max_batches
    found = []
    baseline = min(solved_again(own, own.problem, budget, options).cost, own.cost)
    for change, problem in variants(own.problem):
        try:
            plan = solved_again(own, problem, budget, options)
        except NotFoundError:
            continue
        found.append((max(baseline - plan.cost, Fraction(0)), change, plan))
    found.sort(key=lambda one: -one[0])
    remedies = [
        Remedy(change, cost_amount(own, saving), plan.problem.jobs_among(plan.late_jobs()))
        for saving, change, plan in found
    ]
    rows = [
        (one.change, own.cost_words(saving) if saving else "nothing", f"{one.num_late:,}")
        for one, (saving, *_) in zip(remedies, found, strict=True)
    ]
    table = TableBlock([("with", "saves about", "late jobs"), *rows], left=1)
    return Explanation(late, remedies, [*late_blocks(own, late), *[table] * bool(rows)])


def solved_again(
    plan: Solution, problem: TickProblem, budget: int | None, options: RunOptions
) -> Solution:
    earlier = from_solution(plan, plan.machines())
    if (now := plan.replanned_at) is None:
        return solved(
            problem, budget, options._replace(search_options=SearchOptions(earlier=earlier))
        )
    kept = as_happened(problem, earlier.without(~is_before(earlier.start, now)))
    remainder = Remainder.of(kept, now)
    search_options = SearchOptions(earlier=earlier.take(remainder.jobs))
    rest = with_objective(remainder.problem, plan.objective)
    return remainder.joined(
        solved(rest, None, options._replace(search_options=search_options)), earlier
    )


def variants(problem: TickProblem) -> Iterator[tuple[str, TickProblem]]:
    shop = problem.shop
    if not problem.named_machines and not isinstance(problem.machine_rule, Shifts):
        yield "one more machine", replace(problem, machines=problem.machines + 1)
    for machine in one_of_each_kind(problem):
        yield f"one more like {problem.named_machines[machine].name}", with_twin(problem, machine)
    if (longer := with_longer_shifts(problem)) is not None:
        yield f"each shift {problem.base.words(overtime(problem))} longer", longer
    if shop is not None and (setups := shop.setups) is not None:
        none = setups._replace(duration=setups.duration * 0, cost=setups.cost * 0)
        yield "no set-ups", replace(problem, shop=replace(shop, setups=none))


def one_of_each_kind(problem: TickProblem) -> list[int]:
    kinds, own = dict[tuple[bytes, ...], int](), problem.machine_durations
    if (
        problem.shop
        and problem.shop.allowed is not None
        and problem.machines >= maxima.ALLOWED_MACHINES
    ):
        return []
    for machine in range(len(problem.named_machines)):
        traits = (
            problem.rooms(machine),
            problem.can_take(machine),
            *([] if own is None else [own[machine]]),
        )
        kinds.setdefault(tuple(trait.tobytes() for trait in traits), machine)
    return [*kinds.values()][:MOST_KINDS]


def with_twin(problem: TickProblem, machine: int) -> TickProblem:
    """Add a machine like this one, but for any breakdown."""
    shop, number = problem.shop, problem.machines
    assert shop is not None
    own, allowed, durations = shop.machines[machine], shop.allowed, shop.machine_durations
    closed = tuple(period for period in own.closed if period.name != "down")
    shop = replace(
        shop,
        machines=(*shop.machines, own._replace(name=(own.name, "twin"), closed=closed)),
        allowed=None if allowed is None else allowed | (allowed >> machine & 1) << number,
        machine_durations=None if durations is None else np.vstack([durations, durations[machine]]),
    )
    return replace(problem, machines=number + 1, shop=shop)


def overtime(problem: TickProblem) -> Fraction:
    """How much longer to make each shift: two hours, or with plain numbers the longest batch."""
    is_plain = problem.base.kind == "number"
    return problem.longest_duration * problem.base.unit if is_plain else Fraction(2 * HOUR)


def with_longer_shifts(problem: TickProblem) -> TickProblem | None:
    """Lengthen the hours, the shifts and the machines' own periods. None if there are none."""
    more, shop = overtime(problem), problem.shop

    def longer(periods: Iterable[Period]) -> tuple[Period, ...]:
        return tuple(period.longer(more) for period in periods)

    def rule_with_overtime(rule: Rule) -> Rule:
        if isinstance(rule, Shifts):  # for one machine
            return replace(rule, standby=longer(period for period, n in rule.shifts if n))
        return Hours(longer(rule.periods)) if isinstance(rule, Hours) else rule

    has_hours = any(isinstance(rule, Hours | Shifts) for rule in problem.rules)
    if not has_hours and not any(machine.available for machine in problem.named_machines):
        return None
    machines = tuple(
        own._replace(available=own.available and longer(own.available))
        for own in problem.named_machines
    )
    rules, shop = (
        tuple(map(rule_with_overtime, problem.rules)),
        shop and replace(shop, machines=machines),
    )
    return replace(problem, rules=rules, shop=shop).including(more)
