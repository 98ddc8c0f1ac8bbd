"""Imperfect mirrors like those measured at Jülich.

The kinds of flaw, and their sizes relative to each other, follow the deflectometry of the
heliostats AA28, AK54, AM55 and AM56 (PAINT, as fitted in ARTIST): facets that are canted a
little wrong, bow, curl at their edges, and ripple across their width. Dents, and canting for
the wrong distance, are added to those.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from heliobeam.plant.field import Field
from heliobeam.plant.heliostat import facet_centers, mirror_grid

# Rows and columns; twice as fine as any spot model's grid.
FINE_GRID = (72, 96)
# The standard deviation per axis of what `_flaws` draws, over many mirrors.
_DRAWN_MRAD = 1.33


def draw_slope_errors(
    field: Field, generator: torch.Generator, grid: tuple[int, int] = FINE_GRID
) -> Tensor:
    """dz/dx and dz/dy in mrad [N, rows, columns, 2], beyond each mirror's design.

    Mirrors differ in quality; over many, the standard deviation is `mirror_error_mrad`.
    """
    errors = torch.empty(len(field), *grid, 2)
    for layout in field.facets.unique(dim=0):
        for rows in (field.facets == layout).all(-1).nonzero()[:, 0].split(64):
            errors[rows] = _flaws(field.select(rows), generator, grid)
    quality = (0.22 * torch.randn(len(field), generator=generator) - 0.048).exp()
    errors -= errors.mean((1, 2), keepdim=True)  # calibration takes the mean out
    return errors.mul_((quality * field.mirror_error_mrad / _DRAWN_MRAD).view(-1, 1, 1, 1))


def _flaws(field: Field, generator: torch.Generator, grid: tuple[int, int]) -> Tensor:
    """For mirrors that share one layout of facets."""
    count, (rows, columns) = len(field), field.facets[0].tolist()
    points = mirror_grid(*grid)
    centers = facet_centers(field.select([0]), points)[0]
    layout = torch.tensor([columns, rows])
    facet_column, facet_row = ((centers + 0.5) * layout).long().view(*grid, 2).unbind(-1)
    u, v = ((points - centers) * 2 * layout).view(*grid, 2).unbind(-1)
    x, y = 2 * points.view(*grid, 2).movedim(-1, 0)

    def whole() -> Tensor:
        return torch.randn(count, 1, 1, generator=generator)

    def each() -> Tensor:
        return torch.randn(count, rows, columns, generator=generator)[:, facet_row, facet_column]

    def along(t: Tensor, other: Tensor, curl: float, ripples: int, ripple: float) -> Tensor:
        """Slopes along one axis of the facets, whose coordinates t and other span -1..1."""
        edge = ((t.abs() - 1) / (0.16 * (0.3 * whole()).exp())).exp()
        curls = t.sign() * curl * (1 + 1.2 * whole() + 0.4 * each()) + 0.35 * curl * each()
        bow = (0.3 + 0.55 * whole() + 0.3 * each()) * t
        slopes = 0.42 * each() + bow - edge * curls * (1 + 0.2 * each() * other)
        return slopes + ripple * _ripples(t, ripples, whole, each)

    twist, own_twist = 0.3 * whole(), 0.25 * each()
    slope_x = along(u, v, 1.9, 6, 0.3) + 0.6 * whole() * x + twist * y + own_twist * v
    slope_y = along(v, u, 1.2, 4, 0.3) + 0.6 * whole() * y + twist * x + own_twist * u
    # Facets canted for another distance than the stated one: mostly a little, now and then a lot.
    refocus = 1.1 * whole() * (0.6 * whole()).exp()
    middle_x, middle_y = 2 * centers.view(*grid, 2).movedim(-1, 0)
    slope_x, slope_y = slope_x + refocus * middle_x, slope_y + 0.8 * refocus * middle_y
    slopes = torch.stack([slope_x, slope_y], -1) + _waves_and_dents(field, x[0], y[:, 0], generator)
    return slopes + 0.25 * torch.randn(slopes.shape, generator=generator)


def _ripples(
    t: Tensor, count: int, whole: Callable[[], Tensor], each: Callable[[], Tensor]
) -> Tensor:
    """Waves across a facet, partly the same on all of a mirror's facets."""
    total = torch.zeros(1)
    for cycles in range(1, count + 1):
        phase = torch.pi * (cycles * t + whole())
        wave = (0.9 * whole() + 0.55 * each()) * phase.sin()
        total = total + wave * 1.5 / cycles**0.8
    return total


def _waves_and_dents(field: Field, x: Tensor, y: Tensor, generator: torch.Generator) -> Tensor:
    """Slopes [n, rows, columns, 2] of round bumps: many faint ones, and two that may be deep."""
    count, bumps = len(field), 26
    aspect = (field.height_m / field.width_m).view(-1, 1, 1)
    at_x, at_y = 2 * torch.rand(2, count, bumps, 1, generator=generator) - 1
    width = 0.16 * (0.35 * torch.randn(count, bumps, 1, generator=generator)).exp()
    depth = 0.55 * torch.randn(count, bumps, 1, generator=generator)
    depth[:, :2] *= 4 * torch.randn(count, 2, 1, generator=generator).abs()
    off_x, off_y = (x - at_x) / width, (y - at_y) * aspect / width
    bell_x, bell_y = ((-0.5 * off.square()).clamp_min(-20).exp() for off in (off_x, off_y))
    bell_y = (bell_y * depth).mT
    return torch.stack([bell_y @ (off_x * bell_x), (off_y.mT * bell_y) @ bell_x], -1)
