"""The manual's table of what combines is true."""

import re

import pytest
from helpers.files import ROOT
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
        {"not_before": 1},
        {"busy_until": [1]},
    ],
    "Weights": [{"weight": [1, 2, 1, 1]}],
    "Durations by size": [{"per_job": 1}],
    "Families": [{"family": [0, 1, 0, 1]}],
    "Sizes": [{"size": [1, 2, 1, 1]}],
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
}


def answer(question, options):
    try:
        QUESTIONS[question](fb.Problem([0, 1, 2, 8], capacity=2, duration=2, **options))
    except fb.InputError:
        return "no"
    return "yes"


@once
@pytest.mark.parametrize("question", QUESTIONS)
def test_each_row(question):
    page = (ROOT / "docs" / "model.md").read_text(encoding="utf-8")
    assert f"| | {' | '.join(FEATURES)} |" in page
    (cells,) = re.findall(rf"^\| {re.escape(question)} \| (.*) \|$", page, re.MULTILINE)
    for cell, examples in zip(cells.split(" | "), FEATURES.values(), strict=True):
        for options in examples:
            excepted = question == "`fit_timetable`" and {"not_before", "busy_until"} & {*options}
            assert answer(question, options) == ("no" if excepted else cell), options
