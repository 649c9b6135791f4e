"""flowbatch, its fallback, the paper's recurrences and two general solvers, on the same inputs."""

from functools import partial
from pathlib import Path

import peers
from matplotlib.figure import Figure
from timing import best_time, header, prove, row, seconds, solver
from workloads import SIDE_BY_SIDE

import flowbatch as fb

SIZES = (30, 100, 300, 1000, 3000, 10_000, 100_000)
TIME_LIMIT = 60
PLOT = Path(__file__).parents[1] / "docs" / "images" / "performance.png"


def contenders(workload):
    """Each returns the least total wait, or None if time ran out."""
    agreeable = isinstance(workload.options["max_wait"], int)

    def own(**options):
        work = solver(workload, **options)
        return lambda: work().total_wait

    return {
        "priced": own(backend="compiled"),
        "fallback": own(backend="python"),
        "paper": own(method="uniform" if agreeable else "general"),
        "HiGHS": partial(peers.highs, workload.budget, TIME_LIMIT, **workload.options),
        "CP-SAT": partial(peers.cp_sat, workload.budget, TIME_LIMIT, **workload.options),
    }


def measure(family):
    """Yield each size and its times. A contender drops out once it fails to finish."""
    out = {}
    for n in SIZES:
        workload = family(n)
        least = fb.fewest_batches(fb.Problem(**workload.options)).num_batches
        workload = workload._replace(budget=max(workload.budget, least))
        times, answers = {}, set()
        for name, work in contenders(workload).items():
            times[name] = out.get(name)
            if name not in out:
                try:
                    took, answer = best_time(work)
                except fb.TooLargeError:
                    times[name], out[name] = "refused", ""
                    continue
                times[name] = took if answer is not None else f"> {TIME_LIMIT} s"
                answers |= {answer} - {None}
                if answer is None or took > TIME_LIMIT / 2:
                    out[name] = ""
        if len(answers) != 1:
            raise SystemExit(f"The answers differ at {n} jobs: {answers}")
        prove(workload, solver(workload)())
        yield n, times


def side_by_side():
    figure = Figure((9, 3.8), layout="constrained")
    axes = figure.subplots(1, len(SIDE_BY_SIDE), sharey=True)
    for ax, (title, family) in zip(axes, SIDE_BY_SIDE.items(), strict=True):
        lines = {name: {} for name in contenders(family(SIZES[0]))}
        header(title, *lines, "best solver / priced")
        for n, times in measure(family):
            done = {name: took for name, took in times.items() if isinstance(took, float)}
            for name, took in done.items():
                lines[name][n] = took
            peer = min((done[name] for name in ("HiGHS", "CP-SAT") if name in done), default=None)
            cells = (seconds(t) if name in done else t for name, t in times.items())
            row(f"{n:,} jobs", *cells, f"{peer / done['priced']:,.0f}" if peer else "")
        for name, points in lines.items():
            ax.loglog(list(points), list(points.values()), "o-", ms=4, label=name)
        ax.set(title=title, xlabel="jobs")
        ax.grid(alpha=0.25)
    axes[0].set_ylabel("seconds to the proven optimum")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(PLOT, dpi=100)
