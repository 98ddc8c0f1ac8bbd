"""What mirrors tend to look like: a Gaussian over smooth shapes of their facets.

A facet's height error is a sum of Legendre polynomials. Its coefficients are the field's mean,
plus a part that all facets of one mirror share, plus a part of its own. Three more modes cant the
facets together: focus, astigmatism and twist. All is in units of the mirror's error.
"""

import numpy as np
import torch
from numpy.polynomial import legendre
from torch import Tensor, nn

from heliobeam.plant.heliostat import mirror_grid

# The rows and columns of points at which a mirror's slopes are kept.
GRID = (36, 48)
# The Legendre degrees, across and up, of a facet's modes. Trained weights depend on their order.
ORDERS = [(i, j) for i in range(15) for j in range(13) if 1 < (i + 1) * (j + 1) <= 36]
WHOLE_MODES = 3  # focus, astigmatism and twist


class SlopePrior(nn.Module):
    """A learned Gaussian over the coefficients of H mirrors, with F facets of M modes each."""

    def __init__(self) -> None:
        super().__init__()
        modes = len(ORDERS)
        degree = torch.tensor([(i + 1.0) * (j + 1) for i, j in ORDERS])
        # Parameters are relative to this falling spectrum, so that one learning rate suits all.
        self.spectrum: Tensor
        self.register_buffer("spectrum", 0.7 / degree**0.75, persistent=False)
        self.mean = nn.Parameter(torch.zeros(modes))
        self.log_scales = nn.Parameter(torch.zeros(2, modes))
        self.mixing = nn.Parameter(torch.zeros(2, modes, modes))
        self.log_whole = nn.Parameter(torch.full((WHOLE_MODES,), -1.0))

    def factors(self) -> Tensor:
        """Cholesky factors [2, M, M] of the shared and the own part."""
        identity = torch.eye(len(ORDERS), device=self.mean.device)
        scales = self.spectrum * self.log_scales.exp()
        return scales[..., None] * (identity + self.mixing.tril(-1))

    def coefficients(self, latent: Tensor, facets: int) -> tuple[Tensor, Tensor]:
        """Whole [H, 3] and facet coefficients [H, F, M] from standard normal `latent` [H, Z]."""
        whole, shared, own = latent.split([WHOLE_MODES, len(ORDERS), facets * len(ORDERS)], -1)
        shared_factor, own_factor = self.factors()
        common = self.mean * self.spectrum + shared @ shared_factor.T
        own = own.unflatten(-1, (facets, -1)) @ own_factor.T
        return whole * self.log_whole.exp(), common[:, None] + own

    def latent_of(self, whole: Tensor, facet: Tensor, doubt: float) -> Tensor:
        """The most probable latent [H, Z] of coefficients that have errors of the size `doubt`."""
        facets = facet.shape[1]
        shared_factor, own_factor = self.factors()
        own = own_factor @ own_factor.T + doubt**2 * torch.eye(len(ORDERS), device=facet.device)
        middle = facet.mean(1)
        common = shared_factor @ shared_factor.T + own / facets
        by_middle = (middle - self.mean * self.spectrum) @ common.inverse()
        by_facet = (facet - middle[:, None]) @ own.inverse() + by_middle[:, None] / facets
        spread = self.log_whole.exp()
        parts = [
            whole * spread / (spread**2 + doubt**2),
            by_middle @ shared_factor,
            (by_facet @ own_factor).flatten(1),
        ]
        return torch.cat(parts, -1)

    def latent_size(self, facets: int) -> int:
        """Z, how many standard normal numbers describe a mirror with this many facets."""
        return WHOLE_MODES + (1 + facets) * len(ORDERS)

    def surprise(self, whole: Tensor, facet: Tensor) -> Tensor:
        """The negative log-likelihood [H] of mirrors' coefficients, for each number in them."""
        facets = facet.shape[1]
        shared_factor, own_factor = self.factors()
        middle = facet.mean(1)
        common = shared_factor @ shared_factor.T + own_factor @ own_factor.T / facets
        common_factor = torch.linalg.cholesky_ex(common).L
        total = _gaussian(middle - self.mean * self.spectrum, common_factor, 1)
        total = total + _gaussian(facet - middle[:, None], own_factor, facets - 1)
        total = total + (0.5 * (whole / self.log_whole.exp()) ** 2 + self.log_whole).sum(-1)
        return total / (WHOLE_MODES + facet[0].numel())


def _gaussian(offsets: Tensor, factor: Tensor, draws: int) -> Tensor:
    """The negative log-likelihood [H], up to a constant, under a Cholesky `factor`."""
    white = torch.linalg.solve_triangular(factor.T, offsets, upper=True, left=False)
    return 0.5 * white.square().flatten(1).sum(-1) + draws * factor.diagonal().log().sum()


class SlopeBasis:
    """The modes' slopes on `GRID`, for one layout of facets."""

    def __init__(self, rows: int, columns: int, device: torch.device | str = "cpu") -> None:
        self.facets = rows * columns
        self.modes, self.whole, self.place = (part.to(device) for part in _modes(rows, columns))

    def slopes(self, whole: Tensor, facet: Tensor, aspect: Tensor) -> Tensor:
        """Slopes [H, 2, P]. `aspect` [H] is a facet's width over its height."""
        by_facet = torch.einsum("hfm,fmaq->hafq", facet, self.modes).flatten(2)
        stretch = torch.stack([aspect.rsqrt(), aspect.sqrt()], -1)[..., None]
        return by_facet[..., self.place] * stretch + torch.einsum("hk,kap->hap", whole, self.whole)

    def coefficients(self, slopes: Tensor, aspect: Tensor) -> tuple[Tensor, Tensor]:
        """The least-squares inverse of `slopes`; the whole mirror's modes take what they can."""
        bends = self.whole.flatten(1)
        ridge = torch.eye(WHOLE_MODES, device=bends.device)  # one facet cannot be canted
        whole = torch.linalg.solve(bends @ bends.T + ridge, bends @ slopes.flatten(1).T).T
        rest = slopes - torch.einsum("hk,kap->hap", whole, self.whole)
        rest = rest * torch.stack([aspect.sqrt(), aspect.rsqrt()], -1)[..., None]
        facets, modes, _, points = self.modes.shape
        padded = rest.new_zeros(len(rest), 2, facets * points).index_copy(2, self.place, rest)
        flat = self.modes.flatten(2)
        gram = flat @ flat.mT + 1e-2 * points * torch.eye(modes, device=flat.device)
        overlap = torch.einsum("hafq,fmaq->fmh", padded.unflatten(2, (facets, -1)), self.modes)
        return whole, torch.linalg.solve(gram, overlap).permute(2, 0, 1)


def _modes(rows: int, columns: int) -> tuple[Tensor, Tensor, Tensor]:
    """Facet modes [F, M, 2, Q], whole modes [3, 2, P], and each grid point's place among F · Q."""
    grid = mirror_grid(*GRID).double().numpy()
    layout = np.array([columns, rows])
    cell, within = np.divmod((grid + 0.5) * layout, 1)
    facet = (cell[:, 1] * columns + cell[:, 0]).astype(int)
    u, v = (2 * within - 1).T
    slot = np.zeros_like(facet)
    for number in range(rows * columns):
        slot[facet == number] = np.arange((facet == number).sum())
    modes = np.zeros((rows * columns, len(ORDERS), 2, slot.max() + 1))
    polynomials = [legendre.Legendre.basis(degree) for degree in range(np.max(ORDERS) + 1)]
    heights = [polynomial(np.stack([u, v])) for polynomial in polynomials]
    derivatives = [polynomial.deriv()(np.stack([u, v])) for polynomial in polynomials]
    for m, (i, j) in enumerate(ORDERS):
        slopes = np.stack(
            [derivatives[i][0] * heights[j][1], heights[i][0] * derivatives[j][1]], -1
        )
        # A mode too fine for a small facet's few points stays out.
        if i <= GRID[1] / columns and j <= GRID[0] / rows:
            modes[facet, m, :, slot] = slopes / max(np.sqrt((slopes**2).sum(-1).mean()), 1e-9)
    x, y = np.sqrt(6) * ((cell + 0.5) / layout - 0.5).T
    whole = np.array([[x, y], [x, -y], [y, x]])
    place = torch.from_numpy(facet * modes.shape[-1] + slot)
    return torch.from_numpy(modes).float(), torch.from_numpy(whole).float(), place
