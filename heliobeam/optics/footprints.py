"""Shares each ray's power among the bins that its footprint covers.

A footprint is a box, so rays that line up with the bins tile the surface however large they
are. Only its four edges are written down, as steps; summing along rows and columns fills it in.
"""

import torch
from torch import Tensor

from heliobeam.plant.receivers import GridHits

# The narrowest footprint, in bins. Power is divided by the span, which so must not be 0.
MIN_SPAN = 1e-2
# Columns added on each side of a receiver that wraps, and so half the widest footprint there.
SEAM_COLUMNS = 8
# Power under this share of a map's peak is what rounding leaves where no light falls.
ROUNDING_SHARE = 1e-11


def deposit(
    hits: GridHits, rays_kw: Tensor, groups: Tensor, shape: tuple[int, int, int], wraps: bool
) -> Tensor:
    """Power [groups, R, C] from rays [n, P], of which row i adds to the map `groups[i]`."""
    count, rows, columns = shape
    seam = SEAM_COLUMNS if wraps else 0
    column_span = hits.column_span.clamp_max(2 * seam) if wraps else hits.column_span
    row_at, row_step = _edges(hits.row, hits.row_span, rows)
    column_at, column_step = _edges(hits.column + seam, column_span, columns + 2 * seam)
    height = rows + 2
    width = columns + 2 * seam + 2
    slots = ((groups[:, None, None] * height + row_at) * width)[..., None] + column_at[..., None, :]
    steps = (row_step * (rays_kw * hits.share)[..., None])[..., None] * column_step[..., None, :]
    table = steps.new_zeros(count * height * width).index_add(0, slots.flatten(), steps.flatten())
    filled = table.view(count, height, width).cumsum(1).cumsum(2)[:, :rows, :-2]
    folded = (torch.arange(columns + 2 * seam, device=table.device) - seam) % columns
    power_kw = filled.new_zeros(shape).index_add(2, folded, filled)
    # Rounding leaves traces of either sign where no light falls.
    noise = power_kw.abs() < ROUNDING_SHARE * power_kw.detach().abs().amax((1, 2), keepdim=True)
    return (power_kw - (power_kw * noise).detach()).to(rays_kw.dtype)


def _edges(middle: Tensor, span: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """The four cells [..., 4] next to a box's two edges, and the step that each one takes."""
    middle, span = middle.double(), span.double().clamp_min(MIN_SPAN)
    edges = torch.stack([middle - span / 2, middle + span / 2], -1).clamp(0, size)
    cells = edges.detach().floor()
    past = edges - cells
    steps = torch.cat([1 - past, past], -1) * past.new_tensor([1, -1, 1, -1]) / span[..., None]
    return torch.cat([cells, cells + 1], -1).long(), steps
