"""Writes a plant and its calibration records as a PAINT folder."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import torch
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.formats.images import write_png
from heliobeam.formats.paint.files import EXACT_PLANT_FILE
from heliobeam.formats.paint.plant import CORNERS, PLANT_VERSION
from heliobeam.formats.plant.state import plant_to_state
from heliobeam.formats.storage.atomic import write_json
from heliobeam.formats.storage.weights import write_tensors
from heliobeam.formats.tables.table import write_table
from heliobeam.formats.text import read_json
from heliobeam.plant.frames import wgs84_from_enu
from heliobeam.plant.heliostat import mirror_grid
from heliobeam.plant.plant import Plant
from heliobeam.plant.receivers import CurvedReceiver
from heliobeam.plant.sun import sun_angles_deg

TOWER_FILE = "simulated-tower-measurements.json"
# Where each of PAINT's CORNERS lies on a surface, as shares of its width and height.
_ACROSS = torch.tensor([0.0, 1, 0, 1])
_DOWN = torch.tensor([0.0, 0, 1, 1])
_RECORD_PATTERN = "*/Calibration/*-calibration-properties.json"


def clear_campaign(root: Path) -> None:
    """Remove what an earlier simulation wrote to `root`. Real records there are refused."""
    patterns = (_RECORD_PATTERN, "*tower-measurements.json")
    found = [path for pattern in patterns for path in root.glob(pattern)]
    foreign = [path for path in found if not _is_simulated(path)]
    if foreign:
        raise InputError(f"{foreign[0]}: not from a simulation; choose an empty folder as out=")
    for record in root.glob(_RECORD_PATTERN):
        record_id = record.name.removesuffix("-calibration-properties.json")
        record.with_name(f"{record_id}-cropped.png").unlink(missing_ok=True)
        record.unlink()
    for path in root.glob("*/Properties/*-heliostat-properties.json"):
        if _is_simulated(path):
            path.unlink()
            for folder in (path.parent, path.parents[1] / "Calibration", path.parents[1]):
                with suppress(OSError):  # it stays if the user has put something into it
                    folder.rmdir()


def _is_simulated(path: Path) -> bool:
    return path.name == TOWER_FILE or read_json(path).get("simulated") is True


def write_plant(root: Path | str, plant: Plant) -> None:
    """Write PAINT's tower and heliostat files, and beside them the plant exactly as it is."""
    root = Path(root)
    write_tensors(root / EXACT_PLANT_FILE, "plant", PLANT_VERSION, *plant_to_state(plant))
    parts: dict[str, Any] = {
        "power_plant_properties": {"ID": "simulated", "coordinates": list(plant.site.origin)}
    }
    for target in plant.targets:
        surface = _surface(plant, target.point_m(_ACROSS, _DOWN), target.normal, "")
        parts[target.name] = {"type": "planar", **surface}
    write_json(root / TOWER_FILE, parts | {"receiver": _receiver(plant)})
    for row, name in enumerate(plant.field.ids):
        stem = _file_name(name)
        path = root / stem / "Properties" / f"{stem}-heliostat-properties.json"
        write_json(path, _heliostat(plant, row))


def write_record(
    root: Path | str,
    plant: Plant,
    id: str,
    heliostat: str,
    target: str,
    sun: Any,
    focal_spot_m: Any,
    cropped: NDArray[np.uint8],
    motor_positions: Sequence[int] | None = None,
) -> None:
    """Write one calibration record, marked as simulated, into its heliostat's folder.

    `sun` [3] points at the sun, `focal_spot_m` [3] is the spot's center or None, and `cropped` [H,
    W] is the photograph of exactly the target.
    """
    folder = Path(root) / _file_name(heliostat) / "Calibration"
    azimuth_deg, elevation_deg = sun_angles_deg(torch.as_tensor(sun, dtype=torch.float64))
    values = {
        "simulated": True,
        "heliostat": heliostat,
        "target_name": target,
        "sun_elevation": float(elevation_deg),
        "sun_azimuth": 180 - float(azimuth_deg),  # PAINT's is 0 in the south, +90 in the east
        "focal_spot": {} if focal_spot_m is None else {"UTIS": _wgs84(plant, focal_spot_m)},
    }
    if motor_positions is not None:
        keys = ("axis_1_motor_position", "axis_2_motor_position")
        values["motor_position"] = dict(zip(keys, motor_positions, strict=True))
    write_png(folder / f"{id}-cropped.png", cropped)
    write_json(folder / f"{id}-calibration-properties.json", values)


def write_times(root: Path, heliostats: Sequence[str], times_s: Sequence[float]) -> None:
    """Write the metadata CSV that dates the records 1, 2, 3 and so on, from seconds since 1970."""
    rows = [
        {"Id": number, "HeliostatId": name, "DateTime": datetime.fromtimestamp(time_s, UTC)}
        for number, (name, time_s) in enumerate(zip(heliostats, times_s, strict=True), start=1)
    ]
    write_table(root / "metadata" / "simulated_metadata.csv", rows)


def _file_name(name: str) -> str:
    """A heliostat's name made safe as a file name. It may hold a slash, or nothing but dots."""
    return quote(name, safe="").replace(".", "%2E")


def _wgs84(plant: Plant, points_m: Any) -> list[Any]:
    return wgs84_from_enu(np.asarray(points_m), plant.site.origin).tolist()


def _surface(plant: Plant, corners_m: torch.Tensor, normal: Any, prefix: str) -> dict[str, Any]:
    """A target or a receiver as the tower file describes it, from its corners [4, 3]."""
    corners = zip((prefix + name for name in CORNERS), _wgs84(plant, corners_m), strict=True)
    coordinates = {"center": _wgs84(plant, corners_m.mean(0)), **dict(corners)}
    return {"normal_vector": list(normal), "coordinates": coordinates}


def _receiver(plant: Plant) -> dict[str, Any]:
    receiver = plant.receiver
    normal = getattr(receiver, "normal", None) or (0, 1, 0)
    surface = _surface(plant, receiver.aim_surface(_ACROSS, _DOWN), normal, "receiver_inner_")
    if isinstance(receiver, CurvedReceiver):
        shape = {"radius": receiver.radius_m, "opening_angle": receiver.opening_deg}
        return {"type": "convex_cylinder", **shape, **surface}
    return {"type": receiver.type, **surface}


def _heliostat(plant: Plant, row: int) -> dict[str, Any]:
    """One heliostat's properties file. A canting vector runs from a facet's middle to its edge."""
    field = plant.field
    rows, columns = field.facets[row].tolist()
    width_m = float(field.width_m[row])
    height_m = float(field.height_m[row])
    half_width_m = width_m / columns / 2
    half_height_m = height_m / rows / 2
    radius_m = 2 * float(field.focal_length_m[row])
    facets = [
        {
            "translation_vector": [x_m, y_m, 0.0],
            "canting_e": [half_width_m, 0.0, half_width_m * x_m / radius_m],
            "canting_n": [0.0, half_height_m, half_height_m * y_m / radius_m],
        }
        for x_m, y_m in (mirror_grid(rows, columns) * torch.tensor([width_m, height_m])).tolist()
    ]
    return {
        "simulated": True,
        "heliostat_position": _wgs84(plant, field.positions_m[row]),
        "height": height_m,
        "width": width_m,
        "facet_properties": {"number_of_facets": len(facets), "facets": facets},
    }
