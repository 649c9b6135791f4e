"""Families on one machine, beside two general solvers."""

import time
from collections import defaultdict

import numpy as np
from ortools.sat.python import cp_model
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array
from timing import header, row, seconds
from workloads import RECIPE_CAPACITY as CAPACITY
from workloads import arrivals, labels, recipes

import flowbatch as fb

TIME_LIMIT = 60
DURATIONS, MAX_WAIT, BATCH_COST = (4, 6, 9, 12), 60, 8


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


def families():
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
