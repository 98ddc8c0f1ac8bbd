"""`control`: controllers against a simulated plant, in one report."""

from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from heliobeam.commands.config import plain_values
from heliobeam.errors import InputError
from heliobeam.formats.storage.atomic import write_json
from heliobeam.reports.control import write_runs
from heliobeam.reports.page import write_report
from heliobeam.reports.sections import twin_sections
from heliobeam.simulation.closed_loop import ClosedLoop
from heliobeam.simulation.plant.truth import TrueField
from heliobeam.simulation.scenario import Scenario
from heliobeam.twin import Twin


def run(cfg: DictConfig) -> None:
    scenario, out = Scenario.from_config(plain_values(cfg.scenario)), Path(cfg.out)
    twin = Twin.from_plant(str(scenario.plant)) if cfg.twin is None else Twin.load(str(cfg.twin))
    trial = ClosedLoop(scenario, twin, cfg.seed, _truth(cfg.data, twin))
    settings: dict[str, dict[str, Any]] = {cfg.choices.controller: _own_settings(cfg)}
    settings |= {name: {} for name in plain_values(cfg.compare) if name not in settings}
    for name, own in settings.items():
        trial.controller(name, **own)  # refuse a slip before the long work
    results = write_runs(trial, [trial.run(name, **own) for name, own in settings.items()], out)
    write_json(out / "summary.json", results.summary)
    sections = [*results.sections, *twin_sections(twin)]
    report = write_report(out / "report.html", f"Control of {scenario.name}", sections)
    for name, figures in results.summary["controllers"].items():
        print(
            f"{name}: {figures['power_mw']:.4g} MW and an exceedance of "
            f"{figures['exceedance_pct']:.1f}% at the end, "
            f"{figures['max_exceedance_pct']:.1f}% at worst"
        )
    print(f"Report: {report}")


def _own_settings(cfg: DictConfig) -> dict[str, Any]:
    given = {key: value for key, value in plain_values(cfg.controller).items() if value is not None}
    if "grid" in given:
        given["grid"] = {key: value for key, value in given["grid"].items() if value is not None}
    if cfg.choices.optimizer is not None:
        given["optimizer"] = {"name": cfg.choices.optimizer, **plain_values(cfg.optimizer)}
    return given


def _truth(data: str | None, twin: Twin) -> TrueField | None:
    if data is None:
        return None
    truth = TrueField.load(data)
    if truth.plant.field.ids == twin.ids:
        return truth
    try:
        return truth.select(truth.plant.field.index_of(twin.ids))
    except InputError as error:
        raise InputError(f"data={data} is not the twin's plant: {error}") from None
