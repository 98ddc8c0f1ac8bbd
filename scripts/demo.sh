#!/usr/bin/env bash
# Runs the whole chain on a simulated plant, and prints the report's path.
# Arguments go to `heliobeam demo`, as in: scripts/demo.sh out=/tmp/demo
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

bash "$root/scripts/venv.sh"
exec "$root/.venv/bin/python" -m heliobeam demo "$@"
