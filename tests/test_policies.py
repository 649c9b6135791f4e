"""Today's rules against tick-by-tick simulations, and their comparison with the optimum."""

import numpy as np
import pytest
from helpers.cases import draw
from helpers.oracles import check, exhaustive, optimum

import flowbatch as fb
from flowbatch import policies


def simulate(case, goes):
    """`goes(t, waiting jobs, batches sent at t)` says whether a free machine sends now."""
    queue = sorted(range(len(case.release)), key=case.release.__getitem__)
    start, sent, t = {}, [], min(case.release)
    while queue:
        waiting = [job for job in queue if case.release[job] <= t]
        busy = sum(t < time + case.duration for time in sent)
        if waiting and busy < case.machines and goes(t, waiting, sent.count(t)):
            start.update(dict.fromkeys(waiting[: case.capacity], t))
            queue = [job for job in queue if job not in start]
            sent.append(t)
        else:
            t += 1
    return [start[job] for job in range(len(start))]


@pytest.mark.parametrize("span", [1, 2, 7])
def test_timeout_and_timetable_follow_their_rules(span):
    for seed in range(150):
        case = draw(seed, (1, 25), durations=[0, 1, 3], machines=[1, 2, 3])

        def is_due(t, waiting, _, case=case):
            return len(waiting) >= case.capacity or t - case.release[waiting[0]] >= span - 1

        for schedule, goes in (
            (policies.timeout(case.problem(), span - 1), is_due),
            (policies.timetable(case.problem(), span), lambda t, _, n: t % span == 0 and not n),
        ):
            start = simulate(case, goes)
            assert schedule.start.tolist() == start
            assert schedule.late.tolist() == [
                job
                for job, deadline in enumerate(case.deadline)
                if deadline is not None and start[job] + case.duration > deadline
            ]


def test_policies_may_be_finer_than_the_problem():
    problem = fb.Problem(np.array(["2024-01-01T08:04"], "datetime64[m]"), duration="1min")
    assert str(policies.timeout(problem, "1500ms").start[0]) == "2024-01-01T08:04:01.500"
    assert str(policies.timetable(problem, "15min").start[0]) == "2024-01-01T08:15"
    first = np.datetime64("2024-01-01T07:50:30")
    assert str(policies.timetable(problem, "15min", first=first).start[0]) == "2024-01-01T08:05:30"
    with pytest.raises(fb.InputError, match="more than zero"):
        policies.timetable(problem, "0s")


def test_a_delay_must_be_countable():
    with pytest.raises(fb.InputError, match=r"delay is 0\.333"):
        policies.timeout(fb.Problem([0]), 1 / 3)


def test_lazy_activation_uses_the_fewest_batches():
    for seed in range(200):
        case = draw(seed, (1, 7), durations=[1])
        if by_count := exhaustive(case):
            assert check(case, policies.lazy_activation(case.problem()))[1] == min(by_count)
        else:
            with pytest.raises(fb.InfeasibleError):
                policies.lazy_activation(case.problem())


def test_lazy_activation_is_lazy_and_for_unit_jobs():
    assert policies.lazy_activation(fb.Problem([0, 0], [50, 50])).start.tolist() == [49, 49]
    with pytest.raises(fb.InputError, match="unit jobs"):
        policies.lazy_activation(fb.Problem([0, 1], duration=2))


def test_best_timeout_keeps_the_budget_and_beats_the_other_delays_here():
    problem = fb.Problem(np.random.default_rng(0).integers(0, 900, 200), capacity=8, duration=9)
    others = [policies.timeout(problem, delay) for delay in range(100)]
    for budget in (27, 40, 60):
        best = policies.best_timeout(problem, max_batches=budget)
        assert best.num_batches <= budget
        assert best.total_wait == min(s.total_wait for s in others if s.num_batches <= budget)
        assert policies.timeout(problem, best.delay).total_wait == best.total_wait
    with pytest.raises(fb.InfeasibleError) as caught:
        policies.best_timeout(problem, max_batches=24)
    assert caught.value.min_batches == 25


def test_compare_matches_exhaustive_search():
    missing = 0
    for seed in range(150):
        case = draw(seed, (1, 7))
        if by_count := exhaustive(case):
            today = policies.timeout(case.problem(), seed % 6)
            comparison = fb.compare(case.problem(), today)
            assert comparison.optimal_wait == (optimum(by_count, today.num_batches) or [None])[0]
            within = [k for k, wait in by_count.items() if wait <= today.total_wait]
            assert comparison.optimal_batches == min(within, default=None)
            assert "knows every arrival in advance" in str(comparison)
            missing += comparison.same_batches is None
    assert missing


def test_compare_uses_the_jobs_that_were_served():
    problem = fb.Problem([0, 1, 50])
    comparison = fb.compare(problem, fb.verify(problem, [4, 4, None], serve=2))
    assert (comparison.optimal_wait, comparison.optimal_batches) == (1, 1)
    with pytest.raises(fb.InputError, match="is for 3 jobs"):
        fb.compare(fb.Problem([0]), comparison.schedule)
