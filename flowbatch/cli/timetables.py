"""The timetable command, and timetables that a user gives."""

import re
from fractions import Fraction
from functools import partial
from itertools import pairwise

import flowbatch as fb
from flowbatch import io
from flowbatch.cli import results
from flowbatch.cli.flags import is_file
from flowbatch.cli.report import Panel, Report, plain
from flowbatch.cli.terminal import note
from flowbatch.cli.values import check_apart, counts_in, file_options
from flowbatch.cli.workload import Workload
from flowbatch.text import share_in_words, table
from flowbatch.typing import Figures, Span


def listed_times(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def offsets(work: Workload, texts: list[str], option: str) -> list[Span]:
    return [work.log.offset(text, option) for text in texts]


def period_of(work: Workload, texts: list[str], stored: str | None) -> Span:
    """--period, or the one stored with the times; or else a week if they name days, or a day."""
    text = work.options.period or stored
    if text is None and work.log.has_plain_numbers:
        raise fb.InputError("The times are plain numbers, so say with --period when they repeat.")
    usual = "1w" if any(re.match(r"[a-zA-Z]{2,}\s", time) for time in texts) else "1d"
    return work.log.span(text, "--period") or usual


def given_timetable(work: Workload, queue: io.Queue) -> io.StoredTimetable | None:
    """The times that --timetable lists or names the file of; None if it is an interval."""
    text, reading = work.options.timetable, file_options(work.options, "timetable")
    if is_file(text):
        return io.read_timetable(text, work.log, queue.name, **reading)
    is_span_of_days = "day" in text.partition(",")[0][-4:]  # as in "1 day, 2:00:00"
    is_list = ":" in text and ("," in text or text.count(":") == 1) and not is_span_of_days
    return io.StoredTimetable(listed_times(text)) if is_list or work.options.period else None


def keep_timetable(work: Workload, queue: io.Queue, problem: fb.Problem) -> fb.Schedule:
    options, log = work.options, work.log
    if (given := given_timetable(work, queue)) is None:
        every = log.span(options.timetable, "--timetable")
        assert every is not None
        return fb.policies.timetable(problem, every, first=log.time(options.first, "--first"))
    if options.first is not None:
        raise fb.InputError(
            "--first goes with an interval, not with a list of times; leave it out."
        )
    period = period_of(work, given.times, given.period)
    return fb.policies.timetable(problem, period, at=offsets(work, given.times, "--timetable"))


def assessments(
    work: Workload, queue: io.Queue, problem: fb.Problem, counts: range
) -> list[fb.Assessment]:
    """Fit and assess a timetable for each number of runs."""
    options, log = work.options, work.log
    keep = [time for text in options.keep for time in listed_times(text)]
    own = io.StoredTimetable([]) if options.timetable is None else given_timetable(work, queue)
    if own is None:
        raise fb.InputError(
            f"--timetable is {options.timetable!r}; give times such as 09:00,14:00, or their file."
        )
    assess = partial(
        fb.assess_timetable,
        problem,
        period=period_of(work, keep + own.times, own.period),
        step=log.span(options.grid_step, "--step") or "1min",
        keep=offsets(work, keep, "--keep"),
        max_gap=log.span(options.max_gap, "--max-gap"),
        own=offsets(work, own.times, "--timetable") or None,
        fewest_late=options.fewest_late,
        percentile=options.percentile,
        hold_out=not options.no_holdout,
        **work.running,
    )
    with log.naming_rows([queue]):
        found = [assess(runs=runs) for runs in counts]
    for warning in dict.fromkeys(text for one in found for text in one.warnings):
        note(warning if queue.name is None else f"{options.by} {queue.name!r}: {warning}")
    return found


def timetable(work: Workload) -> Report:
    check_apart(work.options, ["timetable"], ["no_holdout"])
    counts = counts_in(work.options.runs, "--runs", "6-16")
    if not any(work.problems):
        raise fb.InputError("There are no jobs to fit a timetable to; give a log with some.")
    found = [*map(partial(assessments, work, counts=counts), work.queues, work.problems)]
    if len(counts) > 1:
        return range_report(work, found)
    return timetable_report(work, [one for (one,) in found])


def named(queue: io.Queue) -> dict[str, str]:
    return {} if queue.name is None else {"queue": queue.name}


def timetable_report(work: Workload, found: list[fb.Assessment]) -> Report:
    pairs = [*zip(work.queues, found, strict=True)]
    schedules = [one.timetable.schedule for one in found]
    lead = f"On the whole log, to which the times are fitted:\n{results.describe(work, schedules)}"
    runs = [named(queue) | run for queue, one in pairs for run in one.timetable.figures()["runs"]]
    return Report(
        text=lambda: "\n\n".join(
            [lead, *(work.title(queue) + one.tables() for queue, one in pairs)]
        ),
        figures=lambda: results.with_groups(
            work, [one.figures() for one in schedules], [one.figures() for one in found]
        ),
        panels=[
            Panel(queue.name, partial(fb.plot.timetable, one.timetable, own=one.own))
            for queue, one in pairs
        ],
        results=found,
        write_output=partial(work.log.write_records, records=plain(runs)),
    )


def mean_wait(schedule: fb.Schedule | None) -> Fraction | None:
    """Weighted, if the jobs are."""
    figures = {} if schedule is None else schedule.figures()
    return figures.get("weighted_mean_wait", figures.get("mean_wait"))


def on_time(schedule: fb.Schedule | None) -> Fraction | None:
    return None if schedule is None else 1 - Fraction(len(schedule.late), len(schedule.served))


def range_point(assessment: fb.Assessment) -> Figures:
    whole, held_out = assessment.timetable.schedule, assessment.held_out.get("fitted")
    point = {
        "runs": len(assessment.timetable),
        "mean_wait": mean_wait(whole),
        "held_out_mean_wait": mean_wait(held_out),
        "even_held_out_mean_wait": mean_wait(assessment.held_out.get("even")),
        "times": ",".join(run["time"] for run in assessment.timetable.figures()["runs"]),
    }
    if assessment.can_be_late:
        point |= {"on_time": on_time(whole), "held_out_on_time": on_time(held_out)}
    wanted = ("least_late", "is_optimal", "percentile_wait", "percentile_flow_time")
    figures = whole.figures() | assessment.timetable.figures()
    return point | {key: figures[key] for key in wanted if key in figures}


def range_table(problem: fb.Problem, points: list[Figures], percent: float | None) -> str:
    def spans(key: str) -> list[str]:
        return ["" if point[key] is None else problem.format_span(point[key]) for point in points]

    def shares(key: str) -> list[str]:
        return ["" if point[key] is None else share_in_words(point[key]) for point in points]

    saved = (last["mean_wait"] - point["mean_wait"] for last, point in pairwise(points))
    columns = {
        "runs": [str(point["runs"]) for point in points],
        "mean wait": spans("mean_wait"),
        "saves": ["", *map(problem.format_span, saved)],
        "held out": spans("held_out_mean_wait"),
        "even spacing, held out": spans("even_held_out_mean_wait"),
    }
    if percent is not None:
        columns[f"p{percent} wait"] = spans("percentile_wait")
        columns[f"p{percent} flow time"] = spans("percentile_flow_time")
    if "on_time" in points[0]:
        columns |= {"on time": shares("on_time"), "on time, held out": shares("held_out_on_time")}
    text = table([[*columns], *zip(*columns.values(), strict=True)])
    if unproven := [str(point["runs"]) for point in points if not point.get("is_optimal", True)]:
        text += f"\nRuns fill up, so the times for {', '.join(unproven)} are only the best found."
    return text


def range_report(work: Workload, found: list[list[fb.Assessment]]) -> Report:
    """What each further run buys."""
    points, tables, panels = [], [], []
    for queue, problem, series in zip(work.queues, work.problems, found, strict=True):
        own = [named(queue) | range_point(one) for one in series]
        points += own
        tables.append(work.title(queue) + range_table(problem, own, work.options.percentile))
        panels.append(Panel(queue.name, partial(fb.plot.runs, series)))
    return Report(
        text=lambda: f"{results.heading(work)}\n" + "\n\n".join(tables),
        figures=lambda: {"num_jobs": sum(map(len, work.problems)), "points": points},
        panels=panels,
        results=found,
        write_output=partial(work.log.write_records, records=plain(points)),
    )
