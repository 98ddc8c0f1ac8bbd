"""Spots that are rendered from what a plant file states, without any image."""

from torch import Tensor

from heliobeam.optics.geometry import Reflection
from heliobeam.optics.render import render
from heliobeam.optics.windows import Windows
from heliobeam.twin.spot_models.base import SpotModel

_GRID = (36, 36)


class RenderedSpots(SpotModel):
    """The mirror as designed, with its facets, canting and focus, blurred by its mirror error."""

    name = "rendered"
    uses_images = False
    code_size = 0

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        """Render spots [n, P, P] from the plant's stated geometry and errors."""
        flawless = codes.new_zeros(len(codes), 2, *_GRID)
        return render(reflection, windows, flawless, reflection.field.mirror_error_mrad)
