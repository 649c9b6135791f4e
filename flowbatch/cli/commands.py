"""The commands. Each calls the library, and returns what there is to print or write."""

import os
from argparse import Namespace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import pyarrow

import flowbatch as fb
from flowbatch import io
from flowbatch.cli import replanning, results, solving, values
from flowbatch.cli.costs import cost_arguments
from flowbatch.cli.report import Panel, Report, check_targets, plain
from flowbatch.cli.results import schedule_report
from flowbatch.cli.terminal import progress_bar, warnings_as_notes
from flowbatch.cli.timetables import keep_timetable, timetable
from flowbatch.cli.values import check_apart
from flowbatch.cli.workload import Workload
from flowbatch.typing import Method, Timer

PLOT_QUEUES = 12


def run(options: Namespace) -> bool:
    """Return whether it ran to its end."""
    pyarrow.set_memory_pool(pyarrow.system_memory_pool())  # so that NumPy reuses what Arrow frees
    check_targets(options)
    if options.command == "solve":
        solving.check_options(options)
    elif values.fleet_sizes(options.machines):
        raise fb.InputError(
            f"Only solve takes a range of machines; give {options.command} one number."
        )
    if options.follow and not (options.plot and options.command in ("solve", "promise", "verify")):
        raise fb.InputError("--follow is for the --plot of solve or verify; give that, or neither.")
    for module, is_needed in (
        ("matplotlib", options.plot or options.report),
        ("jinja2", options.report),
    ):
        if is_needed:
            import_module(module)  # if it is missing, say so before the work
    with progress_bar(options.command) as display:
        work = Workload(options, display)
        if options.plot and not 1 <= len(work.queues) <= PLOT_QUEUES:
            raise fb.InputError(
                f"--plot draws 1 to {PLOT_QUEUES} queues, and --by makes {len(work.queues)}; "
                "leave one of them out."
            )
        with warnings_as_notes(work.log.in_rows):
            report = COMMANDS[options.command](work)
        report.write_files(work)
    if name := options.save_config:  # last, so that options which fail never replace good ones
        with io.replacing(name) as path:
            path.write_text(options.problem_file.to_toml(os.path.dirname(name)), "utf-8")
    report.show(work)
    return not report.was_stopped


def frontier(work: Workload) -> Report:
    (problem,), costs = work.problems, cost_arguments(work.options, work.log)["costs"]
    points = work.options.max_points
    method: Method = work.options.method or "auto"
    with work.log.naming_rows():
        curve = fb.frontier(problem, max_points=points, costs=costs, method=method, **work.running)
    return Report(
        text=lambda: f"{results.heading(work)}\n{curve}",
        figures=curve.figures,
        panels=[Panel(None, partial(fb.plot.frontier, curve))],
        results=[curve],
        write_output=lambda name: work.log.write_records(name, plain(curve.figures()["points"])),
    )


def todays_schedule(work: Workload, queue: io.Queue, problem: fb.Problem) -> fb.Schedule:
    options = work.options
    if options.timetable is None and (options.first, options.period) != (None, None):
        raise fb.InputError(
            "--first and --period describe --timetable; give it, or leave them out."
        )
    if options.timeout is None and (options.send_at, options.timer) != (None, None):
        raise fb.InputError("--send-at and --timer describe --timeout; give it, or leave them out.")
    if options.timeout is not None:
        delay = None if options.timeout == "inf" else work.log.span(options.timeout, "--timeout")
        timer: Timer = options.timer or "arrival"
        return fb.policies.timeout(problem, delay or "inf", send_at=options.send_at, timer=timer)
    if cost := work.log.span(options.balanced, "--balanced"):
        return fb.policies.balanced(problem, cost)
    if options.best_timeout is not None:
        budget, progress = options.best_timeout, work.running["progress"]
        return fb.policies.best_timeout(problem, max_batches=budget, progress=progress)
    if options.timetable is not None:
        return keep_timetable(work, queue, problem)
    if options.lazy_activation:
        return fb.policies.lazy_activation(problem)
    assert queue.start is not None
    return fb.verify(problem, queue.start, **work.batch_labels(queue))


def compare(work: Workload) -> Report:
    check_apart(work.options, ["by"], ["best_timeout"])
    costs = cost_arguments(work.options, work.log)["costs"]

    found, tables, panels = [], [], []
    for queue, problem in zip(work.queues, work.problems, strict=True):
        with work.log.naming_rows([queue]):
            today = todays_schedule(work, queue, problem).with_percentile(work.options.percentile)
            found.append(fb.compare(problem, today, costs=costs, **work.running))
        tables.append(work.title(queue) + found[-1].table())
        draw = partial(fb.plot.comparison, found[-1], threads=work.options.threads)
        panels.append(Panel(queue.name, draw))
    report = schedule_report(work, [one.schedule for one in found], *tables, fb.Comparison.CAUTION)
    report.figures, report.panels = partial(results.comparison_figures, work, found), panels
    report.results = found
    return report


def tune(work: Workload) -> Report:
    options, (problem,) = work.options, work.problems
    limits: dict[str, Any] = {
        name: work.log.span(getattr(options, name), values.flag(name))
        for name in ("max_p95_wait", "max_percentile_wait", "max_percentile_flow_time")
    }
    with work.log.naming_rows():
        tuned = fb.tune(
            problem,
            max_batches=options.max_batches,
            timer=options.timer or "arrival",
            percentile=options.percentile,
            server=options.server,
            **limits,
            **work.running,
        )
    report = schedule_report(work, [tuned], tuned.findings())
    comparison, rest = tuned.comparison or fb.Comparison(tuned, None, None), report.text
    report.text = lambda: f"{tuned.rule}\n\n{rest()}"
    report.figures = lambda: tuned.figures() | comparison.figures()
    return report


def verify(work: Workload) -> Report:
    options = work.options
    check_apart(options, ["by"], ["serve", "proof"])
    schedules, paid = [], cost_arguments(options, work.log)
    proof = read_proof(options.proof) if options.proof else None
    for queue, problem in zip(work.queues, work.problems, strict=True):
        assert queue.start is not None
        with work.log.naming_rows([queue]):
            schedules.append(
                fb.verify(
                    problem,
                    queue.start,
                    serve=options.serve,
                    **paid,
                    certificate=proof,
                    **work.batch_labels(queue),
                    tolerance=options.tolerance,
                )
            )
    if proof is None:
        return schedule_report(work, schedules, "The schedule is valid.")
    goal = proof.goal(work.problems[0], in_money=paid["costs"] is not None)
    if options.tolerance is not None:
        verdict = (
            f"The schedule is valid, and its gap is proven at most {options.tolerance} for {goal}."
        )
        return schedule_report(work, schedules, verdict, proven_within=options.tolerance)
    verdict = f"The schedule is valid, and proven optimal for {goal}."
    return schedule_report(work, schedules, verdict, proven_optimal_for=goal)


def read_proof(name: str) -> fb.Certificate:
    try:
        return fb.Certificate.from_json(Path(name).read_bytes())
    except OSError as error:
        raise fb.InputError(f"Cannot read --proof {name}: {error.strerror or error}.") from None


COMMANDS = {
    "solve": solving.solve,
    "promise": replanning.promise,
    "frontier": frontier,
    "compare": compare,
    "timetable": timetable,
    "tune": tune,
    "verify": verify,
}
