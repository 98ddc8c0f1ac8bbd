"""Flux tables: what each candidate aim point puts on the receiver."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numba
import numpy as np
from numpy.typing import NDArray

# Flux below this share of a group's peak is dropped, which halves a cylinder's tables.
_NEGLIGIBLE = 1e-5


@dataclass(frozen=True, eq=False)
class Candidates:
    """The aim points that each group of like heliostats may take.

    `group` [N] numbers each heliostat's group. `points_m` [G, S, 3] holds a lattice of `rows` by
    `columns` on the receiver, row by row from the top, and then two places for a defocused
    heliostat: above and below the receiver. An index into S is called a choice.
    """

    group: NDArray
    points_m: NDArray
    rows: int
    columns: int

    @property
    def on_receiver_count(self) -> int:
        """Choices below this number are on the receiver."""
        return self.rows * self.columns

    @cached_property
    def members(self) -> tuple[NDArray, NDArray]:
        """The heliostats sorted by group [N], and where each group starts among them [G + 1]."""
        order = np.argsort(self.group, kind="stable")
        return order, np.searchsorted(self.group[order], np.arange(len(self.points_m) + 1))

    def aims_m(self, choices: NDArray) -> NDArray:
        return self.points_m[self.group, choices]

    def per_group(self, values: NDArray) -> NDArray:
        return np.bincount(self.group, values, len(self.points_m))

    def representatives(self) -> NDArray:
        """One heliostat of each group [G]."""
        order, starts = self.members
        return order[starts[:-1]]

    def choice_at(self, row: NDArray, column: NDArray) -> NDArray:
        """The choice nearest to lattice coordinates. Rows past the edges are the defocused ones."""
        row, column = np.rint(row).astype(np.int64), np.rint(column).astype(np.int64)
        on_receiver = row * self.columns + column.clip(0, self.columns - 1)
        return np.where(
            row < 0,
            self.on_receiver_count,
            np.where(row >= self.rows, self.on_receiver_count + 1, on_receiver),
        )

    def row_and_column(self, choices: NDArray) -> tuple[NDArray, NDArray]:
        row, column = np.divmod(choices, self.columns)
        off = choices >= self.on_receiver_count
        row = np.where(off, np.where(choices == self.on_receiver_count, -1, self.rows), row)
        return row, np.where(off, self.columns // 2, column)


@dataclass(frozen=True, eq=False)
class FluxTables:
    """`flux` [G, S, K] is kW/m² per kW of beam, on the K bins `bins` [G, K] that a group can reach.

    `spans` [G, S, 2] is the range of K outside which a choice's flux is zero, and `reach` [G] the
    number of K's entries in use.
    """

    candidates: Candidates
    flux: NDArray
    bins: NDArray
    reach: NDArray
    spans: NDArray
    areas_m2: NDArray

    @classmethod
    def from_maps(cls, candidates: Candidates, maps: Iterable[NDArray], areas_m2: NDArray) -> Self:
        """From each group's dense maps [lit choices, B], one group at a time to save memory."""
        kept = [_compress(dense) for dense in maps]
        reach = np.array([len(bins) for bins, _ in kept])
        groups, choices = candidates.points_m.shape[:2]
        flux = np.zeros((groups, choices, max(reach.max(), 1)), np.float32)
        all_bins = np.zeros((groups, flux.shape[2]), np.int64)
        spans = np.zeros((groups, choices, 2), np.int64)
        for group in reversed(range(groups)):
            bins, values = kept.pop()
            flux[group, : len(values), : len(bins)], all_bins[group, : len(bins)] = values, bins
            used = flux[group] > 0
            spans[group, :, 0] = used.argmax(1)
            spans[group, :, 1] = (used.shape[1] - used[:, ::-1].argmax(1)) * used.any(1)
        return cls(candidates, flux, all_bins, reach, spans, areas_m2.astype(np.float64))

    @cached_property
    def intercept(self) -> NDArray:
        """The share of its beam [G, S] that a choice puts on the receiver."""
        return self.weighted(np.ones_like(self.areas_m2))

    @cached_property
    def peak_bins(self) -> NDArray:
        """The bin [G, S] on which each choice puts most."""
        return np.take_along_axis(self.bins, self.flux.argmax(2), 1)

    def weighted(self, bin_weights: NDArray) -> NDArray:
        """`intercept` with each bin's power counted `bin_weights` [B] times."""
        weights = (bin_weights * self.areas_m2).astype(np.float32)
        return _weighted(self.flux, self.spans, weights[self.bins])

    def total(self, choices: NDArray, power_kw: NDArray) -> NDArray:
        """The flux [B] in kW/m² when each heliostat takes its choice [N]."""
        groups, count = self.flux.shape[:2]
        shares = np.bincount(self.candidates.group * count + choices, power_kw, groups * count)
        shares = shares.reshape(groups, count)
        return _total(self.flux, self.bins, self.spans, shares, len(self.areas_m2))

    def dense(self, group: int) -> NDArray:
        """A group's maps [S, B]."""
        maps = np.zeros((self.flux.shape[1], len(self.areas_m2)), np.float32)
        maps[:, self.bins[group, : self.reach[group]]] = self.flux[group, :, : self.reach[group]]
        return maps


def _compress(dense: NDArray) -> tuple[NDArray, NDArray]:
    matters = dense > _NEGLIGIBLE * dense.max()
    bins = np.flatnonzero(matters.any(0))
    return bins, (dense * matters)[:, bins]


@numba.njit(cache=True, fastmath=True)
def weigh_candidates(flux: NDArray, spans: NDArray, weights: NDArray, out: NDArray) -> None:
    """One group's tables [S, K] times `weights` [K], into `out` [S]."""
    for choice in range(len(flux)):
        start, stop = spans[choice]
        row, weight = flux[choice, start:stop], weights[start:stop]
        total = np.float32(0)
        for k in range(len(row)):
            total += row[k] * weight[k]
        out[choice] = total


@numba.njit(cache=True)
def _weighted(flux: NDArray, spans: NDArray, weights: NDArray) -> NDArray:
    out = np.empty(flux.shape[:2])
    for group in range(len(flux)):
        weigh_candidates(flux[group], spans[group], weights[group], out[group])
    return out


@numba.njit(cache=True, fastmath=True)
def _total(flux: NDArray, bins: NDArray, spans: NDArray, shares: NDArray, count: int) -> NDArray:
    total = np.zeros(count)
    for group in range(len(flux)):
        for choice in np.flatnonzero(shares[group]):
            for k in range(spans[group, choice, 0], spans[group, choice, 1]):
                total[bins[group, k]] += shares[group, choice] * flux[group, choice, k]
    return total
