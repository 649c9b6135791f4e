"""What one would write without flowbatch: a time-indexed model, on HiGHS and on CP-SAT.

Both get the strong form: jobs with the same window are merged, and each group is tied to each
batch that could serve it. Each returns the least total wait, or None if time ran out.
"""

from collections import Counter, defaultdict

import numpy as np
from ortools.sat.python import cp_model
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array


def groups(release, max_wait, capacity, duration):
    """Map each window of starts to its number of jobs."""
    end = release.max() + (len(release) // capacity + 1) * duration  # no optimal start is later
    latest = np.minimum(release + max_wait, end)
    return Counter(map(range, release.tolist(), (latest + 1).tolist()))


def highs(budget, seconds, release, max_wait, capacity, duration):
    windows = groups(release, max_wait, capacity, duration)
    times = sorted(set().union(*windows))
    opened = {t: column for column, t in enumerate(times)}
    cost, rows, seats = [0] * len(times), [], defaultdict(list)
    for window, size in windows.items():
        columns = range(len(cost), len(cost) + len(window))
        cost += range(len(window))
        rows.append(([(column, 1) for column in columns], size, size))
        for t, column in zip(window, columns, strict=True):
            rows.append(([(column, 1), (opened[t], -min(size, capacity))], -np.inf, 0))
            seats[t].append((column, 1))
    for t in times:
        rows.append(([*seats[t], (opened[t], -capacity)], -np.inf, 0))
        rows.append(([(opened[s], 1) for s in range(t, t + duration) if s in opened], 0, 1))
    rows.append(([(column, 1) for column in opened.values()], 0, budget))

    row, column, value = zip(
        *((at, *term) for at, (terms, _, _) in enumerate(rows) for term in terms), strict=True
    )
    _, lower, upper = zip(*rows, strict=True)
    result = milp(
        cost,
        constraints=LinearConstraint(coo_array((value, (row, column))).tocsr(), lower, upper),
        integrality=np.arange(len(cost)) < len(times),  # given the batches, seating is a flow
        bounds=Bounds(0, np.inf),
        options={"time_limit": seconds, "mip_rel_gap": 0},
    )
    return round(result.fun) if result.status == 0 else None


def cp_sat(budget, seconds, release, max_wait, capacity, duration):
    windows = groups(release, max_wait, capacity, duration)
    model, seats, waits = cp_model.CpModel(), defaultdict(list), []
    opened = {t: model.new_bool_var("") for t in sorted(set().union(*windows))}
    for window, size in windows.items():
        served = [model.new_int_var(0, min(size, capacity), "") for _ in window]
        model.add(sum(served) == size)
        for t, count in zip(window, served, strict=True):
            model.add(count <= min(size, capacity) * opened[t])
            seats[t].append(count)
            waits.append((t - window.start) * count)
    for t, is_open in opened.items():
        model.add(sum(seats[t]) <= capacity * is_open)
        model.add_at_most_one(opened[s] for s in range(t, t + duration) if s in opened)
    model.add(sum(opened.values()) <= budget)
    model.minimize(sum(waits))

    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = seconds
    # The model's LP bound is tight, so the worker that uses all of it is the one to run.
    solver.parameters.num_workers = 1
    solver.parameters.linearization_level = 2
    return round(solver.objective_value) if solver.solve(model) == cp_model.OPTIMAL else None
