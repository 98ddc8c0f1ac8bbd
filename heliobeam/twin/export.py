"""Builds a twin from a plant and its measured spots."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from heliobeam.errors import InputError
from heliobeam.formats.paint.deflectometry import read_deflectometry
from heliobeam.formats.storage.weights import find_weights, load_weights
from heliobeam.models.projector import RayProjector
from heliobeam.optics.projection import RULES, Projector
from heliobeam.parts import resource_dir
from heliobeam.plant.plant import Plant
from heliobeam.progress import track
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.field_fit import FieldFit, LoadSpots, fit_field
from heliobeam.twin.mirror_state import MirrorState
from heliobeam.twin.spot_models import SpotModel, find_spot_model
from heliobeam.twin.spot_models.surface import DeflectometrySpots
from heliobeam.twin.twin import UNMEASURED_ERROR, Twin, default_device

PROJECTORS = ("cnn", *RULES)


def build_twin(
    plant: Plant,
    load_spots: LoadSpots,
    generator: str | None = None,
    projector: str = "cnn",
    checkpoints: Path | str | None = None,
    deflectometry: Mapping[str, Path] | None = None,
    source: str = "",
) -> Twin:
    """Learn every heliostat of `plant` from its spots, and return the field's twin.

    `load_spots` gives the named heliostats' spots, and `source` says where they are from.
    `generator` names the spot model, by default the most accurate one, and `projector` how the
    directions of a spot's rays are found. `checkpoints` is the `out=` folder of `train`, by default
    the shipped weights. `deflectometry` has a file for each heliostat whose mirror was measured.
    """
    spot_model = find_spot_model(generator or None)
    check_projector(projector)
    stages = list(spot_model.cls.stages)
    if projector == "cnn":
        stages.append("projector")
    files = {stage: find_weights(stage, checkpoints) for stage in stages}
    model = spot_model.cls.from_files(files, **spot_model.defaults)
    if isinstance(model, DeflectometrySpots):
        fit = _from_deflectometry(model, plant, load_spots, deflectometry or {}, source)
    elif any(len(load_spots([name])) for name in plant.field.ids):
        fit = fit_field(model, plant, load_spots, default_device())
    elif model.uses_images:
        raise InputError(f"{source}: there is no usable spot from which to learn a heliostat")
    else:
        fit = _unmeasured(model, plant)
    return Twin(
        plant=fit.plant,
        model=model,
        codes=fit.codes,
        projector=load_projector(files["projector"].parent)
        if projector == "cnn"
        else RULES[projector],
        image_counts=fit.image_counts,
        expected_error=fit.expected_error,
        provenance={"source": source, "weights": {s: _origin(path) for s, path in files.items()}},
    )


def check_projector(name: str) -> None:
    """Raise an `InputError` unless `name` is one of `PROJECTORS`."""
    if name not in PROJECTORS:
        raise InputError(f"projector={name} is not one of {', '.join(PROJECTORS)}")


def load_projector(checkpoints: Path | str | None = None) -> Projector:
    """The learned ray projector, from the `out=` folder of `train`, or else the shipped one."""
    weights = load_weights(find_weights("projector", checkpoints))
    projector = RayProjector(**weights.settings)
    projector.load_state_dict(weights.state)
    return projector.eval()


def _origin(path: Path) -> dict[str, Any]:
    """Where a file of weights came from, and what it says of its training."""
    shipped = path.parent == resource_dir("checkpoints")
    return {"file": "shipped" if shipped else str(path), **load_weights(path).info}


def _unmeasured(model: SpotModel, plant: Plant) -> FieldFit:
    """The fit of a field of which nothing was measured."""
    count = len(plant.field)
    codes = torch.zeros(count, model.code_size)
    images = torch.zeros(count, dtype=torch.long)
    return FieldFit(plant, codes, images, torch.full((count,), UNMEASURED_ERROR))


def _from_deflectometry(
    model: DeflectometrySpots,
    plant: Plant,
    load_spots: LoadSpots,
    files: Mapping[str, Path],
    source: str,
) -> FieldFit:
    """The fit from measured mirrors, each of which counts as one image.

    Photographs serve only to tell the expected error.
    """
    if not files:
        raise InputError(
            f"{source}: generator=deflectometry needs <heliostat>/Deflectometry/*.h5 files"
        )
    fit = _unmeasured(model, plant)
    for name, path in track(files.items(), "Reading deflectometry"):
        row = plant.field.index_of([name])
        points_m, normals = (torch.as_tensor(value).float() for value in read_deflectometry(path))
        fit.codes[row] = model.code(plant.field.select(row), points_m, normals)
        fit.image_counts[row] = 1
        spots = load_spots([name])
        if len(spots):
            seen = CalibrationSpots.of(plant, spots)
            fit.expected_error[row] = seen.errors(model.predict(fit.codes[row], seen)).mean()
    measured = fit.image_counts > 0
    fit.codes[~measured] = model.mean_mirror(fit.codes[measured])
    state = MirrorState.of(fit.codes)
    error_mrad = state.slopes_mrad.std((1, 2)).hypot(state.roughness_mrad)
    return replace(fit, plant=plant.with_field(replace(plant.field, mirror_error_mrad=error_mrad)))
