"""A simulated calibration campaign, written as a PAINT folder with its ground truth beside it."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.errors import InputError
from heliobeam.formats.paint.writer import write_plant, write_record, write_times
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.tracer import ImagePlanes
from heliobeam.optics.windows import Windows, centroids
from heliobeam.plant.frames import dot, plane_axes, unit, vector
from heliobeam.plant.plant import Plant
from heliobeam.plant.sun import random_suns, sun_vector
from heliobeam.plant.target import Target
from heliobeam.progress import track
from heliobeam.simulation.photographs.camera import Camera
from heliobeam.simulation.photographs.spot_positions import times_of_suns_s
from heliobeam.simulation.plant.mounts import TrueMounts, with_drives
from heliobeam.simulation.plant.truth import TRUTH_FILE, TrueField

IMAGE_PIXELS = 256
# A spot is smooth, so it is traced on a coarser grid, with less noise, and then enlarged.
_TRACED_PIXELS = 96
_RAYS = 2_000_000
_BATCH = 32
# A heliostat uses a target if the cosine between its beam and the target's normal is at least
# this, and at least this share of its best target's.
_MIN_FACING = 0.15
_SHARE_OF_BEST_FACING = 0.6
# The standard deviation of the aim points around a target's middle, as a share of its sides.
_AIM_SCATTER = 0.06
# Of this many moments, the first is taken at which the sun is not almost behind the mirror: the
# cosine between the sun and the beam is above the limit.
_SUN_DRAWS = 4
_MIN_SUN_COSINE = -0.2


@dataclass(frozen=True)
class PhotographPlan:
    """The photographs to take, one to a row.

    `heliostats` and `targets` [n] are indices into the plant's, `sun` [n, 3] holds unit vectors,
    and `aim_points_m` [n, 3] lie on the targets.
    """

    heliostats: Tensor
    targets: Tensor
    sun: Tensor
    aim_points_m: Tensor

    def select(self, index: Tensor) -> Self:
        """The photographs in these rows."""
        return type(self)(*(getattr(self, column.name)[index] for column in fields(self)))

    @classmethod
    def draw(cls, plant: Plant, each: int, seed: int, allowed: Tensor | None = None) -> Self:
        """`each` photographs of every heliostat, on the `allowed` [T] targets that face it."""
        generator = torch.Generator().manual_seed(seed)
        index = torch.arange(len(plant.field)).repeat_interleave(each)
        positions_m = plant.field.positions_m[index]
        centers_m, sides_m, normals = _target_planes(plant)
        facing = dot(unit(positions_m[:, None] - centers_m), normals)
        facing = facing if allowed is None else facing.where(allowed, -1)
        best = facing.amax(-1, keepdim=True)
        blind = best[:, 0] < _MIN_FACING
        if blind.any():
            name = plant.field.ids[int(index[blind][0])]
            raise InputError(f"no calibration target faces heliostat {name}; add one to the plant")
        suitable = facing > _SHARE_OF_BEST_FACING * best
        targets = suitable.float().multinomial(1, generator=generator)[:, 0]
        offsets = _AIM_SCATTER * torch.randn(len(index), 1, 2, generator=generator)
        aims_m = centers_m[targets] + (offsets @ sides_m[targets])[:, 0]
        suns = random_suns(plant.site.latitude_deg, _SUN_DRAWS * len(index), generator)
        suns = suns.view(-1, _SUN_DRAWS, 3)
        usable = dot(suns, unit(aims_m - positions_m)[:, None]) > _MIN_SUN_COSINE
        return cls(index, targets, suns[torch.arange(len(index)), usable.int().argmax(1)], aims_m)


def photographs(
    truth: TrueField, plan: PhotographPlan, seed: int
) -> Iterator[tuple[np.ndarray, Tensor]]:
    """Yield each planned photograph, rectified and in 8 bits, and its true centroid [3] in m."""
    centers_m, sides_m, _ = _target_planes(truth.plant)
    reflection = Reflection.of(truth.plant, plan.sun, plan.aim_points_m, plan.heliostats)
    rng = np.random.default_rng(seed)
    camera = Camera(rng)
    for rows in track(torch.arange(len(plan.sun)).split(_BATCH), "Photographing"):
        targets = plan.targets[rows]
        planes = ImagePlanes(centers_m[targets], sides_m[targets], _TRACED_PIXELS)
        part_seed = int(rng.integers(2**31))
        flux = truth.images(
            plan.heliostats[rows], reflection.select(rows), planes, _RAYS, part_seed
        )
        middles_m = planes.center_m + (centroids(flux)[:, None] @ planes.sides_m)[:, 0]
        flux = functional.interpolate(flux[:, None], IMAGE_PIXELS, mode="bicubic")[:, 0]
        flux = flux.clamp_min(0)
        for image, target, middle_m in zip(flux, targets.tolist(), middles_m, strict=True):
            yield camera.photograph(image.numpy(), target), middle_m


def simulate_campaign(
    plant: Plant,
    out: Path | str,
    heliostats: int | None = None,
    images_per_heliostat: int = 25,
    seed: int = 0,
    alignment_error_mrad: float = 1.0,
) -> TrueField:
    """Write a simulated PAINT folder to `out`, and return the true field that it shows.

    Its plant has only the `heliostats` that are photographed: that many, spread over the field, or
    by default all. Each of a mount's six errors has the standard deviation `alignment_error_mrad`,
    and each record holds the motor positions that brought its beam to the target in spite of them.
    """
    if images_per_heliostat < 1 or (heliostats is not None and heliostats < 1):
        raise InputError("a campaign needs at least one heliostat and one image of it")
    plant = with_drives(with_targets(spread_subset(plant, heliostats, seed)))
    plan = PhotographPlan.draw(plant, images_per_heliostat, seed)
    truth = TrueField.draw(plant, seed)
    out = Path(out)
    write_plant(out, plant)
    truth.save(out / TRUTH_FILE)
    mounts = TrueMounts.draw(plant.field, alignment_error_mrad, seed)
    mounts.save(out)
    steps = _motor_positions(mounts, plan)
    times_s = times_of_suns_s(plant.site, plan.sun.double().numpy(), np.random.default_rng(seed))
    write_times(out, plant.field.select(plan.heliostats).ids, times_s.tolist())
    for row, (image, middle_m) in enumerate(photographs(truth, plan, seed)):
        heliostat = plant.field.ids[plan.heliostats[row]]
        target = plant.targets[plan.targets[row]]
        sun, focal_spot_m = vector(plan.sun[row]), vector(middle_m)
        write_record(
            out, plant, str(row + 1), heliostat, target.name, sun, focal_spot_m, image, steps[row]
        )
    return truth


def _motor_positions(mounts: TrueMounts, plan: PhotographPlan) -> list[list[int] | None]:
    """The whole steps of each planned photograph, or None where a push rod would not reach."""
    sun, aims_m = unit(plan.sun.double()).numpy(), plan.aim_points_m.double().numpy()
    steps = mounts.select(plan.heliostats.numpy()).steps_to(sun, aims_m).round()
    return [None if np.isnan(row).any() else row.astype(int).tolist() for row in steps]


def spread_subset(plant: Plant, count: int | None, seed: int) -> Plant:
    """The plant with `count` of its heliostats, one drawn from each band of distance."""
    total = len(plant.field)
    if count is None or count >= total:
        return plant
    edges = torch.arange(count + 1) * total // count
    within = torch.rand(count, generator=torch.Generator().manual_seed(seed)) * edges.diff()
    by_distance = plant.field.positions_m[:, :2].norm(dim=-1).argsort(stable=True)
    return plant.with_field(
        plant.field.select(by_distance[edges[:-1] + within.long()].sort().values)
    )


def with_targets(plant: Plant) -> Plant:
    """The plant with calibration targets: its own, or else made-up ones.

    Those hang below the receiver, one for each side from which heliostats see the tower.
    """
    if plant.targets:
        return plant
    positions_m = plant.field.positions_m
    bins_m = plant.receiver.centers_m.flatten(0, 1)
    middle_m = bins_m.mean(0)
    zenith = sun_vector(0.0, 90.0)
    size_m = float(Windows.around(Reflection.of(plant, zenith, middle_m)).size_m.max())
    # Just clear of the receiver, but no lower than 60% of its height above the ground.
    height_m = max(float(bins_m[:, 2].min()) - 0.6 * size_m, 0.6 * float(middle_m[2]))
    sides = {"north": (0, 1, 0), "east": (1, 0, 0), "south": (0, -1, 0), "west": (-1, 0, 0)}
    nearest = ((positions_m - middle_m) @ torch.tensor(list(sides.values())).float().T).argmax(-1)
    center_m = (float(middle_m[0]), float(middle_m[1]), height_m)
    targets = tuple(
        Target(name, center_m, vector(normal), round(size_m, 1), round(size_m, 1))
        for side, (name, normal) in enumerate(sides.items())
        if (nearest == side).any()
    )
    return replace(plant, targets=targets)


def _target_planes(plant: Plant) -> tuple[Tensor, Tensor, Tensor]:
    """Middles [T, 3], right and up as long as the sides [T, 2, 3], and normals [T, 3]."""
    normals = unit(torch.tensor([target.normal for target in plant.targets]).float())
    sizes_m = torch.tensor([[target.width_m, target.height_m] for target in plant.targets])
    sides_m = torch.stack(plane_axes(normals), 1) * sizes_m[..., None]
    return torch.tensor([target.center_m for target in plant.targets]).float(), sides_m, normals
