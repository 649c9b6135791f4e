"""Results as a notebook user meets them."""

import datetime as dt
import pickle
from html.parser import HTMLParser
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest

import flowbatch as fb

pytestmark = pytest.mark.filterwarnings("error::flowbatch.FlowbatchWarning")

LONDON = ZoneInfo("Europe/London")
ORDERS = pd.DataFrame({"at": [50, 0, 7, 30, 1], "due": [90, 20, 30, 70, 25]}, index=[*"abcde"])


@pytest.mark.parametrize(
    "orders",
    [ORDERS, ORDERS.reset_index().sort_values("at"), ORDERS.reset_index().query("at > 0")],
    ids=["labels", "sorted", "filtered"],
)
def test_rows_join_to_the_frame_that_they_came_from(orders):
    schedule = fb.solve(pickle.loads(pickle.dumps(fb.Problem(orders["at"]))), serve=3)
    joined = orders.join(schedule.to_pandas(index="input"), how="inner")
    assert (joined["start"].tolist(), len(joined)) == (joined["at"].tolist(), 3)
    assert schedule.to_pandas(index="job").index.tolist() == schedule.served.tolist()
    with pytest.warns(fb.FlowbatchWarning, match="index='input'") as caught:
        assert schedule.to_pandas().equals(schedule.to_pandas(index="job"))
    assert caught[0].filename == __file__


@pytest.mark.parametrize("release", [[3, 1], pd.Series([3, 1]), pd.Series([3, 1], [0, 1])])
def test_an_index_of_positions_needs_no_choice(release):
    schedule = fb.solve(fb.Problem(release))
    assert schedule.to_pandas().equals(schedule.to_pandas(index="input"))
    with pytest.raises(fb.InputError, match="'input' or 'job'"):
        schedule.to_pandas(index="row")


def test_the_optimum_for_some_jobs_keeps_their_labels():
    problem = fb.Problem(pd.Series([0, 0, 9]), capacity=1)
    best = fb.compare(problem, fb.solve(problem, serve=2)).same_batches
    assert best.to_pandas(index="input")["start"].to_dict() in ({0: 0, 2: 9}, {1: 0, 2: 9})


def test_a_series_in_another_order_is_noticed():
    with pytest.warns(fb.FlowbatchWarning, match="deadline has the index of release"):
        fb.Problem(ORDERS["at"], ORDERS["due"].sort_values())
    with pytest.warns(fb.FlowbatchWarning, match="start has the index of release"):
        fb.verify(fb.Problem(ORDERS["at"]), (ORDERS["at"] + 50)[::-1])


def test_starts_with_no_zone_are_utc_only_as_datetime64():
    release = pd.Series(pd.date_range("2026-07-01 08:00", periods=2, freq="h", tz=LONDON))
    problem = fb.Problem(release, duration="1min")
    start = fb.solve(problem).start
    for quiet in (start, list(start), release):
        assert not fb.verify(problem, quiet).total_wait
    local = release.dt.tz_localize(None)
    for naive in (local, local.dt.to_pydatetime().tolist(), pl.Series(local.to_numpy())):
        with pytest.warns(fb.FlowbatchWarning, match="start is read as UTC"):
            assert fb.verify(problem, naive).max_wait == np.timedelta64(1, "h")
    with pytest.warns(fb.FlowbatchWarning, match="first is read as UTC"):
        fb.policies.timetable(problem, "1h", first=dt.datetime(2026, 7, 1))


def test_periods_need_a_zone_where_offsets_differ():
    stamps = ("2026-03-27T07:30+00:00", "2026-03-30T07:30+01:00")
    release = [*map(dt.datetime.fromisoformat, stamps)]
    plain = fb.Problem(release, duration="1min")
    for ask in (
        lambda: fb.Problem(release, duration="1min", hours="08:00-17:00"),
        lambda: fb.Problem(release, duration="1min", machines={"08:00-17:00": 1}),
        lambda: fb.solve(plain, batch_cost={"00:00-24:00": "1min"}),
        lambda: fb.fit_timetable(plain, runs=1),
        lambda: fb.policies.timetable(plain, "1d", at="08:00"),
    ):
        with pytest.raises(fb.InputError, match="zone='Europe/London'"):
            ask()
    for zone in ("Europe/London", LONDON):
        schedule = fb.solve(fb.Problem(release, duration="1min", hours="08:00-17:00", zone=zone))
        assert schedule.wait.tolist() == [dt.timedelta(minutes=30)] * 2
    with pytest.raises(fb.InputError, match="not known"):
        fb.Problem(release, duration="1min", zone="Europe/Nowhere")
    with pytest.raises(fb.InputError, match="no zone or offset"):
        fb.Problem([0, 1], zone="UTC")


def test_weighted_and_unweighted_names_agree_between_a_frontier_and_its_schedules():
    curve = fb.frontier(fb.Problem([0, 1, 5, 9, 9], duration=2, weight=[4, 1, 1, 2.5, 1]))
    for kind in ("weighted", "unweighted"):
        for name in (f"{kind}_wait", f"{kind}_flow_time", f"{kind}_mean_wait"):
            each = [getattr(curve.schedule(k), name) for k in curve.num_batches]
            assert getattr(curve, name).tolist() == each
    assert (curve.weighted_wait[0], curve.unweighted_wait[0]) == (48, 21)


def test_a_spans_text_may_be_as_on_a_clock():
    release = np.array([0], "M8[s]")
    for text, seconds in (("00:10:00", 600), ("26:00:01.5", 93601.5), ("1 day, 0:00:01", 86401)):
        assert fb.Problem(release, duration=text).duration / np.timedelta64(1, "s") == seconds
    with pytest.raises(fb.InputError, match="text must be a span"):
        fb.Problem(release, duration="10:00")


def test_policies_name_the_backend_that_played_them(backend):
    problem = fb.Problem(range(0, 400, 7), capacity=4, duration=3, hours=(0, None))
    tuned = fb.tune(problem, max_batches=30)
    played = (fb.policies.timeout(problem, 2), fb.policies.timetable(problem, 9))
    assert {one.backend for one in (tuned, tuned.held_out, *played)} == {backend}
    assert fb.tune(problem, max_batches=30, backend="python").backend == "python"


def test_a_plan_past_the_end_of_a_series_of_costs_is_noticed():
    costs = pd.Series([1, 2, 3], index=[0, 10, 20])
    assert fb.solve(fb.Problem([0, 29]), batch_cost=costs).total_batch_cost == 4
    assert fb.solve(fb.Problem([0, 99]), batch_cost=costs.to_dict()).total_batch_cost == 4
    for cost in (costs, {0: 1, 5: 1, 10: 2, 15: 2, 20: 3, 25: 3}):
        with pytest.warns(fb.FlowbatchWarning, match="end at 30, but 1 batch"):
            assert fb.solve(fb.Problem([0, 30]), batch_cost=cost).total_batch_cost == 4


def test_percentiles_are_waits_that_some_job_has():
    schedule = fb.solve(fb.Problem(range(10)), max_batches=1)
    assert [schedule.wait_percentile(q) for q in (0, 10, 10.1, 50, 95, 100)] == [0, 0, 1, 4, 9, 9]
    for wrong in (-1, 101, "95", float("nan")):
        with pytest.raises(fb.InputError, match="percentage"):
            schedule.wait_percentile(wrong)


def test_a_problem_gives_its_deadlines_back():
    assert fb.Problem([0, 5], [9, None], duration=2).deadline.tolist() == [9, None]
    assert fb.Problem([0, 5], [9, 99], duration=2, max_wait=10).deadline.tolist() == [9, 17]
    assert fb.Problem([0, 5], [9, 12], per_job=1).deadline.tolist() == [9, 12]
    assert np.isnan(fb.Problem([0.5], duration=1).deadline).all()
    days = np.array(["2026-01-01", "2026-01-02"], "M8[D]")
    due = np.array(["NaT", "2026-01-05"], "M8[D]")
    assert np.array_equal(fb.Problem(days, due, duration="1h").deadline, due, equal_nan=True)


def results():
    release = np.datetime64("2026-01-05", "us") + np.arange(0, 9000, 97).astype("m8[m]")
    problem = fb.Problem(release, capacity=4, duration="90min")
    rule = fb.policies.timeout(problem, "2h")
    assessment = fb.assess_timetable(problem, runs=5, step="1h")
    return [
        *(problem, rule, fb.frontier(problem), fb.compare(problem, rule)),
        *(fb.certify(problem, rule), fb.tune(problem, max_batches=40)),
        *(assessment, assessment.timetable),
    ]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_results_are_shown_in_words():
    for result in results():
        page = Page(result._repr_html_())
        assert "table" in page.tags
        assert any(" h" in text for text in page.texts)
        assert not any(raw in repr(result) for raw in ("microseconds", "Fraction", "timedelta"))


def test_a_users_text_stays_text(tmp_path):
    (tmp_path / "log.csv").write_text("<script>x</script>\n1\n")
    page = Page(fb.io.read_log(tmp_path / "log.csv")._repr_html_())
    assert "script" not in page.tags
    assert "'<script>x</script>'" in page.texts
