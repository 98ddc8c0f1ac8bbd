"""The views that the generators train on: simulated ones, mixed with a dataset's."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.calibration.dataset import open_dataset
from heliobeam.errors import InputError
from heliobeam.optics.canonical import CANONICAL_PIXELS, MIRRORED_SIGNS
from heliobeam.progress import track
from heliobeam.simulation.photographs.spot_flaws import as_photographed
from heliobeam.simulation.photographs.view_bank import CASES, CONTEXT_VIEWS, simulated_views
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.canonical_spots import CanonicalSpots
from heliobeam.twin.mirror_error import fitted_mirror_error

_HELD_OUT_HELIOSTATS = 48
_HELD_OUT_SEED = 2**40  # beyond any seed that a run is given
# At most so many training and validation images of a dataset's heliostat are kept.
_MEASURED_CONTEXT_VIEWS = 40
_MEASURED_QUERY_VIEWS = 8
# A dataset with this many heliostats gets half of its share, so that a few are not overfitted.
_HALF_SHARE_HELIOSTATS = 8
# Bounds the memory that reading a dataset needs.
_HELIOSTATS_AT_ONCE = 32


@dataclass(frozen=True)
class Episode:
    """A batch of heliostats: the views to learn them from, and the views to predict.

    A view is a spot in the canonical window, with its conditions. `heliostats` [H] holds their
    numbers in the ViewData. The simulated ones come first, and have their true `slopes`
    [simulated, 2, P] and the `shade` [simulated, K, rows, columns] of their context, as in a
    `ViewBank`.
    """

    context: CanonicalSpots
    query: CanonicalSpots
    heliostats: Tensor
    slopes: Tensor | None = None
    shade: Tensor | None = None

    def to(self, device: torch.device | str) -> Self:
        """The same episode on `device`."""
        parts = {name: part.to(device) for name, part in vars(self).items() if part is not None}
        return type(self)(**parts)

    def slopes_error(self, slopes: Tensor) -> Tensor:
        """The mean squared error of `slopes` [H, 2, P], as a share of the true slopes' square.

        A dataset's heliostat, whose mirror is not known, adds nothing.
        """
        if self.slopes is None:
            return slopes.new_zeros(())
        errors = (slopes[: len(self.slopes)] - self.slopes).square().mean((1, 2))
        return (errors / self.slopes.square().mean((1, 2))).sum() / len(slopes)

    def shade_error(self, logits: Tensor) -> Tensor:
        """The cross-entropy of the shade's `logits` [..., H, K, rows, columns], where known."""
        if self.shade is None:
            return logits.new_zeros(())
        known = logits[..., : len(self.shade), :, :, :]
        entropy = functional.binary_cross_entropy_with_logits(known, self.shade.expand_as(known))
        return entropy * len(self.shade) / len(self.heliostats)


class ViewData:
    """Draws episodes from `heliostats` simulated heliostats, and from the dataset in `data`.

    Simulated heliostat n has the number 2n, and its mirror image 2n + 1. The dataset's follow.
    `measured_share` of a batch comes from the dataset, and less if it has only a few heliostats.
    `case` says where the simulated views aim (Kuhl 2025, 5.2). Views have `pixels` a side.
    """

    def __init__(
        self,
        data: Path | None,
        heliostats: int,
        case: int,
        measured_share: float,
        seed: int,
        pixels: int = CANONICAL_PIXELS,
    ) -> None:
        if case not in CASES:
            raise InputError(f"case={case} is not one of {', '.join(map(str, CASES))}")
        self.bank = simulated_views(heliostats, case, seed, pixels)
        self.measured, self.measured_test = _measured(data, pixels) if data else (None, None)
        self.measured_count = 0 if self.measured is None else len(self.measured.present)
        self.measured_share = (
            measured_share * self.measured_count / (self.measured_count + _HALF_SHARE_HELIOSTATS)
        )
        self.case = case
        self.pixels = pixels

    def __len__(self) -> int:
        return 2 * len(self.bank) + self.measured_count

    def slopes(self, numbers: Tensor | None = None) -> Tensor:
        """The true slopes [H, 2, rows, columns] of these simulated heliostats, or of all."""
        numbers = torch.arange(2 * len(self.bank)) if numbers is None else numbers
        slopes = self.bank.slopes[numbers // 2]
        mirror_images = slopes.flip(-1) * torch.tensor([-1.0, 1.0]).view(2, 1, 1)
        return torch.where((numbers % 2 == 1).view(-1, 1, 1, 1), mirror_images, slopes)

    def episode(self, seed: int, size: int, context: int, queries: int) -> Episode:
        """Draw `size` heliostats, each with `context` views to learn from, `queries` to predict."""
        generator = torch.Generator().manual_seed(seed)
        measured = torch.rand(size, generator=generator) < self.measured_share
        numbers = torch.randint(2 * len(self.bank), (int((~measured).sum()),), generator=generator)
        if measured.any():
            drawn = torch.randint(self.measured_count, (int(measured.sum()),), generator=generator)
            numbers = torch.cat([numbers, 2 * len(self.bank) + drawn])
        return self.episode_of(numbers, generator, context, queries)

    def episode_of(
        self, numbers: Tensor, generator: torch.Generator, context: int, queries: int
    ) -> Episode:
        """Draw views of the heliostats `numbers` [H], in which the simulated ones come first."""
        simulated = numbers < 2 * len(self.bank)
        if simulated.all():
            return self._simulated(numbers, generator, context, queries)
        rows = numbers[~simulated] - 2 * len(self.bank)
        shown, asked = self._from_dataset(rows, generator, context, queries)
        if not simulated.any():
            return Episode(shown, asked, numbers)
        first = self._simulated(numbers[simulated], generator, context, queries)
        return replace(
            first,
            context=CanonicalSpots.join([first.context, shown]),
            query=CanonicalSpots.join([first.query, asked]),
            heliostats=numbers,
        )

    def held_out(self, contexts: tuple[int, ...]) -> list[Episode]:
        """The episodes to validate on.

        The validation images of the dataset make one. Without any, other heliostats are simulated,
        and there is an episode for each number of context views in `contexts`.
        """
        if self.measured is not None and self.measured_test is not None:
            rows = self.measured_test.present.any(-1).nonzero()[:, 0]
            if len(rows):
                rows = rows[:: math.ceil(len(rows) / _HELD_OUT_HELIOSTATS)]
                context = self.measured.pick(rows[:, None], torch.arange(_MEASURED_CONTEXT_VIEWS))
                query = self.measured_test.pick(rows[:, None], torch.arange(_MEASURED_QUERY_VIEWS))
                return [Episode(context, query, rows)]
        count = min(_HELD_OUT_HELIOSTATS, len(self.bank))
        bank = simulated_views(count, self.case, _HELD_OUT_SEED, self.pixels)
        spots, conditions = bank.spots, bank.conditions
        generator = torch.Generator().manual_seed(0)
        rows = torch.arange(len(spots))
        present = torch.ones(spots.shape[:2], dtype=torch.bool)
        seen = CanonicalSpots(as_photographed(spots, generator), conditions, present)
        clean = CanonicalSpots(as_photographed(spots, generator, flaws=0), conditions, present)
        query = clean.pick(rows[:, None], torch.arange(CONTEXT_VIEWS, spots.shape[1]))
        return [Episode(seen.pick(rows[:, None], torch.arange(n)), query, rows) for n in contexts]

    def _simulated(
        self, numbers: Tensor, generator: torch.Generator, context: int, queries: int
    ) -> Episode:
        """Context views with a camera's flaws, and clean views to predict."""
        rows = numbers[:, None] // 2
        mirrored = (numbers % 2 == 1).view(-1, 1, 1)
        order = torch.rand(len(numbers), self.bank.spots.shape[1], generator=generator)
        shown = order[:, :CONTEXT_VIEWS].argsort(-1)[:, :context]
        # Half of what is asked are query views, the rest context views from the order's far end.
        new = CONTEXT_VIEWS + order[:, CONTEXT_VIEWS:].argsort(-1)[:, : queries // 2]
        asked = order[:, :CONTEXT_VIEWS].argsort(-1, descending=True)[:, : queries - new.shape[1]]
        asked = torch.cat([new, asked], -1)

        def views(columns: Tensor, flaws: float) -> CanonicalSpots:
            spots = self.bank.spots[rows, columns]
            conditions = self.bank.conditions[rows, columns]
            spots = torch.where(mirrored[..., None], spots.flip(-1), spots)
            conditions = torch.where(
                mirrored, conditions * torch.tensor(MIRRORED_SIGNS), conditions
            )
            present = torch.ones_like(columns, dtype=torch.bool)
            return CanonicalSpots(as_photographed(spots, generator, flaws), conditions, present)

        slopes, shade = self.slopes(numbers).flatten(2), self.bank.shade[rows, shown].float()
        shade = torch.where(mirrored[..., None], shade.flip(-1), shade)
        return Episode(views(shown, flaws=1), views(asked, flaws=0), numbers, slopes, shade)

    def _from_dataset(
        self, rows: Tensor, generator: torch.Generator, context: int, queries: int
    ) -> tuple[CanonicalSpots, CanonicalSpots]:
        """Context and query views, which differ unless a heliostat has only one image."""
        assert self.measured is not None
        present = self.measured.present[rows]
        counts = present.sum(-1, keepdim=True)
        order = (torch.rand(present.shape, generator=generator) - present.float()).argsort(-1)
        shown_count = (counts - 1).clamp(1, context)
        shown = self.measured.pick(rows[:, None], order[:, :context])
        shown = CanonicalSpots(shown.images, shown.conditions, torch.arange(context) < shown_count)
        rest = counts - 1 - torch.arange(queries) % (counts - shown_count).clamp_min(1)
        return shown, self.measured.pick(rows[:, None], order.gather(1, rest))


def _measured(data: Path, pixels: int) -> tuple[CanonicalSpots | None, CanonicalSpots | None]:
    """The training and the validation views of each heliostat that has training views."""
    dataset = open_dataset(data)
    names = list(dataset.heliostats)
    train, test = [], []
    for start in track(range(0, len(names), _HELIOSTATS_AT_ONCE), "Reading spots"):
        spots = dataset.load(names[start : start + _HELIOSTATS_AT_ONCE], "train")
        if not len(spots):
            continue
        seen = CalibrationSpots.of(dataset.plant, spots)
        error_mrad = fitted_mirror_error(seen)
        train.append(
            CanonicalSpots.of(
                seen.with_mirror_error(error_mrad), _MEASURED_CONTEXT_VIEWS, pixels
            ).half()
        )
        owners = list(dict.fromkeys(spots.heliostats))
        held = CalibrationSpots.of(dataset.plant, dataset.load(owners, "validation"), owners)
        test.append(
            CanonicalSpots.of(
                held.with_mirror_error(error_mrad), _MEASURED_QUERY_VIEWS, pixels
            ).half()
        )
    return (CanonicalSpots.join(train), CanonicalSpots.join(test)) if train else (None, None)
