# Sourced. Prefer the system's Python, if it can make environments and compile kernels. Distributions
# build it with profile-guided optimisation, which pyenv does not, and the tests are mostly Python.
if /usr/bin/python3 - 2>/dev/null <<'PYTHON'; then
import ensurepip, pathlib, sys, sysconfig
assert sys.version_info >= (3, 11) and pathlib.Path(sysconfig.get_path("include"), "Python.h").exists()
PYTHON
    PATH=/usr/bin:$PATH
fi
