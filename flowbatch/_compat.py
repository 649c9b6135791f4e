"""All that exists only so that released pickles load."""

import sys
from importlib import import_module

MOVED = {
    "_compare": "_operations.compare",
    "_frontier": "_operations.frontier",
    "_problem": "_model.problem",
    "_schedule": "_model.schedule",
    "_jobs": "_model.jobs",
    "_certificate": "_proof.certificate",
    "_time.ticks": "_model.ticks",
    "_time.calendar": "_model.calendar",
    "_time.dial": "_model.wall_clock",
}


def install() -> None:
    for old, new in MOVED.items():
        sys.modules[f"flowbatch.{old}"] = import_module(f"flowbatch.{new}")
