"""Flux shaping: a map made from known heliostats is matched from a random start."""

from pathlib import Path

import torch

from heliobeam.control.shaping import match_flux
from heliobeam.evaluation.control.scores import Row, seed_range, summarized, summary_table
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


def run(
    out: Path,
    plant: str = "juelich",
    counts: tuple[int, ...] = (50, 200),
    seeds: int = 5,
    seed: int = 0,
) -> Evaluation:
    twin, rows, pictures = Twin.from_plant(plant, "cpu"), list[Row](), {}
    beams, receiver = twin.beams(sun_vector(180.0, 45.0)), twin.receiver
    for count in counts:
        for number in seed_range(seed, seeds):
            generator = torch.Generator().manual_seed(number)
            drawn = torch.randperm(len(beams), generator=generator)[: 2 * count]
            makers = beams.select(drawn[:count])
            aims_m = receiver.aim_surface(*(0.15 + 0.7 * torch.rand(2, count, generator=generator)))
            target = bin_beams(makers, receiver, aims_m, makers.power_kw(1000.0))[0]
            offers: tuple[Beams, Beams] = makers, beams.select(drawn.sort().values)
            results = [
                match_flux(
                    offer, receiver, target, offer.power_kw(1000.0), len(offer) > count, seed=number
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
        summary, [Section("Shaping", _TEXT, [summary_table(summary), rows], pictures)]
    )
