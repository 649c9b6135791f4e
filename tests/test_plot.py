import numpy as np
import pytest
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
    assert 0 < machines.max() <= problem(kind, 400).machines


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
