"""Programs and pickles made for a released version keep working. See released.py."""

import json
import pickle

import pytest
from conftest import once
from released import STORED, contents, flags, library, problems

import flowbatch as fb

INTERFACE = json.loads((STORED / "interface-1.json").read_text())


@once
def test_released_calls_still_fit():
    now = library()
    for name, released in INTERFACE.items():
        if name.startswith("flowbatch"):
            assert name in now
            if released is not None:
                by_position = [p for p in released if p[1] != "KEYWORD_ONLY"]
                assert now[name][: len(by_position)] == by_position, name
                assert all(p in now[name] for p in released), name
                assert all(p[2] is not None for p in now[name] if p not in released), name


@once
def test_released_flags_are_still_taken():
    now = flags()
    for name, released in INTERFACE.items():
        if not name.startswith("flowbatch"):
            assert now[name][0] == released[0], name
            assert now[name][1] is None or set(released[1]) <= set(now[name][1]), name


def includes(now, then):
    if isinstance(then, dict):
        return all(includes(now[name], value) for name, value in then.items())
    return now == then


@pytest.mark.parametrize("name", problems())
def test_released_pickles_open_whole_and_still_work(name):
    made, texts = (part[name] for part in pickle.loads((STORED / "objects-1.pickle").read_bytes()))
    for kind, thing in made.items():
        assert includes(contents(thing), texts[kind]), kind
        assert includes(contents(pickle.loads(pickle.dumps(thing))), texts[kind]), kind
        assert repr(thing).startswith(f"<{type(thing).__name__}")

    problem, schedule, curve = made["problem"], made["schedule"], made["frontier"]
    assert fb.solve(problem, max_batches=4).total_wait == schedule.total_wait
    assert fb.verify(problem, schedule.start).total_wait == schedule.total_wait
    assert curve.schedule(4).total_wait == schedule.total_wait
    assert str(curve) == str(fb.frontier(problems()[name]))
    assert str(fb.compare(problem, made["timeout"])) == str(made["comparison"])
    assert "delay" in str(made["timeout"])
    assert schedule.to_pandas()["batch"].tolist() == schedule.batch.tolist()
