"""The instruments of a simulated salt receiver: an infrared camera, flow meters, thermocouples."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.plant.receivers.salt_circuit import ZERO_C_IN_K


@dataclass(frozen=True)
class SaltInstrumentSettings:
    """`configs/scenario/_base.yaml` explains each field, under `salt.instruments`."""

    camera: bool = True
    camera_noise_k: float = 0.0
    emissivity_error: float = 0.0
    unseen_share: float = 0.0
    unseen: Literal["scattered", "sector"] = "scattered"
    thermocouple_noise_k: float = 0.0
    flow_noise: float = 0.0
    flow_error: float = 0.0

    def __post_init__(self) -> None:
        if min(self.camera_noise_k, self.thermocouple_noise_k, self.flow_noise) < 0:
            raise InputError("the noise of the salt's instruments must be 0 or more")
        if not (0 <= self.unseen_share <= 1 and min(self.emissivity_error, self.flow_error) > -1):
            raise InputError(
                "unseen_share must be from 0 to 1, and emissivity_error and flow_error over -1"
            )


class SaltInstruments:
    """Turns a receiver's true state into readings. The camera never sees the bins `unseen`."""

    def __init__(
        self, settings: SaltInstrumentSettings, shape: tuple[int, int], rng: np.random.Generator
    ) -> None:
        self.settings = settings
        self.rng = rng
        rows, columns = shape
        if settings.unseen == "sector":
            rank = np.tile(np.roll(np.arange(columns), rng.integers(columns)), (rows, 1))
        else:
            rank = rng.permutation(rows * columns).reshape(shape)
        self.unseen = rank < round(settings.unseen_share * (rank.max() + 1))

    def read(
        self, surface_c: NDArray, flow_kg_s: NDArray, inlet_c: float, outlet_c: NDArray
    ) -> dict[str, Any]:
        """The fields of an `Observation`, from the crown's map [R, C] and each path's salt [K]."""
        settings = self.settings
        noise = self.rng.standard_normal
        # The camera takes the surface's radiance, which grows with the fourth power of its
        # temperature, for that of a surface whose emissivity is wrong.
        seen_k = (surface_c + ZERO_C_IN_K) * (1 + settings.emissivity_error) ** 0.25
        seen_c = seen_k - ZERO_C_IN_K + settings.camera_noise_k * noise(surface_c.shape)
        metered = (1 + settings.flow_error) * (1 + settings.flow_noise * noise(flow_kg_s.shape))
        return {
            "surface_c": np.where(self.unseen, np.nan, seen_c) if settings.camera else None,
            "mass_flow_kg_s": flow_kg_s * metered,
            "inlet_c": inlet_c + settings.thermocouple_noise_k * noise(),
            "outlet_c": outlet_c + settings.thermocouple_noise_k * noise(outlet_c.shape),
        }
