"""The section `heliostat.drives` of a plant file."""

import math
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from heliobeam.plant.drives import Drive

# No push rod's triangle has a side this long, so such a length is in millimetres.
RodLength = Annotated[float, Field(gt=0, le=10)]


class _DriveSpec(BaseModel):
    """The keys of every drive."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    zero_deg: float = Field(default=0.0, ge=-720, le=720)
    sign: int = 1
    range_steps: tuple[float, float] | None = None

    def drive(self) -> Drive:
        """The drive that these keys describe."""
        raise NotImplementedError

    def _with(self, steps_per_unit: float, *rod_m: float) -> Drive:
        lowest, highest = self.range_steps or (-math.inf, math.inf)
        return Drive(
            steps_per_unit, math.radians(self.zero_deg), self.sign, lowest, highest, *rod_m
        )

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        self.drive().checked_row()
        return self


class RotaryDriveSpec(_DriveSpec):
    """A drive whose angle is `zero_deg + sign · steps / steps_per_deg`."""

    type: Literal["rotary"]
    steps_per_deg: float = Field(gt=0)

    def drive(self) -> Drive:
        return self._with(self.steps_per_deg * 180 / math.pi)


class LinearDriveSpec(_DriveSpec):
    """A push rod that is `stroke_m` long at step 0, in a triangle with two fixed `sides_m`."""

    type: Literal["linear"]
    steps_per_m: float = Field(gt=0)
    stroke_m: RodLength
    sides_m: tuple[RodLength, RodLength]

    def drive(self) -> Drive:
        return self._with(self.steps_per_m, self.stroke_m, *self.sides_m)


DriveSpec = Annotated[RotaryDriveSpec | LinearDriveSpec, Field(discriminator="type")]
