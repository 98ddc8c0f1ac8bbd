"""Each fault at a plant ends safely. The server is a real one, on loopback."""

import errno
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from asyncua import ua
from opcua_plant import PATIENCE_S, TYPE, wait_until

from heliobeam.commands.dispatch import main
from heliobeam.control.controllers.base import Controller
from heliobeam.operation import decider, heartbeat
from heliobeam.operation.log.files import read_log

BAD = {"status": ua.StatusCodes.BadSensorFailure}
UNCERTAIN = {"status": ua.StatusCodes.UncertainLastUsableValue}


def latest_step(running, more=2):
    """The snapshot of a step whose reading began after this call."""
    seen = []
    running.service.listeners.append(seen.append)
    wait_until(lambda: len(seen) >= more)
    return seen[-1].step


def test_a_bad_or_stale_value_counts_as_missing_until_it_is_good_again(operator, tower):
    running = operator.start("write=true")
    tower.wait_until_lit()
    tower.measures = False
    tower.wait_for_commands(1)
    for quality in (BAD, UNCERTAIN, {"age_s": 45}, {"age_s": -3600}):
        tower.set("flux_kw_m2", np.ones(144), **quality)
        tower.set("dni_w_m2", 300.0, **quality)
        step = latest_step(running)
        assert step.observation.flux_kw_m2 is None and np.isnan(step.observation.dni_w_m2)
        assert {"missing_flux_kw_m2", "missing_dni_w_m2"} <= set(step.alarms)
        assert step.heartbeat
    tower.set("flux_kw_m2", np.ones(144), age_s=2)
    step = latest_step(running)
    assert step.observation.flux_age_s >= 2 * 150 and "missing_flux_kw_m2" not in step.alarms


def test_a_setting_does_not_age_and_keeps_its_last_good_value(operator, tower):
    tower.add("read", "power_setpoint_mw", 0.0)
    tower.set("power_setpoint_mw", 0.0, **BAD)
    running = operator.start("write=true")
    assert latest_step(running).command.reason == "power_setpoint_mw cannot be read"
    assert not any(command["lit"] for command in tower.commands)
    tower.set("power_setpoint_mw", 0.03, age_s=86_400)
    assert latest_step(running).observation.power_setpoint_mw == 0.03
    tower.set("power_setpoint_mw", 9.0, **BAD)
    assert latest_step(running).observation.power_setpoint_mw == 0.03


@pytest.mark.parametrize("off", [{"value": False}, {"value": True} | BAD], ids=["off", "unknown"])
def test_the_operators_switch_sends_the_field_to_standby_and_back(operator, tower, off):
    tower.add("read", "enabled", True, TYPE.Boolean)
    running = operator.start("write=true")
    tower.wait_until_lit()
    tower.set("enabled", **off)
    assert latest_step(running).command.state == "standby"
    assert not tower.commands[-1]["lit"]
    tower.set("enabled", True)
    tower.wait_until_lit()


def test_nightfall_sends_the_field_to_standby(operator, tower):
    tower.add("read", "sun", tower.sun.numpy())
    running = operator.start("write=true")
    tower.wait_until_lit()
    tower.set("sun", [-1, 0, -0.01])
    assert latest_step(running).command.reason == "the sun is below the horizon"
    assert not tower.commands[-1]["lit"]


def test_the_sun_follows_the_clock_into_the_night(operator, tower):
    assert operator.run("write=true", "steps=3", "time=2025-04-10T23:00:00Z") == 0
    assert tower.beats == [1, 2, 3] and not any(command["lit"] for command in tower.commands)


def test_a_lost_connection_is_retried_and_the_count_goes_on(operator, tower, server):
    server.go_down()
    try:
        running = operator.start("write=true", watchdog_s=3)
        wait_until(lambda: "link_lost" in running.service.alarms.standing)
    finally:
        server.come_back()
    for _ in range(2):
        tower.wait_until_lit()
        wait_until(lambda: "link_lost" not in running.service.alarms.standing)
        server.go_down()
        try:
            wait_until(lambda: "link_lost" in running.service.alarms.standing)
            tower.set("heartbeat", 0, "write")
        finally:
            server.come_back()
    tower.wait_until_lit()
    assert running.stop() == 0
    assert set(np.diff(tower.beats)) <= {0, 1} and tower.beats[0] == 1
    assert not tower.commands[-1]["lit"]


def test_after_the_watchdogs_time_the_controller_is_told_that_the_beams_are_gone(
    operator, tower, server
):
    running = operator.start("write=true")
    tower.wait_until_lit()
    server.go_down()
    try:
        wait_until(lambda: "link_lost" in running.service.alarms.standing)
        running.service.sender._sent_s -= 60
    finally:
        server.come_back()
    tower.wait_for_commands(2)
    running.stop()
    first = [step for step in operator.logged() if "link_lost" in step.alarms][0]
    assert np.array_equal(first.observation.aim_points_m, running.service.steering.standby_m)


def test_a_stop_without_a_server_says_that_the_field_was_left_lit(
    operator, tower, server, monkeypatch, capsys
):
    monkeypatch.setattr(decider, "_PATIENCE_AT_STOP_S", 0.1)
    running = operator.start("write=true")
    tower.wait_until_lit()
    server.go_down()
    try:
        assert running.stop() == 1
    finally:
        server.come_back()
    assert "left to the plant's watchdog" in capsys.readouterr().err


def test_a_command_that_the_plant_refuses_gets_no_heartbeat(operator, tower, server):
    running = operator.start("write=true")
    tower.wait_until_lit()
    node = server.server.get_node(tower.node_id("write", "active"))
    server.run(node.set_writable(False))
    wait_until(lambda: "link_lost" in running.service.alarms.standing)
    beats = len(tower.beats)
    wait_until(lambda: "not writable" in running.service.alarms.standing["link_lost"])
    assert len(tower.beats) == beats
    server.run(node.set_writable(True))
    tower.wait_for_commands(2)


def test_the_heartbeat_stops_while_the_controller_hangs_and_a_stop_still_defocuses(
    operator, tower, monkeypatch
):
    monkeypatch.setattr(decider, "_PATIENCE_AT_STOP_S", 0.1)
    running = operator.start("write=true")
    tower.wait_until_lit()
    hangs, released = threading.Event(), threading.Event()
    running.service.steering.controller.step = lambda _: (hangs.set(), released.wait(PATIENCE_S))
    try:
        assert hangs.wait(PATIENCE_S)
        beats = len(tower.beats)
        time.sleep(10 * running.service.interval_s)
        wait_until(lambda: "controller_slow" in running.service.alarms.standing)
        assert len(tower.beats) == beats
        assert running.stop() == 0
        assert len(tower.beats) == beats + 1 and not tower.commands[-1]["lit"]
    finally:
        released.set()


def test_a_controller_that_fails_is_replaced_by_way_of_standby(operator, tower):
    running = operator.start("write=true")
    tower.wait_until_lit()
    failing = running.service.steering.controller
    failing.step = lambda _: 1 / 0
    wait_until(lambda: running.service.steering.controller is not failing)
    tower.wait_until_lit()
    running.stop()
    (failed,) = [step for step in operator.logged() if "controller_failed" in step.alarms]
    assert "ZeroDivisionError" in failed.command.reason
    assert not tower.commands[failed.heartbeat - 1]["lit"]
    assert isinstance(running.service.steering.controller, Controller)


def test_a_full_disk_stops_the_log_and_not_the_control(operator, tower, monkeypatch):
    running = operator.start("write=true")
    tower.wait_until_lit()
    tower.wait_for_commands(1)
    open_file = Path.open

    def open_on_a_full_disk(path, mode="r", *arguments, **keywords):
        if operator.out in path.parents and mode not in ("r", "rb"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return open_file(path, mode, *arguments, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", open_on_a_full_disk)
        wait_until(lambda: "log_stopped" in running.service.alarms.standing)
        tower.wait_for_commands(4)
        assert tower.commands[-1]["lit"]
    wait_until(lambda: "log_stopped" not in running.service.alarms.standing)
    assert running.stop() == 0
    assert tower.beats == list(range(1, len(tower.beats) + 1))
    numbers = [step.number for step in operator.logged()]
    assert max(np.diff(numbers)) > 3 and numbers[-1] == tower.beats[-1]


def test_a_second_instance_notices_the_heartbeat_and_refuses_to_write(
    operator, tower, tmp_path, capsys
):
    first = operator.start("write=true")
    tower.wait_until_lit()
    assert operator.run("write=true", "steps=3", f"out={tmp_path / 'second'}") == 2
    assert "another instance is writing the heartbeat" in capsys.readouterr().err
    assert operator.run("steps=1") == 2
    assert "another instance is running in out=" in capsys.readouterr().err
    assert operator.run("steps=1", f"out={tmp_path / 'watcher'}") == 0
    assert first.stop() == 0
    assert tower.beats == list(range(1, len(tower.beats) + 1))


def test_a_heartbeat_that_has_come_to_rest_is_taken_over(operator, tower, monkeypatch):
    monkeypatch.setattr(heartbeat, "_LEAST_QUIET_S", 0.2)
    tower.set("heartbeat", 4711, "write")
    assert operator.run("write=true", "steps=2") == 0
    assert tower.beats == [1, 2]


def test_it_gives_way_to_a_writer_that_turns_up_later(operator, tower):
    running = operator.start("write=true")
    tower.wait_until_lit()
    for count in range(5000, 9000):
        if running.ending.done():
            break
        tower.set("heartbeat", count, "write")
        time.sleep(0.01)
    assert running.status() == 2


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_after_sigkill_it_carries_on_and_sigterm_ends_at_standby(operator, tower):
    """The killed run is a process of its own. The next one runs here, to get a real SIGTERM."""
    words = operator.words("write=true", "steps=2000")
    with subprocess.Popen([sys.executable, "-m", "heliobeam", *words]) as process:
        try:
            tower.wait_until_lit()
            tower.wait_for_commands(4)
        finally:
            process.kill()
    before = len(tower.commands)

    def terminate():
        try:
            tower.wait_for_commands(3)
        finally:
            os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=terminate).start()
    assert main(words) == 0
    resumed = tower.commands[tower.beats.index(1, 1) :]
    assert resumed[0]["lit"] >= tower.commands[before - 1]["lit"] - 1
    assert resumed[-2]["lit"] and not resumed[-1]["lit"] and len(resumed) < 100
    runs = {}
    for header, _ in read_log(operator.out):
        runs.setdefault(header.run.id, header)
    assert [(run.fresh, bool(run.state)) for run in runs.values()] == [(True, False), (False, True)]
    assert min(np.diff([step.observation.time_s for step in operator.logged()])) > 0


def test_a_command_that_comes_after_the_watchdog_is_not_sent(operator, tower):
    running = operator.start("write=true", watchdog_s=1)
    tower.wait_until_lit()
    controller = running.service.steering.controller

    def slow_once(observation):
        del controller.step
        time.sleep(1.1)
        return controller.step(observation)

    controller.step = slow_once
    wait_until(lambda: "step" not in vars(controller))
    tower.wait_for_commands(2)
    running.stop()
    slow = [step for step in operator.logged() if step.solve_s > 1.1]
    assert slow and all(step.heartbeat is None for step in slow)
    assert tower.beats == list(range(1, len(tower.beats) + 1))
