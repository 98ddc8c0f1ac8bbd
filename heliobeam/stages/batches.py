"""Batches that depend on nothing but the seed, the step and the process."""

import os
import random
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from itertools import count
from typing import Any

import cv2
import numpy as np
import torch
from lightning import LightningDataModule
from torch.utils.data import DataLoader, IterableDataset, get_worker_info


def step_seed(seed: int, step: int, rank: int, stream: int = 0) -> int:
    """A 31-bit seed for one training step of the process `rank`. Streams are independent."""
    return int(np.random.SeedSequence([seed, step, rank, stream]).generate_state(1)[0] >> 1)


class SeededBatches(LightningDataModule):
    """A stage's data: `train(seed)` makes one batch, and `validation()` all the held-out ones.

    A batch's seed follows from the step. So a resumed run sees the batches that it would have seen,
    each DDP process sees its own, and it does not matter which worker makes one. `train` may run in
    a forked worker, so it must keep no state and must not read the model. A batch is anything that
    can be pickled and that Lightning can move: tensors, containers, or an object with `to`.

    The runner sets `num_workers`. With `in_workers=False` it is not used, which suits a batch that
    is larger to send than to make.
    """

    def __init__(
        self,
        train: Callable[[int], Any],
        validation: Callable[[], Iterable[Any]],
        seed: int,
        in_workers: bool = True,
    ) -> None:
        super().__init__()
        self.train_batch = train
        self.seed = seed
        self.in_workers = in_workers
        self.num_workers = 0
        self._make_validation = validation
        self._validation: list[Any] | None = None

    def train_dataloader(self) -> DataLoader:
        """Training batches without end, from the trainer's current step on."""
        workers = self.num_workers if self.in_workers else 0
        on_gpu = self.trainer is not None and self.trainer.strategy.root_device.type == "cuda"
        return DataLoader(
            _EndlessBatches(self),
            batch_size=None,
            collate_fn=_unchanged,
            num_workers=workers,
            # A forked worker shares the stage's banks, where a spawned one would copy them.
            multiprocessing_context="fork" if workers else None,
            worker_init_fn=_set_up_worker,
            pin_memory=on_gpu,
            generator=torch.Generator(),  # or the loader would draw from the model's numbers
        )

    def val_dataloader(self) -> DataLoader:
        """The held-out batches, which are made on the first call and then kept."""
        if self._validation is None:
            self._validation = list(self._make_validation())
        batches: Any = self._validation
        return DataLoader(batches, batch_size=None, collate_fn=_unchanged)


class _EndlessBatches(IterableDataset):
    """Each of n workers makes every n-th batch, and the DataLoader asks them in turn."""

    def __init__(self, data: SeededBatches) -> None:
        self.data = data

    def __iter__(self) -> Iterator[Any]:
        trainer = self.data.trainer
        first, rank = (trainer.global_step, trainer.global_rank) if trainer else (0, 0)
        worker = get_worker_info()
        steps = count(first) if worker is None else count(first + worker.id, worker.num_workers)
        for step in steps:
            seed = step_seed(self.data.seed, step, rank)
            with _same_in_any_process(seed):
                batch = self.data.train_batch(seed)
            # A tensor that is sent moves to shared memory for good, and holds a file open.
            # A copy keeps that from happening to a whole bank.
            yield batch if worker is None else deepcopy(batch)


@contextmanager
def _same_in_any_process(seed: int) -> Iterator[None]:
    """Seed the global generators, and use one thread as a worker does: sums depend on that."""
    threads = torch.get_num_threads()
    python_state, numpy_state = random.getstate(), np.random.get_state()
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        random.seed(seed)
        np.random.seed(seed)
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
            random.setstate(python_state)
            np.random.set_state(numpy_state)


def _set_up_worker(number: int) -> None:
    """Let a worker outlive Ctrl-C and SIGTERM, unless the trainer itself ends it.

    A terminal and SLURM signal every process of a job. A worker that died of it would break the
    step, before the trainer has saved its checkpoint.
    """
    cv2.setNumThreads(0)  # OpenCV's threads do not survive a fork
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
    trainer_pid = os.getppid()

    def end_when_the_trainer_says() -> None:
        while signal.sigwaitinfo({signal.SIGTERM}).si_pid != trainer_pid:
            pass
        os._exit(0)

    threading.Thread(target=end_when_the_trainer_says, daemon=True).start()


def _unchanged(batch: Any) -> Any:
    return batch
