"""The solve command: one plan, a plan made again, or a plan for each size of fleet."""

from argparse import Namespace
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import flowbatch as fb
from flowbatch import io
from flowbatch.cli import replanning, results, values
from flowbatch.cli.costs import MONEY, CostArguments, cost_arguments
from flowbatch.cli.report import Panel, Report, plain
from flowbatch.cli.results import schedule_report
from flowbatch.cli.values import check_apart
from flowbatch.cli.workload import Workload
from flowbatch.errors import as_flag
from flowbatch.text import money_in_words, printable, table
from flowbatch.typing import Figures

FEWEST = ["fewest", "max_mean_wait"]
CHOOSING = ["serve", "drop_cost", "method", "minimize", "initial"]
EFFORT = ["time_limit", "tolerance", "seed"]
FLEET_FIGURES = ("num_batches", "total_wait", "mean_wait", "max_wait", "relative_gap")


def check_options(options: Namespace) -> None:
    goals = ["max_batches", "batch_cost", "tariff", *MONEY]
    check_apart(options, FEWEST, [*goals, *CHOOSING, *EFFORT])
    check_apart(options, ["by"], [*FEWEST, *CHOOSING, *EFFORT])
    check_apart(options, ["proof", "explain"], ["by", "serve", "drop_cost"])
    check_apart(options, ["proof"], ["minimize", "earlier"])
    check_apart(options, ["earlier"], ["by", *FEWEST, *CHOOSING])
    if options.earlier is None and (options.down or options.requeue):
        raise fb.InputError(
            "--down and --requeue are for planning again; give --from. To plan afresh, put the "
            "time in the column 'closed' of the file of machines."
        )
    for name in ("move_cost", "freeze", "changes"):
        if options.earlier is None and getattr(options, name) is not None:
            raise fb.InputError(f"{values.flag(name)} is for planning again; give --from.")
    if values.fleet_sizes(options.machines):
        check_apart(
            options, ["machines"], ["changes", "proof", "explain", "batches", "loads", "percentile"]
        )


def solve(work: Workload) -> Report:
    options, paid = work.options, cost_arguments(work.options, work.log)
    if sizes := values.fleet_sizes(options.machines):
        return fleet_report(work, sizes, paid)
    so_far: deque[fb.Schedule] = deque(maxlen=1)
    try:
        schedules = best_schedules(work, work.problems, paid, so_far.append)
    except KeyboardInterrupt:
        if not so_far:
            raise
        report = plan_report(
            work, [*so_far], "Stopped. This is the best plan so far.", stopped=True
        )
        report.was_stopped = True
        return report
    if (options.proof or options.explain) and (words := findings(work, schedules[0], paid)):
        return plan_report(work, schedules, words, explanation=words)
    return plan_report(work, schedules)


def plan_report(work: Workload, found: list[fb.Schedule], *endings: str, **more: object) -> Report:
    if work.options.earlier is None:
        return schedule_report(work, found, *endings, **more)
    return replanning.with_changes(work, found[0], *endings, **more)


def wants_fewest(options: Namespace) -> bool:
    return options.fewest or options.max_mean_wait is not None


def best_schedules(
    work: Workload,
    problems: list[fb.Problem],
    paid: CostArguments,
    on_plan: Callable[[fb.Schedule], object] | None = None,
) -> list[fb.Schedule]:
    options, log = work.options, work.log
    goal: dict[str, Any] = {"max_batches": options.max_batches, **paid, **work.running}
    with log.naming_rows():
        if options.by is not None:
            return fb.solve_many(problems, **goal)
        (problem,), (queue,) = problems, work.queues
        if wants_fewest(options):
            mean_wait = log.span(options.max_mean_wait, "--max-mean-wait")
            return [fb.fewest_batches(problem, max_mean_wait=mean_wait, **work.running)]
        goal |= {
            "time_limit": values.seconds_or_span(options.time_limit),
            "tolerance": options.tolerance,
            "on_gap": work.on_gap,
            "seed": options.seed or 0,
            "on_plan": on_plan,
        }
        if options.earlier is not None:
            goal |= replanning.state(work) | {"move_cost": replanning.move_cost(work, paid)}
            return [fb.replan(problem, **goal)]
        goal |= {"serve": options.serve, "method": options.method or "auto"}
        goal |= {"minimize": options.minimize}
        if options.initial is not None:
            goal |= {"initial": queue.start, "initial_machine": work.machines_of(queue)}
        return [fb.solve(problem, drop_cost=log.span(options.drop_cost, "--drop-cost"), **goal)]


def findings(work: Workload, schedule: fb.Schedule, paid: CostArguments) -> str:
    """The text for --proof and --explain. The prices of a shop's certificate explain nothing."""
    options, (problem,), (queue,) = work.options, work.problems, work.queues
    words, is_shop = [], schedule.method == "shop" or options.earlier is not None
    with work.log.naming_rows():
        if options.proof or not is_shop:
            budget = schedule.num_batches if wants_fewest(options) else options.max_batches
            proof = fb.certify(problem, schedule, max_batches=budget, **paid, **work.running)
            words.append(proof.explain() if options.explain and not is_shop else proof.verdict)
        if options.explain and is_shop:
            words.append(str(fb.explain(schedule, ids=work.log.ids(queue), **work.running)))
    if options.proof:
        with io.replacing(options.proof) as path:
            path.write_text(proof.to_json())
    return "\n\n".join(filter(None, words))


def fleet_report(work: Workload, sizes: range, paid: CostArguments) -> Report:
    """What each further machine buys."""
    found: dict[int, list[fb.Schedule] | None] = {}
    points: list[Figures] = []
    for size in sizes:
        point: Figures = {"machines": size, "status": "solved", "reason": None}
        try:
            schedules = found[size] = best_schedules(work, work.problems_with(machines=size), paid)
        except (fb.InfeasibleError, fb.NotFoundError) as error:
            if size == sizes[-1] and not any(found.values()):
                raise
            status = "infeasible" if isinstance(error, fb.InfeasibleError) else "not found"
            found[size], total = None, {}
            point |= {"status": status, "reason": error.worded(as_flag)}
        else:
            total = results.totals([one.figures() for one in schedules])
        keys = (*FLEET_FIGURES, *(results.BILL if paid["costs"] else ()))
        keys += ("num_late", "total_lateness") * bool(work.options.due)
        points.append(point | {key: total.get(key) for key in keys})
    fleets = [
        {n: of[at] if of else None for n, of in found.items()} for at in range(len(work.queues))
    ]
    pairs = zip(work.queues, fleets, strict=True)
    return Report(
        text=lambda: f"{results.heading(work)}\n{fleet_table(work, points, paid['costs'])}",
        figures=lambda: {"num_jobs": sum(map(len, work.problems)), "points": points},
        panels=[Panel(queue.name, partial(fb.plot.fleet, fleet)) for queue, fleet in pairs],
        results=fleets,
        write_output=partial(work.log.write_records, records=plain(points)),
    )


def fleet_table(work: Workload, points: list[Figures], costs: fb.Costs | None) -> str:
    rows = [["machines", "batches", "total wait", "mean wait", "max wait", *["cost"] * bool(costs)]]
    rows[0] += ["late jobs"] * bool(work.options.due)
    notes = []  # the reason for the largest fleet that fails holds for the smaller ones too
    for point in points:
        size = point["machines"]
        if point["reason"]:
            rows.append([str(size), point["status"], *[""] * (len(rows[0]) - 2)])
            notes = [printable(f"With {size} machine(s): {point['reason']}")]
            continue
        waits = (work.span_words(point[key]) for key in ("total_wait", "mean_wait", "max_wait"))
        rows.append([str(size), f"{point['num_batches']:,}", *waits])
        if costs:
            rows[-1].append(money_in_words(point["total_cost"], costs.currency))
        if work.options.due:
            rows[-1].append(f"{point['num_late']:,}")
    if gap := max(point["relative_gap"] or 0 for point in points):
        notes.append(f"Not every plan is proven optimal: the largest gap is about {gap:.2%}.")
    return "\n".join([table(rows), *notes])
