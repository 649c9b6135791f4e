"""Measure the installed flowbatch, and print the tables of docs/performance.md.

python benchmarks/run.py [SECTION ...]
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from census import census
from families import families
from files import files
from side_by_side import side_by_side
from timetables import timetables
from timing import best_time, header, prove, proven_time, row, seconds, solver
from workloads import SLOW, TYPICAL, arrivals, stream

import flowbatch as fb


def typical():
    header("synthetic input", "100,000 jobs", "1,000,000 jobs")
    for name, make in TYPICAL.items():
        row(name, *(seconds(proven_time(make(n))) for n in (10**5, 10**6)))


def money():
    """A year of seconds, with a price for each quarter of an hour."""
    rng, quarters = np.random.default_rng(0), np.arange(375 * 96)
    release = rng.integers(0, 365 * 86_400, 10**5)
    prices = 80 + 40 * np.sin(quarters / 96 * 2 * np.pi) + rng.normal(0, 10, len(quarters))
    price = pd.Series(prices.clip(0).round(), 900 * quarters)
    goals = {"batch_cost": 120 * price}, {"costs": fb.Costs(3, 3600, energy=0.1, price=price)}
    header("100,000 synthetic jobs in a year", "price at the start", "metered")
    for name, options in {
        "1 machine": {"capacity": 24, "duration": 1800},
        "4 machines": {"capacity": 12, "duration": 5400, "machines": 4},
        "1 machine, 20 starts a day": {"capacity": 24, "duration": 1800, "quota": (20, 86_400)},
    }.items():
        runs = [best_time(partial(fb.solve, fb.Problem(release, **options), **g)) for g in goals]
        assert not any(schedule.gap for _, schedule in runs)
        row(name, *(seconds(took) for took, _ in runs))


def serving():
    release = arrivals(20_000)
    plain = fb.Problem(release, capacity=16, duration=30)
    sized = fb.Problem(release, capacity=16, duration=15, per_job=5)
    header("20,000 synthetic jobs, capacity 16", "time")
    for name, work in {
        "a budget of 2,000, dropping 2%": partial(fb.solve, plain, max_batches=2000, serve=19_600),
        "a budget of 2,000, durations by size": partial(fb.solve, sized, max_batches=2000),
        "`tune`, one duration": partial(fb.tune, plain, max_batches=3000),
        "`tune`, durations by size": partial(fb.tune, sized, max_batches=3000),
    }.items():
        row(name, seconds(best_time(work)[0]))


def proofs():
    header("100,000 synthetic jobs", "certify", "verify")
    for name in ("one wait limit", "10 busy machines"):
        options, budget = TYPICAL[name](10**5)
        problem = fb.Problem(**options)
        schedule = fb.solve(problem, max_batches=budget)
        took, proof = best_time(partial(fb.certify, problem, schedule, max_batches=budget))
        checked, _ = best_time(partial(fb.verify, problem, schedule.start, certificate=proof))
        row(name, seconds(took), seconds(checked))


def fleets():
    loads = (0.5, 0.8, 0.95, 1.2)
    header("machines", *(f"load {load}" for load in loads))
    for machines in (2, 10, 50):
        works = (
            stream(10_000, 20, duration=int(200 * machines * load), machines=machines)
            for load in loads
        )
        row(machines, *(seconds(proven_time(work)) for work in works))


def slow():
    header("synthetic input", "jobs", "time")
    for name, make in SLOW.items():
        workload = make()
        row(name, f"{len(workload.options['release']):,}", seconds(proven_time(workload)))


def peak(name, n, budget):
    workload = TYPICAL[name](n)._replace(budget=budget)
    took, schedule = best_time(solver(workload))
    bytes_each = 1 if sys.platform == "darwin" else 1024
    size = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_each
    if n <= 10**6:  # the proof's network for ten million is past the limit on memory
        prove(workload, schedule)
    return took, size


def memory():
    header("synthetic input", "jobs", "budget", "time", "peak memory")
    runs = [("one wait limit", 10**7, budget) for budget in (400_000, 5_000_000)]
    for name, n, budget in [*runs, ("10 busy machines", 10**6, 49_000)]:
        # A child of the fork server does not inherit this process's peak.
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as fresh:
            took, size = fresh.submit(peak, name, n, budget).result()
        row(name, f"{n:,}", f"{budget:,}", seconds(took), f"{size / 1e9:.2f} GB")


SECTIONS = {
    "side-by-side": side_by_side,
    "census": census,
    "typical": typical,
    "fleets": fleets,
    "slow": slow,
    "money": money,
    "families": families,
    "serving": serving,
    "proofs": proofs,
    "timetables": timetables,
    "files": files,
    "memory": memory,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"No section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}.")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
