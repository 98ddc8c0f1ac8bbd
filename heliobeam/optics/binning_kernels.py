"""Binning on the CPU for flat and cylindrical receivers; equal to `binning.bin_power`."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from heliobeam.optics.beams import Beams
from heliobeam.optics.footprints import MIN_SPAN, ROUNDING_SHARE, SEAM_COLUMNS
from heliobeam.optics.hit_kernels import hit_gradients, hits_of
from heliobeam.optics.threads import as_array, in_parallel, inlined, kernel
from heliobeam.optics.windows import pixel_grid
from heliobeam.plant.receivers import FlatReceiver, Receiver
from heliobeam.plant.receivers.cylinder import ArcReceiver

Array = np.ndarray
# Few maps are each summed in this many parts, so that the result is the same on any core count.
_PARTS = 16


def serves(beams: Beams, receiver: Receiver) -> bool:
    """Whether these kernels can do the binning. They give no gradient in a beam's shape."""
    learns_beams = beams.spots.requires_grad or beams.slopes.requires_grad
    return isinstance(receiver, FlatReceiver | ArcReceiver) and not learns_beams


def bin_power(
    beams: Beams,
    receiver: Receiver,
    frames: Tensor,
    power_kw: Tensor,
    index: Tensor,
    groups: Tensor,
    group_count: int,
) -> Tensor:
    """Power [group_count, R, C] in kW on the receiver's bins, for `beam_frames` [n, 4, 3].

    The other arguments are those of `binning.bin_beams`.
    """
    if len(index) and not 0 <= int(groups.min()) <= int(groups.max()) < group_count:
        raise ValueError(f"groups must lie in 0..{group_count - 1}")
    rows, columns = receiver.shape
    if isinstance(receiver, ArcReceiver):
        origin_m, axes = receiver.arc.axis_point_m, receiver.arc.axes
        radius_m, width = receiver.arc.radius_m, receiver.arc.opening
    else:
        assert isinstance(receiver, FlatReceiver)
        origin_m, axes = torch.tensor(receiver.center_m), receiver.axes
        radius_m, width = 0.0, receiver.width_m
    surface = [rows, columns, rows / receiver.height_m, columns / width, radius_m]
    local = torch.cat([frames[:, :1] - origin_m, frames[:, 1:]], 1).float() @ axes.T
    fixed = (
        as_array(beams.spots.flatten(1)),
        as_array(beams.slopes.flatten(2)),
        as_array(beams.size_m),
        as_array(pixel_grid(beams.pixels).flatten(0, 1).T),
        as_array(index.long() % max(len(beams), 1)),
        np.array(surface, np.float32),
        SEAM_COLUMNS if receiver.wraps else 0,
    )
    shape = (group_count, rows, columns)
    return _Binning.apply(local, power_kw.float(), groups.long(), shape, fixed)


class _Binning(torch.autograd.Function):
    """Joins the forward and backward kernels to torch's autograd."""

    @staticmethod
    def forward(
        ctx: Any, frames: Tensor, power_kw: Tensor, groups: Tensor, shape: tuple, fixed: tuple
    ) -> Tensor:
        ctx.save_for_backward(frames, power_kw, groups)
        ctx.fixed = fixed
        parts = max(1, min(_PARTS // shape[0], len(groups)))
        slots, order = (groups * parts + torch.arange(len(groups)) % parts).sort(stable=True)
        starts = torch.searchsorted(slots, torch.arange(shape[0] * parts + 1))
        out = np.zeros((shape[0] * parts, *shape[1:]), np.float32)
        entries = (as_array(value) for value in (frames, power_kw, order, starts))
        in_parallel(_scatter, len(out), out, *entries, *fixed)
        maps = torch.from_numpy(out)
        return maps if parts == 1 else maps.view(shape[0], parts, *shape[1:]).sum(1)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        frames, power_kw, groups = ctx.saved_tensors
        seam, columns = ctx.fixed[-1], upstream.shape[-1]
        unfolded = upstream.double()[..., (torch.arange(columns + 2 * seam) - seam) % columns]
        sums = unfolded.flip(1, 2).cumsum(1).cumsum(2).flip(1, 2)
        table = torch.nn.functional.pad(sums, (0, 2, 0, 2)).numpy()
        by_frame, by_power = torch.zeros(frames.shape), torch.zeros(power_kw.shape)
        entries = (as_array(value) for value in (by_frame, by_power, frames, groups))
        in_parallel(_gather, len(groups), table, *entries, *ctx.fixed)
        return by_frame * power_kw[:, None, None], by_power, None, None, None


@inlined
def _edges(middle: float, span: Any, size: float) -> tuple[Any, Any, float, float, float]:
    """The cells of a box's two edges, how far into its cell each lies, and 1 / span."""
    span = max(np.float64(span), MIN_SPAN)
    low = min(max(middle - 0.5 * span, 0.0), size)
    high = min(max(middle + 0.5 * span, 0.0), size)
    first, last = np.int32(low), np.int32(high)
    return np.uint32(first), np.uint32(last), low - first, high - last, 1 / span


@kernel
def _boxes(hits: Array, spot: Array, surface: Array, seam: int, cells: Array, parts: Array) -> None:
    """Cells [4, P] and fractions [5, P] of each ray's top, bottom, left and right, and its power.

    A loop of its own, free of branches, so that it runs on vectors.
    """
    rows, columns = np.float64(surface[0]), np.float64(surface[1] + 2 * seam)
    widest = np.float32(2 * seam if seam else 1e9)
    for p in range(len(spot)):
        top, bottom, parts[0, p], parts[1, p], per_row = _edges(hits[0, p], hits[3, p], rows)
        cells[0, p], cells[1, p], parts[4, p] = top, bottom, per_row * spot[p]
    for p in range(len(spot)):
        left, right, parts[2, p], parts[3, p], per_column = _edges(
            np.float64(hits[1, p]) + seam, min(hits[4, p], widest), columns
        )
        cells[2, p], cells[3, p] = left, right
        parts[4, p] *= per_column


@kernel
def _landed(hits: Array, cells: Array, parts: Array, out: Array) -> Array:
    """The rays that bring light to the receiver; a branch for each would be mispredicted."""
    count = 0
    for p in range(hits.shape[1]):
        tall = (cells[0, p] != cells[1, p]) | (parts[0, p] != parts[1, p])
        wide = (cells[2, p] != cells[3, p]) | (parts[2, p] != parts[3, p])
        out[count] = p
        count += tall & wide & (parts[4, p] * hits[2, p] != 0)
    return out[:count]


@inlined
def _add_corner(sums: Array, cell: Any, power: float, power_down: float, right: float) -> None:
    at = cell * np.uint64(4)
    sums[at] += power
    sums[at + np.uint64(1)] += power_down
    sums[at + np.uint64(2)] += power * right
    sums[at + np.uint64(3)] += power_down * right


@kernel
def _scatter(
    first: int, step: int, out: Array, frames: Array, power_kw: Array, order: Array,
    starts: Array, spots: Array, slopes: Array, size_m: Array, grid: Array, index: Array,
    surface: Array, seam: int,
) -> None:  # fmt: skip
    """Each corner of a box adds four sums to its own cell, which `_fill` shares out only once."""
    count, rows, columns = spots.shape[1], out.shape[1] + 1, out.shape[2] + 2 * seam + 1
    hits, listed = np.empty((5, count), np.float32), np.empty(count, np.uint32)
    cells, parts = np.empty((4, count), np.uint32), np.empty((5, count))
    sums, width = np.empty(rows * columns * 4), np.uint64(columns)
    for slot in range(first, len(out), step):
        if starts[slot] == starts[slot + 1]:
            continue
        sums[:] = 0
        for entry in order[starts[slot] : starts[slot + 1]]:
            beam, power = index[entry], power_kw[entry]
            if power == 0:
                continue
            hits_of(frames[entry], size_m[beam], grid, slopes[beam], surface, hits)
            _boxes(hits, spots[beam], surface, seam, cells, parts)
            for p in _landed(hits, cells, parts, listed):
                weight = parts[4, p] * hits[2, p] * power
                a, b, c, d = parts[0, p] * weight, parts[1, p] * weight, parts[2, p], parts[3, p]
                top, bottom = np.uint64(cells[0, p]) * width, np.uint64(cells[1, p]) * width
                left, right = np.uint64(cells[2, p]), np.uint64(cells[3, p])
                _add_corner(sums, top + left, weight, a, c)
                _add_corner(sums, top + right, -weight, -a, d)
                _add_corner(sums, bottom + left, -weight, -b, c)
                _add_corner(sums, bottom + right, weight, b, d)
        _fill(sums.reshape((rows, columns, 4)), seam, out[slot])


@kernel
def _fill(sums: Array, seam: int, out: Array) -> None:
    rows, columns = out.shape
    table, above = np.empty((rows, columns + 2 * seam)), np.zeros(columns + 2 * seam)
    peak = 0.0
    for row in range(rows):
        power_left, down_left = 0.0, 0.0
        for column in range(columns + 2 * seam):
            power_left += sums[row, column, 0]
            down_left += sums[row, column, 1]
            above[column] += power_left - sums[row, column, 2]
            table[row, column] = above[column] - down_left + sums[row, column, 3]
            peak = max(peak, abs(table[row, column]))
    for column in range(columns + 2 * seam):
        folded = (column - seam) % columns
        for row in range(rows):
            if abs(table[row, column]) > ROUNDING_SHARE * peak:
                out[row, folded] += table[row, column]


@inlined
def _read_row(row: Array, left: Any, right: Any, c: float, d: float) -> tuple[float, float, float]:
    """The table's step across a box in one row, and how it changes with the left and right edge."""
    by_left, by_right = row[left + np.uint32(1)] - row[left], row[right] - row[right + np.uint32(1)]
    return row[left] + c * by_left - row[right] + d * by_right, by_left, by_right


@kernel
def _gather(
    first: int, step: int, tables: Array, by_frame: Array, by_power: Array, frames: Array,
    groups: Array, spots: Array, slopes: Array, size_m: Array, grid: Array, index: Array,
    surface: Array, seam: int,
) -> None:  # fmt: skip
    """The backward pass of `_scatter`: each entry's gradient in its frame and its power."""
    count = spots.shape[1]
    listed = np.empty(count, np.uint32)
    hits, by_hit = np.empty((5, count), np.float32), np.empty((3, count), np.float32)
    cells, parts = np.empty((4, count), np.uint32), np.empty((5, count))
    for entry in range(first, len(groups), step):
        beam, table = index[entry], tables[groups[entry]]
        hits_of(frames[entry], size_m[beam], grid, slopes[beam], surface, hits)
        _boxes(hits, spots[beam], surface, seam, cells, parts)
        by_hit[:] = 0
        total = 0.0
        for p in _landed(hits, cells, parts, listed):
            weight = parts[4, p] * hits[2, p]
            a, b, c, d = parts[0, p], parts[1, p], parts[2, p], parts[3, p]
            top, bottom, left, right = cells[0, p], cells[1, p], cells[2, p], cells[3, p]
            t0, t0_left, t0_right = _read_row(table[top], left, right, c, d)
            t1, t1_left, t1_right = _read_row(table[top + np.uint32(1)], left, right, c, d)
            b0, b0_left, b0_right = _read_row(table[bottom], left, right, c, d)
            b1, b1_left, b1_right = _read_row(table[bottom + np.uint32(1)], left, right, c, d)
            value = t0 + a * (t1 - t0) - b0 - b * (b1 - b0)
            by_left = t0_left + a * (t1_left - t0_left) - b0_left - b * (b1_left - b0_left)
            by_right = t0_right + a * (t1_right - t0_right) - b0_right - b * (b1_right - b0_right)
            # An edge beyond the receiver is held at its rim, and does not move with the ray.
            by_hit[0, p] = weight * ((t1 - t0) * (top + a > 0) - (b1 - b0))
            by_hit[1, p] = weight * (by_left * (left + c > 0) + by_right)
            by_hit[2, p] = parts[4, p] * value
            total += weight * value
        by_power[entry] = total
        hit_gradients(
            frames[entry], size_m[beam], grid, slopes[beam], surface, by_hit, by_frame[entry]
        )
