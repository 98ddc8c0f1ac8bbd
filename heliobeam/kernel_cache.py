"""A folder for numba's compiled kernels, also where heliobeam is installed read-only."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path


def ensure_kernel_cache() -> None:
    """Give numba a folder to write to, since it refuses to define a cached kernel without one.

    The first choice is the user's NUMBA_CACHE_DIR, then the package's own folder, then the user's
    cache. Failing these, the kernels are compiled anew in each run, into a private temporary
    folder: numba runs what it finds in its cache, so one that others can write to will not do.
    """
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if (chosen and _is_writable(Path(chosen))) or _is_writable(
        Path(__file__).parent / "__pycache__"
    ):
        return
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    folder = Path(home_cache) / "numba"
    if not (folder.is_absolute() and _is_writable(folder)):
        folder = Path(tempfile.mkdtemp(prefix="heliobeam-kernels-"))
        atexit.register(_remove, folder, os.getpid())
    # Through the environment, so that numba need not be imported yet and workers inherit it.
    os.environ["NUMBA_CACHE_DIR"] = str(folder)
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _remove(folder: Path, owner: int) -> None:
    """Remove the folder, unless this is a forked worker of the process that still uses it."""
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)
