"""The page that `predict` and `aim` write. It opens with the result, in a few sentences."""

from collections.abc import Mapping, Sequence
from typing import Any

from heliobeam.control.margin import CONFIDENCE
from heliobeam.reports.page import Section

# A smaller share of the light would show as a loss of 0.0%.
_LEAST_LOSS = 5e-4
_LOSSES = {
    "inactive": "heliostats that are switched off",
    "night": "the night",
    "cosine": "the mirrors' slant to the sun (cosine)",
    "reflectivity": "the mirrors' reflectivity",
    "attenuation": "the air (attenuation)",
    "spillage": "spillage beside the receiver",
}


def prediction_sections(summary: Mapping[str, Any], pictures: Sequence[bytes]) -> list[Section]:
    """The result with its pictures, and the losses, from the entries of summary.json."""
    paragraphs = [_result(summary), summary.get("note", ""), _limit(summary), _aiming(summary)]
    powers_mw = {"on the receiver": summary["power_mw"]} | {
        f"lost to {_LOSSES.get(name, name)}": power_mw
        for name, power_mw in summary["losses_mw"].items()
        if power_mw > _LEAST_LOSS * summary["incident_mw"]
    }
    incident_mw = summary["incident_mw"]
    rows = [
        {
            "light": name,
            "power (MW)": round(power_mw, 4),
            "share (%)": round(100 * power_mw / incident_mw, 1),
        }
        for name, power_mw in powers_mw.items()
        if incident_mw > 0
    ]
    conditions = (
        f"The sun stands at an azimuth of {summary['sun_azimuth_deg']:.1f}° and an elevation of "
        f"{summary['sun_elevation_deg']:.1f}°. A DNI of {summary['dni_w_m2']:.0f} W/m² on the "
        f"mirrors' area is {incident_mw:.4g} MW. The twin's spot model is {summary['generator']}. "
        "losses.csv has each heliostat's losses, and flux.csv the flux in each bin."
    )
    return [
        Section("Result", "\n\n".join(paragraphs), figures=pictures),
        Section("Where the light goes", conditions, [rows]),
    ]


def _result(summary: Mapping[str, Any]) -> str:
    text = (
        f"The receiver gets {summary['power_mw']:.4g} MW, "
        f"with a peak of {summary['peak_kw_m2']:,.1f} kW/m²."
    )
    if "to_salt_mw" in summary:
        text += f" The salt takes up {summary['to_salt_mw']:.4g} MW."
    return text


def _limit(summary: Mapping[str, Any]) -> str:
    if "exceedance_pct" not in summary:
        return "The plant states no allowable flux density (AFD)."
    if summary["exceedance_pct"] is None:
        return "Light falls on a bin whose allowable flux density (AFD) is 0."
    text = (
        f"On the twin, the hottest bin is {_against(summary['exceedance_pct'])} its allowable flux "
        "density (AFD)."
    )
    if "margin_needed" not in summary:
        return text + (
            " These aim points are not safe to use." if summary["exceedance_pct"] > 0 else ""
        )
    text += (
        f" On the true field, it is at worst {_against(summary['worst_case_exceedance_pct'])} it, "
        f"in {CONFIDENCE:.0%} of fields that are as wrong as the twin expects. "
        f"The twin's error calls for a margin of {summary['margin_needed']:.1%}, "
        f"and these aim points were planned with {summary['margin']:.1%}."
    )
    if summary["worst_case_exceedance_pct"] > 0:
        text += " These aim points are not safe to use."
    return text


def _against(exceedance_pct: float) -> str:
    return f"{abs(exceedance_pct):.1f}% {'over' if exceedance_pct > 0 else 'under'}"


def _aiming(summary: Mapping[str, Any]) -> str:
    if "active" not in summary:
        return ""
    text = (
        f"{summary['active']:,} of {summary['heliostats']:,} heliostats are on the receiver; "
        "aims.csv has their aim points. No choice among the grid's aim points gives more than "
        f"{summary['bound_mw']:.4g} MW within the AFD and the margin."
    )
    if "to_salt_mw" in summary:
        text += (
            " That holds only under the AFD of this flux: other aim points give another flow and "
            "another AFD, which may allow more."
        )
    if "target_error_pct" in summary:
        text += f" The flux is {summary['target_error_pct']:.1f}% off the target's."
    return text
