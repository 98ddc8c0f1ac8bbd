"""`aim`: the aim points for the most power, or for a given flux map."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from omegaconf import DictConfig
from torch import Tensor

from heliobeam.commands.config import chosen_part, config_dirs_of, group_config, plain_values
from heliobeam.commands.inputs import Moment, load_moment
from heliobeam.commands.lost_power import lost_power_note
from heliobeam.commands.predict import write_prediction
from heliobeam.control.aiming import AimTask
from heliobeam.control.drive_commands import with_drive_commands
from heliobeam.control.flux_tables.field_model import FieldModel
from heliobeam.control.margin import Risk, UncertainField
from heliobeam.control.observation import Command, Observation
from heliobeam.control.optimizers.problem import Optimizer
from heliobeam.control.registry import make_controller, make_grid, make_optimizer
from heliobeam.control.salt_aiming import SaltAimTask
from heliobeam.control.shaping import match_flux
from heliobeam.errors import InputError
from heliobeam.formats.tables.aims import write_aims
from heliobeam.formats.tables.maps import read_flux_map
from heliobeam.parts import Part
from heliobeam.thermal.balance import HeatBalance

log = logging.getLogger(__name__)

# Each round of margin=auto plans again. It asks for this much more than the last plan called for,
# so that the next one seldom calls for more still.
_AUTO_ROUNDS = 5
_AUTO_SPARE = 0.003
_MOST_AUTO_MARGIN = 0.9


@dataclass(frozen=True)
class _Plan:
    """Aim points [N, 3] and who is `active` [N], for a task, with prices and summary entries."""

    aims_m: Tensor
    active: Tensor
    task: AimTask
    prices: NDArray | None = None
    extra: dict[str, Any] = field(default_factory=dict)


def run(cfg: DictConfig) -> None:
    """Find the aim points for one moment, and write them with the flux that they give."""
    is_share = type(cfg.margin) in (int, float) and 0 <= cfg.margin < 1
    if not is_share and cfg.margin != "auto":
        raise InputError(
            f"margin={cfg.margin} must be a share of the AFD, from 0 to below 1, or auto"
        )
    if cfg.target is not None and cfg.controller is not None:
        raise InputError("give either target= or controller=")
    if cfg.target is not None and cfg.margin == "auto":
        raise InputError("margin=auto has no effect with target=, which sets the flux itself")
    optimizer = make_optimizer(chosen_part(cfg, "optimizer"))
    grid = make_grid(plain_values(cfg.grid))
    moment = load_moment(cfg)
    twin = moment.twin
    target = None if cfg.target is None else read_flux_map(cfg.target, twin.receiver.shape)
    if moment.sun[2] <= 0 or moment.dni_w_m2 == 0:
        nobody = torch.zeros(len(twin.ids), dtype=torch.bool)
        aims_m, active = twin.default_aim_points_m, nobody
        extra: dict[str, Any] = {"bound_mw": 0.0}
    else:
        model = FieldModel.of(twin, moment.sun, exact=True)
        afd_kw_m2 = twin.receiver.afd_map_kw_m2.double().numpy().ravel()
        power_kw = model.power_kw(moment.dni_w_m2)
        task = AimTask(model, grid.candidates(twin.plant), power_kw, afd_kw_m2)
        plan_with = cache(partial(_plan, cfg, moment, task, optimizer, target))
        plan = _with_margin(cfg, moment, plan_with)
        aims_m, active = plan.aims_m, plan.active
        extra = {"bound_mw": plan.task.bound_kw(plan.prices) / 1000} | plan.extra
        if twin.receiver.salt is not None and target is None:

            def heat_holding(flow_kg_s: float) -> HeatBalance:
                held = replace(moment, mass_flow_kg_s=flow_kg_s)
                held_plan_with = partial(_plan, cfg, held, task, optimizer, None)
                return _heat(held, _with_margin(cfg, held, held_plan_with))

            note = lost_power_note(
                moment,
                plan.extra["margin"],
                lambda margin: _heat(moment, plan_with(margin)),
                heat_holding,
            )
            extra |= {"note": note} if note else {}

    out = Path(cfg.out)
    command = with_drive_commands(Command(aims_m, active), twin, moment.sun)
    for_drives = command.motor_positions, command.corrected_aim_points_m
    write_aims(out / "aims.csv", twin.ids, aims_m, active, *for_drives)
    summary = write_prediction(out, moment, aims_m, active, extra | {"active": int(active.sum())})
    if "margin_needed" in summary:
        _tell_margin(cfg, summary)


def _with_margin(cfg: DictConfig, moment: Moment, plan_with: Callable[[float], _Plan]) -> _Plan:
    """The plan for margin=, with what the twin's error calls for among its summary entries."""
    is_auto = cfg.margin == "auto"
    margin = 0.0 if is_auto else float(cfg.margin)
    plan = plan_with(margin)
    receiver = moment.twin.receiver
    if receiver.afd_kw_m2 is None and receiver.salt is None:
        if is_auto:
            log.warning("margin=auto has no effect, since the plant states no AFD")
        return plan
    risk = _risk(moment, plan, cfg.seed)
    for _ in range(_AUTO_ROUNDS if is_auto and risk.worst_case > 1 else 0):
        margin = min(round(risk.margin_needed + _AUTO_SPARE, 3), _MOST_AUTO_MARGIN)
        plan = plan_with(margin)
        risk = _risk(moment, plan, cfg.seed)
        # On salt, more margin means fewer beams, which call for more still. So the first plan that
        # keeps the AFD on the true field ends the rounds, whatever it calls for.
        if risk.margin_needed <= margin or (receiver.salt is not None and risk.worst_case <= 1):
            break
    entries = {
        "margin": margin,
        "margin_needed": risk.margin_needed,
        "worst_case_exceedance_pct": 100 * (risk.worst_case - 1),
    }
    return replace(plan, extra=plan.extra | entries)


def _heat(moment: Moment, plan: _Plan) -> HeatBalance:
    aims_m, active = plan.aims_m.detach().cpu().float(), plan.active.cpu()
    return moment.heat_balance(moment.twin.flux(moment.sun, aims_m, moment.dni_w_m2, active))


def _risk(moment: Moment, plan: _Plan, seed: int) -> Risk:
    twin = moment.twin
    aims_m, active = plan.aims_m.detach().cpu().float(), plan.active.cpu()
    afd_kw_m2 = twin.receiver.afd_map_kw_m2
    if twin.receiver.salt is not None:
        afd_kw_m2 = _heat(moment, plan).afd_kw_m2
    beams = twin.beams(moment.sun).to("cpu")
    uncertain = UncertainField(beams, twin.receiver, twin.expected_error, twin.tracking_error_mrad)
    return uncertain.risk(aims_m, beams.power_kw(moment.dni_w_m2) * active, afd_kw_m2, seed)


def _tell_margin(cfg: DictConfig, summary: dict[str, Any]) -> None:
    margin, needed = summary["margin"], summary["margin_needed"]
    print(f"Margin: {margin:.1%} of the AFD; the twin's error calls for {needed:.1%}")
    if summary["worst_case_exceedance_pct"] > 0:
        can_take_it = cfg.margin != "auto" and cfg.target is None
        log.warning(
            "the true flux may be %.1f%% over the AFD: the twin's error calls for margin=%.3f, "
            "not %g%s",
            summary["worst_case_exceedance_pct"],
            needed,
            margin,
            "; margin=auto takes it" if can_take_it else "",
        )
    elif margin < needed:
        log.warning(
            "the twin's error calls for margin=%.3f, not %g; these aim points keep more free "
            "than was asked for, so the true flux should still stay %.1f%% under the AFD",
            needed,
            margin,
            -summary["worst_case_exceedance_pct"],
        )


def _plan(
    cfg: DictConfig,
    moment: Moment,
    whole: AimTask,
    optimizer: Optimizer,
    target_kw_m2: Tensor | None,
    margin: float,
) -> _Plan:
    """The aim points that keep the share `margin` of the task's AFD free."""
    task = replace(whole, afd_kw_m2=whole.afd_kw_m2 * (1 - margin))
    aiming = None
    if moment.twin.receiver.salt is not None:
        salt_task = SaltAimTask(task, moment.heat_balance, margin)
        aiming = salt_task.solve(optimizer, np.random.default_rng(cfg.seed))
        task = replace(task, afd_kw_m2=salt_task.afd_kw_m2(aiming.flux_kw_m2))
    if target_kw_m2 is not None:
        return _shaped(cfg, task, target_kw_m2)
    if cfg.controller is not None:
        return _by_controller(cfg, moment, task)
    aiming = aiming or task.solve(optimizer, np.random.default_rng(cfg.seed))
    aims_m = torch.from_numpy(task.candidates.aims_m(aiming.choices))
    active = torch.from_numpy(aiming.choices < task.candidates.on_receiver_count)
    return _Plan(aims_m, active, task, aiming.prices)


def _shaped(cfg: DictConfig, task: AimTask, target_kw_m2: Tensor) -> _Plan:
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
    extra = {"target_power_mw": target_mw, "target_error_pct": 100 * shaped.error}
    return _Plan(shaped.aim_points_m, shaped.active, task, extra=extra)


def _by_controller(cfg: DictConfig, moment: Moment, task: AimTask) -> _Plan:
    """A controller's first command."""
    settings = {"seed": cfg.seed, **plain_values(cfg.settings)}
    config = group_config("controller", cfg.controller, config_dirs_of(cfg))
    controller = make_controller(Part.from_config(cfg.controller, config), moment.twin, **settings)
    observation = Observation(0.0, moment.sun, moment.dni_w_m2, afd_kw_m2=task.afd_kw_m2)
    command = controller.step(observation)
    return _Plan(command.aim_points_m, command.active, task)
