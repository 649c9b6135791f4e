"""Results as text and as JSON."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from flowbatch._model.problem import model_of
from flowbatch._model.schedule import Schedule, aligned, exact, summary
from flowbatch._operations.compare import HINDSIGHT, Comparison, comparison_table
from flowbatch._operations.frontier import Frontier, exact_flows, exact_waits
from flowbatch._operations.timeouts import exact_delay
from flowbatch._time.grid import min_and_max
from flowbatch.cli.terminal import grid, printable
from flowbatch.cli.workload import Workload
from flowbatch.policies import TimeoutSchedule

FORMAT_VERSION = 1
"""Of the JSON. Keys may be added, but those of a version keep their names and meanings."""


def number(amount: Fraction) -> int | float:
    return amount.numerator if amount.denominator == 1 else float(amount)


def figures(schedules: Sequence[Schedule]) -> dict[str, Any]:
    """Totals over some schedules. Spans are in seconds, or in the file's plain numbers."""
    served = sum(len(schedule.served) for schedule in schedules)
    wait = sum((exact(schedule).wait for schedule in schedules), Fraction(0))
    dropped = sum(len(schedule.dropped) for schedule in schedules)
    longest = max((exact(schedule).percentile(100) for schedule in schedules), default=Fraction(0))
    more: dict[str, Any] = {}
    if any(exact(one).ticks.weight for one in schedules):
        more["weighted_wait"] = number(
            sum((exact(one).weighted_wait for one in schedules), Fraction(0))
        )
    if len(schedules) == 1 and (classes := exact(schedules[0]).classes()):
        more["classes"] = [
            {
                "weight": number(weight),
                "num_jobs": count,
                "mean_wait": number(mean),
                "max_wait": number(most),
            }
            for weight, count, mean, most in classes
        ]
    if any(exact(one).tariff for one in schedules):
        more["total_batch_cost"] = number(sum((exact(one).cost for one in schedules), Fraction(0)))
    return {
        "num_jobs": served + dropped,
        "num_dropped": dropped,
        "num_late": sum(len(schedule.late) for schedule in schedules),
        "num_batches": sum(schedule.num_batches for schedule in schedules),
        "total_wait": number(wait),
        "total_flow_time": number(sum((exact(one).flow for one in schedules), Fraction(0))),
        "mean_wait": number(wait / max(served, 1)),
        "max_wait": number(longest),
        "method": schedules[0].method if schedules else None,
        "backend": schedules[0].backend if schedules else None,
        **more,
    }


def schedule_json(work: Workload, schedules: list[Schedule]) -> dict[str, Any]:
    result = figures(schedules)
    if work.options.by is not None:
        pairs = zip(work.queues, schedules, strict=True)
        result["groups"] = [{"name": queue.name, **figures([one])} for queue, one in pairs]
    return result


def columns_used(work: Workload) -> str:
    pairs = work.log.sources._asdict().items()
    return printable(
        ", ".join(
            f"{role} from {source.name(work.log.table)!r}" for role, source in pairs if source
        )
    )


def releases(work: Workload) -> str:
    """The first and the last, which show most misreadings at a glance."""
    ends = [
        ((ticks.base.origin + tick) * ticks.base.unit, ticks.base.time_words(tick))
        for ticks in (model_of(problem).ticks for problem in work.problems if len(problem))
        for tick in min_and_max(ticks.release)
    ]
    return f"{min(ends)[1]} to {max(ends)[1]}" if ends else "none"


def heading(work: Workload) -> str:
    return f"{columns_used(work)}; releases {releases(work)}"


def describe(work: Workload, schedules: list[Schedule]) -> str:
    if work.options.by is None:
        return aligned(
            {"columns": columns_used(work), "releases": releases(work), **summary(schedules[0])}
        )
    rows = [[work.options.by, "jobs", "batches", "total wait", "mean", "p50", "p95", "max"]]
    for queue, schedule in zip(work.queues, schedules, strict=True):
        wait, served = exact(schedule).wait, len(schedule.served)
        spans = (wait, wait / max(served, 1), *map(exact(schedule).percentile, (50, 95, 100)))
        counts = (f"{served:,}", f"{schedule.num_batches:,}")
        rows.append([str(queue.name), *counts, *map(exact(schedule).ticks.base.words, spans)])
    more = ""
    if schedules:
        total, words = figures(schedules), exact(schedules[0]).ticks.base.words
        summed, mean, most = (
            words(Fraction(total[k])) for k in ("total_wait", "mean_wait", "max_wait")
        )
        counts = (f"{total['num_jobs']:,}", f"{total['num_batches']:,}")
        rows.append(["(all)", *counts, summed, mean, "", "", most])
        for key in ("weighted_wait", "total_batch_cost"):
            more += (
                f"\n{key.replace('_', ' ')} {words(Fraction(total[key]))}" if key in total else ""
            )
    return f"{heading(work)}\n{grid(rows)}{more}"


def comparison_json(work: Workload, found: list[Comparison], backend: str) -> dict[str, Any]:
    """With --by, each queue is set beside its own optima, and the totals add those up."""

    def optima(some: list[Comparison]) -> dict[str, Any]:
        waits = [
            exact(one.same_batches).weighted_wait for one in some if one.same_batches is not None
        ]
        counts = [one.same_wait.num_batches for one in some if one.same_wait is not None]
        return {
            "optimal_wait": number(sum(waits, Fraction(0))) if len(waits) == len(some) else None,
            "backend": backend,  # of the optimum
            "optimal_batches": sum(counts) if len(counts) == len(some) else None,
        }

    result = schedule_json(work, [one.schedule for one in found]) | optima(found)
    for group, one in zip(result.get("groups", ()), found, strict=False):
        group |= optima([one])
    if found and isinstance(today := found[0].schedule, TimeoutSchedule):
        result |= setting(today)
    if found and exact(found[0].schedule).ticks.takes is not None:
        flows = [exact(one.same_batches).flow for one in found if one.same_batches is not None]
        result["optimal_flow_time"] = (
            number(sum(flows, Fraction(0))) if len(flows) == len(found) else None
        )
        result["is_bound"] = any(one.is_bound for one in found)
    return result


def setting(schedule: TimeoutSchedule) -> dict[str, Any]:
    delay = exact_delay(schedule)
    return {
        "delay": None if delay is None else number(delay),
        "send_at": schedule.send_at,
        "timer": schedule.timer,
    }


def comparisons_text(work: Workload, found: list[Comparison]) -> str:
    blocks = [
        ("" if queue.name is None else printable(f"{work.options.by} {queue.name}") + "\n")
        + comparison_table(one)
        for queue, one in zip(work.queues, found, strict=True)
    ]
    return "\n\n".join(["", *blocks, HINDSIGHT])


def frontier_points(frontier: Frontier) -> list[dict[str, int | float]]:
    ticks, waits = exact_waits(frontier)
    weight, points = ticks.total_weight, []
    for count, wait, flow in zip(
        frontier.num_batches.tolist(), waits, exact_flows(frontier), strict=True
    ):
        spans = {
            "total_wait": wait,
            "total_flow_time": flow,
            "mean_wait": wait / (weight or 1),
        }
        points.append(
            {"num_batches": count, **{name: number(span) for name, span in spans.items()}}
        )
    return points
