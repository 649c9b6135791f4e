"""Measure the installed flowbatch, and print the tables of docs/performance.md.

python benchmarks/run.py [SECTION ...]
"""

import multiprocessing
import resource
import signal
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from census import census
from families import families
from files import files
from side_by_side import side_by_side
from timetables import timetables
from timing import best_time, header, prove, proven_time, row, seconds, solver
from workloads import AWKWARD, SLOW, TYPICAL, Workload, arrivals, classes, flights, stream

import flowbatch as fb


def growth(families, sizes):
    shuffled = np.random.default_rng(0).permutation(10**6)
    sort, _ = best_time(lambda: np.argsort(shuffled, kind="stable"))
    print(f"\nOne sort: {seconds(sort)}")
    header("synthetic input", *(f"{n:,} jobs" for n in sizes), "growth", "sorts")
    for name, family in families.items():
        times = [proven_time(family(n)) for n in sizes]
        row(name, *map(seconds, times), f"{times[-1] / times[-2]:.1f}", f"{times[-1] / sort:.1f}")


def threads():
    year = {"release": flights(), "capacity": 20, "duration": 5}
    mixed = {**year, "max_wait": classes(len(flights()), 0.1, 10, 90)}
    header("work", "1 thread", "2 threads")
    for name, workload in {
        "a year of flights, one wait limit": Workload({**year, "max_wait": 40}, 25_000),
        "a year of flights, 10% urgent": Workload(mixed, 19_000),
        "10 busy machines, 100,000 synthetic jobs": TYPICAL["10 busy machines"](10**5),
    }.items():
        row(name, *(seconds(proven_time(workload, threads=count)) for count in (1, 2)))

    small = stream(20_000, None, max_wait=1000)
    problem = fb.Problem(**small.options)
    runs = [best_time(partial(fb.frontier, problem, threads=count)) for count in (1, 2)]
    for _, curve in runs:
        points = [*zip(curve.num_batches.tolist(), curve.total_wait.tolist(), strict=True)]
        for budget, wait in points[:: len(points) // 10]:
            prove(small._replace(budget=budget), schedule := curve.schedule(budget))
            assert schedule.total_wait == wait
    row("whole frontier, 20,000 synthetic jobs", *(seconds(took) for took, _ in runs))


def recurrences():
    header("method", "jobs", "budget", "capacity", "dropped", "time")
    for method, n, budget, capacity, dropped in (
        ("unit", 20_000, 2000, 32, 0),
        ("uniform", 500, 60, 16, 0),
        ("general", 25, 10, 4, 0),
        ("unit", 2000, 150, 20, 20),
        ("uniform", 2000, 150, 20, 20),
    ):
        duration = {"unit": 1, "uniform": 70, "general": 17}[method]
        options = stream(n, None, capacity=capacity, duration=duration).options
        if method == "general":
            options["max_wait"] = classes(n, 0.2, 40, 10**6)
        workload = Workload(options, budget)
        if dropped:  # no certificate covers dropping, so another method checks the answer
            took, found = best_time(solver(workload, method=method, serve=n - dropped))
            assert (
                found.total_wait
                == solver(workload, method="labels", serve=n - dropped)().total_wait
            )
        else:
            took = proven_time(workload, method=method)
        row(method, f"{n:,}", f"{budget:,}", capacity, dropped, seconds(took))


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
    for name, make in TYPICAL.items():
        options, budget = make(10**5).options, make(10**5).budget
        problem = fb.Problem(**options)
        schedule = fb.solve(problem, max_batches=budget)
        took, proof = best_time(partial(fb.certify, problem, schedule, max_batches=budget))
        checked, _ = best_time(partial(fb.verify, problem, schedule.start, certificate=proof))
        row(name, seconds(took), seconds(checked))


def fleets():
    loads = (0.5, 0.8, 0.95, 1.2)
    header("machines", *(f"load {load}" for load in loads))
    for machines in (2, 3, 5, 10, 50):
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
    runs = [
        (name, 10**7, k) for name in ("unit jobs", "one wait limit") for k in (400_000, 5_000_000)
    ]
    for name, n, budget in [*runs, ("10 busy machines", 10**6, 49_000)]:
        # A child of the fork server does not inherit this process's peak.
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as fresh:
            took, size = fresh.submit(peak, name, n, budget).result()
        row(name, f"{n:,}", f"{budget:,}", seconds(took), f"{size / 1e9:.2f} GB")


def longest_deafness(work, allowed=8):
    """Signal every 10 ms, and at last interrupt. Return the longest that one went unanswered."""
    heard = [time.perf_counter()]

    def hear(*_):
        heard.append(time.perf_counter())
        if heard[-1] - heard[0] > allowed:
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise KeyboardInterrupt

    signal.signal(signal.SIGALRM, hear)
    signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
    try:
        while True:
            work()
    except KeyboardInterrupt:
        return np.diff([*heard, time.perf_counter()]).max()


def interrupt():
    crowded = fb.Problem(**stream(10**6, None, duration=1900, machines=10).options)
    header("Ctrl-C during", "jobs", "stops within")
    for name, n, work in (
        ("unit pass", 10**7, solver(TYPICAL["unit jobs"](10**7))),
        ("stream pass", 10**7, solver(TYPICAL["5% urgent, rest lax"](10**7))),
        ("descent, 2 threads", 10**6, partial(fb.solve, crowded, threads=2)),
        ("unit table", 40_000, solver(stream(40_000, 5, duration=1), method="unit")),
        ("uniform table", 10_000, solver(stream(10_000, 10), method="uniform")),
        ("general table", 36, solver(stream(36, 3, capacity=4, duration=17), method="general")),
    ):
        row(name, f"{n:,}", seconds(longest_deafness(work)))


SECTIONS = {
    "side-by-side": side_by_side,
    "census": census,
    "typical": partial(growth, TYPICAL, (10**5, 10**6)),
    "awkward": partial(growth, AWKWARD, (10**5, 10**6)),
    "threads": threads,
    "recurrences": recurrences,
    "fleets": fleets,
    "slow": slow,
    "families": families,
    "serving": serving,
    "proofs": proofs,
    "timetables": timetables,
    "files": files,
    "memory": memory,
    "interrupt": interrupt,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"No section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}.")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
