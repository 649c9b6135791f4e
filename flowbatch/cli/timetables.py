"""The timetable command, and timetables that a user gives."""

import re
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import flowbatch as fb
from flowbatch._model.schedule import columns, exact
from flowbatch._model.wall_clock import TIME
from flowbatch._operations.assess import held_out_table, mean_wait
from flowbatch._operations.timetable import runs_of
from flowbatch.cli import results, rules
from flowbatch.cli.report import Report, as_columns, check_apart
from flowbatch.cli.results import number
from flowbatch.cli.terminal import note, printable
from flowbatch.cli.workload import Workload
from flowbatch.io._cells import as_texts
from flowbatch.io._log import Queue
from flowbatch.io._reading import read_table
from flowbatch.io._settings import Settings

MOST_COUNTS = 200  # in a range of runs


def offsets(texts: list[str], option: str, work: Workload) -> list[Any]:
    """Times on the clock go to the library as they are, and the rest as spans."""
    return [
        text if TIME.fullmatch(text.lower()) else work.notation.span_option(text, option)
        for text in texts
    ]


def listed_times(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def period_of(work: Workload, texts: list[str], stored: str | None = None) -> Any:
    text, log = work.options.period or stored, work.log
    if text is None and work.notation.is_plain:
        raise fb.InputError("The times are plain numbers, so say with --period when they repeat.")
    if not work.notation.is_plain:
        rules.check_one_clock("A timetable", log)
    weekly = any((found := TIME.fullmatch(time.lower())) and found[1] for time in texts)
    return work.notation.span_option(text or ("1w" if weekly else "1d"), "--period")


def given_timetable(work: Workload, queue: Queue) -> tuple[list[str], str | None] | None:
    """The times that --timetable lists or names the file of, and any period stored with them."""
    text, stored = work.options.timetable, None
    if Path(text).is_file():
        table = read_table([text], Settings(note, release="time"))
        cells = {
            name: as_texts(column).to_pylist()
            for name, column in zip(table.header, table.columns, strict=True)
        }
        times = cells[table.header[0 if len(cells) == 1 else table.find("time", "--timetable")]]
        if "queue" in cells:
            if queue.name not in cells["queue"]:
                raise fb.InputError(
                    f"{text} has a timetable for each queue, but none for {queue.name!r}; pass "
                    "the --by that made it."
                )
            times = [
                time for time, name in zip(times, cells["queue"], strict=True) if name == queue.name
            ]
        stored = next(iter(cells.get("period", ())), None)
        return [time.strip().replace(",", ".") for time in times], stored
    is_list = (
        ":" in text
        and ("," in text or text.count(":") == 1)
        and "day" not in text.partition(",")[0][-4:]
    )
    return (listed_times(text), None) if is_list or work.options.period else None


def keep_timetable(work: Workload, queue: Queue, problem: fb.Problem) -> fb.Schedule:
    options, notation = work.options, work.notation
    if (given := given_timetable(work, queue)) is None:
        every = notation.span_option(options.timetable, "--timetable")
        return fb.policies.timetable(
            problem, every, first=notation.time_option(options.first, "--first")
        )
    if options.first is not None:
        raise fb.InputError(
            "--first goes with an interval, not with a list of times; leave it out."
        )
    return fb.policies.timetable(
        problem, period_of(work, *given), at=offsets(given[0], "--timetable", work)
    )


def run_counts(text: str) -> range:
    found = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", text)
    counts = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
    if not 0 < len(counts) <= MOST_COUNTS:
        raise fb.InputError(
            f"--runs is {text!r}; give a number, or a range such as 6-16 of up to {MOST_COUNTS}."
        )
    return counts


def assessments(
    work: Workload, running: dict[str, Any], counts: range
) -> Iterator[list[fb.Assessment]]:
    """For each queue, one for each number of runs."""
    options, span = work.options, work.notation.span_option
    keep = [time for text in options.keep for time in listed_times(text)]
    for queue, problem in zip(work.queues, work.problems, strict=True):
        own: list[str] = []
        stored = None
        if options.timetable is not None:
            if (given := given_timetable(work, queue)) is None:
                raise fb.InputError(
                    f"--timetable is {options.timetable!r}; give times such as 09:00,14:00, or "
                    "their file."
                )
            own, stored = given
        request = {
            "period": period_of(work, keep + own, stored),
            "step": span(options.step, "--step") or "1min",
            "keep": offsets(keep, "--keep", work),
            "max_gap": span(options.max_gap, "--max-gap"),
            "own": offsets(own, "--timetable", work) or None,
            "hold_out": not options.no_holdout,
        }
        with work.in_file_terms([queue]):
            found = [
                fb.assess_timetable(problem, runs=runs, **request, **running) for runs in counts
            ]
        for warning in dict.fromkeys(text for one in found for text in one.warnings):
            note(warning if queue.name is None else f"{options.by} {queue.name!r}: {warning}")
        yield found


def timetable(work: Workload, running: dict[str, Any]) -> Report:
    check_apart(work.options, ["timetable"], ["no_holdout"])
    counts = run_counts(work.options.runs)
    if not (found := list(assessments(work, running, counts))):
        raise fb.InputError("There are no jobs to fit a timetable to; give a log with some.")
    if len(counts) > 1:
        return range_report(work, found)
    chosen = [one for (one,) in found]
    schedules = [one.timetable.schedule for one in chosen]

    def text() -> str:
        blocks = (
            f"{title(work, q)}{one.timetable}\n\n{held_out_table(one)}".rstrip()
            for q, one in zip(work.queues, chosen, strict=True)
        )
        return "\n\n".join(
            [
                "On the whole log, to which the times are "
                f"fitted:\n{results.describe(work, schedules)}",
                *blocks,
            ]
        )

    def json() -> dict[str, Any]:
        result = results.schedule_json(work, schedules)
        for group, one in zip(result.get("groups", [result]), chosen, strict=True):
            group |= timetable_json(one)
        return result

    lines = [
        {**named(queue), **line}
        for queue, one in zip(work.queues, chosen, strict=True)
        for line in wall_lines(one.timetable)
    ]
    panels = [
        (q.name, partial(fb.plot.timetable, one.timetable))
        for q, one in zip(work.queues, chosen, strict=True)
    ]
    return Report(text, json, partial(as_columns, lines), [*panels])


def title(work: Workload, queue: Queue) -> str:
    return "" if queue.name is None else printable(f"{work.options.by} {queue.name}") + "\n"


def named(queue: Queue) -> dict[str, str]:
    return {} if queue.name is None else {"queue": queue.name}


def wall_lines(timetable: fb.Timetable) -> list[dict[str, Any]]:
    dial, runs = runs_of(timetable)
    period = number(dial.length * dial.ticks.base.unit)
    text = {86_400: "1d", 604_800: "1w"}.get(
        int(period) if period == int(period) else 0, f"{period}s"
    )
    return [
        {
            "time": run.time,
            "machine": run.machine,
            "mean_load": round(run.mean_load, 2),
            "full": round(run.full, 4),
            "mean_wait": number(Fraction(f"{float(run.mean_wait):.6g}")),
            "period": period if dial.ticks.base.kind == "number" else text,
        }
        for run in runs
    ]


def timetable_json(assessment: fb.Assessment) -> dict[str, Any]:
    dial, runs = runs_of(assessment.timetable)
    held_out = {name: results.figures([one]) for name, one in assessment.held_out.items()}
    return {
        "times": [number(run.offset) for run in runs],
        "period": number(dial.length * dial.ticks.base.unit),
        "runs": wall_lines(assessment.timetable),
        "held_out": held_out or None,
        "periods_fitted": assessment.periods_fitted,
        "periods_held_out": assessment.periods_held_out,
        "warnings": assessment.warnings,
    }


def range_report(work: Workload, found: list[list[fb.Assessment]]) -> Report:
    """What each further run buys."""
    points, blocks = [], []
    for queue, series in zip(work.queues, found, strict=True):
        words, before = exact(series[0].timetable.schedule).ticks.base.words, None
        rows = [("runs", "mean wait", "saves", "held out", "even spacing, held out")]
        for one in series:
            whole, dial_runs = mean_wait(one.timetable.schedule), runs_of(one.timetable)[1]
            held = [
                mean_wait(one.held_out[name]) if one.held_out else None
                for name in ("fitted", "even")
            ]
            saved: Fraction | None = None if before is None else before - whole
            cells = ["" if wait is None else words(wait) for wait in (whole, saved, *held)]
            rows.append((str(len(dial_runs)), cells[0], cells[1], cells[2], cells[3]))
            fitted, even = (None if wait is None else number(wait) for wait in held)
            times = ",".join(run.time for run in dial_runs)
            points.append(
                {
                    **named(queue),
                    "runs": len(dial_runs),
                    "mean_wait": number(whole),
                    "held_out_mean_wait": fitted,
                    "even_held_out_mean_wait": even,
                    "times": times,
                }
            )
            before = whole
        blocks.append(title(work, queue) + columns(rows))
    panels = [
        (q.name, partial(fb.plot.runs, series))
        for q, series in zip(work.queues, found, strict=True)
    ]
    return Report(
        lambda: f"{results.heading(work)}\n" + "\n\n".join(blocks),
        lambda: {"num_jobs": sum(map(len, work.problems)), "points": points},
        partial(as_columns, points),
        [*panels],
    )
