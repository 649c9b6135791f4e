"""The results for all of a log's queues, as text and as figures."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from operator import itemgetter
from typing import Any

import flowbatch as fb
from flowbatch import io
from flowbatch.cli.report import Panel, Report
from flowbatch.cli.workload import Workload
from flowbatch.errors import listed
from flowbatch.text import amount_in_words, money_in_words, printable, table
from flowbatch.typing import Figures

ALWAYS_ADDED = (
    "num_jobs",
    "num_dropped",
    "num_late",
    "num_batches",
    "total_wait",
    "total_flow_time",
)
ADDED_IF_THERE = (
    "weighted_wait",
    "total_batch_cost",
    "optimal_wait",
    "optimal_batches",
    "optimal_flow_time",
    "optimal_gap",
    "total_lateness",
    "weighted_lateness",
    "total_setup_time",
)
BILL = ("total_cost", "wait_cost", "fee_cost", "energy_cost", "energy")
SHOP_BILL = ("late_cost", "running_cost", "setup_cost")
THE_SAME_FOR_ALL = ("method", "backend", "delay", "send_at", "timer", "currency")


def totals(queues: list[Figures]) -> Figures:
    """The figures of several queues, taken together. A sum with a missing part is None."""
    if len(queues) == 1:
        return dict(queues[0])
    total: Figures = {key: sum(queue[key] for queue in queues) for key in ALWAYS_ADDED}
    served = sum(one.get("num_steps", one["num_jobs"] - one["num_dropped"]) for one in queues)
    total["mean_wait"] = Fraction(total["total_wait"], max(served, 1))
    total["max_wait"] = max((queue["max_wait"] for queue in queues), default=0)
    total |= {"method": None, "backend": None}
    for key in queues[0] if queues else ():
        parts = [queue.get(key) for queue in queues]
        if key in THE_SAME_FOR_ALL:
            total[key] = parts[0]
        elif key in (*ADDED_IF_THERE, *BILL, *SHOP_BILL, "saving", "num_setups", "num_steps"):
            total[key] = None if None in parts else sum(parts)
        elif key == "is_bound":
            total[key] = any(parts)
    if queues and "gap" in queues[0]:
        bound, gap = (sum(queue[key] for queue in queues) for key in ("lower_bound", "gap"))
        total |= {
            "lower_bound": bound,
            "gap": gap,
            "relative_gap": float(gap and gap / (bound + gap)),
        }
    return total


def with_groups(work: Workload, queues: list[Figures], own: list[Figures] | None = None) -> Figures:
    """The totals and, with --by, each queue's figures. Those in `own` are never added up."""
    each = [one | more for one, more in zip(queues, own or [{}] * len(queues), strict=True)]
    if work.options.by is None:
        return each[0]
    groups = [{"name": queue.name, **one} for queue, one in zip(work.queues, each, strict=True)]
    return totals(queues) | {"groups": groups}


def columns_used(work: Workload) -> str:
    return printable(", ".join(f"{role} from {name!r}" for role, name in work.log.columns.items()))


def releases(work: Workload) -> str:
    """The first and the last, which show most misreadings at a glance."""
    if not (queues := [problem.figures() for problem in work.problems if len(problem)]):
        return "none"
    first = min(queues, key=itemgetter("first_release"))["first_release_text"]
    last = max(queues, key=itemgetter("last_release"))["last_release_text"]
    return f"{first} to {last}"


def heading(work: Workload) -> str:
    others = (printable(f"{name}: {what}") for name, what in work.log.side_files.items())
    return "\n".join([f"{columns_used(work)}; releases {releases(work)}", *others])


def describe(work: Workload, schedules: list[fb.Schedule]) -> str:
    if work.options.by is None:
        rows = [("columns", columns_used(work)), ("releases", releases(work))]
        for source, what in work.log.side_files.items():
            kind, name = source.split(" ", 1)
            rows.append((f"{kind} file", f"{name}: {what}"))
        if events := work.log.events_during(schedules[0]):
            rows.append(("closed for", listed(events)))
        return table([*rows, *schedules[0].summary().items()], left=2)
    return f"{heading(work)}\n{queue_table(work, [one.figures() for one in schedules])}"


def queue_table(work: Workload, queues: list[Figures]) -> str:
    header = [work.options.by, "jobs", "batches", "total wait", "mean", "p50", "p95", "max"]
    keys = ["total_wait", "mean_wait", "p50_wait", "p95_wait", "max_wait"]
    if (percent := work.options.percentile) is not None:
        header += [f"p{percent} wait", f"p{percent} flow time"]
        keys += ["percentile_wait", "percentile_flow_time"]
    if not queues:
        return table([header], left=1)
    words: Callable[[Fraction], str] = work.span_words
    total = totals(queues)

    def row(name: str | None, figures: Figures) -> list[str]:
        spans = (work.span_words(figures[key]) if key in figures else "" for key in keys)
        return [str(name), f"{figures['num_jobs']:,}", f"{figures['num_batches']:,}", *spans]

    rows = [header, *map(row, (queue.name for queue in work.queues), queues), row("(all)", total)]
    more = [
        f"{key.replace('_', ' ')} {words(total[key])}" for key in ADDED_IF_THERE if key in total
    ]
    if "currency" in total:
        words = partial(money_in_words, currency=total["currency"])
        more += [
            f"{key.replace('_', ' ')} {words(total[key])}"
            for key in (*BILL[:-1], *SHOP_BILL)
            if key in total
        ]
        more.append(f"energy used {amount_in_words(total['energy'])}")
    if total.get("gap"):
        more.append(f"at most {words(total['gap'])} above the best possible")
    return "\n".join([table(rows, left=1), *map(printable, more)])


def schedule_report(
    work: Workload, schedules: list[fb.Schedule], *endings: str, **more: object
) -> Report:
    """`endings` follow the summary, as `more` follows the figures."""
    if work.options.percentile is not None:
        schedules = [one.with_percentile(work.options.percentile) for one in schedules]
    pairs = zip(work.queues, schedules, strict=True)

    def picture(queue: io.Queue, schedule: fb.Schedule, ax: Any) -> None:
        fb.plot.plan(schedule, ids=work.log.ids(queue), follow=work.options.follow, ax=ax)

    return Report(
        text=lambda: "\n\n".join([describe(work, schedules), *endings]),
        figures=lambda: with_groups(work, [one.figures() for one in schedules]) | more,
        panels=[Panel(queue.name, partial(picture, queue, one)) for queue, one in pairs],
        results=schedules,
        write_output=partial(work.log.write_plan, schedules=schedules),
        write_batches=partial(work.log.write_batches, schedules=schedules),
        write_loads=partial(work.log.write_loads, schedules=schedules),
    )


def comparison_figures(work: Workload, found: list[fb.Comparison]) -> Figures:
    """A comparison's JSON. With --by each queue has its own optima, and the totals add those up."""
    backend = {"backend": work.options.backend or fb.get_backend()}  # of the optimum
    queues = [one.schedule.figures() | one.figures() | backend for one in found]
    return with_groups(work, queues) | (
        {} if found else {"optimal_wait": 0, "optimal_batches": 0} | backend
    )
