"""Flux shaping: a map made from known heliostats is matched from a random start."""

from pathlib import Path

import torch

from heliobeam.control.shaping import match_flux
from heliobeam.evaluation.control.scores import (
    Row,
    seed_range,
    summarized,
    summary_table,
    summary_text,
)
from heliobeam.optics.beams import Beams
from heliobeam.optics.binning import bin_beams
from heliobeam.plant.sun import sun_vector
from heliobeam.reports.figures import image_rows
from heliobeam.reports.page import Evaluation, Section
from heliobeam.twin import Twin

_TEXT = (
    "Simulated. Heliostats drawn from the whole field aim at random points of the receiver to make "
    "the target. The search then has those heliostats, or as many others as well to choose from."
)
# The target's aim points keep this share of the receiver's size from each edge, against spillage.
_AIM_MARGIN = 0.15
_AIM_SPAN = 1 - 2 * _AIM_MARGIN
# The errors are shares, so any DNI gives the same ones.
_DNI_W_M2 = 1000.0


def run(
    out: Path,
    plant: str = "juelich",
    counts: tuple[int, ...] = (50, 200),
    seeds: int = 5,
    seed: int = 0,
) -> Evaluation:
    """Score how well `match_flux` finds a flux map that each of `counts` heliostats can make.

    The search is given those very heliostats, and then twice as many to choose from.
    """
    twin = Twin.from_plant(plant, "cpu", spots="gaussian")
    rows: list[Row] = []
    pictures = {}
    beams = twin.beams(sun_vector(180.0, 45.0))
    receiver = twin.receiver
    for count in counts:
        for number in seed_range(seed, seeds):
            generator = torch.Generator().manual_seed(number)
            drawn = torch.randperm(len(beams), generator=generator)[: 2 * count]
            makers = beams.select(drawn[:count])
            fractions = _AIM_MARGIN + _AIM_SPAN * torch.rand(2, count, generator=generator)
            aims_m = receiver.aim_surface(*fractions)
            target = bin_beams(makers, receiver, aims_m, makers.power_kw(_DNI_W_M2))[0]
            offers: tuple[Beams, Beams] = makers, beams.select(drawn.sort().values)
            results = [
                match_flux(
                    offer,
                    receiver,
                    target,
                    offer.power_kw(_DNI_W_M2),
                    len(offer) > count,
                    seed=number,
                )
                for offer in offers
            ]
            rows += [
                {
                    "case": f"{count} of {len(shaped.active)}",
                    "seed": number,
                    "spot_error_pct": 100 * shaped.error,
                    "power_pct": 100 * float(shaped.flux_kw_m2.sum() / target.sum()),
                    "used": int(shaped.active.sum()),
                }
                for shaped in results
            ]
        maps = [target, *(shaped.flux_kw_m2 for shaped in results)]
        pictures[f"{count} heliostats"] = image_rows({"flux": maps}, ["target", "known", "chosen"])
    summary = summarized(rows, by=["case"])
    return Evaluation(
        summary,
        [Section("Shaping", _TEXT, [summary_table(summary), rows], pictures)],
        summary_text(summary, ["spot_error_pct"]),
    )
