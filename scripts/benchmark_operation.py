"""Time the OPC UA link, and soak `operate` against an emulated plant. All is on loopback.

Usage: python scripts/benchmark_operation.py link | soak [--steps N] [--restarts N] [--minutes X]
"""

import argparse
import itertools
import logging
import multiprocessing
import resource
import tempfile
import time
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
from asyncua.sync import ThreadLoop

from heliobeam import Twin
from heliobeam.formats.plant.file import read_plant
from heliobeam.operation.clock import sleep
from heliobeam.operation.emulator.certificates import write_certificates
from heliobeam.operation.emulator.emulator import Emulator, EmulatorSettings
from heliobeam.operation.emulator.plant import EmulatedPlant, in_ticks
from heliobeam.operation.emulator.server import PlantServer, node_id
from heliobeam.operation.link.file import LinkFile, Security, read_link_file
from heliobeam.operation.log.files import log_files, read_log
from heliobeam.operation.log.records import RunDescription
from heliobeam.operation.monitor import Snapshot
from heliobeam.operation.service import Service, ServiceSettings
from heliobeam.operation.steering import ControllerChoice, Steering
from heliobeam.parts import Part, find_part
from heliobeam.plant.sun import sun_vector
from heliobeam.simulation.closed_loop import ClosedLoop
from heliobeam.simulation.scenario import Scenario

LINK_STEPS = 8
PATIENCE_S = 600.0
SOAK_TICKS = 3
WATCHDOG_STEPS = 3
RUN = RunDescription("", None, None, "", None, "guarded", {"deadline_s": 1e9}, 7.5, 0, writes=True)


class TimedService(Service):
    """Notes each step's wall time, from the first read to the saved state."""

    steps_s: list[float]

    def _step(self) -> None:
        began_s = time.perf_counter()
        super()._step()
        self.steps_s.append(time.perf_counter() - began_s)
        if len(self.steps_s) == LINK_STEPS:
            # The served beams never move, so there is no orderly way to standby to wait for.
            self.stops.add()
            self.stops.add()


def serve(readings: dict, inputs: dict, certificates: Path, pipe: Connection) -> None:
    """A server in a process of its own, as a plant's is. It ends when the pipe says so."""
    with ThreadLoop() as thread:
        server = PlantServer(0, readings, inputs, certificates)
        thread.post(server.start())
        thread.post(server.publish(readings))
        pipe.send(server.port)
        pipe.poll(PATIENCE_S)
        thread.post(server.stop())


def link(folder: Path, _: argparse.Namespace) -> None:
    """All of a step but the controller, for 6,482 heliostats through an encrypted session."""
    twin = Twin.from_plant("commercial", spots="gaussian")
    count = len(twin.ids)
    rng = np.random.default_rng(0)
    read = {
        "sun": sun_vector(180.0, 55.0).double().numpy(),
        "dni_w_m2": rng.normal(950, 2, count),
        "flux_kw_m2": rng.uniform(0, 1, twin.receiver.shape),
        "aim_points_m": twin.default_aim_points_m.double().numpy() + rng.normal(0, 1, (count, 3)),
        "available": np.ones(count, bool),
        "stuck": np.zeros(count, bool),
    }
    write = {"aim_points_m": np.zeros((count, 3)), "active": np.zeros(count, bool), "heartbeat": 0}
    readings = {f"Plant.{key}": value for key, value in read.items()}
    inputs = {f"Command.{key}": value for key, value in write.items()}
    write_certificates(folder)
    processes = multiprocessing.get_context("spawn")
    pipe, far_end = processes.Pipe()
    server = processes.Process(target=serve, args=(readings, inputs, folder, far_end), daemon=True)
    server.start()
    assert pipe.poll(PATIENCE_S), "the server did not start"
    link_file = LinkFile(
        endpoint=f"opc.tcp://127.0.0.1:{pipe.recv()}",
        security=Security(
            certificate=folder / "client.der",
            private_key=folder / "client.pem",
            server_certificate=folder / "server.der",
        ),
        read={key: node_id(f"Plant.{key}").to_string() for key in read},
        write={key: node_id(f"Command.{key}").to_string() for key in write},
        max_age_s=dict.fromkeys(read, PATIENCE_S),
        clock_speed=7.5,
    )
    steering = Steering(twin, ControllerChoice(guarded(), RUN.step_s))
    service = TimedService(steering, link_file, RUN, ServiceSettings(folder))
    service.steps_s = []
    service.run()
    pipe.send("stop")
    server.join()
    steps = [step for _, steps in read_log(folder) for step in steps][1:]  # the first connects
    wire_s = np.array([step.link_s for step in steps])
    added_s = np.array(service.steps_s[1:]) - [step.solve_s for step in steps]
    for name, times_s in (("reading and writing", wire_s), ("with log and saved state", added_s)):
        print(f"{name}: median {np.median(times_s):.3f} s, at most {times_s.max():.3f} s")
    lines = log_files(folder / "log")[0].read_bytes().splitlines()[2:]
    print(f"{len(steps)} steps, of up to {max(map(len, lines)) / 1000:.0f} kB each in the log")


class SteppedEmulator(Emulator):
    """Runs one step whenever it is told to, so that a busy computer does not bend its time.

    A command takes hold one tick late. A restart lasts for the steps that it is told.
    """

    pipe: Connection

    def _loop(self) -> None:
        self.pipe.send("ready")
        while self.pipe.poll(PATIENCE_S) and (outage_steps := self.pipe.recv()) is not None:
            self._tick()
            command = self.server.received
            if command is not None:
                self.plant.take(command.aim_points_m, command.active, command.beat_s)
            self.plant.watchdog_s = np.inf
            for tick in range(1, (1 + outage_steps) * SOAK_TICKS):
                if tick == WATCHDOG_STEPS * SOAK_TICKS:
                    self.plant.watchdog_s = 0.0
                self._tick()
            if outage_steps:
                self._restart()
            self._thread.post(self.server.publish(self._readings()))
            self.pipe.send("ready")
        self.pipe.send(self.figures)

    def _tick_until(self, is_done) -> None:
        sleep(PATIENCE_S, is_done)


def soak_twin() -> Twin:
    """100 heliostats whose beams turn at 0.5°/s."""
    plant = read_plant("small")
    receiver = replace(plant.receiver, bins=(16, 16))
    return Twin.from_plant(replace(plant, receiver=receiver, beam_speed_deg_s=0.5))


def emulate(folder: Path, pipe: Connection) -> None:
    """The scenario `twin` with a noisy camera, from a summer's morning on."""
    logging.disable()
    twin = soak_twin()
    instruments = {"sensor": {"noise": 0.02}, "drives": {"report_aim_points": True}}
    scenario = Scenario.named("twin", time="2025-06-21T07:00:00Z", **instruments)
    loop = ClosedLoop(in_ticks(scenario, twin, SOAK_TICKS), twin)
    plant = EmulatedPlant(loop, SOAK_TICKS, PATIENCE_S, None)
    emulator = SteppedEmulator(plant, EmulatorSettings(folder, port=0))
    emulator.pipe = pipe
    emulator.run()


def soak(folder: Path, options: argparse.Namespace) -> None:
    """Steer the emulated plant, and restart its server at even intervals.

    Outages of two and of eight steps take turns. The watchdog defocuses in the longer ones.
    """
    logging.disable()
    processes = multiprocessing.get_context("spawn")
    pipe, far_end = processes.Pipe()
    processes.Process(target=emulate, args=(folder, far_end), daemon=True).start()
    restart_steps = np.linspace(0, options.steps, options.restarts + 2)[1:-1].astype(int).tolist()
    outage_steps = dict(zip(restart_steps, itertools.cycle([2, 8]), strict=False))
    end_s = time.monotonic() + 60 * options.minutes
    memory_mb = []

    def answer() -> object:
        assert pipe.poll(PATIENCE_S), "the plant does not answer"
        return pipe.recv()

    def run_the_plant(snapshot: Snapshot) -> None:
        pipe.send(outage_steps.get(snapshot.step.number, 0))
        answer()
        resident_pages = int(Path("/proc/self/statm").read_text().split()[1])
        memory_mb.append(resident_pages * resource.getpagesize() / 1e6)
        if time.monotonic() > end_s and not service.stops:
            service.stops.add()

    steering = Steering(soak_twin(), ControllerChoice(guarded(), RUN.step_s))
    answer()
    settings = ServiceSettings(folder, options.steps, log_bytes=10e6)
    service = Service(steering, read_link_file(folder / "link.yaml"), RUN, settings)
    service.interval_s = 0.0  # the plant sets the pace
    service.listeners.append(run_the_plant)
    service.run()
    pipe.send(None)
    print(f"{service.commands} commands; {answer()}")
    tenths = np.array_split(np.array(memory_mb), 10)
    print("the most memory in each tenth, in MB:", [round(tenth.max()) for tenth in tenths])
    print(f"log: {sum(path.stat().st_size for path in log_files(folder / 'log')) / 1e6:.1f} MB")


def guarded() -> Part:
    """The default controller, with no deadline, since the plant waits for it."""
    part = find_part("controller", "guarded", "controller")
    return replace(part, defaults=part.defaults | RUN.settings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["link", "soak"])
    parser.add_argument("--steps", type=int, default=5000)
    parser.add_argument("--restarts", type=int, default=20)
    parser.add_argument("--minutes", type=float, default=60.0, help="ends the soak at the latest")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        {"link": link, "soak": soak}[options.part](Path(folder), options)


if __name__ == "__main__":
    main()
