"""The guarded controller on a simulated salt receiver, whose beams count as instant."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from salt_plants import small_salt_plant

from heliobeam import InputError, Observation, Twin
from heliobeam.control.flux_tables.shared import SharedModels
from heliobeam.parts import merged
from heliobeam.simulation.closed_loop import ClosedLoop
from heliobeam.simulation.scenario import Scenario

CLEAR = {"errors": {"traced": False}, "clouds": {"cover": (0, 0)}, "drive_speed_deg_s": 1000}
NO_CAMERA = {"instruments": {"camera": False}}


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    plant = small_salt_plant(tmp_path_factory.mktemp("salt"))
    twin = Twin.from_plant(plant, "cpu", "gaussian")
    return twin, SharedModels(twin)


class Run:
    def __init__(self, models, settings=None, **keys):
        self.settings = {"grid": {"rows": 7, "columns": 5, "groups": 24}} | (settings or {})
        scenario = Scenario.named("salt", **merged(CLEAR | {"scored_every_s": 2.5}, keys))
        self.loop = ClosedLoop(scenario, models[0], models=models[1])
        self.controller = self.new_controller()
        self.plant = self.loop.start()
        self.heat = []

    def new_controller(self):
        return self.loop.controller("guarded", **self.settings)

    def go(self, steps, **changes):
        """Each change is a value of the observation, or a function of the true one."""
        for _ in range(steps):
            seen = self.plant.observe()
            told = {k: v(getattr(seen, k)) if callable(v) else v for k, v in changes.items()}
            self.command = self.controller.step(replace(seen, **told))
            self.interval = self.plant.apply(self.command)
            self.heat.append(self.plant.receiver.last_step)
        return self

    @property
    def is_safe(self):
        return all(step.film_over_k < 5 and step.stress_over_pct < 2 for step in self.heat)


def test_the_days_temperatures_are_not_shown_at_night(models):
    run = Run(models).go(2)
    assert run.controller.heat.latest is not None
    run.go(1, sun=lambda sun: -sun)
    assert run.controller.heat.latest is None
    assert run.go(1).controller.heat.latest is not None


def test_the_camera_gives_the_flux_and_the_salts_temperature(models):
    run = Run(models).go(16)
    true_kw_m2 = run.interval.flux_kw_m2[-1]
    receiver = run.plant.receiver
    true_c = receiver.receiver.strips.mean_in_bins(receiver.crown.bulk_c)
    latest = run.go(1).controller.heat.latest
    assert np.abs(latest.bulk_c - true_c).max() < 8
    assert np.abs(latest.flux_kw_m2 - true_kw_m2).mean() < 0.08 * true_kw_m2.mean()
    assert run.is_safe and run.interval.power_mw[-1] > 0.6 * run.interval.middle_power_mw[-1]


def test_the_sun_may_return_at_once_to_a_flow_that_was_cut(models):
    shade = {"kind": "shade", "start_s": 60, "end_s": 135, "size": 0.9}
    run = Run(models, faults=[shade], salt={"full_flow_s": 45}).go(26)
    flow_kg_s = [step.mass_flow_kg_s for step in run.heat]
    assert flow_kg_s[17] < 0.35 * flow_kg_s[0] and flow_kg_s[-1] > 1.2 * flow_kg_s[17]
    assert run.is_safe


def test_the_outlet_exposes_a_camera_that_reads_far_too_cold(models):
    run = Run(models, salt={"instruments": {"emissivity_error": -0.15}}).go(24)
    assert "camera_disagrees" in run.command.alarms and run.is_safe
    assert run.controller.heat.latest.outlet_c == pytest.approx(run.heat[-2].outlet_c, abs=5)


def test_a_broken_thermocouple_and_false_pixels_do_not_mislead_the_model(models):
    def with_false_pixels(surface_c):
        false_c = surface_c.copy()
        false_c[3, 2], false_c[4, 15] = 1400.0, 0.0
        return false_c

    run = Run(models).go(10).go(5, outlet_c=[300, 300], surface_c=with_false_pixels)
    assert "outlet_too_cool" in run.command.alarms and run.is_safe
    assert run.controller.heat.latest.outlet_c == pytest.approx(run.heat[-2].outlet_c, abs=8)
    assert run.interval.power_mw[-1] > 0.6 * run.interval.middle_power_mw[-1]


def test_thermocouples_alone_correct_the_flux_that_is_planned_for_on_each_path(models):
    washed = {"kind": "washed", "start_s": 0, "size": 0.25, "bearing_deg": 340, "width_deg": 70}
    run = Run(models, salt=NO_CAMERA | {"full_flow_s": 1000, "absorptance": 1.0}, faults=[washed])
    on_paths = models[0].salt_receiver.strips.path_shares

    def true_over_expected():
        expected_kw_m2 = run.controller.expected_flux_kw_m2.numpy().ravel()
        return on_paths @ run.interval.flux_kw_m2[-1].ravel() / (on_paths @ expected_kw_m2)

    run.go(2)
    first, second = true_over_expected()
    assert first > 1.06 and first > second + 0.03
    run.go(14)
    assert true_over_expected() == pytest.approx([1, 1], abs=0.02) and run.is_safe


def test_a_dim_field_is_believed_only_once_the_salt_has_confirmed_it(models):
    def planned_share(**changes):
        keys = {"errors": {"gain": 0.93}, "salt": {"full_flow_s": 1000, "absorptance": 1.0}}
        parts = Run(models, {"confirming_s": 15.0}, **keys).go(22, **changes).controller.parts
        return parts.estimator.gain.clearness(parts.sky.highest) / parts.sky.highest

    assert planned_share() == pytest.approx(0.93, abs=0.02)
    assert planned_share(outlet_c=None) == pytest.approx(0.99, abs=0.005)


def test_an_image_that_stays_the_same_under_a_cloud_is_frozen(models):
    shade = {"kind": "shade", "start_s": 25, "size": 0.5}
    run = Run(models, faults=[shade]).go(3)
    image_c = run.plant.observe().surface_c
    assert "infrared_frozen" not in run.go(1).command.alarms
    true_kw_m2 = run.interval.flux_kw_m2[-1].mean()
    assert "infrared_frozen" in run.go(1, surface_c=image_c).command.alarms
    assert run.controller.heat.latest.flux_kw_m2.mean() == pytest.approx(true_kw_m2, rel=0.1)
    assert "infrared_frozen" not in run.go(1).command.alarms


def test_the_afd_allows_for_the_flow_that_a_lower_set_point_cuts(models):
    run = Run(models, salt={"full_flow_s": 45}).go(10)
    run.go(1, power_setpoint_mw=0.4 * run.interval.power_mw[-1])
    assert run.heat[-1].mass_flow_kg_s < 0.85 * run.heat[-2].mass_flow_kg_s
    assert (run.controller.afd_kw_m2 < run.interval.afd_kw_m2.min(0).ravel()).all()


def test_without_flow_no_beam_comes_on(models):
    run = Run(models).go(3).go(2, mass_flow_kg_s=0.0)
    assert run.interval.power_mw[-1] == 0 and not run.controller.heat.latest.afd_kw_m2.any()
    assert all(np.isfinite(value).all() for value in vars(run.controller.heat.latest).values())
    assert run.go(4).command.active.any()


@pytest.mark.parametrize(
    ("changes", "alarm"),
    [
        ({"surface_c": lambda surface_c: surface_c + 273.15}, "infrared_implausible"),
        ({"surface_c": None}, "infrared_missing"),
        ({"mass_flow_kg_s": np.nan}, "flow_invalid"),
        ({"mass_flow_kg_s": lambda flow: 3600 * flow}, "flow_invalid"),
        ({"inlet_c": 563.15}, "salt_temperature_invalid"),
        ({"air_c": 298.15}, "weather_invalid"),
    ],
)
def test_a_false_reading_raises_its_alarm_while_it_lasts(models, changes, alarm):
    run = Run(models).go(2).go(2, **changes)
    assert alarm in run.command.alarms and run.command.state == "degraded"
    assert alarm not in run.go(1).command.alarms and run.is_safe


def test_a_wrong_number_of_readings_is_refused(models):
    with pytest.raises(InputError, match="outlet_c has 3 values"):
        Run(models).go(1, outlet_c=[500, 500, 500])


def test_a_given_afd_caps_the_computed_one_and_stands_in_for_a_flow_meter(models):
    run = Run(models).go(2, afd_kw_m2=200).go(1)
    assert run.controller.afd_kw_m2.max() == 200
    controller = run.new_controller()
    command = controller.step(Observation(0, run.loop.weather.sun(0), 950, afd_kw_m2=900))
    assert (controller.afd_kw_m2 == 900).all() and not command.alarms


def test_a_saved_controller_carries_on_as_if_it_had_not_stopped(models, tmp_path):
    run = Run(models).go(4)
    run.controller.save_state(tmp_path / "state")
    resumed = run.new_controller()
    resumed.load_state(tmp_path / "state")
    command = resumed.step(run.plant.observe())
    assert torch.equal(command.aim_points_m, run.go(1).command.aim_points_m)
    assert np.allclose(resumed.afd_kw_m2, run.controller.afd_kw_m2)
