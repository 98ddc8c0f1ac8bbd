"""What `predict` and `aim` add for a plant with a molten-salt receiver."""

from pathlib import Path
from typing import Any

from torch import Tensor

from heliobeam.commands.inputs import Moment
from heliobeam.formats.storage.atomic import write_bytes
from heliobeam.formats.tables.maps import write_flux_map
from heliobeam.reports.heat import heat_maps
from heliobeam.reports.page import png_bytes
from heliobeam.thermal.balance import HeatBalance

_MAPS = ("bulk_c", "film_c", "surface_c", "afd_kw_m2")


def heat_summary(moment: Moment, heat: HeatBalance) -> dict[str, Any]:
    """The entries of summary.json that come from the heat balance."""
    return {
        "to_salt_mw": heat.to_salt_mw,
        "mass_flow_kg_s": heat.mass_flow_kg_s,
        "outlet_c": heat.outlet_c,
        "path_flow_kg_s": heat.path_flow_kg_s,
        "path_outlet_c": heat.path_outlet_c,
        "peak_film_c": heat.peak_film_c,
        "peak_surface_c": heat.peak_surface_c,
        "receiver_efficiency": heat.efficiency,
        "receiver_losses_mw": {
            "reflection": heat.reflected_mw,
            "radiation": heat.radiation_mw,
            "convection": heat.convection_mw,
        },
        "air_c": moment.air.air_c,
        "wind_m_s": moment.air.wind_m_s,
    }


def write_heat(out: Path, moment: Moment, flux_kw_m2: Tensor, heat: HeatBalance) -> str:
    """Write the maps of the temperatures and the AFD, and heat.png. Returns its headline."""
    headline = "No salt flows"
    if heat.mass_flow_kg_s:
        headline = (
            f"{heat.to_salt_mw:.4g} MW to the salt, {heat.mass_flow_kg_s:.4g} kg/s at "
            f"{heat.outlet_c:.0f} °C, film up to {heat.peak_film_c:.0f} °C"
        )
    for name in _MAPS:
        write_flux_map(out / f"{name}.csv", getattr(heat, name))
    title = f"{moment.label}: {headline}"
    picture = heat_maps(heat, flux_kw_m2, moment.twin.salt_receiver, title)
    write_bytes(out / "heat.png", png_bytes(picture))
    return headline
