"""The oracles' answers, kept in tests/stored/oracles so that no run works them out again.

An answer is filed under its question and the text of its oracle's module. So after a change to an
oracle, and for any new case, it is worked out afresh. To file those too, empty the folder and run
the tests with FLOWBATCH_TEST_RECORD=1.
"""

import ast
import hashlib
import inspect
import os
from functools import cache, wraps
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "stored" / "oracles"
SHARED_CODE = Path(__file__).with_name("oracles.py").read_text()


def remembered(oracle):
    """`oracle.afresh` is the oracle itself, and `oracle.is_filed` says if it has an answer."""
    path = FOLDER / f"{oracle.__module__.split('.')[-1]}.{oracle.__name__}.txt"
    lines = path.read_text().splitlines() if path.exists() else []
    filed = dict(line.split(" ", 1) for line in lines)
    code = SHARED_CODE + inspect.getsource(inspect.getmodule(oracle))
    version = hashlib.sha256(code.encode()).hexdigest()

    def key_of(*question):
        return hashlib.sha256(repr((version, question)).encode()).hexdigest()[:12]

    @cache
    @wraps(oracle)
    def ask(*question):
        if (key := key_of(*question)) in filed:
            return ast.literal_eval(filed[key])
        answer = oracle(*question)
        if os.environ.get("FLOWBATCH_TEST_RECORD"):
            filed[key] = repr(answer).replace(" ", "")
            with path.open("a") as file:
                file.write(f"{key} {filed[key]}\n")
        return answer

    ask.afresh, ask.is_filed = oracle, lambda *question: key_of(*question) in filed
    return ask
