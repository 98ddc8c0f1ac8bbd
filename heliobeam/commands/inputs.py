"""The keys that several verbs share: twin=, plant=, time=, dni= and data=."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from omegaconf import DictConfig
from torch import Tensor

from heliobeam.commands.dispatch import is_first_process
from heliobeam.errors import InputError
from heliobeam.formats.tables.times import parse_time
from heliobeam.plant.sun import clear_sky_dni_at_elevation_w_m2, sun_angles_deg, sun_at, sun_vector
from heliobeam.thermal.balance import HeatBalance
from heliobeam.thermal.surroundings import Air
from heliobeam.twin import Twin
from heliobeam.twin.arguments import MAX_DNI_W_M2
from heliobeam.twin.heat_arguments import checked_air, checked_flow

if TYPE_CHECKING:
    from heliobeam.simulation.scenario import Scenario

# A negative azimuth is refused: it is the mark of one that was counted from the south.
_ANGLE_RANGES_DEG = {"sun_azimuth_deg": (0, 360), "sun_elevation_deg": (-90, 90)}


@dataclass(frozen=True)
class Moment:
    """A twin, and the sun and the DNI at one time. A salt receiver also has air and a flow.

    `time` is None where the sun was given as angles.
    """

    twin: Twin
    time: datetime | None
    sun: Tensor
    dni_w_m2: float
    air: Air
    mass_flow_kg_s: Any

    @property
    def label(self) -> str:
        """The time, or else the sun's angles, for a title."""
        if self.time is not None:
            return self.time.isoformat()
        azimuth_deg, elevation_deg = map(float, sun_angles_deg(self.sun))
        return f"azimuth {azimuth_deg:.4g}°, elevation {elevation_deg:.3g}°"

    def heat_balance(self, flux_kw_m2: Any) -> HeatBalance:
        """The receiver under this flux. At night no salt flows, unless a flow is given."""
        flow_kg_s = 0.0 if self.mass_flow_kg_s is None and self.sun[2] <= 0 else self.mass_flow_kg_s
        return self.twin.heat_balance(flux_kw_m2, self.air.air_c, self.air.wind_m_s, flow_kg_s)


def load_twin(cfg: DictConfig) -> Twin:
    """From twin=, or from plant= and spots=."""
    if (cfg.twin is None) == (cfg.plant is None):
        raise InputError("give either twin=FILE or plant=FILE")
    if cfg.twin is None:
        return Twin.from_plant(str(cfg.plant), spots=cfg.spots)
    if cfg.spots != "rendered":
        raise InputError(f"spots={cfg.spots} goes with plant=; a twin file brings its own spots")
    return Twin.load(str(cfg.twin))


def twin_of_scenario(cfg: DictConfig, scenario: "Scenario") -> Twin:
    """From twin=, or else from the scenario's plant."""
    if cfg.twin is not None:
        return Twin.load(str(cfg.twin))
    if scenario.plant is None:
        raise InputError(f"the scenario {scenario.name} names no plant; give plant= or twin=")
    return Twin.from_plant(str(scenario.plant), spots=scenario.spots)


def load_moment(cfg: DictConfig) -> Moment:
    """From twin= or plant=, time= or the sun's angles, and dni=.

    That is a number, a weather file, or null for a clear sky.
    """
    time = _time(cfg)
    twin = load_twin(cfg)
    site = twin.plant.site
    if time is None:
        sun = sun_vector(float(cfg.sun_azimuth_deg), float(cfg.sun_elevation_deg))
    else:
        sun = sun_at(site, time)
    if cfg.dni is None:
        dni_w_m2 = clear_sky_dni_at_elevation_w_m2(float(sun_angles_deg(sun)[1]), site.altitude_m)
    else:
        dni_w_m2 = _dni_w_m2(cfg, time)
    air = checked_air(cfg.air_c, cfg.wind_m_s)
    flow_kg_s = cfg.mass_flow_kg_s
    if flow_kg_s is not None:
        flow_kg_s = checked_flow(flow_kg_s, twin.salt_receiver)
    return Moment(twin, time, sun, dni_w_m2, air, flow_kg_s)


def prepared_dataset(data: Path, scratch: Path, checkpoints: Path | None = None) -> Path:
    """`data` if it is a prepared dataset. Photographs are first prepared into `scratch`."""
    from heliobeam.calibration.dataset import is_dataset
    from heliobeam.calibration.prepare import prepare
    from heliobeam.formats.campaign import read_campaign

    if is_dataset(data):
        return data
    if is_first_process():
        prepare(read_campaign(data), scratch, checkpoints=checkpoints)
    elif not is_dataset(scratch):
        raise InputError(
            f"data={data}: on a cluster, run `heliobeam prepare` first and pass its out="
        )
    return scratch


def _time(cfg: DictConfig) -> datetime | None:
    """From time=, or None where the sun's two angles are given in its place."""
    angles = {key: cfg[key] for key in _ANGLE_RANGES_DEG}
    both = "sun_azimuth_deg= and sun_elevation_deg="
    if all(angle is None for angle in angles.values()):
        if cfg.time is None:
            raise InputError(f"time= is missing; give it, or {both}")
        try:
            return parse_time(str(cfg.time))
        except ValueError as error:
            raise InputError(f"time: {error}") from None
    if cfg.time is not None:
        raise InputError(f"give either time=, or {both}")
    for key, (low, high) in _ANGLE_RANGES_DEG.items():
        angle = angles[key]
        if angle is None:
            raise InputError(f"{key}= is missing; the sun needs both {both}")
        if type(angle) not in (int, float) or not low <= angle <= high:
            raise InputError(f"{key}={angle} is not a number of degrees from {low} to {high}")
    return None


def _dni_w_m2(cfg: DictConfig, time: datetime | None) -> float:
    dni = cfg.dni
    if isinstance(dni, str) and Path(dni).is_file():
        if time is None:
            raise InputError(f"dni={dni} is a weather file, which needs time= to look the DNI up")
        return _dni_from_file(dni, time, cfg.max_gap_s)
    if isinstance(dni, bool) or not isinstance(dni, int | float) or not 0 <= dni <= MAX_DNI_W_M2:
        raise InputError(f"dni={dni} is not a number from 0 to {MAX_DNI_W_M2} W/m², nor a file")
    return float(dni)


def _dni_from_file(path: str, time: datetime, max_gap_s: float | None) -> float:
    from heliobeam.formats.weather.dni_series import read_dni_series

    series = read_dni_series(path)
    if series.start is None:
        raise InputError(f"{path}: the DNI series has no dates to look time= up in")
    return float(series.during(time, max_gap_s=max_gap_s).at(0))
