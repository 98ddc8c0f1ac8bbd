"""The beams of the plant that a controller acts on, which are unlike its twin's."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from heliobeam.control.flux_tables.field_model import (
    BeamSource,
    FieldModel,
)
from heliobeam.errors import InputError
from heliobeam.simulation.plant.traced_beams import TracedBeams
from heliobeam.twin import Twin

# The true beams follow the sun in steps of this size.
_SUN_STEP_DEG = 0.2


@dataclass(frozen=True)
class PlantErrors:
    """How the plant differs from the twin.

    traced: the beams are ray traced from mirrors with flaws of their own, and so share no spot
        model with the twin.
    twin_power: before the other errors, the beams are scaled so that the field gives the twin's
        power when all aim at the middle.
    mirror_error_mrad: replaces the twin's, for a twin made from a plant file.
    width, gain: factors on every beam's width and power.
    width_scatter, gain_scatter: relative standard deviations from one heliostat to the next.
    tracking_mrad: each beam's lasting miss, as a standard deviation about each axis; by default
        the plant file's.
    offset_mrad: a miss to the right and upwards that all beams share.
    dead: the share of heliostats that are out of service.
    """

    mirror_error_mrad: float | None = None
    width: float = 1.0
    gain: float = 1.0
    width_scatter: float = 0.0
    gain_scatter: float = 0.0
    tracking_mrad: float | None = None
    offset_mrad: tuple[float, float] = (0.0, 0.0)
    dead: float = 0.0
    traced: bool = False
    twin_power: bool = False

    def __post_init__(self) -> None:
        spreads = (
            self.mirror_error_mrad,
            self.width_scatter,
            self.gain_scatter,
            self.tracking_mrad,
        )
        if min(self.width, self.gain) <= 0 or any((value or 0) < 0 for value in spreads):
            raise InputError("errors: width and gain must be over 0, and the others 0 or more")
        if not 0 <= self.dead <= 1:
            raise InputError("errors.dead must be a share from 0 to 1")


def true_optics(twin: Twin, errors: PlantErrors, seed: int = 0) -> BeamSource:
    """Beams with the plant's mirror error, and without the twin's allowance for tracking.

    They are of the twin's own kind, or traced from mirrors whose flaws `seed` draws.
    """
    if errors.mirror_error_mrad is not None and twin.image_counts.any():
        raise InputError(
            "this scenario sets errors.mirror_error_mrad, which a twin learned from images does "
            "not use; choose scenario=twin, or set it to null and give errors.width"
        )
    plant = replace(twin.plant, tracking_error_mrad=0.0)
    if errors.mirror_error_mrad is not None:
        plant = plant.with_field(plant.field.with_mirror_error(errors.mirror_error_mrad))
    return TracedBeams(plant, seed) if errors.traced else twin.with_tracking(None).with_plant(plant)


class TrueBeams:
    """One draw of the plant's errors, applied to the beams of `source` under any sun.

    `width` and `gain` [N] are factors on each beam, `miss_mrad` [N, 2] is its lasting miss to the
    right and upwards, and `available` [N] is False where a heliostat is out of service.
    """

    def __init__(
        self,
        source: BeamSource,
        errors: PlantErrors,
        tracking_mrad: float | NDArray,
        rng: np.random.Generator,
    ) -> None:
        count = len(source.plant.field)
        self.source = source
        self.width = errors.width * np.exp(errors.width_scatter * rng.standard_normal(count))
        self.gain = errors.gain * (1 + errors.gain_scatter * rng.standard_normal(count)).clip(0)
        if errors.tracking_mrad is not None:
            tracking_mrad = errors.tracking_mrad
        spread_mrad = np.reshape(tracking_mrad, (-1, 1))
        self.miss_mrad = spread_mrad * rng.standard_normal((count, 2)) + errors.offset_mrad
        self.available = rng.permutation(count) >= round(errors.dead * count)
        self._model: FieldModel | None = None

    def model(self, sun: Tensor) -> FieldModel:
        """The true beams under `sun` [3]. They are reused until the sun has moved 0.2°."""
        if self._model is None or (self._model.sun - sun).norm().rad2deg() > _SUN_STEP_DEG:
            model = FieldModel.of(self.source, sun)
            beams = model.beams
            width = torch.from_numpy(self.width).to(beams.size_m)
            gain = torch.from_numpy(self.gain * self.available).to(beams.size_m)
            beams = replace(
                beams, size_m=beams.size_m * width, collecting_m2=beams.collecting_m2 * gain
            )
            self._model = replace(model, beams=beams).with_beam_errors(miss_mrad=self.miss_mrad)
        return self._model
