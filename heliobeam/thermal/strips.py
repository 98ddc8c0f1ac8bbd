"""How a flux map's bins lie on the panels, and in which order the salt passes them.

A strip is the part of a panel that lies in one column of the map, so its tubes all get the same
flux. A column that straddles two panels has two strips. Arrays on the S strips are [R, S] and in
flow order: row 0 is where the salt enters the panel, whether that is at its top or its foot.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from heliobeam.plant.receivers.salt_circuit import FlowPaths


@dataclass(frozen=True, eq=False)
class Strips:
    """The S strips of a receiver with P panels, K flow paths, and bins of `shape` [R, C].

    Each strip has a `panel`, a `column` and a `width` [S], which is a share of the receiver's.
    Strips are sorted as the columns run.
    """

    shape: tuple[int, int]
    flow_paths: FlowPaths
    panel: NDArray
    column: NDArray
    width: NDArray

    @classmethod
    def cut(cls, shape: tuple[int, int], flow_paths: FlowPaths) -> Self:
        """Cut a receiver at every edge of a panel or a column."""
        columns = shape[1]
        panels = sum(map(len, flow_paths))
        # In units of 1 / (panels · columns) of the width, every edge is a whole number.
        edges = np.union1d(np.arange(panels + 1) * columns, np.arange(columns + 1) * panels)
        left = edges[:-1]
        return cls(shape, flow_paths, left // columns, left // panels, np.diff(edges) / edges[-1])

    @cached_property
    def path(self) -> NDArray:
        """The flow path [S] that each strip belongs to."""
        path_of = {panel: n for n, path in enumerate(self.flow_paths) for panel in path}
        return np.array([path_of[panel] for panel in self.panel])

    @cached_property
    def mixing(self) -> NDArray:
        """The matrix [P, S] that mixes the salt from the strips in each panel's header."""
        panels = self.panel.max() + 1
        return (self.panel == np.arange(panels)[:, None]) * self.width * panels

    @cached_property
    def feeding(self) -> NDArray:
        """The matrix [S, S] from the strips' outlets to their inlets.

        A strip of a path's first panel has a row of zeros, since the receiver's inlet feeds it.
        """
        before = np.zeros_like(self.mixing)
        for path in self.flow_paths:
            before[list(path[1:])] = self.mixing[list(path[:-1])]
        return before[self.panel]

    @cached_property
    def at_inlet(self) -> NDArray:
        """Whether each strip [S] is in the first panel of its path."""
        return np.asarray(~self.feeding.any(1))

    def entering(self, leaving_c: NDArray, inlet_c: float) -> NDArray:
        """The temperature [R, S] of the salt that enters each cell, from what leaves each."""
        entering_c = np.empty_like(leaving_c)
        entering_c[0] = self.feeding @ leaving_c[-1] + self.at_inlet * inlet_c
        entering_c[1:] = leaving_c[:-1]
        return entering_c

    def path_outlets(self, leaving: NDArray) -> NDArray:
        """What leaves each path [..., K], from what leaves each strip [..., S]."""
        return leaving @ self.mixing[[path[-1] for path in self.flow_paths]].T

    @cached_property
    def path_shares(self) -> NDArray:
        """The share of each of the B bins that lies in each path [K, B]."""
        in_path = self.path == np.arange(len(self.flow_paths))[:, None]
        return np.stack(
            [self.mean_in_bins(np.tile(strips, (self.shape[0], 1))).ravel() for strips in in_path]
        )

    def along_paths(self, at_outlet: NDArray) -> NDArray:
        """Values [R, S] that grow evenly from 0 at the inlet to `at_outlet` [K] at each outlet."""
        place = {panel: n for path in self.flow_paths for n, panel in enumerate(path)}
        passed = np.array([place[panel] for panel in self.panel])
        rows = np.arange(1, self.shape[0] + 1)[:, None] / self.shape[0]
        per_panel = at_outlet / [len(path) for path in self.flow_paths]
        return (passed + rows) * per_panel[self.path]

    def from_bins(self, values: NDArray) -> NDArray:
        """The value [R, S] of the bin that each cell of a strip lies in, from a map [R, C]."""
        return self._turned(values.reshape(self.shape)[:, self.column])

    def mean_in_bins(self, values: NDArray) -> NDArray:
        """A map [R, C] of `values` [R, S], in which strips that share a bin count by area."""
        weighted = self._turned(values) * self.width * self.shape[1]
        return np.add.reduceat(weighted, self._column_starts, axis=1)

    def least_in_bins(self, values: NDArray) -> NDArray:
        """A map [R, C] of `values` [R, S], with the least of the strips that share a bin."""
        return np.minimum.reduceat(self._turned(values), self._column_starts, axis=1)

    def _turned(self, values: NDArray) -> NDArray:
        """From rows that start at the top to rows in flow order, or back."""
        return np.where(self._runs_up, values[::-1], values)

    @cached_property
    def _runs_up(self) -> NDArray:
        return np.isin(self.panel, [panel for path in self.flow_paths for panel in path[::2]])

    @cached_property
    def _column_starts(self) -> NDArray:
        return np.searchsorted(self.column, np.arange(self.shape[1]))
