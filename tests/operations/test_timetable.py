"""Repeating timetables, against enumeration and a MILP."""

import datetime as dt
import pickle
import random
from itertools import combinations_with_replacement, pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from helpers.cases import FIRST_SEED
from helpers.ruled import Ruled
from helpers.running import once, tuned
from scipy.optimize import Bounds, LinearConstraint, milp

import flowbatch as fb
from flowbatch import policies
from flowbatch._engine.descent.tuning import TUNING

LAPS = 30


def total_wait(release, weight, capacity, starts):
    """Play the starts through, heavier jobs first."""
    waiting, total = sorted(zip(release, weight, strict=True), key=lambda job: (-job[1], job[0])), 0
    for start in starts:
        for job in [job for job in waiting if job[0] <= start][:capacity]:
            waiting.remove(job)
            total += (start - job[0]) * job[1]
        if not waiting:
            return total
    pytest.fail("too few laps")


def draw(seed):
    """A case whose rules repeat, and what is asked of it."""
    rng = random.Random(FIRST_SEED + seed)
    step, places, n = rng.choice([1, 1, 2, 3]), rng.randint(2, 8), rng.randint(1, 16)
    period, maybe = step * places, lambda value: value if rng.random() < 0.3 else None
    opens, length, change = (rng.randrange(period) for _ in range(3))
    laps, counts = range(-period, LAPS * period, period), (rng.randint(0, 2), rng.randint(1, 3))
    shifts = [
        (p, c)
        for t in laps
        for p, c in zip(pairwise((t + 1, t + 1 + change, t + 1 + period)), counts, strict=True)
    ]
    case = Ruled(
        tuple(rng.randrange(4 * period) for _ in range(n)),
        capacity=rng.choice([1, 2, 3, 20]),
        duration=rng.choice([0, 1, 1, 2, 3, period + 1]),
        machines=rng.randint(1, 3),
        end=0,
        hours=maybe(tuple((t + opens, t + opens + length) for t in laps)),
        shifts=maybe(tuple(shift for shift in shifts if shift[0][0] < shift[0][1])),
        headway=maybe(rng.randint(1, 3)),
        rate_limit=maybe((2, rng.randint(2, 6))),
        weight=maybe(tuple(rng.choice([1, 2, 5]) for _ in range(n))),
    )
    keep, gap = maybe([step * rng.randrange(places)]) or [], maybe(step * rng.randint(1, 4))
    return case, {
        "runs": rng.randint(1, 3),
        "period": period,
        "step": step,
        "keep": keep,
        "max_gap": gap,
    }


def enumerated(case, runs, period, step, keep, max_gap):
    """The wait of every timetable that obeys the rules."""

    def usable(t):
        return case.is_open(t) and all(case.staff(t + d) for d in range(case.duration))

    waits = {}
    for times in combinations_with_replacement(range(0, period, step), runs):
        starts = [lap * period + time for lap in range(LAPS - 3) for time in times]
        windows = (range(t + step, t + (max_gap or 0) + 1, step) for t in range(0, period, step))
        gaps = max_gap and any(
            all(map(usable, range(w.start - step, w[-1] + step + 1, step)))
            and not set(w) & {*starts}
            for w in windows
        )
        if set(keep) <= set(times) and not gaps and case.allows(starts[: 4 * runs]):
            waits[times] = total_wait(
                case.release, case.weight or [1] * len(case.release), case.capacity, starts
            )
    return waits


def test_matches_enumeration(backend, monkeypatch):
    tuned(monkeypatch, TUNING, coarse_places=1)
    solved = advised = 0
    for seed in range(150 if backend == "compiled" else 50):
        case, request = draw(seed)
        waits = enumerated(case, **request)
        try:
            found = fb.fit_timetable(case.problem(), **request)
        except fb.InfeasibleError as error:
            assert not waits, (case, request)
            if "runs" in error.arguments:
                advised += 1
                runs = int(str(error).rpartition("=")[2][:-1])
                assert len(fb.fit_timetable(case.problem(), **request | {"runs": runs})) == runs
        else:
            solved += 1
            times = tuple(found.times.tolist())
            assert found.schedule.weighted_wait == waits[times] == min(waits.values()), (
                case,
                request,
            )
            twin = fb.fit_timetable(case.problem(), **request, backend="python")
            assert tuple(twin.times.tolist()) == times
    assert min(solved // 10, advised) >= 2


def by_milp(release, capacity, duration, machines, runs, period):
    """Variables count the runs at each place, and the queue after each tick."""
    end = (max(release) // period + len(release) // (capacity * runs) + 3) * period
    arrivals, ticks = np.bincount(release, minlength=end), np.arange(end)
    queue = np.hstack([capacity * np.eye(period)[ticks % period], np.eye(end) - np.eye(end, k=-1)])
    busy = sum(np.roll(np.eye(period, period + end)[:, :period], d, 1) for d in range(duration))
    result = milp(
        np.r_[np.zeros(period), np.ones(end)],
        constraints=[
            LinearConstraint(queue, arrivals),
            LinearConstraint(np.pad(busy, ((0, 0), (0, end))), 0, machines),
            LinearConstraint(np.r_[np.ones(period), np.zeros(end)], runs, runs),
        ],
        integrality=np.arange(period + end) < period,
        bounds=Bounds(0, np.inf),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    return round(result.fun)


@once
def test_matches_a_milp(monkeypatch):
    tuned(monkeypatch, TUNING, coarse_places=2)
    rng = np.random.default_rng(FIRST_SEED)
    for capacity, machines, runs in [(4, 1, 4), (5, 2, 6), (9, 1, 3), (3, 2, 5), (30, 1, 5)]:
        release = rng.integers(0, 4, 70) * 24 + (rng.normal(9, 4, 70).astype(int) % 24)
        problem = fb.Problem(release, capacity=capacity, duration=4, machines=machines)
        found = fb.fit_timetable(problem, runs=runs, period=24)
        assert found.schedule.total_wait == by_milp(release, capacity, 4, machines, runs, 24)


@pytest.mark.parametrize("first", [dt.datetime(2026, 3, 26), dt.datetime(2026, 10, 22)])
@pytest.mark.parametrize("hours", [None, "Fri-Mon 00:00-05:00"])
def test_zoned_times_follow_the_wall_clock(first, hours):
    zone, rng = ZoneInfo("Europe/London"), random.Random(0)
    instants = [first.replace(tzinfo=dt.UTC) + dt.timedelta(hours=h) for h in range(24 * 14)]
    walls = [t.astimezone(zone).replace(tzinfo=None) for t in instants]
    release = [24 * rng.randrange(6) + rng.choice([-1, 0, 0, 1, 2, 3]) + 24 for _ in range(25)]

    def starts(times):
        days = (first + dt.timedelta(day) for day in range(13))
        wanted = (
            day + dt.timedelta(hours=t)
            for day in days
            if not hours or day.weekday() in (4, 5, 6, 0)
            for t in times
        )
        return [
            next(at for at, wall in enumerate(walls) if wall >= time)
            for time in wanted
            if time >= walls[0]
        ]

    options = (
        starts(times) for times in combinations_with_replacement(range(6 if hours else 24), 2)
    )
    best = min(total_wait(release, [1] * 25, 4, s) for s in options if len(set(s)) == len(s))
    problem = fb.Problem(
        [instants[h].astimezone(zone) for h in release], capacity=4, duration="1h", hours=hours
    )
    found = fb.fit_timetable(problem, runs=2, step="1h")
    assert found.schedule.total_wait == dt.timedelta(hours=best)


def at(*times):
    return np.array([f"2026-01-{time}" for time in times], "M8[s]")


def test_a_timetable_is_applied_scored_and_shown():
    problem = fb.Problem(
        at("05 08:10:30", "06 08:40", "06 15:00"), capacity=1, duration="10min", max_wait="20min"
    )
    found = pickle.loads(pickle.dumps(fb.fit_timetable(problem, runs=2, step="30min")))
    assert (found.times.tolist(), found.period) == (
        [dt.timedelta(hours=h) for h in (9, 15)],
        np.timedelta64(1, "D"),
    )
    assert (found.schedule.total_wait, found.schedule.late.tolist()) == (
        np.timedelta64(4170, "s"),
        [0],
    )
    assert str(found).splitlines()[2].split() == ["15:00", "0", "0.5", "50%", "0", "s"]
    assert found.to_pandas()["mean_wait"][0] == pd.Timedelta(seconds=2085)
    later = fb.Problem(at("09 16:00"), duration="10min")
    for schedule in (
        found.apply(later),
        policies.timetable(later, "1d", at=found.times),
        policies.timetable(later, "1d", at=["15:00", dt.time(9)]),
    ):
        assert schedule.start == at("10 09:00")
    assert policies.timetable(later, "1w", at="Tue 07:30").start == at("13 07:30")
    weekly = fb.fit_timetable(problem, runs=4, period="1w", keep="Sun 12:00")
    assert [line[:9] for line in str(weekly).splitlines()[1:]] == [
        "Mon 08:11",
        "Tue 08:40",
        "Tue 15:00",
        "Sun 12:00",
    ]


@pytest.mark.parametrize(
    ("options", "request_", "message"),
    [
        ({}, {"runs": 25}, "fits the machines. The nearest that works is runs=24"),
        (
            {"hours": "08:00-10:00"},
            {"runs": 9},
            "within the hours. The nearest that works is runs=3",
        ),
        ({}, {"runs": 2, "max_gap": "5h"}, "fits max_gap. The nearest that works is runs=5"),
        ({}, {"runs": 2, "keep": ["09:00", "09:30"]}, "the machines and keep. No number of runs"),
        (
            {"hours": "08:00-10:00"},
            {"keep": "11:00"},
            "no batch may start; the nearest that works is 10:00",
        ),
        (
            {},
            {"keep": "09:10", "step": "15min"},
            "not on the grid; the nearest that works is 09:15",
        ),
        ({}, {"step": "7min"}, "the nearest step= that does is 6 min"),
        ({"hours": "Mon-Fri 08:00-17:00; Sat 09:00-12:00"}, {}, "Pass period='1w'"),
        ({}, {"keep": "Mon 09:00"}, "only with a period of 1w"),
        ({}, {"keep": "25h"}, "past the end"),
        ({}, {"runs": 0}, "runs is 0"),
        ({}, {"step": "1us"}, "coarser step="),
    ],
)
def test_an_impossible_request_gets_the_nearest_that_works(options, request_, message):
    problem = fb.Problem(at("05 08:10"), duration="1h", **options)
    with pytest.raises(fb.FlowbatchError, match=message):
        fb.fit_timetable(problem, **{"runs": 2, **request_})


def test_a_timetable_that_never_falls_in_the_hours_is_refused():
    problem = fb.Problem(at("05 08:10"), duration="1h", hours="08:00-17:00")
    for options in ({}, {"at": "20:00"}):
        with pytest.raises(fb.InputError, match="never falls"):
            policies.timetable(problem, "1d", **options)


def test_held_out_periods_are_not_seen():
    release = [10 * day + (2 if day < 9 else 6) for day in range(12)]
    found = fb.assess_timetable(fb.Problem(release), runs=1, period=10, own=[7])
    waits = {name: schedule.total_wait for name, schedule in found.held_out.items()}
    assert waits == {"fitted": 18, "even": 18, "own": 3, "optimum": 0}
    assert (found.periods_fitted, found.periods_held_out, found.warnings) == (9, 3, [])
    assert "Held out" in str(found)

    short = fb.assess_timetable(fb.Problem([1] * 5, capacity=2), runs=2, period=10)
    assert not short.held_out
    assert ["at least 3 runs" in short.warnings[0], "too few" in short.warnings[1]] == [True] * 2


LOG = "t,site\n" + "".join(
    f"2026-01-{day:02} {time}\n"
    for day in range(5, 19)
    for time in ("08:10,N", "08:40,N", "15:00,S")
)


@once
@pytest.mark.parametrize("ending", ["csv", "xlsx", "json"])
@pytest.mark.parametrize("options", ["", "--by site", "--period 1w", "--period 12h --step 30s"])
def test_compare_reads_what_the_command_wrote(options, ending, flowbatch):
    fitted = flowbatch(
        f"timetable in --duration 5min --runs 2 {options} -o o.{ending} --json", LOG
    ).json
    by = options if "--by" in options else ""
    scored = flowbatch(f"compare in --duration 5min --timetable o.{ending} {by} --json").json
    assert scored["total_wait"] == fitted["total_wait"]


def test_the_command(flowbatch):
    line = "timetable in --duration 5min --json --runs"
    result = flowbatch(f"{line} 2 --timetable 09:00,17:00 --plot o.png", LOG).json
    assert (result["times"], result["total_wait"]) == ([31_200, 54_000], 14 * 1800)
    assert result["held_out"]["own"]["total_wait"] == 4 * 190 * 60
    assert flowbatch(f"{line} 2 --keep 09:00 --no-holdout").json["times"] == [32_400, 54_000]
    points = flowbatch(f"{line} 1-3 --plot o.png").json["points"]
    assert [point["held_out_mean_wait"] for point in points] == [15_800, 600, 0]
    assert "too few" in flowbatch(f"{line} 2 --where t<2026-01-07").err
    assert "--runs 288" in flowbatch(f"{line} 300").err
    assert "such as 6-16" in flowbatch(f"{line} 9-3").err
    Path("times").write_text("09:00\n17:00\n")
    for times in ("09:00,17:00", "times"):
        assert (
            flowbatch(f"compare in --duration 5min --timetable {times} --json").json["max_wait"]
            == 7200
        )
    assert (
        flowbatch("compare in --timetable 2,7 --period 10 --json", "t\n0\n8").json["total_wait"]
        == 6
    )
    assert "--period" in flowbatch("timetable in --runs 1").err
    assert flowbatch("timetable in --runs 1 --period 10 --json").json["times"] == [0]
