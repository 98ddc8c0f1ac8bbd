"""Small plants with a molten-salt receiver, for the tests of several packages."""

import yaml

from heliobeam import Twin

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
