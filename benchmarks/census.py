"""Time a spread of synthetic problems, drawn at random, so that no case is picked for its speed."""

import math
import time

import numpy as np
from timing import header, row, seconds

import flowbatch as fb

JOBS, PROBLEMS, TIME_LIMIT = 20_000, 15, 10  # that many problems of each kind
DAY = 86_400
KINDS = (
    "one plain machine",
    "one machine, 10 weights",
    "a fleet",
    "hours and a tariff",
    "3 weights",
    "10 weights",
)


def releases(rng, days):
    """In seconds: spread evenly, in two daily peaks, or in clusters."""
    shape = rng.integers(3)
    if shape == 0:
        return rng.integers(0, days * DAY, JOBS)
    if shape == 1:
        hours = rng.normal(rng.choice([9, 15], JOBS), 2) % 24
        return rng.integers(0, days, JOBS) * DAY + (hours * 3600).astype(np.int64)
    clusters = rng.integers(0, days * DAY, JOBS // 25)
    return rng.choice(clusters, JOBS) + rng.integers(0, days * 40, JOBS)


def draw(kind, seed):
    rng = np.random.default_rng(seed)
    days, capacity = int(rng.choice([7, 30, 90])), int(rng.choice([3, 6, 12, 24, 60, 200]))
    machines = 1 if kind.startswith("one") else int(rng.choice([1, 2, 3, 8, 30]))
    machines += kind == "a fleet" and machines == 1
    gap, is_calendar = days * DAY / JOBS, kind == "hours and a tariff"
    load = rng.uniform(0.2, 0.95) * (0.6 if is_calendar else 1)
    duration = math.ceil(load * capacity * machines * gap)
    options = {"capacity": capacity, "duration": duration, "machines": machines}
    goal = {"max_batches": int(JOBS / capacity * rng.uniform(1.05, 2.5)) + 1}
    if is_calendar:
        options["hours"] = [
            (day * DAY + 6 * 3600, day * DAY + 21 * 3600) for day in range(3 * days)
        ]
        costs = rng.uniform(0.05, 0.2, 24 * 3 * days) * capacity**2 * gap
        goal["batch_cost"] = dict(
            zip(range(0, 3 * days * DAY, 3600), costs.astype(int), strict=True)
        )
    if kind == "3 weights":
        options["weight"] = rng.choice([1, 2, 8], JOBS, p=[0.7, 0.2, 0.1])
    if kind.endswith("10 weights"):
        options["weight"] = rng.integers(1, 11, JOBS)
    return {"release": releases(rng, days), **options}, goal


def timed(options, goal, threads):
    began = time.perf_counter()
    schedule = fb.solve(fb.Problem(**options), **goal, threads=threads, time_limit=TIME_LIMIT)
    return time.perf_counter() - began, schedule.relative_gap


def census():
    header(f"{JOBS:,} synthetic jobs", "median", "slowest", "unproven", "gain from 2 threads")
    for kind in KINDS:
        problems = [draw(kind, seed) for seed in range(PROBLEMS)]
        times, gaps = np.transpose([timed(*problem, threads=2) for problem in problems])
        quick = np.flatnonzero(times < TIME_LIMIT / 4)
        ratios = [timed(*problems[at], threads=1)[0] / times[at] for at in quick]
        unproven = f"{np.count_nonzero(gaps)} of {PROBLEMS}"
        row(
            kind,
            seconds(np.median(times)),
            seconds(times.max()),
            unproven,
            f"{np.median(ratios):.2f}",
        )
