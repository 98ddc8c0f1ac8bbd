"""Runs a compiled kernel on as many cores as torch uses.

Kernels release the GIL instead of using numba's own thread pool, which is not safe beside
forked data loaders or concurrent callers.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor

# LLVM's fast-math flags, which let loops run on vectors. Kernels must not rely on NaN or infinity.
_FAST = {"nsz", "arcp", "contract", "afn", "reassoc", "nnan", "ninf"}

kernel = numba.njit(nogil=True, cache=True, fastmath=_FAST, error_model="numpy")
inlined = numba.njit(forceinline=True, fastmath=_FAST, error_model="numpy")


def in_parallel(function: Callable[..., None], count: int, *arguments: Any) -> None:
    """Call `function(first, step, *arguments)` so that each of `count` tasks is done once."""
    threads = min(torch.get_num_threads(), count)
    if threads <= 1:
        function(0, 1, *arguments)
        return
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(function, first, threads, *arguments) for first in range(1, threads)]
        function(0, threads, *arguments)
    for other in others:
        other.result()


def as_array(tensor: Tensor) -> np.ndarray:
    """A CPU tensor as kernels take it: contiguous, and float32 unless it holds integers."""
    tensor = tensor.detach()
    return (tensor.float() if tensor.is_floating_point() else tensor).contiguous().numpy()
