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
# A mirror's errors are scaled by a log-normal factor. The shift, the spread squared, keeps the
# factor's mean square at 1.
_QUALITY_SPREAD = 0.22
_QUALITY_SHIFT = 0.048
# Round bumps on each mirror, which add up to its irregular waviness.
_BUMPS = 26
# Bounds the memory. It also sets the order of the draws, so a change gives a seed other mirrors.
_MIRRORS_AT_ONCE = 64


def draw_slope_errors(
    field: Field, generator: torch.Generator, grid: tuple[int, int] = FINE_GRID
) -> Tensor:
    """Draw each mirror's departure from its design: dz/dx and dz/dy in mrad [N, *grid, 2].

    Mirrors differ in quality; over many, the standard deviation is `mirror_error_mrad`.
    """
    errors = torch.empty(len(field), *grid, 2)
    for layout in field.facets.unique(dim=0):
        for rows in (field.facets == layout).all(-1).nonzero()[:, 0].split(_MIRRORS_AT_ONCE):
            errors[rows] = _flaws(field.select(rows), generator, grid)
    quality = (
        _QUALITY_SPREAD * torch.randn(len(field), generator=generator) - _QUALITY_SHIFT
    ).exp()
    errors -= errors.mean((1, 2), keepdim=True)  # calibration takes the mean out
    return errors.mul_((quality * field.mirror_error_mrad / _DRAWN_MRAD).view(-1, 1, 1, 1))


def _flaws(field: Field, generator: torch.Generator, grid: tuple[int, int]) -> Tensor:
    """Draw slope errors in mrad [n, *grid, 2] for mirrors that share one layout of facets.

    The numbers here are the sizes of the flaws, which the module's docstring accounts for. x and y
    span -1..1 over the mirror, and u and v over each facet.
    """
    count = len(field)
    (rows, columns) = field.facets[0].tolist()
    points = mirror_grid(*grid)
    centers = facet_centers(field.select([0]), points)[0]
    layout = torch.tensor([columns, rows])
    facet_column, facet_row = ((centers + 0.5) * layout).long().view(*grid, 2).unbind(-1)
    u, v = ((points - centers) * 2 * layout).view(*grid, 2).unbind(-1)
    x, y = 2 * points.view(*grid, 2).movedim(-1, 0)

    def per_mirror() -> Tensor:
        """A standard normal number [n, 1, 1] for each mirror."""
        return torch.randn(count, 1, 1, generator=generator)

    def per_facet() -> Tensor:
        """A standard normal number for each facet, spread over the grid [n, *grid]."""
        return torch.randn(count, rows, columns, generator=generator)[:, facet_row, facet_column]

    def along(t: Tensor, other: Tensor, curl: float, ripples: int, ripple: float) -> Tensor:
        """Slopes along one axis of the facets, whose coordinates t and other span -1..1."""
        edge = ((t.abs() - 1) / (0.16 * (0.3 * per_mirror()).exp())).exp()
        curls = (
            t.sign() * curl * (1 + 1.2 * per_mirror() + 0.4 * per_facet())
            + 0.35 * curl * per_facet()
        )
        bow = (0.3 + 0.55 * per_mirror() + 0.3 * per_facet()) * t
        slopes = 0.42 * per_facet() + bow - edge * curls * (1 + 0.2 * per_facet() * other)
        return slopes + ripple * _ripples(t, ripples, per_mirror, per_facet)

    twist = 0.3 * per_mirror()
    own_twist = 0.25 * per_facet()
    slope_x = (
        along(u, v, curl=1.9, ripples=6, ripple=0.3)
        + 0.6 * per_mirror() * x
        + twist * y
        + own_twist * v
    )
    slope_y = (
        along(v, u, curl=1.2, ripples=4, ripple=0.3)
        + 0.6 * per_mirror() * y
        + twist * x
        + own_twist * u
    )
    # Facets canted for another distance than the stated one: mostly a little, now and then a lot.
    refocus = 1.1 * per_mirror() * (0.6 * per_mirror()).exp()
    middle_x, middle_y = 2 * centers.view(*grid, 2).movedim(-1, 0)
    slope_x = slope_x + refocus * middle_x
    slope_y = slope_y + 0.8 * refocus * middle_y
    slopes = torch.stack([slope_x, slope_y], -1) + _waves_and_dents(field, x[0], y[:, 0], generator)
    return slopes + 0.25 * torch.randn(slopes.shape, generator=generator)


def _ripples(
    t: Tensor, count: int, per_mirror: Callable[[], Tensor], per_facet: Callable[[], Tensor]
) -> Tensor:
    """Waves across a facet, partly the same on all of a mirror's facets."""
    total = torch.zeros(1)
    for cycles in range(1, count + 1):
        phase = torch.pi * (cycles * t + per_mirror())
        wave = (0.9 * per_mirror() + 0.55 * per_facet()) * phase.sin()
        total = total + wave * 1.5 / cycles**0.8
    return total


def _waves_and_dents(field: Field, x: Tensor, y: Tensor, generator: torch.Generator) -> Tensor:
    """Slopes [n, rows, columns, 2] of round bumps: many faint ones, and two that may be deep."""
    count = len(field)
    bumps = _BUMPS
    aspect = (field.height_m / field.width_m).view(-1, 1, 1)
    at_x, at_y = 2 * torch.rand(2, count, bumps, 1, generator=generator) - 1
    width = 0.16 * (0.35 * torch.randn(count, bumps, 1, generator=generator)).exp()
    depth = 0.55 * torch.randn(count, bumps, 1, generator=generator)
    depth[:, :2] *= 4 * torch.randn(count, 2, 1, generator=generator).abs()
    off_x = (x - at_x) / width
    off_y = (y - at_y) * aspect / width
    bell_x, bell_y = ((-0.5 * off.square()).clamp_min(-20).exp() for off in (off_x, off_y))
    bell_y = (bell_y * depth).mT
    return torch.stack([bell_y @ (off_x * bell_x), (off_y.mT * bell_y) @ bell_x], -1)
