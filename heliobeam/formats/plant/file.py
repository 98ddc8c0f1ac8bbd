"""Plant files: YAML, with the layout, an AFD map and a mesh in files beside it."""

import logging
import math
import unicodedata
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from heliobeam.errors import InputError
from heliobeam.formats.plant.layouts import Layout, check_spacing, read_layout
from heliobeam.formats.plant.meshes import read_mesh
from heliobeam.formats.plant.receiver_types import build_receiver
from heliobeam.formats.plant.salt import with_salt
from heliobeam.formats.plant.schema import (
    PLANT_FILE_VERSION,
    HeliostatSpec,
    MeshSpec,
    PlantSpec,
    plant_spec,
)
from heliobeam.formats.tables.maps import read_flux_map
from heliobeam.formats.yaml_file import read_yaml, validated
from heliobeam.parts import resource_dir
from heliobeam.plant.field import Field
from heliobeam.plant.plant import Plant, Tower
from heliobeam.plant.receivers import Receiver
from heliobeam.plant.sun import Site
from heliobeam.plant.sun_shape import SunShape
from heliobeam.plant.target import Target

log = logging.getLogger(__name__)

# No material takes 100 MW/m², so such a value is in W/m².
_MAX_AFD_KW_M2 = 100_000
# No receiver is this large, so such a mesh is in millimetres.
_MAX_MESH_SIZE_M = 500
# File systems raise an error when asked for a name of more than 255 bytes.
_MAX_NAME_BYTES = 255
_PER_HELIOSTAT = (
    "width_m",
    "height_m",
    "focal_length_m",
    "reflectivity",
    "soiling",
    "mirror_error_mrad",
)


def built_in_plants() -> list[str]:
    """The names of the plants that come with heliobeam."""
    return sorted(path.stem for path in (resource_dir("data") / "plants").glob("*.yaml"))


def read_plant(source: Path | str) -> Plant:
    """Read a plant file and the files that it names, or the built-in plant of that name.

    The keys are in docs/formats.md. Raises InputError, which names the file and the key at fault.
    """
    path = _locate(source)
    values = read_yaml(path)
    version = str(values.get("version", ""))
    if version.isdecimal() and float(version) > PLANT_FILE_VERSION:
        raise InputError(f"{path}: version {version} is newer than this heliobeam reads")
    spec = validated(path, values, plant_spec())
    receiver = _receiver(path, spec)
    towers = [Tower(**tower.model_dump()) for tower in spec.towers or ()]
    field = _field(path, spec, receiver)
    _check_standby(path, spec, receiver, field)
    plant = Plant(
        site=Site(**spec.site.model_dump()),
        field=field,
        receiver=receiver,
        targets=tuple(Target(**target.model_dump()) for target in spec.targets),
        towers=(tower_under(receiver),) if spec.towers is None else tuple(towers),
        sun_shape=SunShape(**spec.sun_shape.model_dump()),
        attenuation_per_km=spec.attenuation_per_km,
        tracking_error_mrad=spec.tracking_error_mrad,
        window_m=spec.window_m,
        camera_bit_depth=spec.camera_bit_depth,
        camera_gamma=spec.camera_gamma,
        widest_spot=spec.widest_spot,
        beam_speed_deg_s=spec.heliostat.beam_speed_deg_s,
        standby_m=spec.receiver.standby_m,
    )
    salt = spec.receiver.salt
    if salt is None:
        return plant
    return with_salt(path, plant, salt, _beside(path, salt.afd_table) if salt.afd_table else None)


def tower_under(receiver: Receiver) -> Tower:
    """A tower as wide as the receiver, from the ground to its top."""
    centers_m = receiver.centers_m.reshape(-1, 3)
    low_m = centers_m.amin(0)
    high_m = centers_m.amax(0)
    east_m, north_m, _ = ((low_m + high_m) / 2).tolist()
    return Tower((east_m, north_m, 0.0), float((high_m - low_m)[:2].max()), float(high_m[2]))


def with_afd(receiver: Receiver, afd_kw_m2: float | Path | str, source: str) -> Receiver:
    """A copy of the receiver with another allowable flux density: a number, or a map's path.

    `source` says where the number was given, for the message if it is not plausible.
    """
    afd: Any = afd_kw_m2
    if isinstance(afd_kw_m2, Path | str):
        afd = read_flux_map(afd_kw_m2, receiver.shape)
        source = str(afd_kw_m2)
    highest = float(torch.as_tensor(afd).max())
    if not 0 < highest <= _MAX_AFD_KW_M2:
        raise InputError(f"{source}: afd_kw_m2 of {highest:g} is not plausible; its unit is kW/m²")
    return replace(receiver, afd_kw_m2=afd)


def _locate(source: Path | str) -> Path:
    if Path(source).is_file():
        return Path(source)
    if str(source) in built_in_plants():
        return resource_dir("data") / "plants" / f"{source}.yaml"
    names = ", ".join(built_in_plants())
    raise InputError(f"{source}: there is no such plant file (the built-in plants are {names})")


def _beside(path: Path, name: str) -> Path:
    """A file that the plant file names, also where that was written on Windows or macOS."""
    is_text = not any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name)
    if not is_text or any(len(part.encode()) > _MAX_NAME_BYTES for part in Path(name).parts):
        raise InputError(f"{path}: {name[:60]!r} cannot be a file's name; write a path with /")
    spellings = (name, name.replace("\\", "/"), unicodedata.normalize("NFD", name))
    return path.parent / next((s for s in spellings if (path.parent / s).exists()), name)


def _receiver(path: Path, spec: PlantSpec) -> Receiver:
    own = spec.receiver
    values = own.model_dump(exclude={"type", "afd_kw_m2", "standby_m", "salt"}, exclude_none=True)
    if isinstance(own, MeshSpec):
        mesh_path = _beside(path, values.pop("file"))
        vertices, values["faces"] = read_mesh(mesh_path)
        values["vertices_m"] = vertices * values.pop("scale") + torch.tensor(values.pop("offset_m"))
        size_m = float((values["vertices_m"].amax(0) - values["vertices_m"].amin(0)).max())
        if size_m > _MAX_MESH_SIZE_M:
            raise InputError(f"{mesh_path}: {size_m:,.0f} m across; for mm, set `scale: 0.001`")
    try:
        receiver = build_receiver(own.type, values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    afd = own.afd_kw_m2
    if afd is None:
        return receiver
    if isinstance(afd, str) and not _beside(path, afd).is_file():
        raise InputError(f"{path}: afd_kw_m2 is {afd!r}, which is neither a number nor a file")
    return with_afd(receiver, _beside(path, afd) if isinstance(afd, str) else afd, str(path))


def _check_standby(path: Path, spec: PlantSpec, receiver: Receiver, field: Field) -> None:
    """Refuse a standby point that lies on or in the receiver, or below the heliostats."""
    centers_m = receiver.centers_m.reshape(-1, 3)
    bin_side_m = receiver.areas_m2.max().sqrt()
    low_m = centers_m.amin(0) - bin_side_m
    high_m = centers_m.amax(0) + bin_side_m
    for point in spec.receiver.standby_m:
        point_m = torch.tensor(point)
        where = f"{path}: receiver.standby_m {list(point)}"
        if ((point_m >= low_m) & (point_m <= high_m)).all():
            raise InputError(f"{where} lies on the receiver; beams must wait clear of it")
        if point_m[2] <= field.positions_m[:, 2].min():
            raise InputError(
                f"{where} is no higher than the heliostats; it is east, north and up from the "
                "tower's foot, not from the receiver"
            )


def _field(path: Path, spec: PlantSpec, receiver: Receiver) -> Field:
    layout_path = _beside(path, spec.layout)
    site = Site(**spec.site.model_dump())
    layout = read_layout(layout_path, spec.heliostat.pivot_height_m, site, spec.layout_crs)
    positions_m = torch.tensor(layout.positions_m, dtype=torch.float32)
    values = _per_heliostat(layout_path, spec.heliostat, layout)
    for name in ("width_m", "height_m"):
        if values[name] is None:
            raise InputError(f"{path}: heliostat.{name} is missing")
    sides_m = [float(torch.as_tensor(values[name]).min()) for name in ("width_m", "height_m")]
    check_spacing(layout_path, layout, math.sqrt(math.prod(sides_m)))
    if values["focal_length_m"] is None:
        values["focal_length_m"] = (receiver.middle_m(positions_m) - positions_m).norm(dim=-1)
    if float(positions_m[:, 2].min()) > float(receiver.centers_m[..., 2].max()):
        raise InputError(
            f"{layout_path}: every heliostat stands above the receiver of {path.name}; "
            "heights are measured from the tower's foot, not from sea level"
        )
    shared = spec.heliostat.model_dump(
        include={"facets", "mount", "facet_shape", "mirror_offset_m"}
    )
    if spec.heliostat.drives:
        shared["drives"] = [one.drive().checked_row() for one in spec.heliostat.drives]
    return Field.build(layout.ids, positions_m, **values, **shared)


def _per_heliostat(path: Path, heliostat: HeliostatSpec, layout: Layout) -> dict[str, Any]:
    """Each property as the plant file states it, or else the layout's column, or the default."""
    values = {name: getattr(heliostat, name) for name in _PER_HELIOSTAT}
    for name, column in layout.properties.items():
        if name in heliostat.model_fields_set and values[name] is not None:
            log.info("%s: the plant file's %s holds, not the layout's column", path, name)
        else:
            values[name] = column
    return values
