"""The run pass by itself: `solve` reaches it only when an easier problem's answer is infeasible."""

from collections import Counter

import pytest
from cases import draw, draw_tangled, draw_two_classes
from conftest import once
from oracles import exhaustive, optimum, time_indexed

import flowbatch as fb
from flowbatch._backend import kernels
from flowbatch._engine import passes as _passes
from flowbatch._fallback.run_pass import Runs
from flowbatch._problem import model_of


def by_runs(case, price, backend):
    problem, run = case.problem(), kernels(backend)
    jobs, step = model_of(problem).jobs, model_of(problem).step
    found = _passes.by_runs(jobs, _passes.ALWAYS, price // step, run)
    if found is None:
        return None
    assert run.seating(jobs.release, jobs.latest, found[0], jobs.capacity) is not None
    return (found[1] - jobs.total_release) * step, len(found[0])


@pytest.mark.parametrize("family", [draw, draw_tangled])
@pytest.mark.parametrize("machines", [(1,), (2, 3)])
def test_matches_exhaustive_search(family, machines, backend):
    for seed in range(200):
        case = family(seed, (3, 8), machines=machines)
        for price in (0, 1, 3, 8, 1000):
            assert by_runs(case, price, backend) == optimum(exhaustive(case), cost=price), case


@once
@pytest.mark.parametrize("family", [draw, draw_tangled, draw_two_classes])
@pytest.mark.parametrize("machines", [(1,), (2, 3)])
def test_agrees_with_the_easier_problems(family, machines, backend):
    for seed in range(200):
        case = family(seed, (20, 200), machines=machines)
        for price in (0, 4, 20, 10**6):
            try:
                schedule = fb.solve(case.problem(), batch_cost=price)
                solved = (schedule.total_wait, schedule.num_batches)
            except fb.InfeasibleError:
                solved = None
            assert by_runs(case, price, backend) == solved, (case, price)


BRANCHES = [("delay", False), ("delay", True), ("resume", False)]  # True: no batch to delay


@once
def test_solve_reaches_the_delay_and_resume_branches(monkeypatch):
    calls = Counter()

    def spy(name):
        method = getattr(Runs, name)

        def counted(*arguments):
            result = method(*arguments)
            calls[name, result == -1] += 1
            return result

        monkeypatch.setattr(Runs, name, counted)

    spy("delay")
    spy("resume")
    checked = Counter()
    for seed in range(3000):
        case = draw_tangled(seed, (25, 40))
        calls.clear()
        schedule = fb.fewest_batches(case.problem(), backend="python")
        if any(checked[branch] < 5 for branch in calls):
            assert schedule.total_wait == time_indexed(case, schedule.num_batches)
            assert time_indexed(case, schedule.num_batches - 1) is None
            checked.update(calls.keys())
        if all(checked[branch] >= 5 for branch in BRANCHES):
            return
    pytest.fail(f"too few cases reached each branch: {checked}")


@once
def test_answers_would_be_wrong_without_resuming(monkeypatch):
    monkeypatch.setattr(Runs, "fail", lambda self, missed: None)
    assert any(
        by_runs(case, 1000, "python") != optimum(exhaustive(case), cost=1000)
        for case in (draw_tangled(seed, (6, 8)) for seed in range(3000))
    )
