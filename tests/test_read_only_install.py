"""Compiled kernels run where neither the package's folder nor the home folder can be written."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import heliobeam

KERNEL = "import numba\n\n@numba.njit(cache=True)\ndef double(x):\n    return 2 * x\n"


@pytest.mark.parametrize("first", ["", "import numba; "])
def test_a_cached_kernel_runs_and_leaves_nothing_behind(tmp_path, first):
    package = tmp_path / "heliobeam"
    package.mkdir()
    for name in ("__init__.py", "kernel_cache.py"):
        shutil.copy(Path(heliobeam.__file__).with_name(name), package)
    (package / "kernel.py").write_text(KERNEL)
    # A file in a folder's place stops root from writing too, which permissions do not.
    (package / "__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir()
    kept = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    done = subprocess.run(
        [sys.executable, "-c", first + "from heliobeam.kernel import double; print(double(21))"],
        cwd=tmp_path,
        env=kept | {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp")},
        capture_output=True,
        text=True,
    )
    assert done.stdout == "42\n", done.stderr
    assert not list((tmp_path / "tmp").iterdir())
