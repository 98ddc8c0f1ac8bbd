"""`aim`: the aim points for the most power, or for a given flux map."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from omegaconf import DictConfig
from torch import Tensor

from heliobeam.commands.config import chosen_part, config_dirs_of, group_config, plain_values
from heliobeam.commands.inputs import Moment, load_moment
from heliobeam.commands.predict import write_prediction
from heliobeam.control.aiming import AimTask
from heliobeam.control.drive_commands import with_drive_commands
from heliobeam.control.flux_tables.field_model import FieldModel
from heliobeam.control.observation import Command, Observation
from heliobeam.control.registry import make_controller, make_grid, make_optimizer
from heliobeam.control.salt_aiming import SaltAimTask
from heliobeam.control.shaping import match_flux
from heliobeam.errors import InputError
from heliobeam.formats.tables.aims import write_aims
from heliobeam.formats.tables.maps import read_flux_map
from heliobeam.parts import Part

log = logging.getLogger(__name__)

_Result = tuple[Tensor, Tensor, dict[str, Any]]


def run(cfg: DictConfig) -> None:
    """Find the aim points for one moment, and write them with the flux that they give."""
    if not 0 <= cfg.margin < 1:
        raise InputError(f"margin={cfg.margin} must be a share of the AFD, from 0 to below 1")
    if cfg.target is not None and cfg.controller is not None:
        raise InputError("give either target= or controller=")
    optimizer = make_optimizer(chosen_part(cfg, "optimizer"))
    grid = make_grid(plain_values(cfg.grid))
    moment = load_moment(cfg)
    twin = moment.twin
    target = None if cfg.target is None else read_flux_map(cfg.target, twin.receiver.shape)
    if moment.sun[2] <= 0 or moment.dni_w_m2 == 0:
        nobody = torch.zeros(len(twin.ids), dtype=torch.bool)
        aims_m, active, extra = twin.default_aim_points_m, nobody, {"bound_mw": 0.0}
    else:
        model = FieldModel.of(twin, moment.sun, exact=True)
        afd_kw_m2 = twin.receiver.afd_map_kw_m2.double().numpy().ravel() * (1 - cfg.margin)
        power_kw = model.power_kw(moment.dni_w_m2)
        task = AimTask(model, grid.candidates(twin.plant), power_kw, afd_kw_m2)
        aiming = None
        if twin.receiver.salt is not None:
            salt_task = SaltAimTask(task, moment.heat_balance, cfg.margin)
            aiming = salt_task.solve(optimizer, np.random.default_rng(cfg.seed))
            task = replace(task, afd_kw_m2=salt_task.afd_kw_m2(aiming.flux_kw_m2))
        if target is not None:
            aims_m, active, extra = _shaped(cfg, task, target)
        elif cfg.controller is not None:
            aims_m, active, extra = _by_controller(cfg, moment, task)
        else:
            aiming = aiming or task.solve(optimizer, np.random.default_rng(cfg.seed))
            aims_m = torch.from_numpy(task.candidates.aims_m(aiming.choices))
            active = torch.from_numpy(aiming.choices < task.candidates.on_receiver_count)
            extra = {"bound_mw": task.bound_kw(aiming.prices) / 1000}

    out = Path(cfg.out)
    command = with_drive_commands(Command(aims_m, active), twin, moment.sun)
    for_drives = command.motor_positions, command.corrected_aim_points_m
    write_aims(out / "aims.csv", twin.ids, aims_m, active, *for_drives)
    summary = write_prediction(out, moment, aims_m, active, extra | {"active": int(active.sum())})
    if (summary.get("exceedance_pct") or 0) > 0.01:
        log.warning("these aim points exceed the AFD by %.1f%%", summary["exceedance_pct"])


def _shaped(cfg: DictConfig, task: AimTask, target_kw_m2: Tensor) -> _Result:
    beams, receiver = task.model.beams, task.model.plant.receiver
    power_kw = torch.from_numpy(task.power_kw).to(beams.spots)
    try:
        shaped = match_flux(
            beams, receiver, target_kw_m2, power_kw, seed=cfg.seed, **plain_values(cfg.shaping)
        )
    except InputError as error:
        raise InputError(f"{cfg.target}: {error}") from None
    target_mw = float((target_kw_m2 * receiver.areas_m2).sum()) / 1000
    reached = float((shaped.flux_kw_m2 * receiver.areas_m2).sum()) / 1000 / target_mw
    if not cfg.shaping.relative and abs(reached - 1) > 0.05:
        log.warning("the field gives %.0f%% of the target's %.4g MW", 100 * reached, target_mw)
    extra = {"bound_mw": task.bound_kw() / 1000, "target_power_mw": target_mw}
    return shaped.aim_points_m, shaped.active, extra | {"target_error_pct": 100 * shaped.error}


def _by_controller(cfg: DictConfig, moment: Moment, task: AimTask) -> _Result:
    """A controller's first command."""
    settings = {"seed": cfg.seed, **plain_values(cfg.settings)}
    config = group_config("controller", cfg.controller, config_dirs_of(cfg))
    controller = make_controller(Part.from_config(cfg.controller, config), moment.twin, **settings)
    observation = Observation(0.0, moment.sun, moment.dni_w_m2, afd_kw_m2=task.afd_kw_m2)
    command = controller.step(observation)
    return command.aim_points_m, command.active, {"bound_mw": task.bound_kw() / 1000}
