"""Where the sun is. A sun vector points at the sun; azimuth is compass azimuth."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import torch
from torch import Tensor

from heliobeam.errors import InputError

# The clear-sky model was fitted between these altitudes. A site beyond them gets the nearer one.
_SOLIS_ALTITUDES_M = (0.0, 7000.0)
# The tilt of the earth's axis, and so the sun's greatest declination.
_AXIAL_TILT_DEG = 23.44


@dataclass(frozen=True)
class Site:
    """Where a plant stands: degrees north and east (WGS84), and its altitude in metres."""

    latitude_deg: float
    longitude_deg: float
    altitude_m: float = 0.0

    @property
    def origin(self) -> tuple[float, float, float]:
        """The world frame's origin in WGS84."""
        return self.latitude_deg, self.longitude_deg, self.altitude_m


def sun_vector(azimuth_deg: Tensor | float, elevation_deg: Tensor | float) -> Tensor:
    """Unit vectors [..., 3] towards the sun, for an azimuth clockwise from north."""
    azimuth, elevation = torch.broadcast_tensors(
        torch.as_tensor(azimuth_deg, dtype=torch.float64).deg2rad(),
        torch.as_tensor(elevation_deg, dtype=torch.float64).deg2rad(),
    )
    level = elevation.cos()
    return torch.stack([level * azimuth.sin(), level * azimuth.cos(), elevation.sin()], -1).float()


def sun_angles_deg(sun: Tensor) -> tuple[Tensor, Tensor]:
    """Compass azimuth and elevation of sun vectors [..., 3]."""
    east, north, up = sun.unbind(-1)
    return east.atan2(north).rad2deg() % 360, up.atan2(east.hypot(north)).rad2deg()


def sun_at(site: Site, time: datetime) -> Tensor:
    """The apparent sun vector [3], by NREL's solar position algorithm as pvlib has it."""
    position = _location(site).get_solarposition(_times(time)).iloc[0]
    return sun_vector(float(position["azimuth"]), float(position["apparent_elevation"]))


def equinox_noon_sun(site: Site) -> Tensor:
    """The sun vector [3] at noon of an equinox, which plants are commonly designed for."""
    return sun_vector(180.0 if site.latitude_deg >= 0 else 0.0, 90 - abs(site.latitude_deg))


def clear_sky_dni_w_m2(site: Site, time: datetime) -> float:
    """The DNI under a clear sky at a site and time, by `clear_sky_dni_at_elevation_w_m2`."""
    _, elevation_deg = sun_angles_deg(sun_at(site, time))
    return clear_sky_dni_at_elevation_w_m2(float(elevation_deg), site.altitude_m)


def clear_sky_dni_at_elevation_w_m2(elevation_deg: float, altitude_m: float) -> float:
    """The DNI under a clear sky, from the sun's apparent elevation and the site's altitude.

    This is the simplified Solis model (Ineichen 2008) as pvlib has it, with pvlib's clean, dry air:
    an aerosol optical depth of 0.1 at 700 nm and 1 cm of precipitable water. It knows no date, so
    it leaves out the day's haze and the 3% by which the sun's distance changes the DNI over a year.
    The DNI is 0 once the sun has set.
    """
    from pvlib.atmosphere import alt2pres
    from pvlib.clearsky import simplified_solis

    if elevation_deg <= 0:
        return 0.0
    lowest_m, highest_m = _SOLIS_ALTITUDES_M
    pressure_pa = alt2pres(min(max(altitude_m, lowest_m), highest_m))
    return float(simplified_solis(elevation_deg, pressure=pressure_pa)["dni"])


def random_suns(
    latitude_deg: float, count: int, generator: torch.Generator, min_elevation_deg: float = 12.0
) -> Tensor:
    """Sun vectors [count, 3] drawn evenly from the daylight hours of a year."""
    latitude = torch.tensor(latitude_deg).deg2rad()
    # Far more are drawn than asked for, since most fall at night or under the lowest elevation.
    season, hour = 2 * torch.pi * torch.rand(2, 40 * count + 200, generator=generator)
    declination = torch.tensor(_AXIAL_TILT_DEG).deg2rad() * season.sin()
    meridian = declination.cos() * hour.cos()
    suns = torch.stack(
        [
            -declination.cos() * hour.sin(),
            declination.sin() * latitude.cos() - meridian * latitude.sin(),
            declination.sin() * latitude.sin() + meridian * latitude.cos(),
        ],
        -1,
    )
    return suns[suns[:, 2] > torch.tensor(min_elevation_deg).deg2rad().sin()][:count]


# pvlib and pandas take a second to import, so they are imported where they are needed.
def _location(site: Site) -> Any:
    from pvlib.location import Location

    return Location(site.latitude_deg, site.longitude_deg, altitude=site.altitude_m)


def _times(time: datetime) -> Any:
    import pandas as pd

    if time.utcoffset() is None:
        raise InputError(f"the time {time.isoformat()} has no zone; add Z for UTC, or e.g. +02:00")
    return pd.DatetimeIndex([time]).tz_convert("UTC")
