"""The commands. Each calls the library, and returns what there is to print or write."""

import json
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import flowbatch as fb
from flowbatch._engine.routing import choose_engine
from flowbatch._model.problem import model_of
from flowbatch._model.schedule import exact
from flowbatch._operations.certify import proof_of
from flowbatch._operations.timeouts import NOT_EXACT, tuning_report
from flowbatch._options import require
from flowbatch._proof.bound import check_provable
from flowbatch._proof.certificate import goal_in_words
from flowbatch.cli import results
from flowbatch.cli.report import Report, as_columns, check_apart
from flowbatch.cli.terminal import printable, progress_bar, show
from flowbatch.cli.timetables import keep_timetable, timetable
from flowbatch.cli.workload import Workload
from flowbatch.io._log import Queue
from flowbatch.io._plans import batch_columns, job_columns
from flowbatch.io._writing import check_targets, replacing, write_table

PLOT_POINTS = 60
PLOT_QUEUES = 12


def run(options: Namespace) -> None:
    inputs = [*options.file, *filter(None, [options.tariff, options.duration])]
    targets = {"--output": options.output, "--batches": options.batches, "--plot": options.plot}
    if options.command == "solve":
        targets["--proof"] = options.proof
    elif options.command == "verify" and options.proof:
        inputs.append(options.proof)
    check_targets(targets, inputs)
    if options.plot:
        require("matplotlib", "cli")
    with progress_bar(options.command) as progress:
        work = Workload(options)
        if options.plot and not 1 <= len(work.queues) <= PLOT_QUEUES:
            raise fb.InputError(
                f"--plot draws 1 to {PLOT_QUEUES} queues, and --by makes {len(work.queues)}; "
                "leave one of them out."
            )
        running = {"backend": options.backend, "threads": options.threads, "progress": progress}
        report = COMMANDS[options.command](work, running)
        for name, columns in ((options.output, report.rows), (options.batches, report.batches)):
            if name:
                write_table(name, columns(), work.log)
        if options.plot:
            draw(options.plot, report)
    if options.json:
        show(json.dumps({"format_version": results.FORMAT_VERSION, **report.json()}, indent=2))
    else:
        show(report.text())


def draw(name: str, report: Report) -> None:
    size = (8, 1.5 + 3 * len(report.panels))
    figure = require("matplotlib.figure", "cli").Figure(size, layout="constrained")
    axes = figure.subplots(len(report.panels), squeeze=False)[:, 0]
    for ax, (title, panel) in zip(axes, report.panels, strict=True):
        panel(ax=ax)
        ax.set_title(printable(title or ""), parse_math=False)
    with replacing(name) as path:
        figure.savefig(path, dpi=120)


def schedule_report(work: Workload, schedules: list[fb.Schedule], ending: str = "") -> Report:
    pairs = zip(work.queues, schedules, strict=True)
    return Report(
        lambda: results.describe(work, schedules) + ending,
        partial(results.schedule_json, work, schedules),
        partial(job_columns, work.log, schedules),
        [(queue.name, partial(fb.plot.schedule, schedule)) for queue, schedule in pairs],
        partial(batch_columns, work.log, schedules),
    )


def solve(work: Workload, running: dict[str, Any]) -> Report:
    options, span = work.options, work.notation.span_option
    check_apart(
        options,
        ["fewest", "max_mean_wait"],
        ["max_batches", "batch_cost", "tariff", "serve", "drop_cost", "method"],
    )
    check_apart(options, ["by"], ["fewest", "max_mean_wait", "serve", "drop_cost", "method"])
    check_apart(options, ["proof", "explain"], ["by", "serve", "drop_cost"])
    goal = {
        "max_batches": options.max_batches,
        "batch_cost": work.batch_cost(),
    }
    mean_wait = span(options.max_mean_wait, "--max-mean-wait")
    fewest = options.fewest or mean_wait is not None
    problems, dropping = work.problems, span(options.drop_cost, "--drop-cost")
    with work.in_file_terms(work.queues):
        if proving := options.proof or options.explain:
            check_provable(model_of(problems[0]))  # before a solve that may be long
        if options.by is not None:
            schedules = fb.solve_many(problems, **goal, **running)
        elif fewest:
            schedules = [fb.fewest_batches(problems[0], max_mean_wait=mean_wait, **running)]
        else:
            method = options.method or "auto"
            schedules = [
                fb.solve(
                    problems[0],
                    serve=options.serve,
                    drop_cost=dropping,
                    method=method,
                    **goal,
                    **running,
                )
            ]
        if not proving:
            return schedule_report(work, schedules)
        budget = schedules[0].num_batches if fewest else options.max_batches
        certificate = proof_of(problems[0], schedules[0], budget, goal["batch_cost"], running)
    if options.proof:
        with replacing(options.proof) as path:
            path.write_text(certificate.to_json())
    if not options.explain:
        return schedule_report(work, schedules)
    report = schedule_report(work, schedules, f"\n\n{certificate.explain()}")
    report.json = lambda: (
        results.schedule_json(work, schedules) | {"explanation": certificate.explain()}
    )
    return report


def frontier(work: Workload, running: dict[str, Any]) -> Report:
    (problem,) = work.problems
    with work.in_file_terms(work.queues):
        curve = fb.frontier(problem, max_points=work.options.max_points, **running)
    points = results.frontier_points(curve)
    return Report(
        lambda: f"{results.heading(work)}\n{curve}",
        lambda: {
            "num_jobs": len(problem),
            "method": choose_engine(model_of(problem)),
            "backend": curve.backend,
            "points": points,
        },
        partial(as_columns, points),
        [(None, partial(fb.plot.frontier, curve))],
    )


def todays_schedule(
    work: Workload, queue: Queue, problem: fb.Problem, running: dict[str, Any]
) -> fb.Schedule:
    options, notation = work.options, work.notation
    if options.timetable is None and (options.first, options.period) != (None, None):
        raise fb.InputError(
            "--first and --period describe --timetable; give it, or leave them out."
        )
    if options.timeout is None and (options.send_at, options.timer) != (None, None):
        raise fb.InputError("--send-at and --timer describe --timeout; give it, or leave them out.")
    if options.timeout is not None:
        delay = (
            "inf"
            if options.timeout == "inf"
            else notation.span_option(options.timeout, "--timeout")
        )
        return fb.policies.timeout(
            problem, delay, send_at=options.send_at, timer=options.timer or "arrival"
        )
    if options.best_timeout is not None:
        budget, progress = options.best_timeout, running["progress"]
        return fb.policies.best_timeout(problem, max_batches=budget, progress=progress)
    if options.timetable is not None:
        return keep_timetable(work, queue, problem)
    if options.lazy_activation:
        return fb.policies.lazy_activation(problem)
    return fb.verify(problem, queue.start)


def compare(work: Workload, running: dict[str, Any]) -> Report:
    check_apart(work.options, ["by"], ["best_timeout"])
    found = []
    for queue, problem in zip(work.queues, work.problems, strict=True):
        with work.in_file_terms([queue]):
            found.append(
                fb.compare(problem, todays_schedule(work, queue, problem, running), **running)
            )

    def panel(problem: fb.Problem, today: fb.Schedule, ax: Any) -> None:
        fb.plot.frontier(fb.frontier(problem, max_points=PLOT_POINTS, **running), mark=today, ax=ax)

    todays = [comparison.schedule for comparison in found]
    report = schedule_report(work, todays, results.comparisons_text(work, found))
    report.json = partial(
        results.comparison_json, work, found, running["backend"] or fb.get_backend()
    )
    pairs = zip(work.queues, work.problems, todays, strict=True)
    report.panels = [
        (queue.name, partial(panel, problem, today)) for queue, problem, today in pairs
    ]
    return report


def tune(work: Workload, running: dict[str, Any]) -> Report:
    options, (problem,) = work.options, work.problems
    p95 = work.notation.span_option(options.max_p95_wait, "--max-p95-wait")
    with work.in_file_terms(work.queues):
        tuned = fb.tune(
            problem,
            max_batches=options.max_batches,
            max_p95_wait=p95,
            timer=options.timer or "arrival",
            **running,
        )

    def as_json() -> dict[str, Any]:
        found, later = [tuned.comparison or fb.Comparison(tuned, None, None)], tuned.held_out
        return results.comparison_json(work, found, running["backend"] or fb.get_backend()) | {
            "p95_wait": results.number(exact(tuned).percentile(95)),
            "held_out": later and results.figures([later]) | results.setting(later),
            "configuration": tuned.configuration,
            "note": NOT_EXACT,
        }

    report = schedule_report(work, [tuned], f"\n\n{tuning_report(tuned)}")
    report.json = as_json
    return report


def verify(work: Workload, running: dict[str, Any]) -> Report:
    check_apart(work.options, ["by"], ["serve", "proof"])
    schedules, cost = [], work.batch_cost()
    proof = read_proof(work.options.proof) if work.options.proof else None
    for queue, problem in zip(work.queues, work.problems, strict=True):
        with work.in_file_terms([queue]):
            schedules.append(
                fb.verify(
                    problem,
                    queue.start,
                    serve=work.options.serve,
                    batch_cost=cost,
                    certificate=proof,
                )
            )
    if proof is None:
        return schedule_report(work, schedules, "\n\nThe schedule is valid.")
    goal = goal_in_words(proof, exact(schedules[0]).ticks.base)
    report = schedule_report(
        work, schedules, f"\n\nThe schedule is valid, and proven optimal for {goal}."
    )
    report.json = lambda: results.schedule_json(work, schedules) | {"proven_optimal_for": goal}
    return report


def read_proof(name: str) -> fb.Certificate:
    try:
        return fb.Certificate.from_json(Path(name).read_bytes())
    except OSError as error:
        raise fb.InputError(f"Cannot read --proof {name}: {error.strerror or error}.") from None


COMMANDS = {
    "solve": solve,
    "frontier": frontier,
    "compare": compare,
    "timetable": timetable,
    "tune": tune,
    "verify": verify,
}
