"""Timetables with the fewest late jobs, against enumeration."""

import random
from itertools import combinations_with_replacement

import numpy as np
import pytest
from helpers.files import ROOT
from helpers.running import once, tuned

import flowbatch as fb
from flowbatch._engine.descent.tuning import TUNING


def played(jobs, capacity, starts):
    """The late jobs and the weighted wait. Jobs are (release, latest, weight), as they board."""
    waiting, late, wait = [*jobs], 0, 0
    for start in starts:
        for job in [job for job in waiting if job[0] <= start][:capacity]:
            waiting.remove(job)
            late, wait = late + (start > job[1]), wait + (start - job[0]) * job[2]
    assert not waiting
    return late, wait


def test_matches_enumeration(backend, monkeypatch):
    tuned(monkeypatch, TUNING, coarse_places=1)
    cases, proven, best = 120 if backend == "compiled" else 25, 0, 0
    for seed in range(cases):
        rng = random.Random(seed)
        period, runs, capacity = rng.randint(4, 10), rng.randint(1, 3), rng.choice([2, 3, 99])
        duration, opens = rng.randint(0, period // runs), rng.choice([0, 0, 1])
        release = sorted(rng.randrange(4 * period) for _ in range(rng.randint(3, 14)))
        limits = [rng.choice([0, 1, 2, 3, 99]) for _ in release]
        weight = [rng.choice([1, 1, 1 + seed % 2]) for _ in release]
        jobs = [(r, r + limit, w) for r, limit, w in zip(release, limits, weight, strict=True)]
        jobs.sort(key=lambda job: -job[2])
        scores = {}
        for times in combinations_with_replacement(range(opens, period), runs):
            starts = [lap * period + time for lap in range(14) for time in times]
            if np.diff(starts).min() >= duration:
                scores[times] = played(jobs, capacity, starts)
        hours = [(lap * period + opens, (lap + 1) * period - 1) for lap in range(-1, 40)]
        problem = fb.Problem(
            release,
            max_wait=limits,
            capacity=capacity,
            duration=duration,
            weight=weight,
            hours=hours,
        )
        found = fb.fit_timetable(problem, runs=runs, period=period, fewest_late=True)
        score, optimum = scores[tuple(found.times.tolist())], min(scores.values())
        assert score == (len(found.schedule.late), found.schedule.weighted_wait), seed
        assert found.least_late <= optimum[0], seed
        assert score == optimum or not found.is_optimal, seed
        assert found.is_optimal or capacity < 99, seed
        assert ("That is optimal" in str(found)) == found.is_optimal
        proven, best = proven + found.is_optimal, best + (score == optimum)
    assert 0.5 * cases < proven < cases
    assert best > 0.9 * cases


def test_a_limit_that_is_not_used_is_said():
    problem = fb.Problem([0, 4, 4, 5], max_wait=[0, 9, 9, 9], duration=0)
    with pytest.warns(fb.FlowbatchWarning, match="not used.*fewest_late=True"):
        assert fb.fit_timetable(problem, runs=1, period=10).times.tolist() == [5]
    assert fb.fit_timetable(problem, runs=1, period=10, fewest_late=True).times.tolist() == [0]
    with pytest.raises(fb.InputError, match="Give max_wait="):
        fb.fit_timetable(fb.Problem([0]), runs=1, period=10, fewest_late=True)


@once
def test_a_range_of_runs_shows_the_share_on_time(flowbatch):
    line = f"timetable {ROOT / 'examples/lab.csv'} --duration 40min --max-wait 1h --runs 8-9"
    _, out, err = flowbatch(f"{line} --percentile 90")
    assert ("on time, held out" in out, "p90 wait" in out, "--fewest-late" in err) == (True,) * 3
    usual, fewest = (flowbatch(f"{line} --json {flag}").json for flag in ("", "--fewest-late"))
    for one, other in zip(usual["points"], fewest["points"], strict=True):
        assert (one["on_time"] < other["on_time"], other["is_optimal"]) == (True, True)
        assert 0.5 < other["held_out_on_time"] < 1
