"""Any text gives a value or one of our own errors, and what we print reads back.

The texts are good ones, damaged at random. `ci/parsers` runs these with new seeds.
"""

import datetime as dt
import json
import random
import re
import shlex
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from helpers.cases import FIRST_SEED
from helpers.running import once

import flowbatch as fb
from flowbatch._time.units import parse_span, span_in_words, span_text

pytestmark = pytest.mark.filterwarnings("ignore::flowbatch.FlowbatchWarning")

PIECES = [
    *"0123456789 \t\n,;:.-+/=<>!\"'[]{}()%\\\0TZPe",
    *"\N{ARABIC-INDIC DIGIT THREE}\N{SUPERSCRIPT TWO}\N{EN DASH}\N{NO-BREAK SPACE}\u017f\u0130",
    *("..", "24", "60", "0000", "9999", "-1", "9" * 19, "9" * 400, "1e99", "1e-99", "1e999999999"),
    *("nan", "inf", "null", "true", "ns", "min", "w", "Sun", "PM", "+14:00", ".123456789"),
    *("0001-01-01", "9999-12-31", "2026-02-30", "2026-03-29 02:30", "24:00", "23:59:60"),
]
LONG = 30_000  # so that a parser which goes back over its text holds the suite up
LOGS = {
    "dates": "id,release,n\na,2026-03-02 09:00,1\nb,2026-03-02 09:20,2\nc,2026-03-02 11:00,3\n",
    "zoned": "id,release,n\na,2026-03-02T09:00+01:00,1\nb,2026-03-02T09:20+01:00,2\n",
    "times": "id,release,n\na,09:00,1\nb,09:20,2\nc,11:00,3\n",
    "plain": "id,release,n\na,0,1\nb,2.5,2\nc,70,3\n",
}
SPANS = ["90min", "1h 30min", "PT5M", "00:10:00", "0 days 00:05:00", "2.5"]
TIMES = ["2026-03-02 10:00", "2026-03-02T10:00:00.5+01:00", "2 Mar 2026 10:00 AM", "10:00", "40"]
PERIODS = ["Mon-Fri 08:00-17:00; Sat", "06:00-14:00,22:00-02:00", "0..90", "09:00..12:00"]
OPTIONS = {
    "--duration": [*SPANS, "1=10min,4=12min"],
    "--max-wait": SPANS,
    "--headway": SPANS,
    "--not-before": TIMES,
    "--machines 2 --busy-until": TIMES,
    "--hours": PERIODS,
    "--closed": [*PERIODS, "2026-03-01..2026-03-02", "2026-03-02 09:00-10:00,2026-12-25"],
    "--machines": ["1-2", "06:00-14:00=2,14:00-06:00=1"],
    "--quota": ["6/day", "2/50"],
    "--batch-cost": [*SPANS, "07:00-23:00=2h,23:00-07:00=30min"],
    "--wait-cost": ["30/h", "0.5"],
    "--wait-cost 3/h --energy 2 --price": ["0.25", "07:00-23:00=0.30,23:00-07:00=0.12"],
    "--where": ["n >= 2", "id!=a", "release<09:30", "release>=2026-03-02", "release = 2.5"],
}
FILES = {
    "solve log.csv --duration 10min --wait-cost 3/h --energy 1 --tariff": [
        "from,price\n2026-03-02 00:00,7\n2026-03-02 10:00,8.5\n2026-03-03 00:00,1\n",
        "period;price\n00:00-12:00;7,5\n12:00-24:00;8\n",
    ],
    "solve log.csv --duration": ["size,latency_ms\n1,10\n4,12.5\n", '[{"size":4,"time":"2min"}]'],
    "solve log.csv --family id --families": ["family,duration,capacity\na,5min,2\nb,1h,\nc,2min,1"],
    "solve log.csv --duration 10min --closed": [
        "date\n2026-03-02\n",
        "from,to\n2026-03-02 09:00,2026-03-02 10:00",
    ],
    "compare log.csv --duration 10min --timetable": ["time\n09:30\n12:00\n", "time\nMon 11:30\n"],
    "solve log.csv --duration 10min --id id --now '2026-03-02 09:30' --from": [
        "id,release,n,batch,machine,start,wait\na,2026-03-02 09:00,1,0,0,2026-03-02 09:10,600\n"
    ],
    "solve --duration 10min": [
        LOGS["dates"],
        LOGS["zoned"],
        LOGS["times"],
        'release\n"2 March 2026, 9:00 AM"\n',
        '{"release": "09:00"}',
    ],
}


def damaged(texts, seed, count):
    """Each with a piece or two put in, in place of nothing, of a letter or of a whole word."""
    rng = random.Random(f"{FIRST_SEED} {seed}")
    for _ in range(count):
        text = rng.choice(texts)
        for _ in range(rng.choice([1, 1, 2])):
            words = [word.span() for word in re.finditer(r"\w+", text)] or [(0, 0)]
            at = rng.randint(0, len(text))
            first, last = rng.choice([(at, at), (at, at + 1), rng.choice(words)])
            piece = rng.choice(["", rng.choice(PIECES), rng.choice(PIECES), rng.choice(PIECES)])
            if piece and rng.random() < 0.05:
                piece *= LONG // len(piece)
            text = text[:first] + piece + text[last:]
        yield text


def check_answers_or_explains(outcome):
    status, out, err = outcome
    assert (status == 0 and out) or (status in (1, 2) and "flowbatch" in err)


@once
@pytest.mark.parametrize("option", OPTIONS)
def test_any_option(flowbatch, option):
    def run(text, log):
        duration = 10 if log == "plain" else "10min"
        return flowbatch(f"solve in --duration {duration} {option}={shlex.quote(text)}", LOGS[log])

    for text in OPTIONS[option]:
        assert any(run(text, log).status == 0 for log in LOGS), text
    for log in LOGS:
        for text in damaged(OPTIONS[option], option + log, 5):
            check_answers_or_explains(run(text, log))


@once
@pytest.mark.parametrize("command", FILES)
def test_any_file(flowbatch, command):
    Path("log.csv").write_text(LOGS["dates"])
    for text in FILES[command]:
        assert flowbatch(f"{command} in --capacity 4", text).status == 0, text
    for text in damaged(FILES[command], command, 20):
        check_answers_or_explains(flowbatch(f"{command} in --capacity 4", text))


@once
@pytest.mark.parametrize(
    ("argument", "texts"),
    [
        ("duration", SPANS[:-1]),
        ("not_before", TIMES[:2]),
        ("hours", PERIODS[:2]),
        ("closed", [*PERIODS[:2], "2026-03-01..2026-03-02", "2026-03-02 09:00-10:00"]),
    ],
)
@pytest.mark.parametrize("zone", [None, dt.timezone(dt.timedelta(hours=1))])
def test_any_argument(argument, texts, zone):
    release = [dt.datetime(2026, 3, 2, hour, tzinfo=zone) for hour in (9, 10)]
    solved = 0
    for text in [*texts, *damaged(texts, (argument, zone), 60)]:
        try:
            problem = fb.Problem(release, **{"duration": "5min", argument: text})
            schedule = fb.solve(problem)
        except (fb.InputError, fb.InfeasibleError, fb.TooLargeError):
            continue
        assert fb.verify(problem, schedule.start).num_batches > 0
        solved += 1
    assert solved


@once
@pytest.mark.parametrize("options", [{}, {"weight": [1, 3, 1, 2]}])
def test_any_certificate(options):
    problem = fb.Problem([0, 1, 2, 9], max_wait=8, capacity=2, duration=3, **options)
    goal = {"max_batches": 3, "batch_cost": 2}
    schedule = fb.solve(problem, **goal)
    proof = fb.certify(problem, schedule, **goal)
    assert fb.Certificate.from_json(proof.to_json()) == proof
    dearer, outcomes = schedule.start + 1, set()
    for text in [proof.to_json(), *damaged([proof.to_json()], options, 400)]:
        try:
            read = fb.Certificate.from_json(text)
        except fb.InputError:
            outcomes.add("unreadable")
            continue
        assert fb.Certificate.from_json(read.to_json()) == read
        with pytest.raises(fb.InvalidScheduleError):  # no damage may prove a worse plan
            fb.verify(problem, dearer, certificate=read)
        try:
            fb.verify(problem, schedule.start, certificate=read, tolerance="10%")
            outcomes.add("proven")
        except fb.InvalidScheduleError:
            outcomes.add("not proven")
    assert outcomes == {"unreadable", "proven", "not proven"}


@once
def test_printed_spans_read_back():
    rng = random.Random(FIRST_SEED)
    for _ in range(500):
        nanoseconds = rng.randrange(10 ** rng.randint(1, 9)) * 10 ** rng.randint(0, 9)
        seconds = Fraction(nanoseconds, 10**9)
        assert parse_span(span_text(nanoseconds)) == seconds
        words = span_in_words(seconds)
        assert parse_span(words) == pytest.approx(seconds, rel=0.01), words


@once
@pytest.mark.parametrize("zone", ["", "Z", "-03:30"])
@pytest.mark.parametrize("unit", ["m", "s", "ms", "ns"])
def test_printed_times_read_back(flowbatch, unit, zone):
    """As an option, and from a plan."""
    rng = np.random.default_rng(FIRST_SEED)
    first = np.datetime64("1900", unit) + np.timedelta64(rng.integers(300 * 365), "D")
    times = first + np.sort(rng.integers(10**7, size=3))
    log = "release\n" + "".join(f"{time}{zone}\n" for time in times)
    status, out, err = flowbatch("solve in --duration 1s --max-batches 1 -o plan.csv", log)
    assert status == 0, err
    last = re.search(r"^releases .* to (.*)", out, re.MULTILINE)[1]
    together = flowbatch("verify plan.csv --duration 1s --json").json["total_wait"]
    held = flowbatch(f"solve in --duration 1s --not-before '{last}' --json")
    assert held.json["total_wait"] == together > 0


@once
@pytest.mark.parametrize(
    ("options", "side", "message"),
    [
        ("--duration in", "size,time\n1e-99,2min\n", "write a whole number"),
        ("--duration=--", "", "give it a value"),
        ("--duration 1min --count in", "", "write a whole number"),
        (f"--duration 1min --wait-cost 0.{'3' * 5000}/h", "", "give a number"),
        (f"--duration '1{' ' * LONG}x'", "", "--duration is"),
        (f"--duration 1min --hours 'Mon{' ' * LONG}x'", "", "write it as"),
        (f"--duration 1min --where 'release<09:30{' ' * LONG}x'", "", "like the column"),
    ],
    ids=lambda text: text[:40],
)
def test_extreme_texts_are_refused(flowbatch, options, side, message):
    Path("log.csv").write_text("release,in\n09:00,1e-99\n")
    status, _, err = flowbatch(f"solve log.csv {options}", side)
    assert (status, message in err) == (2, True), err


@once
def test_extreme_certificates_are_refused():
    problem = fb.Problem([0, 1, 2], duration=3, weight=[1, 3, 1])
    schedule = fb.solve(problem, max_batches=2)
    stored = json.loads(fb.certify(problem, schedule, max_batches=2).to_json())
    with pytest.raises(fb.InputError, match="1e999999999 is out of range"):
        fb.Certificate.from_json(json.dumps(stored | {"tick": "1e999999999"}))
    dear = fb.Certificate.from_json(
        json.dumps(stored | {"budget_price": 10**400, "max_batches": 3})
    )
    with pytest.raises(fb.InvalidScheduleError) as raised:
        fb.verify(problem, schedule.start, certificate=dear)
    assert raised.value.gap == schedule.weighted_wait
