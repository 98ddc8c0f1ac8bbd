"""Spots from the Transformer. A new heliostat or a new image costs one forward pass."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.models.mirror_reader import Mirror
from heliobeam.models.slope_prior import GRID
from heliobeam.models.transformer import Memory, SpotTransformer
from heliobeam.optics.canonical import CanonicalFrame
from heliobeam.optics.first_order import COARSE_GRID
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.windows import Windows, centroids, tilted_to
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.canonical_spots import CanonicalSpots, canonical_residuals
from heliobeam.twin.mirror_state import CODE_SIZE, MirrorState
from heliobeam.twin.spot_models.base import SpotModel
from heliobeam.twin.spot_models.first_release.transformer import ImageTransformerSpots
from heliobeam.twin.spot_models.surface import SlopeSpots
from heliobeam.twin.unlisted_neighbours import UnlistedNeighbours

# Every image takes part in the encoder's attention; the memory of this many is kept.
_REMEMBERED = 32
# The correction fades where the mirror's spot has less than this share of its peak. The residuals'
# waves ring there, and cutting off their troughs would add light.
_DARK_SHARE = 0.003
# Stands in for the peak of an empty spot.
_NO_LIGHT = 1e-20


class TransformerSpots(SpotModel):
    """Renders the mirror that the Transformer reads from the images, and adds its correction.

    A code is the surface model's code of that mirror, the mirror error in mrad, which sizes the
    canonical window, the number of images that are remembered, and the memory of those.
    """

    name = "transformer"
    stages = ("transformer",)

    def __init__(self, **settings: int) -> None:
        network = SpotTransformer(**settings)
        super().__init__(**network.settings)
        self.network = network
        self.optics = SlopeSpots()
        self.code_sizes = [CODE_SIZE, 1, 1, _REMEMBERED * sum(network.memory_sizes)]
        self.code_size = sum(self.code_sizes)

    @classmethod
    def with_settings(cls, **settings: Any) -> SpotModel:
        """The model that has these settings. Those of release 0.1.0 have no `rounds`."""
        return cls(**settings) if "rounds" in settings else ImageTransformerSpots(**settings)

    def forward(
        self,
        codes: Tensor,
        reflection: Reflection,
        windows: Windows,
        share: float = 1.0,
        with_vae: bool = True,
    ) -> Tensor:
        """The mirrors' spots [n, P, P], with `share` of the decoder's correction.

        Without the VAE, that is only what the mirror leaves of the nearest images.
        The correction fades as the plant shades or blocks a mirror, since it is a whole mirror's.
        """
        mirrors, error_mrad, count, packed = codes.split(self.code_sizes, -1)
        rendered = self.optics(mirrors, reflection, windows)
        frame = CanonicalFrame.of(reflection, error_mrad[:, 0])
        present = torch.arange(_REMEMBERED, device=codes.device) < count
        sizes = self.network.memory_sizes
        memory = Memory.unpacked(packed.unflatten(-1, (_REMEMBERED, -1)), sizes, present)
        correction = self.network.decode(memory, frame.conditions[:, None], with_vae)
        weight = (share * reflection.shadows.openness * present.any(-1))[:, None, None]
        change = frame.spread(weight * correction.image[:, 0], windows)
        if with_vae:
            # The VAE draws no light beyond its window, so there the mirror's is kept.
            change -= weight * correction.share[..., None] * frame.coverage(windows) * rendered
        dark = _DARK_SHARE * rendered.amax((1, 2), keepdim=True) + _NO_LIGHT
        spots = rendered.addcmul(change, rendered / (rendered + dark)).clamp_min(0)
        return tilted_to(spots, centroids(rendered))

    def encode(self, measured: CalibrationSpots) -> Tensor:
        """Codes [H, code_size], from one pass of the encoder over each heliostat's spots."""
        mirrors, memory = self.read(measured)
        return self.codes_of(mirrors, memory, measured)

    @torch.no_grad()
    def read(self, measured: CalibrationSpots) -> tuple[MirrorState, Memory]:
        """Each heliostat's mirror, as the surface model has it, and the memory of its images."""
        spots = CanonicalSpots.of(measured)
        reading, memory = self.network.encode(spots.images, spots.conditions, spots.present)
        shade = reading.shades[-1][measured.heliostat_index, measured.image_number].sigmoid()
        places_m, opacity = UnlistedNeighbours.of(measured).that_cast(shade, measured)
        mirrors = _mirror_state(reading.mirrors[-1], _error_mrad(measured))
        return replace(mirrors, neighbours_m=places_m, opacity=opacity), memory

    @torch.no_grad()
    def codes_of(self, mirrors: MirrorState, memory: Memory, measured: CalibrationSpots) -> Tensor:
        """Codes [H, code_size] of these `mirrors`, which remember what they leave of each image."""
        kept = measured.select(measured.image_number < _REMEMBERED)
        residuals = canonical_residuals(kept, self.optics.predict(mirrors.codes, kept))
        place = (kept.heliostat_index, kept.image_number)
        residuals = memory.residuals.index_put(place, self.network.compressed(residuals))
        packed = replace(memory, residuals=residuals).packed
        packed = functional.pad(packed, (0, 0, 0, _REMEMBERED - packed.shape[1]))
        numbers = torch.stack([_error_mrad(measured), kept.image_counts], -1)
        return torch.cat([mirrors.codes, numbers, packed.flatten(1)], -1)

    def typical_code(self, codes: Tensor, sample: CalibrationSpots) -> Tensor:
        """The field's mean mirror, which remembers no image and so gets no correction."""
        mirrors, error_mrad, _, packed = codes.split(self.code_sizes, -1)
        nothing = codes.new_zeros(1 + packed.shape[1])
        return torch.cat([SlopeSpots.mean_mirror(mirrors), error_mrad.median()[None], nothing])


def _error_mrad(measured: CalibrationSpots) -> Tensor:
    return measured.mean_per_heliostat(measured.reflection.field.mirror_error_mrad)


def _mirror_state(mirror: Mirror, error_mrad: Tensor) -> MirrorState:
    """The Transformer's mirrors on the surface model's grid, in mrad."""
    slopes = functional.interpolate(mirror.slopes.unflatten(-1, COARSE_GRID), GRID).flatten(2)
    return MirrorState.rigid(error_mrad * mirror.roughness, error_mrad[:, None, None] * slopes)
