import random
from collections import Counter

import numpy as np
import pytest
from helpers.cases import draw
from helpers.oracles import check

import flowbatch as fb

PROBLEM = fb.Problem([0, 1, 2, 9], [None, 8, None, None], capacity=2, duration=3)


@pytest.mark.parametrize(
    ("start", "rule", "job", "message"),
    [
        ([1, None, 4, 9], "served", 1, "Job 1 has no start"),
        ([1, 1, 4, 8], "release", 3, "Job 3 starts at 8, before its release at 9"),
        ([0, 6, 6, 9], "deadline", 1, "Job 1 starts at 6, but .* must start by 5"),
        ([0, 5.001, 9, 9], "deadline", 1, "starts at 5.001"),
        ([2, 2, 2, 9], "capacity", 2, "3 jobs start at 2"),
        ([1, 1, 3, 9], "overlap", 2, "no machine is free until 4"),
    ],
)
def test_names_the_rule_and_the_job(start, rule, job, message):
    with pytest.raises(fb.InvalidScheduleError, match=message) as caught:
        fb.verify(PROBLEM, start)
    assert (caught.value.rule, caught.value.job) == (rule, job)


def is_valid(case, start):
    for release, deadline, time in zip(case.release, case.deadline, start, strict=True):
        if time < release or (deadline is not None and time + case.duration > deadline):
            return False
    batches = {time: -(-count // case.capacity) for time, count in Counter(start).items()}
    return all(
        sum(count for began, count in batches.items() if began <= time < began + case.duration)
        <= case.machines
        for time in batches
    )


def test_agrees_with_the_definition():
    rng, verdicts = random.Random(0), Counter()
    for seed in range(1500):
        case = draw(seed, (1, 6), durations=[0, 1, 2], machines=[1, 2])
        start = [release + rng.choice([-1, *range(5)] * 2 + [0] * 20) for release in case.release]
        verdicts[valid := is_valid(case, start)] += 1
        if valid:
            assert check(case, fb.verify(case.problem(), start))[0] == sum(start) - sum(
                case.release
            )
        else:
            with pytest.raises(fb.InvalidScheduleError):
                fb.verify(case.problem(), start)
    assert min(verdicts[True], verdicts[False]) > 200


def test_starts_may_be_finer_than_the_problem():
    assert fb.verify(PROBLEM, [1.5, 1.5, 4.5, 9]).total_wait == 4.5


def test_dropped_jobs_must_be_declared():
    assert fb.verify(PROBLEM, [1, 1, np.nan, 9], serve=3).dropped.tolist() == [2]
    with pytest.raises(fb.InvalidScheduleError, match="3 jobs have a start, but serve is 2"):
        fb.verify(PROBLEM, [1, 1, None, 9], serve=2)


@pytest.mark.parametrize("start", [[1, 1], 3, [1, 1, 4, np.pi * 9], np.zeros(4, "datetime64[s]")])
def test_bad_starts(start):
    with pytest.raises(fb.InputError, match="start"):
        fb.verify(PROBLEM, start)
