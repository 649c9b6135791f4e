"""The choice of backend is visible, and the fallback is quiet until it matters."""

from helpers.running import once, python

import flowbatch as fb

WITHOUT_KERNELS = """
    import os, sys, warnings
    del os.environ["FLOWBATCH_BACKEND"]
    sys.modules["flowbatch._compiled"] = None
    warnings.simplefilter("always")
    warnings.showwarning = lambda message, *_: print("warning")
    import flowbatch as fb
"""


def test_the_environment_chooses_and_the_argument_overrules(backend):
    assert fb.get_backend() == fb.solve(fb.Problem([0])).backend == backend
    assert fb.solve(fb.Problem([0]), backend="python").backend == "python"


@once
def test_the_fallback_warns_once_and_only_for_a_large_solve_unasked():
    process = python(f"""{WITHOUT_KERNELS}
    large = fb.Problem(range(50_000))
    print(fb.get_backend(), fb.solve(fb.Problem([0, 1])).backend)
    print("asked", fb.solve(large, backend="python").num_batches)
    fb.solve(large), fb.solve(large)
    try:
        fb.solve(large, backend="compiled")
    except fb.InputError as error:
        print("no compiled kernels" in str(error))
    """)
    assert process.communicate()[0].splitlines() == [
        "python python",
        "asked 50000",
        "warning",
        "True",
    ]


@once
def test_the_library_imports_only_numpy():
    process = python("""
        import sys, flowbatch as fb
        print(fb.frontier(fb.Problem([0, 3])).schedule(1).total_wait)
        print({"pandas", "matplotlib", "pyarrow", "rich", "scipy"}.intersection(sys.modules))
    """)
    assert process.communicate()[0] == "3\nset()\n"
