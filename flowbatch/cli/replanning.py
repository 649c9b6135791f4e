"""Planning again, and the promise command."""

from decimal import Decimal
from functools import partial
from typing import Any

import flowbatch as fb
from flowbatch import io
from flowbatch.cli import values
from flowbatch.cli.costs import CostArguments, amount, cost_arguments
from flowbatch.cli.report import Report
from flowbatch.cli.results import schedule_report
from flowbatch.cli.workload import Workload


def state(work: Workload) -> dict[str, Any]:
    """The arguments of `replan` and `promise` that say how things stand."""
    options, log, (queue,) = work.options, work.log, work.queues
    return {
        "earlier": queue.start,
        "now": log.moment(options.now, "--now"),
        "machine": work.machines_of(queue),
        "end": queue.end,
        "freeze": log.span(options.freeze, "--freeze"),
        "down": values.machines_down(options.down, log),
        "requeue": options.requeue,
    }


def move_cost(work: Workload, paid: CostArguments) -> Decimal | io.Column | int | None:
    text = work.options.move_cost
    if text is None or text == "0":
        return text and 0
    return amount(text, "--move-cost") if paid["costs"] else work.log.span(text, "--move-cost")


def with_changes(work: Workload, schedule: fb.Schedule, *endings: str, **more: object) -> Report:
    changes = work.log.changes(schedule)
    more["changes"] = {"new": changes.new, "gone": changes.gone, "moved": changes.moved}
    report = schedule_report(work, [schedule], str(changes), *endings, **more)
    report.write_changes = partial(work.log.write_changes, schedule=schedule)
    return report


def promise(work: Workload) -> Report:
    options, (problem,), (queue,) = work.options, work.problems, work.queues
    with work.log.naming_rows():
        found = fb.promise(
            problem,
            **state(work),
            **cost_arguments(options, work.log),
            **work.running,
            ids=work.log.ids(queue),
            time_limit=values.seconds_or_span(options.time_limit),
            seed=options.seed or 0,
        )
    finish = dict(zip(found.jobs, map(str, found.finish), strict=True))
    report = with_changes(work, found.schedule, finish=finish)
    report.text = lambda: str(found)
    return report
