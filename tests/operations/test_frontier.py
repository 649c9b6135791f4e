"""The trade-off: `frontier`, `fewest_batches`, and schedules spliced between corners."""

from fractions import Fraction

import numpy as np
import pytest
from helpers.cases import KINDS, draw_tangled
from helpers.oracles import check, exhaustive, optimum

import flowbatch as fb


def feasible_cases(kind, count):
    cases = (KINDS[kind](seed, (1, 8)) for seed in range(count))
    return [(case, exhaustive(case)) for case in cases if exhaustive(case)]


@pytest.mark.parametrize("kind", KINDS)
def test_frontier_matches_exhaustive_search(kind):
    for case, by_count in feasible_cases(kind, 80):
        curve = fb.frontier(case.problem())
        counts = list(range(min(by_count), optimum(by_count)[1] + 1))
        assert curve.num_batches.tolist() == counts
        assert curve.total_wait.tolist() == [by_count[k] for k in counts]
        assert curve.mean_wait.tolist() == [by_count[k] / len(case.release) for k in counts]
        assert np.all(curve.total_flow_time == curve.total_wait + len(case.release) * case.duration)


@pytest.mark.parametrize("kind", KINDS)
def test_fewest_batches_matches_exhaustive_search(kind):
    for case, by_count in feasible_cases(kind, 60):
        problem, least = case.problem(), min(by_count)
        assert check(case, fb.fewest_batches(problem)) == (by_count[least], least)
        for mean in ("0", "0.3", "1", "1.75", "4", "1000"):
            within = [k for k, w in by_count.items() if w <= Fraction(mean) * len(case.release)]
            if within:
                schedule = fb.fewest_batches(problem, max_mean_wait=float(mean))
                assert check(case, schedule) == (by_count[min(within)], min(within))
            else:
                with pytest.raises(fb.InfeasibleError, match="the least is"):
                    fb.fewest_batches(problem, max_mean_wait=float(mean))


@pytest.mark.parametrize("machines", [(1,), (2, 3)])
def test_the_frontier_is_convex_and_every_schedule_on_it_verifies(machines):
    spliced = 0
    for seed in range(25):
        case = draw_tangled(seed, (30, 70), machines)
        problem = case.problem()
        curve = fb.frontier(problem)
        savings = -np.diff(curve.total_wait)
        assert np.all(savings > 0)
        assert np.all(np.diff(savings) <= 0)
        spliced += np.sum(np.diff(savings) == 0)
        for k, wait in zip(curve.num_batches, curve.total_wait, strict=True):
            schedule = curve.schedule(k)
            assert check(case, schedule) == check(case, fb.verify(problem, schedule.start))
            assert (schedule.total_wait, schedule.num_batches) == (wait, k)
    assert spliced > 10


@pytest.mark.parametrize("max_points", [2, 3, 10, 25, 1000])
def test_max_points_are_exact_and_spread(max_points):
    release = np.random.default_rng(0).integers(0, 10**6, 250)
    problem = fb.Problem(release, capacity=20, duration=3000)
    passes = []
    whole = fb.frontier(problem)
    part = fb.frontier(problem, max_points=max_points, progress=lambda done, _: passes.append(done))
    at = part.num_batches - whole.num_batches[0]
    assert len(part) == len(set(at)) == min(max_points, len(whole))
    assert (at[0], at[-1]) == (0, len(whole) - 1)
    assert np.array_equal(part.total_wait, whole.total_wait[at])
    assert np.diff(at).max() <= 4 * len(whole) / len(part)
    assert passes == list(range(1, len(passes) + 1))
    assert len(passes) <= 4 * max_points


def test_a_fractional_cost_is_exact():
    problem = fb.Problem([0, 2])  # a second batch saves 2
    assert [fb.solve(problem, batch_cost=c).num_batches for c in (1.999, 2, 2.001)] == [2, 1, 1]


def test_frontier_as_text_and_frame():
    curve = fb.frontier(fb.Problem([0, 2, 9]))
    assert [line.split() for line in str(curve).splitlines()[1:]] == [
        ["1", "16", "5.33333"],
        ["2", "2", "0.666667"],
        ["3", "0", "0"],
    ]
    assert curve.to_pandas()["total_flow_time"].tolist() == [19, 5, 3]


@pytest.mark.parametrize("tick", [1, 10**9])
@pytest.mark.parametrize("jitter", [0, 3])
def test_the_search_takes_few_passes_whatever_the_ticks(tick, jitter):
    noise = np.random.default_rng(0).integers(0, jitter * tick + 2, 1500)
    problem = fb.Problem(np.arange(1500) * 10 * tick + noise, capacity=40, duration=25 * tick)
    for budget in (38, 39, 77, 300, 590, 1400):
        passes = []
        fb.solve(problem, max_batches=budget, progress=lambda *_, seen=passes: seen.append(1))
        assert len(passes) <= 20


@pytest.mark.parametrize(("dtype", "duration"), [("int64", 1), ("datetime64[s]", "1s")])
def test_a_reported_mean_wait_works_as_a_target(dtype, duration):
    problem = fb.Problem((np.arange(21) ** 2).astype(dtype), duration=duration)
    curve = fb.frontier(problem)
    for k, mean in zip(curve.num_batches, curve.mean_wait, strict=True):
        assert fb.fewest_batches(problem, max_mean_wait=mean).num_batches == k
