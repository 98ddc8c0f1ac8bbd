"""`export`: from photographs or a prepared dataset to a twin file and its report."""

import logging
from dataclasses import replace
from pathlib import Path

import torch
from omegaconf import DictConfig

from heliobeam.calibration.dataset import Dataset, open_dataset
from heliobeam.commands.config import plain_values
from heliobeam.commands.inputs import prepared_dataset
from heliobeam.errors import InputError
from heliobeam.formats.plant.file import with_afd
from heliobeam.formats.plant.neighbours import with_layout
from heliobeam.formats.tables.table import write_table
from heliobeam.parts import find_part
from heliobeam.plant.plant import Plant
from heliobeam.reports.page import write_report
from heliobeam.reports.samples import attach_samples
from heliobeam.reports.sections import heliostat_rows, twin_result, twin_sections
from heliobeam.stages.loggers import log_twin
from heliobeam.tracking.tracking import Tracking
from heliobeam.twin.export import build_twin, check_projector
from heliobeam.twin.own_tracking import (
    tracking_for,
    tracking_if_records_allow,
    warn_of_poor_tracking,
)
from heliobeam.twin.spot_models import find_spot_model

log = logging.getLogger(__name__)

_NAMES_SHOWN = 10
# What tracking= takes besides a file. YAML reads null as None, and off as False.
_TRACKING_WORDS = ("auto", "none", "false")


def run(cfg: DictConfig) -> None:
    """Learn a twin from `data`, and write it to `out` with its report and its table."""
    _check(cfg)
    given = None if str(cfg.tracking).lower() in _TRACKING_WORDS else Tracking.load(cfg.tracking)
    torch.manual_seed(cfg.seed)
    out = Path(cfg.out)
    checkpoints = None if cfg.checkpoints is None else Path(cfg.checkpoints)
    dataset = open_dataset(prepared_dataset(Path(cfg.data), _beside(out, "dataset"), checkpoints))
    plant = with_layout(dataset.plant, None if cfg.layout is None else str(cfg.layout))
    tracking = _tracking(cfg, plant, dataset, given)
    twin = build_twin(
        _adjusted(plant, cfg),
        dataset.load,
        cfg.generator,
        cfg.projector,
        checkpoints,
        dataset.deflectometry,
        source=str(cfg.data),
    ).with_tracking(tracking)
    attach_samples(twin, dataset)
    twin.save(out)
    write_table(_beside(out, "heliostats.csv"), heliostat_rows(twin))
    report = write_report(
        _beside(out, "html"), f"Twin {out.name}", twin_sections(twin), twin_result(twin)
    )
    if cfg.logger == "wandb":
        log_twin(out, plain_values(cfg))
    unseen = twin.without_images
    if twin.model.uses_images and unseen:
        names = ", ".join(unseen[:_NAMES_SHOWN]) + ", ..." * (len(unseen) > _NAMES_SHOWN)
        log.warning("%d heliostats have no image and get typical spots: %s", len(unseen), names)
    print(f"Twin of {len(twin.ids):,} heliostats, {twin.generator} spots: {out}\nReport: {report}")


def _tracking(
    cfg: DictConfig, plant: Plant, dataset: Dataset, given: Tracking | None
) -> Tracking | None:
    """The tracking that was `given`, or else that of the records, unless an error is stated."""
    tracking = None
    if given is not None:
        try:
            tracking = tracking_for(plant, given)
        except InputError as error:
            raise InputError(f"{cfg.tracking}: {error}") from None
    elif cfg.tracking == "auto" and cfg.tracking_error_mrad is None:
        tracking = tracking_if_records_allow(plant, dataset.tracking_records())
    if tracking is not None:
        warn_of_poor_tracking(tracking)
    return tracking


def _beside(out: Path, suffix: str) -> Path:
    return out.with_name(f"{out.name}.{suffix}")


def _check(cfg: DictConfig) -> None:
    """Refuse a slip before the photographs are prepared, which may take hours."""
    find_part("logger", cfg.logger, "logger")
    find_spot_model(cfg.generator)
    check_projector(cfg.projector)
    for key, highest in (("reflectivity", 1), ("tracking_error_mrad", 50)):
        value = cfg[key]
        if value is not None and not (isinstance(value, int | float) and 0 <= value <= highest):
            raise InputError(f"{key}={value} must be a number from 0 to {highest}")
    if not isinstance(cfg.afd_kw_m2, int | float | None) and not Path(str(cfg.afd_kw_m2)).is_file():
        raise InputError(f"afd_kw_m2={cfg.afd_kw_m2} is neither a number nor a file")
    if cfg.layout is not None and not Path(str(cfg.layout)).is_file():
        raise InputError(f"layout={cfg.layout}: there is no such file")
    if cfg.checkpoints is not None and not Path(cfg.checkpoints).is_dir():
        raise InputError(f"{cfg.checkpoints}: there is no such folder of checkpoints")


def _adjusted(plant: Plant, cfg: DictConfig) -> Plant:
    """The plant with the AFD, reflectivity and tracking error that the command line gives."""
    if cfg.afd_kw_m2 is not None:
        plant = replace(plant, receiver=with_afd(plant.receiver, cfg.afd_kw_m2, "export"))
    if cfg.reflectivity is not None:
        reflectivity = torch.full_like(plant.field.reflectivity, cfg.reflectivity)
        plant = plant.with_field(replace(plant.field, reflectivity=reflectivity))
    if cfg.tracking_error_mrad is not None:
        plant = replace(plant, tracking_error_mrad=float(cfg.tracking_error_mrad))
    return plant
