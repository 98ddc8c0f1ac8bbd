"""From beams to flux on a receiver, keeping the power and the gradients in the aim points."""

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from heliobeam.optics import binning_kernels
from heliobeam.optics.beams import Beams, beam_frames, pixel_rays
from heliobeam.optics.footprints import deposit
from heliobeam.optics.mesh_hits import first_faces
from heliobeam.plant.receivers import GridReceiver, MeshReceiver, Receiver

MEMORY_BUDGET_MB = 400
_BYTES_PER_RAY = 1000
# Steps of the golden ratio spread evenly over a pixel, however many there are.
_GOLDEN_STEP = 0.618034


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
    compiled = device.type == "cpu" and binning_kernels.serves(beams, receiver)
    binner = binning_kernels.bin_power if compiled else bin_power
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
    """Power [group_count, R, C] in torch, for every receiver and device, in chunks."""

    def chunk_kw(rows: slice, frames: Tensor, power_kw: Tensor) -> Tensor:
        part = beams.select(index[rows]).refined(receiver.rays_per_pixel)
        if isinstance(receiver, MeshReceiver):
            return _on_mesh(part, receiver, frames, power_kw, groups[rows], group_count)
        assert isinstance(receiver, GridReceiver)
        hits = receiver.intersect(*pixel_rays(part, frames), part.size_m[:, None] / part.pixels)
        rays_kw = part.spots.flatten(1) * power_kw[:, None]
        return deposit(hits, rays_kw, groups[rows], (group_count, *receiver.shape), receiver.wraps)

    rays = (beams.pixels * receiver.rays_per_pixel) ** 2
    step = max(1, MEMORY_BUDGET_MB * 2**20 // (_BYTES_PER_RAY * rays))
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


def _on_mesh(
    beams: Beams,
    receiver: MeshReceiver,
    frames: Tensor,
    power_kw: Tensor,
    groups: Tensor,
    group_count: int,
) -> Tensor:
    """Each ray counts wholly on the triangle that it meets first.

    That has no gradient, but moving a spot is the same as moving its light from ray to ray. So
    the gradient comes from the spot's own slope, and sees rims and shadow edges too.
    """
    fixed = frames.detach()
    origins_m, directions = pixel_rays(beams, fixed)
    # Each line of rays is staggered within its pixels, or the mesh's edges would draw moiré.
    stagger = torch.arange(beams.pixels, device=fixed.device) * _GOLDEN_STEP % 1 - 0.5
    stagger = torch.stack(torch.meshgrid(stagger, stagger, indexing="ij"), -1).flatten(0, 1)
    origins_m = origins_m + stagger @ fixed[:, 1:3] * (beams.size_m / beams.pixels)[:, None, None]
    faces = first_faces(receiver, origins_m - directions * beams.range_m[:, None, None], directions)
    moved_m = (fixed[:, 1:3] @ (frames[:, 0] - fixed[:, 0])[..., None])[..., None]
    right, up = (moved_m * (beams.pixels / beams.size_m).view(-1, 1, 1, 1)).unbind(1)
    per_row, per_column = torch.gradient(beams.spots, dim=(1, 2))
    rays_kw = (beams.spots - right * per_column + up * per_row).flatten(1) * power_kw[:, None]
    count = len(receiver.faces)
    slots = (groups[:, None] * count + faces.clamp_min(0)).flatten()
    landed_kw = (rays_kw * (faces >= 0)).flatten().double()
    total_kw = landed_kw.new_zeros(group_count * count).index_add(0, slots, landed_kw)
    return total_kw.view(group_count, count, 1).to(frames.dtype)
