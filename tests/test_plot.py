import numpy as np
import pytest
from helpers.running import once
from matplotlib.figure import Figure

import flowbatch as fb

KINDS = {
    "numbers": (lambda minutes: minutes, 5),
    "clock": (lambda minutes: minutes.astype("datetime64[m]"), "5min"),
    "spans": (lambda minutes: minutes.astype("timedelta64[m]"), "5min"),
}


def problem(kind, jobs):
    convert, duration = KINDS[kind]
    return fb.Problem(convert(np.arange(jobs) * 2), duration=duration, max_wait=duration)


def drawn(function, *arguments, **options):
    ax = function(*arguments, ax=Figure().subplots(), **options)
    ax.figure.draw_without_rendering()
    return ax, {artist.get_label(): artist for artist in [*ax.lines, *ax.collections]}


@pytest.mark.parametrize("kind", KINDS)
def test_few_jobs_get_a_line_each_and_many_get_rates(kind):
    _, parts = drawn(fb.plot.schedule, fb.solve(problem(kind, 20)))
    assert len(parts["waiting"].get_segments()) == len(parts["window"].get_segments()) == 20
    schedule = fb.solve(problem(kind, 400))
    ax, _ = drawn(fb.plot.schedule, schedule)
    (arrivals,), (median, p95), (_, largest), (machines,) = (
        [line.get_data().values for line in strip.patches] for strip in ax.child_axes
    )
    assert arrivals.sum() == 400
    assert not np.any(median > p95)
    assert np.nanmax(largest) == schedule.batch_size.max()
    assert 50 < machines.max() <= 100


def test_schedules_that_serve_nobody():
    assert drawn(fb.plot.schedule, fb.solve(problem("clock", 0)))[1] == {}
    assert "dropped" in drawn(fb.plot.schedule, fb.solve(problem("clock", 5), serve=0))[1]
    assert len(drawn(fb.plot.schedule, fb.solve(problem("clock", 400), serve=0))[0].child_axes) == 4


def test_the_frontier_marks_a_policy():
    whole = problem("clock", 12)
    curve, today = fb.frontier(whole), fb.policies.timeout(whole, "5min")
    ax, parts = drawn(fb.plot.frontier, curve, mark=today)
    assert parts["optimum"].get_xdata().tolist() == curve.num_batches.tolist()
    assert parts["timeout: 4 batches"].get_xydata().tolist() == [[4, 180]]
    assert ax.get_ylabel() == "mean wait (s)"


def texts(artists):
    return [text.get_text() for text in artists]


@once
def test_a_gantt_chart_names_its_days_hours_machines_and_jobs():
    release = np.datetime64("2027-04-27T08:00") + np.array([0, 0, 30, 96], "timedelta64[h]")
    rules = {
        "hours": "06:00-18:00",
        "closed": "2027-04-29",
        "due": release + np.timedelta64(9, "h"),
    }
    ovens = [fb.Machine("$North$"), fb.Machine("South")]
    plan = fb.solve(fb.Problem(release, duration="5h", machines=ovens, **rules))
    ax, _ = drawn(fb.plot.plan, plan, ids=["A1", "A2", "B", "C"])
    assert ax.get_title() == "4 jobs in 3 batches: mean wait 0 s"
    assert (ax.get_xlabel(), texts(ax.get_xticklabels())[0]) == (
        "27 Apr 2027 to 01 May 2027",
        "Wed 28 Apr",
    )
    assert {*texts(ax.get_xticklabels(minor=True))} == {"06", "12", "18"}
    assert texts(ax.get_yticklabels()) == ["$North$", "South"]
    assert sorted(texts(ax.texts)) == ["A1 A2", "B", "C"]
    assert texts(ax.get_legend().get_texts()) == ["closed"]


@once
def test_a_weekly_timetable_has_a_row_for_each_day_and_marks_todays_times():
    release = np.datetime64("2027-04-05T08:00") + np.arange(0, 160, 40).astype("timedelta64[h]")
    times = fb.fit_timetable(fb.Problem(release, duration="1h"), runs=4, period="1w", step="1h")
    ax, parts = drawn(fb.plot.timetable, times, own=["Tue 06:00"])
    assert texts(ax.get_yticklabels())[::6] == ["Mon", "Sun"]
    assert texts(ax.texts) == ["08:00", "00:00", "16:00", "08:00"]
    assert parts["today's times"].get_xdata().tolist() == [0.25]
    assert ax.get_title() == "4 runs a week: mean wait 0 s"
