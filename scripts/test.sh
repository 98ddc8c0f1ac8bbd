#!/usr/bin/env bash
# Runs the tests. Arguments go to pytest, as in: scripts/test.sh tests/formats
# Tests on real data run when HELIOBEAM_TEST_DATA names its folder, and are skipped otherwise.
set -euo pipefail
if [[ -n ${HELIOBEAM_TEST_DATA:-} ]]; then
    HELIOBEAM_TEST_DATA=$(cd "$HELIOBEAM_TEST_DATA" && pwd)
fi
cd "$(dirname "${BASH_SOURCE[0]}")/.."

bash scripts/venv.sh
# The tests' tensors are small, so a process for each core is faster than threads in one process.
export OMP_NUM_THREADS=${OMP_NUM_THREADS:-1}
exec .venv/bin/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile "$@"
