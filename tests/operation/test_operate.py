"""`operate` on an ordinary day, against a real OPC UA server."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from opcua_plant import DNI_W_M2, TYPE, wait_until

from heliobeam.control.controllers.base import Controller
from heliobeam.control.observation import STATES
from heliobeam.operation import service


def test_it_steers_within_the_afd_and_its_last_command_is_standby(operator, tower, small_twin):
    assert operator.run("write=true", "steps=10") == 0
    assert tower.beats == list(range(1, 11))
    assert [set(tower.writes[:2]), tower.writes[2]] == [{"aim_points_m", "active"}, "heartbeat"]
    assert tower.writes == 10 * tower.writes[:3]
    afd_kw_m2 = small_twin.receiver.afd_map_kw_m2.numpy()
    shares = [(command["flux_kw_m2"] / afd_kw_m2).max() for command in tower.commands]
    assert 0.6 < max(shares) <= 1
    assert tower.commands[-2]["lit"] and not tower.commands[-1]["lit"]
    logged = operator.logged()
    assert [step.heartbeat for step in logged] == tower.beats
    assert logged[-2].command.aim_points_m.ravel().tolist() == tower.commands[-2]["aim_points_m"]
    assert np.array_equal(logged[-1].observation.flux_kw_m2, tower.commands[-2]["flux_kw_m2"])


def test_by_default_it_writes_nothing_and_keeps_a_strangers_flux_from_the_controller(
    operator, tower, small_twin
):
    tower.add("write", "heartbeat", 0, TYPE.UInt32, writable=False)
    tower.set("flux_kw_m2", 3 * small_twin.receiver.afd_map_kw_m2.numpy())
    assert operator.run("steps=5") == 0
    logged = operator.logged()
    assert not tower.writes and len(logged) == 5
    last = logged[-1]
    assert last.command.active.any() and last.heartbeat is None
    assert last.observation.flux_kw_m2 is None and "flux_kw_m2" in last.withheld
    assert last.figures.exceedance_pct == pytest.approx(200)
    assert np.isnan(last.figures.flux_error_pct)


def test_watching_tells_how_well_the_twin_predicts_the_plants_own_aims(operator, tower, small_twin):
    aims_m = small_twin.default_aim_points_m.numpy() + [0.5, 0, 0.3]
    active = np.arange(9) < 6
    tower.add("read", "aim_points_m", aims_m)
    tower.add("read", "active", active, TYPE.Boolean)
    flux_kw_m2 = 0.8 * small_twin.flux(tower.sun, aims_m, DNI_W_M2, active).numpy()
    flux_kw_m2[:2] = np.nan
    tower.set("flux_kw_m2", flux_kw_m2)
    assert operator.run("steps=2") == 0
    last = operator.logged()[-1]
    assert np.array_equal(last.observation.aim_points_m, aims_m)
    figures = last.figures
    errors = [figures.flux_error_pct, figures.power_error_pct, figures.peak_error_pct]
    assert errors == pytest.approx([25, 25, 25], abs=0.5)


def test_each_value_is_read_and_written_in_its_nodes_own_type(operator, tower):
    tower.add("read", "dni_w_m2", 900, TYPE.Int16)
    tower.add("read", "flux_kw_m2", np.zeros(144, int), TYPE.UInt16)
    tower.add("read", "enabled", 1, TYPE.Byte)
    tower.add("read", "available", [0] + 8 * [1], TYPE.Int32)
    tower.add("write", "aim_points_m", np.zeros(27), TYPE.Float)
    tower.add("write", "active", 9 * [0], TYPE.Byte)
    tower.add("write", "heartbeat", 0.0, TYPE.Float)
    tower.add("write", "power_mw", 0.0, TYPE.Float)
    tower.add("write", "bound_mw", 0, TYPE.Int64)
    tower.add("write", "power_range_mw", [0.0, 0.0])
    tower.add("write", "state", 0, TYPE.SByte)
    tower.add("write", "reason", "", TYPE.String)
    tower.add("write", "alarms", [""], TYPE.String)
    assert operator.run("write=true", "steps=6") == 0
    assert tower.beats == [1, 2, 3, 4, 5, 6]
    running, logged = tower.commands[-2], operator.logged()[-2]
    assert running["active"][0] == 0 and set(running["active"]) == {0, 1}
    assert running["power_mw"] == pytest.approx(logged.command.power_mw)
    assert STATES[running["state"]] == logged.command.state != "standby"
    assert logged.observation.dni_w_m2 == 900 and logged.observation.flux_kw_m2.max() > 0
    assert tower.commands[-1]["reason"] == "the last step is reached"


def test_a_heartbeat_that_fills_its_type_starts_again_at_one(operator, tower):
    tower.add("write", "heartbeat", 0, TYPE.SByte)
    running = operator.start("write=true")
    tower.wait_for_commands(1)

    def skip_ahead(_):
        running.service.sender.heartbeat.value = 125
        running.service.listeners.clear()

    running.service.listeners.append(skip_ahead)
    wait_until(lambda: 126 in tower.beats[:-3])
    assert tower.beats[tower.beats.index(126) :][:4] == [126, 127, 1, 2]


def test_a_published_controller_runs_too_and_ends_at_standby(operator, tower, small_twin):
    assert operator.run("write=true", "steps=3", "controller=saps") == 0
    assert [bool(command["lit"]) for command in tower.commands] == [True, True, False]
    waiting_m = np.reshape(tower.commands[-1]["aim_points_m"], (-1, 3))
    lit_kw_m2 = small_twin.flux(tower.sun).max()
    assert small_twin.flux(tower.sun, waiting_m).max() < 1e-3 * lit_kw_m2


@pytest.mark.parametrize(("bad_pixels", "status"), [(1, 0), (20, 2)])
def test_a_bad_pixel_does_not_block_the_start_but_many_do(operator, tower, bad_pixels, status):
    flux_kw_m2 = np.zeros(144)
    flux_kw_m2[:bad_pixels] = -9999.0
    tower.add("read", "flux_kw_m2", flux_kw_m2)
    assert operator.run("steps=1") == status


def test_the_check_names_every_unfit_node_at_once_and_nothing_is_written(operator, tower, capsys):
    tower.add("read", "dni_w_m2", 90_000.0)
    tower.add("read", "flux_kw_m2", np.zeros(100))
    tower.add("read", "enabled", "yes", TYPE.String)
    tower.read["wind_m_s"] = "ns=2;s=Nowhere"
    tower.read["air_c"] = "Tower.Air"
    tower.read["inlet_c"] = "i=85"
    tower.add("write", "aim_points_m", 27 * [0], TYPE.Int32)
    tower.add("write", "active", 9 * [False], TYPE.Boolean, writable=False)
    tower.write["power_mw"] = tower.write["heartbeat"]
    assert operator.run("write=true", "steps=2") == 2
    lines = capsys.readouterr().err.splitlines()
    for key, fault in {
        "read.dni_w_m2": "it reads 90000, out of the range",
        "read.flux_kw_m2": "its length is 100; expected 144",
        "read.enabled": "its type is String",
        "read.wind_m_s": "no such node",
        "read.air_c": "not a node id",
        "read.inlet_c": "not a variable",
        "write.aim_points_m": "its type is Int32",
        "write.active": "not writable",
        "write.power_mw": "write.heartbeat names the same node",
    }.items():
        assert any(key in line and fault in line for line in lines), key
    assert not tower.writes


def test_a_command_may_be_read_back_but_may_not_overwrite_another_signal(operator, tower, capsys):
    tower.read["active"] = tower.write["active"]
    assert operator.run("steps=1") == 0
    tower.add("write", "power_mw", 5.0)
    tower.read["power_setpoint_mw"] = tower.write["power_mw"]
    assert operator.run("write=true", "steps=1") == 2
    assert "it would overwrite read.power_setpoint_mw" in capsys.readouterr().err
    assert not tower.writes


def test_a_node_may_name_its_namespace_by_uri(operator, tower):
    tower.read["dni_w_m2"] = tower.read["dni_w_m2"].replace("ns=2", "nsu=urn:tower")
    assert operator.run("steps=1") == 0
    assert operator.logged()[0].observation.dni_w_m2 == DNI_W_M2


@pytest.mark.parametrize("key", ["heartbeat", "aim_points_m", "active"])
def test_it_will_not_write_through_a_link_that_cannot_defocus(operator, tower, capsys, key):
    del tower.write[key]
    assert operator.run("write=true", "steps=2") == 2
    assert f"write=true needs write.{key}" in capsys.readouterr().err


def test_it_will_not_write_in_steps_that_the_watchdog_does_not_wait_for(operator, tower, capsys):
    link = {"clock_speed": 150, "watchdog_s": 0.04}
    assert operator.run("write=true", "steps=1", **link) == 2
    assert "they take 0.05 s by step_s=, and the watchdog waits 0.04 s" in capsys.readouterr().err
    assert not tower.writes
    assert operator.run("steps=1", **link) == 0


def test_motor_positions_are_rounded_and_a_drive_without_one_keeps_its_last(
    operator, tower, monkeypatch, capsys
):
    tower.add("write", "motor_positions", 18 * [7], TYPE.Int16)
    assert operator.run("write=true", "steps=2") == 2
    assert "a twin whose tracking has motor positions" in capsys.readouterr().err

    steps = torch.full((9, 2), 100.6, dtype=torch.float64)
    steps[0, 1] = torch.nan  # out of its drive's range
    steps[1, 0] = 40_000  # more than an Int16 holds
    step = Controller.step
    monkeypatch.setattr(
        Controller, "step", lambda *given: replace(step(*given), motor_positions=steps)
    )
    monkeypatch.setattr(service, "check_writable", lambda *_: None)
    assert operator.run("write=true", "steps=2") == 0
    assert tower.commands[0]["motor_positions"] == 4 * [7] + 14 * [101]
    assert "no_motor_position: 2 of 9 heliostats" in capsys.readouterr().err
