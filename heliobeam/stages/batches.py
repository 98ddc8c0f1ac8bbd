"""Batches that depend on nothing but the seed, the step and the process."""

from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import Any

import numpy as np
from lightning import LightningDataModule
from torch.utils.data import DataLoader


def step_seed(seed: int, step: int, rank: int, stream: int = 0) -> int:
    """A 31-bit seed for one training step of the process `rank`. Streams are independent."""
    return int(np.random.SeedSequence([seed, step, rank, stream]).generate_state(1)[0] >> 1)


class SeededBatches(LightningDataModule):
    """A stage's data: `train(seed)` makes one batch, and `validation()` all the held-out ones.

    A batch's seed follows from the step, so a resumed run sees the batches that it would have seen,
    and each DDP process sees its own. A batch is anything that Lightning can move: tensors,
    containers, or an object with `to`.
    """

    def __init__(
        self, train: Callable[[int], Any], validation: Callable[[], Iterable[Any]], seed: int
    ) -> None:
        super().__init__()
        self.train_batch = train
        self.seed = seed
        self._make_validation = validation
        self._validation: list[Any] | None = None

    def train_dataloader(self) -> Iterable[Any]:
        """Training batches without end, from the trainer's current step on."""
        return _Endless(self)

    def val_dataloader(self) -> DataLoader:
        """The held-out batches, which are made on the first call and then kept."""
        if self._validation is None:
            self._validation = list(self._make_validation())
        batches: Any = self._validation
        return DataLoader(batches, batch_size=None, collate_fn=lambda batch: batch)


class _Endless:
    def __init__(self, data: SeededBatches) -> None:
        self.data = data

    def __iter__(self) -> Iterator[Any]:
        trainer = self.data.trainer
        first, rank = (trainer.global_step, trainer.global_rank) if trainer else (0, 0)
        for step in count(first):
            yield self.data.train_batch(step_seed(self.data.seed, step, rank))
