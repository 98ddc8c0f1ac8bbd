"""Draws every heliostat's beam for one sun, a few at a time so that memory stays small."""

from dataclasses import replace

from torch import Tensor

from heliobeam.optics.beams import Beams
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.projection import Projector
from heliobeam.optics.windows import PIXELS, Windows
from heliobeam.twin.spot_models import SpotModel

_CHUNK = 128


def draw_beams(
    model: SpotModel,
    codes: Tensor,
    projector: Projector,
    whole: Reflection,
    efficiency: Tensor,
    tracking_error_mrad: float,
    pixels: int,
) -> Beams:
    """`efficiency` [N] is the share of the light on each mirror that reaches the receiver's plane.

    Spots are drawn finer than `pixels` where that is few, and then coarsened.
    """
    windows = Windows.around(whole, pixels=max(pixels, PIXELS if pixels > 16 else 32))
    out = Beams(
        positions_m=whole.field.positions_m,
        range_m=whole.range_m,
        size_m=windows.size_m.clone(),
        collecting_m2=whole.field.area_m2 * efficiency,
        spots=whole.sun.new_empty(len(whole), pixels, pixels),
        slopes=whole.sun.new_empty(len(whole), 2, pixels, pixels),
    )
    for start in range(0, len(whole), _CHUNK):
        rows = slice(start, start + _CHUNK)
        reflection, part = whole.select(rows), out.select(rows)
        spots = model(codes[rows], reflection, windows.select(rows))
        part = replace(part, spots=spots, slopes=projector(spots, part.size_m, reflection))
        if tracking_error_mrad > 0:
            part = part.blurred(tracking_error_mrad)
        part = part.coarsened(pixels).trimmed()
        out.size_m[rows], out.spots[rows], out.slopes[rows] = part.size_m, part.spots, part.slopes
    return out
