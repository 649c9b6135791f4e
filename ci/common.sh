# Sourced by the scripts beside it. Gives each a scratch folder outside the checkout.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
source "$root/ci/python.sh"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH FLOWBATCH_BACKEND FLOWBATCH_BUILD
# Most of what is installed is never imported, and the rest is imported by many processes.
export PIP_COMPILE=0
unset PYTHONDONTWRITEBYTECODE

# venv NAME [PIP ARGUMENT ...]: make ./NAME with $PYTHON, and install into it.
venv() {
    local name=$1
    shift
    "${PYTHON:-python3}" -m venv "$name"
    "$name/bin/pip" install -q "$@"
}

# Copy the checkout to ./checkout, so that scripts can run side by side and leave nothing behind.
copy_checkout() {
    mkdir checkout
    git -C "$root" ls-files -zco --exclude-standard | tar -C "$root" --null -T - -c | tar -xC checkout
}

# Unpack a fresh sdist into ./source. Building there shows that the sdist lacks nothing.
unpack_sdist() {
    venv tools build "$@"
    copy_checkout
    FLOWBATCH_BUILD=pure tools/bin/python -m build --sdist --outdir dist checkout >sdist.log 2>&1 ||
        { cat sdist.log; return 1; }
    mkdir source
    tar -xzf dist/*.tar.gz -C source --strip-components 1
}

# wheel MODE: build ./source with FLOWBATCH_BUILD=MODE into ./MODE.
wheel() {
    FLOWBATCH_BUILD=$1 tools/bin/pip wheel -q --no-deps --wheel-dir "$1" ./source
}

# unpack_debian ARCHITECTURE [APT OPTION ...] -- PACKAGE ...: unpack them into ./ARCHITECTURE.
unpack_debian() {
    local name=$1 package apt=(
        apt-get -qq -o APT::Architecture="$1" -o APT::Architectures="$1" -o APT::Sandbox::User="$(id -un)"
        -o Dir::State="$PWD/apt" -o Dir::State::status="$PWD/apt/status" -o Dir::Cache="$PWD/apt"
    )
    while shift && [[ $1 != -- ]]; do apt+=("$1"); done
    mkdir -p apt/{lists,archives}/partial "$name"
    touch apt/status
    "${apt[@]}" update
    "${apt[@]}" install --download-only --no-install-recommends "${@:2}"
    for package in apt/archives/*.deb; do dpkg -x "$package" "$name"; done
}

kernel_tests=(
    "$root"/tests/engine/test_{exact,descent,labels,guided,shop,sweep,twins,edges,infeasible}.py
    "$root"/tests/operations/test_{timetable,tune,frontier}.py
    "$root"/tests/{model/test_rules,model/test_planners_rules,proof/test_proof}.py
)
# These spend their time in oracles or on long logs.
slow_tests="milp or overload or small_cases or long_queues or pieces_bound or threads_do_not"
