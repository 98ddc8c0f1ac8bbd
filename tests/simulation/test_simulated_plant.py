import gc
from dataclasses import asdict

import numpy as np
import pytest
import torch

from heliobeam import Command, InputError
from heliobeam.commands.config import load_config, plain_values
from heliobeam.control.flux_tables.field_model import FieldModel
from heliobeam.control.slew import slewed
from heliobeam.parts import part_names
from heliobeam.simulation.closed_loop import ClosedLoop
from heliobeam.simulation.scenario import Scenario
from heliobeam.simulation.sky.clouds import CloudField, CloudSettings, Nowcast, NowcastSettings

XY_M = np.random.default_rng(0).uniform(-1000, 1000, (2000, 2))


def clouds(**settings):
    return CloudField(CloudSettings(cover=0.4, **settings), XY_M, 300.0, np.random.default_rng(1))


@pytest.mark.parametrize("name", part_names("scenario"))
def test_a_scenario_is_the_same_with_and_without_hydra(name):
    composed = plain_values(load_config("control", [f"scenario={name}"]).scenario)
    assert Scenario.from_config(composed) == Scenario.named(name)
    assert set(composed) == set(asdict(Scenario())) and composed["name"] == name


@pytest.mark.parametrize(
    "values", [{"step": 3}, {"sensor": {"noise": -1}}, {"errors": {"wide": 1}}]
)
def test_a_slip_in_a_scenario_is_refused(values):
    with pytest.raises(InputError, match="scenario"):
        Scenario.named("small", **values)


def test_the_record_agrees_with_the_flux_of_an_independent_twin(twin):
    values = {"steps": 2, "errors": {"mirror_error_mrad": 1.0}, "half_shade_steps": (1, 2)}
    trial = ClosedLoop(Scenario.from_config(values), twin)
    run = trial.run("saps")
    plant = twin.plant.with_field(twin.plant.field.with_mirror_error(1.0))
    true, aims_m = type(twin).from_plant(plant, "cpu", "gaussian"), run.commands[0].aim_points_m
    clear = true.flux(trial.weather.sun(0), aims_m, 900.0)
    west = twin.positions_m[:, 0] <= twin.positions_m[:, 0].median()
    shaded = true.flux(trial.weather.sun(0), aims_m, 900.0, ~west)
    # Step 1 starts in the shade and ends in the sun.
    assert run.steps[1].power_mw == pytest.approx(
        float((shaded * twin.receiver.areas_m2).sum()) / 1e3, rel=1e-4
    )
    exceedance_pct = 100 * float((clear / twin.receiver.afd_map_kw_m2).max() - 1)
    assert run.steps[1].exceedance_pct == pytest.approx(exceedance_pct, abs=0.01)


def test_pointing_does_not_drift_over_repeated_commands(twin):
    aims_m = first_m = twin.default_aim_points_m.numpy()
    for _ in range(100):
        aims_m = slewed(twin.positions_m.numpy(), aims_m, first_m, 0.1)
    assert np.array_equal(aims_m, first_m)


def test_clouds_have_their_cover_and_move_with_their_velocity():
    field = clouds(speed_m_s=10.0, heading_deg=90.0, lifetime_s=1e9)
    shaded = [(field.light(XY_M, time_s) < 0.55).mean() for time_s in range(60, 300, 10)]
    assert np.mean(shaded) == pytest.approx(0.4, abs=0.03)
    assert field.light(XY_M + [200, 0], 120.0) == pytest.approx(field.light(XY_M, 100.0), abs=1e-4)
    assert (field.light(XY_M, 0.0) == 1).all()


def test_the_nowcast_is_late_and_wrong_only_as_far_as_asked():
    field = clouds()
    late = Nowcast(NowcastSettings(30.0, 10.0, horizon=1), field, XY_M, 7.5, seed=0).at(105.0)
    assert late.age_s == 25 and np.array_equal(late.light, field.light(XY_M, 80.0))
    assert np.array_equal(late.forecast[0], field.light(XY_M, 112.5))
    for error in ({"position_error_m": 100.0}, {"size_error_m": 100.0}):
        wrong = Nowcast(NowcastSettings(30.0, 10.0, **error), field, XY_M, 7.5, seed=0).at(105.0)
        assert 0.005 < np.abs(wrong.light - late.light).mean() < 0.4


def test_a_day_replays_its_weather_file_and_keeps_no_old_beams(make_twin, tmp_path):
    (tmp_path / "dni.csv").write_text("time_s,dni\n0,300\n21600,900\n60000,200\n")
    values = {"time": "2025-03-21T05:00Z", "weather": str(tmp_path / "dni.csv"), "step_s": 3600}
    settings = {"guarded": {"grid": {"rows": 3, "columns": 3}}}
    trial = ClosedLoop(
        Scenario.from_config({**values, "steps": 14, "controllers": settings}), make_twin(4)
    )

    def models():
        gc.collect()
        return sum(type(item) is FieldModel for item in gc.get_objects())

    counts, powers_mw = [], []
    for step, _, _ in trial.loop(trial.controller("guarded")):
        powers_mw.append(step.power_mw)
        counts += [models()] if step.step in (5, 12) else []
    assert trial.weather.clear_w_m2(21600) == 900
    assert powers_mw[0] == powers_mw[-1] == 0 < powers_mw[6]
    assert counts[1] <= counts[0]


def test_the_traced_plant_agrees_with_rays_followed_all_the_way_to_the_receiver(make_twin):
    twin = make_twin(kind="cylinder")
    loop = ClosedLoop(Scenario.from_config({"errors": {"traced": True}}), twin)
    aims_m = twin.default_aim_points_m + torch.linspace(-1.5, 1.5, 30)[:, None] * torch.eye(3)[2]
    flux_kw_m2 = loop.start().apply(Command(aims_m, torch.ones(30, dtype=bool))).flux_kw_m2[0]
    traced = loop.beams.source.mirrors.traced_flux(loop.weather.sun(0), aims_m, 900.0, 50_000)
    assert np.abs(flux_kw_m2 - traced.numpy()).max() < 0.02 * traced.max()
