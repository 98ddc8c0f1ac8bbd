"""The margin that `aim margin=auto` takes, against the ray trace of flawed mirrors.

Each case is a part of Jülich's field, with an AFD of 55% of the peak that it gives when all aim at
the middle. The twin is the plant file's, or is learned from 10 simulated photographs a heliostat.
The true field follows the plan with 1,000 draws of its tracking errors.
"""

import json
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import torch

from heliobeam import Twin
from heliobeam.calibration.segmenter import Segmenter
from heliobeam.commands.dispatch import main as heliobeam
from heliobeam.evaluation.flux.system import learned_twin
from heliobeam.evaluation.flux.traced_field import TracedField
from heliobeam.evaluation.spots.simulated_spots import photographed_spots
from heliobeam.formats.plant.file import read_plant
from heliobeam.formats.tables.aims import read_aims
from heliobeam.plant.sun import sun_vector
from heliobeam.simulation.photographs.campaign import PhotographPlan, spread_subset
from heliobeam.simulation.plant.truth import TrueField

DNI_W_M2 = 900.0
AFD_OF_PEAK = 0.55


@dataclass(frozen=True)
class Case:
    """`generator` is None for the plant file's twin, which is checked on `fields` true fields.

    Their mirror error is `true_error_share` of what the plant file states.
    """

    heliostats: int
    sun_deg: tuple[float, float]
    tracking_mrad: float
    generator: str | None = None
    fields: int = 1
    true_error_share: float = 1.0


CASES = (
    Case(30, (180, 60), 0, fields=5),
    Case(300, (110, 20), 0, fields=2),
    Case(300, (180, 40), 1),
    Case(300, (180, 40), 0, true_error_share=0.75),
    Case(2000, (180, 40), 0),
    Case(40, (150, 40), 0, "joined"),
    Case(40, (150, 40), 1, "joined"),
    Case(40, (150, 40), 0, "gaussian"),
)


def check(case: Case, twin: Twin, truths: list[TrueField], out: Path) -> str:
    """Aim with margin=auto, trace the plan on each true field, and say how they compare."""
    sun = sun_vector(*case.sun_deg)
    twin = twin.with_plant(replace(twin.plant, tracking_error_mrad=case.tracking_mrad))
    afd_kw_m2 = AFD_OF_PEAK * float(twin.flux(sun, dni_w_m2=DNI_W_M2).max())
    receiver = replace(twin.receiver, afd_kw_m2=afd_kw_m2)
    twin.with_plant(replace(twin.plant, receiver=receiver)).save(out / "field.twin")
    angles = [f"sun_azimuth_deg={case.sun_deg[0]}", f"sun_elevation_deg={case.sun_deg[1]}"]
    words = ["aim", f"twin={out / 'field.twin'}", *angles, f"dni={DNI_W_M2}", "margin=auto"]
    if heliobeam([*words, f"out={out}"]):
        raise RuntimeError("aim failed")
    summary = json.loads((out / "summary.json").read_text())
    aims_m, active = read_aims(out / "aims.csv", twin.ids)
    index = torch.nonzero(active)[:, 0]
    peaks = []
    for truth in truths:
        field = TracedField(truth, index, sun, DNI_W_M2, rays=1_000_000)
        drawn_kw_m2 = field.flux(aims_m[index], case.tracking_mrad, 1000, 0).drawn_kw_m2
        peaks.append(float(drawn_kw_m2.amax((1, 2)).quantile(0.99)))
    needed = ", ".join(f"{1 - summary['peak_kw_m2'] / peak:.1%}" for peak in peaks)
    return (
        f"{case}: expected error {twin.expected_error.mean():.1%}, margin {summary['margin']:.1%}, "
        f"the trace needs {needed}, and is at most {max(peaks) / afd_kw_m2 - 1:+.1%} off the AFD"
    )


def main() -> None:
    """Print one line for each case."""
    juelich = read_plant("juelich")
    learned: dict[tuple[int, str], Twin] = {}
    photographs = {}
    for case in CASES:
        plant = spread_subset(juelich, case.heliostats, 0)
        error_mrad = case.true_error_share * plant.field.mirror_error_mrad
        true_plant = plant.with_field(replace(plant.field, mirror_error_mrad=error_mrad))
        truths = [TrueField.draw(true_plant, seed) for seed in range(case.fields)]
        twin = Twin.from_plant(plant)
        if case.generator is not None:
            key = (case.heliostats, case.generator)
            if case.heliostats not in photographs:
                plan = PhotographPlan.draw(plant, 10, 0)
                spots = photographed_spots(truths[0], plan, Segmenter.load(None), 0)
                photographs[case.heliostats] = spots
            if key not in learned:
                learned[key] = learned_twin(plant, photographs[case.heliostats], case.generator)
            twin = learned[key]
        with tempfile.TemporaryDirectory() as folder:
            print(check(case, twin, truths, Path(folder)), flush=True)


if __name__ == "__main__":
    main()
