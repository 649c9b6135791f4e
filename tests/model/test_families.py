"""Families and sizes, from the arguments to every operation that takes them."""

import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers.families import draw_mixed, exhaustive
from helpers.running import once

import flowbatch as fb

LABELS = ["a", "b", "a", "b"]
RECIPES = {"a": fb.Family(duration=2), "b": fb.Family(duration=5, capacity=1)}


def two_recipes(**options):
    return fb.Problem([0, 0, 1, 1], **{"family": LABELS, "families": RECIPES, **options})


@pytest.mark.parametrize("column", [list, np.array, pd.Series, pd.Categorical, pl.Series, pa.array])
def test_labels_come_in_any_container(column):
    schedule = fb.solve(two_recipes(family=column(LABELS)))
    assert schedule.start.tolist() == [1, 3, 1, 8]
    assert schedule.batch_family.tolist() == ["a", "b", "b"]
    assert schedule.to_pandas()["family"].tolist() == LABELS
    assert (schedule.total_wait, schedule.total_flow_time, schedule.active_time) == (11, 25, 12)
    assert (schedule.lower_bound, schedule.gap, schedule.relative_gap) == (11, 0, 0)


def test_figures_and_pickles():
    schedule = pickle.loads(pickle.dumps(fb.solve(pickle.loads(pickle.dumps(two_recipes())))))
    assert schedule.summary()["result"] == "optimal"
    assert schedule.summary()["family b"] == "2 jobs in 2 batches, mean wait 5, max 7"
    assert [one["total_wait"] for one in schedule.figures()["families"]] == [1, 10]


def test_each_family_has_its_own_time_to_meet_a_deadline():
    problem = two_recipes(deadline=[30, 5, 30, 30])
    assert problem.deadline.tolist() == [30, 5, 30, 30]
    assert fb.solve(problem).start.tolist() == [5, 0, 5, 7]


def test_one_family_goes_to_the_exact_engines():
    schedule = fb.solve(fb.Problem([0, 1], family=["b", "b"], families=RECIPES))
    assert (schedule.method, schedule.batch_family.tolist()) == ("priced", ["b", "b"])


def test_no_jobs():
    problem = fb.Problem([], family=[], families=RECIPES, size=[], capacity=3)
    for schedule in (fb.solve(problem), fb.fewest_batches(problem), fb.verify(problem, [])):
        assert schedule.batch_family.tolist() == []


def test_sizes_may_have_decimals_and_board_in_order():
    problem = fb.Problem([0, 0, 0], size=[1.5, 2.5, 1.0], capacity=2.5)
    schedule = fb.solve(problem)
    assert (schedule.start.tolist(), problem.capacity) == ([0, 1, 2], 2.5)
    assert schedule.summary()["result"] == "optimal for jobs that board in order"
    out_of_order = fb.verify(problem, [0, 1, 0])
    with pytest.raises(fb.InvalidScheduleError, match="Job 2 boards before job 1"):
        fb.certify(problem, out_of_order)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": ["a", None, "a", "b"]}, "family of job 1 is missing"),
        ({"family": np.array([1, 2, np.nan, 1]), "families": None}, "family of job 2 is missing"),
        ({"family": ["a"]}, "family has 1 values, but there are 4 jobs"),
        ({"family": "a"}, "family is 'a'"),
        ({"family": [[1]] * 4}, "no label"),
        ({"family": None}, "families= needs family="),
        ({"families": {"a": 3}}, r"Family\(duration=3\)"),
        ({"families": {"a": fb.Family(3)}}, "Family 'b' has no duration"),
        ({"families": {**RECIPES, "a": fb.Family(2, 0)}}, "capacity of family 'a' is 0"),
        ({"families": {**RECIPES, "a": fb.Family(0)}}, "of family 'a' takes no time"),
        ({"size": [1, 1, 1, 2]}, "Job 3 has size 2, but a batch of family 'b' holds 1"),
        ({"size": [1, -1, 1, 1]}, "size of job 1 is -1"),
        ({"size": 1, "families": None}, "size= counts towards capacity="),
        ({"deadline": [9, 30, 8, 30], "headway": 1}, "headway= cannot be kept together with"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(fb.InputError, match=message):
        fb.solve(two_recipes(**options))


@pytest.mark.parametrize("effort", [{"time_limit": -1}, {"tolerance": 5}, {"tolerance": "some"}])
def test_bad_effort(effort):
    with pytest.raises(fb.InputError, match=f"{next(iter(effort))} is"):
        fb.solve(two_recipes(), **effort)


def test_a_mistyped_label_is_noticed():
    with pytest.warns(fb.FlowbatchWarning, match="No job is of family 'B'.* the jobs of 'b'"):
        two_recipes(duration=3, families={"a": fb.Family(2), "B": fb.Family(5)})


@pytest.mark.parametrize(
    ("start", "batch", "rule", "job"),
    [
        ([1, 1, 1, 8], None, "capacity", 1),
        ([1, 3, 1, 7], None, "overlap", 3),
        ([1, 1, 1, 8], [0, 0, 0, 1], "family", 1),
        ([1, 3, 1, 3], [0, 1, 0, 1], "capacity", 3),
    ],
)
def test_verify_names_the_fault(start, batch, rule, job):
    with pytest.raises(fb.InvalidScheduleError) as caught:
        fb.verify(two_recipes(), start, batch=batch)
    assert (caught.value.rule, caught.value.job) == (rule, job)


def test_verify_takes_batches_that_were_not_filled_in_order():
    problem = fb.Problem([0] * 4, size=[3, 3, 1, 1], capacity=4, machines=2)
    with pytest.raises(fb.InvalidScheduleError, match="they make 3 batches"):
        fb.verify(problem, [0] * 4)
    assert fb.verify(problem, [0] * 4, batch=[*"xyxy"]).num_batches == 2


def test_a_timeout_keeps_a_queue_for_each_family():
    problem = fb.Problem([0, 1, 2, 3, 4], family=[*"abbac"], capacity=2, duration=4)
    # b is full first; then a is, and has the older job; c waits for its delay.
    assert fb.policies.timeout(problem, 9).start.tolist() == [6, 2, 2, 6, 13]
    assert fb.policies.timeout(problem, 9, timer="pickup").start.tolist() == [3, 7, 7, 3, 20]


def test_a_timeout_sends_once_the_next_job_would_not_fit():
    problem = fb.Problem([0, 2, 5, 6], size=[2, 2, 2, 3], capacity=5)
    assert fb.policies.timeout(problem, 9).start.tolist() == [5, 5, 6, 6]


@once
@pytest.mark.parametrize("kind", ["plain", "sizes", "by size"])
def test_policies_obey_every_rule_on_both_backends(kind, monkeypatch):
    played = 0
    for seed in range(60):
        problem, results = draw_mixed(seed, (5, 30), kind).problem(), []
        for backend in ("compiled", "python"):
            monkeypatch.setenv("FLOWBATCH_BACKEND", backend)
            try:
                rule = fb.policies.timeout(problem, seed % 7, timer=("arrival", "pickup")[seed % 2])
                rule = fb.policies.timetable(problem, 2) if seed % 5 == 0 else rule
            except (fb.InfeasibleError, fb.InputError) as error:
                if not re.search("still has jobs waiting|never falls", str(error)):
                    raise
                results.append(str(error))
                continue
            results.append((rule.start.tolist(), rule.batch.tolist()))
            if not len(rule.late):
                played += fb.verify(problem, rule.start, batch=rule.batch).num_batches > 0
        assert results[0] == results[1]
    assert played > 40


@once
@pytest.mark.parametrize("kind", ["plain", "sizes"])
def test_fewest_frontier_and_compare_against_exhaustive_search(kind):
    for seed in range(25):
        case = draw_mixed(seed, (2, 6), kind)
        case = case._replace(batch_cost=0, rules=case.rules._replace(tariff=None))
        if not (least := exhaustive(case)) or not (case.size or len({*case.family}) > 1):
            continue
        useful = {
            count: wait
            for count, wait in sorted(least.items())
            if all(wait < least[fewer] for fewer in least if fewer < count)
        }
        problem, curve = case.problem(), fb.frontier(case.problem())
        assert dict(zip(curve.num_batches, curve.weighted_wait, strict=True)) == useful
        assert not curve.gap.any()
        assert fb.fewest_batches(problem).num_batches == min(useful)
        for count, wait in useful.items():
            comparison = fb.compare(problem, curve.schedule(count))
            assert (comparison.optimal_wait, comparison.optimal_batches) == (wait, count)


def test_a_budget_that_is_too_small():
    with pytest.raises(fb.InfeasibleError, match="at least 3 are needed") as caught:
        fb.solve(two_recipes(), max_batches=2)
    assert caught.value.min_batches == 3


def test_queues_with_families_share_a_cost_but_no_budget():
    assert [one.total_wait for one in fb.solve_many([two_recipes()] * 2, batch_cost=1)] == [11, 11]
    with pytest.raises(fb.InputError, match="cannot share a budget"):
        fb.solve_many([two_recipes()], max_batches=9)


@once
def test_the_gantt_chart():
    from matplotlib.figure import Figure

    ax = fb.plot.machines(fb.solve(two_recipes(machines=2)), ax=Figure().subplots())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a", "b"]
    widths = [[np.ptp(bar.vertices[:, 0]) for bar in one.get_paths()] for one in ax.collections]
    assert widths == [[2], [5, 5]]


LOTS = "lot;ready;recipe;kg\n1;0;a;1,5\n2;0;b;2\n3;1;a;1\n4;1;b;2\n"


@once
def test_the_command(flowbatch, tmp_path):
    (tmp_path / "recipes.csv").write_text("recipe,duration,capacity\na,2,2.5\nb,5,\n")
    options = "--family recipe --size kg --families recipes.csv --capacity 3"
    found = flowbatch(f"solve in {options} -o plan.csv --batches b.csv --proof p.json --json", LOTS)
    assert (found.json["total_wait"], found.json["gap"]) == (11, 0)
    assert [one["family"] for one in found.json["families"]] == ["a", "b"]
    assert (tmp_path / "b.csv").read_text().split()[:2] == [
        "batch;machine;start;size;family",
        "0;0;1;2;a",
    ]
    assert flowbatch(f"verify plan.csv {options} --proof p.json --tolerance 20%").status == 0
    assert "has size 2" in flowbatch("solve in --size kg --capacity 1.5").err
    inline = flowbatch("solve in --family recipe --families a=2,b=5 --time-limit 5 --json")
    assert inline.json["total_wait"] == 6


@once
@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("recipe,duration\na,2\na,3\n", "name each family once"),
        ("recipe,capacity\na,lots\n", "write a number"),
        ("recipe,colour\na,2\n", "one column named duration"),
        ("recipe,duration\na,2\n", "Family 'b' has no duration"),
    ],
)
def test_a_bad_file_of_families(flowbatch, tmp_path, table, message):
    (tmp_path / "f.csv").write_text(table)
    outcome = flowbatch("solve in --family recipe --families f.csv", LOTS)
    assert (outcome.status, message in outcome.err) == (2, True)


@pytest.mark.parametrize(
    "question",
    [
        lambda problem: fb.solve(problem, max_batches=2),
        lambda problem: fb.fewest_batches(problem, max_mean_wait=0.1),
        lambda problem: fb.replan(problem, [None] * 4, now=0, max_batches=2),
        lambda problem: fb.policies.best_timeout(problem, max_batches=2),
    ],
)
def test_what_is_impossible_only_in_order_says_so(question):
    problem = fb.Problem([0] * 4, size=[6, 6, 4, 4], capacity=10, machines=2)
    assert fb.verify(problem, [0] * 4, batch=[0, 1, 0, 1]).num_batches == 2
    with pytest.raises(fb.InfeasibleError, match="board in order"):
        question(problem)
