"""Small plants with a molten-salt receiver, for the tests of several packages."""

import yaml

from heliobeam import Twin
from heliobeam.simulation.plant.radial_layout import RadialLayout

CYLINDER = {"type": "cylinder", "center_m": [0, 0, 120], "diameter_m": 8.5, "height_m": 10.5}
FLAT = {"type": "flat", "center_m": [0, 0, 120], "normal": [0, 1, 0], "width_m": 9, "height_m": 9}
SALT = {"panels": 18, "tube_outer_mm": 22.4, "tube_wall_mm": 1.2}


def plant_file(folder, receiver=CYLINDER, bins=(12, 36), north_m=200, afd_kw_m2=None, **salt):
    """A receiver like Gemasolar's with two heliostats, so that its least flow is next to none."""
    (folder / "field.csv").write_text(f"id,east_m,north_m\nA,-20,{north_m}\nB,20,{north_m}\n")
    values = {
        "site": {"latitude_deg": 37, "longitude_deg": -5, "altitude_m": 111},
        "layout": "field.csv",
        "heliostat": {"width_m": 10, "height_m": 10},
        "receiver": receiver | {"bins": list(bins), "afd_kw_m2": afd_kw_m2, "salt": SALT | salt},
    }
    (folder / "plant.yaml").write_text(yaml.safe_dump(values))
    return folder / "plant.yaml"


def salt_twin(folder, **keys):
    return Twin.from_plant(plant_file(folder, **keys), "cpu")


def small_salt_plant(folder):
    """A plant file of 80 heliostats around a cylinder of 8 × 24 bins, whose AFD binds."""
    positions_m = RadialLayout(80, 14, 14, 60, 40, north_shift=0.3).positions_m()
    rows = [f"H{n},{east:.1f},{north:.1f}\n" for n, (east, north, _) in enumerate(positions_m)]
    receiver = CYLINDER | {"center_m": [0, 0, 60], "diameter_m": 2.4, "height_m": 3.2}
    path = plant_file(folder, receiver, (8, 24), panels=24, tube_outer_mm=12, tube_wall_mm=1)
    (folder / "field.csv").write_text("id,east_m,north_m\n" + "".join(rows))
    values = yaml.safe_load(path.read_text())
    values["heliostat"] = {"width_m": 14, "height_m": 14, "mirror_error_mrad": 1.5}
    path.write_text(yaml.safe_dump(values))
    return path
