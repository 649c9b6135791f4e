"""Results as tables and as JSON."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from flowbatch._operations.frontier import Frontier, exact_waits
from flowbatch._schedule import Schedule, aligned, exact, summary
from flowbatch.cli import names
from flowbatch.cli.terminal import grid, printable
from flowbatch.cli.workload import Queue, Workload

FORMAT_VERSION = 1
"""Of the JSON. Keys may be added, but those of a version keep their names and meanings."""

Rows = list[list[Any]]
"""A header, then the rows."""


def number(amount: Fraction) -> int | float:
    return amount.numerator if amount.denominator == 1 else float(amount)


def figures(schedules: Sequence[Schedule]) -> dict[str, Any]:
    """Totals over some schedules. Spans are in seconds, or in the file's plain numbers."""
    served = sum(len(schedule.served) for schedule in schedules)
    wait = sum((exact(schedule).wait for schedule in schedules), Fraction(0))
    service = sum(
        len(s.served) * exact(s).ticks.duration * exact(s).ticks.base.unit for s in schedules
    )
    dropped = sum(len(schedule.dropped) for schedule in schedules)
    longest = max((exact(schedule).percentile(100) for schedule in schedules), default=Fraction(0))
    return {
        "num_jobs": served + dropped,
        "num_dropped": dropped,
        "num_late": sum(len(schedule.late) for schedule in schedules),
        "num_batches": sum(schedule.num_batches for schedule in schedules),
        "total_wait": number(wait),
        "total_flow_time": number(wait + service),
        "mean_wait": number(wait / max(served, 1)),
        "max_wait": number(longest),
        "method": schedules[0].method if schedules else None,
        "backend": schedules[0].backend if schedules else None,
    }


def schedule_json(work: Workload, schedules: list[Schedule]) -> dict[str, Any]:
    result = figures(schedules)
    if work.options.by is not None:
        pairs = zip(work.queues, schedules, strict=True)
        result["groups"] = [{"name": queue.name, **figures([one])} for queue, one in pairs]
    return result


def columns_used(work: Workload) -> str:
    pairs = work.sources._asdict().items()
    used = (f"{role} from {source.name(work.table)!r}" for role, source in pairs if source)
    return printable(", ".join(used))


def describe(work: Workload, schedules: list[Schedule]) -> str:
    if work.options.by is None:
        return aligned({"columns": columns_used(work), **summary(schedules[0])})
    rows = [[work.options.by, "jobs", "batches", "total wait", "mean", "p50", "p95", "max"]]
    for queue, schedule in zip(work.queues, schedules, strict=True):
        wait, served = exact(schedule).wait, len(schedule.served)
        spans = (wait, wait / max(served, 1), *map(exact(schedule).percentile, (50, 95, 100)))
        counts = (f"{served:,}", f"{schedule.num_batches:,}")
        rows.append([str(queue.name), *counts, *map(exact(schedule).ticks.base.words, spans)])
    if schedules:
        total, words = figures(schedules), exact(schedules[0]).ticks.base.words
        summed, mean, most = (
            words(Fraction(total[k])) for k in ("total_wait", "mean_wait", "max_wait")
        )
        counts = (f"{total['num_jobs']:,}", f"{total['num_batches']:,}")
        rows.append(["(all)", *counts, summed, mean, "", "", most])
    return f"{columns_used(work)}\n{grid(rows)}"


def written_starts(work: Workload, queue: Queue, schedule: Schedule) -> list[Any]:
    """Each batch's start, with the UTC offset of the last job to join it."""
    base = exact(schedule).ticks.base
    offsets: list[int | None] = [None] * schedule.num_batches
    if work.notation.form == "zoned":
        order = np.argsort(exact(schedule).ticks.release[schedule.served], kind="stable")
        rows = queue.rows[schedule.served[order]]
        last = dict(zip(schedule.batch[order].tolist(), rows.tolist(), strict=True))
        offsets = [work.offsets[last[batch]] for batch in range(schedule.num_batches)]
    times = [(base.origin + tick) * base.unit for tick in exact(schedule).starts.tolist()]
    return work.notation.write_times(times, offsets)


def job_rows(work: Workload, schedules: list[Schedule]) -> Rows:
    """The input rows, with batch, machine, start and wait. A row that is split is repeated."""
    parts: list[list[tuple[int, list[Any]]]] = [[] for _ in work.table.rows]
    for queue, schedule in zip(work.queues, schedules, strict=True):
        starts, ticks = written_starts(work, queue, schedule), exact(schedule).ticks
        batch = np.full(len(queue.rows), schedule.num_batches)  # one past the last is "dropped"
        batch[schedule.served] = schedule.batch
        keys = queue.rows * (schedule.num_batches + 1) + batch
        _, jobs, counts = np.unique(keys, return_index=True, return_counts=True)
        machines, begins = schedule.batch_machine.tolist(), exact(schedule).starts.tolist()
        columns = (queue.rows[jobs], batch[jobs], ticks.release[jobs], counts)
        for row, own, release, count in zip(*(column.tolist() for column in columns), strict=True):
            added: list[Any] = [None] * len(names.ADDED)
            if own < schedule.num_batches:
                wait = work.notation.write_span((begins[own] - release) * ticks.base.unit)
                added = [own, machines[own], starts[own], wait]
            parts[row].append((count, added))

    result: Rows = [[*work.table.header, *names.added_columns(work.table.header)]]
    for cells, own_parts in zip(work.table.rows, parts, strict=True):
        for count, added in own_parts or [(0, [None] * len(names.ADDED))]:
            result.append([*cells, *added])
            if len(own_parts) > 1 and work.count_column is not None:
                result[-1][work.count_column] = count
    return result


def batch_rows(work: Workload, schedules: list[Schedule]) -> Rows:
    group = [] if work.options.by is None else ["queue"]
    result: Rows = [[*group, "batch", "machine", "start", "size"]]
    for queue, schedule in zip(work.queues, schedules, strict=True):
        starts = written_starts(work, queue, schedule)
        columns = (schedule.batch_machine.tolist(), starts, schedule.batch_size.tolist())
        for batch, cells in enumerate(zip(*columns, strict=True)):
            result.append([*[queue.name] * len(group), batch, *cells])
    return result


def frontier_rows(frontier: Frontier) -> Rows:
    ticks, waits = exact_waits(frontier)
    num_jobs = len(ticks.release)
    result: Rows = [["num_batches", "total_wait", "total_flow_time", "mean_wait"]]
    for count, total in zip(frontier.num_batches.tolist(), waits, strict=True):
        wait, service = total * ticks.base.unit, num_jobs * ticks.duration * ticks.base.unit
        result.append([count, *map(number, (wait, wait + service, wait / max(num_jobs, 1)))])
    return result
