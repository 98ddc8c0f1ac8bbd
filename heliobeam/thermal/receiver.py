"""A plant's molten-salt receiver, in the terms that its heat balance needs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.plant.plant import Plant
from heliobeam.plant.receivers import CylinderReceiver, FlatReceiver, Receiver
from heliobeam.plant.receivers.salt_circuit import SaltCircuit
from heliobeam.thermal.crown import Crown
from heliobeam.thermal.limits import Limits
from heliobeam.thermal.strips import Strips
from heliobeam.thermal.surroundings import Exposure, SurfaceLosses
from heliobeam.thermal.tube import Tube


def tubed_size_m(receiver: Receiver) -> tuple[float, float]:
    """The width and the height that a receiver's tubes cover; a cylinder's is unrolled."""
    if isinstance(receiver, CylinderReceiver):
        return math.pi * receiver.diameter_m, receiver.height_m
    if isinstance(receiver, FlatReceiver):
        return receiver.width_m, receiver.height_m
    raise InputError(
        f"receiver.salt: only a cylinder or a flat receiver has a heat balance; give this "
        f"{receiver.type} receiver an afd_kw_m2 instead"
    )


@dataclass(frozen=True, eq=False)
class SaltReceiver:
    """The tubes of a receiver, how the salt passes them, and what limits their flux.

    `width_m` is a cylinder's circumference. `afd_cap_kw_m2` [R, C] is the plant file's own AFD, and
    infinite without one. Below, `flow_kg_s` [K] is the flow through each path, and temperatures
    and fluxes are on the strips [R, S] unless they are called a map.
    """

    circuit: SaltCircuit
    strips: Strips
    tube: Tube
    limits: Limits
    exposure: Exposure
    width_m: float
    afd_cap_kw_m2: NDArray

    @classmethod
    def of(cls, plant: Plant) -> Self:
        """The receiver of a plant whose file has `receiver.salt`. Any other is an InputError."""
        from pvlib.atmosphere import alt2pres  # which takes a second to import

        receiver = plant.receiver
        circuit = receiver.salt
        if circuit is None:
            raise InputError("a heat balance needs `receiver.salt` in the plant file")
        width_m, height_m = tubed_size_m(receiver)
        tube = Tube(
            circuit.tube_outer_mm / 1000,
            circuit.tube_wall_mm / 1000,
            circuit.wall_conductivity_w_m_k,
        )
        exposure = Exposure(
            is_cylinder=receiver.wraps,
            across_m=width_m / math.pi if receiver.wraps else width_m,
            height_m=height_m,
            center_height_m=float(receiver.centers_m[..., 2].mean()),
            tube_outer_m=tube.outer_m,
            emissivity=circuit.emissivity,
            hot_c=circuit.outlet_c,
            pressure_pa=float(alt2pres(plant.site.altitude_m)),
        )
        return cls(
            circuit=circuit,
            strips=Strips.cut(receiver.shape, circuit.flow_paths),
            tube=tube,
            limits=Limits.of(circuit),
            exposure=exposure,
            width_m=width_m,
            afd_cap_kw_m2=receiver.afd_map_kw_m2.cpu().double().numpy(),
        )

    def with_resistance(self, factor: float) -> Self:
        """The same receiver, with tubes whose thermal resistances are `factor` times the drawn."""
        return replace(self, tube=replace(self.tube, resistance_factor=factor))

    @property
    def path_count(self) -> int:
        """K, the number of flow paths."""
        return len(self.circuit.flow_paths)

    @cached_property
    def cell_areas_m2(self) -> NDArray:
        """The area [S] of one row of each strip."""
        return self.strips.width * self.width_m * self.cell_length_m

    @property
    def cell_length_m(self) -> float:
        """The length of tube in one row."""
        return self.exposure.height_m / self.strips.shape[0]

    @cached_property
    def pitch_m(self) -> float:
        """The width of receiver that each tube takes up."""
        return self.width_m / (self.circuit.panels * self.circuit.tubes_per_panel(self.width_m))

    def shared_equally(self, total_kg_s: float) -> NDArray:
        """The flow [K] when every path carries the same part of a total."""
        return np.full(self.path_count, total_kg_s / self.path_count)

    def tube_flow_kg_s(self, flow_kg_s: NDArray) -> NDArray:
        """The flow [S] through one tube of each strip."""
        return flow_kg_s[self.strips.path] / self.circuit.tubes_per_panel(self.width_m)

    def fastest_salt_m_s(self, flow_kg_s: NDArray) -> float:
        """The salt's speed at the outlet of the path with the most flow."""
        tube_flow_kg_s = self.tube_flow_kg_s(flow_kg_s).max()
        return float(self.tube.speed_m_s(tube_flow_kg_s, self.circuit.outlet_c))

    def absorbed_w_m2(self, flux_kw_m2: NDArray) -> NDArray:
        """What the strips absorb of a map [R, C] of incident flux."""
        return 1000 * self.circuit.absorptance * self.strips.from_bins(flux_kw_m2)

    def mean_resistance_m2_k_w(
        self, flow_kg_s: NDArray, bulk_c: NDArray, wall_c: NDArray
    ) -> NDArray:
        """How far the lit half of the tubes is above the salt on average, per W/m² of net flux.

        The losses are taken at that mean temperature, as in SAM, and not at the crown's.
        """
        tube = self.tube
        inner_w_m2_k = tube.inner_transfer_w_m2_k(self.tube_flow_kg_s(flow_kg_s), bulk_c)
        wall_m2_k_w = tube.wall_m / tube.wall_conductivity_w_m_k(wall_c)
        return 2 / math.pi * (wall_m2_k_w + self.pitch_m / (tube.bore_m * inner_w_m2_k))

    def crown(
        self, absorbed_w_m2: NDArray, bulk_c: NDArray, flow_kg_s: NDArray, losses: SurfaceLosses
    ) -> Crown:
        """The steady temperatures at the tubes' crown."""
        tube_flow_kg_s = self.tube_flow_kg_s(flow_kg_s)
        return Crown.under_flux(absorbed_w_m2, bulk_c, tube_flow_kg_s, self.tube, losses)

    def afd_kw_m2(self, bulk_c: NDArray, flow_kg_s: NDArray, losses: SurfaceLosses) -> NDArray:
        """The map [R, C] of the AFD. A bin that lies on two panels gets the lower one's."""
        afd_w_m2 = self.limits.afd_w_m2(
            bulk_c, self.tube_flow_kg_s(flow_kg_s), self.tube, self.circuit.absorptance, losses
        )
        return np.minimum(self.strips.least_in_bins(afd_w_m2) / 1000, self.afd_cap_kw_m2)
