"""Time the OPC UA link, and soak `operate` against an emulated plant. All is on loopback.

Usage: python scripts/benchmark_operation.py link | soak [--steps N] [--restarts N] [--speed X]
"""

import argparse
import json
import multiprocessing
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from asyncua.sync import Client, ThreadLoop

from heliobeam import Twin
from heliobeam.operation.emulator.certificates import write_certificates
from heliobeam.operation.emulator.server import PlantServer, node_id
from heliobeam.operation.link.file import LinkFile, Security, read_link_file
from heliobeam.operation.log.files import log_files, read_log
from heliobeam.operation.log.records import RunDescription
from heliobeam.operation.service import Service, ServiceSettings
from heliobeam.operation.steering import ControllerChoice, Steering
from heliobeam.parts import find_part
from heliobeam.plant.sun import sun_vector

LINK_STEPS = 12
PATIENCE_S = 600.0
HELIOBEAM = [sys.executable, "-m", "heliobeam"]


class TimedService(Service):
    """Notes each step's wall time, from the first read to the saved state."""

    steps_s: list[float]

    def _step(self) -> None:
        began_s = time.perf_counter()
        super()._step()
        self.steps_s.append(time.perf_counter() - began_s)


def serve(readings: dict, inputs: dict, certificates: Path, pipe) -> None:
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
    part = find_part("controller", "guarded", "controller")
    run = RunDescription("", None, "commercial", "gaussian", None, part.name, {}, 7.5, 0, True)
    steering = Steering(twin, ControllerChoice(part, run.step_s))
    service = TimedService(steering, link_file, run, ServiceSettings(folder, LINK_STEPS))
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


def soak(folder: Path, options: argparse.Namespace) -> None:
    """100 heliostats with slow beams and a noisy camera.

    The sun stands still, since on so fast a clock a hiccup of the computer lasts for minutes.
    """
    twin = Twin.from_plant("small")
    receiver = replace(twin.receiver, bins=(16, 16))
    slow = replace(twin.plant, receiver=receiver, beam_speed_deg_s=0.5)
    Twin.from_plant(slow).save(folder / "slow.twin")
    scenario = ["scenario=twin", "sensor.noise=0.02"]
    plant = ["port=0", f"speed={options.speed}", "drives.report_aim_points=true", "out=plant"]
    limit_s = 60 * options.minutes * options.speed
    emulate = ["emulate", "twin=slow.twin", f"duration_s={limit_s}", *scenario, *plant]
    operate = ["operate", "twin=plant/emulated.twin", "link=plant/link.yaml", "write=true"]
    operate += [f"steps={options.steps}", "page_port=0", "log_mb=5", "out=run"]
    end_s = time.monotonic() + 60 * options.minutes
    emulator = subprocess.Popen([*HELIOBEAM, *emulate], cwd=folder)
    try:
        while not (folder / "plant/link.yaml").is_file():
            assert emulator.poll() is None and time.monotonic() < end_s, "the plant did not start"
            time.sleep(0.2)
        service = subprocess.Popen([*HELIOBEAM, *operate], cwd=folder)
        try:
            memory_mb = follow(service, folder, options, end_s)
        finally:
            service.kill()
    finally:
        emulator.terminate()
        emulator.wait()
    print(f"operate ended with status {service.wait()} after {max(memory_mb)} commands")
    for low, high in zip(np.linspace(0, 1, 11)[:-1], np.linspace(0, 1, 11)[1:], strict=True):
        sizes_mb = [mb for step, mb in memory_mb.items() if low < step / options.steps <= high]
        print(f"memory up to step {high * options.steps:.0f}: at most {max(sizes_mb, default=np.nan):.1f} MB")
    log_mb = sum(path.stat().st_size for path in log_files(folder / "run/log")) / 1e6
    print(f"log: {log_mb:.2f} MB;", json.loads((folder / "plant/summary.json").read_text()))


def follow(
    service: subprocess.Popen, folder: Path, options: argparse.Namespace, end_s: float
) -> dict[int, float]:
    """Restart the server at even intervals. Gives the service's memory by its heartbeat."""
    endpoint = read_link_file(folder / "plant/link.yaml").endpoint
    due = np.linspace(0, options.steps, options.restarts + 2)[1:-1].tolist()
    memory_mb = {}
    while service.poll() is None and time.monotonic() < end_s:
        time.sleep(0.25)
        with suppress(OSError, TypeError):  # before the first step, and after the last
            step = json.loads((folder / "run/progress.json").read_text())["heartbeat"]
            status = Path(f"/proc/{service.pid}/status").read_text()
            memory_mb[step] = int(re.search(r"VmRSS:\s*(\d+)", status)[1]) / 1024
            if due and step >= due[0]:
                with Client(endpoint) as client:
                    client.get_node(node_id("Faults.restart")).write_value(True)
                    due.pop(0)
    return memory_mb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["link", "soak"])
    parser.add_argument("--steps", type=int, default=5000)
    parser.add_argument("--restarts", type=int, default=20)
    parser.add_argument("--speed", type=float, default=90.0)
    parser.add_argument("--minutes", type=float, default=60.0, help="ends the soak at the latest")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        {"link": link, "soak": soak}[options.part](Path(folder), options)


if __name__ == "__main__":
    main()
