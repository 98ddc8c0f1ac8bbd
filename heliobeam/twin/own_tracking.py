"""How a tracking enters a twin."""

import logging

import numpy as np
import torch
from torch import Tensor

from heliobeam.errors import InputError
from heliobeam.plant.plant import Plant
from heliobeam.tracking.field_fit import calibrate
from heliobeam.tracking.records import TrackingRecords
from heliobeam.tracking.tracking import Tracking, listed

log = logging.getLogger(__name__)

# A field in service tracks better than this. Spreading beams any wider, for want of records, would
# hide flux that does reach the receiver.
_WIDEST_GUESS_MRAD = 5.0
# Two surveys of one field differ by less than this.
_SAME_PLACE_M = 3.0


def tracking_errors_mrad(plant: Plant, tracking: Tracking | None) -> Tensor:
    """The standard deviation [N] per axis of each beam's miss."""
    stated_mrad = torch.full((len(plant.field),), float(plant.tracking_error_mrad))
    if tracking is None:
        return stated_mrad
    own_mrad = tracking.expected_error_mrad.float()
    guess_mrad = own_mrad.nan_to_num(0).clamp_max(_WIDEST_GUESS_MRAD).maximum(stated_mrad)
    measured = torch.from_numpy(tracking.record_counts > 0) & own_mrad.isfinite()
    return own_mrad.where(measured, guess_mrad)


def tracking_for(plant: Plant, tracking: Tracking) -> Tracking:
    """The tracking of the plant's heliostats, in its order. One of another field is refused."""
    if not isinstance(tracking, Tracking):
        raise InputError(f"{tracking!r} is not a Tracking; Tracking.load reads one from a file")
    own = tracking.select(plant.field.ids)
    apart_m = np.linalg.norm(own.mechanics.pivots_m - plant.field.positions_m.numpy(), axis=-1)
    if apart_m.max() > _SAME_PLACE_M:
        raise InputError(
            f"the tracking is of another field: its heliostat {own.ids[apart_m.argmax()]} stands "
            f"{apart_m.max():.1f} m from the twin's"
        )
    return own


def tracking_if_records_allow(plant: Plant, records: TrackingRecords | None) -> Tracking | None:
    """The tracking, if the records fix that of at least half the field to a few milliradians."""
    if records is None or not records.hold_commands:
        return None
    try:
        tracking = calibrate(plant, records).tracking
    except InputError as error:
        log.warning("The twin gets no tracking, since %s", error)
        return None
    errors_mrad = tracking.expected_error_mrad.numpy()
    fixed = (tracking.record_counts > 0) & (errors_mrad <= _WIDEST_GUESS_MRAD)
    if 2 * fixed.sum() < len(fixed):
        log.warning(
            "The twin gets no tracking, since the records fix only %d of %d heliostats to %g mrad",
            fixed.sum(),
            len(fixed),
            _WIDEST_GUESS_MRAD,
        )
        return None
    return tracking


def warn_of_poor_tracking(tracking: Tracking) -> None:
    """Name the heliostats whose beams the twin cannot place."""
    if unseen := tracking.without_records:
        log.warning("These have no tracking record and get the nominal model: %s", listed(unseen))
    wide = (tracking.expected_error_mrad.numpy() > _WIDEST_GUESS_MRAD) & (
        tracking.record_counts > 0
    )
    if wide.any():
        names = listed([tracking.ids[row] for row in np.flatnonzero(wide)])
        log.warning(
            "These may miss by over %g mrad, and need records: %s", _WIDEST_GUESS_MRAD, names
        )
