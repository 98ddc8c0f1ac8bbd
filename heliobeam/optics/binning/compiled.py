"""Hands the binning to the compiled kernels on a CPU, and joins them to torch's autograd."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
import torch
from torch import Tensor

from heliobeam.optics.beams import Beams
from heliobeam.optics.binning import meshes, sweeps
from heliobeam.optics.binning.light import local_frames
from heliobeam.optics.binning.mesh_kernels import bin_on_mesh
from heliobeam.optics.binning.sweep_kernels import bin_on_sweep
from heliobeam.optics.threads import as_array, in_parallel
from heliobeam.plant.receivers import GridReceiver, MeshReceiver, Receiver
from heliobeam.plant.receivers.sweep import Sweep

# Few maps are each summed in this many parts, so that the result is the same on any core count.
_PARTS = 16
# A kernel gives each entry's gradient in the 12 numbers of its frame, and then in its power.
_GRADIENTS = 13


@dataclass(frozen=True)
class _Surface:
    """A kernel, its own last `arguments`, and the frame in which those are given."""

    kernel: Callable[..., None]
    arguments: tuple
    origin_m: Tensor
    axes: Tensor


def serves(beams: Beams, receiver: Receiver) -> bool:
    """Whether the kernels can do the binning. They give no gradient in a beam's shape."""
    learns_beams = beams.spots.requires_grad or beams.slopes.requires_grad
    is_known = not isinstance(receiver, GridReceiver) or receiver.sweep is not None
    return beams.spots.device.type == "cpu" and is_known and not learns_beams


def bin_power(
    beams: Beams,
    receiver: Receiver,
    frames: Tensor,
    power_kw: Tensor,
    index: Tensor,
    groups: Tensor,
    group_count: int,
) -> Tensor:
    """Power [group_count, R, C] in kW, for `beam_frames` [n, 4, 3]; see `flux.bin_beams`.

    A kernel works through tasks: task t is the entries `order[starts[t]:starts[t + 1]]`. An entry
    has a frame, a power, the beam `index[entry]`, the map `slots[entry]`, a pitch and a sharpening.
    """
    if not len(index):
        return torch.zeros(group_count, *receiver.shape) + frames.sum() + power_kw.sum()
    if not 0 <= int(groups.min()) <= int(groups.max()) < group_count:
        raise ValueError(f"groups must lie in 0..{group_count - 1}")
    pitch_m = beams.size_m[index].detach().float() / beams.pixels
    # The kernels would take a NaN for darkness. One in a spot spreads to every pixel of it.
    corners = beams.spots[index, 0, 0] + beams.slopes[index, 0, 0, 0]
    if not (corners + pitch_m + frames.sum((1, 2))).isfinite().all():
        return (frames.sum() + power_kw.sum() + torch.nan).expand(group_count, *receiver.shape)
    if isinstance(receiver, MeshReceiver):
        surface = _mesh(receiver, len(index))
    else:
        assert isinstance(receiver, GridReceiver) and receiver.sweep is not None
        surface = _sweep(receiver.sweep, pitch_m, beams.pixels)
    steps = np.arange(beams.pixels, dtype=np.float32) - (beams.pixels - 1) / 2
    fixed = (
        as_array(index.long() % len(beams)),
        as_array(beams.spots.flatten(1)),
        as_array(beams.slopes.flatten(2)),
        np.stack(np.meshgrid(steps, steps)).reshape(2, -1),
        as_array(pitch_m),
        *surface.arguments,
    )
    local = local_frames(frames.float(), surface.origin_m, surface.axes, pitch_m)
    shape = (group_count, *receiver.shape)
    return _Binning.apply(local, power_kw.float(), groups.long(), shape, surface.kernel, fixed)


def _sweep(sweep: Sweep, pitch_m: Tensor, pixels: int) -> _Surface:
    cuts = sweeps.cuts_for(sweep, pitch_m, pixels)
    first_rows = accumulate((band.rows for band in sweep.bands), initial=0)
    bands = [
        [first_row, band.rows, *band.start_m, *band.end_m, *band.normal]
        for first_row, band in zip(first_rows, sweep.bands, strict=False)
    ]
    arguments = (
        as_array(cuts.sharpening),
        as_array(cuts.counts),
        int(cuts.counts[..., 1].max()),
        np.array([sweep.width, sweep.is_round, sweep.aperture_radius_m], np.float64),
        np.array(bands, np.float32),
    )
    return _Surface(bin_on_sweep, arguments, sweep.origin_m, sweep.axes)


def _mesh(mesh: MeshReceiver, entries: int) -> _Surface:
    middle_m = mesh.centers_m.mean((0, 1))
    arguments = (
        np.full(entries, meshes.SHARPENING, np.float32),
        meshes.lattice_side(mesh),
        as_array((mesh.vertices_m - middle_m).T),
        as_array(mesh.faces.long() % len(mesh.vertices_m)).astype(np.uint32),
        as_array(mesh.centers_m[:, 0]),
        tuple(mesh.box_tree),
    )
    return _Surface(bin_on_mesh, arguments, middle_m, torch.eye(3))


class _Binning(torch.autograd.Function):
    """A kernel's forward and backward pass."""

    @staticmethod
    def forward(
        ctx: Any,
        frames: Tensor,
        power_kw: Tensor,
        groups: Tensor,
        shape: tuple,
        kernel: Callable[..., None],
        fixed: tuple,
    ) -> Tensor:
        ctx.save_for_backward(frames, power_kw, groups)
        ctx.kernel = kernel
        ctx.fixed = fixed
        parts = max(1, min(_PARTS // shape[0], len(groups)))
        slots = groups * parts + torch.arange(len(groups)) * parts // len(groups)
        in_order, order = slots.sort(stable=True)
        starts = torch.searchsorted(in_order, torch.arange(shape[0] * parts + 1))
        maps = torch.zeros(shape[0] * parts, *shape[1:])
        no_gradients = torch.zeros(0, _GRADIENTS)
        arrays = map(as_array, (starts, order, maps, slots, frames, power_kw, no_gradients))
        in_parallel(kernel, len(maps), *arrays, *fixed)
        return maps if parts == 1 else maps.view(shape[0], parts, *shape[1:]).sum(1)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        frames, power_kw, groups = ctx.saved_tensors
        each = torch.arange(len(groups) + 1)
        gradients = torch.zeros(len(groups), _GRADIENTS)
        arrays = map(as_array, (each, each, upstream, groups, frames, power_kw, gradients))
        in_parallel(ctx.kernel, len(groups), *arrays, *ctx.fixed)
        by_frame = gradients[:, :-1].view(-1, 4, 3) * power_kw[:, None, None]
        return by_frame, gradients[:, -1], None, None, None, None
