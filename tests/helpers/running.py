"""Where and how a test runs."""

import subprocess
import sys
import textwrap

import pytest

import flowbatch as fb
from flowbatch._engine.interface import Runtime
from flowbatch._engine.shop.tuning import TUNING as SHOP
from flowbatch._engine.shop.tuning import Work
from flowbatch._engine.workers import WorkerPool
from flowbatch._model.cost_arguments import read_objective
from flowbatch._model.problem import tick_problem
from flowbatch._model.view import with_objective
from flowbatch._proof.bound import lower_bound

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses rlimits, /proc and SIGINT")


PHASES = ("warm", "hot", "hottest", "packing", "route", "minimax", "near", "beam", "packing_beam")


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


def with_shop_work(monkeypatch, work, **others):
    """Give each phase of the shop search this much work for each job."""
    efforts = {f"{name}_work": Work(0, 0, 0, work) for name in PHASES}
    tuned(
        monkeypatch,
        SHOP,
        **efforts,
        price_work=Work(0, 0, 0, 20 * work),
        **{"hot_work_per_job": min(work, 3000)} | others,
    )


def bound_by(certificate, problem, costs):
    """What the checker makes of it. `verify` would not tell a bound that is too high."""
    objective = read_objective(tick_problem(problem), costs.get("batch_cost"), costs.get("costs"))
    bound = lower_bound(with_objective(tick_problem(problem), objective), certificate)
    return objective.reported(bound)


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
