"""Losses of the segmenter. Each compares a predicted `Split` with the true one."""

import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.models.unet import Split

# The mean flux, in image values of 0..1, against which errors count in an image without a spot.
_NOMINAL_MEAN_FLUX = 0.012


def thesis_loss(predicted: Split, true: Split) -> Tensor:
    """The mean squared errors of flux and background, added (Kuhl 2025, section 4.1)."""
    flux = functional.mse_loss(predicted.flux, true.flux)
    return flux + functional.mse_loss(predicted.background, true.background)


def spot_loss(predicted: Split, true: Split) -> Tensor:
    """The spot error, with smaller terms for the centroid, the flux's scale and the background.

    A squared error hardly sees a faint veil over the whole target, though it moves the centroid.
    """
    total = true.flux.mean((1, 2))
    lit = total > 1e-4
    found = predicted.flux.clamp_min(0).mean((1, 2))
    scale = torch.where(lit, total / found.clamp_min(1e-6), 1).clamp(0.5, 2)
    wrong = predicted.flux * scale[:, None, None] - true.flux
    reference = torch.where(lit, total + 0.1 * _NOMINAL_MEAN_FLUX, _NOMINAL_MEAN_FLUX)
    places = torch.linspace(-0.5, 0.5, wrong.shape[-1], device=wrong.device)
    shift = ((wrong.mean(1) * places).mean(1).abs() + (wrong.mean(2) * places).mean(1).abs()) * 2
    misfit = (predicted.background - true.background).abs()
    # Dark markers are finer than the output's grid, and would drown the rest.
    background = misfit.clamp_max(0.03).mean((1, 2))
    error = (wrong.abs().mean((1, 2)) + shift + 0.1 * background) / reference
    # The root keeps scenes that cannot be told apart from ruling those that can.
    return (error + 0.05 * scale.log().abs() + 0.01).sqrt().mean()


LOSSES = {"spot": spot_loss, "thesis": thesis_loss}
