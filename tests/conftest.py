import gc
import json
import shlex
import sys
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import pytest
from helpers.cases import Case
from helpers.families import Mixed
from helpers.ruled import Ruled
from helpers.running import tuned

import flowbatch as fb
from flowbatch._engine.backend import why_not_compiled
from flowbatch._engine.sweep.tuning import TUNING as SWEEP
from flowbatch.cli import main

# A test asks many questions of one case, and reading a tiny problem takes as long as solving it.
for kind in (Case, Mixed, Ruled):
    kind.problem = lru_cache(1)(kind.problem)


def pytest_collection_finish():
    """Or each full collection of garbage would look through all that the libraries have loaded."""
    gc.freeze()


@pytest.fixture(autouse=True, params=["compiled", "python"])
def backend(request, monkeypatch):
    """Run every test on both backends. A missing extension fails; it does not skip."""
    if request.param == "compiled" and why_not_compiled():
        pytest.fail(f"{fb.__file__} has no compiled kernels: {why_not_compiled()}")
    monkeypatch.setenv("FLOWBATCH_BACKEND", request.param)
    return request.param


ROUTES = ["as shipped", "sweep by prices", "no sweep"]


@pytest.fixture(params=ROUTES)
def route(request, monkeypatch):
    """The oracles can check only tiny problems, which one sweep would keep from the other paths.

    Returns a function that gives this route's half of so many seeds.
    """
    if request.param == "sweep by prices":
        tuned(monkeypatch, SWEEP, small_jobs=0)
    elif request.param == "no sweep":
        tuned(monkeypatch, SWEEP, most_numbers=0)
    return lambda count: [
        seed for seed in range(count) if (seed // 3 + ROUTES.index(request.param)) % 2
    ]


@pytest.fixture
def no_sweep(monkeypatch):
    tuned(monkeypatch, SWEEP, most_numbers=0)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def flowbatch(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder, after saving any `data` as the file `in`."""
    if sys.maxsize < 2**32:
        pytest.skip("the command needs pyarrow, which has no 32-bit build")
    monkeypatch.chdir(tmp_path)

    def run(line, data=None):
        if data is not None:
            Path("in").write_bytes(data if isinstance(data, bytes) else data.encode())
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run
