"""`emulate`, with `operate` on the link file that it writes."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from opcua_plant import PATIENCE_S, wait_until

from heliobeam.commands.dispatch import main
from heliobeam.operation.emulator.emulator import Emulator
from heliobeam.operation.emulator.plant import in_ticks
from heliobeam.simulation.closed_loop import ClosedLoop
from heliobeam.simulation.scenario import Scenario


@pytest.fixture
def emulate(tmp_path, monkeypatch):
    emulators = []
    run = Emulator.run
    monkeypatch.setattr(
        Emulator, "run", lambda own, on_ready: (emulators.append(own), run(own, on_ready))
    )
    with ThreadPoolExecutor(1) as thread:

        def start(*words):
            out = tmp_path / "plant"
            ending = thread.submit(
                main, ["emulate", "port=0", "duration_s=9000", f"out={out}", *words]
            )
            wait_until(lambda: (out / "link.yaml").is_file() or ending.done())
            return emulators[0], ending

        yield start
        for emulator in emulators:
            emulator.stop()


def test_operate_steers_slow_beams_through_faults_and_the_watchdog_ends_it(
    emulate, operator, small_twin, tmp_path
):
    slow = small_twin.with_plant(replace(small_twin.plant, beam_speed_deg_s=0.5))
    slow.save(tmp_path / "slow.twin")
    reports = ["drives.report_aim_points=true", "drives.report_stuck=true"]
    emulator, ending = emulate(
        "scenario=twin", f"twin={tmp_path / 'slow.twin'}", "speed=40", "secure=true", *reports
    )
    operator.twin_file = tmp_path / "plant" / "emulated.twin"
    running = operator.start("write=true", f"link={emulator.link_path}")
    seen = []
    running.service.listeners.append(seen.append)

    def wait_for(condition):
        seen.clear()
        wait_until(lambda: seen and condition(seen[-1].step))

    wait_for(lambda step: step.figures.exceedance_pct > -40)
    emulator.server.inputs |= {"Faults.stuck": True, "Faults.bad_status": True}
    wait_for(lambda step: "missing_flux_kw_m2" in step.alarms and step.observation.stuck.any())
    switches = {"Faults.stuck": False, "Faults.bad_status": False, "Faults.restart": True}
    emulator.server.inputs |= switches
    wait_for(lambda step: "link_lost" in step.alarms)
    wait_for(lambda step: step.figures.exceedance_pct > -40 and not step.observation.stuck.any())
    assert running.stop() == 0
    last = operator.logged()[-1]
    assert last.command.state == "standby" and not last.command.active.any()

    wait_until(lambda: emulator.plant.steered_by == "watchdog")
    emulator.stop()
    assert ending.result(PATIENCE_S) == 0
    summary = json.loads((tmp_path / "plant" / "summary.json").read_text("utf-8"))
    assert summary["restarts"] == 1 and summary["watchdog_trips"] >= 1 and summary["energy_mwh"] > 0


def test_a_scenario_in_ticks_has_the_same_sky_at_the_same_time(small_twin):
    scenario = Scenario.named("small")
    steps, ticks = (
        ClosedLoop(each, small_twin).weather
        for each in (scenario, in_ticks(scenario, small_twin, 15))
    )
    for time_s, is_shaded in ((220, False), (230, True), (445, True), (455, False)):
        assert (ticks.dni_w_m2(time_s) == steps.dni_w_m2(time_s)).all()
        assert (ticks.dni_w_m2(time_s).min() < 800) == is_shaded


def test_it_does_not_overwrite_a_real_plants_link_file(twin_file, tmp_path, capsys):
    (tmp_path / "link.yaml").write_text("endpoint: opc.tcp://127.0.0.1:1\n")
    words = ["scenario=twin", f"twin={twin_file}", "port=0", "duration_s=1", f"out={tmp_path}"]
    assert main(["emulate", *words]) == 2
    assert "choose another out=" in capsys.readouterr().err
