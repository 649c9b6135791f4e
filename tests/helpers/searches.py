"""Check a search that may leave a gap against the optimum."""

import numpy as np

import flowbatch as fb
from helpers.families import exhaustive


def objective(case, schedule):
    """Worked out afresh, from a schedule that `verify` accepts."""
    start, batch = np.full((2, len(case.family)), np.nan)
    start[schedule.served], batch[schedule.served] = schedule.start, schedule.batch
    served = len(schedule.served)
    valid = fb.verify(case.problem(), start, batch=batch, serve=served, **case.costs)
    total = valid.weighted_wait
    if case.by_size or case.drop_cost is not None:
        total = valid.total_flow_time + len(schedule.dropped) * (case.drop_cost or 0)
    assert valid.num_batches == schedule.num_batches
    assert schedule.lower_bound + schedule.gap == total + valid.total_batch_cost
    return total + valid.total_batch_cost


def least_within(case, budget):
    within = [cost for count, cost in exhaustive(case).items() if budget is None or count <= budget]
    return min(within, default=None)


def is_provable(case):
    """With durations by size on a fleet, boarding out of order may save a deadline."""
    return not (case.by_size and case.rules.deadline and case.problem().machines > 1)


def check(case, budget, optimum, *, proven):
    """Return whether it was answered."""
    try:
        schedule = case.solve(max_batches=budget)
    except fb.InfeasibleError:
        assert optimum is None, (case, budget)
    except fb.NotFoundError:
        assert not proven, (case, budget)
        return False
    else:
        assert schedule.num_batches <= (budget if budget is not None else np.inf)
        assert schedule.lower_bound <= optimum <= objective(case, schedule), (case, budget)
        assert not (proven and schedule.gap), (case, budget)
    return True


def budgets(case):
    least = min(exhaustive(case), default=2)
    return None, max(least - 1, 0), least, least + 1
