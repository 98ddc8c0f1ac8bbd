"""`emulate`: a simulated plant behind an OPC UA server."""

import logging
import shlex
from dataclasses import asdict
from pathlib import Path

from omegaconf import DictConfig

from heliobeam.commands.config import plain_values
from heliobeam.commands.inputs import twin_of_scenario
from heliobeam.commands.services import check_port, check_positive, need_opcua, stopped_by_signals
from heliobeam.control.registry import make_controller
from heliobeam.formats.storage.atomic import write_json
from heliobeam.operation.emulator.plant import EmulatedPlant, in_ticks, ticks_per_step
from heliobeam.simulation.closed_loop import ClosedLoop
from heliobeam.simulation.scenario import Scenario
from heliobeam.twin import Twin

log = logging.getLogger(__name__)

_WATCHDOG_STEPS = 3
# On a fast clock, three steps are less than a busy computer's hiccup.
_LEAST_WATCHDOG_S = 2.0


def run(cfg: DictConfig) -> None:
    """Serve the scenario's plant until its duration is over, or a signal ends it."""
    need_opcua()
    from heliobeam.operation.emulator.emulator import Emulator, EmulatorSettings

    check_port(cfg, "port")
    for key in ("speed", "duration_s", "watchdog_s"):
        if cfg[key] is not None:
            check_positive(cfg, key)
    out = Path(cfg.out)
    scenario = Scenario.from_config(plain_values(cfg.scenario))
    twin = twin_of_scenario(cfg, scenario)
    settings = EmulatorSettings(out, cfg.port, cfg.speed, cfg.secure, cfg.duration_s)
    emulator = Emulator(_plant(cfg, scenario, twin), settings)
    twin_path = out / "emulated.twin"
    twin.save(twin_path)
    words = [f"twin={twin_path}", f"link={emulator.link_path}", f"step_s={scenario.step_s:g}"]
    advice = f"The plant is up. In another terminal, run:\n  heliobeam operate {shlex.join(words)}"
    with stopped_by_signals(emulator.stop):
        emulator.run(on_ready=lambda: log.info("%s", advice))
    figures = emulator.figures
    write_json(out / "summary.json", {"data": "simulated", **asdict(figures)})
    print(
        f"{figures.energy_mwh:.4g} MWh in {figures.duration_s:.0f} s, and a true exceedance of "
        f"{figures.max_exceedance_pct:.1f}% at worst"
    )


def _plant(cfg: DictConfig, scenario: Scenario, twin: Twin) -> EmulatedPlant:
    ticks = ticks_per_step(scenario.step_s, cfg.speed)
    loop = ClosedLoop(in_ticks(scenario, twin, ticks), twin, cfg.seed)
    own = None
    if cfg.own_controller is not None:
        settings = scenario.controllers.get(cfg.own_controller, {})
        own = make_controller(str(cfg.own_controller), twin, step_s=scenario.step_s, **settings)
    usual_s = max(_WATCHDOG_STEPS * scenario.step_s / cfg.speed, _LEAST_WATCHDOG_S)
    return EmulatedPlant(loop, ticks, cfg.watchdog_s or usual_s, own)
