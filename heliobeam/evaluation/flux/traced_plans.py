"""Protocol `traced_plans`: aim points that are planned at the AFD, and then ray traced."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.control.aiming import AimTask
from heliobeam.control.flux_tables.field_model import FieldModel
from heliobeam.control.registry import make_grid, make_optimizer
from heliobeam.errors import InputError
from heliobeam.plant.receivers import Receiver
from heliobeam.plant.sun import sun_vector
from heliobeam.reports.figures import flux_map
from heliobeam.reports.page import Evaluation, Section
from heliobeam.simulation.plant.truth import TrueField
from heliobeam.twin import Twin

# The mean is taken over this many bins each way, since a single bin's trace is too noisy.
_MEAN_BINS = 3
# A large field needs no more cells on each mirror than this to average their errors out.
_COARSE_GRID = (36, 48)
_LARGE_FIELD = 1000

_METHOD = (
    "Simulated. Each plan is that of `aim` with no margin. It is traced ray by ray from mirrors "
    "with the plant file's slope error, past the real neighbours and towers, to the receiver, "
    "through no spot, projector or binning. Exceedance is that of the worst mean of 3×3 bins. The "
    "trace is made in two independent halves, and noise_pct is its standard error in such a mean "
    "where the flux is high; the largest of hundreds of means lies two or three of those too high."
)


@dataclass(frozen=True)
class _Plan:
    """Aim points [N, 3], and the DNI [N] that each heliostat passes on: none if it is off."""

    aim_points_m: Tensor
    dni_w_m2: Tensor


@torch.no_grad()
def run(
    out: Path,
    plants: Sequence[str],
    suns_deg: Sequence[Sequence[float]],
    dni_w_m2: float,
    spots: str,
    rays: int,
    optimizer: str,
    grid: Mapping[str, int],
    seed: int = 2026,
) -> Evaluation:
    """Plan each plant at each azimuth and elevation, and trace the plan with `rays` in all."""
    if not plants or not suns_deg or any(len(sun) != 2 or sun[1] <= 0 for sun in suns_deg):
        raise InputError("give plants, and suns_deg as [azimuth, elevation] above the horizon")
    rows: list[dict[str, Any]] = []
    figures = {}
    for name in plants:
        twin = Twin.from_plant(name, spots=spots)
        worst_pct = -np.inf
        for azimuth_deg, elevation_deg in suns_deg:
            sun = sun_vector(float(azimuth_deg), float(elevation_deg))
            plan = _plan(twin, sun, dni_w_m2, optimizer, grid, seed)
            halves = [_traced(twin, sun, plan, rays // 2, seed + half) for half in range(2)]
            scores = _scores(twin.receiver, twin.flux(sun, *vars(plan).values()), *halves)
            where = {"plant": name, "azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg}
            rows.append(where | scores)
            if scores["traced_exceedance_pct"] > worst_pct:
                worst_pct = scores["traced_exceedance_pct"]
                title = f"Traced at azimuth {azimuth_deg:g}°, elevation {elevation_deg:g}°"
                figure = flux_map((halves[0] + halves[1]) / 2, twin.receiver, title)
                figures[f"The worst plan on {name}"] = figure
    summary: dict[str, Any] = {
        "data": "simulated",
        "spots": spots,
        "worst_exceedance_pct": max(row["traced_exceedance_pct"] for row in rows),
        "plans": rows,
    }
    result = (
        f"Ray traced on simulated mirrors, the worst of {len(rows)} plans has an exceedance of "
        f"{summary['worst_exceedance_pct']:+.2f}%."
    )
    sections = [Section("Method", _METHOD), Section("Plans", "", [rows], figures)]
    return Evaluation(summary, sections, result)


def _plan(
    twin: Twin, sun: Tensor, dni_w_m2: float, optimizer: str, grid: Mapping[str, int], seed: int
) -> _Plan:
    """The aim points that give the most power with the twin's flux within the AFD."""
    model = FieldModel.of(twin, sun, exact=True)
    candidates = make_grid(grid).candidates(twin.plant)
    afd_kw_m2 = twin.receiver.afd_map_kw_m2.double().numpy().ravel()
    task = AimTask(model, candidates, model.power_kw(dni_w_m2), afd_kw_m2)
    choices = task.solve(make_optimizer(optimizer), np.random.default_rng(seed)).choices
    active = torch.from_numpy(choices < candidates.on_receiver_count)
    return _Plan(torch.from_numpy(candidates.aims_m(choices)).float(), dni_w_m2 * active)


def _traced(twin: Twin, sun: Tensor, plan: _Plan, rays: int, seed: int) -> Tensor:
    """The plan's flux [R, C] in kW/m², from about `rays` rays of the whole field."""
    count = len(twin.ids)
    if count < _LARGE_FIELD:
        truth = TrueField.as_stated(twin.plant, seed)
    else:
        truth = TrueField.as_stated(twin.plant, seed, _COARSE_GRID)
    return truth.traced_flux(sun, plan.aim_points_m, plan.dni_w_m2, rays // count, seed)


def _scores(receiver: Receiver, planned: Tensor, first: Tensor, second: Tensor) -> dict[str, float]:
    """How the planned flux [R, C] compares with two independent traces of it."""
    traced = (first + second) / 2
    loads = [_local_means(flux / receiver.afd_map_kw_m2, receiver) for flux in (first, second)]
    load = (loads[0] + loads[1]) / 2
    high = load > load.max() / 2
    planned_load = _local_means(planned / receiver.afd_map_kw_m2, receiver)
    return {
        "planned_exceedance_pct": 100 * float(planned_load.max() - 1),
        "traced_exceedance_pct": 100 * float(load.max() - 1),
        "noise_pct": 100 * float((loads[0] - loads[1])[high].square().mean().sqrt() / 2),
        "map_error_pct": 100 * float((planned - traced).abs().sum() / traced.sum()),
        "planned_mw": float((planned * receiver.areas_m2).sum()) / 1000,
        "traced_mw": float((traced * receiver.areas_m2).sum()) / 1000,
    }


def _local_means(values: Tensor, receiver: Receiver) -> Tensor:
    """The mean of every block of 3×3 bins in [R, C], also across a cylinder's seam."""
    if receiver.wraps:
        values = torch.cat([values, values[:, : _MEAN_BINS - 1]], 1)
    block = [min(_MEAN_BINS, side) for side in values.shape]
    return functional.avg_pool2d(values[None], block, stride=1)[0]
