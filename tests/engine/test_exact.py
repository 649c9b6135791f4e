"""Every method against answers found another way."""

import pytest
from helpers.cases import (
    KINDS,
    PAPER,
    Case,
    some_budgets,
)
from helpers.oracles import check, exhaustive, optimum, time_indexed
from helpers.running import once

import flowbatch as fb


def outcome(case, **options):
    try:
        return check(case, fb.solve(case.problem(), **options))
    except fb.InfeasibleError as error:
        return error.min_batches


def expected(by_count, budget, cost=0):
    return optimum(by_count, budget, cost) or min(by_count, default=None)


@pytest.mark.parametrize("kind", KINDS)
def test_the_price_search_matches_exhaustive_search(kind, backend, route):
    check_against_exhaustive_search("priced", kind, backend, route)


@pytest.mark.parametrize(("method", "kind"), [*PAPER, ("uniform", "instant agreeable")])
def test_matches_exhaustive_search(method, kind, backend):
    check_against_exhaustive_search(method, kind, backend)


def check_against_exhaustive_search(method, kind, backend, seeds=range):
    slow = (method, backend) == ("general", "python")
    for seed in seeds(100 if backend == "compiled" else 24):
        case = KINDS[kind](seed, (1, 7 if slow else 8))
        by_count, n = exhaustive(case), len(case.release)
        for budget, cost in [(None, 0), (None, seed % 7), (n // 2, 2), *((k, 0) for k in range(n))]:
            found = outcome(case, max_batches=budget, batch_cost=cost, method=method)
            assert found == expected(by_count, budget, cost), (case, budget, cost)


@pytest.mark.parametrize(
    ("method", "kind"),
    [*PAPER, *(("priced", kind) for kind in KINDS if "instant" not in kind)],
)
def test_matches_a_milp(method, kind, backend):
    jobs = (15, 40) if method != "general" else (9, 16 if backend == "compiled" else 10)
    for seed in range(12 if method == "priced" else 4):
        case = KINDS[kind](seed, jobs)
        budgets = some_budgets(case)
        assert (len(budgets) > 1) == (time_indexed(case, len(case.release)) is not None), case
        for budget in budgets:
            found = outcome(case, max_batches=budget, method=method)
            wait = found[0] if isinstance(found, tuple) else None
            assert wait == time_indexed(case, budget), (case, budget)


@once
@pytest.mark.parametrize(("method", "kind"), PAPER)
def test_priced_matches_the_recurrences_on_larger_problems(method, kind):
    solved = 0
    for seed in range(40):
        case = KINDS[kind](seed, (12, 18) if method == "general" else (100, 400))
        for budget in some_budgets(case):
            by_table = outcome(case, max_batches=budget, method=method)
            assert outcome(case, max_batches=budget) == by_table, (case, budget)
            solved += isinstance(by_table, tuple)
    assert solved > 40  # so several budgets were tried


@pytest.mark.parametrize(
    ("method", "kind"),
    [("unit", "unit"), ("auto", "unit"), ("uniform", "agreeable"), ("auto", "instant agreeable")],
)
def test_subsets_match_exhaustive_search(method, kind, backend):
    for seed in range(40 if backend == "compiled" else 15):
        case = KINDS[kind](seed, (1, 7))
        if seed % 5 == 0:  # a job that nothing can serve
            first = min(case.release) - 2
            case = case._replace(
                release=(*case.release, first), deadline=(*case.deadline, first - 1)
            )
        for serve in range(len(case.release) + 1):
            by_count = exhaustive(case, serve)
            for budget, cost in [(None, 0), (None, 2), (3, 1), *((k, 0) for k in range(serve))]:
                found = outcome(
                    case, max_batches=budget, batch_cost=cost, serve=serve, method=method
                )
                assert found == expected(by_count, budget, cost), (case, serve, budget, cost)
            if by_count:
                assert len(fb.solve(case.problem(), serve=serve, method=method).served) == serve


@pytest.mark.parametrize(
    ("method", "case", "budget", "serve", "flow_time"),
    [
        ("unit", Case((1, 1), (2, 3), 1, 1), 2, None, 3),
        ("unit", Case((1, 1, 1), (2, 2, 2), 2, 1), 1, 2, 2),
        ("uniform", Case((2, 3, 5), (6, 7, 9), 3, 2), 1, 2, 5),
        ("uniform", Case((2, 2), (4, 13), 1, 1), 2, 2, 3),
        ("general", Case((1, 3), (5, 6), 2, 3), 2, None, None),
        ("general", Case((1, 2), (2, 4), 2, 1), 1, None, None),
        ("general", Case((1, 1, 2), (11, 3, 3), 1, 1), 3, None, 5),
    ],
)
def test_corrections_to_the_paper(method, case, budget, serve, flow_time):
    for way in (method, "auto"):
        options = {"max_batches": budget, "serve": serve, "method": way}
        if flow_time is None:
            with pytest.raises(fb.InfeasibleError):
                fb.solve(case.problem(), **options)
        else:
            assert fb.solve(case.problem(), **options).total_flow_time == flow_time


def test_a_full_unit_batch_may_split_equal_releases():
    schedule = fb.solve(fb.Problem([0, 1, 1, 2], capacity=2), max_batches=2)
    assert schedule.batch_start.tolist() == [1, 2]
