"""A field under one sun, as controllers use it: flux tables, and each heliostat's own flux map."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from heliobeam.control.flux_tables.tables import Candidates, FluxTables
from heliobeam.optics.beams import Beams, beam_frames
from heliobeam.optics.binning import bin_beams
from heliobeam.optics.spot_error import normalized
from heliobeam.optics.windows import PIXELS, zoomed
from heliobeam.plant.plant import Plant
from heliobeam.progress import track

# Past this many heliostats, so many spots overlap that 32 × 32 rays for each are enough.
_MANY_HELIOSTATS = 1000
_COARSE_PIXELS = 32
# Bins filled in one call, which bounds the memory that binning takes.
_BATCH_BINS = 4_000_000
# Tables take up to 600 MB each, so a model keeps only this many.
_TABLES_KEPT = 3
# A narrowed beam keeps this share of its variance, so that it never shrinks to a point.
_LEAST_VARIANCE_SHARE = 0.2
# Flux maps held at one time while intercepts are summed.
_INTERCEPT_BATCH = 4096


class BeamSource(Protocol):
    """Whatever gives a plant's beams: a twin, or the simulated true field."""

    @property
    def plant(self) -> Plant:
        """The plant that the beams belong to."""

    def beams(self, sun: Tensor, *, pixels: int) -> Beams:
        """Every heliostat's beam under the unit vector `sun` [3], on `pixels`² rays."""


@dataclass(frozen=True, eq=False)
class FieldModel:
    """A field's beams under one sun, from which flux maps and flux tables are computed.

    `miss_m` [N, 3] is how far from its aim point each beam lands. Arrays are NumPy's, and flux maps
    are flat, with one entry for each of the receiver's B bins.
    """

    plant: Plant
    sun: Tensor
    beams: Beams
    miss_m: NDArray
    _tables: dict = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, source: BeamSource, sun: Tensor, exact: bool = False) -> Self:
        """The beams of `source` under `sun` [3], each landing on its aim point.

        A large field gets fewer rays for each beam, unless `exact` is set.
        """
        coarse = len(source.plant.field) > _MANY_HELIOSTATS and not exact
        beams = source.beams(sun, pixels=_COARSE_PIXELS if coarse else PIXELS)
        return cls(source.plant, sun, beams, np.zeros((len(beams), 3), np.float32))

    @cached_property
    def positions_m(self) -> NDArray:
        """Where the heliostats stand [N, 3]."""
        return _array(self.beams.positions_m)

    @cached_property
    def areas_m2(self) -> NDArray:
        """The area of each of the receiver's bins [B]."""
        return _array(self.plant.receiver.areas_m2).ravel().astype(np.float64)

    @cached_property
    def middle_m(self) -> NDArray:
        """The middle of the receiver [N, 3], as each heliostat sees it."""
        return _array(self.plant.receiver.middle_m(self.beams.positions_m))

    @cached_property
    def sigma_mrad(self) -> NDArray:
        """Each beam's standard deviation [N], as the mean over both axes."""
        variance_m2 = self.beams.covariance_m2.diagonal(0, -2, -1).mean(-1)
        return _array(1e3 * variance_m2.sqrt() / self.beams.range_m)

    def power_kw(self, dni_w_m2: NDArray | float) -> NDArray:
        """Each beam's power [N] before spillage, for one DNI or one for each heliostat."""
        return _array(self.beams.collecting_m2).astype(np.float64) * dni_w_m2 / 1000

    def with_beam_errors(
        self, widening_mrad2: float | NDArray = 0.0, miss_mrad: NDArray | None = None
    ) -> Self:
        """A copy whose beams are wider, or land off their aim points.

        `widening_mrad2` is added to each beam's variance, and narrows it if negative. `miss_mrad`
        [N, 2] moves each beam to the right and upwards, as its heliostat sees it.
        """
        growth = np.sqrt((1 + widening_mrad2 / self.sigma_mrad**2).clip(_LEAST_VARIANCE_SHARE))
        factor = self._tensor(growth)
        beams = replace(self.beams, size_m=self.beams.size_m * factor)
        if miss_mrad is None:
            return replace(self, beams=beams)
        axes = _array(beam_frames(beams.positions_m, self._tensor(self.middle_m))[:, 1:3])
        miss_m = (axes * miss_mrad[..., None]).sum(1) * _array(beams.range_m)[:, None] / 1e3
        return replace(self, beams=beams, miss_m=(self.miss_m + miss_m).astype(np.float32))

    def maps(self, heliostats: NDArray, aims_m: NDArray) -> NDArray:
        """Flux per kW of beam [n, B], for each of the heliostats [n] at its aim point [n, 3]."""
        out = np.empty((len(heliostats), len(self.areas_m2)), np.float32)
        step = max(1, _BATCH_BINS // out.shape[1])
        for start in range(0, len(out), step):
            rows = slice(start, start + step)
            index = torch.from_numpy(heliostats[rows]).to(self.beams.spots.device)
            landing_m = self._tensor(aims_m[rows] + self.miss_m[heliostats[rows]])
            each = torch.arange(len(index), device=index.device)
            flux = bin_beams(
                self.beams,
                self.plant.receiver,
                landing_m,
                self._tensor(np.ones(1)),
                each,
                len(each),
                index,
            )
            out[rows] = _array(flux.flatten(1)).clip(0)
        return out

    def flux_kw_m2(self, heliostats: NDArray, aims_m: NDArray, power_kw: NDArray) -> NDArray:
        """The flux [B] of the `heliostats` [n] at `aims_m` [n, 3], with `power_kw` [n]."""
        index = torch.from_numpy(heliostats).to(self.beams.spots.device)
        landing_m = self._tensor(aims_m + self.miss_m[heliostats])
        flux = bin_beams(
            self.beams, self.plant.receiver, landing_m, self._tensor(power_kw), index=index
        )
        return _array(flux).ravel().astype(np.float64)

    def flux_by_group_kw_m2(
        self, heliostats: NDArray, aims_m: NDArray, power_kw: NDArray, group: NDArray, count: int
    ) -> NDArray:
        """`flux_kw_m2` for each of `count` groups [count, B]; `group` [n] numbers each beam's."""
        device = self.beams.spots.device
        flux = bin_beams(
            self.beams,
            self.plant.receiver,
            self._tensor(aims_m + self.miss_m[heliostats]),
            self._tensor(power_kw),
            torch.from_numpy(group).to(device),
            count,
            torch.from_numpy(heliostats).to(device),
        )
        return _array(flux.flatten(1)).astype(np.float64)

    def intercepts(self, heliostats: NDArray, aims_m: NDArray, bin_weights: NDArray) -> NDArray:
        """The share [n] of each beam that lands, with each bin weighted by `bin_weights` [B]."""
        weights = (bin_weights * self.areas_m2).astype(np.float32)
        step = _INTERCEPT_BATCH
        parts = [
            self.maps(heliostats[start : start + step], aims_m[start : start + step]) @ weights
            for start in track(range(0, len(heliostats), step), "bound")
        ]
        return np.concatenate(parts).astype(np.float64)

    def group_means(self, candidates: Candidates) -> Self:
        """A model with one mean heliostat for each group, in which beams count by power."""
        if len(candidates.points_m) == len(self.beams):
            return self
        weights = self.power_kw(1000.0) + 1e-9
        weights /= candidates.per_group(weights)[candidates.group]
        miss_m = np.stack([candidates.per_group(weights * miss) for miss in self.miss_m.T], -1)
        group = torch.from_numpy(candidates.group).to(self.beams.spots.device)
        beams = _mean_beams(self.beams.coarsened(_COARSE_PIXELS), group, self._tensor(weights))
        return replace(self, beams=beams, miss_m=miss_m.astype(np.float32))

    def tables(self, candidates: Candidates, widening_mrad2: float = 0.0) -> FluxTables:
        """The flux tables of the groups' mean beams, widened by `widening_mrad2`.

        The model keeps the last few, so that controllers on one twin share them.
        """
        key = (candidates, widening_mrad2)
        tables = self._tables.pop(key, None)
        if tables is None:
            while len(self._tables) >= _TABLES_KEPT:
                del self._tables[next(iter(self._tables))]
            merged = self.group_means(candidates).with_beam_errors(widening_mrad2)
            tables = FluxTables.from_maps(
                candidates, merged._candidate_maps(candidates), self.areas_m2
            )
        self._tables[key] = tables
        return tables

    def _candidate_maps(self, candidates: Candidates) -> Iterator[NDArray]:
        """Yield each group's flux per kW [candidates on the receiver, B]."""
        groups = len(candidates.points_m)
        count = candidates.on_receiver_count
        step = max(1, _BATCH_BINS // (count * len(self.areas_m2)))
        for start in track(range(0, groups, step), "flux tables"):
            batch = np.arange(start, min(start + step, groups))
            maps = self.maps(batch.repeat(count), candidates.points_m[batch, :count].reshape(-1, 3))
            yield from maps.reshape(len(batch), count, -1)

    def _tensor(self, values: NDArray) -> Tensor:
        return torch.as_tensor(values, dtype=torch.float32, device=self.beams.spots.device)


class FieldMaps:
    """Each heliostat's flux map at its aim point. Only those that move are binned again."""

    def __init__(self, model: FieldModel) -> None:
        self.model = model
        self.aims_m = np.full((len(model.beams), 3), np.nan, np.float32)
        self.maps = np.zeros((len(model.beams), len(model.areas_m2)), np.float32)

    def aim(self, aims_m: NDArray, needed: NDArray | bool = True) -> None:
        """Bring the maps of the heliostats that are `needed` [N] to `aims_m` [N, 3]."""
        moved = np.flatnonzero((aims_m != self.aims_m).any(1) & needed)
        self.maps[moved] = self.model.maps(moved, aims_m[moved])
        self.aims_m[moved] = aims_m[moved]

    def flux_kw_m2(self, power_kw: NDArray) -> NDArray:
        """The field's flux [..., B] at the present aim points, for beams of `power_kw` [..., N]."""
        return (power_kw.astype(np.float32) @ self.maps).astype(np.float64)


def _array(tensor: Tensor) -> NDArray:
    return tensor.detach().cpu().numpy()


def _mean_beams(beams: Beams, group: Tensor, weights: Tensor) -> Beams:
    """Each group's weighted mean beam. Spots are brought to one window size first."""
    count = int(group.max()) + 1

    def mean(values: Tensor) -> Tensor:
        weighted = values * weights.view(-1, *[1] * (values.ndim - 1))
        return values.new_zeros(count, *values.shape[1:]).index_add_(0, group, weighted)

    size_m = mean(beams.size_m**4) ** 0.25
    zoom = size_m[group] / beams.size_m
    spots = normalized(mean(normalized(zoomed(beams.spots, zoom, beams.pixels))))
    slopes = mean(beams.slopes * zoom.view(-1, 1, 1, 1))
    collecting_m2 = torch.zeros_like(size_m).index_add_(0, group, beams.collecting_m2)
    return Beams(mean(beams.positions_m), mean(beams.range_m), size_m, collecting_m2, spots, slopes)
