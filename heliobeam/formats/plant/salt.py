"""The section `receiver.salt` of a plant file, and its form in a twin."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, field_validator

from heliobeam.errors import InputError
from heliobeam.formats.tables.afd_table import read_afd_table
from heliobeam.plant.frames import unit
from heliobeam.plant.plant import Plant
from heliobeam.plant.receivers.salt_circuit import BUILT_IN_ALLOY, SaltCircuit, crossing_paths
from heliobeam.plant.sun import equinox_noon_sun
from heliobeam.thermal.receiver import tubed_size_m

_SPELLINGS_OF_316H = re.compile(r"(aisi|ss|tp)?[ -]?316[ -]?h", re.IGNORECASE)


class SaltSpec(BaseModel):
    """The keys of `receiver.salt`. One that is left out gets the default of `SaltCircuit`.

    The bounds lie well outside any receiver, and catch a value that is in the wrong unit.
    """

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    panels: int = Field(gt=0, le=200)
    tube_outer_mm: float = Field(ge=3, le=300)
    tube_wall_mm: float = Field(ge=0.1)
    alloy: str = BUILT_IN_ALLOY
    absorptance: float | None = Field(default=None, gt=0, le=1)
    emissivity: float | None = Field(default=None, gt=0, le=1)
    inlet_c: float | None = None
    outlet_c: float | None = None
    flow_paths: tuple[tuple[int, ...], ...] | None = None
    min_flow_share: float | None = Field(default=None, ge=0, le=1)
    afd_table: str | None = None
    afd_table_flux: Literal["incident", "net"] = "incident"
    film_limit_c: float | None = None
    wall_conductivity_w_m_k: float | None = Field(default=None, ge=1, le=500)

    @field_validator("flow_paths", mode="before")
    @classmethod
    def _as_list_of_paths(cls, paths: Any) -> Any:
        """A plain list of panels is a single path."""
        is_plain = isinstance(paths, list) and not any(isinstance(p, list | tuple) for p in paths)
        return [paths] if is_plain else paths


def with_salt(path: Path, plant: Plant, spec: SaltSpec, table_path: Path | None) -> Plant:
    """The plant with the salt circuit of the plant file `path` in its receiver."""
    values = spec.model_dump(exclude={"afd_table", "afd_table_flux"}, exclude_none=True)
    if _SPELLINGS_OF_316H.fullmatch(spec.alloy):
        values["alloy"] = BUILT_IN_ALLOY
    if table_path is not None:
        values["afd_table"] = read_afd_table(table_path, net=spec.afd_table_flux == "net")
    elif "afd_table_flux" in spec.model_fields_set:
        raise InputError(
            f"{path}: receiver.salt.afd_table_flux says which flux a maker's table holds, but "
            "there is no afd_table; give one, or remove afd_table_flux"
        )
    if spec.flow_paths is None:
        values["flow_paths"] = crossing_paths(spec.panels, _brightest_edge(plant, spec.panels))
    try:
        circuit = SaltCircuit(**values)
        circuit.tubes_per_panel(tubed_size_m(plant.receiver)[0])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(plant, receiver=replace(plant.receiver, salt=circuit))


def salt_from_state(values: Mapping[str, Any]) -> SaltCircuit:
    """The circuit that `dataclasses.asdict` took apart, after its way through JSON."""
    return TypeAdapter(SaltCircuit).validate_python(values)


def _brightest_edge(plant: Plant, panels: int) -> int:
    """The panel whose left edge lies where most flux comes from at noon."""
    if not plant.receiver.wraps:
        return panels // 2
    field = plant.field
    to_receiver = unit(plant.receiver.middle_m(field.positions_m) - field.positions_m)
    cosine = ((1 + to_receiver @ equinox_noon_sun(plant.site)) / 2).sqrt()
    east, north, _ = (-(field.area_m2 * cosine) @ to_receiver).tolist()
    # Columns start at the south, and run east, north and west.
    share_of_turn = math.atan2(east, -north) / math.tau
    return round(share_of_turn * panels) % panels
