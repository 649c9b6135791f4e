import json
import shlex
from pathlib import Path
from typing import NamedTuple

import pytest

import flowbatch as fb
from flowbatch._engine.backend import why_not_compiled
from flowbatch._engine.descent import tiny
from flowbatch.cli import main


@pytest.fixture(autouse=True, params=["compiled", "python"])
def backend(request, monkeypatch):
    """Run every test on both backends. A missing extension fails; it does not skip."""
    if request.param == "compiled" and why_not_compiled():
        pytest.fail(f"{fb.__file__} has no compiled kernels: {why_not_compiled()}")
    monkeypatch.setenv("FLOWBATCH_BACKEND", request.param)
    return request.param


@pytest.fixture(autouse=True)
def descent_on_tiny_problems(request, monkeypatch):
    """The oracles can check only tiny problems, which labels would otherwise keep from the cuts."""
    if request.path.parent.name in ("engine", "model", "operations", "proof"):
        monkeypatch.setattr(tiny, "TINY_JOBS", 0)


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
