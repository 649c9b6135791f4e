"""Build the kernels. FLOWBATCH_BUILD chooses how:

auto      compile them if there is a compiler, else install the fallback alone (the default)
release   compile them or fail
checked   as release, with bounds checks on
pure      compile nothing
"""

import multiprocessing
import os
import sysconfig
import tempfile
from pathlib import Path

from setuptools import Extension, setup

MODE = os.environ.get("FLOWBATCH_BUILD", "auto")
if MODE not in ("auto", "release", "checked", "pure"):
    raise SystemExit(f"FLOWBATCH_BUILD={MODE}: use auto, release, checked or pure")

# Free-threaded Python has no stable ABI.
STABLE_ABI = MODE != "pure" and not sysconfig.get_config_var("Py_GIL_DISABLED")


# Cython's support for typed arrays is most of each module's code, so all share one copy.
SHARED = "flowbatch._compiled._runtime"

# Debug information would be most of the wheel. Flags that the builder gives are kept.
IS_LEAN = os.name == "posix" and "CFLAGS" not in os.environ


def extension(name: str, sources: list[str]) -> Extension:
    return Extension(
        name,
        sources,
        define_macros=[("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else [],
        py_limited_api=STABLE_ABI,
        extra_compile_args=["-g0", "-O3"] if IS_LEAN else [],
    )


def compiler_fault() -> str:
    """Asked first, since translating the kernels takes half a minute."""
    from distutils import ccompiler, errors, sysconfig  # as setuptools provides them

    compiler = ccompiler.new_compiler()
    sysconfig.customize_compiler(compiler)
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder, "probe.c")).write_text("int probe;\n")
        try:
            compiler.compile([str(source)], output_dir=folder)
        except (errors.CCompilerError, errors.DistutilsError) as error:
            return str(error)
    return ""


def kernels() -> list[Extension]:
    from Cython.Build import cythonize

    if fault := compiler_fault():
        if MODE == "auto":
            return []
        raise SystemExit(f"error: the C compiler does not work: {fault}")
    checked, sources = MODE == "checked", sorted(Path("flowbatch/_compiled").glob("*.pyx"))
    modules = [extension(f"flowbatch._compiled.{one.stem}", [one.as_posix()]) for one in sources]
    extensions = cythonize(
        [extension(SHARED, [f"build/{MODE}/cython/_runtime.c"]), *modules],
        build_dir=f"build/{MODE}/cython",
        shared_utility_qualified_name=SHARED,
        # Where processes are spawned and not forked, each would run this script again.
        nthreads=os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0,
        compiler_directives={
            "language_level": 3,
            "boundscheck": checked,
            "initializedcheck": checked,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "binding": False,
            "freethreading_compatible": True,  # no kernel has state that outlives its call
        },
    )
    for one in extensions:
        one.optional = MODE == "auto"  # cythonize drops this flag
    return extensions


EXTENSIONS = [] if MODE == "pure" else kernels()
setup(
    ext_modules=EXTENSIONS,
    options={
        # One folder a mode, so that a wheel never picks up another mode's kernels.
        "build": {"build_base": f"build/{MODE}"},
        "build_ext": {"parallel": os.cpu_count()},
        "bdist_wheel": {"py_limited_api": "cp311"} if STABLE_ABI and EXTENSIONS else {},
    },
)
