"""Bins beams on any receiver: with the compiled kernels on a CPU, and else in torch."""

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from heliobeam.optics.beams import Beams, beam_frames, pixel_rays
from heliobeam.optics.binning import compiled, meshes, sweeps
from heliobeam.optics.footprints import deposit
from heliobeam.plant.receivers import GridReceiver, MeshReceiver, Receiver

MEMORY_BUDGET_MB = 400
_BYTES_PER_SAMPLE = 600
# Along each side of a pixel, on a receiver that says only where rays meet it.
_RAYS_PER_PIXEL = 3


def bin_beams(
    beams: Beams,
    receiver: Receiver,
    aim_points_m: Tensor,
    power_kw: Tensor,
    groups: Tensor | None = None,
    group_count: int = 1,
    index: Tensor | None = None,
) -> Tensor:
    """Flux [group_count, R, C] in kW/m², differentiable in `aim_points_m` and `power_kw`.

    Entry i sends `power_kw[i]` in the shape of beam `index[i]` (by default beam i) to
    `aim_points_m[i]`, and adds to the map `groups[i]` (by default map 0).
    """
    device = beams.spots.device
    index = torch.arange(len(beams), device=device) if index is None else index
    groups = torch.zeros_like(index) if groups is None else groups
    frames = beam_frames(beams.positions_m[index], aim_points_m.expand(len(index), 3))
    power_kw = power_kw.expand(len(index))
    binner = compiled.bin_power if compiled.serves(beams, receiver) else bin_power
    binned_kw = binner(beams, receiver, frames, power_kw, index, groups, group_count)
    return binned_kw / receiver.areas_m2.to(device)


def intercepts(beams: Beams, receiver: Receiver, aim_points_m: Tensor) -> Tensor:
    """The share [N] of each beam that lands on the receiver."""
    with torch.inference_mode(False), torch.enable_grad():
        power_kw = torch.ones(len(beams), device=beams.spots.device, requires_grad=True)
        flux_kw_m2 = bin_beams(beams, receiver, aim_points_m.detach().clone(), power_kw)
        total_kw = (flux_kw_m2 * receiver.areas_m2.to(power_kw.device)).sum()
        return torch.autograd.grad(total_kw, power_kw)[0].clamp(0, 1)


def bin_power(
    beams: Beams,
    receiver: Receiver,
    frames: Tensor,
    power_kw: Tensor,
    index: Tensor,
    groups: Tensor,
    group_count: int,
) -> Tensor:
    """Power [group_count, R, C] in kW, in torch, for `beam_frames` [n, 4, 3].

    It serves every receiver and device, and works in chunks that keep to the memory budget.
    """

    def chunk_kw(rows: slice, frames: Tensor, power_kw: Tensor) -> Tensor:
        shares = _shares(beams.select(index[rows]), receiver, frames)
        empty_kw = shares.new_zeros(group_count, *receiver.shape)
        return empty_kw.index_add(0, groups[rows], shares * power_kw[:, None, None])

    samples = _samples_per_beam(beams.pixels, receiver)
    step = max(1, MEMORY_BUDGET_MB * 2**20 // (_BYTES_PER_SAMPLE * samples))
    # Recomputing each chunk in the backward pass keeps that pass under the budget too.
    recompute = len(index) > step and (frames.requires_grad or power_kw.requires_grad)
    total_kw = frames.new_zeros(group_count, *receiver.shape)
    for start in range(0, len(index), step):
        rows = slice(start, start + step)
        arguments = (rows, frames[rows], power_kw[rows])
        total_kw = total_kw + (
            checkpoint(chunk_kw, *arguments, use_reentrant=False, preserve_rng_state=False)
            if recompute
            else chunk_kw(*arguments)
        )
    return total_kw


def _shares(beams: Beams, receiver: Receiver, frames: Tensor) -> Tensor:
    """The share of each beam [n, R, C] that lands on each bin."""
    if isinstance(receiver, MeshReceiver):
        return meshes.shares(beams, receiver, frames)
    assert isinstance(receiver, GridReceiver)
    if receiver.sweep is not None:
        return sweeps.shares(beams, receiver.sweep, frames)
    fine = beams.refined(_RAYS_PER_PIXEL)
    hits = receiver.intersect(*pixel_rays(fine, frames), fine.size_m[:, None] / fine.pixels)
    each = torch.arange(len(fine), device=frames.device)
    return deposit(hits, fine.spots.flatten(1), each, (len(each), *receiver.shape), receiver.wraps)


def _samples_per_beam(pixels: int, receiver: Receiver) -> int:
    """About how many points `_shares` holds for each beam."""
    if isinstance(receiver, MeshReceiver):
        return meshes.lattice_side(receiver) ** 2 + len(receiver.faces)
    rows, columns = receiver.shape
    return (rows + _RAYS_PER_PIXEL * pixels) * (columns + _RAYS_PER_PIXEL * pixels)
