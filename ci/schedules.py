"""Print the schedules of seeded problems, one a line, so that two machines can be compared.

With --short it leaves out the longest logs, which the fallback takes too long over.
"""

import hashlib
import random
import sys
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from helpers.cases import KINDS, PAPER, some_budgets
from helpers.families import draw_mixed
from helpers.ruled import draw_ruled, with_planners_rules
from helpers.shops import draw_shop

import flowbatch as fb


def show(name, solve):
    try:
        schedule = solve()
    except fb.FlowbatchError as error:
        print(name, error)
    else:
        arrays = schedule.served, schedule.batch, schedule.batch_start, schedule.batch_machine
        digest = hashlib.sha256(str([array.tolist() for array in arrays]).encode()).hexdigest()
        print(name, schedule.backend, schedule.total_wait, schedule.gap, digest[:16])


def small_cases(seed):
    for method, kind in [*(("priced", kind) for kind in KINDS), *PAPER]:
        case = KINDS[kind](seed, (3, 8) if method == "general" else (5, 120))
        for budget in some_budgets(case):
            solve = partial(fb.solve, case.problem(), max_batches=budget, method=method)
            show(f"{method}, {kind}, {seed}, {budget}:", solve)
    for case in (ruled := draw_ruled(seed, (5, 40)), with_planners_rules(ruled, seed)):
        show(f"rules, {seed}:", partial(fb.solve, case.problem(), **case.costs))
    show(f"families, {seed}:", draw_mixed(seed, (5, 60)).solve)
    show(f"shop, {seed}:", draw_shop(seed, (3, 12)).solve)


def long_logs(jobs, tick):
    """With a `tick` of millions, a 32-bit product of a count and a time would overflow."""
    rng = random.Random(jobs)
    release = sorted(rng.randrange(10 * jobs * tick) for _ in range(jobs))
    labels = [rng.randrange(1, 4) for _ in release]
    problem = partial(fb.Problem, release, capacity=16, duration=90 * tick)
    for name, options in {
        "plain": {},
        "busy fleet": {"machines": 5, "duration": 600 * tick},
        "weights": {"weight": labels},
        "families": {"family": labels, "machines": 2},
        "sizes": {"size": labels, "capacity": 40},
        "durations by size": {"duration": 30 * tick, "per_job": 4 * tick},
        "due dates": {"family": labels, "due": [at + 200 * tick for at in release]},
        "hours": {"hours": [(0, 300 * tick), (500 * tick, None)], "quota": (4, 400 * tick)},
    }.items():
        show(f"{name}, {jobs}:", partial(fb.solve, problem(**options), batch_cost=300 * tick))
    show(f"tune, {jobs}:", partial(fb.tune, problem(), max_batches=jobs // 10))
    grid = {"runs": 8, "period": 1000 * tick, "step": tick}
    show(f"timetable, {jobs}:", lambda: fb.fit_timetable(problem(), **grid).schedule)


if __name__ == "__main__":
    for seed in range(30):
        small_cases(seed)
    long_logs(100, 10**7)
    for jobs in () if "--short" in sys.argv else (500, 5000):
        long_logs(jobs, 1)
