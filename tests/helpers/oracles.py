"""Answers found without flowbatch, and without any lemma about optimal schedules."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from helpers.remembered import remembered


def windows(case):
    """Each job's possible starts. A job with no deadline has time to go last, and alone."""
    end = max(case.release) + (len(case.release) // case.machines + 1) * case.duration
    return [
        range(release, (end if deadline is None else deadline - case.duration) + 1)
        for release, deadline in zip(case.release, case.deadline, strict=True)
    ]


@remembered
def exhaustive(case, serve=None):
    """Map each number of batches to its least wait."""
    allowed = windows(case)
    waits = (
        {job: t - case.release[job] for job, window in enumerate(allowed) if t in window}
        for t in range(min(case.release), max(window.stop for window in allowed))
    )
    rows = [(case.duration, case.machines)]
    return try_everything(case, (Tick(now, 0, rows) for now in waits), serve)


class Tick(NamedTuple):
    waits: dict  # of the jobs that may start now
    batch_cost: int
    rows: list  # of (span, most): at most so many starts in the span that ends now

    def allows(self, ages):
        return all(sum(age < span for age in ages) <= most for span, most in self.rows)


def try_everything(case, ticks, serve=None):
    """Map each number of batches to its least cost, trying every set of jobs at every tick.

    For the ages of the starts that a row can still see, a table has the least cost so far, by
    the number of batches and by the set of jobs served, as bits.
    """
    n = len(case.release)
    tables = {(): np.full((n + 1, 2**n), np.inf)}
    tables[()][0, 0] = 0
    for tick in ticks:
        now, tables, memory = tables, {}, max((span for span, _ in tick.rows), default=0)
        while now := {
            ages: table for ages, table in now.items() if tick.allows(ages) and table.min() < np.inf
        }:
            for ages, table in now.items():
                older = tuple(age + 1 for age in ages if age + 1 < memory)
                tables[older] = np.minimum(tables.get(older, table), table)
            now = {
                (*ages, 0): with_a_batch(table, tick, min(case.capacity, n))
                for ages, table in now.items()
                if tick.allows((*ages, 0))
            }
    enough = np.bitwise_count(np.arange(2**n)) == (n if serve is None else serve)
    costs = np.min([table[:, enough].min(axis=1) for table in tables.values()], axis=0)
    return {count: int(cost) for count, cost in enumerate(costs) if cost < np.inf}


def with_a_batch(table, tick, seats):
    by_size = np.full((seats + 1, *table.shape), np.inf)
    by_size[0, 1:] = table[:-1] + tick.batch_cost
    for job, wait in tick.waits.items():
        by_bit = by_size.reshape(seats + 1, -1, 2, 2**job)
        by_bit[1:, :, 1] = np.minimum(by_bit[1:, :, 1], by_bit[:-1, :, 0] + wait)
    return by_size[1:].min(axis=0)


def optimum(by_count, budget=None, cost=0):
    """The (wait, batches) that `solve` should give, or None."""
    options = [(w + cost * k, k, w) for k, w in by_count.items() if budget is None or k <= budget]
    return min(options)[:0:-1] if options else None


@remembered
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
    cells = [(row, *term) for row, (terms, _, _) in enumerate(rows) for term in terms.items()]
    *places, values = np.array(cells, int).reshape(-1, 3).T
    matrix = csr_array((values, places), (len(rows), len(seat_costs) + len(batch_costs)))
    result = milp(
        seat_costs + batch_costs,
        constraints=LinearConstraint(matrix, [r[1] for r in rows], [r[2] for r in rows]),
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
