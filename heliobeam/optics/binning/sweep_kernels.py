"""Binning on a swept surface, compiled; equal to `sweeps.shares`.

A `surface` holds the columns' width, whether it is round, and the aperture's radius in metres. A
row of `bands` holds the band's first row, its rows, its start and end in metres, and its normal.
"""

import numpy as np
from numpy import float32 as f32

from heliobeam.optics.binning.cell_kernels import (
    VECTOR,
    add_gradient,
    add_light,
    find_cells,
    point_at,
    weigh_light,
)
from heliobeam.optics.binning.light_kernels import (
    NO_FIT,
    Fit,
    Frame,
    dot,
    frame_of,
    half_window,
    in_beam,
    light_buffers,
    prepare_light,
)
from heliobeam.optics.threads import inlined, kernel

Array = np.ndarray
# One band for one beam, in pixels: radius and place along the axis at its start, how much both
# change to its end, and its normal.
Profile = tuple[f32, f32, f32, f32, f32, f32]


@inlined
def _crossing(start: f32, end: f32, reach: f32) -> tuple[f32, f32]:
    """The fractions of the way from `start` to `end` between which it is within ± `reach`."""
    run = end - start
    per_run = f32(1) / (run if abs(run) > f32(1e-6) else f32(1e-6))
    return -start * per_run - reach * abs(per_run), -start * per_run + reach * abs(per_run)


@kernel
def _columns_in_reach(
    frame: Frame, fit: Fit, half: f32, profile: Profile, width: float, is_round: bool, bins: int,
    cuts: int, columns: Array, bin_of: Array,
) -> tuple[int, f32, f32]:  # fmt: skip
    """List the columns of cells that can get light; return their number and the rows' span."""
    radius, along, radius_run, along_run, away, axial = profile
    end_radius, end_along = radius + radius_run, along + along_run
    steepest = max(abs(fit[0]) + abs(fit[1]), abs(fit[2]) + abs(fit[3])) * half
    steepest += max(abs(fit[4]), abs(fit[5]))
    step = width / (bins * cuts)
    across = (step - width) / 2
    sine, cosine = (np.sin(across), np.cos(across)) if is_round else (0.0, 1.0)
    step_sine, step_cosine = (np.sin(step), np.cos(step)) if is_round else (0.0, 1.0)
    count, top, bottom = 0, f32(1), f32(0)
    for column in range(bins):
        for _ in range(cuts):
            normal = (away * f32(sine), away * f32(cosine), axial)
            if dot(normal, frame[3]) < f32(2) * steepest:
                columns[0, count], columns[1, count] = sine, cosine
                columns[2, count], bin_of[count] = 0.0 if is_round else across, column
                start = in_beam(frame, point_at(columns, count, radius, along))
                end = in_beam(frame, point_at(columns, count, end_radius, end_along))
                reach = half + steepest * max(abs(start[2]), abs(end[2]))
                by_x, by_y = _crossing(start[0], end[0], reach), _crossing(start[1], end[1], reach)
                first, last = max(by_x[0], by_y[0], f32(0)), min(by_x[1], by_y[1], f32(1))
                if first < last:
                    count, top, bottom = count + 1, min(top, first), max(bottom, last)
            across += step
            sine, cosine = (
                sine * step_cosine + cosine * step_sine,
                cosine * step_cosine - sine * step_sine,
            )
    for cell in range(count, count + VECTOR):
        columns[0, cell] = columns[1, cell] = columns[2, cell] = 0
    return count, top, bottom


@kernel
def bin_on_sweep(
    first: int, step: int, starts: Array, order: Array, maps: Array, slots: Array, frames: Array,
    power_kw: Array, gradients: Array, index: Array, spots: Array, slopes: Array, grid: Array,
    pitch_m: Array, sharpening: Array, cuts: Array, most_cuts: int, surface: Array, bands: Array,
) -> None:  # fmt: skip
    """Add each entry's power to its map or, given `gradients` to fill, read the map as weights.

    `compiled.bin_power` describes the arguments.
    """
    side, images, work = light_buffers(round(np.sqrt(spots.shape[1])))
    bins, is_round = maps.shape[2], surface[1] > 0
    most = bins * most_cuts + VECTOR
    columns, cells = np.empty((3, most), f32), np.empty((4, most), f32)
    bin_of, pixels, sums = np.empty(most, np.uint32), np.empty(most, np.uint32), np.zeros(most, f32)
    prepared, fit = -1, NO_FIT
    for task in range(first, len(starts) - 1, step):
        for entry in order[starts[task] : starts[task + 1]]:
            beam, frame = index[entry], frame_of(frames[entry])
            if power_kw[entry] == 0 and not len(gradients):
                continue
            if beam != prepared:
                prepared = beam
                fit = prepare_light(
                    spots[beam], slopes[beam], grid, sharpening[entry], side, images, work
                )
            per_m = f32(1) / pitch_m[entry]
            width = surface[0] if is_round else surface[0] * per_m
            for number in range(len(bands)):
                band, (row_cuts, column_cuts) = bands[number], cuts[entry, number]
                runs = ((band[4] - band[2]) * per_m, (band[5] - band[3]) * per_m)
                profile = (band[2] * per_m, band[3] * per_m, runs[0], runs[1], band[6], band[7])
                count, top, bottom = _columns_in_reach(
                    frame, fit, half_window(side), profile, width, is_round, bins, column_cuts,
                    columns, bin_of,
                )  # fmt: skip
                rows = int(band[1]) * row_cuts
                steps = (runs[0] / f32(rows), runs[1] / f32(rows))
                length, turn = np.hypot(steps[0], steps[1]), f32(width / (bins * column_cuts))
                last = min(int(np.ceil(bottom * rows)), rows) - 1
                for line in range(max(int(top * rows), 0), last + 1):
                    radius = profile[0] + f32(line + 0.5) * steps[0]
                    along = profile[1] + f32(line + 0.5) * steps[1]
                    wide = turn * radius if is_round else turn
                    radius = np.sqrt(radius * radius + steps[0] * steps[0] / f32(12))
                    aperture = f32(surface[2]) * per_m
                    row = (radius, along, steps[0], steps[1], wide, aperture, band[6], band[7])
                    target = maps[slots[entry], int(band[0]) + line // row_cuts]
                    find_cells(frame, fit, side, row, columns, count, cells, pixels)
                    if len(gradients):
                        weigh_light(
                            side, images, length * wide, count, cells, pixels, target, bin_of
                        )
                        add_gradient(frame, fit, row, columns, count, cells, gradients[entry])
                        continue
                    add_light(side, images, length * wide, count, cells, pixels, sums)
                    if line == last or (line + 1) % row_cuts == 0:
                        for cell in range(count):
                            target[bin_of[cell]] += sums[cell] * power_kw[entry]
                            sums[cell] = 0
