"""The two searches that may leave a gap, on synthetic logs: by default, and with a time limit."""

from functools import partial

import numpy as np
from timing import best_time, header, row, seconds
from workloads import arrivals, recipes

import flowbatch as fb

TIME_LIMIT = 10


def with_due_dates(n):
    return recipes(n, due=arrivals(n) + np.random.default_rng(4).integers(120, 600, n))


def gaps():
    draw = np.random.default_rng(3).integers
    logs = [
        ("4 families, 2 machines", recipes(10_000)),
        ("the same", recipes(100_000)),
        ("a third of the load", recipes(10_000, 30)),
        ("96% of what full batches could serve", recipes(10_000, 4.2)),
        ("5 weights", recipes(10_000, weight=draw(1, 6, 10_000))),
        ("durations by size", recipes(10_000, per_job=3)),
        ("sizes, in order", recipes(10_000, size=draw(1, 4, 10_000))),
        ("sizes, in any order", recipes(300, size=draw(1, 4, 300), in_order=False)),
        ("the same", recipes(3000, size=draw(1, 4, 3000), in_order=False)),
        ("set-ups", recipes(300, setups=15)),
        ("due dates", with_due_dates(1000)),
        ("the same", with_due_dates(100_000)),
    ]
    header("synthetic log", "jobs", "search", "time", "gap", f"gap with `time_limit={TIME_LIMIT}`")
    for name, problem in logs:
        solve = partial(fb.solve, problem, batch_cost=40)
        took, schedule = best_time(solve)
        found = (f"{one.relative_gap:.1%}" for one in (schedule, solve(time_limit=TIME_LIMIT)))
        row(name, f"{len(problem):,}", schedule.method, seconds(took), *found)
