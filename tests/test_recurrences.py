"""The paper's recurrences, called with plain arrays."""

import numpy as np
import pytest
from helpers.cases import KINDS, PAPER
from helpers.oracles import exhaustive, optimum

import flowbatch as fb
from flowbatch import recurrences


def call(method, case, budget, **options):
    durations = () if method == "unit" else (case.duration,)
    function = getattr(recurrences, method)
    return function(case.release, case.deadline, case.capacity, budget, *durations, **options)


@pytest.mark.parametrize(("method", "kind"), PAPER)
def test_each_matches_exhaustive_search(method, kind):
    for seed in range(25):
        case = KINDS[kind](seed, (1, 6))
        n = len(case.release)
        serve = None if method == "general" or seed % 2 else seed // 2 % (n + 1)
        options = {} if serve is None else {"serve": serve}
        for budget in range(n + 1):
            if (best := optimum(exhaustive(case, serve), budget)) is None:
                with pytest.raises(fb.InfeasibleError):
                    call(method, case, budget, **options)
                continue
            flow_time, start = call(method, case, budget, **options)
            checked = fb.verify(case.problem(), start, serve=serve)
            assert (checked.total_wait, checked.num_batches) == best, (case, budget)
            assert flow_time == checked.total_flow_time


def test_any_integer_columns_in_any_order():
    release = np.array([9, 0, 30, 2, 10, 1], np.uint8)[::-1]
    found = recurrences.uniform(release, None, capacity=3, max_batches=3, duration=2)
    assert (found.flow_time, found.start.tolist()) == (16, [2, 10, 2, 30, 2, 10])
    assert recurrences.unit([], None, 1, 0).flow_time == 0


def test_times_far_apart_are_counted_in_their_common_step():
    found = recurrences.uniform([0, 2**59, 2**59], None, 3, 1, 2**57)
    assert found.flow_time == 2**59 + 3 * 2**57


def test_jobs_that_are_not_served_are_masked():
    assert recurrences.unit([0, 0, 50], None, 3, 1, serve=2).start.tolist() == [0, 0, None]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([0, 1.5], None, 2, 2), "release of job 1 is 1.5"),
        (([0, None], None, 2, 2), "release of job 1 is None"),
        (([True, False], None, 2, 2), "release of job 0 is True"),
        (([0, 2**63], None, 2, 2), "release of job 1 is 9223372036854775808"),
        (([[0, 1]], None, 2, 2), r"release has shape \(1, 2\)"),
        (([0, 1], [5], 2, 2), "each of the 2 jobs"),
        (([0, 1], None, 0, 2), "capacity is 0"),
        (([0, 1], None, 2, -1), "max_batches is -1"),
        (([0, 1], [9, 5], 2, 2), "job 0 is released before job 1 and is due after it"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(fb.InputError, match=words):
        recurrences.unit(*arguments)


def test_a_small_budget_is_told_the_least():
    with pytest.raises(fb.InfeasibleError, match="at least 2 are needed") as caught:
        recurrences.general([0, 0, 0], None, 2, 1, 3)
    assert caught.value.min_batches == 2


@pytest.mark.parametrize(("method", "kind"), PAPER)
def test_a_frontier_takes_a_method(method, kind):
    for seed in range(10):
        if by_count := exhaustive(case := KINDS[kind](seed, (1, 6)), None):
            curve = fb.frontier(case.problem(), method=method)
            assert curve.total_wait.tolist() == [by_count[k] for k in curve.num_batches]
            assert curve.num_batches.tolist() == fb.frontier(case.problem()).num_batches.tolist()
            assert curve.method == curve.schedule(len(case.release)).method == method
