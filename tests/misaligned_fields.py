"""Small simulated fields with misaligned mounts, and their records as a user would hold them."""

from dataclasses import dataclass

import numpy as np
import yaml

from heliobeam.formats.plant.file import read_plant
from heliobeam.formats.tables.table import write_table
from heliobeam.plant.plant import Plant
from heliobeam.simulation.photographs.spot_positions import random_moments, simulate_records
from heliobeam.simulation.plant.mounts import TrueMounts
from heliobeam.tracking.history import as_time
from heliobeam.tracking.mechanics import angle_mrad
from heliobeam.tracking.records import TrackingRecords

ROTARY = {"type": "rotary", "steps_per_deg": 1500, "zero_deg": 10, "sign": -1}
ROD = {"type": "linear", "steps_per_m": 150_000, "stroke_m": 0.08, "sides_m": [0.33, 0.34]}
DRIVES = {
    "azimuth_elevation": [ROTARY, ROTARY | {"sign": 1}],
    "tilt_roll": [ROD | {"zero_deg": -50}, ROD | {"zero_deg": 80, "sign": -1}],
}
RECEIVER_M = (0, 0, 60)


def write_plant(folder, count=12, mount="tilt_roll", **heliostat):
    """Write and read a plant whose heliostats stand on an arc 160 m north of the tower."""
    bearings = np.linspace(-0.8, 0.8, count)
    places = [
        {"id": f"H{number}", "east_m": 160 * np.sin(b), "north_m": 160 * np.cos(b), "up_m": 2}
        for number, b in enumerate(bearings)
    ]
    write_table(folder / "field.csv", places)
    usual = {"width_m": 3, "height_m": 3, "mirror_offset_m": 0.2, "drives": DRIVES[mount]}
    face = {"normal": [0, 1, 0], "width_m": 6, "height_m": 6}
    plant = {
        "site": {"latitude_deg": 45, "longitude_deg": 5},
        "layout": "field.csv",
        "heliostat": usual | {"mount": mount} | heliostat,
        "receiver": {"type": "flat", "center_m": list(RECEIVER_M), "bins": [12, 12], **face},
        "targets": [{"name": f"at{up}", "center_m": [0, 0, up], **face} for up in (35, 45)],
        "tracking_error_mrad": 2,
    }
    (folder / "plant.yaml").write_text(yaml.safe_dump(plant), "utf-8")
    return read_plant(folder / "plant.yaml")


@dataclass
class MisalignedField:
    plant: Plant
    mounts: TrueMounts
    records: TrackingRecords

    @classmethod
    def draw(cls, plant, each=12, error_mrad=50, zeros_mrad=None):
        mounts = TrueMounts.draw(plant.field, error_mrad, 0)
        rng = np.random.default_rng(1)
        return cls(plant, mounts, simulate_records(plant, mounts, each, 0.03, rng, zeros_mrad))

    def misses_mrad(self, tracking, time=None):
        """How far the true beams miss the receiver under ten new suns [N, 10]."""
        own = self.mounts.select(np.arange(len(self.plant.field)).repeat(10))
        sun, _ = random_moments(self.plant.site, len(own.field), np.random.default_rng(2))
        if tracking.has_motor_positions:
            steps = tracking.motor_positions(own.field.ids, sun, RECEIVER_M, time).numpy()
        else:
            told_m = tracking.corrected_aim_points_m(own.field.ids, sun, RECEIVER_M).numpy()
            steps = own.flawless().steps_to(sun, told_m)
        origins_m, directions = own.beams(sun, steps)
        return angle_mrad(directions, RECEIVER_M - origins_m).reshape(-1, 10)

    def rows(self):
        """The records as the rows of a table."""
        records = self.records
        east, north, up = records.sun.T
        columns = {
            "id": records.ids,
            "heliostat": records.heliostats,
            "time": [as_time(time_s).isoformat() for time_s in records.times_s],
            "sun_azimuth_deg": np.degrees(np.arctan2(east, north)) % 360,
            "sun_elevation_deg": np.degrees(np.arcsin(up)),
            **dict(zip(("motor_1", "motor_2"), records.steps.T, strict=True)),
            **dict(
                zip(("spot_east_m", "spot_north_m", "spot_up_m"), records.spots_m.T, strict=True)
            ),
        }
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
