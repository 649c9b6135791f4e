"""How far a schedule is from the optimum."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, ClassVar

from flowbatch._engine.refusals import families_or_sizes
from flowbatch._engine.routing import RunOptions, choose_method, open_engine
from flowbatch._model.objective import WAITING, Costs, by_cause
from flowbatch._model.problem import Problem, public_problem, tick_problem
from flowbatch._model.schedule import Schedule, solution_of
from flowbatch._model.solution import Solution
from flowbatch._model.ticks import TickProblem
from flowbatch._operations.results import in_money, schedule_of
from flowbatch._operations.solve import solve
from flowbatch._operations.timeout import BalancedSchedule
from flowbatch._support.display import Block, Displayed, TableBlock, as_text
from flowbatch.errors import InfeasibleError, InputError, NotFoundError
from flowbatch.text import amount_in_words
from flowbatch.typing import Backend, Figures, Progress, ResultSpan


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """A schedule beside the optima that use as many batches, and that wait as long.

    The optima meet every deadline. So if the schedule makes jobs late, either may not exist, and
    is then None. Waits are weighted; with durations by size, flow time stands for wait. With due
    dates, each span of lateness is added 100 times. Where a search finds them, they are the best
    found, and each has its `gap`.

    Attributes
    ----------
    schedule
        The one given, with its cost in money if there are `costs`.
    same_batches
        The optimum with no more batches.
    same_wait
        The optimum with no more wait.
    is_bound
        True where no engine takes durations by size. Those two are then lower bounds, for batches
        that are all as quick as the quickest.
    missed
        Whether either is None only because a search found none.
    cheapest
        With `costs`, the plan that costs least, with any number of batches.
    same_batch_cost
        For the balanced rule, the optimum at its batch cost.
    """

    schedule: Schedule
    same_batches: Schedule | None
    same_wait: Schedule | None
    is_bound: bool = False
    missed: bool = False
    cheapest: Schedule | None = None
    same_batch_cost: Schedule | None = field(default=None, kw_only=True)
    _problem: Problem | None = field(default=None, kw_only=True)
    _costs: Costs | None = field(default=None, kw_only=True)

    CAUTION: ClassVar[str] = (
        "The optimum knows every arrival in advance: it is a plan for booked work, and a bound on\n"
        "what any rule can do with live traffic."
    )

    @property
    def optimal_wait(self) -> ResultSpan:
        """The least total wait, with any weights, in no more batches than the schedule has."""
        return None if self.same_batches is None else self.same_batches.weighted_wait

    @property
    def optimal_batches(self) -> int | None:
        """The fewest batches with no more total wait than the schedule has."""
        return None if self.same_wait is None else self.same_wait.num_batches

    @property
    def saving(self) -> float | None:
        """The money that `cheapest` saves. It may be negative if the schedule makes jobs late."""
        return None if self.cheapest is None else float(self.figures()["saving"])

    @property
    def excess(self) -> float | None:
        """By what share the balanced rule costs more than `same_batch_cost`."""
        if self.same_batch_cost is None or not isinstance(self.schedule, BalancedSchedule):
            return None
        own, least = (
            self._measure(one) + self.schedule._exact_cost * one.num_batches
            for one in (self.schedule, self.same_batch_cost)
        )
        return float((own - least) / (least or 1))

    @property
    def _by_flow_time(self) -> bool:
        return solution_of(self.schedule).problem.has_durations_by_size

    def figures(self) -> Figures:
        """What the command's JSON adds to the schedule's own figures, exactly."""
        best = None if self.same_batches is None else solution_of(self.same_batches)
        figures: Figures = {
            "optimal_wait": best and best.weighted_wait,
            "optimal_batches": self.optimal_batches,
            "optimal_gap": best and best.gap,
        }
        if self._by_flow_time:
            figures |= {"optimal_flow_time": best and best.flow_time, "is_bound": self.is_bound}
        if self.excess is not None:
            figures["excess"] = self.excess
        if self.cheapest is not None:
            least, bill = self.cheapest.figures(), solution_of(self.cheapest).bill
            figures["cheapest"] = {key: least[key] for key in (*bill, "num_batches", "gap")}
            figures["saving"] = solution_of(self.schedule).bill["total_cost"] - bill["total_cost"]
        return figures

    @property
    def _is_proven(self) -> bool:
        found = [solution_of(one) for one in (self.same_batches, self.same_wait) if one]
        return not self.missed and not any(one.gap or one.least_batches for one in found)

    def _measure(self, schedule: Schedule) -> Fraction:
        return measure_of(solution_of(schedule), by_flow_time=self._by_flow_time)

    def _rows(self) -> dict[str, str]:
        own, problem = self.schedule, solution_of(self.schedule).problem
        measure = "flow time" if self._by_flow_time else "wait"
        measure += " and lateness" * (problem.due is not None)
        total = "total" if problem.weight is None else "weighted"
        kind = "bound" if self.is_bound else "optimum" if self._is_proven else "best found"

        def describe(schedule: Schedule) -> str:
            amount = problem.base.words(self._measure(schedule))
            return f"{schedule.num_batches:,} batches, {total} {measure} {amount}"

        same_batches = same_wait = "none" if self.missed else "none that meets every deadline"
        if (best := self.same_batches) is not None:
            saving = change(self._measure(own), self._measure(best))
            same_batches = f"{describe(best)} ({measure} {saving})"
        if (best := self.same_wait) is not None:
            same_wait = f"{describe(best)} (batches {change(own.num_batches, best.num_batches)})"
        late = f", {problem.jobs_among(own.late):,} late" if len(own.late) else ""
        rows = {
            own.method: describe(own) + late,
            f"{kind}, same batches": same_batches,
            f"{kind}, same {measure}": same_wait,
        }
        if self.same_batches and (found := solution_of(self.same_batches)).gap:
            bound = found.bound if self._by_flow_time else found.avoidable_bound
            saving = change(self._measure(own), bound)
            rows["bound, same batches"] = (
                f"{total} {measure} {problem.base.words(bound)} ({saving})"
            )
        if self.same_wait and (least := solution_of(self.same_wait).least_batches):
            rows[f"bound, same {measure}"] = f"{least:,} batches ({change(own.num_batches, least)})"
        return rows

    def _money(self) -> list[Block]:
        own, best = solution_of(self.schedule), self.cheapest and solution_of(self.cheapest)
        money = own.objective.money
        if not (best and money):
            return []
        words, name = money.words, "cheapest found" if best.gap else "cheapest plan"
        rows: list[tuple[str, ...]] = [("", "batches", "energy used", *by_cause(own.bill), "total")]
        for label, plan in ((self.schedule.method, own), (name, best)):
            amounts = map(words, (*by_cause(plan.bill).values(), plan.bill["total_cost"]))
            rows.append((label, f"{plan.num_batches:,}", amount_in_words(plan.energy), *amounts))
        saving = own.bill["total_cost"] - best.bill["total_cost"]
        share = f"{float(abs(saving) / (own.bill['total_cost'] or 1)):.1%}"
        verdict = f"The {name} saves {words(saving)} ({share})."
        if saving < 0:
            verdict = f"The {name} costs {words(-saving)} more ({share})."
        return [TableBlock(rows, left=1), verdict]

    def _table(self) -> list[Block]:
        caveat, best = "", solution_of(self.same_batches or self.same_wait or self.schedule)
        if self.is_bound:
            caveat = "These are lower bounds, for batches that are all as quick as the quickest."
        elif best.problem.due is not None:
            caveat = f"Lateness counts {WAITING.late} times as much as waiting."
        elif best.problem.boards_in_order:
            caveat = "These are for jobs that board in order."
        return [TableBlock.of(self._rows()), caveat, self._verdict(), *self._money()]

    def _verdict(self) -> str:
        if self.same_batch_cost is None or self.excess is None:
            return ""
        best = "best found" if solution_of(self.same_batch_cost).gap else "best possible"
        return (
            f"At its batch cost, this costs {abs(self.excess):.1%} "
            f"{'less' if self.excess < 0 else 'more'} than the {best}, which has "
            f"{self.same_batch_cost.num_batches:,} batches."
        )

    def table(self) -> str:
        """What `print` shows, without the CAUTION."""
        return as_text(*self._table())

    def _blocks(self) -> list[Block]:
        return [*self._table(), self.CAUTION]

    def __repr__(self) -> str:
        wait, base = self.figures()["optimal_wait"], solution_of(self.schedule).problem.base
        return (
            f"<Comparison: {self.schedule!r}, optimal wait "
            f"{None if wait is None else base.words(wait)}, optimal batches {self.optimal_batches}>"
        )


def question_of(comparison: Comparison) -> tuple[Problem, Costs | None]:
    """The problem and costs compared. A pickle from an earlier version has only its schedule's."""
    problem = comparison._problem or public_problem(solution_of(comparison.schedule).problem)
    return problem, comparison._costs


def measure_of(solution: Solution, *, by_flow_time: bool) -> Fraction:
    waiting = solution.weighted_flow_time if by_flow_time else solution.weighted_wait
    if solution.problem.due is None:
        return waiting
    return waiting + WAITING.late * solution.weighted(solution.tardiness)


def change(before: Fraction | int, after: Fraction | int) -> str:
    return f"{float((after - before) / (before or 1)):+.1%}"


def compare(
    problem: Problem,
    schedule: Schedule,
    *,
    costs: Costs | None = None,
    backend: Backend | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Compare a schedule, from a policy or from `verify`, with the optimum for the same jobs.

    The optimum knows every arrival in advance: it is a plan for booked work, and a bound for
    live traffic. If the schedule drops jobs, the optima serve, and number, only the rest. With
    `costs`, it also says what the cheapest plan saves.
    """
    ticks = tick_problem(problem)
    if not isinstance(schedule, Schedule):
        raise InputError(
            f"schedule is a {type(schedule).__name__}; make a Schedule with verify or a policy."
        )
    if len(made_for := solution_of(schedule).problem) != len(ticks):
        raise InputError(
            f"The schedule is for {len(made_for)} jobs, but the problem has {len(ticks)}; "
            "pass the problem that it was made for."
        )
    if made_for.weight is not ticks.weight:  # count its waits as this problem does
        reweighted = solution_of(schedule).for_problem(replace(made_for, weight=ticks.weight))
        schedule = replace(schedule, _solution=reweighted, _goal=None)
    if len(schedule.dropped):
        ticks = ticks.subset(schedule.served)
    found = by_wait(ticks, schedule, RunOptions(backend, threads, progress))
    found = replace(found, _problem=problem, _costs=costs)
    running: dict[str, Any] = {"backend": backend, "threads": threads, "progress": progress}
    if isinstance(schedule, BalancedSchedule) and not found.is_bound:
        with suppress(InfeasibleError, NotFoundError):
            best = solve(problem, batch_cost=schedule.batch_cost, **running)
            found = replace(found, same_batch_cost=best)
    if costs is None:
        return found
    if len(schedule.dropped):
        raise InputError("Costs are compared for every job; make a Problem of just those served.")
    cheapest = solve(problem, costs=costs, **running)
    return replace(found, schedule=in_money(schedule, costs), cheapest=cheapest)


def by_wait(problem: TickProblem, schedule: Schedule, options: RunOptions) -> Comparison:
    own = solution_of(schedule)
    allowed = measure_of(own, by_flow_time=problem.has_durations_by_size)
    is_bound = needs_bound(problem)
    if is_bound:
        problem = replace(problem, duration_by_size=None, deadline=None, families=None)
        allowed = own.weighted(own.waits + own.durations[own.batch] - own.problem.duration)
    same_batches, same_wait, missed = None, None, False
    with open_engine(problem, options) as engine:
        try:
            same_batches = schedule_of(engine.best(schedule.num_batches))
        except NotFoundError:
            missed = True
        except InfeasibleError as error:
            if error.min_batches is None:  # no budget meets the deadlines
                raise
        try:
            with suppress(InfeasibleError):
                same_wait = schedule_of(engine.fewest(allowed))
        except NotFoundError:
            missed = True
    return Comparison(schedule, same_batches, same_wait, is_bound, missed)


def needs_bound(problem: TickProblem) -> bool:
    """Whether it is only the durations by size that keep every engine from a problem."""
    try:
        choose_method(problem)
    except InputError:
        return not (families_or_sizes(problem) or problem.shop)
    return False
