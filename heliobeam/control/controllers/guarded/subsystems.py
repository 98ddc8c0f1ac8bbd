"""Builds the parts of the guarded controller, and joins them."""

from typing import Any

import numpy as np
from torch import Tensor

from heliobeam.control.controllers.guarded.background import Background
from heliobeam.control.controllers.guarded.beam_errors import BeamErrors
from heliobeam.control.controllers.guarded.bins import Neighbourhoods
from heliobeam.control.controllers.guarded.camera import Camera
from heliobeam.control.controllers.guarded.clear_sky import ClearSky
from heliobeam.control.controllers.guarded.clouds import Clouds
from heliobeam.control.controllers.guarded.dispatcher import Dispatcher
from heliobeam.control.controllers.guarded.drives import Drives
from heliobeam.control.controllers.guarded.estimator import Estimator
from heliobeam.control.controllers.guarded.field_gain import FieldGain
from heliobeam.control.controllers.guarded.heat.front_end import HeatFrontEnd
from heliobeam.control.controllers.guarded.map_model import MapModel
from heliobeam.control.controllers.guarded.monitor import Monitor
from heliobeam.control.controllers.guarded.planner import Planner
from heliobeam.control.controllers.guarded.power_range import PowerRange
from heliobeam.control.controllers.guarded.predictor import Predictor
from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.control.controllers.guarded.supervisor import Supervisor
from heliobeam.control.flux_tables.shared import SharedModels
from heliobeam.control.flux_tables.tables import Candidates
from heliobeam.control.optimizers.lagrangian.solver import PricedSweeps
from heliobeam.control.standby import standby_points_m
from heliobeam.optics.geometry import Reflection, beam_covariance_m2
from heliobeam.plant.sun import sun_vector
from heliobeam.twin import Twin

# Slow beams need this many steps to be back at their clear-sky aim points.
_SHADE_HORIZON_STEPS = 3


class Subsystems:
    """All parts of one controller. Those that need the twin's beams wait for the first sun."""

    def __init__(
        self,
        twin: Twin,
        shared: SharedModels,
        candidates: Candidates,
        optimizer: PricedSweeps,
        step_s: float,
        refresh_deg: float,
        settings: GuardedSettings,
    ) -> None:
        self.twin = twin
        self.candidates = candidates
        self.step_s = step_s
        self.settings = settings
        positions_m = twin.positions_m.cpu().numpy()
        middle_m = twin.default_aim_points_m.cpu().numpy()
        areas_m2 = twin.receiver.areas_m2.cpu().double().numpy().ravel()
        speed_deg_s = twin.plant.beam_speed_deg_s
        reach_deg = np.inf if settings.max_turn_deg is None else settings.max_turn_deg
        horizon_s = step_s
        if speed_deg_s is not None:
            reach_deg = min(reach_deg, speed_deg_s * step_s * (1 - settings.speed_reserve))
            horizon_s = _SHADE_HORIZON_STEPS * step_s

        bins = Neighbourhoods(twin.receiver)
        self.drives = Drives(positions_m, standby_points_m(twin), middle_m, speed_deg_s, settings)
        self.supervisor = Supervisor(Camera(bins, areas_m2, settings), step_s, settings)
        self.beam_errors = BeamErrors(positions_m, middle_m, settings)
        self.background = Background(
            twin, shared, candidates, self.beam_errors, refresh_deg, settings
        )
        map_model = MapModel(bins, areas_m2, self.beam_errors, _typical_sigma_m(twin), settings)
        self.predictor = Predictor(
            self.beam_errors,
            twin.expected_error.cpu().double().numpy(),
            twin.tracking_error_mrad.cpu().double().numpy(),
            map_model.unresolved,
            settings,
        )
        self.estimator = Estimator(map_model, self.predictor, bins, settings)
        self.monitor = Monitor(
            self.supervisor,
            self.estimator,
            ClearSky(twin.plant.site.altitude_m, step_s, settings),
            Clouds(positions_m, horizon_s, settings),
            self.drives,
            self.background,
            settings,
        )
        self.planner = Planner(optimizer, candidates, self.drives, reach_deg, settings)
        self.dispatcher = Dispatcher(self.drives, reach_deg, settings)
        self.power_range = PowerRange(settings)
        self.heat = None if twin.receiver.salt is None else HeatFrontEnd(twin, step_s, settings)

    @property
    def sky(self) -> ClearSky:
        """The clear sky as it is known today."""
        return self.monitor.sky

    def by_name(self) -> dict[str, Any]:
        """Each part with a `STATE`, under the name that a saved state gives it."""
        return {
            "drives": self.drives,
            "supervisor": self.supervisor,
            "camera": self.supervisor.camera,
            "background": self.background,
            "predictor": self.predictor,
            "estimator": self.estimator,
            "gain": self.estimator.gain,
            "monitor": self.monitor,
            "sky": self.sky,
            "clouds": self.monitor.clouds,
            "passing_clouds": self.monitor.passing_clouds,
            "planner": self.planner,
            "dispatcher": self.dispatcher,
            "power_range": self.power_range,
            **(self.heat.by_name() if self.heat else {}),
        }

    def follow_sun(self, sun: Tensor) -> None:
        """Give the predictor the newest beams."""
        self.background.follow(sun, self.predictor.errors)
        if self.predictor.model is not self.background.model:
            self.predictor.take_beams(self.background.model, self.predictor.errors)
            maps = self.background.corrected_maps
            if maps is not None and self.background.corrected_for is self.predictor.errors:
                self.predictor.maps = maps

    def grow_older(self, age: float) -> None:
        """Let what was learned fade by `age`, where 1 is a whole memory."""
        self.predictor.age += float(age)

    def end_day(self) -> None:
        """Forget the day's sky, gain, goal and heat. What was learned of the beams stays."""
        self.monitor.sky = ClearSky(self.sky.altitude_m, self.step_s, self.settings)
        self.estimator.gain = FieldGain(self.settings)
        self.predictor.excess_kw_m2 = np.zeros_like(self.predictor.excess_kw_m2)
        self.estimator.least_passing_share = 1.0
        self.monitor.has_stray_beams = False
        self.supervisor.end_day()
        self.planner.clear()
        if self.heat is not None:
            self.heat.latest = None


def _typical_sigma_m(twin: Twin) -> float:
    """The width of the field's narrower spots, which make most of the flux's ripple."""
    plant = twin.plant
    reflection = Reflection.of(plant, sun_vector(0.0, 90.0), twin.default_aim_points_m)
    sigma_m = beam_covariance_m2(reflection).diagonal(0, -2, -1).mean(-1).sqrt()
    return float(sigma_m.quantile(0.3))
