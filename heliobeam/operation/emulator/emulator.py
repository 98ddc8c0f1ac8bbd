"""Runs the emulated plant on the clock, behind its server, and writes the link file for it."""

import asyncio
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from asyncua.sync import ThreadLoop

from heliobeam.errors import InputError
from heliobeam.formats.storage.atomic import write_text
from heliobeam.operation.clock import Pace
from heliobeam.operation.emulator.certificates import write_certificates
from heliobeam.operation.emulator.plant import PLANT_FAULTS, EmulatedPlant
from heliobeam.operation.emulator.server import HOST, PlantServer, ReceivedCommand, node_id

log = logging.getLogger(__name__)

# A bad status on the flux map, readings that are no longer renewed, and a restart of the server.
LINK_FAULTS = ("bad_status", "stale", "restart")
_LINK_HEADING = "# Written by `heliobeam emulate`."
_CERTIFICATES = "certificates"
# Stands in for "no limit", which is no number that a plant would send.
_NO_AFD_KW_M2 = 10_000.0


@dataclass(frozen=True)
class EmulatorSettings:
    """The clock runs `speed` times as fast. After `duration_s` by that clock, the plant stops."""

    out: Path
    port: int = 4840
    speed: float = 1.0
    secure: bool = False
    duration_s: float | None = None


@dataclass
class TrueFigures:
    """What truly happened so far, at every moment that was scored.

    `max_exceedance_by_pct` has the worst exceedance for each of those who steered.
    """

    duration_s: float = 0.0
    energy_mwh: float = 0.0
    max_exceedance_pct: float = -100.0
    max_exceedance_by_pct: dict[str, float] = field(default_factory=dict)
    watchdog_trips: int = 0
    restarts: int = 0


class Emulator:
    """`run` serves the plant. `on_ready` is called once the link file is written."""

    def __init__(self, plant: EmulatedPlant, settings: EmulatorSettings) -> None:
        self.plant = plant
        self.settings = settings
        self.link_path = settings.out / "link.yaml"
        self.figures = TrueFigures()
        self.is_stopping = False
        self._taken: ReceivedCommand | None = None
        self._thread = ThreadLoop()
        self._thread.daemon = True
        earlier = self.link_path.read_bytes() if self.link_path.is_file() else None
        if earlier is not None and not earlier.startswith(_LINK_HEADING.encode()):
            raise InputError(f"{self.link_path} is not an emulated plant's; choose another out=")

    def stop(self) -> None:
        """End the run after this tick. A signal handler may call it."""
        self.is_stopping = True

    def run(self, on_ready: Callable[[], None] = lambda: None) -> None:
        """Serve until `stop` is called, or the duration is over."""
        if self.settings.secure:
            write_certificates(self.settings.out / _CERTIFICATES)
        self._tick()  # which draws the beams, and so may be slow
        with self._thread:
            switches = {f"Faults.{name}": False for name in (*PLANT_FAULTS, *LINK_FAULTS)}
            self.server = self._new_server(
                self.settings.port, switches | {"Operator.enabled": True}
            )
            self._listen()
            try:
                self._thread.post(self.server.publish(self._readings()))
                self._write_link_file()
                on_ready()
                self._loop()
            finally:
                self._thread.post(self.server.stop())

    def _loop(self) -> None:
        pace = Pace(self.plant.simulated.scenario.step_s / self.settings.speed)
        end_s = self.settings.duration_s or math.inf
        while not self.is_stopping and self.plant.simulated.time_s < end_s:
            inputs = self.server.inputs
            # A command that comes during a tick holds from the next one on.
            received = self.server.received
            if received is not None and received is not self._taken:
                self.plant.take(received.aim_points_m, received.active, received.beat_s)
                self._taken = received
            self.plant.switch({name: inputs[f"Faults.{name}"] for name in PLANT_FAULTS})
            self._tick()
            readings = self._readings()
            pace.wait(lambda: self.is_stopping)
            if inputs["Faults.restart"]:
                self._restart()
            elif not inputs["Faults.stale"]:
                bad = ["Plant.flux_kw_m2"] if inputs["Faults.bad_status"] else []
                self._thread.post(self.server.publish(readings, bad))

    def _tick(self) -> None:
        was_defocused = self.plant.steered_by == "watchdog"
        interval = self.plant.tick()
        figures = self.figures
        tick_s = float(interval.times_s[-1] - interval.times_s[0])
        figures.duration_s += tick_s
        figures.energy_mwh += interval.mean(interval.power_mw) * tick_s / 3600
        worst_pct = float(interval.exceedance_pct.max())
        figures.max_exceedance_pct = max(figures.max_exceedance_pct, worst_pct)
        by_pct, who = figures.max_exceedance_by_pct, self.plant.steered_by
        by_pct[who] = max(by_pct.get(who, worst_pct), worst_pct)
        figures.watchdog_trips += self.plant.steered_by == "watchdog" and not was_defocused

    def _readings(self) -> dict[str, Any]:
        """The plant tells its sun, which need not be the clock's, and its time, which may lag."""
        observed = dict(vars(self.plant.observe()))
        if observed["afd_kw_m2"] is not None:
            observed["afd_kw_m2"] = np.minimum(observed["afd_kw_m2"], _NO_AFD_KW_M2)
        if observed["aim_points_m"] is not None:
            observed["active"] = self.plant.simulated.drives.lit
        return {f"Plant.{key}": _as_measured(value) for key, value in observed.items()}

    def _new_server(self, port: int, switches: dict[str, Any]) -> PlantServer:
        simulated = self.plant.simulated
        readings = {name: value for name, value in self._readings().items() if value is not None}
        if simulated.scenario.sensor.enabled:
            readings.setdefault("Plant.flux_kw_m2", np.zeros(simulated.twin.receiver.shape))
        commands = {
            "aim_points_m": simulated.drives.aims_m.astype(float),
            "active": np.zeros(len(simulated.twin.ids), dtype=bool),
            "power_mw": 0.0,
            "state": "standby",
            "alarms": "",
            "heartbeat": 0,
        }
        inputs = {f"Command.{key}": value for key, value in commands.items()} | switches
        certificates = self.settings.out / _CERTIFICATES if self.settings.secure else None
        return PlantServer(port, readings, inputs, certificates)

    def _listen(self) -> None:
        try:
            self._thread.post(self.server.start())
        except OSError as error:
            raise InputError(f"port={self.server.port} cannot be used: {error.strerror}") from None

    def _restart(self) -> None:
        """A new server, which has forgotten its sessions, the command and the heartbeat.

        The plant goes on meanwhile, for as long as the new one took to start.
        """
        log.info("The server restarts")
        old = self.server
        self._thread.post(old.stop())
        switches = {name: on for name, on in old.inputs.items() if not name.startswith("Command.")}
        self.server = self._new_server(old.port, switches | {"Faults.restart": False})
        self.server.readings = old.readings  # the same nodes, even of a sensor that is out now
        assert self._thread.loop is not None
        starting = asyncio.run_coroutine_threadsafe(self.server.start(), self._thread.loop)
        self._tick_until(starting.done)
        starting.result()
        self.figures.restarts += 1

    def _tick_until(self, is_done: Callable[[], bool]) -> None:
        pace = Pace(self.plant.simulated.scenario.step_s / self.settings.speed)
        while not is_done():
            self._tick()
            pace.wait(is_done)

    def _write_link_file(self) -> None:
        def nodes(names: Any, *folders: str) -> dict[str, str]:
            chosen = [name for name in names if name.startswith(folders)]
            return {name.partition(".")[2]: node_id(name).to_string() for name in chosen}

        files = {
            "certificate": f"{_CERTIFICATES}/client.der",
            "private_key": f"{_CERTIFICATES}/client.pem",
            "server_certificate": f"{_CERTIFICATES}/server.der",
        }
        link = {
            "endpoint": f"opc.tcp://{HOST}:{self.server.port}",
            "security": files if self.settings.secure else "none",
            "watchdog_s": self.plant.watchdog_s,
            "clock_speed": self.settings.speed,
            "read": nodes([*self.server.readings, *self.server.inputs], "Plant.", "Operator."),
            "write": nodes(self.server.inputs, "Command."),
        }
        write_text(self.link_path, f"{_LINK_HEADING}\n{yaml.safe_dump(link, sort_keys=False)}")


def _as_measured(value: Any) -> Any:
    """Flags stay flags, and every other reading is in floating point."""
    if value is None:
        return None
    values = np.asarray(value)
    return values.copy() if values.dtype == bool else values.astype(float)
