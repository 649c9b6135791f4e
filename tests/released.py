"""Record what a release promises: `python -P tests/released.py VERSION`, with it installed.

The files go into tests/stored, and are never written again.
"""

import argparse
import datetime as dt
import inspect
import json
import pickle
import sys
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

import flowbatch as fb
from flowbatch.cli import main

STORED = Path(__file__).parent / "stored"


def problems():
    minutes = np.array([31, 0, 2, 9, 10, 30, 2, 55])
    morning = dt.datetime(2026, 3, 29, 0, 40, tzinfo=ZoneInfo("Europe/London"))
    stamps = np.datetime64("2026-01-05") + minutes.astype("m8[m]")
    zoned = [morning + dt.timedelta(seconds=int(m)) for m in minutes]
    return {
        "integers": fb.Problem(3 * minutes, capacity=3, duration=24, machines=2, max_wait=90),
        "decimals": fb.Problem(minutes / 4, [None, 9, 2, None, 8, 20, 9, 30], duration=0.5),
        "datetime64": fb.Problem(stamps, duration="5min"),
        "zoned": fb.Problem(zoned, duration="4s"),
    }


def results(problem):
    today = fb.policies.timeout(problem, problem.duration)
    return {
        "problem": problem,
        "schedule": fb.solve(problem, max_batches=4),
        "timeout": today,
        "frontier": fb.frontier(problem),
        "comparison": fb.compare(problem, today),
    }


def public_names(thing):
    fields = getattr(thing, "__dataclass_fields__", ())
    return sorted(name for name in {*dir(thing), *fields} if not name.startswith("_"))


def contents(thing):
    """Every public attribute, as text."""
    values = ((name, getattr(thing, name)) for name in public_names(thing))
    return {
        name: contents(value) if isinstance(value, fb.Schedule) else str(value)
        for name, value in values
        if not callable(value)
    }


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def library():
    """Each public name, with its parameters if it can be called."""
    found = {}
    for module in (fb, fb.plot, fb.policies):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            built_by_users = thing is fb.Problem or inspect.isfunction(thing)
            found[path] = parameters(thing) if built_by_users else None
            for member in public_names(thing) if inspect.isclass(thing) else ():
                value = getattr(thing, member, None)
                found[f"{path}.{member}"] = parameters(value) if inspect.isfunction(value) else None
    return found


def flags():
    """Each command's flags, with their choices and whether they take a value."""

    class Parsed(Exception):
        pass

    def stop(parser, *_):
        raise Parsed(parser)

    real, argparse.ArgumentParser.parse_args = argparse.ArgumentParser.parse_args, stop
    try:
        main([])
    except Parsed as parsed:
        commands = parsed.args[0]._subparsers._group_actions[0].choices
    finally:
        argparse.ArgumentParser.parse_args = real
    return {
        f"{name} {flag}": [action.nargs != 0, action.choices and list(action.choices)]
        for name, command in commands.items()
        for action in command._actions
        for flag in action.option_strings
    }


if __name__ == "__main__":
    made = {name: results(problem) for name, problem in problems().items()}
    texts = {name: {k: contents(v) for k, v in own.items()} for name, own in made.items()}
    with (STORED / f"objects-{sys.argv[1]}.pickle").open("xb") as file:
        pickle.dump((made, texts), file, protocol=4)
    with (STORED / f"interface-{sys.argv[1]}.json").open("x") as file:
        entries = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in (library() | flags()).items())
        file.write("{\n" + ",\n".join(entries) + "\n}\n")
