"""A scenario: a plant, its errors, its weather and its instruments."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from pydantic import ConfigDict, TypeAdapter, ValidationError

from heliobeam.errors import InputError
from heliobeam.parts import merged, read_config
from heliobeam.simulation.faults import Fault
from heliobeam.simulation.plant.drives import DriveSettings
from heliobeam.simulation.plant.salt_receiver import SaltSettings
from heliobeam.simulation.plant.sensors import SensorSettings
from heliobeam.simulation.plant.true_plant import PlantErrors
from heliobeam.simulation.sky.clouds import CloudSettings, NowcastSettings
from heliobeam.simulation.sky.recorded import RecordedSkySettings


@dataclass(frozen=True)
class Scenario:
    """`configs/scenario/_base.yaml` explains each field."""

    __pydantic_config__ = ConfigDict(extra="forbid")

    name: str = "custom"
    about: str = ""
    plant: str | None = None
    spots: str = "rendered"
    steps: int = 20
    step_s: float = 7.5
    sun_deg: tuple[float, float] | None = None
    time: str | None = None
    dni: float | None = None
    weather: str | None = None
    max_gap_s: float | None = None
    afd_kw_m2: float | None = None
    afd_of_peak: float | None = None
    setpoint_mw: float | None = None
    drive_speed_deg_s: float = 2.0
    errors: PlantErrors = PlantErrors()
    sensor: SensorSettings = SensorSettings()
    clouds: CloudSettings = CloudSettings()
    half_shade_steps: tuple[int, int] | None = None
    nowcast: NowcastSettings = NowcastSettings()
    controllers: dict[str, dict[str, Any]] = field(default_factory=dict)
    scored_every_s: float = 0.5
    drives: DriveSettings = DriveSettings()
    recorded_sky: RecordedSkySettings = RecordedSkySettings()
    pyrheliometer_m: tuple[float, float] | None = None
    faults: tuple[Fault, ...] = ()
    salt: SaltSettings = SaltSettings()

    def __post_init__(self) -> None:
        if self.steps < 0 or self.step_s <= 0 or self.drive_speed_deg_s <= 0:
            raise InputError("steps must be 0 or more, and step_s and drive_speed_deg_s over 0")
        if not self.scored_every_s > 0:
            raise InputError("scored_every_s must be over 0")
        if self.dni is not None and not 0 <= self.dni <= 1500:
            raise InputError(f"dni={self.dni:g} must be from 0 to 1500 W/m²")
        if self.weather is not None and self.time is None:
            raise InputError("weather= needs time=, the moment at which the replay starts")
        if any(afd is not None and afd <= 0 for afd in (self.afd_kw_m2, self.afd_of_peak)):
            raise InputError("afd_kw_m2 and afd_of_peak must be over 0")

    @classmethod
    def from_config(cls, values: Mapping[str, Any]) -> Self:
        """Check a scenario's values, and refuse an unknown or impossible one by its key."""
        try:
            return TypeAdapter(cls).validate_python(dict(values))
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(
                str(part) for part in first["loc"][: 3 if "faults" in first["loc"] else 2]
            )
            cause = first["msg"].removeprefix("Value error, ")
            raise InputError(f"scenario{'.' * bool(where)}{where}: {cause}") from None

    @classmethod
    def named(cls, name: str, /, **overrides: Any) -> Self:
        """A built-in scenario. An override that is a mapping is merged into the scenario's."""
        return cls.from_config(merged(read_config("scenario", name), overrides))
