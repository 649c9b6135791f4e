"""Families and sizes: the guided search on long logs, and beside two general solvers."""

import time
from collections import defaultdict

import numpy as np
from ortools.sat.python import cp_model
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array
from timing import best_time, header, row, seconds
from workloads import arrivals

import flowbatch as fb

TIME_LIMIT = 60
DURATIONS, CAPACITY, MAX_WAIT, BATCH_COST = (4, 6, 9, 12), 8, 60, 8  # for the general solvers


def labels(n, count):
    shares = 1 / np.arange(1, count + 1)
    return np.random.default_rng(2).choice(count, n, p=shares / shares.sum())


def recipes(n, gap=10, durations=(40, 60, 90, 120), machines=2, **options):
    families = dict(enumerate(map(fb.Family, durations)))
    options |= {"family": labels(n, len(durations)), "families": families, "machines": machines}
    return fb.Problem(arrivals(n, gap), capacity=CAPACITY, **options)


def time_indexed(n):
    """Each 0-1 variable's cost, and rows (terms, least, most). Jobs are tied to their batches."""
    opened, seats, cost, rows = {}, defaultdict(list), [], []
    for release, family in zip(arrivals(n, 2).tolist(), labels(n, 4).tolist(), strict=True):
        choices = []
        for t in range(release, release + MAX_WAIT + 1):
            if (family, t) not in opened:
                opened[family, t] = len(cost)
                cost.append(BATCH_COST)
            choices.append((len(cost), 1))
            seats[family, t].append((len(cost), 1))
            rows.append(([(len(cost), 1), (opened[family, t], -1)], -1, 0))
            cost.append(t - release)
        rows.append((choices, 1, 1))
    running = defaultdict(list)
    for (family, t), column in opened.items():
        rows.append(([*seats[family, t], (column, -CAPACITY)], -CAPACITY, 0))
        for moment in range(t, t + DURATIONS[family]):
            running[moment].append((column, 1))
    return cost, rows + [(terms, 0, 1) for terms in running.values()], [*opened.values()]


def highs(n):
    cost, rows, batches = time_indexed(n)
    terms = ((at, *term) for at, (own, _, _) in enumerate(rows) for term in own)
    at, column, value = zip(*terms, strict=True)
    _, least, most = zip(*rows, strict=True)
    result = milp(
        cost,
        constraints=LinearConstraint(coo_array((value, (at, column))).tocsr(), least, most),
        integrality=np.isin(np.arange(len(cost)), batches),  # given those, seating is a flow
        bounds=Bounds(0, 1),
        options={"time_limit": TIME_LIMIT, "mip_rel_gap": 0},
    )
    return None if result.x is None else round(result.fun), result.status == 0


def cp_sat(n):
    cost, rows, _ = time_indexed(n)
    model, total = cp_model.CpModel(), cp_model.LinearExpr.weighted_sum
    chosen = [model.new_bool_var("") for _ in cost]
    for terms, least, most in rows:
        columns, values = zip(*terms, strict=True)
        model.add_linear_constraint(total([chosen[at] for at in columns], values), least, most)
    model.minimize(total(chosen, cost))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = TIME_LIMIT
    solver.parameters.num_workers, solver.parameters.linearization_level = 1, 2
    status = solver.solve(model)
    is_found = status in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return round(solver.objective_value) if is_found else None, status == cp_model.OPTIMAL


def guided(n):
    problem = recipes(n, 2, DURATIONS, 1, max_wait=MAX_WAIT)
    schedule = fb.solve(problem, batch_cost=BATCH_COST, time_limit=TIME_LIMIT)
    return schedule.lower_bound + schedule.gap, not schedule.gap


def beside_solvers():
    header("4 synthetic families", "flowbatch", "HiGHS", "CP-SAT")
    for n in (60, 300, 1000):
        cells, best = [], None
        for solver in (guided, highs, cp_sat):
            began = time.perf_counter()
            cost, is_proven = solver(n)
            took, best = time.perf_counter() - began, best or cost
            if is_proven and cost != best:
                raise SystemExit(f"The optima differ at {n} jobs: {best} and {cost}")
            unproven = "no schedule" if cost is None else f"unproven, {cost / best - 1:+.1%}"
            cells.append(f"proven in {seconds(took)}" if is_proven else unproven)
        row(f"{n:,} jobs", *cells)


def long_logs():
    rng = np.random.default_rng(3)
    logs = {
        "4 families, 2 machines": recipes(10_000),
        "the same, ten times as long": recipes(100_000),
        "a third of the load": recipes(10_000, 30),
        "twice the load": recipes(10_000, 5),
        "96% of what full batches could serve": recipes(10_000, 4.2),
        "5 weights": recipes(10_000, weight=rng.integers(1, 6, 10_000)),
        "5 weights, overloaded": recipes(10_000, 3, weight=rng.integers(1, 6, 10_000)),
        "durations by size": recipes(10_000, per_job=3),
        "sizes": recipes(10_000, size=rng.integers(1, 4, 10_000)),
        "100 families, 50 machines": recipes(100_000, 1, range(30, 130), 50),
    }
    header("synthetic log", "jobs", "time", "gap", "gap after 10 s")
    for name, problem in logs.items():
        took, schedule = best_time(lambda problem=problem: fb.solve(problem, batch_cost=40))
        longer = fb.solve(problem, batch_cost=40, time_limit=10)
        gaps = (f"{one.relative_gap:.1%}" for one in (schedule, longer))
        row(name, f"{len(problem):,}", seconds(took), *gaps)


def families():
    beside_solvers()
    long_logs()
