"""Finds a heliostat's wrong records, and the jumps of its zeros.

Either is an unknown pair of angles that is added to some records: to one, or to all from one on.
An event is kept if the records are likelier with it than without, by more than it is rare. A jump
thus needs two records after it, since one is explained as well by a wrong record.

Vectors of n records hold all of the first joint's angles, and then all of the second's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

# The chance that a record is wrong, and that the zeros jump between two records.
_WRONG_CHANCE = 0.02
_JUMP_CHANCE = 0.002
# An event's size is drawn with one of these standard deviations, each as likely as the others.
_SIZES_MRAD = np.array([3.0, 20.0, 300.0])
# A jump has at least this many records on either side.
_RECORDS_BESIDE_A_JUMP = 2


@dataclass(frozen=True)
class Event:
    """A wrong record, or a jump just before a record. `variance_mrad2` is that of its size."""

    is_jump: bool
    record: int
    variance_mrad2: float

    @property
    def records(self) -> slice:
        """The records that it moves."""
        return slice(self.record, None if self.is_jump else self.record + 1)


def inverse(covariance: NDArray) -> NDArray:
    """The inverse of a positive definite matrix, at half the cost of a general one."""
    factor, failed = lapack.dpotrf(covariance, lower=True)
    if failed:
        return np.linalg.pinv(covariance, hermitian=True)
    lower, _ = lapack.dpotri(factor, lower=True, overwrite_c=True)
    return lower + lower.T - np.diag(lower.diagonal())


def with_events(covariance: NDArray, events: Sequence[Event]) -> NDArray:
    """The records' covariance [2n, 2n] with the events' unknown sizes added to it."""
    count = len(covariance) // 2
    blocks = covariance.reshape(2, count, 2, count).copy()
    for event in events:
        for joint in range(2):
            blocks[joint, event.records, joint, event.records] += event.variance_mrad2
    return blocks.reshape(covariance.shape)


def find_events(
    covariance: NDArray, misses_mrad: NDArray, earlier: Sequence[Event]
) -> tuple[list[Event], NDArray]:
    """The events that best explain `misses_mrad` [2n], and the precision [2n, 2n] with them.

    `covariance` [2n, 2n] is that without any event. Each of the `earlier` events is first dropped,
    or exchanged for a better one. Then the best event is added for as long as one is worth it.
    """
    events = list(earlier)
    for event in earlier:
        events.remove(event)
        best = _best_event(inverse(with_events(covariance, events)), misses_mrad, events)
        if best:
            events.append(best)
    while True:
        precision = inverse(with_events(covariance, events))
        best = _best_event(precision, misses_mrad, events)
        if best is None:
            return events, precision
        events.append(best)


def _best_event(precision: NDArray, misses_mrad: NDArray, known: Sequence[Event]) -> Event | None:
    """The new event with the highest odds, or None if none is more likely than not."""
    count = len(misses_mrad) // 2
    pulls = (precision @ misses_mrad).reshape(2, count)
    blocks = precision.reshape(2, count, 2, count)[[0, 0, 1], :, [0, 1, 1]]
    # A jump's sums run over all later records. Row 0 is for wrong records, and row 1 for jumps.
    later_blocks = blocks[:, ::-1, ::-1].cumsum(1).cumsum(2)[:, ::-1, ::-1]
    first, mixed, second = np.stack([blocks.diagonal(0, 1, 2), later_blocks.diagonal(0, 1, 2)], 1)
    pull_1, pull_2 = np.stack([pulls, pulls[:, ::-1].cumsum(1)[:, ::-1]], 1)

    variances = _SIZES_MRAD[:, None, None] ** 2
    first = first + 1 / variances
    second = second + 1 / variances
    determinant = np.maximum(first * second - mixed**2, variances**-2.0)
    explained = (second * pull_1**2 - 2 * mixed * pull_1 * pull_2 + first * pull_2**2) / determinant
    chances = np.array([[_WRONG_CHANCE], [_JUMP_CHANCE]]) / len(_SIZES_MRAD)
    log_odds = (explained - np.log(determinant * variances**2)) / 2 + np.log(chances)

    sound = np.ones(count, dtype=bool)
    for event in known:
        log_odds[:, int(event.is_jump), event.record] = -np.inf
        sound[event.record] &= event.is_jump
    before = sound.cumsum() - sound
    beside = np.minimum(before, sound.sum() - before)
    log_odds[:, 1, (beside < _RECORDS_BESIDE_A_JUMP) | ~sound] = -np.inf
    size, kind, record = np.unravel_index(log_odds.argmax(), log_odds.shape)
    if not log_odds[size, kind, record] > 0:
        return None
    return Event(bool(kind), int(record), float(_SIZES_MRAD[size] ** 2))
