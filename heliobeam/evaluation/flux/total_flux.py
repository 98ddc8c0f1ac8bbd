"""How far a true field's total flux lies from what a twin planned (Kuhl 2025, 7.1 and B.2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from heliobeam.control.shaping import match_flux
from heliobeam.evaluation.flux.traced_field import TracedField
from heliobeam.optics.beams import Beams
from heliobeam.optics.binning import bin_beams
from heliobeam.optics.spot_error import spot_error
from heliobeam.plant.receivers import Receiver

# The uncertainty of DNI and of reflectivity in the thesis' equation 7.3.
_OTHER_ERRORS = (0.01, 0.02)
# The maximum deviation is the one that this share of the draws stays within.
_QUANTILE = 0.99
# The flat top has fallen to 1/e at this share of the way from the receiver's middle to its rim.
_FLAT_TOP_REACH = 0.8


@dataclass(frozen=True)
class Deviation:
    """How far the true flux [R, C] lies from the predicted one.

    `mean` is the spot error of the expected true flux. `maximum` is the 99% quantile, over draws of
    the tracking errors, of the worst bin's deviation over the peak flux. Both are shares.
    """

    mean: float
    maximum: float
    predicted_kw_m2: Tensor
    expected_kw_m2: Tensor

    @property
    def figures(self) -> dict[str, float]:
        """The deviations in percent, and the share of the flux limit that they leave usable."""
        total = sum(error**2 for error in (self.maximum, *_OTHER_ERRORS)) ** 0.5
        return {
            "mean_deviation_pct": 100 * self.mean,
            "max_deviation_pct": 100 * self.maximum,
            "utilization_pct": 100 * (1 - self.maximum),
            "utilization_eq_7_3_pct": 100 * (1 - total),
        }


def flat_top(receiver: Receiver) -> Tensor:
    """The flux shape to aim for: even over the receiver's middle, and falling off at its rim."""
    down, across = (torch.linspace(-1, 1, size) / _FLAT_TOP_REACH for size in receiver.shape)
    return (-(down[:, None] ** 6) - across**6).exp()


def deviations(
    believed: Beams, true: TracedField, tracking_mrad: Sequence[float], draws: int, seed: int
) -> list[Deviation]:
    """The true flux's deviation from the plan, for each standard deviation in `tracking_mrad`.

    The twin's `believed` beams choose aim points for a flat top. The `true` field follows them,
    with `draws` draws of the tracking errors.
    """
    receiver = true.truth.plant.receiver
    planned_kw = believed.power_kw(true.dni_w_m2)
    shape = flat_top(receiver)
    results = []
    for sigma_mrad in tracking_mrad:
        planned = believed.blurred(sigma_mrad) if sigma_mrad else believed
        aims_m = match_flux(
            planned, receiver, shape, planned_kw, relative=True, iterations=40, pixels=16, seed=seed
        ).aim_points_m
        predicted = bin_beams(planned, receiver, aims_m, planned_kw)[0]
        traced = true.flux(aims_m, sigma_mrad, draws, seed)
        expected = traced.expected_kw_m2
        worst = (traced.drawn_kw_m2 - predicted).abs().amax((1, 2)) / expected.max()
        mean = float(spot_error(predicted, expected))
        results.append(Deviation(mean, float(worst.quantile(_QUANTILE)), predicted, expected))
    return results
