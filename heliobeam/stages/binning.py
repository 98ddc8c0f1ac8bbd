"""Aim points learned through the differentiable binning (Kuhl 2025, B.3).

The loss is the squared difference from a target flux. Each batch is another sun near noon and
another draw of tracking errors, so the aim points have to suit those that they have not seen.
"""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import torch
from scipy.spatial import KDTree
from torch import Tensor

from heliobeam.calibration.dataset import open_dataset
from heliobeam.control.flux_tables.aim_grid import facing_across
from heliobeam.formats.plant.file import read_plant
from heliobeam.formats.tables.aims import write_aims
from heliobeam.formats.tables.maps import read_flux_map
from heliobeam.models.aim_points import AimPoints
from heliobeam.optics.beams import Beams, mistracked
from heliobeam.optics.binning import bin_beams
from heliobeam.optics.spot_error import spot_error
from heliobeam.plant.field import Field
from heliobeam.plant.receivers import Receiver
from heliobeam.plant.sun import sun_vector
from heliobeam.stages.base import Stage, StageInputs
from heliobeam.stages.batches import SeededBatches
from heliobeam.twin import Twin

log = logging.getLogger(__name__)

# The suns' azimuths from noon. Those for validation lie between those for training.
_TRAINING_SUNS_DEG = (-12.0, -4.0, 4.0, 12.0)
_VALIDATION_SUNS_DEG = (-8.0, 0.0, 8.0)
# How far an aim point may move from the side that faces its heliostat, as a share of the way
# around the receiver. Further round, the beam would only graze it.
_REACH_AROUND = 0.2
# The default target has fallen to 1/e at this share of the receiver's size from its middle.
_PLATEAU_REACH = 0.33


@dataclass(frozen=True)
class MistrackedBeams:
    """The beams under one sun, and how far [N, 3] each misses its aim point."""

    beams: Beams
    miss_m: Tensor

    def to(self, device: torch.device | str, **_: Any) -> Self:
        """The same beams and misses on `device`."""
        return replace(self, beams=self.beams.to(device), miss_m=self.miss_m.to(device))


class BinningStage(Stage):
    """Moves the aim points from a random start until the flux has the shape of `target` [R, C].

    It trains the heliostats of `twin`, which stand for all those of the `whole` field.
    """

    target: Tensor
    lowest: Tensor
    highest: Tensor

    def __init__(
        self,
        model: AimPoints,
        twin: Twin,
        whole: Field,
        target: Tensor,
        learning_rate: float,
        seed: int,
    ) -> None:
        super().__init__(model, learning_rate)
        self.receiver = twin.receiver
        self.whole = whole
        across = facing_across(self.receiver, twin.positions_m)
        middle = torch.stack([across, torch.full_like(across, 0.5)], -1)
        reach = torch.tensor([_REACH_AROUND if self.receiver.aim_wraps else 0.5, 0.5])
        self.register_buffer("target", target / target.mean())
        self.register_buffer("lowest", middle - reach)
        self.register_buffer("highest", middle + reach)
        chance = torch.rand(middle.shape, generator=torch.Generator().manual_seed(seed))
        model.fractions.data = torch.lerp(self.lowest, self.highest, chance)
        self._keep_in_bounds()

    def flux(self, batch: MistrackedBeams) -> Tensor:
        """The receiver's flux [R, C], scaled to a mean of 1 like the target (the thesis' α)."""
        aims_m = self.receiver.aim_surface(*self.model.fractions.unbind(-1)) + batch.miss_m
        flux = bin_beams(batch.beams, self.receiver, aims_m, batch.beams.collecting_m2)[0]
        return flux / flux.mean().clamp_min(1e-12)

    def loss(self, batch: MistrackedBeams) -> Tensor:
        """The mean squared difference between the scaled flux and the target."""
        return (self.flux(batch) - self.target).square().mean()

    def error(self, batch: MistrackedBeams) -> Tensor:
        """The spot error between the flux and the target, as a share."""
        self._shown = self.flux(batch).detach()
        return spot_error(self._shown, self.target)

    def panel(self) -> dict[str, Tensor]:
        """The target, and the flux of the last validation."""
        return {"target flux": self.target[None], "flux": self._shown[None]}

    def write_results(self, out: Path) -> None:
        """Write `aims.csv` for the whole field, in which each heliostat aims as a trained one does.

        That is the nearest one. Around a cylinder, the aim point turns with the heliostat.
        """
        positions_m = self.whole.positions_m
        trained = self.whole.index_of(self.model.settings["ids"])
        nearest = torch.from_numpy(KDTree(positions_m[trained]).query(positions_m)[1])
        across, down = self.model.fractions.detach().cpu()[nearest].unbind(-1)
        facing = facing_across(self.receiver, positions_m)
        aims_m = self.receiver.aim_surface(across + (facing - facing[trained][nearest]), down)
        write_aims(out / "aims.csv", self.whole.ids, aims_m)
        log.info("Wrote %s, for `predict aims=` and `control aims=`", out / "aims.csv")

    def configure_optimizers(self) -> Any:
        """RAdam, with a cosine decay over the run's steps."""
        optimizer = torch.optim.RAdam(self.parameters(), self.learning_rate, betas=(0.8, 0.9))
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, self.trainer.max_steps)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def optimizer_step(self, *arguments: Any, **keywords: Any) -> None:
        """Take a step, and move the aim points back within their bounds."""
        super().optimizer_step(*arguments, **keywords)
        self._keep_in_bounds()

    @torch.no_grad()
    def _keep_in_bounds(self) -> None:
        fractions = self.model.fractions.clamp_(self.lowest, self.highest)
        self.model.points_m.copy_(self.receiver.aim_surface(*fractions.unbind(-1)))


def build(
    inputs: StageInputs,
    plant: str,
    twin: str | None,
    target: str | None,
    heliostats: int,
    pixels: int,
    tracking_error_mrad: float,
    learning_rate: float,
) -> tuple[Stage, SeededBatches]:
    """The stage that learns aim points for up to `heliostats` heliostats, and its batches.

    The field is that of the file `twin`, or else of the data, or else of `plant`. `target` is a
    flux map of which only the shape counts; None gives a plateau. A beam has `pixels` pixels a
    side.
    """
    if twin is not None:
        whole = Twin.load(twin, "cpu")
    else:
        described = read_plant(plant) if inputs.data is None else open_dataset(inputs.data).plant
        whole = Twin.from_plant(described, "cpu")
    field = _spread_part(whole, heliostats)
    latitude_deg = field.plant.site.latitude_deg

    def beams_at(from_noon_deg: float) -> Beams:
        azimuth_deg = 180.0 * (latitude_deg >= 0) + from_noon_deg
        return field.beams(sun_vector(azimuth_deg, 90 - abs(latitude_deg)), pixels)

    def draw_misses(beams: Beams, seed: int) -> MistrackedBeams:
        aims_m = field.default_aim_points_m
        generator = torch.Generator().manual_seed(seed)
        missed_m = mistracked(field.positions_m, aims_m, tracking_error_mrad, generator)
        return MistrackedBeams(beams, missed_m - aims_m)

    training = [beams_at(angle_deg) for angle_deg in _TRAINING_SUNS_DEG]
    data = SeededBatches(
        lambda seed: draw_misses(training[seed % len(training)], seed),
        lambda: [
            draw_misses(beams_at(angle), seed) for seed, angle in enumerate(_VALIDATION_SUNS_DEG)
        ],
        inputs.seed,
        in_workers=False,  # a batch holds every beam, and only its misses are new
    )
    receiver = field.receiver
    wanted = _plateau(receiver) if target is None else read_flux_map(target, receiver.shape)
    model = AimPoints(field.ids)
    return BinningStage(model, field, whole.plant.field, wanted, learning_rate, inputs.seed), data


def _spread_part(twin: Twin, count: int) -> Twin:
    """The twin of at most `count` heliostats, taken at even steps through the field's list."""
    index = torch.linspace(0, len(twin.ids) - 1, min(count, len(twin.ids))).round().long()
    return replace(
        twin,
        plant=twin.plant.with_field(twin.plant.field.select(index)),
        codes=twin.codes[index],
        image_counts=twin.image_counts[index],
        expected_error=twin.expected_error[index],
    )


def _plateau(receiver: Receiver) -> Tensor:
    """Even flux that fades towards the receiver's edges."""
    down, across = ((torch.arange(count) + 0.5) / count - 0.5 for count in receiver.shape)
    if receiver.type == "mesh":
        return torch.ones(receiver.shape)
    fall_down = (down[:, None] / _PLATEAU_REACH) ** 4
    fall_across = torch.zeros_like(across) if receiver.wraps else (across / _PLATEAU_REACH) ** 4
    return (-fall_down - fall_across).exp()
