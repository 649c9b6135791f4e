"""The stored answers of the oracles are those that they give."""

import pytest
from helpers import families, oracles, ruled
from helpers.cases import FIRST_SEED, draw
from helpers.running import once


@once
@pytest.mark.skipif(FIRST_SEED, reason="only the usual cases have stored answers")
@pytest.mark.parametrize(
    ("oracle", "case"),
    [
        (oracles.exhaustive, lambda seed: draw(seed, (3, 7))),
        (ruled.exhaustive, lambda seed: ruled.draw_ruled(seed, (1, 5))),
        (families.exhaustive, lambda seed: families.draw_mixed(seed, (1, 6), "plain")),
    ],
)
def test_stored_answers_are_current(oracle, case):
    for seed in range(5):
        answer = oracle(case(seed))
        assert answer == oracle.afresh(case(seed))
        assert oracle.is_filed(case(seed)), "record them again, as helpers/remembered.py says"
