"""The figures of a salt receiver's heat balance."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from heliobeam.thermal.balance import HeatBalance
from heliobeam.thermal.receiver import SaltReceiver

# The scale of the flux over the AFD is white at 100%, and red above.
_LOAD_SCALE = {"cmap": "RdBu_r", "vmin": 50, "vmax": 150}


def heat_maps(
    heat: HeatBalance, flux_kw_m2: ArrayLike, receiver: SaltReceiver, title: str = ""
) -> Figure:
    """Maps of the three temperatures, the AFD and the flux over it, and the salt's way."""
    afd_kw_m2 = heat.afd_kw_m2.numpy()
    load_pct = 100 * np.asarray(flux_kw_m2) / afd_kw_m2.clip(1e-6)
    maps = {
        "salt (°C)": (heat.bulk_c, {"cmap": "magma"}),
        "film at the crown (°C)": (heat.film_c, {"cmap": "magma"}),
        "surface at the crown (°C)": (heat.surface_c, {"cmap": "magma"}),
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
