"""The page of --report: what it says, and how a browser takes it."""

import hashlib
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest

import flowbatch as fb

pytestmark = pytest.mark.parametrize("backend", ["compiled"], indirect=True)

HOSTILE = "<img src=//example.invalid/x onerror=alert(1)>{{7*7}}$a^$"
LOG = "id,ready,site\n" + "".join(
    f"{HOSTILE if day + hour == 10 else f'J{day}{hour}'},2026-03-0{day} {hour:02}:00,{HOSTILE}\n"
    for day in range(1, 6)
    for hour in (9, 10, 14)
)
PROBLEM = "in --duration 30min --capacity 2 --id id --report r.html"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    ("line", "answer"),
    [
        ("solve --max-batches 10", "The 15 jobs go in 10 batches, with a mean wait of 20 min."),
        ("solve --machines 1-2", "On 2 machine(s) there are 15 batches"),
        ("solve --family site --by site", f"site {HOSTILE}"),
        ("compare --timeout 2h", "Knowing every arrival, a plan could make 10 batches"),
        ("frontier --wait-cost 1/h --fee 2", "The cheapest has 10, and costs 25.00."),
        ("timetable --runs 2 --timetable 12:00,15:00", "Run at 10:00, 14:00."),
        ("timetable --runs 2-3 --max-wait 5min --fewest-late", "and 100.0% with 3 runs."),
        ("tune --max-batches 10", "Start when 2 are waiting, or when the oldest has waited 1 h."),
    ],
)
def test_each_command_has_a_page(flowbatch, line, answer):
    outcome = flowbatch(f"{line} {PROBLEM}", LOG)
    assert outcome.status == 0, outcome.err
    page = Page(Path("r.html").read_text("utf-8"))
    assert answer in page.text
    assert [source[:5] for source in page.sources] == ["data:"] * 2
    assert f"flowbatch {fb.__version__}" in page.text
    assert hashlib.sha256(LOG.encode()).hexdigest() in page.text


def test_the_command_on_the_page_makes_it_again(flowbatch):
    flowbatch(f"solve {PROBLEM} --where 'site!=x y' --save-config job.toml", LOG)
    flowbatch("solve --config job.toml --max-batches 9")
    first = Path("r.html").read_text("utf-8")
    (line,) = re.findall(r"flowbatch (solve .*)", Page(first).text)
    assert ("--config" in line, flowbatch(line).status) == (False, 0)
    assert Path("r.html").read_text("utf-8").split("<footer>")[0] == first.split("<footer>")[0]


def test_a_timetable_that_is_not_proven_says_so(tmp_path):
    problem = fb.Problem([0, 0, 3], capacity=1, max_wait=0, duration=1)
    timetable = fb.fit_timetable(problem, runs=2, period=10, fewest_late=True)
    fb.write_report(tmp_path / "r.html", timetable)
    assert "on time. Runs fill up, so this is the best found." in (tmp_path / "r.html").read_text()


def test_from_the_library(tmp_path):
    problem = fb.Problem([0, 1, 9], duration=2, due=[2, 3, 9])
    fb.write_report(tmp_path / "r.html", fb.solve(problem), ids="abc", title="<b>")
    page = Page((tmp_path / "r.html").read_text("utf-8"))
    assert ("c (late)" in page.text, "<b>" in page.text, "b" in page.tags) == (True, True, False)
    with pytest.raises(fb.InputError, match="result is a Problem"):
        fb.write_report(tmp_path / "r.html", problem)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium on the PATH")
def test_a_browser_keeps_users_text_as_text_and_prints_it(flowbatch):
    flowbatch(f"solve {PROBLEM} --family site", LOG)
    quiet = "--disable-background-networking --disable-component-update --disable-sync"
    flags = f"--headless --disable-gpu --disable-quic --no-first-run {quiet}".split()
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    browser = subprocess.run(
        [
            "chromium",
            *flags,
            "--user-data-dir=profile",
            "--print-to-pdf=r.pdf",
            "--dump-dom",
            Path("r.html").resolve().as_uri(),
        ],
        capture_output=True,
        check=True,
        text=True,
    )
    page = Page(browser.stdout)
    assert page.text.count(HOSTILE) > 15
    assert all(source.startswith("data:") for source in page.sources)
    assert Path("r.pdf").read_bytes().count(b"/Type /Page\n") == 2
