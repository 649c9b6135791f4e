"""The manual's table of what combines is true."""

import pytest
from helpers.running import once

import flowbatch as fb

FEATURES = {
    "Fleet": [{"machines": 2}],
    "Mixed deadlines": [{"deadline": [40, 9, 40, 40]}],
    "Rules": [
        {"hours": (0, None)},
        {"machines": {(None, None): 2}},
        {"headway": 3},
        {"rate_limit": (2, 9)},
        {"quota": (3, 10)},
        {"closed": (11, 20)},
    ],
    "Rules that do not repeat": [{"not_before": 1}, {"busy_until": [1]}],
    "Weights": [{"weight": [1, 2, 1, 1]}],
    "Durations by size": [{"per_job": 1}],
    "Families": [{"family": [0, 1, 0, 1]}],
    "Sizes": [{"size": [1, 2, 1, 1]}, {"size": [1, 2, 1, 1], "in_order": False}],
    "Due dates": [{"due": [3, 3, 3, 9]}],
    "Machines that differ": [
        {"machines": [fb.Machine("a", capacity=1), fb.Machine("b")]},
        {"family": [0, 1, 0, 1], "setups": 1},
    ],
    "Own durations": [{"min_duration": [2, 3, 2, 2]}],
}
QUESTIONS = {
    "`solve`, `fewest_batches`, `frontier`": lambda p: (
        fb.solve(p),
        fb.fewest_batches(p),
        fb.frontier(p),
    ),
    "A tariff, or money": lambda p: (
        fb.solve(p, batch_cost={0: 1, 5: 2}),
        fb.solve(p, costs=fb.Costs(1, 1, energy=1, price={0: 1, 5: 2})),
    ),
    "`max_mean_wait`": lambda p: fb.fewest_batches(p, max_mean_wait=9),
    "`solve_many` with a budget": lambda p: fb.solve_many([p], max_batches=4),
    "`serve`": lambda p: fb.solve(p, serve=3),
    "`drop_cost`": lambda p: fb.solve(p, drop_cost=3),
    "`fit_timetable`": lambda p: fb.fit_timetable(p, runs=2, period=10),
    "`tune`, `compare`": lambda p: fb.compare(p, fb.tune(p, max_batches=3)),
    "`certify`": lambda p: fb.certify(p, fb.solve(p)),
    "`replan`": lambda p: fb.replan(p, fb.solve(p), now=2),
}
BY_JOB = {"Durations by size", "Own durations"}
NOT_ALIKE = {"Families", "Sizes", "Machines that differ", *BY_JOB}
REFUSED = {
    "`serve`": {*FEATURES} - {"Durations by size"},
    "`max_mean_wait`": BY_JOB,
    "`solve_many` with a budget": {"Due dates", *NOT_ALIKE},
    "`fit_timetable`": {"Rules that do not repeat", *NOT_ALIKE},
}


def is_refused(question, options):
    try:
        QUESTIONS[question](fb.Problem([0, 1, 2, 8], capacity=2, duration=2, **options))
    except fb.InputError:
        return True
    return False


@once
@pytest.mark.filterwarnings("ignore::flowbatch.FlowbatchWarning")
@pytest.mark.parametrize("question", QUESTIONS)
def test_each_question(question):
    for feature, examples in FEATURES.items():
        for options in examples:
            assert is_refused(question, options) == (feature in REFUSED.get(question, ())), options


@once
@pytest.mark.parametrize("rule", [{"headway": 3}, {"rate_limit": (2, 9)}])
def test_the_shop_search_cannot_keep_starts_apart(rule):
    with pytest.raises(fb.InputError, match=f"{min(rule)}= cannot be kept together with due dates"):
        fb.solve(fb.Problem([0, 1], due=[3, 3], **rule))
