"""The figures of a salt receiver's heat: its steady balance, and its course in a closed loop."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from heliobeam.simulation.closed_loop import LoopRecord, SaltStep
from heliobeam.thermal.balance import HeatBalance
from heliobeam.thermal.receiver import SaltReceiver

# The scale of the flux over the AFD is white at 100%, and red above.
_LOAD_SCALE = {"cmap": "RdBu_r", "vmin": 50, "vmax": 150}
# A narrower scale would show the rounding errors of an even temperature as hot spots.
_LEAST_SPAN_K = 10.0


def _temperature_scale(values_c: ArrayLike) -> dict[str, Any]:
    values_c = np.asarray(values_c)
    lowest_c, highest_c = float(values_c.min()), float(values_c.max())
    return {"cmap": "magma", "vmin": lowest_c, "vmax": max(highest_c, lowest_c + _LEAST_SPAN_K)}


def heat_maps(
    heat: HeatBalance, flux_kw_m2: ArrayLike, receiver: SaltReceiver, title: str = ""
) -> Figure:
    """Maps of the three temperatures, the AFD and the flux over it, and the salt's way."""
    afd_kw_m2 = heat.afd_kw_m2.numpy()
    load_pct = 100 * np.asarray(flux_kw_m2) / afd_kw_m2.clip(1e-6)
    maps: dict[str, tuple[Any, dict[str, Any]]] = {
        "salt (°C)": (heat.bulk_c, _temperature_scale(heat.bulk_c)),
        "film at the crown (°C)": (heat.film_c, _temperature_scale(heat.film_c)),
        "surface at the crown (°C)": (heat.surface_c, _temperature_scale(heat.surface_c)),
        "AFD (kW/m²)": (afd_kw_m2, {"cmap": "viridis", "vmin": 0, "vmax": afd_kw_m2.max() or 1}),
        "flux (% of the AFD)": (load_pct, _LOAD_SCALE),
    }
    figure = Figure(figsize=(11, 8), layout="constrained")
    figure.suptitle(title, size=10, parse_math=False)
    *map_axes, along = figure.subplots(3, 2).flat
    for axes, (label, (values, scale)) in zip(map_axes, maps.items(), strict=True):
        # Along the width, the unit is one panel.
        extent = (-0.5, receiver.circuit.panels - 0.5, 0, receiver.exposure.height_m)
        figure.colorbar(axes.imshow(np.asarray(values), extent=extent, aspect="auto", **scale))
        axes.set(title=label, xlabel="panel", ylabel="height (m)")
        axes.locator_params(axis="x", integer=True)

    strips = receiver.strips
    film_c = strips.from_bins(heat.film_c.numpy())
    bulk_c = strips.from_bins(heat.bulk_c.numpy())
    for number, path in enumerate(strips.flow_paths):
        place = np.arange(1, len(path) + 1)
        mean_c = [bulk_c[:, strips.panel == panel].mean() for panel in path]
        hottest_c = [film_c[:, strips.panel == panel].max() for panel in path]
        along.plot(place, mean_c, f"C{number}.-", label=f"path {number}: salt")
        along.plot(place, hottest_c, f"C{number}^--", label=f"path {number}: hottest film")
    if receiver.limits.film_c is not None:
        along.axhline(receiver.limits.film_c, color="k", linewidth=1, label="film limit")
    along.set(title="along each flow path", xlabel="panels from the inlet", ylabel="°C")
    along.locator_params(axis="x", integer=True)
    along.legend(fontsize=7)
    return figure


def heat_figures(run: LoopRecord, step_s: float) -> dict[str, float]:
    """A run's key figures on a salt receiver, and none on any other."""
    if not isinstance(run.steps[0], SaltStep):
        return {}
    worst = {
        f"max_{name}": float(run.column(name).max())
        for name in ("peak_film_c", "peak_surface_c", "film_over_k", "stress_over_pct")
        if getattr(run.steps[0], name) is not None
    }
    return {"to_salt_mwh": float(run.column("to_salt_mw").sum()) * step_s / 3600, **worst}


def heat_series_figure(runs: Mapping[str, LoopRecord], film_limit_c: float | None) -> Figure:
    """The salt's power, flow and temperatures and the tubes' stress, with a line for each run."""
    labels = {
        "to_salt_mw": ("to the salt (MW)", None),
        "mass_flow_kg_s": ("flow (kg/s)", None),
        "outlet_c": ("outlet (°C)", None),
        "peak_film_c": ("hottest film (°C)", film_limit_c),
        "stress_over_pct": ("stress over its limit (%)", 0.0),
    }
    first = next(iter(runs.values())).steps[0]
    shown = {name: label for name, label in labels.items() if getattr(first, name) is not None}
    figure = Figure(figsize=(8, 1.9 * len(shown)), layout="constrained")
    panels = figure.subplots(len(shown), sharex=True)
    for axes, (column, (label, limit)) in zip(panels, shown.items(), strict=True):
        for name, run in runs.items():
            axes.plot(run.column("time_s"), run.column(column), linewidth=1, label=name)
        if limit is not None:
            axes.axhline(limit, color="black", linestyle="--", linewidth=1)
        axes.set_ylabel(label)
    panels[-1].set_xlabel("time (s)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
