"""Build the kernels. FLOWBATCH_BUILD chooses how:

auto      compile them if there is a compiler, else install the fallback alone (the default)
release   compile them or fail
checked   as release, with bounds checks on
pure      compile nothing
"""

import os
import sysconfig
from pathlib import Path

from setuptools import Extension, setup

MODE = os.environ.get("FLOWBATCH_BUILD", "auto")
if MODE not in ("auto", "release", "checked", "pure"):
    raise SystemExit(f"FLOWBATCH_BUILD={MODE}: use auto, release, checked or pure")

# Free-threaded Python has no stable ABI.
STABLE_ABI = MODE != "pure" and not sysconfig.get_config_var("Py_GIL_DISABLED")


def kernels() -> list[Extension]:
    from Cython.Build import cythonize

    checked = MODE == "checked"
    extensions = cythonize(
        [
            Extension(
                f"flowbatch._compiled.{source.stem}",
                [source.as_posix()],
                define_macros=[("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else [],
                py_limited_api=STABLE_ABI,
            )
            for source in sorted(Path("flowbatch/_compiled").glob("*.pyx"))
        ],
        build_dir=f"build/{MODE}/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": checked,
            "initializedcheck": checked,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    )
    for extension in extensions:
        extension.optional = MODE == "auto"  # cythonize drops this flag
    return extensions


setup(
    ext_modules=[] if MODE == "pure" else kernels(),
    options={
        # One folder a mode, so that a wheel never picks up another mode's kernels.
        "build": {"build_base": f"build/{MODE}"},
        "build_ext": {"parallel": os.cpu_count()},
        "bdist_wheel": {"py_limited_api": "cp311"} if STABLE_ABI else {},
    },
)
