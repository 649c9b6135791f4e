"""Answers found without flowbatch, and without any lemma about optimal schedules."""

from collections import Counter
from functools import cache
from itertools import combinations

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import dok_array


def windows(case):
    """Each job's possible starts. A job with no deadline has time to go last, and alone."""
    end = max(case.release) + (len(case.release) // case.machines + 1) * case.duration
    return [
        range(release, (end if deadline is None else deadline - case.duration) + 1)
        for release, deadline in zip(case.release, case.deadline, strict=True)
    ]


@cache
def exhaustive(case, serve=None):
    """Map each number of batches to its least wait, trying every set of jobs at every time."""
    allowed, n = windows(case), len(case.release)
    spare, end = 0 if serve is None else n - serve, max(window.stop for window in allowed)

    @cache
    def best(t, left, busy):
        if len(left) == spare:
            return {0: 0}
        if t >= end or sum(allowed[job].stop <= t for job in left) > spare:
            return {}
        options = dict(best(t + 1, left, tuple(rest - 1 for rest in busy if rest > 1)))
        ready = [job for job in left if t in allowed[job]] if len(busy) < case.machines else []
        then_busy = (*busy, case.duration) if case.duration else busy
        for size in range(1, min(case.capacity, len(left) - spare) + 1):
            for batch in combinations(ready, size):
                wait = sum(t - case.release[job] for job in batch)
                for count, rest in best(t, left.difference(batch), then_busy).items():
                    options[count + 1] = min(options.get(count + 1, wait + rest), wait + rest)
        return options

    return best(min(case.release), frozenset(range(n)), ())


def optimum(by_count, budget=None, cost=0):
    """The (wait, batches) that `solve` should give, or None."""
    options = [(w + cost * k, k, w) for k, w in by_count.items() if budget is None or k <= budget]
    return min(options)[:0:-1] if options else None


@cache
def time_indexed(case, budget):
    """The least wait by a MILP with a variable for each job and start, or None."""
    allowed = windows(case)
    pairs = [(job, t) for job, window in enumerate(allowed) for t in window]
    times = sorted({t for _, t in pairs})
    opened = {t: len(pairs) + i for i, t in enumerate(times)}
    rows = [
        ({i: 1 for i, (j, _) in enumerate(pairs) if j == job}, 1, 1) for job in range(len(allowed))
    ]
    rows += [({i: 1, opened[t]: -1}, -np.inf, 0) for i, (_, t) in enumerate(pairs)]
    for t in times:
        seats = {i: 1 for i, (_, start) in enumerate(pairs) if start == t}
        rows.append(({**seats, opened[t]: -case.capacity}, -np.inf, 0))
        running = {opened[s]: 1 for s in times if t - case.duration < s <= t}
        rows.append((running, 0, case.machines))
    rows.append((dict.fromkeys(opened.values(), 1), 0, budget))
    return least_cost([t - case.release[job] for job, t in pairs], [0] * len(times), rows)


def least_cost(seat_costs, batch_costs, rows):
    """Solve a MILP whose columns are seats and then batches, with rows (terms, least, most)."""
    matrix = dok_array((len(rows), len(seat_costs) + len(batch_costs)))
    for row, (terms, _, _) in enumerate(rows):
        for column, value in terms.items():
            matrix[row, column] = value
    result = milp(
        seat_costs + batch_costs,
        constraints=LinearConstraint(matrix.tocsr(), [r[1] for r in rows], [r[2] for r in rows]),
        integrality=[0] * len(seat_costs) + [1] * len(batch_costs),  # seating is a flow
        bounds=Bounds(0, np.inf),
        options={"mip_rel_gap": 0, "presolve": False},  # presolve has lost the optimum before
    )
    assert result.status in (0, 2), result.message
    return round(result.fun) if result.status == 0 else None


def check(case, schedule):
    """Assert that a schedule is valid and agrees with itself; return its (wait, batches)."""
    served, starts = schedule.served.tolist(), schedule.batch_start.tolist()
    assert sorted(served + schedule.dropped.tolist()) == list(range(len(case.release)))
    assert served == sorted(served)
    assert starts == sorted(starts)
    assert schedule.start.tolist() == [starts[batch] for batch in schedule.batch]
    for job, start, wait in zip(
        served, schedule.start.tolist(), schedule.wait.tolist(), strict=True
    ):
        assert 0 <= wait == start - case.release[job]
        assert case.deadline[job] is None or start + case.duration <= case.deadline[job]
    sizes = Counter(schedule.batch.tolist())
    assert schedule.batch_size.tolist() == [sizes[batch] for batch in range(schedule.num_batches)]
    assert all(1 <= size <= case.capacity for size in schedule.batch_size.tolist())
    free = {}
    for machine, start in zip(schedule.batch_machine.tolist(), starts, strict=True):
        assert 0 <= machine < case.machines
        assert start >= free.get(machine, start)
        free[machine] = start + case.duration
    assert len(schedule.late) == 0
    assert schedule.total_wait == sum(schedule.wait.tolist())
    assert schedule.total_flow_time == schedule.total_wait + len(served) * case.duration
    return schedule.total_wait, schedule.num_batches
