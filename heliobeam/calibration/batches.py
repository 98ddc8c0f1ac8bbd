"""Work through many images on all cores, with only a few of them in memory."""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import torch
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread holds a batch of images, so this bounds the memory on a large machine.
_MOST_THREADS = 16


def in_batches(
    work: Callable[[Sequence[Item]], Sequence[Result]], items: Sequence[Item], size: int = 16
) -> Generator[Result, None, None]:
    """The results of `work` on batches of `items`, in their order.

    A thread for each core does better than torch's own threads on images this small, and keeps
    the cores busy while files are read and written.
    """
    cores = torch.get_num_threads()
    waiting: deque[Future[Sequence[Result]]] = deque()
    threads = min(cores + 1, _MOST_THREADS)
    pool = ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,))
    # NumPy's idle threads would spin after each small product, and take half of the cores' time.
    blas = threadpool_limits(1, "blas")
    try:
        for start in range(0, len(items), size):
            waiting.append(pool.submit(work, items[start : start + size]))
            if len(waiting) > 2 * cores:
                yield from waiting.popleft().result()
        while waiting:
            yield from waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
        blas.restore_original_limits()
        torch.set_num_threads(cores)
