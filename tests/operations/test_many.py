"""Many queues under one budget, and the same answer wherever the work runs."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import product

import numpy as np
import pytest
from helpers.cases import draw_tangled
from helpers.oracles import check, exhaustive, optimum
from helpers.running import once, tuned

import flowbatch as fb
from flowbatch._engine import workers
from flowbatch._engine.pricing.tuning import TUNING as PRICING
from flowbatch._model import jobs
from flowbatch._model.problem import tick_problem
from flowbatch._model.view import jobs_of


def scaled(case, factor):
    release, deadline = (tuple(time * factor for time in column) for column in case[:2])
    return case._replace(release=release, deadline=deadline, duration=case.duration * factor)


def test_matches_trying_every_split():
    for seed in range(0, 120, 3):
        factors = (1, 1 + seed % 2, 1 + seed % 5)  # so that the queues' ticks differ
        small = [draw_tangled(seed + i, (2, 6), machines=(1, 1, 2)) for i in range(3)]
        cases = list(map(scaled, small, factors))
        by_count = {}
        for split in product(*(exhaustive(case).items() for case in small)):
            count = sum(k for k, _ in split)
            wait = sum(w * factor for (_, w), factor in zip(split, factors, strict=True))
            by_count[count] = min(wait, by_count.get(count, wait))

        problems = [case.problem() for case in cases]
        for budget, cost in [*((k, 0) for k in by_count), (None, 2), (min(by_count) + 1, 3)]:
            schedules = fb.solve_many(problems, max_batches=budget, batch_cost=cost)
            totals = tuple(map(sum, zip(*map(check, cases, schedules), strict=True)))
            assert totals == optimum(by_count, budget, cost)
        with pytest.raises(fb.InfeasibleError) as caught:
            fb.solve_many(problems, max_batches=min(by_count) - 1)
        assert caught.value.min_batches == min(by_count)


def test_waits_are_compared_in_real_units():
    minutes = fb.Problem(np.array([0, 2], "datetime64[m]"), duration="1min")
    millis = fb.Problem(np.array([0, 5001], "datetime64[ms]"), duration="1ms")
    schedules = fb.solve_many([millis, fb.Problem([]), minutes], max_batches=3)
    assert [schedule.num_batches for schedule in schedules] == [1, 0, 2]
    assert fb.solve_many([], max_batches=0) == []
    with pytest.raises(fb.InputError, match="one kind"):
        fb.solve_many([minutes, fb.Problem([0])])


def test_an_infeasible_queue_is_named():
    with pytest.raises(fb.InfeasibleError, match="queue 1") as caught:
        fb.solve_many([fb.Problem([0]), fb.Problem([9, 0, 0], capacity=1, max_wait=0)])
    assert (caught.value.queue, caught.value.jobs) == (1, [1, 2])


def days(seed, jobs):
    """Busy days with quiet nights between them, so that the problem splits."""
    rng = np.random.default_rng(seed)
    release = rng.integers(0, jobs // 300, jobs) * 1440 + rng.integers(0, 900, jobs)
    return fb.Problem(release, capacity=8, duration=5, max_wait=rng.choice([15, 90, 90], jobs))


def starts(problems, **options):
    budget = sum(map(len, problems)) // 6
    return [s.start.tolist() for s in fb.solve_many(problems, max_batches=budget, **options)]


def test_processes_give_the_same_schedules():
    problems = [days(seed, 900) for seed in range(3)]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert starts(problems, executor=executor) == starts(problems)


def test_dask_gives_the_same_schedules():
    from distributed import Client, LocalCluster

    problems = [days(seed, 900) for seed in range(3)]
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(dashboard_address=None, **options) as cluster, Client(cluster) as client:
        for executor in (client, client.get_executor()):
            assert starts(problems, executor=executor) == starts(problems)


@once
def test_the_thread_count_and_the_split_change_nothing(monkeypatch):
    monkeypatch.setattr(jobs, "STRETCH_JOBS", 1000)
    problem = days(0, 5000)
    assert len(jobs_of(tick_problem(problem)).stretches()) > 3
    one = starts([problem], threads=1)
    assert starts([problem], threads=2) == starts([problem], threads=5) == one
    curves = [fb.frontier(problem, threads=count).total_wait.tolist() for count in (1, 3)]
    monkeypatch.setattr(jobs, "STRETCH_JOBS", 10**9)
    assert curves[0] == curves[1] == fb.frontier(problem).total_wait.tolist()
    assert np.sum(starts([problem])) == np.sum(one)


def test_many_threads_may_solve_one_problem():
    def start(problem, budget):
        return fb.solve(problem, max_batches=budget).start.tolist()

    budgets, shared = range(100, 116), days(1, 600)
    with ThreadPoolExecutor(8) as executor:
        together = list(executor.map(start, [shared] * len(budgets), budgets))
    assert together == [start(days(1, 600), budget) for budget in budgets]


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "150000 100000"}, 2),
        ({"cpu.max": "max 100000"}, None),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
    ],
)
def test_a_containers_quota_limits_the_threads(files, cores, tmp_path, monkeypatch):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(workers, "CGROUP", tmp_path)
    monkeypatch.setattr(workers.os, "process_cpu_count", lambda: 64, raising=False)
    monkeypatch.delenv("FLOWBATCH_THREADS", raising=False)
    assert workers.thread_count(None) == (cores or 64)


@once
@pytest.mark.parametrize("options", [{}, {"machines": 2, "duration": 150}], ids=str)
def test_a_sample_and_threads_change_no_optimum(options, monkeypatch):
    release = np.random.default_rng(0).integers(0, 120_000, 12_000)
    problem = fb.Problem(release, **{"capacity": 8, "duration": 50} | options)
    budgets = (1500, 1700, 2000, 12_000)
    whole = [fb.solve(problem, max_batches=budget).total_wait for budget in budgets]
    tuned(monkeypatch, PRICING, sample_jobs=100, sample_batches=1, sample_share=4)
    for budget, wait in zip(budgets, whole, strict=True):
        one, two = (fb.solve(problem, max_batches=budget, threads=count) for count in (1, 2))
        assert one.total_wait == wait
        assert one.start.tolist() == two.start.tolist()
    with pytest.raises(fb.InfeasibleError, match="at least 1500 are needed"):
        fb.solve(problem, max_batches=1499)
