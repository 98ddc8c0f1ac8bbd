"""The tracking file: one safetensors file with each heliostat's mechanics, errors and history."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from heliobeam.formats.storage.weights import read_tensors, write_tensors
from heliobeam.tracking.history import History, Jump
from heliobeam.tracking.mechanics import ERROR_COUNT, Mechanics
from heliobeam.tracking.target_shifts import TargetShifts
from heliobeam.tracking.uncertainty import Uncertainty

TRACKING_VERSION = 1
_PER_HELIOSTAT = ("errors", "record_counts", "variance_mrad2", "yearly_growth_mrad2")


@dataclass(frozen=True, eq=False, repr=False)
class TrackingContents:
    """All that a tracking file holds, for a field of N heliostats.

    `errors` [N, P] hold at each heliostat's latest record, and rest on `record_counts` [N] records.
    `variance_mrad2` [N] is then that of its beam's miss per axis, over a year's suns, and grows by
    `yearly_growth_mrad2` [N]. Every stated error is multiplied by `error_factor`, which was found
    by predicting the field's later records from its earlier ones. `time_s` is NaN if no record is
    dated. Without `has_motor_positions`, the plant takes aim points, and its drives are stand-ins.
    """

    ids: tuple[str, ...]
    mechanics: Mechanics
    errors: NDArray
    uncertainty: Uncertainty
    record_counts: NDArray
    variance_mrad2: NDArray
    yearly_growth_mrad2: NDArray
    error_factor: float
    history: History
    jumps: tuple[Jump, ...]
    time_s: float
    has_motor_positions: bool


def write_tracking(path: Path | str, tracking: TrackingContents) -> None:
    """Write a tracking file. An earlier one is replaced only once the new one is whole."""
    write_tensors(path, "tracking", TRACKING_VERSION, *tracking_to_state(tracking))


def read_tracking(path: Path | str) -> TrackingContents:
    """Read a tracking file."""
    stored = read_tensors(path, "tracking", TRACKING_VERSION)
    return tracking_from_state(stored.tensors, stored.info)


def tracking_to_state(tracking: TrackingContents) -> tuple[dict[str, Tensor], dict[str, Any]]:
    """Split a tracking into its tensors and values that JSON can hold."""
    arrays = {name: getattr(tracking, name) for name in _PER_HELIOSTAT}
    parts = {
        "mechanics": tracking.mechanics.arrays,
        "targets": vars(tracking.mechanics.targets),
        "history": vars(tracking.history),
    }
    arrays |= {f"{part}.{name}": one for part, own in parts.items() for name, one in own.items()}
    arrays["noise"] = tracking.uncertainty.noise
    # A covariance is symmetric, and is most of the file.
    rows, columns = np.triu_indices(ERROR_COUNT)
    arrays["covariances"] = tracking.uncertainty.covariances[:, rows, columns]
    info = {
        "ids": tracking.ids,
        "mount": tracking.mechanics.mount,
        "error_factor": tracking.error_factor,
        "time_s": None if np.isnan(tracking.time_s) else tracking.time_s,
        "has_motor_positions": tracking.has_motor_positions,
        "jumps": [_jump_to_state(jump) for jump in tracking.jumps],
    }
    return {name: torch.tensor(array) for name, array in arrays.items()}, info


def tracking_from_state(tensors: Mapping[str, Tensor], info: Mapping[str, Any]) -> TrackingContents:
    """Put together the tracking that `tracking_to_state` split."""
    arrays = {name: tensor.numpy() for name, tensor in tensors.items()}

    def part(prefix: str) -> dict[str, NDArray]:
        return {n.removeprefix(prefix): a for n, a in arrays.items() if n.startswith(prefix)}

    rows, columns = np.triu_indices(ERROR_COUNT)
    covariances = np.empty((len(info["ids"]), ERROR_COUNT, ERROR_COUNT))
    covariances[:, rows, columns] = covariances[:, columns, rows] = arrays["covariances"]
    return TrackingContents(
        ids=tuple(info["ids"]),
        mechanics=Mechanics(
            info["mount"], **part("mechanics."), targets=TargetShifts(**part("targets."))
        ),
        uncertainty=Uncertainty(covariances, arrays["noise"]),
        error_factor=info["error_factor"],
        history=History(**part("history.")),
        jumps=tuple(_jump_from_state(jump) for jump in info["jumps"]),
        time_s=np.nan if info["time_s"] is None else info["time_s"],
        has_motor_positions=info["has_motor_positions"],
        **{name: arrays[name] for name in _PER_HELIOSTAT},
    )


def _jump_to_state(jump: Jump) -> dict[str, Any]:
    return {k: v.isoformat() if isinstance(v, datetime) else v for k, v in vars(jump).items()}


def _jump_from_state(state: Mapping[str, Any]) -> Jump:
    times = {n: state[n] and datetime.fromisoformat(state[n]) for n in ("earliest", "latest")}
    return Jump(**{**state, **times, "size_mrad": tuple(state["size_mrad"])})
