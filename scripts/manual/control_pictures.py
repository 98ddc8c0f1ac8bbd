"""The pictures of aiming, of the controllers, and of the plant that they are tried on."""

import numpy as np
from matplotlib.figure import Figure

from heliobeam import Observation, Twin, make_controller
from heliobeam.control.controllers.guarded.drives import BeamPositions
from heliobeam.plant.sun import sun_vector
from heliobeam.simulation.closed_loop import ClosedLoop
from heliobeam.simulation.scenario import Scenario
from heliobeam.simulation.sky.weather import Weather

LIMIT = {"color": "black", "linestyle": "--", "linewidth": 1}


def aiming() -> Figure:
    """The flux on the plant `small` with all beams on the middle, and spread under the AFD."""
    twin = Twin.from_plant("small")
    sun = sun_vector(180.0, 60.0)
    planner = make_controller("fixed", twin, optimizer="priced", grid={"rows": 15, "columns": 9})
    command = planner.step(Observation(0.0, sun, 900.0))
    maps = {
        "All on the middle": twin.flux(sun, None, 900.0),
        "Spread": twin.flux(sun, command.aim_points_m, 900.0, command.active),
    }
    half_m = twin.receiver.width_m / 2
    places_m = np.linspace(-half_m, half_m, twin.receiver.shape[1])
    highest = maps["All on the middle"].max()
    figure = Figure(figsize=(9, 3))
    *panels, cut = figure.subplots(1, 3)
    for axes, (name, flux) in zip(panels, maps.items(), strict=True):
        shown = axes.imshow(flux, vmin=0, vmax=highest, extent=[-half_m, half_m] * 2)
        power_kw = (flux * twin.receiver.areas_m2).sum()
        axes.set(title=f"{name}: {power_kw:.0f} kW", xlabel="metres")
        cut.plot(places_m, flux[len(flux) // 2], label=name.lower())
    figure.colorbar(shown, ax=panels, label="flux (kW/m²)", shrink=0.8)
    cut.axhline(twin.receiver.afd_map_kw_m2.max(), label="AFD", **LIMIT)
    cut.set(title="Across the middle", xlabel="metres", ylabel="kW/m²", ylim=(0, 1.45 * highest))
    cut.legend(loc="upper left")
    return figure


def published() -> Figure:
    """Static Optimal Control and fixed aim points, while half of the field is shaded and clears."""
    loop = ClosedLoop(Scenario.named("small"), Twin.from_plant("small", spots="gaussian"))
    runs = {
        "fixed": loop.run("fixed"),
        "soc, gain 5": loop.run("soc"),
        "soc, gain 100": loop.run("soc", gain=100.0),
    }
    figure = Figure(figsize=(9, 3))
    power, exceedance = figure.subplots(1, 2)
    for name, run in runs.items():
        power.plot(1000 * run.column("power_mw"), label=name)
        exceedance.plot(run.column("exceedance_pct"))
    exceedance.axhline(0, **LIMIT)
    for axes, label in ((power, "power (kW)"), (exceedance, "exceedance (%)")):
        axes.axvspan(29.5, 59.5, color="0.9", label="half of the field is shaded")
        axes.set(xlabel="control step", ylabel=label)
    figure.legend(*power.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _learning_loop(steps: int) -> ClosedLoop:
    """The plant `small` with flawed, ray-traced mirrors, under an AFD that binds."""
    scenario = Scenario.named(
        "twin",
        steps=steps,
        afd_kw_m2=28.0,
        errors={"traced": True, "twin_power": True},
        sensor={"noise": 0.02},
    )
    return ClosedLoop(scenario, Twin.from_plant("small"))


def estimator() -> Figure:
    """What `guarded` believes of the flux along one row, before any map and after twelve."""
    loop = _learning_loop(12)
    controller = loop.controller("guarded")
    twin, predictor = loop.twin, controller.parts.predictor
    sun, dni_w_m2 = loop.weather.sun(0.0), loop.weather.dni_w_m2(0.0)
    shape = twin.receiver.shape
    places_m = np.linspace(-0.5, 0.5, shape[1]) * twin.receiver.width_m
    afd_kw_m2 = loop.afd_kw_m2.max()
    figure = Figure(figsize=(9, 3.6))
    panels = dict(zip((0, 12), figure.subplots(1, 2, sharey=True), strict=True))
    for step, true_kw_m2, command in loop.loop(controller):
        if step.step not in panels:
            continue
        axes = panels[step.step]
        beams = BeamPositions(command.aim_points_m.double().numpy(), command.active.numpy())
        power_kw = predictor.model.power_kw(dni_w_m2)
        # The estimator knows the flux's shape. Its level is that of the power which is expected.
        shape_kw = predictor.predict(beams, power_kw).mean @ predictor.model.areas_m2
        estimate = predictor.predict(beams, power_kw * 1000 * command.power_mw / shape_kw)
        row = estimate.upper_bound_kw_m2(3.0).argmax() // shape[1]
        as_given = twin.flux(sun, command.aim_points_m, dni_w_m2, command.active)
        given, mean, bound, true = (
            np.reshape(np.asarray(flux), shape)[row]
            for flux in (as_given, estimate.mean, estimate.upper_bound_kw_m2(3.0), true_kw_m2)
        )
        axes.fill_between(places_m, mean, bound, alpha=0.25, linewidth=0, label="margin of 3σ")
        axes.plot(places_m, mean, label="estimate")
        axes.plot(places_m, given, ":", color="0.3", label="the twin as it came")
        axes.plot(places_m, true, color="C3", label="true flux")
        axes.axhline(afd_kw_m2, label="AFD", **LIMIT)
        title = f"After {step.step} maps" if step.step else "Before any map"
        axes.set_title(f"{title}: {1000 * step.power_mw:.0f} kW")
        axes.set(xlabel="across the receiver (m)", ylim=(0.5 * afd_kw_m2, 1.08 * afd_kw_m2))
    panels[0].set_ylabel("flux (kW/m²)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


def scenarios() -> Figure:
    """Synthetic cloud shadows that drift over the plant `surround`."""
    twin = Twin.from_plant("surround")
    clouds = {"cover": (0.4, 0.4), "size_m": (300.0, 300.0), "heading_deg": (90.0, 90.0)}
    weather = Weather(Scenario.named("operations", clouds=clouds), twin.plant, 0)
    figure = Figure(figsize=(9, 3))
    panels = figure.subplots(1, 3, sharey=True)
    for axes, time_s in zip(panels, (120.0, 127.5, 135.0), strict=True):
        shade = {"c": weather.dni_w_m2(time_s), "cmap": "cividis", "vmin": 0, "vmax": 1000}
        dots = axes.scatter(*twin.positions_m[:, :2].T, s=10, **shade)
        axes.plot(0, 0, "k^")
        axes.set(title=f"At {time_s:g} s", xlabel="east (m)", aspect="equal")
    panels[0].set_ylabel("north (m)")
    figure.colorbar(dots, ax=panels, label="DNI (W/m²)", shrink=0.8)
    return figure


PICTURES = {draw.__name__: draw for draw in (aiming, published, estimator, scenarios)}
