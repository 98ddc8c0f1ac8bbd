"""`predict`: the flux on the receiver at one time, and where the rest of the light goes."""

import logging
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from omegaconf import DictConfig
from torch import Tensor

from heliobeam.commands.heat import heat_summary, write_heat
from heliobeam.commands.inputs import Moment, load_moment
from heliobeam.formats.storage.atomic import write_bytes, write_json
from heliobeam.formats.tables.aims import read_aims
from heliobeam.formats.tables.maps import write_flux_map
from heliobeam.formats.tables.table import write_table
from heliobeam.plant.sun import sun_angles_deg
from heliobeam.reports.figures import flux_map
from heliobeam.reports.page import png_bytes, write_report
from heliobeam.reports.prediction import prediction_sections
from heliobeam.thermal.balance import HeatBalance

log = logging.getLogger(__name__)


def run(cfg: DictConfig) -> None:
    """Predict the flux for one moment, and write it with the losses."""
    moment = load_moment(cfg)
    aims = () if cfg.aims is None else read_aims(cfg.aims, moment.twin.ids)
    write_prediction(Path(cfg.out), moment, *aims)


@torch.no_grad()
def write_prediction(
    out: Path,
    moment: Moment,
    aim_points_m: Tensor | None = None,
    active: Tensor | None = None,
    extra: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Write flux.csv, flux.png, losses.csv, report.html, and summary.json with `extra` in it.

    A `note` in `extra` follows the prediction's own.
    """
    twin = moment.twin
    flux_kw_m2 = twin.flux(moment.sun, aim_points_m, moment.dni_w_m2, active).cpu()
    budget_kw = twin.power_budget(moment.sun, aim_points_m, moment.dni_w_m2, active)
    heat = None if twin.receiver.salt is None else moment.heat_balance(flux_kw_m2)
    own = _summary(moment, flux_kw_m2, budget_kw, heat)
    summary = own | dict(extra or {})
    if extra and "note" in extra and "note" in own:
        summary["note"] = f"{own['note']} {extra['note']}"
    columns = {f"{name}_kw": power_kw.tolist() for name, power_kw in budget_kw.items()}
    rows = [
        {"id": name, **{key: column[row] for key, column in columns.items()}}
        for row, name in enumerate(twin.ids)
    ]
    headline = f"{summary['power_mw']:.4g} MW, peak {summary['peak_kw_m2']:.4g} kW/m²"
    pictures = [png_bytes(flux_map(flux_kw_m2, twin.receiver, f"{moment.label}\n{headline}"))]
    write_flux_map(out / "flux.csv", flux_kw_m2)
    write_bytes(out / "flux.png", pictures[0])
    if heat is not None:
        headline += "\n" + write_heat(out, moment, flux_kw_m2, heat)
        pictures.append((out / "heat.png").read_bytes())
    write_table(out / "losses.csv", rows)
    write_json(out / "summary.json", summary)
    title = f"{'Aim points' if 'active' in summary else 'Predicted flux'} for {moment.label}"
    write_report(out / "report.html", title, prediction_sections(summary, pictures))
    if "note" in summary:
        log.warning("%s", summary["note"])
    _warn_of_excess(summary.get("exceedance_pct", 0))
    print(f"{len(twin.ids):,} heliostats: {headline}\nResults: {out}")
    return summary


def _warn_of_excess(exceedance_pct: float | None) -> None:
    if exceedance_pct is None:
        log.warning("these aim points send light to a bin whose AFD is 0")
    elif exceedance_pct > 0.01:
        log.warning("these aim points exceed the AFD by %.1f%%", exceedance_pct)


def _summary(
    moment: Moment, flux_kw_m2: Tensor, budget_kw: dict[str, Tensor], heat: HeatBalance | None
) -> dict[str, Any]:
    receiver = moment.twin.receiver
    azimuth_deg, elevation_deg = map(float, sun_angles_deg(moment.sun))
    totals_mw = {name: float(kw.double().sum()) / 1000 for name, kw in budget_kw.items()}
    incident_mw, _ = totals_mw.pop("incident"), totals_mw.pop("received")
    summary: dict[str, Any] = {
        "heliostats": len(moment.twin.ids),
        "power_mw": float((flux_kw_m2.double() * receiver.areas_m2).sum()) / 1000,
        "peak_kw_m2": float(flux_kw_m2.max()),
        "time": moment.time and moment.time.isoformat(),
        "sun_azimuth_deg": azimuth_deg,
        "sun_elevation_deg": elevation_deg,
        "dni_w_m2": moment.dni_w_m2,
        "generator": moment.twin.generator,
        "incident_mw": incident_mw,
        "losses_mw": totals_mw,
    }
    if receiver.afd_kw_m2 is not None or heat is not None:
        afd_kw_m2 = receiver.afd_map_kw_m2 if heat is None else heat.afd_kw_m2
        worst = float((flux_kw_m2 / afd_kw_m2).nan_to_num(0, math.inf).max())
        summary["exceedance_pct"] = 100 * (worst - 1) if math.isfinite(worst) else None
    if elevation_deg <= 0:
        summary["note"] = (
            f"The sun is {-elevation_deg:.1f}° below the horizon, so the flux is zero."
        )
    elif summary["power_mw"] == 0 < incident_mw:
        lost_to = max(totals_mw, key=lambda name: totals_mw[name])
        summary["note"] = f"No light reaches the receiver; the largest loss is {lost_to}."
    if heat is not None:
        summary |= heat_summary(moment, heat)
        if heat.note:
            summary["note"] = f"{summary.get('note', '')} {heat.note}".strip()
    return summary
