"""The parts of the segmenter that need no learning: smooth surfaces, and resampling."""

import numpy as np
import torch
from scipy.interpolate import CubicSpline
from torch import Tensor, nn


class SmoothSurface(nn.Module):
    """Weighted least squares fit of a Legendre surface to square images.

    It carries the light that is seen around a spot to where the spot hides it, to a fraction
    of a grey level. Convolutions need far longer training to become as exact.
    """

    basis: Tensor
    products: Tensor

    def __init__(self, pixels: int, terms: int) -> None:
        super().__init__()
        steps = (np.arange(pixels) + 0.5) / pixels * 2 - 1
        basis = np.polynomial.legendre.legvander(steps, terms - 1)
        basis *= np.sqrt((2 * np.arange(terms) + 1) / pixels)
        values = torch.tensor(basis, dtype=torch.float32)
        self.register_buffer("basis", values, persistent=False)
        products = (values[:, :, None] * values[:, None]).flatten(1)
        self.register_buffer("products", products, persistent=False)

    def forward(self, images: Tensor, weights: Tensor, stiffness: Tensor) -> Tensor:
        """Fit images [n, P, P]; `stiffness` [terms²] or [n, terms²] holds each term near zero."""
        terms = self.basis.shape[1]
        normal = (self.products.T @ weights @ self.products).view(-1, terms, terms, terms, terms)
        normal = normal.transpose(2, 3).reshape(-1, terms**2, terms**2)
        right = (self.basis.T @ (weights * images) @ self.basis).flatten(1)
        fitted = torch.linalg.solve_ex(normal + torch.diag_embed(stiffness), right).result
        return self.basis @ fitted.view(-1, terms, terms) @ self.basis.T


def degrees(terms: int) -> Tensor:
    """The total degree [terms²] of each term of a `SmoothSurface`."""
    return (torch.arange(terms)[:, None] + torch.arange(terms)).flatten().float()


def resampling_matrix(pixels: int, edges: np.ndarray) -> np.ndarray:
    """Matrices [..., E - 1, pixels] that average a row between `edges` [..., E], in pixels.

    It differentiates a spline through the running sum, so no power is made or lost. Beyond the
    row there is nothing.
    """
    summed = np.tril(np.ones((pixels + 1, pixels)), -1)
    running_sum = CubicSpline(np.arange(pixels + 1), summed, bc_type="natural")
    sums = running_sum(edges.clip(0, pixels))
    matrix = np.diff(sums, axis=-2) / np.diff(edges)[..., None]
    return matrix.round(7).astype(np.float32)  # Denormal numbers would slow each product.


def enlarging_matrix(pixels: int, factor: int) -> Tensor:
    """M [pixels·factor, pixels]: `M @ image @ M.T` is smooth and keeps each pixel's mean."""
    return torch.from_numpy(resampling_matrix(pixels, np.arange(pixels * factor + 1) / factor))


def blurring_matrix(pixels: int, sigma_px: float) -> Tensor:
    """M [pixels, pixels]: `M @ image @ M.T` removes noise but does not flatten a broad peak.

    It is a Gaussian blur with the blur of what that removed added back (Tukey's twicing).
    """
    steps = torch.arange(pixels, dtype=torch.float64)
    blur = (-0.5 * ((steps[:, None] - steps) / sigma_px) ** 2).exp()
    blur /= blur.sum(1, keepdim=True)
    return (2 * blur - blur @ blur).round(decimals=7).float()
