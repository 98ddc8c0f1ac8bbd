"""Spots that are rendered from what a plant file states, without any image."""

from dataclasses import replace

from torch import Tensor

from heliobeam.optics.geometry import Reflection
from heliobeam.optics.render import render
from heliobeam.optics.windows import PIXELS, Windows
from heliobeam.twin.spot_models.base import SpotModel

# A window this much wider holds most of the aureole, and still has four pixels to a spot's σ.
_AUREOLE_WIDENING = 2.0


class RenderedSpots(SpotModel):
    """The mirror as designed, with its facets, canting and focus, blurred by its mirror error."""

    name = "rendered"
    uses_images = False
    code_size = 0

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        """Render spots [n, P, P] from the plant's stated geometry and errors."""
        return render(reflection, windows, None, reflection.field.mirror_error_mrad)

    def beam_windows(self, reflection: Reflection, pixels: int) -> Windows:
        """The usual windows, or wider ones for a sun with an aureole, if there are the pixels."""
        windows = super().beam_windows(reflection, pixels)
        if reflection.sun_shape.has_aureole and pixels >= PIXELS:
            return replace(windows, size_m=_AUREOLE_WIDENING * windows.size_m)
        return windows
