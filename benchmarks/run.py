"""Measure the installed flowbatch, and print the tables of docs/performance.md.

python benchmarks/run.py [SECTION ...]
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

from census import census
from families import families
from gaps import gaps
from operations import operations
from side_by_side import side_by_side
from timetables import timetables
from timing import best_time, header, prove, proven_time, row, seconds, solver
from workloads import SLOW, TYPICAL


def typical():
    header("synthetic input", "100,000 jobs", "1,000,000 jobs")
    for name, make in TYPICAL.items():
        row(name, *(seconds(proven_time(make(n))) for n in (10**5, 10**6)))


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
    "census": census,
    "typical": typical,
    "slow": slow,
    "gaps": gaps,
    "operations": operations,
    "memory": memory,
    "side-by-side": side_by_side,
    "families": families,
    "timetables": timetables,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"No section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}.")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
