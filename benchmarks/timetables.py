"""Repeating timetables: beside HiGHS and CP-SAT on a week of flights."""

import time
from collections import defaultdict
from functools import partial

import numpy as np
from ortools.sat.python import cp_model
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array
from timing import best_time, header, row, seconds
from workloads import flights

import flowbatch as fb

DAY, RUNS, CAPACITY, DURATION, SECONDS = 1440, 24, 60, 30, 60


def model(release, step):
    """The strong form: a run at each place or not, and how many of each slot's jobs take it.

    No job is offered a run more than eight hours on, which only helps the solvers.
    """
    places, seats = DAY // step, defaultdict(list)
    cost, upper, rows = [0] * places, [1] * places, []
    slots, sizes = np.unique(-(-release // step), return_counts=True)
    for slot, size in zip(slots.tolist(), sizes.tolist(), strict=True):
        columns = range(len(cost), len(cost) + places // 3)
        cost += (step * later for later in range(len(columns)))
        upper += [size] * len(columns)
        rows.append(([(column, 1) for column in columns], size, size))
        for later, column in enumerate(columns, slot):
            rows.append(([(column, 1), (later % places, -min(size, CAPACITY))], -CAPACITY, 0))
            seats[later].append((column, 1))
    rows += (([*terms, (slot % places, -CAPACITY)], -CAPACITY, 0) for slot, terms in seats.items())
    busy = range(DURATION // step)
    rows += (([((place + d) % places, 1) for d in busy], 0, 1) for place in range(places))
    rows.append(([(place, 1) for place in range(places)], RUNS, RUNS))
    return cost, upper, rows


def highs(cost, upper, rows, places):
    at, column, value = zip(
        *((at, *term) for at, r in enumerate(rows) for term in r[0]), strict=True
    )
    _, low, high = zip(*rows, strict=True)
    result = milp(
        cost,
        constraints=LinearConstraint(coo_array((value, (at, column))).tocsr(), low, high),
        integrality=np.arange(len(cost)) < places,
        bounds=Bounds(0, upper),
        options={"time_limit": SECONDS, "mip_rel_gap": 0},
    )
    return round(result.fun) if result.status == 0 else None


def cp_sat(cost, upper, rows, places):
    problem, solver = cp_model.CpModel(), cp_model.CpSolver()
    x = [problem.new_int_var(0, most, "") for most in upper]
    for terms, low, high in rows:
        problem.add_linear_constraint(sum(value * x[at] for at, value in terms), low, high)
    problem.minimize(cp_model.LinearExpr.weighted_sum(x, cost))
    solver.parameters.max_time_in_seconds = SECONDS
    solver.parameters.num_workers, solver.parameters.linearization_level = 1, 2
    return round(solver.objective_value) if solver.solve(problem) == cp_model.OPTIMAL else None


def fit(release, runs, step=1, **options):
    return fb.fit_timetable(
        fb.Problem(release, duration=DURATION, **options), runs=runs, period=DAY, step=step
    )


def timetables():
    week = flights()[flights() < 7 * DAY]
    header("a week of flights", "flowbatch", "HiGHS", "CP-SAT", "best solver / flowbatch")
    for step in (15, 5):
        own, found = best_time(partial(fit, week, RUNS, step, capacity=CAPACITY))
        times = []
        for solver in (highs, cp_sat):
            began = time.perf_counter()
            wait = solver(*model(week, step), DAY // step)
            times.append(None if wait is None else time.perf_counter() - began)
            assert wait in (None, found.schedule.total_wait - (-week % step).sum())
        cells = (f"> {SECONDS} s" if took is None else seconds(took) for took in times)
        best = min(took or SECONDS for took in times)
        row(
            f"{step}-minute grid",
            seconds(own),
            *cells,
            f"{'' if any(times) else '> '}{best / own:,.0f}",
        )
