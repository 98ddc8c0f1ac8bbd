#!/usr/bin/env bash
# Makes .venv in the checkout and installs heliobeam into it, unless that is done already.
# PYTHON names the interpreter to use; by default it is the first of version 3.11 or newer.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# A change to pyproject.toml, or a checkout that has moved, calls for a new install.
stamp=.venv/heliobeam-installed
wanted="$(pwd -P) $(cksum < pyproject.toml)"
if [[ -f $stamp && $(< "$stamp") == "$wanted" ]] && .venv/bin/python -c ''; then
    exit 0
fi

find_python() {
    for python in ${PYTHON:-python3 python3.13 python3.12 python3.11 python}; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2> /dev/null; then
            echo "$python"
            return
        fi
    done
    echo "heliobeam needs Python 3.11 or newer; name yours in PYTHON." >&2
    return 1
}

if ! .venv/bin/python -m pip --version &> /dev/null; then
    python=$(find_python)
    "$python" -m venv .venv
fi
echo "Installing heliobeam into .venv. The first time, this takes a few minutes." >&2
.venv/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]' >&2
echo "$wanted" > "$stamp"
