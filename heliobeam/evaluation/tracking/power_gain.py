"""Protocol `tracking_control`: the power that calibration gains in a closed loop."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from heliobeam.control.registry import make_controller
from heliobeam.evaluation.tracking.true_misses import before_and_after, true_misses_mrad
from heliobeam.formats.plant.file import read_plant
from heliobeam.reports.page import Evaluation, Section
from heliobeam.simulation.closed_loop import ClosedLoop
from heliobeam.simulation.photographs.campaign import spread_subset
from heliobeam.simulation.photographs.spot_positions import simulate_records
from heliobeam.simulation.plant.mounts import TrueMounts, with_drives
from heliobeam.simulation.scenario import Scenario
from heliobeam.tracking.field_fit import calibrate
from heliobeam.tracking.mechanics import unit
from heliobeam.twin import Twin

_TEXT = (
    "Simulated. `guarded` steers ray-traced mirrors on misaligned mounts, under a clear sky and "
    "with a flux camera. Uncalibrated, the plant drives as if its mounts were flawless, and the "
    "twin is told the true size of the misses. Calibrated, it follows each command's motor "
    "positions. The AFD is a share of the peak with all beams on the middle. The power is the mean "
    "over the second half of the run, and the exceedance the worst of all of it."
)


def run(
    out: Path,
    plant: str,
    heliostats: int,
    records: int,
    alignment_error_mrad: float,
    centroid_noise_m: float,
    afd_of_peak: Sequence[float],
    steps: int,
    seed: int = 0,
) -> Evaluation:
    """Compare an uncalibrated field with one that is calibrated from `records` spots each."""
    built = with_drives(spread_subset(read_plant(plant), heliostats, seed))
    flawless = Twin.from_plant(replace(built, tracking_error_mrad=0.0))
    mounts = TrueMounts.draw(built.field, alignment_error_mrad, seed)
    seen = simulate_records(built, mounts, records, centroid_noise_m, np.random.default_rng(seed))
    tracking = calibrate(built, seen).tracking
    error_mrad = float(np.sqrt(np.mean(true_misses_mrad(built, mounts, None, seed + 1) ** 2)))
    fields = {
        "uncalibrated": (
            flawless.with_plant(replace(built, tracking_error_mrad=error_mrad)),
            mounts,
        ),
        "calibrated": (flawless.with_tracking(tracking), mounts),
        "flawless mounts": (flawless, mounts.flawless()),
    }
    # The mounts alone make the beams miss.
    errors = {"traced": True, "width": 1.0, "width_scatter": 0.0, "offset_mrad": (0.0, 0.0)}
    scenario = Scenario.named("twin", steps=steps, errors=errors)
    truth = None
    rows: list[dict[str, Any]] = []
    for share in afd_of_peak:
        loop = ClosedLoop(replace(scenario, afd_of_peak=share), flawless, seed, truth)
        truth = loop.beams.source
        runs = {name: _run(loop, *field) for name, field in fields.items()}
        for name, (power_mw, exceedance_pct) in runs.items():
            gain_pct = 100 * (power_mw / runs["uncalibrated"][0] - 1)
            figures = {"power_mw": power_mw, "gain_pct": gain_pct, "exceedance_pct": exceedance_pct}
            rows.append({"afd_of_peak": share, "field": name, **figures})
    misses = before_and_after(built, mounts, tracking, seed + 1)
    summary = {"data": "simulated", "uncalibrated_error_mrad": error_mrad, "rows": rows}
    sections = [Section("Power gained by calibration", _TEXT, [rows]), *misses.sections]
    gains = [
        f"Under an AFD of {row['afd_of_peak']:.0%} of the peak, the simulated power changes by "
        f"{row['gain_pct']:+.1f}%."
        for row in rows
        if row["field"] == "calibrated"
    ]
    return Evaluation(summary | misses.summary, sections, " ".join([misses.result, *gains]))


def _run(loop: ClosedLoop, twin: Twin, mounts: TrueMounts) -> tuple[float, float]:
    """The settled power in MW and the worst exceedance in %, with `twin` in the controller."""
    controller = make_controller("guarded", twin, step_s=loop.scenario.step_s, seed=loop.seed)
    plant = loop.start()
    powers_mw, exceedances_pct = [], []
    for _ in range(loop.scenario.steps + 1):
        observation = plant.observe()
        command = controller.step(observation)
        sun = unit(np.asarray(observation.sun, dtype=float))
        aims_m = command.aim_points_m.double().numpy()
        if command.motor_positions is None:
            steps = mounts.flawless().steps_to(sun, aims_m)
        else:
            steps = command.motor_positions.numpy()
        landing_m = torch.from_numpy(mounts.landing_points_m(sun, steps.round(), aims_m))
        interval = plant.apply(replace(command, aim_points_m=landing_m.float()))
        powers_mw.append(interval.mean(interval.power_mw))
        exceedances_pct.append(interval.exceedance_pct.max())
    return float(np.mean(powers_mw[len(powers_mw) // 2 :])), float(max(exceedances_pct))
