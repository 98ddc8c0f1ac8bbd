"""The measure by which spots and flux maps are compared."""

from torch import Tensor


def normalized(images: Tensor) -> Tensor:
    """Images [..., H, W] scaled to sum 1. An empty image stays empty."""
    return images / images.sum((-2, -1), keepdim=True).clamp_min(1e-20)


def spot_error(a: Tensor, b: Tensor, ignore: Tensor | None = None) -> Tensor:
    """Scale both images [..., H, W] to sum 1 and add up the absolute differences: 0 to 2.

    Kuhl 2025, eq. 6.1. Pixels where `ignore` is true are left out of both images first.
    """
    if ignore is not None:
        a, b = a * ~ignore, b * ~ignore
    return (normalized(a) - normalized(b)).abs().sum((-2, -1))
