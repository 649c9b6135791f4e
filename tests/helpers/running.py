"""Where and how a test runs."""

import subprocess
import sys
import textwrap

import pytest

import flowbatch as fb
from flowbatch._engine.interface import Runtime
from flowbatch._engine.workers import WorkerPool

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses rlimits, /proc and SIGINT")


def once(test):
    """For a test that chooses its own backends, or is too large for the fallback."""
    return pytest.mark.parametrize("backend", ["compiled"], indirect=True)(test)


def python(code, *arguments):
    command = [sys.executable, "-P", "-c", textwrap.dedent(code), *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def tuned(monkeypatch, tuning, **changes):
    """Change some of an engine's tuning, until the test ends."""
    for name, value in changes.items():
        assert name in vars(tuning)
        monkeypatch.setitem(vars(tuning), name, value)


def runtime_of(backend):
    return Runtime(backend, WorkerPool())


def played(policy, problem, span):
    """The policy's schedule; or None if the machines close before it has finished."""
    try:
        return policy(problem, span)
    except fb.InfeasibleError as error:
        if "still has jobs waiting" not in str(error):
            raise
    return None
