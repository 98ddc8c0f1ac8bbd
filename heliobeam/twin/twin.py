"""A field's twin: the flux on the receiver for any sun and any aim points."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor, nn

from heliobeam.calibration.spot_set import SpotSet
from heliobeam.errors import InputError
from heliobeam.formats.plant.file import read_plant
from heliobeam.optics import projection
from heliobeam.optics.beams import Beams
from heliobeam.optics.binning import bin_beams, intercepts
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.losses import Losses, field_losses
from heliobeam.optics.windows import PIXELS, Windows
from heliobeam.plant.frames import unit
from heliobeam.plant.plant import Plant
from heliobeam.plant.receivers import Receiver
from heliobeam.plant.sun import clear_sky_dni_at_elevation_w_m2, equinox_noon_sun
from heliobeam.thermal.balance import HeatBalance, heat_balance
from heliobeam.thermal.receiver import SaltReceiver
from heliobeam.thermal.surroundings import Air
from heliobeam.tracking.tracking import Tracking
from heliobeam.twin.arguments import checked_aims, checked_dni, checked_rows, checked_sun
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.field_beams import draw_beams
from heliobeam.twin.heat_arguments import checked_air, checked_flow, checked_flux_map
from heliobeam.twin.own_tracking import tracking_errors_mrad, tracking_for
from heliobeam.twin.spot_models.base import SPOTS_AT_ONCE
from heliobeam.twin.spot_models.gaussian import AnalyticSpots
from heliobeam.twin.spot_models.rendered import RenderedSpots
from heliobeam.twin.twin_file import TwinContents, read_twin, write_twin

# Assumed for a twin that has seen no image: about what a Gaussian misses of a real spot.
UNMEASURED_ERROR = 0.25
# The side of the window in which Kuhl (2025) compares spots.
THESIS_WINDOW_M = 6.0
# A beam that meets a north or south window at a smaller cosine would be smeared across it.
_LEAST_WINDOW_COSINE = 0.2
_PLANT_FILE_SPOTS = {"rendered": RenderedSpots, "gaussian": AnalyticSpots}


def default_device() -> torch.device:
    """The GPU where there is one, and else the CPU."""
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


@dataclass(frozen=True)
class _DrawnBeams:
    """Beams, with the sun and the resolution that they were drawn for."""

    sun: Tensor
    pixels: int
    beams: Beams

    def are_for(self, sun: Tensor, pixels: int) -> bool:
        return self.pixels == pixels and torch.equal(self.sun, sun)


@dataclass(eq=False, repr=False)
class Twin(TwinContents):
    """A model of a plant's field that predicts its spots and the flux on its receiver.

    Make one with `Twin.load` or `Twin.from_plant`. Below, N is the number of heliostats and [R, C]
    the receiver's bins. `sun` points at the sun, in east, north and up, and is [3] or one per row.

    Arguments may be tensors, arrays or lists. The work runs on `device`; spots and flux come
    back on the device of the aim points, which for lists and arrays is the CPU.
    """

    device: torch.device = field(default_factory=default_device)

    def __post_init__(self) -> None:
        self.to(self.device)
        # The receiver keeps its geometry. Made in inference mode, that would refuse gradients.
        with torch.inference_mode(False):
            _ = self.receiver.centers_m, self.receiver.areas_m2, self.default_aim_points_m

    @classmethod
    def load(cls, path: Path | str, device: torch.device | str | None = None) -> Self:
        """Read a twin file. It works on `device`: by default a GPU, where there is one."""
        return cls(**vars(read_twin(path)), device=torch.device(device or default_device()))

    @classmethod
    def from_plant(
        cls,
        plant: Plant | Path | str,
        device: torch.device | str | None = None,
        spots: str = "rendered",
    ) -> Self:
        """A twin from what a plant file states, without any photograph.

        Its `spots` are `rendered` from each mirror's facets, focus, error and shadows, or are the
        `gaussian` ones of the published aiming studies, which are too sharp to plan at the AFD.
        """
        if not isinstance(spots, str) or spots not in _PLANT_FILE_SPOTS:
            raise InputError(f"spots={spots} is not one of {', '.join(_PLANT_FILE_SPOTS)}")
        source = "a plant description"
        if not isinstance(plant, Plant):
            source = Path(plant).name
            plant = read_plant(plant)
        count = len(plant.field)
        return cls(
            plant=plant,
            model=_PLANT_FILE_SPOTS[spots](),
            codes=torch.zeros(count, 0),
            projector=projection.linear,
            image_counts=torch.zeros(count, dtype=torch.long),
            expected_error=torch.full((count,), UNMEASURED_ERROR),
            provenance={"source": source},
            device=torch.device(device or default_device()),
        )

    def save(self, path: Path | str) -> None:
        """Write the twin to one file, which `Twin.load` reads."""
        write_twin(path, self)

    def to(self, device: torch.device | str) -> Self:
        """Move the work to `device`, in place."""
        self.device = torch.device(device)
        self.codes = self.codes.to(self.device)
        for part in (self.model, self.projector):
            if isinstance(part, nn.Module):
                part.to(self.device).eval()
        self._last_beams: _DrawnBeams | None = None
        return self

    def with_plant(self, plant: Plant) -> Self:
        """The same heliostats with another receiver, tracking error, soiling or attenuation.

        Another tracking error takes the place of the twin's `tracking`, which is then left out.
        """
        if plant.field.ids != self.ids:
            raise InputError("the plant must have the twin's heliostats, in the twin's order")
        same_error = plant.tracking_error_mrad == self.plant.tracking_error_mrad
        return replace(self, plant=plant, tracking=self.tracking if same_error else None)

    def with_tracking(self, tracking: Tracking | None) -> Self:
        """The same twin with another tracking, which must hold all its heliostats, or with none."""
        return replace(self, tracking=tracking and tracking_for(self.plant, tracking))

    def __repr__(self) -> str:
        return f"Twin({len(self.ids)} heliostats, {self.generator} spots, {self.receiver.type})"

    @property
    def ids(self) -> tuple[str, ...]:
        """The N heliostats' names, in the order of every array's rows."""
        return self.plant.field.ids

    @property
    def positions_m(self) -> Tensor:
        """Where the heliostats stand [N, 3]: east, north and up."""
        return self.plant.field.positions_m

    @property
    def receiver(self) -> Receiver:
        """The plant's receiver, whose bins the flux is given on."""
        return self.plant.receiver

    @property
    def generator(self) -> str:
        """The spot model's name, as `export generator=` takes it."""
        return self.model.name

    @property
    def default_aim_points_m(self) -> Tensor:
        """The middle of the receiver [N, 3] as each heliostat sees it."""
        return self.receiver.middle_m(self.positions_m)

    @property
    def tracking_error_mrad(self) -> Tensor:
        """The standard deviation [N] per axis of each beam's miss, by which `beams` widens it.

        It is the tracking's own where the twin has one, and else the plant file's.
        """
        return tracking_errors_mrad(self.plant, self.tracking)

    @property
    def without_images(self) -> list[str]:
        """The heliostats whose spots are those of the field's typical one."""
        counts = self.image_counts.tolist()
        return [name for name, count in zip(self.ids, counts, strict=True) if not count]

    def needing_photographs(self, count: int = 20) -> list[str]:
        """The heliostats that most need another photograph: large error, few images."""
        gain = self.expected_error / (1 + self.image_counts).sqrt()
        return [self.ids[row] for row in gain.argsort(descending=True, stable=True)[:count]]

    @torch.no_grad()
    def spots(
        self,
        ids: Sequence[str],
        sun: Any,
        aim_points_m: Any,
        window_m: float | None = THESIS_WINDOW_M,
        normal: Any = None,
    ) -> Tensor:
        """Spots [n, 64, 64], each centered and summing to 1, as seen from the field.

        The window is `window_m` wide and faces `normal`: by default it is vertical and faces north
        or south, or the heliostat if that stands far to the side. With `window_m=None` it is
        sized to the beam, and by default normal to it. No tracking error is applied.
        """
        index = self.plant.field.index_of([ids] if isinstance(ids, str) else ids)
        aims_m = checked_aims(aim_points_m, self.positions_m[index])
        reflection = Reflection.of(self.plant, checked_sun(sun, len(index)), aims_m.cpu(), index)
        normals = None
        if normal is not None:
            normals = unit(checked_rows("normal", normal, len(index), 3).cpu()).expand(
                len(index), 3
            )
        if window_m is None:
            windows = Windows.around(reflection, normals)
        elif not window_m > 0:
            raise InputError(f"window_m must be above 0, not {window_m}")
        else:
            normals = _vertical_normals(reflection.direction) if normals is None else normals
            windows = Windows(normals, torch.full((len(index),), float(window_m)))
        return self._spots(index, reflection, windows).to(aims_m.device)

    def predict_like(self, spots: SpotSet) -> Tensor:
        """The twin's prediction [n, 64, 64] for each measured spot, in that spot's window."""
        measured = CalibrationSpots.of(self.plant, spots)
        index = self.plant.field.index_of(spots.heliostats)
        return self._spots(index, measured.reflection, measured.windows).cpu()

    def flux(
        self, sun: Any, aim_points_m: Any = None, dni_w_m2: Any = 1000.0, active: Any = None
    ) -> Tensor:
        """The expected flux [R, C] in kW/m², differentiable in the aim points and the DNI.

        A heliostat that is not `active` sends nothing. A sun below the horizon gives zero.
        """
        aims_m = self._aims_m(aim_points_m)
        beams = self.beams(sun)
        power_kw = beams.power_kw(self._dni_w_m2(dni_w_m2, active).to(self.device))
        flux_kw_m2 = bin_beams(beams, self.receiver, aims_m.to(self.device), power_kw)[0]
        return flux_kw_m2.to(aims_m.device)

    def heat_balance(
        self, flux_kw_m2: Any, air_c: float = 25, wind_m_s: float = 3, mass_flow_kg_s: Any = None
    ) -> HeatBalance:
        """The steady temperatures, flow and AFD of a salt receiver under an incident flux [R, C].

        The wind is at 10 m. `mass_flow_kg_s` is the total, or one for each flow path. Without it,
        the paths share the flow that gives the outlet temperature, but at least `min_flow_kg_s`.
        """
        receiver = self.salt_receiver
        flux = checked_flux_map(flux_kw_m2, self.receiver.shape)
        air = checked_air(air_c, wind_m_s)
        if mass_flow_kg_s is None:
            return heat_balance(receiver, flux, air, least_flow_kg_s=self.min_flow_kg_s)
        return heat_balance(receiver, flux, air, checked_flow(mass_flow_kg_s, receiver))

    @cached_property
    def salt_receiver(self) -> SaltReceiver:
        """The receiver's tubes and flow paths. A plant without `receiver.salt` is refused."""
        return SaltReceiver.of(self.plant)

    @property
    def min_flow_kg_s(self) -> float:
        """The flow of salt that is kept up while beams may come on."""
        return self.salt_receiver.circuit.min_flow_share * self.noon_flow_kg_s

    @cached_property
    def noon_flow_kg_s(self) -> float:
        """The flow of salt under an equinox's clear noon, with all beams aimed at the middle."""
        site = self.plant.site
        dni_w_m2 = clear_sky_dni_at_elevation_w_m2(90 - abs(site.latitude_deg), site.altitude_m)
        flux = checked_flux_map(
            self.flux(equinox_noon_sun(site), None, dni_w_m2), self.receiver.shape
        )
        return heat_balance(self.salt_receiver, flux, Air()).mass_flow_kg_s

    def losses(self, sun: Any) -> Losses:
        """The share [N] that passes each loss before spillage."""
        losses = field_losses(self.plant, self._reflection(sun).to(self.device))
        return Losses(**{name: share.cpu() for name, share in losses.by_name.items()})

    def power_budget(
        self, sun: Any, aim_points_m: Any = None, dni_w_m2: Any = 1000.0, active: Any = None
    ) -> dict[str, Tensor]:
        """In kW for each heliostat: `incident`, each loss in turn, and what is `received`.

        The losses and `received` add up to `incident`, which is DNI times mirror area.
        """
        left_kw = self.plant.field.area_m2 * self._dni_w_m2(dni_w_m2, None).cpu() / 1000
        aims_m = self._aims_m(aim_points_m).to(self.device)
        shares = {
            "inactive": self._dni_w_m2(1.0, active).cpu(),
            **self.losses(sun).by_name,
            "spillage": intercepts(self.beams(sun), self.receiver, aims_m).cpu(),
        }
        budget = {"incident": left_kw}
        for name, share in shares.items():
            budget[name] = left_kw * (1 - share)
            left_kw = left_kw * share
        return budget | {"received": left_kw}

    def beams(self, sun: Any, pixels: int = PIXELS) -> Beams:
        """Every heliostat's light, on `device`, blurred by its tracking error.

        This is the costly part of `flux`, so the twin keeps the beams of the last sun. That
        changes how long the next call takes, and never its result.
        """
        sun = checked_sun(sun, len(self.ids))
        if self._last_beams is None or not self._last_beams.are_for(sun, pixels):
            self._last_beams = None  # free the old ones first
            with torch.inference_mode(False), torch.no_grad():
                self._last_beams = _DrawnBeams(sun.clone(), pixels, self._draw_beams(sun, pixels))
        return self._last_beams.beams

    def _draw_beams(self, sun: Tensor, pixels: int) -> Beams:
        reflection = self._reflection(sun).to(self.device)
        return draw_beams(
            self.model,
            self.codes,
            self.projector,
            self.plant,
            reflection,
            self.tracking_error_mrad.to(self.device),
            pixels,
        )

    @torch.no_grad()
    def _spots(self, index: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        reflection, windows = reflection.to(self.device), windows.to(self.device)
        starts = range(0, len(index), SPOTS_AT_ONCE)
        chunks = [slice(start, start + SPOTS_AT_ONCE) for start in starts]
        spots = [
            self.model(self.codes[index[rows]], reflection.select(rows), windows.select(rows))
            for rows in chunks
        ]
        return torch.cat(spots) if spots else torch.zeros(0, PIXELS, PIXELS)

    def _reflection(self, sun: Any) -> Reflection:
        return Reflection.of(self.plant, checked_sun(sun, len(self.ids)), self.default_aim_points_m)

    def _aims_m(self, aim_points_m: Any) -> Tensor:
        if aim_points_m is None:
            return self.default_aim_points_m
        return checked_aims(aim_points_m, self.positions_m)

    def _dni_w_m2(self, dni_w_m2: Any, active: Any) -> Tensor:
        """The DNI [N] that each heliostat passes on: none where it is not `active`."""
        dni = checked_dni(dni_w_m2, len(self.ids)).expand(len(self.ids))
        if active is None:
            return dni
        return dni * (checked_rows("active", active, len(self.ids)) != 0).to(dni.device)


def _vertical_normals(direction: Tensor) -> Tensor:
    """The normals [n, 3] of upright windows for beams that travel along `direction` [n, 3]."""
    level = -direction * direction.new_tensor([1, 1, 0])
    # The nudge to the north gives a beam that goes straight up a window too.
    to_heliostat = unit(level + direction.new_tensor([0, 1e-6, 0]))
    north = to_heliostat[:, 1:2]
    north_or_south = north.sign() * direction.new_tensor([0, 1, 0])
    return torch.where(north.abs() < _LEAST_WINDOW_COSINE, to_heliostat, north_or_south)
