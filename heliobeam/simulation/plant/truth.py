"""The true field of a simulation: imperfect mirrors, seen only through the ray tracer."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import torch
from torch import Tensor

from heliobeam.formats.plant.state import plant_from_state, plant_to_state
from heliobeam.formats.storage.weights import read_tensors, write_tensors
from heliobeam.optics import projection
from heliobeam.optics.beams import Beams
from heliobeam.optics.binning import bin_beams
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.losses import field_losses
from heliobeam.optics.spot_error import normalized
from heliobeam.optics.tracer import Cells, ImagePlanes, trace_images, trace_receiver
from heliobeam.optics.windows import PIXELS, Windows
from heliobeam.plant.plant import Plant
from heliobeam.plant.receivers import Receiver
from heliobeam.progress import track
from heliobeam.simulation.plant.mirrors import FINE_GRID, draw_slope_errors
from heliobeam.twin.twin import default_device

TRUTH_VERSION = 1
TRUTH_FILE = "truth.safetensors"
# Heliostats handled at one time: traced to an image, traced to the receiver, and drawn. They bound
# the memory, and a change gives a seed other random numbers.
_CHUNK = 16
_RECEIVER_CHUNK = 4
_MIRRORS_AT_ONCE = 256
# A flawed mirror's spot has longer tails than a Gaussian, so its window is made wider.
_WINDOW_MARGIN = 1.1
# A draw of exactly 0 or 1 would be an infinite slope.
_LEAST_LEVEL = 1e-6


@dataclass(frozen=True, eq=False)
class TrueField:
    """A plant whose mirrors' flaws are known, as the truth that twins are scored against.

    `slope_errors_mrad` [N, rows, columns, 2] is each mirror's departure from its design.
    """

    plant: Plant
    slope_errors_mrad: Tensor

    @classmethod
    def draw(cls, plant: Plant, seed: int) -> Self:
        """Give the plant's mirrors random flaws, the same ones for the same seed."""
        generator = torch.Generator().manual_seed(seed)
        parts = torch.arange(len(plant.field)).split(_MIRRORS_AT_ONCE)
        errors = [draw_slope_errors(plant.field.select(rows), generator).half() for rows in parts]
        return cls(plant, torch.cat(errors))

    @classmethod
    def as_stated(cls, plant: Plant, seed: int = 0, grid: tuple[int, int] = FINE_GRID) -> Self:
        """Mirrors with only the Gaussian slope error that the plant states, on `grid` cells.

        That is what other ray tracers make of a plant file. The errors are drawn evenly, from a
        Sobol sequence, since a few thousand independent draws would leave their own pattern.
        """
        sobol = torch.quasirandom.SobolEngine(2, scramble=True, seed=seed)
        generator = torch.Generator().manual_seed(seed)
        errors = torch.empty(len(plant.field), *grid, 2, dtype=torch.float16)
        for mirror, error_mrad in zip(errors, plant.field.mirror_error_mrad, strict=True):
            levels = sobol.draw(grid[0] * grid[1]).clamp(_LEAST_LEVEL, 1 - _LEAST_LEVEL)
            # Unshuffled, the sequence would lay the same pattern over every mirror.
            levels = levels[torch.randperm(len(levels), generator=generator)]
            mirror.copy_(error_mrad * torch.special.ndtri(levels).view_as(mirror))
        return cls(plant, errors)

    @classmethod
    def load(cls, path: Path | str) -> Self:
        """Read a truth file, or the one in a folder that `simulate` wrote."""
        path = Path(path) / TRUTH_FILE if Path(path).is_dir() else path
        stored = read_tensors(path, "truth", TRUTH_VERSION)
        errors = stored.tensors.pop("slope_errors_mrad")
        return cls(plant_from_state(stored.tensors, stored.info), errors)

    def save(self, path: Path | str) -> None:
        """Write the plant and its mirrors' flaws to one file."""
        tensors, info = plant_to_state(self.plant)
        tensors = {**tensors, "slope_errors_mrad": self.slope_errors_mrad}
        write_tensors(path, "truth", TRUTH_VERSION, tensors, info)

    def select(self, index: Tensor) -> Self:
        """The true field of only the heliostats `index` [n], without the others' shadows."""
        plant = self.plant.with_field(self.plant.field.select(index))
        return replace(self, plant=plant, slope_errors_mrad=self.slope_errors_mrad[index])

    def cells(self, index: Tensor, reflection: Reflection) -> Cells:
        """The mirrors of the heliostats `index` [n], cut into cells for the ray tracer."""
        device = default_device()
        return Cells.of(reflection.to(device), self.slope_errors_mrad[index].to(device))

    def images(
        self, index: Tensor, reflection: Reflection, planes: ImagePlanes, rays: int, seed: int = 0
    ) -> Tensor:
        """The share of each beam [n, P, P] on each pixel of its plane."""
        generator = torch.Generator().manual_seed(seed)
        device = default_device()
        images = []
        for rows in torch.arange(len(index)).split(_CHUNK):
            cells = self.cells(index[rows], reflection.select(rows))
            part = ImagePlanes(
                planes.center_m[rows].to(device), planes.sides_m[rows].to(device), planes.pixels
            )
            images.append(trace_images(cells, self.plant.sun_shape, part, rays, generator).cpu())
        return torch.cat(images)

    def spots(
        self, index: Tensor, reflection: Reflection, windows: Windows, rays: int, seed: int = 0
    ) -> Tensor:
        """Spots [n, P, P] of the heliostats `index`, each summing to 1 in its window."""
        return self._spots(index, reflection, windows, rays, seed)[0]

    def _spots(
        self, index: Tensor, reflection: Reflection, windows: Windows, rays: int, seed: int = 0
    ) -> tuple[Tensor, Tensor]:
        """The spots, and the share [n] of each mirror's light that no shadow takes."""
        generator = torch.Generator().manual_seed(seed)
        spots = []
        clear_shares = []
        for rows in track(torch.arange(len(index)).split(_CHUNK), "Tracing spots"):
            part = reflection.select(rows)
            cells = self.cells(index[rows], part)
            window = windows.select(rows).to(cells.shares.device)
            middle_m = part.aim_points_m.to(window.size_m)
            if window.centered:
                middle_m = cells.centroids_m(middle_m, window.normals)
            clear_shares.append(cells.clear_share.cpu())
            planes = ImagePlanes.of(middle_m, window)
            spots.append(trace_images(cells, self.plant.sun_shape, planes, rays, generator).cpu())
        return normalized(torch.cat(spots)), torch.cat(clear_shares)

    def on_receiver(
        self, index: Tensor, reflection: Reflection, receiver: Receiver, rays: int, seed: int = 0
    ) -> Tensor:
        """The share of each beam [n, R, C] on each bin, traced all the way from the mirror."""
        generator = torch.Generator().manual_seed(seed)
        maps = []
        for rows in track(
            torch.arange(len(index)).split(_RECEIVER_CHUNK), "Tracing to the receiver"
        ):
            cells = self.cells(index[rows], reflection.select(rows))
            maps.append(
                trace_receiver(cells, self.plant.sun_shape, receiver, rays, generator).cpu()
            )
        return torch.cat(maps)

    def windows(self, reflection: Reflection, pixels: int = PIXELS) -> Windows:
        """A window for each beam of the field, normal to it and sized to its true mirror."""
        parts = self.slope_errors_mrad.split(_MIRRORS_AT_ONCE)
        error_mrad = torch.cat([part.float().square().mean((1, 2, 3)).sqrt() for part in parts])
        field = replace(reflection.field, mirror_error_mrad=_WINDOW_MARGIN * error_mrad)
        return Windows.around(replace(reflection, field=field), pixels=pixels)

    def beams(self, sun: Tensor, rays: int = 1_000_000, pixels: int = PIXELS) -> Beams:
        """Ray-traced spots at the receiver's middle, without tracking error."""
        field = self.plant.field
        reflection = Reflection.of(self.plant, sun, self.plant.receiver.middle_m(field.positions_m))
        windows = replace(self.windows(reflection, pixels), centered=False)
        spots, clear_share = self._spots(torch.arange(len(field)), reflection, windows, rays)
        slopes = [
            projection.linear(spots[rows], windows.size_m[rows], reflection.select(rows))
            for rows in torch.arange(len(field)).split(_MIRRORS_AT_ONCE)
        ]
        return Beams(
            positions_m=field.positions_m,
            range_m=reflection.range_m,
            size_m=windows.size_m,
            collecting_m2=self.open_collecting_m2(reflection) * clear_share,
            spots=spots,
            slopes=torch.cat(slopes),
        )

    def flux(self, sun: Tensor, aim_points_m: Tensor, dni_w_m2: Tensor | float = 1000.0) -> Tensor:
        """The flux [R, C] in kW/m². For many aim points under one sun, keep `beams` instead."""
        beams = self.beams(sun)
        return bin_beams(beams, self.plant.receiver, aim_points_m, beams.power_kw(dni_w_m2))[0]

    def traced_flux(
        self,
        sun: Tensor,
        aim_points_m: Tensor,
        dni_w_m2: Tensor | float = 1000.0,
        rays: int = 100_000,
        seed: int = 0,
    ) -> Tensor:
        """The flux [R, C] in kW/m², with `rays` of each mirror traced all the way to the receiver.

        It passes through no spot, projector or binning, and has no tracking error.
        """
        receiver, sun_shape = self.plant.receiver, self.plant.sun_shape
        reflection = Reflection.of(self.plant, sun, aim_points_m)
        open_kw = self.open_collecting_m2(reflection) * dni_w_m2 / 1000
        generator = torch.Generator().manual_seed(seed)
        power_kw = torch.zeros(receiver.shape)
        for rows in track((open_kw > 0).nonzero()[:, 0].split(_CHUNK), "Tracing the flux"):
            if len(rows):
                cells = self.cells(rows, reflection.select(rows))
                shares = trace_receiver(cells, sun_shape, receiver, rays, generator).cpu()
                power_kw += torch.tensordot(open_kw[rows] * cells.clear_share.cpu(), shares, 1)
        return power_kw / receiver.areas_m2

    def open_collecting_m2(self, reflection: Reflection) -> Tensor:
        """Each beam's power [n] over the DNI, were nothing to shade or block its mirror."""
        losses = field_losses(self.plant, replace(reflection, surroundings=None))
        return reflection.field.area_m2 * losses.efficiency
