"""Binning on a swept surface, in torch: flat, cylindrical, curved and cavity receivers.

Each bin is cut into cells about as large as the spot's pixels, or left whole if it is smaller. A
cell takes the light's density at its middle, times the area that it shows to the ray there.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from heliobeam.optics.beams import Beams
from heliobeam.optics.binning.light import Light, local_frames, sharpening_for
from heliobeam.plant.frames import dot
from heliobeam.plant.receivers.base import GRAZING_COSINE
from heliobeam.plant.receivers.sweep import Band, Sweep

# A cell is at most this many pixels long, and this share of the spot's window. Larger ones would
# miss detail, and the cells' sum would stray from the beam's power.
_LONGEST_CELL_PX = 1.5
_LONGEST_CELL_SHARE = 1 / 20
# However wide the beam, cells follow a round wall and the rim of an aperture this closely.
_LONGEST_CELL_RAD = 0.1
_CELLS_PER_APERTURE_RADIUS = 8
# A bound on memory. It is reached by a receiver some 1,500 times as wide as the spot's window.
_MOST_CELLS_PER_SIDE = 2**16
# The columns at which torch looks for the part of the surface that a beam can reach.
_PROBES = 2048
# In torch every beam gets the same number of cells along a side: the bins, and so many a pixel.
_CELLS_PER_PIXEL = 2


@dataclass(frozen=True)
class Cuts:
    """Into how many cells n beams cut a bin: `counts` [n, bands, 2], along rows and columns.

    `sharpening` [n] is what keeps the spots' widths at that size of cell.
    """

    counts: Tensor
    sharpening: Tensor


def cuts_for(sweep: Sweep, pitch_m: Tensor, pixels: int) -> Cuts:
    """The cuts for spots of `pixels` pixels a side, each `pitch_m` [n] wide."""
    bins_m = pitch_m.new_tensor(
        [[band.length_m / band.rows, sweep.width_m(band) / sweep.columns] for band in sweep.bands]
    )
    longest_m = pitch_m * min(_LONGEST_CELL_PX, _LONGEST_CELL_SHARE * pixels)
    if sweep.aperture_radius_m:
        longest_m = longest_m.clamp_max(sweep.aperture_radius_m / _CELLS_PER_APERTURE_RADIUS)
    around = math.ceil(sweep.width / sweep.columns / _LONGEST_CELL_RAD) if sweep.is_round else 1
    most = [
        [max(1, _MOST_CELLS_PER_SIDE // n) for n in (b.rows, sweep.columns)] for b in sweep.bands
    ]
    counts = (bins_m / longest_m[:, None, None]).ceil().nan_to_num(1)
    counts = counts.clamp(pitch_m.new_tensor([1, around]), pitch_m.new_tensor(most))
    spacing_px2 = (bins_m / counts / pitch_m[:, None, None]).square().mean((1, 2))
    return Cuts(counts.long(), sharpening_for(spacing_px2.clamp_max(_LONGEST_CELL_PX**2)))


def shares(beams: Beams, sweep: Sweep, frames: Tensor) -> Tensor:
    """The share of each beam [n, R, C] on each bin, for `beam_frames` [n, 4, 3]."""
    pitch_m = beams.size_m / beams.pixels
    cuts = cuts_for(sweep, pitch_m.detach(), beams.pixels)
    view = _View(
        sweep,
        Light.of(beams, cuts.sharpening),
        local_frames(frames, sweep.origin_m, sweep.axes, pitch_m),
        pitch_m[:, None, None],
    )
    spare = _CELLS_PER_PIXEL * beams.pixels
    bands = [view.shares(band, cuts.counts[:, k], spare) for k, band in enumerate(sweep.bands)]
    return torch.cat(bands, 1)


@dataclass(frozen=True)
class _View:
    """A sweep as n beams see it, with `local_frames` [n, 4, 3] and `pitch_m` [n, 1, 1]."""

    sweep: Sweep
    light: Light
    frames: Tensor
    pitch_m: Tensor

    def shares(self, band: Band, cuts: Tensor, spare: int) -> Tensor:
        """The share of each beam [n, rows, C] on a band whose bins get `cuts` [n, 2]."""
        sweep = self.sweep
        down_range, across_range = self._reach(band)
        down, row, row_step = _cells(down_range, band.rows, cuts[:, 0], spare)
        across, column, column_step = _cells(across_range, sweep.columns, cuts[:, 1], spare)
        down, row, row_step = down[:, :, None], row[:, :, None], row_step[:, :, None]
        across, column, column_step = across[:, None], column[:, None], column_step[:, None]

        start, end = (self._points(band, down.new_full((1, 1, 1), at), across) for at in (0, 1))
        along_row = (end - start) * row_step[..., None]
        points = self._points(band, down, across, row_step)
        along_column = self._tangents(band, down, across) * column_step[..., None]
        rays = self.light.rays(self._in_beam(points).flatten(1, 2))
        headings = (self.frames[:, 3:] + rays.slope @ self.frames[:, 1:3]).view_as(points)
        shown = (-dot(self._normals(band, across), headings)).clamp_min(0)
        shown = shown * along_row.norm(dim=-1) * along_column.norm(dim=-1)
        if sweep.aperture_radius_m:
            shown = shown * self._through_aperture(points, headings, (along_row, along_column))
        lit = shown.flatten(1) * self.light.density(rays.pixel, rays.depth) / rays.spread
        bins = (row * sweep.columns + column).flatten(1)
        total = lit.new_zeros(len(lit), band.rows * sweep.columns).scatter_add(1, bins, lit)
        return total.view(-1, band.rows, sweep.columns)

    def _points(self, band: Band, down: Tensor, across: Tensor, step: Tensor | float = 0) -> Tensor:
        """Points [n, ..., 3] in pixels, at these fractions of the band and of the columns.

        A ring that is `step` of the band wide is sampled at its root mean square radius. Its middle
        would count too much light next to the axis.
        """
        radius, along = self._profile(band, down)
        ring = step * (band.end_m[0] - band.start_m[0]) / self.pitch_m
        radius = (radius**2 + ring**2 / 12).sqrt()
        turn = (across - 0.5) * self.sweep.width
        if self.sweep.is_round:
            return _vectors(radius * turn.sin(), radius * turn.cos(), along)
        return _vectors(turn / self.pitch_m, radius, along)

    def _tangents(self, band: Band, down: Tensor, across: Tensor) -> Tensor:
        """How the `_points` change with `across`."""
        radius, _ = self._profile(band, down)
        turn = (across - 0.5) * self.sweep.width
        if self.sweep.is_round:
            return self.sweep.width * _vectors(radius * turn.cos(), -radius * turn.sin(), 0 * turn)
        return _vectors(self.sweep.width / self.pitch_m, 0 * radius, 0 * turn)

    def _profile(self, band: Band, down: Tensor) -> list[Tensor]:
        ends_m = zip(band.start_m, band.end_m, strict=True)
        return [(start_m + down * (end_m - start_m)) / self.pitch_m for start_m, end_m in ends_m]

    def _normals(self, band: Band, across: Tensor) -> Tensor:
        turn = (across - 0.5) * self.sweep.width * self.sweep.is_round
        away, along = band.normal
        return _vectors(away * turn.sin(), away * turn.cos(), torch.full_like(turn, along))

    def _in_beam(self, points: Tensor) -> Tensor:
        return (points - self.frames[:, None, :1]) @ self.frames[:, None, 1:].mT

    def _through_aperture(
        self, points: Tensor, headings: Tensor, sides: tuple[Tensor, Tensor]
    ) -> Tensor:
        """The share of each cell, with these two `sides`, that the aperture's rim leaves lit."""
        drift = headings[..., :2] / headings[..., 2:].clamp_min(GRAZING_COSINE)
        entry = points[..., :2] - points[..., 2:] * drift
        off_axis = (entry.square().sum(-1) + 1e-6).sqrt()
        widths = [dot(entry, side[..., :2] - side[..., 2:] * drift) / off_axis for side in sides]
        width = widths[0].hypot(widths[1]).detach().clamp_min(1e-6)
        inside = (self.sweep.aperture_radius_m / self.pitch_m - off_axis) / width + 0.5
        return inside.clamp(0, 1) * (headings[..., 2] > GRAZING_COSINE)

    @torch.no_grad()
    def _reach(self, band: Band) -> tuple[Tensor, Tensor]:
        """The first and last fraction [n, 2] of the band, and of the columns, that can get light.

        Where the columns close to a ring, their fractions may lie outside 0..1.
        """
        light = self.light
        across = torch.linspace(0, 1, _PROBES, device=self.frames.device)[None, None]
        if self.sweep.is_round and math.isclose(self.sweep.width, 2 * math.pi):
            # The ring is cut open on the side that faces away from the beam.
            facing = self.frames[:, 3, :2, None, None] * (1 if band.lit_inside else -1)
            across = across + facing[:, 0].atan2(facing[:, 1]) / self.sweep.width
        ends = across.new_tensor([[[0], [1]]])
        start, end = self._in_beam(self._points(band, ends, across)).unbind(1)
        steepest = light.drift.abs().sum(-1).amax(-1) * light.half_window
        steepest = (steepest + light.offset.abs().amax(-1))[:, None]
        reach = light.half_window + steepest * start[..., 2].abs().maximum(end[..., 2].abs())
        run = (end - start)[..., :2]
        run = run.abs().clamp_min(1e-6).copysign(run)
        crossings = (
            torch.stack([side * reach[..., None] - start[..., :2] for side in (-1, 1)]) / run
        )
        first = crossings.amin(0).amax(-1).clamp_min(0)
        last = crossings.amax(0).amin(-1).clamp_max(1)
        facing = dot(self._normals(band, across)[:, 0], self.frames[:, 3:])
        lit = (first < last) & (facing < 2 * steepest)
        across = across[:, 0].expand_as(lit)
        spans = [
            (first, last),
            (
                (across - 1 / _PROBES).maximum(across[:, :1]),
                (across + 1 / _PROBES).minimum(across[:, -1:]),
            ),
        ]
        down_range, across_range = (
            torch.stack([low.where(lit, 2).amin(1), high.where(lit, -2).amax(1)], -1)
            for low, high in spans
        )
        return down_range, across_range


def _cells(span: Tensor, bins: int, cuts: Tensor, spare: int) -> tuple[Tensor, Tensor, Tensor]:
    """The middles, bins and lengths [n, K] of the cells that cover the fractions `span` [n, 2].

    K is fixed, so that a GPU need not wait for it. Cells past the span have no length, and a span
    that needs more than K gets fewer cuts.
    """
    count = bins + spare + 2
    fitting = (count - 2) / ((span[:, 1] - span[:, 0]).clamp_min(1e-6) * bins)
    cuts = cuts.minimum(fitting.long().clamp_min(1))[:, None]
    first = (span[:, :1] * bins * cuts).floor().long()
    last = (span[:, 1:] * bins * cuts).ceil().long().minimum(first + bins * cuts)
    cells = first + torch.arange(count, device=span.device)
    middles = (cells.minimum(last - 1) + 0.5) / (bins * cuts)
    return middles, cells // cuts % bins, (cells < last) / (bins * cuts)


def _vectors(*coordinates: Tensor) -> Tensor:
    return torch.stack(torch.broadcast_tensors(*coordinates), -1)
