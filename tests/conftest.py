import pytest

import flowbatch as fb
from flowbatch._backend import why_not_compiled


@pytest.fixture(autouse=True, params=["compiled", "python"])
def backend(request, monkeypatch):
    """Run every test on both backends. A missing extension fails; it does not skip."""
    if request.param == "compiled" and why_not_compiled():
        pytest.fail(f"{fb.__file__} has no compiled kernels: {why_not_compiled()}")
    monkeypatch.setenv("FLOWBATCH_BACKEND", request.param)
    return request.param


def once(test):
    """For a test that chooses its own backends, or is too large for the fallback."""
    return pytest.mark.parametrize("backend", ["compiled"], indirect=True)(test)
