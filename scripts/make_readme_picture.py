"""Draws docs/overview.png from the folder of a finished demo, which is its one argument."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure, SubFigure

from heliobeam import Observation, Twin, make_controller
from heliobeam.calibration.segmenter import Segmenter
from heliobeam.evaluation.spots.simulated_spots import photographed_spots
from heliobeam.plant.sun import sun_vector
from heliobeam.reports.figures import FLUX_COLOURS
from heliobeam.simulation.photographs.campaign import PhotographPlan, photographs, spread_subset
from heliobeam.simulation.plant.truth import TrueField

HELIOSTATS = 4
DNI_W_M2 = 900.0
STEP_S = 7.5
# The flux limit as a share of the unsteered peak: low, so that the steering shows.
AFD_OF_PEAK = 0.3


def draw_spots(part: SubFigure, twin: Twin, truth: TrueField) -> None:
    """Draw new photographs of a few heliostats, their extracted spots and the twin's."""
    few = truth.select(
        twin.plant.field.index_of(spread_subset(twin.plant, HELIOSTATS, 0).field.ids)
    )
    plan = PhotographPlan.draw(few.plant, 1, 1)
    spots = photographed_spots(few, plan, Segmenter.load(), 1)
    rows = {
        "new photograph": [image for image, _ in photographs(few, plan, 1)],
        "extracted spot": spots.flux,
        "predicted spot": twin.predict_like(spots),
    }
    for line, (label, images) in zip(part.subplots(3, HELIOSTATS), rows.items(), strict=True):
        line[0].set_ylabel(label, size=9)
        for axes, image in zip(line, images, strict=True):
            axes.imshow(image, cmap="gray" if "photograph" in label else FLUX_COLOURS)
            axes.set(xticks=[], yticks=[])
    part.suptitle("Each heliostat's beam, learned from photographs", size=11)


def draw_flux(part: SubFigure, twin: Twin, truth: TrueField) -> None:
    """Draw the true flux with all heliostats aimed at the middle, and after six control steps."""
    sun = sun_vector(180.0, 45.0)
    centered = truth.flux(sun, twin.default_aim_points_m, DNI_W_M2)
    controller = make_controller("guarded", twin, step_s=STEP_S)
    steered = None
    for step in range(6):
        seen = Observation(
            STEP_S * step, sun, DNI_W_M2, steered, afd_kw_m2=AFD_OF_PEAK * centered.max()
        )
        command = controller.step(seen)
        steered = truth.flux(sun, command.aim_points_m, DNI_W_M2 * command.active)
    maps = {"all aimed at the middle": centered, "steered in a closed loop": steered}
    for axes, (label, flux) in zip(part.subplots(1, 2), maps.items(), strict=True):
        shown = axes.imshow(np.asarray(flux), cmap=FLUX_COLOURS, vmin=0, vmax=centered.max())
        power_kw = (flux * twin.receiver.areas_m2).sum()
        axes.set_xlabel(f"{label}\n{power_kw:.0f} kW, peak {flux.max():.0f} kW/m²", size=9)
        axes.set(xticks=[], yticks=[])
    part.colorbar(shown, ax=part.axes, label="kW/m²", shrink=0.6)
    part.suptitle("The receiver's flux", size=11)


if __name__ == "__main__":
    demo = Path(sys.argv[1])
    field = Twin.load(demo / "field.twin", device="cpu"), TrueField.load(demo / "campaign")
    figure = Figure(figsize=(11, 3.9), layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=(4, 5))
    draw_spots(left, *field)
    draw_flux(right, *field)
    figure.savefig(Path(__file__).parents[1] / "docs" / "overview.png", dpi=90)
