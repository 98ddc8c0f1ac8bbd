"""Flux tables: what each candidate aim point puts on the receiver.

In shapes, N counts heliostats, G groups, S a group's candidate aim points, B the receiver's bins,
and K the bins that one group can reach.
"""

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

    `group` [N] numbers each heliostat's group. `points_m` [G, S, 3] holds a grid of `rows` by
    `columns` on the receiver, row by row from the top, and then two places for a defocused
    heliostat: above and below the receiver. A heliostat's choice is an index into S.
    """

    group: NDArray
    points_m: NDArray
    rows: int
    columns: int

    @property
    def on_receiver_count(self) -> int:
        """How many candidates lie on the receiver. A choice of this or more defocuses."""
        return self.rows * self.columns

    @cached_property
    def members(self) -> tuple[NDArray, NDArray]:
        """The heliostats sorted by group [N], and where each group starts among them [G + 1]."""
        order = np.argsort(self.group, kind="stable")
        return order, np.searchsorted(self.group[order], np.arange(len(self.points_m) + 1))

    def aims_m(self, choices: NDArray) -> NDArray:
        """The aim point [N, 3] that each heliostat's choice [N] stands for."""
        return self.points_m[self.group, choices]

    def per_group(self, values: NDArray) -> NDArray:
        """Sum the heliostats' `values` [N] within each group [G]."""
        return np.bincount(self.group, values, len(self.points_m))

    def representatives(self) -> NDArray:
        """The index of the first heliostat of each group [G]."""
        order, starts = self.members
        return order[starts[:-1]]

    def choice_at(self, row: NDArray, column: NDArray) -> NDArray:
        """The choice nearest to a row and column. A row past the top or bottom defocuses."""
        row = np.rint(row).astype(np.int64)
        column = np.rint(column).astype(np.int64).clip(0, self.columns - 1)
        above = self.on_receiver_count
        below = self.on_receiver_count + 1
        return np.select([row < 0, row >= self.rows], [above, below], row * self.columns + column)

    def defocused(self, choices: NDArray, which: NDArray) -> NDArray:
        """The choices [N] with the heliostats `which` [N] defocused, past their nearer edge."""
        lower_half = self.row_and_column(choices)[0] >= self.rows / 2
        return np.where(which, self.on_receiver_count + lower_half, choices)

    def row_and_column(self, choices: NDArray) -> tuple[NDArray, NDArray]:
        """Where each choice lies on the grid. Defocused ones get the row -1 or `rows`."""
        row, column = np.divmod(choices, self.columns)
        defocused = choices >= self.on_receiver_count
        defocused_row = np.where(choices == self.on_receiver_count, -1, self.rows)
        return np.where(defocused, defocused_row, row), np.where(
            defocused, self.columns // 2, column
        )


@dataclass(frozen=True, eq=False)
class FluxTables:
    """The flux that each group puts on the receiver from each of its candidate aim points.

    `flux` [G, S, K] is in kW/m² per kW of beam, on the `bins` [G, K] that the group can reach. Only
    the first `reach` [G] of the K entries are in use, and a candidate's flux is zero outside its
    range `spans` [G, S, 2] of them. `areas_m2` [B] are the bins' areas.
    """

    candidates: Candidates
    flux: NDArray
    bins: NDArray
    reach: NDArray
    spans: NDArray
    areas_m2: NDArray

    @classmethod
    def from_maps(cls, candidates: Candidates, maps: Iterable[NDArray], areas_m2: NDArray) -> Self:
        """Compress each group's maps [candidates on the receiver, B] into tables.

        `maps` yields one group at a time, so that the full maps are never all in memory.
        """
        kept = [_compress(dense) for dense in maps]
        reach = np.array([len(bins) for bins, _ in kept])
        groups, count = candidates.points_m.shape[:2]
        flux = np.zeros((groups, count, max(reach.max(), 1)), np.float32)
        all_bins = np.zeros((groups, flux.shape[2]), np.int64)
        spans = np.zeros((groups, count, 2), np.int64)
        for group in reversed(range(groups)):
            bins, values = kept.pop()
            flux[group, : len(values), : len(bins)] = values
            all_bins[group, : len(bins)] = bins
            used = flux[group] > 0
            spans[group, :, 0] = used.argmax(1)
            spans[group, :, 1] = (used.shape[1] - used[:, ::-1].argmax(1)) * used.any(1)
        return cls(candidates, flux, all_bins, reach, spans, areas_m2.astype(np.float64))

    @cached_property
    def intercept(self) -> NDArray:
        """The share of the beam [G, S] that lands on the receiver from each candidate."""
        return self.weighted(np.ones_like(self.areas_m2))

    @cached_property
    def peak_bins(self) -> NDArray:
        """The bin [G, S] that gets the highest flux from each candidate."""
        return np.take_along_axis(self.bins, self.flux.argmax(2), 1)

    def weighted(self, bin_weights: NDArray) -> NDArray:
        """The intercept [G, S], with the power in each bin multiplied by `bin_weights` [B]."""
        weights = (bin_weights * self.areas_m2).astype(np.float32)
        return _weighted(self.flux, self.spans, weights[self.bins])

    def total(self, choices: NDArray, power_kw: NDArray) -> NDArray:
        """The flux [B] in kW/m² when each heliostat takes its choice [N]."""
        groups, count = self.flux.shape[:2]
        aimed_kw = np.bincount(self.candidates.group * count + choices, power_kw, groups * count)
        aimed_kw = aimed_kw.reshape(groups, count)
        return _total(self.flux, self.bins, self.spans, aimed_kw, len(self.areas_m2))

    def dense(self, group: int) -> NDArray:
        """One group's flux per kW of beam [S, B] on all of the receiver's bins."""
        maps = np.zeros((self.flux.shape[1], len(self.areas_m2)), np.float32)
        maps[:, self.bins[group, : self.reach[group]]] = self.flux[group, :, : self.reach[group]]
        return maps


def _compress(dense: NDArray) -> tuple[NDArray, NDArray]:
    """The bins [K] on which a group's maps [S, B] matter, and the maps [S, K] on them."""
    matters = dense > _NEGLIGIBLE * dense.max()
    bins = np.flatnonzero(matters.any(0))
    return bins, (dense * matters)[:, bins]


@numba.njit(cache=True, fastmath=True)
def weigh_candidates(flux: NDArray, spans: NDArray, weights: NDArray, out: NDArray) -> None:
    """One group's tables [S, K] times `weights` [K], into `out` [S]."""
    for choice in range(len(flux)):
        start, stop = spans[choice]
        row = flux[choice, start:stop]
        weight = weights[start:stop]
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
def _total(flux: NDArray, bins: NDArray, spans: NDArray, aimed_kw: NDArray, count: int) -> NDArray:
    """Sum the tables into a flux [`count`], for the kW [G, S] aimed at each candidate."""
    total = np.zeros(count)
    for group in range(len(flux)):
        for choice in np.flatnonzero(aimed_kw[group]):
            for k in range(spans[group, choice, 0], spans[group, choice, 1]):
                total[bins[group, k]] += aimed_kw[group, choice] * flux[group, choice, k]
    return total
