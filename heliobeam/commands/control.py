"""`control`: controllers against a simulated plant, in one report."""

from pathlib import Path

from omegaconf import DictConfig

from heliobeam.commands.config import chosen_part, config_dirs_of, group_config, plain_values
from heliobeam.commands.inputs import twin_of_scenario
from heliobeam.control.controllers.base import Controller
from heliobeam.errors import InputError
from heliobeam.formats.storage.atomic import write_json
from heliobeam.formats.tables.aims import read_aims
from heliobeam.parts import Part
from heliobeam.reports.control import write_runs
from heliobeam.reports.page import write_report
from heliobeam.reports.sections import twin_sections
from heliobeam.simulation.closed_loop import ClosedLoop
from heliobeam.simulation.plant.truth import TrueField
from heliobeam.simulation.scenario import Scenario
from heliobeam.twin import Twin


def run(cfg: DictConfig) -> None:
    """Run the chosen controller and those of compare= through the scenario, and report them."""
    out = Path(cfg.out)
    scenario = Scenario.from_config(plain_values(cfg.scenario))
    twin = twin_of_scenario(cfg, scenario)
    loop = ClosedLoop(scenario, twin, cfg.seed, _truth(cfg.data, twin))
    # All are built before any runs, so that a slip is refused before the long work.
    controllers = {cfg.choices.controller: _chosen_controller(cfg, loop)}
    for name in plain_values(cfg.compare):
        if name not in controllers:
            config = group_config("controller", name, config_dirs_of(cfg))
            controllers[name] = loop.controller(Part.from_config(name, config))
    if cfg.aims is not None:
        controllers[cfg.choices.controller].start_from(*read_aims(cfg.aims, twin.ids))
    records = [loop.record(name, controllers.pop(name)) for name in list(controllers)]
    results = write_runs(loop, records, out)
    write_json(out / "summary.json", results.summary)
    sections = [*results.sections, *twin_sections(twin)]
    report = write_report(
        out / "report.html", f"Control of {scenario.name}", sections, results.result
    )
    for name, figures in results.summary["controllers"].items():
        print(
            f"{name}: {figures['power_mw']:.4g} MW and an exceedance of "
            f"{figures['exceedance_pct']:.1f}% at the end, "
            f"{figures['max_exceedance_pct']:.1f}% at worst"
        )
    print(f"Report: {report}")


def _chosen_controller(cfg: DictConfig, loop: ClosedLoop) -> Controller:
    """Its config already holds the scenario's settings, and the user's on top."""
    settings = chosen_part(cfg, "controller").defaults
    if cfg.choices.optimizer is not None:
        settings["optimizer"] = chosen_part(cfg, "optimizer")
    config = group_config("controller", cfg.choices.controller, config_dirs_of(cfg))
    config["_target_"] = cfg.controller._target_
    return loop.controller(Part.from_config(cfg.choices.controller, config), **settings)


def _truth(data: str | None, twin: Twin) -> TrueField | None:
    """The true mirrors of the twin's heliostats, from a folder that `simulate` wrote."""
    if data is None:
        return None
    truth = TrueField.load(data)
    if truth.plant.field.ids == twin.ids:
        return truth
    try:
        return truth.select(truth.plant.field.index_of(twin.ids))
    except InputError as error:
        raise InputError(f"data={data} is not the twin's plant: {error}") from None
