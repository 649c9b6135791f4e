"""Every method against answers found another way."""

import pytest
from cases import Case, draw, draw_busy, draw_tangled, draw_two_classes
from conftest import once
from oracles import check, exhaustive, optimum, time_indexed

import flowbatch as fb

FAMILIES = {
    "unit": lambda seed, jobs: draw(seed, jobs, agreeable=True, durations=[1]),
    "agreeable": lambda seed, jobs: draw(seed, jobs, agreeable=True),
    "mixed": draw,
    "tangled": draw_tangled,
    "two classes": draw_two_classes,
    "instant": lambda seed, jobs: draw(seed, jobs, durations=[0]),
    "instant agreeable": lambda seed, jobs: draw(seed, jobs, durations=[0], agreeable=True),
    "fleet": lambda seed, jobs: draw(seed, jobs, machines=[2, 3]),
    "busy fleet": lambda seed, jobs: draw_busy(
        seed, (jobs[0], max(jobs[1] - 2, 6)), machines=[2, 4]
    ),
    "tangled fleet": lambda seed, jobs: draw_tangled(seed, jobs, machines=[2, 3]),
}
PAPER = [
    ("unit", "unit"),
    ("uniform", "unit"),
    ("uniform", "agreeable"),
    ("general", "unit"),
    ("general", "mixed"),
    ("general", "tangled"),
]


def outcome(case, **options):
    try:
        return check(case, fb.solve(case.problem(), **options))
    except fb.InfeasibleError as error:
        return error.min_batches


def expected(by_count, budget, cost=0):
    return optimum(by_count, budget, cost) or min(by_count, default=None)


@pytest.mark.parametrize(
    ("method", "family"),
    [*PAPER, ("uniform", "instant agreeable"), *(("priced", family) for family in FAMILIES)],
)
def test_matches_exhaustive_search(method, family, backend):
    slow = (method, backend) == ("general", "python")
    for seed in range(40 if slow else 150):
        case = FAMILIES[family](seed, (1, 7 if slow else 8))
        by_count, n = exhaustive(case), len(case.release)
        for budget, cost in [(None, 0), (None, seed % 7), (n // 2, 2), *((k, 0) for k in range(n))]:
            found = outcome(case, max_batches=budget, batch_cost=cost, method=method)
            assert found == expected(by_count, budget, cost), (case, budget, cost)


def some_budgets(case):
    try:
        counts = fb.frontier(case.problem()).num_batches.tolist()
    except fb.InfeasibleError:
        return [len(case.release)]
    return sorted({counts[0] - 1, counts[0], counts[len(counts) // 2], counts[-1] + 1})


@pytest.mark.parametrize(
    ("method", "family"),
    [*PAPER, *(("priced", family) for family in FAMILIES if "instant" not in family)],
)
def test_matches_a_milp(method, family, backend):
    jobs = (15, 40) if method != "general" else (9, 16 if backend == "compiled" else 10)
    for seed in range(12 if method == "priced" else 4):
        case = FAMILIES[family](seed, jobs)
        for budget in some_budgets(case):
            found = outcome(case, max_batches=budget, method=method)
            wait = found[0] if isinstance(found, tuple) else None
            assert wait == time_indexed(case, budget), (case, budget)


@once
@pytest.mark.parametrize(("method", "family"), PAPER)
def test_priced_matches_the_recurrences_on_larger_problems(method, family):
    for seed in range(40):
        case = FAMILIES[family](seed, (12, 18) if method == "general" else (100, 400))
        for budget in some_budgets(case):
            by_table = outcome(case, max_batches=budget, method=method)
            assert outcome(case, max_batches=budget) == by_table, (case, budget)


@pytest.mark.parametrize(
    ("method", "family"),
    [("unit", "unit"), ("auto", "unit"), ("uniform", "agreeable"), ("auto", "instant agreeable")],
)
def test_subsets_match_exhaustive_search(method, family):
    for seed in range(60):
        case = FAMILIES[family](seed, (1, 7))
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
