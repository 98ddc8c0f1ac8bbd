"""The supervisor and its camera alone, on made-up maps of a flat receiver."""

import numpy as np
import pytest
from steered_plant import default_settings

from heliobeam.control.controllers.guarded.bins import Neighbourhoods
from heliobeam.control.controllers.guarded.camera import Camera
from heliobeam.control.controllers.guarded.supervisor import Supervisor
from heliobeam.plant.receivers import FlatReceiver

SIDE = 16
AFD = np.full(SIDE**2, 100.0)
ROW, COLUMN = np.divmod(np.arange(SIDE**2), SIDE)
MIDDLE = SIDE * 8 + 8
BEAM_SIGMA_M = 1.5


def spot(row, column):
    return np.exp(-((ROW - row) ** 2 + (COLUMN - column) ** 2) / (2 * BEAM_SIGMA_M**2))


# A beam on every bin and around the edge, which together give an even 97 kW/m².
MAPS = np.array([spot(r, c) for r in range(-4, SIDE + 4) for c in range(-4, SIDE + 4)])
POWER_KW = np.full(len(MAPS), 97 / MAPS.sum(0).max())


class Watch:
    def __init__(self):
        settings = default_settings()
        receiver = FlatReceiver(
            center_m=(0, 0, 50), normal=(0, 1, 0), width_m=SIDE, height_m=SIDE, bins=(SIDE, SIDE)
        )
        self.camera = Camera(Neighbourhoods(receiver), np.ones(SIDE**2), settings)
        self.supervisor = Supervisor(self.camera, 7.5, settings)
        self.rng = np.random.default_rng(0)
        self.on = np.ones(len(MAPS), bool)
        self.now_s = 0.0

    def step(self, truth=lambda twin: twin):
        """Show the supervisor a noisy map, with every beam on that its caps allow."""
        self.now_s += 7.5
        twin = (POWER_KW * self.on) @ MAPS
        reading = truth(twin) * (1 + 0.02 * self.rng.standard_normal(SIDE**2))
        seen = self.camera.read(reading, twin, BEAM_SIGMA_M, is_new=True)
        self.supervisor.review(self.now_s, seen, twin, AFD)
        self.supervisor.lift_old_caps(self.now_s, blind=False)
        self.on = ~self.supervisor.to_defocus(MAPS, POWER_KW, np.ones(len(MAPS), bool))
        return self.supervisor.settle_state(self.on.any(), bringing_on=False, has_fault=False)


def stuck_at(value, bins):
    return lambda twin: np.where(np.isin(np.arange(SIDE**2), bins), value, twin)


def test_noise_on_a_full_receiver_sheds_nothing():
    watch = Watch()
    assert {watch.step() for _ in range(200)} == {"running"}


def test_overflux_is_shed_where_it_is_whatever_the_twin_says():
    watch = Watch()
    stray = 15 * spot(8, 8)
    assert watch.step(lambda twin: twin + stray) == "degraded"
    flux = (POWER_KW * watch.on) @ MAPS + stray
    assert flux.max() < 102 and flux[0] > 96


def test_overflux_that_stays_trips_and_the_trip_ends_by_itself():
    watch = Watch()
    hot = 125 * spot(8, 8) + 100 * (1 - spot(8, 8))
    states = [watch.step(lambda twin: np.where(hot > 101, hot, twin)) for _ in range(2)]
    assert states == ["degraded", "tripped"]
    assert ((POWER_KW * watch.on) @ MAPS)[MIDDLE] < 10
    assert [watch.step() for _ in range(3)][-1] == "running" and watch.on.all()


def test_a_bin_that_is_sharper_than_any_beam_is_false_until_it_changes():
    watch = Watch()
    assert {watch.step(stuck_at(200.0, [MIDDLE])) for _ in range(20)} == {"running"}
    assert np.flatnonzero(np.isfinite(watch.camera.false_kw_m2)).tolist() == [MIDDLE]
    watch.step()
    assert np.isnan(watch.camera.false_kw_m2).all()


@pytest.mark.parametrize("value", [112.0, 200.0])
def test_a_patch_that_does_not_answer_cannot_lock_the_plant(value):
    watch = Watch()
    patch = np.flatnonzero((abs(ROW - 8) <= 2) & (abs(COLUMN - 8) <= 2))
    states = [watch.step(stuck_at(value, patch)) for _ in range(60)]
    assert set(states[-20:]) == {"running"} and watch.on.all()


def test_caps_are_lifted_when_maps_stop_coming():
    watch = Watch()
    watch.step(lambda twin: 1.2 * twin)
    watch.supervisor.lift_old_caps(watch.now_s + 60, blind=False)
    assert watch.supervisor.is_shedding
    watch.supervisor.lift_old_caps(watch.now_s + 61, blind=True)
    assert not watch.supervisor.is_shedding


def test_the_model_is_dropped_only_after_disagreeing_in_a_row():
    supervisor = Watch().supervisor
    verdicts = [False, False, True, False, None, False, False]
    assert [supervisor.wants_relearning(agrees) for agrees in verdicts] == [False] * 6 + [True]


def test_a_hot_bin_on_a_dark_receiver_is_false_but_its_noise_and_a_stray_beam_are_not():
    dark = np.zeros(SIDE**2)
    noise = np.random.default_rng(0).normal(0, 1, SIDE**2)
    for reading, false_bins in ((noise, []), (noise + 60 * spot(8, 8), []), (dark, [MIDDLE])):
        hot = stuck_at(200.0, false_bins)(reading)
        seen = Watch().camera.read(hot, dark, BEAM_SIGMA_M, is_new=True)
        assert np.flatnonzero(~seen.valid).tolist() == false_bins
