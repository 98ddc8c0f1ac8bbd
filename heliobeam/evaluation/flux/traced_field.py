"""A true field that follows aim points with tracking errors, traced from mirror to receiver.

No spot, projector or binning takes part, so their errors count against the twin that is scored.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from heliobeam.optics.geometry import Reflection
from heliobeam.optics.tracer import Cells, trace_receiver
from heliobeam.simulation.plant.truth import TrueField

# Rays for the expected flux of all heliostats together. On 50×50 bins they leave a noise of about
# 0.2% of the peak in each.
_FIELD_RAYS = 400_000_000
# So many missed beams are traced in all, but each heliostat's at least 4 and at most 200 times.
# A draw of the field picks one for each heliostat.
_MISSED_BEAMS = 4000
_MISSES = (4, 200)
# Rays for a missed beam. Their noise adds a few percent to the variance of a miss of 1 mrad.
_MISS_RAYS = 220_000
_HELIOSTATS_AT_ONCE = 16
# Keeps a level of the normal distribution off 0 and 1, where the quantile is infinite.
_LEAST_LEVEL = 1e-6


@dataclass(frozen=True)
class TracedFlux:
    """The `expected_kw_m2` [R, C] over all tracking errors, and `drawn_kw_m2` [draws, R, C]."""

    expected_kw_m2: Tensor
    drawn_kw_m2: Tensor


@dataclass(frozen=True)
class TracedField:
    """The heliostats `index` [n] of a true field under `sun` [3], among all its others' shadows.

    No heliostat is traced with more than `rays` rays at a time.
    """

    truth: TrueField
    index: Tensor
    sun: Tensor
    dni_w_m2: float
    rays: int

    @torch.no_grad()
    def flux(self, aims_m: Tensor, sigma_mrad: Tensor | float, draws: int, seed: int) -> TracedFlux:
        """The flux for `aims_m` [n, 3], if beams miss by `sigma_mrad` (one, or [n]) per axis."""
        plant = self.truth.plant
        count = len(self.index)
        generator = torch.Generator().manual_seed(seed)
        sobol = torch.quasirandom.SobolEngine(2, scramble=True, seed=seed)
        reflection = Reflection.of(plant, self.sun, aims_m, self.index)
        open_kw = self.truth.open_collecting_m2(reflection) * self.dni_w_m2 / 1000
        sigma_rad = 1e-3 * torch.as_tensor(sigma_mrad).float().expand(count)
        misses = min(max(_MISSED_BEAMS // count, _MISSES[0]), _MISSES[1])

        def traced(cells: Cells, miss_rad: Tensor, rays: int) -> Tensor:
            """Shares [n, R, C] if rays turn by `miss_rad` [n, 1 or cells, 3]."""
            directions = cells.directions.clone()
            directions[:, :, 0] += miss_rad.to(directions)
            turned = replace(cells, directions=directions)
            rays = min(rays, self.rays)
            return trace_receiver(turned, plant.sun_shape, plant.receiver, rays, generator).cpu()

        expected_kw = torch.zeros(plant.receiver.shape)
        departures_kw = torch.zeros(draws if sigma_rad.any() else 1, expected_kw.numel())
        for rows in torch.arange(count).split(_HELIOSTATS_AT_ONCE):
            part = reflection.select(rows)
            cells = self.truth.cells(self.index[rows], part)
            power_kw = open_kw[rows] * cells.clear_share.cpu()
            per_sigma = sigma_rad[rows, None, None] * part.beam_axes
            # The mean over all misses is what results if every cell has a miss of its own.
            levels = sobol.draw(cells.shares.numel()).clamp(_LEAST_LEVEL, 1 - _LEAST_LEVEL)
            own_misses = torch.special.ndtri(levels).view(len(rows), -1, 2) @ per_sigma
            shares = traced(cells, own_misses, _FIELD_RAYS // count)
            expected_kw += torch.tensordot(power_kw, shares, 1)
            if sigma_rad.any():
                normal = torch.randn(misses, len(rows), 1, 2, generator=generator)
                missed = torch.stack([traced(cells, n @ per_sigma, _MISS_RAYS) for n in normal], 1)
                missed_kw = missed.flatten(2) * power_kw[:, None, None]
                departures_kw += _departures_kw(missed_kw, draws, generator)
        areas_m2 = plant.receiver.areas_m2
        drawn_kw = expected_kw + departures_kw.view(-1, *areas_m2.shape)
        return TracedFlux(expected_kw / areas_m2, drawn_kw / areas_m2)


def _departures_kw(missed_kw: Tensor, draws: int, generator: torch.Generator) -> Tensor:
    """Draws [draws, bins] of the total's departure from its mean, from maps [n, misses, bins]."""
    count, misses, _ = missed_kw.shape
    # Taking out the misses' own mean also takes out one part in `misses` of their variance.
    departures = (missed_kw - missed_kw.mean(1, keepdim=True)) * (misses / (misses - 1)) ** 0.5
    picks = torch.randint(misses, (draws, count), generator=generator)
    picks += misses * torch.arange(count)
    return torch.nn.functional.embedding_bag(picks, departures.flatten(0, 1), mode="sum")
