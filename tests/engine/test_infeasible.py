"""When the answer is no, the reason is right."""

from itertools import islice

import numpy as np
import pytest
from helpers.cases import draw
from helpers.oracles import exhaustive
from helpers.running import once

import flowbatch as fb


def conflict(problem, **options):
    try:
        fb.solve(problem, **options)
    except fb.InfeasibleError as error:
        assert error.min_batches is None  # noqa: PT017
        return error.jobs
    return None


@pytest.mark.parametrize("machines", [(1,), (2, 4)])
def test_the_jobs_named_are_infeasible_and_none_can_be_spared(machines, backend):
    count = 40 if backend == "compiled" else 15
    cases = (draw(seed, (6, 40), machines=machines) for seed in range(20_000))
    found = list(islice(((c, jobs) for c in cases if (jobs := conflict(c.problem()))), count))
    assert len({len(jobs) for _, jobs in found}) > 3
    for case, jobs in found:
        is_feasible = exhaustive if len(jobs) <= 7 else lambda c: conflict(c.problem()) is None
        assert not is_feasible(case.take(jobs))
        for spared in jobs:
            assert is_feasible(case.take([job for job in jobs if job != spared]))


def test_a_burst_is_found_among_lax_jobs():
    rng = np.random.default_rng(0)
    release = np.r_[rng.integers(0, 20_000, 2000), 9000 + np.arange(49)]
    max_wait = np.r_[np.full(2000, 10**6), np.full(49, 50)]
    problem = fb.Problem(release, capacity=48, duration=100, max_wait=max_wait)
    assert conflict(problem) == list(range(2000, 2049))


@once
def test_a_conflict_that_no_count_reveals_is_found_among_lax_jobs():
    # Five urgent jobs fit their window, but not around the two that must leave at 50,050.
    release = np.r_[np.arange(0, 100_000, 70), [50_000] * 3, [50_050] * 2]
    max_wait = np.r_[np.full(len(release) - 5, 10**6), [200] * 3, [0] * 2]
    problem = fb.Problem(release, capacity=2, duration=100, max_wait=max_wait)
    jobs = conflict(problem)
    assert jobs
    assert min(jobs) >= len(release) - 5


@once
def test_an_overloaded_fleet_is_given_its_reason():
    problem = fb.Problem(np.arange(20_000), capacity=4, duration=44, machines=10, max_wait=500)
    jobs = conflict(problem)
    assert conflict(fb.Problem(jobs, capacity=4, duration=44, machines=10, max_wait=500))
    assert len(jobs) < 10_000


def test_a_conflict_in_a_later_stretch_names_the_callers_jobs():
    release = np.r_[[90_000] * 2, np.arange(10_000) * 10]
    assert conflict(fb.Problem(release, capacity=2, max_wait=0)) == [0, 1, 9002]


def test_the_message_gives_the_window_in_the_users_times():
    release = np.array(["2024-05-01T08:00"] * 3 + ["2024-05-01T12:00"], "datetime64[m]")
    problem = fb.Problem(release, capacity=2, duration="10min", max_wait="5min")
    window = r"3 jobs \(0, 1, 2\).* between 2024-05-01 08:00:00 and 2024-05-01 08:15:00"
    for operation in (fb.solve, fb.frontier, fb.fewest_batches):
        with pytest.raises(fb.InfeasibleError, match=window):
            operation(problem)


def test_a_deadline_that_one_job_cannot_meet():
    with pytest.raises(fb.InfeasibleError, match="job 1 is released at 4 and must finish by 6"):
        fb.solve(fb.Problem([0, 4], [9, 6], duration=3))


def test_times_beyond_any_calendar_still_get_a_reason():
    with pytest.raises(fb.InfeasibleError, match="by a time long before that"):
        fb.solve(fb.Problem([0], [-(10**30)]))
    far = np.array([2**62] * 2, "datetime64[D]")
    assert conflict(fb.Problem(far, duration="1d", max_wait=0, capacity=1)) == [0, 1]


def test_a_small_budget_reports_the_least_that_works():
    with pytest.raises(fb.InfeasibleError, match="at least 3 are needed") as caught:
        fb.solve(fb.Problem([0, 10, 20], max_wait=5), max_batches=2)
    assert (caught.value.min_batches, caught.value.jobs) == (3, [])
