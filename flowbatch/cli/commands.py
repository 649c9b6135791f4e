"""The four commands. Each calls the library, and returns what there is to print or write."""

import gc
import json
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import flowbatch as fb
from flowbatch._options import require
from flowbatch._schedule import exact
from flowbatch.cli import results
from flowbatch.cli.reading import read_table
from flowbatch.cli.terminal import printable, progress_bar, show
from flowbatch.cli.workload import Workload
from flowbatch.cli.writing import check_targets, replacing, write_table

PLOT_POINTS = 60
PLOT_QUEUES = 12


@dataclass
class Report:
    text: str
    json: dict[str, Any]
    rows: Callable[[], results.Rows]
    panels: list[tuple[str | None, Callable[..., object]]]  # a title, and what draws on `ax`
    batches: Callable[[], results.Rows] = list


def run(options: Namespace) -> None:
    check_targets(options)
    with progress_bar(options.command) as progress:
        work = load(options)
        if options.plot and not 1 <= len(work.queues) <= PLOT_QUEUES:
            raise fb.InputError(
                f"--plot draws 1 to {PLOT_QUEUES} queues, and --by makes {len(work.queues)}; "
                "leave one of them out."
            )
        running = {"backend": options.backend, "threads": options.threads, "progress": progress}
        report = COMMANDS[options.command](work, running)
        for name, rows in ((options.output, report.rows), (options.batches, report.batches)):
            if name:
                write_table(name, rows(), work)
        if options.plot:
            draw(options.plot, report)
    versioned = {"format_version": results.FORMAT_VERSION, **report.json}
    show(json.dumps(versioned, indent=2) if options.json else report.text)


def load(options: Namespace) -> Workload:
    gc.disable()  # rows hold no cycles, and scanning them again and again doubles the time
    try:
        return Workload(read_table(options), options)
    finally:
        gc.enable()


def draw(name: str, report: Report) -> None:
    size = (8, 1.5 + 3 * len(report.panels))
    figure = require("matplotlib.figure", "cli").Figure(size, layout="constrained")
    axes = figure.subplots(len(report.panels), squeeze=False)[:, 0]
    for ax, (title, panel) in zip(axes, report.panels, strict=True):
        panel(ax=ax)
        ax.set_title(printable(title or ""), parse_math=False)
    with replacing(name) as path:
        figure.savefig(path, dpi=120)


def schedule_report(work: Workload, schedules: list[fb.Schedule]) -> Report:
    pairs = zip(work.queues, schedules, strict=True)
    return Report(
        results.describe(work, schedules),
        results.schedule_json(work, schedules),
        partial(results.job_rows, work, schedules),
        [(queue.name, partial(fb.plot.schedule, schedule)) for queue, schedule in pairs],
        partial(results.batch_rows, work, schedules),
    )


def check_apart(options: Namespace, these: list[str], those: list[str]) -> None:
    def given(names: list[str]) -> list[str]:
        chosen = (
            n for n in names if getattr(options, n) is not None and getattr(options, n) is not False
        )
        return [f"--{name.replace('_', '-')}" for name in chosen]

    if (one := given(these)) and (other := given(those)):
        raise fb.InputError(f"{one[0]} does not go with {other[0]}; leave one out.")


def solve(work: Workload, running: dict[str, Any]) -> Report:
    options, span = work.options, work.notation.span_option
    check_apart(
        options, ["fewest", "max_mean_wait"], ["max_batches", "batch_cost", "serve", "method"]
    )
    check_apart(options, ["by"], ["fewest", "max_mean_wait", "serve", "method"])
    goal = {
        "max_batches": options.max_batches,
        "batch_cost": span(options.batch_cost, "--batch-cost"),
    }
    mean_wait = span(options.max_mean_wait, "--max-mean-wait")
    problems = [queue.problem for queue in work.queues]
    with work.in_file_terms(work.queues):
        if options.by is not None:
            schedules = fb.solve_many(problems, **goal, **running)
        elif options.fewest or mean_wait is not None:
            schedules = [fb.fewest_batches(problems[0], max_mean_wait=mean_wait, **running)]
        else:
            method = options.method or "auto"
            schedules = [
                fb.solve(problems[0], serve=options.serve, method=method, **goal, **running)
            ]
    return schedule_report(work, schedules)


def frontier(work: Workload, running: dict[str, Any]) -> Report:
    problem = work.queues[0].problem
    with work.in_file_terms(work.queues):
        curve = fb.frontier(problem, max_points=work.options.max_points, **running)
    header, *rows = results.frontier_rows(curve)
    points = [dict(zip(header, row, strict=True)) for row in rows]
    return Report(
        f"{results.columns_used(work)}\n{curve}",
        {"num_jobs": len(problem), "method": "priced", "backend": curve.backend, "points": points},
        lambda: [header, *rows],
        [(None, partial(fb.plot.frontier, curve))],
    )


def todays_schedule(work: Workload, running: dict[str, Any]) -> fb.Schedule:
    options, notation, queue = work.options, work.notation, work.queues[0]
    if options.first is not None and options.timetable is None:
        raise fb.InputError("--first is the first departure of --timetable; give both or neither.")
    if options.timeout is not None:
        return fb.policies.timeout(
            queue.problem, notation.span_option(options.timeout, "--timeout")
        )
    if options.best_timeout is not None:
        budget, progress = options.best_timeout, running["progress"]
        return fb.policies.best_timeout(queue.problem, max_batches=budget, progress=progress)
    if options.timetable is not None:
        every = notation.span_option(options.timetable, "--timetable")
        first = notation.time_option(options.first, "--first")
        return fb.policies.timetable(queue.problem, every, first=first)
    if options.lazy_activation:
        return fb.policies.lazy_activation(queue.problem)
    return fb.verify(queue.problem, queue.start)


def compare(work: Workload, running: dict[str, Any]) -> Report:
    problem = work.queues[0].problem
    with work.in_file_terms(work.queues):
        today = todays_schedule(work, running)
        comparison = fb.compare(problem, today, **running)
    report = schedule_report(work, [today])
    report.text += f"\n\n{comparison}"
    best = comparison.same_batches
    report.json["optimal_wait"] = None if best is None else results.number(exact(best).wait)
    report.json["backend"] = running["backend"] or fb.get_backend()  # of the optimum
    report.json["optimal_batches"] = comparison.optimal_batches
    if isinstance(today, fb.policies.TimeoutSchedule):
        report.json["delay"] = results.number(
            exact(today).ticks.base.read_span(today.delay, "delay")
        )

    def panel(ax: Any) -> None:
        fb.plot.frontier(fb.frontier(problem, max_points=PLOT_POINTS, **running), mark=today, ax=ax)

    report.panels = [(None, panel)]
    return report


def verify(work: Workload, running: dict[str, Any]) -> Report:
    check_apart(work.options, ["by"], ["serve"])
    schedules = []
    for queue in work.queues:
        with work.in_file_terms([queue]):
            schedules.append(fb.verify(queue.problem, queue.start, serve=work.options.serve))
    report = schedule_report(work, schedules)
    report.text += "\n\nThe schedule is valid."
    return report


COMMANDS = {"solve": solve, "frontier": frontier, "compare": compare, "verify": verify}
