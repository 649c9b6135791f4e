"""The descent by itself: `solve` reaches it only when a relaxation's answer is infeasible."""

import copy
import random

import numpy as np
import pytest
from helpers.cases import FIRST_SEED, draw, draw_busy, draw_tangled, draw_two_classes
from helpers.oracles import exhaustive, optimum, time_indexed
from helpers.running import once, runtime_of, tuned

import flowbatch as fb
from flowbatch._engine.backend import load_kernels, why_not_compiled
from flowbatch._engine.descent import drafts, move, passes
from flowbatch._engine.descent import windows as descent
from flowbatch._engine.descent.tuning import TUNING
from flowbatch._engine.passes import PassResult
from flowbatch._model.problem import tick_problem
from flowbatch._model.view import jobs_of

pytestmark = pytest.mark.usefixtures("no_sweep")

KINDS = [draw, draw_tangled, draw_two_classes, draw_busy]


def by_descent(case, price, backend):
    """Descend from the densest schedule, with cuts over everything."""
    jobs, kernels = jobs_of(tick_problem(case.problem())), load_kernels(backend)
    price = min(price // jobs.step, jobs.top_price)
    if (starts := passes.any_schedule(jobs, kernels)) is None:
        return None
    going = descent.Descent(jobs, price, PassResult(starts, 0, price), runtime_of(backend))
    going.prove()
    assert passes.on_time(jobs, going.starts, kernels)
    assert not jobs.limits.broken_by(going.starts)
    return going.plan().wait * jobs.step, len(going.starts)


def solved(case, **options):
    try:
        schedule = fb.solve(case.problem(), **options)
    except fb.InfeasibleError:
        return None
    return schedule.total_wait, schedule.num_batches


@pytest.mark.parametrize("kind", [draw, draw_tangled, draw_busy])
@pytest.mark.parametrize("machines", [(1,), (2, 3, 5)])
def test_matches_exhaustive_search(kind, machines, backend):
    for seed in range(60 if backend == "compiled" else 15):
        case = kind(seed, (3, 7), machines=machines)
        for price in (0, 1, 3, 8, 1000):
            assert by_descent(case, price, backend) == optimum(exhaustive(case), cost=price), case


@once
@pytest.mark.parametrize("kind", KINDS)
def test_matches_a_milp_on_up_to_eight_machines(kind):
    for seed in range(12):
        case = kind(seed, (25, 40), machines=(4, 6, 8))
        for price in (0, 5):
            if found := solved(case, batch_cost=price):
                assert found[0] == time_indexed(case, found[1]), case
                fewer = time_indexed(case, found[1] - 1)
                assert fewer is None or fewer > found[0] + price, case
                assert time_indexed(case, found[1] + 1) >= found[0] - price, case
            else:
                assert time_indexed(case, len(case.release)) is None, case


@once
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("machines", [(1,), (2, 3, 8)])
def test_agrees_with_the_easier_problems_and_windows(kind, machines, backend, monkeypatch):
    tuned(monkeypatch, TUNING, window_jobs=1)
    for seed in range(12):
        case = kind(seed, (20, 300), machines=machines)
        for price in (0, 4, 20, 10**6):
            assert by_descent(case, price, backend) == solved(case, batch_cost=price), (case, price)


@once
def test_poor_drafts_change_no_answer(monkeypatch):
    cases = [draw_busy(seed, (30, 150), machines=(2, 4)) for seed in range(40)]

    def answers():
        for case in cases:
            if solved(case):
                curve = fb.frontier(case.problem())
                at = len(curve) // 2
                budget, wait = curve.num_batches[at], curve.total_wait[at]
                assert solved(case, max_batches=budget) == (wait, budget), case
                within = fb.fewest_batches(case.problem(), max_mean_wait=curve.mean_wait[at])
                assert within.num_batches == budget, case
                yield wait

    before = list(answers())
    monkeypatch.setattr(descent.Descent, "improve_first", lambda self, unsettled: None)
    assert list(answers()) == before
    assert len(before) > 20


@once
@pytest.mark.parametrize("part", ["EVERY_DEPTH", "broken_deadline_rows"])
def test_answers_would_be_wrong_without(part, monkeypatch):
    def goes_wrong(case):
        right = by_descent(case, 2, "compiled")
        with monkeypatch.context() as patch:
            patch.setattr(descent, part, 0 if part == "EVERY_DEPTH" else lambda *_: None)
            patch.setattr(passes, "on_time", lambda *_: True)
            return by_descent(case, 2, "compiled") != right

    cases = (f(seed, (10, 60), machines=(2, 3)) for seed in range(3000) for f in KINDS[1:])
    assert any(map(goes_wrong, cases))


@once
def test_both_cuts_agree_on_networks_with_many_regions(monkeypatch):
    kernels, compared = load_kernels("compiled"), []

    def both(*network):
        plain = load_kernels("python").min_cut(*copy.deepcopy(network))
        cut = kernels.min_cut(*network)
        compared.append(cut is None)
        assert (plain is None and cut is None) or np.array_equal(plain, cut)
        return cut

    for seed in range(20):  # until a cut finds a move: a first guess may be the optimum
        case = draw_busy(seed, (600, 600), machines=(4,))
        jobs = jobs_of(tick_problem(case.problem())).without_deadlines()
        start = passes.first_plan(jobs, 3, runtime_of("compiled"), [])
        going = descent.Descent(jobs, 3, start, runtime_of("compiled"))
        going.kernels = kernels._replace(min_cut=both)
        going.prove()
        if not all(compared):
            break
    assert set(compared) == {True, False}


def poisson(n, gap=10):
    return np.cumsum(np.random.default_rng(FIRST_SEED).exponential(gap, n)).astype(np.int64)


@once
def test_threads_change_no_schedule_and_cuts_report_progress():
    problem, steps = fb.Problem(poisson(12_000), capacity=8, duration=240, machines=4), []
    one = fb.solve(problem, threads=1, progress=lambda done, _: steps.append(done))
    assert fb.solve(problem, threads=3).batch_start.tolist() == one.batch_start.tolist()
    assert steps == list(range(1, len(steps) + 1))
    assert len(steps) > 20


@once
def test_windows_on_threads_change_no_schedule():
    weight = np.random.default_rng(FIRST_SEED).choice([1, 1, 4], 9000)
    problem = fb.Problem(poisson(9000), capacity=8, duration=230, machines=3, weight=weight)
    one, *others = (fb.solve(problem, batch_cost=90, threads=count) for count in (1, 2, 5))
    assert all(other.start.tolist() == one.start.tolist() for other in others)


def test_a_draft_begins_afresh_if_the_last_one_priced_other_limits():
    """At a high price the jobs merge into fewer groups than there are machines."""
    problem = fb.Problem(10 * np.arange(600), capacity=400, duration=5000, machines=50)
    jobs, runtime = jobs_of(tick_problem(problem)), runtime_of(fb.get_backend())
    coarse = drafts.draft(jobs, 10**7, (), runtime)
    afresh = drafts.draft(jobs, 1, (), runtime)
    assert [len(one.rates[0].rates) for one in (coarse, afresh)] == [0, 1]
    assert np.array_equal(drafts.draft(jobs, 1, coarse.rates, runtime).starts, afresh.starts)


def test_a_draft_changes_no_optimum(monkeypatch):
    tuned(monkeypatch, TUNING, draft_jobs=100)
    problems = [
        fb.Problem(poisson(160), duration=1200, machines=2),
        fb.Problem(
            poisson(160), capacity=3, duration=80, machines=3, hours=[(0, 900), (1500, None)]
        ),
    ]
    drafted = [fb.solve(problem, max_batches=60).total_wait for problem in problems]
    tuned(monkeypatch, TUNING, draft_jobs=10**9)
    assert [fb.solve(problem, max_batches=60).total_wait for problem in problems] == drafted


@once
def test_a_thousand_weights():
    weight = np.random.default_rng(0).permutation(3000) % 1000 + 1
    problem = fb.Problem(poisson(3000), capacity=32, duration=200, machines=2, weight=weight)
    exact, searched = (fb.solve(problem, batch_cost=10**5, method=m) for m in ("auto", "guided"))
    assert searched.lower_bound <= exact.lower_bound <= searched.lower_bound + searched.gap


def test_a_long_backlog_is_filed_with_no_loss(backend):
    """A large capacity and a few urgent jobs keep many labels of the stream pass standing by."""
    rng = random.Random(FIRST_SEED)
    quickest = "python" if why_not_compiled() else "compiled"
    for _ in range(6 if backend == "python" else 20):
        case = draw(0, (1, 1))._replace(capacity=rng.choice([12, 25]), duration=3, machines=1)
        release = sorted(rng.randint(0, 500) for _ in range(300))
        lax = [rng.random() > 3 / case.capacity for _ in release]
        deadline = [
            None if no else r + 3 * case.capacity // 2 for r, no in zip(release, lax, strict=True)
        ]
        case = case._replace(release=tuple(release), deadline=tuple(deadline))
        for price in (200, 10**6):
            assert solved(case, batch_cost=price) == by_descent(case, price, quickest), case


def test_jobs_deep_in_a_queue_share_nodes(monkeypatch, backend):
    """Forty jobs at once: only the first batch's and the last's can gain or lose by themselves."""
    sizes, build = [], move.build_network

    def measured(*arguments):
        network = build(*arguments)
        sizes.append(len(network.supply) - len(network.times))
        return network

    monkeypatch.setattr(move, "build_network", measured)
    jobs = jobs_of(tick_problem(fb.Problem([0] * 40 + [1], capacity=4, duration=5, machines=2)))
    starts = 3 + 5 * (np.arange(11) // 2)
    search = descent.Descent(jobs, 0, PassResult(starts, 0, 0), runtime_of(backend))
    search.prove()
    assert search.starts.tolist() == (starts - 3).tolist()
    assert max(sizes) <= 20
