"""Where and how a test runs."""

import subprocess
import sys
import textwrap

import pytest

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses rlimits, /proc and SIGINT")


def once(test):
    """For a test that chooses its own backends, or is too large for the fallback."""
    return pytest.mark.parametrize("backend", ["compiled"], indirect=True)(test)


def python(code, *arguments):
    command = [sys.executable, "-P", "-c", textwrap.dedent(code), *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
