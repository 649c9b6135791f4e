"""Results as tables of Arrow and polars."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import flowbatch as fb

pytestmark = pytest.mark.parametrize("backend", ["compiled"], indirect=True)

LONDON = ZoneInfo("Europe/London")
TIMES = [dt.datetime(2026, 3, 29, hour, 30, tzinfo=LONDON) for hour in (0, 2, 5)]
RELEASES = {
    "polars": pl.Series(TIMES),
    "pandas": pd.Series(TIMES),
    "arrow": pa.array(TIMES),
    "objects": TIMES,
}


@pytest.mark.parametrize("kind", RELEASES)
def test_the_zone_is_kept(kind):
    schedule = fb.solve(fb.Problem(RELEASES[kind], duration="90min"))
    frame, table = schedule.to_polars(), schedule.to_arrow()
    waits = [dt.timedelta(minutes=minutes) for minutes in (0, 30, 0)]
    assert (frame["start"] - pl.Series(TIMES)).to_list() == frame["wait"].to_list() == waits
    assert frame["start"].dtype.time_zone == table["start"].type.tz == "Europe/London"
    assert table.to_pylist() == frame.to_dicts()
    assert table.column_names == ["job", *schedule.to_pandas().columns]


@pytest.mark.parametrize(
    "release",
    [
        [0, 1, 5],
        [0.5, 1, 5],
        np.array([0, 1, 5], "datetime64[D]"),
        np.array([0, 1, 5], "timedelta64[ns]"),
        [time.astimezone(dt.timezone(dt.timedelta(hours=5.5))) for time in TIMES],
    ],
)
def test_every_kind_of_time_and_of_result(release):
    duration, period = (2, 10) if type(release[2]) is int else ("2min", "1d")
    problem = fb.Problem(release, duration=duration)
    mixed = fb.solve(fb.Problem(release, duration=duration, family=["a", 1, ("b", 2)]))
    timetable = fb.fit_timetable(problem, runs=2, period=period)
    for result in (mixed, fb.frontier(problem), timetable):
        frame = result.to_pandas()
        assert result.to_polars().columns == result.to_arrow().column_names
        assert len(result.to_polars()) == len(result.to_arrow()) == len(frame)
    assert mixed.to_polars()["family"].to_list() == ["a", "1", "('b', 2)"]
    assert (mixed.to_arrow().to_pandas()["start"] == mixed.to_pandas()["start"]).all()
