"""The reader as a library."""

import pytest
from helpers.files import ROOT

import flowbatch as fb

EXAMPLES = ROOT / "examples"


def test_a_log_is_read_solved_and_written_as_by_the_command(flowbatch, tmp_path):
    log = fb.io.read_log(EXAMPLES / "shuttle.csv")
    assert log.columns == {"release": "arrival", "deadline": "deadline"}
    schedule = fb.solve(log.problem(capacity=12, duration="10min"), max_batches=12)
    log.write_plan("mine.csv", schedule)
    options = "--capacity 12 --duration 10min --max-batches 12 -o its.csv"
    assert flowbatch(f"solve {EXAMPLES / 'shuttle.csv'} {options}").status == 0
    assert (tmp_path / "mine.csv").read_bytes() == (tmp_path / "its.csv").read_bytes()
    plan = fb.io.read_log("mine.csv", start="")
    checked = fb.verify(plan.problem(capacity=12, duration="10min"), plan.queues[0].start)
    assert checked.figures()["total_wait"] == 29340


def test_side_files_go_with_a_log():
    log = fb.io.read_log(EXAMPLES / "oven.csv", weight="order", weights={"rush": 4, "stock": 1})
    tariff = fb.io.read_tariff(EXAMPLES / "prices.csv", log, worth="20min")
    figures = fb.solve(log.problem(capacity=6, duration="90min"), batch_cost=tariff).figures()
    assert [one["weight"] for one in figures["classes"]] == [4, 1]
    assert figures["total_batch_cost"] > 0
    assert log.problem(duration=fb.io.read_durations(EXAMPLES / "latency.csv", log)).capacity > 1


def test_errors_and_notices_name_arguments_and_rows(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("release\n01/02/2024 08:00\n")
    with pytest.raises(fb.InputError, match="with date_order='dmy' or date_order='mdy'") as raised:
        fb.io.read_log(path)
    assert "date_order" in raised.value.arguments
    path.write_text("release,deadline\n--release,\n5,3\n")
    with pytest.raises(fb.InputError, match=r"Row 2: 'release' is '--release'.* skip_bad_rows=\."):
        fb.io.read_log(path)
    with pytest.warns(fb.FlowbatchWarning, match="Skipped 1 row"):
        log = fb.io.read_log(path, skip_bad_rows=True)
    with pytest.raises(fb.InfeasibleError, match="the job in row 3 is"), log.naming_rows():
        fb.solve(log.problem())


def test_what_would_lose_something_is_refused(tmp_path):
    (path := tmp_path / "log.csv").write_text("release,deadline,stop\n0,9,a\n1,9,b\n")
    log, schedule = fb.io.read_log(path), fb.solve(fb.Problem([0, 1]))
    for wrong, words in (
        (lambda: log.problem(deadline=5), "by the log too"),
        (lambda: log.write_plan(path, schedule), "overwrite the log"),
        (lambda: log.write_plan(tmp_path / "plan.txt", schedule), "end it in"),
        (lambda: log.write_plan(tmp_path / "plan.csv", [schedule] * 2), "one for each queue"),
        (lambda: fb.io.read_log(path, by="stop").problem(), "2 queues"),
        (lambda: fb.io.read_log(path, decimal=","), "'point', 'comma'"),
    ):
        with pytest.raises(fb.InputError, match=words):
            wrong()
