"""The pictures of the way from a photograph to the flux, and of the salt that it heats."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle, Wedge

from heliobeam import Twin
from heliobeam.calibration.segmenter import Segmenter
from heliobeam.evaluation.flux.system import learned_twin
from heliobeam.evaluation.spots.simulated_spots import photographed_spots, true_spots
from heliobeam.evaluation.tracking.true_misses import true_misses_mrad
from heliobeam.formats.plant.file import read_plant
from heliobeam.optics.spot_error import spot_error
from heliobeam.plant.sun import sun_vector
from heliobeam.simulation.photographs.campaign import PhotographPlan, photographs, spread_subset
from heliobeam.simulation.photographs.spot_positions import simulate_records
from heliobeam.simulation.plant.mounts import TrueMounts, with_drives
from heliobeam.simulation.plant.truth import TrueField
from heliobeam.tracking.field_fit import calibrate

NO_TICKS = {"xticks": [], "yticks": []}
ARROW = {"arrowstyle": "->", "linewidth": 1.5}


def _flawed_mirrors(count: int) -> TrueField:
    return TrueField.draw(spread_subset(read_plant("juelich"), count, 0), 0)


def calibration() -> Figure:
    """Photographs of five heliostats, the flux that is found in them, and the centered spots."""
    truth = _flawed_mirrors(5)
    plan = PhotographPlan.draw(truth.plant, 1, 1)
    segmenter = Segmenter.load()
    images = [image.astype(np.float32) / 255 for image, _ in photographs(truth, plan, 1)]
    rows = {
        "rectified photograph": images,
        "segmented flux": [spot.flux for spot in segmenter.segment(images)],
        "centered spot": photographed_spots(truth, plan, segmenter, 1).flux,
    }
    figure = Figure(figsize=(8, 4.8))
    grid = figure.subplots(3, len(images), subplot_kw=NO_TICKS)
    for line, (label, row) in zip(grid, rows.items(), strict=True):
        line[0].set_ylabel(label)
        for axes, image in zip(line, row, strict=True):
            axes.imshow(image, cmap="gray" if row is images else None)
    return figure


def spots() -> Figure:
    """Three flawed heliostats under a new sun, and what each spot model makes of ten images."""
    truth = _flawed_mirrors(3)
    seen = photographed_spots(truth, PhotographPlan.draw(truth.plant, 10, 1), Segmenter.load(), 1)
    true = true_spots(truth, PhotographPlan.draw(truth.plant, 1, 2), 2_000_000, 2)
    twins = {
        name: learned_twin(truth.plant, seen, name)
        for name in ("joined", "transformer", "stylegan", "gaussian")
    }
    twins["rendered"] = Twin.from_plant(truth.plant)
    columns = {"true spot": true.flux} | {k: twin.predict_like(true) for k, twin in twins.items()}
    ranges_m = (true.aim_points_m - truth.plant.field.positions_m).norm(dim=-1)
    figure = Figure(figsize=(9, 5))
    grid = figure.subplots(3, len(columns), subplot_kw=NO_TICKS)
    for column, (name, flux) in zip(grid.T, columns.items(), strict=True):
        column[0].set_title(name)
        for row, axes in enumerate(column):
            axes.imshow(flux[row], vmin=0, vmax=true.flux[row].max())
            if flux is true.flux:
                axes.set_ylabel(f"range {ranges_m[row]:.0f} m")
            else:
                axes.set_xlabel(f"error {spot_error(flux, true.flux)[row]:.0%}")
    return figure


def optics() -> Figure:
    """A sketch of one beam, and each heliostat's share of the light on a morning."""
    figure = Figure(figsize=(9, 3.9))
    sketch, field = figure.subplots(1, 2, width_ratios=(6, 5))
    _draw_beam(sketch)
    twin = Twin.from_plant("surround")
    budget_kw = twin.power_budget(sun_vector(110.0, 20.0), None, 900.0)
    share_pct = 100 * budget_kw["received"] / budget_kw["incident"]
    dots = field.scatter(*twin.positions_m[:, :2].T, c=share_pct, s=14, cmap="viridis")
    field.plot(0, 0, "k^")
    field.set(xlabel="east (m)", ylabel="north (m)", aspect="equal")
    field.set_title("The sun is 20° high, in the east-southeast")
    figure.colorbar(dots, label="light that reaches the receiver (%)", shrink=0.8)
    return figure


def _draw_beam(axes: Axes) -> None:
    mirror, aim = np.array([9.0, 0.8]), np.array([1.0, 5.0])
    to_sun = np.array([0.17, 0.985])
    to_aim = (aim - mirror) / np.linalg.norm(aim - mirror)
    normal = (to_sun + to_aim) / np.linalg.norm(to_sun + to_aim)
    along_mirror, across_beam = (np.array([v[1], -v[0]]) for v in (normal, to_aim))
    edges = [mirror - 0.8 * along_mirror, mirror + 0.8 * along_mirror]
    beam = np.array([*edges, aim + 0.5 * across_beam, aim - 0.5 * across_beam])
    axes.fill(*beam.T, color="orange", alpha=0.3, linewidth=0)
    axes.add_patch(Rectangle((0, 0), 1, 4, color="0.75"))
    axes.add_patch(Rectangle((0, 4), 1, 2, color="firebrick"))
    axes.plot([-0.3, 10.5], [0, 0], [9, 9], [0, 0.8], color="0.4")
    axes.plot(*np.transpose(edges), color="C0", linewidth=4)
    axes.plot(*np.transpose([aim - 1.4 * across_beam, aim + 1.4 * across_beam]), "k--")
    for direction, label in ((to_sun, "u, to the sun"), (normal, "n"), (to_aim, "b, the beam")):
        axes.annotate("", mirror + 2.8 * direction, mirror, arrowprops=ARROW)
        axes.text(*(mirror + 3.1 * direction), label, ha="right" if label[0] == "b" else "center")
    axes.text(1.8, 6.2, "the spot's window, across the beam")
    axes.text(0.5, 5, "receiver", rotation=90, ha="center", va="center", color="white")
    axes.text(9, -0.6, "heliostat", ha="center")
    axes.set(aspect="equal", ylim=(-0.8, 7))
    axes.set_axis_off()


def tracking() -> Figure:
    """Where the beams of 60 misaligned heliostats land, before and after their calibration."""
    plant = with_drives(spread_subset(read_plant("juelich"), 60, 0))
    mounts = TrueMounts.draw(plant.field, 1.0, 0)
    figure = Figure(figsize=(9, 3.3))
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    for axes, count in zip(panels, (0, 3, 12), strict=True):
        learned = None
        if count:
            records = simulate_records(plant, mounts, count, 0.03, np.random.default_rng(0))
            learned = calibrate(plant, records).tracking
        misses_mrad = true_misses_mrad(plant, mounts, learned, 1)
        axes.plot(*misses_mrad.T, ".", markersize=2)
        title = f"From {count} records each" if count else "Not calibrated"
        axes.set_title(f"{title}\nmedian miss {np.median(np.hypot(*misses_mrad.T)):.2f} mrad")
        axes.set(xlabel="miss to the right (mrad)", xlim=(-8, 8), ylim=(-8, 8), aspect="equal")
    panels[0].set_ylabel("miss upwards (mrad)")
    return figure


def heat() -> Figure:
    """A sketch of one tube, and the temperatures and the AFD along one flow path."""
    twin = Twin.from_plant("salt")
    flux_kw_m2 = twin.flux(sun_vector(180.0, 55.0), None, 900.0)
    balance = twin.heat_balance(flux_kw_m2)
    strips = twin.salt_receiver.strips

    def along_path(values: object) -> np.ndarray:
        """One column of each panel, in the order in which the salt passes its bins."""
        by_strip = strips.from_bins(np.asarray(values))
        columns = [by_strip[:, strips.panel == panel][:, 0] for panel in strips.flow_paths[0]]
        return np.concatenate(columns)

    place = (np.arange(len(along_path(flux_kw_m2))) + 0.5) / len(flux_kw_m2)
    figure = Figure(figsize=(9, 4.6))
    panels = figure.subplot_mosaic("tc;tf", width_ratios=(2, 5))
    _draw_tube(panels["t"])
    for name, color in (("surface", "C3"), ("film", "C1"), ("bulk", "C0")):
        panels["c"].plot(place, along_path(getattr(balance, f"{name}_c")), color, label=name)
    panels["c"].axhline(600, color="C1", linestyle="--", linewidth=1, label="film limit")
    panels["c"].set(ylabel="temperature (°C)")
    panels["f"].plot(place, along_path(balance.afd_kw_m2), "k", label="AFD")
    panels["f"].fill_between(place, along_path(flux_kw_m2), color="orange", label="flux")
    panels["f"].set(ylabel="kW/m²", xlabel="panels from the inlet", ylim=(0, None))
    for name in "cf":
        panels[name].legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _draw_tube(axes: Axes) -> None:
    axes.add_patch(Circle((0, 0), 1, color="0.7"))
    axes.add_patch(Wedge((0, 0), 1, 0, 180, color="indianred"))
    axes.add_patch(Circle((0, 0), 0.8, color="lightyellow"))
    for x in (-0.8, -0.4, 0, 0.4, 0.8):
        axes.annotate("", (x, 1.3), (x, 2), arrowprops=ARROW | {"color": "orange"})
    axes.text(0, 2.1, "flux", ha="center")
    marks = {"surface": (1.0, 1.1, "C3"), "film": (0.8, 0.55, "C1"), "bulk": (0.0, 0.0, "C0")}
    for name, (height, label_height, color) in marks.items():
        axes.plot(0, height, "o", color=color, markeredgecolor="black")
        axes.annotate(name, (0, height), (1.1, label_height), arrowprops={"arrowstyle": "-"})
    axes.text(0, -0.45, "salt", ha="center")
    axes.text(0, -1.35, "a tube, cut across", ha="center")
    axes.set(aspect="equal", xlim=(-1.1, 1.9), ylim=(-1.5, 2.4))
    axes.set_axis_off()


PICTURES = {draw.__name__: draw for draw in (calibration, spots, optics, tracking, heat)}
