"""What the page says of each kind of result."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from flowbatch import plot
from flowbatch._model.changes import WHOLE_MINUTE, Changes, changes_of
from flowbatch._model.loads import dropped_names, job_names, loads_of, next_steps
from flowbatch._model.problem import public_problem
from flowbatch._model.schedule import (
    Schedule,
    goal_of,
    quality,
    result_words,
    solution_of,
)
from flowbatch._model.ticks import TickProblem
from flowbatch._operations.assess import Assessment
from flowbatch._operations.compare import Comparison
from flowbatch._operations.frontier import Frontier, problem_of
from flowbatch._operations.late import late_blocks, late_jobs
from flowbatch._operations.timetable import Timetable, runs_of, share_on_time
from flowbatch._operations.tune import NOT_EXACT, TunedSchedule
from flowbatch._support.display import Block, TableBlock
from flowbatch.errors import InputError
from flowbatch.text import amount_in_words, money_in_words

Result: TypeAlias = (
    Schedule
    | Comparison
    | Frontier
    | Timetable
    | Assessment
    | Sequence[Assessment]
    | Mapping[int, Schedule | None]
)

MOST_LOADS = 1000  # about 25 pages
MOST_TIMES = 16  # in a sentence


class Section(NamedTuple):
    asked: str
    answer: str
    proven: str
    draw: Callable[..., object]  # on `ax`
    figures: list[Block]
    problem: TableBlock
    loads: Sequence[Block] = ()


def section_of(result: Result, ids: Iterable[Any] | None) -> Section:
    match result:
        case TunedSchedule():
            return tuned_section(result)
        case Schedule():
            return plan_section(result, job_names(solution_of(result).problem, ids))
        case Comparison():
            return comparison_section(result, job_names(solution_of(result.schedule).problem, ids))
        case Frontier():
            return frontier_section(result)
        case Timetable():
            return timetable_section(Assessment(result, {}, 0, 0, []))
        case Assessment():
            return timetable_section(result)
        case [Assessment(), *_]:
            return runs_section(result)
        case Mapping() if any(isinstance(one, Schedule) for one in result.values()):
            return fleet_section(result)
    raise InputError(
        f"result is a {type(result).__name__}; give what solve, compare, frontier, fit_timetable, "
        "assess_timetable or tune returned."
    )


def problem_table(problem: TickProblem) -> TableBlock:
    return TableBlock.of(public_problem(problem).summary())


def outcome(schedule: Schedule) -> str:
    """Sum a schedule up, as in "12 batches, with a mean wait of 5 min and 2 late"."""
    solution = solution_of(schedule)
    jobs_among = solution.problem.jobs_among
    parts = [f"a mean wait of {solution.problem.base.words(solution.mean_wait)}"]
    if solution.problem.can_be_late:
        parts.append(f"{jobs_among(schedule.late):,} late" if len(schedule.late) else "none late")
    if len(schedule.dropped):
        parts.append(f"{jobs_among(schedule.dropped):,} dropped")
    if money := solution.objective.money:
        parts.append(f"a cost of {money.words(solution.bill['total_cost'])}")
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    return f"{schedule.num_batches:,} batch{'es' * (schedule.num_batches != 1)}, with {listed}"


def goal_words(schedule: Schedule) -> str:
    solution = solution_of(schedule)
    problem, asked = solution.problem, goal_of(schedule)
    budget = asked and asked.max_batches
    goal = "flow time" if problem.counts_flow_time else "wait"
    goal = f"{'total' if problem.weight is None else 'weighted'} {goal}"
    goal += " and lateness" * (problem.due is not None)
    if minimize := solution.objective.minimize:
        goal = {"makespan": "makespan", "max_lateness": "worst lateness"}[minimize]
    elif solution.objective.money:
        goal = "cost"
    elif solution.objective.batch_cost:
        goal += ", if batches count too"
    return f"the least {goal}" + ("" if budget is None else f", in at most {budget:,} batches")


def proven_words(schedule: Schedule) -> str:
    solution = solution_of(schedule)
    if schedule.gap is None:
        return "It obeys the rules, but nothing is proven of how good it is."
    words = f"The plan is proven {'to be ' * bool(solution.gap)}"
    words += result_words(solution)
    if solution.num_kept is not None:
        words += f", given the {solution.num_kept:,} batch(es) that have started"
    if solution.gap:
        words += f": none can do better by more than {solution.cost_words(solution.gap)}"
    return f"{words}."


def loading_list(schedule: Schedule, names: list[str]) -> list[Block]:
    if schedule.num_batches > MOST_LOADS:
        return [f"Its {schedule.num_batches:,} batches are too many to list here."]
    solution = solution_of(schedule)
    base, machines, families = (
        solution.problem.base,
        solution.machine_labels(),
        schedule.batch_family,
    )
    rows = [["machine", "start", "end", *["family"] * (families is not None), "load", "jobs"]]
    going = next_steps(solution, names)
    rows[0] += ["next"] * any(going)
    for at, load, capacity, jobs, _, state in loads_of(solution, names):
        if state == "done":
            continue
        start, end = (
            base.time_words(solution.starts[at] + solution.durations[at] * to) for to in (0, 1)
        )
        rows.append(
            [
                str(machines[at]),
                *(WHOLE_MINUTE.sub(r"\1", time) for time in (start, end)),
                *([] if families is None else [str(families[at])]),
                " of ".join(amount_in_words(one) for one in (load, capacity) if one is not None),
                ", ".join(jobs),
                going[at],
            ][: len(rows[0])]
        )
    dropped = ", ".join(dropped_names(solution, names))
    return [TableBlock(rows, left=len(rows[0])), dropped and f"Dropped: {dropped}."]


def plan_section(schedule: Schedule, names: list[str]) -> Section:
    asked = f"We asked for the plan with {goal_words(schedule)}."
    own, problem = solution_of(schedule), solution_of(schedule).problem
    figures = [*schedule._blocks(), *late_blocks(own, late_jobs(own, names))]
    if own.earlier is not None:
        figures += Changes(changes_of(own, own.earlier, names), problem.base)._blocks()
    return Section(
        asked="We asked how this plan does." if schedule.gap is None else asked,
        answer=f"The {problem.jobs_among(schedule.served):,} jobs go in {outcome(schedule)}.",
        proven=proven_words(schedule),
        draw=partial(plot.plan, schedule, ids=names),
        figures=figures,
        problem=problem_table(problem),
        loads=loading_list(schedule, names),
    )


def comparison_section(comparison: Comparison, names: list[str]) -> Section:
    today, best = comparison.schedule, comparison.cheapest or comparison.same_batches
    answer, proven, loads = f"Today's rule makes {outcome(today)}.", "", list[Block]()
    if best is None or comparison.is_bound:
        answer += " No plan with so few batches was found to set beside it."
    else:
        answer += f" Knowing every arrival, a plan could make {outcome(best)}."
        proven = proven_words(best)
        if not len(today.dropped):  # or else its jobs have other numbers
            loads = ["This is for that plan, and not for today's rule.", *loading_list(best, names)]
    return Section(
        asked="We asked how far today's rule is from the best plan.",
        answer=answer,
        proven=proven,
        draw=partial(plot.comparison, comparison),
        figures=[*comparison._blocks(), TableBlock.of(today.summary())._replace(caption="Today")],
        problem=problem_table(solution_of(today).problem),
        loads=loads,
    )


def frontier_section(curve: Frontier) -> Section:
    figures, words = curve.figures(), problem_of(curve).base.words
    first, last = (
        f"{words(point['mean_wait'])} with {point['num_batches']:,} batches"
        for point in (figures["points"][0], figures["points"][-1])
    )
    answer = f"The mean wait is {' and '.join(dict.fromkeys([first, last]))}."
    if "currency" in figures:
        best = min(figures["points"], key=lambda point: point["total_cost"])
        cost = money_in_words(best["total_cost"], figures["currency"])
        answer += f" The cheapest has {best['num_batches']:,}, and costs {cost}."
    return Section(
        asked="We asked what each further batch buys.",
        answer=answer,
        proven=f"Each point is {curve._quality}.",
        draw=partial(plot.frontier, curve),
        figures=curve._blocks(),
        problem=problem_table(problem_of(curve)),
    )


def timetable_section(assessment: Assessment) -> Section:
    timetable, ticks = assessment.timetable, solution_of(assessment.timetable.schedule)
    times = [run.time for run in runs_of(timetable)[1]]
    runs = f"at {', '.join(times)}" if len(times) <= MOST_TIMES else "at the times below"
    on_time = f", and {share_on_time(timetable.schedule)} are on time" * assessment.can_be_late
    wait = ticks.problem.base.words(ticks.mean_wait)
    goal = "least wait" if timetable.least_late is None else "fewest late jobs"
    return Section(
        asked=f"We asked which {len(times):,} times, kept in every period, give the {goal}.",
        answer=f"Run {runs}. The mean wait is {wait}{on_time}.",
        proven=timetable.verdict or "No times on this grid give this log less wait.",
        draw=partial(plot.timetable, timetable, own=assessment.own),
        figures=[
            *(block for block in assessment._blocks() if block != timetable.verdict),
            TableBlock.of(timetable.schedule.summary())._replace(caption="On the whole log"),
        ],
        problem=problem_table(ticks.problem),
    )


def runs_section(assessments: Sequence[Assessment]) -> Section:
    problem = solution_of(assessments[0].timetable.schedule).problem

    def cells(schedule: Schedule | None) -> list[str]:
        if schedule is None:
            return [""] * (1 + problem.can_be_late)
        wait = problem.base.words(solution_of(schedule).mean_wait)
        return [wait, *[share_on_time(schedule)] * problem.can_be_late]

    measures = ["mean wait", *["on time"] * problem.can_be_late]
    rows = [["runs", *measures, *(f"{measure}, held out" for measure in measures)]]
    for one in assessments:
        whole, held_out = one.timetable.schedule, one.held_out.get("fitted")
        rows.append([str(len(one.timetable)), *cells(whole), *cells(held_out)])
    first, last = (f"{row[len(measures)]} with {row[0]} runs" for row in (rows[1], rows[-1]))
    is_optimal = all(one.timetable.is_optimal for one in assessments)
    return Section(
        asked="We asked what each further run of a timetable buys.",
        answer=f"The {'share ' * problem.can_be_late}{measures[-1]} is {first} and {last}.",
        proven="Each timetable is optimal." if is_optimal else "Some are only the best found.",
        draw=partial(plot.runs, assessments),
        figures=[TableBlock(rows), *dict.fromkeys(w for one in assessments for w in one.warnings)],
        problem=problem_table(problem),
    )


def fleet_section(schedules: Mapping[int, Schedule | None]) -> Section:
    found = {size: one for size, one in sorted(schedules.items()) if one is not None}
    rows = [
        (str(size), outcome(one) if one else "no plan") for size, one in sorted(schedules.items())
    ]
    ends = (
        f"On {size} machine(s) there are {outcome(found[size])}."
        for size in (min(found), max(found))
    )
    last = solution_of(found[max(found)]).problem
    gap = max(Fraction(one.relative_gap or 0) for one in found.values())
    return Section(
        asked="We asked what each further machine buys.",
        answer=" ".join(dict.fromkeys(ends)),
        proven=f"Each plan is {quality(last, gap)}.",
        draw=partial(plot.fleet, schedules),
        figures=[TableBlock([("machines", "plan"), *rows], left=2)],
        problem=problem_table(last),
    )


def tuned_section(tuned: TunedSchedule) -> Section:
    findings = [block for block in tuned._findings() if block != NOT_EXACT]
    return Section(
        asked="We asked for a rule that needs to know nothing of future arrivals.",
        answer=f"{tuned.rule} On this log that makes {outcome(tuned)}.",
        proven=NOT_EXACT,
        draw=partial(plot.schedule, tuned),
        figures=[TableBlock.of(tuned.summary()), *findings],
        problem=problem_table(solution_of(tuned).problem),
    )
