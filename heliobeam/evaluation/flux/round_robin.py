"""Protocol `round_robin`: a twin from a plant file, against five outside ray tracers.

The cases and their flux maps are those of Wang, Potter, Asselineau, Corsi, Wagner, Caliot, Piaud,
Blanco, Kim and Pye, "Verification of optical modelling of sunshape and surface slope error for
concentrating solar power systems", Solar Energy 195 (2020), 461-474.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.plant.sun import sun_vector
from heliobeam.reports.figures import FLUX_COLOURS
from heliobeam.reports.page import Evaluation, Section
from heliobeam.twin import Twin

FOLDER = "round-robin"
DNI_W_M2 = 1000.0
SUN_SHAPES = {1: "pillbox", 2: "buie"}
# Azimuth and elevation at noon, and in the morning.
SUNS_DEG = {1: (180.0, 78.0), 2: (76.0, 22.0)}
_SINGLE_HELIOSTATS = (1, 2, 3, 4)
# The fields' maps hold the absorbed flux, and the single heliostats' the incident one.
_ABSORPTANCE = 0.9
_FIGURES = ("power_pct", "peak_pct", "map_pct")

_METHOD = (
    "Simulated, by others. Each reference is the mean of five Monte Carlo ray tracers on 100×100 "
    "bins (Wang et al., Solar Energy 195, 2020), and SolarPILOT's maps are from the same study. "
    "Power and peak are the departures from the reference. The map error is the sum of the "
    "absolute differences over the reference's sum, and includes the reference's sampling noise."
)


@dataclass(frozen=True)
class Case:
    """One sun shape and one sun, for a single `heliostat` or, with None, for the field."""

    sun_shape: int
    sun: int
    heliostat: int | None = None

    @property
    def name(self) -> str:
        """The study's name for the case."""
        if self.heliostat is None:
            return f"C_{self.sun_shape}.{self.sun}"
        return f"B_{self.sun_shape}.{self.sun}.{self.heliostat}"

    def predicted_kw_m2(self, folder: Path, spots: str = "rendered") -> NDArray:
        """The flux [R, C] by the twin of the case's plant file in `folder`."""
        layout = "C" if self.heliostat is None else f"B{self.heliostat}"
        twin = Twin.from_plant(folder / f"{layout}_{SUN_SHAPES[self.sun_shape]}.yaml", spots=spots)
        return twin.flux(sun_vector(*SUNS_DEG[self.sun]), dni_w_m2=DNI_W_M2).numpy()

    def published_kw_m2(self, folder: Path, suffix: str = "") -> NDArray:
        """The reference's incident flux [R, C], row 0 on top; SolarPILOT's with `_solarpilot`."""
        path = folder / "flux_maps.npz"
        try:
            with np.load(path) as maps:
                flux_kw_m2 = maps[self.name + suffix][::-1]
        except (OSError, KeyError, ValueError, EOFError, BadZipFile) as error:
            raise InputError(f"{path}: cannot read the map {self.name}{suffix} ({error})") from None
        return flux_kw_m2 / _ABSORPTANCE if self.heliostat is None else flux_kw_m2


FIELDS = tuple(Case(shape, sun) for shape in SUN_SHAPES for sun in SUNS_DEG)
SINGLES = tuple(Case(c.sun_shape, c.sun, n) for c in FIELDS for n in _SINGLE_HELIOSTATS)


def errors_pct(flux_kw_m2: NDArray, reference_kw_m2: NDArray) -> dict[str, float]:
    """The errors in power, in the peak and over the map, for bins of equal area."""
    return {
        "power_pct": 100 * float(flux_kw_m2.sum() / reference_kw_m2.sum() - 1),
        "peak_pct": 100 * float(flux_kw_m2.max() / reference_kw_m2.max() - 1),
        "map_pct": 100 * float(np.abs(flux_kw_m2 - reference_kw_m2).sum() / reference_kw_m2.sum()),
    }


def run(out: Path, data: Path, spots: Sequence[str]) -> Evaluation:
    """Score twins with each kind of `spots`, and SolarPILOT, on the cases in `data`/round-robin."""
    folder = data / FOLDER
    if not spots:
        raise InputError("spots= names no kind of spots to score")
    summary: dict[str, Any] = {"data": "simulated"}
    sections = [Section("Method", _METHOD)]
    for group, cases in (("fields", FIELDS), ("single_heliostats", SINGLES)):
        references = {case.name: case.published_kw_m2(folder) for case in cases}
        maps = {kind: {c.name: c.predicted_kw_m2(folder, kind) for c in cases} for kind in spots}
        maps["solarpilot"] = {c.name: c.published_kw_m2(folder, "_solarpilot") for c in cases}
        errors = {
            tool: {name: errors_pct(flux, references[name]) for name, flux in by_case.items()}
            for tool, by_case in maps.items()
        }
        summary[group] = {
            tool: {"worst": _worst(by_case), "cases": by_case} for tool, by_case in errors.items()
        }
        tables = {
            f"{tool}: errors in percent": [{"case": name, **row} for name, row in by_case.items()]
            for tool, by_case in errors.items()
        }
        worst = max(references, key=lambda name: errors[spots[0]][name]["map_pct"])
        figure = _difference_figure(references[worst], {tool: maps[tool][worst] for tool in maps})
        figures = {f"{worst}, where {spots[0]} spots have their largest map error": figure}
        sections.append(Section(group.replace("_", " ").capitalize(), "", tables, figures))
    furthest = summary["fields"][spots[0]]["worst"]
    result = (
        f"On whole fields, {spots[0]} spots differ from the outside ray tracers by at most "
        f"{furthest['power_pct']:+.2f}% in power, {furthest['peak_pct']:+.2f}% in the peak and "
        f"{furthest['map_pct']:.2f}% over the map."
    )
    return Evaluation(summary, sections, result)


def _worst(by_case: Mapping[str, Mapping[str, float]]) -> dict[str, float]:
    """Each figure's value that is farthest from zero."""
    return {name: max((row[name] for row in by_case.values()), key=abs) for name in _FIGURES}


def _difference_figure(reference_kw_m2: NDArray, maps_kw_m2: Mapping[str, NDArray]) -> Figure:
    """The reference, and each tool's departure from it."""
    figure = Figure(figsize=(3 * (1 + len(maps_kw_m2)) + 1, 2.9), layout="constrained")
    first, *others = figure.subplots(
        1, 1 + len(maps_kw_m2), subplot_kw={"xticks": [], "yticks": []}
    )
    first.set_title("reference")
    figure.colorbar(first.imshow(reference_kw_m2, cmap=FLUX_COLOURS), label="kW/m²")
    for axes, (tool, flux_kw_m2) in zip(others, maps_kw_m2.items(), strict=True):
        departure_pct = 100 * (flux_kw_m2 - reference_kw_m2) / reference_kw_m2.max()
        shown = axes.imshow(departure_pct, cmap="RdBu_r", vmin=-10, vmax=10)
        axes.set_title(f"{tool} less reference")
    figure.colorbar(shown, ax=others, label="% of the reference's peak")
    return figure
