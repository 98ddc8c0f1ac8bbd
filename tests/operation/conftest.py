from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import pytest
import yaml
from opcua_plant import PATIENCE_S, LoopbackServer, Tower, wait_until

from heliobeam import Observation, make_controller
from heliobeam.commands.dispatch import main
from heliobeam.operation import service as service_module
from heliobeam.operation.log.files import read_log
from heliobeam.plant.sun import sun_at

NOON = "2025-04-10T12:00:00+00:00"


@pytest.fixture(scope="session")
def server():
    server = LoopbackServer()
    yield server
    server.close()


@pytest.fixture(scope="session")
def small_twin(make_twin, sun):
    """Its kernels are compiled here, since a command that takes a minute is not sent."""
    twin = make_twin(count=9, afd_of_peak=0.7)
    controller, flux_kw_m2 = make_controller("guarded", twin, deadline_s=1e9), None
    for step in range(3):
        command = controller.step(Observation(7.5 * step, sun, 900, flux_kw_m2))
        flux_kw_m2 = twin.flux(sun, command.aim_points_m, 900, command.active)
    return twin


@pytest.fixture(scope="session")
def twin_file(small_twin, tmp_path_factory):
    path = tmp_path_factory.mktemp("twin") / "field.twin"
    small_twin.save(path)
    return path


@pytest.fixture
def tower(server, small_twin):
    sun = sun_at(small_twin.plant.site, datetime.fromisoformat(NOON))
    return Tower(server, small_twin.with_plant(small_twin.plant), sun)


@dataclass
class Running:
    """An `operate` in a thread of the tests."""

    service: service_module.Service
    ending: object

    def status(self):
        return self.ending.result(PATIENCE_S)

    def stop(self):
        self.service.stops.add()
        return self.status()


class Operator:
    """Types `heliobeam operate`. The link's clock is fast, so a step of 7.5 s takes 0.05 s."""

    def __init__(self, tower, twin_file, folder, monkeypatch):
        self.tower, self.twin_file, self.folder = tower, twin_file, folder
        self.out = folder / "out"
        self.services = []
        self.threads = ThreadPoolExecutor(3)
        run = service_module.Service.run

        def noted_run(service):
            self.services.append(service)
            run(service)

        monkeypatch.setattr(service_module.Service, "run", noted_run)

    def words(self, *words, **link):
        path = self.folder / "link.yaml"
        path.write_text(yaml.safe_dump(self.tower.link(**{"clock_speed": 150} | link)))
        given = [f"twin={self.twin_file}", f"link={path}", f"time={NOON}", f"out={self.out}"]
        return ["operate", *given, *words]

    def run(self, *words, **link):
        return self.threads.submit(main, self.words(*words, **link)).result(PATIENCE_S)

    def start(self, *words, **link):
        known = len(self.services)
        ending = self.threads.submit(main, self.words("steps=2000", *words, **link))
        wait_until(lambda: len(self.services) > known or ending.done())
        return Running(self.services[known], ending)

    def logged(self, out: Path | None = None):
        return [step for _, steps in read_log(out or self.out) for step in steps]


@pytest.fixture
def operator(tower, twin_file, tmp_path, monkeypatch):
    operator = Operator(tower, twin_file, tmp_path, monkeypatch)
    yield operator
    for service in operator.services:
        service.stops.add()
        service.stops.add()
    operator.threads.shutdown()
