"""What a twin learned from camera images is worth when there is no flux sensor."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from heliobeam.calibration.prepare import prepare
from heliobeam.evaluation.control.scores import Row
from heliobeam.formats.campaign import read_campaign
from heliobeam.formats.plant.file import read_plant
from heliobeam.reports.page import Evaluation, Section
from heliobeam.simulation.closed_loop import ClosedLoop
from heliobeam.simulation.photographs.campaign import simulate_campaign
from heliobeam.simulation.scenario import Scenario
from heliobeam.twin.export import build_twin

_SUNS_DEG = ((180.0, 40.0), (125.0, 30.0))
_SEARCH_STEPS = 8
_TEXT = (
    "Simulated. The demo's field is photographed, and each twin then aims the ray-traced field "
    "through the guarded controller, open loop, under two suns. The AFD is a share of the peak "
    "with all heliostats aimed at the middle. Each twin runs once with its own margin, and once "
    "held to no exceedance: with no margin, and the highest limit that keeps the true flux within "
    "the AFD under both suns."
)
# Until a limit is found that keeps the AFD, each attempt aims this share lower than the last.
_BACK_OFF = 0.003


def run(
    out: Path,
    heliostats: int = 80,
    images_per_heliostat: int = 12,
    afd_of_peak: tuple[float, ...] = (0.5, 0.15),
    checkpoints: Path | None = None,
    seed: int = 0,
) -> Evaluation:
    """Compare the power that a learned, a Gaussian and an ideal twin reach without a sensor.

    `afd_of_peak` gives each allowable flux density as a share of the peak flux with all heliostats
    aimed at the middle. The simulated campaign and its dataset are written to `out`.
    """
    plant = read_plant("juelich")
    truth = simulate_campaign(plant, out / "campaign", heliostats, images_per_heliostat, seed)
    dataset = prepare(read_campaign(out / "campaign"), out / "dataset", checkpoints=checkpoints)
    # A copy for each sun keeps that sun's beams and tables from one loop to the next.
    truths = [replace(truth) for _ in _SUNS_DEG]
    rows: list[Row] = []
    for generator in (None, "gaussian", "ideal"):
        twin = build_twin(dataset.plant, dataset.load, generator, checkpoints=checkpoints)
        loops = [
            ClosedLoop(Scenario(steps=0, sun_deg=sun_deg), twin.with_plant(twin.plant), seed, own)
            for sun_deg, own in zip(_SUNS_DEG, truths, strict=True)
        ]
        peak_kw_m2 = _centered_peak_kw_m2(loops[0])
        for share in afd_of_peak:
            figures = _figures(loops, share * peak_kw_m2)
            rows.append({"twin": twin.generator, "afd_of_peak": share, **figures})
    learned = {row["afd_of_peak"]: row["power_mw"] for row in rows[: len(afd_of_peak)]}
    for row in rows:
        row["learned_twin_gains_pct"] = 100 * (learned[row["afd_of_peak"]] / row["power_mw"] - 1)
    result = " ".join(
        f"Under an AFD of {row['afd_of_peak']:.0%} of the peak, the learned twin gives "
        f"{row['learned_twin_gains_pct']:+.1f}% of simulated power against the {row['twin']} one."
        for row in rows[len(afd_of_peak) :]
    )
    section = Section("Twins without a flux sensor", _TEXT, [rows])
    return Evaluation({"rows": rows}, [section], result)


def _centered_peak_kw_m2(loop: ClosedLoop) -> float:
    """The true peak flux under a clear sky, with every heliostat aimed at the receiver's middle."""
    model = loop.beams.model(loop.weather.sun(0.0))
    power_kw = model.power_kw(loop.weather.clear_w_m2(0.0))
    return float(model.flux_kw_m2(np.arange(len(power_kw)), model.middle_m, power_kw).max())


def _figures(loops: list[ClosedLoop], afd_kw_m2: float) -> Row:
    """The power with the twin's own margin, and at the highest limit found that keeps the AFD."""

    def outcome(limit_kw_m2: float, **settings: float) -> tuple[float, float]:
        """The mean power, and the largest peak as a share of the AFD."""
        steps = []
        for loop in loops:
            loop.afd_kw_m2 = np.full_like(loop.afd_kw_m2, limit_kw_m2)
            steps += loop.run("guarded", **settings).steps
        power_mw = float(np.mean([step.power_mw for step in steps]))
        return power_mw, max(step.peak_kw_m2 for step in steps) / afd_kw_m2

    own_mw, own_peak = outcome(afd_kw_m2)
    share = 1.0
    best_mw = best_share = float("nan")
    for attempt in range(_SEARCH_STEPS):
        power_mw, peak = outcome(share * afd_kw_m2, sigmas=0.0)
        if peak <= 1 and (np.isnan(best_mw) or power_mw > best_mw):
            best_mw = power_mw
            best_share = share
        back_off = _BACK_OFF * attempt * np.isnan(best_mw)
        share *= (1 - back_off) / peak
    return {
        "power_mw": best_mw,
        "limit_of_afd": best_share,
        "own_margin_power_mw": own_mw,
        "own_margin_exceedance_pct": 100 * (own_peak - 1),
    }
