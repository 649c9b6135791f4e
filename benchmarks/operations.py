"""The other operations, each on one large input. A case is its name, its jobs and its work."""

import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import pandas as pd
from timing import best_time, header, row, seconds
from workloads import TYPICAL, arrivals, flights, lab_orders

import flowbatch as fb

RULES = "--capacity 32 --duration 100s --max-wait 1000s"
SOLVE = f"solve {RULES} --max-batches 70000"


def money():
    """A year of seconds, with a price for each quarter of an hour."""
    rng, quarters = np.random.default_rng(0), np.arange(375 * 96)
    release = rng.integers(0, 365 * 86_400, 10**5)
    prices = 80 + 40 * np.sin(quarters / 96 * 2 * np.pi) + rng.normal(0, 10, len(quarters))
    price = pd.Series(prices.clip(0).round(), 900 * quarters)
    costs = fb.Costs(3, 3600, energy=0.1, price=price)

    def cheapest(problem):
        assert not fb.solve(problem, costs=costs).gap

    for name, options in {
        "4 machines": {"capacity": 12, "duration": 5400, "machines": 4},
        "1 machine, 20 starts a day": {"capacity": 24, "duration": 1800, "quota": (20, 86_400)},
    }.items():
        problem = fb.Problem(release, **options)
        yield f"a year of metered prices, {name}", len(problem), partial(cheapest, problem)


def timetables():
    for name, release, runs, options in (
        ("60 runs for a year of flights", flights(), 60, {"capacity": 25, "machines": 3}),
        ("8 runs for 90 days, mostly full", lab_orders(), 8, {"capacity": 64}),
    ):
        problem = fb.Problem(release, duration=30, **options)
        fit = partial(fb.fit_timetable, problem, runs=runs, period=1440, step=1)
        yield f"a timetable of {name}", len(problem), fit


def serving():
    plain = fb.Problem(arrivals(20_000), capacity=16, duration=30)
    sized = fb.Problem(arrivals(20_000), capacity=16, duration=15, per_job=5)
    for name, work in {
        "a budget, dropping 2%": partial(fb.solve, plain, max_batches=2000, serve=19_600),
        "a budget, durations by size": partial(fb.solve, sized, max_batches=2000),
        "`tune`, durations by size": partial(fb.tune, sized, max_batches=3000),
    }.items():
        yield name, len(plain), work


def proofs():
    options, budget = TYPICAL["10 busy machines"](10**5)
    problem = fb.Problem(**options)
    schedule = fb.solve(problem, max_batches=budget)
    certify = partial(fb.certify, problem, schedule, max_batches=budget)
    yield "`certify`, 10 busy machines", len(problem), certify
    check = partial(fb.verify, problem, schedule.start, certificate=certify())
    yield "`verify`, with that certificate", len(problem), check


def files():
    """The whole command, from starting Python."""
    times = pd.Timestamp("2026-01-05", tz="UTC") + pd.to_timedelta(arrivals(10**6), "s")
    rows = pd.DataFrame({"id": range(10**6), "arrival": times, "site": "north"})
    with tempfile.TemporaryDirectory() as folder:

        def command(arguments):
            line = [sys.executable, "-m", "flowbatch", *arguments.split()]
            subprocess.run(line, cwd=folder, check=True, capture_output=True)

        rows.to_csv(f"{folder}/log.csv", index=False)
        rows.to_parquet(f"{folder}/log.parquet", index=False)
        for names in ("log.parquet", "log.csv", "log.csv -o plan.csv"):
            yield f"`flowbatch solve {names}`", len(rows), partial(command, f"{SOLVE} {names}")
        command(f"{SOLVE} log.parquet --proof proof.json")
        command(f"verify plan.csv {RULES} --proof proof.json")


def operations():
    header("operation", "jobs", "time")
    for cases in (money, timetables, serving, proofs, files):
        for name, jobs, work in cases():
            row(name, f"{jobs:,}", seconds(best_time(work)[0]))
